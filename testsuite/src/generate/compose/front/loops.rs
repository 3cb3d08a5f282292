//! Loops over slices, with the fuel and the safepoints that a runtime adds to them.

use super::slices::Slice;
use super::{Home, POLL, Part};
use crate::generate::Region;
use crate::generate::compose::checks::{SLE, SLT, ULE, ULT};
use crate::generate::compose::memory::{FUEL, field};
use crate::generate::compose::{Composer, DIGEST, MAX_NESTING, VMCTX};
use crate::generate::syntax::{Access, Exit, Expr, Stmt, TestAt};
use crate::trace::mask;
use cranelift_codegen::ir::Opcode::{Band, Smin, Store, Umin};
use cranelift_codegen::ir::TrapCode;
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::{I8, I64};

/// Writes the statement that a loop is for, given its index.
type Work<'w> = &'w mut dyn FnMut(&mut Composer, &Expr, &mut Vec<Stmt>);

impl Composer {
    /// Where a loop over `slice` stops: at its length, or at something that often equals it.
    fn limit_for(&mut self, slice: &Slice) -> Expr {
        let length = self.length_of(slice).to(self.ty);
        match self.rng.u8(..16) {
            0..4 => self.numbers[self.rng.usize(..4)].get(),
            4 => self.one_of(&[0, 1, 1, 2, 3]),
            5 | 6 => {
                let other = self.slice();
                let other = self.length_of(&other).to(self.ty);
                match self.rng.bool() {
                    true => length.op(self.pick(&[Umin, Smin]), &other),
                    false => other,
                }
            }
            7 => self.length_by_helper(slice).unwrap_or(length),
            8 => self.innermost_index(),
            _ => length,
        }
    }

    /// What is added to the counter and its limits, so that they lie near a wrap.
    fn bias(&mut self) -> i64 {
        let top = mask(self.ty.bits() - u32::from(self.rng.bool())) as i64;
        match self.one_in(8) {
            true => top.wrapping_sub(self.rng.i64(0..7)),
            false => 0,
        }
    }

    /// A loop whose index goes over `slice`, but for its last `spare` elements.
    pub(super) fn walk(&mut self, slice: &Slice, spare: i64, work: Work, out: &mut Vec<Stmt>) {
        let cc = self.pick(&[ULT, ULT, SLT, SLT, SLT, NotEqual, ULE, SLE]);
        let is_inclusive = matches!(cc, ULE | SLE);
        let (bias, slip) = (self.bias(), self.usually(0, 8, &[1, -1]));
        let low = match self.one_in(8) {
            true => self.variable(self.ty).get().imm(Band, 3),
            false => self.one_of(&[0, 0, 0, 0, 0, 1]),
        };
        let high = self
            .limit_for(slice)
            .plus(slip - spare - i64::from(is_inclusive));
        let high = match self.one_in(24) {
            // Only a failed check ends this one.
            true => Expr::constant(self.ty, mask(self.ty.bits() - u32::from(cc == SLE)) as i64),
            false => high.plus(bias),
        };
        let (low, high) = (self.kept(low.plus(bias), out), self.maybe_kept(high, out));
        let (is_down, counter) = (self.one_in(5), self.temporary(self.ty));
        let (start, cond) = match is_down {
            true => (high.clone(), low.is(cc, &counter.get())),
            false => (low, counter.get().is(cc, &high)),
        };
        out.push(counter.set(start));
        let below = i64::from(is_down && !is_inclusive);
        let index = counter.get().plus(bias.wrapping_neg().wrapping_sub(below));
        let stride = self.usually(1, 8, &[2, 3]);
        let mut latch =
            vec![counter.set(counter.get().plus(if is_down { -stride } else { stride }))];

        let (outer, facts) = (self.front.scope.clone(), self.facts.clone());
        self.front.scope.slices.push(slice.clone());
        self.front.scope.indices.push(index.clone());
        self.counters.push(counter);
        let mut body = Vec::new();
        self.burn_fuel(&mut body);
        let [before, after] =
            [[0, 0, 1], [0, 1, 2]].map(|counts| self.pick(&counts).min(self.budget));
        body.extend(self.block([cond.clone()], before));
        self.nesting += 1;
        work(self, &index, &mut body);
        self.nesting -= 1;
        body.extend(self.block([cond.clone()], after));
        if self.one_in(3) {
            self.burn_fuel(&mut latch);
        }
        self.counters.pop();
        (self.front.scope, self.facts) = (outer, facts);

        let test = self.one_in(4).then(|| self.test(&cond));
        let test = test.unwrap_or_else(|| cond.flag());
        out.push(match self.rng.u8(..8) {
            0 => Stmt::Loop(test, TestAt::Bottom, body, latch),
            1..4 => {
                let rotated = Stmt::Loop(test.clone(), TestAt::Bottom, body, latch);
                Stmt::If(test, vec![rotated], Vec::new())
            }
            _ => Stmt::Loop(test, TestAt::Top, body, latch),
        });
        if self.one_in(3) {
            self.observe(&counter.get(), out);
        }
        if self.one_in(4) {
            let length = self.length_of(slice);
            self.observe(&length, out);
        }
    }

