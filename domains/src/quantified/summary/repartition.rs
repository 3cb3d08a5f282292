//! The numeric side of a change of classes.

use super::piece::Constraint::Holds;
use super::piece::{Constraint, Piece};
use super::variables::Role;
use super::{Description, Summaries};
use crate::quantified::{Class, Classes, Drawn, Exchange, Field, Part, Size, Sort, Vocabulary};
use crate::{Comparison, Cond, Context, Domain, Range, Term, Width};

/// No address space holds more nodes, and no sum of sizes wraps.
const LARGEST_SIZE: i128 = 1 << 56;

pub(super) fn size_limits<'a>(cx: &Context<'a>, size: Term, least: i128) -> Constraint<'a> {
    Constraint::within(cx, size, Range::between(Width::W64, least, LARGEST_SIZE))
}

/// The fields that a singleton starts with.
fn fields_of(vocabulary: &Vocabulary, sort: Sort, class: Class) -> Vec<Field> {
    let (mut fields, parameters) = match sort {
        Sort::Node => (vocabulary.node_fields.clone(), 2),
        Sort::Pointer if class == Class::GLOBAL => (Vec::new(), 1),
        Sort::Pointer | Sort::Integer => return Vec::new(),
    };
    for (predicate, signature) in vocabulary.iter() {
        if signature.is_counted && signature.sorts.len() == parameters {
            fields.push(Field::Count(predicate));
        }
    }
    fields
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    fn drawn_pieces(&self, cx: &Context<'a>, part: &Part) -> &'a [Piece<'a>] {
        if let Some(class) = part.renames() {
            return self.pieces(class);
        }
        if part.drawn == Drawn::Fresh || part.sort == Sort::Integer {
            return cx.collect([Piece::default()]);
        }
        let mut pieces = Vec::new();
        for source in &part.sources {
            for piece in self.pieces(source.class) {
                let mut piece = piece.such_that(cx, &source.bounds);
                if let Some((index, shift)) = piece.get(cx, Field::Index).zip(source.shift) {
                    piece = piece.with_field(cx, Field::Index, cx.sub(index, shift));
                }
                pieces.push(piece.such_that(cx, &part.bounds));
            }
        }
        self.bounded(cx, pieces)
    }

    /// The sum of the sizes of `classes`, if all have one.
    pub(super) fn total(&self, cx: &Context<'a>, classes: Classes) -> Option<Term> {
        let add = |total, class| Some(cx.add(total, self.size(class)?));
        classes.into_iter().try_fold(cx.word(0), add)
    }

    /// Folds and expands the classes that `old` describes.
    pub fn repartition(self, cx: &Context<'a>, old: &Exchange<'a>, parts: &[Part]) -> Option<Self> {
        // Only a predicate can ask for a size.
        let has_sizes = !old.vocabulary.predicates.is_empty();
        let (mut classes, mut facts) = (Vec::new(), Vec::new());
        for (at, part) in parts.iter().enumerate() {
            let mut pieces = self.drawn_pieces(cx, part);
            let was_one = matches!(&part.sources[..], [only] if old.is_single(only.class));
            let is_new = !was_one || part.sort == Sort::Integer && part.renames().is_none();
            if part.size == Size::One && is_new {
                let fields = fields_of(old.vocabulary, part.sort, Class(at)).into_iter();
                let named = fields.map(|field| (field, Role::Value.fresh(cx, field.width())));
                let single = Piece::single(cx, named);
                facts.extend(self.expand(cx, pieces, single)?);
                pieces = cx.collect([single]);
            }
            let size = match (part.size, part.drawn) {
                _ if !has_sizes || part.sort != Sort::Node => None,
                (Size::One, _) => Some(cx.word(1)),
                (_, Drawn::Union) => self.total(cx, part.classes().collect()),
                _ => {
                    let size = Role::Size.fresh(cx, Width::W64);
                    facts.insert(0, size_limits(cx, size, 0));
                    Some(size)
                }
            };
            classes.push(Description { pieces, size });
        }
        let mut new = self;
        new.classes = cx.collect(classes);
        for class in old.classes() {
            let mut shares = Classes::from_iter((0..parts.len()).map(Class));
            let is_share =
                |part: &Part| part.drawn == Drawn::Share && part.sources[0].class == class;
            shares.retain(|share| is_share(&parts[share.0]));
            if !shares.is_empty() {
                let equation = self.size(class).zip(new.total(cx, shares));
                facts.extend(equation.map(|(whole, total)| Holds(Cond::equal(whole, total))));
            }
        }
        new.constrain_all(cx, &facts)
    }

    /// Adds `facts`. They are listed first, so that solving one rewrites the others too.
    fn constrain_all(mut self, cx: &Context<'a>, facts: &[Constraint<'a>]) -> Option<Self> {
        for &fact in facts {
            self = self.note(cx, fact)?;
        }
        let has_condition = facts.iter().any(|fact| matches!(fact, Holds(_)));
        for _ in facts.iter().filter(|_| has_condition) {
            let unsolved = self.added.iter().rev().find_map(|fact| match *fact {
                Holds(cond) if cond.comparison == Comparison::Eq && cond.lhs != cond.rhs => {
                    Some(cond)
                }
                _ => None,
            });
            let Some(equation) = unsolved else { break };
            self = self.equate(cx, equation.lhs, equation.rhs)?;
        }
        Some(self)
    }

    /// Adds to `class` what `other` knows of the same individuals, which are its class `namesake`.
    pub fn intersect(&mut self, cx: &Context<'a>, class: Class, other: &Self, namesake: Class) {
        let [summary] = other.folded(cx, other.pieces(namesake)) else {
            return self.set_pieces(cx, class, &[]);
        };
        self.map_pieces(cx, class, |piece| {
            let read = |&fact| piece.read_fact(cx, fact);
            piece.with_facts(cx, summary.facts.iter().filter_map(read).collect())
        })
    }
}
