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

use super::{Field, Survey};
use crate::edit::fences::Fences;
use crate::edit::ssa::{Updater, Variable};
use crate::policy::limits::{
    BASE_CACHED_CHECKS, CACHED_FIELDS, LEAST_SAVING, LIMIT_COST, SHARE_OF_CACHED_CHECKS,
    SHORT_SPAN, TRIPS, k,
};
use clif_opt_domains::collections::{ArenaVec, fast_map, filled};
use clif_opt_domains::{Bump, Comparison, LoopId, Mutability, Op, Sign};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Type, Value};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// A conditional trap or a branch that goes its usual way if `index + excess <= bound`.
#[derive(Clone, Copy)]
struct Candidate {
    block: Block,
    inst: Inst,
    tested: Tested,
    /// Whether its flag is set then.
    passes_if_set: bool,
    bound: Field,
    /// The outermost loop around it.
    region: LoopId,
    /// Whether its innermost loop loads the bound.
    is_reloaded: bool,
}

impl Candidate {
    /// In instructions, each time that it runs.
    fn saving(&self) -> f32 {
        f32::from(u8::from(self.is_reloaded) + 2 * u8::from(self.tested.taken > 0))
    }
}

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
    checks: Vec<(Candidate, usize)>,
    pub(super) hoisted: Vec<Tested>,
}

/// The checks that are worth a cold path.
pub(super) fn choose(survey: &Survey<'_>, body: &Body<'_>) -> Choice {
    let (flow, frequencies) = (&survey.flow, &survey.frequencies);
    let mut all = candidates(survey, body);
    let hoisted = take_hoisted(survey, &mut all);
    let worth = |check: &Candidate| check.saving() * frequencies.importance(check.block);
    all.retain(|check| worth(check) >= k("LS", LEAST_SAVING));
    let share = k("SC", SHARE_OF_CACHED_CHECKS) * survey.outline.effects.len() as f32;
    let room = (k("BC", BASE_CACHED_CHECKS) + share) as usize;
    if all.len() > room {
        let mut ranked = Vec::from_iter(all.iter().map(worth));
        let least = *ranked.select_nth_unstable_by(room, |a, b| b.total_cmp(a)).1;
        all.retain(|check| worth(check) > least);
    }
    let mut choice = Choice {
        hoisted,
        ..Choice::default()
    };
    for of_loop in all.chunk_by(|a, b| a.region == b.region) {
        let (head, first) = (flow.members(of_loop[0].region)[0], choice.limits.len());
        let mut bounds = SmallVec::<[Field; CACHED_FIELDS]>::new();
        for check in of_loop {
            if bounds.len() < CACHED_FIELDS && !bounds.contains(&check.bound) {
                bounds.push(check.bound);
            }
        }
        for bound in bounds {
            let own = || of_loop.iter().filter(|check| check.bound == bound);
            let saved =
                |check: &Candidate| check.saving() * frequencies.relative(check.block, head);
            if own().map(saved).sum::<f32>() * TRIPS > LIMIT_COST {
                let margin = own().map(|check| check.tested.excess).max().unwrap_or(0);
                choice.limits.push(Limit {
                    bound,
                    head,
                    margin,
                });
            }
        }
        for check in of_loop {
            let own =
                (first..choice.limits.len()).find(|&at| choice.limits[at].bound == check.bound);
            choice.checks.extend(own.map(|at| (*check, at)));
        }
    }
    choice
}

/// Takes out the checks that use one of their loop's few most popular differences, if the loop does
/// not load the bound. Those can be computed in front of it, and need no cold path.
fn take_hoisted(survey: &Survey<'_>, all: &mut ArenaVec<'_, Candidate>) -> Vec<Tested> {
    let key = |check: &Candidate| {
        let id = survey.flow.innermost_loop(check.block)?;
        let Tested { load, taken, .. } = check.tested;
        (!check.is_reloaded && taken > 0).then_some((id.index(), load.index(), taken))
    };
    let mut weights = BTreeMap::new();
    for check in all.iter() {
        if let Some(key) = key(check) {
            let head = survey.flow.members(check.region)[0];
            *weights.entry(key).or_insert(0.0) += survey.frequencies.relative(check.block, head);
        }
    }
    let mut ranked = Vec::from_iter(
        weights
            .iter()
            .map(|(&key, &weight): (_, &f32)| (key, weight)),
    );
    for of_loop in ranked.chunk_by_mut(|a, b| a.0.0 == b.0.0) {
        of_loop.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (key, _) in of_loop.iter().skip(k("HL", 3.0) as usize) {
            weights.remove(key);
        }
    }
    let mut hoisted = Vec::new();
    all.retain(|check| {
        let is_hoisted = key(check).is_some_and(|key| weights.contains_key(&key));
        hoisted.extend(is_hoisted.then_some(check.tested));
        !is_hoisted
    });
    hoisted
}

