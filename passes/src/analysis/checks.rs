//! The checks that are still open, listed along the chains that they lie on.
//!
//! A chain is a run of blocks that control goes through from start to end unless a check fails.
//!
//! A Spectre guard is listed only where the facts come from data flow. It fails at the access that
//! goes through it.

use super::Paths;
use super::facts::{Facts, Verdict};
use super::frequency::Frequencies;
use super::guards::{BoundsCheck, NullGuard, Passed, Uses};
use super::induction::Induction;
use super::values::Point;
use crate::policy::limits::WIDE_GUARD;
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
    /// Where it fails: at the access if it is a guard, and else at itself.
    pub(crate) end: Inst,
    /// Whether it is a guard that costs nothing anyway: an earlier one can serve for it, or
    /// Cranelift moves it out of its loop.
    pub(crate) is_free: Cell<bool>,
    /// The first block of its chain.
    pub(crate) chain: Block,
    /// Between two checks of one stretch nothing can be observed but a failure like theirs.
    pub(crate) stretch: u32,
    /// Whether its stretch begins with its chain.
    pub(crate) opens_chain: bool,
    /// The size of its chain up to and including it.
    pub(crate) distance: u32,
    /// Whether it is no check, but a way out of a loop. Only a test in front of that can be for it.
    pub(crate) is_exit: bool,
    /// Whether it is gone, or will be.
    pub(crate) is_covered: Cell<bool>,
    /// Whether a test goes in front of it. It marks the place, and so must stay until the copy is made.
    pub(crate) has_test: Cell<bool>,
    tested: Cell<Tested<'a>>,
}

#[derive(Clone, Copy)]
struct Tested<'a> {
    condition: Cond,
    goal: Option<&'a Linear>,
    bounds: Option<&'a BoundsCheck>,
}

impl<'a> OpenCheck<'a> {
    pub(crate) fn point(&self) -> Point {
        Point::before(self.block, self.inst)
    }

    /// What removing it saves, in checks.
    pub(crate) fn weight(&self) -> f32 {
        match self.bounds() {
            _ if self.is_free.get() => 0.0,
            Some(bounds) if !bounds.is_extended => WIDE_GUARD,
            _ => 1.0,
        }
    }

    /// What must hold for it to pass.
    pub(crate) fn condition(&self) -> Cond {
        self.tested.get().condition
    }

    /// An expression that is at most zero exactly if its condition holds.
    pub(crate) fn goal(&self) -> Option<&'a Linear> {
        self.tested.get().goal
    }

    /// What it checks, if it is a guard.
    pub(crate) fn bounds(&self) -> Option<&'a BoundsCheck> {
        self.tested.get().bounds
    }

    /// Notes that it now tests what `other` does, unless it would then be no bounds check.
    pub(crate) fn take_condition_of(
        &self,
        body: &Body<'_>,
        facts: &Facts<'a>,
        other: &Self,
    ) -> Option<()> {
        let mut tested = other.tested.get();
        if self.bounds().is_some() {
            let guard = NullGuard::passing_if(body, facts, self.inst, tested.condition)?;
            tested.bounds = Some(facts.cx.arena().alloc(guard.bounds?));
        }
        self.tested.set(tested);
        Some(())
    }
}

pub(crate) struct OpenChecks<'a> {
    /// Those of one chain are consecutive, and in order.
    pub(crate) all: &'a [OpenCheck<'a>],
    /// By block, its number of instructions.
    pub(crate) sizes: &'a [u32],
    pub(crate) frequencies: Frequencies<'a>,
    /// By value. It is empty unless guards are listed.
    pub(crate) uses: &'a [Uses],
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
    uses: &'a [Uses],
    passed: Passed<'a>,
    /// The last guard, until something else could fail or be observed.
    pending: Option<NullGuard>,
    with_exits: bool,
}

