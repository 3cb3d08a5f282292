//! Collects what the analyses say of one check or load, and concludes once its fate is known.

use super::examiner::Examiner;
use super::memory::access_of;
use super::outcome::Remains;
use super::proof::Proof;
use super::{Explanation, Fate, Reason, ReasonKind, Site, Subject};
use crate::analysis::{Paths, Point};
use crate::edit::Refusal;
use crate::options::Options;
use crate::schedule::Pass;
use clif_opt_domains::Region;
use clif_opt_ir_adapter::body::{Block, Inst, Kind};

const GUARDS: &str = "a guard also protects mispredicted paths, on which no branch or trap has happened: only data flow, such as a mask or `umin`, can remove it";

pub(super) struct Evidence {
    /// With the reasons that apply if it is kept.
    pub(super) explanation: Explanation,
    /// What the last stage that saw it had against it.
    case: Option<Proof>,
    /// Whether the analysis of the input found it redundant.
    is_proved: bool,
    always_fails: bool,
    is_guard: bool,
    is_in_private_slot: bool,
    /// The stronger condition that a pass gave it, or the check that stands for it.
    pub(super) widened_to: Option<String>,
    /// Whether a stage saw it.
    was_analysed: bool,
}

impl Evidence {
    /// Starts with what the analysis of the input says.
    pub(super) fn open(
        examiner: &Examiner<'_, '_>,
        block: Block,
        inst: Inst,
        explanation: Explanation,
    ) -> Self {
        let (view, access) = (examiner.view, access_of(examiner.view, inst));
        let mut evidence = Self {
            explanation,
            case: None,
            is_proved: false,
            always_fails: false,
            is_guard: view.body.kind(inst) == Kind::Guard,
            is_in_private_slot: false,
            widened_to: None,
            was_analysed: false,
        };
        evidence.hear(examiner, block, inst);
        evidence.is_proved = evidence.case.is_some();
        let (Some(point), explanation) = (view.point(inst), &mut evidence.explanation) else {
            evidence.explanation.reasons = vec![examiner.why_unreached(block)];
            return evidence;
        };
        let (goal, words) = (examiner.goal(point), view.words(point));
        explanation.about = access
            .map(|it| words.location(&it.0))
            .or_else(|| examiner.goal_text(point));
        evidence.is_in_private_slot =
            access.is_some_and(|it| matches!(it.0.region, Region::Private(_)));
        explanation.reasons = match (&evidence.case, goal) {
            (Some(case), _) => case.reasons.clone(),
            (None, Some(goal)) => examiner.obstacles(point, goal),
            (None, None) => examiner.load_obstacles(point),
        };
        explanation
            .reasons
            .extend(limits_reached(examiner, point).filter(|_| evidence.case.is_none()));
        evidence
    }

    /// Notes what a stage has against the instruction, which is in `block` by now.
    pub(super) fn hear_stage(&mut self, examiner: &Examiner<'_, '_>, block: Block, inst: Inst) {
        let is_speculative = examiner.view.facts.paths == Paths::Speculative;
        // The first stage sees little more than the input, whose proof reads closer to the text.
        if self.is_guard && !is_speculative && examiner.view.point(inst).is_some() {
            self.case = None;
        } else if self.was_analysed || self.case.is_none() {
            self.hear(examiner, block, inst);
        }
        self.was_analysed = true;
    }

    fn hear(&mut self, examiner: &Examiner<'_, '_>, block: Block, inst: Inst) {
        let because = |reason| Proof {
            reasons: vec![reason],
            ..Proof::default()
        };
        examiner.view.cx().renew_budget();
        self.case = match (examiner.view.point(inst), self.explanation.subject) {
            (None, _) => Some(because(examiner.why_unreached(block))),
            (Some(point), Subject::Load) => examiner.known_value(point).map(because),
            (Some(point), Subject::Check) => examiner.passes(point).and_then(|passes| {
                self.always_fails |= !passes;
                Some(examiner.proof(point, examiner.goal(point)?.with_outcome(passes)))
            }),
        };
    }

