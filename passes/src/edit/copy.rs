//! Makes the cold copies, and the branches that lead into them.
//!
//! No block is copied twice. A test inside a loop that has a copy leads into the middle of that,
//! and control stays there until the loop ends.
//!
//! The graph changes only here, at the end, since the facts describe it as it was.

use super::forks::{ForkKind, Forks};
use super::ssa::Twins;
use crate::analysis::{Cover, Covered, Point};
use clif_opt_domains::collections::{ArenaVec, FastMap, fast_map, filled};
use clif_opt_domains::{Bump, Edge, Flow, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Failure, Formula, Inst, Kind, Value};
use smallvec::SmallVec;

/// What takes the place of a guard's result, or of a branch's flag, behind a test.
#[derive(Clone, Copy)]
pub(super) struct Substitute {
    pub(super) inst: Inst,
    pub(super) value: Value,
}

/// What is left to do in the code that only a passed test leads to.
pub(super) struct Hot<'a> {
    /// The checks that can go, with their blocks.
    pub(super) checks: ArenaVec<'a, (Block, Covered)>,
    pub(super) substitutes: ArenaVec<'a, Substitute>,
}

/// A cover whose flags have been computed.
pub(crate) struct Test {
    cover: Cover,
    flags: SmallVec<[Value; 4]>,
    substitutes: Vec<Substitute>,
}

impl Test {
    pub(super) fn new(
        cover: Cover,
        flags: SmallVec<[Value; 4]>,
        substitutes: Vec<Substitute>,
    ) -> Self {
        Self {
            cover,
            flags,
            substitutes,
        }
    }

    pub(crate) fn cover(&self) -> &Cover {
        &self.cover
    }
}

/// A block that ends in a jump into copied code, and what to test there.
struct Entry {
    block: Block,
    test: Test,
    /// The way into a copy that was there before.
    fallback: Option<Edge>,
}

/// A part of a chain, from its first test to its last check.
struct Run<'a> {
    tests: ArenaVec<'a, Test>,
    last: Point,
    /// For each of the first tests, a check in front of the next that fails whenever it has.
    doomed: ArenaVec<'a, Covered>,
}

/// The copies that have been asked for.
pub(super) struct Copies<'a> {
    arena: &'a Bump,
    loops: ArenaVec<'a, (&'a [Block], Test, Option<Edge>)>,
    runs: ArenaVec<'a, Run<'a>>,
}

impl<'a> Copies<'a> {
    pub(super) fn new(arena: &'a Bump) -> Self {
        Self {
            arena,
            loops: ArenaVec::new_in(arena),
            runs: ArenaVec::new_in(arena),
        }
    }

    pub(super) fn add_loop(&mut self, members: &'a [Block], test: Test, fallback: Option<Edge>) {
        self.loops.push((members, test, fallback));
    }

    pub(super) fn add_run(
        &mut self,
        tests: ArenaVec<'a, Test>,
        last: Point,
        doomed: ArenaVec<'a, Covered>,
    ) {
        self.runs.push(Run {
            tests,
            last,
            doomed,
        });
    }

