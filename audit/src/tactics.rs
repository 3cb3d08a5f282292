//! The order in which a goal is tried. Each scope takes in more than the one before.

use crate::facts::Depth;
use crate::slice::Scope;
use crate::smt::Theory;

const NEAR: Scope = Scope {
    rounds: 1,
    facts: (8, 32),
    depth: Depth::Linear,
    uses_hints: false,
    is_deep: false,
    blocks: 0,
    is_concrete: false,
};
const CLOSE: Scope = Scope {
    facts: (16, 48),
    uses_hints: true,
    ..NEAR
};
const LINEAR: Scope = Scope {
    rounds: 3,
    facts: (24, 96),
    ..CLOSE
};
const HINTED: Scope = Scope {
    rounds: 2,
    facts: (24, 64),
    depth: Depth::Full,
    ..CLOSE
};
const WIDE: Scope = Scope {
    rounds: 4,
    facts: (48, 160),
    ..HINTED
};
const DEEP: Scope = Scope {
    rounds: 6,
    is_deep: true,
    ..WIDE
};
pub(crate) const WHOLE: Scope = Scope {
    rounds: 24,
    facts: (200, 600),
    blocks: 32,
    ..DEEP
};
const SMALL: Scope = Scope {
    facts: (32, 96),
    ..WHOLE
};

/// One way to go about a goal.
#[derive(Clone, Copy)]
pub(crate) enum Tactic {
    /// Find the very goal among the claims, as when an edge passes on what its block was given.
    Repeat,
    /// Give the solver a slice.
    Ask(Scope, Theory),
    /// Ask with each parameter replaced by what a claim says that it is.
    Unfold(Scope),
    /// Claim the goal at the nearest merge that bears on it.
    Carry,
}

/// The cheapest first. Each obligation is first tried with only these, and so are its claims.
pub(crate) const QUICK: &[Tactic] = &[
    Tactic::Repeat,
    Tactic::Ask(NEAR, Theory::Orders),
    Tactic::Unfold(CLOSE),
    Tactic::Ask(CLOSE, Theory::Sums),
    Tactic::Ask(LINEAR, Theory::Sums),
    Tactic::Ask(HINTED, Theory::Integers),
    Tactic::Carry,
];
/// These are added in its second attempt.
pub(crate) const THOROUGH: &[Tactic] = &[
    Tactic::Ask(WIDE, Theory::Integers),
    Tactic::Ask(DEEP, Theory::Integers),
];
/// A goal that has been carried is most often false, so it never gets these.
pub(crate) const LAST_RESORTS: &[Tactic] = &[
    Tactic::Ask(WHOLE, Theory::Integers),
    Tactic::Ask(HINTED, Theory::BitVectors),
    Tactic::Ask(SMALL, Theory::BitVectors),
];
