//! The order on sets of shapes. Elements with one outline are joined, and others stay apart.

use super::Shapes;
use crate::quantified::MOST_SHAPES;
use crate::quantified::canonical::{Element, Outline};
use crate::slices::lookup;
use crate::{Context, Domain, Merge};
use std::collections::BTreeMap;

fn outline<'a, D: Domain<'a>>(element: &Element<'a, D>) -> Outline {
    element.heap.outline(&element.facts())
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
            for mut element in shapes.elements.iter().copied() {
                cx.spend(element.shared.class_count());
                element.heap = element.heap.after(merge, side);
                let group = groups.entry(outline(&element)).or_default();
                group.push((side, element));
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
        let earlier = self.outlined();
        let widen = |(outline, element)| {
            let namesake = lookup(&earlier, outline).unwrap_or(element);
            namesake.widen(*element, scalars, merge)
        };
        let widened = next.outlined().into_iter().map(widen);
        Self::new(merge.cx, next.nodes, widened.collect())
    }

    /// Whether one of `other` covers each element.
    pub(super) fn implies(self, cx: &Context<'a>, other: Self) -> bool {
        let theirs = other.outlined();
        self.outlined().iter().all(|(own, element)| {
            theirs
                .iter()
                .any(|(outline, other)| outline.may_cover(own) && element.implies(cx, other))
        })
    }

    fn outlined(self) -> Vec<(Outline, &'a Element<'a, D>)> {
        self.elements
            .iter()
            .map(outline)
            .zip(self.elements)
            .collect()
    }
}
