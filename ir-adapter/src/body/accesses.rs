//! Loads and stores: their flags, their regions, and what the contract promises of them.

use super::regions::Regions;
use super::{Body, Kind, Place, TrapCode, Type, opcodes};
use crate::summary::expression::Fetch;
use crate::{FieldContract, RegionContract};
use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map};
use clif_opt_domains::{
    Access, Bump, ByteOrder, Context, Format, Mutability, Region, Sign, Symbol, Term,
};
use cranelift_codegen::ir::{self, Function, InstructionData, MemFlagsData, Opcode};
use smallvec::SmallVec;

/// The format of every ghost, which no load has.
const GHOST: Format = Format::Opaque(u32::MAX);

/// Stands for all the alias regions that a function does not access by name.
const FOREIGN: Region = Region::Named(u32::MAX);

/// A function with more kinds of access is not searched for its regions at each call.
const KEYS_SEARCHED: usize = 256;

/// Names an [`AccessClass`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClassId(u32);

impl ClassId {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Place {
    /// The place of an access that widens nothing.
    pub(super) fn whole(class: ClassId, offset: i32) -> Self {
        Self {
            class,
            offset,
            extension: Sign::Unsigned,
        }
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
    pub(super) flags: MemFlagsData,
}

impl AccessClass {
    /// What names its kind of access in a term.
    pub fn symbol(&self) -> Symbol {
        self.symbol
    }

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
    flags: MemFlagsData,
    /// Where it is, if not where its flags say.
    region: Option<Region>,
    /// For a [ghost](Body::is_ghost), its number of bytes.
    ghost: Option<u8>,
    /// A bit for each region contract that applies, among the first 64 that name the region.
    promises: u64,
    /// The same for the function's fields.
    fields: u64,
}

impl Key {
    fn plain(opcode: Opcode, ty: ir::Type, flags: MemFlagsData) -> Self {
        Self {
            opcode,
            ty,
            flags,
            region: None,
            ghost: None,
            promises: 0,
            fields: 0,
        }
    }

    fn region(&self) -> Region {
        let named = self.flags.alias_region();
        (self.region).unwrap_or(named.map_or(Region::Any, |region| Region::Named(region.as_u32())))
    }

    fn is_private(&self) -> bool {
        matches!(self.region, Some(Region::Private(_)))
    }
}

/// The type in memory, and the byte order if one is stated.
pub(super) type Shape = (ir::Type, Option<ir::Endianness>);

/// What one clause of the contract promises of a load.
#[derive(Clone, Copy)]
struct Promise {
    limits: (u64, u64),
    is_constant: bool,
    never_decreases: bool,
    always_readable: bool,
}

impl Promise {
    const NONE: Self = Self {
        limits: (0, u64::MAX),
        is_constant: false,
        never_decreases: false,
        always_readable: false,
    };

    fn of_region(clause: &RegionContract) -> Self {
        Self {
            limits: (clause.min, clause.max),
            is_constant: false,
            never_decreases: clause.never_decreases,
            always_readable: clause.always_readable,
        }
    }

    /// A store that names a region is not seen to change what never decreases, unless the region says so.
    fn of_field(field: &FieldContract, has_regions: bool) -> Self {
        Self {
            limits: (field.min, field.max),
            is_constant: field.constant,
            never_decreases: field.never_decreases && !has_regions,
            always_readable: field.always_readable,
        }
    }

    fn and(self, other: Self) -> Self {
        Self {
            limits: (
                self.limits.0.max(other.limits.0),
                self.limits.1.min(other.limits.1),
            ),
            is_constant: self.is_constant || other.is_constant,
            never_decreases: self.never_decreases || other.never_decreases,
            always_readable: self.always_readable || other.always_readable,
        }
    }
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

