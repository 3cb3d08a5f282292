//! What the formulas mean on one real heap. This is for testing: a function that is promised a
//! structure can be run only on heaps that keep the promise.

use super::{FieldType, Specification};
use crate::Width;
use crate::quantified::{Definition, Field, Formula, Number, Operand, Predicate, Reading, Sort};
use crate::slices::reachable;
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
            let offsets = field.extent().step_by(field.entry_bytes() as usize);
            offsets.map(|offset| (offset, field.ty))
        })
    }

    /// The types of the parameters and then of the result, unless the conditions ignore them.
    #[doc(hidden)]
    pub fn roots(&self) -> impl Iterator<Item = Option<FieldType>> + '_ {
        let ty = |sort| match sort {
            Sort::Integer => FieldType::Integer(Width::W64),
            Sort::Node | Sort::Pointer => FieldType::Node,
        };
        self.roots.iter().map(move |root| root.map(ty))
    }

    /// Searches for a small heap that meets the entry conditions. `below` gives a random number
    /// that is less than its argument.
    #[doc(hidden)]
    pub fn example(&self, below: &mut dyn FnMut(u64) -> u64) -> Option<Instance> {
        let count = below(MOST_NODES + 1).max(below(MOST_NODES + 1));
        let slots = Vec::from_iter(self.slots().map(|(_, ty)| ty));
        let roots = Vec::from_iter(self.roots().map(|ty| ty.unwrap_or(FieldType::Node)));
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
            let faults = |condition| meaning.faults(condition, true, &[]);
            self.entry.iter().map(faults).sum()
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
                    let (node, slot) = (at / slots.len(), at % slots.len());
                    changed.nodes[node][slot] = pick(slots[slot], below);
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
        let holds = Meaning::new(self, instance, &fuel).faults(formula, true, &[]) == 0;
        (fuel.get() > 0).then_some(holds)
    }
}

type Values = smallvec::SmallVec<[u64; 8]>;

fn or_zero(values: &[u64], at: usize) -> u64 {
    values.get(at).copied().unwrap_or(0)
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
        let lengths = specification.fields.iter().filter_map(|field| field.length);
        let longest = lengths.max().unwrap_or(0);
        Self {
            specification,
            instance,
            fuel,
            integers: (0..=longest.into()).chain([u64::MAX]).collect(),
            nodes: (1..=instance.nodes.len() as u64).collect(),
        }
    }

    /// Null, and an index past the end of an array, read as zero.
    fn read(&self, pointer: u64, offset: u16, index: u64) -> u64 {
        let node = self.instance.nodes.get((pointer as usize).wrapping_sub(1));
        let mut slot = 0;
        for field in &self.specification.fields {
            let length = u64::from(field.length.unwrap_or(1));
            if field.offset == offset && index < length {
                return node.map_or(0, |slots| or_zero(slots, (slot + index) as usize));
            }
            slot += length;
        }
        0
    }

    fn follow(&self, edge: Predicate, row: &[u64]) -> u64 {
        match *self.specification.vocabulary.definition(edge) {
            Definition::Edge(offset) => self.read(row[0], offset, or_zero(row, 1)),
            _ => 0,
        }
    }

    fn number(&self, number: &Number, arguments: &[u64]) -> u64 {
        let field = |field, owner: &[u64]| match field {
            Field::Index | Field::Entry(..) => or_zero(owner, 0),
            Field::Stored(offset, _) => self.read(or_zero(owner, 0), offset, 0),
            Field::Root(root) => or_zero(&self.instance.roots, root.into()),
            Field::Count(member) => {
                let counts = |&&node: &&u64| self.predicate(member, &[owner, &[node]].concat());
                self.nodes.iter().filter(counts).count() as u64
            }
        };
        let mut sum = number.constant;
        for &(reading, factor) in &number.parts {
            let value = match reading {
                Reading::Of(position, own) => field(own, &[arguments[position]]),
                Reading::Global(own) => field(own, &[]),
                Reading::Entry(array, node, at) => self.read(arguments[node], array, arguments[at]),
            };
            sum = sum.wrapping_add(value.wrapping_mul(factor));
        }
        sum
    }

    fn predicate(&self, predicate: Predicate, arguments: &[u64]) -> bool {
        let signature = &self.specification.vocabulary.predicates[predicate.0];
        let mut sorted = arguments.iter().zip(&signature.sorts);
        match (&signature.definition, arguments) {
            (Definition::Edge(_), [row @ .., target]) => self.follow(predicate, row) == *target,
            _ if sorted.any(|argument| argument == (&0, &Sort::Node)) => false,
            (Definition::Freed, [node]) => self.instance.freed.contains(node),
            (Definition::Formula(formula), _) => self.faults(formula, true, arguments) == 0,
            (Definition::Test(test), _) => {
                let [a, b] = [0, 1].map(|at| self.number(&test.operands[at], arguments));
                test.comparison.holds(Width::W64, a, b)
            }
            (Definition::Closure(step), [start, end]) => {
                reachable(*start, &self.nodes, |a, b| self.predicate(*step, &[a, b])).contains(end)
            }
            _ => false,
        }
    }

    /// How far `formula` is from having `value`: zero if it does, else a count that guides a search.
    fn faults(&self, formula: &Formula, value: bool, bound: &[u64]) -> u64 {
        let Some(fuel) = self.fuel.get().checked_sub(1) else {
            return 1;
        };
        self.fuel.set(fuel);
        let read = |operand: &Operand| match *operand {
            Operand::Null => 0,
            Operand::Root(root) => or_zero(&self.instance.roots, root.into()),
            Operand::Bound(at) => bound[usize::from(at)],
        };
        let values = |operands: &[Operand]| Values::from_iter(operands.iter().map(read));
        let with = |individual, body| {
            let bound = Values::from_iter(bound.iter().copied().chain([individual]));
            self.faults(body, value, &bound)
        };
        let combine = |parts: &mut dyn Iterator<Item = u64>| match value {
            true => parts.sum(),
            false => u64::from(!Iterator::any(&mut { parts }, |faults| faults == 0)),
        };
        match formula {
            Formula::Atom(atom, args) => u64::from(self.predicate(*atom, &values(args)) != value),
            Formula::Same(a, b) => u64::from((read(a) == read(b)) != value),
            Formula::Not(inner) => self.faults(inner, !value, bound),
            Formula::All(all) => combine(&mut all.iter().map(|own| self.faults(own, value, bound))),
            Formula::Forall(Sort::Integer, body) => {
                combine(&mut self.integers.iter().map(|&index| with(index, body)))
            }
            Formula::Forall(_, body) => combine(&mut self.nodes.iter().map(|&own| with(own, body))),
            Formula::Follow(edge, from, body) => with(self.follow(*edge, &values(from)), body),
        }
    }
}
