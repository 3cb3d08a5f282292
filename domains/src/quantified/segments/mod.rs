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

pub(super) use describe::describe;
pub(super) use index::{flattened, quotient};
pub(super) use settle::index_equation;
pub(super) use store::{clobber, meet, store};

use super::classes::{Class, Drawn, IndexBounds, Part, Size};
use super::element::Quantified;
use super::exchange::Exchange;
use super::sides::{HeapSide, Member};
use super::summary::{Summaries, collect, index_placeholder};
use super::vocabulary::{Field, Sort};
use crate::{
    Access, Comparison, Cond, Context, Format, Merge, Mutability, Query, Sign, Sum, Term, Width,
};

const MOST_SEGMENTS: usize = 12;

pub(super) type Element<'a, D> = Quantified<'a, Segments<'a>, Summaries<'a, D>>;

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
        let divide = |term| {
            let sum = flattened(q, term);
            Some(Place {
                index: quotient(q, &sum, self.stride)?,
                constant: sum.constant() as i64,
            })
        };
        // Every address is on the grid of bytes, but to no purpose if the origin does not cancel.
        let is_unrelated = |term| {
            let (rest, origin) = (Sum::of(cx, term), Sum::of(cx, self.origin));
            origin
                .addends()
                .first()
                .is_some_and(|first| first.1 == 1 && rest.addends().contains(&(first.0, u64::MAX)))
        };
        let related = |term| divide(term).filter(|_| self.stride > 1 || !is_unrelated(term));
        related(distance).or_else(|| related(q.expand(distance)))
    }

    /// The index of the element whose `slot` is exactly at `place`.
    fn index_at(&self, cx: &Context<'_>, slot: &Access, place: Place) -> Option<Term> {
        let distance = place.constant.wrapping_sub(offset(cx, slot));
        (distance % self.stride == 0)
            .then(|| cx.offset(place.index, (distance / self.stride) as u64))
    }

    /// The slot that `access` is to, and the element's index.
    fn find(&self, cx: &Context<'_>, access: &Access, place: Place) -> Option<(&Access, Term)> {
        let mut slots = self.slots.iter().filter(|slot| is_same_kind(slot, access));
        slots.find_map(|slot| Some((slot, self.index_at(cx, slot, place)?)))
    }

    fn address(&self, cx: &Context<'_>, slot: &Access, index: Term) -> Term {
        cx.add(
            cx.add_scaled(self.origin, index, self.stride as u64),
            slot.address,
        )
    }

    fn field(&self, cx: &Context<'_>, slot: &Access) -> Field {
        Field::Stored(
            offset(cx, slot).rem_euclid(self.stride) as u16,
            slot.width(),
        )
    }

    fn is_single(&self, cx: &Context<'_>) -> bool {
        cx.distance(self.high, self.low) == Some(1)
    }

    fn bounds(&self, cx: &Context<'_>) -> IndexBounds {
        let index = index_placeholder(cx);
        [
            Cond::new(Comparison::Le(self.sign), self.low, index),
            Cond::new(Comparison::Lt(self.sign), index, self.high),
        ]
        .into()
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
    Part::new(Sort::Node, Size::Any, Drawn::Union, [class])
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
    fn new(cx: &Context<'a>, list: impl IntoIterator<Item = Segment<'a>>) -> Self {
        Self {
            list: collect(cx.arena(), list),
            has_guess: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    fn iter(&self) -> impl Iterator<Item = (Class, &'a Segment<'a>)> + use<'a> {
        self.list
            .iter()
            .enumerate()
            .map(|(at, segment)| (Class(at), segment))
    }

    fn class_of(&self, segment: &Segment<'_>) -> Option<Class> {
        self.iter().find(|it| it.1.is(segment)).map(|it| it.0)
    }

    /// Each segment that surely has the element that `access` reads, or else a few that have it
    /// between them.
    pub fn readings(&self, q: Query<'_, 'a>, access: &Access) -> Vec<Reading> {
        let cx = q.cx;
        let located = self
            .iter()
            .filter(|it| it.1.slots.iter().any(|slot| is_same_kind(slot, access)));
        let located: Vec<_> = located
            .filter_map(|(class, segment)| {
                Some((
                    class,
                    segment,
                    segment.find(cx, access, segment.place(q, access.address)?)?,
                ))
            })
            .collect();
        let reading = |segment: &Segment<'a>, (slot, index): (&Access, Term), part| {
            let others = segment.slots.iter().filter(|it| *it != slot);
            let siblings = others.map(|it| {
                (
                    segment.field(cx, it),
                    Access {
                        address: segment.address(cx, it, index),
                        ..*it
                    },
                )
            });
            Reading {
                part,
                siblings: siblings.collect(),
                field: segment.field(cx, slot),
                index,
            }
        };
        let inside = located.iter().filter(|(_, segment, (_, index))| {
            index::precedes(q, segment.sign, *index, segment.high, true)
                && index::precedes(q, segment.sign, segment.low, *index, false)
        });
        let mut all: Vec<_> = inside
            .map(|&(class, segment, at)| reading(segment, at, kept(class)))
            .collect();
        if all.is_empty() && located.len() > 1 {
            all.extend(located.iter().take(2).find_map(|&(_, segment, at)| {
                let element = Segment {
                    low: at.1,
                    high: cx.offset(at.1, 1),
                    ..*segment
                };
                Some(reading(
                    segment,
                    at,
                    self.cover(q, &element, cover::End::Element)?,
                ))
            }));
        }
        all
    }
}

impl<'a> HeapSide<'a> for Segments<'a> {
    fn merge_classes(
        members: &[Member<'_, 'a, Self>],
        previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>) {
        merge::merge_classes(members, previous, merge)
    }

    fn match_classes(
        own: &Member<'_, 'a, Self>,
        q: Query<'_, 'a>,
        other: &Member<'_, 'a, Self>,
    ) -> Option<Vec<Part>> {
        if own.own.has_guess {
            return None;
        }
        let cover = |segment| own.own.cover(q, segment, cover::End::Bound);
        other.own.list.iter().map(cover).collect()
    }

    fn namesakes(own: &Member<'_, 'a, Self>, earlier: &Member<'_, 'a, Self>) -> Vec<Option<Class>> {
        own.own
            .list
            .iter()
            .map(|segment| earlier.own.class_of(segment))
            .collect()
    }

    /// A segment has an element exactly if its bounds are in order.
    fn exchange(&self, q: Query<'_, 'a>, facts: &mut Exchange<'a>) -> Option<()> {
        for (class, segment) in self.iter() {
            let in_order = Cond::new(Comparison::Lt(segment.sign), segment.low, segment.high);
            match facts.size(class) {
                _ if segment.is_single(q.cx) => {}
                Size::Empty => facts.conditions.push(in_order.negated()),
                Size::Any if index::precedes(q, segment.sign, segment.low, segment.high, true) => {
                    facts.inhabit(class)?
                }
                _ => {}
            }
        }
        Some(())
    }
}

pub(super) fn is_same_location(q: Query<'_, '_>, a: &Access, b: &Access) -> bool {
    is_same_kind(a, b) && index::are_equal(q, q.expand(a.address), q.expand(b.address))
}
