//! Terms over unsigned integers that wrap, each stored once.
//!
//! There are few operations, and the [opcodes](crate::opcodes) are spelt in those. Sums are normalized,
//! so that `(base + index) - base` is `index`. Each term has bounds that hold whatever its unknowns are.

use crate::limits::{ADDENDS, RUNS_OF_A_MASK};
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
fn filled(bits: u64) -> u64 {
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

/// Integers. The operands of one operation have one width.
impl Terms {
    pub(crate) fn constant(&mut self, width: u32, bits: u64) -> Term {
        self.store(Op::Const(bits & mask(width)), width, &[])
    }

    /// `term` as a constant and some multiples of other terms.
    pub(crate) fn addends(&self, term: Term) -> (u64, Vec<(Term, u64)>) {
        let node = self.node(term);
        match &node.op {
            Op::Const(bits) => (*bits, Vec::new()),
            Op::Sum(constant, factors) => {
                let addends = node.args.iter().copied().zip(factors.iter().copied());
                (*constant, addends.collect())
            }
            _ => (0, vec![(term, 1)]),
        }
    }

    /// `term` as one other term plus a constant.
    pub(crate) fn as_offset(&self, term: Term) -> Option<(Term, i64)> {
        match self.addends(term) {
            (offset, addends) if addends.len() == 1 && addends[0].1 == 1 => {
                Some((addends[0].0, signed(offset, self.width(term))))
            }
            _ => None,
        }
    }

    pub(crate) fn sum(&mut self, width: u32, constant: u64, operands: &[(Term, u64)]) -> Term {
        let (mut total, mut addends) = (constant, Vec::<(Term, u64)>::new());
        for &(operand, scale) in operands {
            let (own, parts) = self.addends(operand);
            total = total.wrapping_add(own.wrapping_mul(scale));
            for (part, factor) in parts {
                let factor = factor.wrapping_mul(scale);
                match addends.iter_mut().find(|(other, _)| *other == part) {
                    Some((_, earlier)) => *earlier = earlier.wrapping_add(factor),
                    None => addends.push((part, factor)),
                }
            }
        }
        if addends.len() > ADDENDS.max(operands.len()) {
            (total, addends) = (constant, operands.to_vec());
        }
        addends.retain(|&(_, factor)| factor & mask(width) != 0);
        if let Some(remainder) = self.as_remainder(width, &addends) {
            return self.offset(remainder, total);
        }
        addends.sort_unstable();
        let (args, factors): (Vec<_>, Vec<_>) = (addends
            .iter()
            .map(|&(arg, factor)| (arg, factor & mask(width))))
        .unzip();
        match (total & mask(width), &factors[..]) {
            (total, []) => self.constant(width, total),
            (0, [1]) => args[0],
            (total, _) => self.store(Op::Sum(total, factors), width, &args),
        }
    }

    /// `a - k * (a / k)` as the remainder that it is, which has bounds.
    fn as_remainder(&mut self, width: u32, addends: &[(Term, u64)]) -> Option<Term> {
        let (&[(quotient, factor), (a, 1)] | &[(a, 1), (quotient, factor)]) = addends else {
            return None;
        };
        let Node { op, args, .. } = self.node(quotient).clone();
        let divisor = self.as_constant(*args.get(1)?)?;
        (op == Op::Div && args[0] == a && factor.wrapping_add(divisor) & mask(width) == 0)
            .then(|| self.binary(Op::Rem, a, args[1]))
    }

    pub(crate) fn add(&mut self, a: Term, b: Term) -> Term {
        self.sum(self.width(a), 0, &[(a, 1), (b, 1)])
    }

    pub(crate) fn sub(&mut self, a: Term, b: Term) -> Term {
        self.sum(self.width(a), 0, &[(a, 1), (b, u64::MAX)])
    }

    pub(crate) fn offset(&mut self, a: Term, distance: u64) -> Term {
        self.sum(self.width(a), distance, &[(a, 1)])
    }

    pub(crate) fn scale(&mut self, a: Term, factor: u64) -> Term {
        self.sum(self.width(a), 0, &[(a, factor)])
    }

    /// `a` with its sign flipped. That turns the signed order into the unsigned one.
    pub(crate) fn biased(&mut self, a: Term) -> Term {
        self.offset(a, 1 << (self.width(a) - 1))
    }

    pub(crate) fn binary(&mut self, op: Op, mut a: Term, mut b: Term) -> Term {
        let commutes = matches!(op, Op::Mul | Op::MulHigh | Op::And | Op::Or | Op::Xor);
        let key = |term| (self.as_constant(term).is_some(), term);
        if commutes && key(a) > key(b) {
            (a, b) = (b, a);
        }
        let width = self.width(a);
        if let Some(bits) = self.as_constant(b)
            && let Some(simpler) = self.with_constant(&op, a, bits)
        {
            return simpler;
        }
        if op == Op::Mul
            && let Some(distributed) = self.distributed(a, b).or_else(|| self.distributed(b, a))
        {
            return distributed;
        }
        if matches!(op, Op::Or | Op::Xor) && (self.lies_below(a, b) || self.lies_below(b, a)) {
            return self.add(a, b);
        }
        if self.bounds(a).1 > 1 || self.bounds(b).1 > 1 {
            return self.store(op, width, &[a, b]);
        }
        let flags = [self.is_set(a), self.is_set(b)];
        let holds = match op {
            Op::And => self.all(&flags),
            Op::Or => self.any(&flags),
            _ => return self.store(op, width, &[a, b]),
        };
        self.flag(holds, width)
    }

    /// `(k * x + c) * b` as `k * (x * b) + c * b`, so that one more iteration of a loop adds one stride.
    fn distributed(&mut self, a: Term, b: Term) -> Option<Term> {
        let (constant, addends) = self.addends(a);
        match addends[..] {
            [(x, factor)] if !matches!(self.node(x).op, Op::Sum(..)) && x != a => {
                let product = self.binary(Op::Mul, x, b);
                Some(self.sum(self.width(a), 0, &[(product, factor), (b, constant)]))
            }
            _ => None,
        }
    }

    /// Whether every bit that `low` can have is below those that `high` can.
    fn lies_below(&self, low: Term, mut high: Term) -> bool {
        if self.node(high).op == Op::Resize {
            high = self.node(high).args[0];
        }
        let (constant, addends) = self.addends(high);
        let possible = addends
            .iter()
            .fold(constant, |all, &(_, factor)| all | factor);
        self.bounds(low).1 <= mask(possible.trailing_zeros())
    }

    fn with_constant(&mut self, op: &Op, a: Term, bits: u64) -> Option<Term> {
        let (width, known) = (self.width(a), self.as_constant(a));
        Some(match op {
            Op::Mul => self.scale(a, bits),
            Op::Shl => self.scale(a, 1 << bits),
            Op::Shr => {
                let divisor = self.constant(width, 1 << bits);
                self.binary(Op::Div, a, divisor)
            }
            Op::Div if bits == 1 => a,
            Op::Rem if self.bounds(a).1 < bits => a,
            Op::Div => self.constant(width, known?.checked_div(bits)?),
            Op::Rem => self.constant(width, known?.checked_rem(bits)?),
            Op::And => self.masked(a, bits)?,
            Op::Or => {
                let others = self.masked(a, !bits)?;
                self.offset(others, bits)
            }
            Op::Xor => {
                let (others, flipped) = (self.masked(a, !bits)?, self.masked(a, bits)?);
                self.sum(width, bits, &[(others, 1), (flipped, u64::MAX)])
            }
            _ => return None,
        })
    }

    /// `a & bits` in arithmetic: each run of ones is a remainder, divided and scaled back.
    fn masked(&mut self, a: Term, bits: u64) -> Option<Term> {
        let (width, possible) = (self.width(a), filled(self.bounds(a).1));
        let (mut left, mut runs) = (bits & possible, Vec::new());
        if (left & !(left << 1)).count_ones() > RUNS_OF_A_MASK {
            return None;
        }
        while left != 0 {
            let start = left.trailing_zeros();
            let end = start + (left >> start).trailing_ones();
            let mut run = a;
            if mask(end) < possible {
                let above = self.constant(width, 1 << end);
                run = self.binary(Op::Rem, run, above);
            }
            let below = self.constant(width, 1 << start);
            runs.push((self.binary(Op::Div, run, below), 1 << start));
            left &= !mask(end);
        }
        Some(self.sum(width, 0, &runs))
    }

    pub(crate) fn resize(&mut self, a: Term, width: u32) -> Term {
        let Node { op, args, .. } = self.node(a).clone();
        let is_constant = |term| self.as_constant(term).is_some();
        match op {
            _ if self.width(a) == width => a,
            Op::Const(bits) => self.constant(width, bits),
            Op::Resize if self.width(args[0]) < self.width(a) => self.resize(args[0], width),
            Op::Ite if is_constant(args[1]) && is_constant(args[2]) => {
                let (yes, no) = (self.resize(args[1], width), self.resize(args[2], width));
                self.ite(args[0], yes, no)
            }
            _ => self.store(Op::Resize, width, &[a]),
        }
    }

    pub(crate) fn ite(&mut self, condition: Term, yes: Term, no: Term) -> Term {
        match self.as_constant(condition) {
            Some(0) => no,
            None if yes != no => self.store(Op::Ite, self.width(yes), &[condition, yes, no]),
            _ => yes,
        }
    }

    /// One if `condition` holds, and else zero.
    pub(crate) fn flag(&mut self, condition: Term, width: u32) -> Term {
        let (one, zero) = (self.constant(width, 1), self.constant(width, 0));
        self.ite(condition, one, zero)
    }
}

/// Truth values.
impl Terms {
    pub(crate) fn truth(&mut self, holds: bool) -> Term {
        self.constant(TRUTH, holds.into())
    }

    pub(crate) fn is_set(&mut self, a: Term) -> Term {
        let is_zero = self.equals(a, 0);
        self.not(is_zero)
    }

    pub(crate) fn equals(&mut self, a: Term, bits: u64) -> Term {
        let b = self.constant(self.width(a), bits);
        self.equal(a, b)
    }

    pub(crate) fn equal(&mut self, a: Term, b: Term) -> Term {
        let difference = self.sub(a, b);
        if let Some(difference) = self.as_constant(difference) {
            return self.truth(difference == 0);
        }
        let node = self.node(a);
        if let (Op::Ite, Some(bits)) = (&node.op, self.as_constant(b))
            && let [Some(yes), Some(no)] = [1, 2].map(|at| self.as_constant(node.args[at]))
        {
            return match node.args[0] {
                condition if bits == yes => condition,
                condition if bits == no => self.not(condition),
                _ => self.truth(false),
            };
        }
        self.store(Op::Eq, TRUTH, &[a.min(b), a.max(b)])
    }

    pub(crate) fn at_most_zero(&mut self, mut constant: i128, operands: &[(Term, i64)]) -> Term {
        let (mut args, mut factors) = (Vec::new(), Vec::new());
        for &(mut arg, factor) in operands {
            let node = self.node(arg);
            if node.op == Op::Resize && self.width(node.args[0]) < node.width {
                arg = node.args[0];
            }
            let part = self.as_constant(arg).map(i128::from);
            match part.and_then(|part| constant.checked_add(part * i128::from(factor))) {
                Some(total) => constant = total,
                None => {
                    args.push(arg);
                    factors.push(factor);
                }
            }
        }
        let (op, width) = (Op::AtMostZero(constant, factors), TRUTH);
        let node = Node { op, width, args };
        match self.bounds_before_wrapping(&node) {
            Some((_, ..=0)) => self.truth(true),
            Some((1.., _)) => self.truth(false),
            _ => self.store(node.op, width, &node.args),
        }
    }

    /// That `a + gap` is at most `b`, with no wrap.
    pub(crate) fn at_most(&mut self, a: Term, gap: i128, b: Term) -> Term {
        self.at_most_zero(gap, &[(a, 1), (b, -1)])
    }

    pub(crate) fn within(&mut self, a: Term, min: i128, max: i128) -> Term {
        let above = self.at_most_zero(min, &[(a, -1)]);
        let below = self.at_most_zero(max.saturating_neg(), &[(a, 1)]);
        self.all(&[above, below])
    }

    pub(crate) fn not(&mut self, a: Term) -> Term {
        match self.node(a).op {
            Op::Const(holds) => self.truth(holds == 0),
            Op::Not => self.node(a).args[0],
            _ => self.store(Op::Not, TRUTH, &[a]),
        }
    }

    pub(crate) fn all(&mut self, parts: &[Term]) -> Term {
        let mut parts = parts.to_vec();
        parts.retain(|&part| self.as_constant(part) != Some(1));
        match parts[..] {
            _ if parts.iter().any(|&part| self.as_constant(part).is_some()) => self.truth(false),
            [] => self.truth(true),
            [only] => only,
            _ => self.store(Op::All, TRUTH, &parts),
        }
    }

    pub(crate) fn any(&mut self, parts: &[Term]) -> Term {
        let denials = Vec::from_iter(parts.iter().map(|&part| self.not(part)));
        let none = self.all(&denials);
        self.not(none)
    }

    pub(crate) fn implies(&mut self, premise: Term, conclusion: Term) -> Term {
        let denial = self.not(premise);
        self.any(&[denial, conclusion])
    }
}
