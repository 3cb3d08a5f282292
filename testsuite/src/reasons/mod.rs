//! Has a solver judge whether the reasons that `explain` gives for a check are enough.
//!
//! It reads their text as a user does, and knows nothing of the optimizer's terms. Beside the facts in
//! backticks it may use what the input's integer instructions compute, and nothing else.
//! `docs/explain.md` has the rules.

mod bits;
mod formula;
mod notation;
mod solver;
mod tally;
mod values;

pub use tally::Tally;

use bits::compare;
use clif_opt_passes::{Explanation, Fate, Reason, ReasonKind, Site};
use cranelift_codegen::ir::{Function, Inst, Opcode};
use easy_smt::Response;
use formula::all_of;
use notation::quotations;
use solver::Solvers;
use std::collections::BTreeMap;
use std::io;
use values::Values;

/// What the reasons for one check come to. Those from `Vacuous` on are faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Judgement {
    /// The facts imply the condition, with no need for one that merely says it again.
    Implied,
    /// They do, since another instruction or an added test has tested that very condition.
    Repeated,
    /// They do, but only since the analysis gives the condition itself as a fact.
    Restated,
    /// No proof is claimed, as the check is kept or nothing uses it. The facts can all hold.
    Consistent,
    /// The explanation says that the facts are not all of the proof. They can all hold.
    Admitted,
    /// The solvers gave up.
    Undecided,
    /// The facts agree on their face, but not with the instructions. One is false, or else the code is dead
    /// and the analysis has not found that.
    Vacuous,
    /// The facts allow the check to go the other way.
    Insufficient,
    /// The notes cannot all be true.
    Contradictory,
    /// Something in backticks has no meaning.
    Unreadable,
}

impl Judgement {
    /// Whether the explanation misleads.
    pub fn is_fault(self) -> bool {
        self >= Self::Vacuous
    }
}

/// Judges explanations with cvc5 and Z3, which must both be on the `PATH`.
#[derive(Default)]
pub struct Judge(Solvers);

/// Why a judgement ends early.
enum Stop {
    With(Judgement),
    Solver(io::Error),
}

const UNREADABLE: Stop = Stop::With(Judgement::Unreadable);

impl Judge {
    /// What the reasons for a check of `function` come to.
    pub fn judge(&mut self, function: &Function, told: &Explanation) -> io::Result<Judgement> {
        let solvers = &mut self.0;
        let mut hearing = Hearing {
            solvers,
            function,
            told,
        };
        match hearing.judge() {
            Ok(judgement) | Err(Stop::With(judgement)) => Ok(judgement),
            Err(Stop::Solver(error)) => Err(error),
        }
    }
}

/// One quoted fact, and the kind of its reason.
#[derive(Clone, Copy)]
struct Fact<'e> {
    kind: ReasonKind,
    /// The place of its reason.
    reason: usize,
    text: &'e str,
}

struct Hearing<'h> {
    solvers: &'h mut Solvers,
    function: &'h Function,
    told: &'h Explanation,
}

impl<'h> Hearing<'h> {
    fn judge(&mut self) -> Result<Judgement, Stop> {
        let facts = self.facts();
        let mut values = Values::new(self.function);
        let known = self.suppose(&mut values, &facts)?;
        let is_absurd = |reason: &Reason| reason.text.contains("cannot all hold");
        if !self.can_hold(&values, &known)? {
            return self.judge_impossible(&facts);
        }
        if self.told.reasons.iter().any(is_absurd) {
            return Ok(Judgement::Insufficient);
        }
        if self.notes_disagree(&facts)? {
            return Ok(Judgement::Contradictory);
        }
        // Only a selection does nothing but give a value.
        let opcode = self.function.dfg.insts[self.told.inst].opcode();
        let is_unused = matches!(opcode, Opcode::Select | Opcode::SelectSpectreGuard)
            && self.reason(ReasonKind::Unused).is_some();
        if self.told.fate == Fate::Kept || is_unused {
            return Ok(Judgement::Consistent);
        }
        if self.reason(ReasonKind::Incomplete).is_some() {
            return Ok(Judgement::Admitted);
        }
        if !self.settle(&facts)? {
            return Ok(Judgement::Insufficient);
        }
        // Each fact that says the condition again must come from a test, or else be needless.
        let (mut others, mut is_repeated) = (Vec::new(), false);
        for &fact in &facts {
            let says_it = self.says_the_condition(fact)?;
            if !says_it || self.is_from_a_test(fact) {
                others.push(fact);
                is_repeated |= says_it;
            }
        }
        Ok(if others.len() < facts.len() && !self.settle(&others)? {
            Judgement::Restated
        } else if is_repeated {
            Judgement::Repeated
        } else {
            Judgement::Implied
        })
    }

