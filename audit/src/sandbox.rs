//! The obligation of each access: to lie in the sandbox, or to be plainly the host's.
//!
//! ```text
//! (address - base) + size <= max(length, reservation) + guard        or        address + size <= null_guard
//! ```
//!
//! `base` is what the context holds at the access, not what the function loaded. A stale base is then another
//! unknown, and so is that of another memory. `length` is in the word behind that base.

use crate::finding::Obstacle;
use crate::limits::{MEMORIES, SEARCH, SELECTIONS};
use crate::memory::{Access, Cell, Extent};
use crate::model::Model;
use crate::obligation::Obligation;
use crate::promises::{Area, Sandbox, is_among};
use crate::term::{Op, Term, signed};
use cranelift_codegen::ir::{
    ArgumentPurpose, BlockArg, Function, Inst, InstructionData, Opcode, Value, ValueDef,
};
use fxhash::FxHashSet;

/// The bytes of what a reference points to are within this distance of it.
const SIZE_OF_A_REFERENT: i64 = 64;

/// A memory or a table whose base the function loads.
#[derive(Clone, Copy)]
struct Memory<'a> {
    area: &'a Area,
    cell: Cell,
    /// Where its base is.
    field: Term,
}

/// A memory as it is at one access.
struct Current<'a> {
    memory: Memory<'a>,
    base: Term,
    length: Term,
    /// The length is at least this.
    min: u64,
}

pub(crate) struct Attribution<'m, 'a> {
    model: &'m mut Model<'a>,
    sandbox: &'a Sandbox,
    memories: Vec<Memory<'a>>,
    /// The paths to the fields that pointers, bases and lengths are loaded from. No store may meet one.
    vital: FxHashSet<Vec<i32>>,
    /// Values that are known to be references.
    references: FxHashSet<Value>,
}

impl Sandbox {
    /// Whether an access must hold on a misled processor. One outside every area must if any does.
    pub(crate) fn mispredicts(&self, function: &Function, inst: Inst) -> bool {
        let dfg = &function.dfg;
        let region = dfg.insts[inst]
            .memflags()
            .and_then(|flags| dfg.mem_flags[flags].alias_region());
        let description = region.map(|region| &*dfg.alias_regions[region].description);
        match self
            .areas
            .iter()
            .find(|area| is_among(description, &area.contents))
        {
            Some(area) => area.mispredict,
            None => self.areas.iter().any(|area| area.mispredict),
        }
    }
}

impl<'m, 'a> Attribution<'m, 'a> {
    pub(crate) fn new(model: &'m mut Model<'a>, sandbox: &'a Sandbox, accesses: &[Access]) -> Self {
        let mut this = Self {
            model,
            sandbox,
            memories: Vec::new(),
            vital: FxHashSet::default(),
            references: FxHashSet::default(),
        };
        for access in accesses {
            if let Some(extent) = access.extent.filter(|extent| this.is_field(extent.address)) {
                this.note_field(access, extent);
            }
        }
        this
    }

    fn note_field(&mut self, access: &Access, extent: Extent) {
        let (terms, dfg) = (&self.model.terms, &self.model.function.dfg);
        let Some((_, path, cells)) = terms.path_to(extent.address) else {
            return;
        };
        self.vital
            .extend((1..path.len()).map(|length| path[..length].to_vec()));
        let description = self.model.description(extent.flags);
        let area = self
            .sandbox
            .areas
            .iter()
            .find(|area| is_among(description, &area.bases));
        let (Some(area), Some(cell)) = (area, self.model.cell(access.inst, extent).0) else {
            return;
        };
        // A memory is named by its field, which must be the same one for as long as the function runs.
        if dfg.insts[access.inst].opcode() != Opcode::Load
            || !self.model.is_native(cell.order)
            || cell.bytes * 8 != terms.width(extent.address)
            || !cells.iter().all(|cell| cell.is_constant)
        {
            return;
        }
        let field = extent.address;
        self.vital.extend([shifted(&path, cell.bytes as i32), path]);
        let has_room = self.memories.len() < MEMORIES;
        match self
            .memories
            .iter_mut()
            .find(|memory| memory.field == field)
        {
            // If any load says that it can move, it can.
            Some(memory) if memory.cell.is_constant => memory.cell = cell,
            None if has_room => self.memories.push(Memory { area, cell, field }),
            _ => {}
        }
    }

    /// Whether `address` is a constant distance from `vmctx`, or from a pointer that the host keeps there.
    fn is_field(&self, address: Term) -> bool {
        let (model, sandbox) = (&*self.model, self.sandbox);
        let context = model
            .function
            .signature
            .special_param_index(ArgumentPurpose::VMContext);
        let holds_pointers = |cell: &Cell| {
            let description = model.regions.description(cell.region);
            let is_of = |area: &Area| {
                [&area.contents, &area.bases, &area.lengths]
                    .iter()
                    .any(|names| is_among(description, names))
            };
            !sandbox.areas.iter().any(is_of)
                && !is_among(description, &sandbox.guest_values)
                && !is_among(description, &model.setting.promises.protected)
                && (description.is_some() || cell.is_constant)
                && model.is_native(cell.order)
        };
        model
            .terms
            .path_to(address)
            .is_some_and(|(parameter, offsets, cells)| {
                Some(parameter) == context
                    && offsets.iter().all(|&offset| offset >= 0)
                    && cells.iter().all(holds_pointers)
            })
    }

