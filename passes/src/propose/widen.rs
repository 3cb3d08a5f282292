//! Lets a check test for a later and stronger one, if nothing can be observed between them.
//!
//! If the stronger condition is false, the function was going to fail in the same way with the
//! same memory. If it is true, the interpreter has shown that the first check passes.

use super::sites::{Site, Survey};
use super::wants::FOR_A_TEST;
use crate::values::Values;
use clif_opt_ir_adapter::body::Body;

/// How many checks ahead a stronger one is looked for.
const LOOKAHEAD: usize = 32;

/// Returns how many checks were widened. The next round removes those that they stand for.
pub(super) fn widen(
    body: &mut Body<'_>,
    values: &mut Values<'_, '_>,
    survey: &mut Survey<'_>,
) -> u64 {
    let facts = values.facts;
    let mut widened = 0;
    for stretch in survey.sites.chunk_by_mut(|a, b| a.stretch == b.stretch) {
        for at in 1..stretch.len() {
            let (before, after) = stretch.split_at_mut(at);
            let (first, ahead) = (&mut before[at - 1], after.len().min(LOOKAHEAD));
            let (Some(check), Some(goal), false) = (first.check, &first.goal, first.is_covered)
            else {
                continue;
            };
            let excess = |site: &Site| {
                let own = site.goal.as_ref().filter(|it| it.parts() == goal.parts())?;
                (site.check.is_some() && !site.is_covered).then(|| own.constant() - goal.constant())
            };
            let later = after[..ahead].iter().filter(|it| excess(it) > Some(0));
            let Some(strongest) = later.max_by_key(|it| excess(it)) else {
                continue;
            };
            let (cond, stronger) = (strongest.cond, strongest.goal.clone());
            let tested = cond.with_outcome(!check.fails_if_set);
            if (facts.states).would_prove(facts.state(first.inst), cond, first.cond)
                && let Some(flag) = values.build_flag(body, tested, first.point(), FOR_A_TEST)
            {
                body.args_mut(first.inst)[0] = flag;
                body.touch();
                for site in &mut after[..ahead] {
                    site.is_covered |= excess(site).is_some();
                }
                (first.cond, first.goal) = (cond, stronger);
                widened += 1;
            }
        }
    }
    widened
}
