//! Each way to lose a check leaves an obligation, and only a proved result is kept.

use clif_opt_audit::Verdict;
use clif_opt_ir_adapter::body::Inst;
use clif_opt_ir_adapter::{Contract, Function, RegionContract, text::ClifFile};
use clif_opt_passes::{Editor, ObligationKind, Optimizer, Options, Passes, Transform};

fn parse(text: &str) -> Function {
    let file = ClifFile::parse("test.clif", text.as_bytes()).unwrap();
    file.functions()[0].function.clone()
}

fn removals_proved(options: Options, function: &Function) -> u64 {
    let proof = crate::prover()
        .prove(&mut Optimizer::new(options), function)
        .unwrap();
    assert!(proof.is_complete(), "{proof:#?}");
    proof.tally(ObligationKind::Removal).proved
}

const TWO_CHECKS: &str = "
function %two(i64) {
block0(v0: i64):
    v1 = iconst.i64 100
    v2 = icmp ult v0, v1
    trapz v2, user1
    v3 = iconst.i64 50
    v4 = icmp ult v0, v3
    trapz v4, user1
    return
}";

const COUNTED_LOOP: &str = "
function %counted(i64, i64, i64) {
block0(v0: i64, v1: i64, v2: i64):
    v3 = iconst.i64 0
    jump block1(v3, v3)
block1(v4: i64, v7: i64):
    v5 = icmp ult v4, v1
    brif v5, block2, block3
block2:
    v6 = iconst.i64 3
    v12 = iadd v7, v6
    v8 = icmp ult v7, v2
    trapz v8, user1
    v9 = iadd v0, v7
    istore8 v4, v9
    v10 = iconst.i64 1
    v11 = iadd v4, v10
    jump block1(v11, v12)
block3:
    return
}";

#[derive(Clone)]
struct RemovesEveryCheck;

impl Transform for RemovesEveryCheck {
    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        editor.remove_conditional_trap(inst);
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_wrong_removal_is_refuted_and_not_kept() {
    let options = Options::new()
        .passes(Passes::from_iter([]))
        .with_pass("wrong", RemovesEveryCheck);
    let (mut optimizer, mut function) = (Optimizer::new(options), parse(TWO_CHECKS));
    let (_, proof) = crate::prover()
        .optimize(&mut optimizer, &mut function)
        .unwrap();
    let verdicts = Vec::from_iter(proof.obligations.iter().map(|own| own.verdict));
    assert_eq!(verdicts, [Verdict::Refuted; 2]);
    assert_eq!(function, parse(TWO_CHECKS));
}

#[test]
#[ignore = "needs a solver"]
fn a_wider_check_must_imply_both_that_it_stands_for() {
    assert_eq!(removals_proved(Options::new(), &parse(TWO_CHECKS)), 2);
}

#[test]
#[ignore = "needs a solver"]
fn a_kept_limit_must_imply_its_check() {
    let function = parse(include_str!("../../filetests/cache/limits.clif"));
    let length = RegionContract::new("VMMemoryDefinition+0x8").at_least(65536);
    let contract = Contract::new().with_region(length.never_decreases().always_readable());
    let options = |passes: &str| {
        Options::new()
            .contract(contract.clone())
            .passes(passes.parse().unwrap())
    };
    assert_eq!(removals_proved(options("gvn"), &function), 0);
    assert!(removals_proved(options("cache"), &function) > 0);
}

#[test]
fn a_loop_that_is_held_back_keeps_its_check() {
    assert_eq!(removed_when_held_back(COUNTED_LOOP), [0, 0, 1]);
    // This index is bounded with no count of the iterations.
    let direct = COUNTED_LOOP.replace("icmp ult v7, v2", "icmp ult v4, v2");
    assert_eq!(removed_when_held_back(&direct), [1, 0, 1]);
}

/// The checks that go when a loop's store is held back once, twice, and then not at all.
fn removed_when_held_back(text: &str) -> [u64; 3] {
    let (mut optimizer, function) = (Optimizer::default(), parse(text));
    let blocks = function.layout.blocks();
    let mut insts = blocks.flat_map(|block| function.layout.block_insts(block));
    let store = insts
        .find(|&inst| function.dfg.insts[inst].opcode().can_store())
        .unwrap();
    let mut removed = |held_back: &[_]| {
        let stats = optimizer.holding_back(held_back, |own| own.optimize(&mut function.clone()));
        stats.unwrap().checks_removed
    };
    [removed(&[store]), removed(&[store, store]), removed(&[])]
}

/// The second check goes if the call, which cannot be inlined to its end, leaves the number alone.
const RECURSION: &str = "
function %walk(i64) {
    fn0 = colocated %walk(i64)
block0(v0: i64):
    v1 = load.i64 v0
    trapz v1, user1
    call fn0(v1)
    v2 = load.i64 v0
    trapz v2, user1
    return
}";

#[test]
#[ignore = "needs a solver"]
fn only_a_callee_with_no_store_is_taken_to_write_nothing() {
    let reader = parse(RECURSION);
    let writer = parse(&RECURSION.replace("    return", "    store v0, v1\n    return"));
    let mut optimizer = Optimizer::default();
    optimizer.link([&reader]).unwrap();
    for (callee, is_proved) in [(&reader, true), (&writer, false)] {
        let mut prover = crate::prover();
        prover.link([callee]);
        let proof = prover.prove(&mut optimizer, &reader).unwrap();
        assert_eq!(
            (proof.obligations.len(), proof.is_complete()),
            (1, is_proved)
        );
    }
}
