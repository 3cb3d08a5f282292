//! 128-bit integers, as two halves.
//!
//! A term has at most 64 bits, so a wider value has a stand-in: an uninterpreted function of its
//! operands. Where the halves of a result can be computed, that function is `iconcat` of them, and
//! whatever narrows or compares the value gets an ordinary term.
//!
//! ```text
//! v2 = iadd (uextend.i128 v0), (uextend.i128 v1)        iconcat(v0 + v1, v0 + v1 < v0)
//! v3, v4 = isplit v2                                    v4 is the carry
//! ```

use super::Formula;
use super::opcodes::{comparison, gives, symbol_for};
use clif_opt_domains::Sign::{Signed, Unsigned};
use clif_opt_domains::{Comparison, Cond, Context, Op, Shape, Sign, Symbol, Term, Width};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64, I128};

const HALF: Width = Width::W64;

#[derive(Clone, Copy)]
pub(super) struct Halves {
    pub(super) low: Term,
    pub(super) high: Term,
}

impl Halves {
    fn extending(cx: &Context<'_>, term: Term, sign: Sign) -> Self {
        let low = cx.resize(term, sign, HALF);
        let high = cx.high_half(low, sign);
        Self { low, high }
    }

    fn is_extension(self, cx: &Context<'_>, sign: Sign) -> bool {
        self.high == cx.high_half(self.low, sign)
    }
}

fn concatenation() -> Op {
    Op::Function(symbol_for(Opcode::Iconcat, I128, 0))
}

/// The halves of the value that `stand_in` stands for.
pub(super) fn halves(cx: &Context<'_>, stand_in: Term) -> Halves {
    let [low, high] = match cx.shape(stand_in) {
        Shape::Apply(op, &[low, high]) if op == concatenation() => [low, high],
        _ => [0, 1].map(|half| {
            let op = Op::Function(symbol_for(Opcode::Isplit, I64, half));
            cx.apply(op, HALF, &[stand_in])
        }),
    };
    Halves { low, high }
}

/// The result of the instruction that `symbol` names, if it can be computed from halves.
pub(super) fn value(cx: &Context<'_>, symbol: Symbol, width: Width, args: &[Term]) -> Option<Term> {
    if gives(symbol, I128) {
        let Halves { low, high } = computed(cx, symbol, args)?;
        return Some(cx.apply(concatenation(), HALF, &[low, high]));
    }
    // On narrower integers these instructions have formulas, and on vectors other results.
    let result = [I8, I16, I32, I64]
        .into_iter()
        .find(|&ty| gives(symbol, ty))?;
    if symbol == symbol_for(Opcode::Ireduce, result, 0) {
        return Some(cx.resize(halves(cx, args[0]).low, Unsigned, width));
    }
    let is_named = |&&cond: &&IntCC| symbol == symbol_for(Opcode::Icmp, result, cond as u8);
    let cond = *IntCC::all().iter().find(is_named)?;
    let (a, b) = (halves(cx, args[0]), halves(cx, args[1]));
    match comparison(cond) {
        Formula::Op(Op::Compare(comparison)) => Some(compared(cx, comparison, a, b)),
        Formula::Reversed(comparison) => Some(compared(cx, comparison, b, a)),
        _ => None,
    }
}

