//! Statements that load, store and call.

use super::checks::{ULE, ULT};
use super::memory::{CONSTANT_FIELD, FIXED, POINTER_FIELD, Space, Spot, field};
use super::{ARRAYS, Composer, INTEGERS, MAX_NESTING, VMCTX};
use crate::generate::Region;
use crate::generate::syntax::{Access, Exposure, Expr, Stmt};
use cranelift_codegen::ir::MemFlagsData;
use cranelift_codegen::ir::Opcode::{Band, Select, Store, Umin};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::I64;

impl Composer {
    fn load_from(&mut self, spot: &Spot, out: &mut Vec<Stmt>) {
        let ty = self.usually(self.ty, 6, &INTEGERS);
        let value = self.read(spot, ty);
        self.spots.push(spot.clone());
        if self.one_in(10) {
            return out.push(Stmt::Evaluate(value));
        }
        let var = self.define(value.clone(), out);
        self.observe(&var.get(), out);
        self.facts.push(value.is(Equal, &var.get()));
    }

    fn store_to(&mut self, spot: &Spot, out: &mut Vec<Stmt>) {
        let value = match self.rng.u8(..6) {
            0 => self.read(spot, spot.ty).plus(self.pick(&[0, 1, 1])),
            _ => self.expr(self.ty, 1),
        };
        self.write(spot, &value, out);
        self.spots.push(spot.clone());
        let stored = self.read(spot, spot.ty);
        self.facts.push(stored.is(Equal, &value.to(spot.ty)));
    }

    pub(super) fn access(&mut self, spot: &Spot, out: &mut Vec<Stmt>) {
        if self.one_in(3) {
            self.store_to(spot, out)
        } else {
            self.load_from(spot, out)
        }
    }

    pub(super) fn load(&mut self, out: &mut Vec<Stmt>) {
        if self.one_in(16) {
            let flags = Region::Fields.on(FIXED);
            self.define(field(&VMCTX.get(), CONSTANT_FIELD, self.ty, flags), out);
            return;
        }
        let spot = self.spot();
        self.load_from(&spot, out);
    }

    /// A store, at times between two accesses that it may or may not come between.
    pub(super) fn store(&mut self, out: &mut Vec<Stmt>) {
        let spot = self.spot();
        self.store_to(&spot, out);
        if self.one_in(3) {
            let (other, mut inside) = (self.spot(), Vec::new());
            self.store_to(&other, &mut inside);
            self.load_from(&spot, &mut inside);
            match (&spot.index, &other.index) {
                (Some(a), Some(b)) if self.rng.bool() => {
                    let apart = a.is(self.pick(&[NotEqual, ULT, ULE, Equal]), &b.to(a.ty));
                    self.when(&apart, inside, out);
                }
                _ => out.extend(inside),
            }
        }
    }

    /// Accesses at several offsets from one base, as for the fields of a structure.
    pub(super) fn access_run(&mut self, out: &mut Vec<Stmt>) {
        let base = self.operand(self.ty);
        let first = self.spot_at(&base);
        self.run_from(&first, out);
    }

    pub(super) fn run_from(&mut self, first: &Spot, out: &mut Vec<Stmt>) {
        for _ in 0..self.rng.u8(2..5) {
            let mut spot = first.clone();
            match spot.space {
                Space::Heap(_) if !self.one_in(4) => {
                    spot.offset = self.pick(&[0, 4, 8, 12, 16, 24, 40, 1])
                }
                _ => spot = spot.moved(self.pick(&[0, 1, 2, 3, 4, -1, 8])),
            }
            self.access(&spot, out);
            match self.rng.u8(..12) {
                0 => self.call(out),
                1 => self.check_variation(out),
                2 => self.early_exit(out),
                _ => {}
            }
        }
    }

    /// A mask that a branch makes look needless, though on a wrong path it is not.
    pub(super) fn masked_access(&mut self, out: &mut Vec<Stmt>) {
        let (x, limit) = (self.variable(self.ty).get(), self.pick(&[4, 8, 16]));
        let index = if self.one_in(4) {
            x.clone()
        } else {
            x.imm(self.pick(&[Band, Umin]), limit - 1)
        };
        let (spot, mut inside) = (self.spot_at(&index), Vec::new());
        self.access(&spot, &mut inside);
        let last = Expr::constant(self.ty, limit - 1);
        let cond = x.is(self.pick(&[ULT, ULT, Equal]), &last);
        self.when(&cond, inside, out);
    }

    /// Lets a pointer lead somewhere else, by way of a variable or of memory.
    pub(super) fn move_pointer(&mut self, out: &mut Vec<Stmt>) {
        if self.layout.slots.is_empty() || self.layout.regions != [None, None] {
            return if self.one_in(4) {
                out.push(Stmt::Fence)
            } else {
                self.store(out)
            };
        }
        let (pointer, slot) = (self.pointer(), Expr::slot_address(1));
        let flags = Region::Fields.on(MemFlagsData::trusted());
        let target = match self.rng.u8(..5) {
            0 => ARRAYS[1].get(),
            1 => self
                .condition()
                .flag()
                .choose(Select, &slot, &ARRAYS[1].get()),
            2 => field(&VMCTX.get(), POINTER_FIELD, I64, flags),
            3 => {
                let access = Access::new(VMCTX.get(), POINTER_FIELD, flags);
                out.push(Stmt::Store(Store, access, slot));
                field(&VMCTX.get(), POINTER_FIELD, I64, flags)
            }
            _ => slot,
        };
        out.push(pointer.set(target));
        let spot = Spot::start_of(Space::Anywhere, self.ty);
        self.access(&spot, out);
    }

    pub(super) fn call(&mut self, out: &mut Vec<Stmt>) {
        let mut argument = self.atom(self.ty).to(I64);
        let mut exposure = None;
        if !self.layout.slots.is_empty() {
            let slot = self.rng.usize(..2);
            match self.rng.u8(..8) {
                0 => argument = Expr::slot_address(slot).plus(self.pick(&[0, 4])),
                1 => argument = self.pointer().get(),
                2 => exposure = Some(Exposure::StackMap(slot)),
                3 => exposure = Some(Exposure::DebugTag(slot)),
                _ => {}
            }
        }
        let handler = (self.nesting < MAX_NESTING && self.one_in(4)).then(|| self.block([], 1));
        let result = self.temporary(I64);
        out.push(Stmt::Call {
            result,
            argument,
            exposure,
            handler,
        });
        self.define(result.get().to(self.ty), out);
        if self.rng.bool() {
            self.load(out);
        }
    }
}
