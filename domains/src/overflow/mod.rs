//! Overflow tests, however they are spelled.
//!
//! ```text
//! s = a + b
//! (a ^ s) & (b ^ s) >= 0            each of these says that the signed sum does not wrap
//! (b < 0) == (s < a)
//! sext(a) + sext(b) == sext(s)
//! ```
//!
//! Each spelling is traced to an [`Exact`] operation, which has one condition: that of the machine's
//! own flag. The domains need to understand only that one. It is assumed beside a test that implies
//! it, and a test holds if it follows from one that does. The test's own term is left as it is, so
//! what else it says is not lost, and it can still be compiled.

mod signs;
mod wider;

use crate::Sign::{Signed, Unsigned};
use crate::{
    Atom, Comparison, Cond, Context, Linear, Linearizer, Op, Query, Range, Shape, Sign, Term, Width,
};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    Add,
    Sub,
    Mul,
}

/// That an operation does not wrap when its operands are read with `sign`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exact {
    pub(crate) operation: Operation,
    pub(crate) sign: Sign,
    pub(crate) operands: [Term; 2],
}

type Candidates = SmallVec<[Exact; 2]>;

impl Exact {
    fn new(operation: Operation, sign: Sign, operands: [Term; 2]) -> Self {
        Self {
            operation,
            sign,
            operands,
        }
    }

    /// The one condition that says so.
    pub(crate) fn cond(self, cx: &Context<'_>) -> Cond {
        let [a, b] = self.operands;
        let flag = match (self.operation, self.sign) {
            (Operation::Add, Unsigned) => return Cond::no_carry(cx, a, b),
            (Operation::Sub, Unsigned) => return Cond::new(Comparison::ULE, b, a),
            (Operation::Add, Signed) => Op::AddOverflows,
            (Operation::Sub, Signed) => Op::SubOverflows,
            (Operation::Mul, sign) => Op::MulOverflows(sign),
        };
        Cond::is_true(cx, cx.apply(flag, Width::W8, &[a, b])).negated()
    }

    /// The inverse of [`cond`](Self::cond). A difference with no borrow is just an order.
    #[inline]
    pub(crate) fn stated_by(cx: &Context<'_>, cond: Cond) -> Option<Self> {
        match (cond.comparison, cx.shape(cond.lhs)) {
            (Comparison::Eq, Shape::Apply(flag, &[a, b]))
                if cx.as_constant(cond.rhs) == Some(0) =>
            {
                let (operation, sign) = match flag {
                    Op::AddOverflows => (Operation::Add, Signed),
                    Op::SubOverflows => (Operation::Sub, Signed),
                    Op::MulOverflows(sign) => (Operation::Mul, sign),
                    _ => return None,
                };
                Some(Self::new(operation, sign, [a, b]))
            }
            (Comparison::ULE, _) => {
                let addend = complemented(cx, cond.rhs)?;
                Some(Self::new(Operation::Add, Unsigned, [cond.lhs, addend]))
            }
            _ => None,
        }
    }

    /// The operations that are exact since `cond` holds. The state has assumed it.
    pub(crate) fn implied_by(q: Query<'_, '_>, cond: Cond) -> Candidates {
        let mut found = Candidates::new();
        if may_be_a_test(q.cx, cond) {
            signs::implied_by(q, cond, &mut found);
            wider::implied_by(q, cond, &mut found);
        }
        found
    }

    /// Operations such that `cond` holds if one of them is exact.
    pub(crate) fn implying(q: Query<'_, '_>, cond: Cond) -> Candidates {
        let mut found = Candidates::new();
        if may_be_a_test(q.cx, cond) {
            signs::implying(q, cond, &mut found);
            wider::implying(q, cond, &mut found);
        }
        found
    }

    /// What the machine computes.
    pub(crate) fn result(self, cx: &Context<'_>) -> Term {
        let [a, b] = self.operands;
        match self.operation {
            Operation::Add => cx.add(a, b),
            Operation::Sub => cx.sub(a, b),
            Operation::Mul => cx.apply(Op::Mul, cx.width(a), &[a, b]),
        }
    }

    /// The values that an exact result can have, if there are any.
    pub(crate) fn range(self, q: Query<'_, '_>) -> Option<Range> {
        let [a, b] = self.operands.map(|operand| q.range(operand));
        let ((a_low, a_high), (b_low, b_high)) = (a.bounds(self.sign), b.bounds(self.sign));
        let (low, high) = match self.operation {
            Operation::Add => (a_low + b_low, a_high + b_high),
            Operation::Sub => (a_low - b_high, a_high - b_low),
            Operation::Mul => a.product(self.sign, &b).unwrap_or((0, i128::MAX)),
        };
        Range::full(a.width()).within(self.sign, low, high)
    }

    /// A sum or a difference over the integers.
    pub(crate) fn linear(self, reader: &mut Linearizer<'_, '_>) -> Option<Linear> {
        let factor = match self.operation {
            Operation::Add => 1,
            Operation::Sub => -1,
            Operation::Mul => return None,
        };
        let ([a, b], mut linear) = (self.operands, Linear::default());
        reader.add(&mut linear, Atom::new(a, self.sign), 1)?;
        reader.add(&mut linear, Atom::new(b, self.sign), factor)?;
        Some(linear)
    }
}

#[inline]
fn may_be_a_test(cx: &Context<'_>, cond: Cond) -> bool {
    cx.node(cond.lhs).is_computed || cx.node(cond.rhs).is_computed
}

/// Whether every coefficient of `term` is negative, or else its constant.
fn is_subtracted(cx: &Context<'_>, term: Term) -> bool {
    let is_negative = |bits| cx.width(term).signed(bits) < 0;
    match cx.split_sum(term) {
        ([], constant) => is_negative(constant),
        (addends, _) => addends.iter().all(|addend| is_negative(addend.1)),
    }
}

/// `x`, if `term` looks like `!x`, which is `-1 - x`.
#[inline]
fn complemented(cx: &Context<'_>, term: Term) -> Option<Term> {
    let Shape::Offset(base, offset) = cx.shape(term) else {
        return None;
    };
    let width = cx.width(term);
    if width.signed(offset) >= 0 || !is_subtracted(cx, base) {
        return None;
    }
    Some(cx.sub(cx.constant(width, u64::MAX), term))
}
