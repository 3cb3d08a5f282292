//! Terms over unsigned integers that wrap, each stored once.
//!
//! There are few operations, and the [opcodes](crate::opcodes) are spelt in those.
//! Each term has bounds that hold whatever its unknowns are.

use crate::memory::{Cell, State};
use cranelift_codegen::ir::Opcode;
use fxhash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// A term comes after its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Term(u32);

/// A block, by its place in reverse postorder.
pub(crate) type Rank = usize;

/// The width of a truth value.
pub(crate) const TRUTH: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Const(u64),
    /// What some instruction or block gave when it last ran. The number tells it from the others.
    Unknown(usize, Unknown),
    /// A constant, plus each operand times its factor.
    Sum(u64, Vec<u64>),
    Mul,
    /// The upper half of the product.
    MulHigh,
    /// It is zero if the divisor is.
    Div,
    /// It is the dividend if the divisor is zero.
    Rem,
    And,
    Or,
    Xor,
    /// A shift by less than the width.
    Shl,
    Shr,
    /// Extends with zeros, or cuts.
    Resize,
    Ite,
    /// A function of the operands of which only the bounds are known.
    Opaque(Opcode),
    /// What a state of memory holds at an address.
    Read(Cell),
    /// What a location that never decreases holds when the obligation is met, with its bounds.
    Latest(Cell, u64, u64),
    Eq,
    /// That a constant, plus each operand times its factor, is at most zero. This sum does not wrap.
    AtMostZero(i128, Vec<i64>),
    Not,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unknown {
    /// It can really be anything.
    Input,
    /// It stands for something that is not modelled.
    Guess,
    /// The parameter of its block with this index.
    Parameter(usize),
    /// How often control has gone back to its block since it came from outside.
    Iterations,
    /// By which of its entries control came to its block. It is beyond them if control did not.
    Entry,
    /// The address of a stack slot of this size.
    Slot(u32),
    State(State),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub(crate) op: Op,
    pub(crate) width: u32,
    pub(crate) args: Vec<Term>,
}

struct Stored {
    node: Node,
    bounds: (u64, u64),
    /// The last block that defines one of its unknowns.
    rank: Rank,
}

#[derive(Default)]
pub(crate) struct Terms {
    stored: Vec<Stored>,
    numbers: FxHashMap<Node, Term>,
}

pub(crate) fn mask(width: u32) -> u64 {
    u64::MAX.checked_shr(64 - width).unwrap_or(0)
}

pub(crate) fn signed(bits: u64, width: u32) -> i64 {
    ((bits << (64 - width)) as i64) >> (64 - width)
}

/// The least number of all ones that is no less than `bits`.
pub(crate) fn filled(bits: u64) -> u64 {
    mask(64 - bits.leading_zeros())
}

impl Terms {
    pub(crate) fn node(&self, term: Term) -> &Node {
        &self.stored[term.0 as usize].node
    }

    pub(crate) fn width(&self, term: Term) -> u32 {
        self.node(term).width
    }

    pub(crate) fn bounds(&self, term: Term) -> (u64, u64) {
        self.stored[term.0 as usize].bounds
    }

    pub(crate) fn rank(&self, term: Term) -> Rank {
        self.stored[term.0 as usize].rank
    }

    pub(crate) fn as_constant(&self, term: Term) -> Option<u64> {
        match self.node(term).op {
            Op::Const(bits) => Some(bits),
            _ => None,
        }
    }

    pub(crate) fn as_unknown(&self, term: Term) -> Option<Unknown> {
        match self.node(term).op {
            Op::Unknown(_, unknown) => Some(unknown),
            _ => None,
        }
    }

    /// A term that is equal to no other.
    pub(crate) fn unknown(&mut self, unknown: Unknown, width: u32, rank: Rank) -> Term {
        let term = self.store(Op::Unknown(self.stored.len(), unknown), width, &[]);
        self.stored[term.0 as usize].rank = rank;
        term
    }

