//! Candidates for invariants with a product in them, which no convex hull suggests.
//!
//! ```text
//! for y in 0..h { for x in 0..w { k += 1 } }      at the outer head, k == y * w
//! ```

use super::described;
use super::effort::MOST_PRODUCTS;
use crate::slices::intern;
use crate::{Atom, Binding, Cond, Linear, Merge, Op, Shape, Sign, Term};

/// That a variable which the loop's body moves keeps pace with a count of the iterations, times a
/// limit that the body compares with.
pub(super) fn candidates(merge: &Merge<'_, '_>) -> Vec<Linear> {
    let (cx, mut found) = (merge.cx, Vec::new());
    let steps_by_one = |own: &&Binding<'_>| {
        !own.is_auxiliary
            && own.args[1..]
                .iter()
                .all(|&arg| cx.distance(arg, own.name) == Some(1))
    };
    let is_inner = |term: &Term| {
        let base = cx.split_offset(*term).0.map(|base| cx.shape(base));
        matches!(base, Some(Shape::Var(var)) if var.at > merge.at)
    };
    let Some(count) = described(merge).find(steps_by_one) else {
        return found;
    };
    let (width, done) = (cx.width(count.name), cx.sub(count.name, count.args[0]));
    let is_moved =
        |own: &&Binding<'_>| cx.width(own.name) == width && own.args[1..].iter().any(is_inner);
    for &Cond { lhs, rhs, .. } in merge.hints.conditions {
        let is_plain = cx.node(rhs).height < 4 && cx.as_constant(rhs).is_none();
        if !(is_inner(&lhs) && merge.in_scope(rhs) && cx.width(rhs) == width && is_plain) {
            continue;
        }
        for moved in described(merge).filter(is_moved) {
            let product = cx.apply(Op::Mul, width, &[done, rhs]);
            let mut linear = Linear::default();
            let add = |(term, factor)| match cx.as_constant(term) {
                Some(value) => linear.add_constant(value.into(), factor),
                None => linear.add(Atom::new(term, Sign::Unsigned), factor),
            };
            let parts = [(moved.name, 1), (moved.args[0], -1), (product, -1)];
            if parts.into_iter().try_for_each(add).is_some() {
                for half in [1, -1].into_iter().filter_map(|sign| linear.scaled(sign)) {
                    if found.len() < MOST_PRODUCTS {
                        intern(&mut found, half);
                    }
                }
            }
        }
    }
    found
}
