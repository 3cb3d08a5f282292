//! Makes the difference that a check compares with, `bound - size`, as cheap as it can be.
//!
//! Cranelift repeats such a subtraction in every block that uses it, and on x86-64 it takes a move
//! as well. Adding the negative needs no move. And a difference that has been through a minimum is
//! left where it is, so a loop that does not load the bound can keep a few in registers.

use super::checks::BoundCheck;
use super::{Survey, less};
use crate::policy::limits::DIFFERENCES_OF_A_LOOP;
use clif_opt_domains::collections::{ArenaVec, fast_map};
use clif_opt_domains::{Op, Sign};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Kind};
use std::collections::BTreeMap;

/// Turns the subtraction of each check into an addition.
pub(super) fn add_instead(body: &mut Body<'_>, checks: &[BoundCheck]) {
    for tested in checks.iter().map(|check| check.tested) {
        let difference = body.resolve(body.args(tested.operand.0)[tested.operand.1]);
        if let Def::Result(inst) = body.def(difference)
            && body.kind(inst) == Kind::Pure(Formula::Sub)
        {
            let sum = less(body, inst, body.args(inst)[0], tested.taken);
            body.replace(difference, sum);
        }
    }
}

/// Lets each loop keep its most popular differences. Their checks are taken out of `checks`.
pub(super) fn keep_in_loops(
    survey: &Survey<'_>,
    body: &mut Body<'_>,
    checks: &mut ArenaVec<'_, BoundCheck>,
) {
    // A guard may share the comparison, and such a target could mispredict the minimum.
    if body.has_branching_selections() {
        return;
    }
    let key = |check: &BoundCheck| {
        let id = check
            .inside
            .filter(|_| !check.is_reloaded && check.tested.taken > 0)?;
        Some((id, check.tested.load.index(), check.tested.taken))
    };
    let mut weights = BTreeMap::<_, f32>::new();
    for check in checks.iter() {
        if let Some(key @ (id, ..)) = key(check) {
            let head = survey.flow.members(id)[0];
            *weights.entry(key).or_default() += survey.frequencies.relative(check.block, head);
        }
    }
    let mut ranked = Vec::from_iter(weights.clone());
    for of_loop in ranked.chunk_by_mut(|a, b| a.0.0 == b.0.0) {
        of_loop.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (key, _) in of_loop.iter().skip(DIFFERENCES_OF_A_LOOP) {
            weights.remove(key);
        }
    }
    let mut made = fast_map(survey.arena);
    checks.retain(|check| {
        let (tested, is_kept) = (
            check.tested,
            key(check).is_some_and(|key| weights.contains_key(&key)),
        );
        if is_kept && let Some(after) = body.next(tested.load) {
            let bound = body.results(tested.load)[0];
            let kept = *made.entry((bound, tested.taken)).or_insert_with(|| {
                let both = [less(body, after, bound, tested.taken), bound];
                let minimum = Kind::Pure(Formula::Op(Op::Min(Sign::Unsigned)));
                body.compute(after, minimum, &both, body.ty(bound))
            });
            body.args_mut(tested.operand.0)[tested.operand.1] = kept;
        }
        !is_kept
    });
}
