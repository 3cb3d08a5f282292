//! What is learned from anything that looks like an overflow test, and what is proved of it, holds of
//! every pair of small numbers.

use crate::samples::{Tree, width};
use clif_opt_domains::Sign::{Signed, Unsigned};
use clif_opt_domains::{
    Bump, Comparison, Cond, Congruence, Context, Differences, Domain, Op, Pair, Position, Query,
    Ranges, Sign, Subterm, Var, Width, assume,
};

type Stack<'a> = Congruence<'a, Subterm<'a, Pair<Ranges<'a>, Differences<'a>>>>;

#[derive(Clone, Copy)]
enum Operation {
    Add,
    Sub,
    Mul,
}

impl Operation {
    fn on(self, a: &Tree, b: &Tree) -> Tree {
        match self {
            Self::Add => Tree::Sum(Box::new([a.clone(), b.clone()]), 1),
            Self::Sub => Tree::Sum(Box::new([a.clone(), b.clone()]), u64::MAX),
            Self::Mul => apply(Op::Mul, a, b),
        }
    }

    /// The machine's own test.
    fn flag(self, sign: Sign, a: &Tree, b: &Tree) -> Tree {
        match (self, sign) {
            (Self::Add, Unsigned) => apply(Op::Compare(Comparison::ULT), &complement(b), a),
            (Self::Sub, Unsigned) => apply(Op::Compare(Comparison::ULT), a, b),
            (Self::Add, Signed) => apply(Op::AddOverflows, a, b),
            (Self::Sub, Signed) => apply(Op::SubOverflows, a, b),
            (Self::Mul, _) => apply(Op::MulOverflows(sign), a, b),
        }
    }
}

fn apply(op: Op, a: &Tree, b: &Tree) -> Tree {
    Tree::binary(op, a.clone(), b.clone())
}

fn constant(width: Width, value: u64) -> Tree {
    Tree::Const(width, value & width.mask())
}

fn complement(a: &Tree) -> Tree {
    Operation::Sub.on(&constant(a.width(), u64::MAX), a)
}

fn pairs<'t>(left: &'t [Tree], right: &'t [Tree]) -> impl Iterator<Item = (&'t Tree, &'t Tree)> {
    left.iter()
        .flat_map(move |a| right.iter().map(move |b| (a, b)))
}

fn combined(ops: &[Op], left: &[Tree], right: &[Tree]) -> Vec<Tree> {
    let each = pairs(left, right).flat_map(|(a, b)| ops.iter().map(move |&op| apply(op, a, b)));
    each.collect()
}

fn compared(left: &[Tree], right: &[Tree]) -> Vec<Tree> {
    combined(&Comparison::ALL.map(Op::Compare), left, right)
}

/// Flags over the operands and the result: the real tests, and far more that only resemble one.
fn flags(operation: Operation, a: &Tree, b: &Tree) -> Vec<Tree> {
    let (w, logic) = (a.width(), [Op::And, Op::Or, Op::Xor]);
    let (r, zero) = (operation.on(a, b), [constant(w, 0)]);
    let numbers = [a.clone(), b.clone(), r.clone()];
    let mut all = compared(&numbers, &[&numbers[..], &zero, &[complement(b)]].concat());
    if let Operation::Mul = operation {
        let top = constant(w, (w.bits() - 1).into());
        let highs = Sign::BOTH.map(|sign| apply(Op::MulHigh(sign), a, b));
        let signs = Sign::BOTH.map(|sign| apply(Op::Shr(sign), &r, &top));
        all.extend(compared(&highs, &[&signs[..], &zero].concat()));
        let dividends = [r.clone(), constant(w, u64::MAX), constant(w, w.sign_bit())];
        let quotients = combined(&Sign::BOTH.map(Op::Div), &dividends, &numbers[..2]);
        all.extend(compared(&numbers[..2], &quotients));
    } else {
        let signs = compared(&numbers, &zero);
        all.extend(combined(
            &logic,
            &signs,
            &compared(&numbers[2..], &numbers[..2]),
        ));
        let mut bits = combined(&logic, &numbers[..2], &numbers[1..]);
        bits.extend(Vec::from_iter(bits.iter().map(complement)));
        all.extend(combined(
            &[Op::Compare(Comparison::SLT)],
            &combined(&logic[..2], &bits, &bits),
            &zero,
        ));
    }
    for wide in [w.bits() + 1, 2 * w.bits()].map(width) {
        let extended = |tree: &Tree| Sign::BOTH.map(|sign| tree.clone().resized(sign, wide));
        let results =
            Vec::from_iter(pairs(&extended(a), &extended(b)).map(|(a, b)| operation.on(a, b)));
        let ends =
            [w.mask(), w.sign_bit(), w.sign_bit().wrapping_neg()].map(|end| constant(wide, end));
        all.extend(compared(&results, &[&extended(&r)[..], &ends].concat()));
        let highs = combined(
            &Sign::BOTH.map(Op::Shr),
            &results,
            &[constant(wide, w.bits().into())],
        );
        all.extend(compared(&highs, &[constant(wide, 0)]));
    }
    all
}

