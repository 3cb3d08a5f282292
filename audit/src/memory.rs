//! What loads give, and what stores change.
//!
//! Each alias region has a state, and so have the loads with no region. A load is a function of the state and
//! the address, so two with nothing between them are one term. A store makes a state from the one before.
//! A call, an atomic or a fence makes one of which nothing is known. A load of shared memory is a new unknown.

use crate::limits::{PATH, REGIONS, STORES_SKIPPED};
use crate::model::{Model, Point, Setting};
use crate::opcodes::width_of;
use crate::promises::{LoadPromise, is_among};
use crate::term::{Op, Rank, Term, Terms, Unknown, mask};
use cranelift_codegen::ir::{
    AliasRegion, Endianness, Function, Inst, InstructionData, MemFlagsData, Opcode, Value,
};

/// How a load reads memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cell {
    /// Its place among the [`Regions`].
    pub(crate) region: usize,
    pub(crate) bytes: u32,
    /// There is none if it is the target's, and that is not known.
    pub(crate) order: Option<Endianness>,
    pub(crate) is_constant: bool,
}

impl Cell {
    /// How a plain load of the same size reads another region.
    pub(crate) fn in_region(self, region: usize) -> Self {
        let is_constant = false;
        Self {
            region,
            is_constant,
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum State {
    /// Nothing is known of it.
    Overwritten {
        is_guess: bool,
    },
    /// It is the state of this region on the edge that control took into its block.
    Merged(usize),
    Written(Store),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Store {
    pub(crate) before: Term,
    address: Term,
    bytes: Term,
    value: Option<(Term, Option<Endianness>)>,
}

/// An instruction that reads or writes memory and is no call.
pub(crate) struct Access {
    pub(crate) inst: Inst,
    pub(crate) point: Point,
    /// There is none if the instruction is not understood.
    pub(crate) extent: Option<Extent>,
    /// The states in front of it.
    pub(crate) states: Vec<Term>,
}

#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) pointer: Value,
    pub(crate) address: Term,
    pub(crate) bytes: u32,
    pub(crate) flags: MemFlagsData,
}

/// The regions that have a state. The first is that of the loads with no region.
pub(crate) struct Regions {
    descriptions: Vec<Option<String>>,
    /// Whether it holds the base of a memory. The proof of each store shows that it leaves those alone.
    holds_bases: Vec<bool>,
}

impl Regions {
    pub(crate) fn new(function: &Function, setting: Setting<'_>) -> Self {
        let named = function.dfg.alias_regions.iter().take(REGIONS);
        let mut descriptions = vec![None];
        descriptions.extend(named.map(|(_, region)| Some(region.description.to_string())));
        let areas = setting.sandbox.map_or(&[][..], |sandbox| &sandbox.areas);
        let holds_bases = |own: &Option<String>| {
            areas
                .iter()
                .any(|area| is_among(own.as_deref(), &area.bases))
        };
        Self {
            holds_bases: descriptions.iter().map(holds_bases).collect(),
            descriptions,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.descriptions.len()
    }

    pub(crate) fn has_nameless(&self) -> bool {
        self.descriptions.iter().flatten().any(String::is_empty)
    }

    pub(crate) fn description(&self, region: usize) -> Option<&str> {
        self.descriptions[region].as_deref()
    }

    fn place(&self, region: Option<AliasRegion>) -> Option<usize> {
        let place = region.map_or(0, |region| region.as_u32() as usize + 1);
        (place < self.len()).then_some(place)
    }
}

impl Terms {
    /// What `state` holds at `address`.
    pub(crate) fn read(&mut self, cell: Cell, mut state: Term, address: Term) -> Term {
        for _ in 0..STORES_SKIPPED {
            let Some(Unknown::State(State::Written(store))) = self.as_unknown(state) else {
                break;
            };
            let (misses, hit) = self.meets(&store, cell, address);
            match hit {
                Some((hits, value)) if self.as_constant(hits) == Some(1) => return value,
                _ if self.as_constant(misses) == Some(1) => state = store.before,
                _ => break,
            }
        }
        self.store(Op::Read(cell), cell.bytes * 8, &[state, address])
    }

    /// That a load misses `store`. And, if that can be told, that it lies inside, with what it then gives.
    pub(crate) fn meets(
        &mut self,
        store: &Store,
        cell: Cell,
        address: Term,
    ) -> (Term, Option<(Term, Term)>) {
        if self.width(address) != self.width(store.address) {
            return (self.truth(false), None);
        }
        let bytes = self.constant(64, cell.bytes.into());
        let misses = self.are_apart((store.address, store.bytes), (address, bytes));
        let Some((value, order)) = store.value else {
            return (misses, None);
        };
        let (width, stored) = (cell.bytes * 8, self.width(value));
        let distance = self.sub(address, store.address);
        let skipped = self
            .as_constant(distance)
            .filter(|&skipped| skipped < 8)
            .unwrap_or(0);
        let (hits, skipped) = (self.equals(distance, skipped), skipped as u32 * 8);
        let shift = match order {
            _ if skipped + width > stored || order != cell.order && width > 8 => {
                return (misses, None);
            }
            _ if width == stored => 0,
            Some(Endianness::Little) => skipped,
            Some(Endianness::Big) => stored - width - skipped,
            None => return (misses, None),
        };
        let shift = self.constant(stored, shift.into());
        let part = self.binary(Op::Shr, value, shift);
        (misses, Some((hits, self.resize(part, width))))
    }

    /// That two runs of bytes have none in common. Addresses wrap, and two stack slots never meet.
    ///
    /// The first run is one that the function accesses, so it stays in its slot. The second may be a hint's.
    pub(crate) fn are_apart(&mut self, a: (Term, Term), b: (Term, Term)) -> Term {
        let (ahead, behind) = (self.sub(b.0, a.0), self.sub(a.0, b.0));
        let gaps = [self.at_most(a.1, 0, ahead), self.at_most(b.1, 0, behind)];
        let mut ways = vec![self.all(&gaps)];
        if let [Some(one), Some(other)] = [a.0, b.0].map(|address| self.slot_of(address))
            && one != other
        {
            ways.extend(self.in_slot(b.0, self.bounds(b.1).1));
        }
        self.any(&ways)
    }

    /// That so many bytes at `address` lie in the stack slot that it is computed from.
    pub(crate) fn in_slot(&mut self, address: Term, bytes: u64) -> Option<Term> {
        let start = self.slot_of(address)?;
        let Unknown::Slot(size) = self.as_unknown(start)? else {
            return None;
        };
        let offset = self.sub(address, start);
        Some(self.within(offset, 0, i128::from(size) - i128::from(bytes)))
    }

    /// The address of the stack slot that `address` is computed from.
    pub(crate) fn slot_of(&self, address: Term) -> Option<Term> {
        let is_slot = |&(part, factor): &(Term, u64)| {
            factor == 1 && matches!(self.as_unknown(part), Some(Unknown::Slot(_)))
        };
        let mut slots = self.addends(address).1.into_iter().filter(is_slot);
        slots
            .next()
            .filter(|_| slots.next().is_none())
            .map(|(slot, _)| slot)
    }

    /// The selection that `address` adds something to.
    pub(crate) fn selection_in(&self, address: Term) -> Option<Term> {
        let is_selection =
            |&(part, factor): &(Term, u64)| factor == 1 && self.node(part).op == Op::Ite;
        let addends = self.addends(address).1;
        addends
            .into_iter()
            .find(is_selection)
            .map(|(selection, _)| selection)
    }

    /// The parameter that leads to `address`, the offsets of the chain of loads from there, and the loads.
    pub(crate) fn path_to(&self, mut address: Term) -> Option<(usize, Vec<i32>, Vec<Cell>)> {
        let (mut offsets, mut cells) = (Vec::new(), Vec::new());
        for _ in 0..=PATH {
            let (pointer, offset) = self.as_offset(address)?;
            offsets.insert(0, offset.try_into().ok()?);
            match self.node(pointer).op {
                Op::Unknown(_, Unknown::Parameter(index)) if self.rank(pointer) == 0 => {
                    return Some((index, offsets, cells));
                }
                Op::Read(cell) => cells.push(cell),
                _ => return None,
            }
            address = self.node(pointer).args[1];
        }
        None
    }
}

impl<'a> Model<'a> {
    pub(crate) fn description(&self, flags: MemFlagsData) -> Option<&'a str> {
        Some(&self.function.dfg.alias_regions[flags.alias_region()?].description)
    }

    fn extent(&mut self, inst: Inst) -> Option<Extent> {
        let (dfg, data) = (&self.function.dfg, self.function.dfg.insts[inst]);
        let (pointer, offset, whole) = match data {
            InstructionData::Load { arg, offset, .. } => {
                (arg, offset.into(), dfg.first_result(inst))
            }
            InstructionData::Store { args, offset, .. } => (args[1], offset.into(), args[0]),
            InstructionData::LoadNoOffset { arg, .. } => (arg, 0, dfg.first_result(inst)),
            InstructionData::StoreNoOffset { args, .. } => (args[1], 0, args[0]),
            InstructionData::AtomicRmw { args, .. } => (args[0], 0, args[1]),
            InstructionData::AtomicCas { args, .. } => (args[0], 0_i64, args[1]),
            _ => return None,
        };
        let bytes = match data.opcode() {
            Opcode::Uload8 | Opcode::Sload8 | Opcode::Istore8 => 1,
            Opcode::Uload16 | Opcode::Sload16 | Opcode::Istore16 => 2,
            Opcode::Uload32 | Opcode::Sload32 | Opcode::Istore32 => 4,
            Opcode::Uload8x8 | Opcode::Uload16x4 | Opcode::Uload32x2 => 8,
            Opcode::Sload8x8 | Opcode::Sload16x4 | Opcode::Sload32x2 => 8,
            _ if dfg.value_type(whole).is_dynamic_vector() => return None,
            Opcode::Load | Opcode::Store | Opcode::AtomicLoad | Opcode::AtomicStore => {
                dfg.value_type(whole).bytes()
            }
            Opcode::AtomicRmw | Opcode::AtomicCas => dfg.value_type(whole).bytes(),
            _ => return None,
        };
        Some(Extent {
            pointer,
            address: self.terms.offset(self.term(pointer)?, offset as u64),
            bytes,
            flags: dfg.mem_flags[data.memflags()?],
        })
    }

    /// Runs a load, a store, an atomic or a fence. Returns its result, if anything is known of that.
    pub(crate) fn access(&mut self, inst: Inst) -> Option<Term> {
        let data = self.function.dfg.insts[inst];
        let extent = self.extent(inst);
        if !matches!(data.opcode(), Opcode::Fence | Opcode::Debugtrap) {
            self.note_access(inst, extent);
        }
        if let Some(extent) = extent.filter(|extent| extent.flags.trap_code().is_some())
            && self.setting.promises.null_guard > 0
            && self.terms.selection_in(extent.address).is_some()
        {
            let is_not_null = self.terms.is_set(extent.address);
            self.assume_unless_misled(is_not_null);
        }
        match (data, extent) {
            (InstructionData::Load { .. }, Some(extent)) => return self.load(inst, extent),
            (InstructionData::Store { args, .. }, Some(extent)) => self.store(extent, args[0]),
            // An instruction that is not understood may move a memory, as a call can.
            (_, None) if data.opcode() != Opcode::Fence => self.overwrite(true, |_, _| true),
            _ => self.overwrite(false, |regions, region| !regions.holds_bases[region]),
        }
        let result = self.function.dfg.inst_results(inst).first()?;
        Some(self.unknown(
            Unknown::Input,
            width_of(self.function.dfg.value_type(*result))?,
        ))
    }

    pub(crate) fn note_access(&mut self, inst: Inst, extent: Option<Extent>) {
        if self.setting.sandbox.is_some() {
            let (point, states) = (self.point, self.states.clone());
            self.accesses.push(Access {
                inst,
                point,
                extent,
                states,
            });
        }
    }

    pub(crate) fn overwrite(&mut self, is_guess: bool, is_hit: impl Fn(&Regions, usize) -> bool) {
        for region in (0..self.regions.len()).filter(|&region| is_hit(&self.regions, region)) {
            let state = Unknown::State(State::Overwritten { is_guess });
            self.states[region] = self.terms.unknown(state, 0, self.point.rank);
        }
    }

    /// Whether a load in this order gives a word as the host has written it. An unknown target is little-endian.
    pub(crate) fn is_native(&self, order: Option<Endianness>) -> bool {
        let own = self.setting.promises.byte_order;
        order.is_none_or(|order| order == own.unwrap_or(Endianness::Little))
    }

    fn order(&self, flags: MemFlagsData) -> Option<Endianness> {
        flags
            .explicit_endianness()
            .or(self.setting.promises.byte_order)
    }

    fn store(&mut self, extent: Extent, value: Value) {
        let value = self
            .term(value)
            .map(|value| self.terms.resize(value, extent.bytes * 8));
        let value = value.zip(Some(self.order(extent.flags)));
        let bytes = self.terms.constant(64, extent.bytes.into());
        // In a region with no state of its own it can be seen only by loads with no region.
        let only = extent
            .flags
            .alias_region()
            .map(|region| self.regions.place(Some(region)).unwrap_or(0));
        self.write(only, extent.address, bytes, value);
    }

    pub(crate) fn write(
        &mut self,
        only: Option<usize>,
        address: Term,
        bytes: Term,
        value: Option<(Term, Option<Endianness>)>,
    ) {
        for region in 0..self.regions.len() {
            if only.map_or(!self.regions.holds_bases[region], |only| {
                region == 0 || region == only
            }) {
                let store = Store {
                    before: self.states[region],
                    address,
                    bytes,
                    value,
                };
                self.states[region] = self.unknown(Unknown::State(State::Written(store)), 0);
            }
        }
    }

    /// All that is promised of a plain load at `address`.
    pub(crate) fn promise(
        &self,
        description: Option<&str>,
        address: Term,
        bytes: u32,
    ) -> LoadPromise {
        let path = self
            .terms
            .path_to(address)
            .map(|(parameter, offsets, _)| (parameter, offsets));
        let mut all = LoadPromise {
            max: mask(bytes * 8),
            ..LoadPromise::default()
        };
        for own in &self.setting.promises.loads {
            let is_in_region = own.region.is_none() || is_among(description, own.region.as_slice());
            if is_in_region
                && (own.path.is_none() || own.path == path)
                && own.bytes.is_none_or(|own| own == bytes)
            {
                (all.min, all.max) = (all.min.max(own.min), all.max.min(own.max));
                all.never_decreases |= own.never_decreases;
                all.is_constant |= own.is_constant;
            }
        }
        // No load can keep such a promise, and from a false fact anything would follow.
        if all.min > all.max {
            (all.min, all.max) = (0, mask(bytes * 8));
        }
        all
    }

    /// How a load reads, unless each gives a new unknown. And what is promised of it.
    pub(crate) fn cell(&self, inst: Inst, extent: Extent) -> (Option<Cell>, LoadPromise) {
        let (promises, flags) = (self.setting.promises, extent.flags);
        let description = self.description(flags);
        let promise = match self.function.dfg.insts[inst].opcode() {
            Opcode::Load if extent.bytes <= 8 && self.is_native(self.order(flags)) => {
                self.promise(description, extent.address, extent.bytes)
            }
            _ => LoadPromise::default(),
        };
        let is_shared = match description {
            _ if promises.shares_all_memory => true,
            None => !promises.shared.is_empty() && !flags.readonly(),
            _ => is_among(description, &promises.shared),
        };
        // A wrong path may have written a guest's memory anywhere.
        let may_be_a_guests = description.is_none() && !flags.readonly()
            || is_among(description, &promises.protected);
        let is_unknown = is_shared || self.setting.mispredict && may_be_a_guests;
        let cell = self.regions.place(flags.alias_region()).map(|region| Cell {
            region,
            bytes: extent.bytes,
            order: self.order(flags),
            is_constant: flags.readonly() || promise.is_constant,
        });
        (cell.filter(|_| !is_unknown), promise)
    }

    /// What a cell holds in these states.
    pub(crate) fn read(&mut self, cell: Cell, states: &[Term], address: Term) -> Term {
        let state = match cell.is_constant {
            true => self.terms.store(Op::Const(0), 0, &[]),
            false => states[cell.region],
        };
        self.terms.read(cell, state, address)
    }

    /// What a location that never decreases holds when an obligation is met. Every load so far gave no more.
    ///
    /// A proof speaks of the run up to one obligation, so this is one number for the whole of it.
    pub(crate) fn latest(
        &mut self,
        region: usize,
        bytes: u32,
        address: Term,
        promise: &LoadPromise,
    ) -> Term {
        let cell = Cell {
            region,
            bytes,
            order: None,
            is_constant: false,
        };
        self.terms.store(
            Op::Latest(cell, promise.min, promise.max),
            bytes * 8,
            &[address],
        )
    }

    fn load(&mut self, inst: Inst, extent: Extent) -> Option<Term> {
        let dfg = &self.function.dfg;
        let width = width_of(dfg.value_type(dfg.first_result(inst)))?;
        let (cell, promise) = self.cell(inst, extent);
        let loaded = match cell {
            // Another thread may grow a memory between two loads of its length.
            Some(cell) if !(promise.never_decreases && self.setting.sandbox.is_some()) => {
                self.read(cell, &self.states.clone(), extent.address)
            }
            // No other thread reaches a slot whose address stays in the function, but that is not followed.
            _ if !self.function.sized_stack_slots.is_empty()
                && extent.flags.alias_region().is_none() =>
            {
                self.unknown(Unknown::Guess, extent.bytes * 8)
            }
            _ => self.unknown(Unknown::Input, extent.bytes * 8),
        };
        let mut facts = vec![
            self.terms
                .within(loaded, promise.min.into(), promise.max.into()),
        ];
        if let Some(cell) = cell.filter(|_| promise.never_decreases) {
            let latest = self.latest(cell.region, cell.bytes, extent.address, &promise);
            facts.push(self.terms.at_most(loaded, 0, latest));
            self.rising.insert(loaded);
        }
        let fact = self.terms.all(&facts);
        self.assume(fact);
        Some(match dfg.insts[inst].opcode() {
            Opcode::Sload8 | Opcode::Sload16 | Opcode::Sload32 => {
                self.terms.sign_extend(loaded, width)
            }
            _ => self.terms.resize(loaded, width),
        })
    }

    /// What a load like `inst` would read at `address`, at the start of a block.
    pub(crate) fn load_like(&mut self, inst: Inst, address: Term, rank: Rank) -> Option<Term> {
        let dfg = &self.function.dfg;
        if !dfg.inst_is_valid(inst)
            || self.function.layout.inst_block(inst).is_none()
            || !matches!(dfg.insts[inst], InstructionData::Load { .. })
        {
            return None;
        }
        width_of(dfg.value_type(dfg.first_result(inst)))?;
        let extent = Extent {
            address,
            ..self.extent(inst)?
        };
        let (cell, promise) = self.cell(inst, extent);
        Some(match promise.never_decreases {
            true => self.latest(cell?.region, extent.bytes, address, &promise),
            false => self.read(cell?, &self.blocks[rank].states[0].clone(), address),
        })
    }

    /// Whether `address` is the base of a memory, plus something.
    pub(crate) fn starts_at_a_base(&self, address: Term) -> bool {
        let is_base = |&(part, _): &(Term, u64)| matches!(self.terms.node(part).op, Op::Read(cell) if self.regions.holds_bases[cell.region]);
        self.terms.addends(address).1.iter().any(is_base)
    }
}
