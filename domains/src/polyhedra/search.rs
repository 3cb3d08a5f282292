//! Refutes linear constraints with alternatives, by splitting into cases.
//!
//! The simplex method finds a point that ignores alternatives and grids. If the point breaks one,
//! the search splits on it, and otherwise it is a counterexample. A contradiction names the splits
//! that it rests on, so the other cases of a split that played no part are skipped.

use super::constraint::{Constraint, Dim, is_negative};
use super::effort::{MOST_FINE_SPLITS, STEPS_OF_A_SPLIT};
use super::simplex::{Reasons, Simplex};
use crate::Context;
use dashu_int::IBig;

/// A stride this large is the turn of a value that may wrap.
const LEAST_TURN: u32 = 256;

/// A sum that can wrap at most this often is split first, and a longer one after the alternatives.
const FEW_TURNS: u32 = 16;

/// Something that is true of the dimensions.
#[derive(Clone, Debug)]
pub(super) enum Clause {
    Holds(Constraint),
    /// All clauses of at least one case hold.
    Either(Vec<Vec<Clause>>),
}

impl Clause {
    fn holds_at(&self, point: &[i128]) -> bool {
        match self {
            Self::Holds(constraint) => constraint.holds_at(|dim| point[dim.0 as usize]),
            Self::Either(cases) => some_case_holds(cases, point),
        }
    }

    /// Adds the dimensions that it mentions to `dims`.
    pub fn collect_dims(&self, dims: &mut Vec<Dim>) {
        match self {
            Self::Holds(constraint) => dims.extend(constraint.dims()),
            Self::Either(cases) => cases
                .iter()
                .flatten()
                .for_each(|own| own.collect_dims(dims)),
        }
    }
}

fn some_case_holds(cases: &[Vec<Clause>], point: &[i128]) -> bool {
    (cases.iter()).any(|case| case.iter().all(|clause| clause.holds_at(point)))
}

/// One case of a search.
#[derive(Clone)]
pub(super) struct Case<'c> {
    simplex: Simplex,
    /// The alternatives that are not split yet, with the splits that brought them in.
    open: Vec<(&'c [Vec<Clause>], Reasons)>,
    splits: u32,
    fine_splits: u32,
}

impl<'c> Case<'c> {
    /// `simplex` must have every dimension of the clauses to come.
    pub fn new(simplex: Simplex) -> Self {
        Self {
            simplex,
            open: Vec::new(),
            splits: 0,
            fine_splits: 0,
        }
    }

    pub fn assume(&mut self, clauses: &'c [Clause]) {
        for clause in clauses {
            match clause {
                Clause::Holds(constraint) => self.simplex.add(constraint),
                Clause::Either(cases) => self.open.push((cases, self.simplex.reasons)),
            }
        }
    }

    /// Assumes `contrary`, and its sums with those of `facts` that round to something tighter.
    /// Splitting on single dimensions never finds that `a <= c <= b + 3` makes `a <= b`, for two
    /// multiples of four.
    pub fn suppose(&mut self, contrary: &'c Clause, facts: &[Clause]) {
        self.assume(std::slice::from_ref(contrary));
        // The question's own cases come first: most facts have nothing to do with them.
        let Clause::Holds(contrary) = contrary else {
            return self.open.rotate_right(1);
        };
        for fact in facts {
            let Clause::Holds(fact) = fact else { continue };
            for (dim, own) in &contrary.parts {
                let cancels = |theirs| fact.is_equality || is_negative(theirs) != is_negative(own);
                if fact.coefficient(*dim).is_some_and(cancels) {
                    let sum = contrary.cancel(fact, *dim);
                    if self.simplex.rounds(&sum) {
                        self.simplex.add(&sum);
                    }
                }
            }
        }
    }

    /// Whether it is sure to have no solution.
    pub fn cannot_hold(self, cx: &Context<'_>) -> bool {
        let allowed = u64::from(cx.limits().proof_steps) * STEPS_OF_A_SPLIT;
        self.refute(cx, cx.steps() + allowed).is_some()
    }

    /// Gives up once the context has counted `last_step` steps.
    fn refute(mut self, cx: &Context<'_>, last_step: u64) -> Option<Reasons> {
        if let Some(reasons) = self.simplex.conflict(cx) {
            return Some(reasons);
        }
        if cx.steps() >= last_step {
            return None;
        }
        let is_turn = |stride: &IBig| *stride >= IBig::from(LEAST_TURN);
        let has_few_turns = |stride: &IBig, span: Option<IBig>| {
            is_turn(stride) && span.is_some_and(|span| span <= stride * IBig::from(FEW_TURNS))
        };
        let mut off_grid = self.simplex.off_grid(has_few_turns);
        if off_grid.is_none() {
            let point = self.simplex.point();
            let is_broken = |open: &(_, _)| !some_case_holds(open.0, &point);
            if let Some(at) = self.open.iter().position(is_broken) {
                let (cases, reasons) = self.open.remove(at);
                let enter = |case: &mut Self, at: usize| case.assume(&cases[at]);
                return self.split(cx, last_step, cases.len(), reasons, enter);
            }
            self.fine_splits += 1;
            if self.fine_splits > MOST_FINE_SPLITS {
                return None;
            }
            off_grid = self.simplex.off_grid(|stride, _| is_turn(stride));
        }
        let (slot, below) = off_grid.or_else(|| self.simplex.off_grid(|_, _| true))?;
        self.split(cx, last_step, 2, 0, |case, at| match at {
            0 => case.simplex.at_most(slot, below.clone()),
            _ => case.simplex.at_least(slot, &below + IBig::ONE),
        })
    }

    /// Refutes each of `count` cases, of which one must hold given `reasons`.
    fn split(
        mut self,
        cx: &Context<'_>,
        last_step: u64,
        count: usize,
        mut reasons: Reasons,
        enter: impl Fn(&mut Self, usize),
    ) -> Option<Reasons> {
        let own = Reasons::checked_shl(1, self.splits)?;
        self.splits += 1;
        self.simplex.reasons = own;
        for at in 0..count {
            let mut case = self.clone();
            enter(&mut case, at);
            let found = case.refute(cx, last_step)?;
            if found & own == 0 {
                return Some(found);
            }
            reasons |= found & !own;
        }
        Some(reasons)
    }
}
