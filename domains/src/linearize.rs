//! From terms, which wrap, to linear expressions, which do not.
//!
//! A sum of width `w` is some integer expression minus `m * 2^w`. The ranges of its addends bound
//! `m`. Where they leave one choice the sum is taken apart, and elsewhere it stays an atom.

use crate::{Atom, Cond, Linear, Op, Query, Range, Shape, Sign, Sum, Term};
use smallvec::SmallVec;

/// How many levels of a term are taken apart.
const DEPTH: u32 = 6;

/// How many ranges are kept at hand.
const REMEMBERED: usize = 8;

/// Reads terms as linear expressions, with the ranges of one state.
pub struct Linearizer<'q, 'a> {
    /// The state.
    pub q: Query<'q, 'a>,
    terms: [Option<Term>; REMEMBERED],
    ranges: SmallVec<[Range; REMEMBERED]>,
}

/// A sum over the integers, which equals the machine's sum modulo 2^w.
pub(crate) struct Unwrapped {
    parts: SmallVec<[(Atom, i64); 4]>,
    constant: i128,
    low: i128,
    high: i128,
    /// The least and the greatest number of the machine's sum.
    pub(crate) limits: (i128, i128),
    bits: u32,
}

impl Unwrapped {
    /// The least and the greatest `m` for which the machine's sum is this one minus `m * 2^w`.
    pub(crate) fn wraps(&self) -> (i128, i128) {
        (
            (self.low - self.limits.0) >> self.bits,
            (self.high - self.limits.0) >> self.bits,
        )
    }

    pub(crate) fn atom_count(&self) -> usize {
        self.parts.len()
    }
}

impl<'q, 'a> Linearizer<'q, 'a> {
    /// Reads with the ranges of `q`.
    pub fn new(q: Query<'q, 'a>) -> Self {
        Self {
            q,
            terms: [None; REMEMBERED],
            ranges: SmallVec::new(),
        }
    }

    /// The range of `term`.
    #[inline]
    pub fn range(&mut self, term: Term) -> &Range {
        match self.terms.iter().position(|&known| known == Some(term)) {
            Some(at) => &self.ranges[at],
            None => self.look_up(term),
        }
    }

    fn look_up(&mut self, term: Term) -> &Range {
        if self.ranges.len() == REMEMBERED {
            self.ranges.truncate(REMEMBERED / 2);
            self.terms[REMEMBERED / 2..].fill(None);
        }
        let at = self.ranges.len();
        self.terms[at] = Some(term);
        self.ranges.push(self.q.range(term));
        &self.ranges[at]
    }

    /// An expression that is at most zero exactly if `cond`, an order, holds.
    pub fn order(&mut self, cond: Cond) -> Option<Linear> {
        let (sign, gap) = cond.comparison.order()?;
        let mut result = Linear::from_parts(&[], gap);
        self.add(&mut result, Atom::new(cond.lhs, sign), 1)?;
        self.add(&mut result, Atom::new(cond.rhs, sign), -1)?;
        Some(result)
    }

    /// Adds to `out` an expression that equals `factor * atom`.
    #[must_use]
    pub fn add(&mut self, out: &mut Linear, atom: Atom, factor: i128) -> Option<()> {
        self.add_within(out, atom, factor, DEPTH)
    }

    fn add_within(&mut self, out: &mut Linear, atom: Atom, factor: i128, depth: u32) -> Option<()> {
        let (cx, Atom { term, sign }) = (self.q.cx, atom);
        let inner = match cx.shape(term) {
            Shape::Const(value) => {
                return out.add_constant(cx.width(term).read(sign, value), factor);
            }
            _ if depth == 0 => None,
            Shape::Apply(Op::Extend(kind), &[small]) => {
                let is_same =
                    kind == Sign::Unsigned || sign == kind || self.range(small).is_non_negative();
                is_same.then_some(Atom::new(small, kind))
            }
            Shape::Apply(Op::Truncate, &[wide]) => {
                let ((low, high), (min, max)) =
                    (self.range(wide).bounds(sign), cx.width(term).limits(sign));
                (min <= low && high <= max).then_some(Atom::new(wide, sign))
            }
            Shape::Offset(base, offset) if !matches!(cx.shape(base), Shape::Sum(_)) => {
                let (range, width) = (self.range(base), cx.width(term));
                let (reading, shift) = (range.tighter_sign(sign), i128::from(width.signed(offset)));
                let turn = |end: i128| (end + shift - width.limits(sign).0) >> width.bits();
                let (low, high) = range.bounds(reading);
                if turn(low) == turn(high) {
                    out.add_constant(shift - (turn(low) << width.bits()), factor)?;
                    return self.add_within(out, Atom::new(base, reading), factor, depth - 1);
                }
                None
            }
            Shape::Offset(..) | Shape::Sum(_) => {
                if let Some(sum) = self.unwrapped(None, &Sum::of(cx, term), sign)
                    && let (least, most) = sum.wraps()
                    && least == most
                {
                    return self.add_unwrapped_within(out, &sum, least, factor, depth - 1);
                }
                None
            }
            _ => None,
        };
        match inner {
            Some(inner) => self.add_within(out, inner, factor, depth - 1),
            // One number must be one atom, or it would not cancel.
            None if sign == Sign::Signed && self.range(term).is_non_negative() => {
                self.add_within(out, Atom::new(term, Sign::Unsigned), factor, depth)
            }
            None => out.add(atom, factor),
        }
    }

