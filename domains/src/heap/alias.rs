//! Whether two accesses share a byte, decided by asking the numeric layers.
//!
//! With `d` the second address minus the first, they overlap exactly if `d` is within
//! `(-second.bytes, first.bytes)` modulo 2^w. If it is outside modulo 2^32, it is outside modulo
//! 2^64 too. That is how the test sees through `base + uextend(p + 8)` although `p + 8` may wrap.

use crate::collections::gather;
use crate::term::Mark;
use crate::{Access, Comparison, Cond, Context, Effort, Op, Query, Range, Shape, Sign, Sum, Term};
use smallvec::SmallVec;

pub(crate) fn are_apart(q: Query<'_, '_>, first: &Access, second: &Access) -> bool {
    let cx = q.cx;
    if !first.region.overlaps(second.region) {
        return true;
    }
    let width = cx.width(first.address);
    if width != cx.width(second.address) {
        return false;
    }
    let overlap = (1 - i128::from(second.bytes), i128::from(first.bytes) - 1);
    if let Some(distance) = cx.distance(second.address, first.address) {
        return !(overlap.0..=overlap.1).contains(&width.signed(distance).into());
    }
    if object(q, first).is_some_and(|a| object(q, second).is_some_and(|b| a != b)) {
        return true;
    }
    let distance = &Sum::difference(cx, second.address, first.address);
    match &narrowed(cx, distance) {
        Some(narrow) if avoids(q, narrow, overlap) => true,
        Some(_) if cx.effort() == Effort::Cheap => false,
        _ => avoids(q, distance, overlap),
    }
}

/// The object that `access` provably stays inside.
pub(crate) fn object(q: Query<'_, '_>, access: &Access) -> Option<Term> {
    let cx = q.cx;
    let mut addends = cx.split_sum(access.address).0.iter();
    let (object, size) = addends.find_map(|&(addend, factor)| match cx.shape(addend) {
        Shape::Apply(Op::Object { size, .. }, _) if factor == 1 => Some((addend, size)),
        _ => None,
    })?;
    let mut offset = Sum::of(cx, access.address);
    offset.add(cx, object, u64::MAX);
    (range_of(q, &offset).bounds(Sign::Unsigned).1 + i128::from(access.bytes) <= size.into())
        .then_some(object)
}

/// `sum` in the width from which all its addends were extended.
#[inline]
fn narrowed(cx: &Context<'_>, sum: &Sum) -> Option<Sum> {
    let width = cx.width(cx.extended_from(sum.addends().first()?.0)?);
    if width.bits() <= 8 {
        return None;
    }
    let mut narrow = Sum::zero(width);
    for &(addend, factor) in sum.addends() {
        let small = cx.extended_from(addend);
        narrow.add(cx, small.filter(|&small| cx.width(small) == width)?, factor);
    }
    narrow.add_constant(sum.constant());
    Some(narrow)
}

fn range_of(q: Query<'_, '_>, sum: &Sum) -> Range {
    let with_range = |&(addend, factor)| (q.range(addend), factor);
    let addends: SmallVec<[_; 4]> = gather(sum.addends().iter().map(with_range));
    Range::sum(sum.width(), sum.constant(), &addends)
}

/// Whether `distance`, read as signed, is never from `low` to `high`.
fn avoids(q: Query<'_, '_>, distance: &Sum, (low, high): (i128, i128)) -> bool {
    let (cx, width) = (q.cx, distance.width());
    if distance.addends().is_empty() {
        return !(low..=high).contains(&width.signed(distance.constant()).into());
    }
    let is_out_of_range = |sum: &Sum| range_of(q, sum).within(Sign::Signed, low, high).is_none();
    let is_unknown = |&(addend, factor): &(Term, u64)| factor % 2 == 1 && q.range(addend).is_full();
    if !distance.addends().iter().any(is_unknown) && is_out_of_range(distance) {
        return true;
    }
    let marked = |mark| {
        let is_marked = |addend: &&(Term, u64)| cx.node(unextended(cx, addend.0)).is_marked(mark);
        distance.addends().iter().filter(is_marked).count()
    };
    if marked(Mark::Definition) > 0 && is_out_of_range(&Sum::of(cx, q.expand(distance.finish(cx))))
    {
        return true;
    }
    if cx.effort() == Effort::Cheap || marked(Mark::Compared) < 2 {
        return false;
    }
    let is_beyond = |term, low: i128, high: i128| {
        let bound = |number| cx.constant(width, width.wrap(number));
        q.proves(Cond::new(Comparison::ULT, bound(high), term))
            && q.proves(Cond::new(Comparison::ULE, term, bound(low - 1)))
    };
    let term = distance.finish(cx);
    have_distinct_indices(q, distance, low, high)
        || is_beyond(term, low, high)
        || is_beyond(cx.scale(term, u64::MAX), -high, -low)
}

/// For a distance `size * (i - j) + k`: whether `i - j` is none of the few values that put it from
/// `low` to `high`.
fn have_distinct_indices(q: Query<'_, '_>, distance: &Sum, low: i128, high: i128) -> bool {
    let (cx, width) = (q.cx, distance.width());
    let &[(a, f), (b, g)] = distance.addends() else {
        return false;
    };
    let (i, j) = if width.signed(f) > 0 { (a, b) } else { (b, a) };
    let size = i128::from(width.signed(if i == a { f } else { g }));
    let shift = i128::from(width.signed(distance.constant()));
    if f.wrapping_add(g) & width.mask() != 0 || !(1..1 << 32).contains(&size) {
        return false;
    }
    let (i_low, i_high) = q.range(i).bounds(Sign::Unsigned);
    let (j_low, j_high) = q.range(j).bounds(Sign::Unsigned);
    // The distance must not come round to the overlap from the other side. For bytes that is the
    // same case modulo 2^w, which the disequality covers.
    let least = size * (i_low - j_high) + shift;
    let most = size * (i_high - j_low) + shift;
    let stays_in_one_turn =
        size == 1 || least > high - width.modulus() && most < low + width.modulus();
    let mut overlapping = -(shift - low).div_euclid(size)..=(high - shift).div_euclid(size);
    let differs = |steps| {
        let shifted = cx.offset(j, width.wrap(steps));
        q.proves(Cond::new(Comparison::Ne, i, shifted))
    };
    stays_in_one_turn && overlapping.end() - overlapping.start() < 2 && overlapping.all(differs)
}

fn unextended(cx: &Context<'_>, term: Term) -> Term {
    match cx.shape(term) {
        Shape::Apply(Op::Extend(_), &[small]) => cx.split_offset(small).0.unwrap_or(small),
        _ => term,
    }
}

/// Marks the terms that `cond` relates. A relational proof is tried only between such terms,
/// since most pairs of pointers have nothing to do with each other.
pub(super) fn note_comparison(cx: &Context<'_>, cond: Cond) {
    let (Some(lhs), Some(rhs)) = (cx.split_offset(cond.lhs).0, cx.split_offset(cond.rhs).0) else {
        return;
    };
    if cx.is_rising(rhs) {
        return;
    }
    for operand in [lhs, rhs] {
        for &(addend, _) in cx.split_sum(operand).0 {
            cx.node(unextended(cx, addend)).mark(Mark::Compared);
        }
    }
}
