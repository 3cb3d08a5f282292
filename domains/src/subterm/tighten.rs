//! Two-way tightening, the paper's Figs. 10 and 11.
//!
//! Downwards it runs when a fact arrives. Upwards it runs when a range is asked for, which spares
//! keeping the parents of every term. Both are bounded, since a full fixpoint can take as many
//! steps as a type has values.

use super::{RangeStamp, Subterm};
use crate::collections::gather;
use crate::term::Mark;
use crate::{Cond, Domain, Node, Query, Range, Shape, Term};
use smallvec::SmallVec;

/// What is left of the limits of one range query.
struct Walk {
    visits: u32,
    definitions: u32,
}

/// A visit is so much less work than a step of the budget.
const VISITS_PER_STEP: u32 = 4;

impl<'a, D: Domain<'a>> Subterm<'a, D> {
    #[inline(always)]
    pub(super) fn range_from_below(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        let node = q.cx.node(term);
        if !has_parts(node) {
            return self.base.range(q, term);
        }
        match self.base.range_stamp() {
            Some(stamp) => {
                let question = (term, [stamp, RangeStamp(self.definitions.address())]);
                q.cx.ranges
                    .get_or(question, || self.work_out_range(q, term))
            }
            None => self.work_out_range(q, term),
        }
    }

    fn work_out_range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        let limits = q.cx.limits();
        let walk = &mut Walk {
            visits: limits.subterm_visits,
            definitions: limits.nested_definitions,
        };
        let range = self.range_from_parts(&q, term, walk);
        q.cx.spend(((limits.subterm_visits - walk.visits) / VISITS_PER_STEP) as usize);
        range
    }

    #[inline(always)]
    fn range_of_part(&self, q: &Query<'_, 'a>, term: Term, walk: &mut Walk) -> Option<Range> {
        if has_parts(q.cx.node(term)) && walk.visits > 0 {
            self.range_from_parts(q, term, walk)
        } else {
            self.base.range(*q, term)
        }
    }

    fn range_from_parts(&self, q: &Query<'_, 'a>, term: Term, walk: &mut Walk) -> Option<Range> {
        let (cx, node) = (q.cx, q.cx.node(term));
        let mut derived = None;
        if node.is_computed {
            let addends = match node.shape {
                Shape::Sum(addends) => addends.len() as u32,
                _ => 0,
            };
            walk.visits = walk.visits.saturating_sub(1 + addends / 4);
            cx.spend((addends / VISITS_PER_STEP) as usize);
            derived = cx.range_from_children(node, |child| self.range_of_part(q, child, walk));
        } else if walk.definitions > 0
            && let Some(definition) = self.defined(cx, term)
        {
            walk.visits = walk.visits.saturating_sub(1);
            walk.definitions -= 1;
            derived = self
                .range_of_part(q, definition, walk)
                .or(Some(cx.node(definition).range));
            walk.definitions += 1;
        }
        match &derived {
            None => self.base.range(*q, term),
            Some(derived) => Some(
                self.base
                    .range(*q, term)
                    .map_or(*derived, |own| own.tightened(derived)),
            ),
        }
    }

    pub(super) fn full_range(&self, q: Query<'_, 'a>, term: Term) -> Range {
        self.range(q, term).unwrap_or(q.cx.node(term).range)
    }

    pub(super) fn tighten_condition(mut self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let limits = q.cx.limits();
        // A second round finds more only where both operands, or two parts of one, share a term.
        let is_leaf = |base| q.cx.node(base).height == 0;
        let is_flat = |term| q.cx.split_offset(term).0.is_none_or(is_leaf);
        let rounds = match is_flat(cond.lhs) && is_flat(cond.rhs) {
            true => 1,
            false => limits.tightening_rounds,
        };
        let mut visits = limits.subterm_visits;
        for round in 0..rounds {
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
            Shape::Sum(_) if cx.is_over_budget() => Some(self),
            Shape::Sum(addends) => {
                cx.spend(addends.len());
                let with_range = |&(addend, factor)| (self.full_range(q, addend), factor);
                let mut ranges: SmallVec<[_; 8]> = gather(addends.iter().map(with_range));
                for (index, &(addend, _)) in addends.iter().enumerate() {
                    let new = range.addend(&ranges, index)?;
                    self = self.tighten(q, addend, &ranges[index].0, &new, visits)?;
                    ranges[index].0 = new;
                }
                Some(self)
            }
            Shape::Apply(op, args) if op.is_interpreted() => {
                let old: SmallVec<[_; 3]> = gather(args.iter().map(|&arg| self.full_range(q, arg)));
                let mut new = SmallVec::<[_; 3]>::from_slice(&old);
                range.unapply(op, &mut new)?;
                (0..args.len()).try_fold(self, |state, at| {
                    state.tighten(q, args[at], &old[at], &new[at], visits)
                })
            }
            Shape::Const(_) | Shape::Apply(..) => Some(self),
        }
    }
}

/// Whether the range of a term can follow from others: its children, or a definition.
#[inline]
fn has_parts(node: &Node<'_>) -> bool {
    node.is_computed || node.is_marked(Mark::Definition)
}
