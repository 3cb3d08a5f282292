//! Convex polyhedra: linear inequalities among any number of values, in exact arithmetic.
//!
//! [`Polyhedron`] is the lattice, over plain integer dimensions. [`Polyhedra`] is the domain that
//! brings machine values to it, and does no arithmetic until it must:
//!
//! - A condition is only recorded, and so are the sides of a merge.
//! - A question picks its own [pack](slice) of records, turns it into a [system] of constraints,
//!   and [searches](search) for a solution in which the answer is no.
//! - A loop's head takes the convex hull of its sides, widens it, and keeps the
//!   [invariants](invariants) that the search confirms on each side.
//!
//! So a value counts as a number only where the search proves that it does not wrap, and
//! soundness rests on the search alone.

mod constraint;
mod guess;
mod hull;
mod invariants;
mod polyhedron;
mod products;
mod search;
mod simplex;
mod slice;
mod structure;
mod system;

pub use constraint::{Constraint, Dim};
pub use polyhedron::Polyhedron;

use crate::collections::List;
use crate::domain::{layers, shared_tail};
use crate::{
    Binding, Cond, Context, Domain, Fact, Linear, Merge, Op, Phase, Query, Shape, Sign, Term,
};
use slice::{Entry, Side, Slice, Statement, unknowns};
use system::System;

/// The most sides of a merge that are kept apart, and the most variables and entries of each.
const MOST_SIDES: usize = 6;
const MOST_VARIABLES: usize = 12;
const MOST_OF_A_SIDE: usize = 32;

/// Linear inequalities among any number of terms. It takes ranges from the rest of its stack.
#[derive(Clone, Copy, Debug, Default)]
pub struct Polyhedra<'a>(List<'a, &'a Entry<'a>>);

impl<'a> Polyhedra<'a> {
    fn with(self, cx: &Context<'a>, statement: Statement<'a>) -> Self {
        Self(
            self.0
                .push(cx.arena(), cx.arena().alloc(Entry::new(statement))),
        )
    }

    fn with_linear(self, cx: &Context<'a>, linear: &Linear) -> Self {
        let parts = cx.arena().alloc_slice_copy(linear.parts());
        self.with(cx, Statement::AtMostZero(parts, linear.constant()))
    }

    /// The entries in front of those that it shares with `other`, newest first.
    fn since(self, other: Self) -> impl Iterator<Item = &'a Entry<'a>> {
        self.0.until(self.0.shared_tail(other.0)).copied()
    }

