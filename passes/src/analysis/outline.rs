//! One walk's summary of a body. Most instructions are pure, and most questions concern the others.

use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};

#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    /// The instructions that can be reached and are not pure, and the guards, in the solver's order.
    pub(crate) effects: &'a [Inst],
    /// By block, where its effects start and end, and its number of instructions.
    blocks: &'a [[u32; 3]],
}

impl<'a> Outline<'a> {
    pub(crate) fn new(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> Self {
        let mut effects = ArenaVec::with_capacity_in(body.inst_count() / 2, arena);
        let blocks = filled(arena, body.block_count(), [0; 3]);
        for &block in flow.order() {
            let (start, mut length) = (effects.len() as u32, 0);
            for inst in body.insts(block) {
                length += 1;
                if !body.is_pure(inst) | matches!(body.kind(inst), Kind::Guard) {
                    effects.push(inst);
                }
            }
            blocks[block.index()] = [start, effects.len() as u32, length];
        }
        let effects = effects.into_bump_slice();
        Self { effects, blocks }
    }

    pub(crate) fn effects_of(&self, block: Block) -> &'a [Inst] {
        let [start, end, _] = self.blocks[block.index()];
        &self.effects[start as usize..end as usize]
    }

    pub(crate) fn length(&self, block: Block) -> u32 {
        self.blocks[block.index()][2]
    }
}
