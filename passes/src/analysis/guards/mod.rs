//! Spectre guards: which bounds check each one makes, and which others make sure that it passes.
//!
//! A guard must give null on a path where no branch and no trap has happened. So the Editor keeps
//! facts from branches away from it, and a last stage that knows only data flow decides the guards.

mod null;
mod passed;
mod span;
mod uses;

pub(crate) use null::{BoundsCheck, NullGuard};
pub(crate) use passed::Passed;
pub(crate) use span::{Index, Moving, Span, Stride};
pub(crate) use uses::Uses;

use super::facts::{Facts, Verdict};
use clif_opt_domains::collections::fast_map;
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};

/// The guards that can be reached.
pub(crate) fn reached(body: &Body<'_>, facts: &Facts<'_>) -> Vec<(Block, Inst)> {
    let mut guards = Vec::new();
    for block in facts.reached_blocks() {
        for &inst in facts.outline.effects_of(block) {
            if matches!(body.kind(inst), Kind::Guard)
                && !body.is_removed(inst)
                && !matches!(facts.verdict(inst), None | Some(Verdict::Unreached))
            {
                guards.push((block, inst));
            }
        }
    }
    guards
}

/// Whether a stage on data flow alone could remove a guard, or let Cranelift move one out of a
/// loop. It knows no more than `facts` does.
pub(crate) fn may_go(body: &Body<'_>, facts: &Facts<'_>) -> bool {
    let mut seen = fast_map(facts.cx.arena());
    reached(body, facts).into_iter().any(|(block, guard)| {
        let flag = facts.term(body.args(guard)[0]);
        let innermost = facts.flow.innermost_loop(block);
        facts.verdict(guard) != Some(Verdict::Open)
            || innermost.is_some_and(|id| facts.is_invariant(flag, id))
            || seen.insert(flag, ()).is_some()
    })
}
