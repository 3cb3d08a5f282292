//! The checks that are still open, listed along the chains that they lie on.
//!
//! A chain is a run of blocks that control goes through from start to end unless a check fails.

use super::facts::{Facts, Verdict};
use super::frequency::Frequencies;
use super::induction::Induction;
use super::values::Point;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Cond, Linear, Linearizer};
use clif_opt_ir_adapter::body::{Block, Body, Check, Failure, Formula, Inst, Kind};
use std::cell::Cell;

/// A check that the interpreter could not prove.
pub(crate) struct OpenCheck<'a> {
    pub(crate) block: Block,
    pub(crate) inst: Inst,
    /// There is none for an addition that traps on overflow.
    pub(crate) check: Option<Check>,
    /// The first block of its chain.
    pub(crate) chain: Block,
    /// Between two checks of one stretch nothing can be observed but a failure like theirs.
    pub(crate) stretch: u32,
    /// Whether its stretch begins with its chain.
    pub(crate) opens_chain: bool,
    /// The size of its chain up to and including it.
    pub(crate) distance: u32,
    /// Whether it is gone, or will be.
    pub(crate) is_covered: Cell<bool>,
    tested: Cell<(Cond, Option<&'a Linear>)>,
}

impl<'a> OpenCheck<'a> {
    pub(crate) fn point(&self) -> Point {
        Point::before(self.block, self.inst)
    }

    /// What must hold for it to pass.
    pub(crate) fn condition(&self) -> Cond {
        self.tested.get().0
    }

    /// An expression that is at most zero exactly if its condition holds.
    pub(crate) fn goal(&self) -> Option<&'a Linear> {
        self.tested.get().1
    }

    /// Notes that it now tests what `other` does.
    pub(crate) fn take_condition_of(&self, other: &Self) {
        self.tested.set(other.tested.get());
    }
}

pub(crate) struct OpenChecks<'a> {
    /// Those of one chain are consecutive, and in order.
    pub(crate) all: &'a [OpenCheck<'a>],
    /// By block, its number of instructions.
    pub(crate) sizes: &'a [u32],
    pub(crate) frequencies: Frequencies<'a>,
    pub(super) induction: Induction<'a>,
}

/// The walk along one chain.
struct Walk<'a> {
    found: ArenaVec<'a, OpenCheck<'a>>,
    chain: Block,
    distance: u32,
    stretch: u32,
    first_stretch: u32,
    /// How everything in the current stretch fails, if anything does.
    failure: Option<Failure>,
}

impl<'a> Walk<'a> {
    fn pass_effect(&mut self) {
        (self.stretch, self.failure) = (self.stretch + 1, None);
    }

    fn pass_failure(&mut self, body: &Body<'_>, failure: Failure) {
        if matches!(self.failure, Some(earlier) if !body.fail_alike(earlier, failure)) {
            self.pass_effect();
        }
        self.failure = Some(failure);
    }

    fn visit(&mut self, body: &Body<'_>, facts: &Facts<'a>, block: Block) {
        for inst in body.insts(block) {
            self.distance += 1;
            let is_open = || facts.verdict(inst) == Some(Verdict::Open) && !body.is_cold(block);
            match body.kind(inst) {
                kind if kind.is_pure() || kind == Kind::Jump => {}
                Kind::Load(place) => {
                    if let Some(code) = body.class(place.class).trap {
                        self.pass_failure(body, Failure::Trap(code));
                    }
                }
                Kind::TrapIf { .. } | Kind::Branch if let Some(check) = body.check(block, inst) => {
                    self.pass_failure(body, check.failure);
                    if is_open() {
                        let cond = facts.passes(body, check);
                        self.add(facts, Point::before(block, inst), cond, Some(check));
                    }
                }
                Kind::Partial(formula @ Formula::Add) if is_open() => {
                    self.pass_effect();
                    let args = [0, 1].map(|at| facts.term(body.args(inst)[at]));
                    if let Some(cond) = formula.requirement(facts.cx, &args) {
                        self.add(facts, Point::before(block, inst), cond, None);
                    }
                }
                _ => self.pass_effect(),
            }
        }
    }

    fn add(&mut self, facts: &Facts<'a>, point: Point, cond: Cond, check: Option<Check>) {
        // Past the budget, no check is worth the search for a test.
        if cond.decided(facts.cx).is_some() || facts.cx.is_over_budget() {
            return;
        }
        let goal = Linearizer::new(facts.ask(point.seen)).order(cond);
        self.found.push(OpenCheck {
            block: point.block,
            inst: point.seen,
            check,
            chain: self.chain,
            stretch: self.stretch,
            opens_chain: self.stretch == self.first_stretch,
            distance: self.distance,
            is_covered: Cell::new(false),
            tested: Cell::new((cond, goal.map(|goal| &*facts.cx.arena().alloc(goal)))),
        });
    }
}

impl<'a> OpenChecks<'a> {
    pub(crate) fn new(body: &Body<'_>, facts: &'a Facts<'a>) -> Self {
        let arena = facts.cx.arena();
        let sizes = filled(arena, body.block_count(), 0);
        let mut walk = Walk {
            found: ArenaVec::new_in(arena),
            chain: body.entry(),
            distance: 0,
            stretch: 0,
            first_stretch: 0,
            failure: None,
        };
        let continues = |next: &Block| {
            facts.flow.predecessors(*next).len() == 1 && facts.start(*next).is_some()
        };
        for chain in facts.reached_blocks() {
            if sizes[chain.index()] > 0 {
                continue;
            }
            walk.pass_effect();
            (walk.chain, walk.distance, walk.first_stretch) = (chain, 0, walk.stretch);
            let mut next = Some(chain);
            while let Some(block) = next {
                let start = walk.distance;
                walk.visit(body, facts, block);
                sizes[block.index()] = walk.distance - start;
                next = body.continuation(block).filter(continues);
            }
        }
        Self {
            all: walk.found.into_bump_slice(),
            sizes,
            frequencies: Frequencies::new(body, facts),
            induction: Induction::new(facts),
        }
    }
}
