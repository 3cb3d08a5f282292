//! Where nodes come from and where they go: a function's entry and exit, and the allocator.

use super::{Cases, MOST_SHAPES};
use crate::quantified::canonical::{
    Canonical, Element, Evaluator, NULL, Variable, WILD, focus_root, is_current, separate_reached,
};
use crate::quantified::classes::{Class, Part, Size};
use crate::quantified::element::Assignment;
use crate::quantified::exchange::{Exchange, Shared};
use crate::quantified::language::Specification;
use crate::quantified::sides::Update;
use crate::quantified::summary::Summaries;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Field, Predicate, Sort};
use crate::{Context, Domain, Sign, Term, Width};

/// Every entry of every pointer field that may point into `class`.
fn edges_into(
    facts: &Exchange<'_>,
    class: Class,
) -> Vec<(Predicate, crate::quantified::exchange::Tuple)> {
    let edges = facts
        .vocabulary
        .iter()
        .filter(|it| matches!(it.1.definition, Definition::Edge(_)));
    let all = edges.flat_map(|(edge, _)| {
        facts
            .tuples(edge)
            .into_iter()
            .map(move |tuple| (edge, tuple))
    });
    all.filter(|(edge, tuple)| tuple.last() == Some(&class) && facts.get(*edge, tuple).may_be(true))
        .collect()
}

fn with_integer<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    mut element: Element<'a, D>,
    root: usize,
    value: Term,
) -> Element<'a, D> {
    let value = cx.resize(value, Sign::Unsigned, Width::W64);
    element.numeric = element
        .numeric
        .with_field(cx, Class::GLOBAL, Field::Root(root as u8), value);
    element
}

/// Any number of nodes, none freed, whose pointer fields hold null or one of them.
fn any_heap<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    specification: &'a Specification,
    scalars: D,
) -> Option<Element<'a, D>> {
    let empty = Element {
        heap: Canonical::new(),
        numeric: Summaries::new(scalars),
        shared: Shared::new(&specification.vocabulary),
    };
    let parts = [
        (Sort::Pointer, Size::One),
        (Sort::Pointer, Size::One),
        (Sort::Integer, Size::AtLeastOne),
        (Sort::Node, Size::Any),
    ];
    let element = empty.repartition(
        cx,
        empty.heap,
        &parts.map(|(sort, size)| Part::fresh(sort, size)),
    )?;
    let mut facts = element.shared.open();
    let freed = facts
        .tuples(specification.freed)
        .into_iter()
        .map(|it| (specification.freed, it));
    for (predicate, tuple) in freed.chain(edges_into(&facts, WILD)) {
        facts.refine(predicate, &tuple, Truth::FALSE)?;
    }
    element.saturate(cx, facts)
}

/// The shapes that meet the entry conditions.
pub(super) fn enter<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    specification: &'a Specification,
    scalars: D,
    parameters: &[Term],
) -> Cases<'a, D> {
    let roots = |sort| {
        (0..parameters.len()).filter(move |&at| specification.roots.get(at) == Some(&Some(sort)))
    };
    let element = roots(Sort::Integer).fold(any_heap(cx, specification, scalars)?, |it, at| {
        with_integer(cx, it, at, parameters[at])
    });
    let promised = |element: Element<'a, D>| {
        let mut facts = element.shared.open();
        for condition in &specification.entry {
            Evaluator::new(cx, element.heap, &[]).force(&mut facts, condition, true)?;
        }
        element.saturate(cx, facts)
    };
    let mut elements = vec![promised(element)?];
    for root in roots(Sort::Node) {
        let separated = |element: Element<'a, D>| {
            let class = element
                .heap
                .class(Variable::Root(root as u8))
                .unwrap_or(NULL);
            separate_reached(cx, element, class)
        };
        let focused = elements
            .into_iter()
            .flat_map(|it| focus_root(cx, it, root as u8, parameters[root]));
        elements = focused
            .filter_map(promised)
            .flat_map(separated)
            .filter_map(|it| it.eliminate_classes(cx))
            .collect();
        if elements.len() > MOST_SHAPES || cx.is_over_budget() {
            return None;
        }
    }
    Some(elements)
}

/// The cases in which `pointer` is null, and in which it is a new node.
pub(super) fn allocate<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    specification: &Specification,
    element: Element<'a, D>,
    pointer: Term,
) -> Vec<Element<'a, D>> {
    let point = |class| element.heap.with(cx, Variable::Value(pointer), class);
    let mut parts = element.shared.open().identity();
    let born = Class(parts.len());
    parts.push(Part::fresh(Sort::Node, Size::One));
    // The node's own facts are no change: before, it was not there for a formula to speak of.
    let isolate = |update: &mut Update<'a>| {
        for (edge, tuple) in edges_into(&update.after, born) {
            update.after.set(edge, &tuple, Truth::FALSE);
        }
        for (edge, tuple) in update
            .after
            .of_sort(Sort::Pointer)
            .into_iter()
            .flat_map(|it| edges_into(&update.before, it))
        {
            if tuple[0] == born {
                update
                    .after
                    .set(edge, &tuple, Truth::of(tuple.last() == Some(&WILD)));
            }
        }
        update.after.set(specification.freed, &[born], Truth::FALSE);
        update.before = update.after.clone();
    };
    let grown = element
        .repartition(cx, point(born), &parts)
        .and_then(|it| it.assign(cx, Assignment::Heap(&isolate), Some(born)));
    [Element {
        heap: point(NULL),
        ..element
    }]
    .into_iter()
    .chain(grown)
    .collect()
}

/// A freed node keeps its fields as they were, but can no longer be accessed.
pub(super) fn free<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    specification: &Specification,
    element: Element<'a, D>,
    pointer: Term,
) -> Cases<'a, D> {
    let node = element
        .heap
        .translate(cx, pointer)
        .filter(|&it| is_current(&element.shared.open(), it))?;
    let record = |update: &mut Update<'a>| {
        update.record(specification.freed, &[node], Truth::TRUE, Truth::TRUE)
    };
    Some(if node == NULL {
        vec![element]
    } else {
        Vec::from_iter(element.assign(cx, Assignment::Heap(&record), None))
    })
}

/// Whether the exit condition with this number holds, if the function returns `result`. None does
/// while a pointer field is unwritten, since its true contents are not those that are tracked.
pub(super) fn establishes<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    specification: &Specification,
    mut element: Element<'a, D>,
    condition: usize,
    result: Option<Term>,
) -> bool {
    let (root, facts) = (specification.roots.len() - 1, element.shared.open());
    match (
        specification.roots[root],
        result.map(|it| (it, element.heap.translate(cx, it))),
    ) {
        (None, _) => {}
        (Some(Sort::Integer), Some((value, _))) => element = with_integer(cx, element, root, value),
        (_, Some((_, Some(class)))) => {
            element.heap = element.heap.with(cx, Variable::Root(root as u8), class)
        }
        _ => return false,
    }
    let is_freed = |node| facts.get(specification.freed, &[node]) == Truth::TRUE;
    let Some((_, formula)) = specification.exit.get(condition) else {
        return false;
    };
    if !edges_into(&facts, WILD).iter().all(|it| is_freed(it.1[0])) {
        return false;
    }
    let holds = |element: Element<'a, D>| {
        let (mut facts, mut evaluator) =
            (element.shared.open(), Evaluator::new(cx, element.heap, &[]));
        !evaluator.truth(&facts, formula).may_be(false)
            || evaluator
                .force(&mut facts, formula, false)
                .and_then(|()| element.saturate(cx, facts))
                .is_none()
    };
    element.saturate(cx, facts).is_none_or(holds)
}
