//! Proofs that differ between the edges into a merge.
//!
//! ```text
//! block1:  check a < n;  jump block3(a)          case 1: `a < n` and `i == a`
//! block2:  check b < n;  jump block3(b)          case 2: `b < n` and `i == b`
//! block3(i):  check i < n
//! ```

use super::examiner::Examiner;
use super::history::{Cause, Event, condition_on};
use super::premise::{Claim, Premise, minimize};
use super::search::{Step, Trace};
use crate::analysis::Point;
use crate::policy::limits::{
    BINDINGS_OF_AN_EDGE, EVENTS_WITH_RELATED_TESTS, MERGES_TRIED_FOR_CASES, SHOWN_CASES,
    SHOWN_FACTS,
};
use clif_opt_domains::{Edge, Term};
use clif_opt_ir_adapter::body::Block;

/// One way to a check.
#[derive(Clone, Default)]
pub(super) struct Case {
    /// The edges that it takes, from the latest back.
    pub(super) edges: Vec<Edge>,
    /// Each variable of a merge, with what one of those edges passes for it.
    pub(super) passed: Vec<(Term, Term, Edge)>,
    /// What it passes on the way, from the earliest on. Each comes with the place that it is meant for.
    pub(super) steps: Vec<(Step, Point)>,
    /// What it knows by taking its edges.
    pub(super) taken: Vec<(Premise, Edge)>,
}

impl Examiner<'_, '_> {
    /// Completes `trace` by the cases of one of the merges among `events`, if it can.
    pub(super) fn split(&self, trace: &mut Trace, events: &[Event], depth: u32) -> bool {
        let (mut tests, mut tries) = (Vec::new(), MERGES_TRIED_FOR_CASES);
        for &event in events.iter().take(EVENTS_WITH_RELATED_TESTS) {
            match event.cause {
                _ if tries == 0 || depth == 0 || self.questions.get() == 0 => break,
                Cause::Test(_, cond) if tests.len() < SHOWN_CASES => {
                    tests.push((event, Premise::Holds(cond)));
                }
                Cause::Merge(block) if self.facts.flow.loop_headed_by(block).is_none() => {
                    tries -= 1;
                    if self.split_at(trace, block, tests.clone(), depth) {
                        return true;
                    }
                }
                _ => {}
            }
        }
        false
    }

    /// The `tests` lie between the merge at `block` and what `trace` has so far.
    fn split_at(
        &self,
        trace: &mut Trace,
        block: Block,
        mut tests: Vec<(Event, Premise)>,
        depth: u32,
    ) -> bool {
        let edges = Vec::from_iter(self.view.taken_edges(block).take(SHOWN_CASES + 1));
        let behind = |tests: &[(Event, Premise)]| {
            let facts = Vec::from_iter(tests.iter().rev().map(|(_, fact)| fact.clone()));
            trace.claim.given(&facts)
        };
        let holds_on_all = |claim: &Claim| {
            edges
                .iter()
                .all(|&edge| self.holds_on_edge(block, edge, claim, depth))
        };
        if edges.len() > SHOWN_CASES || !minimize(&mut tests, |tests| holds_on_all(&behind(tests)))
        {
            return false;
        }
        let (claim, mut cases) = (behind(&tests), Vec::new());
        for &edge in &edges {
            match self.cases_on(block, edge, &claim, depth) {
                Some(more) if cases.len() + more.len() <= SHOWN_CASES => cases.extend(more),
                _ => return false,
            }
        }
        for (event, fact) in tests {
            trace.add(event, vec![fact]);
        }
        (trace.cases, trace.is_complete) = (cases, true);
        true
    }

    pub(super) fn end_of(&self, edge: Edge) -> Point {
        Point::end(self.body, self.facts, edge.from)
    }

