//! Reading addresses as indices. All of it is exact modulo 2^64.

use crate::{Comparison, Cond, Context, Op, Query, Shape, Sign, Sum, Term, Width};

/// Offsets below this in size cannot add up to a wrap.
pub(super) const SMALL: i128 = 1 << 60;

/// `term` as a sum, with each extension of a sum that does not wrap taken apart.
pub(in crate::quantified) fn flattened(q: Query<'_, '_>, term: Term) -> Sum {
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
        let (least, most) = q.range(addend).bounds(sign);
        let ends = [least, most].map(|end| end * signed(factor));
        (low, high) = (low + ends[0].min(ends[1]), high + ends[0].max(ends[1]));
        wide = cx.add_scaled(
            wide,
            cx.resize(addend, sign, width),
            width.wrap(signed(factor)),
        );
    }
    let (min, max) = sum.width().limits(sign);
    (min <= low && high <= max).then_some(wide)
}

/// A term that gives all but the constant of `sum` when multiplied by `stride`.
pub(in crate::quantified) fn quotient(q: Query<'_, '_>, sum: &Sum, stride: i64) -> Option<Term> {
    let cx = q.cx;
    sum.addends()
        .iter()
        .try_fold(cx.constant(Width::W64, 0), |all, &(addend, factor)| {
            let factor = factor as i64;
            if factor % stride == 0 {
                return Some(cx.add_scaled(all, addend, (factor / stride) as u64));
            }
            // The addend's own low zeros can supply the twos that the factor lacks.
            let missing = stride
                .trailing_zeros()
                .checked_sub(factor.trailing_zeros())?;
            let has_zeros = q.range(addend).zeros().trailing_ones() >= missing;
            let rest = stride >> missing;
            let shifted = || {
                cx.apply(
                    Op::Shr(Sign::Unsigned),
                    Width::W64,
                    &[addend, cx.constant(Width::W8, missing.into())],
                )
            };
            (has_zeros && factor % rest == 0)
                .then(|| cx.add_scaled(all, shifted(), (factor / rest) as u64))
        })
}

/// Whether `a` is at most `b`, or with a `gap`, below it.
pub(super) fn precedes(q: Query<'_, '_>, sign: Sign, a: Term, b: Term, gap: bool) -> bool {
    let comparison = if gap {
        Comparison::Lt(sign)
    } else {
        Comparison::Le(sign)
    };
    let cond = Cond::new(comparison, a, b);
    let flat = || cond.map(|term| flattened(q, term).finish(q.cx));
    q.cx.spend(1);
    q.proves(cond) || flat() != cond && q.proves(flat())
}

pub(super) fn are_equal(q: Query<'_, '_>, a: Term, b: Term) -> bool {
    flattened(q, a) == flattened(q, b) || q.proves(Cond::equal(a, b))
}

/// The addend of `sum` that is defined last.
pub(super) fn latest(cx: &Context<'_>, sum: &Sum) -> Option<(Term, u64)> {
    sum.addends()
        .iter()
        .copied()
        .max_by_key(|it| (cx.node(it.0).latest, it.1 != 1, it.0))
}

/// Whether `stride * term` is [`SMALL`], with `term` read by `sign`.
pub(super) fn is_small(q: Query<'_, '_>, term: Term, sign: Sign, stride: i64) -> bool {
    let (low, high) = q.range(term).bounds(sign);
    low.abs().max(high.abs()) * i128::from(stride).abs() < SMALL
}
