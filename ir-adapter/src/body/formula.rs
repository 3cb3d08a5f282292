//! The results of computing instructions, as terms.

use super::wide;
use clif_opt_domains::{Comparison, Cond, Context, Op, Range, Sign, Symbol, Term, Width};

/// How results follow from operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Formula {
    /// A constant.
    Const(u64),
    /// `a + b`
    Add,
    /// `a - b`
    Sub,
    /// `-a`
    Neg,
    /// `!a`
    Not,
    /// An operation of the term language.
    Op(Op),
    /// A comparison of the second operand with the first.
    Reversed(Comparison),
    /// All ones if the operand is not zero.
    Mask,
    /// The bits of the second operand where the first has ones, and of the third elsewhere.
    BitSelect,
    /// `a + b`, and whether that overflows.
    AddWithFlag(Sign),
    /// `a - b`, and whether that overflows.
    SubWithFlag(Sign),
    /// `a * b`, and whether that overflows.
    MulWithFlag(Sign),
    /// `a + b` with a carry in, or `a - b` with a borrow in, and a flag that is not interpreted.
    Carrying {
        /// Whether it is the difference.
        subtract: bool,
        /// The flag's function.
        flag: Symbol,
    },
    /// An address in a stack slot.
    Slot {
        /// The slot's number.
        id: u32,
        /// Its size.
        size: u32,
        /// The distance from its start.
        offset: i32,
    },
    /// The low and the high half of a 128-bit integer.
    Halves,
}

impl Formula {
    /// The first result, which is `width` wide.
    #[inline(always)]
    pub fn value(self, cx: &Context<'_>, width: Width, args: &[Term]) -> Term {
        match self {
            Self::Add => cx.add(args[0], args[1]),
            Self::Op(Op::Function(symbol)) => wide::value(cx, symbol, width, args)
                .unwrap_or_else(|| cx.apply(Op::Function(symbol), width, args)),
            Self::Op(op) => cx.apply(op, width, args),
            _ => self.rarer_value(cx, width, args),
        }
    }

    fn rarer_value(self, cx: &Context<'_>, width: Width, args: &[Term]) -> Term {
        let ones = || cx.constant(width, u64::MAX);
        let is_set = |term| {
            let flag = Cond::new(Comparison::Ne, term, cx.constant(cx.width(term), 0)).flag(cx);
            cx.resize(flag, Sign::Unsigned, width)
        };
        match self {
            Self::Const(bits) => cx.constant(width, bits),
            Self::Add | Self::AddWithFlag(_) => cx.add(args[0], args[1]),
            Self::Sub | Self::SubWithFlag(_) => {
                (cx.as_remainder(args[0], args[1])).unwrap_or_else(|| cx.sub(args[0], args[1]))
            }
            Self::Halves => wide::halves(cx, args[0]).low,
            Self::Neg => cx.scale(args[0], u64::MAX),
            Self::Not => cx.sub(ones(), args[0]),
            Self::Op(op) => cx.apply(op, width, args),
            Self::Reversed(comparison) => {
                cx.apply(Op::Compare(comparison), width, &[args[1], args[0]])
            }
            Self::Mask => cx.scale(is_set(args[0]), u64::MAX),
            Self::BitSelect => {
                let chosen = [[args[0], args[1]], [cx.sub(ones(), args[0]), args[2]]]
                    .map(|pair| cx.apply(Op::And, width, &pair));
                cx.apply(Op::Or, width, &chosen)
            }
            Self::MulWithFlag(_) => cx.apply(Op::Mul, width, args),
            Self::Carrying { subtract, .. } => {
                let factor = if subtract { u64::MAX } else { 1 };
                cx.add_scaled(args[0], cx.add(args[1], is_set(args[2])), factor)
            }
            Self::Slot { id, size, offset } => {
                // A slot ends below the stack pointer of the caller, so its end does not wrap.
                let last = width
                    .mask()
                    .checked_sub(size.into())
                    .unwrap_or(width.mask());
                let range = Range::between(width, 0, last.into());
                let start = cx.uninterpreted(Op::Object { id, size }, &[], &range);
                cx.offset(start, offset as u64)
            }
        }
    }

    /// The second result, if there is one.
    pub fn flag(self, cx: &Context<'_>, args: &[Term]) -> Option<Term> {
        let flag = |op, args: &[Term]| Some(cx.apply(op, Width::W8, args));
        match self {
            Self::AddWithFlag(Sign::Unsigned) => {
                Some(Cond::no_carry(cx, args[0], args[1]).negated().flag(cx))
            }
            Self::AddWithFlag(Sign::Signed) => flag(Op::AddOverflows, args),
            Self::SubWithFlag(Sign::Unsigned) => flag(Op::Compare(Comparison::ULT), args),
            Self::SubWithFlag(Sign::Signed) => flag(Op::SubOverflows, args),
            Self::MulWithFlag(sign) => flag(Op::MulOverflows(sign), args),
            Self::Halves => Some(wide::halves(cx, args[0]).high),
            Self::Carrying { flag: symbol, .. } => flag(Op::Function(symbol), args),
            _ => None,
        }
    }

    /// For a [partial](super::Kind::Partial) instruction, a condition without which it traps.
    pub fn requirement(self, cx: &Context<'_>, args: &[Term]) -> Option<Cond> {
        match self {
            Self::Add => Some(Cond::no_carry(cx, args[0], args[1])),
            Self::Op(Op::Div(_) | Op::Rem(_)) => Some(Cond::is_true(cx, args[1])),
            _ => None,
        }
    }

    /// Whether the requirement is all that can make it trap. A signed division can also overflow.
    pub fn requirement_suffices(self) -> bool {
        matches!(
            self,
            Self::Add | Self::Op(Op::Div(Sign::Unsigned) | Op::Rem(_))
        )
    }
}