fn computed(cx: &Context<'_>, symbol: Symbol, args: &[Term]) -> Option<Halves> {
    use Opcode::*;
    let mut known = [
        Uextend, Sextend, Iadd, Isub, Imul, Band, Bor, Bxor, Ishl, Ushr, Sshr,
    ]
    .into_iter();
    let opcode = known.find(|&opcode| symbol == symbol_for(opcode, I128, 0))?;
    let operands = || (halves(cx, args[0]), halves(cx, args[1]));
    let is_below = |a, b| cx.resize(Cond::new(Comparison::ULT, a, b).flag(cx), Unsigned, HALF);
    let bitwise = |op| {
        let (a, b) = operands();
        let [low, high] = [[a.low, b.low], [a.high, b.high]].map(|pair| cx.apply(op, HALF, &pair));
        Halves { low, high }
    };
    // Only a shift that moves a whole half out, as taking one apart or making a limit does.
    let shifted = |op, half| {
        let beyond = (cx.as_constant(args[1])? % 128).checked_sub(64)?;
        Some(cx.apply(op, HALF, &[half, cx.constant(Width::W8, beyond)]))
    };
    Some(match opcode {
        Uextend => Halves::extending(cx, args[0], Unsigned),
        Sextend => Halves::extending(cx, args[0], Signed),
        Iadd => {
            let (a, b) = operands();
            let low = cx.add(a.low, b.low);
            let addend = if cx.as_constant(a.low).is_some() {
                b.low
            } else {
                a.low
            };
            let high = cx.add(cx.add(a.high, b.high), is_below(low, addend));
            Halves { low, high }
        }
        Isub => {
            let (a, b) = operands();
            let high = cx.sub(cx.sub(a.high, b.high), is_below(a.low, b.low));
            Halves {
                low: cx.sub(a.low, b.low),
                high,
            }
        }
        Imul => {
            let (a, b) = operands();
            let extends = |&sign: &Sign| a.is_extension(cx, sign) && b.is_extension(cx, sign);
            let ops = [Op::Mul, Op::MulHigh(Sign::BOTH.into_iter().find(extends)?)];
            let [low, high] = ops.map(|op| cx.apply(op, HALF, &[a.low, b.low]));
            Halves { low, high }
        }
        Band => bitwise(Op::And),
        Bor => bitwise(Op::Or),
        Bxor => bitwise(Op::Xor),
        Ishl => Halves {
            low: cx.constant(HALF, 0),
            high: shifted(Op::Shl, halves(cx, args[0]).low)?,
        },
        _ => {
            let sign = if opcode == Sshr { Signed } else { Unsigned };
            Halves::extending(cx, shifted(Op::Shr(sign), halves(cx, args[0]).high)?, sign)
        }
    })
}

/// The flag of `a comparison b`.
fn compared(cx: &Context<'_>, comparison: Comparison, a: Halves, b: Halves) -> Term {
    let flag = |comparison, a, b| Cond::new(comparison, a, b).flag(cx);
    let [both, either] = [Op::And, Op::Or].map(|op| move |a, b| cx.apply(op, Width::W8, &[a, b]));
    let on_lows = |comparison| flag(comparison, a.low, b.low);
    let on_highs = |comparison| flag(comparison, a.high, b.high);
    let (sign, unsigned) = match comparison {
        Comparison::Eq => return both(on_lows(comparison), on_highs(comparison)),
        Comparison::Ne => return either(on_lows(comparison), on_highs(comparison)),
        Comparison::Lt(sign) => (sign, Comparison::ULT),
        Comparison::Le(sign) => (sign, Comparison::ULE),
    };
    // Beside a number that fits in the low half, what counts is whether the other does.
    let zero = cx.constant(HALF, 0);
    if sign == Unsigned && a.high == zero {
        return either(on_highs(Comparison::Ne), on_lows(comparison));
    }
    let (other, if_beyond) =
        match [a, b].map(|side| sign == Signed && side.is_extension(cx, Signed)) {
            [_, true] => (a, flag(Comparison::SLT, a.high, zero)),
            [true, _] => (b, flag(Comparison::SLE, zero, b.high)),
            _ => {
                let by_lows = both(on_highs(Comparison::Eq), on_lows(unsigned));
                return either(on_highs(Comparison::Lt(sign)), by_lows);
            }
        };
    let fits = Cond::equal(other.high, cx.high_half(other.low, Signed));
    either(
        both(fits.flag(cx), on_lows(comparison)),
        both(fits.negated().flag(cx), if_beyond),
    )
}