    /// The constraints that bear on the unknowns `asked`.
    fn system<'q>(self, q: Query<'q, 'a>, asked: &[Term], sign: Sign) -> System<'q, 'a> {
        let slice = Slice::of(q, self.0, asked);
        let is_signed = |it| matches!(it, Statement::Holds(cond) if matches!(cond.comparison.order(), Some((Sign::Signed, _))));
        let mut system = System::new(
            q,
            if slice.statements().any(is_signed) {
                Sign::Signed
            } else {
                sign
            },
        );
        system.assume(self.0.iter().take(slice::RECENT_ENTRIES).copied(), &slice);
        system
    }

    /// Whether `linear <= 0` in the state that `q` asks, of which this is a layer.
    pub(crate) fn proves_at_most_zero(&self, q: Query<'_, 'a>, linear: &Linear) -> bool {
        let mut judge = invariants::Judge::new(*self, q, std::slice::from_ref(linear));
        judge.confirms(linear)
    }

    /// The join at a merge that is no loop's head. The sides stay apart, which is exact and costs
    /// nothing until a question reaches them.
    fn branches_joined(sides: &[Self], merge: &Merge<'_, 'a>) -> Self {
        let (cx, arena) = (merge.cx, merge.cx.arena());
        let shared = Self(shared_tail(cx, &layers(sides, |side| side.0)));
        if sides.len() > MOST_SIDES || cx.is_over_budget() {
            return shared;
        }
        let side = |index: usize| -> Side<'a> {
            let takes = described(merge).take(MOST_VARIABLES).map(|binding| {
                let (name, arg) = (binding.name, binding.args[index]);
                let range = arena.alloc(merge.sides[index].range(arg));
                &*arena.alloc(Entry::new(Statement::Takes { name, arg, range }))
            });
            let entries = takes.chain(sides[index].since(shared).take(MOST_OF_A_SIDE));
            arena.alloc_slice_copy(&entries.collect::<Vec<_>>())
        };
        let own = &*arena.alloc_slice_fill_with(sides.len(), side);
        match own.iter().any(|side| side.is_empty()) {
            true => shared,
            false => shared.with(cx, Statement::Either(own)),
        }
    }

    fn confirms(&self, q: Query<'_, 'a>, entry: &Entry<'a>, depth: u32) -> bool {
        match entry.statement {
            _ if self
                .0
                .iter()
                .take(slice::RECENT_ENTRIES)
                .any(|&it| it.is_same(entry)) =>
            {
                true
            }
            Statement::Holds(cond) => q.proves(cond),
            Statement::AtMostZero(..) => entry
                .linear()
                .is_some_and(|it| self.proves_at_most_zero(q, &it)),
            Statement::Takes { name, arg, range } => {
                q.proves(Cond::equal(name, arg)) && range.covers(&q.range(arg))
            }
            Statement::Either(sides) => {
                depth > 0
                    && sides
                        .iter()
                        .any(|side| side.iter().all(|it| self.confirms(q, it, depth - 1)))
            }
        }
    }
}

/// Whether `cond` has only sums and extensions above its unknowns.
fn is_linear(cx: &Context<'_>, cond: Cond) -> bool {
    let mut all = true;
    cx.visit_parts([cond.lhs, cond.rhs], |term| match cx.shape(term) {
        Shape::Apply(op, _) if !matches!(op, Op::Extend(_)) => {
            all &= !op.is_interpreted();
            false
        }
        _ => true,
    });
    all
}

/// The bindings that a join says something of. An offset from another follows from that one.
fn described<'m, 'a>(merge: &'m Merge<'_, 'a>) -> impl Iterator<Item = &'m Binding<'a>> {
    let is_offset = |term| matches!(merge.cx.shape(term), Shape::Offset(..));
    merge
        .bindings()
        .iter()
        .filter(move |it| it.relevant && !is_offset(it.name))
}

impl<'a> Domain<'a> for Polyhedra<'a> {
    fn top() -> Self {
        Self::default()
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        if q.cx.is_over_budget() {
            return Some(self);
        }
        Some(self.with(q.cx, Statement::Holds(cond)))
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        match merge.phase() {
            Phase::Branches => Self::branches_joined(sides, merge),
            _ => invariants::at_head(sides, previous, merge),
        }
    }

    fn facts(&self, _: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        for entry in self.since(*since) {
            match (entry.statement, entry.linear()) {
                (Statement::Holds(cond), _) => visit(Fact::Holds(cond)),
                (_, Some(linear)) => visit(Fact::Linear(&linear)),
                _ => {}
            }
        }
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        if !q.cx.is_focused() {
            return false;
        }
        let [left, right] = [cond.lhs, cond.rhs].map(|term| unknowns(q, [term]));
        let sign = cond
            .comparison
            .order()
            .map_or(Sign::Unsigned, |order| order.0);
        let mut system = self.system(q, &[&left[..], &right[..]].concat(), sign);
        // With no fact to use, the ranges have said all, unless parts of the question cancel.
        let may_cancel = left.iter().any(|it| right.contains(it)) || !is_linear(q.cx, cond);
        (may_cancel || !system.atoms.is_empty() || !system.clauses.is_empty())
            && (system.condition(cond.negated())).is_some_and(|contrary| system.refutes(&contrary))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        other.since(*self).all(|entry| self.confirms(q, entry, 2))
    }
}
