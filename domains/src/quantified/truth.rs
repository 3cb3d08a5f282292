//! Three-valued logic, with a fourth value for a claim about nothing.

/// The values that a predicate may take on the tuples drawn from some classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Truth {
    may_hold: bool,
    may_fail: bool,
}

impl Truth {
    /// There is no such tuple.
    pub const VACUOUS: Self = Self::new(false, false);
    pub const TRUE: Self = Self::new(true, false);
    pub const FALSE: Self = Self::new(false, true);
    pub const UNKNOWN: Self = Self::new(true, true);

    pub const fn new(may_hold: bool, may_fail: bool) -> Self {
        Self { may_hold, may_fail }
    }

    pub fn of(value: bool) -> Self {
        Self::new(value, !value)
    }

    pub fn may_be(self, value: bool) -> bool {
        if value { self.may_hold } else { self.may_fail }
    }

    pub fn definite(self) -> Option<bool> {
        (self.may_hold != self.may_fail).then_some(self.may_hold)
    }

    pub fn negated(self) -> Self {
        Self::new(self.may_fail, self.may_hold)
    }

    pub fn and(self, other: Self) -> Self {
        Self::new(
            self.may_hold && other.may_hold,
            self.may_fail || other.may_fail,
        )
    }

    pub fn or(self, other: Self) -> Self {
        self.negated().and(other.negated()).negated()
    }

    pub fn join(self, other: Self) -> Self {
        Self::new(
            self.may_hold || other.may_hold,
            self.may_fail || other.may_fail,
        )
    }

    pub fn meet(self, other: Self) -> Self {
        Self::new(
            self.may_hold && other.may_hold,
            self.may_fail && other.may_fail,
        )
    }

    /// The values that a tuple can have newly taken, if it went from `self` to `after`.
    pub fn changes_to(self, after: Self) -> Self {
        after.meet(self.negated())
    }
}
