//! The count of a loop's iterations, and the count at which a condition ends the loop.
//!
//! Each strided variable is `e + s * K`, so one bound `K <= L` bounds them all. If a condition
//! fails for `K == L`, then it implies `K != L`, and that makes `K <= L` inductive. This holds for
//! any `L` and needs no argument about wrapping: a badly chosen one just bounds nothing.

use crate::{
    Args, Comparison, Cond, Context, Domain, Merge, Op, Phase, Query, Shape, Sign, Sum, Term, Var,
    Width,
};

/// The counter of each width is the variable with this number plus its bits.
const FIRST_COUNTER: u32 = 1 << 30;

pub(super) fn is_counter(cx: &Context<'_>, term: Term) -> bool {
    matches!(cx.shape(term), Shape::Var(var) if var.slot >= FIRST_COUNTER)
}

/// The count of iterations modulo 2^w, at the head that `merge` is.
pub(super) fn counter(merge: &mut Merge<'_, '_>, width: Width) -> Term {
    let (cx, slot) = (merge.cx, FIRST_COUNTER + width.bits());
    let counter = cx.var(width, Var { at: merge.at, slot });
    let mut recent = merge.bindings().iter().rev().take(8);
    if recent.all(|binding| binding.name != counter) {
        let next = if merge.phase() == Phase::Guess {
            cx.constant(width, 1)
        } else {
            cx.offset(counter, 1)
        };
        let mut args = Args::from_elem(next, merge.sides.len());
        args[0] = cx.constant(width, 0);
        merge.auxiliary(slot, &args);
    }
    counter
}

/// An iteration in which a condition is false.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TripLimit {
    /// The count of the loop's finished iterations.
    pub counter: Term,
    /// The count at which the condition is false. It does not change in the loop.
    pub limit: Term,
    /// What must hold for that. It does not change in the loop either.
    pub proviso: Cond,
    /// Up to this limit, the condition is true in every earlier iteration.
    pub exact_up_to: Option<u64>,
}

impl TripLimit {
    /// Whether `term` counts the iterations of some loop.
    pub fn is_counter(cx: &Context<'_>, term: Term) -> bool {
        is_counter(cx, term)
    }

    /// The limit that `cond` sets to the innermost loop whose strided variables it compares.
    pub fn of(q: Query<'_, '_>, cond: Cond) -> Option<Self> {
        let cx = q.cx;
        let is_defined = |term| {
            let mut addends = cx.split_sum(term).0.iter();
            addends.any(|&(addend, _)| cx.node(addend).is_marked(crate::term::Mark::Definition))
        };
        if cond.comparison == Comparison::Eq || !(is_defined(cond.lhs) || is_defined(cond.rhs)) {
            return None;
        }
        // Only the innermost loop's variables are expanded: to it, the others are invariants.
        let head = cx.node(cond.lhs).latest.max(cx.node(cond.rhs).latest);
        let cond = cond.map(|term| {
            cx.expand(term, &|var| {
                q.definition(var).filter(|_| cx.node(var).latest == head)
            })
        });
        let mut distance = Sum::difference(cx, cond.rhs, cond.lhs);
        let moves = |addend: &&(Term, u64)| cx.node(addend.0).latest >= head;
        let mut moving = distance.addends().iter().filter(moves);
        let (&(counter, factor), None) = (moving.next()?, moving.next()) else {
            return None;
        };
        if !is_counter(cx, counter) {
            return None;
        }
        distance.add(cx, counter, factor.wrapping_neg());
        let width = distance.width();
        let stride = width.signed(factor).checked_neg()?;
        let (limit, proviso) = match cond.comparison.order() {
            None => {
                let ahead = distance.finish(cx);
                let dividend = if stride > 0 {
                    ahead
                } else {
                    cx.scale(ahead, u64::MAX)
                };
                exact_quotient(cx, dividend, stride.unsigned_abs())
            }
            Some((_, gap)) if stride > 0 => {
                distance.add_constant(stride as u64 - gap as u64);
                let divisor = cx.constant(width, stride as u64);
                let operands = [distance.finish(cx), divisor];
                let limit = cx.apply(Op::Div(Sign::Unsigned), width, &operands);
                let mut at_limit = |part| match part == counter {
                    true => Some(limit),
                    false => (cx.node(part).latest < head).then_some(part),
                };
                let last = cond.try_map(|term| cx.rewrite(term, &mut at_limit))?;
                (limit, last.negated())
            }
            Some(_) => return None,
        };
        // A difference comes back to zero only after a whole period.
        let exact_up_to =
            (cond.comparison == Comparison::Ne).then(|| width.mask() >> stride.trailing_zeros());
        let is_invariant = |term| cx.node(term).latest < head;
        (is_invariant(proviso.lhs) && is_invariant(proviso.rhs)).then_some(Self {
            counter,
            limit,
            proviso,
            exact_up_to,
        })
    }
}

/// An `L` with `divisor * L == dividend` modulo 2^w, and the condition for that.
fn exact_quotient(cx: &Context<'_>, dividend: Term, divisor: u64) -> (Term, Cond) {
    let (sum, width) = (Sum::of(cx, dividend), cx.width(dividend));
    let zero = cx.constant(width, 0);
    let divide = |value: u64| {
        let (value, divisor) = (i128::from(width.signed(value)), i128::from(divisor));
        (value % divisor == 0).then(|| width.wrap(value / divisor))
    };
    let termwise = divide(sum.constant()).and_then(|constant| {
        let start = cx.constant(width, constant);
        sum.addends()
            .iter()
            .try_fold(start, |all, &(addend, factor)| {
                Some(cx.add_scaled(all, addend, divide(factor)?))
            })
    });
    if let Some(quotient) = termwise {
        return (quotient, Cond::equal(zero, zero));
    }
    // The odd part of the divisor has an inverse.
    let twos = divisor.trailing_zeros();
    let inverse = crate::affine::inverse(divisor >> twos);
    let shift = cx.constant(Width::W8, twos.into());
    let halved = cx.apply(Op::Shr(Sign::Unsigned), width, &[dividend, shift]);
    let mask = cx.constant(width, (1 << twos) - 1);
    let dropped = cx.apply(Op::And, width, &[dividend, mask]);
    (cx.scale(halved, inverse), Cond::equal(dropped, zero))
}

/// `K <= L`, if `cond` holds on every back edge and so sets that limit.
pub(super) fn limit_to_guess<'a>(
    merge: &Merge<'_, 'a>,
    head: &impl Domain<'a>,
    cond: Cond,
) -> Option<Cond> {
    let cx = merge.cx;
    let limit = TripLimit::of(Query::new(cx, head), cond)
        .filter(|limit| cx.node(limit.counter).latest == merge.at)?;
    let is_limit = merge.sides[0].proves(limit.proviso)
        && merge.sides[1..].iter().all(|side| side.proves(cond));
    is_limit.then(|| Cond::new(Comparison::ULE, limit.counter, limit.limit))
}
