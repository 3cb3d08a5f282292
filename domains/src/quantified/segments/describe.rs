//! Segments as facts.

use super::Element;
use crate::quantified::Elements;
use crate::quantified::summary::index_placeholder;
use crate::{Access, Context, Domain, Fact};

/// Visits what `element` knows of runs of several elements, unless `since` knows just that.
pub(in crate::quantified) fn describe<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: &Element<'a, D>,
    since: &Element<'a, D>,
    visit: &mut dyn FnMut(Fact<'_>),
) {
    let index = index_placeholder(cx);
    for (class, segment) in element.heap.iter().filter(|it| !it.1.is_single(cx)) {
        let facts = element
            .numeric
            .news(cx, class, &since.numeric, since.heap.class_of(segment));
        let field = |slot: &Access| {
            let address = segment.address(cx, slot, index);
            Some((
                Access { address, ..*slot },
                segment.field(cx, slot).placeholder(cx)?,
            ))
        };
        let fields: Vec<_> = segment.slots.iter().filter_map(field).collect();
        if !facts.is_empty() {
            visit(Fact::Every(&Elements {
                index,
                low: segment.low,
                high: segment.high,
                sign: segment.sign,
                fields: &fields,
                facts: &facts,
            }));
        }
    }
}
