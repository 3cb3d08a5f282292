//! What Cranelift's integer opcodes compute, as [terms](crate::term).

use crate::term::{Op, Term, Terms};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type};

/// The width of a type that has terms. Floats, vectors and `i128` have none.
pub(crate) fn width_of(ty: Type) -> Option<u32> {
    (ty.is_int() && ty.bits() <= 64).then(|| ty.bits())
}

impl Terms {
    pub(crate) fn compare(&mut self, how: IntCC, mut a: Term, mut b: Term) -> Term {
        if how.unsigned() != how {
            (a, b) = (self.biased(a), self.biased(b));
        }
        match how.unsigned() {
            IntCC::Equal => self.equal(a, b),
            IntCC::UnsignedLessThan => self.at_most(a, 1, b),
            IntCC::UnsignedLessThanOrEqual => self.at_most(a, 0, b),
            IntCC::UnsignedGreaterThan => self.at_most(b, 1, a),
            IntCC::UnsignedGreaterThanOrEqual => self.at_most(b, 0, a),
            _ => {
                let equal = self.equal(a, b);
                self.not(equal)
            }
        }
    }

    /// The first result of `opcode`, which has `width`, if it does not trap. There is none for an opcode
    /// that is not modelled, or for operands that it does not take.
    pub(crate) fn apply(&mut self, opcode: Opcode, width: u32, args: &[Term]) -> Option<Term> {
        let fits = |term| self.width(term) == width;
        match (opcode, args) {
            (Opcode::Uextend | Opcode::Ireduce, &[a]) => Some(self.resize(a, width)),
            (Opcode::Sextend, &[a]) => Some(self.sign_extend(a, width)),
            (Opcode::Bmask, &[a]) => {
                let is_set = self.is_set(a);
                let flag = self.flag(is_set, width);
                Some(self.scale(flag, u64::MAX))
            }
            (Opcode::Select | Opcode::SelectSpectreGuard, &[flag, a, b]) if fits(a) && fits(b) => {
                let is_set = self.is_set(flag);
                Some(self.ite(is_set, a, b))
            }
            (
                Opcode::Ishl | Opcode::Ushr | Opcode::Sshr | Opcode::Rotl | Opcode::Rotr,
                &[a, amount],
            ) if fits(a) => Some(self.shift(opcode, a, amount)),
            _ if !args.iter().all(|&arg| fits(arg)) => None,
            (Opcode::Bitselect, &[choice, a, b]) => {
                let others = self.unary(Opcode::Bnot, choice)?;
                let (a, b) = (
                    self.binary(Op::And, a, choice),
                    self.binary(Op::And, b, others),
                );
                Some(self.binary(Op::Or, a, b))
            }
            (_, &[a]) => self.unary(opcode, a),
            (_, &[a, b]) => self.arithmetic(opcode, a, b),
            _ => None,
        }
    }

    pub(crate) fn sign_extend(&mut self, a: Term, width: u32) -> Term {
        let (bias, biased) = (1_u64 << (self.width(a) - 1), self.biased(a));
        let wide = self.resize(biased, width);
        self.offset(wide, bias.wrapping_neg())
    }

    fn is_negative(&mut self, a: Term) -> Term {
        self.at_most_zero(1 << (self.width(a) - 1), &[(a, -1)])
    }

    fn negated_if(&mut self, condition: Term, a: Term) -> Term {
        let negated = self.scale(a, u64::MAX);
        self.ite(condition, negated, a)
    }

    fn unary(&mut self, opcode: Opcode, a: Term) -> Option<Term> {
        Some(match opcode {
            Opcode::Ineg => self.scale(a, u64::MAX),
            Opcode::Bnot => self.sum(self.width(a), u64::MAX, &[(a, u64::MAX)]),
            Opcode::Iabs => {
                let is_negative = self.is_negative(a);
                self.negated_if(is_negative, a)
            }
            Opcode::Clz
            | Opcode::Cls
            | Opcode::Ctz
            | Opcode::Popcnt
            | Opcode::Bswap
            | Opcode::Bitrev => self.store(Op::Opaque(opcode), self.width(a), &[a]),
            _ => return None,
        })
    }

