//! A set of integers, described by an unsigned interval, a signed interval and known bits.

mod backward;
mod compare;
mod forward;
mod sum;

use crate::width::low_mask;
use crate::{Sign, Width};
use std::fmt;

/// A set of integers of one width that is never empty by construction: an operation that could
/// empty it returns an `Option`.
///
/// A member lies in both intervals and agrees with the known bits. Each of the three tightens
/// the other two.
///
/// ```
/// use clif_opt_domains::{Range, Sign, Width};
///
/// let small = Range::between(Width::W32, 1, 10);
/// let aligned = small.with_bits(0b11, 0).unwrap();
/// assert_eq!(aligned.bounds(Sign::Unsigned), (4, 8));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    umin: u64,
    umax: u64,
    smin: i64,
    smax: i64,
    zeros: u64,
    ones: u64,
    width: Width,
}

impl Range {
    /// Every value.
    #[inline]
    pub fn full(width: Width) -> Self {
        let smax = (width.sign_bit() - 1) as i64;
        Self {
            umin: 0,
            umax: width.mask(),
            smin: -smax - 1,
            smax,
            zeros: 0,
            ones: 0,
            width,
        }
    }

    /// One value.
    #[inline]
    pub fn constant(width: Width, value: u64) -> Self {
        let value = value & width.mask();
        let signed = width.signed(value);
        let zeros = !value & width.mask();
        Self {
            umin: value,
            umax: value,
            smin: signed,
            smax: signed,
            zeros,
            ones: value,
            width,
        }
    }

    /// The numbers from `low` to `high`, each taken modulo 2^w.
    pub fn between(width: Width, low: i128, high: i128) -> Self {
        Self::unreduced_between(width, low, high)
            .reduced()
            .unwrap_or(Self::full(width))
    }

    #[inline]
    fn unreduced_between(width: Width, low: i128, high: i128) -> Self {
        let mut range = Self::full(width);
        if high
            .checked_sub(low)
            .is_some_and(|span| span as u128 <= width.mask().into())
        {
            range.confine(width.wrap(low), width.wrap(high));
        }
        range
    }

    /// Notes that counting up from `first` to `last`, modulo 2^w, passes every member.
    #[inline]
    fn confine(&mut self, first: u64, last: u64) {
        if first <= last {
            (self.umin, self.umax) = (self.umin.max(first), self.umax.min(last));
        }
        let (first, last) = (self.width.signed(first), self.width.signed(last));
        if first <= last {
            (self.smin, self.smax) = (self.smin.max(first), self.smax.min(last));
        }
    }

