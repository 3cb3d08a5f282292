//! Rebuilding, searching and evaluating terms.

use super::sum::MOST_ADDENDS;
use super::{Node, Shape, Sum, Term};
use crate::{Context, Op, Range};
use arrayvec::ArrayVec;
use smallvec::SmallVec;

/// How many terms a walk may visit. It also bounds the recursion.
const VISITS: u32 = 64;

/// How long a chain of definitions is followed.
const EXPANSIONS: u32 = 4;

impl Context<'_> {
    /// `term` with each direct child replaced, in normal form again.
    #[inline(never)]
    pub(crate) fn map_children(
        &self,
        term: Term,
        mut new: impl FnMut(Term) -> Option<Term>,
    ) -> Option<Term> {
        let node = self.node(term);
        let (mut children, mut is_same) = (SmallVec::<[Term; 8]>::new(), true);
        for child in node.shape.children() {
            let changed = new(child)?;
            is_same &= changed == child;
            children.push(changed);
        }
        if is_same {
            return Some(term);
        }
        Some(self.with_children(term, &children))
    }

    fn with_children(&self, term: Term, children: &[Term]) -> Term {
        let node = self.node(term);
        let width = node.range.width();
        match node.shape {
            Shape::Const(_) | Shape::Var(_) => term,
            Shape::Offset(_, offset) => self.offset(children[0], offset),
            Shape::Sum(addends) => {
                let mut sum = Sum::zero(width);
                for (&child, &(_, factor)) in children.iter().zip(addends) {
                    sum.add(self, child, factor);
                }
                sum.finish(self)
            }
            Shape::Apply(op, _) if op.is_interpreted() => self.apply(op, width, children),
            Shape::Apply(op, _) => self.uninterpreted(op, children, &node.range),
        }
    }

    /// Rewrites `term` from the top down. Where `replace` gives a term, that is the result, and
    /// elsewhere the children are rewritten. Gives up on a large term.
    #[inline]
    pub fn rewrite(
        &self,
        term: Term,
        replace: &mut impl FnMut(Term) -> Option<Term>,
    ) -> Option<Term> {
        self.rewrite_within(term, replace, &mut { VISITS })
    }

    #[inline(always)]
    fn rewrite_within(
        &self,
        term: Term,
        replace: &mut impl FnMut(Term) -> Option<Term>,
        visits: &mut u32,
    ) -> Option<Term> {
        *visits = visits.checked_sub(1)?;
        replace(term).or_else(|| {
            self.map_children(term, |child| self.rewrite_within(child, replace, visits))
        })
    }

    /// `term` with each variable that has a `definition` replaced by that, and so on. Only sums
    /// and extensions are entered, since that is where a definition can cancel.
    pub(crate) fn expand(&self, term: Term, definition: &dyn Fn(Term) -> Option<Term>) -> Term {
        let mut current = term;
        for _ in 0..EXPANSIONS {
            let expanded = self.rewrite(current, &mut |part| match self.shape(part) {
                Shape::Var(_) => definition(part).or(Some(part)),
                Shape::Offset(..)
                | Shape::Sum(_)
                | Shape::Apply(Op::Extend(_) | Op::Truncate, _) => None,
                _ => Some(part),
            });
            match expanded {
                Some(expanded) if expanded != current => current = expanded,
                _ => break,
            }
        }
        current
    }

    /// The range of `node` that follows from its children's, if `known` has one for any of them.
    #[inline]
    pub(crate) fn range_from_children(
        &self,
        node: &Node<'_>,
        mut known: impl FnMut(Term) -> Option<Range>,
    ) -> Option<Range> {
        let (width, plain) = (node.range.width(), |child| &self.node(child).range);
        match node.shape {
            _ if !node.is_computed => None,
            Shape::Offset(base, offset) => Some(known(base).as_ref()?.plus(offset)),
            Shape::Apply(op, &[a]) => Some(Range::unary(op, width, known(a).as_ref()?)),
            Shape::Apply(op, &[a, b]) => match (&known(a), &known(b)) {
                (None, None) => None,
                (x, y) => {
                    let x = x.as_ref().unwrap_or(plain(a));
                    let y = y.as_ref().unwrap_or(plain(b));
                    Some(Range::binary(op, width, x, y, a == b))
                }
            },
            _ => self.range_from_many(node, known),
        }
    }

    #[inline(never)]
    fn range_from_many(
        &self,
        node: &Node<'_>,
        mut known: impl FnMut(Term) -> Option<Range>,
    ) -> Option<Range> {
        let (mut ranges, mut is_news) = (ArrayVec::<Range, MOST_ADDENDS>::new(), false);
        for (at, child) in node.shape.children().take(MOST_ADDENDS).enumerate() {
            let own = known(child);
            is_news |= own.is_some();
            let own = own.as_ref().unwrap_or(&self.node(child).range);
            // One unknown addend makes the sum unknown, as in most addresses.
            if own.is_full() && matches!(node.shape, Shape::Sum(addends) if addends[at].1 % 2 == 1)
            {
                return None;
            }
            ranges.push(*own);
        }
        match node.shape {
            Shape::Sum(addends) if is_news => {
                let addends = ranges.iter().zip(addends.iter().map(|addend| addend.1));
                Some(Range::sum_of(node.range.width(), 0, addends))
            }
            Shape::Apply(op, _) if is_news => Some(Range::apply(op, node.range.width(), &ranges)),
            _ => None,
        }
    }

    /// Whether `part` may occur in `term`. In a large term the answer errs towards yes.
    pub fn may_contain(&self, term: Term, part: Term) -> bool {
        let mut found = false;
        let walked = self.rewrite(term, &mut |inner| {
            found |= inner == part;
            (inner <= part || self.node(inner).filter & part.filter_bit() == 0).then_some(inner)
        });
        found || walked.is_none()
    }

    /// The value of a small `term`. `leaf` gives the value of each variable, and of each
    /// uninterpreted application on the values of its arguments.
    pub fn evaluate(&self, term: Term, leaf: &mut impl FnMut(Term, &[u64]) -> u64) -> Option<u64> {
        let node = self.node(term);
        if u32::from(node.height) > VISITS {
            return None;
        }
        let mut values = SmallVec::<[u64; 4]>::new();
        for child in node.shape.children() {
            values.push(self.evaluate(child, leaf)?);
        }
        let width = node.range.width();
        let value = match node.shape {
            Shape::Const(value) => value,
            Shape::Offset(_, offset) => values[0].wrapping_add(offset),
            Shape::Sum(addends) => (values.iter().zip(addends))
                .fold(0u64, |sum, (value, addend)| {
                    sum.wrapping_add(value.wrapping_mul(addend.1))
                }),
            Shape::Apply(op, args) if op.is_interpreted() => {
                op.eval(width, self.width(*args.first()?), &values)?
            }
            Shape::Var(_) | Shape::Apply(..) => leaf(term, &values),
        };
        Some(value & width.mask())
    }
}
