//! Purification, and Nelson and Oppen's saturation.
//!
//! Each term gets a variable, and the theory that owns its outermost operation gets the equation
//! between that variable and those of its children. These equations are true everywhere, so the
//! two sides of a join share them.

use super::{MOST_VARIABLES, Theory, Variable};
use crate::slices::intern;
use crate::{Comparison, Cond, Context, Term, Width};
use smallvec::SmallVec;

/// The variables of one operation.
#[derive(Default)]
pub(super) struct Names {
    /// What each variable stands for. A pair variable stands for no one term.
    pub terms: Vec<Option<Term>>,
    /// The terms that were taken apart, with their variables and those of their children.
    pub definitions: Vec<(Variable, Term, SmallVec<[Variable; 4]>)>,
}

impl Names {
    /// Names `roots` and then their parts, level by level, as far as `opens` allows.
    pub fn of(
        cx: &Context<'_>,
        roots: impl IntoIterator<Item = Term>,
        opens: impl Fn(Term) -> bool,
    ) -> Self {
        let mut names = Self::default();
        for root in roots {
            names.name(cx, root);
        }
        let mut next = 0;
        while let Some(&Some(term)) = names.terms.get(next) {
            next += 1;
            if opens(term) && (names.terms.len() < MOST_VARIABLES || cx.node(term).height == 0) {
                let children = cx.shape(term).children();
                let children = children.map(|child| names.name(cx, child)).collect();
                let var = names.name(cx, term);
                names.definitions.push((var, term, children));
            }
        }
        cx.spend(2 * next);
        names
    }

    /// The variable for `term`. If it is new, nothing is known of it.
    pub fn name(&mut self, cx: &Context<'_>, term: Term) -> Variable {
        let (index, width) = (intern(&mut self.terms, Some(term)) as u32, cx.width(term));
        Variable { index, width }
    }

    /// A new pair variable.
    pub fn push(&mut self, width: Width) -> Variable {
        let index = self.terms.len() as u32;
        self.terms.push(None);
        Variable { index, width }
    }

    /// For each variable, its term if that is one to `keep`.
    pub fn kept(&self, keep: &dyn Fn(Term) -> bool) -> Vec<Option<Term>> {
        Vec::from_iter(self.terms.iter().map(|own| own.filter(|&term| keep(term))))
    }

    /// For each variable, whether it is among `roots` or their parts.
    pub fn below(&self, roots: impl IntoIterator<Item = Variable>) -> Vec<bool> {
        let mut is_below = vec![false; self.terms.len()];
        let mut pending: Vec<Variable> = roots.into_iter().collect();
        while let Some(var) = pending.pop() {
            if !std::mem::replace(&mut is_below[var.index()], true) {
                let definition = self.definitions.iter().find(|own| own.0 == var);
                pending.extend(definition.into_iter().flat_map(|own| &own.2));
            }
        }
        is_below
    }
}

/// A conjunction, split between two theories.
#[derive(Clone, Default)]
pub(super) struct Pure<A, B> {
    pub first: A,
    pub second: B,
    /// A union-find of the equalities that both theories have been told.
    parents: Vec<usize>,
}

impl<A: Theory, B: Theory> Pure<A, B> {
    pub fn new(first: A, second: B) -> Self {
        Self {
            first,
            second,
            parents: Vec::new(),
        }
    }

    /// Just the definitions of `names`.
    pub fn of(cx: &Context<'_>, names: &Names) -> Self {
        let mut pure = Self::default();
        for (var, term, children) in names.definitions.iter().rev() {
            if A::interprets(cx, *term) {
                pure.first.define(cx, *var, *term, children);
            }
            if B::interprets(cx, *term) {
                pure.second.define(cx, *var, *term, children);
            }
        }
        pure
    }

    pub fn assume_all(&mut self, cx: &Context<'_>, names: &mut Names, facts: &[Cond]) {
        for fact in facts {
            let (a, b) = (names.name(cx, fact.lhs), names.name(cx, fact.rhs));
            if fact.comparison == Comparison::Eq {
                self.equate(cx, a, b);
                continue;
            }
            if A::relates(fact.comparison) {
                self.first.assume(cx, fact.comparison, a, b);
            }
            if B::relates(fact.comparison) {
                self.second.assume(cx, fact.comparison, a, b);
            }
        }
    }

    /// A number that is the same for variables that both theories know to be equal.
    pub fn class(&self, var: Variable) -> usize {
        let mut at = var.index();
        while let Some(&parent) = self.parents.get(at).filter(|&&parent| parent != at) {
            at = parent;
        }
        at
    }

    /// Tells both theories that `a == b`, and returns whether that is news.
    pub fn equate(&mut self, cx: &Context<'_>, a: Variable, b: Variable) -> bool {
        let (x, y) = (self.class(a), self.class(b));
        if x != y {
            self.parents.extend(self.parents.len()..=x.max(y));
            self.parents[x.max(y)] = x.min(y);
            self.first.assume(cx, Comparison::Eq, a, b);
            self.second.assume(cx, Comparison::Eq, a, b);
        }
        x != y
    }

    /// Passes equalities between the theories until neither has a new one.
    pub fn saturate(&mut self, cx: &Context<'_>) {
        let mut has_news = true;
        while std::mem::take(&mut has_news) {
            for (a, b) in self.first.equalities(cx) {
                self.equate(cx, a, b);
            }
            for (a, b) in self.second.equalities(cx) {
                has_news |= self.equate(cx, a, b);
            }
        }
    }

    pub fn is_contradictory(&self, cx: &Context<'_>) -> bool {
        self.first.is_contradictory(cx) || self.second.is_contradictory(cx)
    }

    pub fn entails(&self, cx: &Context<'_>, names: &mut Names, goal: Cond) -> bool {
        let (a, b) = (names.name(cx, goal.lhs), names.name(cx, goal.rhs));
        self.class(a) == self.class(b) && goal.comparison.holds(a.width, 0, 0)
            || self.first.entails(cx, goal.comparison, a, b)
            || self.second.entails(cx, goal.comparison, a, b)
            || self.is_contradictory(cx)
    }
}
