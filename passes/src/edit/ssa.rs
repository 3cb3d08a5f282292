//! Restores SSA form once a variable has several definitions.
//!
//! A use that no one definition reaches gets a parameter, whose arguments are uses like any other.
//! [`Updater`] adds those. Which definition reaches a use is for its caller to say: the dominator
//! tree tells that at once for [`Twins`], while a [`Variable`] needs a walk back along the edges.
//!
//! A value and its copy lie on alternative paths: each can be reached without passing the other.
//! So one that dominates a use is the right one. If neither does, take the highest dominator of the
//! use that dominates neither. They cannot lie between that block and the use, so a parameter
//! there serves.

use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map, filled};
use clif_opt_domains::{Bump, Edge, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Value};

/// The parameters that variables have needed, each variable being named by one of its values.
pub(super) struct Updater<'a> {
    params: FastMap<'a, (Block, Value), Value>,
    /// In order, so that each edge gets its arguments as its target got the parameters.
    added: ArenaVec<'a, (Block, Value)>,
    /// How many of those have their arguments.
    completed: usize,
}

impl<'a> Updater<'a> {
    pub(super) fn new(arena: &'a Bump) -> Self {
        Self {
            params: fast_map(arena),
            added: ArenaVec::new_in(arena),
            completed: 0,
        }
    }

    /// The parameter of `block` that stands for `variable`. If there is none, `add` makes it.
    pub(super) fn parameter(
        &mut self,
        block: Block,
        variable: Value,
        add: impl FnOnce() -> Value,
    ) -> Value {
        *self.params.entry((block, variable)).or_insert_with(|| {
            self.added.push((block, variable));
            add()
        })
    }

    /// Gives each new parameter its arguments. `at_end` says what a variable is at the end of a
    /// block, and may ask for further parameters.
    pub(super) fn complete(
        &mut self,
        body: &mut Body<'_>,
        flow: &Flow<'_>,
        mut at_end: impl FnMut(&mut Self, &mut Body<'_>, Block, Value) -> Value,
    ) {
        while let Some(&(block, variable)) = self.added.get(self.completed) {
            for &edge in flow.predecessors(block) {
                let arg = at_end(self, body, edge.from, variable);
                body.target_mut(edge).args.push(arg);
            }
            self.completed += 1;
        }
    }
}

/// A variable whose definitions are found by a walk back along the edges.
pub(super) struct Variable<'a> {
    /// One of its values.
    name: Value,
    /// The load of a stack slot that it stands for. Other variables are defined before each use.
    slot_load: Option<Inst>,
    /// By block, its value at the start.
    at_start: FastMap<'a, Block, Value>,
    /// By block that defines it, the last value.
    at_end: FastMap<'a, Block, Value>,
    path: ArenaVec<'a, Block>,
    /// How many blocks and edges have been visited for it.
    pub(super) visits: usize,
    /// The most parameters that a block which got one has.
    pub(super) most_parameters: usize,
}

impl<'a> Variable<'a> {
    pub(super) fn new(arena: &'a Bump, name: Value) -> Self {
        Self {
            name,
            slot_load: None,
            at_start: fast_map(arena),
            at_end: fast_map(arena),
            path: ArenaVec::new_in(arena),
            visits: 0,
            most_parameters: 0,
        }
    }

    /// The part of a stack slot that `load` reads.
    pub(super) fn in_slot(arena: &'a Bump, body: &Body<'_>, load: Inst) -> Self {
        Self {
            slot_load: Some(load),
            ..Self::new(arena, body.results(load)[0])
        }
    }

    /// Says what it is at the end of `block`.
    pub(super) fn define(&mut self, block: Block, value: Value) {
        self.at_end.insert(block, value);
    }

    pub(super) fn is_defined_in(&self, block: Block) -> bool {
        self.at_end.contains_key(&block)
    }

    pub(super) fn is_known_at_start(&self, block: Block) -> bool {
        self.at_start.contains_key(&block)
    }

    /// Its value at the start of `block`. A new parameter still has to be [completed](Self::complete).
    pub(super) fn at_start(
        &mut self,
        updater: &mut Updater<'_>,
        body: &mut Body<'_>,
        flow: &Flow<'_>,
        mut block: Block,
    ) -> Value {
        let name = self.name;
        let value = loop {
            if let Some(&known) = self.at_start.get(&block) {
                break known;
            }
            self.path.push(block);
            match flow.predecessors(block) {
                [] => break self.slot_load.map_or(name, |load| body.load_on_entry(load)),
                [edge] if let Some(&defined) = self.at_end.get(&edge.from) => break defined,
                [edge] => block = edge.from,
                _ => {
                    self.most_parameters = self.most_parameters.max(body.params(block).len() + 1);
                    break updater.parameter(block, name, || body.add_param(block, body.ty(name)));
                }
            }
        };
        self.visits += self.path.len();
        (self.at_start).extend(self.path.drain(..).map(|block| (block, value)));
        value
    }