    /// The term as it is spelt.
    pub(crate) fn store(&mut self, op: Op, width: u32, args: &[Term]) -> Term {
        let args = args.to_vec();
        let node = Node { op, width, args };
        if let Some(&known) = self.numbers.get(&node) {
            return known;
        }
        let bounds = self.bounds_of(&node).unwrap_or((0, mask(width)));
        let rank = node.args.iter().map(|&arg| self.rank(arg)).max();
        let (term, rank) = (Term(self.stored.len() as u32), rank.unwrap_or(0));
        self.numbers.insert(node.clone(), term);
        self.stored.push(Stored { node, bounds, rank });
        term
    }

    fn bounds_of(&self, node: &Node) -> Option<(u64, u64)> {
        let (arg, most) = (|at: usize| self.bounds(node.args[at]), mask(node.width));
        let (low, high) = match node.op {
            Op::Const(bits) => (bits, bits),
            Op::Latest(_, min, max) => (min, max),
            Op::Sum(..) => {
                let (low, high) = self.bounds_before_wrapping(node)?;
                if low >> node.width != high >> node.width {
                    return None;
                }
                (low as u64 & most, high as u64 & most)
            }
            Op::Mul => (
                arg(0).0.checked_mul(arg(1).0)?,
                arg(0).1.checked_mul(arg(1).1)?,
            ),
            Op::Div if arg(1).0 > 0 => (arg(0).0 / arg(1).1, arg(0).1 / arg(1).0),
            Op::Div => (0, arg(0).1),
            Op::Rem if arg(1).0 > 0 => (0, arg(0).1.min(arg(1).1 - 1)),
            Op::Rem => (0, arg(0).1),
            Op::Shl => (
                arg(0).0,
                arg(0)
                    .1
                    .checked_mul(1_u64.checked_shl(arg(1).1.try_into().ok()?)?)?,
            ),
            Op::Shr => (0, arg(0).1.checked_shr(arg(1).0.try_into().ok()?)?),
            Op::MulHigh => (
                0,
                ((u128::from(arg(0).1) * u128::from(arg(1).1)) >> node.width) as u64,
            ),
            Op::And => (0, arg(0).1.min(arg(1).1)),
            Op::Or | Op::Xor => (0, filled(arg(0).1 | arg(1).1)),
            Op::Resize => arg(0),
            Op::Ite => (arg(1).0.min(arg(2).0), arg(1).1.max(arg(2).1)),
            Op::Opaque(Opcode::Clz | Opcode::Ctz | Opcode::Popcnt | Opcode::Cls) => {
                (0, node.width.into())
            }
            _ => return None,
        };
        (low <= high && high <= most).then_some((low, high))
    }

    /// The bounds of a sum or of an inequality's left side, with constants read as signed.
    pub(crate) fn bounds_before_wrapping(&self, node: &Node) -> Option<(i128, i128)> {
        let (constant, factors) = linear_form(node);
        let (mut low, mut high) = (constant, constant);
        for (&arg, factor) in node.args.iter().zip(factors) {
            let (least, most) = self.bounds(arg);
            let ends = [least, most].map(|end| i128::from(end) * i128::from(factor));
            low = low.checked_add(ends[0].min(ends[1]))?;
            high = high.checked_add(ends[0].max(ends[1]))?;
        }
        Some((low, high))
    }

    /// Up to `most` subterms of `roots`, the shallowest first. It goes into those that `opens` allows.
    pub(crate) fn subterms(
        &self,
        roots: &[Term],
        most: usize,
        opens: impl Fn(Term) -> bool,
    ) -> Vec<(Term, Seen)> {
        let mut seen = FxHashSet::default();
        let mut queue =
            VecDeque::from_iter(roots.iter().copied().filter(|&root| seen.insert(root)));
        let mut found = Vec::new();
        while let Some(term) = queue.pop_front() {
            let args = &self.node(term).args;
            if args.is_empty() || !opens(term) {
                found.push((term, Seen::Leaf));
            } else if found.len() >= most {
                found.push((term, Seen::Cut));
            } else {
                found.push((term, Seen::Opened));
                queue.extend(args.iter().copied().filter(|&arg| seen.insert(arg)));
            }
        }
        found
    }

