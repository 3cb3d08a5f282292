//! What holds of some of the individuals of a class.

use super::variables::Role;
use crate::quantified::Field;
use crate::slices::lookup;
use crate::{Cond, Context, Range, Term};

/// A fact about placeholders and scalars.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constraint<'a> {
    Holds(Cond),
    Within(Term, &'a Range),
}

impl<'a> Constraint<'a> {
    pub fn within(cx: &Context<'a>, term: Term, range: Range) -> Self {
        Self::Within(term, cx.arena().alloc(range))
    }

    /// That `term` is in `range`, unless its structure says as much.
    pub fn beyond_structure(cx: &Context<'a>, term: Term, range: Range) -> Option<Self> {
        (!range.covers(&cx.node(term).range)).then(|| Self::within(cx, term, range))
    }

    /// The same fact about other terms.
    pub fn try_map(self, mut change: impl FnMut(Term) -> Option<Term>) -> Option<Self> {
        Some(match self {
            Self::Holds(cond) => Self::Holds(cond.try_map(change)?),
            Self::Within(term, range) => Self::Within(change(term)?, range),
        })
    }

    pub fn map(self, change: impl Fn(Term) -> Term) -> Self {
        self.try_map(|term| Some(change(term))).unwrap_or(self)
    }

    pub fn terms(self) -> impl Iterator<Item = Term> {
        match self {
            Self::Holds(cond) => [cond.lhs, cond.rhs].into_iter().take(2),
            Self::Within(term, _) => [term; 2].into_iter().take(1),
        }
    }

    pub fn mentions(self, cx: &Context<'_>, part: Term) -> bool {
        self.terms().any(|term| cx.may_contain(term, part))
    }
}

/// For each individual that the piece covers, the placeholders have values that satisfy `facts`.
/// A field is then its term in `fields`, or else its own placeholder.
///
/// The facts are kept apart from the scalars because they say nothing if there is no individual:
/// "each element is below `n`" must not tell that `n` is positive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Piece<'a> {
    pub fields: &'a [(Field, Term)],
    pub facts: &'a [Constraint<'a>],
}

impl<'a> Piece<'a> {
    /// One individual with these `fields`.
    pub fn single(cx: &Context<'a>, fields: impl IntoIterator<Item = (Field, Term)>) -> Self {
        let fields = cx.collect(fields);
        Self { fields, facts: &[] }
    }

    pub fn get(&self, cx: &Context<'a>, field: Field) -> Option<Term> {
        lookup(self.fields, field).or_else(|| field.placeholder(cx))
    }

    pub fn with_field(mut self, cx: &Context<'a>, field: Field, value: Term) -> Self {
        let others = self.fields.iter().copied().filter(|own| own.0 != field);
        self.fields = cx.collect(others.chain([(field, value)]));
        self
    }

    pub fn with_facts(mut self, cx: &Context<'a>, mut facts: Vec<Constraint<'a>>) -> Self {
        cx.spend(self.facts.len() / 8);
        facts.retain(|fact| !self.facts.contains(fact));
        if !facts.is_empty() {
            self.facts = cx.collect(self.facts.iter().copied().chain(facts));
        }
        self
    }

    /// `term`, in which a placeholder stands for its field, as it is in this piece.
    pub fn read(&self, cx: &Context<'a>, term: Term) -> Option<Term> {
        if self.fields.is_empty() {
            return Some(term);
        }
        cx.rewrite(term, &mut |part| {
            let is_placeholder = Role::of(cx, part) == Role::Placeholder;
            let is_it = |own: &&(Field, _)| is_placeholder && own.0.placeholder(cx) == Some(part);
            Some(self.fields.iter().find(is_it)?.1)
        })
    }

    pub fn read_fact(&self, cx: &Context<'a>, fact: Constraint<'a>) -> Option<Constraint<'a>> {
        fact.try_map(|term| self.read(cx, term))
    }

    /// Adds conditions on the fields.
    pub fn such_that(self, cx: &Context<'a>, conds: &[Cond]) -> Self {
        let read = |&cond| self.read_fact(cx, Constraint::Holds(cond));
        self.with_facts(cx, conds.iter().filter_map(read).collect())
    }

    /// The piece with `change`, which must keep values, applied to each term.
    pub fn rewritten(mut self, cx: &Context<'a>, change: impl Fn(Term) -> Term + Copy) -> Self {
        if !self.all_terms(|term| change(term) == term) {
            self.fields = cx.collect(self.fields.iter().map(|own| (own.0, change(own.1))));
            self.facts = cx.collect(self.facts.iter().map(|fact| fact.map(change)));
        }
        self
    }

    pub fn all_terms(&self, test: impl Fn(Term) -> bool) -> bool {
        let stated = self.facts.iter().flat_map(|fact| fact.terms());
        self.fields.iter().map(|own| own.1).chain(stated).all(test)
    }
}
