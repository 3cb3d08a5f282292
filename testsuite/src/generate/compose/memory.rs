//! The memory that a function works on, and how a location in it is addressed.

use super::checks::ULT;
use super::{ARRAYS, Composer, INTEGERS, VMCTX};
use crate::generate::syntax::{Access, Cond, Expr, Operator, Stmt, Var};
use crate::generate::{Promises, Region};
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Endianness, MemFlagsData, TrapCode, Type};
use fastrand::Rng;

/// Offsets from `vmctx`.
pub(super) const CONSTANT_FIELD: i32 = 8;
const LENGTH_FIELDS: [i32; 2] = [16, 24];
pub(super) const CONSTANT_ARRAY: i32 = 32;
pub(super) const POINTER_FIELD: i32 = 40;
pub(super) const IMPORTED_MEMORY: i32 = 48;
pub(super) const OWN_MEMORY: i32 = 56;
const OTHER_FIELDS: i32 = 72;
const GC_HEAP: i32 = 144;
pub(super) const TABLE: i32 = 160;
pub(super) const EPOCH: i32 = 176;
pub(super) const FUEL: i32 = 184;
pub(super) const PINNED_HEAP: i32 = 192;
pub(super) const CONSTANT_BYTE: i32 = 208;
const SLOT_BYTES: [u32; 2] = [8, 32];

/// The flags of a load of what never changes, and of one that Cranelift may also move.
pub(super) const FIXED: MemFlagsData = MemFlagsData::trusted().with_readonly();
pub(super) const MOVABLE: MemFlagsData = FIXED.with_can_move();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Space {
    /// Behind a parameter.
    Array(usize),
    /// The same, with each index checked against a length.
    CheckedArray(usize),
    /// Behind a variable that points into this array.
    Cursor(Var, usize),
    /// Behind a pointer that may lead to either array, or to a stack slot.
    Anywhere,
    Slot(usize),
    Fields,
    Length(usize),
    /// A Wasm memory: the function's own, or an imported one.
    Heap(bool),
    /// The collector's heap, of which only fields that are meant to be constant are read.
    GcHeap,
    /// A Wasm table.
    Table,
}

/// What a failed bounds check does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Guard {
    Trap,
    /// This instruction turns the address into null.
    Null(Opcode),
}

/// The memory that one function works on.
pub(super) struct Layout {
    spaces: Vec<Space>,
    /// The regions of the two arrays. They may overlap if these are equal.
    pub regions: [Option<Region>; 2],
    pub guard: Guard,
    /// Whether a 32-bit index into a Wasm memory needs no check.
    pub has_guard_pages: bool,
    /// Whether such an index is compared with the least length, as a constant.
    pub has_constant_bound: bool,
    /// The type of an index into a Wasm memory.
    pub index: Type,
    pub heap_min: u64,
    pub slots: Vec<u32>,
    /// Whether the context's fields are in no region.
    is_bare: bool,
    /// The variable for [`Space::Anywhere`], once that is used.
    pointer: Option<Var>,
    /// What indices into a checked array are compared with.
    limit: Option<Expr>,
}

impl Layout {
    pub fn pick(rng: &mut Rng, promises: Promises, is_wasm: bool) -> Self {
        use Space::*;
        let themes: [&[Space]; 9] = [
            &[Heap(false), Heap(false), GcHeap, GcHeap, Table],
            &[Heap(false)],
            &[Heap(false), Heap(false), Heap(false), Fields],
            &[Heap(false), Heap(true)],
            &[Array(0), Array(0), Array(1)],
            &[CheckedArray(0), CheckedArray(0), CheckedArray(1), Length(0)],
            &[Slot(0), Slot(1), Slot(1), Array(0)],
            &[Slot(1), Anywhere, Array(0), Array(1)],
            &[Array(0), CheckedArray(1), Fields, Length(0), Length(1)],
        ];
        let spaces = themes[rng.usize(..if is_wasm { 3 } else { themes.len() })].to_vec();
        let (first, second) = (Some(Region::FirstArray), Some(Region::SecondArray));
        let regions = [[None, None], [None, None], [first, first], [first, second]];
        Self {
            regions: regions[if spaces.contains(&Anywhere) {
                0
            } else {
                rng.usize(..4)
            }],
            guard: match rng.u8(..10) {
                0 | 1 => Guard::Null(SelectSpectreGuard),
                3..6 if is_wasm => Guard::Null(SelectSpectreGuard),
                2 => Guard::Null(Select),
                _ => Guard::Trap,
            },
            has_guard_pages: rng.u8(..5) == 0,
            has_constant_bound: rng.u8(..4) == 0,
            index: if rng.u8(..5) == 0 { I64 } else { I32 },
            heap_min: promises.heap_min.unwrap_or(0),
            slots: if spaces.contains(&Slot(1)) {
                SLOT_BYTES.to_vec()
            } else {
                Vec::new()
            },
            is_bare: false,
            pointer: None,
            limit: None,
            spaces,
        }
    }

