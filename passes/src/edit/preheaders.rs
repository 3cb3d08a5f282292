//! A block in front of each loop, where loads and tests that leave the loop can go.

use super::cleanup::drop_unreachable;
use crate::policy::limits::ARGUMENTS_OF_A_BYPASS;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Edge, Flow, LoopId};
use clif_opt_ir_adapter::body::{Block, Body, Def, Kind};

/// The forward edges into `head`, which are listed first.
fn entries(flow: &Flow<'_>, head: Block) -> impl Iterator<Item = Edge> {
    let edges = flow.predecessors(head).iter().copied();
    edges.take_while(|&edge| !flow.is_back_edge(edge))
}

/// The block that enters a loop and goes nowhere else, if it is the only way in.
pub(super) fn preheader(flow: &Flow<'_>, id: LoopId) -> Option<Block> {
    let shape = &flow.loops()[id.index()];
    let mut entries = entries(flow, shape.head);
    let (entry, None) = (entries.next()?, entries.next()) else {
        return None;
    };
    (shape.is_reducible && flow.successors(entry.from).len() == 1).then_some(entry.from)
}

/// Gives every reducible loop a preheader that ends in a jump, and returns the graph with them.
pub(super) fn flow_with_preheaders<'a>(arena: &'a Bump, body: &mut Body<'_>) -> Flow<'a> {
    let flow = body.flow(arena);
    if add(body, &flow) {
        body.flow(arena)
    } else {
        flow
    }
}

/// Returns whether any was added.
fn add(body: &mut Body<'_>, flow: &Flow<'_>) -> bool {
    let before = body.block_count();
    for (id, shape) in (0..).map(LoopId).zip(flow.loops()) {
        let has_one = preheader(flow, id)
            .is_some_and(|block| body.kind(body.terminator(block)) == Kind::Jump);
        let needs_one = shape.is_reducible && !has_one;
        let Some(first) = entries(flow, shape.head).next().filter(|_| needs_one) else {
            continue;
        };
        let block = body.add_block(first.from, body.is_cold(shape.head));
        let params: smallvec::SmallVec<[_; 8]> = (0..body.params(shape.head).len())
            .map(|at| body.add_param(block, body.ty(body.params(shape.head)[at])))
            .collect();
        body.terminate(block, Kind::Jump, &[], [body.edge_to(shape.head, &params)]);
        entries(flow, shape.head).for_each(|edge| body.target_mut(edge).block = block);
    }
    body.block_count() > before
}

/// Leads edges past the added blocks that have stayed empty, but for a way into cold code.
pub(crate) fn bypass_empty_preheaders(arena: &Bump, body: &mut Body<'_>) {
    let is_empty =
        |block| !body.is_from_input(block) && matches!(body.kind(body.first(block)), Kind::Jump);
    // A block's parameters may be used further on, so only blocks that just pass them along count.
    let only_forwards = |block| {
        let mut args = body.targets(block)[0].args.iter();
        body.params(block).is_empty() && args.all(|&arg| !matches!(body.def(arg), Def::Outcome(_)))
    };
    let mut detours = ArenaVec::new_in(arena);
    for from in body.blocks() {
        for (index, target) in (0..).zip(body.targets(from)) {
            let block = target.block;
            if is_empty(block)
                && body.is_cold(block) == body.is_cold(from)
                && only_forwards(block)
                && body.targets(block)[0].args.len() <= ARGUMENTS_OF_A_BYPASS
            {
                detours.push(Edge { from, index });
            }
        }
    }
    for &edge in &detours {
        *body.target_mut(edge) = body.targets(body.target(edge).block)[0].clone();
    }
    if !detours.is_empty() {
        drop_unreachable(arena, body);
    }
}
