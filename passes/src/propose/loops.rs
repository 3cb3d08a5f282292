//! Chooses the loops that get a test and a cold copy, and the checks that each test covers.

use super::exits::Exits;
use super::growth::Growth;
use super::sites::Survey;
use super::span::{Span, Start};
use super::wants::{Test, Wants};
use super::weights::Weights;
use super::{Decision, Refusal};
use crate::edit::{Copier, Editor};
use crate::round::Round;
use crate::values::Point;
use clif_opt_domains::LoopId;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_ir_adapter::body::Cover;

/// What a comparison of a test costs, in checks.
const COMPARISON_COST: f32 = 0.8;

/// A comparison must stand for at least this many runs of checks.
const LEAST_SUPPORT: f32 = 0.9;

/// How many loops a check may leave.
const LEVELS: usize = 3;

/// A test in front of a loop could cover a check.
struct Offer {
    id: LoopId,
    point: Point,
    site: usize,
    /// How often the check runs for each time the loop is entered.
    weight: f32,
    wants: Wants,
}

/// Returns how many loops were versioned.
pub(super) fn version<'a>(
    editor: &mut Editor<'a, '_>,
    survey: &mut Survey<'a>,
    weights: &Weights<'_>,
    growth: &mut Growth<'_>,
    copier: &mut Copier<'a>,
    round: &mut Round<'_>,
) -> u64 {
    let (facts, arena) = (editor.facts, editor.facts.cx.arena());
    let mut offers = offers(editor, survey, weights, growth, round);
    offers.sort_unstable_by_key(|offer| (offer.id, offer.site));
    let by_loop = || offers.chunk_by(|a, b| a.id == b.id);
    let size = |offers: &[Offer]| growth.of_loop(facts, offers[0].id).size;
    let mut ranked = ArenaVec::from_iter_in(
        by_loop().map(|all| (gain(all, weights, |_| true) / size(all) as f32, all)),
        arena,
    );
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1[0].id.cmp(&b.1[0].id)));
    // A loop is chosen for the checks that no loop chosen before it can cover.
    let is_taken = filled(arena, survey.sites.len(), false);
    let is_chosen = filled(arena, facts.flow.loops().len(), false);
    for &(_, all) in &ranked {
        // Where the copy costs nothing, even a check that has a test further in gains by this one.
        let is_free = growth.covers(facts, facts.flow.loops()[all[0].id.index()].head);
        let gain = gain(all, weights, |site| is_free || !is_taken[site]);
        if growth.spend_on_loop(facts, all[0].id, gain) {
            is_chosen[all[0].id.index()] = true;
            select(all, |_| true)
                .1
                .for_each(|it| is_taken[it.site] = true);
        }
    }
    // Outer loops come first, so each check then goes as far out as it can.
    let mut versioned = 0;
    for all in by_loop().filter(|all| is_chosen[all[0].id.index()]) {
        let (id, point) = (all[0].id, all[0].point);
        let (test, covered) = select(all, |site| !survey.sites[site].is_covered);
        let covered = ArenaVec::from_iter_in(covered.map(|it| it.site), arena);
        let comparisons = test.comparisons(editor, point);
        if let Some(comparisons) = comparisons.filter(|it| it.len() > 0) {
            for &site in &covered {
                survey.sites[site].is_covered = true;
                editor.set_cover(survey.sites[site].inst, Cover::Span);
            }
            let flags = comparisons.build(editor);
            copier.add_loop(facts.flow.members(id), point.block, flags);
            versioned += 1;
        } else {
            for &site in &covered {
                round.note(Decision::LeftInLoop(
                    survey.sites[site].inst,
                    Refusal::NoBound,
                ));
            }
        }
    }
    for site in offers
        .iter()
        .map(|it| &survey.sites[it.site])
        .filter(|it| !it.is_covered)
    {
        round.note(Decision::LeftInLoop(site.inst, Refusal::NotWorthIt));
    }
    versioned
}

fn offers<'a>(
    editor: &mut Editor<'a, '_>,
    survey: &Survey<'a>,
    weights: &Weights<'_>,
    growth: &Growth<'_>,
    round: &mut Round<'_>,
) -> ArenaVec<'a, Offer> {
    let (facts, flow) = (editor.facts, &editor.facts.flow);
    let (mut exits, mut offers) = (Exits::new(facts), ArenaVec::new_in(facts.cx.arena()));
    for (index, site) in survey
        .sites
        .iter()
        .enumerate()
        .filter(|it| !it.1.is_covered)
    {
        let around = std::iter::successors(flow.innermost_loop(site.block), |id| {
            flow.loops()[id.index()].parent
        });
        for (level, id) in around.take(LEVELS).enumerate() {
            let mut refuse = |why| {
                if level == 0 {
                    round.note(Decision::LeftInLoop(site.inst, why));
                }
            };
            let extent = growth.of_loop(facts, id);
            let Some(point) = editor.before_loop(id) else {
                refuse(match editor.body().is_metered() {
                    true => Refusal::Metered,
                    false => Refusal::NoEntry,
                });
                break;
            };
            if !extent.is_manageable() || !growth.has_room_for(extent.size) {
                refuse(Refusal::TooLarge);
                break;
            }
            let span = Span {
                editor,
                exits: &mut exits,
                site,
                start: Start::Loop(id, point),
            };
            let Some(wants) = span.wants() else {
                refuse(Refusal::NoBound);
                break;
            };
            offers.push(Offer {
                id,
                point,
                site: index,
                weight: weights.relative(site.block, point.block),
                wants,
            });
        }
    }
    offers
}

/// The test for those of a loop's offers that are open and worth their comparisons.
fn select(
    offers: &[Offer],
    is_open: impl Fn(usize) -> bool,
) -> (Test, impl Iterator<Item = &Offer>) {
    let open = || offers.iter().filter(|it| is_open(it.site));
    let (mut all, mut test) = (Test::default(), Test::default());
    open().for_each(|it| _ = all.add(&it.wants, it.weight));
    let covered: smallvec::SmallVec<[_; 16]> = open()
        .filter(|it| all.support(&it.wants) >= LEAST_SUPPORT && test.add(&it.wants, it.weight))
        .collect();
    (test, covered.into_iter())
}

/// What versioning a loop for its open offers is worth.
fn gain(offers: &[Offer], weights: &Weights<'_>, is_open: impl Fn(usize) -> bool) -> f32 {
    let (test, covered) = select(offers, is_open);
    let saved: f32 = covered.map(|it| it.weight).sum();
    (saved - test.cost() * COMPARISON_COST) * weights.importance(offers[0].point.block)
}
