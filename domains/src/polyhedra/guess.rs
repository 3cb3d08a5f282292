//! Candidates for a loop's invariants: the widened convex hull of its entry and its back edges.
//!
//! The hull is taken as if no sum wrapped, and as if signed and unsigned values were alike. That
//! keeps the sides convex. It may be wrong, as every candidate is proved before it is used.

use super::effort::{MOST_CANDIDATES, MOST_DIMS, MOST_PATHS, MOST_VARIABLES, STEPS_OF_A_SIDE};
use super::search::Clause;
use super::system::System;
use super::{Constraint, Dim, Polyhedra, Polyhedron, described};
use crate::slices::intern;
use crate::{Atom, Binding, Cond, Context, Linear, Merge, Op, Shape, Sign, Term};

/// A larger bound is the end of a type rather than a fact, and a larger coefficient comes of one.
const SMALL: i128 = 1 << 20;

/// The sum of `terms`, each times its factor, as it would be if nothing wrapped. An atom is signed
/// if it was extended as such. A part that is too large is left out, which can only spoil a guess.
fn ideal(cx: &Context<'_>, terms: &[(Term, i128)]) -> Linear {
    let mut linear = Linear::default();
    for &(term, factor) in terms {
        add_ideal(cx, &mut linear, Atom::new(term, Sign::Unsigned), factor, 4);
    }
    linear
}

fn add_ideal(cx: &Context<'_>, linear: &mut Linear, atom: Atom, factor: i128, depth: u32) {
    let signed = |value: u64| i128::from(cx.width(atom.term).signed(value));
    match cx.shape(atom.term) {
        _ if factor.abs() > SMALL => {}
        Shape::Const(value) => _ = linear.add_constant(signed(value), factor),
        Shape::Offset(base, offset) if depth > 0 => {
            _ = linear.add_constant(signed(offset), factor);
            add_ideal(cx, linear, Atom::new(base, atom.sign), factor, depth);
        }
        Shape::Sum(addends) if depth > 0 => {
            for &(addend, own) in addends {
                let addend = Atom::new(addend, Sign::Unsigned);
                add_ideal(cx, linear, addend, factor * signed(own), depth - 1);
            }
        }
        Shape::Apply(Op::Extend(sign), &[small]) if depth > 0 => {
            add_ideal(cx, linear, Atom::new(small, sign), factor, depth - 1)
        }
        _ => _ = linear.add(atom, factor),
    }
}

fn terms_of(linear: &Linear) -> impl Iterator<Item = Term> {
    linear.parts().iter().map(|part| part.0.term)
}

fn mentions(linear: &Linear, term: Term) -> bool {
    terms_of(linear).any(|own| own == term)
}

pub(super) struct Candidate {
    pub constraint: Constraint,
    pub linear: Linear,
    /// Whether it has the form of one of the loop's conditions.
    pub is_threshold: bool,
}

pub(super) struct Guess {
    /// The dimensions: first the loop's variables, then terms that it does not change.
    pack: Vec<Atom>,
    variables: usize,
    /// In the order in which to try them.
    pub candidates: Vec<Candidate>,
}

