//! Puts a copy of a loop's first iteration in front of it.
//!
//! ```text
//! loop { check a != null;  n = load a.length;  check n ...;  body }
//! ```
//!
//! A load that can trap cannot run before the loop would have made it, and so no test in front of
//! the loop can know what it gives. In the copy it runs when it did. The analysis then finds it
//! redundant in the loop, and with it the checks of its value. Nothing is trusted of that value: it
//! is read once, and checked once.

use super::cleanup;
use super::copy::Copier;
use super::fences::is_fence;
use super::movable::Movable;
use super::preheaders::{flow_with_preheaders, preheader};
use crate::analysis::{Incoming, Outline};
use crate::policy::limits::{ARGUMENTS_FROM_A_COPY, BASE_GROWTH, PEELED_LOOP, SHARE_OF_GROWTH};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Edge, Flow, LoopId, Mutability};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Kind, Type};

pub(crate) fn peel_loops(arena: &Bump, body: &mut Body<'_>) {
    let flow = flow_with_preheaders(arena, body);
    let outline = Outline::new(arena, body, &flow);
    let chosen = choose(arena, body, &flow, outline);
    if chosen.is_empty() {
        return;
    }
    let incoming = Incoming::new(arena, body, flow.order());
    let movable = Movable::new(arena, body, outline.effects, incoming);
    if movable.needs_parameters() {
        body.pin_loads();
    }
    let mut copier = Copier::new(arena, body);
    for &(id, entry) in &chosen {
        let (members, head) = (flow.members(id), flow.members(id)[0]);
        copier.copy_in_line(body, members, entry);
        for edge in flow.predecessors(head) {
            if let Some(from) = copier.copy_of(edge.from).filter(|_| edge.from != entry) {
                body.target_mut(Edge { from, ..*edge }).block = head;
            }
        }
        // SSA form is repaired for code on alternative paths, so the old way in stays until then.
        let old = body.targets(entry)[0].clone();
        let mut new = old.clone();
        new.block = copier.copy_of(head).unwrap_or(head);
        let always = Kind::Pure(Formula::Const(1));
        let always = body.compute(body.terminator(entry), always, &[], Type::FLAG);
        body.terminate(entry, Kind::Branch, &[always], [new, old]);
    }
    copier.repair(body, &body.flow(arena));
    for &(_, entry) in &chosen {
        let new = body.targets(entry)[0].clone();
        body.terminate(entry, Kind::Jump, &[], [new]);
    }
    cleanup::clean(arena, body, movable);
}

/// The loops that are worth it and that there is room for, each with its preheader.
fn choose<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    flow: &Flow<'_>,
    outline: Outline<'_>,
) -> ArenaVec<'a, (LoopId, Block)> {
    let size_of = |blocks: &[Block]| {
        blocks
            .iter()
            .map(|&block| outline.length(block))
            .sum::<u32>()
    };
    let mut room = (size_of(flow.order()) as f32 * SHARE_OF_GROWTH + BASE_GROWTH) as u32;
    let largest = PEELED_LOOP.min((ARGUMENTS_FROM_A_COPY / (flow.edge_count() as u64 + 1)) as u32);
    let changes_in = filled(arena, body.value_count(), None);
    let mut chosen = ArenaVec::new_in(arena);
    for id in (0..flow.loops().len() as u32).map(LoopId) {
        let members = flow.members(id);
        let is_plain = |&block: &Block| {
            flow.innermost_loop(block) == Some(id)
                && !(outline.effects_of(block).iter()).any(|&inst| is_fence(body, inst))
        };
        if members.len() <= largest as usize
            && let size = size_of(members)
            && size <= largest.min(room)
            && !body.is_cold(members[0])
            && members.iter().all(is_plain)
            && let Some(entry) = preheader(flow, id)
            && repeats_a_trapping_load(body, flow, id, changes_in)
        {
            room -= size;
            chosen.push((id, entry));
        }
    }
    chosen
}

/// Whether every iteration makes a `readonly` load that can trap, from one address.
fn repeats_a_trapping_load(
    body: &Body<'_>,
    flow: &Flow<'_>,
    id: LoopId,
    changes_in: &mut [Option<LoopId>],
) -> bool {
    let members = flow.members(id);
    let latches = (flow.predecessors(members[0]).iter()).filter(|&&edge| flow.is_back_edge(edge));
    for &block in members {
        for param in body.params(block) {
            changes_in[param.index()] = Some(id);
        }
        let always_runs = latches.clone().all(|edge| flow.dominates(block, edge.from));
        for inst in body.insts(block) {
            let mut args = body.args(inst).iter();
            let is_fixed = args.all(|&arg| changes_in[body.resolve(arg).index()] != Some(id));
            let is_repeatable = match body.class_of_load(inst) {
                Some(class)
                    if class.is_readonly && class.trap.is_some() && is_fixed && always_runs =>
                {
                    return true;
                }
                Some(class) => {
                    use Mutability::{Constant, Fenced, Rising};
                    matches!(class.mutability(), Constant | Fenced | Rising)
                }
                None => body.kind(inst).is_computation(),
            };
            if !is_fixed || !is_repeatable {
                for result in body.results(inst) {
                    changes_in[result.index()] = Some(id);
                }
            }
        }
    }
    false
}
