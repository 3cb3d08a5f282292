//! The numeric side of a change of classes.

use super::piece::{ANYTHING, Constraint, Piece, collect};
use super::variables::Role;
use super::{Description, Summaries};
use crate::quantified::classes::{Class, Drawn, Part, Size, Source};
use crate::quantified::exchange::Exchange;
use crate::quantified::vocabulary::{Field, Sort, Vocabulary};
use crate::{Cond, Context, Domain, Range, Term, Width};

/// No address space holds more nodes, and no sum of sizes wraps.
const LARGEST_SIZE: i128 = 1 << 56;

pub(super) fn size_limits<'a>(cx: &Context<'a>, size: Term, least: i128) -> Constraint<'a> {
    Constraint::Within(
        size,
        cx.arena()
            .alloc(Range::between(Width::W64, least, LARGEST_SIZE)),
    )
}

/// The fields that a singleton starts with.
fn fields_of(vocabulary: &Vocabulary, sort: Sort, class: Class) -> Vec<Field> {
    let counts = |parameters| {
        let counted = vocabulary
            .iter()
            .filter(move |it| it.1.is_counted && it.1.sorts.len() == parameters);
        counted.map(|it| Field::Count(it.0))
    };
    match sort {
        Sort::Node => vocabulary
            .node_fields
            .iter()
            .copied()
            .chain(counts(2))
            .collect(),
        Sort::Pointer if class == Class::GLOBAL => counts(1).collect(),
        Sort::Pointer | Sort::Integer => Vec::new(),
    }
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    fn drawn_pieces(&self, cx: &Context<'a>, part: &Part) -> &'a [Piece<'a>] {
        let moved = |source: &Source, piece: &Piece<'a>| {
            let mut piece = piece.such_that(cx, &source.bounds);
            if let Some((index, shift)) = piece.get(cx, Field::Index).zip(source.shift) {
                piece = piece.with_field(cx, Field::Index, cx.sub(index, shift));
            }
            piece.such_that(cx, &part.bounds)
        };
        let sources = part.sources.iter();
        let pieces = sources.flat_map(|source| {
            self.classes[source.class.0]
                .pieces
                .iter()
                .map(move |it| moved(source, it))
        });
        match part.renames() {
            Some(class) => self.classes[class.0].pieces,
            None if part.drawn == Drawn::Fresh || part.sort == Sort::Integer => ANYTHING,
            None => self.bounded(cx, &pieces.collect::<Vec<_>>()),
        }
    }

    /// The sum of the sizes of `classes`, if all have one.
    pub(super) fn total(
        &self,
        cx: &Context<'a>,
        classes: impl IntoIterator<Item = Class>,
    ) -> Option<Term> {
        let zero = cx.constant(Width::W64, 0);
        classes
            .into_iter()
            .try_fold(zero, |total, class| Some(cx.add(total, self.size(class)?)))
    }

    pub(super) fn regroup(
        mut self,
        cx: &Context<'a>,
        old: &Exchange<'a>,
        parts: &[Part],
    ) -> Option<Self> {
        // Only a predicate can ask for a size.
        let has_sizes = !old.vocabulary.predicates.is_empty();
        let (mut classes, mut facts) = (Vec::new(), Vec::new());
        for (at, part) in parts.iter().enumerate() {
            let mut pieces = self.drawn_pieces(cx, part);
            let was_one = matches!(&part.sources[..], [only] if old.size(only.class) == Size::One);
            if part.size == Size::One
                && (!was_one || part.sort == Sort::Integer && part.renames().is_none())
            {
                let fields = fields_of(old.vocabulary, part.sort, Class(at)).into_iter();
                let fields = collect(
                    cx.arena(),
                    fields.map(|field| (field, Role::Value.fresh(cx, field.width()))),
                );
                facts.extend(self.expand(cx, pieces, fields)?);
                pieces = collect(cx.arena(), [Piece { fields, facts: &[] }]);
            }
            let size = match (part.size, part.drawn) {
                _ if !has_sizes || part.sort != Sort::Node => None,
                (Size::One, _) => Some(cx.constant(Width::W64, 1)),
                (_, Drawn::Union) => self.total(cx, part.sources.iter().map(|it| it.class)),
                _ => {
                    let size = Role::Size.fresh(cx, Width::W64);
                    facts.insert(0, size_limits(cx, size, 0));
                    Some(size)
                }
            };
            classes.push(Description { pieces, size });
        }
        let shares_of = |class| {
            let is_share =
                move |part: &Part| part.drawn == Drawn::Share && part.sources[0].class == class;
            (0..parts.len())
                .filter(move |&at| is_share(&parts[at]))
                .map(Class)
        };
        let divided: Vec<_> = old
            .classes()
            .filter(|&it| shares_of(it).next().is_some())
            .map(|it| (it, self.size(it)))
            .collect();
        self.classes = collect(cx.arena(), classes);
        for (class, whole) in divided {
            let equation = whole.zip(self.total(cx, shares_of(class)));
            facts.extend(
                equation.map(|(whole, total)| Constraint::Holds(Cond::equal(whole, total))),
            );
        }
        self.constrain_all(cx, &facts)
    }

    /// Adds `facts`. They are listed first, so that solving one rewrites the others too.
    fn constrain_all(self, cx: &Context<'a>, facts: &[Constraint<'a>]) -> Option<Self> {
        let mut state = facts
            .iter()
            .try_fold(self, |state, &fact| state.note(cx, fact))?;
        for _ in facts {
            let unsolved = state.added.iter().rev().find_map(|fact| match *fact {
                Constraint::Holds(cond)
                    if cond == Cond::equal(cond.lhs, cond.rhs) && cond.lhs != cond.rhs =>
                {
                    facts
                        .iter()
                        .any(|it| matches!(it, Constraint::Holds(_)))
                        .then_some(cond)
                }
                _ => None,
            });
            let Some(equation) = unsolved else { break };
            state = state.equate(cx, equation.lhs, equation.rhs)?;
        }
        Some(state)
    }

    /// Adds to `class` what `other` knows of the same individuals, which are its class `namesake`.
    pub(in crate::quantified) fn intersect(
        self,
        cx: &Context<'a>,
        class: Class,
        other: &Self,
        namesake: Class,
    ) -> Self {
        let [summary] = other.folded(cx, other.classes[namesake.0].pieces) else {
            return self.with_pieces(cx, class, &[]);
        };
        self.map_pieces(cx, class, |piece| {
            let facts = summary.facts.iter();
            piece.with_facts(
                cx,
                facts.filter_map(|fact| fact.map(|term| piece.read(cx, term))),
            )
        })
    }
}
