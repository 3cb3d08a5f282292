//! Removes the checks and branches whose outcome the interpreter knows.

use crate::Pass;
use crate::analysis::Verdict;
use crate::edit::Editor;
use crate::round::Round;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::{Block, Formula, Inst, Kind};

/// Removes what `round` allows. Blocks that this cuts off stay until the cleanup.
pub(crate) fn decide(editor: &mut Editor<'_, '_>, round: &mut Round<'_>) {
    let facts = editor.facts;
    for block in facts.reached_blocks() {
        let mut current = Some(editor.body().first(block));
        while let Some(inst) = current {
            current = editor.body().next(inst);
            match (facts.verdict(inst), editor.body().kind(inst)) {
                (Some(Verdict::Unreached), _) => break,
                (Some(Verdict::Open), Kind::Branch | Kind::Switch) => {
                    fold_branch(editor, round, block, inst)
                }
                (Some(Verdict::Open) | None, _) => {}
                (Some(Verdict::Fails), Kind::TrapIf { code, .. }) if round.runs(Pass::Fold) => {
                    editor.trap_at(block, inst, code);
                    break;
                }
                (Some(Verdict::Redundant), Kind::TrapIf { .. }) if round.runs(Pass::Bounds) => {
                    editor.remove_trap(inst);
                    round.checks_removed += 1;
                }
                (Some(Verdict::Redundant), Kind::Partial(Formula::Add))
                    if round.runs(Pass::Bounds) =>
                {
                    editor.remove_trap(inst);
                }
                (Some(Verdict::Chooses(holds)), _) => {
                    let is_check = editor.body().is_check(block, inst);
                    if round.runs(if is_check { Pass::Bounds } else { Pass::Fold }) {
                        editor.choose(inst, holds);
                    }
                }
                _ => {}
            }
        }
    }
}

fn fold_branch(editor: &mut Editor<'_, '_>, round: &mut Round<'_>, block: Block, inst: Inst) {
    let (body, facts) = (editor.body(), editor.facts);
    let edges = (0..body.targets(block).len() as u32).map(|index| Edge { from: block, index });
    let mut taken = edges.filter(|&edge| facts.is_taken(edge));
    let (Some(only), None) = (taken.next(), taken.next()) else {
        return;
    };
    let is_check = body.check(block, inst).is_some();
    if round.runs(if is_check { Pass::Bounds } else { Pass::Fold }) {
        editor.keep_only(only);
        round.checks_removed += u32::from(is_check);
        round.stats.branches_folded += u64::from(!is_check);
    }
}
