//! Operations, numbers and expressions to test with.

use clif_opt_domains::{Comparison, Context, Op, Sign, Symbol, Term, Width};
use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::env;

pub fn width(bits: u32) -> Width {
    Width::new(bits).unwrap()
}

/// The same cases on every run, unless `PROPTEST_CASES` asks for a longer and fresh one.
pub fn config(cases: u32) -> Config {
    let config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    match env::var_os("PROPTEST_CASES") {
        Some(_) => config,
        None => Config {
            cases,
            rng_seed: RngSeed::Fixed(1),
            ..config
        },
    }
}

/// A number near 0, 2^31, 2^32, 2^63 or 2^64, or now and then anywhere.
pub fn edge() -> impl Strategy<Value = u64> {
    let points = prop::sample::select(&[0, 0, 0, 1 << 31, 1 << 32, 1u64 << 63][..]);
    let distance = prop_oneof![3 => -2..=2i64, 1 => -70..=70i64];
    prop_oneof![
        8 => (points, distance).prop_map(|(point, distance)| point.wrapping_add_signed(distance)),
        1 => (0..64u32, 0..2u64).prop_map(|(shift, less)| (1 << shift) - less),
        1 => any::<u64>(),
    ]
}

pub fn wide() -> impl Strategy<Value = Width> {
    prop::sample::select(&[Width::W32, Width::W64][..])
}

/// The operations on one operand that keep its width.
pub const UNARY: [Op; 7] = [
    Op::Abs,
    Op::Clz,
    Op::Cls,
    Op::Ctz,
    Op::Popcnt,
    Op::BitReverse,
    Op::ByteSwap,
];

/// The operations on two operands.
pub fn binary() -> Vec<Op> {
    let signed = [
        Op::MulHigh,
        Op::Div,
        Op::Rem,
        Op::Shr,
        Op::Min,
        Op::Max,
        Op::MulOverflows,
    ];
    let mut all = vec![
        Op::Mul,
        Op::And,
        Op::Or,
        Op::Xor,
        Op::Shl,
        Op::Rotl,
        Op::Rotr,
        Op::AddOverflows,
        Op::SubOverflows,
    ];
    all.extend(signed.iter().flat_map(|op| Sign::BOTH.map(op)));
    all.extend(Comparison::ALL.map(Op::Compare));
    all
}

pub fn is_shift(op: Op) -> bool {
    matches!(op, Op::Shl | Op::Shr(_) | Op::Rotl | Op::Rotr)
}

/// The width of `op` on operands of `width`.
pub fn result_width(op: Op, width: Width) -> Width {
    let is_flag = matches!(
        op,
        Op::Compare(_) | Op::AddOverflows | Op::SubOverflows | Op::MulOverflows(_)
    );
    if is_flag { Width::W8 } else { width }
}

/// Some fixed function, to stand for an uninterpreted one.
pub fn some_function(args: &[u64]) -> u64 {
    args.iter().fold(5, |hash: u64, arg| {
        (hash ^ arg)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(23)
    })
}

/// An expression as it is written, before any normalization.
#[derive(Clone, Debug)]
pub enum Tree {
    /// The term with this index among the leaves.
    Leaf(Width, usize),
    Const(Width, u64),
    /// `a + factor * b`
    Sum(Box<[Tree; 2]>, u64),
    Apply(Width, Op, Vec<Tree>),
}

impl Tree {
    pub fn width(&self) -> Width {
        match self {
            Self::Leaf(width, _) | Self::Const(width, _) | Self::Apply(width, ..) => *width,
            Self::Sum(parts, _) => parts[0].width(),
        }
    }

    pub fn binary(op: Op, a: Self, b: Self) -> Self {
        Self::Apply(result_width(op, a.width()), op, vec![a, b])
    }

    pub fn resized(self, sign: Sign, width: Width) -> Self {
        match width.cmp(&self.width()) {
            std::cmp::Ordering::Less => Self::Apply(width, Op::Truncate, vec![self]),
            std::cmp::Ordering::Equal => self,
            std::cmp::Ordering::Greater => Self::Apply(width, Op::Extend(sign), vec![self]),
        }
    }

