//! Loads and stores: their flags, their regions, and what the contract promises of them.

use super::regions::Regions;
use super::{Body, Kind, Place, TrapCode, Type, opcodes};
use crate::RegionContract;
use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map};
use clif_opt_domains::{
    Access, Bump, ByteOrder, Context, Format, Mutability, Region, Symbol, Term,
};
use cranelift_codegen::ir::{self, Function, InstructionData, Opcode};

/// Names an [`AccessClass`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClassId(u32);

impl ClassId {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// All that two accesses must share to read the same value at one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Reading {
    bytes: u8,
    region: Region,
    format: Format,
    mutability: Mutability,
    limits: (u64, u64),
}

/// Everything about a load or a store but its address.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AccessClass {
    /// The trap that it raises on a bad address. With none, the address is promised to be good.
    pub trap: Option<TrapCode>,
    /// Whether Cranelift may move it wherever its address is available.
    pub can_move: bool,
    /// Whether the flags or the contract promise that it cannot fault anywhere.
    pub is_always_safe: bool,
    /// Whether its flags say that nothing changes what it reads.
    pub is_readonly: bool,
    /// Whether a guest or another thread chooses what it reads.
    pub is_untrusted: bool,
    is_aligned: bool,
    reading: Reading,
    symbol: Symbol,
    pub(super) flags: ir::MemFlags,
}

impl AccessClass {
    /// The least that the contract promises its locations to hold.
    pub fn least(&self) -> u64 {
        self.reading.limits.0
    }

    /// What can change the locations of this class.
    pub fn mutability(&self) -> Mutability {
        self.reading.mutability
    }

    /// The access of this class at `address + offset`.
    #[inline]
    pub fn at(&self, cx: &Context<'_>, address: Term, offset: i32) -> Access {
        let (reading, address) = (self.reading, cx.offset(address, offset as u64));
        let mut access = Access::new(address, reading.bytes, self.symbol);
        (access.region, access.format) = (reading.region, reading.format);
        (access.mutability, access.limits) = (reading.mutability, reading.limits);
        access.is_readonly = self.is_readonly && self.is_shared();
        access
    }

    /// The part of memory that it is in.
    pub fn region(&self) -> Region {
        self.reading.region
    }

    /// The region that a store of this class changes, as [`Effects`](clif_opt_domains::Effects) has it.
    pub fn changed_region(&self) -> Region {
        match self.mutability() {
            Mutability::Rising => Region::Any,
            _ => self.region(),
        }
    }

    /// Whether another thread may write it.
    pub fn is_shared(&self) -> bool {
        self.reading.mutability == Mutability::Shared
    }

    /// The number of bytes.
    pub fn bytes(&self) -> u8 {
        self.reading.bytes
    }

    /// How the bytes make a value.
    pub fn format(&self) -> Format {
        self.reading.format
    }
}

/// What decides an access's class, besides the function's other stores.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    opcode: Opcode,
    ty: ir::Type,
    flags: ir::MemFlags,
    private_slot: Option<u32>,
    /// A bit for each region contract that applies, among the first 64 that name the region.
    promises: u64,
}

/// Sorts a function's accesses into classes.
pub(super) struct Classifier<'c, 'a> {
    function: &'c Function,
    regions: &'c Regions<'a>,
    byte_order: Option<ByteOrder>,
    ids: FastMap<'a, Key, ClassId>,
    keys: ArenaVec<'a, Key>,
    /// By opcode, type and flags, the place at offset zero, if no path has a say in it.
    places: FastMap<'a, (Opcode, ir::Type, ir::MemFlags), Place>,
    /// Whether an access of any kind goes to a region that meters work.
    pub(super) is_metered: bool,
}

impl<'c, 'a> Classifier<'c, 'a> {
    pub(super) fn new(
        arena: &'a Bump,
        function: &'c Function,
        regions: &'c Regions<'a>,
        byte_order: Option<ByteOrder>,
    ) -> Self {
        Self {
            function,
            regions,
            byte_order,
            ids: fast_map(arena),
            keys: ArenaVec::new_in(arena),
            places: fast_map(arena),
            is_metered: false,
        }
    }

    fn promises(&self, flags: ir::MemFlags) -> impl Iterator<Item = &'a RegionContract> + use<'a> {
        let flags = self.function.dfg.mem_flags[flags];
        self.regions.promises(flags).iter().copied()
    }

    /// Notes the flags of an access of any kind.
    pub(super) fn note_flags(&mut self, flags: ir::MemFlagsData) {
        self.is_metered |= self.regions.stated(flags).meters;
    }