    pub(super) fn walk_slice(&mut self, out: &mut Vec<Stmt>) {
        let slice = self.slice();
        let mut work = |this: &mut Self, index: &Expr, body: &mut Vec<Stmt>| {
            this.access_at(&slice, index, body);
            if this.rng.bool() {
                let other = this.slice();
                this.write_at(&other, index, body);
            }
        };
        self.walk(&slice, 0, &mut work, out);
    }

    /// Stores through a pointer that moves, beside the accesses of another slice.
    pub(super) fn walk_by_pointer(&mut self, out: &mut Vec<Stmt>) {
        let (slice, target, cursor) = (self.slice(), self.slice(), self.temporary(I64));
        let header = self.live_header(&target);
        let (base, size) = (
            self.base_of(&target.at(header)),
            target.element.bytes() as i32,
        );
        let step = self.usually(size, 4, &[-size, 2 * size]);
        out.push(cursor.set(base.plus(if step < 0 { 8 * size } else { 0 }.into())));
        let mut work = |this: &mut Self, index: &Expr, body: &mut Vec<Stmt>| {
            let offset = this
                .pick(&[0, 0, 0, size, -size])
                .max(-size * i32::from(step < 0));
            let old = this.fetch(&cursor.get(), offset, target.element, Part::Element);
            let mut store = Vec::new();
            let new = old.plus(this.pick(&[-1, 1, 8]));
            this.put(&cursor.get(), offset, &new, Part::Element, &mut store);
            store.push(cursor.set(cursor.get().plus(step.into())));
            if this.rng.bool() {
                body.append(&mut store);
            }
            this.access_at(&slice, index, body);
            body.extend(store);
        };
        self.walk(&slice, 0, &mut work, out);
    }

    /// Copies some elements to a second slice. The loop may end when that is full.
    pub(super) fn filter(&mut self, out: &mut Vec<Stmt>) {
        let (slice, target, count) = (self.slice(), self.slice(), self.temporary(self.ty));
        out.push(count.set(self.one_of(&[0, 0, 1])));
        let mut work = |this: &mut Self, index: &Expr, body: &mut Vec<Stmt>| {
            let (test, mut taken) = (
                this.element(&slice, index).imm(Band, this.pick(&[1, 3])),
                Vec::new(),
            );
            this.write_at(&target, &count.get(), &mut taken);
            taken.push(count.set(count.get().plus(this.usually(1, 6, &[2]))));
            if this.rng.bool() {
                let mut has_room = this.is_inside(&target, &count.get());
                has_room.cc = this.pick(&[ULT, NotEqual, NotEqual, ULE]);
                taken.push(Stmt::ExitIf(has_room.negated().flag(), Exit::Break(0)));
            }
            body.push(Stmt::If(test, taken, Vec::new()));
        };
        self.walk(&slice, 0, &mut work, out);
        self.observe(&count.get(), out);
    }

    /// `a[i][j]`, or `a[i][j][k]`.
    pub(super) fn walk_table(&mut self, out: &mut Vec<Stmt>) {
        let is_deeper = self.nesting == 0 && self.one_in(6);
        let table = self.table_of_rows(is_deeper, out);
        self.walk_rows(&table, 1 + usize::from(is_deeper), out);
    }

    fn walk_rows(&mut self, table: &Slice, depth: usize, out: &mut Vec<Stmt>) {
        let mut work = |this: &mut Self, i: &Expr, body: &mut Vec<Stmt>| {
            // Nothing but pointers may be stored in the table.
            this.front.scope.slices.pop();
            let element = if depth > 1 { I64 } else { this.slice().element };
            let mut row = this.row(table, i, element);
            row.header = this.maybe_kept(row.header.clone(), body);
            if depth > 1 {
                return this.walk_rows(&row, depth - 1, body);
            }
            if this.nesting >= MAX_NESTING || this.one_in(8) {
                let index = this.index_into(&row);
                return this.access_at(&row, &index, body);
            }
            let mut inner = |this: &mut Self, j: &Expr, body: &mut Vec<Stmt>| {
                this.access_at(&row, j, body);
                match this.rng.u8(..8) {
                    0 | 1 => {
                        let column = this.row(table, j, element);
                        this.access_at(&column, i, body);
                    }
                    2 => this.replace_row(table, i, body),
                    _ => {}
                }
            };
            this.walk(&row, 0, &mut inner, body);
        };
        self.walk(table, 0, &mut work, out);
    }

