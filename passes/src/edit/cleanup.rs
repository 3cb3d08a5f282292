//! Removes what nothing reaches or uses, and joins blocks that only jump to each other.

use super::movable::Movable;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Edge, Region};
use clif_opt_ir_adapter::body::{Block, Body, Def, Impact, Inst, Kind, Value};

/// Cleans `body`, and leaves every operand resolved. Returns how many stores went.
pub(super) fn clean(arena: &Bump, body: &mut Body<'_>, movable: Movable<'_>) -> u64 {
    let entries = drop_unreachable(arena, body);
    let mut blocks = ArenaVec::from_iter_in(body.blocks(), arena);
    straighten(body, &blocks, entries, movable);
    blocks.retain(|block| entries[block.index()] > 0);
    let incoming = Incoming::new(arena, body, &blocks, entries);
    Sweep::mark(arena, body, &blocks, &incoming).remove_the_rest(body, &blocks, &incoming)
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

/// The edges into each block that has parameters.
struct Incoming<'a> {
    ends: &'a [u32],
    edges: &'a [Edge],
}

impl<'a> Incoming<'a> {
    fn new(arena: &'a Bump, body: &Body<'_>, blocks: &[Block], entries: &[u32]) -> Self {
        let (ends, mut total) = (filled(arena, entries.len() + 1, 0), 0);
        for (index, &count) in entries.iter().enumerate() {
            ends[index + 1] = total;
            total += count;
        }
        let edges = filled(
            arena,
            total as usize,
            Edge {
                from: body.entry(),
                index: 0,
            },
        );
        ends[body.entry().index() + 1] += 1;
        for &from in blocks {
            for (index, target) in (0..).zip(body.targets(from)) {
                edges[ends[target.block.index() + 1] as usize] = Edge { from, index };
                ends[target.block.index() + 1] += 1;
            }
        }
        Self { ends, edges }
    }

    fn of(&self, block: Block) -> &'a [Edge] {
        &self.edges[self.ends[block.index()] as usize..self.ends[block.index() + 1] as usize]
    }
}

/// Marks what effects depend on.
struct Sweep<'a> {
    is_used: &'a mut [bool],
    /// For each parameter, its place.
    places: &'a mut [u32],
    /// The private slots that some load reads.
    is_read: ArenaVec<'a, bool>,
    work: ArenaVec<'a, Value>,
}

impl<'a> Sweep<'a> {
    fn mark(arena: &'a Bump, body: &Body<'_>, blocks: &[Block], incoming: &Incoming<'_>) -> Self {
        let (is_used, places) = (
            filled(arena, body.value_count(), false),
            filled(arena, body.value_count(), 0),
        );
        let mut sweep = Self {
            is_used,
            places,
            is_read: ArenaVec::new_in(arena),
            work: ArenaVec::new_in(arena),
        };
        let mut private_stores = ArenaVec::new_in(arena);
        for &block in blocks {
            (0..)
                .zip(body.params(block))
                .for_each(|(place, param)| sweep.places[param.index()] = place);
            for inst in body.insts(block) {
                match (body.kind(inst), private_slot(body, inst)) {
                    (Kind::Store(_), Some(_)) => private_stores.push(inst),
                    (kind, slot) => {
                        if let Some(slot) = slot {
                            sweep
                                .is_read
                                .resize(sweep.is_read.len().max(slot + 1), false);
                            sweep.is_read[slot] = true;
                        }
                        if has_effect(body, kind) {
                            sweep.use_all(body, body.args(inst));
                        }
                    }
                }
            }
        }
        for &store in &private_stores {
            if !sweep.is_dead_store(body, store) {
                sweep.use_all(body, body.args(store));
            }
        }
        sweep.use_all(body, body.params(body.entry()));
        while let Some(value) = sweep.work.pop() {
            match body.def(value) {
                Def::Result(inst) => sweep.use_all(body, body.args(inst)),
                Def::Param(block) if block != body.entry() => {
                    let place = sweep.places[value.index()] as usize;
                    incoming.of(block).iter().for_each(|&edge| {
                        sweep.use_all(body, &body.target(edge).args[place..=place])
                    });
                }
                Def::Param(_) | Def::Outcome(_) => {}
            }
        }
        sweep
    }

    #[inline]
    fn use_all(&mut self, body: &Body<'_>, values: &[Value]) {
        for &value in values {
            let value = body.resolve(value);
            if !std::mem::replace(&mut self.is_used[value.index()], true) {
                self.work.push(value);
            }
        }
    }

    /// Whether `inst` writes a private slot that nothing reads. Within the slot it cannot trap.
    fn is_dead_store(&self, body: &Body<'_>, inst: Inst) -> bool {
        private_slot(body, inst).is_some_and(|slot| {
            self.is_read.get(slot) != Some(&true) && body.offset_in_slot(inst).is_some()
        })
    }

    fn remove_the_rest(
        self,
        body: &mut Body<'_>,
        blocks: &[Block],
        incoming: &Incoming<'_>,
    ) -> u64 {
        let (is_used, mut stores) = (|value: Value| self.is_used[value.index()], 0);
        for &block in blocks {
            if !body.params(block).iter().all(|&param| is_used(param)) {
                body.retain_params(block, incoming.of(block).iter().copied(), is_used);
            }
            let mut current = Some(body.first(block));
            while let Some(inst) = current {
                current = body.next(inst);
                let kind = body.kind(inst);
                let is_dead_store =
                    matches!(kind, Kind::Store(_)) && self.is_dead_store(body, inst);
                if is_dead_store
                    || !has_effect(body, kind)
                        && !body.results(inst).iter().any(|&result| is_used(result))
                {
                    body.remove(inst);
                    stores += u64::from(is_dead_store);
                }
            }
        }
        blocks
            .iter()
            .for_each(|&block| body.map_uses(block, Body::resolve));
        stores
    }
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
        Kind::Pure(_)
        | Kind::Select
        | Kind::Guard
        | Kind::Unknown {
            impact: Impact::None,
            ..
        } => false,
        Kind::Load(place) => body.class(place.class).trap.is_some(),
        _ => true,
    }
}
