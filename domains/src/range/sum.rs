//! Ranges of sums with constant coefficients, forwards and backwards.

use super::Range;
use crate::width::low_mask;
use crate::{Sign, Width};

/// An addend: the range of a term, and its coefficient.
type Addend = (Range, u64);

/// The exact bounds of `factor * range`, if they are far from overflowing an `i128`.
fn scaled(range: &Range, sign: Sign, factor: i128) -> Option<(i128, i128)> {
    let (low, high) = range.bounds(sign);
    let (low, high) = (low * factor, high * factor);
    let fits = low.unsigned_abs().max(high.unsigned_abs()) < 1 << 120;
    fits.then_some((low.min(high), low.max(high)))
}

/// Bounds of an integer that equals the sum modulo 2^w.
fn exact_bounds<'r>(
    width: Width,
    constant: u64,
    addends: impl IntoIterator<Item = &'r Addend>,
    sign_of: impl Fn(&Range) -> Sign,
) -> Option<(i128, i128)> {
    let start = i128::from(width.signed(constant));
    addends
        .into_iter()
        .try_fold((start, start), |total, (range, factor)| {
            let part = scaled(range, sign_of(range), width.signed(*factor).into())?;
            Some((total.0.checked_add(part.0)?, total.1.checked_add(part.1)?))
        })
}

fn tighter(range: &Range) -> Sign {
    range.tighter_sign(Sign::Unsigned)
}

impl Range {
    /// The range of `constant` plus each addend times its coefficient.
    pub fn sum(width: Width, constant: u64, addends: &[(Range, u64)]) -> Self {
        if addends.iter().any(|it| it.1 % 2 == 1 && it.0.is_full()) {
            return Self::full(width);
        }
        let span = |bounds: Option<(i128, i128)>| match bounds {
            Some((low, high)) => Self::unreduced_between(width, low, high),
            None => Self::full(width),
        };
        let mut result = span(exact_bounds(width, constant, addends, tighter));
        if let [(only, factor)] = addends {
            // The longer interval may be the one that does not wrap.
            let other = Sign::BOTH[usize::from(tighter(only) == Sign::Unsigned)];
            let also = span(exact_bounds(width, constant, addends, |_| other));
            (result.umin, result.umax) = (result.umin.max(also.umin), result.umax.min(also.umax));
            (result.smin, result.smax) = (result.smin.max(also.smin), result.smax.min(also.smax));
            if constant == 0 && factor.is_power_of_two() {
                let shift = factor.trailing_zeros();
                result.zeros = only.zeros << shift & width.mask();
                result.ones = only.ones << shift & width.mask();
            }
        }
        // Carries only go up, so the low bits of a sum depend on low bits alone.
        let (mut known, mut value) = (width.bits(), constant);
        for (range, factor) in addends {
            known = known.min(range.known_low_bits() + factor.trailing_zeros());
            value = value.wrapping_add(range.ones.wrapping_mul(*factor));
        }
        result.zeros |= !value & low_mask(known);
        result.ones |= value & low_mask(known);
        result.reduced().unwrap_or(Self::full(width))
    }

    /// The range of `self + constant`.
    pub fn plus(&self, constant: u64) -> Self {
        if constant == 0 || self.is_full() {
            return *self;
        }
        let (width, shift) = (self.width, i128::from(self.width.signed(constant)));
        let [a, b] = Sign::BOTH.map(|sign| {
            let (low, high) = self.bounds(sign);
            Self::unreduced_between(width, low + shift, high + shift)
        });
        let (known, value) = (
            low_mask(self.known_low_bits()),
            self.ones.wrapping_add(constant),
        );
        let moved = Self {
            umin: a.umin.max(b.umin),
            umax: a.umax.min(b.umax),
            smin: a.smin.max(b.smin),
            smax: a.smax.min(b.smax),
            zeros: !value & known,
            ones: value & known,
            width,
        };
        moved.reduced().unwrap_or(Self::full(width))
    }

    /// The members of addend `index` for which the sum of `addends` can be in `self`.
    pub fn addend(&self, addends: &[(Range, u64)], index: usize) -> Option<Self> {
        let width = self.width;
        let (own, factor) = addends[index];
        let others = || {
            addends
                .iter()
                .enumerate()
                .filter(|(at, _)| *at != index)
                .map(|(_, it)| it)
        };
        if factor == 1 || factor == width.mask() {
            // Such a coefficient is its own inverse, so the equation can be solved for the addend.
            let negated = |&(range, other): &Addend| {
                (
                    range,
                    other.wrapping_mul(factor).wrapping_neg() & width.mask(),
                )
            };
            let mut solved: smallvec::SmallVec<[Addend; 4]> = others().map(negated).collect();
            solved.push((*self, factor));
            return own.meet(&Self::sum(width, 0, &solved));
        }
        let own = if addends.len() == 1 && !self.contains(0) {
            own.without(0)?
        } else {
            own
        };
        let (Some(whole), Some(rest)) = (
            exact_bounds(width, 0, addends, tighter),
            exact_bounds(width, 0, others(), tighter),
        ) else {
            return Some(own);
        };
        let factor = i128::from(width.signed(factor));
        Sign::BOTH.into_iter().try_fold(own, |refined, sign| {
            let (min, max) = width.limits(sign);
            if whole.0 < min || whole.1 > max || factor == 0 {
                return Some(refined);
            }
            // The sum does not wrap, so this is arithmetic on integers.
            let (low, high) = (self.bounds(sign).0 - rest.1, self.bounds(sign).1 - rest.0);
            let (low, high) = if factor > 0 {
                (low, high)
            } else {
                (-high, -low)
            };
            let (low, high) = (
                -(-low).div_euclid(factor.abs()),
                high.div_euclid(factor.abs()),
            );
            refined.within(tighter(&addends[index].0), low, high)
        })
    }
}
