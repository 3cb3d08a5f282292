//! Direct, reduced and logical products of two theories (Gulwani and Tiwari, "Combining Abstract
//! Interpreters").
//!
//! A state is a conjunction of facts that may mix the two theories, such as `y = F(x + 1)`. An
//! operation picks the facts that bear on it, [purifies](purify) them, lets each theory do its
//! part, and turns the answers into facts again. The three products differ only in how much the
//! theories tell each other on the way.

mod lattice;
mod merge;
mod purify;
mod theory;

pub use theory::{Spelling, Theory, Variable};

use crate::collections::{List, Map};
use crate::slices::{distinct, intern};
use crate::{Comparison, Cond, Context, Domain, Encoding, Fact, Memory, Merge, Query, Shape, Term};
use smallvec::SmallVec;
use std::marker::PhantomData;

// How much work a product is worth. Less means fewer facts, never wrong ones.

/// The newest facts that an operation looks at, those that it takes, and the variables past which
/// it takes no term apart. The theories' work is cubic in these.
const RECENT_FACTS: usize = 64;
const MOST_FACTS: usize = 20;
const MOST_VARIABLES: usize = 72;
/// The variables of a merge that a join describes, and the pair variables that it adds to those.
const MOST_BINDINGS: usize = 12;
const MOST_PAIRS: usize = 24;
/// The sides that a join folds, each at the cost of a whole operation.
const MOST_SIDES: usize = 8;
/// Each side may differ from the first in all its definitions, so a larger merge drops them.
const MOST_COMPARED_SIDES: usize = 64;

/// How much the two theories of a [`Product`] tell each other.
pub trait Strength: 'static {
    /// Whether each hears of the equalities between variables that the other finds.
    const SHARES_EQUALITIES: bool;
    /// Whether joins and projections may build terms that have the operations of both.
    const MIXES_TERMS: bool;
}

/// The strength of the direct product.
pub enum Apart {}

/// The strength of the reduced product.
pub enum Sharing {}

/// The strength of the logical product.
pub enum Mixing {}

impl Strength for Apart {
    const SHARES_EQUALITIES: bool = false;
    const MIXES_TERMS: bool = false;
}

impl Strength for Sharing {
    const SHARES_EQUALITIES: bool = true;
    const MIXES_TERMS: bool = false;
}

impl Strength for Mixing {
    const SHARES_EQUALITIES: bool = true;
    const MIXES_TERMS: bool = true;
}

/// Two theories that each find what they would find alone.
pub type Direct<'a, A, B> = Product<'a, A, B, Apart>;

/// Two theories that exchange equalities between variables.
pub type Reduced<'a, A, B> = Product<'a, A, B, Sharing>;

/// Two theories that also infer mixed facts.
pub type Logical<'a, A, B> = Product<'a, A, B, Mixing>;

/// The domain of conjunctions over the theories `A` and `B`.
///
/// ```
/// use clif_opt_domains::*;
///
/// type Both<'a> = Logical<'a, AffineEqualities, UninterpretedFunctions>;
///
/// let arena = Bump::new();
/// let cx = &Context::new(&arena);
/// let [a, b, x, y] = [0, 1, 2, 3].map(|slot| cx.var(Width::W64, Var { at: Position(0), slot }));
/// let f = |arg| cx.apply(Op::Popcnt, Width::W64, &[cx.offset(arg, 1)]);
/// let side = |v| [Cond::equal(x, f(v)), Cond::equal(y, v)];
/// let joined = Both::join_facts(cx, &side(a), &side(b));
/// assert!(Both::follows(cx, &joined, Cond::equal(x, f(y))));
/// ```
pub struct Product<'a, A, B, S> {
    facts: List<'a, Known<'a>>,
    /// Some of the facts, solved for a variable of a merge.
    definitions: Map<'a, Term, Term>,
    theories: PhantomData<fn(A, B, S)>,
}

impl<A, B, S> Clone for Product<'_, A, B, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A, B, S> Copy for Product<'_, A, B, S> {}

#[derive(Clone, Copy)]
struct Known<'a> {
    cond: Cond,
    unknowns: &'a [Term],
}