    /// Whether every value is a member.
    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        let mask = self.width.mask();
        self.umin | self.zeros | self.ones == 0
            && self.umax == mask
            && self.smax.wrapping_sub(self.smin) as u64 == mask
    }

    /// The width of the members.
    #[inline]
    pub fn width(&self) -> Width {
        self.width
    }

    /// Bounds on the members. They need not be members themselves.
    #[inline]
    pub fn bounds(&self, sign: Sign) -> (i128, i128) {
        match sign {
            Sign::Unsigned => (self.umin.into(), self.umax.into()),
            Sign::Signed => (self.smin.into(), self.smax.into()),
        }
    }

    /// The bits that are zero in every member.
    #[inline]
    pub fn zeros(&self) -> u64 {
        self.zeros
    }

    /// The bits that are one in every member.
    #[inline]
    pub fn ones(&self) -> u64 {
        self.ones
    }

    /// How many of the lowest bits are known.
    #[inline]
    pub fn known_low_bits(&self) -> u32 {
        (self.zeros | self.ones).trailing_ones()
    }

    /// The only member, if there is just one.
    #[inline]
    pub fn as_constant(&self) -> Option<u64> {
        (self.umin == self.umax).then_some(self.umin)
    }

    /// Whether both readings agree on every member.
    #[inline]
    pub fn is_non_negative(&self) -> bool {
        self.smin >= 0
    }

    /// The reading whose interval is the shorter, or `tie`.
    #[inline]
    pub fn tighter_sign(&self, tie: Sign) -> Sign {
        match (self.umax - self.umin).cmp(&(self.smax.wrapping_sub(self.smin) as u64)) {
            std::cmp::Ordering::Less => Sign::Unsigned,
            std::cmp::Ordering::Equal => tie,
            std::cmp::Ordering::Greater => Sign::Signed,
        }
    }

    /// Whether `value` is a member.
    #[inline]
    pub fn contains(&self, value: u64) -> bool {
        (self.umin..=self.umax).contains(&value)
            && (self.smin..=self.smax).contains(&self.width.signed(value))
            && value & self.zeros == 0
            && value & self.ones == self.ones
    }

    /// Whether every part of `other` is at least as tight.
    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        self.umin <= other.umin
            && other.umax <= self.umax
            && self.smin <= other.smin
            && other.smax <= self.smax
            && self.zeros & !other.zeros == 0
            && self.ones & !other.ones == 0
    }

    /// A range with the members of both.
    #[inline]
    pub fn join(&self, other: &Self) -> Self {
        Self {
            umin: self.umin.min(other.umin),
            umax: self.umax.max(other.umax),
            smin: self.smin.min(other.smin),
            smax: self.smax.max(other.smax),
            zeros: self.zeros & other.zeros,
            ones: self.ones & other.ones,
            width: self.width,
        }
    }

    /// The common members, or `None` if there are plainly none.
    #[inline]
    pub fn meet(&self, other: &Self) -> Option<Self> {
        if other.covers(self) {
            return Some(*self);
        }
        if self.covers(other) {
            return Some(*other);
        }
        Self {
            umin: self.umin.max(other.umin),
            umax: self.umax.min(other.umax),
            smin: self.smin.max(other.smin),
            smax: self.smax.min(other.smax),
            zeros: self.zeros | other.zeros,
            ones: self.ones | other.ones,
            width: self.width,
        }
        .reduced()
    }

    /// The meet, for two ranges that are both true of one value. If they share nothing, the
    /// value cannot exist and any answer is right.
    #[inline]
    pub fn tightened(&self, other: &Self) -> Self {
        self.meet(other).unwrap_or(*self)
    }

    /// All that two optional ranges of one value say.
    #[inline(always)]
    #[doc(hidden)]
    pub fn tightest(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        match (a, b) {
            (Some(a), Some(b)) => Some(a.tightened(&b)),
            (_, None) => a,
            (None, _) => b,
        }
    }

    /// The members that read as a number from `low` to `high`.
    pub fn within(&self, sign: Sign, low: i128, high: i128) -> Option<Self> {
        let old = self.bounds(sign);
        let (low, high) = (low.max(old.0), high.min(old.1));
        if low > high {
            return None;
        }
        if (low, high) == old {
            return Some(*self);
        }
        let mut range = *self;
        match sign {
            Sign::Unsigned => (range.umin, range.umax) = (low as u64, high as u64),
            Sign::Signed => (range.smin, range.smax) = (low as i64, high as i64),
        }
        range.reduced()
    }

    /// The members in which `zeros` are clear and `ones` are set.
    pub fn with_bits(&self, zeros: u64, ones: u64) -> Option<Self> {
        let mask = self.width.mask();
        Self {
            zeros: self.zeros | zeros & mask,
            ones: self.ones | ones & mask,
            ..*self
        }
        .reduced()
    }

    /// The members but `value`, as far as that can be said.
    pub fn without(&self, value: u64) -> Option<Self> {
        Sign::BOTH.into_iter().try_fold(*self, |range, sign| {
            let (number, (low, high)) = (self.width.read(sign, value), range.bounds(sign));
            let is_at = |end| i128::from(end == number);
            range.within(sign, low + is_at(low), high - is_at(high))
        })
    }

    /// A range that covers `self` and `next`, in which each bound that moved goes on to the
    /// nearest of `thresholds`, or else to the end.
    ///
    /// The result is not reduced, since that could undo the jump and so never end.
    pub fn widen(&self, next: &Self, thresholds: &[u64]) -> Self {
        if self.covers(next) {
            return *self;
        }
        let joined = self.join(next);
        let stretch = |sign| {
            let (old, new) = (self.bounds(sign), joined.bounds(sign));
            let (min, max) = self.width.limits(sign);
            let stops = || thresholds.iter().map(|&stop| self.width.read(sign, stop));
            let below = || stops().filter(|&stop| stop <= new.0).max().unwrap_or(min);
            let above = || stops().filter(|&stop| stop >= new.1).min().unwrap_or(max);
            (
                if new.0 < old.0 { below() } else { old.0 },
                if new.1 > old.1 { above() } else { old.1 },
            )
        };
        let (unsigned, mut signed) = (stretch(Sign::Unsigned), stretch(Sign::Signed));
        let (min, max) = self.width.limits(Sign::Signed);
        // A counter that runs into the end of its type wraps in the next round, unless a
        // threshold says that the loop stops it. Giving up both bounds now saves that round.
        let stops_at = |end| thresholds.contains(&self.width.wrap(end));
        if signed.1 == max && joined.smax > self.smax && !stops_at(max) && unsigned.1 > max {
            signed.0 = min;
        }
        let low_bits = low_mask(joined.known_low_bits());
        Self {
            umin: unsigned.0 as u64,
            umax: unsigned.1 as u64,
            smin: signed.0 as i64,
            smax: signed.1 as i64,
            zeros: joined.zeros & low_bits,
            ones: joined.ones & low_bits,
            width: self.width,
        }
    }

    /// Lets the three parts tighten each other.
    pub(crate) fn reduced(mut self) -> Option<Self> {
        let (width, sign_bit) = (self.width, self.width.sign_bit());
        if self.zeros & self.ones != 0 {
            return None;
        }
        // Within one half, the values with the sign bit clear or those with it set, both
        // readings have the same order. So each half is one interval of bit patterns.
        let step = low_mask(self.known_low_bits());
        let half = |low: u64, high: u64| {
            let low = low.max(self.umin);
            let high = high.min(self.umax);
            let low = low.checked_add(self.ones.wrapping_sub(low) & step)?;
            let high = high.checked_sub(high.wrapping_sub(self.ones) & step)?;
            (low <= high).then_some((low, high))
        };
        let (mask, possible) = (width.mask(), !self.zeros & width.mask());
        let (mut positive, mut negative) = (None, None);
        if self.smax >= 0 && self.ones & sign_bit == 0 {
            let low = self.ones.max(self.smin.max(0) as u64);
            positive = half(low, (possible & !sign_bit).min(self.smax as u64));
        }
        if self.smin < 0 && self.zeros & sign_bit == 0 && self.umax >= sign_bit {
            let low = (self.ones | sign_bit).max(self.smin as u64 & mask);
            negative = half(low, possible.min(self.smax.min(-1) as u64 & mask));
        }
        let (lower, upper) = (positive.or(negative)?, negative.or(positive)?);
        (self.umin, self.umax) = (lower.0, upper.1);
        (self.smin, self.smax) = (width.signed(upper.0), width.signed(lower.1));
        let shared = !low_mask(64 - (self.umin ^ self.umax).leading_zeros()) & width.mask();
        self.zeros |= !self.umin & shared;
        self.ones |= self.umin & shared;
        (self.zeros & self.ones == 0).then_some(self)
    }
}

impl fmt::Display for Range {
    /// Writes the tighter interval, and the known low bits as a congruence.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (low, high) = self.bounds(self.tighter_sign(Sign::Unsigned));
        write!(f, "[{low}, {high}]")?;
        let known = self.known_low_bits();
        if known > 0 && known < self.width.bits() {
            let remainder = self.ones & low_mask(known);
            write!(f, " and {remainder} mod {}", 1u64 << known)?;
        }
        Ok(())
    }
}
