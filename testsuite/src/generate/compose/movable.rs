//! Loads that Cranelift may move or repeat, in places where that is safe until the function changes.

use super::checks::ULT;
use super::memory::{
    CONSTANT_ARRAY, CONSTANT_BYTE, FIXED, MOVABLE, PINNED_HEAP, Space, Spot, field,
};
use super::{Composer, VMCTX};
use crate::generate::Region;
use crate::generate::syntax::{Expr, Operator, Stmt};
use cranelift_codegen::ir::Opcode::{Band, Udiv, Uload8};
use cranelift_codegen::ir::TrapCode;
use cranelift_codegen::ir::types::I64;

impl Composer {
    /// A field is read by a load that may be made once for each use, and then by one that may not.
    pub(super) fn movable_shared_load(&mut self, out: &mut Vec<Stmt>) {
        let object = field(&VMCTX.get(), PINNED_HEAP, I64, Region::HeapBase.on(MOVABLE));
        let read = |flags| field(&object, 0, self.ty, Region::GcHeap.on(flags));
        let (first, second) = (read(MOVABLE), read(FIXED));
        self.observe(&first, out);
        let (index, mut inside) = (self.define(second, out).get(), Vec::new());
        self.use_as_index(&index, &mut inside);
        let test = index.is(ULT, &Expr::constant(self.ty, 8));
        self.when(&test, inside, out);
    }

    /// `value`, in a form that only the analysis sees through.
    fn disguised(&mut self, value: &Expr) -> Expr {
        let other = self.variable(self.ty).get().to(value.ty);
        value.add(&other.times(3)).sub(&other).sub(&other.times(2))
    }

    /// A load that is safe wherever its address is available, which is only behind a test.
    pub(super) fn movable_load(&mut self, out: &mut Vec<Stmt>) {
        let flags = Region::Constants.on(MOVABLE);
        let array = field(&VMCTX.get(), CONSTANT_ARRAY, I64, flags);
        let x = self.variable(self.ty).get().to(I64);
        let mut test = x.is(ULT, &Expr::constant(I64, 8));
        let (passed, mut inside) = (self.temporary(I64), Vec::new());
        let passes_pointer = self.rng.bool();
        let address = |index: &Expr| array.add(&index.times(8));
        let value_for = |index: &Expr| match passes_pointer {
            true => address(index),
            false => index.clone(),
        };
        let value = value_for(&x);
        match self.rng.u8(..8) {
            0 => {
                let values = [value.clone(), value.imm(Band, -8)];
                inside.push(Stmt::TwinEdges(test.flag(), passed, values));
            }
            1 => {
                let add = Operator::AddOrTrap(TrapCode::INTEGER_OVERFLOW);
                let sum = Expr::apply(I64, add, [&x, &Expr::constant(I64, 1)]);
                inside.push(passed.set(sum.plus(-1).add(&value).sub(&x)));
            }
            3 => {
                // Only a store that changes nothing keeps Cranelift from forwarding the value.
                let [cell, other] = [0, 8].map(|offset| {
                    let mut spot = Spot::start_of(Space::Fields, I64);
                    spot.offset = offset;
                    spot
                });
                self.write(&other, &x, out);
                self.write(&cell, &value, out);
                self.write(&other, &x, out);
                inside.push(passed.set(self.read(&cell, I64)));
            }
            4 => {
                // Only the analysis sees that an earlier division is the same.
                let divisor = self.variable(self.ty).get().to(I64).imm(Band, 1).plus(1);
                let divisor = self.define(divisor, out).get();
                let disguised = self.disguised(&divisor);
                self.observe(&x.op(Udiv, &disguised), out);
                inside.push(passed.set(value_for(&x.op(Udiv, &divisor))));
            }
            5 => {
                // The same for a load that widens, of which the earlier is tested.
                let widen = |base: &Expr, flags| {
                    let load = Operator::Load(Uload8, Region::Constants.on(flags), CONSTANT_BYTE);
                    Expr::apply(I64, load, [base])
                };
                let earlier = widen(&self.disguised(&VMCTX.get()), FIXED);
                let earlier = self.define(earlier.times(1 << 20), out).get();
                test = earlier.is(ULT, &Expr::constant(I64, 8));
                let later = widen(&VMCTX.get(), flags).times(1 << 20);
                inside.push(passed.set(value_for(&later)));
            }
            2 if !self.layout.slots.is_empty() => {
                let cell = Spot::start_of(Space::Slot(0), I64);
                self.write(&cell, &value, &mut inside);
                inside.push(passed.set(self.read(&cell, I64)));
            }
            _ => inside.push(Stmt::Pass(passed, value)),
        }
        let mut pointer = passed.get();
        if !passes_pointer {
            pointer = address(&pointer);
        }
        self.observe(&field(&pointer, 0, I64, flags), &mut inside);
        self.when(&test, inside, out);
    }
}
