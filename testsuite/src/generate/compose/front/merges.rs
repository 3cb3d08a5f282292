//! Values that come together: a tag with its payload, one of two addresses, parts of a word.

use super::slices::LENGTH;
use super::{Home, Part, SCRATCH};
use crate::generate::compose::checks::ULT;
use crate::generate::compose::memory::field;
use crate::generate::compose::{Composer, INTEGERS, VMCTX};
use crate::generate::syntax::{Access, Exit, Expr, Operator, Stmt, TestAt};
use cranelift_codegen::ir::Endianness::{Big, Little};
use cranelift_codegen::ir::Opcode::{
    Band, Istore8, Istore16, Istore32, Select, Smax, Smin, Store, Umax, Umin, Ushr,
};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};

impl Composer {
    /// `match (if i < n { Some(i) } else { None })`, through parameters or a slot. At times it is
    /// the iterator of a loop.
    pub(super) fn tagged_value(&mut self, out: &mut Vec<Stmt>) {
        let (slice, is_iterator) = (self.slice(), self.one_in(3));
        let (counter, ty) = (self.temporary(self.ty), self.pick(&INTEGERS));
        let start = if is_iterator {
            self.one_of(&[0, 0, 1])
        } else {
            self.index_into(&slice)
        };
        out.push(counter.set(start));
        let slot = self.rng.bool().then(|| self.fresh_slot(16, out));
        let (tag, payload) = (self.temporary(ty), self.temporary(self.ty));
        let flags = self.front.context_flags();
        let make = |number: Expr, value: Expr| match &slot {
            None => vec![tag.set(number), payload.set(value)],
            Some(slot) => Vec::from_iter([(0, number), (8, value)].map(|(offset, value)| {
                Stmt::Store(Store, Access::new(slot.clone(), offset, flags), value)
            })),
        };
        let [some, none] = self.pick(&[[1, 0], [1, 0], [0, 1], [2, 1]]);
        let number = |value| Expr::constant(ty, value);
        let mut found = make(number(some), counter.get());
        found.push(counter.set(counter.get().plus(1)));
        let mut missing = make(number(none), self.atom(self.ty));
        if !is_iterator && self.one_in(3) {
            // On a third way the tag is not known.
            let unknown = self.variable(self.ty).get().imm(Band, 3).to(ty);
            let other = make(unknown, counter.get());
            missing = vec![Stmt::If(self.condition().flag(), missing, other)];
        }
        let inside = self.is_inside(&slice, &counter.get());
        let mut body = vec![Stmt::If(self.test(&inside), found, missing)];
        let most = self.pick(&[0, 0, 1]);
        body.extend(self.block([], most));

        let (tag, payload) = match &slot {
            None => (tag.get(), payload.get()),
            Some(slot) => (field(slot, 0, ty, flags), field(slot, 8, self.ty, flags)),
        };
        let is_some = match self.rng.u8(..4) {
            0 if none == 0 => tag.clone(),
            1 => tag.is(NotEqual, &number(none)).flag(),
            2 if none < some => number(none).is(ULT, &tag).flag(),
            _ => tag.is(Equal, &number(some)).flag(),
        };
        let mut used = Vec::new();
        self.access_at(&slice, &payload, &mut used);
        if is_iterator {
            let is_none = is_some.is(Equal, &Expr::constant(is_some.ty, 0)).flag();
            body.push(Stmt::ExitIf(is_none, Exit::Break(0)));
            body.extend(used);
            self.burn_fuel(&mut body);
            return out.push(Stmt::Loop(is_some, TestAt::Never, body, Vec::new()));
        }
        out.extend(body);
        let mut otherwise = Vec::new();
        self.observe(&payload, &mut otherwise);
        if self.one_in(4) {
            let mut arms = vec![Vec::new(), Vec::new(), Vec::new()];
            (arms[some as usize], arms[none as usize]) = (used, otherwise);
            out.push(Stmt::Switch(tag.to(I32), arms));
        } else {
            out.push(Stmt::If(is_some, used, otherwise));
        }
        if self.one_in(3) {
            self.observe(&tag, out);
        }
    }

    /// The address of eight bytes that nothing much depends on, or of a length, and what they are.
    fn word(&mut self, out: &mut Vec<Stmt>) -> (Expr, Part) {
        match self
            .rng
            .u8(..if self.front.home == Home::Bare { 5 } else { 3 })
        {
            0 => (self.fresh_slot(16, out), Part::Context),
            1 | 2 => {
                let offset = SCRATCH + self.pick(&[0, 8, 8, 4, 16]);
                (VMCTX.get().plus(offset.into()), Part::Context)
            }
            3 => {
                let slice = self.slice_with_header();
                let header = self.live_header(&slice);
                (self.kept(header, out).plus(LENGTH.into()), Part::Length)
            }
            _ => {
                let slice = self.slice();
                let index = self.index_into(&slice);
                let address = self.element_address(&slice, &index);
                (self.kept(address, out), Part::Element)
            }
        }
    }

