//! Adding and proving facts about scalars.
//!
//! An equation is solved for one of its terms, which is then replaced everywhere. Sums are in
//! normal form, so that `length == |A| + |B|` is plain to see whatever `D` makes of equations.

use super::Summaries;
use super::piece::Constraint;
use super::piece::Constraint::{Holds, Within};
use super::variables::Role;
use crate::{Comparison, Cond, Context, Domain, Op, Query, Range, Shape, Sum, Term, assume};

/// `term` without the truncations to a narrow field, and extensions back, that lose nothing.
fn unnarrowed(q: Query<'_, '_>, term: Term) -> Term {
    let cx = q.cx;
    let widened = cx.rewrite(term, &mut |part| {
        let Shape::Apply(Op::Extend(sign), &[narrow]) = cx.shape(part) else {
            return None;
        };
        let (width, small) = (cx.width(part), Sum::of(cx, narrow));
        let (mut wide, signed) = (Sum::zero(width), |value| small.width().signed(value) as u64);
        wide.add_constant(signed(small.constant()));
        for &(addend, factor) in small.addends() {
            let Shape::Apply(Op::Truncate, &[whole]) = cx.shape(addend) else {
                return None;
            };
            wide.add(cx, cx.resize(whole, sign, width), signed(factor));
        }
        // The two agree in their low bits, so they are equal if the wide one fits in those.
        let wide = wide.finish(cx);
        let ((low, high), (min, max)) = (q.range(wide).bounds(sign), small.width().limits(sign));
        (min <= low && high <= max).then_some(wide)
    });
    widened.unwrap_or(term)
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// A term that equals `term`, with solved terms replaced.
    pub(super) fn resolve(&self, cx: &Context<'a>, term: Term) -> Term {
        if self.solved.is_empty() {
            return term;
        }
        cx.spend(self.solved.len() / 8);
        // Replacing a part can make the whole into a solved term.
        let replace = |term| cx.substitute(term, self.solved).unwrap_or(term);
        replace(replace(term))
    }

    pub fn range(&self, cx: &Context<'a>, term: Term) -> Range {
        let (q, resolved) = (Query::new(cx, &self.scalars), self.resolve(cx, term));
        if resolved == term {
            q.range(term)
        } else {
            q.range(term).tightened(&q.range(resolved))
        }
    }

    pub fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool {
        let q = Query::new(cx, &self.scalars);
        let plain = cond.map(|term| unnarrowed(q, self.resolve(cx, term)));
        cx.spend(1);
        q.proves(plain) || plain != cond && q.proves(cond)
    }

    /// The outcome of `cond`, if it is known. Most questions are about a size or a field that
    /// nothing relates to anything, and get no search.
    pub(super) fn decides(&self, cx: &Context<'a>, cond: Cond) -> Option<bool> {
        let relates = |fact: &Constraint<'a>| {
            !matches!(*fact, Within(whole, _) if whole == cond.lhs) && fact.mentions(cx, cond.lhs)
        };
        let is_size = cx.as_constant(cond.rhs).is_some() && Role::of(cx, cond.lhs) == Role::Size;
        if is_size && !self.added.iter().any(relates) {
            return Query::new(cx, &self.scalars).decide_by_ranges(cond);
        }
        let holds = |&outcome: &bool| self.proves(cx, cond.with_outcome(outcome));
        [true, false].into_iter().find(holds)
    }

    pub(super) fn confirms(&self, cx: &Context<'a>, fact: Constraint<'_>) -> bool {
        match fact {
            Holds(cond) => self.proves(cx, cond),
            Within(term, range) => range.covers(&self.range(cx, term)),
        }
    }

    /// Tells the scalars of `facts`, without listing them. Returns `None` if they cannot hold.
    pub(super) fn supposing(mut self, cx: &Context<'a>, facts: &[Constraint<'a>]) -> Option<Self> {
        for fact in facts {
            let q = Query::new(cx, &self.scalars);
            match *fact {
                Holds(cond) => self.scalars = assume(cx, self.scalars, cond)?,
                Within(term, range) => {
                    let own = q.range(term);
                    if !range.covers(&own) {
                        self.scalars = self.scalars.restrict(q, term, &own.meet(range)?)?;
                    }
                }
            }
        }
        Some(self)
    }

    /// Adds `fact`, without solving it.
    pub(super) fn note(mut self, cx: &Context<'a>, fact: Constraint<'a>) -> Option<Self> {
        let resolved = fact.map(|term| self.resolve(cx, term));
        cx.spend(self.added.len() / 8);
        for fact in [fact, resolved] {
            if !self.added.contains(&fact) {
                self = self.supposing(cx, &[fact])?;
                self.added = cx.collect(self.added.iter().copied().chain([fact]));
            }
        }
        Some(self)
    }

    /// Adds `fact`, unless it is known.
    pub(super) fn constrain(self, cx: &Context<'a>, fact: Constraint<'a>) -> Option<Self> {
        if self.confirms(cx, fact) {
            return Some(self);
        }
        self.note(cx, fact)
    }

    pub fn assume(self, cx: &Context<'a>, cond: Cond) -> Option<Self> {
        let is_equation = cond.comparison == Comparison::Eq;
        if !is_equation && self.added.contains(&Holds(cond)) {
            Some(self)
        } else if self.proves(cx, cond.negated()) {
            None
        } else if is_equation {
            self.equate(cx, cond.lhs, cond.rhs)
        } else {
            self.constrain(cx, Holds(cond))
        }
    }

    pub fn equate(self, cx: &Context<'a>, a: Term, b: Term) -> Option<Self> {
        let difference = Sum::difference(cx, self.resolve(cx, a), self.resolve(cx, b));
        if difference.addends().is_empty() {
            return (difference.constant() == 0).then_some(self);
        }
        let (whole, mut solutions) = (difference.finish(cx), Vec::new());
        for &(term, factor) in difference.addends() {
            if factor == 1 || factor == difference.width().mask() {
                let solution = cx.add_scaled(term, whole, factor.wrapping_neg());
                solutions.extend((!cx.may_contain(solution, term)).then_some((term, solution)));
            }
        }
        // Sizes are kept, since every other term is easiest to compare as a sum of them.
        let rank = |&(term, _): &(Term, Term)| match Role::of(cx, term) {
            Role::Size => (Role::Size, 0, term),
            role => (role, u32::MAX - cx.node(term).latest.0, term),
        };
        match solutions.into_iter().min_by_key(rank) {
            Some((term, solution)) => self.substitute(cx, term, solution),
            None => self.note(cx, Holds(Cond::equal(a, b))),
        }
    }

    fn substitute(mut self, cx: &Context<'a>, term: Term, solution: Term) -> Option<Self> {
        cx.spend((self.added.len() + self.solved.len()) / 8);
        let change = |whole| cx.substitute(whole, &[(term, solution)]).unwrap_or(whole);
        let range = Query::new(cx, &self.scalars).range(term);
        // `D` may know more of the term than is listed here.
        self.scalars = assume(cx, self.scalars, Cond::equal(term, solution))?;
        let solved = self.solved.iter().map(|&(a, b)| (change(a), change(b)));
        let new = (Role::of(cx, term) == Role::Program).then_some((term, solution));
        self.solved = cx.collect(solved.chain(new).filter(|(a, b)| a != b));
        let classes = cx.arena().alloc_slice_copy(self.classes);
        for class in &mut *classes {
            let pieces = class.pieces.iter();
            class.pieces = cx.collect(pieces.map(|piece| piece.rewritten(cx, change)));
            class.size = class.size.map(change);
        }
        self.classes = classes;
        let stays = |fact: &Constraint<'a>| fact.terms().all(|own| change(own) == own);
        let (kept, moved): (Vec<_>, Vec<_>) = self.added.iter().copied().partition(stays);
        self.added = cx.collect(kept);
        let moved = moved.into_iter().map(|fact| fact.map(change));
        for fact in moved.chain([Constraint::within(cx, solution, range)]) {
            self = match fact {
                // An order stays listed though `D` knows it: widening keeps only what is listed.
                Holds(cond) if cond.comparison.order().is_some() => match cond.decided(cx) {
                    Some(true) => self,
                    _ => self.note(cx, fact)?,
                },
                _ => self.constrain(cx, fact)?,
            };
        }
        Some(self)
    }
}
