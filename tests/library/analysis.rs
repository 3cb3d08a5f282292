//! `Optimizer::analyze`.

use crate::parse;
use clif_opt::domains::{Comparison, Sign};
use clif_opt::{DomainKind, Operand, Optimizer, Options};
use cranelift_codegen::ir::{Block, Value};

const COUNTING: &str = "
function %count(i64, i64, i32) {
block0(v0: i64, v1: i64, v2: i32):
    v3 = iconst.i64 0
    v4 = load.i64 v0+8
    brif v3, block4, block1(v3)

block1(v5: i64):
    v20 -> v5
    v6 = icmp ult v5, v4
    brif v6, block2, block3

block2:
    v7 = load.i64 v0+8
    v8 = iconst.i64 255
    v9 = band v1, v8
    v10 = iconst.i64 1
    v11 = iadd v5, v10
    jump block1(v11)

block3:
    return

block4:
    return
}";

fn v(number: u32) -> Value {
    Value::from_u32(number)
}

#[test]
fn a_state_proves_what_holds_and_no_more() {
    for domain in [DomainKind::Fast, DomainKind::Precise] {
        let function = parse(COUNTING).function;
        let mut optimizer = Optimizer::new(Options::new().domain(domain));
        let analysis = optimizer.analyze(&function).unwrap().unwrap();
        let jump = function.layout.last_inst(Block::from_u32(2)).unwrap();
        let state = analysis.before(jump).unwrap();
        assert!(state.proves(v(5), Comparison::ULT, v(7)));
        assert!(state.proves(Operand::sum(v(20), 1), Comparison::ULE, v(4)));
        assert!(!state.proves(Operand::sum(v(5), 1), Comparison::ULT, v(4)));
        assert!(state.proves(v(9), Comparison::ULE, 255));
        assert!(!state.proves(v(9), Comparison::ULT, 255));
        assert_eq!(state.range(v(9)).unwrap().bounds(Sign::Unsigned), (0, 255));
        assert!(state.facts().contains(&"v5 < v4".to_owned()));
        assert!(analysis.on_entry(Block::from_u32(4)).is_none());
    }
}

#[test]
fn a_question_without_a_meaning_has_no_answer() {
    let function = parse(COUNTING).function;
    let mut optimizer = Optimizer::default();
    let analysis = optimizer.analyze(&function).unwrap().unwrap();
    let head = analysis.on_entry(Block::from_u32(1)).unwrap();
    // At the head, v11 is left from the last iteration, and its term speaks of this one.
    assert!(!head.proves(v(11), Comparison::Eq, Operand::sum(v(5), 1)));
    assert!(!head.proves(v(2), Comparison::ULE, v(0)));
    assert!(!head.proves(0, Comparison::Eq, 0));
    for missing in [v(9), v(15), v(9999)] {
        assert!(head.range(missing).is_none());
    }
    assert!(analysis.on_entry(Block::from_u32(9999)).is_none());
}

#[test]
fn what_is_learned_has_the_names_of_the_input() {
    let function = parse(COUNTING).function;
    let mut optimizer = Optimizer::default();
    let analysis = optimizer.analyze(&function).unwrap().unwrap();
    let body = Block::from_u32(2);
    let learned = analysis.learned_on_entry(body);
    assert!(learned.contains(&"v5 < v4".to_owned()), "{learned:?}");
    let insts = function.layout.block_insts(body);
    let learned = Vec::from_iter(insts.flat_map(|inst| analysis.learned_at(inst)));
    for fact in ["v7 == v4", "v9 in [0, 255]"] {
        assert!(learned.contains(&fact.to_owned()), "{learned:?}");
    }
}
