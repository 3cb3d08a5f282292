//! The checks that are still open, listed along the chains that they lie on.
//!
//! A chain is a run of blocks that control goes through from start to end unless a check fails.

use crate::analysis::{Facts, Verdict};
use crate::values::Point;
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Cond, Linear, Linearizer};
use clif_opt_ir_adapter::body::{Block, Body, Check, Failure, Formula, Impact, Inst, Kind};

/// An open check.
pub(super) struct Site {
    pub(super) block: Block,
    pub(super) inst: Inst,
    /// What must hold for it to pass.
    pub(super) cond: Cond,
    /// An expression that is at most zero exactly if `cond` holds here.
    pub(super) goal: Option<Linear>,
    /// There is none for an addition that traps on overflow.
    pub(super) check: Option<Check>,
    /// The first block of its chain.
    pub(super) chain: Block,
    /// Between two sites of one stretch nothing can be observed but a failure like theirs.
    pub(super) stretch: u32,
    /// Whether its stretch begins with its chain.
    pub(super) opens_chain: bool,
    /// The size of its chain up to and including it.
    pub(super) distance: u32,
    /// Whether a proposal has been made for it.
    pub(super) is_covered: bool,
}

impl Site {
    pub(super) fn point(&self) -> Point {
        Point::before(self.block, self.inst)
    }
}

pub(super) struct Survey<'a> {
    /// Those of one chain are consecutive, and in order.
    pub(super) sites: ArenaVec<'a, Site>,
    /// By block, about how many instructions will be left after the cleanup.
    pub(super) sizes: &'a mut [u32],
}

/// The walk along one chain.
struct Walk {
    chain: Block,
    distance: u32,
    stretch: u32,
    first_stretch: u32,
    /// How everything in the current stretch fails, if anything does.
    failure: Option<Failure>,
}

impl Walk {
    fn pass_effect(&mut self) {
        (self.stretch, self.failure) = (self.stretch + 1, None);
    }

    fn pass_failure(&mut self, body: &Body<'_>, failure: Failure) {
        if self.failure.is_some_and(|it| !body.fail_alike(it, failure)) {
            self.pass_effect();
        }
        self.failure = Some(failure);
    }
}

impl<'a> Survey<'a> {
    pub(super) fn new(body: &Body<'_>, facts: &Facts<'a>) -> Self {
        let arena = facts.cx.arena();
        let mut survey = Self {
            sites: ArenaVec::new_in(arena),
            sizes: filled(arena, body.block_count(), 0),
        };
        let mut stretch = 0;
        for chain in facts.reached_blocks() {
            if survey.sizes[chain.index()] > 0 {
                continue;
            }
            let mut walk = Walk {
                chain,
                distance: 0,
                stretch,
                first_stretch: stretch,
                failure: None,
            };
            let continues = |next: &Block| {
                facts.flow.predecessors(*next).len() == 1 && facts.start(*next).is_some()
            };
            let blocks = std::iter::successors(Some(chain), |&block| {
                body.continuation(block).filter(continues)
            });
            blocks.for_each(|block| survey.visit(body, facts, block, &mut walk));
            stretch = walk.stretch + 1;
        }
        survey
    }

    fn visit(&mut self, body: &Body<'_>, facts: &Facts<'a>, block: Block, walk: &mut Walk) {
        let start = walk.distance;
        for inst in body.insts(block) {
            let kind = body.kind(inst);
            let is_replaced = || body.results(inst).iter().all(|&it| body.resolve(it) != it);
            walk.distance += u32::from(!(matches!(kind, Kind::Pure(_)) && is_replaced()));
            let is_open = || facts.verdict(inst) == Some(Verdict::Open) && !body.is_cold(block);
            match kind {
                Kind::Pure(_) | Kind::Select | Kind::Guard | Kind::Jump => {}
                Kind::Unknown {
                    impact: Impact::None,
                    ..
                } => {}
                Kind::Load(place) => {
                    if let Some(code) = body.class(place.class).trap {
                        walk.pass_failure(body, Failure::Trap(code));
                    }
                }
                Kind::TrapIf { .. } | Kind::Branch if let Some(check) = body.check(block, inst) => {
                    walk.pass_failure(body, check.failure);
                    if is_open() {
                        let cond = facts.passes(body, check);
                        self.add(facts, walk, (block, inst), cond, Some(check));
                    }
                }
                Kind::Partial(formula @ Formula::Add) if is_open() => {
                    walk.pass_effect();
                    let args = [0, 1].map(|at| facts.term(body.args(inst)[at]));
                    if let Some(cond) = formula.requirement(facts.cx, &args) {
                        self.add(facts, walk, (block, inst), cond, None);
                    }
                }
                _ => walk.pass_effect(),
            }
        }
        self.sizes[block.index()] = walk.distance - start;
    }

    fn add(
        &mut self,
        facts: &Facts<'a>,
        walk: &Walk,
        (block, inst): (Block, Inst),
        cond: Cond,
        check: Option<Check>,
    ) {
        if cond.decided(facts.cx).is_none() {
            self.sites.push(Site {
                block,
                inst,
                cond,
                goal: Linearizer::new(facts.ask(inst)).order(cond),
                check,
                chain: walk.chain,
                stretch: walk.stretch,
                opens_chain: walk.stretch == walk.first_stretch,
                distance: walk.distance,
                is_covered: false,
            });
        }
    }
}
