//! The walk backwards from values to what they are made of.

use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Flow};
use clif_opt_ir_adapter::body::{AccessClass, Block, Body, Def, Impact, Inst, Kind, Value};

/// By parameter, its place among those of its block.
#[derive(Clone, Copy)]
pub(super) struct Places<'a>(&'a [u32]);

impl<'a> Places<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> Self {
        let places = filled(arena, body.value_count(), 0);
        for &block in flow.order() {
            for (place, param) in (0..).zip(body.params(block)) {
                places[param.index()] = place;
            }
        }
        Self(places)
    }

    /// What each edge of `flow` into `block` passes for `param`, if the edge is still there.
    pub(super) fn arguments<'b>(
        self,
        body: &'b Body<'_>,
        flow: &'b Flow<'_>,
        block: Block,
        param: Value,
    ) -> impl Iterator<Item = Option<Value>> + 'b {
        let place = self.0[param.index()] as usize;
        flow.predecessors(block).iter().map(move |edge| {
            let target = body.targets(edge.from).get(edge.index as usize)?;
            (target.block == block).then(|| target.args[place])
        })
    }
}

/// Whether the results of an instruction of this kind follow from its operands.
pub(super) fn is_computation(kind: Kind) -> bool {
    match kind {
        Kind::Pure(_) | Kind::Partial(_) | Kind::Select | Kind::Guard => true,
        Kind::Unknown { impact, .. } => impact == Impact::None,
        _ => false,
    }
}

/// The class of `inst`, if it is a load.
#[inline]
pub(super) fn class_of_load<'b>(body: &'b Body<'_>, inst: Inst) -> Option<&'b AccessClass> {
    match body.kind(inst) {
        Kind::Load(place) => Some(body.class(place.class)),
        _ => None,
    }
}

/// Some values, and all that they are computed from, also through the parameters of blocks.
pub(super) struct Sources<'a> {
    /// By value.
    pub(super) members: &'a mut [bool],
    places: Places<'a>,
    pending: ArenaVec<'a, Value>,
}

impl<'a> Sources<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>, places: Places<'a>) -> Self {
        Self {
            members: filled(arena, body.value_count(), false),
            places,
            pending: ArenaVec::new_in(arena),
        }
    }

    #[inline]
    pub(super) fn add(&mut self, value: Value) {
        if !std::mem::replace(&mut self.members[value.index()], true) {
            self.pending.push(value);
        }
    }

    /// Walks on to the next member, and gives its definition.
    #[inline]
    pub(super) fn next(&mut self, body: &Body<'_>, flow: &Flow<'_>) -> Option<Def> {
        let value = self.pending.pop()?;
        let def = body.def(value);
        match def {
            Def::Result(inst) if is_computation(body.kind(inst)) => {
                body.args(inst).iter().for_each(|&arg| self.add(arg));
            }
            Def::Param(block) => {
                for arg in self.places.arguments(body, flow, block, value).flatten() {
                    self.add(arg);
                }
            }
            _ => {}
        }
        Some(def)
    }
}
