//! One analysis of one body, with what it takes to speak of it in the input's names.

use crate::analysis::{Facts, Point, Verdict};
use crate::policy::limits::NAMES_OF_A_TERM;
use clif_opt_domains::{Edge, Position, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Def, Inst, Value};
use std::collections::HashMap;

/// A value of the input, and the first position at which it exists.
#[derive(Clone, Copy)]
struct Holder {
    value: Value,
    block: Block,
    from: Position,
}

/// Where the instructions are, and which values have which terms.
pub(crate) struct Index {
    blocks: Vec<Option<Block>>,
    last_reached: Vec<Option<Inst>>,
    /// In the solver's order, without those that an earlier one dominates.
    holders: HashMap<Term, Vec<Holder>>,
}

impl Index {
    pub(crate) fn new(body: &Body<'_>, facts: &Facts<'_>) -> Self {
        let mut index = Self {
            blocks: vec![None; body.inst_count()],
            last_reached: vec![None; body.block_count()],
            holders: HashMap::new(),
        };
        let mut add = |value, block, from| {
            let holders = index.holders.entry(facts.term(value)).or_default();
            let is_repeat = |last: &Holder| {
                facts.flow.dominates(last.block, block) && body.ty(last.value) == body.ty(value)
            };
            if body.input_value(value).is_some() && !holders.last().is_some_and(is_repeat) {
                holders.push(Holder { value, block, from });
            }
        };
        for block in facts.reached_blocks() {
            for &param in body.params(block) {
                add(param, block, facts.positions.head(block));
            }
            let is_reached = |&inst: &Inst| facts.verdict(inst) != Some(Verdict::Unreached);
            for inst in body.insts(block).take_while(is_reached) {
                index.blocks[inst.index()] = Some(block);
                index.last_reached[block.index()] = Some(inst);
                for &result in body.results(inst) {
                    add(result, block, Position(facts.position(inst).0 + 1));
                }
            }
        }
        index
    }

    /// The last instruction of `block` that some execution gets to.
    pub(crate) fn last_reached(&self, block: Block) -> Option<Inst> {
        self.last_reached[block.index()]
    }
}

/// A body and a detailed analysis of it.
#[derive(Clone, Copy)]
pub(crate) struct View<'v, 'a> {
    pub(crate) body: &'v Body<'v>,
    pub(crate) facts: &'v Facts<'a>,
    pub(crate) index: &'v Index,
}

impl View<'_, '_> {
    /// Whether `term` is a constant, or an unknown whose parts say nothing about its value.
    pub(crate) fn is_leaf(&self, term: Term) -> bool {
        match self.facts.cx.shape(term) {
            Shape::Var(_) | Shape::Const(_) => true,
            Shape::Apply(op, _) => !op.is_interpreted(),
            Shape::Offset(..) | Shape::Sum(_) => false,
        }
    }

    /// The place in front of `inst`, if some execution gets there.
    pub(crate) fn point(&self, inst: Inst) -> Option<Point> {
        let block = (*self.index.blocks.get(inst.index())?)?;
        Some(Point::before(block, inst))
    }

    /// The place behind `inst`, if it has one in its block and some execution gets there.
    pub(crate) fn after(&self, inst: Inst) -> Option<Point> {
        self.point(self.body.next(inst)?)
    }

    /// The edges into `block` that some execution may take.
    pub(crate) fn taken_edges(&self, block: Block) -> impl Iterator<Item = Edge> {
        let edges = self.facts.flow.predecessors(block).iter().copied();
        edges.filter(|&edge| self.facts.is_taken(edge))
    }

    /// The first value of the input that has `term` and exists at `point`.
    pub(crate) fn holder(&self, term: Term, point: Point) -> Option<Value> {
        let all = self.index.holders.get(&term)?;
        let here = self.facts.position(point.seen);
        let earlier = &all[..all.partition_point(|holder| holder.from <= here)];
        let mut nearest = earlier.iter().rev().take(NAMES_OF_A_TERM);
        let found = nearest.find(|holder| self.facts.flow.dominates(holder.block, point.block))?;
        Some(found.value)
    }

    /// Whether every path to `point` defines `value`. Only then does its term say what it is there.
    pub(crate) fn exists(&self, value: Value, point: Point) -> bool {
        let (facts, here) = (self.facts, self.facts.position(point.seen));
        let is_above = |at| facts.start(at).is_some() && facts.flow.dominates(at, point.block);
        match self.body.def(value) {
            Def::Param(block) => is_above(block),
            Def::Result(inst) if let Some(definition) = self.point(inst) => {
                facts.position(inst) < here && is_above(definition.block)
            }
            _ => false,
        }
    }
}
