//! The passes, one for each name that `--passes` takes, and the walk that runs them.
//!
//! A pass asks the analysis and edits through the Editor. None knows of another.

pub(crate) mod bounds;
pub(crate) mod cache;
pub(crate) mod fold;
pub(crate) mod gvn;
pub(crate) mod loads;
pub(crate) mod merge;
pub(crate) mod specialize;
pub(crate) mod thread;
pub(crate) mod version;

use crate::analysis::Verdict;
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

    /// Spares the calls for instructions that it would ignore.
    #[doc(hidden)]
    fn interest(&self, _editor: &Editor<'_, '_>) -> Interest {
        Interest::Everything
    }
}

/// The instructions that a pass visits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interest {
    Nothing,
    /// Those about which the interpreter has concluded something.
    Verdicts,
    /// Those with a verdict, and those that are not pure.
    Effects,
    /// Those with a verdict, and those that are pure.
    Computations,
    Everything,
}

pub(crate) fn run(editor: &mut Editor<'_, '_>, passes: &mut [Box<dyn Transform>]) {
    let facts = editor.facts;
    let with_interest = |is_met: fn(Interest) -> bool| {
        Vec::from_iter((0..passes.len()).filter(|&at| is_met(passes[at].interest(editor))))
    };
    let of_verdicts = with_interest(|own| own != Interest::Nothing);
    let of_effects = with_interest(|own| matches!(own, Interest::Effects | Interest::Everything));
    let of_pure = with_interest(|own| matches!(own, Interest::Computations | Interest::Everything));
    for block in facts.reached_blocks() {
        editor.block = block;
        let mut current = Some(editor.body().first(block));
        for at in 0..editor.body().params(block).len() {
            let parameter = editor.body().params(block)[at];
            if facts.knows(parameter) {
                visit_parameter(editor, passes, parameter);
            }
        }
        'walk: while let Some(inst) = current {
            current = editor.body().next(inst);
            let visitors = match facts.verdict(inst) {
                None => continue,
                Some(Verdict::Unreached) => break,
                Some(Verdict::Open) if editor.body().is_pure(inst) => &of_pure,
                Some(Verdict::Open) => &of_effects,
                Some(_) => &of_verdicts,
            };
            for &visitor in visitors {
                passes[visitor].visit(editor, inst);
                if editor.body().is_removed(inst) {
                    continue 'walk;
                }
            }
            editor.offer_results(inst);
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
