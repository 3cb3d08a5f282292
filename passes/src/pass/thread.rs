//! Leads an edge past a merge whose branch it decides.
//!
//! ```text
//! block1:     jump block3(0)                              block1:  jump block5
//! block2:     jump block3(load p+16)               =>     block2:  jump block3(load p+16)
//! block3(n):  brif (icmp ult i, n), block4, block5
//! ```
//!
//! The state on each edge is asked for the branch's condition, with that edge's arguments in the place of
//! the merge's variables. Checks may lie between the merge and the branch.
//! What the other edges know is then no longer lost at the merge.

use super::{Interest, Transform};
use crate::analysis::Verdict;
use crate::edit::{Decision, Editor, Shortcut};
use crate::policy::limits::{EDGES_OF_A_THREADED_MERGE, THREADED_CHAIN};
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Edge, Flow, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Kind, Value};
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Thread;

impl Transform for Thread {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Nothing
    }

    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        let facts = editor.facts;
        if !facts.flow.loops().iter().all(|shape| shape.is_reducible) {
            return;
        }
        for merge in facts.reached_blocks() {
            let chain = chain_from(editor.body(), &facts.flow, merge);
            let shortcut = (1..=chain.len()).find_map(|length| shortcut(editor, &chain[..length]));
            if let Some(shortcut) = shortcut {
                let count = shortcut.sources.len() as u64;
                let decision = editor
                    .record
                    .decisions
                    .is_some()
                    .then(|| Decision::Threaded {
                        sources: shortcut.sources.to_vec(),
                        way_out: shortcut.way_out,
                    });
                if editor.thread(shortcut) {
                    editor.record.stats.jumps_threaded += count;
                    decision
                        .into_iter()
                        .for_each(|made| editor.record.note(made));
                }
            }
        }
    }
}

/// The blocks that control goes through from `merge` unless a check fails, as far as they may be copied.
fn chain_from(body: &Body<'_>, flow: &Flow<'_>, merge: Block) -> SmallVec<[Block; 4]> {
    let is_merge = (2..=EDGES_OF_A_THREADED_MERGE).contains(&flow.predecessors(merge).len())
        && flow.loop_headed_by(merge).is_none();
    let (mut chain, mut size, mut next) = (SmallVec::new(), 0, is_merge.then_some(merge));
    while let Some(block) = next {
        size += body.insts(block).take(THREADED_CHAIN + 1).count();
        // A check with a result could not take the place of its copy, and so would count as gone too soon.
        let gives_result = |inst| body.is_check(block, inst) && !body.results(inst).is_empty();
        if size > THREADED_CHAIN || body.insts(block).any(gives_result) {
            break;
        }
        chain.push(block);
        next = (body.continuation(block)).filter(|&next| flow.predecessors(next).len() == 1);
    }
    chain
}

/// The edges that decide the branch at the end of `chain` in one way, if there are any.
fn shortcut(editor: &Editor<'_, '_>, chain: &[Block]) -> Option<Shortcut> {
    let (facts, body, &from) = (editor.facts, editor.body(), chain.last()?);
    let branch = body.terminator(from);
    let is_open = body.kind(branch) == Kind::Branch && facts.verdict(branch) == Some(Verdict::Open);
    if !is_open || facts.cx.is_over_budget() {
        return None;
    }
    let mut decided: [SmallVec<[Edge; 4]>; 2] = Default::default();
    for (edge, holds) in facts.outcomes_by_edge(body, chain[0], branch) {
        decided[usize::from(!holds)].push(edge);
    }
    // A block gets one copy. The way to a failure is the one to take out of the merge.
    let failing = body
        .check(from, branch)
        .map(|check| usize::from(!check.fails_if_set));
    let way = (failing.filter(|&way| !decided[way].is_empty()))
        .unwrap_or(usize::from(decided[1].len() > decided[0].len()));
    let sources = std::mem::take(&mut decided[way]);
    if sources.is_empty() {
        return None;
    }
    let way_out = Edge {
        from,
        index: way as u32,
    };
    Some(Shortcut {
        sources,
        chain: chain.into(),
        way_out,
    })
}

/// Whether an edge passes a constant or a flag for a parameter that a branch soon after tests.
pub(crate) fn may_apply(arena: &Bump, body: &Body<'_>) -> bool {
    let (flow, is_tested) = (body.flow(arena), filled(arena, body.value_count(), false));
    for &merge in flow
        .order()
        .iter()
        .filter(|&&block| !body.params(block).is_empty())
    {
        let chain = SmallVec::<[_; THREADED_CHAIN]>::from_iter(
            body.insts_of(chain_from(body, &flow, merge)),
        );
        for &(_, inst) in chain.iter().rev() {
            let feeds_test = body.is_pure(inst)
                && body
                    .results(inst)
                    .iter()
                    .any(|result| is_tested[result.index()]);
            if feeds_test || body.kind(inst) == Kind::Branch {
                body.args(inst)
                    .iter()
                    .for_each(|arg| is_tested[arg.index()] = true);
            }
        }
        let decides = |&edge: &Edge| {
            let mut passed = body.params(merge).iter().zip(&body.target(edge).args);
            passed.any(|(param, &arg)| is_tested[param.index()] && is_constant_or_flag(body, arg))
        };
        if !chain.is_empty() && flow.predecessors(merge).iter().any(decides) {
            return true;
        }
    }
    false
}

fn is_constant_or_flag(body: &Body<'_>, value: Value) -> bool {
    let Def::Result(inst) = body.def(value) else {
        return false;
    };
    match body.kind(inst) {
        Kind::Pure(Formula::Const(_) | Formula::Reversed(_) | Formula::Op(Op::Compare(_))) => true,
        Kind::Pure(Formula::Op(Op::Extend(_))) => body.ty(body.args(inst)[0]).bytes() == 1,
        _ => false,
    }
}
