//! The ranges of an operation's operands, from the range of its result.

use super::Range;
use super::forward::distances;
use crate::Sign::{Signed, Unsigned};
use crate::width::low_mask;
use crate::{Op, Sign};

impl Range {
    /// Narrows `args` to the members for which `op` can give a member of `self`. Returns `None`
    /// if there are none.
    #[doc(hidden)]
    pub fn unapply(&self, op: Op, args: &mut [Range]) -> Option<()> {
        match args {
            [a] => *a = self.operand(op, a)?,
            [a, b] => (*a, *b) = self.operands(op, a, b)?,
            [condition, yes, no] if op == Op::Select => match (self.meet(yes), self.meet(no)) {
                (None, None) => return None,
                (Some(chosen), None) => (*condition, *yes) = (condition.without(0)?, chosen),
                (None, Some(chosen)) => {
                    (*condition, *no) = (condition.within(Unsigned, 0, 0)?, chosen)
                }
                (Some(_), Some(_)) => {}
            },
            _ => {}
        }
        Some(())
    }

    fn operand(&self, op: Op, a: &Self) -> Option<Self> {
        let bits = a.width.bits();
        let (least, most) = (self.umin.min(64) as u32, self.umax.min(bits.into()) as u32);
        match op {
            Op::Extend(sign) => {
                let (low, high) = self.bounds(sign);
                a.within(sign, low, high)?.with_bits(self.zeros, self.ones)
            }
            Op::Truncate => {
                let mut a = a.with_bits(self.zeros, self.ones)?;
                for sign in Sign::BOTH {
                    let ((min, max), (low, high)) = (self.width.limits(sign), self.bounds(sign));
                    if min <= a.bounds(sign).0 && a.bounds(sign).1 <= max {
                        a = a.within(sign, low, high)?;
                    }
                }
                Some(a)
            }
            Op::Abs => a.within(Signed, -i128::from(self.umax), self.umax.into()),
            Op::Clz => {
                let low = (1 << (bits - most)) >> 1;
                a.within(Unsigned, low, low_mask(bits.checked_sub(least)?).into())
            }
            Op::Cls => {
                let reach = 1i128 << bits.checked_sub(least + 1)?;
                a.within(Signed, -reach, reach - 1)
            }
            Op::Ctz => {
                let next = u64::from(least == most).unbounded_shl(least);
                let a = a.with_bits(low_mask(least), next)?;
                if most < bits { a.without(0) } else { Some(a) }
            }
            Op::Popcnt if most == 0 => a.within(Unsigned, 0, 0),
            Op::Popcnt => a.within(Unsigned, low_mask(least).into(), i128::MAX),
            Op::BitReverse | Op::ByteSwap => a.meet(&self.permuted(op, 0)?),
            _ => Some(*a),
        }
    }

