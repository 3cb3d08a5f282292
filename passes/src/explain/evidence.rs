//! Collects what the analyses say of one check or load, and concludes once its fate is known.

use super::examiner::Examiner;
use super::memory::access_of;
use super::outcome::Remains;
use super::proof::{INCOMPLETE, Proof};
use super::{Explanation, Fate, Reason, ReasonKind::*, Subject};
use crate::analysis::{Grounds, Paths, Point, Stand};
use crate::edit::Refusal;
use crate::policy::limits::SHOWN_FACTS;
use crate::schedule::{Pass, Passes};
use clif_opt_domains::{Cond, Edge, Region};
use clif_opt_ir_adapter::Function;
use clif_opt_ir_adapter::body::{Block, Inst, Kind};

const GUARD: &str = "a guard also protects mispredicted paths, on which no branch or trap has happened: only data flow can remove it, as from a mask or from another guard";
const FUSED: &str =
    "Pulley makes it in the one bytecode of its access, which would take three without it";
const PROTECTED_CHECK: &str = "it feeds a protected address, a guard, or a load that Cranelift may move, so facts from branches must leave it alone";
const PROTECTED_LOAD: &str = "the known value cannot take its place: the load could trap, feeds a protected address, a guard or a movable load, or costs less than making that value";
const HOISTED_CHECK: &str =
    "nothing in the loop can change its outcome, so it is made once in front";
const HOISTED_LOAD: &str = "nothing in the loop can change it, and it is safe to load in front";
const LOADED_IN_FRONT: &str = "it is loaded once in front of the loop, which goes on in a cold copy if it makes a call or a store may hit these bytes";
const PROMOTED: &str =
    "no other code has the address of this stack slot, so it became a plain value";
const IN_COPY_OF_LOOP: &str =
    "it stays in a cold copy of the loop, which runs if a test in front fails";
const IN_COPY_OF_RUN: &str = "it stays in a cold copy, which runs if the added test fails, so that what precedes the trap still happens";
const SHARED_GUARD: &str =
    "its pointer comes from a guard that the two share, so a mispredicted path is still protected";
const BYPASSED: &str = "it runs only if the index is above a limit that is kept in a value, and is an earlier bound less a margin";
const CACHED: &str = "the field is kept in a value, and is loaded again only where a call may have changed it or a kept limit falls short";
const EQUAL_VALUE: &str = "an equal value was there already";
const FAILS_BESIDE_COPY: &str =
    "that is so on the usual path, and a copy on another path still makes the check";
const CUT_OFF: &str = "the passes have removed each edge that leads here";
const UNUSED: &str = "nothing that is left uses its value";

pub(super) struct Evidence {
    /// With the reasons that apply if it is kept.
    pub(super) explanation: Explanation,
    /// Why the last stage that saw it found it redundant.
    proof: Option<Proof>,
    /// What stands for it, if the proof is from a pass's grounds.
    stand: Option<Stand>,
    /// Why an earlier selection can stand for it.
    twin: Option<Proof>,
    /// The edges that have been led past it.
    shortcuts: Vec<Reason>,
    /// Whether the analysis of the input found it redundant.
    is_proved: bool,
    /// Whether that was a proof that it fails.
    always_fails: bool,
    is_guard: bool,
    is_selection: bool,
    is_fused: bool,
    is_in_private_slot: bool,
    /// The stronger condition that a pass gave it.
    pub(super) widened_to: Option<String>,
    /// Whether a stage saw it.
    was_analysed: bool,
}

impl Evidence {
    /// Starts with what the analysis of the input says, if `inst` is a check or a load.
    pub(super) fn open(examiner: &Examiner, input: &Function, at: (Block, Inst)) -> Option<Self> {
        let (Examiner { body, view, .. }, (block, inst)) = (examiner, at);
        let subject = match body.kind(inst) {
            Kind::Load(_) => Subject::Load,
            _ if body.is_input_check(block, inst) => Subject::Check,
            _ => return None,
        };
        let (flow, point) = (&examiner.facts.flow, view.point(inst));
        let innermost = flow.rank(block).and_then(|_| flow.innermost_loop(block));
        let mut evidence = Self {
            explanation: Explanation {
                inst: body.nearest_input(inst),
                subject,
                loop_depth: innermost.map_or(0, |id| flow.loops()[id.index()].depth),
                fate: Fate::Kept,
                about: None,
                reasons: Vec::new(),
                remedies: Vec::new(),
                limit: point.and_then(|point| examiner.limit(input, point)),
            },
            proof: None,
            is_proved: false,
            stand: None,
            twin: None,
            shortcuts: Vec::new(),
            always_fails: false,
            is_guard: body.kind(inst) == Kind::Guard,
            is_selection: matches!(body.kind(inst), Kind::Guard | Kind::Select),
            is_fused: body.is_fused_check(inst),
            is_in_private_slot: false,
            widened_to: None,
            was_analysed: false,
        };
        evidence.find_proof(examiner, block, inst);
        evidence.is_proved = evidence.proof.is_some();
        let Explanation { about, reasons, .. } = &mut evidence.explanation;
        let proof = evidence.proof.clone().unwrap_or_default();
        evidence.always_fails = proof.is_of_failure;
        let proved_about = proof.about;
        reasons.extend(proof.reasons);
        let Some(point) = point else {
            return Some(evidence);
        };
        examiner.start_anew();
        *about = proved_about.or_else(|| examiner.goal_text(point));
        if let Some((access, _)) = access_of(*view, inst) {
            *about = Some(view.words(point).location(&access));
            evidence.is_in_private_slot = matches!(access.region, Region::Private(_));
        }
        if !evidence.is_proved {
            *reasons = match examiner.goal(point) {
                Some(goal) => examiner.obstacles(point, goal),
                None => examiner.load_obstacles(point),
            };
            reasons.extend(unsettled_loop(examiner, point));
            let text =
                "the analysis of this function ran out of steps, and went on with cheaper facts";
            reasons.extend(examiner.is_over_budget.then(|| Budget.note(text)));
        }
        Some(evidence)
    }

