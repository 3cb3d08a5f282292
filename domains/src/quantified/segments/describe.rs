//! Segments as facts.

use super::Element;
use crate::quantified::{Elements, index_placeholder};
use crate::{Context, Domain, Fact};

impl<'a, D: Domain<'a>> Element<'a, D> {
    /// Visits what is known of runs of several elements, unless `since` knows just that.
    pub fn describe(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        let index = index_placeholder(cx);
        for (class, segment) in self.heap.iter().filter(|(_, own)| !own.is_single(cx)) {
            let (pieces, namesake) = (self.numeric.pieces(class), since.heap.class_of(segment));
            let is_news = namesake.is_none_or(|old| since.numeric.pieces(old) != pieces);
            let facts = self.numeric.summary(cx, if is_news { pieces } else { &[] });
            let mut fields = Vec::new();
            for slot in segment.slots {
                let location = Some(segment.location(cx, slot, index));
                fields.extend(location.zip(segment.field(cx, slot).placeholder(cx)));
            }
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
}
