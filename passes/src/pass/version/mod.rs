//! Tests in front of a loop what its checks would test in every iteration.
//!
//! ```text
//! loop i in 0..n {                      brif p + 4*n <= length, block1, block2
//!     check p + 4*i + 4 <= length  =>   block1:       the loop without the check
//! }                                     block2 cold:  the loop as it was
//! ```
//!
//! The analysis says what a test would have to establish, and then which checks it proves. This pass
//! chooses the loops that are worth a copy, and the checks that each test is for.

mod hoist;

use super::{Interest, Transform};
use crate::analysis::precondition::{Preconditions, Start, Test};
use crate::analysis::{Cover, Facts, Point};
use crate::edit::{Decision, Editor, Refusal};
use crate::policy::limits::{
    CLAMP_COST, COMPARISON_COST, LEAST_SUPPORT, LONE_CLAMP_COST, LOOPS_LEFT_BY_A_CHECK,
};
use clif_opt_domains::LoopId;
use clif_opt_domains::collections::{ArenaVec, filled};
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Version;

/// A test in front of a loop could cover a check.
struct Offer {
    id: LoopId,
    point: Point,
    /// The check's place among the open ones.
    check: usize,
    /// How often the check runs for each time the loop is entered.
    weight: f32,
    needs: Preconditions,
    /// What the loop's counter costs for each such time, if this is a guard that needs one.
    clamp: Option<f32>,
}

type Selection<'o> = SmallVec<[&'o Offer; 16]>;

impl Transform for Version {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Nothing
    }

    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        if editor.facts.flow.loops().is_empty() {
            return;
        }
        hoist::hoist(editor);
        let offers = offers(editor);
        let is_chosen = choose_loops(editor, &offers);
        // Outer loops come first, so each check then goes as far out as it can.
        for of_loop in offers.chunk_by(|a, b| a.id == b.id) {
            if is_chosen[of_loop[0].id.index()] {
                version(editor, of_loop);
            }
            for offer in of_loop {
                let check = editor.open_checks().all[offer.check].inst;
                editor
                    .record
                    .note(Decision::LeftInLoop(check, Refusal::NotWorthIt));
            }
        }
    }
}

/// All offers, in the order of their loops.
fn offers<'a>(editor: &mut Editor<'a, '_>) -> ArenaVec<'a, Offer> {
    let (facts, checks) = (editor.facts, editor.open_checks());
    let mut offers = ArenaVec::new_in(facts.cx.arena());
    for (place, check) in checks.all.iter().enumerate() {
        if check.is_covered.get() {
            continue;
        }
        for (level, id) in facts
            .loops_around(check.block)
            .take(LOOPS_LEFT_BY_A_CHECK)
            .enumerate()
        {
            match offer(editor, place, id) {
                Ok(offer) => offers.push(offer),
                Err(why) => {
                    if level == 0 {
                        editor.record.note(Decision::LeftInLoop(check.inst, why));
                    }
                    break;
                }
            }
        }
    }
    offers.sort_unstable_by_key(|offer| (offer.id, offer.check));
    offers
}

fn offer(editor: &mut Editor<'_, '_>, place: usize, id: LoopId) -> Result<Offer, Refusal> {
    let (facts, checks) = (editor.facts, editor.open_checks());
    let point = match editor.before_loop(id) {
        Some(point) => point,
        None if editor.body().is_metered() => return Err(Refusal::Metered),
        None => return Err(Refusal::NoEntry),
    };
    let (check, growth) = (&checks.all[place], editor.growth());
    let extent = growth.of_loop(facts, id);
    if !extent.is_manageable() || !growth.has_room_for(extent.size) {
        return Err(Refusal::TooLarge);
    }
    let needs = (editor.preconditions(check, Start::Loop(id, point))).ok_or(Refusal::NoBound)?;
    // One that is sure to fail would take the whole test with it.
    let mut alone = Test::new(facts);
    if editor.method.allowance.rules_out_exits
        && !(alone.add(&needs.all, 1.0) && alone.at(editor.body(), point).is_some())
    {
        return Err(Refusal::NoBound);
    }
    let runs = |block| checks.frequencies.relative(block, point.block);
    let strided = needs.index.filter(|index| index.span.stride.is_some());
    Ok(Offer {
        id,
        point,
        check: place,
        weight: check.weight() * runs(check.block),
        needs,
        clamp: strided.map(|index| match index.span.ends_exactly(facts) {
            true => CLAMP_COST * runs(facts.flow.members(id)[0]),
            false => LONE_CLAMP_COST * runs(facts.flow.members(id)[0]),
        }),
    })
}