    /// For facts that cannot all hold.
    fn judge_impossible(&mut self, facts: &[Fact<'_>]) -> Result<Judgement, Stop> {
        let mut values = Values::unrelated(self.function);
        let known = self.suppose(&mut values, facts)?;
        Ok(match self.reason(ReasonKind::Unreachable) {
            Some(_) if self.told.fate == Fate::Kept => Judgement::Consistent,
            Some(_) => Judgement::Implied,
            None if self.can_hold(&values, &known)? => Judgement::Vacuous,
            None => Judgement::Contradictory,
        })
    }

    /// Whether `fact` is from an added test, or stands at another instruction that can test it.
    fn is_from_a_test(&self, fact: Fact<'_>) -> bool {
        match (fact.kind, self.told.reasons[fact.reason].site) {
            (ReasonKind::AddedTest, _) => true,
            (ReasonKind::Test | ReasonKind::Case, Some(Site::Inst(inst))) => inst != self.told.inst,
            _ => false,
        }
    }

    /// The earlier instruction that is said to give the check's result.
    fn twin(&self) -> Option<Inst> {
        let mut reasons = self.told.reasons.iter();
        match reasons
            .find(|reason| reason.text.contains("the same selection"))?
            .site?
        {
            Site::Inst(inst) => Some(inst),
            _ => None,
        }
    }

    fn reason(&self, kind: ReasonKind) -> Option<&'h Reason> {
        self.told.reasons.iter().find(|reason| reason.kind == kind)
    }

