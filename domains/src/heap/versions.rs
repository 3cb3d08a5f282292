//! The names of the current heaps. A heap is named by the last position that may have changed it.

use crate::collections::Map;
use crate::{Access, Context, Effects, Merge, Mutability, Position, Region};
use smallvec::SmallVec;

/// Renaming a heap copies a path of a map, so the budget must bound that memory too.
const STEPS_PER_RENAMING: usize = 8;

/// The last store to each region.
type Stores<'a> = Map<'a, u32, Position>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Versions<'a> {
    /// The last change that can reach every shared region.
    fence: Position,
    /// The last change to any shared region.
    shared: Position,
    /// The last change that can reach every private region.
    all_private: Position,
    /// The last store to each region, where that came later.
    named: Stores<'a>,
    private: Stores<'a>,
}

impl<'a> Versions<'a> {
    /// The heap that `access` reads.
    #[inline]
    pub(super) fn of(&self, access: &Access) -> Position {
        let later =
            |stores: Stores<'a>, region, floor| stores.get(region).copied().unwrap_or(floor);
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
        mut self,
        cx: &Context<'a>,
        region: Region,
        mutability: Mutability,
        at: Position,
    ) -> Self {
        match region {
            Region::Private(region) => self.private = self.private.insert(cx.arena(), region, at),
            Region::Named(region) if mutability != Mutability::Rising => {
                (self.shared, self.named) = (at, self.named.insert(cx.arena(), region, at));
            }
            Region::Named(_) | Region::Any => return self.fenced(at),
        }
        self
    }

    pub(super) fn after(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        let Some(stores) = effects.stores else {
            return Self {
                all_private: at,
                private: Map::default(),
                ..self.fenced(at)
            };
        };
        let mut all = if effects.fence { self.fenced(at) } else { self };
        for &region in stores {
            if !effects.fence || matches!(region, Region::Private(_)) {
                all = all.after_store(cx, region, Mutability::Mutable, at);
            }
        }
        all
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
        for side in sides {
            if side.shared != first.shared {
                result.shared = at;
            }
            // Where the sides differ in too many regions to compare, all of that kind are renamed.
            if merge.epoch.is_none() && !rename(cx, &mut result.named, first.named, side.named, at)
            {
                result = result.fenced(at);
                merge.epoch = Some(at);
            }
            if result.all_private == first.all_private
                && !rename(cx, &mut result.private, first.private, side.private, at)
            {
                (result.all_private, result.private) = (at, Map::default());
            }
        }
        result
    }

    /// Whether the two are known to name every heap alike.
    pub(super) fn equals(self, cx: &Context<'a>, other: Self) -> bool {
        let are_same = |a, b| differing(cx, a, b).is_some_and(|regions| regions.is_empty());
        (self.fence, self.shared, self.all_private)
            == (other.fence, other.shared, other.all_private)
            && are_same(self.named, other.named)
            && are_same(self.private, other.private)
    }
}

/// The regions to which `a` and `b` have different last stores, unless those are very many.
fn differing<'a>(cx: &Context<'a>, a: Stores<'a>, b: Stores<'a>) -> Option<SmallVec<[u32; 16]>> {
    let mut regions = SmallVec::new();
    let mut note = |region, ours, theirs: Option<_>| {
        if theirs != Some(ours) {
            regions.push(region);
        }
    };
    (a.few_changes(cx, b, &mut note) && b.few_changes(cx, a, &mut note)).then_some(regions)
}

/// Names `at` each heap on which `a` and `b` differ. Returns false if those are very many.
fn rename<'a>(
    cx: &Context<'a>,
    all: &mut Stores<'a>,
    a: Stores<'a>,
    b: Stores<'a>,
    at: Position,
) -> bool {
    if a.is(b) {
        return true;
    }
    let Some(regions) = differing(cx, a, b) else {
        return false;
    };
    for region in regions {
        if all.get(region) != Some(&at) {
            cx.spend(STEPS_PER_RENAMING);
            *all = all.insert(cx.arena(), region, at);
        }
    }
    true
}
