//! Adding and proving facts about scalars.
//!
//! An equation is solved for one of its terms, which is then replaced everywhere. Sums are in
//! normal form, so that `length == |A| + |B|` is plain to see whatever `D` makes of equations.

use super::piece::{Constraint, collect};
use super::variables::Role;
use super::{Description, Summaries};
use crate::{Comparison, Cond, Context, Domain, Op, Query, Range, Shape, Sum, Term, assume};

/// `scalars` with `fact` added.
pub(super) fn impose<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    scalars: D,
    fact: Constraint<'_>,
) -> Option<D> {
    match fact {
        Constraint::Holds(cond) => assume(cx, scalars, cond),
        Constraint::Within(term, range) => {
            let q = Query::new(cx, &scalars);
            let own = q.range(term);
            if range.covers(&own) {
                Some(scalars)
            } else {
                scalars.restrict(q, term, &own.meet(range)?)
            }
        }
    }
}

/// `term` without the round trips through a narrow field that lose nothing.
fn unnarrowed(q: Query<'_, '_>, term: Term) -> Term {
    let cx = q.cx;
    let widened = cx.rewrite(term, &mut |part| {
        let Shape::Apply(Op::Extend(sign), &[narrow]) = cx.shape(part) else {
            return None;
        };
        let (width, small) = (cx.width(part), Sum::of(cx, narrow));
        let mut wide = Sum::zero(width);
        wide.add_constant(small.width().signed(small.constant()) as u64);
        for &(addend, factor) in small.addends() {
            let Shape::Apply(Op::Truncate, &[whole]) = cx.shape(addend) else {
                return None;
            };
            wide.add(
                cx,
                cx.resize(whole, sign, width),
                small.width().signed(factor) as u64,
            );
        }
        // The two agree in their low bits, so they are equal if the wide one fits in those.
        let wide = wide.finish(cx);
        let ((low, high), (min, max)) = (q.range(wide).bounds(sign), small.width().limits(sign));
        (min <= low && high <= max).then_some(wide)
    });
    widened.unwrap_or(term)
}

