//! What the branches of each loop say about how far it goes.

use crate::analysis::{Facts, is_about_bound};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Cond, LoopId, Term, TripLimit};
use clif_opt_ir_adapter::body::{Block, Body, Kind};

/// How many of a loop's comparisons are remembered.
const MOST_COMPARISONS: usize = 32;

/// A branch that every iteration passes, and the iteration in which it leaves at the latest.
#[derive(Clone, Copy)]
pub(super) struct Exit {
    pub(super) block: Block,
    pub(super) limit: TripLimit,
}

#[derive(Clone, Copy, Default)]
struct Summary<'a> {
    exits: &'a [Exit],
    comparisons: &'a [Cond],
}

/// A summary of each loop, made when it is first asked for.
pub(super) struct Exits<'a> {
    summaries: &'a mut [Option<Summary<'a>>],
}

impl<'a> Exits<'a> {
    pub(super) fn new(facts: &Facts<'a>) -> Self {
        Self {
            summaries: filled(facts.cx.arena(), facts.flow.loops().len(), None),
        }
    }

    /// The loop that `counter` counts the iterations of, and the exit that bounds it.
    pub(super) fn bounding(
        &mut self,
        body: &Body<'_>,
        facts: &Facts<'a>,
        counter: Term,
    ) -> Option<(LoopId, Exit)> {
        let head = facts.block_at(facts.cx.node(counter).latest)?;
        let id = facts.flow.loop_headed_by(head)?;
        let exits = self.summary(body, facts, id).exits.iter();
        let exit = exits
            .filter(|exit| exit.limit.counter == counter)
            .min_by_key(|exit| facts.cx.node(exit.limit.limit).height)?;
        Some((id, *exit))
    }

    /// The comparisons that the loop branches on.
    pub(super) fn comparisons(
        &mut self,
        body: &Body<'_>,
        facts: &Facts<'a>,
        id: LoopId,
    ) -> &'a [Cond] {
        self.summary(body, facts, id).comparisons
    }

    fn summary(&mut self, body: &Body<'_>, facts: &Facts<'a>, id: LoopId) -> Summary<'a> {
        *self.summaries[id.index()].get_or_insert_with(|| summarize(body, facts, id))
    }
}

fn summarize<'a>(body: &Body<'_>, facts: &Facts<'a>, id: LoopId) -> Summary<'a> {
    let (cx, flow) = (facts.cx, &facts.flow);
    let (mut exits, mut comparisons) = (ArenaVec::new_in(cx.arena()), ArenaVec::new_in(cx.arena()));
    let head = flow.loops()[id.index()].head;
    let latches = flow
        .predecessors(head)
        .iter()
        .filter(|&&edge| flow.is_back_edge(edge) && facts.is_taken(edge));
    for &block in flow.members(id) {
        let last = body.terminator(block);
        if facts.start(block).is_none() || last != facts.terminator(block) {
            continue;
        }
        let (Kind::Branch, [yes, no]) = (body.kind(last), body.targets(block)) else {
            continue;
        };
        let cond = facts.is_set(body, body.args(last)[0]);
        if is_about_bound(cx, cond) {
            continue;
        }
        if comparisons.len() < MOST_COMPARISONS && cx.as_constant(cond.rhs).is_none() {
            comparisons.push(cond);
        }
        let stays = flow.contains(id, yes.block);
        if stays != flow.contains(id, no.block)
            && body.check(block, last).is_none()
            && (latches.clone()).all(|edge| flow.dominates(block, edge.from))
            && let Some(limit) = TripLimit::of(facts.ask(last), cond.with_outcome(stays))
        {
            exits.push(Exit { block, limit });
        }
    }
    Summary {
        exits: exits.into_bump_slice(),
        comparisons: comparisons.into_bump_slice(),
    }
}
