//! How far a value can go in a loop, given something that only a test can establish.
//!
//! ```text
//! block1(i):  check i < length
//!             brif i + 4 != n, block1(i + 4), block2        if 4 divides n, then i < n
//! ```
//!
//! The solver keeps an invariant only if it holds on entry. One that would hold *if* the entry met
//! some proviso is a [`Lemma`]. Both kinds here follow from the solver's states by one step of
//! induction, so trying a test needs no second analysis. Checks are removed on their strength.

use super::facts::{Facts, is_about_bound};
use super::states::Lemma;
use crate::policy::limits::{BINDINGS_OF_A_HEAD, COMPARISONS_OF_A_LOOP};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Comparison, Cond, LoopId, Term, TripLimit};
use clif_opt_ir_adapter::body::{Block, Body, Kind};
use std::cell::Cell;

/// A branch that every iteration passes, and the iteration in which it leaves at the latest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Exit {
    pub(crate) block: Block,
    pub(crate) limit: TripLimit,
    /// Whether it stays on a flag that is not zero, or on zero.
    pub(crate) stays_if_set: bool,
}

#[derive(Clone, Copy)]
struct Summary<'a> {
    exits: &'a [Exit],
    comparisons: &'a [Cond],
}

/// Finds lemmas. It summarizes each loop when it is first asked about it.
pub(super) struct Induction<'a> {
    facts: &'a Facts<'a>,
    summaries: &'a [Cell<Option<Summary<'a>>>],
}

impl<'a> Induction<'a> {
    pub(super) fn new(facts: &'a Facts<'a>) -> Self {
        let summaries = filled(facts.cx.arena(), facts.flow.loops().len(), None);
        let summaries = Cell::from_mut(summaries).as_slice_of_cells();
        Self { facts, summaries }
    }

    /// That `counter`, the count `K` of a loop's iterations, is at most some `L` in `block`.
    ///
    /// `K` starts at zero. Every way round the loop passes the exit, which under the proviso does
    /// not stay when `K == L`. So `K <= L` throughout, and `K < L` once the exit has been passed.
    pub(super) fn trip_count(&self, body: &Body<'_>, counter: Term, block: Block) -> Option<Lemma> {
        let (cx, flow) = (self.facts.cx, &self.facts.flow);
        if !TripLimit::is_counter(cx, counter) {
            return None;
        }
        let head = self.facts.block_at(cx.node(counter).latest)?;
        let id = flow.loop_headed_by(head)?;
        let exit = (self.summary(body, id).exits.iter())
            .filter(|exit| exit.limit.counter == counter && flow.dominates(head, block))
            .min_by_key(|exit| cx.node(exit.limit.limit).height)?;
        let is_past_exit =
            exit.block != block && flow.contains(id, block) && flow.dominates(exit.block, block);
        let comparison = if is_past_exit {
            Comparison::ULT
        } else {
            Comparison::ULE
        };
        Some(Lemma {
            proviso: exit.limit.proviso,
            conclusion: Cond::new(comparison, counter, exit.limit.limit),
        })
    }

    /// The exit of a loop whose limit is the simplest to compute.
    pub(super) fn exit(&self, body: &Body<'_>, id: LoopId) -> Option<Exit> {
        let (facts, cx) = (self.facts, self.facts.cx);
        let head = facts.positions.head(facts.flow.members(id)[0]);
        (self.summary(body, id).exits.iter().copied())
            .filter(|exit| cx.node(exit.limit.counter).latest == head)
            .min_by_key(|exit| cx.node(exit.limit.limit).height)
    }

    /// That `cond`, which compares a variable of a loop's head with an invariant, holds throughout
    /// the loop if it does on entry. That is so if it holds of what each back edge passes.
    pub(super) fn invariant(&self, body: &Body<'_>, id: LoopId, cond: Cond) -> Option<Lemma> {
        let (facts, args) = (self.facts, self.arguments(id, cond.lhs)?);
        let edges = facts.merged(facts.flow.loops()[id.index()].head).edges;
        let of = |lhs| Cond { lhs, ..cond };
        let mut back_edges = edges.iter().zip(args).skip(1);
        let is_inductive = facts.is_invariant(cond.rhs, id)
            && facts.is_invariant(args[0], id)
            && back_edges.all(|(&edge, &next)| facts.holds_on(body, edge, of(next)));
        is_inductive.then_some(Lemma {
            proviso: of(args[0]),
            conclusion: cond,
        })
    }

    /// What `variable` is on entry to a loop, and then on each back edge, if its head binds it.
    pub(super) fn arguments(&self, id: LoopId, variable: Term) -> Option<&'a [Term]> {
        let merged = self.facts.merged(self.facts.flow.loops()[id.index()].head);
        let mut bindings = merged.bindings.iter().take(BINDINGS_OF_A_HEAD);
        Some(bindings.find(|binding| binding.name == variable)?.args)
    }

    /// The comparisons that a loop branches on.
    pub(super) fn comparisons(&self, body: &Body<'_>, id: LoopId) -> &'a [Cond] {
        self.summary(body, id).comparisons
    }

    fn summary(&self, body: &Body<'_>, id: LoopId) -> Summary<'a> {
        let known = &self.summaries[id.index()];
        let summary = known
            .get()
            .unwrap_or_else(|| summarize(body, self.facts, id));
        known.set(Some(summary));
        summary
    }
}

fn summarize<'a>(body: &Body<'_>, facts: &Facts<'a>, id: LoopId) -> Summary<'a> {
    let (cx, flow) = (facts.cx, &facts.flow);
    let (mut exits, mut comparisons) = (ArenaVec::new_in(cx.arena()), ArenaVec::new_in(cx.arena()));
    let entries = flow.predecessors(flow.loops()[id.index()].head);
    let latches = (entries.iter()).filter(|&&edge| flow.is_back_edge(edge) && facts.is_taken(edge));
    for &block in flow.members(id) {
        if cx.is_over_budget() {
            break;
        }
        cx.spend(1);
        let last = body.terminator(block);
        if facts.start(block).is_none() || last != facts.terminator(block) {
            continue;
        }
        let (Kind::Branch, [yes, no]) = (body.kind(last), body.targets(block)) else {
            continue;
        };
        let stays = flow.contains(id, yes.block);
        // A check may have been given another flag since the analysis.
        if !facts.knows(body.args(last)[0]) {
            continue;
        }
        let cond = facts.is_set(body, body.args(last)[0]);
        if is_about_bound(cx, cond) {
            continue;
        }
        if comparisons.len() < COMPARISONS_OF_A_LOOP && cx.as_constant(cond.rhs).is_none() {
            comparisons.push(cond);
        }
        if stays == flow.contains(id, no.block) || body.check(block, last).is_some() {
            continue;
        }
        cx.spend(entries.len());
        if latches.clone().all(|edge| flow.dominates(block, edge.from))
            && let Some(limit) = TripLimit::of(facts.ask(last), cond.with_outcome(stays))
        {
            exits.push(Exit {
                block,
                limit,
                stays_if_set: stays,
            });
        }
    }
    Summary {
        exits: exits.into_bump_slice(),
        comparisons: comparisons.into_bump_slice(),
    }
}
