//! What the passes have done to one function.

use crate::stats::Stats;
use clif_opt_ir_adapter::body::Inst;

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub(crate) stats: Stats,
    /// The checks that have gone with no test in their place. Each leaves room for copies.
    pub(crate) checks_proved: u32,
    /// They are kept only if the function is to be explained.
    pub(crate) decisions: Option<Vec<Decision>>,
}

impl Record {
    pub(crate) fn note(&mut self, decision: Decision) {
        if let Some(decisions) = &mut self.decisions {
            decisions.push(decision);
        }
    }
}

/// A choice of a pass that no analysis shows.
#[derive(Clone, Copy)]
pub(crate) enum Decision {
    /// The check `gone` was removed, since `widened` was given the condition of `widest`.
    Widened {
        gone: Inst,
        widened: Inst,
        widest: Inst,
    },
    /// The check is made in front of its loop instead.
    Hoisted(Inst),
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
