//! Loads and stores, as readings of and assignments to the fields of single nodes.

use super::{Cases, Nodes};
use crate::heap::object;
use crate::quantified::canonical::{
    Element, INTEGERS, NULL, Variable, WILD, focus_index, focus_pointer, is_current,
    separate_reached,
};
use crate::quantified::classes::Class;
use crate::quantified::element::Assignment;
use crate::quantified::exchange::{Tuple, with_last};
use crate::quantified::language::{FieldType, NodeField};
use crate::quantified::segments::{flattened, quotient};
use crate::quantified::sides::{NumericSide, Update, Write, Written};
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Field, Predicate, Sort};
use crate::{Access, Comparison, Cond, Context, Domain, Sum, Term, Width};

/// What an access is to.
enum Target<'a> {
    /// All of a field of one node, or all of one entry of it.
    Field(Class, &'a NodeField, Option<Term>),
    /// No field of any node.
    Apart,
    Unknown,
}

fn locate<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    nodes: Nodes<'a>,
    element: &Element<'a, D>,
    access: &Access,
) -> Target<'a> {
    let (q, specification) = (element.numeric.query(cx), nodes.specification);
    if !nodes.region.overlaps(access.region) || object(q, access).is_some() {
        return Target::Apart;
    }
    let (facts, mut offset) = (element.shared.open(), flattened(q, access.address));
    let mut pointers = offset
        .addends()
        .iter()
        .filter(|it| it.1 == 1)
        .filter_map(|it| Some((it.0, element.heap.translate(cx, it.0)?)));
    let Some((pointer, node)) = pointers.find(|it| it.1 != NULL && is_current(&facts, it.1)) else {
        return Target::Unknown;
    };
    offset.add(cx, pointer, u64::MAX);
    let start = offset.constant();
    let misses = |field: &NodeField| {
        start >= field.extent().end.into() || start + u64::from(access.bytes) <= field.offset.into()
    };
    let is_inside = start.saturating_add(access.bytes.into()) <= specification.node_bytes.into();
    if offset.addends().is_empty() && is_inside && specification.fields.iter().all(misses) {
        return Target::Apart;
    }
    let suitable = specification.fields.iter().filter(|field| {
        field.entry_bytes() == u32::from(access.bytes)
            && (access.format == nodes.format || access.bytes == 1 && access.width() == Width::W8)
    });
    let mut found = suitable.filter_map(|field| {
        let index = entry_index(cx, element, field, &offset)?;
        Some(Target::Field(node, field, field.length.map(|_| index)))
    });
    found.next().unwrap_or(Target::Unknown)
}

/// The entry of `field` that starts `offset` bytes into a node. A plain field has one entry.
fn entry_index<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: &Element<'a, D>,
    field: &NodeField,
    offset: &Sum,
) -> Option<Term> {
    let stride = i64::from(field.entry_bytes());
    let distance = (offset.constant() as i64).wrapping_sub(field.offset.into());
    let index = cx.offset(
        quotient(element.numeric.query(cx), offset, stride)?,
        (distance / stride) as u64,
    );
    let length = cx.constant(Width::W64, field.length.unwrap_or(1).into());
    (distance % stride == 0
        && element
            .numeric
            .proves(cx, Cond::new(Comparison::ULT, index, length)))
    .then_some(index)
}

/// The arguments that the field's function takes, each a singleton.
fn focus_row<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    node: Class,
    index: Option<Term>,
) -> Option<(Element<'a, D>, Tuple)> {
    match index {
        Some(index) => focus_index(cx, element, index)
            .map(|(element, class)| (element, with_last(&[node], class))),
        None => Some((element, with_last(&[], node))),
    }
}

fn edge<D>(element: &Element<'_, D>, field: &NodeField) -> Option<Predicate> {
    element
        .shared
        .vocabulary
        .find(&Definition::Edge(field.offset))
        .filter(|_| field.ty == FieldType::Node)
}

