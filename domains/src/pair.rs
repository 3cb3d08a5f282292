//! Two domains side by side.

use crate::domain::layers;
use crate::layer::join_layer;
use crate::subterm::RangeStamp;
use crate::{Cond, Context, Domain, Fact, Memory, Merge, Query, Range, Term};

/// Two domains that both hear every condition. Each can consult the other through its [`Query`].
#[derive(Clone, Copy, Debug)]
pub struct Pair<A, B>(pub A, pub B);

impl<'a, A: Domain<'a>, B: Domain<'a>> Domain<'a> for Pair<A, B> {
    fn top() -> Self {
        Self(A::top(), B::top())
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        Some(Self(self.0.assume(q, cond)?, self.1.assume(q, cond)?))
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let first = join_layer(sides, previous, merge, |side| side.0);
        Self(first, join_layer(sides, previous, merge, |side| side.1))
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.0.facts(cx, &since.0, visit);
        self.1.facts(cx, &since.1, visit);
    }

    #[inline]
    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        Range::tightest(self.0.range(q, term), self.1.range(q, term))
    }

    #[inline]
    fn range_stamp(&self) -> Option<RangeStamp> {
        match self.1.range_stamp()? {
            RangeStamp::NOTHING => self.0.range_stamp(),
            _ => None,
        }
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        self.0.proves(q, cond) || self.1.proves(q, cond)
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        let first = self.0.restrict(q, term, range)?;
        Some(Self(first, self.1.restrict(q, term, range)?))
    }

    fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
        Self(self.0.define(q, term), self.1.define(q, term))
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.1.canonical(q, self.0.canonical(q, term))
    }

    fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.0
            .definition(q, var)
            .or_else(|| self.1.definition(q, var))
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        A::name(&layers(sides, |side| side.0), merge, args)
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        Self(self.0.widen(next.0, merge), self.1.widen(next.1, merge))
    }

    fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
        let first = self.0.reconcile(cx, &other.0);
        Self(first, self.1.reconcile(cx, &other.1))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        self.0.implies(q, &other.0) && self.1.implies(q, &other.1)
    }
}

impl<'a, A: Domain<'a>, B: Domain<'a>> Memory<'a> for Pair<A, B> {}
