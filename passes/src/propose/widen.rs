//! Lets a check test for a later and stronger one, if nothing can be observed between them.
//!
//! If the stronger condition is false, the function was going to fail in the same way with the
//! same memory. If it is true, the interpreter is asked which checks pass, and only those go.

use super::Decision;
use super::sites::{Site, Survey};
use super::wants::FOR_A_TEST;
use crate::edit::Editor;
use crate::round::Round;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::Kind;

/// How many checks ahead a stronger one is looked for.
const LOOKAHEAD: usize = 32;

/// Returns how many checks were widened.
pub(super) fn widen(
    editor: &mut Editor<'_, '_>,
    survey: &mut Survey<'_>,
    round: &mut Round<'_>,
) -> u64 {
    let mut widened = 0;
    for stretch in survey.sites.chunk_by_mut(|a, b| a.stretch == b.stretch) {
        for at in 1..stretch.len() {
            let (before, after) = stretch.split_at_mut(at);
            let ahead = after.len().min(LOOKAHEAD);
            let done = widen_one(editor, &mut before[at - 1], &mut after[..ahead], round);
            widened += u64::from(done.is_some());
        }
    }
    widened
}

fn widen_one(
    editor: &mut Editor<'_, '_>,
    first: &mut Site,
    later: &mut [Site],
    round: &mut Round<'_>,
) -> Option<()> {
    let (facts, goal) = (editor.facts, first.goal.as_ref()?);
    let check = first.check.filter(|_| !first.is_covered)?;
    let excess = |site: &Site| {
        let own = site.goal.as_ref().filter(|it| it.parts() == goal.parts())?;
        (site.check.is_some() && !site.is_covered).then(|| own.constant() - goal.constant())
    };
    let stronger = later.iter().filter(|it| excess(it) > Some(0));
    let (cond, widest, widest_goal) =
        (stronger.max_by_key(|it| excess(it))).map(|it| (it.cond, it.inst, it.goal.clone()))?;
    let follows = |site: &Site| {
        site.cond == cond || (facts.states).would_prove(facts.state(site.inst), cond, site.cond)
    };
    follows(first).then_some(())?;
    let tested = cond.with_outcome(!check.fails_if_set);
    let flag = editor.build_flag(tested, first.point(), FOR_A_TEST)?;
    editor.set_flag(first.inst, flag);
    for site in later {
        if let Some(own) = site
            .check
            .filter(|_| excess(site).is_some() && follows(site))
        {
            site.is_covered = true;
            round.note(Decision::Widened {
                gone: site.inst,
                widened: first.inst,
                widest,
            });
            match editor.body().kind(site.inst) {
                Kind::Branch => editor.keep_only(Edge {
                    from: site.block,
                    index: own.fails_if_set.into(),
                }),
                _ => editor.remove_trap(site.inst),
            }
        }
    }
    (first.cond, first.goal) = (cond, widest_goal);
    Some(())
}