    /// What `claim` comes to on `edge`, and what control knows by taking that.
    pub(super) fn across(
        &self,
        block: Block,
        edge: Edge,
        claim: &Claim,
    ) -> Option<(Claim, Vec<Premise>)> {
        let moved = claim.map(|term| self.before_merge(block, edge, term))?;
        let taken = condition_on(self.view, edge).map(Premise::Holds);
        Some((moved, Vec::from_iter(taken)))
    }

    /// It may also hold by the cases of the merge just before.
    fn holds_on_edge(&self, block: Block, edge: Edge, claim: &Claim, depth: u32) -> bool {
        let Some((moved, taken)) = self.across(block, edge, claim) else {
            return false;
        };
        let (claim, end) = (moved.given(&taken), self.end_of(edge));
        if self.follows(self.facts.state(end.seen), &claim) {
            return true;
        }
        let mut known = claim;
        for event in self.values.before(end).take(SHOWN_CASES) {
            match event.cause {
                Cause::Test(_, cond) => known = known.given(&[Premise::Holds(cond)]),
                Cause::Merge(earlier) => {
                    let edges =
                        Vec::from_iter(self.view.taken_edges(earlier).take(SHOWN_FACTS + 1));
                    return depth > 1
                        && edges.len() <= SHOWN_FACTS
                        && self.facts.flow.loop_headed_by(earlier).is_none()
                        && edges
                            .iter()
                            .all(|&edge| self.holds_on_edge(earlier, edge, &known, depth - 1));
                }
                _ => {}
            }
        }
        false
    }

    fn cases_on(&self, block: Block, edge: Edge, claim: &Claim, depth: u32) -> Option<Vec<Case>> {
        let ((moved, mut taken), end) = (self.across(block, edge, claim)?, self.end_of(edge));
        minimize(&mut taken, |taken| {
            self.follows(self.facts.state(end.seen), &moved.given(taken))
        });
        let trace = self.search(end, moved.given(&taken), depth - 1);
        if !trace.is_complete {
            return None;
        }
        let mut passed = Vec::new();
        for part in self.parts(claim.terms()) {
            if self.is_bound_at(block, part) {
                passed.push((part, self.before_merge(block, edge, part)?, edge));
            }
        }
        let steps = Vec::from_iter(trace.steps.into_iter().rev().map(|step| (step, end)));
        let mut cases = trace.cases;
        if cases.is_empty() {
            cases.push(Case::default());
        }
        for case in &mut cases {
            case.edges.insert(0, edge);
            case.passed.splice(0..0, passed.iter().copied());
            case.steps.extend(steps.iter().cloned());
            case.taken
                .extend(taken.iter().map(|fact| (fact.clone(), edge)));
        }
        Some(cases)
    }

    fn is_bound_at(&self, block: Block, term: Term) -> bool {
        let mut bindings = self
            .facts
            .merged(block)
            .bindings
            .iter()
            .take(BINDINGS_OF_AN_EDGE);
        bindings.any(|binding| binding.name == term)
    }

    /// What `term` is on one edge into `block`.
    pub(super) fn before_merge(&self, block: Block, edge: Edge, term: Term) -> Option<Term> {
        let (head, merged) = (self.facts.positions.head(block), self.facts.merged(block));
        let side = merged.edges.iter().position(|&side| side == edge);
        let is_loop = self.facts.flow.loop_headed_by(block).is_some();
        let mut is_stale = false;
        let moved = self.cx.rewrite(term, &mut |part| {
            let mut bindings = merged.bindings.iter().take(BINDINGS_OF_AN_EDGE);
            let binding = bindings.find(|binding| binding.name == part);
            let arg = binding.and_then(|binding| binding.args.get(side?).copied());
            let (is_earlier, is_leaf) = (self.cx.node(part).latest < head, self.view.is_leaf(part));
            // On a back edge, an unknown of the loop would mean the one of the iteration before.
            is_stale |= is_loop && arg.is_none() && !is_earlier && is_leaf;
            arg.or((is_earlier || is_leaf).then_some(part))
        });
        moved.filter(|_| !is_stale)
    }
}
