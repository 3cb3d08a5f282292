//! Gives the checks on one base along a chain one test, with a cold copy of what lies between.
//!
//! ```text
//! check p + 4 <= length;  store p              brif p + 12 <= length, block1, block2
//! check p + 12 <= length; store p + 8    =>    block1:       store p; store p + 8
//!                                              block2 cold:  the code on the left
//! ```
//!
//! Where the checks of several bases interleave, their tests share one copy.

use crate::analysis::precondition::{self, Precondition, Preconditions, Start};
use crate::analysis::{Facts, OpenCheck, Point};
use crate::edit::{Editor, Test};
use crate::policy::limits::{
    CHAIN_WORTH, GUARD_COST, LONGEST_GROUP, LONGEST_RUN, REJOIN_COST, TEST_SIZE, WIDEST_GAP,
};
use clif_opt_domains::collections::{ArenaVec, filled};
use smallvec::{SmallVec, smallvec};
use std::slice::from_ref;

/// Checks of one chain that one comparison can cover.
struct Group {
    /// The places among the open checks, in order, each with what the test must establish.
    members: SmallVec<[Member; 1]>,
}

struct Member {
    place: usize,
    /// For a test of the very index.
    exact: Precondition,
    /// For a test that also allows for other short parts, if that is another.
    loose: Option<Box<Precondition>>,
}

impl Member {
    fn loose(&self) -> &Precondition {
        self.loose.as_deref().unwrap_or(&self.exact)
    }
}

impl Group {
    fn first(&self) -> usize {
        self.members[0].place
    }

    fn last(&self) -> usize {
        self.members[self.members.len() - 1].place
    }

    /// Whether all have the same index but for an offset.
    fn is_exact(&self, facts: &Facts<'_>) -> bool {
        let first = &self.members[0].exact;
        (self.members.iter()).all(|member| member.exact.is_like(facts, first))
    }
}

/// Returns how many tests were added.
pub(super) fn merge(editor: &mut Editor<'_, '_>) -> u64 {
    let (facts, checks) = (editor.facts, editor.open_checks().all);
    let size = |group: &Group| checks[group.last()].distance - checks[group.first()].distance + 2;
    let mut ranked = ArenaVec::new_in(facts.cx.arena());
    for mut group in groups(editor) {
        // What is free is not worth a longer copy.
        while checks[group.last()].is_free.get() {
            group.members.pop();
        }
        if group.members.len() < 2 {
            continue;
        }
        let weights = group
            .members
            .iter()
            .map(|member| checks[member.place].weight());
        let gain = gain(editor, &checks[group.first()], weights.sum(), 1);
        ranked.push((gain / size(&group) as f32, gain, group));
    }
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.2.first().cmp(&b.2.first())));
    // By check, whether the code from the check before up to this one is copied.
    let is_copied = filled(facts.cx.arena(), checks.len() + 1, false);
    let mut tests = ArenaVec::new_in(facts.cx.arena());
    for (_, gain, group) in &ranked {
        let (first, last, growth) = (group.first(), group.last(), editor.growth());
        let new = (first + 1..=last).filter(|&at| !is_copied[at]);
        let cost = match growth.covers(facts, checks[first].block) {
            true => 0,
            false => new
                .map(|at| checks[at].distance - checks[at - 1].distance)
                .sum(),
        } + TEST_SIZE;
        let before = is_copied[..=first]
            .iter()
            .rev()
            .take_while(|&&is_copied| is_copied);
        let after = is_copied[last + 1..]
            .iter()
            .take_while(|&&is_copied| is_copied);
        let is_manageable = growth
            .of_run(size(group), checks[last].block)
            .is_manageable()
            && before.chain(after).take(LONGEST_RUN).count() < LONGEST_RUN;
        if !is_manageable || !growth.spend(cost, *gain) {
            continue;
        }
        match make_test(editor, group) {
            Some(test) => {
                is_copied[first + 1..=last].fill(true);
                tests.push((first, test));
            }
            None => editor.growth().refund(cost),
        }
    }
    tests.sort_unstable_by_key(|&(first, _)| first);
    let count = tests.len() as u64;
    let mut tests = tests.into_iter().peekable();
    while let Some((first, test)) = tests.next() {
        let last = (first..)
            .find(|&last| !is_copied[last + 1])
            .unwrap_or(first);
        let mut run = ArenaVec::from_iter_in([test], facts.cx.arena());
        while let Some((_, test)) = tests.next_if(|&(first, _)| first <= last) {
            run.push(test);
        }
        editor.version_run(run, Point::before(checks[last].block, checks[last].end));
    }
    count
}

