//! The range domain: a [`Range`] for each term, and no relation between them.

use crate::collections::Map;
use crate::subterm::RangeStamp;
use crate::term::Mark;
use crate::{
    Binding, Comparison, Cond, Context, Domain, Effort, Fact, Memory, Merge, Op, Phase, Query,
    Range, Shape, Sign, Term,
};
use smallvec::SmallVec;

/// Intervals and known bits. A term has an entry only where a path has learned something.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ranges<'a>(Map<'a, Term, Range>);

impl<'a> Ranges<'a> {
    #[inline]
    fn entry(&self, cx: &Context<'a>, term: Term) -> Option<&'a Range> {
        if !cx.node(term).is_marked(Mark::Range) {
            return None;
        }
        self.0.get(term)
    }

    #[inline]
    fn get(&self, cx: &Context<'a>, term: Term) -> &'a Range {
        self.entry(cx, term).unwrap_or(&cx.node(term).range)
    }

    fn set(self, cx: &Context<'a>, term: Term, range: Range) -> Self {
        if range == *self.get(cx, term) {
            return self;
        }
        cx.node(term).mark(Mark::Range);
        Self(self.0.insert(cx.arena(), term, range))
    }
}

impl<'a> Domain<'a> for Ranges<'a> {
    fn top() -> Self {
        Self::default()
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        if q.cx.effort() == Effort::Cheap && q.cx.is_below_bound(cond) {
            return Some(self);
        }
        let (lhs, rhs) = Range::satisfying(
            cond.comparison,
            self.get(q.cx, cond.lhs),
            self.get(q.cx, cond.rhs),
        )?;
        self.restrict(q, cond.lhs, &lhs)?
            .restrict(q, cond.rhs, &rhs)
    }

    fn join(sides: &[Self], _: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let (cx, carriers) = (merge.cx, merge.carriers(sides));
        let common = carriers[1..].iter().fold(carriers[0].0, |all, side| {
            all.join(cx, side.0, |term, a, b| {
                let joined = a.join(b);
                let is_news = !joined.covers(&cx.node(term).range);
                let same = || [a, b].into_iter().find(|&&side| side == joined);
                is_news.then(|| same().unwrap_or_else(|| cx.arena().alloc(joined)))
            })
        });
        let mut state = Self(common);
        for binding in merge.bindings() {
            let own = &cx.node(binding.name).range;
            if let Some(natural) = natural_range(merge, binding) {
                state = state.set(cx, binding.name, own.tightened(&natural));
                continue;
            }
            let mut ranges = (binding.args.iter().zip(merge.sides)).map(|(&arg, q)| q.range(arg));
            let first = ranges.next().unwrap_or(*own);
            let joined = ranges.try_fold(first, |all, next| {
                Some(all.join(&next)).filter(|all| !all.covers(own))
            });
            if let Some(joined) = joined {
                state = state.set(cx, binding.name, own.tightened(&joined));
            }
        }
        state
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.0.changes(cx.arena(), since.0, |term, range, _| {
            visit(Fact::Range(term, range))
        });
    }

    #[inline(always)]
    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        self.entry(q.cx, term).copied()
    }

    #[inline]
    fn range_stamp(&self) -> Option<RangeStamp> {
        Some(RangeStamp(self.0.address()))
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        let old = self.get(q.cx, term);
        if range.covers(old) {
            return Some(self);
        }
        Some(self.set(q.cx, term, old.meet(range)?))
    }

    fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
        let known = |child| self.range(q, child);
        match q.cx.range_from_children(q.cx.node(term), known) {
            Some(range) => self.restrict(q, term, &range).unwrap_or(self),
            None => self,
        }
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let (cx, may_guess) = (merge.cx, merge.may_guess());
        merge.bindings().iter().fold(next, |state, binding| {
            let (name, own) = (binding.name, &cx.node(binding.name).range);
            let is_guess = binding.is_new && may_guess;
            let Some(new) = next.entry(cx, name).filter(|_| !is_guess) else {
                return state;
            };
            let old = match merge.phase() {
                Phase::Guess => merge.sides[0].range(binding.args[0]),
                _ => *self.get(cx, binding.name),
            };
            let widened = if old.covers(new) {
                old
            } else if binding.is_auxiliary && may_guess {
                // The limit that is guessed for it next is better than any threshold.
                *own
            } else {
                old.widen(new, &thresholds(merge, binding))
            };
            state.set(cx, name, own.tightened(&widened))
        })
    }
}

impl<'a> Memory<'a> for Ranges<'a> {}