    /// Makes them, and notes them in `forks`.
    pub(super) fn make(&mut self, body: &mut Body<'_>, mut forks: Option<&mut Forks>) -> Hot<'a> {
        let arena = self.arena;
        let mut hot = Hot {
            checks: ArenaVec::new_in(arena),
            substitutes: ArenaVec::new_in(arena),
        };
        if self.loops.is_empty() && self.runs.is_empty() {
            return hot;
        }
        let (mut parts, mut entries) = (Parts(ArenaVec::new_in(arena)), ArenaVec::new_in(arena));
        // A split leaves what is above it in its block, so going backwards keeps the points valid.
        let runs = self.runs.iter_mut().rev();
        let ends = runs.map(|run| run.cut(body, &mut parts, &mut entries));
        let ends = ArenaVec::from_iter_in(ends, arena);
        let mut cold = Copier::new(arena, body);
        let mut blocks = ArenaVec::new_in(arena);
        for (members, test, fallback) in self.loops.drain(..) {
            if cold.copies[members[0].index()].is_none() {
                blocks.clear();
                blocks.extend(members.iter().flat_map(|&member| parts.of(member)));
                match fallback {
                    Some(_) => cold.note_checks(body, &blocks),
                    None => cold.copy(body, &blocks),
                }
            }
            if let (Some(forks), None) = (&mut forks, fallback) {
                let blocks = Vec::from_iter(members.iter().flat_map(|&member| parts.of(member)));
                forks.add(ForkKind::Versioned, body, &blocks, &cold);
            }
            let preheader = test.cover.point().block;
            let block = parts.of(preheader).last().unwrap_or(preheader);
            entries.push(Entry {
                block,
                test,
                fallback,
            });
        }
        for (run, &(first, last)) in self.runs.iter().zip(ends.iter().rev()) {
            if cold.copies[first.index()].is_none() {
                blocks.clear();
                blocks.extend(chain(body, first, last));
                cold.copy(body, &blocks);
                for &doomed in &run.doomed {
                    // Unless the copy ends here, two tests lead to what follows.
                    if cold.fail_at(body, doomed).is_none() {
                        break;
                    }
                }
            }
            if let Some(forks) = &mut forks {
                let blocks = Vec::from_iter(chain(body, first, last));
                forks.add(ForkKind::Merged, body, &blocks, &cold);
            }
        }
        for entry in &mut entries {
            let passed = cold.divert(body, entry);
            if let Some(forks) = &mut forks {
                forks.add_branches(body, entry.block, passed);
            }
            entry.block = passed;
        }
        let flow = body.flow(arena);
        cold.repair(body, &flow);
        for Entry {
            block: passed,
            test,
            ..
        } in &entries
        {
            let mut behind_test = |inst| {
                let block = cold.checks.remove(&inst)?.block;
                (flow.rank(block).is_some() && flow.dominates(*passed, block)).then_some(block)
            };
            let substitutes = test.substitutes.iter();
            (hot.substitutes).extend(substitutes.filter(|new| behind_test(new.inst).is_some()));
            for &check in test.cover.checks() {
                if body.kind(check.inst) != Kind::Guard {
                    hot.checks.extend(behind_test(check.inst).zip(Some(check)));
                }
            }
        }
        hot
    }
}

/// The blocks of a run.
fn chain(body: &Body<'_>, first: Block, last: Block) -> impl Iterator<Item = Block> {
    let onward = move |&block: &Block| body.continuation(block).filter(|_| block != last);
    std::iter::successors(Some(first), onward)
}

/// By block, the block that was last split off its end.
struct Parts<'a>(ArenaVec<'a, Option<Block>>);

impl Parts<'_> {
    fn split(&mut self, body: &mut Body<'_>, block: Block, inst: Inst) -> Block {
        let tail = body.split(block, inst);
        self.0.resize(body.block_count(), None);
        self.0[tail.index()] = self.0[block.index()].replace(tail);
        tail
    }

    /// What `block` has been split into, in order.
    fn of(&self, block: Block) -> impl Iterator<Item = Block> + '_ {
        std::iter::successors(Some(block), |part| *self.0.get(part.index())?)
    }
}

impl Run<'_> {
    /// Splits blocks so that the run is made of whole ones, and each test has one to end. Returns
    /// the first and the last.
    fn cut(
        &mut self,
        body: &mut Body<'_>,
        parts: &mut Parts<'_>,
        entries: &mut ArenaVec<'_, Entry>,
    ) -> (Block, Block) {
        let (mut first, mut last) = (self.last.block, self.last.block);
        let mut split = |body: &mut Body<'_>, entries: &mut [Entry], block, inst| {
            let tail = parts.split(body, block, inst);
            // A test further down the block has moved with the rest of it.
            if let Some(moved) = entries.last_mut().filter(|entry| entry.block == block) {
                moved.block = tail;
            }
            tail
        };
        if let Some(after) = body.next(self.last.before) {
            split(body, entries, last, after);
        }
        while let Some(test) = self.tests.pop() {
            let Point { block, before, .. } = test.cover.point();
            let top = recompute_operands(body, before);
            first = split(body, entries, block, top);
            last = if last == block { first } else { last };
            entries.push(Entry {
                block,
                test,
                fallback: None,
            });
        }
        (first, last)
    }
}

/// Computes the flag of `check` again just in front of it, and the pointer if it is a guard. So they
/// are left to the cold side of its test. Returns the first of the instructions from there on.
fn recompute_operands(body: &mut Body<'_>, check: Inst) -> Inst {
    let mut top = check;
    let mut recompute = |body: &mut Body<'_>, user: Inst, place: usize| {
        let Def::Result(inst) = body.def(body.resolve(*body.args(user).get(place)?)) else {
            return None;
        };
        let Kind::Pure(
            Formula::Add | Formula::Sub | Formula::Reversed(_) | Formula::Op(Op::Compare(_)),
        ) = body.kind(inst)
        else {
            return None;
        };
        top = body.insert_copy(top, inst);
        body.args_mut(user)[place] = body.results(top)[0];
        Some(top)
    };
    recompute(body, check, 2);
    if let Some(comparison) = recompute(body, check, 0) {
        recompute(body, comparison, 1);
    }
    top
}

