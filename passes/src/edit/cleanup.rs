//! Removes what nothing reaches or uses, and joins blocks that only jump to each other.

use super::movable::Movable;
use crate::analysis::{Incoming, Sources};
use clif_opt_domains::collections::{ArenaVec, fast_map, filled};
use clif_opt_domains::{Bump, Region};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};

/// Cleans `body`, and leaves every operand resolved. Returns how many stores went.
pub(super) fn clean(arena: &Bump, body: &mut Body<'_>, movable: Movable<'_>) -> u64 {
    let entries = drop_unreachable(arena, body);
    let mut blocks = ArenaVec::from_iter_in(body.blocks(), arena);
    straighten(body, &blocks, entries, movable);
    blocks.retain(|block| entries[block.index()] > 0);
    let incoming = Incoming::new(arena, body, &blocks);
    let mut used = Sources::new(arena, body, incoming);
    let dead_stores = mark_used(arena, body, &blocks, &mut used);
    dead_stores.iter().for_each(|&store| body.remove(store));
    for &block in &blocks {
        if !body.params(block).iter().all(|&param| used.contains(param)) {
            let edges = incoming.edges(block).iter().copied();
            body.retain_params(block, edges, |param| used.contains(param));
        }
        body.retain_insts(block, |body, inst| {
            body.results(inst)
                .iter()
                .any(|&result| used.contains(result))
                || has_effect(body, body.kind(inst))
        });
    }
    dead_stores.len() as u64
}

/// Removes the blocks that no path reaches. Returns, for each block, how many edges enter it. The
/// entry counts one for the caller.
pub(super) fn drop_unreachable<'a>(arena: &'a Bump, body: &mut Body<'_>) -> &'a mut [u32] {
    let entries = filled(arena, body.block_count(), 0);
    let mut work = ArenaVec::from_iter_in([body.entry()], arena);
    entries[body.entry().index()] = 1;
    while let Some(block) = work.pop() {
        for target in body.targets(block) {
            entries[target.block.index()] += 1;
            if entries[target.block.index()] == 1 {
                work.push(target.block);
            }
        }
    }
    work.extend(body.blocks().filter(|block| entries[block.index()] == 0));
    work.iter().for_each(|&block| body.remove_block(block));
    entries
}

fn straighten(body: &mut Body<'_>, blocks: &[Block], entries: &mut [u32], movable: Movable<'_>) {
    for &block in blocks {
        while entries[block.index()] > 0
            && let [target] = body.targets(block)
            && let next = target.block
            && entries[next.index()] == 1
            && body.kind(body.terminator(block)) == Kind::Jump
            && body.is_cold(next) == body.is_cold(block)
            && (body.params(next).is_empty() || !movable.needs_parameters())
        {
            body.absorb_successor(block);
            entries[next.index()] = 0;
        }
    }
}

/// Adds to `used` all that effects depend on. Returns the stores to private slots that no load
/// reads. Within its slot such a store cannot trap.
fn mark_used<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    blocks: &[Block],
    used: &mut Sources<'_>,
) -> ArenaVec<'a, Inst> {
    let (mut stores, mut read) = (ArenaVec::new_in(arena), fast_map(arena));
    for &block in blocks {
        for inst in body.insts(block) {
            if body.is_pure(inst) {
                continue;
            }
            let kind = body.kind(inst);
            match (kind, private_slot(body, inst)) {
                (Kind::Store(_), Some(_)) => {
                    stores.push(inst);
                    continue;
                }
                (_, Some(slot)) => _ = read.insert(slot, ()),
                _ => {}
            }
            if has_effect(body, kind) {
                used.add(body, body.args(inst));
            }
        }
    }
    stores.retain(|&store| {
        let is_read = private_slot(body, store).is_some_and(|slot| read.contains_key(&slot));
        let is_dead = !is_read && body.offset_in_slot(store).is_some();
        if !is_dead {
            used.add(body, body.args(store));
        }
        is_dead
    });
    used.add(body, body.params(body.entry()));
    used.walk(body, |_| true, |_| {});
    stores
}

#[inline]
fn private_slot(body: &Body<'_>, inst: Inst) -> Option<usize> {
    match body.kind(inst) {
        Kind::Load(place) | Kind::Store(place)
            if let Region::Private(slot) = body.class(place.class).region() =>
        {
            Some(slot as usize)
        }
        _ => None,
    }
}

#[inline]
fn has_effect(body: &Body<'_>, kind: Kind) -> bool {
    match kind {
        Kind::Load(place) => body.class(place.class).trap.is_some(),
        _ => !kind.is_pure(),
    }
}
