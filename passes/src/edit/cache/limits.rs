//! Lets the checks of a loop or a function compare with one limit that it keeps, and not with the bound.
//!
//! ```text
//! v1 = load bound                       brif (icmp ule index, limit), block2(limit), block1
//! trapnz (icmp ugt index, v1 - 4)   =>  block1 cold:  the code on the left;  jump block2(v1 - 64)
//! ```
//!
//! The limit is what the bound once was, less the most that any of the checks takes off it. The
//! bound has not decreased since, so an index within the limit passes. Any other gets the check that
//! it had, which also brings the limit up to date.

use super::checks::BoundCheck;
use super::{Field, Survey, less};
use crate::edit::ssa::{Updater, Variable};
use crate::policy::limits::{
    CACHED_FIELDS, GROWTH_PER_REMOVED_BRANCH, GROWTH_PER_REMOVED_CHECK, LEAST_SAVING, LIMIT_COST,
    SAVING_WORTH_GROWTH, SHORT_SPAN, SIZE_OF_A_DETOUR, TRIPS, WORTH_OUTSIDE_LOOPS,
};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Comparison, Flow, Op};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Type, Value};
use smallvec::SmallVec;

/// One value that is kept from `head` on.
pub(super) struct Limit {
    pub(super) bound: Field,
    head: Block,
    /// How far it is below the bound.
    margin: u64,
}

#[derive(Default)]
pub(super) struct Choice {
    pub(super) limits: Vec<Limit>,
    /// In the order of the blocks, each with the place of its limit.
    checks: Vec<(BoundCheck, usize)>,
}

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

/// How many instructions the `removed` checks have left room for, less what copies have taken.
fn room(survey: &Survey<'_>, body: &Body<'_>, checks: &[BoundCheck], removed: u32) -> f32 {
    let is_branch = |check: &BoundCheck| {
        body.kind(check.inst) == Kind::Branch && body.is_input_check(check.block, check.inst)
    };
    let each = match checks.iter().any(is_branch) {
        true => GROWTH_PER_REMOVED_BRANCH,
        false => GROWTH_PER_REMOVED_CHECK,
    };
    let blocks = survey.flow.order().iter();
    let copies = blocks.filter(|&&block| body.is_cold(block) && !body.is_from_input(block));
    removed as f32 * each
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
) -> Choice {
    let worthy = worthy(
        survey,
        body.entry(),
        checks,
        room(survey, body, checks, removed),
    );
    let mut choice = Choice::default();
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
                let margin = own().map(|check| check.tested.excess).max().unwrap_or(0);
                let place = choice.limits.len();
                choice.checks.extend(own().map(|&check| (check, place)));
                choice.limits.push(Limit {
                    bound,
                    head,
                    margin,
                });
            }
        }
    }
    choice.checks.sort_by_key(|(check, _)| check.rank);
    choice
}

pub(super) fn cache(arena: &Bump, body: &mut Body<'_>, choice: &Choice) {
    if choice.checks.is_empty() {
        return;
    }
    // By block, the part of it that has the checks still to come.
    let rests = filled(arena, body.block_count(), None);
    let mut detours = Vec::new();
    for (check, limit) in &choice.checks {
        let block = rests[check.block.index()].unwrap_or(check.block);
        if let Some(next) = body.next(check.inst) {
            rests[check.block.index()] = Some(body.split(block, next));
        }
        detours.push((*limit, detour(body, block, check, &choice.limits[*limit])));
    }
    detours.sort_by_key(|&(limit, _)| limit);
    let (flow, mut updater) = (body.flow(arena), Updater::new(arena));
    for of_limit in detours.chunk_by(|a, b| a.0 == b.0) {
        let limit = &choice.limits[of_limit[0].0];
        let start = flow.immediate_dominator(limit.head);
        let before = start.map_or(body.first(limit.head), |start| body.terminator(start));
        let bound = limit.bound.load(body, before);
        let first = less(body, before, bound, limit.margin);
        let mut variable = Variable::new(arena, first);
        variable.define(start.unwrap_or(limit.head), first);
        for (_, detour) in of_limit {
            variable.define(detour.cold, detour.refreshed);
        }
        for (_, detour) in of_limit {
            let current = variable.at_start(&mut updater, body, &flow, detour.block);
            body.args_mut(detour.comparison)[1] = current;
        }
        variable.complete(&mut updater, body, &flow);
    }
}

/// The way round a check.
struct Detour {
    /// It ends with a branch on `comparison`, which still lacks the limit.
    block: Block,
    comparison: Inst,
    /// It has the check, and the limit as it is then.
    cold: Block,
    refreshed: Value,
}

/// Moves `check`, which is all that is left to do in `block`, out of the way.
fn detour(body: &mut Body<'_>, block: Block, check: &BoundCheck, limit: &Limit) -> Detour {
    let compare = |comparison| Kind::Pure(Formula::Op(Op::Compare(comparison)));
    let (inst, index) = (check.inst, check.tested.index);
    let comparison = body.insert(
        inst,
        compare(Comparison::ULE),
        &[index, index],
        &[Type::FLAG],
    );
    let cold = body.split(block, inst);
    body.mark_cold(cold);
    let usual = usize::from(body.kind(inst) == Kind::Branch && !check.passes_if_set);
    let targets = [body.targets(cold)[usual].clone(), body.edge_to(cold, &[])];
    body.terminate(block, Kind::Branch, &[body.results(comparison)[0]], targets);

    let (bound, exact) = check.reload(body);
    Detour {
        block,
        comparison,
        cold,
        refreshed: match limit.margin == check.tested.excess {
            true => exact,
            false => less(body, inst, bound, limit.margin),
        },
    }
}
