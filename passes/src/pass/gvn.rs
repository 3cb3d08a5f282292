//! Global value numbering.
//!
//! ```text
//! v3 = iadd v1, v2                    v3 = iadd v1, v2
//! v4 = iadd v2, v1            =>      v5 = imul v3, v3
//! v5 = imul v3, v4
//! ```
//!
//! The interpreter has given every value a term. Two values with one term are equal, so the later
//! gives way to the earlier. That is optimistic across parameters and loops because the terms are.

use super::{Interest, Transform};
use crate::analysis::{Point, Verdict};
use crate::edit::Editor;
use clif_opt_ir_adapter::body::{Formula, Inst, Kind, Value};

#[derive(Default)]
pub(crate) struct Gvn;

impl Transform for Gvn {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Computations
    }

    fn visit_parameter(&mut self, editor: &mut Editor<'_, '_>, parameter: Value) {
        let start = Point::start(editor.body(), editor.facts, editor.block);
        replace(editor, parameter, start);
    }

    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        let point = Point::before(editor.block, inst);
        match (editor.body().kind(inst), editor.body().results(inst)) {
            (Kind::Pure(Formula::Const(_)), &[literal]) => {
                // A value that only a branch makes constant is no match for the constant itself.
                if let Some(found) =
                    editor.find_replacement(literal, editor.facts.term(literal), point)
                    && editor.body().constant(found.equal()).is_some()
                {
                    editor.apply(found);
                }
            }
            (Kind::Pure(_) | Kind::Select | Kind::Guard, &[result]) => {
                _ = replace(editor, result, point)
            }
            (Kind::Pure(_), &[result, flag]) => {
                replace(editor, result, point);
                replace(editor, flag, point);
            }
            // An addition's trap is a check, which is not for this pass to remove.
            (Kind::Partial(formula), &[result])
                if editor.facts.verdict(inst) == Some(Verdict::Redundant) =>
            {
                let is_replaced = replace(editor, result, point);
                if is_replaced && formula != Formula::Add {
                    editor.remove_trap(inst);
                }
            }
            _ => {}
        }
    }
}

/// Replaces `value`, which is defined at `point`, by one with its term or in its class.
#[inline(always)]
fn replace(editor: &mut Editor<'_, '_>, value: Value, point: Point) -> bool {
    let (facts, term) = (editor.facts, editor.facts.term(value));
    let mut equal = editor.find_replacement(value, term, point);
    if equal.is_none() && editor.method.allowance.replaces_by_equalities && editor.is_free(value) {
        let representative = facts.ask(point.seen).canonical(term);
        if representative != term {
            equal = editor.find_replacement(value, representative, point);
        }
    }
    let Some(equal) = equal else {
        return false;
    };
    editor.apply(equal);
    editor.record.stats.values_replaced += 1;
    true
}