fn replace(cx: &Context<'_>, term: Term, solved: &[(Term, Term)]) -> Term {
    let solution = &mut |part| solved.iter().find(|it| it.0 == part).map(|it| it.1);
    cx.rewrite(term, solution).unwrap_or(term)
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// A term that equals `term`, with solved terms replaced.
    pub(super) fn resolve(&self, cx: &Context<'a>, term: Term) -> Term {
        if self.solved.is_empty() {
            return term;
        }
        cx.spend(self.solved.len() / 8);
        // Replacing a part can make the whole into a solved term.
        replace(cx, replace(cx, term, self.solved), self.solved)
    }

    pub(in crate::quantified) fn range(&self, cx: &Context<'a>, term: Term) -> Range {
        let (q, resolved) = (Query::new(cx, &self.scalars), self.resolve(cx, term));
        if resolved == term {
            q.range(term)
        } else {
            q.range(term).tightened(&q.range(resolved))
        }
    }

    pub(in crate::quantified) fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool {
        let q = Query::new(cx, &self.scalars);
        let plain = cond.map(|term| unnarrowed(q, self.resolve(cx, term)));
        cx.spend(1);
        q.proves(plain) || plain != cond && q.proves(cond)
    }

    /// The outcome of `cond`, if it is known. Most questions are about a size or a field that
    /// nothing relates to anything, and get no search.
    pub(super) fn decides(&self, cx: &Context<'a>, cond: Cond) -> Option<bool> {
        let is_loose = |term: Term| {
            let relates = |fact: &Constraint<'a>| match *fact {
                Constraint::Within(whole, _) if whole == term => false,
                _ => !fact.all_terms(|it| !cx.may_contain(it, term)),
            };
            Role::of(cx, term) == Role::Size && !self.added.iter().any(relates)
        };
        if cx.as_constant(cond.rhs).is_some() && is_loose(cond.lhs) {
            return Query::new(cx, &self.scalars).decide_by_ranges(cond);
        }
        [true, false]
            .into_iter()
            .find(|&it| self.proves(cx, cond.with_outcome(it)))
    }

    pub(super) fn confirms(&self, cx: &Context<'a>, fact: Constraint<'_>) -> bool {
        match fact {
            Constraint::Holds(cond) => self.proves(cx, cond),
            Constraint::Within(term, range) => range.covers(&self.range(cx, term)),
        }
    }

    /// Adds `fact`, without solving it.
    pub(super) fn note(mut self, cx: &Context<'a>, fact: Constraint<'a>) -> Option<Self> {
        let resolved = fact.map(|term| Some(self.resolve(cx, term)))?;
        cx.spend(self.added.len() / 8);
        for fact in [fact, resolved] {
            if !self.added.contains(&fact) {
                self.scalars = impose(cx, self.scalars, fact)?;
                self.added = collect(cx.arena(), self.added.iter().copied().chain([fact]));
            }
        }
        Some(self)
    }

    pub(super) fn constrain(self, cx: &Context<'a>, fact: Constraint<'a>) -> Option<Self> {
        match fact {
            Constraint::Holds(cond)
                if cond.comparison != Comparison::Eq && self.added.contains(&fact) =>
            {
                Some(self)
            }
            Constraint::Holds(cond) if self.proves(cx, cond.negated()) => None,
            Constraint::Holds(cond) if cond.comparison == Comparison::Eq => {
                self.equate(cx, cond.lhs, cond.rhs)
            }
            _ if self.confirms(cx, fact) => Some(self),
            _ => self.note(cx, fact),
        }
    }

    pub(in crate::quantified) fn equate(self, cx: &Context<'a>, a: Term, b: Term) -> Option<Self> {
        let difference = Sum::difference(cx, self.resolve(cx, a), self.resolve(cx, b));
        if difference.addends().is_empty() {
            return (difference.constant() == 0).then_some(self);
        }
        let (whole, minus_one) = (difference.finish(cx), difference.width().mask());
        let solutions = difference
            .addends()
            .iter()
            .filter(|it| it.1 == 1 || it.1 == minus_one);
        let solutions = solutions
            .map(|&(term, factor)| (term, cx.add_scaled(term, whole, factor.wrapping_neg())));
        // Sizes are kept, since every other term is easiest to compare as a sum of them.
        let best = solutions
            .filter(|&(term, solution)| !cx.may_contain(solution, term))
            .min_by_key(|&(term, _)| {
                let role = Role::of(cx, term);
                let age = if role == Role::Size {
                    0
                } else {
                    u32::MAX - cx.node(term).latest.0
                };
                (role, age, term)
            });
        match best {
            Some((term, solution)) => self.substitute(cx, term, solution),
            None => self.note(cx, Constraint::Holds(Cond::equal(a, b))),
        }
    }

    fn substitute(mut self, cx: &Context<'a>, term: Term, solution: Term) -> Option<Self> {
        let arena = cx.arena();
        cx.spend((self.added.len() + self.solved.len()) / 8);
        let change = |whole| replace(cx, whole, &[(term, solution)]);
        let range = arena.alloc(Query::new(cx, &self.scalars).range(term));
        let is_programs = Role::of(cx, term) == Role::Program;
        // `D` may know more of the term than is listed here.
        self.scalars = assume(cx, self.scalars, Cond::equal(term, solution))?;
        let solved = self
            .solved
            .iter()
            .map(|&(old, value)| (change(old), change(value)));
        self.solved = collect(
            arena,
            solved
                .chain(is_programs.then_some((term, solution)))
                .filter(|it| it.0 != it.1),
        );
        self.classes = collect(
            arena,
            self.classes.iter().map(|class| Description {
                pieces: collect(
                    arena,
                    class
                        .pieces
                        .iter()
                        .map(|piece| piece.rewritten(cx, &change)),
                ),
                size: class.size.map(change),
            }),
        );
        let (stay, move_on): (Vec<_>, Vec<_>) = self
            .added
            .iter()
            .partition(|fact| fact.all_terms(|it| change(it) == it));
        self.added = collect(arena, stay);
        let moved = move_on
            .into_iter()
            .filter_map(|fact: Constraint<'a>| fact.map(|it| Some(change(it))));
        moved
            .chain([Constraint::Within(solution, range)])
            .try_fold(self, |state, fact| {
                // An order stays listed though `D` knows it: widening keeps only what is listed.
                let is_needless = match fact {
                    Constraint::Holds(cond) if cond.comparison.order().is_some() => {
                        cond.decided(cx) == Some(true)
                    }
                    _ => state.confirms(cx, fact),
                };
                if is_needless {
                    Some(state)
                } else {
                    state.note(cx, fact)
                }
            })
    }
}
