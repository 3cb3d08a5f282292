//! What one analysis shares: its arena, its terms, its limits and its budget.

use crate::Effort;
use crate::term::Table;
use bumpalo::Bump;
use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// Bounds on the work of single operations. Lower limits mean fewer facts, never wrong ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Inequalities that one relational proof may try.
    pub proof_steps: u32,
    /// Relations kept for each term.
    pub relations_per_term: usize,
    /// Half the relations tried at one merge.
    pub merge_candidates: usize,
    /// Terms that one range query or one tightening may visit.
    pub subterm_visits: u32,
    /// Times that the terms under a condition are tightened.
    pub tightening_rounds: u32,
    /// Equations kept by congruence closure.
    pub equations: usize,
    /// Memory cells kept of what calls can reach, and as many of private regions.
    pub cells: usize,
    /// Facts in the pack of one question to the polyhedra.
    pub pack_entries: usize,
    /// Steps of an analysis, after which the polyhedra look for no further invariants.
    pub guessing_steps: u64,
}

impl Limits {
    /// Limits fit for a just-in-time compiler.
    pub const FAST: Self = Self {
        proof_steps: 48,
        relations_per_term: 8,
        merge_candidates: 48,
        subterm_visits: 24,
        tightening_rounds: 2,
        equations: 16,
        cells: 32,
        pack_entries: 16,
        guessing_steps: 50_000,
    };

    /// Limits for ahead-of-time builds.
    pub const PRECISE: Self = Self {
        proof_steps: 200,
        relations_per_term: 16,
        merge_candidates: 128,
        subterm_visits: 64,
        tightening_rounds: 4,
        equations: 48,
        cells: 96,
        pack_entries: 64,
        guessing_steps: 1_000_000,
    };

    /// What is left once the budget is spent.
    const SPENT: Self = Self {
        proof_steps: 4,
        relations_per_term: 4,
        merge_candidates: 0,
        subterm_visits: 8,
        tightening_rounds: 1,
        equations: 4,
        cells: 4,
        pack_entries: 0,
        guessing_steps: 0,
    };
}

/// The memory and the terms of one analysis. Every state borrows from it.
///
/// The budget counts steps, never time, so that results are the same on every run.
pub struct Context<'a> {
    arena: &'a Bump,
    pub(crate) table: RefCell<Table<'a>>,
    limits: Limits,
    effort: Cell<Effort>,
    steps: Cell<u64>,
    budget: u64,
    is_focused: Cell<bool>,
    seed: u64,
}

/// No table is ever iterated, so the seed cannot reach a result.
static SEED: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));

impl<'a> Context<'a> {
    /// A context with the fast limits and no budget.
    pub fn new(arena: &'a Bump) -> Self {
        Self::with_limits(arena, Limits::FAST, u64::MAX)
    }

    /// A context that falls back to small limits after `budget` steps.
    pub fn with_limits(arena: &'a Bump, limits: Limits, budget: u64) -> Self {
        let table = RefCell::new(Table::new(arena));
        Self {
            arena,
            table,
            limits,
            effort: Cell::default(),
            steps: Cell::new(0),
            budget,
            is_focused: Cell::new(true),
            seed: *SEED,
        }
    }

    /// The arena that states live in.
    pub fn arena(&self) -> &'a Bump {
        self.arena
    }

    /// The limits now in force.
    pub fn limits(&self) -> &Limits {
        if self.is_over_budget() {
            &Limits::SPENT
        } else {
            &self.limits
        }
    }

    /// How hard proofs are searched for now.
    #[inline]
    pub fn effort(&self) -> Effort {
        self.effort.get()
    }

    /// Sets that. Less effort means fewer facts, never wrong ones.
    #[doc(hidden)]
    pub fn set_effort(&self, effort: Effort) {
        self.effort.set(effort);
    }

    /// Counts work.
    pub fn spend(&self, steps: usize) {
        self.steps.set(self.steps.get() + steps as u64);
    }

    /// The work counted so far.
    pub fn steps(&self) -> u64 {
        self.steps.get()
    }

    /// Forgets the work counted so far.
    #[doc(hidden)]
    pub fn renew_budget(&self) {
        self.steps.set(0);
    }

    /// Whether the budget is spent.
    pub fn is_over_budget(&self) -> bool {
        self.steps.get() > self.budget
    }

    /// Says whether the questions that follow are worth the costly domains. At first they are.
    #[inline]
    #[doc(hidden)]
    pub fn focus(&self, is_focused: bool) {
        self.is_focused.set(is_focused);
    }

    /// Whether a costly domain should try to answer a question.
    pub(crate) fn is_focused(&self) -> bool {
        self.is_focused.get() && !self.is_over_budget()
    }

    /// Mixes a number from the input with a secret, so that the input cannot aim at collisions.
    pub(crate) fn scramble(&self, value: u64) -> u64 {
        let product = u128::from(value ^ self.seed) * u128::from(self.seed.rotate_left(29) | 1);
        product as u64 ^ (product >> 64) as u64
    }
}