/// By loop, whether the budget pays for its copy. Those that save most per instruction come first.
fn choose_loops<'a>(editor: &mut Editor<'a, '_>, offers: &[Offer]) -> &'a [bool] {
    let (facts, checks, arena) = (editor.facts, editor.open_checks(), editor.facts.cx.arena());
    let gain = |of_loop: &[Offer], selection: &Selection<'_>| {
        let saved: f32 = selection.iter().map(|offer| offer.weight).sum();
        let cost = test_for(facts, selection).cost() * COMPARISON_COST + clamp_cost(selection);
        (saved - cost) * checks.frequencies.importance(of_loop[0].point.block)
    };
    let mut ranked = ArenaVec::new_in(arena);
    for of_loop in offers.chunk_by(|a, b| a.id == b.id) {
        let size = editor.growth().of_loop(facts, of_loop[0].id).size;
        ranked.push((
            gain(of_loop, &select(facts, of_loop, |_| true)) / size as f32,
            of_loop,
        ));
    }
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1[0].id.cmp(&b.1[0].id)));
    // A loop is chosen for the checks that no loop chosen before it can cover.
    let is_taken = filled(arena, checks.all.len(), false);
    let is_chosen = filled(arena, facts.flow.loops().len(), false);
    for &(_, of_loop) in &ranked {
        let (id, growth) = (of_loop[0].id, editor.growth());
        // Where the copy costs nothing, even a check that has a test further in gains by this one.
        let is_free = growth.covers(facts, facts.flow.members(id)[0]);
        let selection = select(facts, of_loop, |check| is_free || !is_taken[check]);
        if growth.spend_on_loop(
            facts,
            id,
            test_for(facts, &selection).size(),
            gain(of_loop, &selection),
        ) {
            is_chosen[id.index()] = true;
            for offer in select(facts, of_loop, |_| true) {
                is_taken[offer.check] = true;
            }
        }
    }
    is_chosen
}

/// Those of a loop's offers that are open and worth their comparisons.
fn select<'o, 'a>(
    facts: &'a Facts<'a>,
    offers: &'o [Offer],
    is_open: impl Fn(usize) -> bool,
) -> Selection<'o> {
    let mut selection: Selection<'_> = offers.iter().filter(|offer| is_open(offer.check)).collect();
    let (all, mut test) = (test_for(facts, &selection), Test::new(facts));
    selection.retain(|offer| {
        all.support(&offer.needs.all) >= LEAST_SUPPORT && test.add(&offer.needs.all, offer.weight)
    });
    let strided = selection.iter().filter(|offer| offer.clamp.is_some());
    if strided.map(|offer| offer.weight).sum::<f32>() <= clamp_cost(&selection) {
        selection.retain(|offer| offer.clamp.is_none());
    }
    selection
}

/// One counter serves all strides.
fn clamp_cost(selection: &[&Offer]) -> f32 {
    let costs = selection.iter().filter_map(|offer| offer.clamp);
    costs.reduce(f32::min).unwrap_or(0.0)
}

fn test_for<'a>(facts: &'a Facts<'a>, selection: &[&Offer]) -> Test<'a> {
    let mut test = Test::new(facts);
    for offer in selection {
        test.add(&offer.needs.all, offer.weight);
    }
    test
}

fn version(editor: &mut Editor<'_, '_>, of_loop: &[Offer]) {
    let checks = editor.open_checks().all;
    let mut selection = select(editor.facts, of_loop, |check| {
        !checks[check].is_covered.get()
    });
    let tried = selection.clone();
    let mut cover = test_at(editor, &tried).map(|cover| prove(editor, cover, &mut selection));
    // What was tested only for a check that stays would be tested in vain.
    if selection.len() < tried.len() {
        let shorter = test_at(editor, &selection);
        let is_same = (cover.as_ref().zip(shorter.as_ref()))
            .is_some_and(|(old, new)| old.tests_the_same_as(new));
        if !is_same {
            cover = shorter.map(|shorter| prove(editor, shorter, &mut selection));
        }
    }
    if let Some(test) = cover.and_then(|cover| editor.make_test(cover)) {
        for offer in &selection {
            let check = &checks[offer.check];
            check.is_covered.set(true);
            (editor.record).note_grounds(|| test.cover().grounds(check, &offer.needs));
        }
        editor.version_loop(of_loop[0].id, test);
        editor.record.stats.loops_versioned += 1;
    }
    for offer in tried {
        editor.record.note(Decision::LeftInLoop(
            checks[offer.check].inst,
            Refusal::NoBound,
        ));
    }
}

fn test_at(editor: &Editor<'_, '_>, selection: &Selection<'_>) -> Option<Cover> {
    test_for(editor.facts, selection).at(editor.body(), selection.first()?.point)
}

/// Keeps only the offers whose checks `cover` proves.
fn prove(editor: &mut Editor<'_, '_>, mut cover: Cover, selection: &mut Selection<'_>) -> Cover {
    let (facts, checks) = (editor.facts, editor.open_checks().all);
    selection.retain(|offer| cover.prove(facts, &checks[offer.check], &offer.needs));
    cover
}
