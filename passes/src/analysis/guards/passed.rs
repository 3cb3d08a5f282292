//! The guards that are known to have passed, since an access through each would have faulted.

use super::NullGuard;
use crate::analysis::Facts;
use crate::policy::limits::GUARDS_OF_A_FAMILY;
use clif_opt_domains::Term;
use clif_opt_domains::collections::{FastMap, fast_map};
use clif_opt_ir_adapter::body::Block;
use smallvec::SmallVec;

/// It is filled by a walk that comes to each block after those that dominate it.
pub(crate) struct Passed<'a> {
    facts: &'a Facts<'a>,
    /// By index, or else by flag: guards, each with the block in which it has come to be known.
    families: FastMap<'a, Term, SmallVec<[(NullGuard, Block); 1]>>,
}

impl<'a> Passed<'a> {
    pub(crate) fn new(facts: &'a Facts<'a>) -> Self {
        Self {
            facts,
            families: fast_map(facts.cx.arena()),
        }
    }

    fn key(&self, guard: &NullGuard) -> Term {
        (guard.bounds).map_or_else(|| guard.passes.flag(self.facts.cx), |bounds| bounds.index)
    }

    /// Notes that `guard` has passed from where the walk is in `block`.
    pub(crate) fn add(&mut self, guard: NullGuard, block: Block) {
        let family = self.families.entry(self.key(&guard)).or_default();
        family.retain(|(_, known)| self.facts.flow.dominates(*known, block));
        if family.iter().all(|(known, _)| known.inst != guard.inst) {
            family.truncate(GUARDS_OF_A_FAMILY - 1);
            family.push((guard, block));
        }
    }

    /// Those that make sure that `guard` of `block` passes, from the earliest on.
    pub(crate) fn implying<'s>(
        &'s self,
        guard: &'s NullGuard,
        block: Block,
    ) -> impl Iterator<Item = NullGuard> + 's {
        let (facts, family) = (self.facts, self.families.get(&self.key(guard)));
        let earlier = family.into_iter().flatten();
        earlier
            .filter(move |(known, home)| {
                facts.flow.dominates(*home, block) && known.implies(facts, guard)
            })
            .map(|&(known, _)| known)
    }
}
