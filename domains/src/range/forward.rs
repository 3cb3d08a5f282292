//! The range of an operation's result, from the ranges of its operands.

use super::Range;
use crate::Sign::{Signed, Unsigned};
use crate::width::low_mask;
use crate::{Op, Sign, Width};

/// The least and greatest value of `f` on a box, for an `f` that is monotone in each argument.
fn corners(
    a: (i128, i128),
    b: (i128, i128),
    f: impl Fn(i128, i128) -> Option<i128>,
) -> Option<(i128, i128)> {
    let values = [f(a.0, b.0)?, f(a.0, b.1)?, f(a.1, b.0)?, f(a.1, b.1)?];
    Some((values.into_iter().min()?, values.into_iter().max()?))
}

/// The least and greatest distance of a shift of `width` bits by `amount`.
pub(super) fn distances(width: Width, amount: &Range) -> (u32, u32) {
    let bits = u64::from(width.bits());
    if amount.umin / bits == amount.umax / bits {
        ((amount.umin % bits) as u32, (amount.umax % bits) as u32)
    } else if bits.is_power_of_two() {
        let possible = !amount.zeros & amount.width.mask();
        ((amount.ones % bits) as u32, (possible % bits) as u32)
    } else {
        (0, width.bits() - 1)
    }
}

impl Range {
    /// The range of `op` on members of `args`, as a value of `width`.
    pub fn apply(op: Op, width: Width, args: &[Range]) -> Self {
        match args {
            _ if !op.is_interpreted() => Self::full(width),
            [a] => Self::unary(op, width, a),
            [a, b] => Self::binary(op, width, a, b, false),
            [condition, yes, _] if !condition.contains(0) => *yes,
            [condition, _, no] if condition.as_constant() == Some(0) => *no,
            [_, yes, no] => yes.join(no),
            _ => Self::full(width),
        }
    }

    /// As [`apply`](Self::apply) on one operand.
    #[inline]
    pub(crate) fn unary(op: Op, width: Width, a: &Self) -> Self {
        if op != Op::Extend(Unsigned) || width <= a.width || a.umin == a.umax {
            return unary(op, width, a).unwrap_or(Self::full(width));
        }
        Self {
            smin: a.umin as i64,
            smax: a.umax as i64,
            zeros: a.zeros | width.mask() & !a.width.mask(),
            width,
            ..*a
        }
    }

    /// As [`apply`](Self::apply) on two operands, which may be the `same` value.
    #[inline]
    pub(crate) fn binary(op: Op, width: Width, a: &Self, b: &Self, same: bool) -> Self {
        let range = binary(op, width, a, b).unwrap_or(Self::full(width));
        if !same || op != Op::Mul {
            return range;
        }
        // A number and its negation have one square, also modulo 2^w.
        let size = Self::unary(Op::Abs, width, a);
        range.tightened(&Self::binary(op, width, &size, &size, false))
    }

    /// The least and the greatest product with a member of `other`, over the integers.
    pub(crate) fn product(&self, sign: Sign, other: &Self) -> Option<(i128, i128)> {
        corners(self.bounds(sign), other.bounds(sign), i128::checked_mul)
    }

    /// The known bits, moved by an operation that only moves bits.
    pub(super) fn permuted(&self, op: Op, amount: u64) -> Option<Self> {
        let moved = |bits| op.eval(self.width, self.width, &[bits, amount]);
        Self::full(self.width).with_bits(moved(self.zeros)?, moved(self.ones)?)
    }
}

fn unary(op: Op, width: Width, a: &Range) -> Option<Range> {
    if let Some(value) = a.as_constant() {
        return Some(Range::constant(width, op.eval(width, a.width, &[value])?));
    }
    let count = |value| op.eval(width, a.width, &[value]).map(i128::from);
    let possible = !a.zeros & a.width.mask();
    let between = |low, high| Some(Range::between(width, low, high));
    match op {
        Op::Extend(sign) => {
            let (low, high) = a.bounds(sign);
            Range::unreduced_between(width, low, high).with_bits(a.zeros, a.ones)
        }
        Op::Truncate => {
            let read = |sign| Range::between(width, a.bounds(sign).0, a.bounds(sign).1);
            read(Unsigned)
                .meet(&read(Signed))?
                .with_bits(a.zeros, a.ones)
        }
        Op::Abs => {
            let (low, high) = a.bounds(Signed);
            between(low.max(-high).max(0), high.max(-low))
        }
        Op::Clz => between(count(a.umax)?, count(a.umin)?),
        Op::Cls => {
            let ends = [a.smin, a.smax].map(|end| count(width.wrap(end.into())));
            let (least, most) = (ends[0]?.min(ends[1]?), ends[0]?.max(ends[1]?));
            let spans_zero = a.smin < 0 && a.smax >= 0;
            between(least, if spans_zero { count(0)? } else { most })
        }
        Op::Ctz => {
            let highest = if a.contains(0) {
                count(0)?
            } else {
                a.umax.checked_ilog2()?.into()
            };
            between(count(possible)?, count(a.ones)?.min(highest))
        }
        Op::Popcnt => between(
            count(a.ones)?.max((!a.contains(0)).into()),
            count(possible)?,
        ),
        Op::BitReverse | Op::ByteSwap => a.permuted(op, 0),
        _ => None,
    }
}

