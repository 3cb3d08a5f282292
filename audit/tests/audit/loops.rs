//! Loops, and the hints that they need.

use crate::setting::{Setting, function};
use clif_opt_audit::{Hint, Step, Verdict};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F32, I8, I64, I128};
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};

/// Two counters move in step and only one is tested, so the access needs to know that they are equal.
const IN_STEP: &str = "
        trapnz v17, heap_oob
        jump block1(v14, v14)
    block1(v20: i64, v21: i64):
        v22 = icmp ugt v20, v10
        brif v22, block3, block2
    block2:
        v23 = iadd v12, v21
        store region2 v1, v23
        v24 = iadd v20, v15
        v25 = iconst.i64 $
        v26 = iadd v21, v25
        jump block1(v24, v26)
    block3:";

fn value(number: u32) -> Step {
    Step::Value(Value::from_u32(number))
}

fn at(block: u32, steps: Vec<Step>) -> Hint {
    Hint::new(Block::from_u32(block), steps)
}

fn compare(block: u32, how: IntCC, a: u32, b: u32) -> Hint {
    at(block, vec![value(a), value(b), Step::Compare(how, 0, 1)])
}

fn hinted(hints: Vec<Hint>) -> Setting {
    Setting {
        hints,
        ..Setting::checked()
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_true_hint_gives_a_proof() {
    Setting::checked().rejects(&IN_STEP.replace('$', "4"));
    hinted(vec![compare(1, IntCC::Equal, 20, 21)]).rejects_twin(IN_STEP, "4", "5");
}

#[test]
#[ignore = "needs a solver"]
fn a_hint_can_count_iterations() {
    let counts = |counter| {
        at(
            1,
            vec![
                Step::Iterations(I64, Block::from_u32(1)),
                value(15),
                Step::Apply(Opcode::Imul, I64, vec![0, 1]),
                value(counter),
                Step::Compare(IntCC::Equal, 2, 3),
            ],
        )
    };
    hinted(vec![counts(20), counts(21)]).rejects_twin(IN_STEP, "4", "5");
}

#[test]
#[ignore = "needs a solver"]
fn a_hint_must_hold_on_entry() {
    let body = IN_STEP
        .replace('$', "4")
        .replace("block1(v14, v14)", "block1(v14, $)");
    hinted(vec![compare(1, IntCC::Equal, 20, 21)]).rejects_twin(&body, "v14", "v15");
}

#[test]
#[ignore = "needs a solver"]
fn false_hints_do_not_prove_each_other() {
    let mut hints = Vec::new();
    for block in 0..4 {
        hints.push(at(block, vec![Step::Constant(I8, 0)]));
        for how in [IntCC::Equal, IntCC::NotEqual, IntCC::UnsignedLessThan] {
            let pairs = [(20, 21), (21, 14), (21, 10), (10, 14), (26, 21), (26, 24)];
            hints.extend(pairs.map(|(a, b)| compare(block, how, a, b)));
        }
    }
    let setting = hinted(hints);
    setting.rejects(&IN_STEP.replace('$', "5"));
    setting.rejects("jump block1\nblock1:\nstore region2 v1, v13");
}

#[test]
#[ignore = "needs a solver"]
fn senseless_hints_are_dropped() {
    let senseless = [
        vec![],
        vec![value(999_999)],
        vec![Step::Constant(F32, 0)],
        vec![Step::Constant(I128, 0)],
        vec![Step::Compare(IntCC::Equal, 0, 7)],
        vec![value(1), value(21), Step::Compare(IntCC::Equal, 0, 1)],
        vec![
            value(1),
            value(21),
            Step::Apply(Opcode::Iadd, I64, vec![0, 1]),
        ],
        vec![value(21), Step::Apply(Opcode::Call, I64, vec![0])],
        vec![value(21), Step::Apply(Opcode::Select, I64, vec![0])],
        vec![value(21), Step::Apply(Opcode::Sextend, I8, vec![0])],
        vec![value(21), Step::Load(Inst::from_u32(999_999), 0)],
        vec![value(21), Step::Load(Inst::from_u32(0), 0)],
        vec![value(1), Step::Load(Inst::from_u32(2), 0)],
        vec![Step::Iterations(I64, Block::from_u32(999_999))],
        vec![
            value(21),
            Step::AtMostZero(i128::MAX, vec![(0, i64::MIN), (0, i64::MAX)]),
        ],
        vec![
            value(21),
            Step::AtMostZero(i128::MIN, vec![(0, i64::MIN); 3]),
        ],
    ];
    let mut hints = vec![
        compare(999_999, IntCC::Equal, 20, 21),
        compare(1, IntCC::Equal, 20, 21),
    ];
    hints.extend(senseless.map(|steps| at(1, steps)));
    hinted(hints).rejects_twin(IN_STEP, "4", "5");
}

#[test]
#[ignore = "needs a solver"]
fn a_check_in_one_iteration_says_nothing_of_the_next() {
    let body = "
        trapnz v17, heap_oob
        jump block1(v10)
    block1(v20: i64):
        v21 = iadd v12, v20
        v22 = uload32 region2 v21
        v23 = icmp ugt $, v16
        brif v23, block2, block1(v22)
    block2:";
    Setting::checked().rejects_twin(body, "v22", "v20");
}

#[test]
#[ignore = "needs a solver"]
fn each_entry_of_an_irreducible_loop_counts() {
    let body = "
        trapnz v17, heap_oob
        brif v2, block1($), block2(#)
    block1(v20: i64):
        v21 = iadd v12, v20
        v22 = load.i32 region2 v21
        brif v22, block2(v20), block3
    block2(v23: i64):
        jump block1(v23)
    block3:";
    let is_inside = IntCC::UnsignedLessThanOrEqual;
    let setting = hinted(vec![
        compare(1, is_inside, 20, 10),
        compare(2, is_inside, 23, 10),
    ]);
    setting.rejects_twin(&body.replace('#', "v14"), "v10", "v3");
    setting.rejects_twin(&body.replace('$', "v14").replace('#', "$"), "v10", "v3");
}

#[test]
#[ignore = "needs a solver"]
fn a_branch_into_an_irreducible_loop_holds_for_one_entry_only() {
    for targets in ["block1, block2", "block2, block1"] {
        let body = format!(
            "
        brif v17, {targets}
    block1:
        store region2 v1, v13
        brif v2, block2, block3
    block2:
        jump block1
    block3:"
        );
        Setting::checked().rejects(&body);
        Setting::checked().gives(Verdict::Proved, &format!("trapnz v17, heap_oob{body}"));
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_hint_about_a_number_that_no_value_has_is_dropped() {
    // The reader fills the gaps between the numbers of a file with aliases of nothing.
    hinted(vec![at(1, vec![value(5)])]).rejects(&IN_STEP.replace('$', "5"));
}

#[test]
#[ignore = "needs a solver"]
fn a_hint_cannot_reach_one_slot_by_way_of_another() {
    let body = "
        v20 = stack_addr.i64 ss0
        v21 = stack_addr.i64 ss1
        v22 = load.i64 notrap region9 v20
        trapnz v22, user1
        brif v2, block1, block2
    block1:
        store notrap region9 v3, v20
        jump block2
    block2:
        v23 = load.i64 notrap region9 v20
        v24 = iadd v12, v23
        store region2 v1, v24";
    let load = function(body).dfg.value_def(Value::from_u32(22));
    // The address is that of `ss0`, spelt as that of `ss1` plus something.
    let steps = vec![
        value(20),
        value(21),
        value(14),
        Step::Apply(Opcode::Isub, I64, vec![0, 1]),
        Step::Apply(Opcode::Umax, I64, vec![3, 2]),
        Step::Apply(Opcode::Iadd, I64, vec![1, 4]),
        Step::Load(load.unwrap_inst(), 5),
        Step::Compare(IntCC::Equal, 6, 2),
    ];
    hinted(vec![at(2, steps)]).rejects(body);
}