/// The variables and loads in `roots`.
fn unknowns(cx: &Context<'_>, roots: impl IntoIterator<Item = Term>) -> SmallVec<[Term; 8]> {
    let mut found = SmallVec::new();
    cx.visit_parts(roots, |term| {
        match cx.shape(term) {
            Shape::Var(_) => found.push(term),
            Shape::Apply(op, _) if !op.is_interpreted() => found.push(term),
            _ => {}
        }
        true
    });
    found
}

impl<'a, A: Theory, B: Theory, S: Strength> Product<'a, A, B, S> {
    fn with(mut self, cx: &Context<'a>, cond: Cond) -> Self {
        let unknowns = (cx.arena()).alloc_slice_copy(&unknowns(cx, [cond.lhs, cond.rhs]));
        self.facts = self.facts.push(cx.arena(), Known { cond, unknowns });
        self
    }

    /// The facts that `self` has in front of those that it shares with `other`.
    fn since(&self, other: &Self) -> impl Iterator<Item = Cond> + use<'a, A, B, S> {
        let shared = self.facts.shared_tail(other.facts);
        self.facts.until(shared).map(|known| known.cond)
    }

    /// The facts that a chain of shared unknowns connects with `roots`, nearest first.
    fn slice(&self, cx: &Context<'_>, roots: impl IntoIterator<Item = Term>) -> Vec<Cond> {
        if self.facts.is_empty() {
            return Vec::new();
        }
        let mut reached = distinct(roots.into_iter().flat_map(|root| unknowns(cx, [root])));
        let mut rest = Vec::from_iter(self.facts.iter().take(RECENT_FACTS));
        let (mut slice, mut done) = (Vec::new(), 0);
        while done < reached.len() && slice.len() < MOST_FACTS {
            cx.spend(1 + rest.len() / 8);
            let frontier = reached[done..].to_vec();
            done = reached.len();
            let touches =
                |known: &Known<'a>| frontier.iter().any(|own| known.unknowns.contains(own));
            for known in rest.extract_if(.., |known| touches(known)) {
                slice.push(known.cond);
                for &term in known.unknowns {
                    intern(&mut reached, term);
                }
            }
        }
        slice.truncate(MOST_FACTS);
        slice
    }

    fn which_hold(&self, cx: &Context<'_>, goals: &[Cond]) -> Vec<bool> {
        let roots = goals.iter().flat_map(|goal| [goal.lhs, goal.rhs]);
        Self::which_follow(cx, &self.slice(cx, roots), goals)
    }

    fn relates(comparison: Comparison) -> bool {
        A::relates(comparison) || B::relates(comparison)
    }
}

impl<'a, A: Theory + 'a, B: Theory + 'a, S: Strength> Domain<'a> for Product<'a, A, B, S> {
    fn top() -> Self {
        Self {
            facts: List::default(),
            definitions: Map::default(),
            theories: PhantomData,
        }
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        if !Self::relates(cond.comparison) || q.cx.is_over_budget() {
            return Some(self);
        }
        Some(self.with(q.cx, cond))
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        Self::merged(sides, previous, merge)
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        let is_on_values = |cond: &Cond| !Encoding::is_tagged(cx, cond.lhs);
        self.since(since)
            .filter(is_on_values)
            .for_each(|cond| visit(Fact::Holds(cond)));
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let is_understood = cond.comparison == Comparison::Ne || Self::relates(cond.comparison);
        if !is_understood || !q.cx.is_focused() {
            return false;
        }
        let facts = self.slice(q.cx, [cond.lhs, cond.rhs]);
        !facts.is_empty() && Self::follows(q.cx, &facts, cond)
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        if self.definitions.is_empty() {
            return term;
        }
        q.cx.expand(term, &|var| self.definitions.get(var).copied())
    }

    fn definition(&self, _: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.definitions.get(var).copied()
    }

    /// Every value gets a variable of its own, so that all that relates them is the theories'.
    fn name(_: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        match args.iter().all(|&arg| arg == args[0]) && !merge.is_loop_head() {
            true => args[0],
            false => merge.ghost(args),
        }
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        self.widened(next, merge)
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let is_new = |cond: &Cond| self.since(other).all(|own| own != *cond);
        let goals: Vec<Cond> = other.since(self).filter(is_new).collect();
        goals.is_empty() || self.which_hold(q.cx, &goals).into_iter().all(|holds| holds)
    }
}

impl<'a, A: Theory + 'a, B: Theory + 'a, S: Strength> Memory<'a> for Product<'a, A, B, S> {}
