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
use super::values::Point;
use crate::policy::limits::{BINDINGS_OF_A_HEAD, COMPARISONS_OF_A_LOOP};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Comparison, Cond, LoopId, Term, TripLimit};
use clif_opt_ir_adapter::body::{Block, Body, Failure, Kind};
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
    /// What it stores at a fixed address, less any constant.
    tallies: &'a [Term],
}

/// Finds lemmas. It summarizes each loop when it is first asked about it.
pub(super) struct Induction<'a> {
    facts: &'a Facts<'a>,
    summaries: &'a [Cell<Option<Summary<'a>>>],
    /// Whether a loop has just one end, and its other exits are there to be ruled out.
    has_one_end: bool,
}

impl<'a> Induction<'a> {
    pub(super) fn new(facts: &'a Facts<'a>, has_one_end: bool) -> Self {
        let summaries = filled(facts.cx.arena(), facts.flow.loops().len(), None);
        let summaries = Cell::from_mut(summaries).as_slice_of_cells();
        Self {
            facts,
            summaries,
            has_one_end,
        }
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

    /// Whether the one end of the loop whose iterations `counter` counts is a test for equality.
    pub(super) fn ends_on_equality(&self, body: &Body<'_>, counter: Term) -> bool {
        let head = self.facts.block_at(self.facts.cx.node(counter).latest);
        let id = head.and_then(|head| self.facts.flow.loop_headed_by(head));
        let exit = id
            .filter(|_| self.has_one_end)
            .and_then(|id| self.exit(body, id));
        exit.is_some_and(|exit| exit.limit.exact_up_to.is_some())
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

    /// Whether a test in front of a loop should rule out that `cond` fails at `check`.
    ///
    /// That is not so for its end. Nor is it for a count in memory that runs out, as fuel does: that is
    /// meant to happen, and a test that fails would cost the loop all that it has gained.
    pub(super) fn is_worth_ruling_out(&self, body: &Body<'_>, check: Point, cond: Cond) -> bool {
        let innermost = self.facts.flow.innermost_loop(check.block);
        let Some(id) = innermost.filter(|_| self.has_one_end) else {
            return true;
        };
        let summary = self.summary(body, id);
        let is_end = |exit: &Exit| self.facts.terminator(exit.block) == check.seen;
        !summary.exits.iter().any(is_end) && !is_tally(self.facts, summary.tallies, cond)
    }

    /// The comparisons that a loop branches on.
    pub(super) fn comparisons(&self, body: &Body<'_>, id: LoopId) -> &'a [Cond] {
        self.summary(body, id).comparisons
    }

    fn summary(&self, body: &Body<'_>, id: LoopId) -> Summary<'a> {
        let known = &self.summaries[id.index()];
        let summary = known.get().unwrap_or_else(|| self.summarize(body, id));
        known.set(Some(summary));
        summary
    }

    fn summarize(&self, body: &Body<'_>, id: LoopId) -> Summary<'a> {
        let (facts, cx, flow) = (self.facts, self.facts.cx, &self.facts.flow);
        let tallies = if self.has_one_end {
            tallies(body, facts, id)
        } else {
            &[]
        };
        let (mut exits, mut comparisons) =
            (ArenaVec::new_in(cx.arena()), ArenaVec::new_in(cx.arena()));
        let entries = flow.predecessors(flow.loops()[id.index()].head);
        let latches =
            (entries.iter()).filter(|&&edge| flow.is_back_edge(edge) && facts.is_taken(edge));
        let mut ends = 0;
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
            let staying = cond.with_outcome(stays);
            let is_exit = stays != flow.contains(id, no.block);
            let failure = body.check(block, last).map(|check| check.failure);
            // A search that finds nothing returns an error, so its end can look like a check.
            let may_end = is_exit
                && match failure {
                    Some(Failure::Block(exit)) => {
                        self.has_one_end && !body.ends_in_trap(exit) && !body.is_cold(exit)
                    }
                    _ => true,
                };
            let is_check = failure.is_some() || [yes, no].iter().any(|way| body.is_cold(way.block));
            let mut note = |cond: Cond| {
                if comparisons.len() < COMPARISONS_OF_A_LOOP && cx.as_constant(cond.rhs).is_none() {
                    // What another check compares an index with may be far more than the loop needs.
                    let is_first = self.has_one_end && !is_check;
                    comparisons.insert(if is_first { ends } else { comparisons.len() }, cond);
                    ends += usize::from(is_first);
                }
            };
            match is_exit && self.has_one_end {
                true => staying.for_each_conjunct(cx, &mut note),
                false => note(cond),
            }
            if !may_end {
                continue;
            }
            cx.spend(entries.len());
            if latches.clone().all(|edge| flow.dominates(block, edge.from)) {
                let mut add_exit = |part: Cond| {
                    let Some(mut limit) = TripLimit::of(facts.ask(last), part) else {
                        return;
                    };
                    // Another part can end the loop sooner.
                    limit.exact_up_to.take_if(|_| part != staying);
                    if !is_tally(facts, tallies, part) {
                        exits.push(Exit {
                            block,
                            limit,
                            stays_if_set: stays,
                        });
                    }
                };
                match self.has_one_end {
                    true => staying.for_each_conjunct(cx, &mut add_exit),
                    false => add_exit(staying),
                }
            }
        }
        if self.has_one_end {
            let gravity = |exit: &Exit| {
                let (last, way) = (body.terminator(exit.block), usize::from(exit.stays_if_set));
                (
                    body.is_cold(body.targets(exit.block)[way].block),
                    body.check(exit.block, last).is_some(),
                )
            };
            let end = exits.iter().copied().min_by_key(gravity);
            exits.retain(|&exit| Some(exit) == end);
        }
        Summary {
            exits: exits.into_bump_slice(),
            comparisons: comparisons.into_bump_slice(),
            tallies,
        }
    }
}

fn tallies<'a>(body: &Body<'_>, facts: &Facts<'a>, id: LoopId) -> &'a [Term] {
    let mut found = ArenaVec::new_in(facts.cx.arena());
    let reached = facts
        .flow
        .members(id)
        .iter()
        .filter(|&&block| facts.start(block).is_some());
    for &inst in reached.flat_map(|&block| facts.outline.effects_of(block)) {
        facts.cx.spend(1);
        if found.len() == COMPARISONS_OF_A_LOOP || facts.cx.is_over_budget() {
            break;
        }
        if let (Kind::Store(_), &[value, address]) = (body.kind(inst), body.args(inst))
            && facts.knows(value)
            && facts.knows(address)
            && facts.is_invariant(facts.term(address), id)
        {
            found.extend(facts.cx.split_offset(facts.term(value)).0);
        }
    }
    found.into_bump_slice()
}

/// Whether `cond` compares one of `tallies` with a constant.
fn is_tally(facts: &Facts<'_>, tallies: &[Term], cond: Cond) -> bool {
    match [cond.lhs, cond.rhs].map(|side| facts.cx.split_offset(side).0) {
        [Some(count), None] | [None, Some(count)] => tallies.contains(&count),
        _ => false,
    }
}
