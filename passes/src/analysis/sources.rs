//! The walk backwards from values to what they are made of.

use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Edge};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Kind, Value};

/// The edges into each block that has parameters, as they were when this was made.
#[derive(Clone, Copy)]
pub(crate) struct Incoming<'a> {
    /// By block, where its edges start. The next block's start is their end.
    starts: &'a [u32],
    edges: &'a [Edge],
    /// By parameter, its place among those of its block.
    places: &'a [u32],
}

impl<'a> Incoming<'a> {
    /// `blocks` are those that can be reached.
    pub(crate) fn new(arena: &'a Bump, body: &Body<'_>, blocks: &[Block]) -> Self {
        let starts = filled(arena, body.block_count() + 1, 0);
        let places = filled(arena, body.value_count(), 0);
        let mut found = ArenaVec::with_capacity_in(blocks.len(), arena);
        for &from in blocks {
            for (place, param) in (0..).zip(body.params(from)) {
                places[param.index()] = place;
            }
            for (index, target) in (0..).zip(body.targets(from)) {
                if !target.args.is_empty() {
                    starts[target.block.index()] += 1;
                    found.push((target.block, Edge { from, index }));
                }
            }
        }
        for block in 1..starts.len() {
            starts[block] += starts[block - 1];
        }
        let edges = arena.alloc_slice_fill_iter(found.iter().map(|&(_, edge)| edge));
        for &(block, edge) in found.iter().rev() {
            starts[block.index()] -= 1;
            edges[starts[block.index()] as usize] = edge;
        }
        Self {
            starts,
            edges,
            places,
        }
    }

    pub(crate) fn edges(self, block: Block) -> &'a [Edge] {
        &self.edges[self.starts[block.index()] as usize..self.starts[block.index() + 1] as usize]
    }

    /// What each edge into `block` passes for `param`, if the edge is still there.
    pub(crate) fn arguments(
        self,
        body: &Body<'_>,
        block: Block,
        param: Value,
    ) -> impl Iterator<Item = Option<Value>> {
        let place = self.places[param.index()] as usize;
        self.edges(block).iter().map(move |edge| {
            let target = body.targets(edge.from).get(edge.index as usize)?;
            (target.block == block).then(|| target.args[place])
        })
    }
}

/// Some values, and all that they are made of, also through the parameters of blocks.
pub(crate) struct Sources<'a> {
    /// By value.
    pub(crate) members: &'a mut [bool],
    pub(crate) incoming: Incoming<'a>,
    pending: ArenaVec<'a, Value>,
}

impl<'a> Sources<'a> {
    pub(crate) fn new(arena: &'a Bump, body: &Body<'_>, incoming: Incoming<'a>) -> Self {
        Self {
            members: filled(arena, body.value_count(), false),
            incoming,
            pending: ArenaVec::new_in(arena),
        }
    }

    #[inline]
    pub(crate) fn contains(&self, value: Value) -> bool {
        self.members[value.index()]
    }

    /// Adds `values`, or what has replaced them. Their sources follow with the next walk.
    #[inline]
    pub(crate) fn add(&mut self, body: &Body<'_>, values: &[Value]) {
        for &value in values {
            self.mark(body.resolve(value), true);
        }
    }

    /// Adds `value`. Unless it `is_followed`, its sources are left to the caller.
    #[inline]
    pub(crate) fn mark(&mut self, value: Value, is_followed: bool) {
        let was_member = std::mem::replace(&mut self.members[value.index()], true);
        if is_followed & !was_member {
            self.pending.push(value);
        }
    }

    /// Adds all that the members are computed from. It stops at loads and calls.
    pub(crate) fn close(&mut self, body: &Body<'_>) {
        self.walk(body, Kind::is_computation, |_| {});
    }

    /// Adds the operands of each member's instruction if `enters` takes its kind, and so on. It
    /// shows each new member's definition to `visit`.
    #[inline]
    pub(crate) fn walk(
        &mut self,
        body: &Body<'_>,
        enters: impl Fn(Kind) -> bool,
        mut visit: impl FnMut(Def),
    ) {
        while let Some(value) = self.pending.pop() {
            let def = body.def(value);
            visit(def);
            match def {
                Def::Result(inst) if enters(body.kind(inst)) => self.add(body, body.args(inst)),
                Def::Param(block) => {
                    for arg in self.incoming.arguments(body, block, value).flatten() {
                        self.add(body, &[arg]);
                    }
                }
                _ => {}
            }
        }
    }
}

/// `value` without a constant that was added or subtracted.
pub(crate) fn without_offset(body: &Body<'_>, value: Value) -> Value {
    let value = body.resolve(value);
    match body.def(value) {
        Def::Result(inst)
            if matches!(body.kind(inst), Kind::Pure(Formula::Add | Formula::Sub))
                && body.constant(body.args(inst)[1]).is_some() =>
        {
            body.resolve(body.args(inst)[0])
        }
        _ => value,
    }
}
