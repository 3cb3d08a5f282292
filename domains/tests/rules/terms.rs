//! A term in normal form must have the value of the expression that it was made from.

use crate::samples::{Tree, Trees, UNARY, binary, config, edge, some_function, wide, width};
use clif_opt_domains::{Bump, Comparison, Cond, Context, Op, Position, Sign, Term, Var, Width};
use fastrand::Rng;
use proptest::prelude::*;

struct Subject<'a> {
    cx: Context<'a>,
    vars: [Term; 2],
    /// The values of the variables.
    points: Vec<[u64; 2]>,
}

impl<'a> Subject<'a> {
    fn new(arena: &'a Bump, width: Width, numbers: &[u64]) -> Self {
        let cx = Context::new(arena);
        let vars = [0, 1].map(|slot| {
            cx.var(
                width,
                Var {
                    at: Position::START,
                    slot,
                },
            )
        });
        let points = numbers.iter().flat_map(|&x| {
            numbers
                .iter()
                .map(move |&y| [x, y].map(|it| it & width.mask()))
        });
        Self {
            cx,
            vars,
            points: points.collect(),
        }
    }

    fn evaluate(&self, term: Term, point: [u64; 2]) -> u64 {
        let mut leaf = |leaf, args: &[u64]| {
            self.vars
                .iter()
                .position(|&var| var == leaf)
                .map_or_else(|| some_function(args), |index| point[index])
        };
        self.cx.evaluate(term, &mut leaf).unwrap()
    }

    fn holds(&self, cond: Cond, point: [u64; 2]) -> bool {
        assert_eq!(self.cx.width(cond.lhs), self.cx.width(cond.rhs));
        cond.comparison.holds(
            self.cx.width(cond.lhs),
            self.evaluate(cond.lhs, point),
            self.evaluate(cond.rhs, point),
        )
    }

    fn check(&self, tree: &Tree) -> Term {
        let term = tree.term(&self.cx, &self.vars);
        assert_eq!(self.cx.width(term), tree.width(), "{tree:?}");
        for &point in &self.points {
            let expected = tree.value(&point);
            let is_right = self.evaluate(term, point) == expected
                && self.cx.node(term).range.contains(expected);
            assert!(
                is_right,
                "{tree:?} at {point:?} is {expected}, unlike {}",
                self.cx.show(term, &|_| None)
            );
        }
        term
    }

    fn check_conditions_and_substitution(&self, a: &Tree, b: &Tree) {
        let (cx, lhs, rhs) = (&self.cx, self.check(a), self.check(b));
        let is_true = Cond::is_true(cx, lhs);
        let replaced = (b.width() == cx.width(self.vars[0]))
            .then(|| cx.rewrite(lhs, &mut |part| (part == self.vars[0]).then_some(rhs)));
        for &point in &self.points {
            assert_eq!(
                self.holds(is_true, point),
                a.value(&point) != 0,
                "{a:?} at {point:?}"
            );
            if let Some(Some(replaced)) = replaced {
                assert_eq!(
                    self.evaluate(replaced, point),
                    a.value(&[b.value(&point), point[1]]),
                    "{b:?} in {a:?} at {point:?}"
                );
            }
        }
        for comparison in Comparison::ALL {
            let cond = Cond::new(comparison, lhs, rhs);
            let (simplified, decided) = (cond.simplified(cx), cond.decided(cx));
            for &point in &self.points {
                let holds = comparison.holds(a.width(), a.value(&point), b.value(&point));
                let is_right =
                    self.holds(simplified.negated(), point) != holds && decided != Some(!holds);
                assert!(is_right, "{a:?} {comparison:?} {b:?} at {point:?}");
            }
        }
    }
}

/// Every operation on `a` and `b`, at the width of `a`.
fn operations(a: &Tree, b: &Tree) -> Vec<Tree> {
    let applied = binary()
        .into_iter()
        .map(|op| Tree::binary(op, a.clone(), b.clone()).resized(Sign::Unsigned, a.width()));
    let sums = [1, u64::MAX, 2].map(|factor| Tree::Sum(Box::new([a.clone(), b.clone()]), factor));
    applied.chain(sums).collect()
}

#[test]
fn every_expression_of_two_operations() {
    for bits in [2, 3] {
        let w = width(bits);
        let constants = (0..=w.mask()).map(|constant| Tree::Const(w, constant));
        let leaves = Vec::from_iter(
            [Tree::Leaf(w, 0), Tree::Leaf(w, 1)]
                .into_iter()
                .chain(constants),
        );
        let unary = |a: &Tree| {
            let resized = Sign::BOTH.map(|sign| a.clone().resized(sign, width(1)).resized(sign, w));
            Vec::from_iter(
                UNARY
                    .map(|op| Tree::Apply(w, op, vec![a.clone()]))
                    .into_iter()
                    .chain(resized),
            )
        };
        let around = |a: &Tree| {
            let sides = leaves
                .iter()
                .flat_map(|leaf| [operations(a, leaf), operations(leaf, a)]);
            Vec::from_iter(sides.flatten().chain(unary(a)))
        };
        for inner in around(&leaves[0]) {
            let arena = Bump::new();
            let subject = Subject::new(&arena, w, &Vec::from_iter(0..=w.mask()));
            around(&inner)
                .iter()
                .for_each(|outer| _ = subject.check(outer));
        }
    }
}

