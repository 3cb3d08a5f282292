//! The inequalities that a loop's head keeps.

use super::effort::{MOST_BINDINGS, MOST_INVARIANTS, MOST_SIDES};
use super::guess::Guess;
use super::slice::Statement;
use super::{Polyhedra, described};
use crate::{Atom, Cond, Linear, Merge, Phase};

/// `linear`, which speaks of the variables of `merge`, as of one side.
fn on_side(merge: &Merge<'_, '_>, side: usize, linear: &Linear) -> Option<Linear> {
    let mut result = Linear::from_parts(&[], linear.constant());
    for &(Atom { term, sign }, factor) in linear.parts() {
        result.add(Atom::new(merge.on_side(side, term)?, sign), factor.into())?;
    }
    Some(result)
}

/// A test of whether one of `candidates` holds on every side.
fn inductive<'j, 'a>(
    sides: &[Polyhedra<'a>],
    merge: &'j Merge<'_, 'a>,
    candidates: &[Linear],
) -> impl FnMut(&Linear) -> bool + use<'j, 'a> {
    let mut systems = Vec::new();
    for (side, state) in sides.iter().enumerate() {
        let goals = candidates
            .iter()
            .filter_map(|goal| on_side(merge, side, goal));
        systems.push(state.system_for(merge.sides[side], &Vec::from_iter(goals)));
    }
    move |candidate| {
        systems.iter_mut().enumerate().rev().all(|(side, system)| {
            on_side(merge, side, candidate).is_some_and(|goal| system.confirms(&goal))
        })
    }
}

pub(super) fn at_head<'a>(
    sides: &[Polyhedra<'a>],
    previous: Option<Polyhedra<'a>>,
    merge: &Merge<'_, 'a>,
) -> Polyhedra<'a> {
    let (cx, entry, phase) = (merge.cx, sides[0], merge.phase());
    if cx.is_over_budget() || sides.len() > MOST_SIDES {
        return entry;
    }
    let Some(previous) = previous else {
        // A definition says the same, if a layer above gives one.
        let bindings = described(merge).take(if sides.len() == 1 { MOST_BINDINGS } else { 0 });
        let starts = bindings.map(|binding| Cond::equal(binding.name, binding.args[0]));
        return starts.fold(entry, |all, start| all.with(cx, Statement::Holds(start)));
    };
    let mut kept = Vec::from_iter(previous.since(entry).filter_map(|old| old.linear()));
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
    kept.iter().fold(entry, |all, linear| {
        let parts = cx.arena().alloc_slice_copy(linear.parts());
        all.with(cx, Statement::AtMostZero(parts, linear.constant()))
    })
}

fn add_guesses<'a>(sides: &[Polyhedra<'a>], merge: &Merge<'_, 'a>, kept: &mut Vec<Linear>) {
    let Some(guess) = Guess::new(sides, merge) else {
        return;
    };
    let mut known = guess.given(kept);
    let linears = Vec::from_iter(guess.candidates.iter().map(|own| own.linear.clone()));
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
    products.retain(|product| !kept.contains(product));
    if !products.is_empty() {
        let holds = inductive(sides, merge, &products);
        kept.extend(products.into_iter().filter(holds));
    }
}
