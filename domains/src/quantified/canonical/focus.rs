//! Focus: splits an element into cases in which an operation concerns single individuals, so that
//! it can update them strongly.

use super::{Canonical, INTEGERS, NULL, Variable, targets, with_last};
use crate::quantified::classes::{Class, Drawn, Part, Size};
use crate::quantified::element::Quantified;
use crate::quantified::summary::Summaries;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Field, Predicate, Sort};
use crate::{Context, Domain, Term};

/// One focus on reachability stops dividing at this many cases.
const MOST_CASES: usize = 8;

pub(in crate::quantified) type Element<'a, D> = Quantified<'a, Canonical<'a>, Summaries<'a, D>>;

/// Divides `class` in two. The new class, which comes last, has the given size.
fn split<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    class: Class,
    size: Size,
) -> Option<(Element<'a, D>, Class)> {
    let facts = element.shared.open();
    if size == Size::One && (facts.size(class) == Size::One || facts.sort(class) != Sort::Node) {
        return Some((element, class));
    }
    let share = |size| Part::new(Sort::Node, size, Drawn::Share, [class]);
    let mut parts = facts.identity();
    parts[class.0] = share(Size::Any);
    parts.push(share(size));
    Some((
        element.repartition(cx, element.heap, &parts)?,
        Class(parts.len() - 1),
    ))
}

/// The cases for what the field `edge` of the singletons `row` holds, each with that singleton.
/// The old classes keep their numbers.
pub(in crate::quantified) fn focus_pointer<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    edge: Predicate,
    row: &[Class],
) -> Vec<(Element<'a, D>, Class)> {
    let old = element.shared.open();
    let case = |target| {
        if old.size(target) == Size::One && old.get(edge, &with_last(row, target)) == Truth::TRUE {
            return Some((element, target));
        }
        let (element, target) = split(cx, element, target, Size::One)?;
        let mut facts = element.shared.open();
        facts.refine(edge, &with_last(row, target), Truth::TRUE)?;
        Some((element.saturate(cx, facts)?, target))
    };
    targets(&old, edge, row)
        .into_iter()
        .filter_map(case)
        .collect()
}

/// The cases for a parameter that is null or any node.
pub(in crate::quantified) fn focus_root<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    root: u8,
    value: Term,
) -> Vec<Element<'a, D>> {
    let case = |class| {
        let (mut element, class) = split(cx, element, class, Size::One)?;
        element.heap = element.heap.with(cx, Variable::Root(root), class).with(
            cx,
            Variable::Value(value),
            class,
        );
        Some(element)
    };
    [NULL]
        .into_iter()
        .chain(element.shared.open().of_sort(Sort::Node))
        .filter_map(case)
        .collect()
}

/// A singleton for the integer `index`.
pub(in crate::quantified) fn focus_index<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    index: Term,
) -> Option<(Element<'a, D>, Class)> {
    let (facts, equal) = (element.shared.open(), |own| crate::Cond::equal(own, index));
    let mut sources = facts.of_sort(Sort::Integer);
    let is = |class: Class, value| {
        element
            .numeric
            .field(class, Field::Index)
            .is_some_and(|own| element.numeric.proves(cx, equal(own).with_outcome(value)))
    };
    if let Some(&class) = sources.iter().find(|&&it| is(it, true)) {
        return Some((element, class));
    }
    sources.retain(|it| *it == INTEGERS || !is(*it, false));
    let mut parts = facts.identity();
    parts.push(Part::new(Sort::Integer, Size::One, Drawn::Subset, sources));
    let (mut element, class) = (
        element.repartition(cx, element.heap, &parts)?,
        Class(parts.len() - 1),
    );
    element.numeric = element.numeric.with_field(cx, class, Field::Index, index);
    Some((element.saturate(cx, element.shared.open())?, class))
}

/// Makes `predicate` definite on `row` followed by `class`: a summary is divided, and a singleton
/// gives two cases.
fn separate<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    predicate: Predicate,
    row: &[Class],
    class: Class,
) -> Vec<Element<'a, D>> {
    let decide = |element: Element<'a, D>, values: &[(Class, bool)]| {
        let mut facts = element.shared.open();
        values.iter().try_for_each(|&(class, value)| {
            facts.refine(predicate, &with_last(row, class), Truth::of(value))
        })?;
        element.saturate(cx, facts)
    };
    if element.shared.open().size(class) == Size::One {
        return [true, false]
            .into_iter()
            .filter_map(|value| decide(element, &[(class, value)]))
            .collect();
    }
    split(cx, element, class, Size::Any)
        .and_then(|(element, new)| decide(element, &[(class, false), (new, true)]))
        .into_iter()
        .collect()
}

/// Makes it definite which classes the singleton `node` reaches along each pointer field. The old
/// classes keep their numbers.
pub(in crate::quantified) fn separate_reached<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    node: Class,
) -> Vec<Element<'a, D>> {
    let (facts, mut cases) = (element.shared.open(), vec![element]);
    let vocabulary = facts.vocabulary;
    let follows_field = |reach: &Predicate| matches!(*vocabulary.definition(*reach), Definition::Closure(step) if matches!(vocabulary.definition(step), Definition::Edge(_)));
    for reach in vocabulary.closures().filter(follows_field) {
        for class in facts.of_sort(Sort::Node) {
            let decide = |element: Element<'a, D>| {
                let facts = element.shared.open();
                let is_open = facts.size(class) != Size::Empty
                    && facts.get(reach, &[node, class]) == Truth::UNKNOWN;
                if is_open {
                    separate(cx, element, reach, &[node], class)
                } else {
                    vec![element]
                }
            };
            if cases.len() < MOST_CASES && !cx.is_over_budget() {
                cases = cases.into_iter().flat_map(decide).collect();
            }
        }
    }
    cases
}
