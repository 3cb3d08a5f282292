//! The congruence-closure domain (Chang and Leino, "Abstract Interpretation with Alien
//! Expressions and Heap Structures").
//!
//! The hash-consed terms are the e-graph's nodes, shared by all states, and a term's id is the
//! symbolic value under which the base domain knows an expression that is alien to it. A state
//! holds only the unions made on its path, as equations that rewrite each member of a class to
//! its representative. Rewriting from the leaves up then closes them under congruence.

mod closure;
mod join;

use crate::domain::layers;
use crate::{
    Comparison, Cond, Context, Domain, Effort, Fact, Memory, Merge, Query, Range, Shape, Term,
};
pub(crate) use closure::Equations;

/// How deep two terms are compared by asking the base domain about their parts.
const DEPTH: u32 = 3;

/// Congruence closure over `D`. For several base domains, `D` is a [`Pair`](crate::Pair).
#[derive(Clone, Copy, Debug)]
pub struct Congruence<'a, D> {
    base: D,
    equations: Equations<'a>,
}

impl<'a, D: Domain<'a>> Congruence<'a, D> {
    /// The base domain's state.
    pub fn base(&self) -> &D {
        &self.base
    }

    /// Unites two classes, and tells the base domain of each equality that follows.
    fn unite(mut self, q: Query<'_, 'a>, a: Term, b: Term) -> Option<Self> {
        let (equations, consequences) = self.equations.with(q.cx, a, b)?;
        self.equations = equations;
        for (a, b) in consequences {
            self.base = self.base.assume(q, Cond::equal(a, b))?;
        }
        Some(self)
    }

    /// Whether the base domain, asked about the parts that differ, shows `a` and `b` congruent.
    fn are_congruent(&self, q: Query<'_, 'a>, a: Term, b: Term, depth: u32) -> bool {
        let cx = q.cx;
        let (x, y) = (cx.shape(a), cx.shape(b));
        let is_same_operation = match (x, y) {
            (Shape::Apply(f, xs), Shape::Apply(g, ys)) => f == g && xs.len() == ys.len(),
            (Shape::Offset(_, c), Shape::Offset(_, d)) => c == d,
            _ => false,
        };
        let are_equal = |(a, b): (Term, Term)| {
            let cond = Cond::equal(a, b);
            let by_base = || {
                q.decide_by_ranges(cond)
                    .unwrap_or_else(|| self.base.proves(q, cond))
            };
            a == b
                || cx.width(a) == cx.width(b)
                    && (self.are_congruent(q, a, b, depth - 1) || by_base())
        };
        depth > 0 && is_same_operation && x.children().zip(y.children()).all(are_equal)
    }
}

impl<'a, D: Domain<'a>> Domain<'a> for Congruence<'a, D> {
    fn top() -> Self {
        Self {
            base: D::top(),
            equations: Equations::default(),
        }
    }

    fn assume(mut self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let cx = q.cx;
        self.base = self.base.assume(q, cond)?;
        let canonical = cond.map(|term| self.equations.canonical(cx, term));
        if canonical != cond {
            match canonical.decided(cx) {
                Some(holds) => return holds.then_some(self),
                None => self.base = self.base.assume(q, canonical)?,
            }
        }
        if cond.comparison == Comparison::Eq {
            return self.unite(q, canonical.lhs, canonical.rhs);
        }
        Some(self)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let equations = join::join(
            &layers(sides, |side| side.equations),
            previous.map(|it| it.equations),
            merge,
        );
        Self {
            base: D::join(
                &layers(sides, |side| side.base),
                previous.map(|it| it.base),
                merge,
            ),
            equations,
        }
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.equations
            .since(since.equations)
            .for_each(|(from, to)| visit(Fact::Holds(Cond::equal(from, to))));
        self.base.facts(cx, &since.base, visit);
    }

    #[inline(always)]
    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        self.base.range(q, term)
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        if self.base.proves(q, cond) {
            return true;
        }
        let canonical = cond.map(|term| self.equations.canonical(q.cx, term));
        let by_equations = || {
            q.decide_by_ranges(canonical)
                .unwrap_or_else(|| self.base.proves(q, canonical))
        };
        canonical != cond && by_equations()
            || cond.comparison == Comparison::Eq
                && q.cx.effort() == Effort::Thorough
                && self.are_congruent(q, canonical.lhs, canonical.rhs, DEPTH)
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        Some(Self {
            base: self.base.restrict(q, term, range)?,
            ..self
        })
    }

    #[inline(always)]
    fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
        Self {
            base: self.base.define(q, term),
            ..self
        }
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, self.equations.canonical(q.cx, term))
    }

    fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.base.definition(q, var)
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        let cx = merge.cx;
        let equals_all = |&&candidate: &&Term| {
            let agrees = |(side, &arg): (&Self, &Term)| {
                arg == candidate
                    || side.equations.canonical(cx, arg) == side.equations.canonical(cx, candidate)
            };
            merge.in_scope(candidate) && sides.iter().zip(args).all(agrees)
        };
        match args.iter().take(2).find(equals_all) {
            Some(&common) => common,
            None => D::name(&layers(sides, |side| side.base), merge, args),
        }
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        Self {
            base: self.base.widen(next.base, merge),
            ..next
        }
    }

    fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
        Self {
            base: self.base.reconcile(cx, &other.base),
            ..self
        }
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        other
            .equations
            .since(self.equations)
            .all(|(from, to)| q.proves(Cond::equal(from, to)))
            && self.base.implies(q, &other.base)
    }
}

impl<'a, D: Domain<'a>> Memory<'a> for Congruence<'a, D> {}
