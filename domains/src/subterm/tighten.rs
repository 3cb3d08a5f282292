//! Two-way tightening, the paper's Figs. 10 and 11.
//!
//! Downwards it runs when a fact arrives. Upwards it runs when a range is asked for, which spares
//! keeping the parents of every term. Both are bounded, since a full fixpoint can take as many
//! steps as a type has values.

use super::Subterm;
use crate::term::Mark;
use crate::{Cond, Domain, Query, Range, Shape, Term};
use smallvec::SmallVec;

impl<'a, D: Domain<'a>> Subterm<'a, D> {
    #[inline]
    pub(super) fn range_from_below(
        &self,
        q: Query<'_, 'a>,
        term: Term,
        visits: &mut u32,
    ) -> Option<Range> {
        let node = q.cx.node(term);
        match node.shape {
            Shape::Const(_) => None,
            Shape::Var(_) if !node.is_marked(Mark::Definition) => self.base.range(q, term),
            Shape::Apply(op, _) if !op.is_interpreted() => self.base.range(q, term),
            _ => self.range_from_parts(q, term, visits),
        }
    }

    fn range_from_parts(&self, q: Query<'_, 'a>, term: Term, visits: &mut u32) -> Option<Range> {
        let cx = q.cx;
        let derived = match cx.shape(term) {
            _ if *visits == 0 => None,
            Shape::Var(_) => self.defined(cx, term).map(|definition| {
                *visits -= 1;
                self.range_from_below(q, definition, visits)
                    .unwrap_or(cx.node(definition).range)
            }),
            _ => {
                *visits -= 1;
                cx.range_from_children(term, |child| self.range_from_below(q, child, visits))
            }
        };
        Range::tightest(self.base.range(q, term), derived)
    }

    pub(super) fn full_range(&self, q: Query<'_, 'a>, term: Term) -> Range {
        self.range(q, term).unwrap_or(q.cx.node(term).range)
    }

    pub(super) fn tighten_condition(mut self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let limits = q.cx.limits();
        // A second round finds more only where both operands, or two parts of one, share a term.
        let is_flat = [cond.lhs, cond.rhs].iter().all(|&term| {
            q.cx.split_offset(term)
                .0
                .is_none_or(|base| q.cx.node(base).height == 0)
        });
        let mut visits = limits.subterm_visits;
        for round in 0..if is_flat { 1 } else { limits.tightening_rounds } {
            let old = (self.full_range(q, cond.lhs), self.full_range(q, cond.rhs));
            let new = Range::satisfying(cond.comparison, &old.0, &old.1)?;
            if new == old && round == 0 {
                break;
            }
            let before = visits;
            for (term, old, new) in [(cond.lhs, old.0, new.0), (cond.rhs, old.1, new.1)] {
                self = if round == 0 {
                    self.tighten(q, term, &old, &new, &mut visits)?
                } else {
                    self.descend(q, term, &new, &mut visits)?
                };
            }
            if before - visits <= 2 {
                break;
            }
        }
        Some(self)
    }

    /// Records that `term`, so far in `old`, is in `new`, and passes that on to its parts.
    pub(super) fn tighten(
        mut self,
        q: Query<'_, 'a>,
        term: Term,
        old: &Range,
        new: &Range,
        visits: &mut u32,
    ) -> Option<Self> {
        if old == new {
            return Some(self);
        }
        self.base = self.base.restrict(q, term, new)?;
        q.cx.spend(1);
        if *visits == 0 {
            return Some(self);
        }
        *visits -= 1;
        self.descend(q, term, new, visits)
    }

    fn descend(
        mut self,
        q: Query<'_, 'a>,
        term: Term,
        range: &Range,
        visits: &mut u32,
    ) -> Option<Self> {
        let cx = q.cx;
        let mut only_part = |part, range: &Range| {
            let old = self.full_range(q, part);
            self.tighten(q, part, &old, &old.meet(range)?, visits)
        };
        match cx.shape(term) {
            Shape::Var(_) => self
                .defined(cx, term)
                .map_or(Some(self), |definition| only_part(definition, range)),
            Shape::Offset(base, offset) => only_part(
                base,
                &range.plus(offset.wrapping_neg() & range.width().mask()),
            ),
            Shape::Sum(addends) => {
                let mut ranges: SmallVec<[_; 4]> = addends
                    .iter()
                    .map(|it| (self.full_range(q, it.0), it.1))
                    .collect();
                for (index, &(addend, _)) in addends.iter().enumerate() {
                    let new = range.addend(&ranges, index)?;
                    self = self.tighten(q, addend, &ranges[index].0, &new, visits)?;
                    ranges[index].0 = new;
                }
                Some(self)
            }
            Shape::Apply(op, args) if op.is_interpreted() => {
                let old: SmallVec<[_; 3]> =
                    args.iter().map(|&arg| self.full_range(q, arg)).collect();
                let mut new = old.clone();
                range.unapply(op, &mut new)?;
                (0..args.len()).try_fold(self, |state, at| {
                    state.tighten(q, args[at], &old[at], &new[at], visits)
                })
            }
            Shape::Const(_) | Shape::Apply(..) => Some(self),
        }
    }
}