/// What it is worth to trade so many checks from `first` on for so many comparisons.
fn gain(
    editor: &mut Editor<'_, '_>,
    first: &OpenCheck<'_>,
    checks: f32,
    comparisons: usize,
) -> f32 {
    let guard = first.bounds().map_or(0.0, |_| GUARD_COST);
    let saved = checks - comparisons as f32 - guard - REJOIN_COST;
    saved * editor.open_checks().frequencies.importance(first.block) * CHAIN_WORTH
}

/// The test for `group`, if it proves more checks than it has comparisons.
fn make_test(editor: &mut Editor<'_, '_>, group: &Group) -> Option<Test> {
    let (facts, checks) = (editor.facts, editor.open_checks().all);
    let first = &checks[group.first()];
    let (is_exact, mut test) = (group.is_exact(facts), precondition::Test::new(facts));
    for member in &group.members {
        let need = if is_exact {
            &member.exact
        } else {
            member.loose()
        };
        test.add(from_ref(need), 1.0);
    }
    let (mut cover, mut proved) = (test.at(editor.body(), first.point())?, Vec::new());
    for check in group.members.iter().map(|member| &checks[member.place]) {
        let start = if is_exact { Start::Check } else { Start::Base };
        let needs = match check.bounds() {
            Some(_) => editor.preconditions(check, start)?,
            None => Preconditions::default(),
        };
        if cover.prove(facts, check, &needs) {
            proved.push(check);
        }
    }
    let saved = proved.iter().map(|check| check.weight()).sum();
    if gain(editor, first, saved, cover.flags().len()) <= 0.0 {
        return None;
    }
    let test = editor.make_test(cover)?;
    first.has_test.set(true);
    for check in proved {
        check.is_covered.set(true);
        (editor.record).note_grounds(|| test.cover().grounds(check, &Preconditions::default()));
    }
    Some(test)
}

fn groups<'a>(editor: &mut Editor<'a, '_>) -> ArenaVec<'a, Group> {
    let (checks, facts) = (editor.open_checks().all, editor.facts);
    let mut groups: ArenaVec<'a, Group> = ArenaVec::new_in(facts.cx.arena());
    for (place, check) in checks.iter().enumerate() {
        let is_on_chain = |other: usize| {
            checks
                .get(other)
                .is_some_and(|other| other.chain == check.chain)
        };
        if check.is_covered.get()
            || check.is_exit
            || !is_on_chain(place + 1) && !is_on_chain(place.wrapping_sub(1))
        {
            continue;
        }
        let mut only_precondition = |start| {
            let mut all = editor.preconditions(check, start)?.all;
            all.pop().filter(|_| all.is_empty())
        };
        let Some(exact) = only_precondition(Start::Check) else {
            continue;
        };
        let loose = match exact.has_sum(facts) {
            true => only_precondition(Start::Base).map(Box::new),
            false => None,
        };
        let member = Member {
            place,
            exact,
            loose,
        };
        let can_grow =
            |group: &Group| place - group.first() < LONGEST_GROUP && is_on_chain(group.first());
        // Groups are large, and most never get a second check.
        if groups.len() == groups.capacity() {
            groups.retain(|group| group.members.len() > 1 || can_grow(group));
            groups.reserve(groups.len());
        }
        let mut recent = groups.iter_mut().rev().take_while(|group| can_grow(group));
        match recent.find(|group| group.members[0].loose().is_like(facts, member.loose())) {
            Some(group)
                if (check.distance - checks[group.last()].distance) as f32 <= WIDEST_GAP =>
            {
                group.members.push(member);
            }
            _ if check.is_free.get() => {}
            _ => groups.push(Group {
                members: smallvec![member],
            }),
        }
    }
    groups
}