    fn operands(&self, op: Op, a: &Self, b: &Self) -> Option<(Self, Self)> {
        let each =
            |refine: &dyn Fn(&Self, &Self) -> Option<Self>| Some((refine(a, b)?, refine(b, a)?));
        let first = |refined: Option<Self>| Some((refined?, *b));
        let unchanged = Some((*a, *b));
        let (low, high) = self.bounds(Unsigned);
        let never = self.as_constant() == Some(0);
        let (smin, smax) = a.width.limits(Signed);
        match op {
            Op::Mul => each(&|own, other| self.factor(own, other)),
            Op::And => each(&|own, other| {
                own.within(Unsigned, low, i128::MAX)?
                    .with_bits(self.zeros & other.ones, self.ones)
            }),
            Op::Or => each(&|own, other| {
                own.within(Unsigned, 0, high)?
                    .with_bits(self.zeros, self.ones & other.zeros)
            }),
            Op::Xor => each(&|own, other| own.meet(&Self::apply(op, own.width, &[*self, *other]))),
            Op::Div(sign) if b.bounds(sign).0 > 0 => {
                let ((low, high), (least, most)) = (self.bounds(sign), b.bounds(sign));
                let above = if high >= 0 {
                    (high + 1).saturating_mul(most) - 1
                } else {
                    high * least
                };
                let below = if low > 0 {
                    low.saturating_mul(least)
                } else {
                    (low - 1) * most + 1
                };
                first(a.within(sign, below, above))
            }
            Op::Rem(sign) if self.bounds(sign).0 > 0 => {
                first(a.within(sign, self.bounds(sign).0, i128::MAX))
            }
            Op::Rem(Signed) if self.smax < 0 => {
                first(a.within(Signed, i128::MIN, self.smax.into()))
            }
            Op::Shl => match distances(a.width, b) {
                (least, most) if least == most => {
                    first(a.with_bits(self.zeros >> least, self.ones >> least))
                }
                _ if !self.contains(0) => first(a.without(0)),
                _ => unchanged,
            },
            Op::Shr(sign) => {
                let ((least, most), (low, high)) = (distances(a.width, b), self.bounds(sign));
                let below = low << if low < 0 { most } else { least };
                let above = (high + 1).saturating_mul(1 << if high < 0 { least } else { most }) - 1;
                let a = a.within(sign, below, above)?;
                first(if least == most {
                    a.with_bits(self.zeros << least, self.ones << least)
                } else {
                    Some(a)
                })
            }
            Op::Rotl | Op::Rotr => match b.as_constant() {
                Some(amount) => {
                    let inverse = if op == Op::Rotl { Op::Rotr } else { Op::Rotl };
                    first(a.meet(&self.permuted(inverse, amount)?))
                }
                None => unchanged,
            },
            Op::Min(sign) | Op::Max(sign) => each(&|own, other| {
                if self.meet(other).is_none() {
                    own.meet(self)
                } else if op == Op::Min(sign) {
                    own.within(sign, self.bounds(sign).0, i128::MAX)
                } else {
                    own.within(sign, i128::MIN, self.bounds(sign).1)
                }
            }),
            Op::Compare(comparison) if !self.contains(0) => Self::satisfying(comparison, a, b),
            Op::Compare(comparison) if never => {
                Self::satisfying(comparison.opposite(), b, a).map(|(b, a)| (a, b))
            }
            Op::AddOverflows if never => each(&|own, other| {
                let (least, most) = other.bounds(Signed);
                own.within(Signed, smin - most, smax - least)
            }),
            Op::SubOverflows if never => Some((
                a.within(Signed, smin + i128::from(b.smin), smax + i128::from(b.smax))?,
                b.within(Signed, i128::from(a.smin) - smax, i128::from(a.smax) - smin)?,
            )),
            Op::MulOverflows(sign) if never => each(&|own, other| {
                let ((min, max), least) = (own.width.limits(sign), other.bounds(sign).0);
                if least > 0 {
                    own.within(sign, min / least, max / least)
                } else {
                    Some(*own)
                }
            }),
            Op::MulHigh(Unsigned) if low > 0 => {
                each(&|own, _| own.within(Unsigned, low, i128::MAX))
            }
            _ => unchanged,
        }
    }

    /// The members of `own` whose product with a member of `other` can be in `self`.
    fn factor(&self, own: &Self, other: &Self) -> Option<Self> {
        let (mut own, mut other) = (*own, *other);
        if !self.contains(0) {
            (own, other) = (own.without(0)?, other.without(0)?);
        }
        for sign in Sign::BOTH {
            let (min, max) = self.width.limits(sign);
            if !own
                .product(sign, &other)
                .is_some_and(|(low, high)| min <= low && high <= max)
            {
                continue;
            }
            // The product does not wrap, so it can be divided by a factor of one sign.
            let ((low, high), (least, most)) = (self.bounds(sign), other.bounds(sign));
            let (low, high, least, most) = match (least > 0, most < 0) {
                (true, _) => (low, high, least, most),
                (_, true) => (-high, -low, -most, -least),
                _ => continue,
            };
            let up = |divisor: i128| -(-low).div_euclid(divisor);
            let down = |divisor: i128| high.div_euclid(divisor);
            own = own.within(sign, up(least).min(up(most)), down(least).max(down(most)))?;
        }
        Some(own)
    }
}
