//! Tests that look at the signs of `x + y = z`, and compare `z` with an addend.
//!
//! Each of the three numbers is negative, zero or positive. That decides whether the sum wraps in
//! either reading, and so how `z` compares with `x` and with `y`. A test is evaluated on ranges in each
//! of these cases. If it fails in all that wrap, it implies that the sum is exact. If it holds in all
//! that do not, it follows from that. So no spelling is listed, and a part of a test that the cases do
//! not decide only makes the answer no.
//!
//! A difference `z - y` wraps exactly if `x + y` does.

use super::{Candidates, Exact, Operation, complemented, is_subtracted};
use crate::Sign::{Signed, Unsigned};
use crate::{Comparison, Cond, Context, Op, Query, Range, Shape, Sign, Term};
use smallvec::SmallVec;
use std::cmp::Ordering::{self, Equal, Greater, Less};

/// A sum of a few flags and signs stays within this, as the high half of a wider result does.
const SMALL: i128 = 4;

pub(super) fn implied_by(q: Query<'_, '_>, cond: Cond, found: &mut Candidates) {
    find(q, cond, true, found);
}

pub(super) fn implying(q: Query<'_, '_>, cond: Cond, found: &mut Candidates) {
    find(q, cond, false, found);
}

/// Finds the operations for which `cond` fails in every case that `wraps`, or else holds in every other.
fn find(q: Query<'_, '_>, cond: Cond, wraps: bool, found: &mut Candidates) {
    let (cx, test) = (q.cx, Test::new(q.cx, cond));
    for (operation, operands) in test.operations(cx) {
        let ([a, b], exact) = (operands, |sign| Exact::new(operation, sign, operands));
        let terms = match operation {
            Operation::Sub => [cx.sub(a, b), b, a],
            _ => [a, b, cx.add(a, b)],
        };
        let ranges = terms.map(|term| q.range(term));
        for sign in Sign::BOTH {
            let signs = Signs::all().filter(|signs| signs.wrap(sign) == wraps);
            let mut cases = signs
                .filter_map(|signs| Case::new(terms, &ranges, signs))
                .peekable();
            if cases.peek().is_some() && cases.all(|case| test.outcome(cx, &case) == Some(!wraps)) {
                found.push(exact(sign));
            }
        }
    }
}

/// How `x`, `y` and `z` compare with zero.
#[derive(Clone, Copy)]
struct Signs([Ordering; 3]);

impl Signs {
    fn all() -> impl Iterator<Item = Self> {
        let each =
            |number: usize| [1, 3, 9].map(|digit| [Greater, Less, Equal][number / digit % 3]);
        let is_possible = |signs: &[Ordering; 3]| match *signs {
            [Equal, other, z] | [other, Equal, z] => z == other,
            [Greater, Greater, z] => z != Equal,
            _ => true,
        };
        (0..27).map(each).filter(is_possible).map(Self)
    }

    fn wrap(self, sign: Sign) -> bool {
        let [x, y, z] = self.0.map(Ordering::is_lt);
        match sign {
            Signed => x == y && z != x,
            Unsigned => x && y || (x || y) && !z,
        }
    }

    /// How `z` compares with the addend at `index`.
    fn order(self, index: usize, sign: Sign) -> Ordering {
        let step = match self.0[1 - index] {
            Less if sign == Unsigned => Greater,
            other => other,
        };
        if self.wrap(sign) {
            step.reverse()
        } else {
            step
        }
    }
}

struct Case {
    terms: [Term; 3],
    ranges: [Range; 3],
    signs: Signs,
}

impl Case {
    /// The case of `signs`, if the ranges allow it.
    fn new(terms: [Term; 3], ranges: &[Range; 3], signs: Signs) -> Option<Self> {
        let narrowed = |at: usize| match signs.0[at] {
            Less => ranges[at].within(Signed, i128::MIN, -1),
            Equal => ranges[at].within(Signed, 0, 0),
            Greater => ranges[at].within(Signed, 1, i128::MAX),
        };
        let ranges = [narrowed(0)?, narrowed(1)?, narrowed(2)?];
        Some(Self {
            terms,
            ranges,
            signs,
        })
    }

    /// The outcome of `cond`, if it compares `z` with an addend.
    fn compare(&self, cond: Cond) -> Option<bool> {
        let ([x, y, z], sign) = (self.terms, cond.comparison.sign());
        let with = |addend| {
            Some(
                self.signs
                    .order([x, y].iter().position(|&own| own == addend)?, sign),
            )
        };
        let order = match (cond.lhs == z, cond.rhs == z) {
            (true, _) => with(cond.rhs)?,
            (_, true) => with(cond.lhs)?.reverse(),
            _ => return None,
        };
        Some(match cond.comparison {
            Comparison::Eq => order.is_eq(),
            Comparison::Ne => order.is_ne(),
            Comparison::Lt(_) => order.is_lt(),
            Comparison::Le(_) => order.is_le(),
        })
    }
}