impl Guess {
    pub fn new<'a>(sides: &[Polyhedra<'a>], merge: &Merge<'_, 'a>) -> Option<Self> {
        let cx = merge.cx;
        let conditions: Vec<_> = (merge.hints.conditions.iter())
            .map(|&cond| (cond, ideal(cx, &[(cond.lhs, 1), (cond.rhs, -1)])))
            .collect();
        let of_program = described(merge).filter(|binding| !binding.is_auxiliary);
        let mut bindings = Vec::from_iter(of_program.take(32));
        bindings.sort_by_key(|own| !conditions.iter().any(|cond| mentions(&cond.1, own.name)));
        bindings.truncate(MOST_VARIABLES);
        let mut guess = Self::with_pack(merge, &bindings, &conditions)?;

        let mut shapes =
            (0..sides.len()).map(|side| guess.paths(sides[side], merge, side, &bindings));
        let entry = Polyhedron::join_all(cx, &shapes.next()?);
        let around: Vec<Polyhedron> = shapes.flatten().collect();
        if around.is_empty() || cx.is_over_budget() {
            return None;
        }
        let hull = Polyhedron::join_all(cx, around.iter().chain([&entry]));
        for threshold in guess.thresholds(cx, &hull, &conditions) {
            guess.propose(threshold, true);
        }
        let mut found = entry.widen(cx, &hull).constraints().to_vec();
        // The hull may speak of a pointer where it means the index, and a pointer may wrap.
        for equality in hull.constraints().iter().filter(|own| own.is_equality) {
            let mut variants = Vec::new();
            for constraint in found.iter().take(MOST_CANDIDATES) {
                variants.extend(equality.dims().map(|dim| constraint.cancel(equality, dim)));
            }
            variants.retain(|variant| !found.contains(variant));
            found.extend(variants);
        }
        found.sort_by_key(|constraint| constraint.parts.len());
        for constraint in found {
            guess.propose(constraint, false);
        }
        Some(guess)
    }

    fn with_pack(
        merge: &Merge<'_, '_>,
        bindings: &[&Binding<'_>],
        conditions: &[(Cond, Linear)],
    ) -> Option<Self> {
        let mut terms = Vec::from_iter(bindings.iter().map(|binding| binding.name));
        let differences = || conditions.iter().map(|cond| &cond.1);
        let moving =
            differences().filter(|ideal| terms_of(ideal).any(|term| !merge.in_scope(term)));
        let args = bindings.iter().flat_map(|binding| binding.args);
        let args: Vec<Linear> = args.map(|&arg| ideal(merge.cx, &[(arg, 1)])).collect();
        for term in moving.chain(&args).flat_map(terms_of) {
            if terms.len() < MOST_DIMS && merge.in_scope(term) {
                intern(&mut terms, term);
            }
        }
        // Signed wins: a signed counter is often checked as unsigned, and seldom the other way.
        let stated = |is_wanted: &dyn Fn(&Linear) -> bool| {
            let about = conditions.iter().filter(|cond| is_wanted(&cond.1));
            about
                .filter_map(|cond| Some(cond.0.comparison.order()?.0))
                .max()
        };
        let usual = stated(&|_| true).unwrap_or(Sign::Unsigned);
        let atom = |&term: &Term| {
            let on_entry = merge.sides[0].range(merge.on_side(0, term).unwrap_or(term));
            let mut ideals = differences().chain(&args);
            let is_signed = on_entry.bounds(Sign::Signed).1 < 0
                || on_entry.tighter_sign(Sign::Unsigned) == Sign::Signed
                || ideals.any(|ideal| ideal.coefficient(Atom::new(term, Sign::Signed)) != 0);
            let sign = stated(&|own| mentions(own, term)).unwrap_or(on_entry.tighter_sign(usual));
            Atom::new(term, if is_signed { Sign::Signed } else { sign })
        };
        (!bindings.is_empty()).then(|| Self {
            pack: terms.iter().map(atom).collect(),
            variables: bindings.len(),
            candidates: Vec::new(),
        })
    }

    /// `factor` times the parts of `linear`, if all are in the pack.
    fn parts(&self, linear: &Linear, factor: i128) -> Option<Vec<(Dim, i128)>> {
        let part = |&(atom, own): &(Atom, i64)| {
            let at = self.pack.iter().position(|other| other.term == atom.term)?;
            Some((Dim(at as u32), i128::from(own) * factor))
        };
        linear.parts().iter().map(part).collect()
    }

    /// The values of the pack along each path of one side.
    fn paths<'a>(
        &self,
        state: Polyhedra<'a>,
        merge: &Merge<'_, 'a>,
        side: usize,
        bindings: &[&Binding<'a>],
    ) -> Vec<Polyhedron> {
        let (cx, q, mut values) = (merge.cx, merge.sides[side], self.pack.clone());
        for (value, binding) in values.iter_mut().zip(bindings) {
            value.term = binding.args[side];
        }
        let mut system = state.system_about(q, &values, self.pack[0].sign);
        let read = Vec::from_iter(values.iter().map(|&value| {
            let linear = system.read(&[(value, 1)], 0)?;
            Some((system.parts(&linear), linear.constant()))
        }));
        system.explain_atoms();

        // The pack's dimensions come after the system's.
        let first = system.atoms.len() as u32;
        let wanted = Vec::from_iter((first..).take(values.len()).map(Dim));
        let mut start = as_if_unwrapped(&mut system, merge);
        for (&dim, value) in wanted.iter().zip(read) {
            if let Some((mut parts, constant)) = value {
                parts.push((dim, -1));
                start.add(Constraint::zero(parts, constant));
            }
        }
        let last_step = cx.steps() + STEPS_OF_A_SIDE;
        let paths = along(cx, vec![start], &system.clauses, &wanted, last_step);
        paths
            .iter()
            .map(|path| path.starting_at(cx, Dim(first)))
            .collect()
    }

    /// The tightest bounds on `hull` in the directions in which the loop compares.
    fn thresholds(
        &self,
        cx: &Context<'_>,
        hull: &Polyhedron,
        conditions: &[(Cond, Linear)],
    ) -> Vec<Constraint> {
        let mut found = Vec::new();
        for (cond, ideal) in conditions {
            let is_order = cond.comparison.order().is_some();
            for direction in [1, -1].into_iter().take(if is_order { 1 } else { 2 }) {
                if let Some(parts) = self.parts(ideal, direction)
                    && let Some(most) = hull.upper_bound(cx, &parts)
                {
                    // A limit that the first iterations are far from is reached by the last one.
                    let stated = -ideal.constant() * direction;
                    for limit in [most, stated - 1, stated] {
                        if limit >= most && (parts.len() > 1 || limit >= stated - 1) {
                            found.push(Constraint::at_most_zero(parts.clone(), -limit));
                        }
                    }
                }
            }
        }
        found
    }

    /// `constraint` in terms of the pack's atoms, if its coefficients are small.
    fn linear(&self, constraint: &Constraint) -> Option<Linear> {
        let ((parts, constant), mut linear) = (constraint.to_i128()?, Linear::default());
        linear.add_constant(constant, 1)?;
        for &(dim, factor) in &parts {
            linear.add(self.pack[dim.0 as usize], factor)?;
        }
        parts
            .iter()
            .all(|part| part.1.abs() <= SMALL)
            .then_some(linear)
    }

    fn propose(&mut self, constraint: Constraint, is_threshold: bool) {
        if constraint.dims().any(|dim| dim.0 < self.variables as u32)
            && self.candidates.len() < MOST_CANDIDATES
            && self
                .candidates
                .iter()
                .all(|other| other.constraint != constraint)
            && let Some(linear) = self.linear(&constraint)
        {
            self.candidates.push(Candidate {
                constraint,
                linear,
                is_threshold,
            });
        }
    }

    /// What the types of the pack and `facts` say of it.
    pub fn given(&self, facts: &[Linear]) -> Polyhedron {
        let mut known = Polyhedron::default();
        for (dim, atom) in (0..).map(Dim).zip(&self.pack) {
            if atom.sign == Sign::Unsigned {
                known.add(Constraint::at_most_zero([(dim, -1)], 0));
            }
        }
        for fact in facts {
            let parts = self.parts(fact, 1);
            known.extend(parts.map(|parts| Constraint::at_most_zero(parts, fact.constant())));
        }
        known
    }
}

