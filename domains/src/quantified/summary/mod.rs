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

pub(super) use piece::collect;
pub(super) use variables::index_placeholder;

use super::classes::{Class, Part};
use super::exchange::Exchange;
use super::sides::{Member, NumericSide, Update, Write, Written};
use super::vocabulary::{Field, Predicate};
use crate::{Comparison, Cond, Context, Domain, Fact, Merge, Query, Sign, Term};
use piece::{Constraint, Piece};
use smallvec::SmallVec;

/// A class with more pieces is folded into one.
const MOST_PIECES: usize = 6;

/// How many terms are remembered as possible bounds of fields.
const MOST_LIMITS: usize = 8;

/// What is known of one class.
#[derive(Clone, Copy, Debug)]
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
    pub fn with_limit(self, cx: &Context<'a>, term: Term, sign: Sign) -> Self {
        if cx.as_constant(term).is_some() {
            self
        } else {
            self.remembering(cx, term, sign)
        }
    }

    /// Notes the most that `value` can be by its structure, as a place for widening to stop.
    pub fn with_ceiling(self, cx: &Context<'a>, value: Term) -> Self {
        let range = cx.node(value).range;
        let most = range.bounds(Sign::Unsigned).1 as u64;
        if range.as_constant().is_some() || most == range.width().mask() {
            return self;
        }
        self.remembering(cx, cx.constant(range.width(), most), Sign::Unsigned)
    }

    fn remembering(mut self, cx: &Context<'a>, term: Term, sign: Sign) -> Self {
        if !self.limits.contains(&(term, sign)) {
            let all = [(term, sign)]
                .into_iter()
                .chain(self.limits.iter().copied());
            self.limits = collect(cx.arena(), all.take(MOST_LIMITS));
        }
        self
    }

    pub fn size(&self, class: Class) -> Option<Term> {
        self.classes[class.0].size
    }

    /// What holds of the placeholders of each individual of `class`. It is left out if `since`
    /// says the same of its class `namesake`.
    pub fn news(
        &self,
        cx: &Context<'a>,
        class: Class,
        since: &Self,
        namesake: Option<Class>,
    ) -> Vec<Fact<'a>> {
        let pieces = self.classes[class.0].pieces;
        if namesake.is_some_and(|it| since.classes[it.0].pieces == pieces) {
            return Vec::new();
        }
        let fact = |constraint: &Constraint<'a>| match *constraint {
            Constraint::Holds(cond) => Fact::Holds(cond),
            Constraint::Within(term, range) => Fact::Range(term, range),
        };
        self.folded(cx, pieces)
            .iter()
            .flat_map(|it| it.facts)
            .map(fact)
            .collect()
    }

    /// The term for a field of a singleton.
    pub fn field(&self, class: Class, field: Field) -> Option<Term> {
        let [piece] = self.classes[class.0].pieces else {
            return None;
        };
        piece.fields.iter().find(|it| it.0 == field).map(|it| it.1)
    }

    /// Gives a name to a field of a singleton that has none, which changes no predicate.
    pub fn with_field(self, cx: &Context<'a>, class: Class, field: Field, value: Term) -> Self {
        let value = self.resolve(cx, value);
        self.map_pieces(cx, class, |piece| piece.with_field(cx, field, value))
    }

    fn with_pieces(mut self, cx: &Context<'a>, class: Class, pieces: &[Piece<'a>]) -> Self {
        if pieces != self.classes[class.0].pieces {
            let classes = cx.arena().alloc_slice_copy(self.classes);
            classes[class.0].pieces = cx.arena().alloc_slice_copy(pieces);
            self.classes = classes;
        }
        self
    }

    fn map_pieces(
        self,
        cx: &Context<'a>,
        class: Class,
        change: impl Fn(Piece<'a>) -> Piece<'a>,
    ) -> Self {
        let pieces: SmallVec<[_; 4]> = self.classes[class.0]
            .pieces
            .iter()
            .copied()
            .map(change)
            .collect();
        self.with_pieces(cx, class, &pieces)
    }

    /// `piece` after a write to it. Entries that may be the written one under another name go.
    fn overwritten(
        &self,
        cx: &Context<'a>,
        mut piece: Piece<'a>,
        field: Field,
        value: Term,
    ) -> Piece<'a> {
        if let Field::Entry(array, index) = field {
            let stays = |old: &(Field, Term)| match old.0 {
                Field::Entry(other, at) if other == array => {
                    self.proves(cx, Cond::equal(at, index).negated())
                }
                _ => true,
            };
            piece.fields = collect(cx.arena(), piece.fields.iter().copied().filter(stays));
        }
        piece.with_field(cx, field, value)
    }

    /// The parts of `piece` that a write leaves alone, and that it changes.
    fn divide(
        &self,
        cx: &Context<'a>,
        piece: Piece<'a>,
        written: Written,
    ) -> [Option<Piece<'a>>; 2] {
        let chosen = match written {
            Written::All => return [None, Some(piece)],
            Written::Where(cond) => cond,
        };
        [chosen.negated(), chosen].map(|cond| {
            let opposite = Constraint::Holds(cond.negated()).map(|term| piece.read(cx, term));
            let is_empty =
                opposite.is_some_and(|it| piece.facts.contains(&it) || self.confirms(cx, it));
            let part = piece.such_that(cx, &[cond]);
            let is_pinned = cond.comparison == Comparison::Eq && cond.lhs == index_placeholder(cx);
            (!is_empty).then(|| {
                if is_pinned {
                    part.with_field(cx, Field::Index, cond.rhs)
                } else {
                    part
                }
            })
        })
    }
}

