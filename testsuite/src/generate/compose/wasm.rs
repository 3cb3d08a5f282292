//! The addresses that Wasmtime computes, with their checks.

use super::checks::{ULE, ULT};
use super::memory::{Guard, IMPORTED_MEMORY, MOVABLE, OWN_MEMORY, Spot, TABLE, field};
use super::{Composer, VMCTX};
use crate::generate::Region;
use crate::generate::syntax::{Expr, Operator};
use cranelift_codegen::ir::Opcode::{Isub, SelectSpectreGuard};
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{MemFlagsData, TrapCode};

pub(super) fn table_base() -> Expr {
    field(&VMCTX.get(), TABLE, I64, Region::TableBase.on(MOVABLE))
}

impl Composer {
    /// The address of a Wasm access, behind one of the checks that Wasmtime writes.
    pub(super) fn heap_address(&mut self, spot: &Spot, is_imported: bool) -> Expr {
        if !is_imported {
            return self.address_in(spot, &VMCTX.get(), OWN_MEMORY);
        }
        let flags = Region::Fields.on(MOVABLE);
        self.address_in(spot, &field(&VMCTX.get(), IMPORTED_MEMORY, I64, flags), 0)
    }

    /// The address of `spot` in the memory whose base and length are at `holder + at`.
    pub(super) fn address_in(&mut self, spot: &Spot, holder: &Expr, at: i32) -> Expr {
        let ty = self.layout.index;
        let index = match &spot.index {
            // Wasmtime never writes this, but a byte needs no more to stay near the base.
            Some(index) if spot.has_small_index => index.to(I64),
            Some(index) => index.to(ty).times(spot.scale).to(I64),
            None => Expr::constant(ty, 0).to(I64),
        };
        let trusted = MemFlagsData::trusted();
        let movable = trusted.with_can_move();
        let base = field(holder, at, I64, Region::HeapBase.on(movable));
        let bound = field(holder, at + 8, I64, Region::HeapLength.on(trusted));
        let reach = i64::from(spot.offset) + i64::from(spot.ty.bytes());
        let address = base.add(&index).plus(spot.offset.into());
        let constant = spot.index.as_ref().map_or(Some(0), Expr::as_constant);
        let end = constant
            .filter(|index| (0..64).contains(index))
            .map(|index| index * spot.scale + reach);
        let is_always_inside = end.is_some_and(|end| end as u64 <= self.layout.heap_min);
        if is_always_inside && !self.one_in(4) || self.layout.has_guard_pages && ty == I32 {
            return address;
        }
        let is_trap = self.layout.guard == Guard::Trap;
        let room = self.layout.heap_min as i64 - reach;
        let in_bounds = if self.layout.has_constant_bound && room >= 0 {
            index.is(ULE, &Expr::constant(I64, room))
        } else if reach == 1 {
            index.is(ULT, &bound)
        } else if !is_trap && self.rng.bool() {
            // Guard pages take care of the rest.
            index.is(ULE, &bound)
        } else if reach as u64 <= self.layout.heap_min || is_trap && self.one_in(4) {
            index.is(ULE, &bound.imm(Isub, reach))
        } else if ty == I32 && self.rng.bool() {
            index.plus(reach).is(ULE, &bound)
        } else {
            let add = Operator::AddOrTrap(TrapCode::HEAP_OUT_OF_BOUNDS);
            Expr::apply(I64, add, [&index, &Expr::constant(I64, reach)]).is(ULE, &bound)
        };
        self.guarded(&in_bounds, &address)
    }

    /// The address of an element of a table. It has a guard whatever a memory has.
    pub(super) fn table_address(&mut self, spot: &Spot) -> Expr {
        let (trusted, vmctx) = (MemFlagsData::trusted(), VMCTX.get());
        let index = spot.index_or(I32, 0);
        let length = match self.one_in(4) {
            true => field(&vmctx, TABLE + 8, I64, Region::TableLength.on(trusted)).to(I32),
            false => Expr::constant(I32, 16),
        };
        let (is_outside, null) = (length.is(ULE, &index).flag(), Expr::constant(I64, 0));
        let address = table_base().add(&index.to(I64).times(8));
        is_outside.choose(SelectSpectreGuard, &null, &address)
    }
}
