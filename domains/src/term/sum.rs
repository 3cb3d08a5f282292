//! Sums in normal form: sorted, with constants folded, so that `(a+3)+b` is `(b+1)+(a+2)`.

use super::{Shape, Term};
use crate::collections::{gather, move_to_end, move_to_start};
use crate::{Context, Range, Width};
use smallvec::SmallVec;

/// Past this many addends an operand is no longer taken apart, which keeps each addition cheap.
pub(super) const MOST_ADDENDS: usize = 8;

/// A sum modulo 2^w that is being built.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sum {
    width: Width,
    constant: u64,
    addends: SmallVec<[(Term, u64); 6]>,
}

impl Sum {
    /// Zero.
    #[inline]
    pub fn zero(width: Width) -> Self {
        Self {
            width,
            constant: 0,
            addends: SmallVec::new(),
        }
    }

    /// `term`, taken apart.
    #[inline(always)]
    pub fn of(cx: &Context<'_>, term: Term) -> Self {
        let (addends, constant) = cx.split_sum(term);
        Self {
            width: cx.width(term),
            constant,
            addends: gather(addends.iter().copied()),
        }
    }

    /// `a - b`, taken apart.
    #[inline]
    pub fn difference(cx: &Context<'_>, a: Term, b: Term) -> Self {
        let mut sum = Self::of(cx, a);
        sum.add(cx, b, u64::MAX);
        sum
    }

    /// The width.
    #[inline]
    pub fn width(&self) -> Width {
        self.width
    }

    /// The constant part.
    #[inline]
    pub fn constant(&self) -> u64 {
        self.constant
    }

    /// The other parts, in order of id, each with a coefficient that is not zero.
    #[inline]
    pub fn addends(&self) -> &[(Term, u64)] {
        &self.addends
    }

    /// Adds a constant.
    #[inline]
    pub fn add_constant(&mut self, value: u64) {
        self.constant = self.constant.wrapping_add(value) & self.width.mask();
    }

    /// Adds `factor * term`.
    pub fn add(&mut self, cx: &Context<'_>, term: Term, factor: u64) {
        let (addends, constant) = cx.split_sum(term);
        self.add_constant(constant.wrapping_mul(factor));
        if self.addends.len() + addends.len() > MOST_ADDENDS
            && let Some(base) = cx.split_offset(term).0
            && matches!(cx.shape(base), Shape::Sum(_))
            && !self.has_room_for(addends)
        {
            return self.add_whole(base, factor);
        }
        for &(addend, own) in addends {
            self.add_whole(addend, own.wrapping_mul(factor));
        }
    }

    #[cold]
    fn has_room_for(&self, addends: &[(Term, u64)]) -> bool {
        let is_new = |new: &&(Term, u64)| self.addends.iter().all(|old| old.0 != new.0);
        self.addends.len() + addends.iter().filter(is_new).count() <= MOST_ADDENDS
    }

    /// Adds `factor * term` without looking inside `term`, which is no constant or offset.
    #[inline(always)]
    pub(crate) fn add_whole(&mut self, term: Term, factor: u64) {
        let (mask, addends) = (self.width.mask(), &mut self.addends[..]);
        if factor & mask != 0 && addends.last().is_none_or(|last| last.0 < term) {
            return self.addends.push((term, factor & mask));
        }
        let mut at = addends.len();
        while at > 0 && addends[at - 1].0 > term {
            at -= 1;
        }
        if at > 0 && addends[at - 1].0 == term {
            let total = &mut addends[at - 1].1;
            *total = total.wrapping_add(factor) & mask;
            if *total == 0 {
                move_to_end(&mut addends[at - 1..]);
                self.addends.pop();
            }
        } else if factor & mask != 0 {
            self.addends.push((term, factor & mask));
            move_to_start(&mut self.addends[at..]);
        }
    }

