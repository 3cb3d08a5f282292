//! From a linear expression over the integers to comparisons in which nothing wraps.

use crate::policy::limits::MODEST;
use clif_opt_domains::{
    Atom, Comparison, Cond, Linear, Linearizer, Op, Query, Sign, Sum, Term, Width,
};
use smallvec::SmallVec;

/// Adds comparisons of machine values that give `linear <= 0`.
pub(super) fn compare(
    q: Query<'_, '_>,
    linear: &Linear,
    out: &mut SmallVec<[Cond; 4]>,
) -> Option<()> {
    let cx = q.cx;
    let (least, most) = Linearizer::new(q).bounds(linear);
    if most <= 0 {
        return Some(());
    }
    if least > 0 {
        return None;
    }
    if let Some(cond) = linear.as_cond(cx).filter(|_| linear.constant() <= 1) {
        out.push(cond);
        return Some(());
    }
    if let &[(atom, factor)] = linear.parts() {
        let (width, comparison) = (cx.width(atom.term), Comparison::Le(atom.sign));
        let limit =
            (-linear.constant()).div_euclid(factor.abs().into()) * i128::from(factor.signum());
        let limit = cx.constant(width, width.wrap(limit));
        out.push(match factor > 0 {
            true => Cond::new(comparison, atom.term, limit),
            false => Cond::new(comparison, limit, atom.term),
        });
        return Some(());
    }
    let parts = linear.parts();
    let on_side = |direction| {
        parts
            .iter()
            .filter(move |part| part.1.signum() == direction)
    };
    let unsigned = |&(atom, factor): &(Atom, i64)| {
        let (low, high) = q.range(atom.term).bounds(Sign::Unsigned);
        [low, high].map(|end| end * i128::from(factor.abs()))
    };
    // Taking the constant off the limit suits a loop: that does not change, and the index does.
    let constant = linear.constant();
    let shares = match constant {
        0.. if constant > on_side(-1).map(|part| unsigned(part)[0]).sum() => [constant, 0],
        // Adding to a limit that can be any number could wrap. Taking from the index wraps only if the loop never runs.
        ..0 if on_side(-1).map(|part| unsigned(part)[1]).sum::<i128>() - constant
            > u64::MAX.into()
            && on_side(1).count() == 1 =>
        {
            [constant, 0]
        }
        _ => [0, -constant],
    };
    if constant.abs() >= MODEST {
        return None;
    }
    let mut wide = SmallVec::<[(Term, u64); 4]>::new();
    let [lhs, rhs] = [(1, shares[0]), (-1, shares[1])].map(|(direction, share)| {
        let most: i128 = on_side(direction).map(|part| unsigned(part)[1]).sum();
        let could_wrap = most + share > u64::MAX.into();
        on_side(direction).fold(cx.constant(Width::W64, share as u64), |sum, part| {
            let (Atom { term, sign }, size) = (part.0, part.1.unsigned_abs());
            if sign == Sign::Signed {
                let zero = cx.constant(cx.width(term), 0);
                out.push(Cond::new(Comparison::SLE, zero, term));
            }
            let term = cx.resize(term, Sign::Unsigned, Width::W64);
            if could_wrap {
                add_wide(q, term, size, &mut wide);
            }
            cx.add_scaled(sum, term, size)
        })
    });
    // One comparison of all their bits shows that none of the wide numbers is too large.
    let any = |all, term| cx.apply(Op::Or, Width::W64, &[all, term]);
    if let Some(all) = wide.iter().map(|&(term, _)| term).reduce(any) {
        let size = wide.iter().map(|&(_, size)| size).max()?;
        let limit = MODEST as u64 / size.checked_next_power_of_two()?;
        let limit = cx.constant(Width::W64, limit);
        out.push(Cond::new(Comparison::ULT, all, limit));
    }
    out.push(Cond::new(Comparison::ULE, lhs, rhs));
    Some(())
}

/// Lists the numbers that must be modest for `size * term` to be, each with its multiplier. A sum
/// dissolves in a larger one, so its own range would say nothing there.
fn add_wide(q: Query<'_, '_>, term: Term, size: u64, wide: &mut SmallVec<[(Term, u64); 4]>) {
    let sum = Sum::of(q.cx, term);
    let whole = [(term, 1)];
    let parts = match sum.addends() {
        [] | [(_, 1)] => &whole,
        addends => addends,
    };
    for &(part, factor) in parts {
        let size = size.saturating_mul((factor as i64).unsigned_abs());
        if q.range(part).bounds(Sign::Unsigned).1 > MODEST / i128::from(size) {
            wide.push((part, size));
        }
    }
}