/// The range of `binding`, if some arguments are plainly not negative and relations show that of the
/// others. Signed code loses most of its relations without that: `middle + 1` is at most `high`.
#[inline]
fn natural_range(merge: &Merge<'_, '_>, binding: &Binding<'_>) -> Option<Range> {
    let is_signed = |cond: &Cond| cond.comparison.sign() == Sign::Signed;
    if merge.effort == Effort::Cheap
        || !binding.relevant
        || binding.is_auxiliary
        || !merge.hints.conditions.iter().any(is_signed)
    {
        return None;
    }
    let sides = binding.args.iter().copied().zip(merge.sides);
    let is_plain = |(arg, q): (Term, &Query<'_, '_>)| q.range(arg).is_non_negative();
    if !sides.clone().any(is_plain) {
        return None;
    }
    let mut ranges = sides.map(|(arg, q)| match q.range(arg) {
        range if range.is_non_negative() => Some(range),
        _ => q.proved_natural(arg),
    });
    let first = ranges.next()??;
    ranges.try_fold(first, |all, next| Some(all.join(&next?)))
}

/// The values at which the loop's own conditions could stop `binding`.
fn thresholds(merge: &Merge<'_, '_>, binding: &Binding<'_>) -> SmallVec<[u64; 16]> {
    let (cx, mut stops) = (merge.cx, SmallVec::new());
    // A back edge that leaves it as it is says nothing of where it goes.
    let moves = |&&arg: &&Term| arg != binding.name || merge.effort == Effort::Cheap;
    let next = binding.args[1..].iter().rfind(moves);
    let (width, next) = (
        cx.width(binding.name),
        *next.unwrap_or(&binding.args[binding.args.len() - 1]),
    );
    if merge.phase() > Phase::Widen {
        return stops;
    }
    let lead_of = |term| Some(i128::from(width.signed(cx.distance(term, binding.name)?)));
    let mut add = |number: i128| stops.push(width.wrap(number));
    let structural = &cx.node(next).range;
    if *structural != Range::full(width) {
        for (low, high) in Sign::BOTH.map(|sign| structural.bounds(sign)) {
            add(low);
            add(high);
        }
    }
    let stride = lead_of(next);
    for cond in merge.hints.conditions {
        for (own, other, is_left) in [(cond.lhs, cond.rhs, true), (cond.rhs, cond.lhs, false)] {
            let own = cx.extended_from(own).unwrap_or(own);
            let own = untruncated(merge, own, binding.name).unwrap_or(own);
            let limit = if merge.in_scope(other) {
                merge.sides[0].range(other)
            } else {
                cx.node(other).range
            };
            let lead = lead_of(own);
            match (stride.zip(lead), cond.comparison.order()) {
                _ if cx.width(own) != width => {}
                (Some((stride, lead)), Some((sign, gap))) if (stride > 0) == is_left => {
                    let (low, high) = limit.bounds(sign);
                    let last = if is_left { high - gap } else { low + gap };
                    let (min, max) = width.limits(sign);
                    let mut stop = last - lead + stride;
                    // From a constant start, only every so many numbers are reached.
                    if let Some(start) = cx.as_constant(binding.args[0])
                        && merge.effort == Effort::Thorough
                    {
                        stop -= (stop - width.read(sign, start))
                            .checked_rem(stride)
                            .unwrap_or(0);
                    }
                    add(stop.clamp(min, max));
                }
                (Some((_, lead)), None) if cond.comparison == Comparison::Ne => {
                    let (low, high) = limit.bounds(limit.tighter_sign(Sign::Unsigned));
                    add(if stride > Some(0) { high } else { low } - lead);
                }
                // The step is not plain, so any limit in the loop could be the one.
                (None, order) if stride.is_none() && cx.node(own).latest >= merge.at => {
                    if let Some(value) = limit.as_constant()
                        && (merge.phase() > Phase::Guess || lead.is_some())
                    {
                        add(i128::from(value) - 1);
                        add(value.into());
                    }
                    if order.is_some_and(|(sign, _)| sign == Sign::Signed) {
                        add(0);
                        add(width.limits(Sign::Signed).1);
                    }
                }
                _ => {}
            }
        }
    }
    stops
}

/// `name + k`, if `term` is the low bits of that. A loop that tests only those most likely stays within them.
fn untruncated(merge: &Merge<'_, '_>, term: Term, name: Term) -> Option<Term> {
    let (cx, (base, offset)) = (merge.cx, merge.cx.split_offset(term));
    let is_low =
        merge.effort == Effort::Thorough && cx.shape(base?) == Shape::Apply(Op::Truncate, &[name]);
    is_low.then(|| cx.offset(name, cx.width(term).signed(offset) as u64))
}
