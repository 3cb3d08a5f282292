//! What the formulas mean on one real heap. This is for testing: a function that is promised a
//! structure can be run only on heaps that keep the promise.

use super::{FieldType, Specification};
use crate::Width;
use crate::quantified::vocabulary::{
    Definition, Field, Formula, Number, Operand, Predicate, Reading, Sort,
};
use std::cell::Cell;

const MOST_NODES: u64 = 4;

/// The changes that a search for an example tries, and the formulas that it may evaluate.
const CHANGES: u32 = 600;
const FUEL: u32 = 2_000_000;

/// A few nodes, and a function's values. A pointer is 0 for null, or one more than a node's index.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// For each node, what its [slots](Specification::slots) hold.
    pub nodes: Vec<Vec<u64>>,
    /// The pointers to the nodes that have been freed.
    pub freed: Vec<u64>,
    /// The parameters, and then the result.
    pub roots: Vec<u64>,
}

impl Specification {
    /// The size of a node.
    #[doc(hidden)]
    pub fn node_bytes(&self) -> u32 {
        self.node_bytes
    }

    /// The offset and type of each field of a node, and of each entry of an array in it.
    #[doc(hidden)]
    pub fn slots(&self) -> impl Iterator<Item = (u32, FieldType)> + '_ {
        self.fields.iter().flat_map(|field| {
            field
                .extent()
                .step_by(field.entry_bytes() as usize)
                .map(|offset| (offset, field.ty))
        })
    }

    /// The types of the parameters and then of the result, unless the conditions ignore them.
    #[doc(hidden)]
    pub fn roots(&self) -> impl Iterator<Item = Option<FieldType>> + '_ {
        let ty = |sort| {
            if sort == Sort::Integer {
                FieldType::Integer(Width::W64)
            } else {
                FieldType::Node
            }
        };
        self.roots.iter().map(move |root| root.map(ty))
    }

    /// Searches for a small heap that meets the entry conditions. `below` gives a random number
    /// that is less than its argument.
    #[doc(hidden)]
    pub fn example(&self, below: &mut dyn FnMut(u64) -> u64) -> Option<Instance> {
        let count = below(MOST_NODES + 1).max(below(MOST_NODES + 1));
        let slots: Vec<_> = self.slots().map(|it| it.1).collect();
        let roots: Vec<_> = self
            .roots()
            .map(|it| it.unwrap_or(FieldType::Node))
            .collect();
        let pick = |ty, below: &mut dyn FnMut(u64) -> u64| match ty {
            FieldType::Node if below(4) == 0 => 0,
            FieldType::Node => below(count + 1),
            FieldType::Integer(_) if below(8) > 0 => below(count + 2),
            FieldType::Integer(_) => below(128),
        };
        let mut fill = |types: &[FieldType]| types.iter().map(|&ty| pick(ty, below)).collect();
        let mut instance = Instance {
            nodes: (0..count).map(|_| fill(&slots)).collect(),
            freed: Vec::new(),
            roots: fill(&roots),
        };
        let fuel = Cell::new(FUEL);
        let faults = |instance: &Instance| -> u64 {
            let meaning = Meaning::new(self, instance, &fuel);
            self.entry
                .iter()
                .map(|it| meaning.faults(it, true, &mut Vec::new()))
                .sum()
        };
        let mut least = faults(&instance);
        for _ in 0..CHANGES {
            if least == 0 || fuel.get() == 0 {
                break;
            }
            let mut changed = instance.clone();
            let at = below(count * slots.len() as u64 + roots.len() as u64) as usize;
            match at.checked_sub(roots.len()) {
                None => changed.roots[at] = pick(roots[at], below),
                Some(at) => {
                    changed.nodes[at / slots.len()][at % slots.len()] =
                        pick(slots[at % slots.len()], below)
                }
            }
            // A step back now and then leads out of a dead end.
            let found = faults(&changed);
            if found <= least + u64::from(below(16) == 0) {
                (instance, least) = (changed, found);
            }
        }
        (least == 0 && fuel.get() > 0).then_some(instance)
    }

    /// Whether `instance` meets the exit condition with this number, if that can be evaluated.
    #[doc(hidden)]
    pub fn holds_on_exit(&self, condition: usize, instance: &Instance) -> Option<bool> {
        let (fuel, formula) = (Cell::new(FUEL), &self.exit.get(condition)?.1);
        let holds = Meaning::new(self, instance, &fuel).holds(formula, &mut Vec::new());
        (fuel.get() > 0).then_some(holds)
    }
}

struct Meaning<'m> {
    specification: &'m Specification,
    instance: &'m Instance,
    fuel: &'m Cell<u32>,
    /// The integers that a quantifier tries: each index of an array, the next, and the last.
    integers: Vec<u64>,
    nodes: Vec<u64>,
}

impl<'m> Meaning<'m> {
    fn new(specification: &'m Specification, instance: &'m Instance, fuel: &'m Cell<u32>) -> Self {
        let longest = specification
            .fields
            .iter()
            .filter_map(|it| it.length)
            .max()
            .unwrap_or(0);
        let integers = (0..=longest.into()).chain([u64::MAX]).collect();
        Self {
            specification,
            instance,
            fuel,
            integers,
            nodes: (1..=instance.nodes.len() as u64).collect(),
        }
    }

