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
use super::{Field, less};
use crate::edit::obligations::Pending;
use crate::edit::ssa::{Updater, Variable};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Comparison, Op};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Type, Value};

/// One value that is kept from `head` on.
struct Limit {
    bound: Field,
    head: Block,
    /// How far it is below the bound.
    margin: u64,
}

/// The limits that have been asked for.
#[derive(Default)]
pub(crate) struct Limits {
    limits: Vec<Limit>,
    /// Each with the place of its limit.
    checks: Vec<(BoundCheck, usize)>,
}

impl Limits {
    /// Asks for one below `bound`, for those of `checks` that it can serve. They lie in the reducible
    /// loop of `head`, unless that is the entry.
    pub(crate) fn add<'c>(
        &mut self,
        head: Block,
        bound: Field,
        checks: impl Iterator<Item = &'c BoundCheck>,
    ) {
        let mut margin = 0;
        for &check in checks.filter(|check| check.is_current && check.bound == bound) {
            margin = check.tested.excess.max(margin);
            self.checks.push((check, self.limits.len()));
        }
        self.limits.push(Limit {
            bound,
            head,
            margin,
        });
    }

    pub(crate) fn bounds(&self) -> impl Iterator<Item = Field> + '_ {
        self.limits.iter().map(|limit| limit.bound)
    }
}

/// Adds the limits. Values that may then be `unused` are added to that. Returns the branch round each check.
pub(super) fn cache(
    arena: &Bump,
    body: &mut Body<'_>,
    mut asked: Limits,
    unused: &mut Vec<Value>,
) -> Vec<(BoundCheck, Inst)> {
    let mut branches = Vec::new();
    if asked.checks.is_empty() {
        return branches;
    }
    asked.checks.sort_by_key(|(check, _)| check.rank);
    // By block, the part of it that has the checks still to come.
    let rests = filled(arena, body.block_count(), None);
    let mut detours = Vec::new();
    for (check, limit) in &asked.checks {
        let block = rests[check.block.index()].unwrap_or(check.block);
        if let Some(next) = body.next(check.inst) {
            rests[check.block.index()] = Some(body.split(block, next));
        }
        detours.push((
            *limit,
            detour(body, block, check, &asked.limits[*limit], unused),
        ));
        branches.push((*check, body.terminator(block)));
    }
    detours.sort_by_key(|&(limit, _)| limit);
    let (flow, mut updater) = (body.flow(arena), Updater::new(arena));
    for of_limit in detours.chunk_by(|a, b| a.0 == b.0) {
        let limit = &asked.limits[of_limit[0].0];
        let start = flow.immediate_dominator(limit.head);
        let before = start.map_or(body.first(limit.head), |start| body.terminator(start));
        let bound = limit.bound.load(body, before);
        let first = less(body, before, bound, limit.margin);
        let mut variable = Variable::new(arena, first);
        variable.define(start.unwrap_or(limit.head), first);
        for (_, detour) in of_limit {
            variable.define(detour.cold, detour.refreshed);
            unused.push(detour.refreshed);
        }
        for (_, detour) in of_limit {
            let current = variable.at_start(&mut updater, body, &flow, detour.block);
            body.args_mut(detour.comparison)[1] = current;
        }
        variable.complete(&mut updater, body, &flow);
    }
    branches
}

/// Claims that each check would pass whenever its branch goes round it.
pub(super) fn claim(pending: &mut Pending<'_>, branches: &[(BoundCheck, Inst)]) {
    for &(check, branch) in branches {
        let body = &mut pending.body;
        let bound = check.bound.load(body, branch);
        let operands = [
            check.tested.index,
            less(body, branch, bound, check.tested.excess),
        ];
        let compare = Kind::Pure(Formula::Op(Op::Compare(Comparison::ULE)));
        let (is_within, passes) = (
            body.args(branch)[0],
            body.compute(branch, compare, &operands, Type::FLAG),
        );
        pending.claim_implication(branch, is_within, passes);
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
fn detour(
    body: &mut Body<'_>,
    block: Block,
    check: &BoundCheck,
    limit: &Limit,
    unused: &mut Vec<Value>,
) -> Detour {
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

    let (bound, exact) = check.reload(body, unused);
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