    /// Something that may change what has just been loaded or stored.
    pub(super) fn disturb(&mut self, out: &mut Vec<Stmt>) {
        match self.rng.u8(..12) {
            0 | 1 => self.write_element(out),
            2 => self.safepoint(out),
            3 | 4 => {
                let ((address, part), ty) = (self.word(out), self.pick(&INTEGERS));
                let value = self.atom(self.ty).to(ty);
                self.put(&address, 0, &value, part, out);
            }
            _ => {}
        }
    }

    /// Loads through one of two addresses, of which both, one or none has known contents.
    pub(super) fn selected_address(&mut self, out: &mut Vec<Stmt>) {
        let ty = self.pick(&INTEGERS);
        let [(first, part), (second, _)] = [(); 2].map(|()| self.word(out));
        let (test, pointer) = (self.condition().flag(), self.temporary(I64));
        let mut sides = [&first, &second].map(|address| {
            let mut known = Vec::new();
            if self.rng.bool() {
                let value = self.atom(self.ty).to(ty);
                self.put(address, 0, &value, part, &mut known);
            } else if !self.one_in(6) {
                let value = self.fetch(address, 0, ty, part);
                self.observe(&value, &mut known);
            }
            known
        });
        if !self.one_in(3) {
            sides.iter_mut().for_each(|side| out.append(side));
        }
        if sides.iter().all(Vec::is_empty) && self.rng.bool() {
            let operator = self.pick(&[Operator::Plain(Select, 0), Operator::Diamond]);
            out.push(pointer.set(Expr::apply(I64, operator, [&test, &first, &second])));
        } else {
            let [mut yes, mut no] = sides;
            yes.push(pointer.set(first.clone()));
            no.push(pointer.set(second));
            out.push(Stmt::If(test, yes, no));
        }
        self.disturb(out);
        if self.one_in(4) {
            let value = self.atom(self.ty).to(ty);
            let target = if self.rng.bool() {
                pointer.get()
            } else {
                first.clone()
            };
            self.put(&target, 0, &value, part, out);
        }
        for address in [pointer.get(), first] {
            let (offset, ty) = (self.usually(0, 8, &[1, 4]), self.usually(ty, 8, &INTEGERS));
            let value = self.fetch(&address, offset, ty, part);
            self.observe(&value, out);
        }
    }

    /// Compares two elements and loads the greater again, as the sifting of a heap does.
    pub(super) fn selected_element(&mut self, out: &mut Vec<Stmt>) {
        let (slice, i) = (self.slice(), self.innermost_index());
        let j = if self.rng.bool() {
            i.plus(1)
        } else {
            self.index_into(&slice)
        };
        let [i, j] = [i, j].map(|index| self.kept(index, out));
        let [first, second] = [&i, &j].map(|index| {
            let element = self.element(&slice, index);
            self.kept(element, out)
        });
        self.disturb(out);
        let is_less = first.is(ULT, &second).flag();
        let chosen = match self.rng.u8(..5) {
            0 => i.add(&is_less.to(self.ty)),
            1 => i.op(self.pick(&[Umin, Umax, Smin, Smax]), &j),
            2 => Expr::apply(self.ty, Operator::Diamond, [&is_less, &j, &i]),
            _ => is_less.choose(Select, &j, &i),
        };
        let element = self.element(&slice, &chosen);
        self.observe(&element, out);
    }

    /// A load of what several narrower stores have written, or nearly.
    pub(super) fn narrow_stores(&mut self, out: &mut Vec<Stmt>) {
        let (address, part) = self.word(out);
        let (whole, piece, opcode) = self.pick(&[
            (I64, I32, Istore32),
            (I64, I32, Istore32),
            (I64, I16, Istore16),
            (I32, I16, Istore16),
            (I16, I8, Istore8),
        ]);
        let order = self.pick(&[None, None, Some(Little), Some(Big)]);
        let flags = |this: &mut Self| {
            let (flags, order) = (
                this.front.flags_of(part),
                this.usually(order, 10, &[None, Some(Big)]),
            );
            order.map_or(flags, |order| flags.with_endianness(order))
        };
        let mut offsets = Vec::from_iter((0..whole.bytes() as i32).step_by(piece.bytes() as usize));
        self.rng.shuffle(&mut offsets);
        match self.rng.u8(..8) {
            0 => offsets[0] += 1,
            1 => offsets.push(offsets[0] + self.pick(&[0, 1])),
            _ => {}
        }
        let source = self
            .variable(self.ty)
            .get()
            .to(I64)
            .times(0x0123_4567_89ab_cdef);
        let source = self.kept(source, out);
        for offset in offsets {
            let value = match self.rng.u8(..3) {
                0 => self.constant(piece).to(I64),
                1 => self.atom(self.ty).resize(I64, self.extension()),
                _ => source.imm(Ushr, (8 * offset).into()),
            };
            let access = Access::new(address.clone(), offset, flags(self));
            out.push(match self.rng.bool() {
                true => Stmt::Store(opcode, access, value),
                false => Stmt::Store(Store, access, value.to(piece)),
            });
            if self.one_in(3) {
                self.disturb(out);
            }
        }
        let loaded = field(&address, self.usually(0, 8, &[1, 2]), whole, flags(self));
        let loaded = self.define(loaded, out);
        self.observe(&loaded.get(), out);
    }
}