    /// Whether a proof should look at the operands of `term`. A load is an unknown of its own. So is a hash, of which
    /// nothing useful follows and on which a solver spends all its effort.
    pub(crate) fn is_computed(&self, term: Term) -> bool {
        let node = self.node(term);
        let scatters = |&factor: &u64| {
            let size = signed(factor, node.width).unsigned_abs();
            size >> size.trailing_zeros().min(63) > mask(node.width * 3 / 4).max(0xffff)
        };
        match &node.op {
            Op::Read(_) | Op::Latest(..) => false,
            Op::Sum(_, factors) => {
                !factors.iter().any(scatters) || self.bounds(term).1 < mask(node.width)
            }
            _ => true,
        }
    }

    /// The same for a first look, which takes a quotient, a mask or a selection of two integers as it comes.
    pub(crate) fn is_linear(&self, term: Term) -> bool {
        let node = self.node(term);
        match node.op {
            Op::Sum(..) | Op::Resize | Op::Mul => self.is_computed(term),
            _ => node.width == TRUTH,
        }
    }

    /// `term`, with some of its `subterms` replaced.
    pub(crate) fn substitute(
        &mut self,
        term: Term,
        subterms: &[(Term, Seen)],
        replaced: Vec<(Term, Term)>,
    ) -> Term {
        let mut new = FxHashMap::from_iter(replaced);
        let opened = subterms.iter().filter(|(_, seen)| *seen == Seen::Opened);
        let mut opened = Vec::from_iter(opened.map(|&(part, _)| part));
        opened.sort_unstable();
        for part in opened {
            let Node { op, width, args } = self.node(part).clone();
            if args.iter().any(|arg| new.contains_key(arg)) {
                let args = Vec::from_iter(args.iter().map(|arg| *new.get(arg).unwrap_or(arg)));
                new.insert(part, self.rebuild(op, width, &args));
            }
        }
        *new.get(&term).unwrap_or(&term)
    }

    fn rebuild(&mut self, op: Op, width: u32, args: &[Term]) -> Term {
        match op {
            Op::Sum(constant, factors) => {
                let addends = Vec::from_iter(args.iter().copied().zip(factors));
                self.sum(width, constant, &addends)
            }
            Op::AtMostZero(constant, factors) => {
                self.at_most_zero(constant, &Vec::from_iter(args.iter().copied().zip(factors)))
            }
            Op::Mul | Op::Div | Op::Rem | Op::And | Op::Or | Op::Xor | Op::Shl | Op::Shr => {
                self.binary(op, args[0], args[1])
            }
            Op::Resize => self.resize(args[0], width),
            Op::Ite => self.ite(args[0], args[1], args[2]),
            Op::Read(cell) => self.read(cell, args[0], args[1]),
            Op::Eq => self.equal(args[0], args[1]),
            Op::Not => self.not(args[0]),
            Op::All => self.all(args),
            _ => self.store(op, width, args),
        }
    }
}

/// How far a walk has gone into a term.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Seen {
    Opened,
    Leaf,
    /// The walk had reached its limit.
    Cut,
}

/// The constant and the factors of a sum or an inequality, as signed numbers.
pub(crate) fn linear_form(node: &Node) -> (i128, Vec<i64>) {
    match &node.op {
        Op::Sum(constant, factors) => {
            let factors = factors.iter().map(|&factor| signed(factor, node.width));
            (signed(*constant, node.width).into(), factors.collect())
        }
        Op::AtMostZero(constant, factors) => (*constant, factors.clone()),
        _ => (0, Vec::new()),
    }
}
