//! Questions about loads of a location that never decreases, such as the bound of a memory.
//!
//! Each such load is a *reading*. Of two readings of one location, the later is at least the
//! earlier. The domains ask here, so that none depends on how a reading is spelled.

use super::{Position, Shape, Term};
use crate::{Cond, Context, Op};

impl Context<'_> {
    /// Whether `term` is a reading.
    #[doc(hidden)]
    #[inline]
    pub fn is_rising(&self, term: Term) -> bool {
        matches!(self.shape(term), Shape::Apply(Op::Rising(..), _))
    }

    /// If `term` is a reading: its address, and when it was made.
    pub(crate) fn as_rising(&self, term: Term) -> Option<(Term, Position)> {
        match self.shape(term) {
            Shape::Apply(Op::Rising(_, at), &[address]) => Some((address, at)),
            _ => None,
        }
    }

    /// If `term` is a reading: the reading of the same location at `at`.
    #[doc(hidden)]
    pub fn rising_at(&self, term: Term, at: Position) -> Option<Term> {
        let node = self.node(term);
        match node.shape {
            Shape::Apply(Op::Rising(_, own), _) if own == at => Some(term),
            Shape::Apply(Op::Rising(symbol, _), address) => {
                Some(self.uninterpreted(Op::Rising(symbol, at), address, &node.range))
            }
            _ => None,
        }
    }

    /// Whether `cond` says that an extended index is below a reading. The reading can be so much
    /// larger that this says nothing about the range of either.
    #[inline]
    pub(crate) fn is_below_bound(&self, cond: Cond) -> bool {
        matches!(self.shape(cond.lhs), Shape::Apply(Op::Extend(_), _))
            && (self.split_offset(cond.rhs).0).is_some_and(|bound| self.is_rising(bound))
    }

    /// If `a` and `b` are readings of one location: whether `a` is no later than `b`.
    #[inline]
    pub(crate) fn rising_order(&self, a: Term, b: Term) -> Option<bool> {
        match (self.shape(a), self.shape(b)) {
            (Shape::Apply(Op::Rising(f, first), x), Shape::Apply(Op::Rising(g, second), y))
                if f == g && x == y =>
            {
                Some(first <= second)
            }
            _ => None,
        }
    }
}