    /// Leaves only one space: a Wasm memory for a guest, and else the context's fields.
    pub fn confine(&mut self, is_guest: bool, is_bare: bool) {
        self.spaces = vec![if is_guest {
            Space::Heap(false)
        } else {
            Space::Fields
        }];
        self.is_bare = is_bare;
    }

    pub fn is_wasm(&self) -> bool {
        self.spaces.contains(&Space::Heap(false))
    }
}

/// A location: `space + index * scale + offset`.
#[derive(Clone, Debug)]
pub(super) struct Spot {
    pub space: Space,
    pub index: Option<Expr>,
    pub scale: i64,
    /// Whether the index is small however it came about, so that it needs no narrow type.
    pub has_small_index: bool,
    pub offset: i32,
    pub ty: Type,
    order: Option<Endianness>,
}

impl Spot {
    pub fn through(cursor: Var, array: usize, ty: Type) -> Self {
        Self::start_of(Space::Cursor(cursor, array), ty)
    }

    pub(super) fn start_of(space: Space, ty: Type) -> Self {
        let order = matches!(space, Space::Heap(_)).then_some(Endianness::Little);
        Self {
            space,
            index: None,
            scale: ty.bytes().into(),
            has_small_index: false,
            offset: 0,
            ty,
            order,
        }
    }

    pub fn at(&self, index: &Expr) -> Self {
        Self {
            index: Some(index.clone()),
            has_small_index: false,
            ..self.clone()
        }
    }

    /// The index as a `ty`, or `default` if there is none.
    pub fn index_or(&self, ty: Type, default: i64) -> Expr {
        let index = self.index.as_ref();
        index.map_or(Expr::constant(ty, default), |index| index.to(ty))
    }

    pub fn moved(&self, by: i64) -> Self {
        let index = self.index.as_ref();
        self.at(&index.map_or(Expr::constant(I32, by), |index| index.plus(by)))
    }
}

pub(super) fn field(base: &Expr, offset: i32, ty: Type, flags: MemFlagsData) -> Expr {
    Expr::apply(ty, Operator::Load(Load, flags, offset), [base])
}

impl Composer {
    /// Gives the stack slots and the wandering pointer their first values.
    pub(super) fn prologue(&mut self) -> Vec<Stmt> {
        let start = |pointer: Var| pointer.set(ARRAYS[0].get());
        let mut body = Vec::from_iter(self.layout.pointer.map(start));
        for (slot, &size) in self.layout.slots.iter().enumerate() {
            let (address, flags) = (Expr::slot_address(slot), MemFlagsData::trusted());
            for offset in (0..size as i32).step_by(8) {
                let value = self.variables[self.rng.usize(3..8)].get().to(I64);
                let access = Access::new(address.clone(), offset, flags);
                body.push(Stmt::Store(Store, access, value));
            }
        }
        body
    }

    /// A length in memory, which a contract may cover.
    pub(super) fn length(&mut self) -> Expr {
        let which = self.pick(&[0, 0, 0, 1]);
        self.read(&Spot::start_of(Space::Length(which), self.ty), self.ty)
    }

    pub(super) fn table_spot(&mut self) -> Spot {
        let space = if self.layout.is_wasm() {
            Space::Heap(false)
        } else {
            Space::Array(self.pick(&[0, 0, 1]))
        };
        let spot = Spot::start_of(space, self.ty);
        self.spots.push(spot.clone());
        spot
    }

