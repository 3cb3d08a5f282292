//! What a product needs of each of its two lattices.

use crate::{Comparison, Cond, Context, Term, Width};

/// A name that purification gives to a term, so that both theories can speak of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable {
    pub(crate) index: u32,
    pub(crate) width: Width,
}

impl Variable {
    /// Its number. The variables of one operation are numbered from zero.
    pub fn index(self) -> usize {
        self.index as usize
    }

    /// The width of its values.
    pub fn width(self) -> Width {
        self.width
    }
}

/// The term that a result may use for a variable, if there is one.
pub type Spelling<'s> = &'s dyn Fn(Variable) -> Option<Term>;

/// Gulwani and Tiwari's logical lattice: conjunctions of the facts of one theory, ordered by
/// implication. The default value is the empty conjunction.
///
/// A theory must not argue from the number of values that a width has. In the paper's words, it
/// is stably infinite.
pub trait Theory: Clone + Default {
    /// Whether the outermost operation of `term` belongs to this theory.
    fn interprets(cx: &Context<'_>, term: Term) -> bool;

    /// Whether facts with this comparison belong to this theory. Equality always does.
    fn relates(comparison: Comparison) -> bool {
        comparison == Comparison::Eq
    }

    /// Adds that `var` is the outermost operation of `term`, applied to `children`.
    fn define(&mut self, cx: &Context<'_>, var: Variable, term: Term, children: &[Variable]);

    /// Adds `a comparison b`, for a comparison that it [`relates`](Self::relates).
    fn assume(&mut self, cx: &Context<'_>, comparison: Comparison, a: Variable, b: Variable);

    /// Whether `a comparison b` follows.
    fn entails(&self, cx: &Context<'_>, comparison: Comparison, a: Variable, b: Variable) -> bool;

    /// Whether it is sure to have no solution.
    fn is_contradictory(&self, _cx: &Context<'_>) -> bool {
        false
    }

    /// Pairs of equal variables, from which all others follow: the paper's `VE`.
    fn equalities(&self, cx: &Context<'_>) -> Vec<(Variable, Variable)>;

    /// What both imply.
    fn join(&self, cx: &Context<'_>, other: &Self) -> Self;

    /// Like `join`, but such that repeating it ends.
    fn widen(&self, cx: &Context<'_>, next: &Self) -> Self {
        self.join(cx, next)
    }

    /// Terms over `known` variables that equal other variables: the paper's `Alternate`.
    fn definitions(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<(Variable, Term)>;

    /// What it says of the `known` variables alone: the paper's `Q`.
    fn project(&self, cx: &Context<'_>, known: Spelling<'_>) -> Vec<Cond>;
}

/// The theory that knows nothing. A product with it is the other theory alone.
impl Theory for () {
    fn interprets(_: &Context<'_>, _: Term) -> bool {
        false
    }

    fn define(&mut self, _: &Context<'_>, _: Variable, _: Term, _: &[Variable]) {}

    fn assume(&mut self, _: &Context<'_>, _: Comparison, _: Variable, _: Variable) {}

    fn entails(&self, _: &Context<'_>, _: Comparison, _: Variable, _: Variable) -> bool {
        false
    }

    fn equalities(&self, _: &Context<'_>) -> Vec<(Variable, Variable)> {
        Vec::new()
    }

    fn join(&self, _: &Context<'_>, _: &Self) -> Self {}

    fn definitions(&self, _: &Context<'_>, _: Spelling<'_>) -> Vec<(Variable, Term)> {
        Vec::new()
    }

    fn project(&self, _: &Context<'_>, _: Spelling<'_>) -> Vec<Cond> {
        Vec::new()
    }
}
