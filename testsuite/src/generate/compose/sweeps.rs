//! Accesses as a compiler to Wasm leaves them: many from each base, so that one test can serve them.

use super::Composer;
use super::checks::{SLT, ULT};
use super::memory::{Space, Spot};
use crate::generate::syntax::{Expr, Stmt, TestAt};
use cranelift_codegen::ir::Opcode::{Band, Select};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};

impl Composer {
    /// A few accesses near `base`: at offsets, at sums that may wrap, and into a small table.
    fn accesses_near(&mut self, base: &Expr, out: &mut Vec<Stmt>) {
        let ty = self.layout.index;
        for _ in 0..self.rng.usize(1..=4) {
            let mut index = base.plus(self.pick(&[0, 0, 0, 1, 4, 8, -4]));
            if self.one_in(4) {
                let entry = self
                    .variable(self.ty)
                    .get()
                    .to(ty)
                    .imm(Band, self.pick(&[1, 3]));
                index = index.add(&entry.times(self.pick(&[1, 4, -2])));
            }
            let mut spot = Spot::start_of(Space::Heap(false), self.ty).at(&index);
            (spot.scale, spot.offset) = (1, self.pick(&[0, 0, 4, 8, 12]));
            self.access(&spot, out);
            if self.one_in(8) {
                let (cond, mut call) = (self.condition(), Vec::new());
                self.call(&mut call);
                match self.rng.bool() {
                    true => self.when(&cond, call, out),
                    false => out.extend(call),
                }
            }
        }
    }

    /// Fields of one or two objects.
    pub(super) fn fields(&mut self, out: &mut Vec<Stmt>) {
        if !self.layout.is_wasm() {
            return self.access_run(out);
        }
        let bases = [(); 2].map(|()| self.base(out));
        for _ in 0..self.rng.usize(1..=3) {
            let base = &bases[self.rng.usize(..2)];
            self.accesses_near(base, out);
        }
    }

    fn base(&mut self, out: &mut Vec<Stmt>) -> Expr {
        let any = self.variable(self.ty).get();
        let base = match self.rng.u8(..8) {
            0 => self.one_of(&[4, 16, 40]),
            1 => any,
            // It is nearly always inside the memory, but data flow does not show that.
            _ => {
                let is_rare = any.is(Equal, &self.one_of(&[-1, -8, 60])).flag();
                is_rare.choose(Select, &any, &any.imm(Band, 15).plus(self.pick(&[4, 16])))
            }
        };
        self.define(base.to(self.layout.index), out).get()
    }

    /// A loop that moves a few pointers, each by its own stride.
    pub(super) fn sweep(&mut self, out: &mut Vec<Stmt>) {
        if !self.layout.is_wasm() {
            return self.counted_loop(out);
        }
        let ty = self.layout.index;
        let trips = self.variable(self.ty).get().to(ty);
        let trips = match self.one_in(4) {
            true => trips,
            false => trips.imm(Band, self.pick(&[3, 7, 15])).plus(1),
        };
        let (mut body, mut latch, mut exits) = (Vec::new(), Vec::new(), Vec::new());
        for place in 0..self.rng.usize(2..=4) {
            let stride = self.pick(&[1, 1, 2, 4, 4, 12, -1, -4, 0]);
            let start = self.base(out);
            let end = self.define(start.add(&trips.times(stride)), out).get();
            let pointer = self.temporary(ty);
            out.push(pointer.set(start));
            latch.push(pointer.set(pointer.get().plus(stride)));
            if place > 0 || self.rng.bool() {
                self.accesses_near(&pointer.get(), &mut body);
            }
            let order = self.pick(&[NotEqual, NotEqual, NotEqual, ULT, SLT]);
            exits.push(match stride < 0 {
                true => end.is(order, &pointer.get()),
                false => pointer.get().is(order, &end),
            });
        }
        let exit = self.rng.usize(..exits.len());
        let at = self.pick(&[TestAt::Top, TestAt::Bottom, TestAt::Bottom]);
        out.push(Stmt::Loop(self.test(&exits[exit]), at, body, latch));
    }
}
