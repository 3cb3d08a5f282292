//! Candidates for a loop's invariants: the widened convex hull of its entry and its back edges.
//!
//! The hull is taken as if no sum wrapped, and as if signed and unsigned values were alike. That
//! keeps the sides convex. It may be wrong, as every candidate is proved before it is used.

use super::search::Clause;
use super::slice::unknowns;
use super::system::System;
use super::{Constraint, Dim, Polyhedra, Polyhedron, described};
use crate::{Atom, Binding, Cond, Context, Linear, Merge, Op, Shape, Sign, Term};

/// The most variables of a loop in its pack, and the most dimensions in all.
const MOST_VARIABLES: usize = 6;
const MOST_DIMS: usize = 10;

/// The paths of one side are joined when there are more than this.
const MOST_PATHS: usize = 8;

const MOST_CANDIDATES: usize = 40;

/// A larger bound is the end of a type rather than a fact, and a larger coefficient comes of one.
const SMALL: i128 = 1 << 20;

/// The steps after which a guess follows no further cases on one side.
const STEPS_OF_A_SIDE: u64 = 10_000;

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
        let is_compared = |term| {
            conditions
                .iter()
                .flat_map(|cond| terms_of(&cond.1))
                .any(|own| own == term)
        };
        let mut bindings: Vec<_> = described(merge)
            .filter(|binding| !binding.is_auxiliary)
            .take(32)
            .collect();
        bindings.sort_by_key(|it| !is_compared(it.name));
        bindings.truncate(MOST_VARIABLES);
        let mut guess = Self::with_pack(merge, &bindings, &conditions)?;

        let mut shapes =
            (0..sides.len()).map(|side| guess.paths(sides[side], merge, side, &bindings));
        let entry = Polyhedron::join_all(cx, &Vec::from_iter(&shapes.next()?));
        let around: Vec<Polyhedron> = shapes.flatten().collect();
        if around.is_empty() || cx.is_over_budget() {
            return None;
        }
        let hull = Polyhedron::join_all(cx, &Vec::from_iter(around.iter().chain([&entry])));
        let thresholds = guess.thresholds(cx, &hull, &conditions);
        let widened = entry.widen(cx, &hull);
        thresholds
            .into_iter()
            .for_each(|it| guess.propose(it, true));
        let mut found: Vec<Constraint> = widened.constraints().to_vec();
        // The hull may speak of a pointer where it means the index, and a pointer may wrap.
        for equality in hull.constraints().iter().filter(|it| it.is_equality()) {
            let variants = found
                .iter()
                .take(MOST_CANDIDATES)
                .flat_map(|it| equality.dims().map(|dim| it.cancel(equality, dim)));
            let variants: Vec<_> = variants.filter(|it| !found.contains(it)).collect();
            found.extend(variants);
        }
        found.sort_by_key(|it| it.dims().count());
        found.into_iter().for_each(|it| guess.propose(it, false));
        Some(guess)
    }

    fn with_pack(
        merge: &Merge<'_, '_>,
        bindings: &[&Binding<'_>],
        conditions: &[(Cond, Linear)],
    ) -> Option<Self> {
        let (cx, mut terms) = (merge.cx, Vec::from_iter(bindings.iter().map(|it| it.name)));
        let differences = || conditions.iter().map(|cond| &cond.1);
        let moving =
            differences().filter(|ideal| terms_of(ideal).any(|term| !merge.in_scope(term)));
        let args = bindings.iter().flat_map(|binding| binding.args);
        let args: Vec<Linear> = args.map(|&arg| ideal(cx, &[(arg, 1)])).collect();
        for term in moving.chain(&args).flat_map(terms_of) {
            if terms.len() < MOST_DIMS && merge.in_scope(term) && !terms.contains(&term) {
                terms.push(term);
            }
        }
        // Signed wins: a signed counter is often checked as unsigned, and seldom the other way.
        let stated = |term: Option<Term>| {
            let about = conditions
                .iter()
                .filter(|cond| term.is_none_or(|term| terms_of(&cond.1).any(|own| own == term)));
            about
                .filter_map(|it| Some(it.0.comparison.order()?.0))
                .max()
        };
        let usual = stated(None).unwrap_or(Sign::Unsigned);
        let atom = |&term: &Term| {
            let on_entry = merge.sides[0].range(merge.on_side(0, term).unwrap_or(term));
            let mut ideals = differences().chain(&args);
            let is_signed = on_entry.bounds(Sign::Signed).1 < 0
                || on_entry.tighter_sign(Sign::Unsigned) == Sign::Signed
                || ideals.any(|ideal| ideal.coefficient(Atom::new(term, Sign::Signed)) != 0);
            let sign = stated(Some(term)).unwrap_or(on_entry.tighter_sign(usual));
            Atom::new(term, if is_signed { Sign::Signed } else { sign })
        };
        (!bindings.is_empty()).then(|| Self {
            pack: terms.iter().map(atom).collect(),
            variables: bindings.len(),
            candidates: Vec::new(),
        })
    }

    fn dim(&self, term: Term) -> Option<Dim> {
        Some(Dim(self.pack.iter().position(|it| it.term == term)? as u32))
    }

    /// The values of the pack along each path of one side.
    fn paths<'a>(
        &self,
        state: Polyhedra<'a>,
        merge: &Merge<'_, 'a>,
        side: usize,
        bindings: &[&Binding<'a>],
    ) -> Vec<Polyhedron> {
        let (cx, q) = (merge.cx, merge.sides[side]);
        let value = |(at, atom): (usize, &Atom)| {
            Atom::new(
                bindings.get(at).map_or(atom.term, |it| it.args[side]),
                atom.sign,
            )
        };
        let values: Vec<Atom> = self.pack.iter().enumerate().map(value).collect();
        let asked: Vec<Term> = values
            .iter()
            .flat_map(|it| unknowns(q, [it.term]))
            .collect();
        let mut system = state.system(q, &asked, self.pack[0].sign);
        let mut read = |&value: &Atom| {
            let linear = system.read(&[(value, 1)], 0)?;
            Some((system.parts(&linear), linear.constant()))
        };
        let read: Vec<_> = values.iter().map(&mut read).collect();
        system.explain_atoms();

        // The pack's dimensions come after the system's.
        let first = system.atoms.len() as u32;
        let mut start = as_if_unwrapped(&mut system, merge);
        for (at, (parts, constant)) in (first..).zip(read).filter_map(|(at, it)| Some((at, it?))) {
            start.add(Constraint::zero(
                parts.into_iter().chain([(Dim(at), -1)]),
                constant,
            ));
        }
        let wanted = Vec::from_iter((first..).take(values.len()).map(Dim));
        let paths = along(
            cx,
            vec![start],
            &system.clauses,
            &wanted,
            cx.steps() + STEPS_OF_A_SIDE,
        );
        (paths.iter().map(|it| {
            it.project(cx, |dim| dim.0 >= first)
                .renamed(|dim| Dim(dim.0 - first))
        }))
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
                let parts = ideal.parts().iter().map(|&(atom, factor)| {
                    Some((self.dim(atom.term)?, i128::from(factor) * direction))
                });
                let Some(parts) = parts.collect::<Option<Vec<_>>>() else {
                    continue;
                };
                let Some(most) = hull.upper_bound(cx, &parts) else {
                    continue;
                };
                // A limit that the first iterations are far from is reached by the last one.
                let stated = -ideal.constant() * direction;
                let limits = [most, stated - 1, stated]
                    .into_iter()
                    .filter(|&it| it >= most);
                let limits = limits.filter(|&it| parts.len() > 1 || it >= stated - 1);
                found.extend(limits.map(|it| Constraint::at_most_zero(parts.iter().copied(), -it)));
            }
        }
        found
    }

    fn propose(&mut self, constraint: Constraint, is_threshold: bool) {
        let linear = constraint.to_i128().and_then(|(parts, constant)| {
            let mut linear = Linear::default();
            linear.add_constant(constant, 1)?;
            for (dim, factor) in parts {
                linear.add(
                    self.pack[dim.0 as usize],
                    Some(factor).filter(|it| it.abs() <= SMALL)?,
                )?;
            }
            Some(linear)
        });
        let is_wanted = constraint
            .dims()
            .any(|dim| (dim.0 as usize) < self.variables)
            && self.candidates.len() < MOST_CANDIDATES
            && self.candidates.iter().all(|it| it.constraint != constraint);
        if let Some(linear) = linear.filter(|_| is_wanted) {
            self.candidates.push(Candidate {
                constraint,
                linear,
                is_threshold,
            });
        }
    }

    /// What the types of the pack and `facts` say of it.
    pub fn given(&self, facts: &[Linear]) -> Polyhedron {
        let unsigned = (0..)
            .zip(&self.pack)
            .filter(|it| it.1.sign == Sign::Unsigned);
        let stated = facts.iter().filter_map(|fact| {
            let parts = fact
                .parts()
                .iter()
                .map(|it| Some((self.dim(it.0.term)?, it.1.into())));
            Some(Constraint::at_most_zero(
                parts.collect::<Option<Vec<_>>>()?,
                fact.constant(),
            ))
        });
        (unsigned
            .map(|it| Constraint::at_most_zero([(Dim(it.0), -1)], 0))
            .chain(stated))
        .collect()
    }
}

