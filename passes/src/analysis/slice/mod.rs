//! Where the costly domains are worth their cost.
//!
//! Most checks that the fast stack leaves can really fail, and a search for invariants would be
//! wasted on them. But no invariant proves what does not hold in a loop's first two iterations.
//! So a first pass [samples](clif_opt_domains::sample) those iterations, with no join at any
//! loop's head, and drops each question that it cannot answer. The slice is what the remaining
//! questions [depend on](dependence).
//!
//! Nothing here bears on soundness: the sample's facts are thrown away, and a smaller slice only
//! means fewer facts.

mod dependence;

use super::facts::Verdict;
use super::setup::Setup;
use crate::stats::Stats;
use clif_opt_domains::collections::{fast_map, filled};
use clif_opt_domains::{Bump, Comparison, Flow, LoopId, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};
use std::cell::Cell;

/// The part of a body on which an analysis spends its effort.
#[derive(Clone, Copy)]
pub(crate) enum Scope<'a> {
    /// All of it.
    Whole,
    /// The first iterations of each loop. The facts found are not true of every execution.
    Sample(&'a Questions<'a>),
    /// Some questions, and what their answers depend on.
    Slice(&'a Slice<'a>),
}

/// The open checks and loads that an analysis may yet settle.
pub(crate) struct Questions<'a> {
    /// By instruction.
    open: &'a [Cell<bool>],
    /// By load, the last block before it that accesses the same place.
    earlier: &'a [Option<Block>],
}

/// See [`Scope::Slice`].
pub(crate) struct Slice<'a> {
    questions: &'a Questions<'a>,
    /// By instruction, whether it is a store that an open load must get past.
    stores: &'a [bool],
    /// By value.
    values: &'a [bool],
    /// By loop, whether it is iterated.
    loops: &'a [bool],
}

impl Scope<'_> {
    /// Whether the costly domains answer the questions that `inst` raises.
    #[inline]
    pub(crate) fn asks(self, inst: Inst, kind: Kind) -> bool {
        match self {
            Self::Whole => true,
            Self::Sample(questions) => questions.is_open(inst) || matches!(kind, Kind::Store(_)),
            Self::Slice(slice) => slice.questions.is_open(inst) || slice.stores[inst.index()],
        }
    }

    /// Whether a merge should describe the parameter `value`.
    #[inline]
    pub(crate) fn has_value(self, value: Value) -> bool {
        !matches!(self, Self::Slice(slice) if !slice.values[value.index()])
    }

    /// Whether a loop is worth iterating.
    pub(crate) fn has_loop(self, id: LoopId) -> bool {
        !matches!(self, Self::Slice(slice) if !slice.loops[id.index()])
    }

    /// Whether the merge at `block` is worth a search for relations.
    #[inline]
    pub(crate) fn has_merge(self, body: &Body<'_>, block: Block) -> bool {
        match self {
            Self::Whole => true,
            Self::Sample(_) => false,
            Self::Slice(_) => (body.params(block).iter()).any(|&param| self.has_value(param)),
        }
    }

    /// Notes one run of `inst`. `exits` are the states on the edges out of its block.
    #[inline]
    pub(crate) fn note<D>(
        self,
        body: &Body<'_>,
        block: Block,
        inst: Inst,
        verdict: Verdict,
        exits: &[Option<D>],
    ) {
        let questions = match self {
            Self::Whole => return,
            Self::Sample(questions) => questions,
            // Later iterations of a loop know less.
            Self::Slice(slice) => slice.questions,
        };
        let is_settled = match verdict {
            Verdict::Open => body.kind(inst) == Kind::Branch && exits.iter().any(Option::is_none),
            verdict => verdict != Verdict::Fails,
        };
        if !is_settled && questions.is_open(inst) && !tests_computed_equality(body, block, inst) {
            questions.open[inst.index()].set(false);
        }
    }
}

impl<'a> Questions<'a> {
    /// The checks of `body`, and the loads from a place that it has accessed since the last call.
    fn of(arena: &'a Bump, body: &Body<'_>, flow: &Flow<'_>) -> Option<Self> {
        let open = filled(arena, body.inst_count(), false);
        let earlier = filled(arena, body.inst_count(), None);
        let (mut accessed, mut fences) = (fast_map(arena), 0);
        for &block in flow.order() {
            for inst in body.insts(block) {
                let (kind, args) = (body.kind(inst), body.args(inst));
                open[inst.index()] = body.is_unguarded_check(block, inst);
                match (kind, args) {
                    (Kind::Load(place), &[address, ..]) | (Kind::Store(place), &[_, address]) => {
                        let key = (body.resolve(address), place.offset);
                        let last = accessed.insert(key, (block, fences));
                        let is_mutable = body.class(place.class).mutability().is_tracked();
                        if let (Kind::Load(_), Some((other, then))) = (kind, last) {
                            earlier[inst.index()] = Some(other);
                            open[inst.index()] =
                                is_mutable && then == fences && flow.dominates(other, block);
                        }
                    }
                    _ if kind.is_fence() => fences += u32::from(!body.ends_in_trap(block)),
                    _ => {}
                }
            }
        }
        if !open.contains(&true) {
            return None;
        }
        Some(Self {
            open: Cell::from_mut(open).as_slice_of_cells(),
            earlier,
        })
    }

    fn is_open(&self, inst: Inst) -> bool {
        self.open[inst.index()].get()
    }
}

/// Whether `inst` checks the equality of something other than loads and constants. The sample
/// leaves out the joins that find equalities, so its failure says nothing of such a check.
fn tests_computed_equality(body: &Body<'_>, block: Block, inst: Inst) -> bool {
    let source = |value| match body.def(body.resolve(value)) {
        Def::Result(inst) => Some((body.kind(inst), inst)),
        _ => None,
    };
    let is_computed = |&value: &Value| {
        body.constant(value).is_none() && !matches!(source(value), Some((Kind::Load(_), _)))
    };
    let Some(check) = body.check(block, inst) else {
        return false;
    };
    let wanted = match check.fails_if_set {
        true => Op::Compare(Comparison::Ne),
        false => Op::Compare(Comparison::Eq),
    };
    source(check.flag).is_some_and(|(kind, test)| {
        kind == Kind::Pure(Formula::Op(wanted)) && body.args(test).iter().any(is_computed)
    })
}

/// The scope for the costly domains, unless no question is left for them.
pub(super) fn find<'a>(setup: &Setup<'_, 'a>, stats: &mut Stats) -> Option<Scope<'a>> {
    let Setup { arena, body, .. } = *setup;
    let questions = &*arena.alloc(Questions::of(arena, body, &setup.flow)?);
    let sample = (setup.method.stack.interpret)(setup.clone(), Scope::Sample(questions));
    stats.add_work(sample.cx);
    let slice = dependence::slice(arena, body, &setup.flow, questions)?;
    Some(match setup.method.allowance.narrows_to_slice {
        true => Scope::Slice(arena.alloc(slice)),
        false => Scope::Whole,
    })
}
