//! The order on sets of shapes. Elements with one outline are joined, and others stay apart.

use super::{MOST_SHAPES, Shapes};
use crate::quantified::canonical::{Element, Outline};
use crate::{Context, Domain, Merge};
use std::collections::BTreeMap;

fn outline<'a, D>(element: &Element<'a, D>) -> Outline {
    element.heap.outline(&element.shared.open())
}

impl<'a, D: Domain<'a>> Shapes<'a, D> {
    /// Covers `sides`, with `scalars` for what holds after `merge` whatever the shape.
    pub(super) fn join(sides: &[Self], scalars: D, merge: &Merge<'_, 'a>) -> Option<Self> {
        let cx = merge.cx;
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (side, shapes) in sides.iter().enumerate() {
            if cx.is_over_budget() {
                return None;
            }
            for &element in shapes.elements {
                cx.spend(element.shared.class_count());
                let element = Element {
                    heap: element.heap.after(merge, side),
                    ..element
                };
                groups
                    .entry(outline(&element))
                    .or_default()
                    .push((side, element));
            }
        }
        if groups.len() > MOST_SHAPES / 2 {
            for (outline, members) in std::mem::take(&mut groups) {
                groups.entry(outline.coarse()).or_default().extend(members);
            }
        }
        let mut elements = Vec::new();
        for members in groups.values() {
            if cx.is_over_budget() {
                return None;
            }
            elements.extend(Element::join(members, None, scalars, merge));
        }
        Self::new(cx, sides[0].nodes, elements)
    }

    /// Every element is built again on `scalars`, so that it knows nothing that `implies` does not
    /// compare.
    pub(super) fn widen(self, next: Self, scalars: D, merge: &Merge<'_, 'a>) -> Option<Self> {
        let earlier: Vec<_> = self.elements.iter().map(|it| (outline(it), it)).collect();
        let widen = |element: &Element<'a, D>| {
            let own = outline(element);
            let namesake = earlier
                .iter()
                .find(|it| it.0 == own)
                .map_or(element, |it| it.1);
            namesake.widen(*element, scalars, merge)
        };
        Self::new(
            merge.cx,
            next.nodes,
            next.elements.iter().map(widen).collect(),
        )
    }

    /// Whether one of `other` covers each element.
    pub(super) fn implies(self, cx: &Context<'a>, other: Self) -> bool {
        let theirs: Vec<_> = other.elements.iter().map(|it| (outline(it), it)).collect();
        self.elements.iter().all(|element| {
            let own = outline(element);
            theirs
                .iter()
                .any(|(outline, other)| outline.may_cover(&own) && element.implies(cx, other))
        })
    }
}