fn binary(op: Op, width: Width, a: &Range, b: &Range) -> Option<Range> {
    if let (Some(x), Some(y)) = (a.as_constant(), b.as_constant()) {
        return Some(Range::constant(width, op.eval(width, a.width, &[x, y])?));
    }
    let full = Range::full(width);
    let between = |(low, high)| Range::between(width, low, high);
    let overflows = |sign, exact: Option<(i128, i128)>| {
        let (min, max) = a.width.limits(sign);
        let always = exact.is_some_and(|(low, high)| high < min || low > max);
        let never = exact.is_some_and(|(low, high)| min <= low && high <= max);
        Some(Range::flag(width, always, never))
    };
    let signed = |f: fn(i128, i128) -> _| corners(a.bounds(Signed), b.bounds(Signed), f);
    match op {
        Op::Mul => multiply(width, a, b),
        Op::MulHigh(sign) => {
            let (low, high) = a.product(sign, b)?;
            Some(between((low >> width.bits(), high >> width.bits())))
        }
        Op::Div(sign) => divide(width, sign, a, b),
        Op::Rem(sign) => {
            let (dividend, divisor) = (a.bounds(sign), b.bounds(sign));
            let most = if b.contains(0) {
                i128::MAX
            } else {
                divisor.1.max(-divisor.0) - 1
            };
            if dividend.0 >= 0 && dividend.1 < divisor.0 {
                return Some(*a);
            }
            let (low, high) = (dividend.0.min(0), dividend.1.max(0));
            Some(between((low.max(-most), high.min(most))))
        }
        Op::And => {
            let umax = a.umax.min(b.umax);
            Range { umax, ..full }.with_bits(a.zeros | b.zeros, a.ones & b.ones)
        }
        Op::Or => {
            let umax = a.umax.saturating_add(b.umax).min(width.mask());
            let umin = a.umin.max(b.umin);
            Range { umin, umax, ..full }.with_bits(a.zeros & b.zeros, a.ones | b.ones)
        }
        Op::Xor => full.with_bits(
            a.zeros & b.zeros | a.ones & b.ones,
            a.zeros & b.ones | a.ones & b.zeros,
        ),
        Op::Shl => {
            let (least, most) = distances(width, b);
            if least == most {
                return Some(Range::sum(width, 0, &[(*a, 1 << least)]));
            }
            let shifted = a.bounds(a.tighter_sign(Unsigned));
            let exact = corners(shifted, (1 << least, 1 << most), i128::checked_mul);
            let zeros = low_mask(a.zeros.trailing_ones() + least);
            exact.map_or(full, between).with_bits(zeros, 0)
        }
        Op::Shr(sign) => {
            let (least, most) = distances(width, b);
            let shifts = (least.into(), most.into());
            let range = between(corners(a.bounds(sign), shifts, |value, by| {
                Some(value >> by)
            })?);
            if least == most {
                range.with_bits(a.zeros >> least, a.ones >> least)
            } else {
                Some(range)
            }
        }
        Op::Rotl | Op::Rotr => a.permuted(op, b.as_constant()?),
        Op::Min(sign) => a
            .join(b)
            .within(sign, i128::MIN, a.bounds(sign).1.min(b.bounds(sign).1)),
        Op::Max(sign) => a
            .join(b)
            .within(sign, a.bounds(sign).0.max(b.bounds(sign).0), i128::MAX),
        Op::Compare(comparison) => {
            let never = Range::always(comparison.opposite(), b, a);
            Some(Range::flag(width, Range::always(comparison, a, b), never))
        }
        Op::AddOverflows => overflows(Signed, signed(i128::checked_add)),
        Op::SubOverflows => overflows(Signed, signed(i128::checked_sub)),
        Op::MulOverflows(sign) => overflows(sign, a.product(sign, b)),
        _ => None,
    }
}

fn multiply(width: Width, a: &Range, b: &Range) -> Option<Range> {
    let [unsigned, signed] = Sign::BOTH.map(|sign| match a.product(sign, b) {
        Some((low, high)) => Range::between(width, low, high),
        None => Range::full(width),
    });
    let known = low_mask(a.known_low_bits().min(b.known_low_bits()));
    let value = a.ones.wrapping_mul(b.ones);
    let trailing = low_mask(a.zeros.trailing_ones() + b.zeros.trailing_ones());
    unsigned
        .meet(&signed)?
        .with_bits(!value & known | trailing, value & known)
}

fn divide(width: Width, sign: Sign, a: &Range, b: &Range) -> Option<Range> {
    let (low, high) = b.bounds(sign);
    // Division is monotone on each side of zero.
    [(low, high.min(-1)), (low.max(1), high)]
        .into_iter()
        .filter(|(low, high)| low <= high)
        .filter_map(|divisor| corners(a.bounds(sign), divisor, i128::checked_div))
        .chain(b.contains(0).then_some((0, 0)))
        .map(|(low, high)| Range::between(width, low, high))
        .reduce(|all, part| all.join(&part))
}