    pub(super) fn close(mut self, remains: Remains, options: &Options) -> Explanation {
        let note = |kind, text: &str| vec![Reason::new(kind, text)];
        let is_check = self.explanation.subject == Subject::Check;
        if let (Remains::Copy { of_loop }, true) = (remains, is_check) {
            return self.in_cold_copy(of_loop);
        }
        let added = self.case.as_ref().and_then(|it| it.added_outside_loop);
        let (fate, reasons) = match (remains, self.case.take().map(|it| it.reasons)) {
            (Remains::Itself(refusal), _) => return self.kept(options, refusal),
            (Remains::Covered { by, .. }, _) => {
                let cond = self.widened_to.as_deref().unwrap_or_default();
                let text = format!("this check is widened to `{cond}`");
                let widened = Reason::at(Site::Inst(by), ReasonKind::AddedTest, text);
                let obstacle = obstacle_without_test(&self.explanation);
                (
                    Fate::Merged,
                    [widened].into_iter().chain(obstacle).collect(),
                )
            }
            (Remains::Moved, _) if is_check => (
                Fate::Hoisted,
                note(
                    ReasonKind::Invariant,
                    "nothing in the loop can change its outcome, so it is made once in front",
                ),
            ),
            (Remains::Moved, _) => (
                Fate::Hoisted,
                note(
                    ReasonKind::Invariant,
                    "nothing in the loop can change it, and it is safe to load in front",
                ),
            ),
            (Remains::Replaced(_), _) if self.is_in_private_slot && !self.was_analysed => (
                Fate::Removed,
                note(
                    ReasonKind::SameValue,
                    "no other code has the address of this stack slot, so it became a plain value",
                ),
            ),
            (_, Some(reasons)) if self.always_fails => (Fate::Fails, reasons),
            (_, Some(mut reasons)) if let Some(is_outside) = added => {
                reasons.extend(obstacle_without_test(&self.explanation));
                (
                    if is_outside {
                        Fate::Hoisted
                    } else {
                        Fate::Merged
                    },
                    reasons,
                )
            }
            (Remains::Replaced(Some(other)), None) if is_check => {
                let text = "this one has the same condition, and its result serves for both";
                (
                    Fate::Merged,
                    vec![Reason::at(Site::Inst(other), ReasonKind::SameValue, text)],
                )
            }
            (Remains::Replaced(_), None) => (
                Fate::Removed,
                note(ReasonKind::SameValue, "an equal value was there already"),
            ),
            (Remains::Nothing | Remains::Copy { .. }, Some(reasons))
                if !is_check && reasons[0].kind != ReasonKind::Unreachable =>
            {
                (
                    Fate::Removed,
                    note(ReasonKind::Unused, "nothing that is left uses its value"),
                )
            }
            (_, Some(reasons)) => (Fate::Removed, reasons),
            (_, None) => (
                Fate::Removed,
                note(ReasonKind::Unused, "nothing that is left uses its value"),
            ),
        };
        Explanation {
            fate,
            reasons,
            ..self.explanation
        }
    }

    fn in_cold_copy(self, of_loop: bool) -> Explanation {
        let Proof {
            mut reasons,
            added_outside_loop,
            added_tests,
        } = self.case.unwrap_or_default();
        reasons.extend(
            added_tests
                .into_iter()
                .filter(|_| added_outside_loop.is_none()),
        );
        let (fate, text) = match of_loop {
            true => (
                Fate::Versioned,
                "it stays in a cold copy of the loop, which runs if a test in front fails",
            ),
            false => (
                Fate::Merged,
                "it stays in a cold copy, which runs if the added test fails, so that what precedes the trap still happens",
            ),
        };
        reasons.push(Reason::new(ReasonKind::AddedTest, text));
        reasons.extend(obstacle_without_test(&self.explanation));
        Explanation {
            fate,
            reasons,
            ..self.explanation
        }
    }

