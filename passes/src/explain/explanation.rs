//! What an explanation consists of.

use super::remedies::Limit;
use crate::choices::DomainKind;
use clif_opt_ir_adapter::{RegionContract, ir};

/// What became of one check or load, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The instruction of the input.
    pub inst: ir::Inst,
    /// What kind of instruction it is.
    pub subject: Subject,
    /// How many loops of the input it is in.
    pub loop_depth: u32,
    /// What the optimizer does with it.
    pub fate: Fate,
    /// For a check, the condition under which it passes. For a load, the location.
    pub about: Option<String>,
    /// The facts that were used or known, then what stood in the way. There is at least one.
    pub reasons: Vec<Reason>,
    /// Changes of the options with which it would not be [kept](Fate::Kept), once
    /// [`find_remedies`](crate::Optimizer::find_remedies) has tried them.
    pub remedies: Vec<Remedy>,
    pub(super) limit: Option<Limit>,
}

/// One fact, obstacle or piece of advice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reason {
    /// What sort of reason it is.
    pub kind: ReasonKind,
    /// Where it comes from, if from one place.
    pub site: Option<Site>,
    /// The reason in words, to be read beside its site. The wording may change.
    pub text: String,
}

/// A place in the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Site {
    /// An instruction.
    Inst(ir::Inst),
    /// The header of a block.
    Block(ir::Block),
}

/// A change of the options.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// Run every pass.
    AllPasses,
    /// Use this domain.
    Domain(DomainKind),
    /// Add [Wasmtime's contract](clif_opt_ir_adapter::Contract::wasmtime), if it is true.
    Wasmtime {
        /// The least size of a linear memory.
        heap_min: u64,
    },
    /// Add this promise to the contract, if it is true.
    Promise(RegionContract),
}

macro_rules! named {
    ($(#[$meta:meta])* $kind:ident { $($(#[$doc:meta])* $variant:ident $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[$doc])* $variant,)*
        }

        impl $kind {
            /// The name in the JSON of `clif-opt explain`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

named! {
    /// What is explained.
    Subject {
        /// A conditional trap, a branch to a trap, a trapping addition, or a selection of null.
        Check "check",
        /// A plain load.
        Load "load",
    }
}

named! {
    /// What the optimizer does with a check or a load.
    Fate {
        /// It stays.
        Kept "kept",
        /// It is gone.
        Removed "removed",
        /// Another test stands for it. A cold copy may still run when that test fails.
        Merged "merged",
        /// It is gone from its loop, and stays in a cold copy that runs when a test in front fails.
        Versioned "versioned",
        /// It has moved in front of a loop, or a test there stands for it.
        Hoisted "hoisted",
        /// The check fails whenever it is reached.
        Fails "fails",
    }
}

named! {
    /// The sorts of reasons. Some are facts, and some [obstacles](Self::is_obstacle).
    ReasonKind {
        /// A branch or an earlier check established a condition.
        Test "test",
        /// A test that the optimizer added established a condition.
        AddedTest "added_test",
        /// A fact holds on every edge into a block, or in every iteration of a loop.
        Invariant "invariant",
        /// A value has a range, or a condition holds by the operations alone.
        Range "range",
        /// Memory is known to hold a value, or a value was computed before.
        SameValue "same_value",
        /// The contract makes a promise.
        Contract "contract",
        /// No execution gets here.
        Unreachable "unreachable",
        /// Nothing uses the result.
        Unused "unused",
        /// Where an unknown value comes from.
        Origin "origin",
        /// A sum or a difference may wrap.
        Wrap "wrap",
        /// A value may be negative, so signed and unsigned comparisons differ.
        Sign "sign",
        /// A shift's amount counts modulo the width.
        Shift "shift",
        /// A counter can step over its limit.
        Stride "stride",
        /// What is known falls short of what is needed.
        TooWeak "too_weak",
        /// The condition is false or unknown on one edge into a block.
        Edge "edge",
        /// A store may change the location.
        Alias "alias",
        /// A call or a fence may change the location.
        Call "call",
        /// No earlier access gives the value.
        FirstAccess "first_access",
        /// A load may not run earlier than it does.
        Immovable "immovable",
        /// A limit on the work or the memory of the analysis was reached.
        Budget "budget",
        /// No test in front of its loop covers it.
        Unversioned "unversioned",
        /// It protects mispredicted paths.
        Speculation "speculation",
        /// The options leave out the pass or the domain that deals with it.
        Options "options",
        /// Nothing that is known implies the condition.
        Unknown "unknown",
        /// What the author could change. Unlike a [`Remedy`], it was not tried.
        Advice "advice",
        /// Another thread may change the location between two accesses.
        Shared "shared",
        /// Facts that hold if control comes one way. Of all such reasons, at least one applies.
        Case "case",
        /// The facts that are shown are not all of the proof.
        Incomplete "incomplete",
        /// An edge decides the check, and is led past it.
        Shortcut "shortcut",
    }
}

impl ReasonKind {
    pub(super) fn at(self, site: impl Into<Option<Site>>, text: impl Into<String>) -> Reason {
        let (kind, site, text) = (self, site.into(), text.into());
        Reason { kind, site, text }
    }

    /// A reason that comes from no one place.
    pub(super) fn note(self, text: impl Into<String>) -> Reason {
        self.at(None, text)
    }

    /// Whether it says what stood in the way.
    pub fn is_obstacle(self) -> bool {
        Self::Origin < self && self < Self::Advice || self == Self::Shared
    }
}
