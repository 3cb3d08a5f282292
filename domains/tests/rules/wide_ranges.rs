//! The rules of [`Range`] at 32 and 64 bits, where the arithmetic of the rules can overflow.

use crate::samples::{UNARY, binary, config, edge, is_shift, result_width, wide};
use clif_opt_domains::{Comparison, Op, Range, Sign, Width};
use proptest::prelude::*;

/// A way to make a range around any value.
#[derive(Clone, Copy, Debug)]
struct Around(u8, u64, u64);

impl Around {
    fn of(self, width: Width, value: u64) -> Range {
        let Self(kind, a, b) = self;
        let [own, first, second] = [value, a, b].map(|value| Range::constant(width, value));
        let near = |distance: u64| Range::constant(width, value.wrapping_add(distance));
        let interval = |sign| {
            let (x, y) = (width.read(sign, value), width.read(sign, a & width.mask()));
            Range::between(width, x.min(y), x.max(y))
        };
        match kind {
            0 => own,
            1 => own.join(&first),
            2 => own.join(&first).join(&second),
            3 => own.join(&near(a)).join(&near(b)),
            4 => interval(Sign::Unsigned),
            5 => interval(Sign::Signed),
            6 => Range::full(width).with_bits(a & !value, a & value).unwrap(),
            7 => own.widen(&first, &[b & width.mask()]),
            _ => Range::between(
                width,
                i128::from(value) - i128::from(a % 4),
                i128::from(value) + i128::from(b % 4),
            ),
        }
    }
}

fn around() -> impl Strategy<Value = Around> {
    (0..10u8, edge(), edge()).prop_map(|(kind, a, b)| Around(kind, a, b))
}

fn check(op: Op, result: Width, args: &[(Range, u64)], around: Around) {
    let (ranges, values): (Vec<_>, Vec<_>) = args.iter().copied().unzip();
    let value = op.eval(result, ranges[0].width(), &values).unwrap();
    assert!(
        Range::apply(op, result, &ranges).contains(value),
        "{op:?} on {args:?}"
    );
    for wanted in [around.of(result, value), Range::constant(result, value)] {
        let mut narrowed = ranges.clone();
        let is_possible = wanted.unapply(op, &mut narrowed).is_some();
        let is_kept = narrowed
            .iter()
            .zip(&values)
            .all(|(range, &value)| range.contains(value));
        assert!(
            is_possible && is_kept,
            "{op:?} on {args:?} in {wanted:?} gives {narrowed:?}"
        );
    }
}

proptest! {
    #![proptest_config(config(30_000))]

    #[test]
    fn operations(w in wide(), operands in [(edge(), around()), (edge(), around()), (edge(), around())], result in around()) {
        let at = |width: Width, index: usize| {
            let value = operands[index].0 & width.mask();
            (operands[index].1.of(width, value), value)
        };
        for op in UNARY {
            check(op, w, &[at(w, 0)], result);
        }
        for op in binary() {
            check(op, result_width(op, w), &[at(w, 0), at(w, 1)], result);
            if is_shift(op) {
                check(op, w, &[at(w, 0), at(Width::W8, 1)], result);
            }
        }
        check(Op::Select, w, &[at(Width::W8, 2), at(w, 0), at(w, 1)], result);
        for narrow in [Width::W8, Width::W32].into_iter().filter(|&narrow| narrow < w) {
            check(Op::Truncate, narrow, &[at(w, 0)], result);
            for sign in Sign::BOTH {
                check(Op::Extend(sign), w, &[at(narrow, 0)], result);
            }
        }
    }

    #[test]
    fn sums(w in wide(), constant in edge(), parts in prop::collection::vec((edge(), around(), edge()), 1..5), result in around()) {
        let addends = Vec::from_iter(parts.iter().map(|&(x, around, factor)| (around.of(w, x & w.mask()), (factor & w.mask()).max(1))));
        let products = parts.iter().zip(&addends).map(|(part, addend)| part.0.wrapping_mul(addend.1));
        let sum = products.fold(0, u64::wrapping_add) & w.mask();
        prop_assert!(Range::sum(w, constant & w.mask(), &addends).contains(sum.wrapping_add(constant) & w.mask()));
        for (index, part) in parts.iter().enumerate() {
            let narrowed = result.of(w, sum).addend(&addends, index);
            prop_assert!(narrowed.is_some_and(|range| range.contains(part.0 & w.mask())));
        }
    }

    #[test]
    fn lattice_and_comparisons(w in wide(), x in edge(), y in edge(), ways in [around(), around()], stop in edge()) {
        let (x, y) = (x & w.mask(), y & w.mask());
        let (a, b) = (ways[0].of(w, x), ways[1].of(w, y));
        for both in [a.join(&b), a.widen(&b, &[stop & w.mask()])] {
            prop_assert!(both.contains(x) && both.contains(y));
        }
        prop_assert!(a.meet(&ways[1].of(w, x)).is_some_and(|met| met.contains(x)));
        prop_assert!(!a.covers(&b) || a.contains(y));
        prop_assert!(x == y || a.without(y).is_some_and(|rest| rest.contains(x)));
        for comparison in Comparison::ALL {
            prop_assert!(match comparison.holds(w, x, y) {
                true => Range::satisfying(comparison, &a, &b).is_some_and(|(a, b)| a.contains(x) && b.contains(y)),
                false => !Range::always(comparison, &a, &b),
            }, "{:?}", comparison);
        }
    }

    /// The adversary steps just outside the range for as long as it can.
    #[test]
    fn widening_ends(w in wide(), start in edge(), stops in [edge(), edge()], order in any::<u64>()) {
        let (mut range, stops) = (Range::constant(w, start), stops.map(|stop| stop & w.mask()));
        for round in 0.. {
            let ends = Sign::BOTH.map(|sign| range.bounds(sign)).map(|(low, high)| [low - 1, high + 1]);
            let flipped = start ^ 1 << range.known_low_bits().saturating_sub(1);
            let candidates = ends.into_iter().flatten().map(|end| w.wrap(end)).chain([flipped & w.mask()]);
            let outside = Vec::from_iter(candidates.filter(|&value| !range.contains(value)));
            if outside.is_empty() {
                break;
            }
            range = range.widen(&Range::constant(w, outside[order.rotate_left(round) as usize % outside.len()]), &stops);
            prop_assert!(round < w.bits() + 12, "{range:?}");
        }
    }
}
