//! Loads and stores, as readings of and assignments to the fields of single nodes.

use super::{Cases, Nodes};
use crate::heap::object;
use crate::quantified::canonical::{Element, INTEGERS, NULL, Variable, WILD, is_current};
use crate::quantified::language::NodeField;
use crate::quantified::segments::{flattened, quotient};
use crate::quantified::{Class, Field, Predicate, Sort, Truth, Tuple, Update, with_last};
use crate::{Access, Comparison, Cond, Context, Domain, Sum, Term, Width};

/// What an access is to.
enum Target<'a> {
    /// All of a field of one node, or all of one entry of it.
    Field(Class, &'a NodeField, Option<Term>),
    /// No field of any node.
    Apart,
    Unknown,
}

impl<'a, D: Domain<'a>> Element<'a, D> {
    fn locate(&self, cx: &Context<'a>, nodes: Nodes<'a>, access: &Access) -> Target<'a> {
        let (q, specification) = (self.query(cx), nodes.specification);
        if !nodes.region.overlaps(access.region) || object(q, access).is_some() {
            return Target::Apart;
        }
        let (facts, mut offset) = (self.facts(), flattened(q, access.address));
        let as_node = |&(term, factor): &(Term, u64)| {
            let node = self.heap.translate(cx, term)?;
            (factor == 1 && node != NULL && is_current(&facts, node)).then_some((term, node))
        };
        let Some((pointer, node)) = offset.addends().iter().find_map(as_node) else {
            return Target::Unknown;
        };
        offset.add(cx, pointer, u64::MAX);
        let start = offset.constant();
        let end = start.saturating_add(access.bytes.into());
        let misses = |own: &NodeField| start >= own.extent().end.into() || end <= own.offset.into();
        let is_inside = offset.addends().is_empty() && end <= specification.node_bytes.into();
        if is_inside && specification.fields.iter().all(misses) {
            return Target::Apart;
        }
        for field in &specification.fields {
            if field.entry_bytes() == u32::from(access.bytes)
                && (access.format == nodes.format
                    || access.width() == Width::W8 && access.bytes == 1)
                && let Some(index) = self.entry_index(cx, field, &offset)
            {
                return Target::Field(node, field, field.length.map(|_| index));
            }
        }
        Target::Unknown
    }

    /// The entry of `field` that starts `offset` bytes into a node. A plain field has one entry.
    fn entry_index(&self, cx: &Context<'a>, field: &NodeField, offset: &Sum) -> Option<Term> {
        let stride = i64::from(field.entry_bytes());
        let distance = (offset.constant() as i64).wrapping_sub(field.offset.into());
        let moving = quotient(self.query(cx), offset, stride)?;
        let index = cx.offset(moving, (distance / stride) as u64);
        let length = cx.word(field.length.unwrap_or(1).into());
        let is_inside = Cond::new(Comparison::ULT, index, length);
        (distance % stride == 0 && self.numeric.proves(cx, is_inside)).then_some(index)
    }

    /// Makes a singleton of each argument that a field's function takes.
    fn focus_row(&mut self, cx: &Context<'a>, node: Class, index: Option<Term>) -> Option<Tuple> {
        let mut row = Tuple::from_slice(&[node]);
        if let Some(index) = index {
            row.push(self.focus_index(cx, index)?);
        }
        Some(row)
    }

    /// The numeric field that `row` selects.
    fn numeric_field(&self, field: &NodeField, row: &[Class]) -> Field {
        match row.get(1).and_then(|&class| self.index(class)) {
            Some(index) => Field::Entry(field.offset, index),
            None => Field::Stored(field.offset, field.width()),
        }
    }

    /// The cases after `access` has read `value`.
    pub fn load(
        mut self,
        cx: &Context<'a>,
        nodes: Nodes<'a>,
        access: &Access,
        value: Term,
    ) -> Vec<Self> {
        let Target::Field(node, field, index) = self.locate(cx, nodes, access) else {
            return vec![self];
        };
        let Some(row) = self.focus_row(cx, node, index) else {
            return Vec::new();
        };
        let Some(edge) = self.shared.vocabulary.edge(field.offset) else {
            return Vec::from_iter(self.read(cx, node, self.numeric_field(field, &row), value));
        };
        let mut cases = Vec::new();
        for (mut case, target) in self.focus_pointer(cx, edge, &row) {
            // What was never written can be any number, even null or the address of a node.
            if target == WILD {
                cases.extend(case.eliminate_classes(cx));
                continue;
            }
            case.heap.point(cx, Variable::Value(value), target);
            let separated = case.separate_reached(cx, target).into_iter();
            cases.extend(separated.filter_map(|case| case.eliminate_classes(cx)));
        }
        cases
    }

    /// Learns that a numeric field of `node` is `value`.
    fn read(mut self, cx: &Context<'a>, node: Class, field: Field, value: Term) -> Option<Self> {
        match self.numeric.field(node, field) {
            Some(known) => self.numeric = self.numeric.equate(cx, known, value)?,
            None => self.numeric.set_field(cx, node, field, value),
        }
        self.saturate(cx, self.facts())
    }

    /// The cases after `access` has written `value`.
    pub fn store(
        mut self,
        cx: &Context<'a>,
        nodes: Nodes<'a>,
        access: &Access,
        value: Term,
    ) -> Cases<'a, D> {
        let (node, field, index) = match self.locate(cx, nodes, access) {
            Target::Field(node, field, index) => (node, field, index),
            Target::Apart => return Some(vec![self]),
            Target::Unknown => return None,
        };
        let Some(row) = self.focus_row(cx, node, index) else {
            return Some(Vec::new());
        };
        let Some(edge) = self.shared.vocabulary.edge(field.offset) else {
            let field = self.numeric_field(field, &row);
            return Some(Vec::from_iter(self.write(cx, node, field, value, None)));
        };
        let target = self.heap.translate(cx, value).unwrap_or(WILD);
        let cases = self.focus_pointer(cx, edge, &row).into_iter();
        let cases = cases.flat_map(|(case, old)| case.separate_reached(cx, old));
        let redirect = |case: Self| case.assign(cx, case.redirection(cx, edge, &row, target));
        Some(cases.filter_map(redirect).collect())
    }

    /// The update that makes the field `edge` of `row` point to the singleton `to`.
    fn redirection(
        &self,
        cx: &Context<'a>,
        edge: Predicate,
        row: &[Class],
        to: Class,
    ) -> Update<'a> {
        // Two singletons of integers may hold the same index.
        let may_be = |own: Class, other: Class| {
            let are_apart = |(a, b)| self.numeric.are_apart(cx, a, b);
            let indices = self.index(own).zip(self.index(other));
            other != own && other != INTEGERS && !indices.is_some_and(are_apart)
        };
        let mut update = Update::new(self.facts());
        let mut twins = update.after.of_sort(Sort::Integer);
        twins.retain(|other| row.get(1).is_some_and(|&own| may_be(own, *other)));
        for class in update.after.of_sort(Sort::Pointer) {
            let truth = Truth::of(class == to);
            update.record(edge, &with_last(row, class), truth, truth);
            for &twin in &twins {
                update.record(edge, &[row[0], twin, class], Truth::UNKNOWN, truth);
            }
        }
        update
    }
}
