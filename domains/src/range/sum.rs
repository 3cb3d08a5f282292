//! Ranges of sums with constant coefficients, forwards and backwards.

use super::Range;
use crate::width::low_mask;
use crate::{Sign, Width};

/// The exact bounds of `factor * range`, if they are far from overflowing an `i128`.
#[inline]
fn scaled(range: &Range, sign: Sign, factor: i64) -> Option<(i128, i128)> {
    let (low, high) = range.bounds(sign);
    if factor == 1 {
        return Some((low, high));
    }
    let (low, high) = (low * i128::from(factor), high * i128::from(factor));
    if low.unsigned_abs().max(high.unsigned_abs()) >= 1 << 120 {
        return None;
    }
    Some(if factor < 0 { (high, low) } else { (low, high) })
}

/// Bounds of an integer that equals the sum modulo 2^w.
#[inline]
fn exact_bounds<'r>(
    width: Width,
    constant: u64,
    addends: impl Iterator<Item = (&'r Range, u64)>,
    sign_of: impl Fn(&Range) -> Sign,
) -> Option<(i128, i128)> {
    let start = i128::from(width.signed(constant));
    let (mut low, mut high) = (start, start);
    for (range, factor) in addends {
        let part = scaled(range, sign_of(range), width.signed(factor))?;
        (low, high) = (low.checked_add(part.0)?, high.checked_add(part.1)?);
    }
    Some((low, high))
}

fn tighter(range: &Range) -> Sign {
    range.tighter_sign(Sign::Unsigned)
}

impl Range {
    /// The range of `constant` plus each addend times its coefficient.
    pub fn sum(width: Width, constant: u64, addends: &[(Range, u64)]) -> Self {
        let addends = addends.iter().map(|(range, factor)| (range, *factor));
        Self::sum_of(width, constant, addends)
    }

    /// The same for ranges that lie anywhere.
    #[inline]
    pub(crate) fn sum_of<'r>(
        width: Width,
        constant: u64,
        addends: impl Iterator<Item = (&'r Range, u64)> + Clone,
    ) -> Self {
        if addends
            .clone()
            .any(|(range, factor)| factor % 2 == 1 && range.is_full())
        {
            return Self::full(width);
        }
        Self::sum_of_known(width, constant, addends)
    }

    #[inline(never)]
    fn sum_of_known<'r>(
        width: Width,
        constant: u64,
        addends: impl Iterator<Item = (&'r Range, u64)> + Clone,
    ) -> Self {
        let span = |bounds: Option<(i128, i128)>| match bounds {
            Some((low, high)) => Self::unreduced_between(width, low, high),
            None => Self::full(width),
        };
        let mut result = span(exact_bounds(width, constant, addends.clone(), tighter));
        let mut first = addends.clone();
        if let (Some((only, factor)), None) = (first.next(), first.next()) {
            // The longer interval may be the one that does not wrap.
            let other = Sign::BOTH[usize::from(tighter(only) == Sign::Unsigned)];
            let also = span(exact_bounds(width, constant, addends.clone(), |_| other));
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
            value = value.wrapping_add(range.ones.wrapping_mul(factor));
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
        let width = self.width;
        let known = low_mask(self.known_low_bits());
        let value = self.ones.wrapping_add(constant);
        let mut moved = Self {
            zeros: !value & known,
            ones: value & known,
            ..Self::full(width)
        };
        let add = |end: u64| end.wrapping_add(constant) & width.mask();
        moved.confine(add(self.umin), add(self.umax));
        moved.confine(add(self.smin as u64), add(self.smax as u64));
        moved.reduced().unwrap_or(Self::full(width))
    }

    /// The members of addend `index` for which the sum of `addends` can be in `self`.
    pub fn addend(&self, addends: &[(Range, u64)], index: usize) -> Option<Self> {
        let width = self.width;
        let (own, factor) = addends[index];
        let all = addends.iter().map(|(range, factor)| (range, *factor));
        let others = all.clone().take(index).chain(all.clone().skip(index + 1));
        if factor == 1 || factor == width.mask() {
            // Such a coefficient is its own inverse, so the equation can be solved for the addend.
            let moved = |other: u64| other.wrapping_mul(factor).wrapping_neg() & width.mask();
            let solved = all
                .enumerate()
                .map(|(at, (range, other))| match at == index {
                    true => (self, factor),
                    false => (range, moved(other)),
                });
            return own.meet(&Self::sum_of(width, 0, solved));
        }
        let own = if addends.len() == 1 && !self.contains(0) {
            own.without(0)?
        } else {
            own
        };
        let (Some(whole), Some(rest)) = (
            exact_bounds(width, 0, all, tighter),
            exact_bounds(width, 0, others, tighter),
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
            let least = -(-low).div_euclid(factor.abs());
            let most = high.div_euclid(factor.abs());
            refined.within(tighter(&addends[index].0), least, most)
        })
    }
}
