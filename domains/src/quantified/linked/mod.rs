//! The combinator over canonical abstraction, as a layer of a stack.
//!
//! A state is a disjunction of elements, one for each shape that the heap may have. Each carries
//! the base's scalars and what it knows beyond them.

mod access;
mod lifetime;
mod merge;
#[cfg(test)]
mod tests;

use super::canonical::Element;
use super::language::Specification;
use super::{MOST_CLASSES, MOST_SHAPES};
use crate::layer::{forward_to_base, join_layer};
use crate::{
    Access, Cond, Context, Domain, Effects, Fact, Format, Loaded, Memory, Merge, Position, Query,
    Region, Term,
};

/// What one function is promised about the nodes of a linked structure.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Nodes<'a> {
    /// Their layout, and the conditions on them.
    pub specification: &'a Specification,
    /// The format of an access in the machine's byte order.
    pub format: Format,
    /// Where they all are.
    pub region: Region,
}

impl<'a> Nodes<'a> {
    /// Nodes in `region`, whose fields are read in `format`.
    pub fn new(specification: &'a Specification, format: Format, region: Region) -> Self {
        Self {
            specification,
            format,
            region,
        }
    }
}

/// A call that changes which nodes there are, and no field of any.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Allocation {
    /// The term is null, or points to a new node.
    New(Term),
    /// The node that the term points to is freed, unless the term is null.
    Free(Term),
}

/// Facts about every node of a linked structure, over `D`.
///
/// It knows nothing until [`enter`](Self::enter) gives it a [`Specification`], and nothing again
/// after a call or a store that may change a node in a way that it cannot follow.
#[derive(Clone, Copy, Debug)]
pub struct Linked<'a, D> {
    base: D,
    shapes: Option<Shapes<'a, D>>,
}

/// One of `elements` describes the nodes. There is at least one.
#[derive(Clone, Copy, Debug)]
struct Shapes<'a, D> {
    nodes: Nodes<'a>,
    elements: &'a [Element<'a, D>],
}

/// The cases that one element becomes, or `None` if the nodes are lost track of.
type Cases<'a, D> = Option<Vec<Element<'a, D>>>;

impl<'a, D: Domain<'a>> Shapes<'a, D> {
    /// No element at all would prove anything. That follows from a contract that cannot be kept,
    /// so it counts as knowing nothing.
    fn new(cx: &Context<'a>, nodes: Nodes<'a>, elements: Vec<Element<'a, D>>) -> Option<Self> {
        let is_large = |element: &Element<'a, D>| element.shared.class_count() > MOST_CLASSES;
        if !(1..=MOST_SHAPES).contains(&elements.len()) || elements.iter().any(is_large) {
            return None;
        }
        let elements = cx.collect(elements);
        Some(Self { nodes, elements })
    }

    fn cases(
        self,
        cx: &Context<'a>,
        step: impl Fn(Element<'a, D>) -> Cases<'a, D>,
    ) -> Cases<'a, D> {
        let mut all = Vec::new();
        for &element in self.elements {
            if cx.is_over_budget() || all.len() > MOST_SHAPES {
                return None;
            }
            all.extend(step(element)?);
        }
        Some(all)
    }
}

impl<'a, D: Memory<'a>> Linked<'a, D> {
    /// The base domain's state.
    pub fn base(&self) -> &D {
        &self.base
    }

    fn with_base(self, base: D) -> Self {
        Self { base, ..self }
    }

    /// The state over `base`, with each shape replaced by the cases that `step` makes of it.
    fn after(
        self,
        cx: &Context<'a>,
        base: D,
        step: impl Fn(Element<'a, D>, Nodes<'a>) -> Cases<'a, D>,
    ) -> Self {
        let shapes = self
            .shapes
            .and_then(|old| Shapes::new(cx, old.nodes, old.cases(cx, |own| step(own, old.nodes))?));
        Self { base, shapes }
    }

    /// Starts a function with these `parameters`, which is promised `nodes`.
    pub fn enter(mut self, cx: &Context<'a>, nodes: Nodes<'a>, parameters: &[Term]) -> Self {
        let elements = Element::enter(cx, nodes.specification, self.base, parameters);
        self.shapes = elements.and_then(|all| Shapes::new(cx, nodes, all));
        self
    }

    /// Calls the allocator of those nodes.
    #[expect(deprecated, reason = "the base may follow the nodes too")]
    pub fn allocate(self, cx: &Context<'a>, allocation: Allocation, at: Position) -> Self {
        let base = self.base.allocate(cx, allocation, at);
        self.after(cx, base, |element, _| match allocation {
            Allocation::New(pointer) => Some(element.allocate(cx, pointer)),
            Allocation::Free(pointer) => element.free(cx, pointer),
        })
    }

    /// Whether returning `result` now meets the exit condition with this number.
    pub fn establishes(&self, cx: &Context<'a>, condition: usize, result: Option<Term>) -> bool {
        self.shapes.is_some_and(|Shapes { nodes, elements }| {
            elements
                .iter()
                .all(|own| own.establishes(cx, nodes.specification, condition, result))
        })
    }
}

