//! Linear expressions over the integers, in which nothing wraps.

use crate::{Comparison, Cond, Context, Query, Sign, Term};
use smallvec::SmallVec;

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
    pub fn new(term: Term, sign: Sign) -> Self {
        Self { term, sign }
    }
}

/// Coefficients stay below this, so that evaluating an expression cannot overflow an `i128`.
const COEFFICIENT_LIMIT: i128 = 1 << 40;
const CONSTANT_LIMIT: i128 = 1 << 110;
const MOST_ATOMS: usize = 10;

/// A constant plus a few atoms, each times a coefficient. An operation whose result would be too
/// large returns `None`, and leaves the expression meaningless.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Linear {
    parts: SmallVec<[(Atom, i64); 4]>,
    constant: i128,
}

impl Clone for Linear {
    fn clone(&self) -> Self {
        Self {
            parts: SmallVec::from_slice(&self.parts),
            constant: self.constant,
        }
    }
}

impl Linear {
    /// From parts that came out of another expression.
    pub(crate) fn from_parts(parts: &[(Atom, i64)], constant: i128) -> Self {
        Self {
            parts: SmallVec::from_slice(parts),
            constant,
        }
    }

    /// The atoms in order, each with a coefficient that is not zero.
    pub fn parts(&self) -> &[(Atom, i64)] {
        &self.parts
    }

    /// The constant.
    pub fn constant(&self) -> i128 {
        self.constant
    }

    /// The coefficient of `atom`.
    pub(crate) fn coefficient(&self, atom: Atom) -> i128 {
        self.parts
            .iter()
            .find(|part| part.0 == atom)
            .map_or(0, |part| part.1.into())
    }

    /// Adds `factor * value`.
    #[must_use]
    pub fn add_constant(&mut self, value: i128, factor: i128) -> Option<()> {
        let product = match (i64::try_from(factor), value.unsigned_abs() >> 65) {
            (Ok(small), 0) if small.unsigned_abs() >> 60 == 0 => value * factor,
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
        let is_last = self.parts.last().is_none_or(|last| last.0 < atom);
        if is_last && (factor == 1 || factor == -1) && self.parts.len() < MOST_ATOMS {
            self.parts.push((atom, factor as i64));
            return Some(());
        }
        self.add_anywhere(atom, factor)
    }

    fn add_anywhere(&mut self, atom: Atom, factor: i128) -> Option<()> {
        let at = self
            .parts
            .iter()
            .position(|part| part.0 >= atom)
            .unwrap_or(self.parts.len());
        let old = self
            .parts
            .get(at)
            .filter(|part| part.0 == atom)
            .map(|part| part.1);
        let new = factor.checked_add(old.unwrap_or(0).into())?;
        match old {
            _ if new.unsigned_abs() >= COEFFICIENT_LIMIT as u128 => return None,
            Some(_) if new == 0 => drop(self.parts.remove(at)),
            Some(_) => self.parts[at].1 = new as i64,
            None if new == 0 => {}
            None if self.parts.len() == MOST_ATOMS => return None,
            None => self.parts.insert(at, (atom, new as i64)),
        }
        Some(())
    }

    /// Adds `factor * other`.
    #[must_use]
    pub fn add_scaled(&mut self, other: &Self, factor: i128) -> Option<()> {
        let small = i128::from(i64::try_from(factor).ok()?);
        self.add_constant(other.constant, factor)?;
        if other.parts.len() + self.parts.len() > MOST_ATOMS {
            let mut parts = other.parts.iter();
            return parts.try_for_each(|&(atom, own)| self.add(atom, i128::from(own) * small));
        }
        let (mut merged, mut ours) = (SmallVec::new(), &self.parts[..]);
        for &(atom, own) in &other.parts {
            let mut total = i128::from(own) * small;
            while let [(first, known), rest @ ..] = ours
                && *first <= atom
            {
                match *first == atom {
                    true => total += i128::from(*known),
                    false => merged.push((*first, *known)),
                }
                ours = rest;
            }
            (total.abs() < COEFFICIENT_LIMIT).then_some(())?;
            if total != 0 {
                merged.push((atom, total as i64));
            }
        }
        ours.iter().for_each(|&part| merged.push(part));
        self.parts = merged;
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
            let atoms = self
                .parts
                .iter()
                .filter(|part| part.1.signum() == direction)
                .map(|&(atom, factor)| {
                    let text = cx.show(atom.term, name);
                    let text = match atom.sign {
                        Sign::Signed => format!("signed({text})"),
                        Sign::Unsigned if text.contains(' ') => format!("({text})"),
                        Sign::Unsigned => text,
                    };
                    if factor == direction {
                        text
                    } else {
                        format!("{}*{text}", factor.abs())
                    }
                });
            let constant = (self.constant.signum() == direction.into())
                .then(|| self.constant.abs().to_string());
            atoms
                .chain(constant)
                .reduce(|all, part| format!("{all} + {part}"))
                .unwrap_or("0".to_owned())
        };
        format!("{} <= {}", side(1), side(-1))
    }
}
