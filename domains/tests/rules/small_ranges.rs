//! The rules of [`Range`], on every value of a few bits.

use crate::samples::{UNARY, binary, is_shift, result_width, width};
use clif_opt_domains::{Comparison, Op, Range, Sign, Width};
use std::collections::HashSet;

/// A range, and its members.
struct Set(Range, Vec<u64>);

fn sets(ranges: impl IntoIterator<Item = Range>) -> Vec<Set> {
    let mut seen = HashSet::new();
    let distinct = ranges.into_iter().filter(|range| seen.insert(*range));
    let members = |range: Range| {
        (0..=range.width().mask())
            .filter(|&value| range.contains(value))
            .collect()
    };
    distinct.map(|range| Set(range, members(range))).collect()
}

/// The tightest range of every set of values.
fn hulls(width: Width) -> impl Iterator<Item = Range> {
    (1..1u64 << width.modulus()).filter_map(move |set| {
        let values = (0..=width.mask()).filter(|value| set >> value & 1 == 1);
        values
            .map(|value| Range::constant(width, value))
            .reduce(|a, b| a.join(&b))
    })
}

/// Every interval, also those that wrap, and every pattern of known bits.
fn plain(width: Width) -> impl Iterator<Item = Range> {
    let pairs =
        move || (0..=width.mask()).flat_map(move |a| (0..=width.mask()).map(move |b| (a, b)));
    let intervals =
        pairs().map(move |(low, span)| Range::between(width, low.into(), (low + span).into()));
    intervals
        .chain(pairs().filter_map(move |(zeros, ones)| Range::full(width).with_bits(zeros, ones)))
}

/// Widening gives ranges whose parts have not tightened each other.
fn every(width: Width) -> Vec<Set> {
    let widened = hulls(width).flat_map(|old| {
        (0..=width.mask()).map(move |new| old.widen(&Range::constant(width, new), &[]))
    });
    sets(hulls(width).chain(plain(width)).chain(widened))
}

fn pairs<'s>(a: &'s [Set], b: &'s [Set]) -> impl Iterator<Item = (&'s Set, &'s Set)> {
    a.iter().flat_map(move |a| b.iter().map(move |b| (a, b)))
}

fn values<'s>(a: &'s Set, b: &'s Set) -> impl Iterator<Item = (u64, u64)> {
    a.1.iter().flat_map(|&x| b.1.iter().map(move |&y| (x, y)))
}

fn has(range: Option<Range>, value: u64) -> bool {
    range.is_some_and(|range| range.contains(value))
}

fn flags() -> Vec<Set> {
    sets(
        [(0, 0), (1, 1), (0, 1), (1, 255), (0, 255)]
            .map(|(low, high)| Range::between(Width::W8, low, high)),
    )
}

#[test]
fn a_range_has_the_members_that_it_is_given() {
    let w = width(4);
    for (low, span) in (-40..40).flat_map(|low| (0..20).map(move |span| (low, span))) {
        let range = Range::between(w, low, low + span);
        assert!(
            (low..=low + span).all(|number| range.contains(w.wrap(number))),
            "{low} {span}"
        );
    }
    for Set(range, members) in every(width(3)) {
        let w = range.width();
        for (&x, a) in members.iter().flat_map(|x| (0..8).map(move |a| (x, a))) {
            assert!(x == a || has(range.without(a), x), "{range:?} without {a}");
            assert!(
                has(range.with_bits(a & !x, a & x), x),
                "{range:?} with bits {a}"
            );
            assert!(range.plus(a).contains((x + a) & 7), "{range:?} plus {a}");
            assert!(range.as_constant().is_none_or(|only| only == x));
            assert!(!range.is_non_negative() || w.signed(x) >= 0);
            for (sign, b) in Sign::BOTH
                .into_iter()
                .flat_map(|sign| (0..8).map(move |b| (sign, b)))
            {
                let (number, (low, high)) = (w.read(sign, x), range.bounds(sign));
                assert!(low <= number && number <= high);
                assert!(has(
                    range.within(sign, number - i128::from(a), number + b),
                    x
                ));
            }
        }
    }
}

#[test]
fn joins_meets_widening_and_order() {
    let all = every(width(3));
    for (Set(a, in_a), Set(b, in_b)) in pairs(&all, &all) {
        for stops in [&[][..], &[2], &[3, 5], &[0, 4, 7]] {
            let (joined, widened) = (a.join(b), a.widen(b, stops));
            assert!(
                in_a.iter()
                    .chain(in_b)
                    .all(|&x| joined.contains(x) && widened.contains(x)),
                "{a:?} {b:?}"
            );
            assert!(widened.covers(a) && widened.covers(b), "{a:?} {b:?}");
        }
        for &x in in_b {
            assert!(
                !a.contains(x) || has(a.meet(b), x) && a.tightened(b).contains(x),
                "{a:?} {b:?}"
            );
            assert!(!a.covers(b) || a.contains(x), "{a:?} {b:?}");
        }
    }
}

#[test]
fn comparisons() {
    let all = every(width(3));
    for ((a, b), comparison) in
        pairs(&all, &all).flat_map(|pair| Comparison::ALL.map(|it| (pair, it)))
    {
        let (always, narrowed) = (
            Range::always(comparison, &a.0, &b.0),
            Range::satisfying(comparison, &a.0, &b.0),
        );
        for (x, y) in values(a, b) {
            let is_right = match comparison.holds(width(3), x, y) {
                true => narrowed.is_some_and(|(a, b)| a.contains(x) && b.contains(y)),
                false => !always,
            };
            assert!(is_right, "{:?} {comparison:?} {:?} at {x}, {y}", a.0, b.0);
        }
    }
}