    /// All that the reasons state. An obstacle and advice state nothing, and what is said of memory
    /// only tells where a fact about a value comes from.
    fn facts(&self) -> Vec<Fact<'h>> {
        let mut facts = Vec::new();
        for (reason, Reason { kind, text, .. }) in self.told.reasons.iter().enumerate() {
            let is_widening = self.told.fate == Fate::Kept && *kind == ReasonKind::AddedTest;
            if kind.is_obstacle() || *kind == ReasonKind::Advice || is_widening {
                continue;
            }
            for text in quotations(text) {
                let is_statement = match kind {
                    ReasonKind::Origin => text.contains(": i"),
                    _ => !text.starts_with("for "),
                };
                facts.extend(is_statement.then_some(Fact {
                    kind: *kind,
                    reason,
                    text,
                }));
            }
        }
        facts
    }

    /// Introduces the names that the reasons declare.
    fn declare(&self, values: &mut Values<'_>) -> Result<(), Stop> {
        for fact in self.facts() {
            if fact.kind == ReasonKind::Origin {
                values.formula(fact.text).ok_or(UNREADABLE)?;
            }
        }
        Ok(())
    }

    /// The formula for `facts`. Of the cases, just one need hold.
    fn suppose(&self, values: &mut Values<'_>, facts: &[Fact<'_>]) -> Result<String, Stop> {
        let mut all = Vec::new();
        self.declare(values)?;
        let mut cases = BTreeMap::<_, Vec<_>>::new();
        for (place, reason) in self.told.reasons.iter().enumerate() {
            let own = facts.iter().filter(|fact| fact.reason == place);
            let own: Option<Vec<_>> = own.map(|fact| values.formula(fact.text)).collect();
            match reason.kind {
                ReasonKind::Case => {
                    let (label, _) = reason.text.split_once(':').ok_or(UNREADABLE)?;
                    cases
                        .entry(label)
                        .or_default()
                        .extend(own.ok_or(UNREADABLE)?);
                }
                _ => all.extend(own.ok_or(UNREADABLE)?),
            }
        }
        if !cases.is_empty() {
            let cases = Vec::from_iter(cases.values().map(|facts| all_of(facts)));
            all.push(format!("(or false {})", cases.join(" ")));
        }
        Ok(all_of(&all))
    }

    fn can_hold(&mut self, values: &Values<'_>, formula: &str) -> Result<bool, Stop> {
        match self.solvers.satisfy(&values.commands, formula) {
            Ok(Response::Unknown) => Err(Stop::With(Judgement::Undecided)),
            Ok(answer) => Ok(answer == Response::Sat),
            Err(error) => Err(Stop::Solver(error)),
        }
    }

    fn implies(&mut self, values: &Values<'_>, known: &str, goal: &str) -> Result<bool, Stop> {
        Ok(!self.can_hold(values, &format!("(and {known} (not {goal}))"))?)
    }

    /// Whether `facts` settle the printed condition, and also the instruction as the input has it.
    /// In unreachable code that is the instruction which keeps control away.
    fn settle(&mut self, facts: &[Fact<'_>]) -> Result<bool, Stop> {
        let mut values = Values::new(self.function);
        let known = self.suppose(&mut values, facts)?;
        if let Some(twin) = self.twin() {
            let [own, other] =
                [self.told.inst, twin].map(|inst| values.of(self.function.dfg.first_result(inst)));
            let are_equal = own
                .zip(other)
                .and_then(|(own, other)| compare("eq", &own, &other));
            return self.implies(&values, &known, &are_equal.ok_or(UNREADABLE)?);
        }
        let (inst, passes) = self.settled_instruction().ok_or(UNREADABLE)?;
        let printed = match &self.told.about {
            Some(about) => values.formula(about).ok_or(UNREADABLE)?,
            None => passes.to_string(),
        };
        for outcome in values.outcomes(inst, passes).ok_or(UNREADABLE)? {
            let goal = format!("(and (= {printed} {passes}) {outcome})");
            if self.implies(&values, &known, &goal)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// With whether it is said to pass.
    fn settled_instruction(&self) -> Option<(Inst, bool)> {
        match self
            .reason(ReasonKind::Unreachable)
            .map(|reason| reason.site)
        {
            None => Some((self.told.inst, self.told.fate != Fate::Fails)),
            Some(Some(Site::Inst(inst))) => Some((inst, false)),
            Some(_) => None,
        }
    }

    /// Whether `fact` is the condition in other words, whatever the instructions compute.
    fn says_the_condition(&mut self, fact: Fact<'_>) -> Result<bool, Stop> {
        let about = self.told.about.as_deref();
        let Some(about) = about.filter(|about| names(about) == names(fact.text)) else {
            return Ok(false);
        };
        let mut values = Values::unrelated(self.function);
        self.declare(&mut values)?;
        let [about, fact] = [about, fact.text].map(|text| values.formula(text));
        let (about, fact) = about.zip(fact).ok_or(UNREADABLE)?;
        let passes = self.told.fate != Fate::Fails;
        self.implies(&values, "true", &format!("(= {fact} (= {about} {passes}))"))
    }

    /// Whether a kept check is told that it lacks what the facts beside that give it, with no need
    /// to look at any instruction.
    fn notes_disagree(&mut self, facts: &[Fact<'_>]) -> Result<bool, Stop> {
        for reason in self
            .told
            .reasons
            .iter()
            .filter(|_| self.told.fate == Fate::Kept)
        {
            let mut values = Values::unrelated(self.function);
            let known = self.suppose(&mut values, facts)?;
            let lacked = match reason.kind {
                ReasonKind::Wrap | ReasonKind::Sign => reason
                    .text
                    .split_once(". With")
                    .map(|(_, rest)| Vec::from_iter(quotations(rest))),
                ReasonKind::Unknown => {
                    for &fact in facts {
                        if self.says_the_condition(fact)? {
                            return Ok(true);
                        }
                    }
                    None
                }
                _ => None,
            };
            if let Some(lacked) = lacked {
                let lacked: Option<Vec<_>> =
                    lacked.iter().map(|text| values.formula(text)).collect();
                if self.implies(&values, &known, &all_of(&lacked.ok_or(UNREADABLE)?))? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// The values that `text` names, in order.
fn names(text: &str) -> Vec<&str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    let is_name = |word: &&str| {
        word.starts_with(char::is_alphabetic) && word.ends_with(|c: char| c.is_ascii_digit())
    };
    let mut names = Vec::from_iter(words.filter(is_name));
    names.sort_unstable();
    names.dedup();
    names
}
