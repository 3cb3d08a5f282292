//! The subterm domain (Gange, Navas, Schachte, Søndergaard and Stuckey, "An Abstract Domain of
//! Uninterpreted Functions").
//!
//! Values name terms, and the base domain describes every subterm. That makes a non-relational
//! base relational: a fact about `u + v` tightens `u`, and through `u` each other term that holds it.
//!
//! ```text
//! t = if c { u + v } else { u + w }     the join gives t = u + G, with G = phi(v, w)
//! if t < 3 { ... }                      so here u < 3
//! ```

mod cache;
mod counter;
mod define;
mod generalize;
mod meet;
mod tighten;

pub(crate) use cache::RangeCache;
pub use cache::RangeStamp;
pub use counter::TripLimit;

use crate::collections::Map;
use crate::domain::layers;
use crate::layer::join_layer;
use crate::term::Mark;
use crate::{
    Comparison, Cond, Context, Domain, Effort, Fact, Memory, Merge, Op, Query, Range, Shape, Sign,
    Term,
};

/// A range is stored at every this many levels of a term, so that a query need not go deeper.
const CHECKPOINT_HEIGHT: u16 = 8;

/// The subterm domain over `D`.
#[derive(Clone, Copy, Debug)]
pub struct Subterm<'a, D> {
    base: D,
    /// Variables that are known to be terms over other variables.
    definitions: Map<'a, Term, Term>,
}

impl<'a, D: Domain<'a>> Subterm<'a, D> {
    /// The base domain's state.
    pub fn base(&self) -> &D {
        &self.base
    }

    /// This state after the assignment of `term` to the variable `var`, about which it knows
    /// nothing yet. `term` must not depend on `var`.
    #[must_use]
    #[doc(hidden)]
    pub fn defining(mut self, cx: &Context<'a>, var: Term, term: Term) -> Self {
        cx.node(var).mark(Mark::Definition);
        self.definitions = self.definitions.insert(cx.arena(), var, term);
        self
    }

    #[inline(always)]
    fn with_base(self, base: D) -> Self {
        Self { base, ..self }
    }

    #[inline]
    fn defined(&self, cx: &Context<'a>, var: Term) -> Option<Term> {
        if !cx.node(var).is_marked(Mark::Definition) {
            return None;
        }
        self.definitions.get(var).copied()
    }

    /// The base state with the range that `term` now has.
    #[inline(never)]
    fn checkpoint(&self, q: Query<'_, 'a>, term: Term) -> Option<D> {
        self.base.restrict(q, term, &self.range(q, term)?)
    }

    /// This state with the range of `term` cut off at zero, if only a relation shows that it is not
    /// negative. That is so of `high - low`, and the bounds of a quotient depend on it.
    #[inline(never)]
    fn with_sign_of(self, q: Query<'_, 'a>, term: Term) -> Option<Self> {
        self.restrict(q, term, &q.proved_natural(term)?)
    }

    /// Takes `a == b` as the definition of a variable that has none.
    fn adopting(self, q: Query<'_, 'a>, a: Term, b: Term) -> Self {
        let cx = q.cx;
        let is_free =
            |var| matches!(cx.shape(var), Shape::Var(_)) && self.defined(cx, var).is_none();
        let can_define = |&(var, term): &(Term, Term)| {
            is_free(var)
                && cx.node(term).height > 0
                && !counter::is_counter(cx, var)
                && !cx.may_contain(q.expand(term), var)
        };
        [(a, b), (b, a)]
            .into_iter()
            .find(can_define)
            .map_or(self, |(var, term)| self.defining(cx, var, term))
    }

    /// The quasi-meet with `equation`. The definitions so far stay, or a join with a path that has
    /// not assumed it would lose them.
    fn meeting(mut self, q: Query<'_, 'a>, equation: Cond) -> Option<Self> {
        let cx = q.cx;
        if !cx.limits().meets_equalities || cx.as_constant(equation.rhs).is_some() {
            return Some(self);
        }
        let found = meet::quasi_meet(cx, self.definitions, &[(equation.lhs, equation.rhs)]);
        for (var, term) in found.unwrap_or_default() {
            self = self.tighten_condition(q, Cond::equal(var, term))?;
            self = self.defining(cx, var, term);
        }
        Some(self)
    }
}

