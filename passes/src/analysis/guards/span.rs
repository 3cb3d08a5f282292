//! The indices that some guards are given behind one test, and the test that lets them all pass.
//!
//! ```text
//! index = fixed + constant + short + stride * K          in the index's own width
//! anchor = fixed + the least constant
//! ```
//!
//! The test makes sure that the greatest index passes and that no sum wraps. Each index is then the
//! anchor plus its other parts in 64 bits. Unlike a [precondition](crate::analysis::precondition),
//! this bears on soundness: the ranges are those of data flow, and a guard goes on their strength.

use super::null::{BoundsCheck, limit_bounds};
use crate::analysis::Facts;
use crate::analysis::induction::Exit;
use crate::policy::limits::{EXPANSIONS_OF_AN_INDEX, LONG_SPAN, MODEST_INDEX, SHORT_SPAN};
use clif_opt_domains::{
    Comparison, Cond, LoopId, Op, Position, Shape, Sign, Sum, Term, TripLimit, Width,
};
use clif_opt_ir_adapter::body::{Body, Inst};
use smallvec::SmallVec;

/// Which addends of an index may differ between the guards behind a test.
#[derive(Clone, Copy)]
pub(crate) enum Moving {
    Nothing,
    /// Those with a short range, unless there is no other.
    Short,
    /// Those that change in this loop, which this exit may limit.
    In(LoopId, Option<Exit>),
}

/// How far an index moves in each iteration of a loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stride {
    pub(crate) bytes: i64,
    pub(crate) exit: Exit,
}

#[derive(Clone, Copy)]
pub(crate) struct Span {
    /// It has the width in which the indices are added up.
    fixed: Term,
    pub(crate) stride: Option<Stride>,
    /// The reading that the test compares with.
    pub(crate) limit: Option<Term>,
    /// The least constant.
    low: i128,
    /// The greatest of a constant and a short part together.
    top: i128,
    /// The same with the guard's excess.
    reach: i128,
    /// What stands for the anchor on a wrong path. No guard's index is known to be always above it.
    pub(crate) floor: u64,
}

/// One guard's index, taken apart.
#[derive(Clone, Copy)]
pub(crate) struct Index {
    /// That of this guard alone.
    pub(crate) span: Span,
    /// It is never negative.
    pub(crate) short: Option<Term>,
}

impl Index {
    pub(crate) fn of(
        facts: &Facts<'_>,
        guard: Inst,
        bounds: &BoundsCheck,
        moving: Moving,
    ) -> Option<Self> {
        let (cx, q) = (facts.cx, facts.ask(guard));
        let mut term = match cx.shape(bounds.index) {
            Shape::Apply(Op::Extend(Sign::Unsigned), &[narrow]) => narrow,
            _ => bounds.index,
        };
        let head = |id| facts.positions.head(facts.flow.members(id)[0]);
        if let Moving::In(id, _) = moving {
            for _ in 0..EXPANSIONS_OF_AN_INDEX {
                match q.expand_latest(term) {
                    Some((at, expanded)) if at >= head(id) => term = expanded,
                    _ => break,
                }
            }
        }
        let (sum, width) = (Sum::of(cx, term), cx.width(term));
        let (mut fixed, mut short) = (Sum::zero(width), Sum::zero(width));
        let (mut stride, mut least, mut length) = (None, 0, 0);
        for &(addend, factor) in sum.addends() {
            cx.spend(1);
            let (range, scale) = (q.range(addend), i128::from(width.signed(factor)));
            let (low, high) = range.bounds(range.tighter_sign(Sign::Unsigned));
            let extent = (high - low).saturating_mul(scale.abs());
            let is_short = match moving {
                Moving::Nothing => false,
                Moving::Short => sum.addends().len() > 1 && extent <= SHORT_SPAN,
                Moving::In(id, _) if facts.is_invariant(addend, id) => false,
                Moving::In(id, exit) if is_counter_at(facts, addend, head(id)) => {
                    let bytes = Some(scale as i64).filter(|_| scale.abs() <= LONG_SPAN)?;
                    stride = Some(Stride { bytes, exit: exit? });
                    continue;
                }
                Moving::In(..) if extent <= LONG_SPAN => true,
                Moving::In(..) => return None,
            };
            if is_short {
                short.add(cx, addend, factor);
                let end = if scale > 0 { low } else { high };
                least = width
                    .wrap(scale)
                    .wrapping_mul(end as u64)
                    .wrapping_add(least);
                length += extent;
            } else {
                fixed.add(cx, addend, factor);
            }
        }
        short.add_constant(least.wrapping_neg());
        let low = i128::from(width.signed(sum.constant().wrapping_add(least) & width.mask()));
        let span = Span {
            fixed: fixed.finish(cx),
            stride,
            limit: bounds.limit,
            low,
            top: low + length,
            reach: low + length + bounds.excess,
            floor: bounds.floor,
        };
        let short = (!short.addends().is_empty()).then(|| short.finish(cx));
        (length <= width.mask().into() && span.has_fallback(facts)).then_some(Self { span, short })
    }
}

fn is_counter_at(facts: &Facts<'_>, term: Term, head: Position) -> bool {
    TripLimit::is_counter(facts.cx, term) && facts.cx.node(term).latest == head
}

impl Span {
    /// The least of its indices in the first iteration, in 64 bits.
    pub(crate) fn anchor(&self, facts: &Facts<'_>) -> Term {
        let anchor = facts.cx.offset(self.fixed, self.low as u64);
        facts.cx.resize(anchor, Sign::Unsigned, Width::W64)
    }

