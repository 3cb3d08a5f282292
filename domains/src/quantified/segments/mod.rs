//! The heap side for arrays: a class is a run of elements between two symbolic indices.
//!
//! ```text
//! for i in 0..n { p[i] = x & 15 }      the store makes the segment [i, i + 1) of p
//!                                      the loop's head makes [0, i) of that
//! ```
//!
//! Segments may overlap, and need not cover anything: each is a fact of its own.

mod cover;
mod describe;
mod index;
mod merge;
mod settle;
mod store;

pub(super) use index::{flattened, quotient};
pub(super) use settle::index_equation;

use super::{
    Class, Drawn, Exchange, Field, HeapSide, IndexBounds, Member, Part, Quantified, Size, Sort,
    index_placeholder,
};
use crate::{
    Access, Comparison, Cond, Context, Format, Merge, Mutability, Query, Sign, Sum, Term, Width,
};

pub(super) type Element<'a, D> = Quantified<'a, Segments<'a>, D>;

/// For each index from `low` up to `high`, and each slot, the location at `origin + stride *
/// index + offset` holds the field of that element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Segment<'a> {
    origin: Term,
    stride: i64,
    /// How indices are ordered.
    sign: Sign,
    /// The fields. Each access has the constant offset for its address.
    slots: &'a [Access],
    low: Term,
    high: Term,
    /// What `low` and `high` have come to, in older terms. These only propose runs at a merge.
    settled: [Option<Term>; 2],
    /// Whether another segment has grown over this one, which stays only to gain fields.
    is_absorbed: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Segments<'a> {
    /// One for each class, the newest first.
    list: &'a [Segment<'a>],
    /// Whether one is a guess that the next pass over a loop has yet to test.
    has_guess: bool,
}

/// Whether `access` is of a kind that segments describe.
pub(super) fn is_plain(cx: &Context<'_>, access: &Access) -> bool {
    matches!(access.format, Format::Integer(_))
        && access.bytes <= 8
        && access.mutability == Mutability::Mutable
        && cx.width(access.address) == Width::W64
}

fn is_same_kind(a: &Access, b: &Access) -> bool {
    (a.bytes, a.format, a.region, a.mutability) == (b.bytes, b.format, b.region, b.mutability)
}

fn offset(cx: &Context<'_>, slot: &Access) -> i64 {
    cx.split_offset(slot.address).1 as i64
}

/// An address as `origin + stride * index + constant`.
#[derive(Clone, Copy)]
struct Place {
    index: Term,
    constant: i64,
}

impl Segment<'_> {
    fn place(&self, q: Query<'_, '_>, address: Term) -> Option<Place> {
        let cx = q.cx;
        if cx.width(address) != Width::W64 {
            return None;
        }
        let distance = cx.sub(address, self.origin);
        let related = |term| {
            let sum = flattened(q, term);
            let (index, constant) = (quotient(q, &sum, self.stride)?, sum.constant() as i64);
            // Every address is on the grid of bytes, but to no purpose unless the origin cancels.
            let is_unrelated = matches!(Sum::of(cx, self.origin).addends(), &[(base, 1), ..]
                if Sum::of(cx, term).addends().contains(&(base, u64::MAX)));
            (self.stride > 1 || !is_unrelated).then_some(Place { index, constant })
        };
        related(distance).or_else(|| related(q.expand(distance)))
    }

    /// The index of the element whose `slot` is exactly at `place`.
    fn index_at(&self, cx: &Context<'_>, slot: &Access, place: Place) -> Option<Term> {
        let distance = place.constant.wrapping_sub(offset(cx, slot));
        (distance % self.stride == 0)
            .then(|| cx.offset(place.index, (distance / self.stride) as u64))
    }

    /// The slot that `access` is to, and the element's index.
    fn find(&self, q: Query<'_, '_>, access: &Access) -> Option<(&Access, Term)> {
        let place = self.place(q, access.address)?;
        let mut slots = self.slots.iter().filter(|slot| is_same_kind(slot, access));
        slots.find_map(|slot| Some((slot, self.index_at(q.cx, slot, place)?)))
    }

    fn has_kind_of(&self, access: &Access) -> bool {
        self.slots.iter().any(|slot| is_same_kind(slot, access))
    }

    /// The access to `slot` of the element at `index`.
    fn location(&self, cx: &Context<'_>, slot: &Access, index: Term) -> Access {
        let element = cx.add_scaled(self.origin, index, self.stride as u64);
        slot.at(cx.add(element, slot.address))
    }

    fn field(&self, cx: &Context<'_>, slot: &Access) -> Field {
        let offset = offset(cx, slot).rem_euclid(self.stride);
        Field::Stored(offset as u16, slot.width())
    }

    /// The run between other bounds.
    fn between(self, low: Term, high: Term) -> Self {
        Self { low, high, ..self }
    }

    /// Whether the index `a` is sure to be at most `b`.
    fn at_most(&self, q: Query<'_, '_>, a: Term, b: Term) -> bool {
        index::holds(q, Cond::new(Comparison::Le(self.sign), a, b))
    }

    /// Whether the index `a` is sure to be below `b`.
    fn below(&self, q: Query<'_, '_>, a: Term, b: Term) -> bool {
        index::holds(q, Cond::new(Comparison::Lt(self.sign), a, b))
    }

    fn is_single(&self, cx: &Context<'_>) -> bool {
        cx.distance(self.high, self.low) == Some(1)
    }

    fn bounds(&self, cx: &Context<'_>) -> IndexBounds {
        let index = index_placeholder(cx);
        let lower = Cond::new(Comparison::Le(self.sign), self.low, index);
        let upper = Cond::new(Comparison::Lt(self.sign), index, self.high);
        [lower, upper].into()
    }

    fn has_grid_of(&self, other: &Self) -> bool {
        (self.origin, self.stride, self.sign, self.slots)
            == (other.origin, other.stride, other.sign, other.slots)
    }

    fn is(&self, other: &Self) -> bool {
        self.has_grid_of(other) && (self.low, self.high) == (other.low, other.high)
    }
}

