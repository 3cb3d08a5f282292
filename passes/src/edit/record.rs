//! What the passes have done to one function.

use super::forks::Forks;
use super::obligations::Obligations;
use crate::analysis::Grounds;
use crate::stats::Stats;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub(crate) stats: Stats,
    /// The checks that have gone with no test in their place. Each leaves room for copies.
    pub(crate) checks_proved: u32,
    /// They are kept only if the function is to be explained.
    pub(crate) decisions: Option<Vec<Decision>>,
    /// They are kept only if the function is to be proved.
    pub(crate) obligations: Option<Obligations>,
    /// They are kept only for the report.
    pub(crate) forks: Option<Box<Forks>>,
    /// The checks that have a copy on a shortcut, each with that.
    pub(super) copied_checks: Vec<(Inst, Inst)>,
    /// They last from the stage that makes them to the end of the next.
    pub(super) fallbacks: Vec<Fallback>,
}

/// A loop that has a cold copy already, and the branch in front at which control may pass to that.
///
/// The branch's flag is unknown, so the facts about the copy hold whatever is tested there in the end.
#[derive(Clone, Copy)]
pub(super) struct Fallback {
    pub(super) head: Block,
    pub(super) choice: Block,
}

impl Record {
    /// Makes each open choice one for the usual loop.
    pub(super) fn close_fallbacks(&mut self, body: &mut Body<'_>) {
        for Fallback { choice, .. } in self.fallbacks.drain(..) {
            if let [usual, _] = body.targets(choice) {
                body.terminate(choice, Kind::Jump, &[], [usual.clone()]);
            }
        }
    }

    pub(crate) fn note(&mut self, decision: Decision) {
        if let Some(decisions) = &mut self.decisions {
            decisions.push(decision);
        }
    }

    /// Notes why a check may go. Nothing is computed unless the function is to be explained.
    #[inline]
    pub(crate) fn note_grounds(&mut self, grounds: impl FnOnce() -> Grounds) {
        if let Some(decisions) = &mut self.decisions {
            decisions.push(Decision::Covered(Box::new(grounds())));
        }
    }
}

/// A choice of a pass that no analysis shows.
#[derive(Clone)]
pub(crate) enum Decision {
    /// A check may go on these grounds. Their terms last only as long as the stage.
    Covered(Box<Grounds>),
    /// These edges into a merge go straight on by `way_out`, past its branch.
    Threaded { sources: Vec<Edge>, way_out: Edge },
    /// The check `gone` was removed, since `widened` was given the condition of `widest`.
    Widened {
        gone: Inst,
        widened: Inst,
        widest: Inst,
    },
    /// The check is made in front of its loop instead.
    Hoisted(Inst),
    /// The load gave way to a value that is loaded in front of its loop, which has a cold copy.
    LoadedInFront(Inst),
    /// The check got no test in front of its innermost loop. Of several, the first counts.
    LeftInLoop(Inst, Refusal),
}

/// Why a check got no test in front of its loop.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    /// There is no one place in front of the loop.
    NoEntry,
    /// Work is metered, so none leaves a loop.
    Metered,
    /// The function has no room for a copy of the loop.
    TooLarge,
    /// Nothing that can be computed in front of the loop implies the check.
    NoBound,
    /// The test and the copy would cost too much.
    NotWorthIt,
}
