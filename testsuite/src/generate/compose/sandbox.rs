//! Statements that are safe against a racing thread and a misled processor, and that an optimizer
//! which thinks of one thread on the right path would make unsafe.

use super::checks::{ULE, ULT};
use super::memory::{EPOCH, FUEL, Space, Spot, field};
use super::wasm::table_base;
use super::{Composer, DIGEST, VMCTX};
use crate::generate::Region;
use crate::generate::syntax::{Exit, Expr, Stmt, TestAt};
use cranelift_codegen::ir::Opcode::{
    Band, Bor, Bxor, Popcnt, Rotr, Select, SelectSpectreGuard, Srem, Udiv, Umin, Ushr,
};
use cranelift_codegen::ir::condcodes::IntCC::Equal;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{MemFlagsData, Type};

impl Composer {
    /// Accesses memory, or a table, at `index`.
    pub(super) fn use_as_index(&mut self, index: &Expr, out: &mut Vec<Stmt>) {
        let spot = self.spot_at(index);
        self.access(&spot, out);
        if self.layout.is_wasm() && self.one_in(5) {
            self.access(&Spot::start_of(Space::Table, I64).at(index), out);
        }
    }

    /// Learns that a location holds a good index, and then reads it again to use it.
    pub(super) fn read_twice(&mut self, out: &mut Vec<Stmt>) {
        let base = match self.rng.bool() {
            true => self.operand(self.ty),
            false => self.one_of(&[0, 1, 2]),
        };
        let mut spot = self.spot_at(&base);
        spot.ty = self.ty;
        let (mut inside, mut test) = (Vec::new(), None);
        match self.rng.u8(..4) {
            0 => {
                let paths = self.pick(&[1, self.most_paths()]);
                self.store_on_paths(&spot, paths, out);
            }
            way => {
                let first = self.read(&spot, self.ty);
                let first = self.define(first, out).get();
                match way {
                    1 => self.use_as_index(&first, out),
                    _ => test = Some(first.is(ULT, &self.one_of(&[4, 8, 24]))),
                }
            }
        }
        if self.one_in(4) {
            inside.extend(self.block([], 1));
        }
        if self.rng.bool() {
            // Only the analysis sees that this is the same address.
            spot = spot.moved(1).moved(-1);
        }
        let again = self.read(&spot, self.ty);
        if self.one_in(4) {
            // As the limit of a loop, it is read once for each iteration.
            self.index_up_to(&again, &[1, 1, 3], &mut inside);
        } else {
            let again = self.define(again, &mut inside).get();
            self.use_as_index(&again, &mut inside);
        }
        match test {
            Some(test) => self.when(&test, inside, out),
            None => out.extend(inside),
        }
    }

    /// At the top level, more merges than the optimizer will pass a value through.
    fn most_paths(&self) -> i64 {
        if self.nesting == 0 { 10 } else { 3 }
    }

    /// Leaves a small number at `spot`, which takes a parameter for each of `paths` to pass on.
    fn store_on_paths(&mut self, spot: &Spot, paths: i64, out: &mut Vec<Stmt>) {
        let choices = self.operand(self.ty);
        self.write(spot, &Expr::constant(self.ty, 0), out);
        for path in 0..paths {
            let mut store = Vec::new();
            self.write(spot, &Expr::constant(self.ty, 1 + path % 3), &mut store);
            let test = choices.imm(Ushr, path).imm(Band, 1);
            out.push(Stmt::If(test.to(I32), store, Vec::new()));
        }
    }

    /// An index that data flow keeps small, if only by its type.
    fn narrow_index(&mut self) -> Expr {
        let x = self.variable(self.ty).get();
        match self.rng.u8(..5) {
            0 => Expr::constant(I32, self.pick(&[0, 1, 3])),
            1 | 2 => x.imm(self.pick(&[Band, Umin]), self.pick(&[1, 3, 7])),
            _ => x.to(I32),
        }
    }

    /// An index is small, and its guard looks needless, by an instruction that can be mispredicted.
    pub(super) fn clamped_index(&mut self, out: &mut Vec<Stmt>) {
        let (wild, most) = (self.wild(self.ty, out), Expr::constant(self.ty, 3));
        let (small, other) = (wild.imm(Band, 3), self.variable(self.ty).get());
        let index = match self.rng.u8(..6) {
            0 => wild.imm(Umin, 3),
            1 => wild.is(ULT, &most).flag().choose(Select, &wild, &most),
            2 => small.op(Udiv, &other),
            3 => (small.plus(4).op(Srem, &other.imm(Band, 7).plus(8))).plus(-4),
            4 => wild.imm(Bor, !(3 << 4)).imm(Rotr, 4).imm(Bxor, -1),
            _ => Expr::plain(self.ty, Popcnt, [&wild]).imm(Ushr, 1),
        };
        self.access(&Spot::start_of(Space::Table, I64).at(&index), out);
    }

