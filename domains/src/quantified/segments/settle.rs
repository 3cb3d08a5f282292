//! What the test that ends a loop says of the segments that the loop has made.
//!
//! After `while i < n`, the segment `[0, i)` is also `[0, n)`. Only that form can be stated at a
//! later merge, where `i` is out of scope.

use super::index::{flattened, latest, precedes};
use super::{Segment, Segments};
use crate::{Comparison, Cond, Query, Sign, Sum, Term};

/// `term`, with the variables of its last loop replaced by their definitions.
fn counted(q: Query<'_, '_>, term: Term) -> Term {
    let head = q.cx.node(term).latest;
    q.cx.expand(term, &|var| {
        q.definition(var).filter(|_| q.cx.node(var).latest == head)
    })
}

/// The last variable of `distance`, and the older term that it is if the distance is zero.
fn solved(q: Query<'_, '_>, distance: Term) -> Option<(Term, Term)> {
    let cx = q.cx;
    let (term, factor) = latest(cx, &Sum::of(cx, distance))?;
    let value = cx.add_scaled(term, distance, factor.wrapping_neg());
    (cx.node(value).latest < cx.node(term).latest).then_some((term, value))
}

/// For an equation of two addresses, that of their indices: `p + 8*i == p + 8*n` gives `i == n`
/// if neither product wraps.
pub(in crate::quantified) fn index_equation(q: Query<'_, '_>, cond: Cond) -> Option<Cond> {
    let cx = q.cx;
    if cond.comparison != Comparison::Eq {
        return None;
    }
    let sum = Sum::of(cx, counted(q, cx.sub(cond.lhs, cond.rhs)));
    let (width, (last, stride)) = (sum.width(), latest(cx, &sum)?);
    let stride =
        Some(width.signed(stride)).filter(|it| (2..1 << 16).contains(&it.unsigned_abs()))?;
    let divided = |factor| {
        (width.signed(factor) % stride == 0).then(|| (width.signed(factor) / stride) as u64)
    };
    let start = cx.constant(width, divided(sum.constant())?);
    let steps = sum
        .addends()
        .iter()
        .try_fold(start, |all, &(term, factor)| {
            Some(cx.add_scaled(all, term, divided(factor)?))
        })?;
    let (low, high) = q.range(steps).bounds(Sign::Signed);
    let cannot_wrap = low.abs().max(high) * i128::from(stride).abs() < width.modulus();
    cannot_wrap.then(|| Cond::equal(last, cx.sub(last, steps)))
}

impl<'a> Segments<'a> {
    /// Notes the bounds that hold if `cond`, which `q` knows, has only just become true.
    pub fn settled(self, q: Query<'_, 'a>, cond: Cond) -> Self {
        let cx = q.cx;
        let gap = cond.comparison.order().map_or(0, |it| it.1 as u64);
        let distance = cx.sub(cx.offset(cond.lhs, gap), cond.rhs);
        let at_the_end = |bound: Term| {
            let replaced = |bound, (term, value)| {
                let new = cx.rewrite(bound, &mut |part| (part == term).then_some(value))?;
                (new != bound).then(|| flattened(q, new).finish(cx))
            };
            if cx.node(bound).latest != cx.node(distance).latest {
                return None;
            }
            let plain = solved(q, distance).and_then(|solution| replaced(bound, solution));
            plain.or_else(|| replaced(counted(q, bound), solved(q, counted(q, distance))?))
        };
        let settle = |segment: &Segment<'a>| {
            let low = at_the_end(segment.low)
                .filter(|&it| precedes(q, segment.sign, segment.low, it, false));
            let high = at_the_end(segment.high)
                .filter(|&it| precedes(q, segment.sign, it, segment.high, false));
            Segment {
                settled: [low.or(segment.settled[0]), high.or(segment.settled[1])],
                ..*segment
            }
        };
        if cond.comparison == Comparison::Ne {
            return self;
        }
        let list: Vec<_> = self
            .list
            .iter()
            .map(|it| if it.is_single(cx) { *it } else { settle(it) })
            .collect();
        if list == self.list {
            self
        } else {
            Self {
                list: cx.arena().alloc_slice_copy(&list),
                ..self
            }
        }
    }
}
