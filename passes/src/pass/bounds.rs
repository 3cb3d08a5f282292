//! Removes the checks that cannot fail.
//!
//! ```text
//! brif (icmp ult v1, v2), block1, block2
//! block1:  trapz (icmp ule v1, v2), heap_oob          gone
//! ```
//!
//! The interpreter has asked the state before each check whether its condition holds. This pass
//! only acts on the answers, in whatever form a check comes.

use super::{Interest, Transform};
use crate::analysis::Verdict;
use crate::edit::Editor;
use clif_opt_ir_adapter::body::{Formula, Inst, Kind};

#[derive(Default)]
pub(crate) struct Bounds;

impl Transform for Bounds {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Verdicts
    }

    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        match editor.facts.verdict(inst) {
            Some(Verdict::Redundant) => match editor.body().kind(inst) {
                Kind::TrapIf { .. } => {
                    editor.remove_trap(inst);
                    editor.record.checks_proved += 1;
                }
                Kind::Partial(Formula::Add) => editor.remove_trap(inst),
                _ => {}
            },
            Some(Verdict::Chooses(holds)) if editor.body().is_check(editor.block, inst) => {
                editor.choose(inst, holds);
            }
            _ => {}
        }
    }

    /// The graph must stay as it was analysed until the walk is over. Blocks that this cuts off stay
    /// until the cleanup.
    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        for block in editor.facts.reached_blocks() {
            if let Some(edge) = editor.only_edge_taken(block)
                && editor
                    .body()
                    .is_check(block, editor.body().terminator(block))
            {
                editor.keep_only(edge);
                editor.record.checks_proved += 1;
            }
        }
    }
}