    /// A guarded load may leave its loop, and take along a clamp that both its guard and its
    /// address use.
    pub(super) fn clamped_in_a_loop(&mut self, out: &mut Vec<Stmt>) {
        let wild = self.wild(I64, out);
        let [most, null] = [16, 0].map(|number| Expr::constant(I64, number));
        let [base, most, null] = [table_base(), most, null].map(|value| {
            let var = self.temporary(I64);
            out.push(var.set(value));
            var.get()
        });
        let index = wild.op(Umin, &most);
        let is_inside = index.is(ULE, &most).flag();
        let address = is_inside.choose(SelectSpectreGuard, &base.add(&index), &null);
        let loaded = field(&address, 0, I64, Region::Table.on(MemFlagsData::new()));
        self.observe_in_a_loop(&loaded, out);
    }

    /// Branches say that an index equals a wider number, or one that has no mask.
    pub(super) fn equal_across_widths(&mut self, out: &mut Vec<Stmt>) {
        let (index, mut inside) = (self.narrow_index(), Vec::new());
        let ty = self.pick(&[I64, I64, index.ty]);
        let wide = self.wild(ty, out);
        if self.rng.bool() {
            // The pointer for the wider number is there, and has not been through its guard.
            let merged = self.temporary(ty);
            let test = wide.is(Equal, &index.to(ty)).flag();
            out.push(Stmt::TwinEdges(test, merged, [wide, index.to(ty)]));
            let spot = self.spot_at(&merged.get());
            self.access(&spot, out);
            return self.access(&spot.at(&index), out);
        }
        match self.rng.bool() {
            true => self.hand_on(&index.to(I64), &mut inside),
            false => self.use_as_index(&index, &mut inside),
        }
        let mut near = index.clone();
        if self.rng.bool() {
            near = self.variable(self.ty).get().to(index.ty);
            inside = vec![Stmt::If(index.is(Equal, &near).flag(), inside, Vec::new())];
        }
        let test = wide.is(Equal, &near.to(ty));
        self.when(&test, inside, out);
    }

    /// Stores `index` as a `ty`, loads it again and reads `spot` there. A byte goes through a guest's memory.
    fn index_through_memory(&mut self, spot: &Spot, ty: Type, index: &Expr, out: &mut Vec<Stmt>) {
        let mut cell = Spot::start_of(Space::Fields, I64);
        if ty == I8 {
            cell = Spot::start_of(Space::Heap(false), I8);
        }
        self.write(&cell, index, out);
        let back = self.read(&cell, I64);
        let mut spot = spot.at(&self.define(back, out).get());
        spot.has_small_index = true;
        let loaded = self.read(&spot, spot.ty);
        self.observe(&loaded, out);
    }

    /// Gives `number` to other code, which may make an address of it.
    fn hand_on(&mut self, number: &Expr, out: &mut Vec<Stmt>) {
        match self.rng.u8(..3) {
            0 => out.push(Stmt::Call {
                result: self.temporary(I64),
                argument: number.clone(),
                exposure: None,
                handler: None,
            }),
            1 => {
                out.push(DIGEST.set(number.clone()));
                out.push(Stmt::ExitIf(Expr::constant(I8, 1), Exit::Return));
            }
            _ => self.write(&Spot::start_of(Space::Fields, I64), number, out),
        }
    }

    /// A number that fills its type on most inputs, and is zero on the others.
    pub(super) fn wild(&mut self, ty: Type, out: &mut Vec<Stmt>) -> Expr {
        let x = self.variable(self.ty).get().to(I64);
        let spread = x.times(0x9e37_79b9_7f4a_7c15_u64 as i64).to(ty);
        self.define(spread, out).get()
    }

