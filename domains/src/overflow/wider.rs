//! Tests that compute more of the result: all of it in a wider type, or the high half of a product.
//! A division that undoes a product is one too.
//!
//! Such a part of a test equals a simpler term exactly if the operation does not wrap.
//!
//! | Part | Equals |
//! | --- | --- |
//! | `ext(a) + ext(b)`, and so for `-` and `*` | `ext(a + b)` |
//! | `umulhi(a, b)` | `0` |
//! | `smulhi(a, b)` | The sign of `a * b` in every bit |
//! | `a * b / a`, unsigned and with `a` not zero | `b` |

use super::{Candidates, Exact, Operation};
use crate::Sign::Unsigned;
use crate::{Comparison, Cond, Context, Op, Query, Shape, Sign, Term, Width};

pub(super) fn implied_by(q: Query<'_, '_>, cond: Cond, found: &mut Candidates) {
    found.extend(below_a_quotient(q.cx, cond));
    witnesses(q, cond, |part, exact, simpler| {
        let width = q.cx.width(exact.operands[0]);
        let is_exact = match width < q.cx.width(part) {
            true => fits(q.range(part).bounds(exact.sign), exact.sign, width),
            false => q.proves(Cond::equal(part, simpler)),
        };
        found.extend(is_exact.then_some(exact));
    });
}

pub(super) fn implying(q: Query<'_, '_>, cond: Cond, found: &mut Candidates) {
    let cx = q.cx;
    let has_divisor = |exact: &Exact| !q.range(exact.operands[1]).contains(0);
    found.extend(below_a_quotient(cx, cond).filter(has_divisor));
    witnesses(q, cond, |part, exact, simpler| {
        let rest = cond.try_map(|side| cx.substitute(side, &[(part, simpler)]));
        if rest.is_some_and(|rest| rest.simplified(cx).decided(cx) == Some(true)) {
            found.push(exact);
        }
    });
}

/// The product of `a <= MAX / b`.
fn below_a_quotient(cx: &Context<'_>, cond: Cond) -> Option<Exact> {
    let Shape::Apply(Op::Div(Unsigned), &[most, divisor]) = cx.shape(cond.rhs) else {
        return None;
    };
    let is_test =
        cond.comparison == Comparison::ULE && cx.as_constant(most) == Some(cx.width(most).mask());
    is_test.then(|| Exact::new(Operation::Mul, Unsigned, [cond.lhs, divisor]))
}

fn fits((low, high): (i128, i128), sign: Sign, width: Width) -> bool {
    let (min, max) = width.limits(sign);
    min <= low && high <= max
}

/// Visits such parts of `cond`, each with its operation and the term that it equals if that is exact.
fn witnesses(q: Query<'_, '_>, cond: Cond, mut visit: impl FnMut(Term, Exact, Term)) {
    let cx = q.cx;
    cx.visit_parts([cond.lhs, cond.rhs], |part| {
        let width = cx.width(part);
        let mut widened = |operation, operands| {
            for exact in Sign::BOTH
                .into_iter()
                .filter_map(|sign| narrowed(cx, operation, sign, operands))
            {
                cx.spend(1);
                visit(part, exact, cx.resize(exact.result(cx), exact.sign, width));
            }
        };
        match cx.shape(part) {
            Shape::Sum(&[(a, 1), (b, 1)]) => widened(Operation::Add, [a, b]),
            Shape::Sum(&[(a, 1), (b, minus)] | &[(b, minus), (a, 1)]) if minus == width.mask() => {
                widened(Operation::Sub, [a, b]);
            }
            Shape::Apply(Op::Mul, &[a, b]) => widened(Operation::Mul, [a, b]),
            Shape::Apply(Op::MulHigh(sign), &[a, b]) => {
                let exact = Exact::new(Operation::Mul, sign, [a, b]);
                visit(part, exact, cx.high_half(exact.result(cx), sign));
            }
            Shape::Apply(Op::Div(Unsigned), &[product, by]) => {
                if let Shape::Apply(Op::Mul, &[a, b]) = cx.shape(product)
                    && (by == a || by == b)
                    && !q.range(by).contains(0)
                {
                    let other = if by == a { b } else { a };
                    visit(part, Exact::new(Operation::Mul, Unsigned, [a, b]), other);
                }
            }
            _ => return cx.node(part).is_computed,
        }
        false
    });
}

/// The operation in the type that its operands were extended from, if the wider one cannot wrap.
fn narrowed(
    cx: &Context<'_>,
    operation: Operation,
    sign: Sign,
    operands: [Term; 2],
) -> Option<Exact> {
    let source = |operand| Some(cx.width(cx.extended_from(operand)?));
    let width = operands.into_iter().filter_map(source).max()?;
    let needed = match operation {
        Operation::Mul => 2 * width.bits(),
        _ => width.bits() + 1,
    };
    let is_narrow = |&operand: &Term| fits(cx.node(operand).range.bounds(sign), sign, width);
    if cx.width(operands[0]).bits() < needed || !operands.iter().all(is_narrow) {
        return None;
    }
    Some(Exact::new(
        operation,
        sign,
        operands.map(|operand| cx.resize(operand, sign, width)),
    ))
}
