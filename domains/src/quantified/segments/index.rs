//! Reading addresses as indices. All of it is exact modulo 2^64.

use crate::{Cond, Context, Op, Query, Shape, Sign, Sum, Term, Width};

/// Offsets below this in size cannot add up to a wrap.
pub(super) const SMALL: i128 = 1 << 60;

/// `term` as a sum, with each extension of a sum that does not wrap taken apart.
pub fn flattened(q: Query<'_, '_>, term: Term) -> Sum {
    let cx = q.cx;
    let sum = Sum::of(cx, term);
    let mut flat = Sum::zero(sum.width());
    flat.add_constant(sum.constant());
    for &(addend, factor) in sum.addends() {
        flat.add(cx, distributed(q, addend).unwrap_or(addend), factor);
    }
    flat
}

fn distributed(q: Query<'_, '_>, term: Term) -> Option<Term> {
    let cx = q.cx;
    let Shape::Apply(Op::Extend(sign), &[narrow]) = cx.shape(term) else {
        return None;
    };
    let (sum, width) = (Sum::of(cx, narrow), cx.width(term));
    let signed = |value| i128::from(sum.width().signed(value));
    let (mut low, mut high) = (signed(sum.constant()), signed(sum.constant()));
    let mut wide = cx.constant(width, width.wrap(low));
    for &(addend, factor) in sum.addends() {
        let ((least, most), factor) = (q.range(addend).bounds(sign), signed(factor));
        low += (least * factor).min(most * factor);
        high += (least * factor).max(most * factor);
        wide = cx.add_scaled(wide, cx.resize(addend, sign, width), width.wrap(factor));
    }
    let (min, max) = sum.width().limits(sign);
    (min <= low && high <= max).then_some(wide)
}

/// A term that gives all but the constant of `sum` when multiplied by `stride`.
pub fn quotient(q: Query<'_, '_>, sum: &Sum, stride: i64) -> Option<Term> {
    let (cx, mut all) = (q.cx, q.cx.word(0));
    for &(mut addend, factor) in sum.addends() {
        let (factor, mut divisor) = (factor as i64, stride);
        if factor % stride != 0 {
            // The addend's own low zeros can supply the twos that the factor lacks.
            let missing = stride
                .trailing_zeros()
                .checked_sub(factor.trailing_zeros())?;
            divisor >>= missing;
            if q.range(addend).zeros().trailing_ones() < missing || factor % divisor != 0 {
                return None;
            }
            let amount = cx.constant(Width::W8, missing.into());
            addend = cx.apply(Op::Shr(Sign::Unsigned), Width::W64, &[addend, amount]);
        }
        all = cx.add_scaled(all, addend, (factor / divisor) as u64);
    }
    Some(all)
}

/// Whether `cond` is sure to hold, as it stands or flattened.
pub(super) fn holds(q: Query<'_, '_>, cond: Cond) -> bool {
    let flat = || cond.map(|term| flattened(q, term).finish(q.cx));
    q.cx.spend(1);
    q.proves(cond) || flat() != cond && q.proves(flat())
}

pub(super) fn are_equal(q: Query<'_, '_>, a: Term, b: Term) -> bool {
    flattened(q, a) == flattened(q, b) || q.proves(Cond::equal(a, b))
}

/// The addend of `sum` that is defined last.
pub(super) fn latest(cx: &Context<'_>, sum: &Sum) -> Option<(Term, u64)> {
    let age = |&(term, factor): &(Term, u64)| (cx.node(term).latest, factor != 1, term);
    sum.addends().iter().copied().max_by_key(age)
}

/// Whether `stride * term` is [`SMALL`], with `term` read by `sign`.
pub(super) fn is_small(q: Query<'_, '_>, term: Term, sign: Sign, stride: i64) -> bool {
    let (low, high) = q.range(term).bounds(sign);
    low.abs().max(high.abs()) * i128::from(stride).abs() < SMALL
}
