//! Removes what nothing reaches or uses, and joins blocks that only jump to each other.

use super::movable::Movable;
use super::slots::remove_dead_stores;
use crate::analysis::{Incoming, Sources};
use clif_opt_domains::Bump;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_ir_adapter::body::{Block, Body, Def, Inst, Kind, Value};

/// Cleans `body`, and leaves every operand resolved. Returns how many stores went.
pub(super) fn clean(arena: &Bump, body: &mut Body<'_>, movable: Movable<'_>) -> u64 {
    let entries = drop_unreachable(arena, body);
    let mut blocks = ArenaVec::from_iter_in(body.blocks(), arena);
    straighten(body, &blocks, entries, movable);
    blocks.retain(|block| entries[block.index()] > 0);
    let dead_stores = remove_dead_stores(arena, body, &blocks);
    let incoming = Incoming::new(arena, body, &blocks);
    let mut used = Sources::new(arena, body, incoming);
    let unused = sweep(arena, body, &blocks, &mut used);
    // Only uses on back edges, and in a layout out of order, are still to be followed.
    used.walk(body, |_| true, |_| {});
    for inst in unused {
        match is_used(body, inst, &used) {
            true => _ = body.resolve_args(inst),
            false => body.remove(inst),
        }
    }
    for &block in &blocks {
        if !body.params(block).iter().all(|&param| used.contains(param)) {
            let edges = incoming.edges(block).iter().copied();
            body.retain_params(block, edges, |param| used.contains(param));
        }
        body.resolve_edges(block);
    }
    dead_stores
}

/// Resolves every operand, as an analysis needs, and removes nothing.
pub(super) fn resolve(arena: &Bump, body: &mut Body<'_>) {
    for (block, inst) in ArenaVec::from_iter_in(body.insts_of(body.blocks()), arena) {
        body.resolve_args(inst);
        if body.next(inst).is_none() {
            body.resolve_edges(block);
        }
    }
}

/// Removes those of `suspects` that nothing uses, and then what only they did. It is for a body that was
/// clean before a few edits, and costs a fraction of [`clean`].
pub(super) fn remove_unused(arena: &Bump, body: &mut Body<'_>, mut suspects: Vec<Value>) {
    let uses = filled(arena, body.value_count(), 0u32);
    for block in body.blocks() {
        let mut count = |args: &[Value]| {
            args.iter()
                .for_each(|&arg| uses[body.resolve(arg).index()] += 1)
        };
        body.insts(block).for_each(|inst| count(body.args(inst)));
        body.targets(block)
            .iter()
            .for_each(|target| count(&target.args));
    }
    while let Some(value) = suspects.pop() {
        if uses[value.index()] == 0
            && let Def::Result(inst) = body.def(value)
            && body.results(inst).len() == 1
            && !body.is_removed(inst)
            && !has_effect(body, inst)
        {
            for &arg in body.resolve_args(inst) {
                uses[arg.index()] -= 1;
                suspects.push(arg);
            }
            body.remove(inst);
        }
    }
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

/// Adds to `used` what effects depend on, in one walk from the end. Returns the instructions that it
/// met before any use of them.
fn sweep<'a>(
    arena: &'a Bump,
    body: &mut Body<'_>,
    blocks: &[Block],
    used: &mut Sources<'_>,
) -> ArenaVec<'a, Inst> {
    let (mut unused, is_passed) = (
        ArenaVec::new_in(arena),
        filled(arena, body.value_count(), false),
    );
    for &block in blocks.iter().rev() {
        let mut current = Some(body.terminator(block));
        while let Some(inst) = current {
            current = body.previous(block, inst);
            if is_used(body, inst, used) || has_effect(body, inst) {
                for &arg in body.resolve_args(inst) {
                    used.mark(arg, is_passed[arg.index()]);
                }
            } else {
                body.results(inst)
                    .iter()
                    .for_each(|result| is_passed[result.index()] = true);
                unused.push(inst);
            }
        }
        for &param in body.params(block) {
            is_passed[param.index()] = true;
            if used.contains(param) {
                for arg in used.incoming.arguments(body, block, param).flatten() {
                    let arg = body.resolve(arg);
                    used.mark(arg, is_passed[arg.index()]);
                }
            }
        }
    }
    used.add(body, body.params(body.entry()));
    unused
}

#[inline]
fn is_used(body: &Body<'_>, inst: Inst, used: &Sources<'_>) -> bool {
    body.results(inst)
        .iter()
        .any(|&result| used.contains(result))
}

#[inline]
fn has_effect(body: &Body<'_>, inst: Inst) -> bool {
    !body.is_pure(inst)
        && body
            .class_of_load(inst)
            .is_none_or(|class| class.trap.is_some())
}
