//! Slices, their headers, and checked accesses of their elements.

use super::{Home, Part, TABLES};
use crate::generate::compose::checks::{SLE, SLT, ULE, ULT};
use crate::generate::compose::{Composer, DIGEST, INTEGERS};
use crate::generate::syntax::{Cond, Expr, Operator, Stmt};
use cranelift_codegen::ir::Opcode::{Band, Bor, Bxor, Imul, Select, Sextend, Srem, Udiv, Ushr};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{TrapCode, Type};

/// Offsets in a header.
pub(super) const BASE: i32 = 8;
pub(super) const LENGTH: i32 = 16;
pub(super) const STRIDE: i32 = 24;
pub(super) const HEADER_BYTES: i32 = 32;

/// What a nil pointer to a header means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Nil {
    #[default]
    Never,
    /// The load of the length traps.
    Faults,
    IsEmpty,
    Fails,
}

#[derive(Clone, Debug)]
pub(super) struct Slice {
    /// The address of the header or, if there is none, of the elements.
    pub header: Expr,
    /// The length, if there is no header.
    length: Option<Expr>,
    pub element: Type,
    pub nil: Nil,
    pub is_inline: bool,
}

impl Slice {
    pub fn of_parts(base: Expr, length: Expr, element: Type) -> Self {
        Self {
            header: base,
            length: Some(length),
            element,
            nil: Nil::Never,
            is_inline: false,
        }
    }

    pub fn in_slot(slot: usize, element: Type) -> Self {
        Self {
            header: Expr::slot_address(slot),
            length: None,
            element,
            nil: Nil::Never,
            is_inline: false,
        }
    }

    /// The same slice, by another name for its header.
    pub fn at(&self, header: Expr) -> Self {
        Self {
            header,
            ..self.clone()
        }
    }

    pub fn has_header(&self) -> bool {
        self.length.is_none()
    }
}

impl Composer {
    pub(super) fn slice_behind(&mut self, pointer: &Expr, element: Type) -> Slice {
        Slice {
            header: match self.front.home {
                Home::Guest => pointer.imm(Band, 0x18),
                _ => pointer.clone(),
            },
            length: None,
            element,
            nil: self.front.nil,
            is_inline: self.front.is_inline,
        }
    }

    /// A slice that is in scope, most often one that a loop walks.
    pub(super) fn slice(&mut self) -> Slice {
        let place = self.recent(self.front.scope.slices.len()).unwrap_or(0);
        self.front.scope.slices[place].clone()
    }

    pub(super) fn slice_with_header(&mut self) -> Slice {
        let slice = Some(self.slice()).filter(Slice::has_header);
        slice.unwrap_or_else(|| self.front.scope.slices[0].clone())
    }

    /// A slice of pointers to slices, which hold such pointers again if it is the `deeper` one.
    pub(super) fn table_of_rows(&mut self, deeper: bool, out: &mut Vec<Stmt>) -> Slice {
        let header = self.context(TABLES[usize::from(deeper)], I64);
        let header = self.maybe_kept(header, out);
        self.slice_behind(&header, I64)
    }

    /// The slice that `table` holds at `index`. Each use of it finds it anew.
    pub(super) fn row(&mut self, table: &Slice, index: &Expr, element: Type) -> Slice {
        let address = self.element_address(table, index);
        let header = self.fetch(&address, 0, I64, Part::Pointer);
        self.slice_behind(&header, element)
    }

    fn is_there(&mut self, slice: &Slice) -> Expr {
        match self.rng.bool() {
            true => slice.header.clone(),
            false => slice.header.is(NotEqual, &Expr::constant(I64, 0)).flag(),
        }
    }

    /// The header, once it is known not to be nil.
    pub(super) fn live_header(&mut self, slice: &Slice) -> Expr {
        if matches!(slice.nil, Nil::Never | Nil::Faults) {
            return slice.header.clone();
        }
        let test = self.is_there(slice);
        self.checked(&test, TrapCode::unwrap_user(2), &slice.header)
    }

    pub(super) fn length_of(&mut self, slice: &Slice) -> Expr {
        let ty = self.front.length_type;
        if let Some(length) = &slice.length {
            return length.clone();
        }
        if slice.nil != Nil::IsEmpty {
            let header = self.live_header(slice);
            return self.fetch(&header, LENGTH, ty, Part::Length);
        }
        let length = self.fetch(&slice.header, LENGTH, ty, Part::Length);
        let none = Expr::constant(ty, 0);
        if self.rng.bool() {
            return Expr::apply(
                ty,
                Operator::Diamond,
                [&self.is_there(slice), &length, &none],
            );
        }
        let is_nil = slice.header.is(Equal, &Expr::constant(I64, 0)).flag();
        Expr::apply(ty, Operator::Diamond, [&is_nil, &none, &length])
    }