    /// The kind of `inst`, which moves a value of type `ty`, if it is a plain load or store.
    #[inline]
    pub(super) fn kind_of(
        &mut self,
        inst: ir::Inst,
        data: &InstructionData,
        ty: Type,
    ) -> Option<Kind> {
        let (InstructionData::Load {
            opcode,
            flags,
            offset,
            ..
        }
        | InstructionData::Store {
            opcode,
            flags,
            offset,
            ..
        }) = *data
        else {
            return None;
        };
        let mut place = match self.places.get(&(opcode, ty.0, flags)) {
            Some(&place) => place,
            None => self.classify(inst, opcode, ty.0, flags)?,
        };
        place.offset = offset.into();
        Some(match data {
            InstructionData::Load { .. } => Kind::Load(place),
            _ => Kind::Store(place),
        })
    }

    #[inline(never)]
    fn classify(
        &mut self,
        inst: ir::Inst,
        opcode: Opcode,
        ty: ir::Type,
        flags: ir::MemFlags,
    ) -> Option<Place> {
        let data = self.function.dfg.mem_flags[flags];
        self.note_flags(data);
        // A load that is not modelled stays where it is, and gives a new unknown each time.
        if opcode.can_load() && self.regions.stated(data).is_polled {
            return None;
        }
        let (_, extension) = opcodes::transfer(opcode, ty)?;
        let (mut promises, mut has_path) = (0, false);
        for (at, promise) in self.promises(flags).enumerate() {
            let applies =
                opcode == Opcode::Load && ty.is_int() && self.is_at_path(inst, &promise.path);
            promises |= u64::from(applies) << at;
            has_path |= !promise.path.is_empty();
        }
        let class = self.intern(Key {
            opcode,
            ty,
            flags,
            private_slot: None,
            promises,
        });
        let place = Place {
            class,
            offset: 0,
            extension,
        };
        if !has_path {
            self.places.insert((opcode, ty, flags), place);
        }
        Some(place)
    }

    /// Whether `load` ends a chain of loads from `vmctx` at these offsets. Any load ends an empty one.
    fn is_at_path(&self, load: ir::Inst, path: &[i32]) -> bool {
        let dfg = &self.function.dfg;
        let mut source = (Some(load), None);
        for &expected in path.iter().rev() {
            match source.0.map(|inst| dfg.insts[inst]) {
                Some(InstructionData::Load {
                    opcode: Opcode::Load,
                    arg,
                    offset,
                    ..
                }) if i32::from(offset) == expected => {
                    source = (dfg.value_def(arg).inst(), Some(dfg.resolve_aliases(arg)));
                }
                _ => return false,
            }
        }
        path.is_empty() || source.1 == self.function.special_param(ir::ArgumentPurpose::VMContext)
    }

    fn intern(&mut self, key: Key) -> ClassId {
        *self.ids.entry(key).or_insert_with(|| {
            self.keys.push(key);
            ClassId(self.keys.len() as u32 - 1)
        })
    }

    /// The class like `id` whose accesses go to a slot that no other code can reach.
    pub(super) fn in_private_slot(&mut self, id: ClassId, slot: u32) -> ClassId {
        self.intern(Key {
            private_slot: Some(slot),
            ..self.keys[id.index()]
        })
    }

    fn region(&self, key: &Key) -> Region {
        let named = self.function.dfg.mem_flags[key.flags].alias_region();
        match (key.private_slot, named) {
            (Some(slot), _) => Region::Private(slot),
            (None, Some(region)) => Region::Named(region.as_u32()),
            (None, None) => Region::Any,
        }
    }

    /// Whether the contract promises something of a location that is accessed.
    pub(super) fn has_promises(&self) -> bool {
        let is_promise = |clause: &RegionContract| {
            (clause.min, clause.max) != (0, u64::MAX)
                || clause.never_decreases
                || clause.always_readable
        };
        (self.keys.iter()).any(|key| self.promises(key.flags).any(is_promise))
    }

