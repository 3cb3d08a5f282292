//! Linear expressions over the integers, in which nothing wraps.

use crate::collections::{Key, move_to_end, move_to_start};
use crate::slices::lookup;
use crate::{Comparison, Cond, Context, Query, Sign, Term};
use arrayvec::ArrayVec;

/// The number that a term's bits stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Atom {
    /// The bits.
    pub term: Term,
    /// How they are read.
    pub sign: Sign,
}

impl Atom {
    /// `term` read with `sign`.
    #[inline]
    pub fn new(term: Term, sign: Sign) -> Self {
        Self { term, sign }
    }
}

/// Coefficients stay below this, so that evaluating an expression cannot overflow an `i128`.
const COEFFICIENT_LIMIT: u64 = 1 << 40;
const CONSTANT_LIMIT: i128 = 1 << 110;
pub(crate) const MOST_ATOMS: usize = 10;

#[inline]
fn checked(coefficient: i64) -> Option<i64> {
    (coefficient.unsigned_abs() < COEFFICIENT_LIMIT).then_some(coefficient)
}

/// A constant plus a few atoms, each times a coefficient. An operation whose result would be too
/// large returns `None`, and leaves the expression meaningless. It owns no memory, so it can live
/// in an arena.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Linear {
    parts: ArrayVec<(Atom, i64), MOST_ATOMS>,
    constant: i128,
}

impl Linear {
    /// From parts that came out of another expression.
    #[inline]
    pub(crate) fn from_parts(parts: &[(Atom, i64)], constant: i128) -> Self {
        let mut linear = Self::default();
        for &part in parts {
            linear.parts.push(part);
        }
        linear.constant = constant;
        linear
    }

    /// The atoms in order, each with a coefficient that is not zero.
    #[inline]
    pub fn parts(&self) -> &[(Atom, i64)] {
        &self.parts
    }

    /// The constant.
    #[inline]
    pub fn constant(&self) -> i128 {
        self.constant
    }

    /// The coefficient of `atom`.
    #[inline]
    pub(crate) fn coefficient(&self, atom: Atom) -> i128 {
        lookup(&self.parts, atom).map_or(0, i128::from)
    }

    /// Adds `factor * value`.
    #[must_use]
    #[inline]
    pub fn add_constant(&mut self, value: i128, factor: i128) -> Option<()> {
        let product = match (i64::try_from(value), i64::try_from(factor)) {
            (Ok(value), Ok(factor)) => i128::from(value) * i128::from(factor),
            _ => value.checked_mul(factor)?,
        };
        self.constant = self.constant.checked_add(product)?;
        (-CONSTANT_LIMIT..CONSTANT_LIMIT)
            .contains(&self.constant)
            .then_some(())
    }

    /// Adds `factor * atom`.
    #[must_use]
    #[inline]
    pub fn add(&mut self, atom: Atom, factor: i128) -> Option<()> {
        self.add_small(atom, factor.try_into().ok()?)
    }

    /// Atoms mostly come in order, and then need no search.
    #[inline(always)]
    fn add_small(&mut self, atom: Atom, factor: i64) -> Option<()> {
        if factor != 0 && self.parts.last().is_none_or(|last| last.0.term < atom.term) {
            return self.parts.try_push((atom, checked(factor)?)).ok();
        }
        self.insert(atom, factor)
    }

    fn insert(&mut self, atom: Atom, factor: i64) -> Option<()> {
        let rank = |atom: Atom| u64::from(atom.term.index()) << 1 | atom.sign as u64;
        let mut at = self.parts.len();
        while at > 0 && rank(self.parts[at - 1].0) > rank(atom) {
            at -= 1;
        }
        if at > 0 && self.parts[at - 1].0 == atom {
            let total = &mut self.parts[at - 1].1;
            *total = checked(total.checked_add(factor)?)?;
            if *total == 0 {
                move_to_end(&mut self.parts[at - 1..]);
                self.parts.pop();
            }
        } else if factor != 0 {
            self.parts.try_push((atom, checked(factor)?)).ok()?;
            move_to_start(&mut self.parts[at..]);
        }
        Some(())
    }

    /// Adds `factor * other`.
    #[must_use]
    pub fn add_scaled(&mut self, other: &Self, factor: i128) -> Option<()> {
        let small = i64::try_from(factor).ok()?;
        self.add_constant(other.constant, factor)?;
        if small == 1 && self.parts.is_empty() {
            self.parts = other.parts.clone();
            return Some(());
        }
        for &(atom, own) in &other.parts {
            self.add_small(atom, own.checked_mul(small)?)?;
        }
        Some(())
    }

    /// `factor` times this expression.
    pub fn scaled(&self, factor: i128) -> Option<Self> {
        if factor == 1 {
            return Some(self.clone());
        }
        let mut result = Self::default();
        result.add_scaled(self, factor)?;
        Some(result)
    }

    /// An expression that is at most zero exactly if this one is not.
    pub(crate) fn negated(&self) -> Option<Self> {
        let mut result = self.scaled(-1)?;
        result.add_constant(1, 1)?;
        Some(result)
    }

    /// The greatest value that the ranges of the atoms allow.
    pub(crate) fn greatest(&self, q: Query<'_, '_>) -> Option<i128> {
        self.parts
            .iter()
            .try_fold(self.constant, |total, &(atom, factor)| {
                let (low, high) = q.range(atom.term).bounds(atom.sign);
                total.checked_add(i128::from(factor) * if factor > 0 { high } else { low })
            })
    }

    /// A comparison that follows from this expression being at most zero, if it is a difference.
    pub fn as_cond(&self, cx: &Context<'_>) -> Option<Cond> {
        let (&[(a, 1), (b, -1)] | &[(b, -1), (a, 1)]) = &self.parts[..] else {
            return None;
        };
        let comparison = if self.constant > 0 {
            Comparison::Lt(a.sign)
        } else {
            Comparison::Le(a.sign)
        };
        let is_comparable = a.sign == b.sign && cx.width(a.term) == cx.width(b.term);
        (is_comparable && self.constant >= 0).then(|| Cond::new(comparison, a.term, b.term))
    }

    /// That this expression is at most zero, as text.
    pub fn show(&self, cx: &Context<'_>, name: &dyn Fn(Term) -> Option<String>) -> String {
        if let Some(cond) = self.as_cond(cx).filter(|_| self.constant <= 1) {
            return cond.show(cx, name);
        }
        let side = |direction: i64| {
            let mut addends = Vec::new();
            for &(atom, factor) in self
                .parts
                .iter()
                .filter(|part| part.1.signum() == direction)
            {
                let text = cx.show(atom.term, name);
                let text = match atom.sign {
                    Sign::Signed => format!("signed({text})"),
                    Sign::Unsigned if text.contains(' ') => format!("({text})"),
                    Sign::Unsigned => text,
                };
                addends.push(match factor.abs() {
                    1 => text,
                    size => format!("{size}*{text}"),
                });
            }
            let constant = (self.constant * i128::from(direction)).max(0);
            if constant > 0 || addends.is_empty() {
                addends.push(constant.to_string());
            }
            addends.join(" + ")
        };
        format!("{} <= {}", side(1), side(-1))
    }
}
