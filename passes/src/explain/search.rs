//! Finds the facts that a proof rests on.
//!
//! The domains keep no record of their reasoning, which would cost every user. Instead they are
//! asked again: going back through the history, the first event without which they cannot prove
//! the goal is needed. Its fact is then given to them, and the search goes on from there. It has
//! found all once they prove the goal at the function's entry.

use super::cases::Case;
use super::examiner::Examiner;
use super::history::{Cause, Event};
use super::premise::{Claim, Premise, minimize};
use crate::analysis::{Point, StateId};
use crate::policy::limits::{
    EVENTS_OF_A_PROOF, EVENTS_WITH_RELATED_TESTS, PREMISES_OF_A_MERGE, SHOWN_FACTS,
};

/// An event, and those of its facts that are needed.
pub(super) type Step = (Event, Vec<Premise>);

/// What a search has found.
pub(super) struct Trace {
    /// From the latest back.
    pub(super) steps: Vec<Step>,
    /// With the facts of the steps among its premises.
    pub(super) claim: Claim,
    /// The ways into a merge, if the earliest part of the proof differs between them.
    pub(super) cases: Vec<Case>,
    pub(super) is_complete: bool,
}

impl Trace {
    pub(super) fn add(&mut self, event: Event, facts: Vec<Premise>) {
        self.claim = self.claim.given(&facts);
        self.steps.push((event, facts));
    }
}

impl Examiner<'_, '_> {
    /// The state at the function's entry.
    pub(super) fn start(&self) -> StateId {
        self.facts.state(self.body.first(self.body.entry()))
    }

    /// Why `claim` holds at `point`. The proof may take apart `depth` merges in a row.
    pub(super) fn search(&self, point: Point, claim: Claim, depth: u32) -> Trace {
        let events = Vec::from_iter(self.values.before(point));
        let mut trace = Trace {
            steps: Vec::new(),
            claim,
            cases: Vec::new(),
            is_complete: false,
        };
        let mut rest = &events[..];
        for _ in 0..EVENTS_OF_A_PROOF {
            trace.is_complete = self.follows(self.start(), &trace.claim);
            if trace.is_complete {
                break;
            }
            let spare = gallop(rest, |event| self.follows(event.before, &trace.claim));
            let Some(&event) = rest.get(spare) else {
                break;
            };
            let mut needed = self.facts_of(&event, &self.leaves(trace.claim.terms()));
            let is_enough = minimize(&mut needed, |facts| {
                self.follows(event.before, &trace.claim.given(facts))
            });
            // That the goal holds on every edge is no reason until each edge has its own.
            let is_goal = |fact: &Premise| self.restates(fact, &trace.claim);
            let restates = matches!(event.cause, Cause::Merge(_)) && needed.iter().any(is_goal);
            if (restates || !is_enough) && self.split(&mut trace, &rest[spare..], depth) {
                break;
            }
            if !is_enough {
                self.add_related(&mut trace, &rest[spare..]);
                break;
            }
            trace.add(event, needed);
            rest = &rest[spare + 1..];
        }
        trace
    }

    /// Whether `fact` alone gives the goal, and is about the same unknowns.
    pub(super) fn restates(&self, fact: &Premise, claim: &Claim) -> bool {
        let (goal, premises) = (claim.goal, vec![fact.clone()]);
        let leaves = self.leaves([goal.lhs, goal.rhs]);
        self.shared_leaves(fact, &leaves) == leaves.len()
            && self.follows(self.start(), &Claim { premises, goal })
    }

    /// For a proof that no single event completes: gathers the facts about its unknowns from all of
    /// `events`. If those are enough it keeps the ones that are needed, and else the nearest.
    fn add_related(&self, trace: &mut Trace, events: &[Event]) {
        let (mut leaves, mut related) = (self.leaves(trace.claim.terms()), Vec::new());
        for (place, event) in events.iter().enumerate().take(EVENTS_WITH_RELATED_TESTS) {
            let mut facts = self.facts_of(event, &leaves);
            for round in [0, 1] {
                let is_related = |fact: &&Premise| self.shared_leaves(fact, &leaves) > 0;
                let terms =
                    Vec::from_iter(facts.iter().filter(is_related).flat_map(Premise::terms));
                if round == 1 {
                    facts.retain(|fact| self.shared_leaves(fact, &leaves) > 0);
                }
                leaves.extend(self.leaves(terms));
            }
            related.extend(facts.into_iter().map(|fact| (place, fact)));
            if related.len() >= PREMISES_OF_A_MERGE {
                break;
            }
        }
        trace.is_complete = minimize(&mut related, |related| {
            let facts = Vec::from_iter(related.iter().rev().map(|(_, fact)| fact.clone()));
            self.follows(self.start(), &trace.claim.given(&facts))
        });
        if !trace.is_complete {
            related.truncate(2 * SHOWN_FACTS);
        }
        for of_event in related.chunk_by(|a, b| a.0 == b.0) {
            let facts = of_event.iter().rev().map(|(_, fact)| fact.clone());
            trace.add(events[of_event[0].0], facts.collect());
        }
    }
}

/// How many of `items` in a row have `holds`, in few tests if they are few.
fn gallop<T>(items: &[T], holds: impl Fn(&T) -> bool) -> usize {
    let (mut known, mut step) = (0, 1);
    while known + step <= items.len() && holds(&items[known + step - 1]) {
        (known, step) = (known + step, step * 2);
    }
    known + items[known..items.len().min(known + step - 1)].partition_point(holds)
}