/// The numeric field that `row` selects.
fn numeric_field<'a, D: Domain<'a>>(
    element: &Element<'a, D>,
    field: &NodeField,
    row: &[Class],
) -> Field {
    let index = row
        .get(1)
        .and_then(|&class| element.numeric.field(class, Field::Index));
    index.map_or(Field::Stored(field.offset, field.width()), |index| {
        Field::Entry(field.offset, index)
    })
}

/// The cases after `access` has read `value`.
pub(super) fn load<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    nodes: Nodes<'a>,
    element: Element<'a, D>,
    access: &Access,
    value: Term,
) -> Vec<Element<'a, D>> {
    let Target::Field(node, field, index) = locate(cx, nodes, &element, access) else {
        return vec![element];
    };
    let Some((mut element, row)) = focus_row(cx, element, node, index) else {
        return Vec::new();
    };
    let Some(edge) = edge(&element, field) else {
        let field = numeric_field(&element, field, &row);
        let numeric = match element.numeric.field(node, field) {
            Some(known) => element.numeric.equate(cx, known, value),
            None => Some(element.numeric.with_field(cx, node, field, value)),
        };
        return Vec::from_iter(numeric.and_then(|numeric| {
            element.numeric = numeric;
            element.saturate(cx, element.shared.open())
        }));
    };
    let point = |(mut element, target): (Element<'a, D>, Class)| {
        // What was never written can be any number, even null or the address of a node.
        if target == WILD {
            return vec![element];
        }
        element.heap = element.heap.with(cx, Variable::Value(value), target);
        separate_reached(cx, element, target)
    };
    let cases = focus_pointer(cx, element, edge, &row)
        .into_iter()
        .flat_map(point);
    cases.filter_map(|it| it.eliminate_classes(cx)).collect()
}

/// The cases after `access` has written `value`.
pub(super) fn store<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    nodes: Nodes<'a>,
    element: Element<'a, D>,
    access: &Access,
    value: Term,
) -> Cases<'a, D> {
    let (node, field, index) = match locate(cx, nodes, &element, access) {
        Target::Field(node, field, index) => (node, field, index),
        Target::Apart => return Some(vec![element]),
        Target::Unknown => return None,
    };
    let Some((element, row)) = focus_row(cx, element, node, index) else {
        return Some(Vec::new());
    };
    let Some(edge) = edge(&element, field) else {
        let write = Write {
            class: node,
            field: numeric_field(&element, field, &row),
            value,
            written: Written::All,
        };
        return Some(Vec::from_iter(element.assign(
            cx,
            Assignment::Numeric(write),
            None,
        )));
    };
    let target = element.heap.translate(cx, value).unwrap_or(WILD);
    let cases = focus_pointer(cx, element, edge, &row).into_iter();
    let cases = cases.flat_map(|(element, old)| separate_reached(cx, element, old));
    Some(
        cases
            .filter_map(|element| redirect(cx, element, edge, &row, target))
            .collect(),
    )
}

/// Makes the field `edge` of `row` point to the singleton `target`.
fn redirect<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    element: Element<'a, D>,
    edge: Predicate,
    row: &[Class],
    target: Class,
) -> Option<Element<'a, D>> {
    let index = |class| element.numeric.field(class, Field::Index);
    // Two singletons of integers may hold the same index.
    let may_be = |own: Class, other: Class| {
        let are_apart = |(a, b)| element.numeric.proves(cx, Cond::equal(a, b).negated());
        other != own && other != INTEGERS && !index(own).zip(index(other)).is_some_and(are_apart)
    };
    let record = |update: &mut Update<'a>| {
        let mut twins = update.after.of_sort(Sort::Integer);
        twins.retain(|other| row.get(1).is_some_and(|&own| may_be(own, *other)));
        for class in update.after.of_sort(Sort::Pointer) {
            let truth = Truth::of(class == target);
            update.record(edge, &with_last(row, class), truth, truth);
            for &twin in &twins {
                update.record(edge, &[row[0], twin, class], Truth::UNKNOWN, truth);
            }
        }
    };
    element.assign(cx, Assignment::Heap(&record), None)
}