impl<'a, D: Memory<'a>> Memory<'a> for Linked<'a, D> {
    fn load(mut self, cx: &Context<'a>, access: &Access, at: Position) -> (Self, Loaded) {
        let (base, loaded) = self.base.load(cx, access, at);
        let (q, value) = (Query::new(cx, &base), loaded.value);
        self = self.after(cx, base, |element, nodes| {
            Some(element.load(cx, nodes, access, value))
        });
        // The base hears of the range that every shape gives to the value.
        let elements = self.shapes.iter().flat_map(|shapes| shapes.elements);
        let ranges = elements.map(|element| element.numeric.range(cx, value));
        if let Some(range) = ranges.reduce(|all, own| all.join(&own)) {
            self.base = base.restrict(q, value, &range).unwrap_or(base);
        }
        (self, loaded)
    }

    fn observe(self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        self.with_base(self.base.observe(cx, access, value))
    }

    fn holds(&self, cx: &Context<'a>, access: &Access, value: Term) -> bool {
        self.base.holds(cx, access, value)
    }

    fn store(self, cx: &Context<'a>, access: &Access, value: Term, at: Position) -> Self {
        let base = self.base.store(cx, access, value, at);
        self.after(cx, base, |own, nodes| own.store(cx, nodes, access, value))
    }

    fn clobber(mut self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self.shapes
            .take_if(|shapes| effects.fence || !effects.spares(shapes.nodes.region));
        self.with_base(self.base.clobber(cx, effects, at))
    }

    fn anticipate(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self.with_base(self.base.anticipate(cx, effects, at))
    }

    fn enter(self, cx: &Context<'a>, nodes: Nodes<'a>, parameters: &[Term]) -> Self {
        Linked::enter(self, cx, nodes, parameters)
    }

    fn allocate(self, cx: &Context<'a>, allocation: Allocation, at: Position) -> Self {
        Linked::allocate(self, cx, allocation, at)
    }

    fn establishes(&self, cx: &Context<'a>, condition: usize, result: Option<Term>) -> bool {
        Linked::establishes(self, cx, condition, result)
    }
}

impl<'a, D: Memory<'a>> Domain<'a> for Linked<'a, D> {
    fn top() -> Self {
        Self {
            base: D::top(),
            shapes: None,
        }
    }

    forward_to_base!();

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let (cx, base, mut shapes) = (q.cx, self.base.assume(q, cond)?, None);
        if let Some(old) = self.shapes
            && let Some(cases) = old.cases(cx, |own| Some(Vec::from_iter(own.assume(cx, cond))))
        {
            if cases.is_empty() {
                return None;
            }
            shapes = Shapes::new(cx, old.nodes, cases);
        }
        Some(Self { base, shapes })
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let base = join_layer(sides, previous, merge, |state| state.base);
        let all: Option<Vec<_>> = sides.iter().map(|side| side.shapes).collect();
        let shapes = all.and_then(|all| Shapes::join(&all, base, merge));
        Self { base, shapes }
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.base.facts(cx, &since.base, visit);
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let holds = |element: &Element<'a, D>| !q.cx.is_over_budget() && element.proves(q.cx, cond);
        self.base.proves(q, cond)
            || self
                .shapes
                .is_some_and(|all| all.elements.iter().all(holds))
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, term)
    }

    // `name` keeps its default: a pointer has to stay a variable, which the base might generalize.

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let base = self.base.widen(next.base, merge);
        let both = self.shapes.zip(next.shapes);
        let shapes = both.and_then(|(old, next)| old.widen(next, base, merge));
        Self { base, shapes }
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let are_covered = |theirs| self.shapes.is_some_and(|ours| ours.implies(q.cx, theirs));
        self.base.implies(q, &other.base) && other.shapes.is_none_or(are_covered)
    }
}
