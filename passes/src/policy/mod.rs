//! Every choice of effort, and every limit.
//!
//! Effort follows from the [`Profile`] of the input, which is computed once. What a contract
//! promises has no part in it. Less effort means fewer facts, never wrong ones.

pub(crate) mod limits;
mod profile;
pub(crate) mod summaries;

pub(crate) use profile::{Profile, find_checks};

use clif_opt_domains::{Effort, Limits};
use profile::TINY_FUNCTION;

/// How much an analysis is meant to cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tier {
    /// As little as still gains something.
    Jit,
    /// A part of what Cranelift takes.
    Default,
    /// Whatever proves more.
    Aot,
    /// The same, with a domain whose states are so large that its own limits must stay low.
    AotWithLargeStates,
}

/// What one analysis may spend. Sizes are in instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Allowance {
    /// What `--print-schedule` calls it.
    pub(crate) name: &'static str,
    /// The visits that iterating one loop may cost, with the loops inside it.
    pub(crate) iterated_loop: u32,
    /// The same, for a loop that makes a call.
    pub(crate) iterated_loop_with_calls: u32,
    /// The same, for an extra iteration that narrows.
    pub(crate) narrowed_loop: u32,
    /// The size of a function in which every merge is searched for relations.
    pub(crate) small_function: u32,
    /// The same for a loop.
    pub(crate) small_loop: u32,
    /// How hard proofs are searched for outside those.
    pub(crate) proofs: Effort,
    /// The most effort for telling a store apart from other accesses.
    pub(crate) aliases: Effort,
    /// Whether the condition of a branch that is no check is assumed on its edges.
    pub(crate) learns_from_branches: bool,
    /// Whether it asks if a Spectre guard can fire.
    pub(crate) decides_guards: bool,
    /// Whether a value may give way to one that only a branch has made equal.
    pub(crate) replaces_by_equalities: bool,
    /// Whether every value is asked if it is a constant, and not just conditions.
    pub(crate) folds_by_ranges: bool,
    /// Whether any exit of a loop but its end is worth a test in front, and not just a check.
    pub(crate) rules_out_exits: bool,
    /// Whether cold blocks and those that leave the function get the same proofs, and their last stores are followed.
    pub(crate) attends_to_exits: bool,
    /// Whether cold loops are iterated, even if they are in no slice.
    pub(crate) attends_to_cold: bool,
    /// Whether an analysis that is meant for a slice keeps to it. A small function is taken whole.
    pub(crate) narrows_to_slice: bool,
    /// The bounds on single operations of the domains.
    pub(crate) limits: Limits,
    /// The steps that it may take on any function, and those that each instruction adds.
    budget: [u64; 2],
}

/// Real code takes two or three steps for each instruction, and a step up to half a microsecond.
const USUAL_BUDGET: [u64; 2] = [200_000, 20];
const SLICE_BUDGET: [u64; 2] = [200_000, 64];
const HIGH_BUDGET: [u64; 2] = [1_600_000, 512];

/// Up to this size, asking every value for its range costs little and often finds a constant.
const FOLDED_FUNCTION: u32 = 400;

/// From this many checks that are branches on, they shape a function more than its arithmetic does.
const MANY_EXITS: u32 = 4;

/// Up to this size, the costly domains are affordable on a whole function.
const WHOLE_FUNCTION: u32 = 160;

/// Up to this size, a function on [flat memory](Profile::has_flat_memory) can afford long proofs
/// ahead of time. Beyond it nearly all of its many questions fail, each at the full price.
const LONG_PROOFS_ON_FLAT_MEMORY: u32 = 250;

const STANDARD: Allowance = Allowance {
    name: "standard",
    iterated_loop: 3000,
    iterated_loop_with_calls: 3000,
    narrowed_loop: 0,
    small_function: 250,
    small_loop: 150,
    proofs: Effort::Thorough,
    aliases: Effort::Thorough,
    learns_from_branches: true,
    decides_guards: true,
    replaces_by_equalities: true,
    folds_by_ranges: false,
    rules_out_exits: false,
    attends_to_exits: true,
    attends_to_cold: false,
    narrows_to_slice: false,
    limits: Limits::FAST,
    budget: USUAL_BUDGET,
};

/// For flat memory. Nearly every instruction feeds a check, yet how the program's own values relate
/// seldom decides one. Its addresses are sums that may wrap, so relations seldom tell two apart. In a
/// large loop with calls, checks are a small part of the time.
const LOW: Allowance = Allowance {
    name: "low",
    iterated_loop: 1800,
    iterated_loop_with_calls: 450,
    small_function: 0,
    small_loop: 0,
    proofs: Effort::Cheap,
    aliases: Effort::Cheap,
    replaces_by_equalities: false,
    ..STANDARD
};

/// On flat memory, what a loop's iterations show is of use almost only to versioning.
const MINIMAL: Allowance = Allowance {
    name: "minimal",
    iterated_loop: 0,
    iterated_loop_with_calls: 0,
    learns_from_branches: false,
    ..LOW
};

/// For a front end's code with many failure exits. Its checks go by threading and behind tests, which
/// need proofs but no search for relations at merges. Each exit may save a whole frame.
const MEDIUM: Allowance = Allowance {
    name: "medium",
    iterated_loop: 1800,
    iterated_loop_with_calls: 1800,
    proofs: Effort::Thorough,
    rules_out_exits: true,
    attends_to_exits: false,
    ..LOW
};