    /// Whether a store to a field leaves alone all that addresses are made of.
    fn is_harmless(&self, extent: Extent) -> bool {
        let (description, terms) = (self.model.description(extent.flags), &self.model.terms);
        let is_of = |area: &Area| {
            is_among(description, &area.bases) || is_among(description, &area.lengths)
        };
        let Some((_, path, _)) = terms.path_to(extent.address) else {
            return false;
        };
        let mut starts = 1 - terms.width(extent.address) as i32 / 8..extent.bytes as i32;
        !self.sandbox.areas.iter().any(is_of)
            && !starts.any(|distance| self.vital.contains(&shifted(&path, distance)))
    }

    /// Whether `value` has been passed on as it came, from a call, a table, a field or the caller.
    fn is_reference(&mut self, value: Value) -> bool {
        let (model, dfg) = (&*self.model, &self.model.function.dfg);
        let constant = |value| {
            Some(signed(
                model.terms.as_constant(model.term(value)?)?,
                dfg.value_type(value).bits(),
            ))
        };
        let (mut seen, mut open) = (FxHashSet::default(), vec![value]);
        while let Some(value) = open.pop().map(|value| dfg.resolve_aliases(value)) {
            if self.references.contains(&value) || !seen.insert(value) || constant(value) == Some(0)
            {
                continue;
            }
            match dfg.value_def(value) {
                _ if seen.len() > SEARCH => return false,
                ValueDef::Param(block, index) => {
                    for edge in model
                        .graph
                        .rank(block)
                        .map_or(&[][..], |rank| &model.graph.incoming[rank])
                    {
                        if let Some(BlockArg::Value(arg)) =
                            model.graph.argument(model.function, *edge, index)
                        {
                            open.push(arg);
                        }
                    }
                }
                ValueDef::Result(inst, _) => match (dfg.insts[inst], dfg.inst_args(inst)) {
                    (data, _) if data.opcode().is_call() => {}
                    (
                        InstructionData::Load {
                            opcode: Opcode::Load,
                            flags,
                            ..
                        },
                        _,
                    ) => {
                        let flags = dfg.mem_flags[flags];
                        let description = model.description(flags);
                        let is_a_memory =
                            |area: &Area| !area.is_table && is_among(description, &area.contents);
                        if description.is_none()
                            || self.sandbox.areas.iter().any(is_a_memory)
                            || !model.is_native(flags.explicit_endianness())
                            || is_among(description, &model.setting.promises.protected)
                        {
                            return false;
                        }
                    }
                    (data, &[_, a, b]) if data.opcode() == Opcode::Select => open.extend([a, b]),
                    // A table marks the references that it has made in their lowest bit.
                    (data, &[a, b]) if data.opcode() == Opcode::Band && constant(b) == Some(-2) => {
                        open.push(a)
                    }
                    _ => return false,
                },
                ValueDef::Union(..) => return false,
            }
        }
        self.references.extend(seen);
        true
    }

    /// Whether an access outside every area is the host's, by its form.
    fn is_the_hosts(&mut self, access: &Access, extent: Extent) -> bool {
        let (data, description) = (
            self.model.function.dfg.insts[access.inst],
            self.model.description(extent.flags),
        );
        if let InstructionData::Load { offset, .. } = data
            && is_among(description, &self.sandbox.referenced)
        {
            return (0..SIZE_OF_A_REFERENT).contains(&offset.into())
                && self.is_reference(extent.pointer);
        }
        self.is_field(extent.address) && (!data.opcode().can_store() || self.is_harmless(extent))
    }

