//! The proof that some checks pass whenever a test has.
//!
//! The state at a check is true of every execution that gets there. Behind the test, so are the
//! test's conditions: their terms can change only on a way that passes the test again. So the state
//! is told those and the [lemmas](super::induction) that they meet the provisos of, and is asked
//! once more. Whatever proposed the test has no part in this, and may be wrong.

use super::checks::OpenCheck;
use super::facts::Facts;
use super::states::Lemma;
use super::values::Point;
use clif_opt_domains::{Cond, Position, Term};
use clif_opt_ir_adapter::body::{Check, Inst};
use smallvec::SmallVec;

/// A check as it was when it was proved. Later edits can change which side of a branch looks like
/// the failure.
#[derive(Clone, Copy)]
pub(crate) struct Covered {
    pub(crate) inst: Inst,
    pub(crate) check: Option<Check>,
    condition: Cond,
}

/// A test, and the checks that cannot fail once it has passed.
pub(crate) struct Cover {
    point: Point,
    conditions: SmallVec<[Cond; 4]>,
    flags: SmallVec<[Term; 4]>,
    checks: SmallVec<[Covered; 4]>,
}

impl Cover {
    /// A test of `conditions` at `point`, with no check yet. There is none if it is sure to fail.
    pub(super) fn new(
        facts: &Facts<'_>,
        point: Point,
        conditions: SmallVec<[Cond; 4]>,
    ) -> Option<Self> {
        let mut flags = SmallVec::new();
        for &cond in &conditions {
            let flag = cond.flag(facts.cx);
            match facts.ask(point.seen).decide(cond) {
                Some(false) => return None,
                None if !flags.contains(&flag) => flags.push(flag),
                _ => {}
            }
        }
        Some(Self {
            point,
            conditions,
            flags,
            checks: SmallVec::new(),
        })
    }

    /// Adds `check`, if the interpreter proves it. Returns whether it did.
    pub(crate) fn prove(
        &mut self,
        facts: &Facts<'_>,
        check: &OpenCheck<'_>,
        lemmas: &[Lemma],
    ) -> bool {
        facts.attend_to(check.block);
        let state = facts.state(check.inst);
        let behind_test = facts.states.with_lemmas(state, &self.conditions, lemmas);
        // A check that is never reached behind the test would make the copy buy nothing.
        let is_proved = behind_test.is_some_and(|q| q.proves(check.condition()));
        if is_proved {
            self.checks.push(Covered {
                inst: check.inst,
                check: check.check,
                condition: check.condition(),
            });
        }
        is_proved
    }

    /// The first of its checks in front of `end` that is sure to fail if control gets there after the
    /// test has, since it tests the very same.
    pub(crate) fn first_doomed(&self, facts: &Facts<'_>, end: Position) -> Option<Covered> {
        let [flag] = self.flags[..] else {
            return None;
        };
        let is_doomed = |check: &Covered| {
            facts.position(check.inst) < end && check.condition.flag(facts.cx) == flag
        };
        self.checks.iter().copied().find(is_doomed)
    }

    /// Where the test is made.
    pub(crate) fn point(&self) -> Point {
        self.point
    }

    /// What the test must find set. Its other conditions are known to hold.
    pub(crate) fn flags(&self) -> &[Term] {
        &self.flags
    }

    pub(crate) fn checks(&self) -> &[Covered] {
        &self.checks
    }
}