/// Checks `op` forwards on `args`, and backwards from each of `results`.
fn check(op: Op, result: Width, args: &[&Set], results: &[Set]) {
    let ranges = Vec::from_iter(args.iter().map(|arg| arg.0));
    let forward = Range::apply(op, result, &ranges);
    // For each result, the values of each operand that can give it, as bits.
    let mut sources = [[0u16; 3]; 16];
    let members = |index: usize| args.get(index).map_or(&[0][..], |arg| &arg.1);
    for &x in members(0) {
        for (&y, &z) in members(1)
            .iter()
            .flat_map(|y| members(2).iter().map(move |z| (y, z)))
        {
            let value = op.eval(result, ranges[0].width(), &[x, y, z]).unwrap();
            assert!(
                forward.contains(value),
                "{op:?} on {ranges:?} at {x}, {y}, {z} is {value}, not in {forward:?}"
            );
            for (seen, operand) in sources[value as usize].iter_mut().zip([x, y, z]) {
                *seen |= 1 << operand;
            }
        }
    }
    let mut narrowed = ranges.clone();
    for Set(wanted, members) in results {
        narrowed.copy_from_slice(&ranges);
        let is_possible = wanted.unapply(op, &mut narrowed).is_some();
        for (index, range) in narrowed.iter().enumerate() {
            let needed = members
                .iter()
                .take(16)
                .filter_map(|&value| sources.get(value as usize))
                .fold(0, |all, seen| all | seen[index]);
            let is_kept = |&x: &u64| needed >> x & 1 == 0 || is_possible && range.contains(x);
            assert!(
                args[index].1.iter().all(is_kept),
                "{op:?} on {ranges:?} in {wanted:?} gives {narrowed:?}, {is_possible}"
            );
        }
    }
}

#[test]
fn unary_operations() {
    for (bits, args) in [(3, every(width(3))), (4, sets(hulls(width(4))))] {
        let results = [2, 3, 4].map(|bits| sets(plain(width(bits))));
        for a in &args {
            for op in UNARY {
                check(op, width(bits), &[a], &results[bits as usize - 2]);
            }
            check(Op::Truncate, width(2), &[a], &results[0]);
            for sign in Sign::BOTH.into_iter().filter(|_| bits < 4) {
                check(Op::Extend(sign), width(4), &[a], &results[2]);
            }
        }
    }
}

#[test]
fn binary_operations_forwards() {
    for all in [every(width(3)), sets(plain(width(4)))] {
        for op in binary() {
            pairs(&all, &all)
                .for_each(|(a, b)| check(op, result_width(op, a.0.width()), &[a, b], &[]));
        }
    }
}

#[test]
fn binary_operations_backwards() {
    for all in [every(width(2)), sets(plain(width(3)))] {
        for op in binary() {
            let (result, flags) = (result_width(op, all[0].0.width()), flags());
            let results = if result == Width::W8 { &flags } else { &all };
            pairs(&all, &all).for_each(|(a, b)| check(op, result, &[a, b], results));
        }
    }
}

#[test]
fn shifts_by_an_amount_of_another_width() {
    let [narrow, amounts, values] = [2, 3, 4].map(|bits| sets(plain(width(bits))));
    for op in binary().into_iter().filter(|&op| is_shift(op)) {
        pairs(&narrow, &values).for_each(|(a, b)| check(op, width(2), &[a, b], &narrow));
        pairs(&values, &amounts).for_each(|(a, b)| check(op, width(4), &[a, b], &[]));
        pairs(&values, &narrow).for_each(|(a, b)| check(op, width(4), &[a, b], &values));
    }
}

#[test]
fn selections() {
    let all = every(width(2));
    for condition in &all {
        pairs(&all, &all)
            .for_each(|(yes, no)| check(Op::Select, width(2), &[condition, yes, no], &all));
    }
}

#[test]
fn sums() {
    let (w, all) = (width(4), sets(plain(width(4))));
    for (a, factor) in all
        .iter()
        .flat_map(|a| (1..16).map(move |factor| (a, factor)))
    {
        let addends = [(a.0, factor)];
        for constant in 0..16 {
            let sum = Range::sum(w, constant, &addends);
            assert!(
                a.1.iter()
                    .all(|x| sum.contains((constant + factor * x) & 15)),
                "{constant} + {addends:?}"
            );
        }
        for Set(sum, _) in &all {
            let narrowed = sum.addend(&addends, 0);
            assert!(
                a.1.iter()
                    .all(|&x| !sum.contains((factor * x) & 15) || has(narrowed, x)),
                "{addends:?} in {sum:?}"
            );
        }
    }
    let (w, all) = (width(3), sets(plain(width(3))));
    for ((a, b), factors) in
        pairs(&all, &all).flat_map(|pair| (0..49).map(move |factors| (pair, factors)))
    {
        let addends = [(a.0, factors / 7 + 1), (b.0, factors % 7 + 1)];
        let value = |x, y| (addends[0].1 * x + addends[1].1 * y) & 7;
        let sum = Range::sum(w, 0, &addends);
        assert!(
            values(a, b).all(|(x, y)| sum.contains(value(x, y))),
            "{addends:?}"
        );
        for Set(sum, _) in &all {
            let narrowed = sum.addend(&addends, 0);
            assert!(
                values(a, b).all(|(x, y)| !sum.contains(value(x, y)) || has(narrowed, x)),
                "{addends:?} in {sum:?}"
            );
        }
    }
}
