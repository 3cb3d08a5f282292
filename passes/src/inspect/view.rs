//! One analysis of one body, with what it takes to speak of it in the input's names.

use crate::analysis::Point;
use crate::analysis::{Facts, StateId, Verdict};
use clif_opt_domains::{Context, Position, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Def, Inst, Value};
use std::collections::HashMap;

/// How many values with one term are tried, from the nearest back.
const CANDIDATES: usize = 32;

/// A value of the input, and the first position at which it exists.
#[derive(Clone, Copy)]
struct Bearer {
    value: Value,
    block: Block,
    from: Position,
}

/// Where the instructions are, and which values have which terms.
pub(crate) struct Index {
    blocks: Vec<Option<Block>>,
    last_reached: Vec<Option<Inst>>,
    /// In the solver's order, without those that an earlier one dominates.
    bearers: HashMap<Term, Vec<Bearer>>,
}

impl Index {
    pub(crate) fn new(body: &Body<'_>, facts: &Facts<'_>) -> Self {
        let mut index = Self {
            blocks: vec![None; body.inst_count()],
            last_reached: vec![None; body.block_count()],
            bearers: HashMap::new(),
        };
        for block in facts.reached_blocks() {
            for &param in body.params(block) {
                index.add(body, facts, param, block, facts.positions.head(block));
            }
            let is_reached = |&inst: &Inst| facts.verdict(inst) != Some(Verdict::Unreached);
            for inst in body.insts(block).take_while(is_reached) {
                index.blocks[inst.index()] = Some(block);
                index.last_reached[block.index()] = Some(inst);
                let after = Position(facts.position(inst).0 + 1);
                for &result in body.results(inst) {
                    index.add(body, facts, result, block, after);
                }
            }
        }
        index
    }

    /// The last instruction of `block` that some execution gets to.
    pub(crate) fn last_reached(&self, block: Block) -> Option<Inst> {
        self.last_reached[block.index()]
    }

    fn add(
        &mut self,
        body: &Body<'_>,
        facts: &Facts<'_>,
        value: Value,
        block: Block,
        from: Position,
    ) {
        let bearers = self.bearers.entry(facts.term(value)).or_default();
        let is_repeat = |last: &Bearer| {
            facts.flow.dominates(last.block, block) && body.ty(last.value) == body.ty(value)
        };
        if body.input_value(value).is_some() && !bearers.last().is_some_and(is_repeat) {
            bearers.push(Bearer { value, block, from });
        }
    }
}

/// A body and a detailed analysis of it.
#[derive(Clone, Copy)]
pub(crate) struct View<'v, 'a> {
    pub(crate) body: &'v Body<'v>,
    pub(crate) facts: &'v Facts<'a>,
    pub(crate) index: &'v Index,
}

impl<'a> View<'_, 'a> {
    pub(crate) fn cx(&self) -> &'a Context<'a> {
        self.facts.cx
    }

    /// Whether `term` is a constant, or an unknown whose parts say nothing about its value.
    pub(crate) fn is_leaf(&self, term: Term) -> bool {
        match self.cx().shape(term) {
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

    /// The first value of the input that has `term` and exists at `point`.
    pub(crate) fn bearer(&self, term: Term, point: Point) -> Option<Value> {
        let (bearers, here) = (
            self.index.bearers.get(&term)?,
            self.facts.position(point.seen),
        );
        let earlier = &bearers[..bearers.partition_point(|it| it.from <= here)];
        let mut candidates = earlier.iter().rev().take(CANDIDATES);
        let found = candidates.find(|it| self.facts.flow.dominates(it.block, point.block))?;
        Some(found.value)
    }

    /// Whether every path to `point` defines `value`. Only then does its term say what it is there.
    pub(crate) fn exists(&self, value: Value, point: Point) -> bool {
        let block = match self.body.def(value) {
            Def::Param(block) => Some(block),
            Def::Result(inst) => self
                .point(inst)
                .filter(|_| self.facts.position(inst) < self.facts.position(point.seen))
                .map(|it| it.block),
            Def::Outcome(_) => None,
        };
        block.is_some_and(|block| {
            self.facts.start(block).is_some() && self.facts.flow.dominates(block, point.block)
        })
    }

    /// The state at the end of the block that immediately dominates `block`.
    pub(crate) fn state_above(&self, block: Block) -> Option<StateId> {
        let above = self.facts.flow.immediate_dominator(block)?;
        Some(self.facts.state(self.facts.terminator(above)))
    }
}
