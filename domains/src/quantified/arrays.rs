//! The combinator over array segments, as a layer of a stack.

use super::segments::{self, Element};
use super::{Field, MOST_READS, MOST_SIDES, NO_PREDICATES};
use crate::domain::layers;
use crate::layer::{forward_to_base, join_layer};
use crate::{
    Access, Cond, Context, Domain, Effects, Fact, Loaded, Memory, Merge, Position, Query, Term,
    assume,
};

/// Facts about every element of the arrays that a function fills, over `D`.
///
/// It needs no annotation. Stores make segments, loops extend them, and a load from inside one
/// tells `D` what holds of all its elements.
#[derive(Clone, Copy, Debug)]
pub struct Arrays<'a, D> {
    pub(super) element: Element<'a, D>,
    /// Loads since the last store or merge.
    reads: &'a [(Access, Term)],
}

impl<'a, D: Memory<'a>> Arrays<'a, D> {
    /// The base domain's state.
    pub fn base(&self) -> &D {
        &self.element.numeric.scalars
    }

    /// A state that knows what both know, or `None` if they contradict each other. The two must
    /// describe one place in the program. Unlike [`meet`](crate::meet), it keeps their segments.
    pub fn meet(&self, cx: &Context<'a>, other: &Self) -> Option<Self> {
        let element = self.element.meet(cx, &other.element)?;
        Self { element, ..*self }.saturated(cx)
    }

    /// The state with what the segments and their summaries can tell each other about the scalars.
    /// The sizes that they find are not kept, since a segment's bounds say the same.
    fn saturated(self, cx: &Context<'a>) -> Option<Self> {
        if !self.element.numeric.has_scalar_bounds(cx) {
            return Some(self);
        }
        let saturated = self.element.saturate(cx, self.element.facts())?;
        Some(self.with_base(saturated.numeric.scalars))
    }

    fn over(base: D) -> Self {
        Self::from_element(None, base)
    }

    fn with_base(mut self, base: D) -> Self {
        self.element.numeric.scalars = base;
        self
    }

    /// The state with `element`, or if there is none, one that knows nothing of arrays.
    fn from_element(element: Option<Element<'a, D>>, base: D) -> Self {
        let mut element = element.unwrap_or(Element::new(base, &NO_PREDICATES));
        element.numeric.scalars = base;
        let reads = &[];
        Self { element, reads }
    }

    /// Tells the base what the segments say of the `value` that `access` has read.
    fn instantiate(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        let readings = self.element.heap.readings(self.element.query(cx), access);
        for reading in &readings {
            let element = self.element;
            let mut fields = vec![(Field::Index, reading.index), (reading.field, value)];
            for (field, location) in &reading.siblings {
                let is_there = |read| segments::is_same_location(element.query(cx), read, location);
                let read = self.reads.iter().find(|read| is_there(&read.0));
                fields.extend(read.map(|read| (*field, read.1)));
            }
            let parts = std::slice::from_ref(&reading.part);
            // A contradiction means that no execution gets here, which a load cannot report.
            if let Some(numeric) = element.numeric.repartition(cx, &element.facts(), parts)
                && let Some(base) = numeric.instantiate(cx, fields)
            {
                self = self.with_base(base);
            }
        }
        if readings.iter().any(|reading| !reading.siblings.is_empty()) {
            let earlier = self.reads.iter().copied().take(MOST_READS - 1);
            self.reads = cx.collect([(*access, value)].into_iter().chain(earlier));
        }
        self
    }
}

impl<'a, D: Memory<'a>> Memory<'a> for Arrays<'a, D> {
    fn load(self, cx: &Context<'a>, access: &Access, at: Position) -> (Self, Loaded) {
        let (base, loaded) = self.base().load(cx, access, at);
        let mut state = self.with_base(base);
        if !self.element.heap.is_empty() && segments::is_plain(cx, access) && !cx.is_over_budget() {
            state = state.instantiate(cx, access, loaded.value);
        }
        (state, loaded)
    }

    fn observe(self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        self.with_base(self.base().observe(cx, access, value))
    }

    fn holds(&self, cx: &Context<'a>, access: &Access, value: Term) -> bool {
        self.base().holds(cx, access, value)
    }

    fn store(self, cx: &Context<'a>, access: &Access, value: Term, at: Position) -> Self {
        let element = (!cx.is_over_budget()).then(|| self.element.store(cx, access, value));
        Self::from_element(element.flatten(), self.base().store(cx, access, value, at))
    }

    fn clobber(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        let element = self.element.clobber(cx, effects);
        Self::from_element(element, self.base().clobber(cx, effects, at))
    }

    fn anticipate(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self.with_base(self.base().anticipate(cx, effects, at))
    }
}

impl<'a, D: Memory<'a>> Domain<'a> for Arrays<'a, D> {
    fn top() -> Self {
        Self::over(D::top())
    }

    forward_to_base!();

    fn assume(mut self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let (cx, mut base) = (q.cx, self.base().assume(q, cond)?);
        if cx.is_over_budget() {
            return Some(Self::over(base));
        }
        self = self.with_base(base);
        if !self.element.heap.is_empty() {
            let indices = segments::index_equation(q, cond);
            if let Some(equation) = indices {
                base = assume(cx, base, equation)?;
            }
            let (q, cond) = (Query::new(cx, &base), indices.unwrap_or(cond));
            self.element.heap = self.element.heap.settled(q, cond);
            self = self.with_base(base).saturated(cx)?;
        }
        for limit in [cond.lhs, cond.rhs] {
            self.element
                .numeric
                .note_limit(cx, limit, cond.comparison.sign());
        }
        Some(self)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let base = join_layer(sides, previous, merge, |state| *state.base());
        let element = if merge.cx.is_over_budget() {
            None
        } else if sides.iter().all(|side| side.element.heap.is_empty()) {
            // Limits are only hints, so it does no harm that some are out of scope.
            Some(sides[0].element)
        } else if sides.len() > MOST_SIDES {
            None
        } else {
            let sides = Vec::from_iter(sides.iter().map(|side| side.element).enumerate());
            Element::join(&sides, previous.map(|head| head.element.heap), base, merge)
        };
        Self::from_element(element, base)
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.base().facts(cx, since.base(), visit);
        self.element.describe(cx, &since.element, visit);
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        self.base().proves(q, cond)
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base().canonical(q, term)
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        D::name(&layers(sides, |side| *side.base()), merge, args)
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let base = self.base().widen(*next.base(), merge);
        Self::from_element(Some(self.element.widen(next.element, base, merge)), base)
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        other.reads.iter().all(|read| self.reads.contains(read))
            && self.base().implies(q, other.base())
            && self.element.implies(q.cx, &other.element)
    }
}