impl<'a, D: Domain<'a>> Domain<'a> for Subterm<'a, D> {
    fn top() -> Self {
        Self {
            base: D::top(),
            definitions: Map::default(),
        }
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        if q.cx.effort() == Effort::Cheap && q.cx.is_below_bound(cond) {
            return Some(self.with_base(self.base.assume(q, cond)?));
        }
        let mut state = self.tighten_condition(q, cond)?;
        state.base = state.base.assume(q, cond)?;
        if cond.comparison == Comparison::Eq {
            return state.adopting(q, cond.lhs, cond.rhs).meeting(q, cond);
        }
        if let Some(limit) = TripLimit::of(q, cond).filter(|limit| q.proves(limit.proviso)) {
            let mut short = Cond::new(Comparison::Ne, limit.counter, limit.limit);
            if q.proves(Cond::new(Comparison::ULE, limit.counter, limit.limit)) {
                short.comparison = Comparison::ULT;
            }
            state = state.tighten_condition(q, short)?;
            state.base = state.base.assume(q, short)?;
        }
        Some(state)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let cx = merge.cx;
        let carriers = merge.carriers(sides);
        let mut definitions = carriers[0].definitions;
        for side in &carriers[1..] {
            definitions = definitions.join(cx, side.definitions, |_, a, b| (a == b).then_some(a));
        }
        let found = define::definitions(merge);
        let base = join_layer(sides, previous, merge, |side| side.base);
        let mut state = Self { base, definitions };
        for &(var, term) in &found {
            state = state.defining(cx, var, term);
        }
        state
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.definitions
            .changes(cx.arena(), since.definitions, |var, &term, theirs| {
                if theirs != Some(&term) {
                    visit(Fact::Holds(Cond::equal(var, term)));
                }
            });
        self.base.facts(cx, &since.base, visit);
    }

    #[inline(always)]
    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        self.range_from_below(q, term)
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let by_definitions = || {
            let expanded = cond.map(|term| q.cx.expand(term, &|var| self.defined(q.cx, var)));
            expanded != cond && expanded.decided(q.cx) == Some(true)
        };
        let may_cancel = !self.definitions.is_empty() && q.cx.as_constant(cond.rhs).is_none();
        self.base.proves(q, cond)
            || cond.comparison.order().is_none() && may_cancel && by_definitions()
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        let old = self.full_range(q, term);
        self.tighten(q, term, &old, &old.meet(range)?, &mut {
            q.cx.limits().subterm_visits
        })
    }

    #[inline(always)]
    fn define(mut self, q: Query<'_, 'a>, term: Term) -> Self {
        if let Some(dividend) = signed_dividend(q.cx, term) {
            self = self.with_sign_of(q, dividend).unwrap_or(self);
        }
        if is_checkpoint(q.cx, term) {
            self.base = { self }.checkpoint(q, term).unwrap_or(self.base);
        }
        self
    }

    #[inline(always)]
    fn heeds(&self, cx: &Context<'a>, term: Term) -> bool {
        signed_dividend(cx, term).is_some() || is_checkpoint(cx, term)
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, term)
    }

    fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.defined(q.cx, var)
            .or_else(|| self.base.definition(q, var))
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        generalize::generalize(merge, args)
            .unwrap_or_else(|| D::name(&layers(sides, |side| side.base), merge, args))
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let mut state = next.with_base(self.base.widen(next.base, merge));
        if merge.may_guess() {
            for &cond in merge.hints.conditions {
                state = counter::limit_to_guess(merge, &state, cond)
                    .and_then(|guess| crate::assume(merge.cx, state, guess))
                    .unwrap_or(state);
            }
        }
        state
    }

    fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
        let mut equations = Vec::new();
        for side in [self.definitions, other.definitions] {
            side.changes(cx.arena(), Map::default(), |var, &term, _| {
                equations.push((var, term))
            });
        }
        let mut state = self.with_base(self.base.reconcile(cx, &other.base));
        if let Some(found) = meet::quasi_meet(cx, Map::default(), &equations) {
            state.definitions = Map::default();
            for (var, term) in found {
                state = state.defining(cx, var, term);
            }
        }
        state
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let mut all = true;
        other
            .definitions
            .changes(q.cx.arena(), self.definitions, |var, &term, ours| {
                all = all && (ours == Some(&term) || q.proves(Cond::equal(var, term)));
            });
        all && self.base.implies(q, &other.base)
    }
}

impl<'a, D: Domain<'a>> Memory<'a> for Subterm<'a, D> {}

/// What `term` divides or shifts as a signed number, if its sign is worth a proof.
#[inline(always)]
fn signed_dividend(cx: &Context<'_>, term: Term) -> Option<Term> {
    match cx.shape(term) {
        Shape::Apply(
            Op::Div(Sign::Signed) | Op::Rem(Sign::Signed) | Op::Shr(Sign::Signed),
            &[dividend, _],
        ) if cx.effort() == Effort::Thorough => Some(dividend),
        _ => None,
    }
}

#[inline(always)]
fn is_checkpoint(cx: &Context<'_>, term: Term) -> bool {
    let node = cx.node(term);
    node.height.is_multiple_of(CHECKPOINT_HEIGHT) && node.is_computed
}
