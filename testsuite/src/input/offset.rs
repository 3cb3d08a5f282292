//! The distances that may lie between two addresses.

/// `first` plus any multiple of `stride`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Offset {
    pub first: i64,
    pub stride: u64,
}

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

impl Offset {
    pub const ZERO: Self = Self::exactly(0);
    pub const ANY: Self = Self::multiple_of(1);

    pub const fn exactly(first: i64) -> Self {
        Self { first, stride: 0 }
    }

    pub const fn multiple_of(stride: u64) -> Self {
        Self { first: 0, stride }
    }

    pub fn constant(self) -> Option<i64> {
        (self.stride == 0).then_some(self.first)
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            first: self.first.wrapping_add(other.first),
            stride: gcd(self.stride, other.stride),
        }
    }

    pub fn minus(self, other: Self) -> Self {
        let first = other.first.wrapping_neg();
        self.plus(Self { first, ..other })
    }

    /// One that takes in both. Each change at least halves the stride, so repeating this ends.
    pub fn join(self, other: Self) -> Self {
        let stride = gcd(other.stride, self.first.abs_diff(other.first));
        self.plus(Self::multiple_of(stride))
    }
}
