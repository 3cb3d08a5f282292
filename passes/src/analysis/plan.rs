//! What is settled before interpreting: each loop's effects, and where work is worth spending.

use super::Setup;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Effects, Effort, Limits, LoopId, Region, Strategy};
use clif_opt_ir_adapter::body::{Block, Body, Impact, Kind};

/// About how many passes a loop takes to settle.
const PASSES: u32 = 3;

/// A loop that stores to more regions than this is taken to store anywhere.
const MOST_REGIONS: usize = 24;

/// Limits in instructions.
struct Allowance {
    /// The visits that iterating one loop may cost, with the loops inside it.
    iterated: u32,
    /// The same, for an extra pass that narrows.
    narrowed: u32,
    /// The size of a function in which every merge is searched for relations.
    small_function: u32,
    /// The same for a loop.
    small_loop: u32,
    /// How hard proofs are searched for outside those.
    proofs: Effort,
}

/// For code that checks against the bound of a memory. Nearly every instruction of it feeds a
/// check, yet how the program's own values relate seldom decides one.
const LEAN: Allowance = Allowance {
    iterated: 1800,
    narrowed: 0,
    small_function: 80,
    small_loop: 0,
    proofs: Effort::Cheap,
};
const THRIFTY: Allowance = Allowance {
    iterated: 3000,
    narrowed: 0,
    small_function: 250,
    small_loop: 150,
    proofs: Effort::Thorough,
};
const GENEROUS: Allowance = Allowance {
    iterated: 30_000,
    narrowed: 3000,
    small_function: 2000,
    small_loop: 1500,
    proofs: Effort::Thorough,
};

struct LoopPlan<'a> {
    fence: bool,
    stores: Option<ArenaVec<'a, Region>>,
    /// Without cold blocks, so that giving a loop a cold copy does not change how it is treated.
    size: u32,
    /// The visits that one pass over it costs.
    cost: u32,
    strategy: Strategy,
}

impl LoopPlan<'_> {
    fn add_store(&mut self, region: Region) {
        match &mut self.stores {
            Some(stores) if stores.contains(&region) => {}
            Some(stores) if stores.len() < MOST_REGIONS => stores.push(region),
            _ => self.stores = None,
        }
    }
}

pub(super) struct Plan<'a> {
    lengths: &'a [u32],
    loops: ArenaVec<'a, LoopPlan<'a>>,
    allowance: &'static Allowance,
    pub(super) size: u32,
    warm_size: u32,
    /// A cold copy has just the checks that the stack before could not prove.
    attends_to_cold: bool,
    /// The most effort for telling a store apart from other accesses. Where addresses are 32-bit
    /// sums that may wrap, a search among relations is long and seldom succeeds.
    pub(super) alias_effort: Effort,
    /// In such code nearly all of the many questions fail, each at the full price.
    pub(super) limits: Limits,
}

impl<'a> Plan<'a> {
    pub(super) fn new(setup: &Setup<'_, 'a>) -> Self {
        let Setup {
            arena,
            body,
            ref flow,
            ..
        } = *setup;
        let is_large = body.inst_count() > THRIFTY.small_function as usize;
        let is_large_wasm = is_large && body.expects_bound();
        let allowance = if setup.stack.is_thorough {
            &GENEROUS
        } else if body.reads_bound() || is_large_wasm {
            &LEAN
        } else {
            &THRIFTY
        };
        let attends_to_cold = setup.stack.is_sliced;
        let neglects = |block| !attends_to_cold && body.is_cold(block);
        let blank = |_| LoopPlan {
            fence: false,
            stores: Some(ArenaVec::new_in(arena)),
            size: 0,
            cost: 0,
            strategy: Strategy::Once,
        };
        let mut loops = ArenaVec::from_iter_in(flow.loops().iter().map(blank), arena);
        let (lengths, mut size, mut warm_size) = (filled(arena, body.block_count(), 0), 0, 0);
        for &block in flow.order() {
            let mut innermost = flow.innermost_loop(block).map(|id| &mut loops[id.index()]);
            let mut length = 0;
            for inst in body.insts(block) {
                length += 1;
                match (&mut innermost, body.kind(inst)) {
                    (Some(plan), Kind::Store(place)) => {
                        plan.add_store(body.class(place.class).changed_region())
                    }
                    (
                        Some(plan),
                        Kind::Unknown {
                            impact: Impact::Fence,
                            ..
                        }
                        | Kind::Leave,
                    ) => plan.fence = true,
                    _ => {}
                }
            }
            let warm = if neglects(block) { 0 } else { length };
            (lengths[block.index()], size, warm_size) = (length, size + length, warm_size + warm);
            if let Some(plan) = innermost {
                // A cold block costs as much, but there can be as many in a copy and no more.
                plan.size += warm;
                plan.cost += warm.max(length / 8).max(1);
            }
        }
        for (index, shape) in flow.loops().iter().enumerate().rev() {
            let (outer, own) = loops.split_at_mut(index);
            let own = &mut own[0];
            let iterated = own.cost.saturating_mul(PASSES);
            let is_wanted = setup.scope.has_loop(LoopId(index as u32)) && !neglects(shape.head);
            if shape.is_reducible && is_wanted && iterated <= allowance.iterated {
                own.strategy = if iterated <= allowance.narrowed {
                    Strategy::Narrow
                } else {
                    Strategy::Widen
                };
                own.cost = iterated;
            }
            if let Some(parent) = shape.parent.map(|id| &mut outer[id.index()]) {
                parent.fence |= own.fence;
                (parent.size, parent.cost) =
                    (parent.size + own.size, parent.cost.saturating_add(own.cost));
                match &own.stores {
                    Some(stores) => stores.iter().for_each(|&region| parent.add_store(region)),
                    None => parent.stores = None,
                }
            }
        }
        let (alias_effort, limits) = match is_large_wasm {
            true => (Effort::Cheap, Limits::FAST),
            false => (Effort::Thorough, setup.stack.limits),
        };
        Self {
            lengths,
            loops,
            allowance,
            size,
            warm_size,
            attends_to_cold,
            alias_effort,
            limits,
        }
    }

    /// Whether `block` is too cold to be worth any effort.
    pub(super) fn neglects(&self, body: &Body<'_>, block: Block) -> bool {
        !self.attends_to_cold && body.is_cold(block)
    }

    pub(super) fn length(&self, block: Block) -> u32 {
        self.lengths[block.index()]
    }

    pub(super) fn effects(&self, id: LoopId) -> Effects<'_> {
        let plan = &self.loops[id.index()];
        Effects::new(plan.fence || plan.stores.is_none(), plan.stores.as_deref())
    }

    pub(super) fn strategy(&self, id: LoopId) -> Strategy {
        self.loops[id.index()].strategy
    }

    /// The effort for proofs in a block whose merge gets `merging`.
    pub(super) fn proof_effort(&self, merging: Effort) -> Effort {
        merging.max(self.allowance.proofs)
    }

    /// The effort for a merge whose innermost loop is `inside`.
    pub(super) fn effort(&self, inside: Option<LoopId>) -> Effort {
        let in_small_loop = inside.map(|id| &self.loops[id.index()]).is_some_and(|it| {
            it.strategy != Strategy::Once && it.size <= self.allowance.small_loop
        });
        if in_small_loop || self.warm_size <= self.allowance.small_function {
            Effort::Thorough
        } else {
            Effort::Cheap
        }
    }
}
