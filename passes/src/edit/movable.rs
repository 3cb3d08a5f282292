//! The rule for loads that may move: what such a load's address is made of does not change.
//!
//! A `notrap can_move` load is promised to be safe wherever its address is available, so Cranelift
//! may move it there, and so may we. The promise can hang on where the address is defined:
//!
//! ```text
//! block0:  brif is_valid, block1(v1), block2
//! block1(v2):  load notrap can_move v2          v2 equals v1, but v1 is there before the test
//! ```
//!
//! No value that such an address is computed from is replaced or moved, and a parameter among them
//! keeps its block. So each load can go just where it could in the input. Where a value has to
//! change all the same, the function's loads are [pinned](Body::pin_loads), and then none moves.

use super::sources::{Places, Sources};
use crate::analysis::Facts;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Def, Kind, Value};

#[derive(Clone, Copy)]
pub(super) struct Movable<'a> {
    /// By value, whether the address of a movable load is made of it.
    members: &'a [bool],
    /// The blocks with such a parameter, but for the entry.
    merges: &'a [Block],
}

impl<'a> Movable<'a> {
    pub(super) fn new(
        arena: &'a Bump,
        body: &Body<'_>,
        flow: &Flow<'_>,
        places: Places<'a>,
    ) -> Self {
        let mut sources = Sources::new(arena, body, places);
        for inst in flow.order().iter().flat_map(|&block| body.insts(block)) {
            if let Kind::Load(place) = body.kind(inst)
                && body.class(place.class).is_always_safe
            {
                sources.add(body.args(inst)[0]);
            }
        }
        let mut merges = ArenaVec::new_in(arena);
        while let Some(origin) = sources.next_origin(body, flow) {
            if let Def::Param(block) = origin
                && block != body.entry()
            {
                merges.push(block);
            }
        }
        merges.sort_unstable();
        merges.dedup();
        Self {
            members: sources.members,
            merges: merges.into_bump_slice(),
        }
    }

    #[inline]
    pub(super) fn contains(self, value: Value) -> bool {
        self.members.get(value.index()) == Some(&true)
    }

    /// Whether a parameter may be all that keeps a load from moving up. A block with parameters
    /// must then stay, since it may be a copy that was made after this was found out.
    pub(super) fn needs_parameters(self) -> bool {
        !self.merges.is_empty()
    }

    /// Whether folding branches may leave such a parameter with one argument, for which Cranelift
    /// then trades it.
    pub(super) fn may_lose_a_merge(self, facts: &Facts<'_>) -> bool {
        let mut edges = (self.merges.iter())
            .filter(|&&block| facts.start(block).is_some())
            .flat_map(|&block| facts.flow.predecessors(block));
        edges.any(|&edge| !facts.is_taken(edge))
    }
}
