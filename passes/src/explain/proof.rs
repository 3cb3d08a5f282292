//! Puts a proof into words: its facts, what their names mean, and whether that is all of it.

use super::examiner::Examiner;
use super::history::Cause;
use super::premise::{Claim, Premise};
use super::search::{Step, Trace};
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use crate::policy::limits::{DEPTH_OF_SHOWN_CASES, PREMISES_OF_A_MERGE, SHOWN_FACTS};
use clif_opt_domains::{Cond, Op};
use clif_opt_ir_adapter::body::{Formula, Inst, Kind};

pub(super) const INCOMPLETE: &str =
    "the facts shown are not all of the proof: the rest of it could not be traced";
const SETTLED: &str = "the operations alone settle it, for any input";
const TWIN: &str = "this makes the same selection, and serves for both";
const NO_EXECUTION: &str = "these facts cannot all hold, so no execution gets here";

/// Why a condition holds.
#[derive(Clone, Default)]
pub(super) struct Proof {
    /// The condition, in the names that the reasons use.
    pub(super) about: Option<String>,
    pub(super) reasons: Vec<Reason>,
    /// Whether it shows that the check fails.
    pub(super) is_of_failure: bool,
    /// If it uses a test that the optimizer added: whether that is outside the check's loop.
    pub(super) added_outside_loop: Option<bool>,
}

impl Proof {
    /// For what needs no facts.
    pub(super) fn because(reason: Reason) -> Self {
        let reasons = vec![reason];
        Self {
            reasons,
            ..Self::default()
        }
    }

    /// Whether it rests on nothing but the instructions that compute the condition.
    pub(super) fn needs_no_facts(&self) -> bool {
        self.reasons.iter().any(|reason| reason.text == SETTLED)
    }
}

impl Examiner<'_, '_> {
    /// Why `goal` holds at `point`, as the interpreter found that it does.
    pub(super) fn proof(&self, point: Point, goal: Cond) -> Proof {
        self.start_anew();
        let premises = Vec::new();
        let trace = self.search(point, Claim { premises, goal }, DEPTH_OF_SHOWN_CASES);
        self.tell(point, &trace, Vec::new())
    }

    /// The proof that `trace` has found for the instruction at `point`, after the reasons that are `given`.
    /// The glossary has the names of those.
    pub(super) fn tell(&self, point: Point, trace: &Trace, given: Vec<Reason>) -> Proof {
        let mut proof = Proof {
            about: self.goal_text(point),
            reasons: given,
            is_of_failure: self.goal(point) != Some(trace.claim.goal),
            added_outside_loop: None,
        };
        for (event, facts) in trace.steps.iter().rev() {
            proof.reasons.extend(self.citation(event, facts, point));
            match event.cause {
                Cause::Test(test, _) if self.is_added(test) => {
                    let is_outside = self.is_outside_loop(test, point);
                    *proof.added_outside_loop.get_or_insert(false) |= is_outside;
                }
                Cause::Element(load) => add_new(&mut proof.reasons, self.array_behind(load)),
                _ => {}
            }
        }
        if proof.added_outside_loop.is_none() {
            proof
                .reasons
                .splice(0..0, self.tests_behind_invariants(point, trace));
        }
        for (number, case) in (1..).zip(&trace.cases) {
            proof.reasons.extend(self.case(number, case, point));
        }
        let claim = Some(&trace.claim).filter(|_| trace.is_complete && trace.cases.is_empty());
        let is_tied = self.add_groundwork(&mut proof.reasons, point, claim);
        proof.reasons.extend(self.induction(trace, point));
        proof.reasons.extend(self.legend());

        let is_absurd = |claim: &Claim| {
            let premises = claim.premises.iter().cloned();
            self.decides(self.start(), premises, claim.goal).is_err()
        };
        if !trace.is_complete || !is_tied || self.glossary.is_out_of_room() {
            proof.reasons.push(ReasonKind::Incomplete.note(INCOMPLETE));
        } else if claim.is_some_and(is_absurd) {
            proof
                .reasons
                .push(ReasonKind::Unreachable.note(NO_EXECUTION));
        } else if proof
            .reasons
            .iter()
            .all(|reason| reason.kind == ReasonKind::Range)
        {
            proof.reasons.push(ReasonKind::Range.note(SETTLED));
        }
        proof
    }

