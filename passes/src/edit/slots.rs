//! Turns private stack slots into plain values.
//!
//! A field that is always accessed whole, at a constant offset and with one type, is a variable,
//! and this is SSA construction for it. No fact is needed, so it takes far more fields than the
//! heap domain, which deals with the other accesses to slots. The stores stay where a callee, or code
//! that gets the address later, may read them.

use super::cleanup;
use super::movable::Movable;
use super::ssa::{Updater, Variable};
use crate::analysis::{Incoming, Outline};
use crate::policy::limits::{BASE_SLOT_VISITS, PARAMETERS_FROM_SLOTS, SLOT_VISITS_PER_INSTRUCTION};
use crate::stats::Stats;
use clif_opt_domains::collections::{ArenaVec, fast_map};
use clif_opt_domains::{Bump, Flow, Format, Region};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind, Type};

#[derive(Clone, Copy)]
struct Use {
    slot: u32,
    /// The bytes of the slot, if they are known and the access is of a whole value.
    bytes: Option<(u32, u32)>,
    shape: (Type, Format),
    /// Where it comes in the order of the blocks and instructions.
    rank: usize,
    block: Block,
    inst: Inst,
}

pub(crate) fn promote_slots(arena: &Bump, body: &mut Body<'_>, stats: &mut Stats) {
    let flow = body.flow(arena);
    let mut uses = uses(arena, body, &flow);
    uses.sort_unstable_by_key(|access| (access.slot, access.bytes, access.rank));
    let incoming = Incoming::new(arena, body, flow.order());
    let outline = Outline::new(arena, body, &flow);
    let movable = Movable::new(arena, body, outline.effects, incoming);
    let is_in_address =
        |access: &Use| (body.results(access.inst).iter()).any(|&result| movable.contains(result));
    if uses.iter().any(is_in_address) {
        body.pin_loads();
    }
    let mut visits = SLOT_VISITS_PER_INSTRUCTION * body.inst_count() + BASE_SLOT_VISITS;
    for slot in uses.chunk_by(|a, b| a.slot == b.slot) {
        // An access to unknown bytes sorts first, and may overlap any field.
        let mut covered = if slot[0].bytes.is_some() { 0 } else { u32::MAX };
        let mut fields = slot.chunk_by(|a, b| a.bytes == b.bytes).peekable();
        while let Some(field) = fields.next() {
            let (start, end) = field[0].bytes.unwrap_or_default();
            let next = fields.peek().and_then(|next| next[0].bytes);
            if covered <= start
                && next.is_none_or(|(next_start, _)| end <= next_start)
                && field.iter().all(|access| access.shape == field[0].shape)
                && visits >= flow.order().len()
            {
                visits = visits.saturating_sub(promote_field(arena, body, &flow, field, stats));
            }
            covered = covered.max(end);
        }
    }
    stats.stores_removed += cleanup::clean(arena, body, movable);
}

fn uses<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> ArenaVec<'a, Use> {
    let insts = body.insts_of(flow.order().iter().copied());
    let uses = insts.enumerate().filter_map(|(rank, (block, inst))| {
        let (place, value) = match body.kind(inst) {
            Kind::Load(place) => (place, body.results(inst)[0]),
            Kind::Store(place) => (place, body.args(inst)[0]),
            _ => return None,
        };
        let (class, ty) = (body.class(place.class), body.ty(value));
        let (Region::Private(slot), None) = (class.region(), body.ended_region(inst)) else {
            return None;
        };
        let is_whole = ty.bytes() == class.bytes().into() || body.is_ghost(inst);
        let start = body.offset_in_slot(inst).filter(|_| is_whole);
        Some(Use {
            slot,
            bytes: start.map(|start| (start, start + u32::from(class.bytes()))),
            shape: (ty, class.format()),
            rank,
            block,
            inst,
        })
    });
    ArenaVec::from_iter_in(uses, arena)
}

/// Returns how many blocks and edges it has visited, or the most there is if it has filled a block.
fn promote_field(
    arena: &Bump,
    body: &mut Body<'_>,
    flow: &Flow<'_>,
    uses: &[Use],
    stats: &mut Stats,
) -> usize {
    let is_store = |body: &Body<'_>, access: &Use| matches!(body.kind(access.inst), Kind::Store(_));
    let Some(load) = uses.iter().find(|access| !is_store(body, access)) else {
        return 0;
    };
    let mut field = Variable::in_slot(arena, body, load.inst);
    let accesses = uses.iter().map(|access| (access.block, access.inst));
    field.forward_stores(&mut Updater::new(arena), body, flow, accesses);
    for access in uses {
        if !is_store(body, access) {
            stats.loads_removed += u64::from(body.original(access.inst).is_some());
        } else if body.is_observed(access.slot) {
            continue;
        } else {
            stats.stores_removed += 1;
        }
        body.remove(access.inst);
    }
    match field.most_parameters < PARAMETERS_FROM_SLOTS {
        true => field.visits,
        false => usize::MAX,
    }
}

/// Removes the stores to private slots that nothing reads, and returns how many. Within its slot
/// such a store cannot trap.
pub(super) fn remove_dead_stores(arena: &Bump, body: &mut Body<'_>, blocks: &[Block]) -> u64 {
    if !body.has_private_slots() {
        return 0;
    }
    let (mut stores, mut read) = (ArenaVec::new_in(arena), fast_map(arena));
    for (_, inst) in body.insts_of(blocks.iter().copied()) {
        if let kind @ (Kind::Load(place) | Kind::Store(place)) = body.kind(inst)
            && let Region::Private(slot) = body.class(place.class).region()
            && !body.is_observed(slot)
        {
            match kind {
                Kind::Store(_) => stores.push((inst, slot)),
                _ => _ = read.insert(slot, ()),
            }
        }
    }
    stores
        .retain(|(store, slot)| !read.contains_key(slot) && body.offset_in_slot(*store).is_some());
    stores.iter().for_each(|&(store, _)| body.remove(store));
    stores.len() as u64
}
