//! Integer widths, and the two ways to read an integer's bits as a number.

use std::fmt;

/// The number of bits in an integer, from 1 to 64.
///
/// A value of this width is held in the low bits of a `u64`, and the other bits are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Width(u8);

impl Width {
    /// Eight bits, which is also the width of a comparison's result.
    pub const W8: Self = Self(8);
    /// Sixteen bits.
    pub const W16: Self = Self(16);
    /// Thirty-two bits.
    pub const W32: Self = Self(32);
    /// Sixty-four bits.
    pub const W64: Self = Self(64);

    /// The width of `bits` bits, if that is from 1 to 64.
    pub const fn new(bits: u32) -> Option<Self> {
        match bits {
            1..=64 => Some(Self(bits as u8)),
            _ => None,
        }
    }

    /// The number of bits.
    #[inline]
    pub fn bits(self) -> u32 {
        self.0.into()
    }

    /// The value with every bit set.
    #[inline]
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.0)
    }

    /// The value with only the highest bit set.
    #[inline]
    pub fn sign_bit(self) -> u64 {
        1 << (self.0 - 1)
    }

    /// How many values there are.
    #[inline]
    pub fn modulus(self) -> i128 {
        1 << self.0
    }

    /// `value` read as two's complement.
    #[inline]
    pub fn signed(self, value: u64) -> i64 {
        let spare = 64 - self.0;
        ((value << spare) as i64) >> spare
    }

    /// The value that equals `number` modulo 2^w.
    #[inline]
    pub fn wrap(self, number: i128) -> u64 {
        number as u64 & self.mask()
    }

    /// The number that `value` stands for.
    #[inline]
    pub fn read(self, sign: Sign, value: u64) -> i128 {
        match sign {
            Sign::Unsigned => value.into(),
            Sign::Signed => self.signed(value).into(),
        }
    }

    /// The least and the greatest number.
    #[inline]
    pub fn limits(self, sign: Sign) -> (i128, i128) {
        let half = i128::from(self.sign_bit());
        match sign {
            Sign::Unsigned => (0, self.mask().into()),
            Sign::Signed => (-half, half - 1),
        }
    }
}

impl fmt::Display for Width {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "i{}", self.0)
    }
}

/// How bits are read as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Sign {
    /// From 0 to 2^w - 1.
    Unsigned,
    /// Two's complement.
    Signed,
}

impl Sign {
    /// Both readings.
    pub const BOTH: [Self; 2] = [Self::Unsigned, Self::Signed];
}

/// The value whose lowest `count` bits are set.
#[inline]
pub(crate) fn low_mask(count: u32) -> u64 {
    1u64.checked_shl(count).unwrap_or(0).wrapping_sub(1)
}
