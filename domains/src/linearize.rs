//! From terms, which wrap, to linear expressions, which do not.
//!
//! A sum of width `w` is some integer expression minus `m * 2^w`. The ranges of its addends bound
//! `m`. Where they leave one choice the sum is taken apart, and elsewhere it stays an atom.

use crate::linear::MOST_ATOMS;
use crate::{Atom, Cond, Linear, Op, Query, Range, Shape, Sign, Sum, Term};
use arrayvec::ArrayVec;

/// How many levels of a term are taken apart.
const DEPTH: u32 = 6;

/// How many ranges are kept at hand.
const REMEMBERED: usize = 8;

/// Reads terms as linear expressions, with the ranges of one state.
pub struct Linearizer<'q, 'a> {
    /// The state.
    pub q: Query<'q, 'a>,
    /// What the state has said of some terms' ranges.
    ranges: ArrayVec<(Term, Option<Range>), REMEMBERED>,
}

/// A sum over the integers, which equals the machine's sum modulo 2^w.
pub(crate) struct Unwrapped {
    parts: ArrayVec<(Atom, i64), MOST_ATOMS>,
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
        let turns = |end: i128| (end - self.limits.0) >> self.bits;
        (turns(self.low), turns(self.high))
    }

    pub(crate) fn atom_count(&self) -> usize {
        self.parts.len()
    }
}

impl<'q, 'a> Linearizer<'q, 'a> {
    /// Reads with the ranges of `q`.
    #[inline]
    pub fn new(q: Query<'q, 'a>) -> Self {
        Self {
            q,
            ranges: ArrayVec::new(),
        }
    }

    /// The range of `term`.
    #[inline]
    pub fn range(&mut self, term: Term) -> &Range {
        let known = self.ranges.iter().position(|known| known.0 == term);
        let at = known.unwrap_or_else(|| self.look_up(term));
        let learned = self.ranges[at].1.as_ref();
        learned.unwrap_or(&self.q.cx.node(term).range)
    }

    #[inline(never)]
    fn look_up(&mut self, term: Term) -> usize {
        if self.ranges.is_full() {
            self.ranges.truncate(REMEMBERED / 2);
        }
        let at = self.ranges.len();
        self.ranges.push((term, self.q.learned_range(term)));
        at
    }

    /// An expression that is at most zero exactly if `cond`, an order, holds.
    #[inline]
    pub fn order(&mut self, cond: Cond) -> Option<Linear> {
        let mut result = Linear::default();
        self.add_order(&mut result, cond)?;
        Some(result)
    }

    /// Adds that expression to `out`.
    #[must_use]
    #[inline]
    pub(crate) fn add_order(&mut self, out: &mut Linear, cond: Cond) -> Option<()> {
        let (sign, gap) = cond.comparison.order()?;
        out.add_constant(gap, 1)?;
        self.add(out, Atom::new(cond.lhs, sign), 1)?;
        self.add(out, Atom::new(cond.rhs, sign), -1)
    }

    /// Adds to `out` an expression that equals `factor * atom`.
    #[must_use]
    #[inline]
    pub fn add(&mut self, out: &mut Linear, atom: Atom, factor: i128) -> Option<()> {
        self.add_within(out, atom, factor.try_into().ok()?, DEPTH)
    }

    fn add_within(
        &mut self,
        out: &mut Linear,
        mut atom: Atom,
        factor: i64,
        mut depth: u32,
    ) -> Option<()> {
        let cx = self.q.cx;
        loop {
            let (Atom { term, sign }, node) = (atom, cx.node(atom.term));
            let width = node.range.width();
            let inner = match node.shape {
                Shape::Const(value) => {
                    return out.add_constant(width.read(sign, value), factor.into());
                }
                _ if !node.is_computed || depth == 0 => None,
                Shape::Apply(Op::Extend(kind), &[small]) => {
                    let is_same = kind == Sign::Unsigned
                        || sign == kind
                        || self.range(small).is_non_negative();
                    is_same.then_some(Atom::new(small, kind))
                }
                Shape::Apply(Op::Truncate, &[wide]) => {
                    let ((low, high), (min, max)) =
                        (self.range(wide).bounds(sign), width.limits(sign));
                    (min <= low && high <= max).then_some(Atom::new(wide, sign))
                }
                Shape::Offset(base, offset) if !matches!(cx.shape(base), Shape::Sum(_)) => {
                    // Where the structure rules out a wrap, the state need not be asked.
                    let exact = unwrapped_offset(&cx.node(base).range, offset, sign)
                        .filter(|&(reading, _)| reading == sign)
                        .or_else(|| unwrapped_offset(self.range(base), offset, sign));
                    if let Some((_, shift)) = exact {
                        out.add_constant(shift, factor.into())?;
                    }
                    exact.map(|(reading, _)| Atom::new(base, reading))
                }
                Shape::Offset(..) | Shape::Sum(_) if self.is_narrow(term, sign) => {
                    if let Some(sum) = &self.unwrapped(None, &Sum::of(cx, term), sign)
                        && let (least, most) = sum.wraps()
                        && least == most
                    {
                        return self.add_unwrapped_within(out, sum, least, factor, depth - 1);
                    }
                    None
                }
                _ => None,
            };
            match inner {
                Some(inner) => (atom, depth) = (inner, depth - 1),
                // One number must be one atom, or it would not cancel.
                None if sign == Sign::Signed && self.range(term).is_non_negative() => {
                    atom.sign = Sign::Unsigned;
                }
                None => return out.add(atom, factor.into()),
            }
        }
    }

