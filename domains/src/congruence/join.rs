//! The join of e-graphs, the paper's Fig. 2.
//!
//! A class of the result is a tuple of classes, one from each side. Two terms with the same tuple
//! are equal, and a tuple of applications of one function is that function of the tuples of their
//! arguments. The search starts only from what the sides do not share.

use super::closure::Equations;
use crate::{Args, Cond, Effort, Merge, Phase, Shape, Term};
use smallvec::SmallVec;

/// How many applications deep a class is searched for a description.
const DEPTH: u32 = 3;

/// How many terms are compared.
const ROOTS: usize = 16;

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
        let earlier = previous
            .into_iter()
            .flat_map(|previous| previous.since(shared));
        return earlier
            .filter(|&(a, b)| merge.holds(Cond::equal(a, b)))
            .fold(shared, add);
    }
    let own = |side: &Equations<'a>| {
        side.since(if merge.is_loop_head() {
            Equations::default()
        } else {
            shared
        })
    };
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
    let mentioned = sides
        .iter()
        .flat_map(own)
        .flat_map(|(from, to)| [to, from])
        .filter(|&term| merge.in_scope(term));
    let bound = merge
        .bindings()
        .iter()
        .map(|binding| binding.name)
        .filter(|_| merge.effort == Effort::Thorough);
    for term in mentioned.take(ROOTS).chain(bound.take(ROOTS)) {
        if product.classes.iter().all(|class| class.0 != term) {
            let tuple = (0..sides.len())
                .map(|side| Some(sides[side].canonical(cx, merge.on_side(side, term)?)));
            product
                .classes
                .extend(tuple.collect::<Option<Args>>().map(|tuple| (term, tuple)));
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
        let cx = self.merge.cx;
        cx.spend(1);
        if tuple.iter().all(|&it| it == tuple[0])
            && tuple[0] != except
            && self.merge.in_scope(tuple[0])
        {
            return Some(tuple[0]);
        }
        if let Some(class) = self
            .classes
            .iter()
            .find(|class| class.0 != except && class.1[..] == *tuple)
        {
            return Some(class.0);
        }
        let members = |side: usize| {
            std::iter::once(tuple[side]).chain(self.sides[side].members(tuple[side]).take(2))
        };
        members(0).filter(|_| depth > 0).find_map(|first| {
            let Shape::Apply(op, args) = cx.shape(first) else {
                return None;
            };
            let same_function = |member| match cx.shape(member) {
                Shape::Apply(other, others) if other == op => others
                    .iter()
                    .map(|&it| cx.width(it))
                    .eq(args.iter().map(|&it| cx.width(it)))
                    .then_some(others),
                _ => None,
            };
            let rows = (0..tuple.len()).map(|side| {
                members(side)
                    .filter(|&it| side > 0 || it == first)
                    .find_map(same_function)
            });
            let rows: SmallVec<[&[Term]; 4]> = rows.collect::<Option<_>>()?;
            let mut columns = 0..;
            let described = cx.map_children(first, |_| {
                let at = columns.next()?;
                let column: Args = rows
                    .iter()
                    .zip(self.sides)
                    .map(|(row, side)| side.canonical(cx, row[at]))
                    .collect();
                self.describe(&column, except, depth - 1)
            });
            described.filter(|&term| term != except && self.merge.on_side(0, term).is_some())
        })
    }
}
