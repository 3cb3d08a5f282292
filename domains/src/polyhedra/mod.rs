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
mod effort;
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
use crate::slices::distinct;
use crate::{
    Atom, Binding, Cond, Context, Domain, Fact, Linear, Merge, Op, Phase, Query, Shape, Sign, Term,
};
use effort::{MOST_BINDINGS, MOST_OF_A_SIDE, MOST_SIDES, RECENT_ENTRIES};
use slice::{Entry, Side, Statement, unknowns};
use system::System;

/// Linear inequalities among any number of terms. It takes ranges from the rest of its stack.
#[derive(Clone, Copy, Debug, Default)]
pub struct Polyhedra<'a>(List<'a, &'a Entry<'a>>);

impl<'a> Polyhedra<'a> {
    fn with(self, cx: &Context<'a>, statement: Statement<'a>) -> Self {
        Self(self.0.push(cx.arena(), Entry::new(cx, statement)))
    }

    fn recent(self) -> impl Iterator<Item = &'a Entry<'a>> {
        self.0.iter().take(RECENT_ENTRIES).copied()
    }

    /// The entries in front of those that it shares with `other`, newest first.
    fn since(self, other: Self) -> impl Iterator<Item = &'a Entry<'a>> {
        self.0.until(self.0.shared_tail(other.0)).copied()
    }

    /// The constraints that bear on the unknowns `asked`.
    fn system<'q>(self, q: Query<'q, 'a>, asked: &[Term], sign: Sign) -> System<'q, 'a> {
        let slice = slice::bearing_on(q, self.recent().collect(), asked);
        let signs = slice.iter().filter_map(|entry| match entry.statement {
            Statement::Holds(cond) => Some(cond.comparison.sign()),
            _ => None,
        });
        let mut system = System::new(q, signs.fold(sign, Sign::max));
        system.assume(self.recent(), &slice);
        system
    }

    fn system_about<'q>(self, q: Query<'q, 'a>, atoms: &[Atom], sign: Sign) -> System<'q, 'a> {
        let asked = atoms.iter().flat_map(|atom| unknowns(q, [atom.term]));
        self.system(q, &Vec::from_iter(asked), sign)
    }

    /// The constraints that bear on the atoms of `goals`.
    fn system_for<'q>(self, q: Query<'q, 'a>, goals: &[Linear]) -> System<'q, 'a> {
        let atoms = distinct(goals.iter().flat_map(Linear::parts).map(|part| part.0));
        let sign = atoms.iter().map(|atom| atom.sign).max();
        self.system_about(q, &atoms, sign.unwrap_or(Sign::Unsigned))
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
            let takes = described(merge).take(MOST_BINDINGS).map(|binding| {
                let (name, arg) = (binding.name, binding.args[index]);
                let range = arena.alloc(merge.sides[index].range(arg));
                Entry::new(cx, Statement::Takes { name, arg, range })
            });
            cx.collect(takes.chain(sides[index].since(shared).take(MOST_OF_A_SIDE)))
        };
        let own = &*arena.alloc_slice_fill_with(sides.len(), side);
        match own.iter().any(|side| side.is_empty()) {
            true => shared,
            false => shared.with(cx, Statement::Either(own)),
        }
    }

    fn confirms(&self, q: Query<'_, 'a>, entry: &Entry<'a>, depth: u32) -> bool {
        match entry.statement {
            _ if self.recent().any(|own| own.is_same(entry)) => true,
            Statement::Holds(cond) => q.proves(cond),
            Statement::AtMostZero(parts, constant) => {
                let goals = [Linear::from_parts(parts, constant)];
                self.system_for(q, &goals).confirms(&goals[0])
            }
            Statement::Takes { name, arg, range } => {
                q.proves(Cond::equal(name, arg)) && range.covers(&q.range(arg))
            }
            Statement::Either(sides) => {
                let holds = |own: &&Entry<'a>| self.confirms(q, own, depth - 1);
                depth > 0 && sides.iter().any(|side| side.iter().all(holds))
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
        .filter(move |binding| binding.relevant && !is_offset(binding.name))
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
        let asked = [&left[..], &right[..]].concat();
        let mut system = self.system(q, &asked, cond.comparison.sign());
        // With no fact to use, the ranges have said all, unless parts of the question cancel.
        let may_cancel = left.iter().any(|term| right.contains(term)) || !is_linear(q.cx, cond);
        (may_cancel || !system.atoms.is_empty() || !system.clauses.is_empty())
            && (system.condition(cond.negated())).is_some_and(|contrary| system.refutes(&contrary))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        other.since(*self).all(|entry| self.confirms(q, entry, 2))
    }
}