    /// Notes what a stage finds of the instruction, which is in `block` by now.
    pub(super) fn note_stage(&mut self, examiner: &Examiner, block: Block, inst: Inst) {
        let is_speculative = examiner.facts.paths == Paths::Speculative;
        // The first stage sees little more than the input, whose proof reads closer to the text.
        if self.is_guard && !is_speculative && examiner.view.point(inst).is_some() {
            self.proof = None;
        } else if self.was_analysed || self.proof.is_none() {
            self.find_proof(examiner, block, inst);
        }
        if self.proof.is_none() && self.explanation.subject == Subject::Check {
            self.twin = examiner
                .view
                .point(inst)
                .and_then(|point| examiner.twin(point));
        }
        self.was_analysed = true;
    }

    /// Notes that a pass has let the check go on `grounds`.
    pub(super) fn note_grounds(&mut self, examiner: &Examiner, grounds: &Grounds) {
        (self.proof, self.stand) = (examiner.proof_on(grounds), Some(grounds.stand));
    }

    /// Notes that the edges `sources` go past the check, which they all leave by `way_out`.
    pub(super) fn note_shortcut(&mut self, examiner: &Examiner, sources: &[Edge], way_out: Edge) {
        let Examiner { body, facts, .. } = examiner;
        let point = Point::end(body, facts, way_out.from);
        let Some((check, goal)) = body
            .check(point.block, point.seen)
            .zip(examiner.goal(point))
        else {
            return;
        };
        let passes = check.fails_if_set == (way_out.index == 1);
        if sources.len() == facts.taken_into(body.target(sources[0]).block).count() {
            self.proof = Some(examiner.proof(point, goal.with_outcome(passes)));
            return;
        }
        let outcome = if passes { "passes" } else { "fails" };
        let text = format!("coming this way it always {outcome}, so this edge is led past it");
        for edge in sources.iter().take(SHOWN_FACTS) {
            let site = examiner.site(facts.terminator(edge.from));
            self.shortcuts.push(Shortcut.at(site, &text));
        }
    }

    fn find_proof(&mut self, examiner: &Examiner, block: Block, inst: Inst) {
        examiner.cx.renew_budget();
        self.proof = match (examiner.view.point(inst), self.explanation.subject) {
            (None, subject) => Some(examiner.why_unreached(block, subject == Subject::Check)),
            (Some(point), Subject::Load) => examiner.known_value(point).map(Proof::because),
            (Some(point), Subject::Check) => examiner.passes(point).and_then(|passes| {
                Some(examiner.proof(point, examiner.goal(point)?.with_outcome(passes)))
            }),
        };
    }

    /// Whether its proof is by the instructions that compute its condition alone.
    pub(super) fn needs_no_facts(&self) -> bool {
        self.proof.as_ref().is_some_and(Proof::needs_no_facts)
    }

