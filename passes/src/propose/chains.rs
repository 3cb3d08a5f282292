//! Gives the checks on one base along a chain one test, with a cold copy of what lies between.
//!
//! Where the checks of several bases interleave, their tests share one copy.

use super::exits::Exits;
use super::growth::{Growth, TEST_SIZE};
use super::sites::Survey;
use super::span::{Span, Start};
use super::wants::{Test, Want};
use super::weights::Weights;
use crate::edit::{Copier, Editor, Flags};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_ir_adapter::body::{Cover, Inst};
use smallvec::{SmallVec, smallvec};
use std::slice::from_ref;

/// What a check saved along a chain is worth, beside one saved in a loop.
const CHAIN_WORTH: f32 = 1.5;

/// What joining the two ways again costs, in checks.
const REJOIN_COST: f32 = 0.3;

/// Checks that are more instructions apart than this start a new group.
const WIDEST_GAP: f32 = 60.0;

/// A group spans at most this many checks, its own and others.
const LONGEST: usize = 64;

/// A copy takes in at most about this many checks, as each way into it passes every live value.
const LONGEST_RUN: usize = 192;

/// Checks of one chain that one comparison can cover.
struct Group {
    /// The places of the first and the last among the sites.
    first: usize,
    last: usize,
    checks: SmallVec<[Inst; 4]>,
    want: Want,
    test: Test,
    /// A test of the very index, for as long as they all have the same but for an offset.
    exact: Option<(Want, Test)>,
}

/// Returns how many tests were added.
pub(super) fn merge<'a>(
    editor: &mut Editor<'a, '_>,
    survey: &Survey<'a>,
    weights: &Weights<'_>,
    growth: &mut Growth<'_>,
    copier: &mut Copier<'a>,
) -> u64 {
    let (sites, arena) = (&survey.sites, editor.facts.cx.arena());
    let groups = groups(editor, survey);
    let gain = |group: &Group, comparisons: usize| {
        let saved = group.checks.len() as f32 - comparisons as f32 - REJOIN_COST;
        saved * weights.importance(sites[group.first].block) * CHAIN_WORTH
    };
    let size = |group: &Group| sites[group.last].distance - sites[group.first].distance + 2;
    let mut ranked = ArenaVec::from_iter_in(
        (groups.iter().filter(|it| it.checks.len() > 1))
            .map(|it| (gain(it, 1) / size(it) as f32, it)),
        arena,
    );
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.first.cmp(&b.1.first)));
    // By site, whether the code from the site before up to this one is copied.
    let is_copied = filled(arena, sites.len() + 1, false);
    let mut tests: ArenaVec<'a, (usize, Flags)> = ArenaVec::new_in(arena);
    for &(_, group) in &ranked {
        let gaps = group.first + 1..=group.last;
        let new = gaps.clone().filter(|&at| !is_copied[at]);
        let cost = match growth.covers(editor.facts, sites[group.first].block) {
            true => 0,
            false => new
                .map(|at| sites[at].distance - sites[at - 1].distance)
                .sum(),
        } + TEST_SIZE;
        let extent = growth.of_run(size(group), sites[group.last].block);
        let before = is_copied[..=group.first].iter().rev().take(LONGEST_RUN);
        let after = is_copied[group.last + 1..].iter().take(LONGEST_RUN);
        let joined = before
            .take_while(|it| **it)
            .chain(after.take_while(|it| **it));
        let is_manageable = extent.is_manageable() && joined.count() < LONGEST_RUN;
        if is_manageable && growth.spend(cost, gain(group, 1)) {
            let test = group.exact.as_ref().map_or(&group.test, |exact| &exact.1);
            let comparisons = test.comparisons(editor, sites[group.first].point());
            match comparisons.filter(|it| it.len() > 0 && gain(group, it.len()) > 0.0) {
                Some(comparisons) => {
                    is_copied[gaps].fill(true);
                    (group.checks.iter()).for_each(|&check| editor.set_cover(check, Cover::Ahead));
                    tests.push((group.first, comparisons.build(editor)));
                }
                None => growth.refund(cost),
            }
        }
    }
    tests.sort_unstable_by_key(|test| test.0);
    let count = tests.len() as u64;
    for (at, flags) in tests {
        if !is_copied[at] {
            let last = (at..).find(|&last| !is_copied[last + 1]).unwrap_or(at);
            copier.add_run(sites[last].point());
        }
        copier.add_test(sites[at].point(), flags);
    }
    count
}

fn groups<'a>(editor: &mut Editor<'a, '_>, survey: &Survey<'a>) -> ArenaVec<'a, Group> {
    let (sites, cx) = (&survey.sites, editor.facts.cx);
    let mut exits = Exits::new(editor.facts);
    let mut groups: ArenaVec<'a, Group> = ArenaVec::new_in(editor.facts.cx.arena());
    for (at, site) in sites.iter().enumerate().filter(|it| !it.1.is_covered) {
        let is_on_chain = |other: usize| sites.get(other).is_some_and(|it| it.chain == site.chain);
        if !is_on_chain(at + 1) && !is_on_chain(at.wrapping_sub(1)) {
            continue;
        }
        let mut want = |start| {
            let exits = &mut exits;
            let span = Span {
                editor,
                exits,
                site,
                start,
            };
            span.wants().filter(|wants| wants.len() == 1)?.pop()
        };
        let Some(exact) = want(Start::Check) else {
            continue;
        };
        let loose = exact.has_sum(cx).then(|| want(Start::Base)).flatten();
        let loose = loose.unwrap_or_else(|| exact.clone());
        let is_near =
            |group: &Group| (site.distance - sites[group.last].distance) as f32 <= WIDEST_GAP;
        let can_grow = |group: &Group| at - group.first < LONGEST && is_on_chain(group.first);
        // Groups are large, and most never get a second check.
        if groups.len() == groups.capacity() {
            groups.retain(|it| it.checks.len() > 1 || can_grow(it));
            groups.reserve(groups.len());
        }
        let mut recent = groups.iter_mut().rev().take_while(|it| can_grow(it));
        let found = recent
            .find(|it| it.want.is_like(&loose))
            .filter(|it| is_near(it));
        match found {
            Some(group) => {
                group.test.add(&[loose], 1.0);
                group.exact.take_if(|it| !it.0.is_like(&exact));
                (group.exact.iter_mut()).for_each(|it| _ = it.1.add(from_ref(&exact), 1.0));
                group.checks.push(site.inst);
                group.last = at;
            }
            None => groups.push(Group {
                first: at,
                last: at,
                checks: smallvec![site.inst],
                test: Test::of(&loose),
                want: loose,
                exact: Some((exact.clone(), Test::of(&exact))),
            }),
        }
    }
    groups
}