    fn replace_row(&mut self, table: &Slice, index: &Expr, out: &mut Vec<Stmt>) {
        let (other, mut inside) = (self.one_of(&[0, 1]), Vec::new());
        let other = self.element_address(table, &other);
        let other = self.fetch(&other, 0, I64, Part::Pointer);
        let address = self.element_address(table, index);
        self.put(&address, 0, &other, Part::Pointer, &mut inside);
        self.rarely(inside, out);
    }

    /// Reads neighbours that earlier iterations have read or written.
    pub(super) fn stencil(&mut self, out: &mut Vec<Stmt>) {
        let (mut slice, reach) = (self.slice(), self.pick(&[1, 2, 2, 3]));
        let is_checked = self.rng.bool();
        if !is_checked || self.rng.bool() {
            let (header, length) = (self.live_header(&slice), self.length_of(&slice));
            let base = self.base_of(&slice.at(header));
            let [base, length] = [base, length].map(|part| self.kept(part, out));
            slice = Slice::of_parts(base, length, slice.element);
        }
        let size = slice.element.bytes() as i32;
        let mut work = |this: &mut Self, i: &Expr, body: &mut Vec<Stmt>| {
            let place = |this: &mut Self, slice: &Slice, distance: i64| match is_checked {
                true => (this.element_address(slice, &i.plus(distance)), 0),
                false => (this.unchecked_address(slice, i), distance as i32 * size),
            };
            let store_at = this.rng.i64(0..2 * reach + 3);
            for distance in 0..=reach {
                let (address, offset) = place(this, &slice, distance);
                let element = this.fetch(&address, offset, slice.element, Part::Element);
                let mut read = Vec::new();
                this.observe(&element, &mut read);
                match this.one_in(12) {
                    true => this.rarely(read, body),
                    false => body.extend(read),
                }
                if distance == store_at {
                    let target = this.rng.i64(0..=reach);
                    let (address, offset) = place(this, &slice, target);
                    let value = DIGEST.get().to(this.usually(slice.element, 6, &[I8]));
                    this.put(&address, offset, &value, Part::Element, body);
                }
            }
            if this.one_in(3) {
                let other = this.slice();
                this.write_at(&other, i, body);
            }
        };
        self.walk(&slice, reach, &mut work, out);
    }

    /// Leaves if the context has too little fuel, or calls out for more.
    pub(super) fn burn_fuel(&mut self, out: &mut Vec<Stmt>) {
        let Some(ty) = self.front.fuel else {
            return;
        };
        let mut flags = self.front.context_flags();
        if self.front.home != Home::Bare && ty == I64 {
            flags = Region::Fuel.on(flags);
        }
        let (fuel, cost) = (
            field(&VMCTX.get(), FUEL, ty, flags),
            self.pick(&[1, 1, 4, 8]),
        );
        let suffices = Expr::constant(ty, cost).is(self.pick(&[ULE, ULE, SLE]), &fuel);
        let store = |left: Expr| Stmt::Store(Store, Access::new(VMCTX.get(), FUEL, flags), left);
        if self.one_in(8) {
            let mut refill = Vec::from_iter(self.front.has_cold_marks.then_some(Stmt::Cold));
            self.call_runtime(VMCTX.get(), &mut refill);
            return out.push(Stmt::If(
                suffices.negated().flag(),
                refill,
                vec![store(fuel.plus(-cost))],
            ));
        }
        let code = TrapCode::unwrap_user(4);
        out.push(store(self.checked(
            &suffices.flag(),
            code,
            &fuel.plus(-cost),
        )));
    }

    /// A call on a rare path, which may change any header. A barrier's may also fail.
    pub(super) fn safepoint(&mut self, out: &mut Vec<Stmt>) {
        let (argument, mut inside) = (self.innermost_index().to(I64), Vec::new());
        let status = self.call_runtime(argument, &mut inside);
        match self.rng.u8(..4) {
            0 => self.trap_unless(status.is(Equal, &Expr::constant(I64, 0)), &mut inside),
            1 => self.set_context(POLL, &Expr::constant(I8, 0), &mut inside),
            _ => {}
        }
        self.rarely(inside, out);
    }
}