impl<'a> Walk<'a> {
    fn pass_effect(&mut self) {
        (self.stretch, self.failure, self.pending) = (self.stretch + 1, None, None);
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
                Kind::Guard if facts.paths == Paths::Speculative && is_open() => {
                    self.pending = NullGuard::of(body, facts, inst);
                }
                kind if kind.is_pure() || kind == Kind::Jump => {}
                kind @ (Kind::Load(place) | Kind::Store(place)) => {
                    let pending = self.pending.take();
                    if let Some(code) = body.class(place.class).trap {
                        self.pass_failure(body, Failure::Trap(code));
                    }
                    if let Some(guard) = pending {
                        self.add_guard(body, facts, guard, Point::before(block, inst));
                    }
                    if matches!(kind, Kind::Store(_)) {
                        self.pass_effect();
                    }
                }
                Kind::TrapIf { .. } | Kind::Branch if let Some(check) = body.check(block, inst) => {
                    self.pass_failure(body, check.failure);
                    self.pending = None;
                    if is_open() {
                        let cond = facts.passes(body, check);
                        self.add(facts, Point::before(block, inst), cond, Some(check));
                    }
                }
                Kind::Branch if self.with_exits && is_open() => {
                    self.pass_effect();
                    self.add_exit(body, facts, Point::before(block, inst));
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
        self.pending = None;
    }

    /// Lists the branch at `point`, if just one of its ways leaves its loop.
    fn add_exit(&mut self, body: &Body<'_>, facts: &Facts<'a>, point: Point) -> Option<()> {
        let id = facts.flow.innermost_loop(point.block)?;
        let mut ways = (0..).zip(body.targets(point.block));
        let mut leaving = ways
            .by_ref()
            .filter(|way| !facts.flow.contains(id, way.1.block));
        let ((index, exit), None) = (leaving.next()?, leaving.next()) else {
            return None;
        };
        let check = Check {
            flag: body.args(point.seen)[0],
            fails_if_set: index == 0,
            failure: Failure::Block(exit.block),
        };
        self.add(facts, point, facts.passes(body, check), Some(check))?
            .is_exit = true;
        Some(())
    }

    /// Lists `guard`, if it checks the bounds of a guest's memory and `access` faults unless it passes.
    fn add_guard(
        &mut self,
        body: &Body<'_>,
        facts: &Facts<'a>,
        guard: NullGuard,
        access: Point,
    ) -> Option<()> {
        let (_, trap) = body
            .guard_of(access.seen)
            .filter(|&(own, _)| own == guard.inst)?;
        let check = Check {
            flag: body.args(guard.inst)[0],
            fails_if_set: true,
            failure: Failure::Trap(trap?),
        };
        let (block, bounds) = (access.block, guard.bounds?);
        let is_implied = self.passed.implying(&guard, block).next().is_some();
        if !is_implied {
            self.passed.add(guard, block);
        }
        let is_invariant = facts.flow.innermost_loop(block).is_some_and(|id| {
            facts.is_invariant(guard.pointer, id) && facts.is_invariant(guard.passes.rhs, id)
        });
        if !self.uses[body.results(guard.inst)[0].index()].is_for_guest {
            return None;
        }
        let point = Point::before(block, guard.inst);
        let added = self.add(facts, point, guard.passes, Some(check))?;
        added.tested.get_mut().bounds = Some(facts.cx.arena().alloc(bounds));
        added.end = access.seen;
        added.is_free.set(is_implied || is_invariant);
        Some(())
    }

    fn add(
        &mut self,
        facts: &Facts<'a>,
        point: Point,
        cond: Cond,
        check: Option<Check>,
    ) -> Option<&mut OpenCheck<'a>> {
        // Past the budget, no check is worth the search for a test.
        if cond.decided(facts.cx).is_some() || facts.cx.is_over_budget() {
            return None;
        }
        let goal = Linearizer::new(facts.ask(point.seen)).order(cond);
        self.found.push(OpenCheck {
            block: point.block,
            inst: point.seen,
            check,
            end: point.seen,
            is_free: Cell::new(false),
            chain: self.chain,
            stretch: self.stretch,
            opens_chain: self.stretch == self.first_stretch,
            distance: self.distance,
            is_exit: false,
            is_covered: Cell::new(false),
            has_test: Cell::new(false),
            tested: Cell::new(Tested {
                condition: cond,
                goal: goal.map(|goal| &*facts.cx.arena().alloc(goal)),
                bounds: None,
            }),
        });
        self.found.last_mut()
    }
}

/// By block, whether its checks get no test. That is so of a block that is held back outside any loop, and of a loop
/// that is held back a second time: it was not enough to leave its iterations alone.
fn untested_blocks(body: &Body<'_>, facts: &Facts<'_>) -> Vec<bool> {
    let mut is_spared = vec![false; body.block_count()];
    for block in facts.reached_blocks() {
        match (
            facts.flow.innermost_loop(block),
            body.times_held_back(block),
        ) {
            (None, 1..) => is_spared[block.index()] = true,
            (Some(id), 2..) if !is_spared[block.index()] => {
                for member in facts.flow.members(id) {
                    is_spared[member.index()] = true;
                }
            }
            _ => {}
        }
    }
    is_spared
}

impl<'a> OpenChecks<'a> {
    /// With `with_exits`, every way out of a loop is listed.
    pub(crate) fn new(body: &Body<'_>, facts: &'a Facts<'a>, with_exits: bool) -> Self {
        let arena = facts.cx.arena();
        let sizes = filled(arena, body.block_count(), 0);
        let mut walk = Walk {
            found: ArenaVec::new_in(arena),
            chain: body.entry(),
            distance: 0,
            stretch: 0,
            first_stretch: 0,
            failure: None,
            uses: match facts.paths {
                Paths::Speculative => Uses::of_all(body, facts),
                Paths::Architectural => &[],
            },
            passed: Passed::new(facts),
            pending: None,
            with_exits,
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
        if body.holds_any_back() {
            let is_spared = untested_blocks(body, facts);
            walk.found.retain(|check| !is_spared[check.block.index()]);
        }
        Self {
            all: walk.found.into_bump_slice(),
            sizes,
            frequencies: Frequencies::new(arena, body, &facts.flow, |edge| facts.is_taken(edge)),
            uses: walk.uses,
            induction: Induction::new(facts, with_exits),
        }
    }
}