    fn kept(self, options: &Options, refusal: Option<Refusal>) -> Explanation {
        let mut explanation = self.explanation;
        let pass = match explanation.subject {
            _ if self.always_fails => Pass::Fold,
            Subject::Check => Pass::Bounds,
            Subject::Load => Pass::Loads,
        };
        let obstacle = match explanation.subject {
            _ if self.always_fails => {
                explanation.fate = Fate::Fails;
                None
            }
            _ if self.is_proved && !options.request.passes.contains(pass) => Some(Reason::new(
                ReasonKind::Options,
                format!("the `{pass}` pass is off"),
            )),
            _ if self.is_guard => Some(Reason::new(ReasonKind::Speculation, GUARDS)),
            _ if !self.is_proved => None,
            Subject::Check => Some(Reason::new(
                ReasonKind::Speculation,
                "it feeds a protected address, a guard, or a load that Cranelift may move, so facts from branches must leave it alone",
            )),
            Subject::Load => Some(Reason::new(
                ReasonKind::Immovable,
                "the known value cannot take its place: the load could trap, feeds a protected address, a guard or a movable load, or costs less than making that value",
            )),
        };
        explanation.reasons.extend(obstacle);
        explanation.reasons.extend(refusal.map(why_not_versioned));
        let widening = |cond| {
            Reason::new(
                ReasonKind::AddedTest,
                format!("it is widened to `{cond}`, and so stands for later checks too"),
            )
        };
        explanation.reasons.extend(self.widened_to.map(widening));
        explanation
    }
}

fn why_not_versioned(refusal: Refusal) -> Reason {
    let cause = match refusal {
        Refusal::NoEntry => "the loop has no single entry",
        Refusal::Metered => {
            "the function counts its work, as with fuel, so nothing may leave a loop"
        }
        Refusal::TooLarge => "a copy of the loop would be too large",
        Refusal::NoBound => {
            "nothing that can be computed there was found to bound it in every iteration"
        }
        Refusal::NotWorthIt => {
            "the test and a copy of the loop would cost more than they save, or than the function may still grow"
        }
    };
    let text = format!("no test in front of the loop covers it: {cause}");
    Reason::new(ReasonKind::Unversioned, text)
}

/// Why it took an added test to remove the check that `as_kept` explains.
fn obstacle_without_test(as_kept: &Explanation) -> Option<Reason> {
    let is_specific = |it: &&Reason| it.kind.is_obstacle() && it.kind != ReasonKind::Unknown;
    let obstacle = as_kept.reasons.iter().find(is_specific)?;
    Some(Reason::at(
        obstacle.site,
        obstacle.kind,
        format!("without the test: {}", obstacle.text),
    ))
}

/// Where the analysis knew less than it could have.
fn limits_reached(examiner: &Examiner<'_, '_>, point: Point) -> impl Iterator<Item = Reason> {
    let flow = &examiner.view.facts.flow;
    let innermost = flow.innermost_loop(point.block);
    let changes_in = |head| {
        let (facts, goal) = (examiner.view.facts, examiner.goal(point));
        let sides = goal.into_iter().flat_map(|it| [it.lhs, it.rhs]);
        sides.map(|it| facts.cx.node(it).latest).max() >= Some(facts.positions.head(head))
    };
    let unsettled = innermost.and_then(|id| {
        let (shape, is_iterated) = (&flow.loops()[id.index()], examiner.is_iterated[id.index()]);
        let cause = match shape.is_reducible {
            false => "has another entry",
            true if !is_iterated && changes_in(shape.head) => "is cold or too large to iterate",
            true => return None,
        };
        let text = format!("this loop {cause}, so nothing is inferred about what it changes");
        Some(Reason::at(
            examiner.block_site(shape.head),
            ReasonKind::Budget,
            text,
        ))
    });
    let text = "the analysis of this function ran out of steps, and went on with cheaper facts";
    unsettled.into_iter().chain(
        examiner
            .is_over_budget
            .then(|| Reason::new(ReasonKind::Budget, text)),
    )
}
