//! Turns a relation over the integers into a comparison that follows from it.
//!
//! From `a + 8 <= b + c` follows the comparison of the two sums as the machine makes them, if the left
//! cannot be too low and the right cannot be too high. Each then lies between those ends.

use clif_opt_domains::{Comparison, Cond, Context, Linear, Query, Range, Sign, Sum, Term, Width};

/// That `linear` is at most zero, with the ranges of its atoms if the comparison needs those.
pub(super) struct Relation {
    pub(super) linear: Linear,
    pub(super) ranges: Vec<(Term, Range)>,
}

impl Relation {
    /// There is none unless `q` rules out the wraps.
    pub(super) fn of(q: Query<'_, '_>, linear: &Linear) -> Option<(Cond, Self)> {
        let (cx, atoms) = (q.cx, linear.parts().iter().map(|&(atom, _)| atom));
        let width = atoms
            .clone()
            .map(|atom| cx.width(atom.term))
            .max_by_key(|width| width.bits())?;
        let signs = [linear.parts()[0].0.sign, Sign::Unsigned, Sign::Signed];
        let sign_within = |range: &dyn Fn(Term) -> Range| {
            let (low, high) = outer_ends(linear, range)?;
            signs
                .into_iter()
                .find(|&sign| width.limits(sign).0 <= low && high <= width.limits(sign).1)
        };
        let (sign, ranges) = match sign_within(&|term| Range::full(cx.width(term))) {
            Some(sign) => (sign, Vec::new()),
            None => {
                let ranges = atoms.map(|atom| (atom.term, q.range(atom.term)));
                (sign_within(&|term| q.range(term))?, ranges.collect())
            }
        };
        let ([lhs, rhs], linear) = (sides(cx, linear, width), linear.clone());
        Some((
            Cond::new(Comparison::Le(sign), lhs, rhs),
            Self { linear, ranges },
        ))
    }
}

/// The least that the left side can be, and the greatest that the right can.
fn outer_ends(linear: &Linear, range: &dyn Fn(Term) -> Range) -> Option<(i128, i128)> {
    let (mut low, mut high) = (linear.constant().max(0), -linear.constant().min(0));
    for &(atom, factor) in linear.parts() {
        let ((least, most), size) = (range(atom.term).bounds(atom.sign), i128::from(factor.abs()));
        if factor > 0 {
            low = low.checked_add(least.checked_mul(size)?)?;
        } else {
            high = high.checked_add(most.checked_mul(size)?)?;
        }
    }
    Some((low, high))
}

fn sides(cx: &Context<'_>, linear: &Linear, width: Width) -> [Term; 2] {
    let mut sides = [Sum::zero(width), Sum::zero(width)];
    for &(atom, factor) in linear.parts() {
        let term = cx.resize(atom.term, atom.sign, width);
        sides[usize::from(factor < 0)].add(cx, term, factor.unsigned_abs());
    }
    sides[usize::from(linear.constant() < 0)].add_constant(width.wrap(linear.constant().abs()));
    sides.map(|side| side.finish(cx))
}
