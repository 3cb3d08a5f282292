//! Candidates for invariants with a product in them, which no convex hull suggests.
//!
//! ```text
//! for y in 0..h { for x in 0..w { k += 1 } }      at the outer head, k == y * w
//! ```

use super::described;
use crate::{Atom, Binding, Linear, Merge, Op, Shape, Sign, Term};

const MOST_CANDIDATES: usize = 8;

/// That a variable which the loop's body moves keeps pace with a count of the iterations, times a
/// limit that the body compares with.
pub(super) fn candidates(merge: &Merge<'_, '_>) -> Vec<Linear> {
    let cx = merge.cx;
    let steps_by_one = |it: &&Binding<'_>| {
        let mut around = it.args[1..].iter();
        !it.is_auxiliary && around.all(|&arg| cx.distance(arg, it.name) == Some(1))
    };
    let is_inner = |term: Term| {
        let base = cx.split_offset(term).0;
        base.is_some_and(|it| matches!(cx.shape(it), Shape::Var(var) if var.at > merge.at))
    };
    let Some(count) = described(merge).find(steps_by_one) else {
        return Vec::new();
    };
    let (width, done) = (cx.width(count.name), cx.sub(count.name, count.args[0]));
    let limits = (merge.hints.conditions.iter())
        .filter(|it| is_inner(it.lhs) && merge.in_scope(it.rhs) && cx.width(it.rhs) == width)
        .map(|it| it.rhs)
        .filter(|&it| cx.node(it).height < 4 && cx.as_constant(it).is_none());
    let moved = || {
        described(merge).filter(|it| {
            cx.width(it.name) == width && it.args[1..].iter().any(|&arg| is_inner(arg))
        })
    };
    let mut found = Vec::new();
    for (limit, binding) in limits.flat_map(|limit| moved().map(move |it| (limit, it))) {
        let product = cx.apply(Op::Mul, width, &[done, limit]);
        for direction in [1, -1] {
            let mut linear = Linear::default();
            let parts = [(binding.name, 1), (binding.args[0], -1), (product, -1)];
            let added = parts
                .iter()
                .try_for_each(|&(term, factor)| match cx.as_constant(term) {
                    Some(value) => linear.add_constant(value.into(), factor * direction),
                    None => linear.add(Atom::new(term, Sign::Unsigned), factor * direction),
                });
            if added.is_some() && !found.contains(&linear) && found.len() < MOST_CANDIDATES {
                found.push(linear);
            }
        }
    }
    found
}
