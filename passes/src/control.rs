//! Removes the checks and branches whose outcome the interpreter knows.

use crate::Pass;
use crate::analysis::{Facts, Paths, Verdict};
use crate::round::Round;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind};

/// Removes what `round` allows. Blocks that this cuts off stay until the cleanup.
pub(crate) fn decide(body: &mut Body<'_>, facts: &Facts<'_>, round: &mut Round<'_>) {
    for block in facts.reached_blocks() {
        let mut current = Some(body.first(block));
        while let Some(inst) = current {
            current = body.next(inst);
            match (facts.verdict(inst), body.kind(inst)) {
                (Some(Verdict::Unreached), _) => break,
                (Some(Verdict::Open), Kind::Branch | Kind::Switch) => {
                    fold_branch(body, facts, round, block, inst)
                }
                (Some(Verdict::Open) | None, _) => {}
                (Some(Verdict::Fails), Kind::TrapIf { code, .. }) if round.runs(Pass::Fold) => {
                    body.trap_at(block, inst, code);
                    break;
                }
                (Some(Verdict::Redundant), Kind::TrapIf { .. }) if round.runs(Pass::Bounds) => {
                    body.remove(inst);
                    round.checks_removed += 1;
                }
                (Some(Verdict::Redundant), Kind::Partial(Formula::Add))
                    if round.runs(Pass::Bounds) =>
                {
                    let (args, sum) = ([0, 1].map(|at| body.args(inst)[at]), body.results(inst)[0]);
                    if round.frozen.is_in_address(sum) {
                        body.pin_loads();
                    }
                    let plain = body.compute(inst, Kind::Pure(Formula::Add), &args, body.ty(sum));
                    body.replace(sum, plain);
                    body.remove(inst);
                }
                (Some(Verdict::Chooses(holds)), kind) => {
                    let result = body.results(inst)[0];
                    let is_allowed = round.runs(if body.is_check(block, inst) {
                        Pass::Bounds
                    } else {
                        Pass::Fold
                    });
                    let is_sound = kind != Kind::Guard || facts.paths == Paths::Speculative;
                    if is_allowed
                        && is_sound
                        && !round.is_frozen(result)
                        && body.resolve(result) == result
                    {
                        body.replace(result, body.args(inst)[if holds { 1 } else { 2 }]);
                    }
                }
                _ => {}
            }
        }
    }
}

fn fold_branch(
    body: &mut Body<'_>,
    facts: &Facts<'_>,
    round: &mut Round<'_>,
    block: Block,
    inst: Inst,
) {
    let edges = (0..body.targets(block).len() as u32).map(|index| Edge { from: block, index });
    let mut taken = edges.filter(|&edge| facts.is_taken(edge));
    let (Some(only), None) = (taken.next(), taken.next()) else {
        return;
    };
    let is_check = body.check(block, inst).is_some();
    if round.runs(if is_check { Pass::Bounds } else { Pass::Fold }) {
        body.terminate(block, Kind::Jump, &[], [body.target(only).clone()]);
        round.checks_removed += u32::from(is_check);
        round.stats.branches_folded += u64::from(!is_check);
    }
}
