//! What protects mispredicted paths, and how much of it can go.
//!
//! A guard must give null on a path where no branch and no trap has happened. So facts from
//! branches must not touch what feeds it, or what carries its result to an access. A last round
//! that knows only data flow then decides the guards themselves.

use crate::analysis::{Facts, Verdict};
use clif_opt_domains::collections::{ArenaVec, fast_map, filled};
use clif_opt_domains::{Bump, Edge, Flow, Term};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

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

/// Whether a round on data flow alone could remove a guard. It knows no more than `facts` does.
pub(crate) fn has_prospects(body: &Body<'_>, facts: &Facts<'_>) -> bool {
    let mut seen = fast_map(facts.cx.arena());
    guards(body, facts).any(|(_, guard)| {
        facts.verdict(guard) != Some(Verdict::Open)
            || seen.insert(facts.term(body.args(guard)[0]), ()).is_some()
    })
}

/// A guarded pointer through which an access has been made.
#[derive(Clone, Copy)]
struct Used {
    pointer: Value,
    offset: u64,
    block: Block,
}

/// How many earlier pointers with one condition and base are tried.
const CANDIDATES: usize = 4;

/// Replaces `guard(c, 0, p + d)` by `guard(c, 0, p) + d`, after an access through the latter.
///
/// That access would have trapped had `c` held, so the two differ only on a mispredicted path.
/// There the new pointer is `d`, which the contract promises to fault as null does.
pub(crate) fn share_guards(body: &mut Body<'_>, facts: &Facts<'_>) {
    let (cx, arena) = (facts.cx, facts.cx.arena());
    let reach = reach_of_pointers(arena, body, facts);
    let mut used = fast_map::<(Term, Option<Term>), smallvec::SmallVec<[Used; CANDIDATES]>>(arena);
    let key_of = |body: &Body<'_>, guard| {
        let [flag, null, pointer] = [0, 1, 2].map(|at| facts.term(body.args(guard)[at]));
        let (base, offset) = cx.split_offset(pointer);
        (body.kind(guard) == Kind::Guard && cx.as_constant(null) == Some(0))
            .then_some(((flag, base), offset))
    };
    for block in facts.reached_blocks() {
        let mut current = Some(body.first(block));
        while let Some(inst) = current {
            current = body.next(inst);
            match body.kind(inst) {
                Kind::Load(place) | Kind::Store(place) => {
                    let pointer = body.resolve(body.args(inst)[body.args(inst).len() - 1]);
                    let faults = body.class(place.class).trap.is_some()
                        && u32::try_from(place.offset).is_ok_and(|it| it < body.null_guard());
                    if let Def::Result(guard) = body.def(pointer)
                        && let Some((key, offset)) = (faults && body.kind(guard) == Kind::Guard)
                            .then(|| key_of(body, guard))
                            .flatten()
                    {
                        let earlier = used.entry(key).or_default();
                        earlier.retain(|it| facts.flow.dominates(it.block, block));
                        if earlier.len() < CANDIDATES
                            && earlier.iter().all(|it| it.pointer != pointer)
                        {
                            earlier.push(Used {
                                pointer,
                                offset,
                                block,
                            });
                        }
                    }
                }
                Kind::Guard if let Some((key, offset)) = key_of(body, inst) => {
                    let (result, ty) = (body.results(inst)[0], body.ty(body.results(inst)[0]));
                    let distance =
                        |it: &Used| offset.wrapping_sub(it.offset) & ty.term_width().mask();
                    let fits = |it: &&Used| {
                        distance(it).saturating_add(reach[result.index()])
                            <= body.null_guard().into()
                    };
                    let serving = used.get(&key).and_then(|all| {
                        all.iter()
                            .filter(fits)
                            .find(|it| facts.flow.dominates(it.block, block))
                    });
                    if let Some(serving) =
                        serving.filter(|_| body.resolve(result) == result && ty.width().is_some())
                    {
                        let step = body.compute(
                            inst,
                            Kind::Pure(Formula::Const(distance(serving))),
                            &[],
                            ty,
                        );
                        let moved = body.compute(
                            inst,
                            Kind::Pure(Formula::Add),
                            &[serving.pointer, step],
                            ty,
                        );
                        body.replace(result, moved);
                    }
                }
                _ => {}
            }
        }
    }
}

/// By value, how many bytes from it on its accesses touch. Any other use counts as endless.
fn reach_of_pointers<'a>(arena: &'a Bump, body: &Body<'_>, facts: &Facts<'_>) -> &'a [u64] {
    let reach = filled(arena, body.value_count(), 0);
    let mut extend = |value, bytes: u64| {
        reach[body.resolve(value).index()] = bytes.max(reach[body.resolve(value).index()])
    };
    for &block in facts.flow.order() {
        body.targets(block)
            .iter()
            .flat_map(|target| &target.args)
            .for_each(|&arg| extend(arg, u64::MAX));
        for inst in body.insts(block) {
            let mut args = body.args(inst).iter().copied();
            if let Kind::Load(place) | Kind::Store(place) = body.kind(inst) {
                let end = u64::try_from(place.offset).map_or(u64::MAX, |it| {
                    it + u64::from(body.class(place.class).bytes())
                });
                args.next_back()
                    .into_iter()
                    .for_each(|address| extend(address, end));
            }
            args.for_each(|arg| extend(arg, u64::MAX));
        }
    }
    reach
}