    /// Every class, in order of id. Who else uses a region is no promise, and always counts.
    pub(super) fn classes(
        &self,
        arena: &'a Bump,
        with_promises: bool,
    ) -> ArenaVec<'a, AccessClass> {
        let mut stored = fast_map(arena);
        for key in self.keys.iter().filter(|key| key.opcode.can_store()) {
            stored.insert(self.region(key), ());
        }
        let is_stored = |region| match region {
            Region::Any => !stored.is_empty(),
            _ => stored.contains_key(&region) || stored.contains_key(&Region::Any),
        };
        let mut symbols = fast_map(arena);
        let classes = self.keys.iter().map(|key| {
            let flags = self.function.dfg.mem_flags[key.flags];
            let region = self.region(key);
            let applies = |at: usize| with_promises && key.promises >> at & 1 != 0;
            let promises = || {
                let all = self.promises(key.flags).enumerate();
                all.filter_map(|(at, clause)| applies(at).then_some(clause))
            };
            let never_decreases =
                || (self.promises(key.flags)).any(|clause| clause.never_decreases);
            let is_public = key.private_slot.is_none();
            let mutability = match key.opcode.can_store() {
                _ if is_public && self.regions.may_be_shared(flags) => Mutability::Shared,
                true if is_public && with_promises && never_decreases() => Mutability::Rising,
                false if flags.readonly() => Mutability::Constant,
                false if is_public && promises().any(|own| own.never_decreases) => {
                    Mutability::Rising
                }
                false if is_public && !is_stored(region) => Mutability::Fenced,
                _ => Mutability::Mutable,
            };
            let mut limits = (0, u64::MAX);
            for clause in promises().filter(|_| Type(key.ty).width().is_some()) {
                limits = (limits.0.max(clause.min), limits.1.min(clause.max));
            }
            let bytes = opcodes::transfer(key.opcode, key.ty).map_or(0, |(bytes, _)| bytes);
            let reading = Reading {
                bytes,
                region,
                format: self.format(key),
                mutability,
                limits,
            };
            let is_always_safe = flags.notrap()
                && (flags.can_move() || promises().any(|clause| clause.always_readable));
            let next_symbol = Symbol(symbols.len() as u32);
            let symbol = *symbols.entry(reading).or_insert(next_symbol);
            let stated = self.regions.stated(flags);
            AccessClass {
                trap: flags.trap_code().map(TrapCode),
                can_move: flags.can_move(),
                is_always_safe,
                is_readonly: flags.readonly(),
                is_untrusted: is_public && (stated.is_protected || stated.is_shared),
                is_aligned: flags.aligned(),
                reading,
                symbol,
                flags: key.flags,
            }
        });
        ArenaVec::from_iter_in(classes, arena)
    }

    fn format(&self, key: &Key) -> Format {
        let order = match self.function.dfg.mem_flags[key.flags].explicit_endianness() {
            Some(ir::Endianness::Little) => Some(ByteOrder::Little),
            Some(ir::Endianness::Big) => Some(ByteOrder::Big),
            None => self.byte_order,
        };
        if Type(key.ty).width().is_some() {
            return Format::Integer(order);
        }
        let widening = match key.opcode {
            Opcode::Load | Opcode::Store => 0,
            opcode => opcode as u32,
        };
        let order = order.map_or(0, |order| order as u32 + 1);
        Format::Opaque((key.ty.index() as u32) << 16 | widening << 8 | order)
    }
}

impl Body<'_> {
    /// Whether the contract promises something of a location that it accesses.
    pub fn has_promises(&self) -> bool {
        !self.plain_classes.is_empty()
    }

    /// Says whether its classes show those promises, as they do at first.
    pub fn use_promises(&mut self, is_used: bool) {
        if self.has_promises() && is_used == self.ignores_promises {
            std::mem::swap(&mut self.classes, &mut self.plain_classes);
            self.ignores_promises = !is_used;
            // That a load is always readable is promised of its own operand, which an edit that does
            // not know the promise may change. So that one never comes back.
            if !is_used {
                for (promised, plain) in self.plain_classes.iter_mut().zip(&self.classes) {
                    promised.is_always_safe = plain.is_always_safe;
                }
            }
        }
    }

    /// Whether it accesses memory that another thread may write.
    pub fn has_shared_memory(&self) -> bool {
        self.classes.iter().any(AccessClass::is_shared)
    }

    /// Gives up every promise that a load is safe elsewhere than where it is, also in the output.
    pub fn pin_loads(&mut self) {
        for class in self.classes.iter_mut().chain(&mut self.plain_classes) {
            (class.can_move, class.is_always_safe) = (false, false);
        }
        self.pin_loads_in_output();
    }

    /// Takes `can_move` from every load that is written. A body that does not change is not.
    pub fn pin_loads_in_output(&mut self) {
        self.are_loads_pinned = true;
    }

    /// A class with which a new load can read what `symbol` stands for, as an integer, and that `suits`.
    pub fn class_for(
        &self,
        symbol: Symbol,
        suits: impl Fn(&AccessClass) -> bool,
    ) -> Option<ClassId> {
        // The search is bounded, since a function can have as many classes as accesses.
        let searched = &self.classes[..self.classes.len().min(256)];
        // That one address is aligned says nothing of another.
        let all_aligned = searched.len() == self.classes.len()
            && (searched.iter()).all(|class| class.symbol != symbol || class.is_aligned);
        let reads = |class: &AccessClass| {
            class.symbol == symbol
                && suits(class)
                && (all_aligned || !class.is_aligned)
                && matches!(class.reading.format, Format::Integer(_))
        };
        let index = searched.iter().position(reads)?;
        Some(ClassId(index as u32))
    }
}