impl<'a, D: Domain<'a>> NumericSide<'a> for Summaries<'a, D> {
    type Scalars = D;

    fn query<'q>(&'q self, cx: &'q Context<'a>) -> Query<'q, 'a> {
        Query::new(cx, &self.scalars)
    }

    fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool {
        Summaries::proves(self, cx, cond)
    }

    fn assume(self, cx: &Context<'a>, cond: Cond) -> Option<Self> {
        self.constrain(cx, Constraint::Holds(cond))
    }

    fn exchange(mut self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self> {
        for cond in std::mem::take(&mut facts.conditions) {
            self = self.learn(cx, facts, Constraint::Holds(cond))?;
        }
        self.exchange_sizes(cx, facts)?
            .exchange_counts(cx, facts)?
            .exchange_tests(cx, facts)
    }

    fn repartition(self, cx: &Context<'a>, old: &Exchange<'a>, parts: &[Part]) -> Option<Self> {
        self.regroup(cx, old, parts)
    }

    fn assign(self, cx: &Context<'a>, write: &Write) -> Self {
        let value = self.resolve(cx, write.value);
        let mut pieces = SmallVec::<[_; 8]>::new();
        for &piece in self.classes[write.class.0].pieces {
            let [kept, changed] = self.divide(cx, piece, write.written);
            pieces.extend(kept);
            pieces.extend(changed.map(|piece| self.overwritten(cx, piece, write.field, value)));
        }
        self.with_pieces(cx, write.class, self.bounded(cx, &pieces))
    }

    fn post_assign(
        self,
        cx: &Context<'a>,
        before: &Self,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) -> Self {
        self.update_test(cx, before, predicate, update);
        self.update_count(cx, predicate, update)
    }

    fn join(
        members: &[Member<'_, 'a, Self>],
        joined: &Exchange<'a>,
        scalars: D,
        merge: &Merge<'_, 'a>,
    ) -> Self {
        join::join(members, joined, scalars, merge)
    }

    fn widen(
        &self,
        next: Self,
        namesakes: &[Option<Class>],
        scalars: D,
        merge: &Merge<'_, 'a>,
    ) -> Self {
        join::widen(self, next, namesakes, scalars, merge)
    }

    fn implies(&self, cx: &Context<'a>, other: &Self) -> bool {
        let equal = |a, b| self.proves(cx, Cond::equal(a, b));
        let covered = |(ours, theirs): (&Description<'a>, &Description<'a>)| {
            theirs
                .size
                .is_none_or(|size| ours.size.is_some_and(|own| equal(own, size)))
                && ours.pieces.iter().all(|piece| {
                    theirs.pieces.contains(piece) || self.is_covered(cx, piece, theirs.pieces)
                })
        };
        other
            .added
            .iter()
            .all(|&fact| self.added.contains(&fact) || self.confirms(cx, fact))
            && other
                .solved
                .iter()
                .all(|&(term, solution)| equal(term, solution))
            && self.classes.iter().zip(other.classes).all(covered)
    }
}
