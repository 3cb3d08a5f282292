//! Tests for overflow in every spelling, and then what does or does not follow from them.

use crate::generate::compose::checks::{SLE, SLT, ULE, ULT};
use crate::generate::compose::{Composer, DIGEST};
use crate::generate::syntax::{Cond, Expr, Operator, Stmt};
use crate::trace::mask;
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::IntCC::{Equal, NotEqual};
use cranelift_codegen::ir::types::{I8, I64, I128};
use cranelift_codegen::ir::{TrapCode, Type};

/// `result` is `a` and `b` under `opcode`.
#[derive(Clone)]
struct Operation {
    opcode: Opcode,
    is_signed: bool,
    a: Expr,
    b: Expr,
    result: Expr,
}

fn is_zero(value: &Expr) -> Cond {
    value.is(Equal, &Expr::constant(value.ty, 0))
}

fn is_natural(value: &Expr) -> Cond {
    Expr::constant(value.ty, 0).is(SLE, value)
}

impl Operation {
    fn extended(&self, value: &Expr, ty: Type) -> Expr {
        value.resize(ty, if self.is_signed { Sextend } else { Uextend })
    }

    /// The same in a type that is wide enough.
    fn exact(&self, ty: Type) -> Expr {
        (self.extended(&self.a, ty)).op(self.opcode, &self.extended(&self.b, ty))
    }

    fn instruction(&self) -> Opcode {
        match (self.opcode, self.is_signed) {
            (Iadd, false) => UaddOverflow,
            (Iadd, true) => SaddOverflow,
            (Isub, false) => UsubOverflow,
            (Isub, true) => SsubOverflow,
            (_, false) => UmulOverflow,
            (_, true) => SmulOverflow,
        }
    }

    /// That the high half of the exact result says no more than `low` does.
    fn fits(&self, high: &Expr, low: &Expr) -> Cond {
        match self.is_signed {
            true => high.is(Equal, &low.imm(Sshr, i64::from(low.ty.bits()) - 1)),
            false => is_zero(high),
        }
    }
}

impl Composer {
    /// A number that is small on some inputs, and near where a sum or a product wraps on others.
    fn operand_near_a_wrap(&mut self, out: &mut Vec<Stmt>) -> Expr {
        let (x, bits) = (self.variable(self.ty).get(), self.ty.bits());
        let value = match self.rng.u8(..8) {
            0 => x.plus((mask(bits - u32::from(self.rng.bool())) as i64).wrapping_sub(6)),
            1 => x.imm(Ishl, (bits / 2 - self.rng.u32(1..3)).into()),
            2 => x.imm(Rotr, self.pick(&[1, 2, 3])),
            3 => x.plus(-4),
            4 => return self.constant(self.ty),
            _ => x,
        };
        self.define(value, out).get()
    }

    /// That `operation` does not overflow.
    fn spelling(&mut self, operation: &Operation) -> Cond {
        let Operation { a, b, result, .. } = operation;
        let (ty, bits) = (a.ty, i64::from(a.ty.bits()));
        let wide = self.usually(ty.double_width().unwrap_or(I128), 4, &[I128]);
        let exact = operation.exact(wide);
        let differ = |x: &Expr, y: &Expr| x.op(Bxor, y);
        match (self.rng.u8(..9), operation.opcode, operation.is_signed) {
            (0, ..) => is_zero(&Expr::apply(
                I8,
                Operator::Plain(operation.instruction(), 1),
                [a, b],
            )),
            (1, ..) => exact.is(Equal, &operation.extended(&exact.to(ty), wide)),
            (2, ..) if ty == I64 && self.rng.bool() => {
                let [low, high] =
                    [0, 1].map(|half| Expr::apply(ty, Operator::Plain(Isplit, half), [&exact]));
                operation.fits(&high, &low)
            }
            (2, ..) => operation.fits(&exact.op(Ushr, &Expr::constant(I64, bits)).to(ty), result),
            (3, _, false) => exact.is(ULE, &Expr::constant(ty, -1).to(wide)),
            (4, Iadd, false) => a.is(ULE, &Expr::plain(ty, Bnot, [b])),
            (5, Iadd, false) => b.is(ULE, &Expr::constant(ty, -1).sub(a)),
            (6, Iadd, false) => b.is(ULE, result),
            (_, Iadd, false) => a.is(ULE, result),
            (4..7, Isub, false) => result.is(ULE, a),
            (_, Isub, false) => b.is(ULE, a),
            (4..7, Iadd, true) => is_natural(&differ(a, result).op(Band, &differ(b, result))),
            (_, Iadd, true) => {
                (result.is(SLT, a).flag()).is(Equal, &is_natural(b).negated().flag())
            }
            (4..7, Isub, true) => is_natural(&differ(a, b).op(Band, &differ(a, result))),
            (_, Isub, true) => {
                let is_positive = Expr::constant(ty, 0).is(SLT, b).flag();
                is_zero(&differ(&result.is(SLT, a).flag(), &is_positive))
            }
            (4, _, false) => a.is(ULE, &Expr::constant(ty, -1).op(Udiv, &b.imm(Umax, 1))),
            (_, _, is_signed) => {
                operation.fits(&a.op(if is_signed { Smulhi } else { Umulhi }, b), result)
            }
        }
    }

