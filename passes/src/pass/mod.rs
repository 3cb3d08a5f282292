//! The passes, one for each name that `--passes` takes, and the walk that runs them.
//!
//! A pass asks the analysis and edits through the Editor. None knows of another.

pub(crate) mod bounds;
pub(crate) mod fold;
pub(crate) mod gvn;
pub(crate) mod loads;
pub(crate) mod merge;
pub(crate) mod version;

use crate::analysis::{Point, Verdict};
use crate::edit::Editor;
use clif_opt_domains::Position;
use clif_opt_ir_adapter::body::{Inst, Value};

/// A pass. The built-in ones implement it, and so does [one of yours](crate::Options::with_pass).
///
/// The passes of a stage share one analysis and one walk. The walk shows each of them in turn every
/// parameter and instruction that can be reached, after all that dominate it. Once a pass has removed
/// or replaced one, the others are not shown it. So what one pass replaces helps another at the
/// very next instruction.
pub trait Transform {
    /// Visits a parameter of a block.
    fn visit_parameter(&mut self, _editor: &mut Editor<'_, '_>, _parameter: Value) {}

    /// Visits an instruction.
    fn visit(&mut self, _editor: &mut Editor<'_, '_>, _inst: Inst) {}

    /// Follows the walk, and the `finish` of the passes in front.
    fn finish(&mut self, _editor: &mut Editor<'_, '_>) {}
}

pub(crate) fn run(editor: &mut Editor<'_, '_>, passes: &mut [Box<dyn Transform>]) {
    let facts = editor.facts;
    for block in facts.reached_blocks() {
        editor.block = block;
        let mut current = Some(Point::start(editor.body(), facts, block).seen);
        for at in 0..editor.body().params(block).len() {
            let parameter = editor.body().params(block)[at];
            if facts.knows(parameter) {
                visit_parameter(editor, passes, parameter);
            }
        }
        while let Some(inst) = current {
            current = editor.body().next(inst);
            match facts.verdict(inst) {
                Some(Verdict::Unreached) => break,
                Some(_) => visit(editor, passes, inst),
                None => {}
            }
        }
    }
    for pass in passes {
        pass.finish(editor);
    }
}

fn visit_parameter(
    editor: &mut Editor<'_, '_>,
    passes: &mut [Box<dyn Transform>],
    parameter: Value,
) {
    for pass in passes {
        pass.visit_parameter(editor, parameter);
        if editor.body().resolve(parameter) != parameter {
            return;
        }
    }
    let term = editor.facts.term(parameter);
    (editor.values).offer(term, parameter, editor.block, Position::START);
}

#[inline]
fn visit(editor: &mut Editor<'_, '_>, passes: &mut [Box<dyn Transform>], inst: Inst) {
    for pass in passes {
        pass.visit(editor, inst);
        if editor.body().is_removed(inst) {
            return;
        }
    }
    editor.offer_results(inst);
}
