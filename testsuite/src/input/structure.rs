//! Inputs with a linked structure that meets a contract's entry conditions.

use super::Input;
use crate::memory::{AreaKind, Place};
use crate::trace::{Bits, Call};
use clif_opt_domains::quantified::{FieldType, Instance};
use clif_opt_ir_adapter::StructureContract;
use fastrand::Rng;

/// The searches for a heap. Inputs share what these find, since a search is slow.
const SEARCHES: usize = 64;

/// The allocator has fewer nodes than this to give, and then returns null.
const SPARE_NODES: u64 = 6;

/// Plays the callees that allocate and free nodes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Allocator {
    allocate: Option<String>,
    free: Option<String>,
    spare: Vec<u64>,
}

impl Allocator {
    /// What the last of `calls` returns, if it is to the allocator.
    pub fn answer(&self, calls: &[Call]) -> Option<Bits> {
        let (last, earlier) = calls.split_last()?;
        let callee = Some(&last.callee);
        let taken = || {
            earlier
                .iter()
                .filter(|call| call.callee == last.callee)
                .count()
        };
        (callee == self.allocate.as_ref() || callee == self.free.as_ref())
            .then(|| Bits(self.spare.get(taken()).map_or(0, |&node| node.into())))
    }
}

/// Some heaps that keep a promise.
pub(crate) struct Structures<'a> {
    promise: &'a StructureContract,
    examples: Vec<Instance>,
}

impl<'a> Structures<'a> {
    pub fn new(promise: &'a StructureContract, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let search = |_| promise.specification.example(&mut |limit| rng.u64(..limit));
        Self {
            promise,
            examples: (0..SEARCHES).filter_map(search).collect(),
        }
    }

    /// `input` with one of the heaps, and with the arguments that go with that.
    pub fn add_to(&self, mut input: Input) -> Option<Input> {
        let (specification, mut rng) = (&self.promise.specification, Rng::with_seed(input.seed));
        let instance = rng.choice(&self.examples)?;
        let count = instance.nodes.len() as u64 + rng.u64(..SPARE_NODES);
        let bytes = specification.node_bytes().into();
        let add = |_| input.memory.add(AreaKind::Shared, bytes, rng.u64(..));
        let areas: Vec<_> = (0..count).map(add).collect::<Option<_>>()?;
        let mut addresses =
            Vec::from_iter(areas.iter().map(|&area| input.memory.areas[area].start));
        let node = |number: u64| addresses.get((number as usize).wrapping_sub(1));
        let real = |value: u64, ty| match ty {
            FieldType::Node => (node(value).copied().unwrap_or(0), 8),
            FieldType::Integer(width) => (value, width.bits() / 8),
            _ => (value, 8),
        };
        for (values, &area) in instance.nodes.iter().zip(&areas) {
            for ((offset, ty), &value) in specification.slots().zip(values) {
                let ((value, bytes), offset) = (real(value, ty), offset.into());
                input.memory.set(Place { area, offset }, bytes, value);
            }
        }
        let roots = input.args.iter_mut().zip(specification.roots());
        for ((argument, ty), &value) in roots.zip(&instance.roots) {
            *argument = ty.map_or(*argument, |ty| Bits(real(value, ty).0.into()));
        }
        input.allocator = Allocator {
            allocate: self.promise.allocate.clone(),
            free: self.promise.free.clone(),
            spare: addresses.split_off(instance.nodes.len()),
        };
        Some(input)
    }
}
