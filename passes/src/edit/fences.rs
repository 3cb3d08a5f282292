//! Between which two points no path of the graph has a call, whether or not it can be taken.
//!
//! The interpreter knows when a memory's base has been reloaded in vain, but it leaves out the edges
//! that are never taken. A misled processor takes them, and runs the call that moves the memory.

use crate::analysis::Outline;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Flow, Region};
use clif_opt_ir_adapter::body::{Body, Inst, Kind};

/// By instruction that has an effect, a number for the last fence before it, or for a merge of different ones.
#[derive(Default)]
pub(super) struct Fences<'a>(&'a mut [u32]);

/// Whether it can change what the function has no store to, or what never decreases.
#[inline]
pub(super) fn is_fence(body: &Body<'_>, inst: Inst) -> bool {
    match body.kind(inst) {
        Kind::Store(place) => body.class(place.class).changed_region() == Region::Any,
        kind => kind.is_fence() || matches!(kind, Kind::Leave),
    }
}

impl<'a> Fences<'a> {
    pub(super) fn new(
        arena: &'a Bump,
        body: &Body<'_>,
        flow: &Flow<'_>,
        outline: Outline<'_>,
    ) -> Self {
        let has_fence = loops_with_a_fence(arena, body, flow, outline);
        let before = filled(arena, body.inst_count(), 0);
        let at_end = filled(arena, body.block_count(), 0);
        let mut count = 0;
        for &block in flow.order() {
            let entries = flow.predecessors(block).iter();
            let mut entries = entries
                .filter(|&&edge| !flow.is_back_edge(edge))
                .map(|edge| at_end[edge.from.index()]);
            let mut last = entries.next().unwrap_or(0);
            let changes_in_loop = flow
                .loop_headed_by(block)
                .is_some_and(|id| has_fence[id.index()] || !flow.loops()[id.index()].is_reducible);
            if changes_in_loop || entries.any(|other| other != last) {
                count += 1;
                last = count;
            }
            for &inst in outline.effects_of(block) {
                before[inst.index()] = last;
                if is_fence(body, inst) {
                    count += 1;
                    last = count;
                }
            }
            at_end[block.index()] = last;
        }
        Self(before)
    }

    /// Notes that `inst` now lies just before `next`, and so maybe in front of a fence.
    pub(super) fn note_move(&mut self, inst: Inst, next: Inst) {
        match inst.index().max(next.index()) < self.0.len() {
            true => self.0[inst.index()] = self.0[next.index()],
            false => *self = Self::default(),
        }
    }

    /// Whether no path from `earlier` to `later`, which it dominates, has a fence.
    pub(super) fn are_absent(&self, earlier: Inst, later: Inst) -> bool {
        let before = |inst: Inst| self.0.get(inst.index());
        before(earlier).is_some() && before(earlier) == before(later)
    }
}

fn loops_with_a_fence<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    flow: &Flow<'_>,
    outline: Outline<'_>,
) -> &'a [bool] {
    let has_fence = filled(arena, flow.loops().len(), false);

    for &block in flow.order() {
        if let Some(id) = flow.innermost_loop(block) {
            let mut effects = outline.effects_of(block).iter();
            has_fence[id.index()] =
                has_fence[id.index()] || effects.any(|&inst| is_fence(body, inst));
        }
    }
    for (index, shape) in flow.loops().iter().enumerate().rev() {
        if let Some(parent) = shape.parent {
            has_fence[parent.index()] |= has_fence[index];
        }
    }
    has_fence
}
