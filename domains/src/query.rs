//! Questions to a state whose type is not known.

use crate::overflow::Exact;
use crate::{
    Comparison, Cond, Context, Domain, Effort, Fact, Limits, Op, Position, Range, Shape, Sign, Sum,
    Term, Var,
};

/// The part of [`Domain`] that only answers.
trait Oracle<'a> {
    fn range_of(&self, cx: &Context<'a>, term: Term) -> Option<Range>;
    fn entails(&self, cx: &Context<'a>, cond: Cond) -> bool;
    fn canonical_of(&self, cx: &Context<'a>, term: Term) -> Term;
    fn definition_of(&self, cx: &Context<'a>, var: Term) -> Option<Term>;
}

impl<'a, D: Domain<'a>> Oracle<'a> for D {
    fn range_of(&self, cx: &Context<'a>, term: Term) -> Option<Range> {
        self.range(Query::new(cx, self), term)
    }

    fn entails(&self, cx: &Context<'a>, cond: Cond) -> bool {
        self.proves(Query::new(cx, self), cond)
    }

    fn canonical_of(&self, cx: &Context<'a>, term: Term) -> Term {
        self.canonical(Query::new(cx, self), term)
    }

    fn definition_of(&self, cx: &Context<'a>, var: Term) -> Option<Term> {
        self.definition(Query::new(cx, self), var)
    }
}

/// A state to ask. Passes use it, and so do the layers of a stack to consult each other.
#[derive(Clone, Copy)]
pub struct Query<'q, 'a> {
    /// The context of the state.
    pub cx: &'q Context<'a>,
    whole: &'q dyn Oracle<'a>,
}

/// How deep a condition made of `and` and `or` is taken apart.
#[inline]
pub(crate) fn connective_depth(cx: &Context<'_>) -> u32 {
    match cx.effort() {
        Effort::Cheap => Limits::SPENT.connective_depth,
        Effort::Thorough => cx.limits().connective_depth,
    }
}

impl<'q, 'a> Query<'q, 'a> {
    /// Asks `state`.
    pub fn new(cx: &'q Context<'a>, state: &'q impl Domain<'a>) -> Self {
        Self { cx, whole: state }
    }

    /// The values that `term` can have.
    #[inline]
    pub fn range(self, term: Term) -> Range {
        self.learned_range(term).unwrap_or(self.cx.node(term).range)
    }

    /// The same, if the state knows more than the term's structure says.
    #[inline]
    pub(crate) fn learned_range(self, term: Term) -> Option<Range> {
        match self.cx.shape(term) {
            Shape::Const(_) => None,
            _ => self.whole.range_of(self.cx, term),
        }
    }

    /// Whether `cond` is sure to hold.
    #[inline]
    pub fn proves(self, cond: Cond) -> bool {
        self.proves_within(cond.simplified(self.cx), connective_depth(self.cx))
    }

    /// The outcome of `cond`, if it is known.
    pub fn decide(self, cond: Cond) -> Option<bool> {
        let cond = cond.simplified(self.cx);
        self.decide_by_ranges(cond).or_else(|| {
            let holds = |&outcome: &bool| {
                self.argues(cond.with_outcome(outcome), connective_depth(self.cx))
            };
            [true, false].into_iter().find(holds)
        })
    }

    /// Whether `cond` is sure to fail, unless it is an `and` or an `or`. To assume one of those finds
    /// that out anyway.
    #[doc(hidden)]
    pub fn refutes_comparison(self, cond: Cond) -> bool {
        Connective::of(self.cx, cond).is_none() && self.proves(cond.negated())
    }

    /// The outcome of `cond`, if the ranges of its operands settle it.
    pub fn decide_by_ranges(self, cond: Cond) -> Option<bool> {
        let (lhs, rhs) = (self.learned_range(cond.lhs), self.learned_range(cond.rhs));
        let lhs = lhs.as_ref().unwrap_or(&self.cx.node(cond.lhs).range);
        let rhs = rhs.as_ref().unwrap_or(&self.cx.node(cond.rhs).range);
        cond.decided_within(self.cx, lhs, rhs)
    }

    fn proves_within(self, cond: Cond, depth: u32) -> bool {
        self.decide_by_ranges(cond)
            .unwrap_or_else(|| self.argues(cond, depth))
    }

    fn argues(self, cond: Cond, depth: u32) -> bool {
        let holds = |part| self.proves_within(part, depth - 1);
        let by_parts = || match Connective::of(self.cx, cond).filter(|_| depth > 0) {
            Some(Connective::Both([first, second])) => holds(first) && holds(second),
            Some(Connective::Either([first, second])) => holds(first) || holds(second),
            None => false,
        };
        self.whole.entails(self.cx, cond)
            || by_parts()
            || self.cx.effort() == Effort::Thorough && self.passes_overflow_test(cond)
    }

    #[inline(never)]
    fn passes_overflow_test(self, cond: Cond) -> bool {
        let mut reasons = Exact::implying(self, cond).into_iter();
        reasons.any(|exact| {
            let cond = exact.cond(self.cx);
            (self.decide_by_ranges(cond)).unwrap_or_else(|| self.whole.entails(self.cx, cond))
        })
    }

    /// The range of `term` without its negative numbers, if it has some and a proof rules them out.
    pub(crate) fn proved_natural(self, term: Term) -> Option<Range> {
        let range = self.range(term);
        let is_natural = Cond::new(Comparison::SLE, self.cx.constant(range.width(), 0), term);
        if range.is_non_negative() || !self.proves(is_natural) {
            return None;
        }
        range.within(Sign::Signed, 0, i128::MAX)
    }

    /// See [`Domain::canonical`].
    #[inline]
    pub fn canonical(self, term: Term) -> Term {
        self.whole.canonical_of(self.cx, term)
    }

    /// See [`Domain::definition`].
    #[inline]
    pub fn definition(self, var: Term) -> Option<Term> {
        self.whole.definition_of(self.cx, var)
    }

    /// `term` with each defined variable replaced by its definition, and so on.
    pub fn expand(self, term: Term) -> Term {
        self.cx.expand(term, &|var| self.definition(var))
    }

    /// `term` with just the latest of its defined addends replaced by their definitions, and the
    /// position of those.
    #[inline]
    pub fn expand_latest(self, term: Term) -> Option<(Position, Term)> {
        let node = self.cx.node(term);
        match node.shape {
            Shape::Var(_) => Some((node.latest, self.definition(term)?)),
            Shape::Offset(..) | Shape::Sum(_) => self.expand_latest_addends(term),
            Shape::Const(_) | Shape::Apply(..) => None,
        }
    }

    fn expand_latest_addends(self, term: Term) -> Option<(Position, Term)> {
        let cx = self.cx;
        let mut found: Option<(Position, Sum)> = None;
        for &(addend, factor) in cx.split_sum(term).0.iter().rev() {
            if let Shape::Var(Var { at, .. }) = cx.shape(addend)
                && found.as_ref().is_none_or(|(latest, _)| at >= *latest)
                && let Some(definition) = self.definition(addend)
            {
                found.take_if(|(latest, _)| at > *latest);
                let (_, sum) = found.get_or_insert_with(|| (at, Sum::of(cx, term)));
                sum.add_whole(addend, factor.wrapping_neg());
                sum.add(cx, definition, factor);
            }
        }
        found.as_ref().map(|(at, sum)| (*at, sum.finish(cx)))
    }

    /// Whether `fact` is sure to hold. Facts about memory are never confirmed.
    pub fn confirms(self, fact: &Fact<'_>) -> bool {
        match fact {
            Fact::Range(term, range) => range.covers(&self.range(*term)),
            Fact::Holds(cond) => self.proves(*cond),
            Fact::Linear(linear) => linear.greatest(self).is_some_and(|most| most <= 0),
            _ => false,
        }
    }
}

/// A condition on the `and` or the `or` of two values, as two conditions.
pub(crate) enum Connective {
    Both([Cond; 2]),
    Either([Cond; 2]),
}

impl Connective {
    #[inline]
    pub(crate) fn of(cx: &Context<'_>, cond: Cond) -> Option<Self> {
        match cx.shape(cond.lhs) {
            Shape::Apply(op @ (Op::And | Op::Or), &[a, b]) => Self::of_bits(cx, cond, op, a, b),
            _ => None,
        }
    }

    fn of_bits(cx: &Context<'_>, cond: Cond, op: Op, a: Term, b: Term) -> Option<Self> {
        let is_flag = |part| cx.node(part).range.zeros() | 1 == cx.width(part).mask();
        let are_flags = || is_flag(a) && is_flag(b);
        let is_true = match (cond.comparison, cx.as_constant(cond.rhs)?) {
            (Comparison::Ne, 0) => true,
            (Comparison::Eq, 0) => false,
            (Comparison::Eq, 1) if are_flags() => true,
            (Comparison::Ne, 1) if are_flags() => false,
            _ => return None,
        };
        if op == Op::And && !are_flags() {
            return None;
        }
        let parts = [a, b].map(|part| Cond::is_true(cx, part).with_outcome(is_true));
        Some(if (op == Op::And) == is_true {
            Self::Both(parts)
        } else {
            Self::Either(parts)
        })
    }
}
