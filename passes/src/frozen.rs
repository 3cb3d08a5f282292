//! The values that facts from branches must leave alone.
//!
//! Two things rely on data flow where no branch protects them. A Spectre guard must work on a
//! mispredicted path. A load that is promised to be safe wherever its address is available may be
//! moved there, by us or by Cranelift. Neither survives a swap for a value that is equal only here.

use crate::analysis::{Facts, Paths};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Edge, Flow, Region};
use clif_opt_ir_adapter::body::{Block, Body, Def, Impact, Inst, Kind, Value};
use std::cell::Cell;

#[derive(Clone, Copy)]
pub(crate) struct Frozen<'a> {
    /// By value, whether the address of a safe load depends on it.
    addresses: &'a [bool],
    /// By value, whether a guard or its result does. It is empty if no guard needs that.
    guarded: &'a [bool],
    /// The blocks with a parameter among `addresses`.
    address_merges: &'a [Block],
}

impl<'a> Frozen<'a> {
    /// What an edit must leave alone, if its facts hold on `paths`.
    pub(crate) fn new(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>, paths: Paths) -> Self {
        let mut walk = Walk {
            is_frozen: filled(arena, body.value_count(), false),
            places: filled(arena, body.value_count(), 0),
            pending: ArenaVec::new_in(arena),
        };
        let mut guards = ArenaVec::new_in(arena);
        for &block in flow.order() {
            (0..)
                .zip(body.params(block))
                .for_each(|(place, param)| walk.places[param.index()] = place);
            for inst in body.insts(block) {
                match body.kind(inst) {
                    Kind::Guard => guards.push(body.results(inst)[0]),
                    Kind::Load(place) if body.class(place.class).is_always_safe => {
                        walk.add(body.args(inst)[0])
                    }
                    _ => {}
                }
            }
        }
        let mut address_merges = ArenaVec::new_in(arena);
        walk.add_sources(body, flow, is_computation, |it| address_merges.push(it));
        address_merges.sort_unstable();
        address_merges.dedup();
        let addresses = std::mem::take(&mut walk.is_frozen);
        if !guards.is_empty() && paths == Paths::Architectural {
            walk.is_frozen = filled(arena, body.value_count(), false);
            // An offset that is added to a guarded pointer may be kept small by data flow too.
            for_each_derived(arena, body, flow, &guards, |value| walk.add(value));
            let is_stored = accesses(body, flow).any(|(kind, inst)| {
                matches!(kind, Kind::Store(_)) && walk.is_frozen[body.args(inst)[0].index()]
            });
            // Which length a guard compares with also depends on the address that it came from.
            let feeds = |kind| is_computation(kind) || matches!(kind, Kind::Load(_));
            walk.add_sources(body, flow, feeds, |_| {});
            let is_from_slot = accesses(body, flow).any(|(kind, inst)| {
                matches!(kind, Kind::Load(place)
                    if matches!(body.class(place.class).region(), Region::Private(_))
                        && walk.is_frozen[body.results(inst)[0].index()])
            });
            // The walks do not go from a store to its loads, so any value may be on such a way.
            if is_stored || is_from_slot {
                walk.is_frozen.fill(true);
            }
        }
        Self {
            addresses,
            guarded: walk.is_frozen,
            address_merges: address_merges.into_bump_slice(),
        }
    }

    #[inline]
    pub(crate) fn contains(&self, value: Value) -> bool {
        self.is_in_address(value) || self.guarded.get(value.index()) == Some(&true)
    }

    /// Whether `value` may be what keeps a safe load from moving up. An edit that makes it
    /// available in more places must [pin](Body::pin_loads) the loads.
    #[inline]
    pub(crate) fn is_in_address(&self, value: Value) -> bool {
        self.addresses.get(value.index()) == Some(&true)
    }

    /// Whether folding branches may turn a parameter under a safe load's address into one of its
    /// arguments, which is available in more places.
    pub(crate) fn may_lose_a_merge(&self, facts: &Facts<'_>) -> bool {
        let mut edges = (self.address_merges.iter())
            .filter(|&&block| facts.start(block).is_some())
            .flat_map(|&block| facts.flow.predecessors(block));
        edges.any(|&edge| !facts.is_taken(edge))
    }
}

/// Goes backwards from values to what they are made of.
struct Walk<'a> {
    is_frozen: &'a mut [bool],
    /// For each parameter, its place.
    places: &'a mut [u32],
    pending: ArenaVec<'a, Value>,
}

impl Walk<'_> {
    fn add(&mut self, value: Value) {
        if !std::mem::replace(&mut self.is_frozen[value.index()], true) {
            self.pending.push(value);
        }
    }

    fn add_sources(
        &mut self,
        body: &Body<'_>,
        flow: &Flow<'_>,
        goes_through: impl Fn(Kind) -> bool,
        mut on_merge: impl FnMut(Block),
    ) {
        while let Some(value) = self.pending.pop() {
            match body.def(value) {
                Def::Result(inst) if goes_through(body.kind(inst)) => {
                    body.args(inst).iter().for_each(|&arg| self.add(arg))
                }
                Def::Param(block) => {
                    let place = self.places[value.index()] as usize;
                    for &edge in flow.predecessors(block) {
                        self.add(body.target(edge).args[place]);
                    }
                    on_merge(block);
                }
                Def::Result(_) | Def::Outcome(_) => {}
            }
        }
    }
}

fn accesses<'b>(body: &'b Body<'_>, flow: &'b Flow<'_>) -> impl Iterator<Item = (Kind, Inst)> + 'b {
    let insts = flow.order().iter().flat_map(|&block| body.insts(block));
    (insts.map(|inst| (body.kind(inst), inst)))
        .filter(|it| matches!(it.0, Kind::Load(_) | Kind::Store(_)))
}

fn is_computation(kind: Kind) -> bool {
    match kind {
        Kind::Pure(_) | Kind::Partial(_) | Kind::Select | Kind::Guard => true,
        Kind::Unknown { impact, .. } => impact == Impact::None,
        _ => false,
    }
}

/// Visits `roots`, and each value that is computed from one.
fn for_each_derived(
    arena: &Bump,
    body: &Body<'_>,
    flow: &Flow<'_>,
    roots: &[Value],
    mut visit: impl FnMut(Value),
) {
    let is_derived = Cell::from_mut(filled(arena, body.value_count(), false)).as_slice_of_cells();
    let mut add = |&value: &Value| {
        visit(value);
        !is_derived[value.index()].replace(true)
    };
    roots.iter().for_each(|root| _ = add(root));
    // A second pass is needed only once a guarded value has gone round a loop. Then every
    // parameter of a loop's head is taken to be derived, so that there is no third.
    for taints_heads in [false, true] {
        let mut went_round = false;
        for &from in flow.order() {
            if taints_heads && flow.loop_headed_by(from).is_some() {
                body.params(from).iter().for_each(|param| _ = add(param));
            }
            let computations = (body.insts(from)).filter(|&it| is_computation(body.kind(it)));
            for inst in computations {
                if body
                    .args(inst)
                    .iter()
                    .any(|it| is_derived[it.index()].get())
                {
                    body.results(inst).iter().for_each(|result| _ = add(result));
                }
            }
            for (index, target) in (0..).zip(body.targets(from)) {
                for (arg, param) in target.args.iter().zip(body.params(target.block)) {
                    let is_news = is_derived[arg.index()].get() && add(param);
                    went_round |= is_news && flow.is_back_edge(Edge { from, index });
                }
            }
        }
        if !went_round {
            break;
        }
    }
}
