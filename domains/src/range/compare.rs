//! What ranges say about a comparison, and what a comparison says about ranges.

use super::Range;
use crate::Comparison;

impl Range {
    /// Whether `a comparison b` for all members.
    #[inline]
    pub fn always(comparison: Comparison, a: &Self, b: &Self) -> bool {
        match comparison {
            Comparison::ULT => a.umax < b.umin,
            Comparison::ULE => a.umax <= b.umin,
            Comparison::SLT => a.smax < b.smin,
            Comparison::SLE => a.smax <= b.smin,
            Comparison::Ne => !a.covers(b) && a.meet(b).is_none(),
            Comparison::Eq => a.umin == a.umax && b.as_constant() == Some(a.umin),
        }
    }

    /// The members of `a` and `b` for which `a comparison b` can hold.
    pub fn satisfying(comparison: Comparison, a: &Self, b: &Self) -> Option<(Self, Self)> {
        match comparison.order() {
            Some((sign, gap)) => Some((
                a.within(sign, i128::MIN, b.bounds(sign).1 - gap)?,
                b.within(sign, a.bounds(sign).0 + gap, i128::MAX)?,
            )),
            None if comparison == Comparison::Eq => a.meet(b).map(|both| (both, both)),
            None => Some((
                b.as_constant().map_or(Some(*a), |value| a.without(value))?,
                a.as_constant().map_or(Some(*b), |value| b.without(value))?,
            )),
        }
    }

    /// The range of a flag that is known, or not.
    #[inline]
    pub(crate) fn flag(width: crate::Width, always: bool, never: bool) -> Self {
        match (always, never) {
            (true, _) => Self::constant(width, 1),
            (_, true) => Self::constant(width, 0),
            _ => Self::constant(width, 0).join(&Self::constant(width, 1)),
        }
    }
}
