//! The choices of the proposing passes that no analysis shows, for `explain`.

use clif_opt_ir_adapter::body::Inst;

pub(crate) enum Decision {
    /// The check `gone` was removed, since `widened` was given the condition of `widest`.
    Widened {
        gone: Inst,
        widened: Inst,
        widest: Inst,
    },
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