    /// Whether the addends of `sum` span less than one turn. If not, it wraps for some values only.
    fn is_narrow(&mut self, sum: Term, sign: Sign) -> bool {
        let width = self.q.cx.width(sum);
        let mut room = width.mask();
        for &(addend, factor) in self.q.cx.split_sum(sum).0 {
            let range = self.range(addend);
            let (low, high) = range.bounds(range.tighter_sign(sign));
            match ((high - low) as u64).checked_mul(width.signed(factor).unsigned_abs()) {
                Some(span) if span <= room => room -= span,
                _ => return false,
            }
        }
        true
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
            parts: ArrayVec::new(),
            constant,
            low: constant,
            high: constant,
            limits,
            bits,
        };
        let mut add = |term, fixed: Option<Sign>, factor: i64| {
            if factor.unsigned_abs() >> 36 != 0 {
                return None;
            }
            let range = self.range(term);
            let reading = fixed.unwrap_or_else(|| range.tighter_sign(sign));
            let (low, high) = range.bounds(reading);
            let (low, high) = if factor > 0 { (low, high) } else { (high, low) };
            result.low += low * i128::from(factor);
            result.high += high * i128::from(factor);
            let atom = Atom::new(term, reading);
            result.parts.try_push((atom, factor)).ok()
        };
        if let Some(whole) = whole {
            add(whole.term, Some(whole.sign), 1)?;
        }
        for &(term, factor) in sum.addends() {
            add(term, None, width.signed(factor))?;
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
        factor: i64,
    ) -> Option<()> {
        self.add_unwrapped_within(out, sum, wraps, factor, DEPTH)
    }

    fn add_unwrapped_within(
        &mut self,
        out: &mut Linear,
        sum: &Unwrapped,
        wraps: i128,
        factor: i64,
        depth: u32,
    ) -> Option<()> {
        out.add_constant(sum.constant - (wraps << sum.bits), factor.into())?;
        sum.parts.iter().try_for_each(|&(atom, own)| {
            self.add_within(out, atom, factor.checked_mul(own)?, depth)
        })
    }

    /// The least and the greatest value that the ranges of the atoms allow.
    pub fn bounds(&mut self, linear: &Linear) -> (i128, i128) {
        let (mut least, mut most) = (linear.constant(), linear.constant());
        for &(atom, factor) in linear.parts() {
            let (low, high) = self.range(atom.term).bounds(atom.sign);
            let (low, high) = match factor {
                1 => (low, high),
                -1 => (-high, -low),
                2.. => (low * i128::from(factor), high * i128::from(factor)),
                _ => (high * i128::from(factor), low * i128::from(factor)),
            };
            (least, most) = (least + low, most + high);
        }
        (least, most)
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
        // On failure the constant is out of bounds, but by less than 2^32, and still right.
        let _ = linear.add_constant((value.wrapping_neg() & ((1 << known) - 1)).into(), 1);
    }
}

/// If adding `offset` wraps the same for all of `base`: how to read the base, and what to add to
/// that to get the sum as read with `sign`.
#[inline(always)]
fn unwrapped_offset(base: &Range, offset: u64, sign: Sign) -> Option<(Sign, i128)> {
    let (width, reading) = (base.width(), base.tighter_sign(sign));
    let (low, high) = base.bounds(reading);
    let moved = |end: i128| width.read(sign, (end as u64).wrapping_add(offset) & width.mask());
    // The ends are less than a turn apart, so a wrap between them reverses their order.
    (moved(low) <= moved(high)).then(|| (reading, moved(low) - low))
}
