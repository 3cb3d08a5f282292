//! Conditions: what a branch tests, and what a domain is asked.

use crate::{Comparison, Context, Op, Range, Shape, Sign, Term, Width};

/// A comparison of two terms of one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cond {
    /// The relation.
    pub comparison: Comparison,
    /// The left operand.
    pub lhs: Term,
    /// The right operand.
    pub rhs: Term,
}

impl Cond {
    /// `lhs comparison rhs`.
    #[inline]
    pub fn new(comparison: Comparison, lhs: Term, rhs: Term) -> Self {
        Self {
            comparison,
            lhs,
            rhs,
        }
    }

    /// `lhs == rhs`.
    pub fn equal(lhs: Term, rhs: Term) -> Self {
        Self::new(Comparison::Eq, lhs, rhs)
    }

    /// That `term` is not zero. If it is the flag of a comparison, this is that comparison.
    pub fn is_true(cx: &Context<'_>, term: Term) -> Self {
        let term = cx.extended_from(term).unwrap_or(term);
        match cx.shape(term) {
            Shape::Apply(Op::Compare(comparison), &[lhs, rhs]) => Self::new(comparison, lhs, rhs),
            _ => Self::new(Comparison::Ne, term, cx.constant(cx.width(term), 0)).simplified(cx),
        }
    }

    /// That the unsigned sum of `a` and `b` does not wrap.
    #[doc(hidden)]
    pub fn no_carry(cx: &Context<'_>, a: Term, b: Term) -> Self {
        let (a, b) = match cx.as_constant(a) {
            Some(_) => (b, a),
            None => (a, b),
        };
        let room = cx.sub(cx.constant(cx.width(a), u64::MAX), b);
        Self::new(Comparison::ULE, a, room)
    }

    /// A term that is one if this holds, and else zero.
    pub fn flag(self, cx: &Context<'_>) -> Term {
        let op = Op::Compare(self.comparison);
        cx.apply(op, Width::W8, &[self.lhs, self.rhs])
    }

    /// The opposite condition.
    #[must_use]
    #[inline]
    pub fn negated(self) -> Self {
        match self.comparison.opposite() {
            opposite @ (Comparison::Eq | Comparison::Ne) => Self::new(opposite, self.lhs, self.rhs),
            opposite => Self::new(opposite, self.rhs, self.lhs),
        }
    }

    /// This condition if `holds`, else its opposite.
    #[must_use]
    #[inline]
    pub fn with_outcome(self, holds: bool) -> Self {
        if holds { self } else { self.negated() }
    }

    /// The condition with `change` applied to both operands.
    #[must_use]
    #[inline]
    pub fn map(self, mut change: impl FnMut(Term) -> Term) -> Self {
        Self::new(self.comparison, change(self.lhs), change(self.rhs))
    }

    /// Like [`map`](Self::map), for a `change` that can fail.
    pub(crate) fn try_map(self, mut change: impl FnMut(Term) -> Option<Term>) -> Option<Self> {
        let (lhs, rhs) = (change(self.lhs)?, change(self.rhs)?);
        Some(Self { lhs, rhs, ..self })
    }

    /// The outcome, if the structure of the operands alone decides it.
    #[inline]
    pub fn decided(self, cx: &Context<'_>) -> Option<bool> {
        self.decided_within(cx, &cx.node(self.lhs).range, &cx.node(self.rhs).range)
    }

    /// The outcome, if it follows from the operands being in these ranges.
    #[inline]
    pub(crate) fn decided_within(self, cx: &Context<'_>, lhs: &Range, rhs: &Range) -> Option<bool> {
        let comparison = self.comparison;
        if comparison.order().is_none() || self.lhs == self.rhs {
            return self.decided_by_equality(cx, lhs, rhs);
        }
        if Range::always(comparison, lhs, rhs) {
            Some(true)
        } else if Range::always(comparison.opposite(), rhs, lhs) {
            Some(false)
        } else {
            None
        }
    }

    fn decided_by_equality(self, cx: &Context<'_>, lhs: &Range, rhs: &Range) -> Option<bool> {
        let distance = match cx.distance(self.lhs, self.rhs) {
            Some(distance) => distance,
            None if Range::always(Comparison::Ne, lhs, rhs) => 1,
            None if Range::always(Comparison::Eq, lhs, rhs) => 0,
            None => return None,
        };
        Some(self.comparison.holds(lhs.width(), distance, 0))
    }

    /// An equivalent condition that looks through extensions and flags.
    #[must_use]
    #[inline]
    pub fn simplified(mut self, cx: &Context<'_>) -> Self {
        if self.comparison.order().is_some() {
            return self;
        }
        // A chain of negated flags could be as long as the input.
        for _ in 0..8 {
            match self.simpler(cx) {
                Some(simpler) => self = simpler,
                None => break,
            }
        }
        self
    }

    fn simpler(self, cx: &Context<'_>) -> Option<Self> {
        if self.comparison.order().is_some() {
            return None;
        }
        let is_eq = self.comparison == Comparison::Eq;
        let with = |lhs, rhs| Self::new(self.comparison, lhs, rhs);
        match (cx.shape(self.lhs), cx.shape(self.rhs)) {
            (Shape::Const(_), Shape::Const(_)) => None,
            (Shape::Const(_), _) => Some(with(self.rhs, self.lhs)),
            (Shape::Apply(Op::Extend(f), &[a]), Shape::Apply(Op::Extend(g), &[b])) => {
                (f == g && cx.width(a) == cx.width(b)).then(|| with(a, b))
            }
            (Shape::Apply(Op::Extend(sign), &[small]), Shape::Const(value)) => {
                let (min, max) = cx.width(small).limits(sign);
                let fits = (min..=max).contains(&cx.width(self.lhs).read(sign, value));
                fits.then(|| with(small, cx.constant(cx.width(small), value)))
            }
            (Shape::Apply(Op::Compare(comparison), &[a, b]), Shape::Const(value @ (0 | 1))) => {
                Some(Self::new(comparison, a, b).with_outcome(is_eq == (value == 1)))
            }
            (Shape::Apply(Op::Xor, &[a, b]), Shape::Const(value)) => match cx.as_constant(b) {
                Some(mask) => Some(with(a, cx.constant(cx.width(a), mask ^ value))),
                None => (value == 0).then(|| with(a, b)),
            },
            (Shape::Sum(&[(a, 1), (b, minus)] | &[(b, minus), (a, 1)]), Shape::Const(0)) => {
                (minus == cx.width(a).mask()).then(|| with(a, b))
            }
            (Shape::Sum(&[(a, minus)]), Shape::Const(0)) => {
                (minus == cx.width(a).mask()).then(|| with(a, self.rhs))
            }
            _ => None,
        }
    }

    /// The condition as text, with terms written as by [`Context::show`].
    pub fn show(self, cx: &Context<'_>, name: &dyn Fn(Term) -> Option<String>) -> String {
        let symbol = match self.comparison {
            Comparison::Eq => "==",
            Comparison::Ne => "!=",
            Comparison::Lt(Sign::Unsigned) => "<",
            Comparison::Le(Sign::Unsigned) => "<=",
            Comparison::Lt(Sign::Signed) => "<s",
            Comparison::Le(Sign::Signed) => "<=s",
        };
        let (lhs, rhs) = (cx.show(self.lhs, name), cx.show(self.rhs, name));
        format!("{lhs} {symbol} {rhs}")
    }
}
