//! Small functions in the same file, and calls that tempt an optimizer to trust a summary of them.
//!
//! Each has the parameters of the function that calls it, and returns its digest.

use super::slices::{LENGTH, Slice};
use super::{LEAK, Part, SCRATCH, Scope};
use crate::generate::compose::checks::{SLT, ULE, ULT};
use crate::generate::compose::{ARRAYS, Composer, DIGEST, PARAMETERS};
use crate::generate::syntax::{Callee, Exit, Expr, Operator, Stmt};
use cranelift_codegen::ir::Opcode::{Band, Select, Umin, Urem, Ushr};
use cranelift_codegen::ir::TrapCode;
use cranelift_codegen::ir::condcodes::IntCC::Equal;
use cranelift_codegen::ir::types::{I8, I64};

const MAX_HELPERS: usize = 4;

/// Writes the body of the helper with this number.
pub(super) type Body = fn(&mut Composer, usize, &mut Vec<Stmt>);

impl Composer {
    /// Makes a helper, unless there are enough. Its first slice is like `slice`.
    pub(super) fn helper(&mut self, slice: &Slice, write: Body) -> Option<usize> {
        let number = self.front.helpers.len();
        if number == MAX_HELPERS {
            return None;
        }
        self.front.helpers.push(None);
        let scope = Scope {
            slices: vec![slice.at(ARRAYS[0].get())],
            ..Scope::default()
        };
        let numbers = self.variables[3..PARAMETERS].to_vec();
        let outer = (
            std::mem::replace(&mut self.front.scope, scope),
            std::mem::replace(&mut self.numbers, numbers),
            std::mem::take(&mut self.counters),
            std::mem::take(&mut self.facts),
            std::mem::take(&mut self.used),
            std::mem::take(&mut self.spots),
            std::mem::take(&mut self.layout.slots),
        );
        let mut body = Vec::new();
        write(self, number, &mut body);
        self.front.helpers[number] =
            Some(self.program(format!("helper{number}"), vec![DIGEST], body));
        (
            self.front.scope,
            self.numbers,
            self.counters,
            self.facts,
            self.used,
            self.spots,
            self.layout.slots,
        ) = outer;
        Some(number)
    }

    pub(super) fn call_of(&mut self, number: usize, slice: &Slice, x: &Expr) -> Expr {
        self.wide_call_of(number, slice, x).to(self.ty)
    }

    fn wide_call_of(&mut self, number: usize, slice: &Slice, x: &Expr) -> Expr {
        let mut args = Vec::from_iter(self.variables[..PARAMETERS].iter().map(|var| var.get()));
        (args[1], args[3]) = (slice.header.clone(), x.clone());
        let callee = Callee::Helper {
            number,
            is_colocated: !self.one_in(16),
            is_tried: self.one_in(10),
        };
        Expr::call(I64, callee, args)
    }

    /// The first number that a helper is given.
    pub(super) fn argument(&self) -> Expr {
        self.numbers[0].get()
    }

    pub(super) fn give(&mut self, value: &Expr, out: &mut Vec<Stmt>) {
        out.push(DIGEST.set(value.to(I64)));
    }

    pub(super) fn length_by_helper(&mut self, slice: &Slice) -> Option<Expr> {
        if slice.has_header() && self.one_in(3) {
            return Some(self.length_from_outside(slice));
        }
        let number = self.helper(
            Some(slice).filter(|slice| slice.has_header())?,
            Self::getter,
        )?;
        let x = self.argument();
        Some(self.call_of(number, slice, &x))
    }

    fn length_from_outside(&mut self, slice: &Slice) -> Expr {
        let header = self.live_header(slice);
        Expr::call(self.front.length_type, Callee::Length, vec![header]).to(self.ty)
    }

