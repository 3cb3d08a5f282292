//! Indices that are small on one thread and on the right path, by way of a callee, a merge or memory.
//! Each then goes into a guest's memory and into a table, behind checks that must stay.

use super::Home;
use super::helpers::Body;
use crate::generate::compose::checks::{ULE, ULT};
use crate::generate::compose::memory::{Space, Spot};
use crate::generate::compose::{Composer, DIGEST};
use crate::generate::syntax::{Exit, Expr, Operator, Stmt};
use cranelift_codegen::ir::Opcode::{Band, Select};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{TrapCode, Type};

/// A word near the start of the guest's memory.
fn cell(offset: i32, ty: Type) -> Spot {
    let mut spot = Spot::start_of(Space::Heap(false), ty);
    spot.offset = offset;
    spot
}

fn is_small(value: &Expr) -> Expr {
    value.is(ULE, &Expr::constant(value.ty, 3)).flag()
}

impl Composer {
    pub(super) fn laundered_index(&mut self, out: &mut Vec<Stmt>) {
        if self.front.home != Home::Guest {
            return self.use_element(out);
        }
        let index = match self.rng.u8(..6) {
            0 | 1 => self.limited_by_a_callee(out),
            2 | 3 => self.read_across_a_call(out),
            4 => Some(self.limited_by_a_tag(out)),
            _ => Some(self.read_back(out)),
        };
        let Some(index) = index else {
            return;
        };
        let index = self.define(index.to(self.ty), out).get();
        self.use_as_index(&index, out);
        self.access(&Spot::start_of(Space::Table, I64).at(&index), out);
    }

    fn limited_by_a_callee(&mut self, out: &mut Vec<Stmt>) -> Option<Expr> {
        let limiter: Body = |this, _, out| {
            let x = this.argument();
            this.give(&x, out);
            if this.rng.bool() {
                out.push(Stmt::ExitIf(is_small(&x), Exit::Return));
                return out.push(DIGEST.set(Expr::constant(I64, 0)));
            }
            let code = TrapCode::unwrap_user(3);
            out.push(Stmt::Evaluate(this.checked(&is_small(&x), code, &x)));
        };
        let (slice, wild) = (self.slice_with_header(), self.wild(self.ty, out));
        let number = self.helper(&slice, limiter)?;
        let result = self.call_of(number, &slice, &wild);
        let result = self.kept(result, out);
        // If the callee checks its argument, that looks small too.
        Some(if self.one_in(3) { wild } else { result })
    }

    /// The caller checks a word and the callee reads it again, or the other way round.
    fn read_across_a_call(&mut self, out: &mut Vec<Stmt>) -> Option<Expr> {
        let reader: Body = |this, _, out| {
            let word = this.read(&cell(8, I32), I32);
            this.give(&word, out);
        };
        let slice = self.slice_with_header();
        let number = self.helper(&slice, reader)?;
        let mut reads = [
            self.call_of(number, &slice, &self.argument()),
            self.read(&cell(8, I32), I32),
        ];
        self.rng.shuffle(&mut reads);
        let small = self.variable(self.ty).get().imm(Band, 3).to(I32);
        self.write(&cell(8, I32), &small, out);
        let [first, second] = reads;
        if self.rng.bool() {
            let first = self.kept(first, out);
            out.push(Stmt::ExitIf(
                first.is(ULE, &Expr::constant(first.ty, 3)).negated().flag(),
                Exit::Return,
            ));
        }
        Some(second)
    }

    /// The payload is small wherever the tag is set.
    fn limited_by_a_tag(&mut self, out: &mut Vec<Stmt>) -> Expr {
        let (wild, tag, payload) = (
            self.wild(self.ty, out),
            self.temporary(I8),
            self.temporary(self.ty),
        );
        let side = |number| {
            vec![
                tag.set(Expr::constant(I8, number)),
                payload.set(wild.clone()),
            ]
        };
        out.push(Stmt::If(is_small(&wild), side(0), side(1)));
        out.push(Stmt::ExitIf(tag.get(), Exit::Return));
        payload.get()
    }

    /// Small numbers are stored in parts or in two places, and come back by one load.
    fn read_back(&mut self, out: &mut Vec<Stmt>) -> Expr {
        let small = self.variable(self.ty).get().imm(Band, 3).to(I32);
        if self.rng.bool() {
            self.write(&cell(8, I16), &small, out);
            self.write(&cell(10, I16), &Expr::constant(I32, 0), out);
            return self.read(&cell(8, I32), I32);
        }
        let places = [2, 3].map(|index| Expr::constant(I32, index));
        for place in &places {
            self.write(&cell(0, I32).at(place), &small, out);
        }
        let test = self
            .argument()
            .is(ULT, &self.variable(self.ty).get())
            .flag();
        let operator = self.pick(&[Operator::Plain(Select, 0), Operator::Diamond]);
        let place = Expr::apply(I32, operator, [&test, &places[0], &places[1]]);
        self.read(&cell(0, I32).at(&place), I32)
    }
}
