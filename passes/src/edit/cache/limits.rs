//! Lets the checks in a loop compare with one limit that it keeps, and not with the bound.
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
use super::differences::less;
use super::{Field, Survey};
use crate::edit::ssa::{Updater, Variable};
use crate::policy::limits::{CACHED_FIELDS, LEAST_SAVING, LIMIT_COST, SHORT_SPAN, TRIPS};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Comparison, Flow, LoopId, Op};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Type, Value};
use smallvec::SmallVec;

/// One value that a loop keeps.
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
    f32::from(u8::from(check.is_reloaded) + 2 * u8::from(check.tested.taken > 0))
}

/// By loop, the head of the outermost around it that has just one way in.
fn outermost_heads(flow: &Flow<'_>) -> Vec<Option<Block>> {
    let mut heads = Vec::<Option<Block>>::new();
    for shape in flow.loops() {
        let entries = flow.predecessors(shape.head).iter();
        let is_plain =
            shape.is_reducible && entries.filter(|&&edge| !flow.is_back_edge(edge)).count() == 1;
        let around = shape
            .parent
            .and_then(|LoopId(parent)| heads[parent as usize]);
        heads.push(around.or(is_plain.then_some(shape.head)));
    }
    heads
}

/// Those of `checks` that are worth a cold path, and the limits for them.
pub(super) fn choose(survey: &Survey<'_>, checks: &[BoundCheck]) -> Choice {
    let (heads, frequencies) = (outermost_heads(&survey.flow), &survey.frequencies);
    let worthy = checks.iter().filter(|check| {
        i128::from(check.tested.excess) <= SHORT_SPAN
            && saving(check) * frequencies.importance(check.block) >= LEAST_SAVING
    });
    let worthy =
        Vec::from_iter(worthy.filter_map(|check| Some((heads[check.inside?.index()]?, check))));
    let mut choice = Choice::default();
    for of_loop in worthy.chunk_by(|a, b| a.0 == b.0) {
        let (head, first) = (of_loop[0].0, choice.limits.len());
        let checks = || of_loop.iter().map(|&(_, check)| check);
        let mut bounds = SmallVec::<[Field; CACHED_FIELDS]>::new();
        for check in checks() {
            if bounds.len() < CACHED_FIELDS && !bounds.contains(&check.bound) {
                bounds.push(check.bound);
            }
        }
        for bound in bounds {
            let own = || checks().filter(|check| check.bound == bound);
            let saved =
                |check: &BoundCheck| saving(check) * frequencies.relative(check.block, head);
            if own().map(saved).sum::<f32>() * TRIPS > LIMIT_COST {
                let margin = own().map(|check| check.tested.excess).max().unwrap_or(0);
                choice.limits.push(Limit {
                    bound,
                    head,
                    margin,
                });
            }
        }
        for check in checks() {
            let own =
                (first..choice.limits.len()).find(|&at| choice.limits[at].bound == check.bound);
            choice.checks.extend(own.map(|at| (*check, at)));
        }
    }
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
        let start = flow.immediate_dominator(limit.head).unwrap_or(body.entry());
        let bound = limit.bound.load(body, body.terminator(start));
        let first = less(body, body.terminator(start), bound, limit.margin);
        let mut variable = Variable::new(arena, first);
        variable.define(start, first);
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

    let bound = limit.bound.load(body, inst);
    let exact = less(body, inst, bound, check.tested.excess);
    body.args_mut(inst)[0] = match check.passes_if_set {
        true => body.compute(inst, compare(Comparison::ULE), &[index, exact], Type::FLAG),
        false => body.compute(inst, compare(Comparison::ULT), &[exact, index], Type::FLAG),
    };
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
