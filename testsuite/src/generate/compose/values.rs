//! Constants, expressions and conditions.

use super::{Composer, INTEGERS};
use crate::generate::syntax::{Cond, Expr, Operator, Var};
use crate::input::numbers;
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I32, I64, I128};
use cranelift_codegen::ir::{TrapCode, Type};

const BINARY: [Opcode; 14] = [
    Iadd, Iadd, Isub, Isub, Imul, Band, Bor, Bxor, Umin, Umax, Smin, Smax, Umulhi, Smulhi,
];
const SHIFTS: [Opcode; 8] = [Ishl, Ishl, Ushr, Ushr, Sshr, Sshr, Rotl, Rotr];
const DIVISIONS: [Opcode; 4] = [Udiv, Urem, Sdiv, Srem];
const UNARY: [Opcode; 10] = [Ineg, Ineg, Bnot, Iabs, Clz, Ctz, Cls, Popcnt, Bitrev, Bswap];
const OVERFLOWS: [Opcode; 6] = [
    UaddOverflow,
    SaddOverflow,
    UsubOverflow,
    SsubOverflow,
    UmulOverflow,
    SmulOverflow,
];
pub(super) const EXTENSIONS: [Opcode; 3] = [Uextend, Uextend, Sextend];
pub(super) const ORDERS: [IntCC; 6] = [
    IntCC::UnsignedLessThan,
    IntCC::UnsignedLessThan,
    IntCC::UnsignedLessThanOrEqual,
    IntCC::SignedLessThan,
    IntCC::SignedLessThan,
    IntCC::SignedLessThanOrEqual,
];
/// Larger expressions are not used again, or they would grow without end.
pub(super) const MAX_REUSED: usize = 40;

impl Composer {
    /// A number near zero that is not zero.
    pub(super) fn small(&mut self) -> i64 {
        self.pick(&[1, 1, 1, -1, -1, 2, -2, 3, 4, -4, 8])
    }

    pub(super) fn constant(&mut self, ty: Type) -> Expr {
        let value = match self.rng.u8(..10) {
            0 | 1 => numbers::edge(&mut self.rng, ty.bits()) as i64,
            2 | 3 => (1 << self.rng.u8(1..8)) - i64::from(self.rng.bool()),
            4 => self.small(),
            5 => 0,
            _ => self.rng.i64(0..24),
        };
        Expr::constant(ty, value)
    }

    /// A variable of this type or, if there is none, of the main type.
    pub(super) fn variable(&mut self, ty: Type) -> Var {
        if let Some(index) = self.recent(self.counters.len())
            && self.counters[index].1 == ty
            && self.one_in(3)
        {
            return self.counters[index];
        }
        let candidates = self.numbers.iter().filter(|var| var.1 == ty);
        let found = self.rng.choice(Vec::from_iter(candidates.copied()));
        found.unwrap_or(self.numbers[self.rng.usize(..4)])
    }

    pub(super) fn extension(&mut self) -> Opcode {
        self.pick(&EXTENSIONS)
    }

    /// A variable, or one side of a fact.
    pub(super) fn operand(&mut self, ty: Type) -> Expr {
        let index = self.recent(self.facts.len()).filter(|_| self.one_in(3));
        let side = index.map(|index| {
            let Cond { lhs, rhs, .. } = &self.facts[index];
            if self.rng.bool() { lhs } else { rhs }
        });
        let side = side.filter(|side| side.size() < MAX_REUSED).cloned();
        side.unwrap_or_else(|| self.variable(ty).get())
            .resize(ty, self.extension())
    }

    pub(super) fn atom(&mut self, ty: Type) -> Expr {
        if self.one_in(3) {
            self.constant(ty)
        } else {
            self.operand(ty)
        }
    }

    pub(super) fn expr(&mut self, ty: Type, depth: u32) -> Expr {
        if depth == 0 || self.one_in(4) {
            return self.atom(ty);
        }
        if let Some(index) = self.recent(self.used.len()).filter(|_| self.one_in(5)) {
            return self.used[index].clone().resize(ty, self.extension());
        }
        let inner = if self.rng.bool() {
            self.operand(ty)
        } else {
            self.expr(ty, depth - 1)
        };
        let expr = self.function_of(&inner, depth - 1);
        if expr.size() < MAX_REUSED {
            self.used.push(expr.clone());
        }
        expr
    }