/// Cranelift repeats a subtraction of a constant in every block that uses it. It leaves one alone
/// that has been through a minimum, which changes nothing here.
pub(super) fn hoist(arena: &Bump, body: &mut Body<'_>, all: &[Tested]) {
    let mut made = fast_map(arena);
    for tested in all {
        let Some(after) = body.next(tested.load) else {
            continue;
        };
        let bound = body.results(tested.load)[0];
        let limit = *made.entry((bound, tested.taken)).or_insert_with(|| {
            let both = [less(body, after, bound, tested.taken), bound];
            let minimum = Kind::Pure(Formula::Op(Op::Min(Sign::Unsigned)));
            body.compute(after, minimum, &both, body.ty(bound))
        });
        body.args_mut(tested.operand.0)[tested.operand.1] = limit;
    }
}

fn candidates<'a>(survey: &Survey<'a>, body: &Body<'_>) -> ArenaVec<'a, Candidate> {
    let (flow, mut all) = (&survey.flow, ArenaVec::new_in(survey.arena));
    if flow.loops().is_empty() {
        return all;
    }
    let fences = Fences::new(survey.arena, body, flow, survey.outline);
    // By loop, the outermost around it that is entered only at its head.
    let mut outermost = Vec::<Option<LoopId>>::new();
    for (id, shape) in (0..).map(LoopId).zip(flow.loops()) {
        let around = shape.parent.and_then(|parent| outermost[parent.index()]);
        outermost.push(around.or(shape.is_reducible.then_some(id)));
    }
    let homes = filled(survey.arena, body.inst_count(), body.entry());
    for &block in flow.order() {
        let innermost = flow.innermost_loop(block).filter(|_| !body.is_cold(block));
        for &inst in survey.outline.effects_of(block) {
            homes[inst.index()] = block;
            if let Some(id) = innermost
                && let Some(region) = outermost[id.index()]
                && let Some(passes_if_set) = usual_outcome(body, block, inst)
                && let Some(tested) = Tested::by(body, body.args(inst)[0], passes_if_set)
                && let Some(bound) = Field::read_by(body, tested.load)
                && let class = body.class(bound.place.class)
                && class.mutability() == Mutability::Rising
                && tested.excess <= class.least().min(SHORT_SPAN as u64)
                // A check against an older bound could fail for an index within a newer limit.
                && fences.are_absent(tested.load, inst)
            {
                all.push(Candidate {
                    block,
                    inst,
                    tested,
                    passes_if_set,
                    bound,
                    region,
                    is_reloaded: flow.contains(id, homes[tested.load.index()]),
                });
            }
        }
    }
    all
}

/// Whether the flag of `inst` is usually set, if it is a check or has one cold side.
fn usual_outcome(body: &Body<'_>, block: Block, inst: Inst) -> Option<bool> {
    if let Some(check) = body.check(block, inst) {
        return Some(!check.fails_if_set);
    }
    let (Kind::Branch, [yes, no]) = (body.kind(inst), body.targets(block)) else {
        return None;
    };
    (body.is_cold(yes.block) != body.is_cold(no.block)).then(|| body.is_cold(no.block))
}

/// That `index + excess` is at most what `load` gives, if that is at least the excess.
#[derive(Clone, Copy)]
pub(super) struct Tested {
    index: Value,
    excess: u64,
    load: Inst,
    /// What is taken off that for the comparison.
    taken: u64,
    /// The comparison, and the place of the operand that is not the index.
    operand: (Inst, usize),
}

impl Tested {
    /// What holds exactly if `flag` is set, or else exactly if it is not.
    fn by(body: &Body<'_>, flag: Value, is_set: bool) -> Option<Self> {
        let definition = |value| match body.def(body.resolve(value)) {
            Def::Result(inst) => Some(inst),
            _ => None,
        };
        let compare = definition(flag)?;
        let (comparison, lhs, rhs) = match (body.kind(compare), body.args(compare)) {
            (Kind::Pure(Formula::Op(Op::Compare(comparison))), &[lhs, rhs])
            | (Kind::Pure(Formula::Reversed(comparison)), &[rhs, lhs]) => (comparison, lhs, rhs),
            _ => return None,
        };
        let (Sign::Unsigned, gap) = comparison.order()? else {
            return None;
        };
        let (index, limit, gap) = if is_set {
            (lhs, rhs, gap)
        } else {
            (rhs, lhs, 1 - gap)
        };
        let (last, width) = (definition(limit)?, body.ty(limit).width()?);
        let (load, taken) = match (body.kind(last), body.args(last)) {
            (Kind::Pure(Formula::Sub), &[bound, step]) => {
                (definition(bound)?, body.constant(step)?)
            }
            (Kind::Pure(Formula::Add), &[bound, step]) => {
                (definition(bound)?, body.constant(step)?.wrapping_neg())
            }
            _ => (last, 0),
        };
        Some(Self {
            index,
            excess: (taken & width.mask()).checked_add(gap as u64)?,
            load,
            taken: taken & width.mask(),
            operand: (compare, usize::from(body.args(compare)[1] == limit)),
        })
    }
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
fn detour(body: &mut Body<'_>, block: Block, check: &Candidate, limit: &Limit) -> Detour {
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

fn less(body: &mut Body<'_>, before: Inst, bound: Value, bytes: u64) -> Value {
    let ty = body.ty(bound);
    let bytes = body.compute(before, Kind::Pure(Formula::Const(bytes)), &[], ty);
    body.compute(before, Kind::Pure(Formula::Sub), &[bound, bytes], ty)
}