fn may_be_covered(kind: Kind) -> bool {
    matches!(
        kind,
        Kind::TrapIf { .. } | Kind::Branch | Kind::Partial(_) | Kind::Guard
    )
}

/// Makes copies of blocks. They are cold and go at the end of the layout, unless they are in line.
pub(super) struct Copier<'a> {
    is_cold: bool,
    last: Block,
    /// By block, its copy.
    copies: &'a mut [Option<Block>],
    twins: Twins<'a>,
    checks: FastMap<'a, Inst, CopiedCheck>,
}

#[derive(Clone, Copy)]
struct CopiedCheck {
    /// Where the check itself is.
    block: Block,
    copy: Option<(Block, Inst)>,
}

impl<'a> Copier<'a> {
    pub(super) fn new(arena: &'a Bump, body: &Body<'_>) -> Self {
        Self {
            is_cold: true,
            last: body.last_block(),
            copies: filled(arena, body.block_count(), None),
            twins: Twins::new(arena, body),
            checks: fast_map(arena),
        }
    }

    pub(super) fn copy_of(&self, block: Block) -> Option<Block> {
        *self.copies.get(block.index())?
    }

    /// Copies `blocks` to just behind `after`. The copies are no colder than they are.
    pub(super) fn copy_in_line(&mut self, body: &mut Body<'_>, blocks: &[Block], after: Block) {
        (self.last, self.is_cold) = (after, false);
        self.copy(body, blocks);
    }

    /// Restores SSA form, once every edge is in place.
    pub(super) fn repair(&self, body: &mut Body<'_>, flow: &Flow<'_>) {
        self.twins.repair(body, flow);
    }

    /// Copies `blocks` with the edges between them.
    pub(super) fn copy(&mut self, body: &mut Body<'_>, blocks: &[Block]) {
        let first_new = body.block_count();
        for &block in blocks {
            self.last = body.copy_block(block, self.last, |value, copy| {
                self.twins.add([(value, block), copy])
            });
            if self.is_cold {
                body.mark_cold(self.last);
            }
            self.copies[block.index()] = Some(self.last);
            for (inst, copy) in body.insts(block).zip(body.insts(self.last)) {
                if may_be_covered(body.kind(inst)) {
                    let copy = Some((self.last, copy));
                    self.checks.insert(inst, CopiedCheck { block, copy });
                }
            }
        }
        let new_copy = |block: Block| self.copy_of(block).filter(|copy| copy.index() >= first_new);
        for from in blocks.iter().filter_map(|&block| new_copy(block)) {
            for index in 0..body.targets(from).len() as u32 {
                let target = body.target_mut(Edge { from, index });
                target.block = new_copy(target.block).unwrap_or(target.block);
            }
        }
    }

    /// Notes where the checks of `blocks` are, which have a copy already.
    fn note_checks(&mut self, body: &Body<'_>, blocks: &[Block]) {
        for (block, inst) in body.insts_of(blocks.iter().copied()) {
            if may_be_covered(body.kind(inst)) {
                self.checks.insert(inst, CopiedCheck { block, copy: None });
            }
        }
    }

    /// Makes the copy of a check fail, so that the cold code need not lead back.
    fn fail_at(&self, body: &mut Body<'_>, doomed: Covered) -> Option<()> {
        let ((block, copy), check) = (self.checks.get(&doomed.inst)?.copy?, doomed.check?);
        match check.failure {
            Failure::Trap(code) => body.trap_at(block, copy, code),
            Failure::Block(_) => {
                let failing = body.targets(block)[usize::from(!check.fails_if_set)].clone();
                body.terminate(block, Kind::Jump, &[], [failing]);
            }
        }
        Some(())
    }

    /// Makes the jump that ends the entry's block go to the copy unless all its flags are set.
    /// Returns the block that is reached only if they are.
    fn divert(&mut self, body: &mut Body<'_>, entry: &Entry) -> Block {
        let fast = body.targets(entry.block)[0].clone();
        let mut slow = fast.clone();
        slow.block = self.copies[fast.block.index()].unwrap_or(fast.block);
        if let Some(edge) = entry.fallback {
            slow = body.target(edge).clone();
        } else if entry.test.flags.len() > 1 {
            self.last = body.add_block(self.last, true);
            body.terminate(self.last, Kind::Jump, &[], [slow]);
            slow = body.edge_to(self.last, &[]);
        }
        let mut block = entry.block;
        for &flag in &entry.test.flags {
            let next = body.add_block(block, false);
            body.terminate(next, Kind::Jump, &[], [fast.clone()]);
            let targets = [body.edge_to(next, &[]), slow.clone()];
            body.terminate(block, Kind::Branch, &[flag], targets);
            block = next;
        }
        block
    }
}