    /// The address of the first element. It is safe to compute only if the slice is not nil.
    pub(super) fn base_of(&mut self, slice: &Slice) -> Expr {
        match slice.length {
            Some(_) => slice.header.clone(),
            None if slice.is_inline => slice.header.plus(HEADER_BYTES.into()),
            None => self.fetch(&slice.header, BASE, I64, Part::Pointer),
        }
    }

    pub(super) fn unchecked_address(&mut self, slice: &Slice, index: &Expr) -> Expr {
        let (base, size) = (self.base_of(slice), i64::from(slice.element.bytes()));
        let index = match self.front.length_type {
            I64 => index.to(I64),
            _ if index.ty == I8 => index.to(I64),
            _ => index.resize(I64, Sextend),
        };
        if !self.front.has_stride || !slice.has_header() {
            return base.add(&index.times(size));
        }
        let stride = self.fetch(&slice.header, STRIDE, I64, Part::Pointer);
        let stride = stride.choose(Select, &stride, &Expr::constant(I64, size));
        base.add(&index.op(Imul, &stride))
    }

    pub(super) fn is_inside(&mut self, slice: &Slice, index: &Expr) -> Cond {
        let length = self.length_of(slice);
        let ty = if length.ty.bits() > index.ty.bits() {
            length.ty
        } else {
            index.ty
        };
        let extend = self.extension();
        index.resize(ty, extend).is(ULT, &length.to(ty))
    }

    /// The address of an element, behind its check.
    pub(super) fn element_address(&mut self, slice: &Slice, index: &Expr) -> Expr {
        let (inside, code) = (self.is_inside(slice, index), TrapCode::unwrap_user(1));
        let mut address = self.unchecked_address(slice, index);
        let is_natural = Expr::constant(inside.lhs.ty, 0).is(SLE, &inside.lhs);
        let is_below = inside.lhs.is(SLT, &inside.rhs);
        let test = match self.rng.u8(..16) {
            0 => is_natural.flag().op(Band, &is_below.flag()),
            1 => (is_natural
                .negated()
                .flag()
                .op(Bor, &is_below.negated().flag()))
            .imm(Bxor, 1),
            2 => {
                address = self.checked(&is_below.flag(), code, &address);
                is_natural.flag()
            }
            3..6 => self.test(&inside),
            _ => inside.flag(),
        };
        self.facts.push(inside);
        self.checked(&test, code, &address)
    }

    pub(super) fn innermost_index(&mut self) -> Expr {
        let index = self.front.scope.indices.last().cloned();
        index.unwrap_or_else(|| self.variable(self.ty).get())
    }

    pub(super) fn index_into(&mut self, slice: &Slice) -> Expr {
        let i = self.innermost_index();
        let outer = self.rng.choice(&self.front.scope.indices).cloned();
        match self.rng.u8(..24) {
            0 | 1 => i.plus(self.pick(&[1, -1, 2])),
            2 | 3 => outer.unwrap_or(i),
            4 => self.length_of(slice).to(self.ty).sub(&i).plus(-1),
            5 => self.one_of(&[0, 0, 1, 2]),
            6 => self.variable(self.ty).get().plus(-1),
            7 => i.imm(self.pick(&[Band, Ushr]), 1),
            8 => i.add(&outer.unwrap_or_else(|| i.clone())),
            9 | 10 => {
                let indices = self.slice();
                self.element(&indices, &i).to(self.ty)
            }
            _ => i,
        }
    }

    pub(super) fn element(&mut self, slice: &Slice, index: &Expr) -> Expr {
        let address = self.element_address(slice, index);
        self.fetch(&address, 0, slice.element, Part::Element)
    }

    pub(super) fn use_element(&mut self, out: &mut Vec<Stmt>) {
        let slice = self.slice();
        let index = self.index_into(&slice);
        let mut element = self.element(&slice, &index);
        if self.one_in(6) {
            // It can trap, between accesses that cannot.
            element = element.op(self.pick(&[Udiv, Srem]), &self.atom(self.ty).to(element.ty));
        }
        self.observe(&element, out);
    }

    pub(super) fn write_element(&mut self, out: &mut Vec<Stmt>) {
        let slice = self.slice();
        let index = self.index_into(&slice);
        self.write_at(&slice, &index, out);
    }

