//! Merges checks and takes them out of loops.
//!
//! A proposal of `chains` or `loops` removes none of the checks that it is meant to cover. It adds a
//! test, and a cold copy of the code for when the test fails:
//!
//! ```text
//! block1:  brif p + 4*n <= length, block2, block3     the test
//! block2:  loop { check p + 4*i + 4 <= length; ... }  the next round proves this check
//! block3 cold: the same loop
//! ```
//!
//! Both ways do what the function did, whatever is tested. So a bad proposal costs time only.
//! `widen` and `hoist` make no copy, and are right because nothing can be observed within a stretch.

mod chains;
mod compare;
mod decision;
mod exits;
mod growth;
mod hoist;
mod loops;
mod sites;
mod span;
mod wants;
mod weights;
mod widen;

pub(crate) use decision::{Decision, Refusal};

use crate::Pass;
use crate::edit::{Copier, Editor};
use crate::round::Round;
use crate::slice::Scope;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{Body, Cover};
use growth::Growth;
use sites::Survey;
use weights::Weights;

/// What the round after a proposal has to look at. The round before has tried the rest.
pub(crate) fn follow_up<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> Scope<'a> {
    let is_needed = filled(arena, flow.loops().len(), false);
    for &block in flow.order() {
        if let Some(id) = flow
            .innermost_loop(block)
            .filter(|id| !is_needed[id.index()])
        {
            is_needed[id.index()] = body
                .insts(block)
                .any(|it| body.cover(it) == Some(Cover::Span));
        }
    }
    for (index, shape) in flow.loops().iter().enumerate().rev() {
        if let Some(parent) = shape.parent {
            is_needed[parent.index()] |= is_needed[index];
        }
    }
    Scope::Covered(is_needed)
}

/// Proposes what `round` allows. Returns whether another round has checks to prove.
pub(crate) fn propose(editor: &mut Editor<'_, '_>, round: &mut Round<'_>) -> bool {
    let (body, facts) = (editor.body(), editor.facts);
    let versions = round.runs(Pass::Version) && !facts.flow.loops().is_empty();
    if !versions && !round.runs(Pass::Merge) {
        return false;
    }
    let mut survey = Survey::new(body, facts);
    if survey.sites.is_empty() {
        return false;
    }
    let (weights, mut growth) = (
        Weights::new(body, facts),
        Growth::new(body, facts, &survey, round.checks_removed),
    );
    let mut copier = Copier::new(facts.cx.arena());
    let mut hoisted = 0;
    if versions {
        hoisted = hoist::hoist(editor, &mut survey);
        let versioned = loops::version(
            editor,
            &mut survey,
            &weights,
            &mut growth,
            &mut copier,
            round,
        );
        round.stats.loops_versioned += versioned;
    }
    if round.runs(Pass::Merge) {
        let widened = widen::widen(editor, &mut survey, round);
        let merged = chains::merge(editor, &survey, &weights, &mut growth, &mut copier);
        round.stats.checks_merged += widened + merged;
    }
    copier.finish(editor) || hoisted > 0
}