    /// Null, and an index past the end of an array, read as zero.
    fn read(&self, pointer: u64, offset: u16, index: u64) -> u64 {
        let mut slot = 0;
        for field in &self.specification.fields {
            let length = u64::from(field.length.unwrap_or(1));
            if field.offset == offset && index < length {
                let node = self.instance.nodes.get((pointer as usize).wrapping_sub(1));
                return node
                    .and_then(|it| it.get((slot + index) as usize))
                    .map_or(0, |it| *it);
            }
            slot += length;
        }
        0
    }

    fn follow(&self, edge: Predicate, row: &[u64]) -> u64 {
        match *self.specification.vocabulary.definition(edge) {
            Definition::Edge(offset) => self.read(row[0], offset, row.get(1).map_or(0, |it| *it)),
            _ => 0,
        }
    }

    fn root(&self, root: u8) -> u64 {
        self.instance
            .roots
            .get(usize::from(root))
            .map_or(0, |it| *it)
    }

    fn number(&self, number: &Number, arguments: &[u64]) -> u64 {
        let field = |field, owner: Option<u64>| match field {
            Field::Index | Field::Entry(..) => owner.unwrap_or(0),
            Field::Stored(offset, _) => self.read(owner.unwrap_or(0), offset, 0),
            Field::Root(root) => self.root(root),
            Field::Count(member) => {
                let counts = |node: &&u64| {
                    self.predicate(member, &Vec::from_iter(owner.into_iter().chain([**node])))
                };
                self.nodes.iter().filter(counts).count() as u64
            }
        };
        number
            .parts
            .iter()
            .fold(number.constant, |sum, &(reading, factor)| {
                let value = match reading {
                    Reading::Of(position, own) => field(own, Some(arguments[position])),
                    Reading::Global(own) => field(own, None),
                    Reading::Entry {
                        node,
                        offset,
                        index,
                    } => self.read(arguments[node], offset, arguments[index]),
                };
                sum.wrapping_add(value.wrapping_mul(factor))
            })
    }

    fn predicate(&self, predicate: Predicate, arguments: &[u64]) -> bool {
        let signature = &self.specification.vocabulary.predicates[predicate.0];
        let has_null = arguments
            .iter()
            .zip(&signature.sorts)
            .any(|it| it == (&0, &Sort::Node));
        match &signature.definition {
            Definition::Edge(_) => arguments
                .split_last()
                .is_some_and(|(&target, row)| self.follow(predicate, row) == target),
            _ if has_null => false,
            Definition::Freed => self.instance.freed.contains(&arguments[0]),
            Definition::Formula(formula) => self.holds(formula, &mut arguments.to_vec()),
            Definition::Test(test) => {
                let [a, b] = [0, 1].map(|at| self.number(&test.operands[at], arguments));
                test.comparison.holds(Width::W64, a, b)
            }
            Definition::Closure(step) => {
                let (mut found, mut next) = (vec![arguments[0]], 0);
                while let Some(&from) = found.get(next) {
                    let new = self
                        .nodes
                        .iter()
                        .filter(|to| !found.contains(to) && self.predicate(*step, &[from, **to]));
                    found.extend(new.copied().collect::<Vec<_>>());
                    next += 1;
                }
                found.contains(&arguments[1])
            }
        }
    }

    fn holds(&self, formula: &Formula, bound: &mut Vec<u64>) -> bool {
        self.faults(formula, true, bound) == 0
    }

    /// How far `formula` is from having `value`: zero if it does, else a count that guides a search.
    fn faults(&self, formula: &Formula, value: bool, bound: &mut Vec<u64>) -> u64 {
        let Some(fuel) = self.fuel.get().checked_sub(1) else {
            return 1;
        };
        self.fuel.set(fuel);
        let values = |operands: &[Operand], bound: &[u64]| -> smallvec::SmallVec<[u64; 3]> {
            let value = |operand: &Operand| match *operand {
                Operand::Null => 0,
                Operand::Root(root) => self.root(root),
                Operand::Bound(at) => bound[usize::from(at)],
            };
            operands.iter().map(value).collect()
        };
        let with = |individual, body, bound: &mut Vec<u64>| {
            bound.push(individual);
            let faults = self.faults(body, value, bound);
            bound.pop();
            faults
        };
        let combine = |parts: &mut dyn Iterator<Item = u64>| match value {
            true => parts.sum(),
            false => u64::from(!Iterator::any(&mut { parts }, |it| it == 0)),
        };
        match formula {
            Formula::Atom(predicate, operands) => {
                u64::from(self.predicate(*predicate, &values(operands, bound)) != value)
            }
            Formula::Same(a, b) => {
                u64::from(matches!(values(&[*a, *b], bound)[..], [a, b] if a == b) != value)
            }
            Formula::Not(inner) => self.faults(inner, !value, bound),
            Formula::All(parts) => {
                combine(&mut parts.iter().map(|part| self.faults(part, value, bound)))
            }
            Formula::Forall(sort, body) => {
                let all = if *sort == Sort::Integer {
                    &self.integers
                } else {
                    &self.nodes
                };
                combine(&mut all.iter().map(|&it| with(it, body, bound)))
            }
            Formula::Follow(edge, from, body) => {
                with(self.follow(*edge, &values(from, bound)), body, bound)
            }
        }
    }
}
