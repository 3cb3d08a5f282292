//! The combinator over canonical abstraction, as a layer of a stack.
//!
//! A state is a disjunction of elements, one for each shape that the heap may have. Each carries
//! the base's scalars and what it knows beyond them.

mod access;
#[cfg(test)]
mod examples;
mod lifetime;
mod merge;

use super::canonical::Element;
use super::language::Specification;
use super::summary::collect;
use crate::domain::layers;
use crate::{
    Access, Cond, Context, Domain, Effects, Fact, Format, Loaded, Memory, Merge, Position, Query,
    Range, Region, Term,
};

/// With more shapes than this, or more classes in one, nothing is known of the nodes any more.
const MOST_SHAPES: usize = 96;
const MOST_CLASSES: usize = 24;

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
/// It knows nothing until [`Memory::enter`] gives it a [`Specification`], and nothing again after
/// a call or a store that may change a node in a way that it cannot follow.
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
        let is_small = |it: &Element<'a, D>| it.shared.class_count() <= MOST_CLASSES;
        ((1..=MOST_SHAPES).contains(&elements.len()) && elements.iter().all(is_small)).then(|| {
            Self {
                nodes,
                elements: collect(cx.arena(), elements),
            }
        })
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

    fn after(
        self,
        cx: &Context<'a>,
        step: impl Fn(Element<'a, D>) -> Cases<'a, D>,
    ) -> Option<Self> {
        Self::new(cx, self.nodes, self.cases(cx, step)?)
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

    /// Tells the base the range that every shape gives to `term`.
    fn with_range_of(self, cx: &Context<'a>, term: Term) -> Self {
        let elements = self.shapes.iter().flat_map(|it| it.elements);
        let range = elements
            .map(|it| it.numeric.range(cx, term))
            .reduce(|all, it| all.join(&it));
        let q = Query::new(cx, &self.base);
        let base = range.and_then(|range| self.base.restrict(q, term, &range));
        self.with_base(base.unwrap_or(self.base))
    }
}

impl<'a, D: Memory<'a>> Memory<'a> for Linked<'a, D> {
    fn load(self, cx: &Context<'a>, access: &Access, at: Position) -> (Self, Loaded) {
        let (base, loaded) = self.base.load(cx, access, at);
        let load = |shapes: Shapes<'a, D>| {
            shapes.after(cx, |it| {
                Some(access::load(cx, shapes.nodes, it, access, loaded.value))
            })
        };
        let state = Self {
            base,
            shapes: self.shapes.and_then(load),
        };
        (state.with_range_of(cx, loaded.value), loaded)
    }

    fn observe(self, cx: &Context<'a>, access: &Access, value: Term) -> Self {
        self.with_base(self.base.observe(cx, access, value))
    }

    fn holds(&self, cx: &Context<'a>, access: &Access, value: Term) -> bool {
        self.base.holds(cx, access, value)
    }

    fn store(self, cx: &Context<'a>, access: &Access, value: Term, at: Position) -> Self {
        let store = |shapes: Shapes<'a, D>| {
            shapes.after(cx, |it| access::store(cx, shapes.nodes, it, access, value))
        };
        Self {
            base: self.base.store(cx, access, value, at),
            shapes: self.shapes.and_then(store),
        }
    }

    fn clobber(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        let is_safe =
            |shapes: &Shapes<'a, D>| !effects.fence && effects.spares(shapes.nodes.region);
        Self {
            base: self.base.clobber(cx, effects, at),
            shapes: self.shapes.filter(is_safe),
        }
    }

    fn anticipate(self, cx: &Context<'a>, effects: Effects<'_>, at: Position) -> Self {
        self.with_base(self.base.anticipate(cx, effects, at))
    }

    fn enter(self, cx: &Context<'a>, nodes: Nodes<'a>, parameters: &[Term]) -> Self {
        let elements = lifetime::enter(cx, nodes.specification, self.base, parameters);
        Self {
            shapes: elements.and_then(|all| Shapes::new(cx, nodes, all)),
            ..self
        }
    }

    fn allocate(self, cx: &Context<'a>, allocation: Allocation, at: Position) -> Self {
        let call = |shapes: Shapes<'a, D>| {
            shapes.after(cx, |element| match allocation {
                Allocation::New(pointer) => Some(lifetime::allocate(
                    cx,
                    shapes.nodes.specification,
                    element,
                    pointer,
                )),
                Allocation::Free(pointer) => {
                    lifetime::free(cx, shapes.nodes.specification, element, pointer)
                }
            })
        };
        Self {
            base: self.base.allocate(cx, allocation, at),
            shapes: self.shapes.and_then(call),
        }
    }

    fn establishes(&self, cx: &Context<'a>, condition: usize, result: Option<Term>) -> bool {
        self.shapes.is_some_and(|shapes| {
            shapes.elements.iter().all(|&it| {
                lifetime::establishes(cx, shapes.nodes.specification, it, condition, result)
            })
        })
    }
}

impl<'a, D: Memory<'a>> Domain<'a> for Linked<'a, D> {
    fn top() -> Self {
        Self {
            base: D::top(),
            shapes: None,
        }
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        let (cx, base) = (q.cx, self.base.assume(q, cond)?);
        let assume = |element: Element<'a, D>| Some(Vec::from_iter(element.assume(cx, cond)));
        let shapes = match self
            .shapes
            .and_then(|it| Some((it.nodes, it.cases(cx, assume)?)))
        {
            Some((_, elements)) if elements.is_empty() => return None,
            Some((nodes, elements)) => Shapes::new(cx, nodes, elements),
            None => None,
        };
        Some(Self { base, shapes })
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        let base = D::join(
            &layers(sides, |side| side.base),
            previous.map(|it| it.base),
            merge,
        );
        let all: Option<Vec<_>> = sides.iter().map(|side| side.shapes).collect();
        Self {
            base,
            shapes: all.and_then(|all| Shapes::join(&all, base, merge)),
        }
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.base.facts(cx, &since.base, visit);
    }

    fn range(&self, q: Query<'_, 'a>, term: Term) -> Option<Range> {
        self.base.range(q, term)
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let holds = |element: &Element<'a, D>| !q.cx.is_over_budget() && element.proves(q.cx, cond);
        self.base.proves(q, cond) || self.shapes.is_some_and(|it| it.elements.iter().all(holds))
    }

    fn restrict(self, q: Query<'_, 'a>, term: Term, range: &Range) -> Option<Self> {
        Some(self.with_base(self.base.restrict(q, term, range)?))
    }

    fn define(self, q: Query<'_, 'a>, term: Term) -> Self {
        self.with_base(self.base.define(q, term))
    }

    fn canonical(&self, q: Query<'_, 'a>, term: Term) -> Term {
        self.base.canonical(q, term)
    }

    fn definition(&self, q: Query<'_, 'a>, var: Term) -> Option<Term> {
        self.base.definition(q, var)
    }

    // `name` keeps its default: a pointer has to stay a variable, which the base might generalize.

    fn widen(self, next: Self, merge: &Merge<'_, 'a>) -> Self {
        let base = self.base.widen(next.base, merge);
        Self {
            base,
            shapes: self
                .shapes
                .zip(next.shapes)
                .and_then(|(old, next)| old.widen(next, base, merge)),
        }
    }

    fn reconcile(self, cx: &Context<'a>, other: &Self) -> Self {
        self.with_base(self.base.reconcile(cx, &other.base))
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let are_covered = |theirs| self.shapes.is_some_and(|ours| ours.implies(q.cx, theirs));
        self.base.implies(q, &other.base) && other.shapes.is_none_or(are_covered)
    }
}
