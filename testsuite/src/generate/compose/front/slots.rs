//! Stack slots whose address leaves at some point, and the library's routines on memory.

use super::slices::{BASE, HEADER_BYTES, LENGTH, STRIDE, Slice};
use super::{Home, LEAK, Part, SCRATCH};
use crate::generate::compose::checks::SLT;
use crate::generate::compose::{Composer, INTEGERS, VMCTX};
use crate::generate::syntax::{Callee, Exposure, Expr, Stmt};
use cranelift_codegen::ir::LibCall::{self, Memcmp, Memcpy, Memmove, Memset};
use cranelift_codegen::ir::Opcode::{Band, Select};
use cranelift_codegen::ir::condcodes::IntCC::Equal;
use cranelift_codegen::ir::types::{I32, I64};

fn library(routine: LibCall, first: &Expr, second: &Expr, size: &Expr) -> Expr {
    let ty = if routine == Memcmp { I32 } else { I64 };
    Expr::call(
        ty,
        Callee::Library(routine),
        [first, second, size].map(Expr::clone).into(),
    )
}

impl Composer {
    fn unwritten_slot(&mut self, size: i32) -> usize {
        self.layout.slots.push(size as u32);
        self.layout.slots.len() - 1
    }

    /// The address of a new slot that holds small numbers.
    pub(super) fn fresh_slot(&mut self, size: i32, out: &mut Vec<Stmt>) -> Expr {
        let address = Expr::slot_address(self.unwritten_slot(size));
        for offset in (0..size).step_by(8) {
            let value = Expr::constant(I64, (offset / 8).into());
            self.put(&address, offset, &value, Part::Context, out);
        }
        address
    }

    /// A copy of a header in a slot, and a loop over its slice.
    pub(super) fn slice_in_a_slot(&mut self, out: &mut Vec<Stmt>) {
        if self.front.home != Home::Bare {
            return self.walk_slice(out);
        }
        let (source, slot) = (self.slice(), self.unwritten_slot(HEADER_BYTES));
        let slice = Slice::in_slot(slot, source.element);
        self.copy_header(&source, &slice.header, out);
        self.front.scope.headers.push(slot);
        self.front.scope.slices.push(slice.clone());
        if self.one_in(3) {
            self.escape(out);
        }
        let mut work = |this: &mut Self, index: &Expr, body: &mut Vec<Stmt>| {
            this.access_at(&slice, index, body);
            if this.rng.bool() {
                this.escape(body);
            }
        };
        self.walk(&slice, 0, &mut work, out);
        if self.rng.bool() {
            self.escape(out);
            self.use_element(out);
        }
    }

    fn copy_header(&mut self, source: &Slice, header: &Expr, out: &mut Vec<Stmt>) {
        let live = self.live_header(source);
        let source = source.at(self.kept(live, out));
        if source.has_header() && !source.is_inline && self.one_in(4) {
            let size = Expr::constant(I64, HEADER_BYTES.into());
            return out.push(Stmt::Evaluate(library(
                Memcpy,
                header,
                &source.header,
                &size,
            )));
        }
        let (mut base, mut length) = (self.base_of(&source), self.length_of(&source));
        if self.one_in(8) {
            // The slice is its own header.
            let elements = HEADER_BYTES / source.element.bytes() as i32;
            (base, length) = (header.clone(), Expr::constant(I64, elements.into()));
        }
        let zero = Expr::constant(I64, 0);
        for offset in [0, LENGTH, STRIDE] {
            self.put(header, offset, &zero, Part::Pointer, out);
        }
        self.put(header, BASE, &base, Part::Pointer, out);
        self.put(
            header,
            LENGTH,
            &length.to(self.front.length_type),
            Part::Length,
            out,
        );
        if self.one_in(4) {
            self.call_runtime(header.clone(), out);
        }
    }

