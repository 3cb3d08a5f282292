//! The numeric side: a summarizing domain, after Gopan et al., over any numeric domain `D`.
//!
//! A class has a dimension for each field, and one for its size. The fields of a singleton and
//! all sizes are ordinary terms of `D`. A field of any other class is a placeholder, which stands
//! for each individual in turn. `D` proves everything; this side only chooses what to ask.

mod equations;
mod fold;
mod join;
mod piece;
mod predicates;
mod relate;
mod repartition;
mod variables;
mod witness;

pub(super) use variables::index_placeholder;

use super::{Class, Exchange, Field, MOST_LIMITS};
use crate::slices::lookup;
use crate::{Comparison, Cond, Context, Domain, Fact, Sign, Term};
use piece::Constraint::{Holds, Within};
use piece::{Constraint, Piece};

/// What is known of one class.
#[derive(Clone, Copy, Debug, Default)]
struct Description<'a> {
    /// Some piece covers each individual, so a class without pieces is empty.
    pieces: &'a [Piece<'a>],
    size: Option<Term>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Summaries<'a, D> {
    pub scalars: D,
    classes: &'a [Description<'a>],
    /// What this side has added to the scalars that it was built on.
    added: &'a [Constraint<'a>],
    /// Terms of the program, each with the term that takes its place here.
    solved: &'a [(Term, Term)],
    /// Terms that the program compares with, the latest first.
    limits: &'a [(Term, Sign)],
}

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    pub fn new(scalars: D) -> Self {
        Self {
            scalars,
            classes: &[],
            added: &[],
            solved: &[],
            limits: &[],
        }
    }

    /// Notes that `term` may be a bound worth trying on a field.
    pub fn note_limit(&mut self, cx: &Context<'a>, term: Term, sign: Sign) {
        if cx.as_constant(term).is_none() {
            self.remember(cx, (term, sign));
        }
    }

    /// Notes the most that `value` can be by its structure, as a place for widening to stop.
    pub fn note_ceiling(&mut self, cx: &Context<'a>, value: Term) {
        let range = cx.node(value).range;
        let most = range.bounds(Sign::Unsigned).1 as u64;
        if range.as_constant().is_none() && most != range.width().mask() {
            self.remember(cx, (cx.constant(range.width(), most), Sign::Unsigned));
        }
    }

    fn remember(&mut self, cx: &Context<'a>, limit: (Term, Sign)) {
        if !self.limits.contains(&limit) {
            let earlier = self.limits.iter().copied().take(MOST_LIMITS - 1);
            self.limits = cx.collect([limit].into_iter().chain(earlier));
        }
    }

    pub fn size(&self, class: Class) -> Option<Term> {
        self.classes[class.0].size
    }

    pub fn pieces(&self, class: Class) -> &'a [Piece<'a>] {
        self.classes[class.0].pieces
    }

    /// The piece of `class`, if it has just one.
    fn piece(&self, class: Class) -> Option<&'a Piece<'a>> {
        let pieces = self.pieces(class);
        pieces.first().filter(|_| pieces.len() == 1)
    }

    /// What holds of the placeholders of each individual that `pieces` cover.
    pub fn summary(&self, cx: &Context<'a>, pieces: &[Piece<'a>]) -> Vec<Fact<'a>> {
        let fact = |constraint: &Constraint<'a>| match *constraint {
            Holds(cond) => Fact::Holds(cond),
            Within(term, range) => Fact::Range(term, range),
        };
        let folded = self.folded(cx, pieces).iter();
        folded.flat_map(|piece| piece.facts).map(fact).collect()
    }

    /// The term for a field of a singleton.
    pub fn field(&self, class: Class, field: Field) -> Option<Term> {
        lookup(self.piece(class)?.fields, field)
    }

    /// Gives a name to a field of a singleton that has none, which changes no predicate.
    pub fn set_field(&mut self, cx: &Context<'a>, class: Class, field: Field, value: Term) {
        let value = self.resolve(cx, value);
        self.map_pieces(cx, class, |piece| piece.with_field(cx, field, value));
    }

    fn set_pieces(&mut self, cx: &Context<'a>, class: Class, pieces: &[Piece<'a>]) {
        if pieces != self.pieces(class) {
            let classes = cx.arena().alloc_slice_copy(self.classes);
            classes[class.0].pieces = cx.arena().alloc_slice_copy(pieces);
            self.classes = classes;
        }
    }

    fn map_pieces(&mut self, cx: &Context<'a>, class: Class, new: impl Fn(Piece<'a>) -> Piece<'a>) {
        let pieces = Vec::from_iter(self.pieces(class).iter().copied().map(new));
        self.set_pieces(cx, class, &pieces);
    }

    /// Whether `a` and `b` are sure to differ.
    pub fn are_apart(&self, cx: &Context<'a>, a: Term, b: Term) -> bool {
        self.proves(cx, Cond::equal(a, b).negated())
    }

    /// The part of `piece` whose index satisfies `cond`, unless that is sure to be empty.
    fn part(&self, cx: &Context<'a>, piece: Piece<'a>, cond: Cond) -> Option<Piece<'a>> {
        let opposite = piece.read_fact(cx, Holds(cond.negated()));
        let is_empty = opposite.is_some_and(|fact| self.confirms_of(cx, &piece, fact));
        let mut part = piece.such_that(cx, &[cond]);
        if cond.comparison == Comparison::Eq && cond.lhs == index_placeholder(cx) {
            part = part.with_field(cx, Field::Index, cond.rhs);
        }
        (!is_empty).then_some(part)
    }

    /// Writes to a field of `class`, in all its individuals or `only` in some.
    pub fn assign(
        &mut self,
        cx: &Context<'a>,
        class: Class,
        field: Field,
        value: Term,
        only: Option<Cond>,
    ) {
        let (value, mut pieces) = (self.resolve(cx, value), Vec::new());
        // Entries that may be the written one under another name go.
        let stays = |old: &(Field, Term)| match (old.0, field) {
            (Field::Entry(a, at), Field::Entry(b, index)) if a == b => {
                self.are_apart(cx, at, index)
            }
            _ => true,
        };
        for &piece in self.pieces(class) {
            pieces.extend(only.and_then(|cond| self.part(cx, piece, cond.negated())));
            if let Some(mut piece) = only.map_or(Some(piece), |cond| self.part(cx, piece, cond)) {
                piece.fields = cx.collect(piece.fields.iter().copied().filter(stays));
                pieces.push(piece.with_field(cx, field, value));
            }
        }
        self.set_pieces(cx, class, self.bounded(cx, pieces));
    }

    /// The paper's `Assume` and `Consequences` in one.
    pub fn exchange(mut self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self> {
        for cond in std::mem::take(&mut facts.conditions) {
            self.learn(cx, facts, Holds(cond))?;
        }
        self.exchange_sizes(cx, facts)?
            .exchange_counts(cx, facts)?
            .exchange_tests(cx, facts)
    }

    /// Whether `other`, with the same classes, adds nothing to its scalars that is unknown here.
    pub fn implies(&self, cx: &Context<'a>, other: &Self) -> bool {
        let equal = |a, b| self.proves(cx, Cond::equal(a, b));
        let is_known =
            |&fact: &Constraint<'a>| self.added.contains(&fact) || self.confirms(cx, fact);
        let covered = |(ours, theirs): (&Description<'a>, &Description<'a>)| {
            let has_size = |size| ours.size.is_some_and(|own| equal(own, size));
            let fits = |own| theirs.pieces.contains(own) || self.is_covered(cx, own, theirs.pieces);
            theirs.size.is_none_or(has_size) && ours.pieces.iter().all(fits)
        };
        other.added.iter().all(is_known)
            && other.solved.iter().all(|&(a, b)| equal(a, b))
            && self.classes.iter().zip(other.classes).all(covered)
    }
}
