//! Questions to a state whose type is not known.

use crate::{Comparison, Cond, Context, Domain, Fact, Op, Position, Range, Shape, Sum, Term};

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
pub(crate) const CONNECTIVE_DEPTH: u32 = 3;

impl<'q, 'a> Query<'q, 'a> {
    /// Asks `state`.
    pub fn new(cx: &'q Context<'a>, state: &'q impl Domain<'a>) -> Self {
        Self { cx, whole: state }
    }

    /// The values that `term` can have.
    #[inline]
    pub fn range(self, term: Term) -> Range {
        let node = self.cx.node(term);
        match node.shape {
            Shape::Const(_) => node.range,
            _ => self.whole.range_of(self.cx, term).unwrap_or(node.range),
        }
    }

    /// Whether `cond` is sure to hold.
    pub fn proves(self, cond: Cond) -> bool {
        self.proves_within(cond.simplified(self.cx), CONNECTIVE_DEPTH)
    }

    /// The outcome of `cond`, if it is known.
    pub fn decide(self, cond: Cond) -> Option<bool> {
        let cond = cond.simplified(self.cx);
        self.decide_by_ranges(cond).or_else(|| {
            let holds = |&outcome: &bool| self.argues(cond.with_outcome(outcome), CONNECTIVE_DEPTH);
            [true, false].into_iter().find(holds)
        })
    }

    /// The outcome of `cond`, if the ranges of its operands settle it.
    pub fn decide_by_ranges(self, cond: Cond) -> Option<bool> {
        cond.decided_within(self.cx, &self.range(cond.lhs), &self.range(cond.rhs))
    }

    fn proves_within(self, cond: Cond, depth: u32) -> bool {
        self.decide_by_ranges(cond)
            .unwrap_or_else(|| self.argues(cond, depth))
    }

    fn argues(self, cond: Cond, depth: u32) -> bool {
        let by_parts = || match Connective::of(self.cx, cond).filter(|_| depth > 0) {
            Some(Connective::Both(parts)) => {
                parts.iter().all(|&it| self.proves_within(it, depth - 1))
            }
            Some(Connective::Either(parts)) => {
                parts.iter().any(|&it| self.proves_within(it, depth - 1))
            }
            None => false,
        };
        self.whole.entails(self.cx, cond) || by_parts()
    }

    /// See [`Domain::canonical`].
    pub fn canonical(self, term: Term) -> Term {
        self.whole.canonical_of(self.cx, term)
    }

    /// See [`Domain::definition`].
    pub fn definition(self, var: Term) -> Option<Term> {
        self.whole.definition_of(self.cx, var)
    }

    /// `term` with each defined variable replaced by its definition, and so on.
    pub fn expand(self, term: Term) -> Term {
        self.cx.expand(term, &|var| self.definition(var))
    }

    /// `term` with just the latest of its defined addends replaced by their definitions, and the
    /// position of those.
    pub fn expand_latest(self, term: Term) -> Option<(Position, Term)> {
        let cx = self.cx;
        let base = cx.split_offset(term).0?;
        let addends = match cx.shape(base) {
            Shape::Sum(addends) => addends,
            Shape::Var(_) if base == term => {
                return Some((cx.node(term).latest, self.definition(term)?));
            }
            Shape::Var(_) => &[(base, 1)],
            _ => return None,
        };
        let defined = addends.iter().filter_map(|&(addend, factor)| {
            let node = cx.node(addend);
            let definition =
                matches!(node.shape, Shape::Var(_)).then(|| self.definition(addend))??;
            Some((node.latest, addend, definition, factor))
        });
        let at = defined.clone().map(|it| it.0).max()?;
        let mut sum = Sum::of(cx, term);
        for (_, addend, definition, factor) in defined.filter(|it| it.0 == at) {
            sum.add(cx, addend, factor.wrapping_neg());
            sum.add(cx, definition, factor);
        }
        Some((at, sum.finish(cx)))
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
    pub(crate) fn of(cx: &Context<'_>, cond: Cond) -> Option<Self> {
        let Shape::Apply(op @ (Op::And | Op::Or), &[a, b]) = cx.shape(cond.lhs) else {
            return None;
        };
        let are_flags = || {
            [a, b]
                .iter()
                .all(|&part| cx.node(part).range.zeros() | 1 == cx.width(part).mask())
        };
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
