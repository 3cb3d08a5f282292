//! Whether the conditions hold that a contract asks for when a function returns.

use super::facts::{Facts, Verdict};
use clif_opt_ir_adapter::body::{Body, Inst, Kind};

/// For each exit condition, whether `facts` prove it.
pub(crate) fn proved_exits(body: &Body<'_>, facts: &Facts<'_>) -> Vec<bool> {
    let count = body
        .nodes()
        .map_or(0, |nodes| nodes.specification.exit_conditions().len());
    Vec::from_iter((0..count).map(|condition| is_proved(body, facts, condition)))
}

/// A tail call or an exception leaves the nodes to other code, and so proves nothing.
fn is_proved(body: &Body<'_>, facts: &Facts<'_>, condition: usize) -> bool {
    let is_exit = |&inst: &Inst| {
        matches!(body.kind(inst), Kind::Return | Kind::Leave)
            && facts.verdict(inst) != Some(Verdict::Unreached)
    };
    let terminators = facts.reached_blocks().map(|block| facts.terminator(block));
    terminators.filter(is_exit).all(|inst| {
        let result = body.args(inst).first().map(|&value| facts.term(value));
        body.returns_nodes(inst) && (facts.states).establishes(facts.state(inst), condition, result)
    })
}
