//! Makes an invariant check before its loop, if it is the first thing that the loop does.
//!
//! Entering the loop then means failing that check or one that fails alike, with nothing observed
//! on the way. So it needs no copy.

use super::sites::Survey;
use super::wants::FOR_A_TEST;
use crate::edit::Editor;
use clif_opt_ir_adapter::body::{Cover, Failure};

/// Returns how many checks were put in front of loops. The next round removes those inside.
pub(super) fn hoist<'a>(editor: &mut Editor<'a, '_>, survey: &mut Survey<'a>) -> u64 {
    let (facts, cx) = (editor.facts, editor.facts.cx);
    let mut hoisted = 0;
    for site in survey.sites.iter_mut().filter(|site| site.opens_chain) {
        let is_invariant = |term| cx.node(term).latest < facts.positions.head(site.chain);
        if let Some(id) = facts.flow.loop_headed_by(site.chain)
            && is_invariant(site.cond.lhs)
            && is_invariant(site.cond.rhs)
            && let Some(Failure::Trap(code)) = site.check.map(|check| check.failure)
            && let Some(point) = editor.before_loop(id)
            && let Some(flag) = editor.build_flag(site.cond, point, FOR_A_TEST)
        {
            editor.require(point, flag, code, site.inst);
            editor.set_cover(site.inst, Cover::Ahead);
            site.is_covered = true;
            hoisted += 1;
        }
    }
    hoisted
}