    /// Whether `point` is in a loop that does not hold `test`.
    pub(super) fn is_outside_loop(&self, test: Inst, point: Point) -> bool {
        let (flow, tested_at) = (&self.facts.flow, self.view.point(test).unwrap_or(point));
        let own_loop = flow.innermost_loop(point.block);
        own_loop.is_some_and(|id| !flow.contains(id, tested_at.block))
    }

    /// The added tests of the same unknowns, on which an invariant that `trace` uses may rest.
    fn tests_behind_invariants(&self, point: Point, trace: &Trace) -> Vec<Reason> {
        let is_head = |block| self.facts.flow.loop_headed_by(block).is_some();
        let is_invariant =
            |(event, _): &&Step| matches!(event.cause, Cause::Merge(block) if is_head(block));
        let Some((head, _)) = trace.steps.iter().find(is_invariant) else {
            return Vec::new();
        };
        let (leaves, mut reasons) = (self.leaves(trace.claim.terms()), Vec::new());
        for event in self.values.before(head.after).take(PREMISES_OF_A_MERGE) {
            if let Cause::Test(test, cond) = event.cause
                && self.is_added(test)
                && self.facts.ask(test).decide(cond).is_none()
                && self.shared_leaves(&Premise::Holds(cond), &leaves) > 0
                && reasons.len() < SHOWN_FACTS
            {
                reasons.extend(self.citation(&event, &[Premise::Holds(cond)], point));
            }
        }
        reasons
    }

    /// Why an earlier selection can stand for the one at `point`, if one has its term.
    pub(super) fn twin(&self, point: Point) -> Option<Proof> {
        let result = *self.body.results(point.seen).first()?;
        let (twin, kind, _) = self.source(self.view.holder(self.facts.term(result), point)?)?;
        let earlier = self
            .view
            .point(twin)
            .filter(|_| matches!(kind, Kind::Guard | Kind::Select))?;
        self.start_anew();
        let about = self.goal_text(point);
        let whole = Vec::from_iter(self.named_terms());
        let operands = [point, earlier].map(|at| self.operands(at)).concat();
        let mut reasons = vec![ReasonKind::SameValue.at(self.site(twin), TWIN)];
        let introductions = self.introduce(operands, &whole);
        reasons.extend(introductions.reasons);
        reasons.extend(self.promises(&introductions.unknowns, None));
        reasons.extend(self.legend());
        if introductions.is_cut_short {
            reasons.push(ReasonKind::Incomplete.note(INCOMPLETE));
        }
        Some(Proof {
            about,
            reasons,
            ..Proof::default()
        })
    }

    /// Adds what a reader needs beside the facts of events: ranges, equalities and promises. With a `claim`,
    /// what that can do without is left out. Returns whether they tie the proof to the input's check.
    fn add_groundwork(
        &self,
        reasons: &mut Vec<Reason>,
        point: Point,
        claim: Option<&Claim>,
    ) -> bool {
        let (whole, mut ranges) = claim
            .map(|claim| self.whole_expressions(claim))
            .unwrap_or_default();
        if let Some(claim) = claim.filter(|claim| claim.premises.is_empty() && ranges.is_empty()) {
            // The range of an index is what a reader would have to work out.
            let is_promised = |side| {
                self.leaves([side])
                    .iter()
                    .any(|&leaf| self.own_range(leaf).is_some())
            };
            let sides = [claim.goal.lhs, claim.goal.rhs]
                .into_iter()
                .filter(|&side| !is_promised(side));
            ranges.extend(sides.filter_map(|side| self.own_range(side)));
        }
        let on_any_path = |list| ReasonKind::Range.note(format!("{list} on any path"));
        reasons.extend(self.list(&ranges, point).map(on_any_path));
        // The flag of a check that has been widened is not the one that the input computes.
        let flag = self.source(self.body.args(point.seen)[0]);
        let is_widened = self.is_added(point.seen)
            && matches!(
                flag,
                Some((
                    _,
                    Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_)),
                    _
                ))
            );
        let tested = if is_widened {
            Vec::new()
        } else {
            self.tested(point)
        };
        let introductions = self.introduce(tested, &whole);
        reasons.extend(introductions.reasons);
        reasons.extend(self.promises(&introductions.unknowns, claim));
        !is_widened && !introductions.is_cut_short
    }
}

/// Adds those of `more` that are not there yet.
pub(super) fn add_new(reasons: &mut Vec<Reason>, more: impl IntoIterator<Item = Reason>) {
    for reason in more {
        if !reasons.contains(&reason) {
            reasons.push(reason);
        }
    }
}