    /// The term for this sum.
    pub fn finish(&self, cx: &Context<'_>) -> Term {
        let base = match self.addends[..] {
            [] => return cx.constant(self.width, self.constant),
            [(only, 1)] => only,
            _ if self.addends.len() > MOST_ADDENDS => {
                let (first, rest) = self.addends.split_at(MOST_ADDENDS);
                let mut shorter = Self {
                    addends: rest.into(),
                    ..*self
                };
                let (first, offset) = cx.split_offset(cx.sum_of(self.width, first));
                shorter.add_constant(offset);
                first
                    .into_iter()
                    .for_each(|first| shorter.add_whole(first, 1));
                return shorter.finish(cx);
            }
            _ => cx.sum_of(self.width, &self.addends),
        };
        cx.offset(base, self.constant)
    }
}

impl<'a> Context<'a> {
    #[inline(always)]
    fn sum_of(&self, width: Width, addends: &[(Term, u64)]) -> Term {
        self.intern(width, Shape::Sum(addends), || {
            let range = |&(term, factor)| (&self.node(term).range, factor);
            Range::sum_of(width, 0, addends.iter().map(range))
        })
    }

    /// `term` as a base plus a constant. A constant has no base.
    #[inline]
    pub fn split_offset(&self, term: Term) -> (Option<Term>, u64) {
        match self.shape(term) {
            Shape::Const(value) => (None, value),
            Shape::Offset(base, offset) => (Some(base), offset),
            _ => (Some(term), 0),
        }
    }

    /// The addends and the constant of `term`, as [`Sum::of`] gives them but without a copy.
    #[inline]
    pub(crate) fn split_sum(&self, term: Term) -> (&'a [(Term, u64)], u64) {
        let (node, constant) = match self.shape(term) {
            Shape::Const(value) => return (&[], value),
            Shape::Offset(base, offset) => (self.node(base), offset),
            _ => (self.node(term), 0),
        };
        match node.shape {
            Shape::Sum(addends) => (addends, constant),
            _ => (&node.alone, constant),
        }
    }

    /// `a - b`, if that is plainly a constant.
    #[inline]
    pub fn distance(&self, a: Term, b: Term) -> Option<u64> {
        let ((base_a, offset_a), (base_b, offset_b)) = (self.split_offset(a), self.split_offset(b));
        if base_a != base_b {
            return None;
        }
        Some(offset_a.wrapping_sub(offset_b) & self.width(a).mask())
    }

    /// `term + constant`.
    #[inline]
    pub fn offset(&self, term: Term, constant: u64) -> Term {
        if constant == 0 {
            term
        } else {
            self.moved(term, constant)
        }
    }

    fn moved(&self, term: Term, constant: u64) -> Term {
        let width = self.width(term);
        let (base, offset) = self.split_offset(term);
        match (base, offset.wrapping_add(constant) & width.mask()) {
            (None, value) => self.constant(width, value),
            (Some(base), 0) => base,
            (Some(base), offset) => self.intern(width, Shape::Offset(base, offset), || {
                self.node(base).range.plus(offset)
            }),
        }
    }

    /// `a + b`.
    #[inline]
    pub fn add(&self, a: Term, b: Term) -> Term {
        self.add_scaled(a, b, 1)
    }

    /// `a - b`.
    #[inline]
    pub fn sub(&self, a: Term, b: Term) -> Term {
        self.add_scaled(a, b, u64::MAX)
    }

    /// `a + factor * b`.
    #[inline]
    pub fn add_scaled(&self, a: Term, b: Term, factor: u64) -> Term {
        match self.as_constant(b) {
            Some(value) => self.offset(a, value.wrapping_mul(factor)),
            None => self.add_unknown(a, b, factor),
        }
    }

    fn add_unknown(&self, a: Term, b: Term, factor: u64) -> Term {
        let is_plain = |term| matches!(self.shape(term), Shape::Var(_) | Shape::Apply(..));
        if factor == 1 && a != b && is_plain(a) && is_plain(b) {
            return self.sum_of(self.width(a), &[(a.min(b), 1), (a.max(b), 1)]);
        }
        let mut sum = Sum::of(self, a);
        sum.add(self, b, factor);
        sum.finish(self)
    }

    /// `factor * term`.
    pub fn scale(&self, term: Term, factor: u64) -> Term {
        let mut sum = Sum::zero(self.width(term));
        sum.add(self, term, factor);
        sum.finish(self)
    }
}
