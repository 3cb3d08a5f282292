//! The paths that an iteration usually takes.
//!
//! A block is rare if it is cold or makes a call, and so is the way taken when a pointer that the other
//! way reads through is null. If every path makes a call, those that write nothing are let pass. All of
//! this is a guess: a rare path still does what it did.

use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Comparison, Edge, Flow, LoopId, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

/// What a block is to the usual paths of its innermost loop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    #[default]
    Rare,
    /// A usual edge leads here. None may lead on.
    Entered,
    /// Some of them pass it.
    Arm,
    /// All of them pass it.
    Spine,
}

/// The usual paths of the innermost loops that have been [found](Self::find).
pub(crate) struct UsualPaths<'a> {
    pub(crate) flow: &'a Flow<'a>,
    /// By block.
    parts: &'a mut [Part],
    /// By block, the edge that it takes on a null pointer.
    null_edges: &'a mut [Option<u32>],
    /// By value, the loop in which it depends on a parameter.
    moves_in: &'a mut [Option<LoopId>],
}

impl<'a> UsualPaths<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>, flow: &'a Flow<'a>) -> Self {
        Self {
            flow,
            parts: filled(arena, body.block_count(), Part::Rare),
            null_edges: filled(arena, body.block_count(), None),
            moves_in: filled(arena, body.value_count(), None),
        }
    }

    /// The blocks on the usual paths of a loop, each after those that lead to it.
    pub(super) fn find(&mut self, arena: &'a Bump, body: &Body<'_>, id: LoopId) -> &'a [Block] {
        let is_call = |inst| body.opcode(inst).is_some_and(|opcode| opcode.is_call());
        let may_write = |inst| {
            let kind = body.kind(inst);
            kind.is_fence() || kind == Kind::Leave || body.is_ghost(inst)
        };
        match self.find_without(arena, body, id, &|inst| is_call(inst) || may_write(inst)) {
            [] if body.has_summarized_calls() => self.find_without(arena, body, id, &may_write),
            usual => usual,
        }
    }

    /// The same, on paths that have no instruction that `is_rare`.
    fn find_without(
        &mut self,
        arena: &'a Bump,
        body: &Body<'_>,
        id: LoopId,
        is_rare: &dyn Fn(Inst) -> bool,
    ) -> &'a [Block] {
        let (flow, members) = (self.flow, self.flow.members(id));
        self.parts[members[0].index()] = Part::Entered;
        for &block in members {
            self.scan(body, id, block);
            if body.is_cold(block) || body.insts(block).any(is_rare) {
                self.parts[block.index()] = Part::Rare;
            } else if self.parts[block.index()] == Part::Entered {
                for to in self.onward(id, block).filter(|&to| to != members[0]) {
                    self.parts[to.index()] = Part::Entered;
                }
            }
        }
        let mut usual = ArenaVec::new_in(arena);
        for &block in members.iter().rev() {
            let leads_on = |to: Block| to == members[0] || self.is_usual(to);
            let is_usual =
                self.parts[block.index()] == Part::Entered && self.onward(id, block).any(leads_on);
            self.parts[block.index()] = if is_usual { Part::Arm } else { Part::Rare };
            usual.extend(is_usual.then_some(block));
        }
        usual.reverse();
        // A block is on the spine unless an edge jumps over it.
        let mut furthest = flow.rank(members[0]);
        for &block in &usual {
            if furthest == flow.rank(block) {
                self.parts[block.index()] = Part::Spine;
            }
            for to in self.onward(id, block).filter(|&to| self.is_usual(to)) {
                let rank = flow.rank(to).filter(|_| to != members[0]);
                furthest = furthest.max(rank.or(Some(u32::MAX)));
            }
        }
        usual.into_bump_slice()
    }

    /// Notes what moves in `block`, and its test of a pointer.
    fn scan(&mut self, body: &Body<'_>, id: LoopId, block: Block) {
        for param in body.params(block) {
            self.moves_in[param.index()] = Some(id);
        }
        for inst in body.insts(block) {
            if (body.args(inst).iter()).any(|arg| self.moves(id, *arg)) {
                for result in body.results(inst) {
                    self.moves_in[result.index()] = Some(id);
                }
            }
        }
        let last = body.terminator(block);
        if body.kind(last) == Kind::Branch
            && let (pointer, null_edge) = tested_for_zero(body, body.args(last)[0])
            && !self.moves(id, pointer)
            && let other = body.targets(block)[1 - null_edge as usize].block
            && self.flow.predecessors(other).len() == 1
            && (body.insts(other))
                .any(|inst| body.class_of_load(inst).is_some() && body.args(inst)[0] == pointer)
        {
            self.null_edges[block.index()] = Some(null_edge);
        }
    }

    /// Where `block` goes in its loop, unless a pointer is null.
    fn onward(&self, id: LoopId, block: Block) -> impl Iterator<Item = Block> + use<'a> {
        let (flow, null_edge) = (self.flow, self.null_edges[block.index()]);
        let edges = (0..).zip(flow.successors(block));
        edges
            .filter(move |&(index, &to)| Some(index) != null_edge && flow.contains(id, to))
            .map(|(_, &to)| to)
    }

    /// Whether `value` depends on a parameter of a block of the loop.
    pub(super) fn moves(&self, id: LoopId, value: Value) -> bool {
        self.moves_in[value.index()] == Some(id)
    }

    fn is_usual(&self, block: Block) -> bool {
        self.parts[block.index()] >= Part::Arm
    }

    /// Whether every usual path round its loop passes `block`.
    pub(crate) fn is_on_spine(&self, block: Block) -> bool {
        self.parts[block.index()] == Part::Spine
    }

    /// Whether a usual path round the loop takes `edge`.
    pub(crate) fn takes(&self, id: LoopId, edge: Edge) -> bool {
        let to = self.flow.successors(edge.from)[edge.index as usize];
        let is_inside = |block| self.flow.contains(id, block) && self.is_usual(block);
        is_inside(edge.from)
            && is_inside(to)
            && self.null_edges[edge.from.index()] != Some(edge.index)
    }

    /// The edges out of the `usual` blocks that stay in their loop and that no usual path takes.
    pub(crate) fn rare_edges(&self, id: LoopId, usual: &[Block]) -> Vec<Edge> {
        let mut found = Vec::new();
        for &from in usual {
            for (index, &to) in (0..).zip(self.flow.successors(from)) {
                let edge = Edge { from, index };
                found.extend((self.flow.contains(id, to) && !self.takes(id, edge)).then_some(edge));
            }
        }
        found
    }

    /// The blocks of a loop that no usual path passes.
    pub(crate) fn rare(&self, id: LoopId) -> impl Iterator<Item = Block> + '_ {
        let members = self.flow.members(id).iter().copied();
        members.filter(|&block| !self.is_usual(block))
    }
}

/// The value that a branch on `flag` compares with zero, and the edge that it takes on zero.
pub(super) fn tested_for_zero(body: &Body<'_>, flag: Value) -> (Value, u32) {
    if let Def::Result(inst) = body.def(flag)
        && let Kind::Pure(Formula::Op(Op::Compare(comparison @ (Comparison::Eq | Comparison::Ne)))) =
            body.kind(inst)
        && let &[a, b] = body.args(inst)
        && let Some(zero) = [a, b]
            .iter()
            .position(|&side| body.constant(side) == Some(0))
    {
        return ([b, a][zero], u32::from(comparison == Comparison::Ne));
    }
    (flag, 1)
}
