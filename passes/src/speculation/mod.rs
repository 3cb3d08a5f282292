//! What protects mispredicted paths, and how much of it can go.
//!
//! A guard must give null on a path where no branch and no trap has happened. So the Editor keeps
//! facts from branches away from it, and a last round that knows only data flow decides the guards.

mod share;

pub(crate) use share::share_guards;

use crate::analysis::{Facts, Verdict};
use clif_opt_domains::collections::fast_map;
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};

fn guards<'g>(
    body: &'g Body<'_>,
    facts: &'g Facts<'_>,
) -> impl Iterator<Item = (Block, Inst)> + 'g {
    let insts = facts
        .reached_blocks()
        .flat_map(move |block| body.insts(block).map(move |inst| (block, inst)));
    insts.filter(|&(_, inst)| {
        body.kind(inst) == Kind::Guard
            && facts
                .verdict(inst)
                .is_some_and(|it| it != Verdict::Unreached)
    })
}

/// Whether a round on data flow alone could remove a guard, or let Cranelift move one out of a
/// loop. It knows no more than `facts` does.
pub(crate) fn has_prospects(body: &Body<'_>, facts: &Facts<'_>) -> bool {
    let mut seen = fast_map(facts.cx.arena());
    guards(body, facts).any(|(block, guard)| {
        let flag = facts.term(body.args(guard)[0]);
        let is_invariant = facts.flow.innermost_loop(block).is_some_and(|id| {
            facts.cx.node(flag).latest < facts.positions.head(facts.flow.loops()[id.index()].head)
        });
        facts.verdict(guard) != Some(Verdict::Open)
            || is_invariant
            || seen.insert(flag, ()).is_some()
    })
}