/// The small bounds of the atoms of `system`, and its sums with as few turns as their ranges allow.
fn as_if_unwrapped(system: &mut System<'_, '_>, merge: &Merge<'_, '_>) -> Polyhedron {
    let mut shape = Polyhedron::default();
    for (dim, (atom, range)) in (0..).map(Dim).zip(&system.atoms) {
        let (low, high) = range.bounds(atom.sign);
        if low.abs() < SMALL {
            shape.add(Constraint::at_most_zero([(dim, -1)], low));
        }
        // An upper bound on each fixed term would double the corners, and is kept elsewhere.
        if high.abs() < SMALL && !(merge.in_scope(atom.term) && low < high) {
            shape.add(Constraint::at_most_zero([(dim, 1)], -high));
        }
    }
    for multiple in std::mem::take(&mut system.multiples) {
        let linear = &multiple.linear;
        let (low, high) = system.reader.bounds(linear);
        if multiple.is_usually_zero && (low..=high).contains(&0) {
            shape.add(Constraint::zero(system.parts(linear), linear.constant()));
        }
    }
    shape
}

/// Follows each of `paths` through the cases of `clauses`. Only `wanted` must be known afterwards.
fn along(
    cx: &Context<'_>,
    mut paths: Vec<Polyhedron>,
    clauses: &[Clause],
    wanted: &[Dim],
    last_step: u64,
) -> Vec<Polyhedron> {
    let mut choices = Vec::new();
    for clause in clauses {
        match clause {
            Clause::Holds(fact) => paths.iter_mut().for_each(|path| path.add(fact.clone())),
            Clause::Either(cases) => choices.push((clause, cases)),
        }
    }
    paths.retain(|path| !path.is_empty(cx));
    while let Some((_, cases)) = choices.pop().filter(|_| cx.steps() < last_step) {
        let mut live = wanted.to_vec();
        choices
            .iter()
            .for_each(|(later, _)| later.collect_dims(&mut live));
        let follow = |case: &Vec<Clause>| along(cx, paths.clone(), case, &live, last_step);
        paths = cases.iter().flat_map(follow).collect();
        if paths.len() > MOST_PATHS {
            let shadow = |path: &Polyhedron| path.project(cx, |dim| live.contains(&dim));
            let shadows = Vec::from_iter(paths.iter().map(shadow));
            paths = vec![Polyhedron::join_all(cx, &shadows)];
        }
    }
    paths
}