/// A condition, taken apart.
struct Test {
    cond: Cond,
    /// The parts that work on flags and sign bits.
    logic: SmallVec<[Term; 16]>,
    /// The parts that could be operands or results.
    numbers: SmallVec<[Term; 8]>,
}

impl Test {
    fn new(cx: &Context<'_>, cond: Cond) -> Self {
        let (mut logic, mut numbers) = (SmallVec::new(), SmallVec::<[Term; 8]>::new());
        cx.visit_parts([cond.lhs, cond.rhs], |part| {
            let node = cx.node(part);
            let (low, high) = node.range.bounds(Signed);
            let is_small = -SMALL <= low && high <= SMALL;
            let is_logic = match node.shape {
                Shape::Const(_) => return false,
                Shape::Apply(Op::And | Op::Or | Op::Xor, _) => true,
                Shape::Apply(op, _) => is_small && op.is_interpreted(),
                // The sum of a complement.
                Shape::Sum(addends)
                    if addends
                        .iter()
                        .all(|addend| addend.1 == node.range.width().mask()) =>
                {
                    true
                }
                // The complement of a sum is spread over its addends.
                _ if !is_small && let Some(whole) = complemented(cx, part) => {
                    numbers.extend((!numbers.contains(&whole)).then_some(whole));
                    true
                }
                _ => is_small,
            };
            logic.extend(is_logic.then_some(part));
            numbers.extend((!is_small && !numbers.contains(&part)).then_some(part));
            is_logic
        });
        Self {
            cond,
            logic,
            numbers,
        }
    }

    /// The sums and differences of which the result and an operand are both parts.
    fn operations(&self, cx: &Context<'_>) -> SmallVec<[(Operation, [Term; 2]); 2]> {
        let (mut found, numbers) = (SmallVec::new(), &self.numbers);
        // No case would say anything of a fourth number.
        if numbers
            .iter()
            .filter(|number| !self.logic.contains(number))
            .count()
            > 3
        {
            return found;
        }
        let is_result = |term: &&Term| {
            matches!(cx.shape(**term), Shape::Sum(_) | Shape::Offset(..))
                && !self.logic.contains(term)
        };
        for &result in numbers.iter().filter(is_result) {
            let all = cx.split_sum(result).0;
            let is_operand = |&&operand: &&Term| {
                let own = cx.split_sum(operand).0;
                let occurs = |addend: &(Term, u64)| all.contains(addend);
                // Of two offsets from one base, the older is taken for the operand.
                let is_part = (own.len() < all.len() || operand < result) && own.iter().all(occurs);
                is_part
                    || own.len() == all.len()
                        && cx.may_contain(result, operand)
                        && cx.scale(operand, 2) == result
            };
            let operations = numbers.iter().filter(is_operand).map(|&operand| {
                let (added, subtracted) = (cx.sub(result, operand), cx.sub(operand, result));
                let is_difference = !numbers.contains(&added)
                    && (numbers.contains(&subtracted) || is_subtracted(cx, added));
                match is_difference {
                    true => (Operation::Sub, [operand, subtracted]),
                    false => (Operation::Add, [operand.min(added), operand.max(added)]),
                }
            });
            for operation in operations {
                cx.spend(1);
                if found.len() < cx.limits().tested_operations && !found.contains(&operation) {
                    found.push(operation);
                }
            }
        }
        found
    }

    fn outcome(&self, cx: &Context<'_>, case: &Case) -> Option<bool> {
        cx.spend(1);
        self.decide(cx, case, self.cond, &mut { cx.limits().test_visits })
    }

    fn decide(&self, cx: &Context<'_>, case: &Case, cond: Cond, visits: &mut u32) -> Option<bool> {
        case.compare(cond).or_else(|| {
            let [lhs, rhs] = [cond.lhs, cond.rhs].map(|side| self.range(cx, case, side, visits));
            cond.decided_within(cx, &lhs, &rhs)
        })
    }

    fn range(&self, cx: &Context<'_>, case: &Case, term: Term, visits: &mut u32) -> Range {
        let node = cx.node(term);
        if let Some(at) = case.terms.iter().position(|&own| own == term) {
            return case.ranges[at];
        }
        if *visits == 0 || !self.logic.contains(&term) {
            return node.range;
        }
        *visits -= 1;
        if let Some(whole) = complemented(cx, term) {
            let (width, whole) = (node.range.width(), self.range(cx, case, whole, visits));
            return Range::binary(
                Op::Xor,
                width,
                &whole,
                &Range::constant(width, width.mask()),
                false,
            );
        }
        if let Shape::Apply(Op::Compare(comparison), &[a, b]) = node.shape {
            let outcome = self.decide(cx, case, Cond::new(comparison, a, b), visits);
            return Range::flag(
                node.range.width(),
                outcome == Some(true),
                outcome == Some(false),
            );
        }
        cx.range_from_children(node, |child| Some(self.range(cx, case, child, visits)))
            .unwrap_or(node.range)
    }
}
