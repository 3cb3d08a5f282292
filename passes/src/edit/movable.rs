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
//!
//! Three kinds of load keep the flag only in a function that we leave as it is:
//!
//! - One whose address waits for an instruction that Cranelift may trade for an earlier value: a load
//!   that stays in place, or a computation that can trap. Any edit elsewhere may be what lets it, as
//!   when a store between two loads goes, or an earlier division gets the same operands.
//! - A `readonly` one of shared memory. Cranelift may make it once for each use, while our facts
//!   are about one value.
//! - One that the body does not model, as of a dynamic vector. Reading the function pins those.

use crate::analysis::{Facts, Incoming, Sources};
use clif_opt_domains::Bump;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_ir_adapter::body::{Block, Body, Def, Impact, Inst, Kind, Value};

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
        body: &mut Body<'_>,
        effects: &[Inst],
        incoming: Incoming<'a>,
    ) -> Self {
        let (mut sources, mut merges) =
            (Sources::new(arena, body, incoming), ArenaVec::new_in(arena));
        // These are safe by the contract, so only we move them.
        let mut always_readable = ArenaVec::new_in(arena);
        let mut is_fragile = false;
        for &inst in effects {
            match body.class_of_load(inst) {
                Some(class) if class.is_always_safe && class.can_move => {
                    is_fragile |= class.is_shared() && class.is_readonly;
                    sources.add(body, body.args(inst));
                }
                Some(class) if class.is_always_safe => always_readable.push(body.args(inst)[0]),
                _ => {}
            }
        }
        let merge_of = |def| match def {
            Def::Param(block) if block != body.entry() => Some(block),
            _ => None,
        };
        sources.walk(body, Kind::is_computation, |def| {
            merges.extend(merge_of(def));
            is_fragile |= matches!(def, Def::Result(inst) if may_become_earlier(body, inst));
        });
        sources.add(body, &always_readable);
        sources.walk(body, Kind::is_computation, |def| {
            merges.extend(merge_of(def))
        });
        if is_fragile {
            body.pin_loads_in_output();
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

/// Whether Cranelift keeps `inst` in place, but may replace its result by one from further up.
///
/// It never merges calls or atomics. What it takes for pure waits only for its operands.
fn may_become_earlier(body: &Body<'_>, inst: Inst) -> bool {
    match body.kind(inst) {
        Kind::Load(place) => {
            let class = body.class(place.class);
            let is_widening = body.ty(body.results(inst)[0]).bytes() != class.bytes().into();
            is_widening || !(class.can_move && class.is_readonly && class.trap.is_none())
        }
        Kind::Partial(_) => true,
        Kind::Unknown { impact, .. } => impact == Impact::Effect,
        _ => false,
    }
}
