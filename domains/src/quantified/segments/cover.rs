//! Shows that every element of a run lies in one of a few segments.

use super::{Segment, Segments, kept};
use crate::quantified::{Class, Drawn, LONGEST_COVER, MOST_LINKS, Part, Size, Sort, Source};
use crate::{Context, Query, Term};

/// Where a run ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    /// Before its high bound.
    Bound,
    /// With its low bound, even if adding one to that wraps.
    Element,
}

/// A segment, with its bounds as indices of the run.
pub(super) struct View {
    pub source: Source,
    pub low: Term,
    pub high: Term,
}

impl<'a> Segment<'a> {
    /// This segment seen from `run`, if it has all the fields of that.
    pub(super) fn view(&self, q: Query<'_, 'a>, class: Class, run: &Self) -> Option<View> {
        let cx = q.cx;
        let (zero, mut shift) = (cx.constant(cx.width(self.low), 0), None);
        for slot in run.slots {
            if self.stride != run.stride || !self.has_kind_of(slot) {
                return None;
            }
            let (own, index) = self.find(q, &run.location(cx, slot, zero))?;
            if self.field(cx, own) != run.field(cx, slot) || *shift.get_or_insert(index) != index {
                return None;
            }
        }
        let shift = shift?;
        // Bounds that are in order enclose the same arc of the integers modulo 2^64 however they
        // are shifted or read, or else nothing.
        let is_same = shift == zero && self.sign == run.sign;
        let is_valid = is_same || self.at_most(q, self.low, self.high);
        let mut source = Source::new(class, self.bounds(cx));
        source.shift = (shift != zero).then_some(shift);
        is_valid.then(|| View {
            source,
            low: cx.sub(self.low, shift),
            high: cx.sub(self.high, shift),
        })
    }

    /// The class of this run's elements, if `sources` have them all.
    pub(super) fn drawn_from(&self, cx: &Context<'a>, sources: Vec<Source>) -> Part {
        let mut part = Part::new(Sort::Node, Size::Any, Drawn::Subset, &[]);
        (part.sources, part.bounds) = (sources.into(), self.bounds(cx));
        part
    }
}

struct Search<'s, 'a> {
    q: Query<'s, 'a>,
    run: &'s Segment<'a>,
    end: End,
    chain: Vec<usize>,
    links: u32,
}

impl Search<'_, '_> {
    fn precedes(&self, a: Term, b: Term) -> bool {
        a == b || self.run.at_most(self.q, a, b)
    }

    fn finishes(&self, reached: Term) -> bool {
        match self.end {
            End::Bound => self.precedes(self.run.high, reached),
            End::Element => self.run.below(self.q, self.run.low, reached),
        }
    }

    /// Extends the chain of `views`, which covers the run up to `reached`, to its end.
    fn extend(&mut self, views: &[View], reached: Term) -> bool {
        let mut next = Vec::from_iter(0..views.len());
        next.retain(|at| !self.chain.contains(at) && self.precedes(views[*at].low, reached));
        if let Some(&last) = next.iter().find(|&&at| self.finishes(views[at].high)) {
            self.chain.push(last);
            return true;
        }
        for at in next {
            let is_spent = self.links == 0 || self.chain.len() + 1 == LONGEST_COVER;
            if is_spent || self.precedes(views[at].high, reached) {
                continue;
            }
            self.links -= 1;
            self.chain.push(at);
            if self.extend(views, views[at].high) {
                return true;
            }
            self.chain.pop();
        }
        false
    }
}

impl<'a> Segments<'a> {
    /// The elements of `run` as a class, if these segments have them all.
    pub(super) fn cover(&self, q: Query<'_, 'a>, run: &Segment<'a>, end: End) -> Option<Part> {
        if let Some(class) = self.class_of(run).filter(|_| end == End::Bound) {
            return Some(kept(class));
        }
        let mut search = Search {
            q,
            run,
            end,
            chain: Vec::new(),
            links: MOST_LINKS,
        };
        if end == End::Bound && search.finishes(run.low) {
            return Some(run.drawn_from(q.cx, Vec::new()));
        }
        let views = Vec::from_iter(self.views(q, run));
        let is_covered = search.extend(&views, run.low);
        let sources = search.chain.iter().map(|&at| views[at].source.clone());
        is_covered.then(|| run.drawn_from(q.cx, sources.collect()))
    }

    pub(super) fn views(&self, q: Query<'_, 'a>, run: &Segment<'a>) -> impl Iterator<Item = View> {
        self.iter()
            .filter_map(move |(class, segment)| segment.view(q, class, run))
    }
}
