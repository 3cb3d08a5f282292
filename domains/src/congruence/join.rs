//! The join of e-graphs, the paper's Fig. 2.
//!
//! A class of the result is a tuple of classes, one from each side. Two terms with the same tuple
//! are equal, and a tuple of applications of one function is that function of the tuples of their
//! arguments. The search starts only from what the sides do not share.

use super::{DEPTH, Equations, MOST_ROOTS};
use crate::{Args, Cond, Effort, Merge, Phase, Shape, Term};
use smallvec::SmallVec;

pub(super) fn join<'a>(
    sides: &[Equations<'a>],
    previous: Option<Equations<'a>>,
    merge: &Merge<'_, 'a>,
) -> Equations<'a> {
    let cx = merge.cx;
    let shared = merge
        .carriers(sides)
        .iter()
        .fold(sides[0], |all, &side| all.shared(side));
    let add = |all: Equations<'a>, (a, b)| all.with(cx, a, b).map_or(all, |(more, _)| more);
    if merge.is_loop_head() && !merge.may_guess() {
        // Widening: later phases only drop equations, of which there are finitely many.
        let earlier = previous.unwrap_or(shared).since(shared);
        return earlier
            .filter(|&(a, b)| merge.holds(Cond::equal(a, b)))
            .fold(shared, add);
    }
    let old = Some(shared).filter(|_| !merge.is_loop_head());
    let own = |side: &Equations<'a>| side.since(old.unwrap_or_default());
    let has_own = |side| own(side).next().is_some();
    let is_worth_it = match merge.effort {
        Effort::Cheap => sides.len() == 2 && sides.iter().all(has_own),
        Effort::Thorough => {
            merge.phase() != Phase::Entry
                && sides.len() <= cx.limits().equation_sides
                && sides.iter().any(has_own)
        }
    };
    if !is_worth_it {
        return shared;
    }
    let mut product = Product {
        merge,
        sides,
        classes: SmallVec::new(),
    };
    let mentioned = sides.iter().flat_map(own).flat_map(|(from, to)| [to, from]);
    let mentioned = mentioned.filter(|&term| merge.in_scope(term));
    let bound = merge.bindings().iter().map(|binding| binding.name);
    let bound = bound.filter(|_| merge.effort == Effort::Thorough);
    for term in mentioned.take(MOST_ROOTS).chain(bound.take(MOST_ROOTS)) {
        let class_on = |side: usize| Some(sides[side].canonical(cx, merge.on_side(side, term)?));
        if product.classes.iter().all(|class| class.0 != term)
            && let Some(tuple) = (0..sides.len()).map(class_on).collect()
        {
            product.classes.push((term, tuple));
        }
    }
    let equalities = product
        .classes
        .iter()
        .filter_map(|(term, tuple)| Some((*term, product.describe(tuple, *term, DEPTH)?)));
    equalities.fold(shared, add)
}

struct Product<'p, 'm, 'a> {
    merge: &'p Merge<'m, 'a>,
    sides: &'p [Equations<'a>],
    /// Terms that mean something after the merge, each with its representative on every side.
    classes: SmallVec<[(Term, Args); 8]>,
}

impl Product<'_, '_, '_> {
    /// A term other than `except` that is in class `tuple[i]` on each side `i`.
    fn describe(&self, tuple: &[Term], except: Term, depth: u32) -> Option<Term> {
        let (cx, own) = (self.merge.cx, tuple[0]);
        cx.spend(1);
        if tuple.iter().all(|&other| other == own) && own != except && self.merge.in_scope(own) {
            return Some(own);
        }
        let is_it = |class: &&(Term, Args)| class.0 != except && class.1[..] == *tuple;
        if let Some(class) = self.classes.iter().find(is_it) {
            return Some(class.0);
        }
        let members = |side: usize| {
            std::iter::once(tuple[side]).chain(self.sides[side].members(tuple[side]).take(2))
        };
        let widths = |args: &'_ [Term]| Vec::from_iter(args.iter().map(|&arg| cx.width(arg)));
        members(0).filter(|_| depth > 0).find_map(|first| {
            let Shape::Apply(op, args) = cx.shape(first) else {
                return None;
            };
            let mut rows = SmallVec::<[&[Term]; 4]>::from_slice(&[args]);
            for side in 1..tuple.len() {
                rows.push(members(side).find_map(|member| match cx.shape(member) {
                    Shape::Apply(f, row) if f == op && widths(row) == widths(args) => Some(row),
                    _ => None,
                })?);
            }
            let mut columns = 0..;
            let described = cx.map_children(first, |_| {
                let (at, rows) = (columns.next()?, rows.iter().zip(self.sides));
                let column = Args::from_iter(rows.map(|(row, side)| side.canonical(cx, row[at])));
                self.describe(&column, except, depth - 1)
            });
            described.filter(|&term| term != except && self.merge.on_side(0, term).is_some())
        })
    }
}