    /// The test of `operation`, or of one that differs in one respect.
    fn overflow_condition(&mut self, operation: &Operation) -> Cond {
        let mut tested = operation.clone();
        match self.rng.u8(..16) {
            0 | 1 => tested.is_signed ^= true,
            2 => tested.b = self.variable(self.ty).get(),
            3 => std::mem::swap(&mut tested.a, &mut tested.b),
            4 => tested.result = tested.result.plus(1),
            _ => {}
        }
        let mut cond = self.spelling(&tested);
        if self.one_in(12) {
            cond.cc = self.pick(&[ULT, ULE, SLT, SLE, NotEqual]);
        }
        cond
    }

    /// Observes something that holds of `operation` on unbounded integers, or nearly does.
    fn consequence(&mut self, operation: &Operation, out: &mut Vec<Stmt>) {
        let mut operation = operation.clone();
        operation.is_signed ^= self.one_in(6);
        let Operation { a, b, result, .. } = &operation;
        let (at_most, mut inside) = (if operation.is_signed { SLE } else { ULE }, Vec::new());
        let order = if operation.opcode == Isub {
            result.is(at_most, a)
        } else {
            a.is(at_most, result)
        };
        match self.rng.u8(..6) {
            0 => {
                let wide = a.ty.double_width().unwrap_or(I128);
                let is_exact = operation
                    .extended(result, wide)
                    .is(Equal, &operation.exact(wide));
                return self.observe(&is_exact.flag(), out);
            }
            1 => {
                let slice = self.slice();
                let fits = self.is_inside(&slice, &order.rhs);
                self.access_at(&slice, &order.lhs, &mut inside);
                return self.when(&fits, inside, out);
            }
            2 => self.observe(&is_natural(result).flag(), &mut inside),
            3 => self.check_near(order, &mut inside),
            _ => self.observe(&order.flag(), &mut inside),
        }
        for operand in [a, b] {
            if !self.one_in(3) {
                let least = self.one_of(&[0, 0, 1, 1, -1]);
                let test = least.is(self.usually(at_most, 4, &[SLE]), operand).flag();
                inside = vec![Stmt::If(test, inside, Vec::new())];
            }
        }
        out.extend(inside);
    }

    pub(super) fn overflow_test(&mut self, out: &mut Vec<Stmt>) {
        let [a, b] = [(); 2].map(|()| self.operand_near_a_wrap(out));
        let mut operation = Operation {
            opcode: self.pick(&[Iadd, Iadd, Isub, Imul]),
            is_signed: self.rng.bool(),
            result: a.clone(),
            a,
            b,
        };
        let result = match self.rng.u8(..4) {
            0 => operation.a.op(operation.instruction(), &operation.b),
            1 => operation.exact(I128).to(self.ty),
            _ => operation.a.op(operation.opcode, &operation.b),
        };
        operation.result = self.define(result, out).get();
        let (cond, mut passed, mut failed) =
            (self.overflow_condition(&operation), Vec::new(), Vec::new());
        let test = self.test(&cond);
        for _ in 0..self.rng.u8(1..4) {
            self.consequence(&operation, &mut passed);
        }
        if self.one_in(3) {
            let code = TrapCode::INTEGER_OVERFLOW;
            out.push(Stmt::Evaluate(self.checked(&test, code, &DIGEST.get())));
            return out.extend(passed);
        }
        self.consequence(&operation, &mut failed);
        out.push(Stmt::If(test, passed, failed));
    }
}