    fn fresh_spot(&mut self) -> Spot {
        let space = self.layout.spaces[self.rng.usize(..self.layout.spaces.len())];
        let ty = self.usually(self.ty, 4, &INTEGERS);
        let mut spot = Spot::start_of(space, ty);
        spot.offset = ty.bytes() as i32 * self.pick(&[0, 0, 0, 1, 2, 3]);
        if self.one_in(if self.layout.is_wasm() { 2 } else { 6 }) {
            spot.scale = 1;
        }
        spot
    }

    pub(super) fn spot_at(&mut self, index: &Expr) -> Spot {
        self.fresh_spot().at(index)
    }

    /// A location that was used before, one that nearly is, or a new one.
    pub(super) fn spot(&mut self) -> Spot {
        let Some(known) = self.recent(self.spots.len()).filter(|_| !self.one_in(4)) else {
            let spot = self.fresh_spot();
            let index = self.expr(self.ty, 1);
            let is_indexed = self.layout.is_wasm() || self.rng.bool();
            return if is_indexed { spot.at(&index) } else { spot };
        };
        let mut spot = self.spots[known].clone();
        let size = spot.ty.bytes() as i32;
        match self.rng.u8(..16) {
            0 | 1 => spot.offset += self.pick(&[size, size, -size, 1, -1, size - 1]),
            2 | 3 => {
                spot.ty = self.pick(&INTEGERS);
                spot.offset += self.rng.i32(0..size);
            }
            4 => spot = spot.moved(self.small()),
            5 | 6 => spot.index = Some(self.operand(self.ty)),
            7 => spot.space = self.fresh_spot().space,
            8 => spot.order = self.pick(&[None, Some(Endianness::Little), Some(Endianness::Big)]),
            _ => {}
        }
        spot.offset = spot.offset.clamp(0, 48);
        spot
    }

    /// Applies the function's kind of guard.
    pub(super) fn guarded(&mut self, in_bounds: &Cond, address: &Expr) -> Expr {
        let Guard::Null(opcode) = self.layout.guard else {
            let code = match self.one_in(24) {
                true => TrapCode::unwrap_user(3),
                false => TrapCode::HEAP_OUT_OF_BOUNDS,
            };
            return self.checked(&in_bounds.flag(), code, address);
        };
        let is_outside = in_bounds.negated().flag();
        is_outside.choose(opcode, &Expr::constant(I64, 0), address)
    }

    fn array_limit(&mut self) -> Expr {
        if self.layout.limit.is_none() || self.one_in(8) {
            self.layout.limit = Some(match self.rng.u8(..4) {
                // A guard that can let a wrong path out would prove nothing.
                kind if kind == 0 || self.layout.guard != Guard::Trap => self.one_of(&[8, 16, 32]),
                1 => self.numbers[0].get(),
                _ => self.length(),
            });
        }
        self.layout.limit.clone().unwrap_or_else(|| self.length())
    }

    fn locate(&mut self, spot: &Spot) -> Access {
        let mut access = self.address_of(spot);
        if let Some(order) = spot.order
            && !matches!(spot.space, Space::Length(_))
        {
            access.flags.set_endianness(order);
        }
        if self.one_in(4) {
            access = Access::new(access.address.plus(access.offset.into()), 0, access.flags);
        }
        access
    }