    /// Most values leave a length, a base or the fuel usable, if that is what they overwrite.
    pub(super) fn write_at(&mut self, slice: &Slice, index: &Expr, out: &mut Vec<Stmt>) {
        let address = self.element_address(slice, index);
        let ty = self.usually(slice.element, 8, &INTEGERS);
        let value = match self.rng.u8(..6) {
            0..3 => {
                (self.fetch(&address, 0, ty, Part::Element)).plus(self.pick(&[1, -1, -2, 8, -8]))
            }
            3 => index.to(ty),
            4 if self.rng.bool() => self.constant(ty),
            4 => {
                let source = self.slice();
                self.element(&source, index).to(ty)
            }
            _ => self.atom(self.ty).to(ty),
        };
        self.put(&address, 0, &value, Part::Element, out);
    }

    /// Reads an element, or writes it.
    pub(super) fn access_at(&mut self, slice: &Slice, index: &Expr, out: &mut Vec<Stmt>) {
        if self.one_in(3) {
            return self.write_at(slice, index, out);
        }
        let element = self.element(slice, index);
        self.observe(&element, out);
    }

    /// Gives a slice another length or another base.
    pub(super) fn resize(&mut self, slice: &Slice, out: &mut Vec<Stmt>) {
        let (header, ty) = (self.live_header(slice), self.front.length_type);
        if !slice.is_inline && self.one_in(3) {
            let base = self.fetch(&header, BASE, I64, Part::Pointer).plus(8);
            return self.put(&header, BASE, &base, Part::Pointer, out);
        }
        let old = self.fetch(&header, LENGTH, ty, Part::Length);
        let new = match self.rng.u8(..4) {
            0 => old.imm(Ushr, 1),
            1 => self.innermost_index().to(ty).plus(self.pick(&[0, 1])),
            _ => old.plus(self.pick(&[-1, -1, 1])),
        };
        self.put(&header, LENGTH, &new, Part::Length, out);
    }

    pub(super) fn change_header(&mut self, out: &mut Vec<Stmt>) {
        let (slice, mut inside) = (self.slice_with_header(), Vec::new());
        self.resize(&slice, &mut inside);
        match self.one_in(3) {
            true => out.extend(inside),
            false => self.rarely(inside, out),
        }
    }

    /// An access that only some iterations make, of a slice that may be nil or short in the others.
    pub(super) fn access_in_a_diamond(&mut self, out: &mut Vec<Stmt>) {
        let (slice, mut inside) = (self.slice(), Vec::new());
        let index = self.index_into(&slice);
        let test = match self.rng.u8(..5) {
            0 => return self.access_rarely(&slice, &index, out),
            1 => self.variable(self.ty).get().imm(Band, 1),
            2 => {
                let (other, i) = (self.slice(), self.innermost_index());
                self.element(&other, &i).imm(Band, 1)
            }
            // The branch is the access's only check.
            _ => {
                let guard = self.is_inside(&slice, &index);
                let address = self.unchecked_address(&slice, &index);
                let element = self.fetch(&address, 0, slice.element, Part::Element);
                self.observe(&element, &mut inside);
                guard.flag()
            }
        };
        let known = self.facts.len();
        self.access_at(&slice, &index, &mut inside);
        self.facts.truncate(known + usize::from(self.rng.bool()));
        let most = self.pick(&[0, 0, 1]);
        out.push(Stmt::If(test, inside, self.block([], most)));
    }

    fn access_rarely(&mut self, slice: &Slice, index: &Expr, out: &mut Vec<Stmt>) {
        let mut inside = Vec::new();
        self.access_at(slice, index, &mut inside);
        self.rarely(inside, out);
    }

    /// One branch for the checks of two accesses. With the wrong connective it covers neither.
    pub(super) fn joined_checks(&mut self, out: &mut Vec<Stmt>) {
        let accesses = [(); 2].map(|()| {
            let slice = self.slice();
            let index = self.index_into(&slice);
            (slice, index)
        });
        let [mut first, second] = accesses
            .each_ref()
            .map(|(slice, index)| self.is_inside(slice, index));
        if self.one_in(6) {
            first.cc = self.pick(&[ULE, SLT, NotEqual]);
        }
        let test = match self.rng.u8(..8) {
            0 => first.flag().op(self.pick(&[Bor, Bxor]), &second.flag()),
            1..4 => {
                let fails = first.negated().flag().op(Bor, &second.negated().flag());
                fails.is(Equal, &Expr::constant(I8, 0)).flag()
            }
            // These have bits other than the lowest.
            4 => (first.flag().to(self.ty)).op(Band, &self.variable(self.ty).get()),
            _ => first.flag().op(Band, &second.flag()),
        };
        let checked = self.checked(&test, TrapCode::unwrap_user(3), &DIGEST.get());
        out.push(Stmt::Evaluate(checked));
        for (slice, index) in accesses {
            self.access_at(&slice, &index, out);
        }
    }
}
