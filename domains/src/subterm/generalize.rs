//! Anti-unification: `f(a, k)` on one side and `f(b, k)` on the other give `f(phi(a, b), k)`.

use crate::collections::gather;
use crate::{Args, Effort, Merge, Shape, Term};
use smallvec::SmallVec;
use std::mem::discriminant;

/// How many levels of common structure are kept.
const DEPTH: u32 = 4;

/// A term with the structure that `args` have in common, if they have any.
pub(super) fn generalize(merge: &mut Merge<'_, '_>, args: &[Term]) -> Option<Term> {
    // A new variable for a part costs as much as one for the whole, and rarely pays.
    let may_invent = merge.effort == Effort::Thorough;
    within(merge, args, may_invent, DEPTH)
}

fn within(merge: &mut Merge<'_, '_>, args: &[Term], may_invent: bool, depth: u32) -> Option<Term> {
    if let Some(known) = merge.known(args) {
        return Some(known);
    }
    let cx = merge.cx;
    let first = cx.shape(args[0]);
    let is_like_first = |&arg: &Term| discriminant(&cx.shape(arg)) == discriminant(&first);
    if depth == 0 || cx.node(args[0]).height == 0 || !args.iter().all(is_like_first) {
        return None;
    }
    let mut columns: SmallVec<[Args; 3]> = gather(first.children().map(|child| gather([child])));
    for &arg in &args[1..] {
        let mut children: Args = gather(cx.shape(arg).children());
        let may_swap = match (first, cx.shape(arg)) {
            (Shape::Apply(f, _), Shape::Apply(g, _)) if f == g => f.is_commutative(),
            (Shape::Offset(_, a), Shape::Offset(_, b)) if a == b => false,
            (Shape::Sum(a), Shape::Sum(b)) if a.iter().zip(b).all(|(x, y)| x.1 == y.1) => {
                matches!(a, [x, y] if x.1 == y.1)
            }
            _ => return None,
        };
        if children.len() != columns.len() {
            return None;
        }
        if may_swap && (children[0] == columns[1][0] || children[1] == columns[0][0]) {
            children.swap(0, 1);
        }
        for (column, child) in columns.iter_mut().zip(children) {
            if cx.width(column[0]) != cx.width(child) {
                return None;
            }
            column.push(child);
        }
    }
    // A sum of new variables would hide the one value that later facts are about. It stays a
    // variable, and its common addends become its definition.
    let may_invent = may_invent && matches!(first, Shape::Apply(..));
    let mut columns = columns.iter();
    cx.map_children(args[0], |_| {
        let column = columns.next()?;
        within(merge, column, may_invent, depth - 1)
            .or_else(|| may_invent.then(|| merge.ghost(column)))
    })
}
