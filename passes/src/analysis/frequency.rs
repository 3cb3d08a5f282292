//! A guess at how often each block runs, from the shape of the graph alone.

use crate::policy::limits::{CHANCE_OF_STAYING, DEEPEST_LOOP, LEAST_CHANCE, RAREST, TRIPS};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Edge, Flow};
use clif_opt_ir_adapter::body::{Block, Body};

pub(crate) struct Frequencies<'a> {
    frequencies: &'a [f32],
    depths: &'a [u8],
}

impl<'a> Frequencies<'a> {
    pub(crate) fn new(
        arena: &'a Bump,
        body: &Body<'_>,
        flow: &Flow<'_>,
        is_taken: impl Fn(Edge) -> bool,
    ) -> Self {
        let frequencies = filled(arena, flow.node_count(), 0.0f32);
        let depths = filled(arena, flow.node_count(), 0);
        frequencies[body.entry().index()] = 1.0;
        // The edges that a block is likely to take, each with its target and whether that is in the same loop.
        let mut likely = ArenaVec::new_in(arena);
        for &block in flow.order() {
            let inside = flow.innermost_loop(block);
            let shape = inside.map(|id| &flow.loops()[id.index()]);
            let incoming = frequencies[block.index()].max(RAREST);
            let own = match shape {
                Some(shape) if shape.head == block => (incoming * TRIPS).min(1.0 / RAREST),
                Some(shape) => incoming.min(frequencies[shape.head.index()].max(RAREST)),
                None => incoming.min(1.0),
            };
            frequencies[block.index()] = own;
            depths[block.index()] = shape.map_or(0, |shape| shape.depth.min(DEEPEST_LOOP) as u8);
            let successors = flow.successors(block);
            let failing = body.edge_to_failure_exit(block);
            likely.clear();
            for (index, &to) in (0..).zip(successors) {
                let edge = Edge { from: block, index };
                if is_taken(edge)
                    && Some(index) != failing
                    && !body.ends_in_trap(to)
                    && (body.is_cold(block) || !body.is_cold(to))
                {
                    likely.push((edge, to, inside.is_none_or(|id| flow.contains(id, to))));
                }
            }
            let staying = likely.iter().filter(|&&(.., stays)| stays).count();
            let mut share = own / staying.max(1) as f32;
            if staying < likely.len() {
                share *= CHANCE_OF_STAYING;
            }
            for &(edge, to, stays) in &likely {
                if !flow.is_back_edge(edge) {
                    frequencies[to.index()] += if stays { share } else { own / TRIPS };
                }
            }
        }
        Self {
            frequencies,
            depths,
        }
    }

    /// How often `block` runs for each run of `start`, which dominates it.
    pub(crate) fn relative(&self, block: Block, start: Block) -> f32 {
        self.frequencies[block.index()] / self.frequencies[start.index()].max(RAREST)
    }

    /// What saving one check in `block` is worth. Branches count for less than they do in a
    /// frequency, since the code that is hot in a large function lies behind many of them.
    pub(crate) fn importance(&self, block: Block) -> f32 {
        let most = (0..self.depths[block.index()]).fold(1.0, |all, _| all * TRIPS);
        let chance = (self.frequencies[block.index()] / most).clamp(LEAST_CHANCE, 1.0);
        most.sqrt() * chance
    }
}
