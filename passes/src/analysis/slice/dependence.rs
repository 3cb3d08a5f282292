//! What the answers to some questions depend on: the values that they are computed from, the
//! values that a condition compares with those, the tests that end their loops, and what all these
//! are computed from in turn.

use super::{Questions, Slice};
use crate::analysis::sources::{Incoming, Sources};
use crate::analysis::without_offset;
use crate::policy::limits::COMPARISONS_OF_A_VALUE;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Flow, Op};
use clif_opt_ir_adapter::body::{Body, Formula, Kind, Value};

/// Adds the values that a comparison links with one of `sources`.
fn add_compared(arena: &Bump, body: &Body<'_>, flow: &Flow<'_>, sources: &mut Sources<'_>) {
    let mut pairs = ArenaVec::new_in(arena);
    let counts = filled(arena, body.value_count(), 0u8);
    for (_, inst) in body.insts_of(flow.order().iter().copied()) {
        if let Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_)) = body.kind(inst) {
            let pair = [0, 1].map(|at| without_offset(body, body.args(inst)[at]));
            for value in pair {
                counts[value.index()] = counts[value.index()].saturating_add(1);
            }
            pairs.push(pair);
        }
    }
    let links = |&value: &Value| {
        sources.contains(value)
            && body.constant(value).is_none()
            && counts[value.index()] <= COMPARISONS_OF_A_VALUE
    };
    pairs.retain(|pair| pair.iter().any(links));
    sources.add(body, pairs.as_flattened());
    sources.close(body);
}

/// Adds the tests that end each loop in which one of `sources` moves.
fn add_exit_tests(body: &Body<'_>, flow: &Flow<'_>, sources: &mut Sources<'_>) {
    let has_source = |head| {
        body.params(head)
            .iter()
            .any(|&param| sources.contains(param))
    };
    let is_moving = Vec::from_iter(flow.loops().iter().map(|shape| has_source(shape.head)));
    for &block in flow.order() {
        let last = body.terminator(block);
        let is_exit = flow.innermost_loop(block).is_some_and(|id| {
            is_moving[id.index()]
                && (flow.successors(block).iter()).any(|&target| !flow.contains(id, target))
        });
        if is_exit && body.kind(last) == Kind::Branch && !body.is_check(block, last) {
            sources.add(body, body.args(last));
        }
    }
    sources.close(body);
}

/// The slice for the `questions` that are still open, if there is one.
pub(super) fn slice<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    flow: &Flow<'_>,
    questions: &'a Questions<'a>,
) -> Option<Slice<'a>> {
    let insts = body.insts_of(flow.order().iter().copied());
    let open = ArenaVec::from_iter_in(insts.filter(|&(_, inst)| questions.is_open(inst)), arena);
    let last = flow.rank(open.last()?.0)?;
    let mut sources = Sources::new(arena, body, Incoming::new(arena, body, flow.order()));
    for &(_, inst) in &open {
        sources.add(body, body.args(inst));
    }
    sources.close(body);
    add_compared(arena, body, flow, &mut sources);
    add_exit_tests(body, flow, &mut sources);
    let values = &*sources.members;

    // By rank: the end of a stretch that starts there, across which a load needs its cell kept.
    let ends = filled(arena, flow.order().len(), 0);
    for &(block, inst) in &open {
        if let Some(from) = questions.earlier[inst.index()].and_then(|earlier| flow.rank(earlier)) {
            ends[from as usize] = flow.rank(block)? + 1;
        }
    }
    let stores = filled(arena, body.inst_count(), false);
    let loops = filled(arena, flow.loops().len(), false);
    let mut end = 0;
    for (rank, &block) in (0..).zip(flow.order()) {
        end = end.max(ends[rank as usize]);
        for inst in body.insts(block).take_while(|_| rank < end) {
            stores[inst.index()] = matches!(body.kind(inst), Kind::Store(_));
        }
        if let Some(id) = flow.loop_headed_by(block) {
            let shape = &flow.loops()[id.index()];
            let is_before = rank <= last || shape.parent.is_some_and(|outer| loops[outer.index()]);
            let has_value = body.params(block).iter().any(|param| values[param.index()]);
            loops[id.index()] = rank < end || is_before && has_value;
        }
    }
    Some(Slice {
        questions,
        stores,
        values,
        loops,
    })
}
