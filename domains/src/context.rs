//! What one analysis shares: its arena, its terms, its limits and its budget.

use crate::subterm::RangeCache;
use crate::term::Table;
use crate::{Effort, Limits};
use bumpalo::Bump;
use std::cell::Cell;

/// The memory and the terms of one analysis. Every state borrows from it.
///
/// The budget counts steps, never time, so that results are the same on every run.
pub struct Context<'a> {
    arena: &'a Bump,
    pub(crate) table: Table<'a>,
    pub(crate) ranges: RangeCache,
    limits: Limits,
    effort: Cell<Effort>,
    steps: Cell<u64>,
    budget: u64,
    is_focused: Cell<bool>,
}

impl<'a> Context<'a> {
    /// A context with the fast limits and no budget.
    pub fn new(arena: &'a Bump) -> Self {
        Self::with_limits(arena, Limits::FAST, u64::MAX)
    }

    /// A context that falls back to small limits after `budget` steps.
    pub fn with_limits(arena: &'a Bump, limits: Limits, budget: u64) -> Self {
        Self {
            arena,
            table: Table::new(arena),
            ranges: RangeCache::default(),
            limits,
            effort: Cell::default(),
            steps: Cell::new(0),
            budget,
            is_focused: Cell::new(true),
        }
    }

    /// The arena that states live in.
    #[inline]
    pub fn arena(&self) -> &'a Bump {
        self.arena
    }

    /// The limits now in force.
    #[inline]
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
    #[inline]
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
    #[inline]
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
}