/// The small bounds of the atoms of `system`, and its sums with as few turns as their ranges allow.
fn as_if_unwrapped(system: &mut System<'_, '_>, merge: &Merge<'_, '_>) -> Polyhedron {
    let mut shape = Polyhedron::default();
    for (dim, (atom, range)) in (0..).map(Dim).zip(&system.atoms) {
        let (low, high) = range.bounds(atom.sign);
        let is_fixed = merge.in_scope(atom.term) && low < high;
        shape.extend((low.abs() < SMALL).then(|| Constraint::at_most_zero([(dim, -1)], low)));
        // An upper bound on each fixed term would double the corners, and is kept elsewhere.
        shape.extend(
            (high.abs() < SMALL && !is_fixed).then(|| Constraint::at_most_zero([(dim, 1)], -high)),
        );
    }
    for multiple in std::mem::take(&mut system.multiples) {
        let (low, high) = system.reader.bounds(&multiple.linear);
        if multiple.is_usually_zero && (low..=high).contains(&0) {
            shape.add(Constraint::zero(
                system.parts(&multiple.linear),
                multiple.linear.constant(),
            ));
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
            Clause::Holds(constraint) => paths.iter_mut().for_each(|it| it.add(constraint.clone())),
            Clause::Either(cases) => choices.push((clause, cases)),
        }
    }
    paths.retain(|path| !path.is_empty(cx));
    while let Some((_, cases)) = choices.pop().filter(|_| cx.steps() < last_step) {
        let mut live = wanted.to_vec();
        choices.iter().for_each(|it| it.0.collect_dims(&mut live));
        paths = cases
            .iter()
            .flat_map(|case| along(cx, paths.clone(), case, &live, last_step))
            .collect();
        if paths.len() > MOST_PATHS {
            let shadows = Vec::from_iter(
                paths
                    .iter()
                    .map(|it| it.project(cx, |dim| live.contains(&dim))),
            );
            paths = vec![Polyhedron::join_all(cx, &Vec::from_iter(&shadows))];
        }
    }
    paths
}
