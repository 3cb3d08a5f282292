//! The operations that terms are built from, and their concrete meaning.
//!
//! Addition, subtraction and multiplication by a constant are not here: they are
//! [sums](crate::Shape::Sum).

use crate::{Position, Sign, Width};

/// A relation between two integers of one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `a == b`
    Eq,
    /// `a != b`
    Ne,
    /// `a < b`
    Lt(Sign),
    /// `a <= b`
    Le(Sign),
}

impl Comparison {
    /// The comparison that holds of `b, a` exactly if this one fails of `a, b`.
    #[inline]
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt(sign) => Self::Le(sign),
            Self::Le(sign) => Self::Lt(sign),
        }
    }

    /// Unsigned `<`.
    pub const ULT: Self = Self::Lt(Sign::Unsigned);
    /// Unsigned `<=`.
    pub const ULE: Self = Self::Le(Sign::Unsigned);
    /// Signed `<`.
    pub const SLT: Self = Self::Lt(Sign::Signed);
    /// Signed `<=`.
    pub const SLE: Self = Self::Le(Sign::Signed);
    /// Every comparison.
    pub const ALL: [Self; 6] = [
        Self::Eq,
        Self::Ne,
        Self::ULT,
        Self::ULE,
        Self::SLT,
        Self::SLE,
    ];

    /// Whether it holds of `a` and `b`.
    pub fn holds(self, width: Width, a: u64, b: u64) -> bool {
        match self {
            Self::Eq => a == b,
            Self::Ne => a != b,
            Self::Lt(sign) => width.read(sign, a) < width.read(sign, b),
            Self::Le(sign) => width.read(sign, a) <= width.read(sign, b),
        }
    }

    /// The sign of an order. Equality counts as unsigned.
    pub(crate) fn sign(self) -> Sign {
        self.order().map_or(Sign::Unsigned, |order| order.0)
    }

    /// For an order, the sign and the `gap` that make it `a + gap <= b`.
    #[inline]
    pub fn order(self) -> Option<(Sign, i128)> {
        match self {
            Self::Eq | Self::Ne => None,
            Self::Lt(sign) => Some((sign, 1)),
            Self::Le(sign) => Some((sign, 0)),
        }
    }
}

/// The name of a function about which nothing is known but that equal arguments give equal
/// results. The four greatest are reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Symbol(pub u32);

/// An operation on up to three integers.
///
/// Every operation is total. Where a machine would trap, as on a division by zero, it has some
/// fixed result, and a rule that needs the divisor not to be zero must prove that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Op {
    /// The low half of a product.
    Mul,
    /// The high half of a product.
    MulHigh(Sign),
    /// Division towards zero. By zero it gives zero.
    Div(Sign),
    /// The remainder, with the dividend's sign. By zero it gives the dividend.
    Rem(Sign),
    /// Bitwise and.
    And,
    /// Bitwise or.
    Or,
    /// Bitwise exclusive or.
    Xor,
    /// Shift left. In shifts and rotations the amount has any width and counts modulo the
    /// result's number of bits.
    Shl,
    /// Shift right.
    Shr(Sign),
    /// Rotate left.
    Rotl,
    /// Rotate right.
    Rotr,
    /// The lesser operand.
    Min(Sign),
    /// The greater operand.
    Max(Sign),
    /// The absolute value. The least value is its own.
    Abs,
    /// The number of leading zeros.
    Clz,
    /// The number of bits after the sign bit that equal it.
    Cls,
    /// The number of trailing zeros.
    Ctz,
    /// The number of ones.
    Popcnt,
    /// The bits in reverse.
    BitReverse,
    /// The bytes in reverse.
    ByteSwap,
    /// The same number in more bits.
    Extend(Sign),
    /// The low bits.
    Truncate,
    /// One if the comparison holds, else zero.
    Compare(Comparison),
    /// The second operand if the first is not zero, else the third.
    Select,
    /// One if a signed addition overflows, else zero.
    AddOverflows,
    /// One if a signed subtraction overflows, else zero.
    SubOverflows,
    /// One if a multiplication overflows, else zero.
    MulOverflows(Sign),
    /// An uninterpreted function.
    Function(Symbol),
    /// The address of an object, which has no operands. Two objects share no byte.
    Object {
        /// Tells objects apart.
        id: u32,
        /// Its size in bytes.
        size: u32,
    },
    /// `sel(heap, address)`: what memory held at the operand's address when control reached the
    /// position. The symbol stands for the size, type and byte order of the access.
    Load(Symbol, Position),
    /// Like `Load`, of a location that never decreases. Of two such terms that differ only in
    /// position, the later is at least the earlier.
    Rising(Symbol, Position),
}

