//! Chooses the checks that compare with a limit, which costs each a cold path.

use crate::edit::cache::{BoundCheck, Field, Limits, Survey};
use crate::policy::limits::{
    CACHED_FIELDS, GROWTH_PER_REMOVED_BRANCH, LEAST_SAVING, LIMIT_COST, SAVING_WORTH_GROWTH,
    SHORT_SPAN, SIZE_OF_A_DETOUR, TRIPS, WORTH_OUTSIDE_LOOPS,
};
use clif_opt_domains::Flow;
use clif_opt_ir_adapter::body::{Block, Body, Kind};
use smallvec::SmallVec;

/// In instructions, what a limit saves each time that `check` runs.
fn saving(check: &BoundCheck) -> f32 {
    let loads = check.is_reloaded || check.inside.is_none();
    f32::from(u8::from(loads) + 2 * u8::from(check.tested.taken > 0))
}

/// By loop, the head of the outermost around it that has just one way in.
fn outermost_heads(flow: &Flow<'_>) -> Vec<Option<Block>> {
    let mut heads = Vec::<Option<Block>>::new();
    for shape in flow.loops() {
        let edges = flow.predecessors(shape.head).iter();
        let entries = edges.filter(|&&edge| !flow.is_back_edge(edge)).count();
        let around = shape.parent.and_then(|parent| heads[parent.index()]);
        heads.push(around.or((shape.is_reducible && entries == 1).then_some(shape.head)));
    }
    heads
}

/// How many instructions the `removed` checks have left room for, less what copies have taken. A
/// conditional trap leaves next to none.
fn room(survey: &Survey<'_>, body: &Body<'_>, checks: &[BoundCheck], removed: u32) -> f32 {
    let is_branch = |check: &BoundCheck| {
        body.kind(check.inst) == Kind::Branch && body.is_input_check(check.block, check.inst)
    };
    if !checks.iter().any(is_branch) {
        return 0.0;
    }
    let blocks = survey.flow.order().iter();
    let copies = blocks.filter(|&&block| body.is_cold(block) && !body.is_from_input(block));
    removed as f32 * GROWTH_PER_REMOVED_BRANCH
        - copies
            .map(|&block| survey.outline.length(block))
            .sum::<u32>() as f32
}

/// The checks that are worth a cold path, each with the head of the loop that would keep its limit.
/// Outside loops that is the entry.
fn worthy<'c>(
    survey: &Survey<'_>,
    entry: Block,
    checks: &'c [BoundCheck],
    room: f32,
) -> Vec<(Block, &'c BoundCheck)> {
    let heads = outermost_heads(&survey.flow);
    let mut all = Vec::new();
    for check in checks {
        let (head, share) = match check.inside {
            Some(id) => (heads[id.index()], 1.0),
            None => (check.is_current.then_some(entry), WORTH_OUTSIDE_LOOPS),
        };
        let worth = saving(check) * share * survey.frequencies.importance(check.block);
        if worth >= LEAST_SAVING && i128::from(check.tested.excess) <= SHORT_SPAN {
            all.extend(head.map(|head| (worth, head, check)));
        }
    }
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    let sure = all.partition_point(|&(worth, ..)| worth >= SAVING_WORTH_GROWTH);
    all.truncate(sure.saturating_add((room / SIZE_OF_A_DETOUR) as usize));
    all.sort_by_key(|&(_, head, _)| head);
    Vec::from_iter(all.into_iter().map(|(_, head, check)| (head, check)))
}

/// The limits that pay, and those of `checks` that they serve. The function has lost `removed` others.
pub(super) fn choose(
    survey: &Survey<'_>,
    body: &Body<'_>,
    checks: &[BoundCheck],
    removed: u32,
) -> Limits {
    let worthy = worthy(
        survey,
        body.entry(),
        checks,
        room(survey, body, checks, removed),
    );
    let mut chosen = Limits::default();
    for of_head in worthy.chunk_by(|a, b| a.0 == b.0) {
        let (head, mut bounds) = (of_head[0].0, SmallVec::<[Field; CACHED_FIELDS]>::new());
        for (_, check) in of_head {
            if bounds.len() < CACHED_FIELDS && !bounds.contains(&check.bound) {
                bounds.push(check.bound);
            }
        }
        let runs = if head == body.entry() { 1.0 } else { TRIPS };
        let saved = |check: &BoundCheck| {
            saving(check) * runs * survey.frequencies.relative(check.block, head)
        };
        for bound in bounds {
            let own =
                || (of_head.iter().map(|&(_, check)| check)).filter(|check| check.bound == bound);
            if own().map(saved).sum::<f32>() > LIMIT_COST {
                chosen.add(head, bound, own());
            }
        }
    }
    chosen
}
