//! Restores SSA form once some values have copies.
//!
//! A value and its copy lie on alternative paths: each can be reached without passing the other.
//! So one that dominates a use is the right one. If neither does, take the highest dominator of the
//! use that dominates neither. They cannot lie between that block and the use, so a parameter
//! there serves, and its arguments are uses like any other.

use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map, filled};
use clif_opt_domains::{Bump, Edge, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Value};

/// By value, its copy.
pub(super) struct Twins<'a> {
    arena: &'a Bump,
    copies: &'a mut [Option<Value>],
}

impl<'a> Twins<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>) -> Self {
        let copies = filled(arena, body.value_count(), None);
        Self { arena, copies }
    }

    pub(super) fn add(&mut self, value: Value, copy: Value) {
        self.copies[value.index()] = Some(copy);
    }

    /// Makes every use of a value that has a copy a use of the version that reaches it.
    pub(super) fn repair(self, body: &mut Body<'_>) {
        let (arena, flow) = (self.arena, body.flow(self.arena));
        let homes = filled(arena, body.value_count(), None);
        for &block in flow.order() {
            let results = body.insts(block).flat_map(|inst| body.results(inst));
            (body.params(block).iter().chain(results))
                .for_each(|it| homes[it.index()] = Some(block));
        }
        let mut repair = Repair {
            copies: self.copies,
            homes,
            leaps: leaps(arena, &flow),
            flow: &flow,
            params: fast_map(arena),
            pending: ArenaVec::new_in(arena),
        };
        flow.order()
            .iter()
            .for_each(|&block| repair.visit(body, block));
        // In order, so that each edge gets its arguments as its target got the parameters.
        let mut done = 0;
        while let Some(&(block, value)) = repair.pending.get(done) {
            for &edge in flow.predecessors(block) {
                let arg = repair.version(body, value, edge.from, body.terminator(edge.from));
                body.target_mut(edge).args.push(arg);
            }
            done += 1;
        }
    }
}

/// By block, a dominator so chosen that any other is reached in logarithmically many steps.
fn leaps<'a>(arena: &'a Bump, flow: &Flow<'_>) -> &'a [(Block, u32)] {
    let leaps = filled(arena, flow.node_count(), (flow.order()[0], 0));
    for &block in flow.order() {
        if let Some(parent) = flow.immediate_dominator(block) {
            let (near, length) = leaps[parent.index()];
            let (far, further) = leaps[near.index()];
            leaps[block.index()] = match length == further {
                true => (far, 2 * length + 1),
                false => (parent, 1),
            };
        }
    }
    leaps
}

struct Repair<'r, 'a> {
    copies: &'r [Option<Value>],
    /// By value, the block that defines it, if that is reachable.
    homes: &'r [Option<Block>],
    leaps: &'r [(Block, u32)],
    flow: &'r Flow<'a>,
    params: FastMap<'a, (Block, Value), Value>,
    /// The new parameters, whose arguments come later.
    pending: ArenaVec<'a, (Block, Value)>,
}

impl Repair<'_, '_> {
    fn visit(&mut self, body: &mut Body<'_>, block: Block) {
        let mut current = Some(body.first(block));
        while let Some(inst) = current {
            for at in 0..body.args(inst).len() {
                body.args_mut(inst)[at] = self.version(body, body.args(inst)[at], block, inst);
            }
            current = body.next(inst);
        }
        let last = body.terminator(block);
        for index in 0..body.targets(block).len() as u32 {
            let edge = Edge { from: block, index };
            for at in 0..body.target(edge).args.len() {
                let arg = self.version(body, body.target(edge).args[at], block, last);
                body.target_mut(edge).args[at] = arg;
            }
        }
    }

    /// The version of `value` for `user` in `block`.
    #[inline]
    fn version(&mut self, body: &mut Body<'_>, value: Value, block: Block, user: Inst) -> Value {
        let value = body.resolve(value);
        match self.copies.get(value.index()) {
            Some(&Some(copy)) => self.choose(body, [value, copy], block, user),
            _ => value,
        }
    }

    fn choose(&mut self, body: &mut Body<'_>, both: [Value; 2], block: Block, user: Inst) -> Value {
        let (flow, value, homes) = (self.flow, both[0], both.map(|it| self.homes[it.index()]));
        let reaches = |home: &Option<Block>| home.is_some_and(|home| flow.dominates(home, block));
        if let Some(at) = homes.iter().position(reaches) {
            return both[at];
        }
        if let Some(bits) = body.constant(value) {
            return body.compute(user, Kind::Pure(Formula::Const(bits)), &[], body.ty(value));
        }
        let is_below = |block: &Block| {
            homes
                .iter()
                .flatten()
                .all(|&it| !flow.dominates(*block, it))
        };
        let mut top = block;
        while let Some(parent) = flow.immediate_dominator(top).filter(is_below) {
            top = Some(self.leaps[top.index()].0)
                .filter(is_below)
                .unwrap_or(parent);
        }
        *self.params.entry((top, value)).or_insert_with(|| {
            self.pending.push((top, value));
            body.add_param_like(top, value)
        })
    }
}