impl Op {
    /// Whether the operands can be swapped.
    #[inline]
    pub fn is_commutative(self) -> bool {
        use Op::*;
        matches!(self, Mul | MulHigh(_) | And | Or | Xor | Min(_) | Max(_))
            || matches!(self, AddOverflows | MulOverflows(_))
            || matches!(self, Compare(Comparison::Eq | Comparison::Ne))
    }

    /// Whether the result can be computed from the operands.
    #[inline]
    pub fn is_interpreted(self) -> bool {
        !matches!(
            self,
            Self::Function(_) | Self::Object { .. } | Self::Load(..) | Self::Rising(..)
        )
    }

    /// For a load of any kind, the symbol of its kind of access.
    #[doc(hidden)]
    #[inline]
    pub fn loaded_symbol(self) -> Option<Symbol> {
        match self {
            Self::Load(symbol, _) | Self::Rising(symbol, _) => Some(symbol),
            _ => None,
        }
    }

    /// For a load of any kind, the position that names the heap that it reads.
    #[inline]
    pub(crate) fn heap(self) -> Option<Position> {
        match self {
            Self::Load(_, at) | Self::Rising(_, at) => Some(at),
            _ => None,
        }
    }

    /// The `result`-wide value on `args`, of which the first is `operand` wide. An uninterpreted
    /// operation has none.
    pub fn eval(self, result: Width, operand: Width, args: &[u64]) -> Option<u64> {
        let arg = |index: usize| args.get(index).copied().unwrap_or(0);
        let (a, b) = (arg(0), arg(1));
        let read = |sign| (operand.read(sign, a), operand.read(sign, b));
        let overflows = |sign, exact: Option<i128>| {
            let (min, max) = operand.limits(sign);
            i128::from(exact.is_none_or(|exact| exact < min || exact > max))
        };
        let bits = operand.bits();
        let spare = 64 - bits;
        let amount = (b % u64::from(bits)) as u32;
        let rotate_left = |by: u32| (u128::from(a) << by | u128::from(a) >> (bits - by)) as i128;
        let (signed_a, signed_b) = read(Sign::Signed);
        let number = match self {
            Self::Mul => a.wrapping_mul(b).into(),
            Self::MulHigh(sign) => read(sign).0.wrapping_mul(read(sign).1) >> bits,
            Self::Div(sign) => read(sign).0.checked_div(read(sign).1).unwrap_or(0),
            Self::Rem(sign) => read(sign).0.checked_rem(read(sign).1).unwrap_or(a.into()),
            Self::And => (a & b).into(),
            Self::Or => (a | b).into(),
            Self::Xor => (a ^ b).into(),
            Self::Shl => (a << amount).into(),
            Self::Shr(sign) => read(sign).0 >> amount,
            Self::Rotl => rotate_left(amount),
            Self::Rotr => rotate_left(bits - amount),
            Self::Min(sign) => read(sign).0.min(read(sign).1),
            Self::Max(sign) => read(sign).0.max(read(sign).1),
            Self::Abs => signed_a.abs(),
            Self::Clz => (a.leading_zeros() - spare).into(),
            Self::Cls => {
                let value = operand.signed(a);
                ((value ^ (value >> 63)).leading_zeros() - spare - 1).into()
            }
            Self::Ctz => a.trailing_zeros().min(bits).into(),
            Self::Popcnt => a.count_ones().into(),
            Self::BitReverse => (a.reverse_bits() >> spare).into(),
            Self::ByteSwap if bits.is_multiple_of(8) => (a.swap_bytes() >> spare).into(),
            Self::ByteSwap | Self::Truncate => a.into(),
            Self::Extend(sign) => read(sign).0,
            Self::Compare(comparison) => comparison.holds(operand, a, b).into(),
            Self::Select => if a != 0 { b } else { arg(2) }.into(),
            Self::AddOverflows => overflows(Sign::Signed, Some(signed_a + signed_b)),
            Self::SubOverflows => overflows(Sign::Signed, Some(signed_a - signed_b)),
            Self::MulOverflows(sign) => overflows(sign, read(sign).0.checked_mul(read(sign).1)),
            Self::Function(_) | Self::Object { .. } | Self::Load(..) | Self::Rising(..) => {
                return None;
            }
        };
        Some(result.wrap(number))
    }
}