    fn promises(&self, flags: MemFlagsData) -> impl Iterator<Item = &'a RegionContract> + use<'a> {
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
        let (mut key, is_plain) = (
            Key::plain(opcode, ty, data),
            opcode == Opcode::Load && ty.is_int(),
        );
        let mut has_path = !self.regions.fields.is_empty();
        for (at, promise) in self.promises(data).enumerate() {
            key.promises |= u64::from(is_plain && self.is_at_path(inst, &promise.path)) << at;
            has_path |= !promise.path.is_empty();
        }
        for (at, field) in self.regions.fields.iter().enumerate() {
            let is_whole = is_plain && ty.bytes() == u32::from(field.bytes);
            key.fields |= u64::from(is_whole && self.is_field(inst, field)) << at;
        }
        let class = self.intern(key);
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

    /// Whether `load` ends the chain of loads of `field`. Here an offset may also be added apart.
    fn is_field(&self, load: ir::Inst, field: &FieldContract) -> bool {
        let dfg = &self.function.dfg;
        let mut pointer = dfg.first_result(load);
        for &expected in field.path.iter().rev() {
            let Some(InstructionData::Load {
                opcode: Opcode::Load,
                arg,
                offset,
                ..
            }) = dfg.value_def(pointer).inst().map(|inst| dfg.insts[inst])
            else {
                return false;
            };
            let (base, added) = without_constant(dfg, arg).unwrap_or((arg, 0));
            if added.wrapping_add(offset.into()) != i64::from(expected) {
                return false;
            }
            pointer = dfg.resolve_aliases(base);
        }
        let entry = self.function.layout.entry_block();
        let parameter =
            entry.and_then(|entry| dfg.block_params(entry).get(field.parameter as usize));
        parameter == Some(&pointer)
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
            region: Some(Region::Private(slot)),
            ..self.keys[id.index()]
        })
    }

    pub(super) fn is_private(&self, id: ClassId) -> bool {
        self.keys[id.index()].is_private()
    }

    /// Whether a load of this class may be made elsewhere than where it is, by us or by Cranelift.
    pub(super) fn may_move(&self, id: ClassId) -> bool {
        let key = &self.keys[id.index()];
        key.flags.can_move() || key.flags.readonly() || self.promise(key).always_readable
    }

    /// The shape of an access, unless it widens a vector.
    pub(super) fn shape(&self, id: ClassId) -> Option<Shape> {
        let key = &self.keys[id.index()];
        let ty = match key.opcode {
            Opcode::Load | Opcode::Store => key.ty,
            _ if key.ty.is_vector() => return None,
            opcode => ir::Type::int_with_byte_size(opcodes::transfer(opcode, key.ty)?.0.into())?,
        };
        Some((ty, key.flags.explicit_endianness()))
    }

    /// The class of an access that a callee makes. It is in the private `slot`, or else in the alias
    /// region of `like`.
    pub(super) fn plain(
        &mut self,
        (ty, order): Shape,
        like: Option<ClassId>,
        slot: Option<u32>,
        is_store: bool,
    ) -> ClassId {
        let region = like.and_then(|like| self.keys[like.index()].flags.alias_region());
        let mut flags = MemFlagsData::new().with_notrap().with_alias_region(region);
        if let Some(order) = order {
            flags.set_endianness(order);
        }
        let opcode = if is_store {
            Opcode::Store
        } else {
            Opcode::Load
        };
        self.intern(Key {
            region: slot.map(Region::Private),
            ..Key::plain(opcode, ty, flags)
        })
    }

    /// The place of a callee's load, in the region that [`plain`](Self::plain) gives it.
    pub(super) fn place_of(
        &mut self,
        fetch: Fetch,
        like: Option<ClassId>,
        slot: Option<u32>,
    ) -> Place {
        Place {
            class: self.plain((fetch.ty, fetch.order), like, slot, false),
            offset: fetch.offset,
            extension: fetch.extension,
        }
    }

    fn ghost_in(&mut self, bytes: u8, flags: MemFlagsData, region: Option<Region>) -> ClassId {
        self.intern(Key {
            region,
            ghost: Some(bytes),
            ..Key::plain(Opcode::Store, ir::types::I8, flags.with_notrap())
        })
    }

    /// The class of a ghost in a private `slot`, or else in any region.
    pub(super) fn ghost(&mut self, bytes: u8, slot: Option<u32>) -> ClassId {
        self.ghost_in(bytes, MemFlagsData::new(), slot.map(Region::Private))
    }

    /// The ghosts of a call that writes the alias regions whose descriptions `is_written` takes, and
    /// perhaps some that the function does not name. There are none if a fence is the better account.
    pub(super) fn ghosts_of_regions(
        &mut self,
        is_written: impl Fn(&str) -> bool,
        most: usize,
    ) -> Option<SmallVec<[ClassId; 8]>> {
        let (all, mut regions) = (&self.function.dfg.alias_regions, SmallVec::<[_; 8]>::new());
        if all.len() == 0 || self.regions.has_nameless || self.keys.len() > KEYS_SEARCHED {
            return None;
        }
        let may_change =
            |key: &&Key| !key.flags.readonly() || self.regions.may_be_shared(key.flags);
        for region in self
            .keys
            .iter()
            .filter(may_change)
            .filter_map(|key| key.flags.alias_region())
        {
            if !regions.contains(&region) && is_written(&all[region].description) {
                regions.push(region);
            }
        }
        if regions.len() >= most {
            return None;
        }
        let mut ghosts = SmallVec::new();
        for region in regions {
            ghosts.push(self.ghost_in(
                1,
                MemFlagsData::new().with_alias_region(Some(region)),
                None,
            ));
        }
        // An access that names no region is changed by a store to any.
        if ghosts.is_empty() {
            ghosts.push(self.ghost_in(1, MemFlagsData::new(), Some(FOREIGN)));
        }
        Some(ghosts)
    }

