//! Shows that every element of a run lies in one of a few segments.

use super::index::precedes;
use super::{Segment, Segments, is_same_kind, kept};
use crate::quantified::classes::{Class, Drawn, Part, Size, Source};
use crate::quantified::vocabulary::Sort;
use crate::{Query, Term};

/// The most segments in one cover.
const DEPTH: usize = 3;

/// The most links that one search tries.
const STEPS: u32 = 12;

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
        let zero = cx.constant(cx.width(self.low), 0);
        let mut shifts = run.slots.iter().map(|slot| {
            if self.stride != run.stride || !self.slots.iter().any(|own| is_same_kind(own, slot)) {
                return None;
            }
            let (own, shift) = self.find(cx, slot, self.place(q, run.address(cx, slot, zero))?)?;
            (self.field(cx, own) == run.field(cx, slot)).then_some(shift)
        });
        let shift = shifts
            .next()?
            .filter(|&first| shifts.all(|it| it == Some(first)))?;
        // Bounds that are in order enclose the same arc of the integers modulo 2^64 however they
        // are shifted or read, or else nothing.
        let is_same = shift == zero && self.sign == run.sign;
        let is_valid = is_same || precedes(q, self.sign, self.low, self.high, false);
        let source = Source {
            class,
            bounds: self.bounds(cx),
            shift: (shift != zero).then_some(shift),
        };
        is_valid.then(|| View {
            source,
            low: cx.sub(self.low, shift),
            high: cx.sub(self.high, shift),
        })
    }

    /// The class of this run's elements, if `sources` have them all.
    pub(super) fn drawn_from(
        &self,
        q: Query<'_, 'a>,
        sources: impl IntoIterator<Item = Source>,
    ) -> Part {
        let sources = sources.into_iter().collect();
        Part {
            sort: Sort::Node,
            size: Size::Any,
            drawn: Drawn::Subset,
            sources,
            bounds: self.bounds(q.cx),
        }
    }
}

struct Search<'s, 'a> {
    q: Query<'s, 'a>,
    run: &'s Segment<'a>,
    end: End,
    views: &'s [View],
    chain: Vec<usize>,
    steps: u32,
}

impl Search<'_, '_> {
    fn precedes(&self, a: Term, b: Term) -> bool {
        a == b || precedes(self.q, self.run.sign, a, b, false)
    }

    fn finishes(&self, reached: Term) -> bool {
        match self.end {
            End::Bound => self.precedes(self.run.high, reached),
            End::Element => precedes(self.q, self.run.sign, self.run.low, reached, true),
        }
    }

    /// Extends the chain, which covers the run up to `reached`, to its end.
    fn extend(&mut self, reached: Term) -> bool {
        let unused = (0..self.views.len()).filter(|at| !self.chain.contains(at));
        let next: Vec<_> = unused
            .filter(|&at| self.precedes(self.views[at].low, reached))
            .collect();
        if let Some(&last) = next.iter().find(|&&at| self.finishes(self.views[at].high)) {
            self.chain.push(last);
            return true;
        }
        for at in next {
            if self.steps == 0
                || self.chain.len() + 1 == DEPTH
                || self.precedes(self.views[at].high, reached)
            {
                continue;
            }
            self.steps -= 1;
            self.chain.push(at);
            if self.extend(self.views[at].high) {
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
            views: &[],
            chain: Vec::new(),
            steps: STEPS,
        };
        if end == End::Bound && search.finishes(run.low) {
            return Some(run.drawn_from(q, []));
        }
        let views: Vec<_> = self
            .iter()
            .filter_map(|(class, segment)| segment.view(q, class, run))
            .collect();
        search.views = &views;
        search
            .extend(run.low)
            .then(|| run.drawn_from(q, search.chain.iter().map(|&at| views[at].source.clone())))
    }
}