    /// Lets the address of a header leave. In a loop, what comes before that can reach it too.
    pub(super) fn escape(&mut self, out: &mut Vec<Stmt>) {
        let Some(&slot) = self.rng.choice(&self.front.scope.headers) else {
            return self.disturb(out);
        };
        let (header, mut leave) = (Expr::slot_address(slot), Vec::new());
        let kind = self.rng.u8(..7);
        match kind {
            0 => _ = self.call_runtime(header.clone(), &mut leave),
            1 => leave.push(Stmt::Call {
                result: self.temporary(I64),
                argument: VMCTX.get(),
                exposure: Some(self.pick(&[Exposure::StackMap(slot), Exposure::DebugTag(slot)])),
                handler: None,
            }),
            2 => {
                let other = self.context(LEAK, I64);
                let either = self.condition().flag().choose(Select, &header, &other);
                self.set_context(LEAK, &either, &mut leave);
            }
            3 | 4 => {
                let slice = Slice::in_slot(slot, I64);
                self.leak_by_helper(&slice, &mut leave);
            }
            _ => self.set_context(LEAK, &header, &mut leave),
        }
        let mut reach = Vec::new();
        if kind < 2 || self.one_in(3) {
            self.call_runtime(VMCTX.get(), &mut reach);
        } else {
            let (pointer, ty) = (self.context(LEAK, I64), self.front.length_type);
            let length = Expr::constant(ty, self.rng.i64(0..4));
            self.put(&pointer, LENGTH, &length, Part::Length, &mut reach);
        }
        let is_reached_first = self.rng.bool();
        if is_reached_first {
            out.append(&mut reach);
        }
        match self.rng.bool() {
            true => self.rarely(leave, out),
            false => out.extend(leave),
        }
        out.extend(reach);
    }

    /// An address with 32 bytes behind it, and what lies there.
    fn buffer(&mut self, out: &mut Vec<Stmt>) -> (Expr, Part) {
        let slice = self.slice();
        match self
            .rng
            .u8(..if self.front.home == Home::Guest { 3 } else { 5 })
        {
            0 | 1 => (
                self.fresh_slot(48, out).plus(self.pick(&[0, 0, 8, 3])),
                Part::Context,
            ),
            2 => (VMCTX.get().plus(SCRATCH.into()), Part::Context),
            _ => {
                let header = self.live_header(&slice);
                let base = self.base_of(&slice.at(header));
                (self.kept(base, out), Part::Element)
            }
        }
    }

    pub(super) fn library_call(&mut self, out: &mut Vec<Stmt>) {
        let routine = self.pick(&[Memcpy, Memcpy, Memmove, Memset, Memcmp]);
        let first = self.buffer(out);
        let second = match routine {
            Memmove | Memcmp if self.rng.bool() => {
                (first.0.plus(self.pick(&[0, 1, 4, 8])), first.1)
            }
            _ => self.buffer(out),
        };
        let (first, second) = if self.rng.bool() {
            (first, second)
        } else {
            (second, first)
        };
        let size = match self.rng.u8(..4) {
            0 => self
                .variable(self.ty)
                .get()
                .to(I64)
                .imm(Band, 15)
                .plus(self.pick(&[0, 0, 8])),
            _ => Expr::constant(I64, self.pick(&[0, 1, 4, 7, 8, 8, 12, 16, 24])),
        };
        let places = [(); 3].map(|()| (self.pick(&[0, 0, 4, 8, 8, 16, 1]), self.pick(&INTEGERS)));
        for (offset, ty) in places {
            let (address, part) = if self.one_in(3) { &first } else { &second };
            let value = self.atom(self.ty).to(ty);
            self.put(address, offset, &value, *part, out);
        }
        let byte = self.atom(self.ty).to(I32).plus(self.pick(&[0, 0, 0x180]));
        let call = library(
            routine,
            &first.0,
            if routine == Memset { &byte } else { &second.0 },
            &size,
        );
        let mut result = first.0.clone();
        if routine == Memcmp {
            for _ in 0..2 {
                let (order, value) = (self.kept(call.clone(), out), self.atom(self.ty));
                let sign = order.is(self.pick(&[Equal, SLT]), &Expr::constant(I32, 0));
                self.observe(&sign.flag(), out);
                self.put(&first.0, 0, &value, first.1, out);
            }
        } else if self.one_in(4) {
            result = self.kept(call, out);
        } else {
            out.push(Stmt::Evaluate(call));
        }
        if self.one_in(4) {
            // The copy must not follow its source.
            let value = self.atom(self.ty);
            self.put(&second.0, places[0].0, &value, second.1, out);
        }
        self.disturb(out);
        for (offset, ty) in places {
            let (address, part) = if self.one_in(4) {
                (&second.0, second.1)
            } else {
                (&result, first.1)
            };
            let ty = self.usually(ty, 6, &INTEGERS);
            let value = self.fetch(address, offset, ty, part);
            self.observe(&value, out);
        }
    }
}