    /// All that the contract promises of the loads with this key.
    fn promise(&self, key: &Key) -> Promise {
        let applies = |bits: u64, at: usize| bits >> at & 1 != 0;
        let clauses = self.promises(key.flags).enumerate();
        let clauses = clauses.filter(|&(at, _)| applies(key.promises, at));
        let fields = self.regions.fields.iter().enumerate();
        let fields = fields.filter(|&(at, _)| applies(key.fields, at));
        let has_regions = self.function.dfg.alias_regions.len() > 0;
        (clauses.map(|(_, clause)| Promise::of_region(clause)))
            .chain(fields.map(|(_, field)| Promise::of_field(field, has_regions)))
            .fold(Promise::NONE, Promise::and)
    }

    /// Whether the contract promises something of a location that is accessed.
    pub(super) fn has_promises(&self) -> bool {
        let is_promise = |clause: &RegionContract| {
            (clause.min, clause.max) != (0, u64::MAX)
                || clause.never_decreases
                || clause.always_readable
        };
        (self.keys.iter()).any(|key| key.fields != 0 || self.promises(key.flags).any(is_promise))
    }

    /// Every class, in order of id. Who else uses a region is no promise, and always counts.
    pub(super) fn classes(
        &self,
        arena: &'a Bump,
        with_promises: bool,
    ) -> ArenaVec<'a, AccessClass> {
        let mut stored = fast_map(arena);
        for key in self.keys.iter().filter(|key| key.opcode.can_store()) {
            stored.insert(key.region(), ());
        }
        let is_stored = |region| match region {
            Region::Any => !stored.is_empty(),
            _ => stored.contains_key(&region) || stored.contains_key(&Region::Any),
        };
        let mut symbols = fast_map(arena);
        let classes = self.keys.iter().map(|key| {
            let (flags, region) = (key.flags, key.region());
            let promise = match with_promises {
                true => self.promise(key),
                false => Promise::NONE,
            };
            let never_decreases =
                || (self.promises(key.flags)).any(|clause| clause.never_decreases);
            let is_public = !key.is_private();
            let mutability = match key.opcode.can_store() {
                _ if is_public && self.regions.may_be_shared(flags) => Mutability::Shared,
                true if is_public && with_promises && never_decreases() => Mutability::Rising,
                false if flags.readonly() || promise.is_constant => Mutability::Constant,
                false if is_public && promise.never_decreases => Mutability::Rising,
                false if is_public && !is_stored(region) => Mutability::Fenced,
                _ => Mutability::Mutable,
            };
            let limits = Type(key.ty)
                .width()
                .map_or(Promise::NONE.limits, |_| promise.limits);
            let moved = || opcodes::transfer(key.opcode, key.ty).map_or(0, |(bytes, _)| bytes);
            let bytes = key.ghost.unwrap_or_else(moved);
            let reading = Reading {
                bytes,
                region,
                format: self.format(key),
                mutability,
                limits,
            };
            let is_always_safe = flags.notrap() && (flags.can_move() || promise.always_readable);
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
                flags,
            }
        });
        ArenaVec::from_iter_in(classes, arena)
    }

    fn format(&self, key: &Key) -> Format {
        if key.ghost.is_some() {
            return GHOST;
        }
        let order = match key.flags.explicit_endianness() {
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

/// The operands of the instruction that makes `sum`, if it adds a constant.
fn without_constant(dfg: &ir::DataFlowGraph, sum: ir::Value) -> Option<(ir::Value, i64)> {
    let data = |value| Some(dfg.insts[dfg.value_def(value).inst()?]);
    let constant = |value| match data(value)? {
        InstructionData::UnaryImm { imm, .. } => Some(
            Type(dfg.value_type(value))
                .width()?
                .signed(imm.bits() as u64),
        ),
        _ => None,
    };
    let InstructionData::Binary {
        opcode: Opcode::Iadd,
        args: [a, b],
    } = data(sum)?
    else {
        return None;
    };
    (constant(b).map(|step| (a, step))).or_else(|| Some((b, constant(a)?)))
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
