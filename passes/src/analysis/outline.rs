//! The instructions that the rules look at. They are few, so each rule walks these and not the body.

use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{Body, Inst, Kind};

/// The instructions that can be reached and are not pure, and the guards, in the solver's order.
pub(super) struct Effects<'a> {
    pub(super) all: &'a [Inst],
    /// By rank, where those of a block start. The next block's start is their end.
    starts: &'a [u32],
}

impl<'a> Effects<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> Self {
        let mut all = ArenaVec::with_capacity_in(body.inst_count() / 2, arena);
        let mut starts = ArenaVec::with_capacity_in(flow.order().len() + 1, arena);
        starts.push(0);
        for &block in flow.order() {
            for inst in body.insts(block) {
                if !body.is_pure(inst)
                    || body.has_guards() && matches!(body.kind(inst), Kind::Guard)
                {
                    all.push(inst);
                }
            }
            starts.push(all.len() as u32);
        }
        Self {
            all: all.into_bump_slice(),
            starts: starts.into_bump_slice(),
        }
    }

    /// Those of the block that has this place in the order.
    pub(super) fn of_rank(&self, rank: usize) -> &'a [Inst] {
        &self.all[self.starts[rank] as usize..self.starts[rank + 1] as usize]
    }
}