    /// One operation on `x`.
    pub(super) fn function_of(&mut self, x: &Expr, depth: u32) -> Expr {
        let ty = x.ty;
        match self.rng.u8(..32) {
            0..=5 => x.plus(self.small()),
            6..=12 => x.op(self.pick(&BINARY), &self.expr(ty, depth)),
            13 => self.constant(ty).op(self.pick(&BINARY), x),
            14 | 15 => x.imm(Band, self.pick(&[1, 3, 7, 15, 31, 12, -4, -8, 0x7f])),
            16 => x.times(self.pick(&[2, 3, 4, 8, 10, -1])),
            17 | 18 => {
                let bits = i64::from(ty.bits());
                let amount = self.pick(&[1, 1, 2, 3, 4, bits - 1, bits - 4, bits, bits + 1]);
                x.imm(self.pick(&SHIFTS), amount)
            }
            19 => {
                let amount_type = self.pick(&INTEGERS);
                x.op(self.pick(&SHIFTS), &self.operand(amount_type))
            }
            20 => x.imm(self.pick(&DIVISIONS), self.pick(&[2, 3, 4, 7, 10, -1, -3])),
            21 => x.op(self.pick(&DIVISIONS), &self.operand(ty)),
            22 | 23 => match self.pick(&UNARY) {
                Bswap if ty == I8 => x.clone(),
                opcode => Expr::plain(ty, opcode, [x]),
            },
            24 | 25 => {
                let there = x.resize(self.pick(&INTEGERS), self.extension());
                self.function_of(&there, 0).resize(ty, self.extension())
            }
            26 | 27 => {
                let other = self.atom(ty);
                let cond = if self.rng.bool() {
                    x.is(self.pick(&ORDERS), &other)
                } else {
                    self.variation()
                };
                let opcode = self.pick(&[Select, Select, Select, SelectSpectreGuard]);
                match self.rng.bool() {
                    true => cond.flag().choose(opcode, x, &other),
                    false => cond.flag().choose(opcode, &other, x),
                }
            }
            28 | 29 => {
                let spot = self.spot_at(x);
                self.read(&spot, ty)
            }
            _ => self.rare_function_of(x),
        }
    }

    fn rare_function_of(&mut self, x: &Expr) -> Expr {
        let (ty, y) = (x.ty, self.atom(x.ty));
        let overflow = self.pick(&OVERFLOWS);
        match self.rng.u8(..9) {
            0 => x.op(overflow, &y),
            1 | 2 => Expr::apply(I8, Operator::Plain(overflow, 1), [x, &y]).to(ty),
            3 if ty.bits() >= 32 => {
                Expr::apply(ty, Operator::AddOrTrap(TrapCode::INTEGER_OVERFLOW), [x, &y])
            }
            4 => Expr::plain(ty, Bmask, [&x.is(self.pick(&ORDERS), &y).flag()]),
            5 => Expr::plain(ty, Bitselect, [&self.atom(ty), x, &y]),
            6 => {
                let wide = Expr::plain(I128, Iconcat, [&x.to(I64), &y.to(I64)]);
                let opcode = self.pick(&[Iadd, Isub, Imul]);
                let wide = wide.op(opcode, &y.resize(I128, self.extension()));
                match self.rng.usize(..4) {
                    2 => wide.is(self.pick(&ORDERS), &x.to(I128)).flag().to(ty),
                    3 => wide.to(ty),
                    half => Expr::apply(I64, Operator::Plain(Isplit, half), [&wide]).to(ty),
                }
            }
            7 => {
                let float = Expr::plain(F64, FcvtFromSint, [&x.to(I32)]);
                let bits = Expr::plain(I64, Bitcast, [&float.op(Fadd, &float)]);
                bits.imm(Ushr, 48).to(ty)
            }
            _ => x.is(self.pick(&ORDERS), &y).flag().to(ty),
        }
    }

    /// A condition that is worth knowing.
    pub(super) fn condition(&mut self) -> Cond {
        let ty = self.usually(self.ty, 8, &INTEGERS);
        let cc = if self.one_in(4) {
            self.pick(&[IntCC::Equal, IntCC::NotEqual])
        } else {
            self.pick(&ORDERS)
        };
        let lhs = if self.one_in(3) {
            self.expr(ty, 2)
        } else {
            self.operand(ty)
        };
        let rhs = if self.one_in(5) {
            self.expr(ty, 1)
        } else {
            self.atom(ty)
        };
        if self.one_in(4) {
            rhs.is(cc, &lhs)
        } else {
            lhs.is(cc, &rhs)
        }
    }

    /// A value that is not zero exactly if `cond` holds, in one of the ways that front ends have.
    pub(super) fn test(&mut self, cond: &Cond) -> Expr {
        let cond = if self.one_in(3) {
            &cond.swapped()
        } else {
            cond
        };
        let against_zero = |flag: Expr, cc| flag.is(cc, &Expr::constant(flag.ty, 0)).flag();
        match self.rng.u8(..16) {
            0 | 1 => cond.flag().to(I32),
            2 => against_zero(cond.flag().to(I32), IntCC::NotEqual),
            3 => against_zero(cond.negated().flag(), IntCC::Equal),
            4 => cond.negated().flag().imm(Bxor, 1),
            5..=8 if cond.cc == IntCC::NotEqual => cond.lhs.op(self.pick(&[Isub, Bxor]), &cond.rhs),
            _ => cond.flag(),
        }
    }
}
