//! The combinator over array segments, as a layer of a stack.

use super::classes::Class;
use super::exchange::Shared;
use super::segments::{self, Element, Segments};
use super::sides::NumericSide;
use super::summary::{Summaries, collect};
use super::vocabulary::{Field, NO_PREDICATES};
use crate::domain::layers;
use crate::{
    Access, Cond, Context, Domain, Effects, Fact, Loaded, Memory, Merge, Position, Query, Range,
    Sign, Term, assume,
};

/// How many loads are remembered, to relate the fields of one element.
const MOST_READS: usize = 6;

/// A join compares the segments of every two sides, so a larger merge keeps none.
const MOST_SIDES: usize = 32;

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
        let element = segments::meet(cx, self.element, &other.element)?;
        Self { element, ..*self }.saturated(cx)
    }

    /// The state with what the segments and their summaries can tell each other about the scalars.
    /// The sizes that they find are not kept, since a segment's bounds say the same.
    fn saturated(self, cx: &Context<'a>) -> Option<Self> {
        if !self.element.numeric.has_scalar_bounds(cx) {
            return Some(self);
        }
        let saturated = self.element.saturate(cx, self.element.shared.open())?;
        Some(self.with_base(saturated.numeric.scalars))
    }

    fn over(base: D) -> Self {
        let element = Element {
            heap: Segments::default(),
            numeric: Summaries::new(base),
            shared: Shared::new(&NO_PREDICATES),
        };
        Self {
            element,
            reads: &[],
        }
    }

    fn with_base(mut self, base: D) -> Self {
        self.element.numeric.scalars = base;
        self
    }

    /// The state with `element`, or if there is none, one that knows nothing of arrays.
    fn from_element(element: Option<Element<'a, D>>, base: D) -> Self {
        element.map_or(Self::over(base), |element| {
            Self {
                element,
                reads: &[],
            }
            .with_base(base)
        })
    }

    /// Tells the base what the segments say of the `value` that `access` has read.
    fn instantiate(mut self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        let readings = self
            .element
            .heap
            .readings(Query::new(cx, self.base()), access);
        for reading in &readings {
            let mut fields = vec![(Field::Index, reading.index), (reading.field, value)];
            for (field, location) in &reading.siblings {
                let q = Query::new(cx, self.base());
                let read = self
                    .reads
                    .iter()
                    .find(|it| segments::is_same_location(q, &it.0, location));
                fields.extend(read.map(|it| (*field, it.1)));
            }
            let element = self.element.numeric.repartition(
                cx,
                &self.element.shared.open(),
                std::slice::from_ref(&reading.part),
            );
            // A contradiction means that no execution gets here, which a load cannot report.
            self = element
                .and_then(|it| it.instantiate(cx, Class(0), &fields))
                .map_or(self, |base| self.with_base(base));
        }
        if readings.iter().any(|it| !it.siblings.is_empty()) {
            self.reads = collect(
                cx.arena(),
                [(*access, value)]
                    .into_iter()
                    .chain(self.reads.iter().copied())
                    .take(MOST_READS),
            );
        }
        self
    }
}

impl<'a, D: Memory<'a>> Memory<'a> for Arrays<'a, D> {
    fn load(self, cx: &Context<'a>, access: &Access, at: Position) -> (Self, Loaded) {
        let (base, loaded) = self.base().load(cx, access, at);
        let state = self.with_base(base);
        let may_know = !state.element.heap.is_empty()
            && segments::is_plain(cx, access)
            && !cx.is_over_budget();
        (
            if may_know {
                state.instantiate(cx, access, loaded.value)
            } else {
                state
            },
            loaded,
        )
    }

    fn observe(self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        self.with_base(self.base().observe(cx, access, value))
    }

    fn holds(&self, cx: &Context<'a>, access: &Access, value: Term) -> bool {
        self.base().holds(cx, access, value)
    }

    fn store(self, cx: &Context<'a>, access: &Access, value: Term, at: Position) -> Self {
        let element =
            (!cx.is_over_budget()).then(|| segments::store(cx, self.element, access, value));
        Self::from_element(element.flatten(), self.base().store(cx, access, value, at))
    }

    fn clobber(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        Self::from_element(
            segments::clobber(cx, self.element, effects),
            self.base().clobber(cx, effects, at),
        )
    }

    fn anticipate(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self.with_base(self.base().anticipate(cx, effects, at))
    }
}

impl<'a, D: Memory<'a>> Domain<'a> for Arrays<'a, D> {
    fn top() -> Self {
        Self::over(D::top())
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let mut state = self.with_base(self.base().assume(q, cond)?);
        if q.cx.is_over_budget() {
            return Some(Self::over(*state.base()));
        }
        if !self.element.heap.is_empty() {
            let indices = segments::index_equation(q, cond);
            let base = indices.map_or(Some(*state.base()), |it| assume(q.cx, *state.base(), it))?;
            state = state.with_base(base);
            state.element.heap = state
                .element
                .heap
                .settled(Query::new(q.cx, &base), indices.unwrap_or(cond));
            state = state.saturated(q.cx)?;
        }
        let sign = cond
            .comparison
            .order()
            .map_or(Sign::Unsigned, |order| order.0);
        for limit in [cond.lhs, cond.rhs] {
            state.element.numeric = state.element.numeric.with_limit(q.cx, limit, sign);
        }
        Some(state)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let base = D::join(
            &layers(sides, |side| *side.base()),
            previous.map(|it| *it.base()),
            merge,
        );
        if merge.cx.is_over_budget() {
            return Self::over(base);
        }
        if sides.iter().all(|side| side.element.heap.is_empty()) {
            // Limits are only hints, so it does no harm that some are out of scope.
            return Self::from_element(Some(sides[0].element), base);
        }
        if sides.len() > MOST_SIDES {
            return Self::over(base);
        }
        let elements: Vec<_> = sides.iter().map(|side| side.element).enumerate().collect();
        Self::from_element(
            Element::join(&elements, previous.map(|it| it.element.heap), base, merge),
            base,
        )
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.base().facts(cx, since.base(), visit);
        segments::describe(cx, &self.element, &since.element, visit);
    }

    #[inline]
    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        self.base().range(q, term)
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        self.base().proves(q, cond)
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        Some(self.with_base(self.base().restrict(q, term, range)?))
    }

    fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
        self.with_base(self.base().define(q, term))
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base().canonical(q, term)
    }

    fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.base().definition(q, var)
    }

    fn name(sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        D::name(&layers(sides, |side| *side.base()), merge, args)
    }

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let base = self.base().widen(*next.base(), merge);
        Self::from_element(Some(self.element.widen(next.element, base, merge)), base)
    }

    fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
        self.with_base(self.base().reconcile(cx, other.base()))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        other.reads.iter().all(|read| self.reads.contains(read))
            && self.base().implies(q, other.base())
            && self.element.implies(q.cx, &other.element)
    }
}
