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
use crate::layer::{forward_to_base, join_layer};
use crate::{Comparison, Cond, Context, Domain, Effort, Fact, Memory, Merge, Query, Shape, Term};
pub(crate) use closure::Equations;

/// How many applications deep two terms are compared, or a class is searched for a description.
const DEPTH: u32 = 3;
/// Terms that one rewriting visits. A part that it does not reach stays as it is, which loses
/// equalities but makes no false one.
const MOST_VISITS: u32 = 24;
/// Unions that one equality causes, since each passes over all equations.
const MOST_UNIONS: usize = 16;
/// Terms of equations, and as many bindings, that a join compares with each other.
const MOST_ROOTS: usize = 16;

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

    fn with_base(self, base: D) -> Self {
        Self { base, ..self }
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

    /// Whether the ranges or else the base domain show that `cond` holds.
    fn base_proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        q.decide_by_ranges(cond)
            .unwrap_or_else(|| self.base.proves(q, cond))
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
            a == b
                || cx.width(a) == cx.width(b)
                    && (self.are_congruent(q, a, b, depth - 1)
                        || self.base_proves(q, Cond::equal(a, b)))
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

    forward_to_base!();

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let own = layers(sides, |side| side.equations);
        let equations = join::join(&own, previous.map(|head| head.equations), merge);
        let base = join_layer(sides, previous, merge, |state| state.base);
        Self { base, equations }
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        for (from, to) in self.equations.since(since.equations) {
            visit(Fact::Holds(Cond::equal(from, to)));
        }
        self.base.facts(cx, &since.base, visit);
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        if self.base.proves(q, cond) {
            return true;
        }
        let canonical = cond.map(|term| self.equations.canonical(q.cx, term));
        canonical != cond && self.base_proves(q, canonical)
            || cond.comparison == Comparison::Eq
                && q.cx.effort() == Effort::Thorough
                && self.are_congruent(q, canonical.lhs, canonical.rhs, DEPTH)
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, self.equations.canonical(q.cx, term))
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
        next.with_base(self.base.widen(next.base, merge))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let mut news = other.equations.since(self.equations);
        news.all(|(from, to)| q.proves(Cond::equal(from, to))) && self.base.implies(q, &other.base)
    }
}

impl<'a, D: Domain<'a>> Memory<'a> for Congruence<'a, D> {}