    /// What its test is computed from.
    pub(crate) fn parts(&self, facts: &Facts<'_>) -> impl Iterator<Item = Term> + use<> {
        let limits = self.stride.into_iter().map(|stride| stride.exit.limit);
        let of_loop = limits.flat_map(|trips| [trips.limit, trips.proviso.lhs, trips.proviso.rhs]);
        of_loop.chain([self.anchor(facts)]).chain(self.limit)
    }

    /// Whether its anchor adds up several values.
    pub(crate) fn has_sum(&self, facts: &Facts<'_>) -> bool {
        Sum::of(facts.cx, self.fixed).addends().len() > 1
    }

    /// The last index that cannot have wrapped.
    fn last_index(&self, facts: &Facts<'_>) -> i128 {
        facts.cx.width(self.fixed).mask().into()
    }

    /// Whether every guard passes with the floor for an anchor, whatever the limit is.
    fn has_fallback(&self, facts: &Facts<'_>) -> bool {
        let least = limit_bounds(facts, self.limit)
            .0
            .min(self.last_index(facts));
        i128::from(self.floor) + self.reach - self.low <= least
            && self.top - self.low <= self.last_index(facts)
    }

    /// Whether, behind its test, the loop's exit is taken in the last iteration and in no other.
    pub(crate) fn ends_exactly(&self, facts: &Facts<'_>) -> bool {
        self.stride.is_some_and(|Stride { bytes, exit }| {
            let range = facts.cx.node(exit.limit.limit).range;
            let most = (range.bounds(Sign::Unsigned).1.min(MODEST_INDEX))
                .min(self.last_index(facts) / i128::from(bytes.abs()));
            Some(most as u64) <= exit.limit.exact_up_to
        })
    }

    /// The span of both, with the limit of this one, if one test can serve them.
    pub(crate) fn joined(&self, facts: &Facts<'_>, other: &Self) -> Option<Self> {
        let location = |span: &Self| facts.cx.rising_at(span.limit?, Position::START);
        if self.fixed != other.fixed
            || self.stride != other.stride
            || self.limit != other.limit && location(self) != location(other)
        {
            return None;
        }
        let both = Self {
            low: self.low.min(other.low),
            top: self.top.max(other.top),
            reach: self.reach.max(other.reach),
            floor: self.floor.max(other.floor),
            ..*self
        };
        both.has_fallback(facts).then_some(both)
    }

    /// How far the anchor of `part` is above its own, if it holds all of that. The limits are
    /// for the caller to compare.
    pub(crate) fn distance_to(&self, part: &Self) -> Option<u64> {
        let is_inside = (self.fixed, self.stride) == (part.fixed, part.stride)
            && self.top >= part.top
            && self.reach >= part.reach
            && self.floor >= part.floor;
        u64::try_from(part.low - self.low)
            .ok()
            .filter(|_| is_inside)
    }

    /// Adds conditions under which the guards of `spans` pass in every iteration up to the last, and
    /// no index wraps. Together they also make sure that none of them wraps itself.
    pub(crate) fn add_conditions(
        spans: &[Self],
        body: &Body<'_>,
        facts: &Facts<'_>,
        out: &mut SmallVec<[Cond; 4]>,
    ) {
        let cx = facts.cx;
        let at_most = |lhs, rhs| Cond::new(Comparison::ULE, lhs, rhs);
        let mut wide = SmallVec::<[Term; 4]>::new();
        let mut keep_modest = |term| {
            if cx.node(term).range.bounds(Sign::Unsigned).1 > MODEST_INDEX && !wide.contains(&term)
            {
                wide.push(term);
            }
        };
        for span in spans {
            let anchor = span.anchor(facts);
            let mut greatest = anchor;
            if let Some(Stride { bytes, exit }) = span.stride {
                let trips = cx.resize(exit.limit.limit, Sign::Unsigned, Width::W64);
                let travel = cx.scale(trips, bytes.unsigned_abs());
                out.push(exit.limit.proviso);
                keep_modest(trips);
                if bytes > 0 {
                    keep_modest(anchor);
                    greatest = cx.add(anchor, travel);
                } else {
                    out.push(at_most(travel, anchor));
                }
            }
            let ceilings = span.ceilings(body, facts).into_iter();
            out.extend(ceilings.map(|ceiling| at_most(greatest, ceiling)));
        }
        // One comparison of all their bits shows that none of the wide numbers is too large.
        let any = |all, term| cx.apply(Op::Or, Width::W64, &[all, term]);
        if let Some(all) = wide.into_iter().reduce(any) {
            out.push(at_most(all, cx.constant(Width::W64, MODEST_INDEX as u64)));
        }
    }

    /// What the anchor must never rise above. That the span has a fallback keeps them from wrapping.
    fn ceilings(&self, body: &Body<'_>, facts: &Facts<'_>) -> SmallVec<[Term; 2]> {
        let cx = facts.cx;
        let number = |value: i128| cx.constant(Width::W64, value as u64);
        let unwrapped = self.last_index(facts) - (self.top - self.low);
        let below = self.low - self.reach;
        let Some(limit) = self.limit else {
            return SmallVec::from_elem(number(below.min(unwrapped)), 1);
        };
        let rises = self.stride.is_some_and(|stride| stride.bytes > 0);
        let is_spread = rises || self.top > self.low;
        let may_wrap = is_spread && limit_bounds(facts, self.limit).1 + below > unwrapped;
        let less = |limit| cx.offset(limit, below as u64);
        if !may_wrap {
            SmallVec::from_elem(less(limit), 1)
        } else if body.has_branching_selections() {
            SmallVec::from_buf([less(limit), number(unwrapped)])
        } else {
            // An excess over a reading is never negative, so this is no more than `unwrapped`.
            let both = [limit, number(self.last_index(facts))];
            let lower = cx.apply(Op::Min(Sign::Unsigned), Width::W64, &both);
            SmallVec::from_elem(less(lower), 1)
        }
    }
}
