//! Makes the terms of integers. The operands of one operation have one width.
//!
//! Sums are normalized, so that `(base + index) - base` is `index`. A mask, a shift or a product with a constant
//! becomes a sum, a quotient or a remainder, which a solver over integers understands.

use crate::limits::{ADDENDS, RUNS_OF_A_MASK};
use crate::term::{Node, Op, Term, Terms, filled, mask, signed};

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
        if matches!(op, Op::Or | Op::Xor) && (self.lies_below(a, b) || self.lies_below(b, a)) {
            return self.add(a, b);
        }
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