    fn arithmetic(&mut self, opcode: Opcode, a: Term, b: Term) -> Option<Term> {
        let mut first_if = |how| {
            let holds = self.compare(how, a, b);
            self.ite(holds, a, b)
        };
        Some(match opcode {
            Opcode::Umin => first_if(IntCC::UnsignedLessThan),
            Opcode::Umax => first_if(IntCC::UnsignedGreaterThan),
            Opcode::Smin => first_if(IntCC::SignedLessThan),
            Opcode::Smax => first_if(IntCC::SignedGreaterThan),
            Opcode::Iadd | Opcode::UaddOverflow | Opcode::SaddOverflow => self.add(a, b),
            Opcode::UaddOverflowTrap => self.add(a, b),
            Opcode::Isub | Opcode::UsubOverflow | Opcode::SsubOverflow => self.sub(a, b),
            Opcode::Imul | Opcode::UmulOverflow | Opcode::SmulOverflow => {
                self.binary(Op::Mul, a, b)
            }
            Opcode::Umulhi => self.binary(Op::MulHigh, a, b),
            Opcode::Udiv => self.binary(Op::Div, a, b),
            Opcode::Urem => self.binary(Op::Rem, a, b),
            Opcode::Band => self.binary(Op::And, a, b),
            Opcode::Bor => self.binary(Op::Or, a, b),
            Opcode::Bxor => self.binary(Op::Xor, a, b),
            Opcode::Smulhi => {
                let (mut high, zero) = (self.binary(Op::MulHigh, a, b), self.sub(a, a));
                for (own, other) in [(a, b), (b, a)] {
                    let is_negative = self.is_negative(own);
                    let excess = self.ite(is_negative, other, zero);
                    high = self.sub(high, excess);
                }
                high
            }
            Opcode::Sdiv | Opcode::Srem => {
                let signs = [self.is_negative(a), self.is_negative(b)];
                let (a, b) = (self.negated_if(signs[0], a), self.negated_if(signs[1], b));
                let magnitude = if opcode == Opcode::Srem {
                    self.binary(Op::Rem, a, b)
                } else {
                    let quotient = self.binary(Op::Div, a, b);
                    self.negated_if(signs[1], quotient)
                };
                self.negated_if(signs[0], magnitude)
            }
            _ => return None,
        })
    }

    /// Only the low bits of an amount count.
    fn shift(&mut self, opcode: Opcode, a: Term, amount: Term) -> Term {
        let width = self.width(a);
        let (amount, modulus) = (
            self.resize(amount, width),
            self.constant(width, width.into()),
        );
        let mut by = |op, a, factor| {
            let amount = self.scale(amount, factor);
            let amount = self.binary(Op::Rem, amount, modulus);
            self.binary(op, a, amount)
        };
        let halves = match opcode {
            Opcode::Ishl => return by(Op::Shl, a, 1),
            Opcode::Ushr => return by(Op::Shr, a, 1),
            Opcode::Rotl => [by(Op::Shl, a, 1), by(Op::Shr, a, u64::MAX)],
            Opcode::Rotr => [by(Op::Shr, a, 1), by(Op::Shl, a, u64::MAX)],
            _ => {
                let (biased, bias) = (self.biased(a), self.constant(width, 1 << (width - 1)));
                let [biased, bias] = [biased, bias].map(|a| self.shift(Opcode::Ushr, a, amount));
                return self.sub(biased, bias);
            }
        };
        self.binary(Op::Or, halves[0], halves[1])
    }

    /// That `opcode` overflows or traps, if it is one that can.
    pub(crate) fn fails(&mut self, opcode: Opcode, a: Term, b: Term) -> Option<Term> {
        let modulus = 1_i128 << self.width(a);
        let fits = match opcode {
            Opcode::UaddOverflow | Opcode::UaddOverflowTrap => {
                self.at_most_zero(1 - modulus, &[(a, 1), (b, 1)])
            }
            Opcode::UsubOverflow => self.at_most(b, 0, a),
            Opcode::SaddOverflow | Opcode::SsubOverflow => {
                // The true result is `a + factor * b - bias`, in terms of the biased operands.
                let (factor, bias) = match opcode {
                    Opcode::SaddOverflow => (1, modulus),
                    _ => (-1, 0),
                };
                let (a, b) = (self.biased(a), self.biased(b));
                let below = self.at_most_zero(1 - bias - modulus / 2, &[(a, 1), (b, factor)]);
                let above = self.at_most_zero(bias - modulus / 2, &[(a, -1), (b, -factor)]);
                self.all(&[below, above])
            }
            Opcode::UmulOverflow => {
                let high = self.binary(Op::MulHigh, a, b);
                self.equals(high, 0)
            }
            Opcode::SmulOverflow => {
                let (high, low) = (
                    self.arithmetic(Opcode::Smulhi, a, b)?,
                    self.binary(Op::Mul, a, b),
                );
                let last = self.constant(self.width(a), u64::MAX);
                let sign = self.shift(Opcode::Sshr, low, last);
                self.equal(high, sign)
            }
            Opcode::Udiv | Opcode::Urem | Opcode::Srem => self.is_set(b),
            Opcode::Sdiv => {
                let overflows = [
                    self.equals(a, (modulus / 2) as u64),
                    self.equals(b, u64::MAX),
                ];
                let faults = [self.all(&overflows), self.equals(b, 0)];
                return Some(self.any(&faults));
            }
            _ => return None,
        };
        Some(self.not(fits))
    }
}