    /// `whole + sum` over the integers, for a machine sum that is read with `sign`.
    pub(crate) fn unwrapped(
        &mut self,
        whole: Option<Atom>,
        sum: &Sum,
        sign: Sign,
    ) -> Option<Unwrapped> {
        let width = sum.width();
        let constant = i128::from(width.signed(sum.constant()));
        let (limits, bits) = (width.limits(sign), width.bits());
        let mut result = Unwrapped {
            parts: SmallVec::new(),
            constant,
            low: constant,
            high: constant,
            limits,
            bits,
        };
        let addends = sum
            .addends()
            .iter()
            .map(|&(term, factor)| (term, None, width.signed(factor)));
        for (term, fixed, factor) in whole
            .map(|it| (it.term, Some(it.sign), 1))
            .into_iter()
            .chain(addends)
        {
            if factor.unsigned_abs() >> 36 != 0 {
                return None;
            }
            let range = self.range(term);
            let reading = fixed.unwrap_or_else(|| range.tighter_sign(sign));
            let (low, high) = range.bounds(reading);
            let (low, high) = if factor > 0 { (low, high) } else { (high, low) };
            result.low += low * i128::from(factor);
            result.high += high * i128::from(factor);
            result.parts.push((Atom::new(term, reading), factor));
        }
        Some(result)
    }

    /// Adds `factor * (sum - wraps * 2^w)`.
    #[must_use]
    pub(crate) fn add_unwrapped(
        &mut self,
        out: &mut Linear,
        sum: &Unwrapped,
        wraps: i128,
        factor: i128,
    ) -> Option<()> {
        self.add_unwrapped_within(out, sum, wraps, factor, DEPTH)
    }

    fn add_unwrapped_within(
        &mut self,
        out: &mut Linear,
        sum: &Unwrapped,
        wraps: i128,
        factor: i128,
        depth: u32,
    ) -> Option<()> {
        out.add_constant(sum.constant - (wraps << sum.bits), factor)?;
        sum.parts.iter().try_for_each(|&(atom, own)| {
            self.add_within(out, atom, factor.checked_mul(own.into())?, depth)
        })
    }

    /// The least and the greatest value that the ranges of the atoms allow.
    pub fn bounds(&mut self, linear: &Linear) -> (i128, i128) {
        linear.parts().iter().fold(
            (linear.constant(), linear.constant()),
            |total, &(atom, factor)| {
                let (low, high) = self.range(atom.term).bounds(atom.sign);
                let (low, high) = if factor > 0 { (low, high) } else { (high, low) };
                (
                    total.0 + low * i128::from(factor),
                    total.1 + high * i128::from(factor),
                )
            },
        )
    }

    /// Strengthens `linear <= 0` by the known low bits of its value: a multiple of four that is
    /// below another is at least four below.
    pub fn round(&mut self, linear: &mut Linear) {
        let (mut known, mut value) = (32, linear.constant() as u64);
        for &(atom, factor) in linear.parts() {
            let range = self.range(atom.term);
            known = known.min(range.known_low_bits() + factor.trailing_zeros());
            // Above the atom's width its bits depend on its sign.
            known = known.min(range.width().bits());
            value = value.wrapping_add(range.ones().wrapping_mul(factor as u64));
        }
        let mut rounded = linear.clone();
        if known > 0
            && rounded
                .add_constant((value.wrapping_neg() & ((1 << known) - 1)).into(), 1)
                .is_some()
        {
            *linear = rounded;
        }
    }
}
