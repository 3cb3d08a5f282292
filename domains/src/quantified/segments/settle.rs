//! What the test that ends a loop says of the segments that the loop has made.
//!
//! After `while i < n`, the segment `[0, i)` is also `[0, n)`. Only that form can be stated at a
//! later merge, where `i` is out of scope.

use super::Segments;
use super::index::{flattened, latest};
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
pub fn index_equation(q: Query<'_, '_>, cond: Cond) -> Option<Cond> {
    let cx = q.cx;
    if cond.comparison != Comparison::Eq {
        return None;
    }
    let sum = Sum::of(cx, counted(q, cx.sub(cond.lhs, cond.rhs)));
    let (width, (last, stride)) = (sum.width(), latest(cx, &sum)?);
    let stride = width.signed(stride);
    if !(2..1 << 16).contains(&stride.unsigned_abs()) {
        return None;
    }
    let divided = |factor| (factor % stride == 0).then(|| (factor / stride) as u64);
    let mut steps = cx.constant(width, divided(width.signed(sum.constant()))?);
    for &(term, factor) in sum.addends() {
        steps = cx.add_scaled(steps, term, divided(width.signed(factor))?);
    }
    let (low, high) = q.range(steps).bounds(Sign::Signed);
    let cannot_wrap = low.abs().max(high) * i128::from(stride).abs() < width.modulus();
    cannot_wrap.then(|| Cond::equal(last, cx.sub(last, steps)))
}

impl<'a> Segments<'a> {
    /// Notes the bounds that hold if `cond`, which `q` knows, has only just become true.
    pub fn settled(mut self, q: Query<'_, 'a>, cond: Cond) -> Self {
        let cx = q.cx;
        let gap = cond.comparison.order().map_or(0, |order| order.1 as u64);
        let distance = cx.sub(cx.offset(cond.lhs, gap), cond.rhs);
        let replaced = |bound, distance| {
            let new = cx.substitute(bound, &[solved(q, distance)?])?;
            (new != bound).then(|| flattened(q, new).finish(cx))
        };
        let at_the_end = |bound| {
            let is_recent = cx.node(bound).latest == cx.node(distance).latest;
            if cond.comparison == Comparison::Ne || !is_recent {
                return None;
            }
            replaced(bound, distance).or_else(|| replaced(counted(q, bound), counted(q, distance)))
        };
        let mut list = self.list.to_vec();
        for run in list.iter_mut().filter(|run| !run.is_single(cx)) {
            let low = at_the_end(run.low).filter(|&low| run.at_most(q, run.low, low));
            let high = at_the_end(run.high).filter(|&high| run.at_most(q, high, run.high));
            run.settled = [low.or(run.settled[0]), high.or(run.settled[1])];
        }
        if list != self.list {
            self.list = cx.collect(list);
        }
        self
    }
}