    /// Returns a length. It may also change it, before or after it has read it.
    fn getter(&mut self, _: usize, out: &mut Vec<Stmt>) {
        let slice = self.slice();
        let length = self.length_of(&slice).plus(self.usually(0, 6, &[1, -1]));
        if self.one_in(4) {
            self.setter(0, out);
        }
        self.give(&length, out);
        if self.one_in(6) {
            self.setter(0, out);
        }
    }

    /// Writes through a pointer that it is given, or one that it loads, or lets one leave.
    fn setter(&mut self, _: usize, out: &mut Vec<Stmt>) {
        let (slice, x, mut inside) = (self.slice(), self.argument(), Vec::new());
        match self.rng.u8(..9) {
            0..3 => self.resize(&slice, &mut inside),
            3 => {
                let (header, length) = (self.live_header(&slice), x.to(self.front.length_type));
                self.put(&header, LENGTH, &length, Part::Length, &mut inside);
            }
            4 | 7 => self.write_at(&slice, &x, &mut inside),
            5 => self.set_context(SCRATCH, &x, &mut inside),
            6 => self.set_context(LEAK, &slice.header, &mut inside),
            _ => _ = self.call_runtime(x.to(I64), &mut inside),
        }
        match self.one_in(3) {
            true => out.push(Stmt::If(x.imm(Band, 1), inside, Vec::new())),
            false => out.extend(inside),
        }
    }

    /// Returns a number in a small range, by data flow or by a branch.
    fn limiter(&mut self, _: usize, out: &mut Vec<Stmt>) {
        let (slice, x) = (self.slice(), self.argument());
        let most = match self.rng.bool() {
            true => self.one_of(&[1, 3, 4, 7]),
            false => self.length_of(&slice).to(self.ty).plus(self.pick(&[0, -1])),
        };
        let is_low = x.is(self.pick(&[ULT, ULT, ULE, SLT]), &most).flag();
        let value = match self.rng.u8(..8) {
            0 | 1 => x.op(self.pick(&[Band, Umin, Urem]), &most),
            2 => is_low.choose(Select, &x, &most),
            3 => Expr::apply(self.ty, Operator::Diamond, [&is_low, &x, &most]),
            4 => {
                self.give(&x, out);
                out.push(Stmt::ExitIf(is_low, Exit::Return));
                self.one_of(&[0, 0, -1])
            }
            5 => self.element(&slice, &x).to(I8),
            6 => x.plus(self.small()),
            _ => self.checked(&is_low, TrapCode::unwrap_user(3), &x),
        };
        self.give(&value, out);
    }

    /// Never returns, or nearly never.
    fn panicker(&mut self, _: usize, out: &mut Vec<Stmt>) {
        let x = self.argument();
        if self.one_in(3) {
            out.push(Stmt::ExitIf(x.imm(Band, 1), Exit::Return));
        }
        if self.rng.bool() {
            self.call_runtime(x.to(I64), out);
        }
        out.push(Stmt::Trap(TrapCode::unwrap_user(5)));
    }

    /// Calls itself, or a second helper that calls it back. Only the deepest call has an effect.
    fn recursive(&mut self, number: usize, out: &mut Vec<Stmt>) {
        let (slice, x, mut bottom) = (self.slice(), self.argument(), Vec::new());
        self.pick(&[Self::getter as Body, Self::setter, Self::limiter])(self, number, &mut bottom);
        let back: Body = |this, own, out| {
            let (slice, x) = (this.slice(), this.argument());
            let result = this.call_of(own - 1, &slice, &x);
            this.give(&result, out);
        };
        let is_mutual = self.front.helpers.len() == number + 1 && self.rng.bool();
        let next = is_mutual.then(|| self.helper(&slice, back)).flatten();
        let deeper = self.call_of(next.unwrap_or(number), &slice, &x.imm(Band, 7).imm(Ushr, 1));
        let (result, mut step) = (deeper.plus(self.pick(&[0, 1, 1])), Vec::new());
        self.give(&result, &mut step);
        let is_bottom = x.is(Equal, &Expr::constant(self.ty, 0)).flag();
        out.push(Stmt::If(is_bottom, bottom, step));
    }