fn kept(class: Class) -> Part {
    Part::new(Sort::Node, Size::Any, Drawn::Union, &[class])
}

/// Elements that a load may read, with its field and its index among them.
pub(super) struct Reading {
    pub part: Part,
    /// The other fields of that element, with their locations.
    pub siblings: Vec<(Field, Access)>,
    pub field: Field,
    pub index: Term,
}

impl<'a> Segments<'a> {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    fn iter(&self) -> impl Iterator<Item = (Class, &'a Segment<'a>)> + use<'a> {
        (0..).map(Class).zip(self.list)
    }

    fn class_of(&self, segment: &Segment<'_>) -> Option<Class> {
        self.list.iter().position(|own| own.is(segment)).map(Class)
    }

    /// Each segment that surely has the element that `access` reads, or else a few that have it
    /// between them.
    pub fn readings(&self, q: Query<'_, 'a>, access: &Access) -> Vec<Reading> {
        let (cx, mut located, mut all) = (q.cx, Vec::new(), Vec::new());
        for (class, segment) in self.iter().filter(|(_, own)| own.has_kind_of(access)) {
            located.extend(segment.find(q, access).map(|at| (class, segment, at)));
        }
        let reading = |segment: &Segment<'a>, slot, index, part| {
            let others = segment.slots.iter().filter(|other| *other != slot);
            let sibling = |slot| (segment.field(cx, slot), segment.location(cx, slot, index));
            Reading {
                part,
                siblings: others.map(sibling).collect(),
                field: segment.field(cx, slot),
                index,
            }
        };
        for &(class, segment, (slot, index)) in &located {
            if segment.below(q, index, segment.high) && segment.at_most(q, segment.low, index) {
                all.push(reading(segment, slot, index, kept(class)));
            }
        }
        if all.is_empty() && located.len() > 1 {
            for &(_, segment, (slot, index)) in &located[..2] {
                let element = segment.between(index, cx.offset(index, 1));
                if let Some(part) = self.cover(q, &element, cover::End::Element) {
                    return vec![reading(segment, slot, index, part)];
                }
            }
        }
        all
    }
}

impl<'a> HeapSide<'a> for Segments<'a> {
    fn merge_classes(
        members: &[Member<'a, Self>],
        previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>) {
        merge::merge_classes(members, previous.unwrap_or_default(), merge)
    }

    fn match_classes(
        q: Query<'_, 'a>,
        ours: &Member<'a, Self>,
        other: &Member<'a, Self>,
    ) -> Option<Vec<Part>> {
        if ours.own.has_guess {
            return None;
        }
        let cover = |segment| ours.own.cover(q, segment, cover::End::Bound);
        other.own.list.iter().map(cover).collect()
    }

    fn namesakes(later: &Member<'a, Self>, earlier: &Member<'a, Self>) -> Vec<Option<Class>> {
        let namesake = |segment| earlier.own.class_of(segment);
        later.own.list.iter().map(namesake).collect()
    }

    /// A segment has an element exactly if its bounds are in order.
    fn exchange(&self, q: Query<'_, 'a>, facts: &mut Exchange<'a>) -> Option<()> {
        for (class, segment) in self.iter().filter(|(_, own)| !own.is_single(q.cx)) {
            let in_order = Cond::new(Comparison::Lt(segment.sign), segment.low, segment.high);
            match facts.size(class) {
                Size::Empty => facts.conditions.push(in_order.negated()),
                Size::Any if index::holds(q, in_order) => facts.inhabit(class)?,
                _ => {}
            }
        }
        Some(())
    }
}

pub(super) fn is_same_location(q: Query<'_, '_>, a: &Access, b: &Access) -> bool {
    is_same_kind(a, b) && index::are_equal(q, q.expand(a.address), q.expand(b.address))
}