    fn address_of(&mut self, spot: &Spot) -> Access {
        let (plain, at, offset) = (MemFlagsData::new(), Access::new, spot.offset);
        let (size, trusted) = (spot.ty.bytes() as i32, plain.with_notrap());
        let scaled = |base: Expr, index: &Expr| base.add(&index.to(I64).times(spot.scale));
        let indexed = |base: Expr, is_masked: bool| match &spot.index {
            Some(index) if is_masked => scaled(base, &index.imm(Band, 1)),
            Some(index) => scaled(base, index),
            None => base,
        };
        let regions = self.layout.regions;
        let array = |which: usize| regions[which].map_or(plain, |region| region.on(plain));
        let field = |offset, region: Region| at(VMCTX.get(), offset, region.on(trusted));
        let checked = |address, region: Region| at(address, 0, region.on(plain));
        match spot.space {
            Space::Array(which) => at(indexed(ARRAYS[which].get(), false), offset, array(which)),
            Space::Cursor(cursor, which) => at(cursor.get(), offset, array(which)),
            Space::CheckedArray(which) => {
                let (mut flags, limit) = (array(which), self.array_limit());
                let index = spot.index_or(self.ty, offset.into());
                if self.layout.guard == Guard::Trap && self.one_in(3) {
                    flags.set_notrap();
                }
                let address = scaled(ARRAYS[which].get(), &index);
                at(self.guarded(&index.is(ULT, &limit), &address), 0, flags)
            }
            Space::Anywhere => at(indexed(self.pointer().get(), true), offset.min(16), plain),
            Space::Slot(0) => at(Expr::slot_address(0), offset.min(8 - size), trusted),
            Space::Slot(n) => at(
                indexed(Expr::slot_address(n), true),
                offset.min(16),
                trusted,
            ),
            Space::Fields if self.layout.is_bare => at(VMCTX.get(), OTHER_FIELDS + offset, trusted),
            Space::Fields => field(OTHER_FIELDS + offset, Region::Fields),
            Space::Length(which) => field(LENGTH_FIELDS[which], Region::Length),
            Space::Heap(is_imported) => checked(self.heap_address(spot, is_imported), Region::Heap),
            Space::GcHeap => {
                let address = self.address_in(spot, &VMCTX.get(), GC_HEAP);
                at(address, 0, Region::GcHeap.on(plain.with_readonly()))
            }
            Space::Table => checked(self.table_address(spot), Region::Table),
        }
    }

    pub(super) fn pointer(&mut self) -> Var {
        let pointer = self.layout.pointer.unwrap_or_else(|| self.temporary(I64));
        *self.layout.pointer.insert(pointer)
    }

    /// A contract speaks of whole values, so a length has one type.
    fn stored_type(&self, spot: &Spot) -> Type {
        if matches!(spot.space, Space::Length(_)) {
            self.ty
        } else {
            spot.ty
        }
    }

    fn is_atomic(&mut self, spot: &Spot, access: &Access) -> bool {
        let allows_it = match spot.space {
            Space::Array(_) => spot.order.is_none(),
            Space::Heap(_) => spot.order == Some(Endianness::Little),
            _ => false,
        };
        access.offset == 0 && allows_it && self.one_in(16)
    }

    pub(super) fn read(&mut self, spot: &Spot, ty: Type) -> Expr {
        let (access, stored) = (self.locate(spot), self.stored_type(spot));
        let signed = self.one_in(3);
        let is_whole = stored.bits() >= ty.bits() || matches!(spot.space, Space::Length(_));
        let (opcode, loaded) = match stored {
            _ if self.is_atomic(spot, &access) => (AtomicLoad, stored),
            _ if is_whole || self.one_in(3) => (Load, stored),
            I8 => (if signed { Sload8 } else { Uload8 }, ty),
            I16 => (if signed { Sload16 } else { Uload16 }, ty),
            _ => (if signed { Sload32 } else { Uload32 }, ty),
        };
        let load = Operator::Load(opcode, access.flags, access.offset);
        Expr::apply(loaded, load, [&access.address]).to(ty)
    }

    pub(super) fn write(&mut self, spot: &Spot, value: &Expr, out: &mut Vec<Stmt>) {
        if spot.space == Space::GcHeap {
            let value = self.read(spot, spot.ty);
            return self.observe(&value, out);
        }
        let (mut access, stored) = (self.locate(spot), self.stored_type(spot));
        let (opcode, value) = match stored {
            _ if self.is_atomic(spot, &access) => {
                (self.pick(&[AtomicStore, AtomicRmw]), value.to(stored))
            }
            _ if matches!(spot.space, Space::Length(_)) && !self.one_in(4) => (
                Store,
                self.read(spot, stored).plus(self.pick(&[1, 1, 0, -1])),
            ),
            _ if stored.bits() >= value.ty.bits() || self.one_in(3) => (Store, value.to(stored)),
            I8 => (Istore8, value.clone()),
            I16 => (Istore16, value.clone()),
            _ => (Istore32, value.clone()),
        };
        if matches!(spot.space, Space::Array(_)) && self.one_in(12) {
            // A store without a region may write to any.
            access.flags.set_alias_region(None);
        }
        out.push(Stmt::Store(opcode, access, value));
    }
}