    /// Clears a word, and calls itself for the next.
    fn clearer(&mut self, number: usize, out: &mut Vec<Stmt>) {
        let (slice, x, mut step) = (self.slice(), self.argument(), Vec::new());
        let header = self.live_header(&slice);
        let old = self.fetch(&header, 0, I64, Part::Length);
        self.put(&header, 0, &old.imm(Band, -2), Part::Length, out);
        let rest = self.call_of(number, &slice.at(header.plus(8)), &x.imm(Band, 3).plus(-1));
        self.give(&rest, &mut step);
        out.push(Stmt::If(x.imm(Band, 3), step, Vec::new()));
    }

    /// A call that lets the header of `slice` leave: into the context, or as its result.
    pub(super) fn leak_by_helper(&mut self, slice: &Slice, out: &mut Vec<Stmt>) -> Option<()> {
        let keeps: Body = |this, _, out| this.set_context(LEAK, &ARRAYS[0].get(), out);
        let returns: Body = |this, _, out| {
            let (other, is_odd) = (this.context(LEAK, I64), this.argument().imm(Band, 1));
            let own = ARRAYS[0].get();
            let result = if this.rng.bool() {
                own
            } else {
                is_odd.choose(Select, &own, &other)
            };
            this.give(&result, out);
        };
        let is_returned = self.rng.bool();
        let number = self.helper(slice, if is_returned { returns } else { keeps })?;
        let call = self.wide_call_of(number, slice, &self.argument());
        match is_returned {
            true => self.set_context(LEAK, &call, out),
            false => out.push(Stmt::Evaluate(call)),
        }
        Some(())
    }

    /// Is made of the same statements as its caller, so that it may call helpers too.
    fn general(&mut self, _: usize, out: &mut Vec<Stmt>) {
        out.extend(self.block([], 2));
    }

    pub(super) fn call_helper(&mut self, out: &mut Vec<Stmt>) {
        let slice = self.slice_with_header();
        let index = self.index_into(&slice);
        let index = self.kept(index, out);
        let bodies: [Body; 11] = [
            Self::panicker,
            Self::getter,
            Self::getter,
            Self::setter,
            Self::setter,
            Self::limiter,
            Self::limiter,
            Self::recursive,
            Self::setter,
            Self::clearer,
            Self::general,
        ];
        let kind = self.rng.usize(..bodies.len());
        let number = (!self.one_in(8)).then(|| self.helper(&slice, bodies[kind]));
        let call = match number.flatten() {
            Some(number) => self.call_of(number, &slice, &index),
            None => self.length_from_outside(&slice),
        };
        if kind == 0 {
            let fails = self.is_inside(&slice, &index).negated();
            self.when(&fails, vec![Stmt::Evaluate(call)], out);
            return self.access_at(&slice, &index, out);
        }
        let mut watched = vec![
            self.length_of(&slice),
            self.context(SCRATCH, self.ty),
            self.element(&slice, &index),
        ];
        watched.retain(|_| !self.one_in(3));
        watched.iter().for_each(|value| self.observe(value, out));
        let mut result = self.define(call.clone(), out).get();
        self.observe(&result, out);
        if self.one_in(4) {
            self.disturb(out);
            if self.rng.bool() {
                self.resize(&slice, out);
            }
            result = self.define(call, out).get();
        }
        watched.iter().for_each(|value| self.observe(value, out));
        match self.rng.u8(..5) {
            0 => self.access_at(&slice, &result, out),
            1 => self.use_as_index(&result, out),
            2 => {
                let most = self.one_of(&[1, 3, 4, 7, 8]);
                self.check_near(result.is(ULE, &most), out);
            }
            3 => {
                let mut inside = Vec::new();
                self.access_at(&slice, &index, &mut inside);
                self.when(&index.is(ULT, &result), inside, out);
            }
            _ => self.access_at(&slice, &index, out),
        }
    }
}
