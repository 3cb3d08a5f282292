//! What the contract says of each alias region of a function, and of its fields.

use crate::{Contract, FieldContract, RegionContract};
use clif_opt_domains::Bump;
use clif_opt_domains::collections::ArenaVec;
use cranelift_codegen::ir::{Function, MemFlagsData};

/// No more promises than this apply to one region, or to the fields of one function.
const MOST_PROMISES: usize = 64;

/// Who besides the function has a hand in a region. Each is a key of [`RegionContract`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traits {
    pub(super) is_shared: bool,
    pub(super) is_protected: bool,
    pub(super) is_polled: bool,
    pub(super) meters: bool,
}

impl Traits {
    fn of<'c>(clauses: impl Iterator<Item = &'c RegionContract>) -> Self {
        clauses.fold(Self::default(), |all, clause| Self {
            is_shared: all.is_shared || clause.shared,
            is_protected: all.is_protected || clause.protected,
            is_polled: all.is_polled || clause.polled,
            meters: all.meters || clause.meters,
        })
    }
}

pub(super) struct Regions<'a> {
    contract: &'a Contract,
    /// What holds of any region.
    of_any: Traits,
    /// By alias region.
    named: &'a [(Traits, &'a [&'a RegionContract])],
    /// Whether a description is missing. The others are then guesses, and a region may hold more than it says.
    pub(super) has_nameless: bool,
    pub(super) fields: &'a [&'a FieldContract],
}

impl<'a> Regions<'a> {
    pub(super) fn new(arena: &'a Bump, function: &Function, contract: &'a Contract) -> Self {
        let named = function.dfg.alias_regions.iter().map(|(_, region)| {
            let clauses =
                (contract.regions.iter()).filter(|clause| clause.covers(&region.description));
            let clauses = ArenaVec::from_iter_in(clauses, arena).into_bump_slice();
            let promises = &clauses[..clauses.len().min(MOST_PROMISES)];
            (Traits::of(clauses.iter().copied()), promises)
        });
        let fields = contract.functions_for(function).flat_map(|own| &own.fields);
        Self {
            contract,
            has_nameless: (function.dfg.alias_regions.iter())
                .any(|(_, region)| region.description.is_empty()),
            fields: ArenaVec::from_iter_in(fields.take(MOST_PROMISES), arena).into_bump_slice(),
            of_any: Traits::of(contract.regions.iter()),
            named: ArenaVec::from_iter_in(named, arena).into_bump_slice(),
        }
    }

    fn entry(&self, flags: MemFlagsData) -> Option<(Traits, &'a [&'a RegionContract])> {
        let region = flags.alias_region()?;
        self.named.get(region.as_u32() as usize).copied()
    }

    /// The promises about the region that `flags` name.
    pub(super) fn promises(&self, flags: MemFlagsData) -> &'a [&'a RegionContract] {
        self.entry(flags).map_or(&[], |entry| entry.1)
    }

    /// What is said of the very region that `flags` name.
    pub(super) fn stated(&self, flags: MemFlagsData) -> Traits {
        self.entry(flags).unwrap_or_default().0
    }

    /// Whether another thread may write what an access reads. With no region it may be in any.
    pub(super) fn may_be_shared(&self, flags: MemFlagsData) -> bool {
        self.contract.shares_all_memory()
            || match self.entry(flags) {
                Some((traits, _)) => traits.is_shared,
                None => self.of_any.is_shared && !flags.readonly(),
            }
    }

    pub(super) fn protects_any(&self) -> bool {
        self.of_any.is_protected
    }
}
