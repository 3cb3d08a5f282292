//! Rebuilding, searching and evaluating terms.

use super::{Shape, Sum, Term};
use crate::{Cond, Context, Op, Range};
use smallvec::SmallVec;
use std::cmp::Ordering;

/// How many terms a walk may visit. It also bounds the recursion.
const VISITS: u32 = 64;

/// How long a chain of definitions is followed.
const EXPANSIONS: u32 = 4;

impl Context<'_> {
    /// `term` with each direct child replaced, in normal form again.
    pub(crate) fn map_children(
        &self,
        term: Term,
        mut new: impl FnMut(Term) -> Option<Term>,
    ) -> Option<Term> {
        let node = self.node(term);
        let (mut children, mut is_same) = (SmallVec::<[Term; 8]>::new(), true);
        node.shape.children().try_for_each(|child| {
            let changed = new(child)?;
            is_same &= changed == child;
            children.push(changed);
            Some(())
        })?;
        if is_same {
            return Some(term);
        }
        let width = node.range.width();
        Some(match node.shape {
            Shape::Const(_) | Shape::Var(_) => term,
            Shape::Offset(_, offset) => self.offset(children[0], offset),
            Shape::Sum(addends) => {
                let mut sum = Sum::zero(width);
                for (&child, &(_, factor)) in children.iter().zip(addends) {
                    sum.add(self, child, factor);
                }
                sum.finish(self)
            }
            Shape::Apply(op, _) if op.is_interpreted() => self.apply(op, width, &children),
            Shape::Apply(op, _) => self.uninterpreted(op, &children, &node.range),
        })
    }

    /// Rewrites `term` from the top down. Where `replace` gives a term, that is the result, and
    /// elsewhere the children are rewritten. Gives up on a large term.
    pub fn rewrite(
        &self,
        term: Term,
        replace: &mut impl FnMut(Term) -> Option<Term>,
    ) -> Option<Term> {
        self.rewrite_within(term, replace, &mut { VISITS })
    }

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

    /// The range of `term` that follows from its children's, if `known` has one for any of them.
    #[inline]
    pub(crate) fn range_from_children(
        &self,
        term: Term,
        mut known: impl FnMut(Term) -> Option<Range>,
    ) -> Option<Range> {
        let node = self.node(term);
        let width = node.range.width();
        let or_plain =
            |range: Option<Range>, child| range.unwrap_or_else(|| self.node(child).range);
        match node.shape {
            Shape::Offset(base, offset) => Some(known(base)?.plus(offset)),
            Shape::Sum(addends) => {
                let (first, range) = addends
                    .iter()
                    .enumerate()
                    .find_map(|(at, it)| Some((at, known(it.0)?)))?;
                let mut ranges = SmallVec::<[_; 4]>::new();
                for (at, &(addend, factor)) in addends.iter().enumerate() {
                    let own = match at.cmp(&first) {
                        Ordering::Less => None,
                        Ordering::Equal => Some(range),
                        Ordering::Greater => known(addend),
                    };
                    let own = or_plain(own, addend);
                    // One unknown addend makes the sum unknown, as in most addresses.
                    (factor % 2 == 0 || !own.is_full()).then_some(())?;
                    ranges.push((own, factor));
                }
                Some(Range::sum(width, 0, &ranges))
            }
            Shape::Apply(op, &[a]) if op.is_interpreted() => {
                Some(Range::apply(op, width, &[known(a)?]))
            }
            Shape::Apply(op, &[a, b]) if op.is_interpreted() => match (known(a), known(b)) {
                (None, None) => None,
                (x, y) => {
                    let args = [or_plain(x, a), or_plain(y, b)];
                    Some(Range::apply_to_pair(op, width, &args, a == b))
                }
            },
            Shape::Apply(op, &[a, b, c]) if op.is_interpreted() => {
                match (known(a), known(b), known(c)) {
                    (None, None, None) => None,
                    (x, y, z) => Some(Range::apply(
                        op,
                        width,
                        &[or_plain(x, a), or_plain(y, b), or_plain(z, c)],
                    )),
                }
            }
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
        let children = node
            .shape
            .children()
            .map(|child| self.evaluate(child, leaf));
        let values = children.collect::<Option<SmallVec<[u64; 4]>>>()?;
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

    /// If `term` is a [rising](Op::Rising) load: the load of the same location at `at`.
    #[doc(hidden)]
    pub fn rising_at(&self, term: Term, at: super::Position) -> Option<Term> {
        let node = self.node(term);
        match node.shape {
            Shape::Apply(Op::Rising(_, own), _) if own == at => Some(term),
            Shape::Apply(Op::Rising(symbol, _), address) => {
                Some(self.uninterpreted(Op::Rising(symbol, at), address, &node.range))
            }
            _ => None,
        }
    }

    /// Whether `cond` says that an extended index is below a rising load. The load can be so much
    /// larger that this says nothing about the range of either.
    #[inline]
    pub(crate) fn is_below_bound(&self, cond: Cond) -> bool {
        let bound = self.split_offset(cond.rhs).0.map(|base| self.shape(base));
        matches!(bound, Some(Shape::Apply(Op::Rising(..), _)))
            && matches!(self.shape(cond.lhs), Shape::Apply(Op::Extend(_), _))
    }

    /// If `a` and `b` are rising loads of one location: whether `a` is no later than `b`.
    pub(crate) fn rising_order(&self, a: Term, b: Term) -> Option<bool> {
        match (self.shape(a), self.shape(b)) {
            (Shape::Apply(Op::Rising(f, first), x), Shape::Apply(Op::Rising(g, second), y)) => {
                (f == g && x == y).then_some(first <= second)
            }
            _ => None,
        }
    }
}
