//! What holds of some of the individuals of a class.

use super::variables::Role;
use crate::quantified::vocabulary::Field;
use crate::{Cond, Context, Range, Term};
use bumpalo::Bump;

/// A fact about placeholders and scalars.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::quantified) enum Constraint<'a> {
    Holds(Cond),
    Within(Term, &'a Range),
}

impl Constraint<'_> {
    /// The same fact about other terms.
    pub fn map(self, mut change: impl FnMut(Term) -> Option<Term>) -> Option<Self> {
        Some(match self {
            Self::Holds(cond) => Self::Holds(cond.try_map(change)?),
            Self::Within(term, range) => Self::Within(change(term)?, range),
        })
    }

    pub fn all_terms(self, test: impl Fn(Term) -> bool) -> bool {
        self.map(|term| test(term).then_some(term)).is_some()
    }
}

/// For each individual that the piece covers, the placeholders have values that satisfy `facts`.
/// A field is then its term in `fields`, or else its own placeholder.
///
/// The facts are kept apart from the scalars because they say nothing if there is no individual:
/// "each element is below `n`" must not tell that `n` is positive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::quantified) struct Piece<'a> {
    pub fields: &'a [(Field, Term)],
    pub facts: &'a [Constraint<'a>],
}

/// The pieces of a class about which nothing is known.
pub(super) const ANYTHING: &[Piece<'_>] = &[Piece {
    fields: &[],
    facts: &[],
}];

pub(in crate::quantified) fn collect<T: Copy>(
    arena: &Bump,
    items: impl IntoIterator<Item = T>,
) -> &[T] {
    arena.alloc_slice_copy(&items.into_iter().collect::<smallvec::SmallVec<[T; 8]>>())
}

impl<'a> Piece<'a> {
    pub fn get(&self, cx: &Context<'a>, field: Field) -> Option<Term> {
        let own = self.fields.iter().find(|it| it.0 == field);
        own.map(|it| it.1).or_else(|| field.placeholder(cx))
    }

    pub fn with_field(self, cx: &Context<'a>, field: Field, value: Term) -> Self {
        let others = self.fields.iter().copied().filter(|it| it.0 != field);
        Self {
            fields: collect(cx.arena(), others.chain([(field, value)])),
            ..self
        }
    }

    pub fn with_facts(
        self,
        cx: &Context<'a>,
        facts: impl IntoIterator<Item = Constraint<'a>>,
    ) -> Self {
        cx.spend(self.facts.len() / 8);
        let mut new = facts
            .into_iter()
            .filter(|fact| !self.facts.contains(fact))
            .peekable();
        if new.peek().is_none() {
            return self;
        }
        Self {
            facts: collect(cx.arena(), self.facts.iter().copied().chain(new)),
            ..self
        }
    }

    /// `term`, in which a placeholder stands for its field, as it is in this piece.
    pub fn read(&self, cx: &Context<'a>, term: Term) -> Option<Term> {
        if self.fields.is_empty() {
            return Some(term);
        }
        cx.rewrite(term, &mut |part| match Role::of(cx, part) {
            Role::Placeholder => self
                .fields
                .iter()
                .find(|it| it.0.placeholder(cx) == Some(part))
                .map(|it| it.1),
            _ => None,
        })
    }

    /// Adds conditions on the fields.
    pub fn such_that(self, cx: &Context<'a>, conds: &[Cond]) -> Self {
        let facts = conds
            .iter()
            .filter_map(|&cond| Constraint::Holds(cond).map(|term| self.read(cx, term)));
        self.with_facts(cx, facts)
    }

    /// The piece with `change`, which must keep values, applied to each term.
    pub fn rewritten(self, cx: &Context<'a>, change: &impl Fn(Term) -> Term) -> Self {
        if self.all_terms(|term| change(term) == term) {
            return self;
        }
        Self {
            fields: collect(
                cx.arena(),
                self.fields
                    .iter()
                    .map(|&(field, term)| (field, change(term))),
            ),
            facts: collect(
                cx.arena(),
                self.facts
                    .iter()
                    .filter_map(|fact| fact.map(|term| Some(change(term)))),
            ),
        }
    }

    pub fn all_terms(&self, test: impl Fn(Term) -> bool) -> bool {
        self.fields.iter().all(|it| test(it.1))
            && self.facts.iter().all(|fact| fact.all_terms(&test))
    }
}
