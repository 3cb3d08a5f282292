//! Makes the cold copies, and the branches that lead into them.
//!
//! No block is copied twice. A test inside a loop that has a copy leads into the middle of that,
//! and control stays there until the loop ends.
//!
//! The graph changes only here, at the end, since the facts describe it as it was.

use super::Editor;
use super::repair::Twins;
use crate::values::Point;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Edge};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind, Value};

/// Values that must all be set.
pub(crate) type Flags = smallvec::SmallVec<[Value; 4]>;

/// A block that ends in a jump into copied code, and what to test there.
struct Entry {
    block: Block,
    flags: Flags,
}

/// A part of a chain, from its first test to its last check.
struct Run<'a> {
    tests: ArenaVec<'a, (Point, Flags)>,
    last: Point,
}

/// The copies that have been asked for.
pub(crate) struct Copier<'a> {
    arena: &'a Bump,
    loops: ArenaVec<'a, (&'a [Block], Entry)>,
    runs: ArenaVec<'a, Run<'a>>,
}

impl<'a> Copier<'a> {
    pub(crate) fn new(arena: &'a Bump) -> Self {
        Self {
            arena,
            loops: ArenaVec::new_in(arena),
            runs: ArenaVec::new_in(arena),
        }
    }

    /// Asks for a copy of a loop, to be taken unless all `flags` are set at the end of `preheader`.
    /// An outer loop comes before those inside it.
    pub(crate) fn add_loop(&mut self, members: &'a [Block], preheader: Block, flags: Flags) {
        let block = preheader;
        self.loops.push((members, Entry { block, flags }));
    }

    /// Asks for a copy of a chain up to and including `last`. Runs come in order, and do not overlap.
    pub(crate) fn add_run(&mut self, last: Point) {
        let tests = ArenaVec::new_in(self.arena);
        self.runs.push(Run { tests, last });
    }

    /// Asks for the newest run's copy to be entered at `point` unless all `flags` are set.
    pub(crate) fn add_test(&mut self, point: Point, flags: Flags) {
        if let Some(run) = self.runs.last_mut() {
            run.tests.push((point, flags));
        }
    }

    /// Makes the copies. Returns whether there were any.
    pub(crate) fn finish(self, editor: &mut Editor<'_, '_>) -> bool {
        let (arena, body) = (self.arena, &mut *editor.body);
        if self.loops.is_empty() && self.runs.is_empty() {
            return false;
        }
        let (mut parts, mut entries) = (Parts(ArenaVec::new_in(arena)), ArenaVec::new_in(arena));
        // A split leaves what is above it in its block, so going backwards keeps the points valid.
        let runs = self.runs.into_iter().rev();
        let runs = runs.map(|run| run.cut(body, &mut parts, &mut entries));
        let runs = ArenaVec::from_iter_in(runs, arena);
        let mut cold = Cold {
            last: body.last_block(),
            copies: arena.alloc_slice_fill_copy(body.block_count(), None),
            twins: Twins::new(arena, body),
        };
        let mut blocks = ArenaVec::new_in(arena);
        for (members, mut entry) in self.loops {
            if cold.copies[members[0].index()].is_none() {
                blocks.clear();
                blocks.extend(members.iter().flat_map(|&member| parts.of(member)));
                cold.copy(body, &blocks);
            }
            entry.block = parts.of(entry.block).last().unwrap_or(entry.block);
            entries.push(entry);
        }
        for &(first, last) in runs.iter().rev() {
            if cold.copies[first.index()].is_none() {
                let onward = |&block: &Block| (block != last).then(|| body.continuation(block))?;
                blocks.clear();
                blocks.extend(std::iter::successors(Some(first), onward));
                cold.copy(body, &blocks);
            }
        }
        entries.iter().for_each(|entry| cold.divert(body, entry));
        cold.twins.repair(body);
        true
    }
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
        self,
        body: &mut Body<'_>,
        parts: &mut Parts<'_>,
        entries: &mut ArenaVec<'_, Entry>,
    ) -> (Block, Block) {
        let (mut first, mut last) = (self.last.block, self.last.block);
        let mut split = |body: &mut Body<'_>, entries: &mut [Entry], block, inst| {
            let tail = parts.split(body, block, inst);
            // A test further down the block has moved with the rest of it.
            let moved = entries.last_mut().filter(|entry| entry.block == block);
            moved.into_iter().for_each(|entry| entry.block = tail);
            tail
        };
        if let Some(after) = body.next(self.last.before) {
            split(body, entries, last, after);
        }
        for (Point { block, before, .. }, flags) in self.tests.into_iter().rev() {
            first = split(body, entries, block, before);
            last = if last == block { first } else { last };
            entries.push(Entry { block, flags });
        }
        (first, last)
    }
}

/// The cold code at the end of the layout.
struct Cold<'a> {
    last: Block,
    /// By block, its copy.
    copies: &'a mut [Option<Block>],
    twins: Twins<'a>,
}

impl Cold<'_> {
    /// Copies `blocks` with the edges between them.
    fn copy(&mut self, body: &mut Body<'_>, blocks: &[Block]) {
        let first_new = body.block_count();
        for &block in blocks {
            self.last =
                body.copy_block(block, self.last, |value, copy| self.twins.add(value, copy));
            self.copies[block.index()] = Some(self.last);
        }
        let new_copy =
            |block: Block| self.copies[block.index()].filter(|it| it.index() >= first_new);
        for from in blocks.iter().filter_map(|&block| new_copy(block)) {
            for index in 0..body.targets(from).len() as u32 {
                let target = body.target_mut(Edge { from, index });
                target.block = new_copy(target.block).unwrap_or(target.block);
            }
        }
    }

    /// Makes the jump that ends the entry's block go to the copy unless all its flags are set.
    fn divert(&mut self, body: &mut Body<'_>, entry: &Entry) {
        let fast = body.targets(entry.block)[0].clone();
        let mut slow = fast.clone();
        slow.block = self.copies[fast.block.index()].unwrap_or(fast.block);
        if entry.flags.len() > 1 {
            self.last = body.add_block(self.last, true);
            body.terminate(self.last, Kind::Jump, &[], [slow]);
            slow = body.edge_to(self.last, &[]);
        }
        let mut block = entry.block;
        for &flag in &entry.flags {
            let next = body.add_block(block, false);
            body.terminate(next, Kind::Jump, &[], [fast.clone()]);
            let targets = [body.edge_to(next, &[]), slow.clone()];
            body.terminate(block, Kind::Branch, &[flag], targets);
            block = next;
        }
    }
}
