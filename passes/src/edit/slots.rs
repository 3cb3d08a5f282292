//! Turns private stack slots into plain values.
//!
//! A field that is always accessed whole, at a constant offset and with one type, is a variable,
//! and this is SSA construction for it. No fact is needed, so it takes far more fields than the
//! heap domain, which deals with the other accesses to slots.

use super::cleanup;
use super::movable::Movable;
use super::sources::Places;
use crate::Stats;
use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map};
use clif_opt_domains::{Bump, Flow, Format, Region};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind, Type, Value};

/// How many blocks the search for reaching stores may visit, for each instruction of the body.
const VISITS_PER_INSTRUCTION: usize = 16;

/// No more fields are promoted once one has given a block this many parameters.
const MOST_PARAMETERS: usize = 1024;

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
    if !body.has_private_slots() {
        return;
    }
    let flow = body.flow(arena);
    let mut uses = uses(arena, body, &flow);
    uses.sort_unstable_by_key(|it| (it.slot, it.bytes, it.rank));
    let places = Places::new(arena, body, &flow);
    let movable = Movable::new(arena, body, &flow, places);
    let is_in_address = |it: &Use| body.results(it.inst).iter().any(|&it| movable.contains(it));
    if uses.iter().any(is_in_address) {
        body.pin_loads();
    }
    let mut visits = VISITS_PER_INSTRUCTION * body.inst_count() + 4096;
    for slot in uses.chunk_by(|a, b| a.slot == b.slot) {
        // An access to unknown bytes sorts first, and may overlap any field.
        let mut covered = if slot[0].bytes.is_some() { 0 } else { u32::MAX };
        let mut fields = slot.chunk_by(|a, b| a.bytes == b.bytes).peekable();
        while let Some(field) = fields.next() {
            let (start, end) = field[0].bytes.unwrap_or_default();
            let next_start = fields
                .peek()
                .and_then(|next| next[0].bytes)
                .map_or(u32::MAX, |bytes| bytes.0);
            if covered <= start
                && end <= next_start
                && field.iter().all(|it| it.shape == field[0].shape)
                && visits >= flow.order().len()
            {
                let cost = promote_field(arena, body, &flow, field, stats);
                visits = visits.saturating_sub(cost);
            }
            covered = covered.max(end);
        }
    }
    stats.stores_removed += cleanup::clean(arena, body, movable);
}

fn uses<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> ArenaVec<'a, Use> {
    let insts = flow
        .order()
        .iter()
        .flat_map(|&block| body.insts(block).map(move |inst| (block, inst)));
    let uses = insts.enumerate().filter_map(|(rank, (block, inst))| {
        let (place, value) = match body.kind(inst) {
            Kind::Load(place) => (place, body.results(inst)[0]),
            Kind::Store(place) => (place, body.args(inst)[0]),
            _ => return None,
        };
        let (class, ty) = (body.class(place.class), body.ty(value));
        let Region::Private(slot) = class.region() else {
            return None;
        };
        let bytes = body
            .offset_in_slot(inst)
            .filter(|_| ty.bytes() == class.bytes().into())
            .map(|start| (start, start + ty.bytes()));
        Some(Use {
            slot,
            bytes,
            shape: (ty, class.format()),
            rank,
            block,
            inst,
        })
    });
    ArenaVec::from_iter_in(uses, arena)
}

/// One field's values at the edges of blocks.
struct Field<'f, 'a> {
    flow: &'f Flow<'f>,
    ty: Type,
    /// Some load of the field, to copy for what it holds before any store.
    load: Inst,
    at_start: FastMap<'a, Block, Value>,
    at_end: FastMap<'a, Block, Value>,
    /// Blocks with a new parameter that their edges do not pass yet.
    unfinished: ArenaVec<'a, Block>,
    path: ArenaVec<'a, Block>,
}

/// Returns how many blocks and edges it visited, or the greatest number if it has filled a block.
fn promote_field(
    arena: &Bump,
    body: &mut Body<'_>,
    flow: &Flow<'_>,
    uses: &[Use],
    stats: &mut Stats,
) -> usize {
    let is_store = |body: &Body<'_>, it: &Use| matches!(body.kind(it.inst), Kind::Store(_));
    let Some(load) = uses.iter().find(|it| !is_store(body, it)) else {
        return 0;
    };
    let (unfinished, path) = (ArenaVec::new_in(arena), ArenaVec::new_in(arena));
    let mut field = Field {
        flow,
        ty: load.shape.0,
        load: load.inst,
        at_start: fast_map(arena),
        at_end: fast_map(arena),
        unfinished,
        path,
    };
    field.at_end.extend(
        uses.iter()
            .filter(|it| is_store(body, it))
            .map(|it| (it.block, body.args(it.inst)[0])),
    );
    for in_block in uses.chunk_by(|a, b| a.block == b.block) {
        let mut current = None;
        for it in in_block {
            if is_store(body, it) {
                current = Some(body.args(it.inst)[0]);
                stats.stores_removed += 1;
            } else {
                let value = *current.get_or_insert_with(|| field.value_at_start(body, it.block));
                body.replace(body.results(it.inst)[0], value);
                stats.loads_removed += 1;
            }
            body.remove(it.inst);
        }
    }
    let (mut edges, mut is_full) = (0, false);
    while let Some(block) = field.unfinished.pop() {
        is_full |= body.params(block).len() >= MOST_PARAMETERS;
        for &edge in flow.predecessors(block) {
            let value = field
                .at_end
                .get(&edge.from)
                .copied()
                .unwrap_or_else(|| field.value_at_start(body, edge.from));
            body.target_mut(edge).args.push(value);
            edges += 1;
        }
    }
    match is_full {
        true => usize::MAX,
        false => field.at_start.len() + edges,
    }
}

impl Field<'_, '_> {
    fn value_at_start(&mut self, body: &mut Body<'_>, mut block: Block) -> Value {
        let value = loop {
            if let Some(&known) = self.at_start.get(&block) {
                break known;
            }
            self.path.push(block);
            match self.flow.predecessors(block) {
                [] => break body.load_on_entry(self.load),
                [edge] if let Some(&stored) = self.at_end.get(&edge.from) => break stored,
                [edge] => block = edge.from,
                _ => {
                    self.unfinished.push(block);
                    break body.add_param(block, self.ty);
                }
            }
        };
        self.at_start
            .extend(self.path.drain(..).map(|block| (block, value)));
        value
    }
}