    /// Makes each of `accesses` that is a load give what the last that is a store has written. Those of
    /// one block are consecutive and in order. All stay in their places.
    pub(super) fn forward_stores(
        &mut self,
        updater: &mut Updater<'_>,
        body: &mut Body<'_>,
        flow: &Flow<'_>,
        accesses: impl Iterator<Item = (Block, Inst)> + Clone,
    ) {
        for (block, inst) in accesses.clone() {
            if let Kind::Store(_) = body.kind(inst) {
                self.define(block, body.args(inst)[0]);
            }
        }
        let mut latest = None;
        for (block, inst) in accesses {
            let value = match (body.kind(inst), latest) {
                (Kind::Store(_), _) => body.args(inst)[0],
                (_, Some((home, value))) if home == block => value,
                _ => self.at_start(updater, body, flow, block),
            };
            if let &[result] = body.results(inst) {
                body.replace(result, value);
            }
            latest = Some((block, value));
        }
        self.complete(updater, body, flow);
    }

    /// Gives its new parameters their arguments. The updater must have no others that lack theirs.
    pub(super) fn complete(
        &mut self,
        updater: &mut Updater<'_>,
        body: &mut Body<'_>,
        flow: &Flow<'_>,
    ) {
        updater.complete(body, flow, |updater, body, block, _| {
            self.visits += 1;
            match self.at_end.get(&block) {
                Some(&defined) => defined,
                None => self.at_start(updater, body, flow, block),
            }
        });
    }
}

/// A value and its copy, each with the block that defines it.
type Pair = [(Value, Block); 2];

/// The values that have a copy.
pub(super) struct Twins<'a> {
    pairs: ArenaVec<'a, Pair>,
    /// By value, one more than the place of its pair.
    places: &'a mut [u32],
}

impl<'a> Twins<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>) -> Self {
        Self {
            pairs: ArenaVec::new_in(arena),
            places: filled(arena, body.value_count(), 0),
        }
    }

    pub(super) fn add(&mut self, pair: Pair) {
        self.pairs.push(pair);
        self.places[pair[0].0.index()] = self.pairs.len() as u32;
    }

    #[inline]
    fn of(&self, value: Value) -> Option<Pair> {
        let place = self.places.get(value.index())?.checked_sub(1)?;
        Some(self.pairs[place as usize])
    }

    /// Makes every use of a value that has a copy a use of the version that reaches it.
    pub(super) fn repair(&self, body: &mut Body<'_>, flow: &Flow<'_>) {
        let repair = Repair {
            twins: self,
            leaps: leaps(self.pairs.bump(), flow),
            flow,
        };
        let mut updater = Updater::new(self.pairs.bump());
        // A use comes after the definition that it had.
        let first = self
            .pairs
            .iter()
            .flatten()
            .filter_map(|&(_, home)| flow.rank(home))
            .min();
        for &block in &flow.order()[first.unwrap_or(0) as usize..] {
            repair.visit(&mut updater, body, block);
        }
        updater.complete(body, flow, |updater, body, block, value| {
            repair.version(updater, body, value, block, body.terminator(block))
        });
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
    twins: &'r Twins<'a>,
    leaps: &'r [(Block, u32)],
    flow: &'r Flow<'a>,
}

impl Repair<'_, '_> {
    fn visit(&self, updater: &mut Updater<'_>, body: &mut Body<'_>, block: Block) {
        let has_twin = |body: &Body<'_>, uses: &[Value]| {
            uses.iter()
                .any(|&used| self.twins.of(body.resolve(used)).is_some())
        };
        let mut current = Some(body.first(block));
        while let Some(inst) = current {
            if has_twin(body, body.args(inst)) {
                for at in 0..body.args(inst).len() {
                    body.args_mut(inst)[at] =
                        self.version(updater, body, body.args(inst)[at], block, inst);
                }
            }
            current = body.next(inst);
        }
        let last = body.terminator(block);
        for index in 0..body.targets(block).len() as u32 {
            let edge = Edge { from: block, index };
            if !has_twin(body, &body.target(edge).args) {
                continue;
            }
            for at in 0..body.target(edge).args.len() {
                let arg = self.version(updater, body, body.target(edge).args[at], block, last);
                body.target_mut(edge).args[at] = arg;
            }
        }
    }

    /// The version of `value` for `user` in `block`.
    #[inline]
    fn version(
        &self,
        updater: &mut Updater<'_>,
        body: &mut Body<'_>,
        value: Value,
        block: Block,
        user: Inst,
    ) -> Value {
        let value = body.resolve(value);
        match self.twins.of(value) {
            Some(pair) => self.choose(updater, body, pair, block, user),
            None => value,
        }
    }

    fn choose(
        &self,
        updater: &mut Updater<'_>,
        body: &mut Body<'_>,
        pair: Pair,
        block: Block,
        user: Inst,
    ) -> Value {
        let (flow, value) = (self.flow, pair[0].0);
        let reached = || {
            pair.into_iter()
                .filter(|&(_, home)| flow.rank(home).is_some())
        };
        if let Some((version, _)) = reached().find(|&(_, home)| flow.dominates(home, block)) {
            return version;
        }
        if let Some(bits) = body.constant(value) {
            return body.compute(user, Kind::Pure(Formula::Const(bits)), &[], body.ty(value));
        }
        let is_below = |block: &Block| reached().all(|(_, home)| !flow.dominates(*block, home));
        let mut top = block;
        while let Some(parent) = flow.immediate_dominator(top).filter(is_below) {
            top = Some(self.leaps[top.index()].0)
                .filter(is_below)
                .unwrap_or(parent);
        }
        updater.parameter(top, value, || body.add_param_like(top, value))
    }
}
