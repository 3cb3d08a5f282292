//! Linear constraints over plain dimensions, with integers of any size.

use dashu_int::IBig;
use dashu_int::ops::{DivEuclid, Gcd};

/// An integer unknown of a [`Polyhedron`](super::Polyhedron).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Dim(pub u32);

/// Says that a constant plus some multiples of dimensions is at most zero, or is zero.
///
/// It is kept in lowest terms and tightened for integers, so `2x - 3 <= 0` is `x - 1 <= 0`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Constraint {
    /// In order of dimension, and never zero.
    pub(super) parts: Vec<(Dim, IBig)>,
    pub(super) constant: IBig,
    pub(super) is_equality: bool,
}

/// The greatest common divisor, which is zero for two zeros.
pub(super) fn gcd(a: &IBig, b: &IBig) -> IBig {
    if a.is_zero() && b.is_zero() {
        return IBig::ZERO;
    }
    a.gcd(b).into()
}

/// The greatest common divisor of `numbers`.
pub(super) fn content<'n>(numbers: impl IntoIterator<Item = &'n IBig>) -> IBig {
    let mut common = IBig::ZERO;
    for number in numbers.into_iter().filter(|number| !number.is_zero()) {
        common = gcd(&common, number);
        if common.is_one() {
            break;
        }
    }
    common
}

pub(super) fn is_negative(number: &IBig) -> bool {
    number.sign() == dashu_int::Sign::Negative
}

pub(super) fn is_positive(number: &IBig) -> bool {
    !is_negative(number) && !number.is_zero()
}

impl Constraint {
    /// `constant + sum of factor * dim <= 0`.
    pub fn at_most_zero(parts: impl IntoIterator<Item = (Dim, i128)>, constant: i128) -> Self {
        let parts = parts.into_iter().map(|(dim, factor)| (dim, factor.into()));
        Self::new(parts.collect(), constant.into(), false)
    }

    /// `constant + sum of factor * dim == 0`.
    pub fn zero(parts: impl IntoIterator<Item = (Dim, i128)>, constant: i128) -> Self {
        let parts = parts.into_iter().map(|(dim, factor)| (dim, factor.into()));
        Self::new(parts.collect(), constant.into(), true)
    }

    pub(super) fn new(mut parts: Vec<(Dim, IBig)>, mut constant: IBig, is_equality: bool) -> Self {
        parts.sort_by_key(|part| part.0);
        parts.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            if is_same {
                kept.1 += &next.1;
            }
            is_same
        });
        parts.retain(|part| !part.1.is_zero());
        let mut divisor = content(parts.iter().map(|part| &part.1));
        if is_equality && parts.first().is_some_and(|part| is_negative(&part.1)) {
            divisor = -divisor;
        }
        if !divisor.is_zero() && !divisor.is_one() {
            if is_equality && !(&constant % &divisor).is_zero() {
                return Self::never();
            }
            parts.iter_mut().for_each(|part| part.1 /= &divisor);
            constant = -(-constant).div_euclid(&divisor);
        }
        Self {
            parts,
            constant,
            is_equality,
        }
    }

    /// The constraint that no point satisfies.
    pub(super) fn never() -> Self {
        Self::new(Vec::new(), IBig::ONE, false)
    }

    /// Whether this says `== 0` rather than `<= 0`.
    pub fn is_equality(&self) -> bool {
        self.is_equality
    }

    /// The dimensions that it mentions, in order.
    pub fn dims(&self) -> impl Iterator<Item = Dim> + '_ {
        self.parts.iter().map(|part| part.0)
    }

    /// The coefficients and the constant, if all of them fit.
    pub fn to_i128(&self) -> Option<(Vec<(Dim, i128)>, i128)> {
        let small = |number: &IBig| i128::try_from(number).ok();
        let parts = self
            .parts
            .iter()
            .map(|part| Some((part.0, small(&part.1)?)));
        Some((parts.collect::<Option<_>>()?, small(&self.constant)?))
    }

    /// Whether the point with these coordinates satisfies it.
    pub fn holds_at(&self, coordinate: impl Fn(Dim) -> i128) -> bool {
        let add = |sum, (dim, factor): &(Dim, IBig)| sum + factor * IBig::from(coordinate(*dim));
        let value = self.parts.iter().fold(self.constant.clone(), add);
        self.accepts(&value)
    }

    fn accepts(&self, value: &IBig) -> bool {
        value.is_zero() || !self.is_equality && is_negative(value)
    }

    /// One or two inequalities that together say the same.
    pub(super) fn inequalities(&self) -> impl Iterator<Item = Self> + use<> {
        let mut upper = self.clone();
        upper.is_equality = false;
        std::iter::once(upper).chain(self.is_equality.then(|| self.mirrored(0)))
    }

    /// What holds of the integer points that fail an inequality.
    pub(super) fn negated(&self) -> Self {
        debug_assert!(!self.is_equality);
        self.mirrored(1)
    }

    fn mirrored(&self, gap: u8) -> Self {
        Self {
            parts: self.scaled(&IBig::NEG_ONE).collect(),
            constant: IBig::from(gap) - &self.constant,
            is_equality: false,
        }
    }

    fn scaled(&self, factor: &IBig) -> impl Iterator<Item = (Dim, IBig)> {
        self.parts
            .iter()
            .map(move |(dim, own)| (*dim, own * factor))
    }

    /// The outcome, if it mentions no dimension.
    pub(super) fn decided(&self) -> Option<bool> {
        self.parts.is_empty().then(|| self.accepts(&self.constant))
    }

    pub(super) fn coefficient(&self, dim: Dim) -> Option<&IBig> {
        let part = self.parts.iter().find(|part| part.0 == dim)?;
        Some(&part.1)
    }

    /// Whether `other` follows because it is parallel and no tighter.
    pub(super) fn subsumes(&self, other: &Self) -> bool {
        self.parts == other.parts
            && if other.is_equality {
                self.is_equality && self.constant == other.constant
            } else {
                self.constant >= other.constant
            }
    }

    /// The consequence of both that does not mention `dim`. Unless `other` is an equality, the
    /// two must bound `dim` from opposite sides.
    pub(super) fn cancel(&self, other: &Self, dim: Dim) -> Self {
        let (Some(own), Some(theirs)) = (self.coefficient(dim), other.coefficient(dim)) else {
            return self.clone();
        };
        let (left, right) = if is_negative(theirs) {
            (-theirs, own.clone())
        } else {
            (theirs.clone(), -own)
        };
        debug_assert!(other.is_equality || is_positive(&right));
        let parts = self.scaled(&left).chain(other.scaled(&right)).collect();
        let constant = &self.constant * &left + &other.constant * &right;
        Self::new(parts, constant, self.is_equality && other.is_equality)
    }
}