/// Returns how often a test has given a flag, and how often a flag has given a test.
fn check(operation: Operation, a: &Tree, b: &Tree) -> [usize; 2] {
    let (arena, w) = (Bump::new(), a.width());
    let cx = &Context::new(&arena);
    let leaves = [0, 1].map(|slot| {
        cx.var(
            w,
            Var {
                at: Position::START,
                slot,
            },
        )
    });
    let points = Vec::from_iter((0..=w.mask()).flat_map(|x| (0..=w.mask()).map(move |y| [x, y])));
    // A condition, and the points at which it holds.
    let claim = |flag: &Tree, holds: bool| {
        let truth = Vec::from_iter(points.iter().map(|point| (flag.value(point) != 0) == holds));
        (
            Cond::is_true(cx, flag.term(cx, &leaves)).with_outcome(holds),
            truth,
        )
    };
    let show = |cond: Cond| cond.show(cx, &|_| None);
    let is_proved = |given: &[&(Cond, Vec<bool>)], asked: &(Cond, Vec<bool>)| {
        let state = given
            .iter()
            .try_fold(Stack::top(), |state, known| assume(cx, state, known.0));
        let is_proved = state.is_none_or(|state| Query::new(cx, &state).proves(asked.0));
        let is_counterexample = |&at: &usize| given.iter().all(|known| known.1[at]) && !asked.1[at];
        if is_proved && let Some(at) = (0..points.len()).find(is_counterexample) {
            let given = Vec::from_iter(given.iter().map(|known| show(known.0)));
            panic!(
                "{given:?} does not give {} at {:?}",
                show(asked.0),
                points[at]
            );
        }
        is_proved
    };
    let exact = Sign::BOTH.map(|sign| claim(&operation.flag(sign, a, b), false));
    let is_positive = claim(
        &apply(Op::Compare(Comparison::SLT), &constant(w, 0), b),
        true,
    );
    let mut counts = [0; 2];
    for flag in flags(operation, a, b) {
        for test in [true, false].map(|holds| claim(&flag, holds)) {
            let is_telling = test.1.contains(&true) && test.1.contains(&false);
            for exact in &exact {
                counts[0] += usize::from(is_proved(&[&test], exact) && is_telling);
                counts[1] += usize::from(is_proved(&[exact], &test) && is_telling);
                is_proved(&[&is_positive, &test], exact);
                is_proved(&[&is_positive, exact], &test);
            }
        }
    }
    counts
}

fn check_every_width(operation: Operation) {
    for w in [2, 4].map(width) {
        let [x, y] = [0, 1].map(|index| Tree::Leaf(w, index));
        let counts = check(operation, &x, &y);
        assert!(counts.iter().all(|&count| count >= 8), "{counts:?}");
        let operands = [1, w.sign_bit(), u64::MAX].map(|value| constant(w, value));
        for other in operands.iter().chain([&x, &Operation::Sub.on(&y, &x)]) {
            check(operation, &x, other);
        }
    }
}

#[test]
fn sums() {
    check_every_width(Operation::Add);
}

#[test]
fn differences() {
    check_every_width(Operation::Sub);
}

#[test]
fn products() {
    check_every_width(Operation::Mul);
}
