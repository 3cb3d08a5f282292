//! The inequalities that a loop's head keeps.

use super::guess::Guess;
use super::search::Clause;
use super::slice::{Statement, unknowns};
use super::system::System;
use super::{Polyhedra, described};
use crate::{Atom, Cond, Linear, Merge, Phase, Query, Sign};

const MOST_INVARIANTS: usize = 20;

/// Answers questions about the atoms of some expressions, in one state.
pub(super) struct Judge<'q, 'a>(System<'q, 'a>);

impl<'q, 'a> Judge<'q, 'a> {
    pub fn new(state: Polyhedra<'a>, q: Query<'q, 'a>, subjects: &[Linear]) -> Self {
        let mut atoms: Vec<Atom> = subjects
            .iter()
            .flat_map(|it| it.parts())
            .map(|it| it.0)
            .collect();
        atoms.sort_unstable();
        atoms.dedup();
        let asked: Vec<_> = atoms.iter().flat_map(|it| unknowns(q, [it.term])).collect();
        let sign = atoms
            .iter()
            .map(|it| it.sign)
            .max()
            .unwrap_or(Sign::Unsigned);
        Self(state.system(q, &asked, sign))
    }

    /// Whether `linear <= 0`.
    pub fn confirms(&mut self, linear: &Linear) -> bool {
        let (cx, system) = (self.0.reader.q.cx, &mut self.0);
        let terms: Vec<_> = linear
            .parts()
            .iter()
            .map(|it| (it.0, -i128::from(it.1)))
            .collect();
        let contrary = system.read(&terms, 1 - linear.constant());
        match system.at_most_zero(contrary) {
            Some(Clause::Either(none)) if none.is_empty() => true,
            Some(contrary) if !cx.is_over_budget() => system.refutes(&contrary),
            _ => false,
        }
    }
}

/// `linear`, which speaks of the variables of `merge`, as of one side.
fn on_side(merge: &Merge<'_, '_>, side: usize, linear: &Linear) -> Option<Linear> {
    let mut result = Linear::from_parts(&[], linear.constant());
    for &(atom, factor) in linear.parts() {
        result.add(
            Atom::new(merge.on_side(side, atom.term)?, atom.sign),
            factor.into(),
        )?;
    }
    Some(result)
}

/// A test of whether one of `candidates` holds on every side.
fn inductive<'j, 'a>(
    sides: &[Polyhedra<'a>],
    merge: &'j Merge<'_, 'a>,
    candidates: &[Linear],
) -> impl FnMut(&Linear) -> bool + use<'j, 'a> {
    let judge = |side: usize| {
        let subjects: Vec<_> = candidates
            .iter()
            .filter_map(|it| on_side(merge, side, it))
            .collect();
        Judge::new(sides[side], merge.sides[side], &subjects)
    };
    let mut judges: Vec<_> = (0..sides.len()).map(judge).collect();
    move |candidate| {
        let mut judges = judges.iter_mut().enumerate().rev();
        judges.all(|(side, judge)| {
            on_side(merge, side, candidate).is_some_and(|it| judge.confirms(&it))
        })
    }
}

pub(super) fn at_head<'a>(
    sides: &[Polyhedra<'a>],
    previous: Option<Polyhedra<'a>>,
    merge: &Merge<'_, 'a>,
) -> Polyhedra<'a> {
    let (cx, entry, phase) = (merge.cx, sides[0], merge.phase());
    if cx.is_over_budget() || sides.len() > super::MOST_SIDES {
        return entry;
    }
    let Some(previous) = previous else {
        // A definition says the same, if a layer above gives one.
        let starts = described(merge)
            .take(super::MOST_VARIABLES)
            .filter(|_| sides.len() == 1);
        return starts.fold(entry, |all, it| {
            all.with(cx, Statement::Holds(Cond::equal(it.name, it.args[0])))
        });
    };
    let mut kept: Vec<Linear> = previous.since(entry).filter_map(|it| it.linear()).collect();
    kept.reverse();
    let before = kept.len();
    if before > 0 {
        let holds = inductive(sides, merge, &kept);
        kept.retain(holds);
    }
    let has_lost = kept.len() < before;
    // A branch that the first iterations never take can set a variable moving in a later phase.
    let has_gained = phase < Phase::Last && described(merge).any(|binding| binding.is_new);
    let wants_more = merge.may_guess() || has_gained || has_lost && phase <= Phase::Revise;
    if wants_more && cx.steps() < cx.limits().guessing_steps {
        add_guesses(sides, merge, &mut kept);
    } else if has_lost && phase == Phase::Last {
        // One inequality that fails takes all with it, so that the loop settles in time.
        kept.clear();
    }
    kept.iter().fold(entry, |all, it| all.with_linear(cx, it))
}

fn add_guesses<'a>(sides: &[Polyhedra<'a>], merge: &Merge<'_, 'a>, kept: &mut Vec<Linear>) {
    let Some(guess) = Guess::new(sides, merge) else {
        return;
    };
    let mut known = guess.given(kept);
    let linears = guess.candidates.iter().map(|it| &it.linear);
    let linears: Vec<Linear> = linears.cloned().collect();
    let mut holds = inductive(sides, merge, &linears);
    for candidate in &guess.candidates {
        // A threshold may outlast the inequalities from which it follows for now.
        let is_news = !kept.contains(&candidate.linear)
            && (candidate.is_threshold || !known.entails(merge.cx, &candidate.constraint));
        if kept.len() < MOST_INVARIANTS && is_news && holds(&candidate.linear) {
            known.add(candidate.constraint.clone());
            kept.push(candidate.linear.clone());
        }
    }
    let mut products = super::products::candidates(merge);
    products.retain(|it| !kept.contains(it));
    if !products.is_empty() {
        let holds = inductive(sides, merge, &products);
        kept.extend(products.into_iter().filter(holds));
    }
}