const HIGH: Allowance = Allowance {
    name: "high",
    iterated_loop: 30_000,
    iterated_loop_with_calls: 30_000,
    narrowed_loop: 3000,
    small_function: 2000,
    small_loop: 1500,
    folds_by_ranges: true,
    limits: Limits::PRECISE,
    budget: HIGH_BUDGET,
    ..STANDARD
};

impl Allowance {
    pub(crate) fn new(tier: Tier, profile: &Profile) -> Self {
        let is_flat = profile.has_flat_memory;
        match tier {
            Tier::Jit if is_flat => MINIMAL,
            Tier::Default if is_flat => LOW,
            Tier::Jit | Tier::Default if has_many_exits(profile) => MEDIUM,
            Tier::Jit | Tier::Default => Self {
                folds_by_ranges: profile.size <= FOLDED_FUNCTION,
                rules_out_exits: !profile.is_sandboxed,
                ..STANDARD
            },
            _ if is_flat && profile.size > LONG_PROOFS_ON_FLAT_MEMORY => Self {
                aliases: Effort::Cheap,
                limits: Limits::FAST,
                ..HIGH
            },
            Tier::Aot => HIGH,
            Tier::AotWithLargeStates => Self {
                limits: Limits::FAST,
                ..HIGH
            },
        }
    }

    /// This allowance for an analysis that attends only to the open questions.
    pub(crate) fn for_a_slice(mut self, profile: &Profile) -> Self {
        self.folds_by_ranges = Self::new(Tier::Default, profile).folds_by_ranges;
        if !is_analysed_whole(profile) {
            self.narrows_to_slice = true;
            self.limits.pack_entries = Limits::FAST.pack_entries;
            self.limits.guessing_steps = Limits::FAST.guessing_steps;
            self.budget = SLICE_BUDGET;
        }
        self
    }

    /// This allowance for the analysis before the one that decides guards and adds the tests.
    pub(crate) fn before_guards(self) -> Self {
        let base = if self == LOW { MINIMAL } else { self };
        Self {
            decides_guards: false,
            ..base
        }
    }

    /// This allowance for the analysis before the code is restructured. In a small function it proves all
    /// that it can, since a check that is still there gets a cold copy. In a large one the next does that.
    pub(crate) fn before_restructuring(self, profile: &Profile) -> Self {
        if profile.size <= self.small_function {
            return self;
        }
        Self {
            learns_from_branches: true,
            attends_to_exits: self.attends_to_exits,
            ..MINIMAL
        }
    }

    /// This allowance for the hints about a function that it has optimized. Copies and cold paths have made the
    /// loops larger, and the solver takes far longer than any analysis.
    pub(crate) fn for_hints(self) -> Self {
        Self {
            iterated_loop: HIGH.iterated_loop,
            iterated_loop_with_calls: HIGH.iterated_loop_with_calls,
            learns_from_branches: true,
            attends_to_exits: true,
            attends_to_cold: true,
            budget: HIGH_BUDGET,
            ..self
        }
    }

    /// The steps after which an analysis of `size` instructions falls back to cheap facts.
    pub(crate) fn budget(&self, size: u32) -> u64 {
        self.budget[0] + self.budget[1] * u64::from(size)
    }
}

/// Whether a costly domain gets the whole function, if any question is left for it.
pub(crate) fn is_analysed_whole(profile: &Profile) -> bool {
    profile.size <= WHOLE_FUNCTION
}

/// Whether a function is worth optimizing a second time, from the input, with less to go on. A
/// sandbox's flat memory always comes with its contract, and would pay twice for every function.
pub(crate) fn affords_second_attempt(profile: &Profile) -> bool {
    let is_guest = profile.has_flat_memory && profile.is_sandboxed;
    profile.checks > 0 && (!is_guest || profile.has_structure)
}

/// Whether most checks are Spectre guards on a guest's memory.
pub(crate) fn is_mostly_guarded(profile: &Profile) -> bool {
    profile.is_sandboxed && 2 * profile.guarded_accesses > profile.checks
}

/// Whether a function is worth a last walk for its fields. Without a loop, that takes the room which
/// checks with a block of their own leave.
pub(crate) fn may_cache(profile: &Profile) -> bool {
    let has_room = 2 * profile.branch_checks > profile.checks;
    profile.has_promises && profile.checks > 0 && (profile.has_loop || has_room)
}

/// Whether a loop may repeat a load that no test in front of it could make.
pub(crate) fn may_peel(profile: &Profile) -> bool {
    profile.has_trapping_constants && profile.has_loop && profile.checks > 0
}

/// Whether a function comes straight from a front end. A guest's code has been through an optimizer.
fn is_raw(profile: &Profile) -> bool {
    !profile.has_flat_memory && !profile.is_sandboxed
}

fn has_many_exits(profile: &Profile) -> bool {
    is_raw(profile) && profile.size > TINY_FUNCTION && profile.branch_checks >= MANY_EXITS
}

/// Whether an edge may decide a branch. Promoting slots makes parameters.
pub(crate) fn may_thread(profile: &Profile) -> bool {
    is_raw(profile) && (profile.has_branching_merge || profile.has_private_slots)
}

/// Whether a loop may read something again and again.
pub(crate) fn may_specialize(profile: &Profile) -> bool {
    is_raw(profile) && profile.has_loop && profile.loads > 0
}

/// Whether a just-in-time compiler gains anything. With no check and no loop, Cranelift's own
/// numbering finds nearly all that ours would.
pub(crate) fn is_worth_a_jits_time(profile: &Profile) -> bool {
    profile.checks > 0 || profile.has_private_slots || profile.has_loop && !profile.has_flat_memory
}
