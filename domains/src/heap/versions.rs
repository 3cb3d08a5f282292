//! The names of the current heaps. A heap is named by the last position that may have changed it.

use crate::collections::Map;
use crate::{Access, Context, Effects, Merge, Mutability, Position, Region};
use std::cell::Cell;

/// A merge at which the sides differ in more regions than these allow forgets every heap.
const MOST_DIFFERENCES: usize = 256;
const DIFFERENCES_PER_SIDE: usize = 32;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Versions<'a> {
    /// The last change that can reach every shared region.
    fence: Position,
    /// The last change to any shared region.
    shared: Position,
    /// The last change that can reach every private region.
    all_private: Position,
    /// The last store to each region, where that came later.
    named: Map<'a, u32, Position>,
    private: Map<'a, u32, Position>,
}

impl<'a> Versions<'a> {
    /// The heap that `access` reads.
    pub(super) fn of(&self, access: &Access) -> Position {
        let later = |stores: Map<'a, u32, Position>, region, floor| {
            stores.get(region).copied().unwrap_or(floor)
        };
        match (access.region, access.mutability) {
            (Region::Private(region), _) => later(self.private, region, self.all_private),
            (_, Mutability::Fenced | Mutability::Rising) => self.fence,
            (Region::Named(region), _) => later(self.named, region, self.fence),
            (Region::Any, _) => self.shared,
        }
    }

    /// The heap that rising locations are read from.
    pub(super) fn fence(&self) -> Position {
        self.fence
    }

    fn fenced(self, at: Position) -> Self {
        Self {
            fence: at,
            shared: at,
            named: Map::default(),
            ..self
        }
    }

    pub(super) fn after_store(
        self,
        cx: &Context<'a>,
        region: Region,
        mutability: Mutability,
        at: Position,
    ) -> Self {
        match region {
            Region::Private(region) => Self {
                private: self.private.insert(cx.arena(), region, at),
                ..self
            },
            Region::Named(region) if mutability != Mutability::Rising => Self {
                shared: at,
                named: self.named.insert(cx.arena(), region, at),
                ..self
            },
            Region::Named(_) | Region::Any => self.fenced(at),
        }
    }

    pub(super) fn after(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        let Some(stores) = effects.stores else {
            return Self {
                all_private: at,
                private: Map::default(),
                ..self.fenced(at)
            };
        };
        let is_covered = |region: &&Region| effects.fence && !matches!(region, Region::Private(_));
        let start = if effects.fence { self.fenced(at) } else { self };
        stores
            .iter()
            .filter(|it| !is_covered(it))
            .fold(start, |all, &region| {
                all.after_store(cx, region, Mutability::Mutable, at)
            })
    }

    /// Each heap on which the sides disagree becomes a new one, named by the merge.
    pub(super) fn join(
        merge: &mut Merge<'_, 'a>,
        mut sides: impl Iterator<Item = Self> + Clone,
    ) -> Self {
        let (cx, at) = (merge.cx, merge.at);
        let first = sides.next().unwrap_or_default();
        let mut result = first;
        if sides.clone().any(|side| side.fence != first.fence) {
            result = result.fenced(at);
            merge.epoch = Some(at);
        }
        if sides
            .clone()
            .any(|side| side.all_private != first.all_private)
        {
            (result.all_private, result.private) = (at, Map::default());
        }
        let differences = Cell::new(0);
        let mark_differences = |all: &mut Map<'a, u32, Position>, a: Map<'a, u32, Position>, b| {
            for (ours, theirs) in [(a, b), (b, a)] {
                ours.changes(cx.arena(), theirs, |region, version, other| {
                    differences.set(differences.get() + 1);
                    if other != Some(version) && all.get(region) != Some(&at) {
                        *all = all.insert(cx.arena(), region, at);
                    }
                });
            }
        };
        for (count, side) in (1..).zip(sides) {
            // Many sides that each differ in many regions would take quadratic time to compare.
            if differences.get() > MOST_DIFFERENCES + DIFFERENCES_PER_SIDE * count {
                result = result.after(cx, Effects::ANY, at);
                merge.epoch = Some(at);
                break;
            }
            if side.shared != first.shared {
                result.shared = at;
            }
            if result.fence == first.fence && merge.epoch.is_none() {
                mark_differences(&mut result.named, first.named, side.named);
            }
            if result.all_private == first.all_private {
                mark_differences(&mut result.private, first.private, side.private);
            }
        }
        cx.spend(differences.get());
        result
    }

    pub(super) fn equals(self, cx: &Context<'a>, other: Self) -> bool {
        let mut all = (self.fence, self.shared, self.all_private)
            == (other.fence, other.shared, other.all_private);
        for (a, b) in [(self.named, other.named), (self.private, other.private)] {
            for (ours, theirs) in [(a, b), (b, a)] {
                ours.changes(cx.arena(), theirs, |_, version, other| {
                    all &= other == Some(version)
                });
            }
        }
        all
    }
}
