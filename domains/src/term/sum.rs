//! Sums in normal form: sorted, with constants folded, so that `(a+3)+b` is `(b+1)+(a+2)`.

use super::{Shape, Term};
use crate::{Context, Range, Width};
use smallvec::SmallVec;

/// Past this many addends an operand is no longer taken apart, which keeps each addition cheap.
const MOST_ADDENDS: usize = 8;

/// A sum modulo 2^w that is being built.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sum {
    width: Width,
    constant: u64,
    addends: SmallVec<[(Term, u64); 4]>,
}

impl Sum {
    /// Zero.
    pub fn zero(width: Width) -> Self {
        Self {
            width,
            constant: 0,
            addends: SmallVec::new(),
        }
    }

    /// `term`, taken apart.
    #[inline]
    pub fn of(cx: &Context<'_>, term: Term) -> Self {
        let (base, constant) = cx.split_offset(term);
        let addends = match base.map(|base| (base, cx.shape(base))) {
            Some((_, Shape::Sum(addends))) => SmallVec::from_slice(addends),
            Some((base, _)) => SmallVec::from_slice(&[(base, 1)]),
            None => SmallVec::new(),
        };
        Self {
            width: cx.width(term),
            constant,
            addends,
        }
    }

    /// `a - b`, taken apart.
    pub fn difference(cx: &Context<'_>, a: Term, b: Term) -> Self {
        let mut sum = Self::of(cx, a);
        sum.add(cx, b, u64::MAX);
        sum
    }

    /// The width.
    pub fn width(&self) -> Width {
        self.width
    }

    /// The constant part.
    pub fn constant(&self) -> u64 {
        self.constant
    }

    /// The other parts, in order of id, each with a coefficient that is not zero.
    pub fn addends(&self) -> &[(Term, u64)] {
        &self.addends
    }

    /// Adds a constant.
    pub fn add_constant(&mut self, value: u64) {
        self.constant = self.constant.wrapping_add(value) & self.width.mask();
    }

    /// Adds `factor * term`.
    pub fn add(&mut self, cx: &Context<'_>, term: Term, factor: u64) {
        let (base, offset) = cx.split_offset(term);
        self.add_constant(offset.wrapping_mul(factor));
        let Some(base) = base else { return };
        match cx.shape(base) {
            Shape::Sum(addends) if self.has_room_for(addends) => {
                for &(addend, own) in addends {
                    self.add_whole(addend, own.wrapping_mul(factor));
                }
            }
            _ => self.add_whole(base, factor),
        }
    }

    fn has_room_for(&self, addends: &[(Term, u64)]) -> bool {
        let is_new = |new: &&(Term, u64)| self.addends.iter().all(|old| old.0 != new.0);
        self.addends.len() + addends.len() <= MOST_ADDENDS
            || self.addends.len() + addends.iter().filter(is_new).count() <= MOST_ADDENDS
    }

    /// Adds `factor * term` without looking inside `term`, which is no constant or offset.
    #[inline]
    pub(crate) fn add_whole(&mut self, term: Term, factor: u64) {
        if self.addends.last().is_none_or(|last| last.0 < term) {
            let factor = factor & self.width.mask();
            if factor != 0 {
                self.addends.push((term, factor));
            }
            return;
        }
        let at = self.addends.partition_point(|addend| addend.0 < term);
        if self.addends.get(at).is_none_or(|addend| addend.0 != term) {
            self.addends.insert(at, (term, 0));
        }
        self.addends[at].1 = self.addends[at].1.wrapping_add(factor) & self.width.mask();
        if self.addends[at].1 == 0 {
            self.addends.remove(at);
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

impl Context<'_> {
    fn sum_of(&self, width: Width, addends: &[(Term, u64)]) -> Term {
        self.intern(width, Shape::Sum(addends), || {
            if (addends.iter()).any(|it| it.1 % 2 == 1 && self.node(it.0).range.is_full()) {
                return Range::full(width);
            }
            let ranges = addends
                .iter()
                .map(|&(term, factor)| (self.node(term).range, factor));
            Range::sum(width, 0, &ranges.collect::<SmallVec<[_; 4]>>())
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

    /// `a - b`, if that is plainly a constant.
    #[inline]
    pub fn distance(&self, a: Term, b: Term) -> Option<u64> {
        let ((base_a, offset_a), (base_b, offset_b)) = (self.split_offset(a), self.split_offset(b));
        (base_a == base_b).then(|| offset_a.wrapping_sub(offset_b) & self.width(a).mask())
    }

    /// `term + constant`.
    #[inline]
    pub fn offset(&self, term: Term, constant: u64) -> Term {
        if constant == 0 {
            return term;
        }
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
    pub fn add(&self, a: Term, b: Term) -> Term {
        self.add_scaled(a, b, 1)
    }

    /// `a - b`.
    pub fn sub(&self, a: Term, b: Term) -> Term {
        self.add_scaled(a, b, u64::MAX)
    }

    /// `a + factor * b`.
    pub fn add_scaled(&self, a: Term, b: Term, factor: u64) -> Term {
        if let Some(value) = self.as_constant(b) {
            return self.offset(a, value.wrapping_mul(factor));
        }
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
