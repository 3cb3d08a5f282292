//! What protects mispredicted paths, and how much of it can go.
//!
//! A guard must give null on a path where no branch and no trap has happened. So facts from
//! branches must not touch what feeds it, or what carries its result to an access. A last round
//! that knows only data flow then decides the guards themselves.

mod share;

pub(crate) use share::share_guards;

use crate::analysis::{Facts, Verdict};
use clif_opt_domains::collections::{ArenaVec, fast_map, filled};
use clif_opt_domains::{Bump, Edge, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Def, Inst, Kind, Value};

/// By value, whether facts from branches must leave it alone. That also holds for the address of a
/// load that Cranelift may move: an equal value could be available where the load is not safe.
pub(crate) fn frozen<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> &'a [bool] {
    let (is_frozen, places) = (
        filled(arena, body.value_count(), false),
        filled(arena, body.value_count(), 0u32),
    );
    let (mut sources, mut guarded) = (ArenaVec::new_in(arena), ArenaVec::new_in(arena));
    for &block in flow.order() {
        (0..)
            .zip(body.params(block))
            .for_each(|(place, param)| places[param.index()] = place);
        for inst in body.insts(block) {
            match body.kind(inst) {
                Kind::Guard => guarded.push(body.results(inst)[0]),
                Kind::Load(place)
                    if body.class(place.class).can_move
                        && !std::mem::replace(&mut is_frozen[body.args(inst)[0].index()], true) =>
                {
                    sources.push(body.args(inst)[0]);
                }
                _ => {}
            }
        }
    }
    sources.extend_from_slice(&guarded);
    while let Some(value) = sources.pop() {
        is_frozen[value.index()] = true;
        let mut add = |source: Value| {
            sources.extend(
                (!std::mem::replace(&mut is_frozen[source.index()], true)).then_some(source),
            )
        };
        match body.def(value) {
            Def::Result(inst) if is_computation(body.kind(inst)) => {
                body.args(inst).iter().copied().for_each(add)
            }
            Def::Param(block) => flow
                .predecessors(block)
                .iter()
                .for_each(|&edge| add(body.target(edge).args[places[value.index()] as usize])),
            Def::Result(_) | Def::Outcome(_) => {}
        }
    }
    if !guarded.is_empty() {
        let is_derived = derived(arena, body, flow, &guarded);
        is_frozen
            .iter_mut()
            .zip(is_derived)
            .for_each(|(frozen, derived)| *frozen |= derived);
    }
    is_frozen
}

fn is_computation(kind: Kind) -> bool {
    matches!(
        kind,
        Kind::Pure(_) | Kind::Partial(_) | Kind::Select | Kind::Guard
    )
}

/// By value, whether it is computed from one of `roots`.
fn derived<'a>(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>, roots: &[Value]) -> &'a [bool] {
    let is_derived = filled(arena, body.value_count(), false);
    roots
        .iter()
        .for_each(|root| is_derived[root.index()] = true);
    // A second pass is needed only once a guarded value has gone round a loop. Then every
    // parameter of a loop's head is taken to be derived, so that there is no third.
    for taints_heads in [false, true] {
        let mut went_round = false;
        for &from in flow.order() {
            if taints_heads && flow.loop_headed_by(from).is_some() {
                body.params(from)
                    .iter()
                    .for_each(|param| is_derived[param.index()] = true);
            }
            for inst in body
                .insts(from)
                .filter(|&inst| is_computation(body.kind(inst)))
            {
                if body.args(inst).iter().any(|arg| is_derived[arg.index()]) {
                    body.results(inst)
                        .iter()
                        .for_each(|result| is_derived[result.index()] = true);
                }
            }
            for (index, target) in (0..).zip(body.targets(from)) {
                for (arg, param) in target.args.iter().zip(body.params(target.block)) {
                    let is_news = is_derived[arg.index()]
                        && !std::mem::replace(&mut is_derived[param.index()], true);
                    went_round |= is_news && flow.is_back_edge(Edge { from, index });
                }
            }
        }
        if !went_round {
            break;
        }
    }
    is_derived
}

fn guards<'g>(
    body: &'g Body<'_>,
    facts: &'g Facts<'_>,
) -> impl Iterator<Item = (Block, Inst)> + 'g {
    let insts = facts
        .reached_blocks()
        .flat_map(move |block| body.insts(block).map(move |inst| (block, inst)));
    insts.filter(|&(_, inst)| {
        body.kind(inst) == Kind::Guard
            && facts
                .verdict(inst)
                .is_some_and(|it| it != Verdict::Unreached)
    })
}

/// Whether a round on data flow alone could remove a guard, or let Cranelift move one out of a
/// loop. It knows no more than `facts` does.
pub(crate) fn has_prospects(body: &Body<'_>, facts: &Facts<'_>) -> bool {
    let mut seen = fast_map(facts.cx.arena());
    guards(body, facts).any(|(block, guard)| {
        let flag = facts.term(body.args(guard)[0]);
        let is_invariant = facts.flow.innermost_loop(block).is_some_and(|id| {
            facts.cx.node(flag).latest < facts.positions.head(facts.flow.loops()[id.index()].head)
        });
        facts.verdict(guard) != Some(Verdict::Open)
            || is_invariant
            || seen.insert(flag, ()).is_some()
    })
}
