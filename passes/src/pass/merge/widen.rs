//! Lets a check test for a later and stronger one, if nothing can be observed between them.
//!
//! If the stronger condition is false, the function was going to fail in the same way with the
//! same memory. If it is true, the interpreter is asked which checks pass, and only those go.
//! A guard stays for now, and can then be [shared](super::guards).

use crate::analysis::{Grounds, OpenCheck, Stand};
use crate::edit::{Decision, Editor};
use crate::policy::limits::WIDENING_LOOKAHEAD;

/// Returns how many checks were widened.
pub(super) fn widen(editor: &mut Editor<'_, '_>) -> u64 {
    let (mut widened, mut covered) = (0, Vec::new());
    for stretch in editor
        .open_checks()
        .all
        .chunk_by(|a, b| a.stretch == b.stretch)
    {
        for (at, first) in stretch.iter().enumerate() {
            let later = &stretch[at + 1..stretch.len().min(at + 1 + WIDENING_LOOKAHEAD)];
            widened += u64::from(widen_one(editor, first, later, &mut covered).is_some());
        }
    }
    editor.remove_covered(
        covered
            .iter()
            .map(|gone| (gone.block, gone.inst, gone.check)),
    );
    widened
}

/// Adds the checks that can go to `covered`.
fn widen_one<'c, 'a>(
    editor: &mut Editor<'a, '_>,
    first: &OpenCheck<'a>,
    later: &'c [OpenCheck<'a>],
    covered: &mut Vec<&'c OpenCheck<'a>>,
) -> Option<()> {
    let (facts, goal) = (editor.facts, first.goal()?);
    let is_open = |check: &OpenCheck<'_>| check.check.is_some() && !check.is_covered.get();
    let index = |check: &OpenCheck<'_>| check.bounds().map(|bounds| bounds.index);
    // By how much more than `first` a check of the same expression asks.
    let excess = |check: &OpenCheck<'_>| {
        let own = check.goal().filter(|own| {
            is_open(check) && index(check) == index(first) && own.parts() == goal.parts()
        })?;
        Some(own.constant() - goal.constant())
    };
    let stronger = later.iter().filter(|check| excess(check) > Some(0));
    let widest = stronger.max_by_key(|check| excess(check))?;
    let follows = |check: &OpenCheck<'_>| {
        let (state, premise) = (facts.state(check.inst), widest.condition());
        check.condition() == premise || facts.states.would_prove(state, premise, check.condition())
    };
    if !is_open(first) || first.is_free.get() || widest.is_free.get() || !follows(first) {
        return None;
    }
    editor.widen(first, widest)?;
    for check in later {
        if excess(check).is_none() || !follows(check) {
            continue;
        }
        if check.bounds().is_some() {
            check.is_free.set(true);
        } else {
            check.is_covered.set(true);
            editor.record.note(Decision::Widened {
                gone: check.inst,
                widened: first.inst,
                widest: widest.inst,
            });
            editor.record.note_grounds(|| {
                Grounds::new(
                    check.inst,
                    Stand::WidenedCheck,
                    first.inst,
                    widest.condition(),
                )
            });
            covered.push(check);
        }
    }
    Some(())
}
