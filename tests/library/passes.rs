//! Passes from outside, and the attempts of a schedule.

use crate::parse;
use clif_opt::domains::Comparison;
use clif_opt::transform::{Editor, Inst, Transform};
use clif_opt::{Contract, Optimizer, Options, Passes, RegionContract, StageOutcome};
use cranelift_codegen::ir::Opcode;

#[derive(Clone)]
struct Visit(fn(&mut Editor<'_, '_>, Inst));

impl Transform for Visit {
    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        self.0(editor, inst);
    }
}

const DIVISION: &str = "
function %f(i64, i64, i32) -> i64 {
block0(v0: i64, v1: i64, v2: i32):
    v3 = icmp ult v0, v1
    trapz v3, user1
    v4 = uextend.i64 v2
    v5 = sdiv v4, v1
    v6 = icmp ne v0, v1
    trapz v6, user2
    return v5
}";

/// The function after `visit` alone, verified.
fn after(contract: Contract, visit: fn(&mut Editor<'_, '_>, Inst)) -> String {
    let options = Options::new().passes(Passes::none()).contract(contract);
    let mut function = parse(DIVISION).function;
    Optimizer::new(options.with_pass("test", Visit(visit)))
        .optimize(&mut function)
        .unwrap();
    function.to_string()
}

#[test]
fn a_pass_rewrites_unless_the_sandbox_needs_the_value() {
    let to_unsigned = |editor: &mut Editor<'_, '_>, inst| {
        if editor.opcode(inst) == Some(Opcode::Sdiv) {
            let operands = editor.operands(inst).to_vec();
            assert!(editor.range(inst, operands[0]).unwrap().is_non_negative());
            editor.rewrite(inst, Opcode::Udiv, &operands);
        }
    };
    assert!(after(Contract::new(), to_unsigned).contains("udiv"));
    assert!(after(Contract::wasmtime(0), to_unsigned).contains("sdiv"));
}

#[test]
fn a_pass_removes_a_trap_that_the_facts_rule_out() {
    let text = after(Contract::new(), |editor, inst| {
        if editor.opcode(inst) == Some(Opcode::Trapz) {
            let comparison = editor.definition(editor.operands(inst)[0]).unwrap();
            let [a, b] = [0, 1].map(|at| editor.operands(comparison)[at]);
            if editor.proves(inst, a, Comparison::ULT, b) {
                assert!(editor.remove_conditional_trap(inst));
                assert!(!editor.remove_conditional_trap(inst));
            }
        }
    });
    assert!(text.contains("user1") && !text.contains("user2"), "{text}");
}

#[test]
fn a_pass_cannot_take_two_reads_of_shared_memory_for_one() {
    let text = "
    function %f(i64) {
    block0(v0: i64):
        v1 = load.i64 v0
        trapz v1, user1
        v2 = load.i64 v0
        trapz v2, user2
        return
    }";
    let careless = Visit(|editor, inst| _ = editor.remove_conditional_trap(inst));
    let options = Options::new()
        .passes(Passes::none())
        .with_pass("careless", careless);
    let removed = |contract| {
        let mut optimizer = Optimizer::new(options.clone().contract(contract));
        optimizer
            .optimize(&mut parse(text).function)
            .unwrap()
            .checks_removed
    };
    assert_eq!(removed(Contract::new()), 2);
    assert_eq!(removed(Contract::new().with_all_memory_shared()), 0);
}

#[test]
fn an_edit_that_would_not_verify_is_refused() {
    let text = after(Contract::new(), |editor, inst| {
        if editor.opcode(inst) == Some(Opcode::Uextend) {
            let (narrow, own) = (editor.operands(inst)[0], editor.results(inst)[0]);
            assert!(!editor.replace_result(inst, narrow) && !editor.replace_result(inst, own));
            assert!(!editor.rewrite(inst, Opcode::Ineg, &[narrow]));
            assert!(!editor.rewrite(inst, Opcode::Ineg, &[own]));
            assert!(!editor.rewrite(inst, Opcode::Iadd, &[]));
            assert!(!editor.remove_conditional_trap(inst));
        }
    });
    assert_eq!(text, parse(DIVISION).function.to_string());
}

#[test]
fn a_contract_gets_a_second_attempt_only_if_a_check_is_left() {
    let text = r#"
    function %f(i64, i64) {
        region0 = 0 "length"
    block0(v0: i64, v1: i64):
        v2 = load.i64 notrap region0 v0
        v3 = iconst.i64 3
        v4 = icmp ult v3, v2
        trapz v4, heap_oob
        return
    }"#;
    let outcomes = |least| {
        let contract = Contract::new().with_region(RegionContract::new("length").at_least(least));
        let stages =
            Optimizer::new(Options::new().contract(contract)).trace(&parse(text).function, &[]);
        Vec::from_iter(
            stages
                .unwrap()
                .iter()
                .map(|stage| (stage.outcome, stage.checks_removed)),
        )
    };
    assert_eq!(outcomes(4), [(StageOutcome::Kept, 1)]);
    assert_eq!(
        outcomes(3),
        [(StageOutcome::Kept, 0), (StageOutcome::Discarded, 0)]
    );
}
