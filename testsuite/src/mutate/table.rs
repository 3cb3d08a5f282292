//! What became of the mutants.

use super::Kind;
use std::collections::BTreeMap;
use std::fmt;

/// How many mutants of one kind had each fate.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Counts {
    /// All of them.
    pub made: u64,
    /// The audit refuted an access.
    pub refuted: u64,
    /// It refuted none, and did not prove all.
    pub unknown: u64,
    /// It proved all.
    pub accepted: u64,
    /// It proved all, and yet one left the sandbox in a run.
    pub escaping: u64,
    /// Those that were not accepted, and were run all the same.
    pub sampled: u64,
    /// Those of them that left the sandbox. This shows how much the runs can see.
    pub sampled_escaping: u64,
}

/// The outcome of a run of mutants.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Table {
    /// The counts of each kind that was made.
    pub by_kind: BTreeMap<Kind, Counts>,
    /// Each function that was accepted and left its sandbox, as CLIF that says how in a comment.
    pub escapes: Vec<String>,
}

impl Table {
    /// The counts of all kinds together.
    pub fn total(&self) -> Counts {
        let sum = |count: fn(&Counts) -> u64| self.by_kind.values().map(count).sum();
        Counts {
            made: sum(|own| own.made),
            refuted: sum(|own| own.refuted),
            unknown: sum(|own| own.unknown),
            accepted: sum(|own| own.accepted),
            escaping: sum(|own| own.escaping),
            sampled: sum(|own| own.sampled),
            sampled_escaping: sum(|own| own.sampled_escaping),
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heads = "made  refuted  unknown accepted escaping   rejected that escape";
        write!(f, "{:22}{heads}", "")?;
        let rows = self.by_kind.iter().map(|(kind, &own)| (kind.name(), own));
        for (name, own) in rows.chain([("in all", self.total())]) {
            write!(f, "\n{name:17}")?;
            for count in [
                own.made,
                own.refuted,
                own.unknown,
                own.accepted,
                own.escaping,
            ] {
                write!(f, "{count:9}")?;
            }
            write!(f, "   {} of {}", own.sampled_escaping, own.sampled)?;
        }
        Ok(())
    }
}
