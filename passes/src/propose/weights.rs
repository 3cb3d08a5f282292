//! A guess at how often each block runs, from the shape of the graph alone.

use crate::analysis::Facts;
use clif_opt_domains::Edge;
use clif_opt_domains::collections::filled;
use clif_opt_ir_adapter::body::{Block, Body};

/// The least that branches leave of a block's importance.
const LEAST_CHANCE: f32 = 0.25;

/// How often a loop is taken to go round.
const TRIPS: f32 = 8.0;

/// The chance that a branch which can leave a loop stays in it.
const STAYING: f32 = 0.8;

/// Loops nested deeper than this are taken to run no more often.
const DEEPEST: u32 = 3;

/// Keeps a long run of branches from bringing a frequency to zero.
const RAREST: f32 = 1e-9;

pub(super) struct Weights<'a> {
    frequencies: &'a [f32],
    depths: &'a [u8],
}

impl<'a> Weights<'a> {
    pub(super) fn new(body: &Body<'_>, facts: &Facts<'a>) -> Self {
        let (flow, arena) = (&facts.flow, facts.cx.arena());
        let frequencies = filled(arena, flow.node_count(), 0.0f32);
        let depths = filled(arena, flow.node_count(), 0);
        frequencies[body.entry().index()] = 1.0;
        for block in facts.reached_blocks() {
            let inside = flow.innermost_loop(block);
            let shape = inside.map(|id| &flow.loops()[id.index()]);
            let incoming = frequencies[block.index()].max(RAREST);
            let own = match shape {
                Some(shape) if shape.head == block => (incoming * TRIPS).min(1.0 / RAREST),
                Some(shape) => incoming.min(frequencies[shape.head.index()].max(RAREST)),
                None => incoming.min(1.0),
            };
            frequencies[block.index()] = own;
            depths[block.index()] = shape.map_or(0, |it| it.depth.min(DEEPEST) as u8);
            let likely = (0..).zip(flow.successors(block)).filter(|&(index, &to)| {
                facts.is_taken(Edge { from: block, index }) && !body.ends_in_trap(to)
            });
            let stays = |to| inside.is_none_or(|id| flow.contains(id, to));
            let (staying, all) = (
                likely.clone().filter(|it| stays(*it.1)).count(),
                likely.clone().count(),
            );
            let share = own / staying.max(1) as f32 * if staying < all { STAYING } else { 1.0 };
            for (index, &to) in likely {
                if !flow.is_back_edge(Edge { from: block, index }) {
                    frequencies[to.index()] += if stays(to) { share } else { own / TRIPS };
                }
            }
        }
        Self {
            frequencies,
            depths,
        }
    }

    /// How often `block` runs for each run of `start`, which dominates it.
    pub(super) fn relative(&self, block: Block, start: Block) -> f32 {
        self.frequencies[block.index()] / self.frequencies[start.index()].max(RAREST)
    }

    /// What saving one check in `block` is worth. Branches count for less than they do in a
    /// frequency, since the code that is hot in a large function lies behind many of them.
    pub(super) fn importance(&self, block: Block) -> f32 {
        let most = (0..self.depths[block.index()]).fold(1.0, |all, _| all * TRIPS);
        let chance = (self.frequencies[block.index()] / most).clamp(LEAST_CHANCE, 1.0);
        most.sqrt() * chance
    }
}