    /// A table has a case that is never taken and cannot be folded. On it a value gets another
    /// meaning, or a call moves the memory. What follows must not count on that it is never taken.
    pub(super) fn dead_case(&mut self, out: &mut Vec<Stmt>) {
        let (case, mut inside) = (self.variable(self.ty).get().to(I32), Vec::new());
        let is_byte = self.one_in(4);
        let index = match is_byte {
            true => self.variable(self.ty).get().to(I8),
            false => self.narrow_index(),
        };
        let (impostor, mut never) = (self.temporary(I64), Vec::new());
        let mut spot = self.spot_at(&index);
        if self.rng.bool() {
            // The impostor then equals the very offset.
            spot.scale = 1;
        }
        if self.one_in(3) {
            self.access(&spot, &mut inside);
            self.call(&mut never);
        }
        let wild = self.wild(I64, &mut never);
        never.push(impostor.set(wild));
        let honest = || vec![impostor.set(index.to(I64))];
        inside.push(Stmt::Switch(case.clone(), vec![honest(), honest(), never]));
        self.observe(&impostor.get(), &mut inside);
        match self.rng.u8(..2) {
            _ if is_byte || self.one_in(4) => {
                if !is_byte && self.rng.bool() {
                    // The next store then seems to change nothing.
                    let cell = Spot::start_of(Space::Fields, I64);
                    self.write(&cell, &impostor.get(), &mut inside);
                }
                self.index_through_memory(&spot, index.ty, &index, &mut inside);
            }
            0 => {
                // The access is the first thing in a loop, and may leave it.
                let loaded = self.read(&spot, spot.ty);
                self.observe_in_a_loop(&loaded, &mut inside);
            }
            _ => self.access(&spot, &mut inside),
        }
        let test = case.is(ULT, &Expr::constant(I32, 2));
        out.push(Stmt::If(test.flag(), inside, Vec::new()));
    }

    fn observe_in_a_loop(&mut self, value: &Expr, out: &mut Vec<Stmt>) {
        let (counter, mut body) = (self.define(Expr::constant(I32, 0), out), Vec::new());
        self.observe(value, &mut body);
        let test = counter.get().is(ULT, &Expr::constant(I32, 3)).flag();
        let latch = vec![counter.set(counter.get().plus(1))];
        out.push(Stmt::Loop(test, TestAt::Bottom, body, latch));
    }

    /// Reads the epoch in a loop that does not change it.
    pub(super) fn poll(&mut self, out: &mut Vec<Stmt>) {
        let flags = Region::Epoch.on(MemFlagsData::trusted());
        self.observe_in_a_loop(&field(&VMCTX.get(), EPOCH, I64, flags), out);
    }

    /// Reads the fuel, and has an access in a loop that may not run at all.
    pub(super) fn meter(&mut self, out: &mut Vec<Stmt>) {
        let flags = Region::Fuel.on(MemFlagsData::trusted());
        self.observe(&field(&VMCTX.get(), FUEL, I64, flags), out);
        let limit = self.variable(self.ty).get().imm(Band, 1);
        self.index_up_to(&limit, &[], out);
    }

    /// A loop that uses its counter as an index. It goes by one of `steps`, or with none by 1.
    fn index_up_to(&mut self, limit: &Expr, steps: &[i64], out: &mut Vec<Stmt>) {
        let counter = self.define(Expr::constant(self.ty, 0), out);
        let (i, mut body) = (counter.get(), Vec::new());
        self.use_as_index(&i, &mut body);
        let step = if steps.is_empty() {
            1
        } else {
            self.pick(steps)
        };
        let (test, latch) = (i.is(ULT, limit).flag(), vec![counter.set(i.plus(step))]);
        out.push(Stmt::Loop(test, TestAt::Top, body, latch));
    }

    /// A byte goes through memory after a value that is too costly to pass on. Branches say that it
    /// equals a wide number.
    pub(super) fn byte_after_many_paths(&mut self, out: &mut Vec<Stmt>) {
        let spot = Spot::start_of(Space::Heap(false), self.ty).at(&Expr::constant(I32, 1));
        self.store_on_paths(&spot, self.most_paths(), out);
        let costly = self.read(&spot, self.ty);
        self.observe(&costly, out);
        // A branch makes one of two values give way most readily if nothing is known of either.
        let [wide, byte, stored] = [I64, I8, I32].map(|ty| {
            let wild = self.wild(ty, out);
            let (merged, other) = (self.temporary(ty), self.variable(self.ty).get());
            out.push(Stmt::TwinEdges(other.to(I32), merged, [wild, other.to(ty)]));
            merged.get()
        });
        for test in [
            stored.to(I8).is(Equal, &byte),
            byte.to(I64).is(Equal, &wide),
        ] {
            out.push(Stmt::ExitIf(test.negated().flag(), Exit::Return));
        }
        self.index_through_memory(&spot, I8, &stored, out);
    }
}
