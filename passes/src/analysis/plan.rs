//! What is settled before interpreting: each loop's effects, and where work is worth spending.

use super::Setup;
use super::slice::Scope;
use crate::policy::Allowance;
use crate::policy::limits::{ITERATIONS_TO_SETTLE, REGIONS_OF_A_LOOP};
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Effects, Effort, LoopId, Region, Strategy};
use clif_opt_ir_adapter::body::{Block, Body, Kind};

struct LoopPlan<'a> {
    fence: bool,
    /// Whether it has a fence outside cold blocks.
    calls: bool,
    /// Whether a cold loop lies in it, as the copy of a specialized one does. Little is known behind that.
    has_cold_loop: bool,
    /// For how many loops, from this one out, the audit could not prove what their iterations show.
    held_back: usize,
    stores: Option<ArenaVec<'a, Region>>,
    /// Without cold blocks, so that giving a loop a cold copy does not change how it is treated.
    size: u32,
    /// The visits that one iteration costs.
    cost: u32,
    strategy: Strategy,
}

impl LoopPlan<'_> {
    fn add_store(&mut self, region: Region) {
        match &mut self.stores {
            Some(stores) if stores.contains(&region) => {}
            Some(stores) if stores.len() < REGIONS_OF_A_LOOP => stores.push(region),
            _ => self.stores = None,
        }
    }
}

pub(super) struct Plan<'a> {
    loops: ArenaVec<'a, LoopPlan<'a>>,
    allowance: Allowance,
    pub(super) size: u32,
    warm_size: u32,
    /// A cold copy has just the checks that the stack before could not prove.
    attends_to_cold: bool,
}

impl<'a> Plan<'a> {
    pub(super) fn new(setup: &Setup<'_, 'a>, scope: Scope<'_>) -> Self {
        let (arena, body, flow) = (setup.arena, setup.body, &setup.flow);
        let allowance = setup.method.allowance;
        let attends_to_cold = setup.method.is_sliced || allowance.attends_to_cold;
        let neglects = |block| !attends_to_cold && body.is_cold(block);
        let blank = |_| LoopPlan {
            fence: false,
            calls: false,
            has_cold_loop: false,
            held_back: 0,
            stores: Some(ArenaVec::new_in(arena)),
            size: 0,
            cost: 0,
            strategy: Strategy::Once,
        };
        let mut loops = ArenaVec::from_iter_in(flow.loops().iter().map(blank), arena);
        let (mut size, mut warm_size) = (0, 0);
        for &block in flow.order() {
            let length = setup.outline.length(block);
            let warm = if neglects(block) { 0 } else { length };
            (size, warm_size) = (size + length, warm_size + warm);
            let Some(plan) = flow.innermost_loop(block).map(|id| &mut loops[id.index()]) else {
                continue;
            };
            // A cold block costs as much, but there can be as many in a copy and no more.
            plan.size += warm;
            plan.held_back = plan.held_back.max(body.times_held_back(block));
            plan.cost += warm.max(length / 8).max(1);
            for &inst in setup.outline.effects_of(block) {
                match body.kind(inst) {
                    Kind::Store(place) => plan.add_store(body.class(place.class).changed_region()),
                    kind if kind.is_fence() || matches!(kind, Kind::Leave) => {
                        plan.fence = true;
                        plan.calls |= !body.is_cold(block);
                    }
                    _ => {}
                }
            }
        }
        for (index, shape) in flow.loops().iter().enumerate().rev() {
            let (outer, own) = loops.split_at_mut(index);
            let own = &mut own[0];
            let iterated = own.cost.saturating_mul(ITERATIONS_TO_SETTLE);
            let is_wanted = scope.has_loop(LoopId(index as u32))
                && !neglects(shape.head)
                && own.held_back == 0
                && (allowance.attends_to_exits || !own.has_cold_loop);
            let affordable = match own.calls {
                true => allowance.iterated_loop_with_calls,
                false => allowance.iterated_loop,
            };
            if shape.is_reducible && is_wanted && iterated <= affordable {
                own.strategy = if iterated <= allowance.narrowed_loop {
                    Strategy::Narrow
                } else {
                    Strategy::Widen
                };
                own.cost = iterated;
            }
            if let Some(parent) = shape.parent.map(|id| &mut outer[id.index()]) {
                parent.fence |= own.fence;
                parent.calls |= own.calls;
                parent.held_back = parent.held_back.max(own.held_back.saturating_sub(1));
                parent.has_cold_loop |= own.has_cold_loop || body.is_cold(shape.head);
                (parent.size, parent.cost) =
                    (parent.size + own.size, parent.cost.saturating_add(own.cost));
                match &own.stores {
                    Some(stores) => stores.iter().for_each(|&region| parent.add_store(region)),
                    None => parent.stores = None,
                }
            }
        }
        Self {
            loops,
            allowance,
            size,
            warm_size,
            attends_to_cold,
        }
    }

    /// Whether `block` is too cold to be worth any effort.
    pub(super) fn neglects(&self, body: &Body<'_>, block: Block) -> bool {
        !self.attends_to_cold && body.is_cold(block)
    }

    pub(super) fn effects(&self, id: LoopId) -> Effects<'_> {
        let plan = &self.loops[id.index()];
        Effects::new(plan.fence || plan.stores.is_none(), plan.stores.as_deref())
    }

    pub(super) fn strategy(&self, id: LoopId) -> Strategy {
        self.loops[id.index()].strategy
    }

    /// The effort for proofs in a block whose merge gets `merging`.
    pub(super) fn proof_effort(&self, body: &Body<'_>, block: Block, merging: Effort) -> Effort {
        match self.is_way_out(body, block) {
            true => Effort::Cheap,
            false => merging.max(self.allowance.proofs),
        }
    }

    /// Whether `block` is cold or leaves the function, and that makes it not worth attention.
    #[inline]
    pub(super) fn is_way_out(&self, body: &Body<'_>, block: Block) -> bool {
        !self.allowance.attends_to_exits && (body.is_cold(block) || body.targets(block).is_empty())
    }

    /// The effort for a merge whose innermost loop is `inside`.
    pub(super) fn effort(&self, inside: Option<LoopId>) -> Effort {
        let in_small_loop = inside.is_some_and(|id| {
            let plan = &self.loops[id.index()];
            plan.strategy != Strategy::Once && plan.size <= self.allowance.small_loop
        });
        if in_small_loop || self.warm_size <= self.allowance.small_function {
            Effort::Thorough
        } else {
            Effort::Cheap
        }
    }
}