    /// The obligation of an access, unless it is the host's.
    pub(crate) fn obligation(&mut self, access: &Access) -> Option<Obligation> {
        let mut obligation = Obligation {
            inst: access.inst,
            point: access.point,
            goals: Err(Obstacle::NotUnderstood),
            shown: Vec::new(),
        };
        let Some(extent) = access.extent else {
            return Some(obligation);
        };
        obligation.goals = Err(Obstacle::Unattributed);
        // Cranelift may move such a load above its check, or below a call.
        let may_move = extent.flags.can_move() && extent.flags.notrap();
        let (areas, description) = (&self.sandbox.areas, self.model.description(extent.flags));
        let mut area = areas
            .iter()
            .find(|area| is_among(description, &area.contents));
        if area.is_none() && !is_among(description, &self.model.setting.promises.protected) {
            if let Some(goal) = self
                .model
                .terms
                .in_slot(extent.address, extent.bytes.into())
            {
                obligation.goals = if may_move {
                    Err(Obstacle::MayMove)
                } else {
                    Ok(vec![goal])
                };
                return (self.model.terms.as_constant(goal) != Some(1)).then_some(obligation);
            }
            if self.is_the_hosts(access, extent) {
                return None;
            }
            area = areas.first().filter(|_| description.is_none());
        }
        let Some(area) = area else {
            return Some(obligation);
        };
        // The model holds the accesses of two slots to be apart, so what it takes for one must stay in its slot.
        if self.model.terms.slot_of(extent.address).is_some() {
            return Some(obligation);
        }
        if may_move {
            obligation.goals = Err(Obstacle::MayMove);
            return Some(obligation);
        }
        let own = self
            .memories
            .iter()
            .filter(|memory| std::ptr::eq(memory.area, area));
        let memories =
            Vec::from_iter(own.map(|&memory| current(self.model, memory, &access.states)));
        let is_attributed =
            self.model.terms.as_constant(extent.address).is_some() || !memories.is_empty();
        if is_attributed {
            obligation.goals = Ok(vec![self.inside(&memories, extent, SELECTIONS)]);
            obligation.shown.push(("address", extent.address));
            if let [only] = &memories[..] {
                obligation
                    .shown
                    .extend([("base", only.base), ("length", only.length)]);
            }
        }
        Some(obligation)
    }

    /// That an access lies in one of `memories`, or faults near null.
    fn inside(&mut self, memories: &[Current<'_>], extent: Extent, depth: u32) -> Term {
        let (terms, Extent { address, .. }) = (&mut self.model.terms, extent);
        let addends = terms.addends(address).1;
        let named = memories
            .iter()
            .find(|memory| addends.contains(&(memory.base, 1)));
        if let (None, Some(selection), 1..) = (named, terms.selection_in(address), depth) {
            let (rest, args) = (
                terms.sub(address, selection),
                terms.node(selection).args.clone(),
            );
            let sides = [args[1], args[2]].map(|side| terms.add(rest, side));
            let [yes, no] =
                sides.map(|address| self.inside(memories, Extent { address, ..extent }, depth - 1));
            return self.model.terms.ite(args[0], yes, no);
        }
        // Only an access with a trap code may fault.
        let (may_fault, size) = (extent.flags.trap_code().is_some(), i128::from(extent.bytes));
        let mut ways = Vec::new();
        if named.is_none() && may_fault {
            let null_guard = self.model.setting.promises.null_guard;
            let last = i128::from(null_guard) - size;
            ways.push(terms.within(
                address,
                0,
                if self.sandbox.only_null_faults {
                    last.min(0)
                } else {
                    last
                },
            ));
        }
        for Current {
            memory,
            base,
            length,
            min,
        } in named.map_or(memories, std::slice::from_ref)
        {
            if terms.width(*base) != terms.width(address) || addends.is_empty() {
                continue;
            }
            let (area, offset) = (memory.area, terms.sub(address, *base));
            let element = size.min(memory.cell.bytes.into());
            let (unit, reservation, guard) = match (area.is_table, may_fault) {
                (true, _) if memory.cell.is_constant => (element, area.reservation, 0),
                (true, _) => (element, 0, 0),
                (false, true) => (1, area.reservation, area.guard),
                (false, false) => (1, 0, 0),
            };
            let end = size - i128::from(guard);
            ways.push(terms.at_most_zero(end, &[(offset, 1), (*length, -unit as i64)]));
            let sure = reservation.max(*min);
            if sure > terms.bounds(*length).0 {
                ways.push(terms.at_most_zero(end - unit * i128::from(sure), &[(offset, 1)]));
            }
        }
        terms.any(&ways)
    }
}

/// The path to the field at some distance from that of `path`.
fn shifted(path: &[i32], distance: i32) -> Vec<i32> {
    let mut path = path.to_vec();
    if let Some(last) = path.last_mut() {
        *last = last.saturating_add(distance);
    }
    path
}

fn current<'a>(model: &mut Model<'_>, memory: Memory<'a>, states: &[Term]) -> Current<'a> {
    let (cell, bytes) = (memory.cell, memory.cell.bytes);
    let field = model.terms.offset(memory.field, bytes.into());
    let base = model.read(cell, states, memory.field);
    let is_length =
        |&region: &usize| is_among(model.regions.description(region), &memory.area.lengths);
    let region = (0..model.regions.len()).find(is_length);
    // A function that never loads the length need not declare its region.
    let description = match region {
        Some(region) => model.regions.description(region),
        None => memory
            .area
            .lengths
            .iter()
            .map(|name| name.text())
            .find(|name| model.promise(Some(name), field, bytes).min > 0),
    };
    let promise = model.promise(description, field, bytes);
    let length = match region {
        Some(region) if promise.never_decreases => model.latest(region, bytes, field, &promise),
        Some(region) => model.read(cell.in_region(region), states, field),
        None => model.terms.store(Op::Const(promise.min), bytes * 8, &[]),
    };
    Current {
        memory,
        base,
        length,
        min: promise.min,
    }
}
