//! Makes an invariant check before its loop, if it is the first thing that the loop does.
//!
//! Entering the loop then means failing that check or one that fails alike, with nothing observed
//! on the way. So it needs no copy.

use crate::analysis::{Grounds, Stand};
use crate::edit::{Decision, Editor};

pub(super) fn hoist(editor: &mut Editor<'_, '_>) {
    let (facts, mut covered) = (editor.facts, Vec::new());
    for check in editor.open_checks().all {
        if check.opens_chain
            && let Some(id) = facts.flow.loop_headed_by(check.chain)
            && facts.is_invariant(check.condition().lhs, id)
            && facts.is_invariant(check.condition().rhs, id)
            && editor.hoist_check(check, id).is_some()
        {
            check.is_covered.set(true);
            editor.record.note(Decision::Hoisted(check.inst));
            editor.record.note_grounds(|| {
                let head = facts.terminator(check.chain);
                Grounds::new(check.inst, Stand::HoistedCheck, head, check.condition())
            });
            covered.push((check.block, check.inst, check.check));
        }
    }
    editor.remove_covered(covered);
}