#[test]
fn a_remainder_that_is_spelled_out() {
    let (arena, w) = (Bump::new(), width(4));
    let subject = Subject::new(&arena, w, &Vec::from_iter(0..16));
    let (cx, [x, y]) = (&subject.cx, subject.vars);
    let constants = (3..16).map(|value| cx.constant(w, value));
    let divisors = Vec::from_iter(
        [y, cx.offset(y, 1), cx.scale(y, 3), cx.add(x, y)]
            .into_iter()
            .chain(constants),
    );
    for sign in Sign::BOTH {
        for (&n, &m) in divisors
            .iter()
            .flat_map(|n| divisors.iter().map(move |m| (n, m)))
        {
            let whole = cx.apply(Op::Mul, w, &[cx.apply(Op::Div(sign), w, &[x, n]), m]);
            let rest = cx.as_remainder(x, whole);
            assert!(rest.is_some() || n != m || cx.as_constant(n).is_some());
            assert_eq!(cx.as_remainder(y, whole), None);
            for (rest, &point) in rest
                .iter()
                .flat_map(|&rest| subject.points.iter().map(move |point| (rest, point)))
            {
                assert!(
                    subject.holds(Cond::equal(rest, cx.sub(x, whole)), point),
                    "{point:?}"
                );
            }
        }
    }
}

#[test]
fn the_low_half_of_a_wider_product() {
    let (arena, w) = (Bump::new(), width(3));
    let subject = Subject::new(&arena, w, &Vec::from_iter(0..8));
    let [x, y] = [0, 1].map(|index| Tree::Leaf(w, index));
    let narrow = subject.check(&Tree::binary(Op::Mul, x.clone(), y.clone()));
    for (f, g) in Sign::BOTH
        .into_iter()
        .flat_map(|f| Sign::BOTH.map(|g| (f, g)))
    {
        let wide = Tree::binary(
            Op::Mul,
            x.clone().resized(f, width(7)),
            y.clone().resized(g, width(7)),
        );
        assert_eq!(subject.check(&wide.clone().resized(f, w)), narrow);
        for other in [2, 4] {
            subject.check(&wide.clone().resized(f, width(other)));
        }
    }
}

#[test]
fn a_flag_on_either_outcome_of_another() {
    let (arena, w) = (Bump::new(), width(2));
    let subject = Subject::new(&arena, w, &[0, 1, 2, 3]);
    let [x, y] = [0, 1].map(|index| Tree::Leaf(w, index));
    let compare = |comparison, a: &Tree, b: &Tree| {
        Tree::binary(Op::Compare(comparison), a.clone(), b.clone())
    };
    let flags = Comparison::ALL
        .map(|it| [compare(it, &x, &y), compare(it, &y, &x)])
        .concat();
    let mut merged = 0;
    for shared in [
        compare(Comparison::Ne, &x, &Tree::Const(w, 1)),
        x.clone().resized(Sign::Unsigned, Width::W8),
    ] {
        for (c, d) in flags.iter().flat_map(|c| flags.iter().map(move |d| (c, d))) {
            let [a, b] = [c, d].map(|flag| Tree::binary(Op::And, shared.clone(), flag.clone()));
            merged +=
                u32::from(subject.check(&Tree::binary(Op::Or, a, b)) == subject.check(&shared));
        }
    }
    assert_eq!(merged, 16);
}

#[test]
fn a_negation_is_zero_if_its_operand_is() {
    let (arena, w) = (Bump::new(), width(3));
    let subject = Subject::new(&arena, w, &Vec::from_iter(0..8));
    for (factor, value) in (0..64).map(|number| (number / 8, number % 8)) {
        let scaled = Tree::Sum(Box::new([Tree::Const(w, 0), Tree::Leaf(w, 0)]), factor);
        subject.check_conditions_and_substitution(&scaled, &Tree::Const(w, value));
    }
}

fn check_deep(seed: u64, widths: [Width; 3], numbers: &[u64]) {
    let (arena, w) = (Bump::new(), widths[0]);
    let subject = Subject::new(&arena, w, numbers);
    let mut trees = Trees {
        rng: Rng::with_seed(seed),
        leaves: vec![w; 2],
        widths: widths.to_vec(),
        constants: numbers.to_vec(),
        sums: 2,
        made: Vec::new(),
    };
    let (result, depth) = (trees.pick(&widths), trees.pick(&[0, 0, 1, 3]));
    subject.check_conditions_and_substitution(&trees.tree(result, 4), &trees.tree(result, depth));
}

#[test]
fn deep_expressions_on_every_value_of_four_bits() {
    for seed in 0..6000 {
        check_deep(
            seed,
            [width(4), width(2), Width::W8],
            &Vec::from_iter(0..16),
        );
    }
}

#[test]
fn long_sums_keep_their_value() {
    let (arena, w) = (Bump::new(), Width::W16);
    let subject = Subject::new(&arena, w, &[0, 1, 77, 0x8000, 0xffff]);
    let rng = &mut Rng::with_seed(0);
    let mut sum = || {
        (0..rng.u8(1..20)).fold(Tree::Const(w, 3), |sum, _| {
            let addend = Tree::binary(
                Op::Xor,
                Tree::Leaf(w, rng.usize(..2)),
                Tree::Const(w, rng.u64(..12)),
            );
            Tree::Sum(Box::new([sum, addend]), rng.u64(..4).wrapping_sub(1))
        })
    };
    for factor in (0..600).map(|round| [1, u64::MAX, 0x8000][round % 3]) {
        subject
            .check(&Tree::Sum(Box::new([sum(), sum()]), factor).resized(Sign::Unsigned, Width::W8));
        subject.check(&Tree::Sum(Box::new([sum(), sum()]), factor));
    }
}

proptest! {
    #![proptest_config(config(30_000))]

    #[test]
    fn deep_expressions_near_the_edges(seed: u64, w in wide(), numbers in [edge(), edge(), edge(), edge()]) {
        check_deep(seed, [w, if w == Width::W32 { Width::W64 } else { Width::W32 }, Width::W8], &numbers);
    }
}