    pub fn value(&self, leaves: &[u64]) -> u64 {
        let number = match self {
            Self::Leaf(_, index) => leaves[*index],
            Self::Const(_, constant) => *constant,
            Self::Sum(parts, factor) => parts[0]
                .value(leaves)
                .wrapping_add(parts[1].value(leaves).wrapping_mul(*factor)),
            Self::Apply(width, op, args) => {
                let all = [0, 1, 2].map(|index| args.get(index).map_or(0, |arg| arg.value(leaves)));
                let values = &all[..args.len()];
                op.eval(*width, args[0].width(), values)
                    .unwrap_or_else(|| some_function(values))
            }
        };
        number & self.width().mask()
    }

    pub fn term(&self, cx: &Context<'_>, leaves: &[Term]) -> Term {
        match self {
            Self::Leaf(_, index) => leaves[*index],
            Self::Const(width, value) => cx.constant(*width, *value),
            Self::Sum(parts, factor) => cx.add_scaled(
                parts[0].term(cx, leaves),
                parts[1].term(cx, leaves),
                *factor,
            ),
            Self::Apply(width, op, args) => cx.apply(
                *op,
                *width,
                &Vec::from_iter(args.iter().map(|arg| arg.term(cx, leaves))),
            ),
        }
    }
}

/// Makes expressions at random.
pub struct Trees {
    pub rng: Rng,
    pub leaves: Vec<Width>,
    /// The widths that an expression may pass through.
    pub widths: Vec<Width>,
    pub constants: Vec<u64>,
    /// Of 8 operations, how many are sums.
    pub sums: u8,
    /// Expressions made so far. Many rules need one to occur twice.
    pub made: Vec<Tree>,
}

impl Trees {
    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    pub fn constant(&mut self, width: Width) -> Tree {
        let value = match self.rng.bool() {
            true => self.constants[self.rng.usize(..self.constants.len())],
            false => self.pick(&[0, 1, 1, 2, 3, 4, 7, u64::MAX]),
        };
        Tree::Const(width, value & width.mask())
    }

    pub fn tree(&mut self, width: Width, depth: u32) -> Tree {
        let sign = self.pick(&Sign::BOTH);
        if depth == 0 || self.rng.u8(..4) == 0 {
            let index = self.rng.usize(..self.leaves.len());
            return match self.rng.u8(..4) {
                0 => self.constant(width),
                1 if !self.made.is_empty() => self.made[self.rng.usize(..self.made.len())].clone(),
                _ => Tree::Leaf(self.leaves[index], index),
            }
            .resized(sign, width);
        }
        let tree = self.operation(width, depth - 1).resized(sign, width);
        if depth <= 2 && self.made.len() < 6 {
            self.made.push(tree.clone());
        }
        tree
    }

    fn operation(&mut self, width: Width, depth: u32) -> Tree {
        let other = self.widths[self.rng.usize(..self.widths.len())];
        let a = self.tree(width, depth);
        let b = if self.rng.u8(..3) == 0 {
            self.constant(width)
        } else {
            self.tree(width, depth)
        };
        if self.rng.u8(..8) < self.sums {
            return Tree::Sum(
                Box::new([a, b]),
                self.pick(&[1, 1, 1, u64::MAX, u64::MAX, 2, 3, 4]),
            );
        }
        match self.rng.u8(..12) {
            0 => Tree::Apply(width, self.pick(&UNARY), vec![a]),
            1..=3 => self.tree(other, depth + 1),
            4 => {
                let comparison = Op::Compare(self.pick(&Comparison::ALL));
                let flag = if self.rng.bool() {
                    Tree::binary(comparison, a.clone(), b.clone())
                } else {
                    self.tree(other, depth)
                };
                Tree::Apply(
                    width,
                    Op::Select,
                    if self.rng.bool() {
                        vec![flag, a, b]
                    } else {
                        vec![flag, b, a]
                    },
                )
            }
            5 => Tree::Apply(width, Op::Function(Symbol(width.bits())), vec![a]),
            6 => Tree::binary(
                self.pick(&[Op::Mul, Op::And, Op::Shr(Sign::Unsigned)]),
                a,
                b,
            ),
            _ => {
                let op = self.pick(&binary());
                let amount_width = if is_shift(op) { other } else { width };
                Tree::binary(op, a, b.resized(Sign::Unsigned, amount_width))
            }
        }
    }
}