    pub(super) fn close(mut self, remains: Remains, passes: Passes) -> Explanation {
        use Fate::{Fails, Hoisted, Merged, Removed, Versioned};
        let is_check = self.explanation.subject == Subject::Check;
        let has_proof = self.proof.is_some();
        let proof = self.proof.take().unwrap_or_default();
        let (mut reasons, added) = (proof.reasons, proof.added_outside_loop);
        let is_unreached = has_proof
            && proof.about.is_none()
            && reasons.iter().any(|reason| reason.kind == Unreachable);
        let (fate, reasons) = match remains {
            Remains::Itself(_) if proof.is_of_failure => (Fails, reasons),
            Remains::Itself(refusal) => return self.kept(passes, refusal.map(why_not_versioned)),
            Remains::Bypassed => return self.kept(passes, Some(AddedTest.note(BYPASSED))),
            Remains::Cached if !is_check => (Removed, vec![SameValue.note(CACHED)]),
            Remains::Copy { .. } | Remains::Moved if proof.is_of_failure => {
                reasons.push(AddedTest.note(FAILS_BESIDE_COPY));
                (Fails, reasons)
            }
            Remains::Copy { of_loop } if is_check => {
                let (fate, text) = match of_loop {
                    true => (Versioned, IN_COPY_OF_LOOP),
                    false => (Merged, IN_COPY_OF_RUN),
                };
                reasons.extend((!has_proof).then(|| Incomplete.note(INCOMPLETE)));
                reasons.push(AddedTest.note(text));
                (fate, self.with_obstacle(reasons))
            }
            Remains::Covered { .. } => (Merged, self.with_obstacle(reasons)),
            Remains::InFront => (Versioned, vec![AddedTest.note(LOADED_IN_FRONT)]),
            Remains::Moved if is_check => {
                reasons.extend((!has_proof).then(|| Incomplete.note(INCOMPLETE)));
                reasons.push(Invariant.note(HOISTED_CHECK));
                (Hoisted, reasons)
            }
            Remains::Moved => (Hoisted, vec![Invariant.note(HOISTED_LOAD)]),
            Remains::Replaced if self.is_in_private_slot && !self.was_analysed => {
                (Removed, vec![SameValue.note(PROMOTED)])
            }
            Remains::Replaced if self.stand == Some(Stand::Guard) => {
                reasons.push(SameValue.note(SHARED_GUARD));
                (Merged, reasons)
            }
            Remains::Replaced if !has_proof && let Some(twin) = self.twin.take() => {
                self.explanation.about = twin.about;
                (Merged, twin.reasons)
            }
            Remains::Replaced if is_check && !has_proof => (
                Removed,
                vec![SameValue.note(EQUAL_VALUE), Incomplete.note(INCOMPLETE)],
            ),
            Remains::Replaced if !has_proof => (Removed, vec![SameValue.note(EQUAL_VALUE)]),
            _ if !has_proof && is_check && !self.is_selection => (
                Removed,
                vec![Unreachable.note(CUT_OFF), Incomplete.note(INCOMPLETE)],
            ),
            _ if !has_proof => (Removed, vec![Unused.note(UNUSED)]),
            _ if proof.is_of_failure => (Fails, reasons),
            _ if added == Some(true) => (Hoisted, self.with_obstacle(reasons)),
            _ if added == Some(false) => (Merged, self.with_obstacle(reasons)),
            Remains::Replaced => (Removed, reasons),
            _ if is_check || is_unreached => (Removed, reasons),
            _ => (Removed, vec![Unused.note(UNUSED)]),
        };
        if is_check && has_proof {
            self.explanation.about = proof.about;
        }
        (self.explanation.fate, self.explanation.reasons) = (fate, reasons);
        self.explanation.reasons.append(&mut self.shortcuts);
        self.explanation
    }

    /// Adds why it took an added test to remove the check.
    fn with_obstacle(&self, mut reasons: Vec<Reason>) -> Vec<Reason> {
        let is_specific = |reason: &&Reason| reason.kind.is_obstacle() && reason.kind != Unknown;
        if let Some(obstacle) = self.explanation.reasons.iter().find(is_specific) {
            let text = format!("without the test: {}", obstacle.text);
            reasons.push(obstacle.kind.at(obstacle.site, text));
        }
        reasons
    }

    fn kept(mut self, passes: Passes, remark: Option<Reason>) -> Explanation {
        let (pass, protected) = match self.explanation.subject {
            Subject::Check => (Pass::Bounds, Speculation.note(PROTECTED_CHECK)),
            Subject::Load => (Pass::Loads, Immovable.note(PROTECTED_LOAD)),
        };
        let reasons = &mut self.explanation.reasons;
        if self.always_fails {
            self.explanation.fate = Fate::Fails;
        } else if self.is_proved && !passes.contains(pass) {
            reasons.push(Options.note(format!("the `{pass}` pass is off")));
        } else if self.is_guard {
            reasons.push(Speculation.note(GUARD));
        } else if self.is_proved && self.is_fused {
            reasons.push(Options.note(FUSED));
        } else if self.is_proved {
            reasons.push(protected);
        }
        reasons.extend(remark);
        reasons.append(&mut self.shortcuts);
        if let Some(cond) = self.widened_to {
            let text = format!("it is widened to `{cond}`, and so stands for later checks too");
            reasons.push(AddedTest.note(text));
        }
        self.explanation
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
    Unversioned.note(format!("no test in front of the loop covers it: {cause}"))
}

/// That the analysis knew less than it could have about the loop around `point`.
fn unsettled_loop(examiner: &Examiner, point: Point) -> Option<Reason> {
    let facts = examiner.facts;
    let id = facts.flow.innermost_loop(point.block)?;
    let shape = &facts.flow.loops()[id.index()];
    let changes =
        |goal: Cond| !facts.is_invariant(goal.lhs, id) || !facts.is_invariant(goal.rhs, id);
    let cause = if !shape.is_reducible {
        "has another entry"
    } else if !examiner.is_iterated[id.index()] && examiner.goal(point).is_some_and(changes) {
        "is cold or too large to iterate"
    } else {
        return None;
    };
    let text = format!("this loop {cause}, so nothing is inferred about what it changes");
    Some(Budget.at(examiner.block_site(shape.head), text))
}
