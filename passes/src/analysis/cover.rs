//! The proof that some checks pass whenever a test has.
//!
//! The state at a check is true of every execution that gets there. Behind the test, so are the
//! test's conditions: their terms can change only on a way that passes the test again. So the state
//! is told those and the [lemmas](super::induction) that they meet the provisos of, and is asked
//! once more. Whatever proposed the test has no part in this, and may be wrong.
//!
//! A guard must do more than pass: its pointer must follow from one that is guarded at the test. So
//! it is covered if its index lies in one of the test's [spans](Span).

use super::checks::OpenCheck;
use super::facts::Facts;
use super::grounds::{Grounds, Stand};
use super::guards::{Index, Span};
use super::precondition::Preconditions;
use super::states::Lemma;
use super::values::Point;
use clif_opt_domains::{Comparison, Cond, Position, Term};
use clif_opt_ir_adapter::body::{Body, Check, Inst};
use smallvec::SmallVec;

/// A check as it was when it was proved. Later edits can change which side of a branch looks like
/// the failure.
#[derive(Clone, Copy)]
pub(crate) struct Covered {
    pub(crate) inst: Inst,
    pub(crate) check: Option<Check>,
    condition: Cond,
}

/// How the pointer of a guard follows from the anchor of a span.
pub(crate) struct Derivation {
    pub(crate) guard: Point,
    /// The place of the span among those of the test.
    pub(crate) span: usize,
    pub(crate) base: Term,
    pub(crate) index: Index,
    /// The constant that is added.
    pub(crate) offset: u64,
}

/// A test, and the checks that cannot fail once it has passed.
pub(crate) struct Cover {
    point: Point,
    conditions: SmallVec<[Cond; 4]>,
    flags: SmallVec<[Term; 4]>,
    checks: SmallVec<[Covered; 4]>,
    spans: Vec<Span>,
    derivations: Vec<Derivation>,
}

impl Cover {
    /// A test of `conditions` and `spans` at `point`, with no check yet. There is none if it is sure
    /// to fail.
    pub(super) fn new(
        body: &Body<'_>,
        facts: &Facts<'_>,
        point: Point,
        mut conditions: SmallVec<[Cond; 4]>,
        spans: Vec<Span>,
    ) -> Option<Self> {
        Span::add_conditions(&spans, body, facts, &mut conditions);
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
            spans,
            derivations: Vec::new(),
        })
    }

    /// Adds `check`, if it is proved with the help of what it `needs`. Returns whether it was.
    pub(crate) fn prove(
        &mut self,
        facts: &Facts<'_>,
        check: &OpenCheck<'_>,
        needs: &Preconditions,
    ) -> bool {
        facts.attend_to(check.block);
        let is_proved = if check.bounds().is_some() {
            self.derive(facts, check, needs).is_some()
        } else {
            let state = facts.state(check.inst);
            let behind_test = (facts.states).with_lemmas(state, &self.conditions, &needs.lemmas);
            // A check that is never reached behind the test would make the copy buy nothing.
            behind_test.is_some_and(|q| q.proves(check.condition()))
        };
        if is_proved {
            self.checks.push(Covered {
                inst: check.inst,
                check: check.check,
                condition: check.condition(),
            });
        }
        is_proved
    }

    /// What [`prove`](Self::prove) has relied on for `check`. A guard's span counts on the limit of
    /// its loop's iterations.
    #[cold]
    pub(crate) fn grounds(&self, check: &OpenCheck<'_>, needs: &Preconditions) -> Grounds {
        let stride = needs.index.and_then(|index| index.span.stride);
        let trips = stride.map(|stride| stride.exit.limit).map(|trips| Lemma {
            proviso: trips.proviso,
            conclusion: Cond::new(Comparison::ULE, trips.counter, trips.limit),
        });
        Grounds {
            check: check.inst,
            stand: Stand::Test,
            at: self.point.seen,
            conditions: self.conditions.to_vec(),
            lemmas: needs.lemmas.iter().rev().copied().chain(trips).collect(),
        }
    }

    fn derive(
        &mut self,
        facts: &Facts<'_>,
        guard: &OpenCheck<'_>,
        needs: &Preconditions,
    ) -> Option<()> {
        let (bounds, index) = (guard.bounds()?, needs.index?);
        let (span, distance) = self.spans.iter().enumerate().find_map(|(place, span)| {
            let distance = span.distance_to(&index.span)?;
            (bounds.has_limit_from(facts, guard.inst, span.limit)).then_some((place, distance))
        })?;
        self.derivations.push(Derivation {
            guard: guard.point(),
            span,
            base: bounds.base,
            index,
            offset: bounds.offset.wrapping_add(distance),
        });
        Some(())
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

    /// Whether both have the same conditions, and no span.
    pub(crate) fn tests_the_same_as(&self, other: &Self) -> bool {
        let has_all = self
            .conditions
            .iter()
            .all(|cond| other.conditions.contains(cond));
        has_all
            && self.conditions.len() == other.conditions.len()
            && self.spans.is_empty()
            && other.spans.is_empty()
    }

    /// Where the test is made.
    pub(crate) fn point(&self) -> Point {
        self.point
    }

    /// What the test must find set. Its other conditions are known to hold.
    pub(crate) fn flags(&self) -> &[Term] {
        &self.flags
    }

    pub(crate) fn spans(&self) -> &[Span] {
        &self.spans
    }

    pub(crate) fn derivations(&self) -> &[Derivation] {
        &self.derivations
    }

    pub(crate) fn checks(&self) -> &[Covered] {
        &self.checks
    }
}
