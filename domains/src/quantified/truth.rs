//! Three-valued logic, with a fourth value for a claim about nothing.

/// The set of values that a predicate may take on the tuples drawn from some classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Truth(u8);

impl Truth {
    /// There is no such tuple.
    pub const VACUOUS: Self = Self::new(false, false);
    pub const TRUE: Self = Self::new(true, false);
    pub const FALSE: Self = Self::new(false, true);
    pub const UNKNOWN: Self = Self::new(true, true);

    pub const fn new(may_hold: bool, may_fail: bool) -> Self {
        Self((may_hold as u8) << 1 | may_fail as u8)
    }

    pub fn of(value: bool) -> Self {
        Self::new(value, !value)
    }

    pub fn covers(self, other: Self) -> bool {
        self.join(other) == self
    }

    pub fn may_be(self, value: bool) -> bool {
        self.covers(Self::of(value))
    }

    pub fn definite(self) -> Option<bool> {
        (self == Self::TRUE || self == Self::FALSE).then_some(self == Self::TRUE)
    }

    pub fn negated(self) -> Self {
        Self::new(self.may_be(false), self.may_be(true))
    }

    pub fn and(self, other: Self) -> Self {
        let may_hold = self.meet(other).may_be(true);
        Self::new(may_hold, self.join(other).may_be(false))
    }

    pub fn or(self, other: Self) -> Self {
        self.negated().and(other.negated()).negated()
    }

    pub fn join(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn join_all(truths: impl Iterator<Item = Self>) -> Self {
        truths.fold(Self::VACUOUS, Self::join)
    }

    pub fn meet(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The values that a tuple can have newly taken, if it went from `self` to `after`.
    pub fn changes_to(self, after: Self) -> Self {
        after.meet(self.negated())
    }
}
