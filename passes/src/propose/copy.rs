//! Makes the cold copies, and the branches that lead into them.
//!
//! The graph changes only here, at the end, since the facts describe it as it was.

use super::repair::Versions;
use super::sites::continuation;
use super::wants::Flags;
use crate::values::Point;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, Edge};
use clif_opt_ir_adapter::body::{Block, Body, Kind};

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
pub(super) struct Copier<'a> {
    arena: &'a Bump,
    loops: ArenaVec<'a, (&'a [Block], Entry)>,
    runs: ArenaVec<'a, Run<'a>>,
}

impl<'a> Copier<'a> {
    pub(super) fn new(arena: &'a Bump) -> Self {
        Self {
            arena,
            loops: ArenaVec::new_in(arena),
            runs: ArenaVec::new_in(arena),
        }
    }

    /// Asks for a copy of a loop, to be taken unless all `flags` are set at the end of `preheader`.
    pub(super) fn add_loop(&mut self, members: &'a [Block], preheader: Block, flags: Flags) {
        let block = preheader;
        self.loops.push((members, Entry { block, flags }));
    }

    /// Asks for a copy of a chain up to and including `last`. Runs come in order, and do not overlap.
    pub(super) fn add_run(&mut self, last: Point) {
        let tests = ArenaVec::new_in(self.arena);
        self.runs.push(Run { tests, last });
    }

    /// Asks for the newest run's copy to be entered at `point` unless all `flags` are set.
    pub(super) fn add_test(&mut self, point: Point, flags: Flags) {
        if let Some(run) = self.runs.last_mut() {
            run.tests.push((point, flags));
        }
    }

    /// Makes the copies. Returns whether there were any.
    pub(super) fn finish(self, body: &mut Body<'_>) -> bool {
        if self.loops.is_empty() && self.runs.is_empty() {
            return false;
        }
        let mut cold = Cold {
            last: body.last_block(),
            copies: ArenaVec::new_in(self.arena),
            versions: Versions::new(self.arena, body),
        };
        // All loops are copied before any gets its test, so an outer copy has plain inner loops.
        let heads = self
            .loops
            .iter()
            .map(|(members, _)| cold.copy(body, members));
        let heads = ArenaVec::from_iter_in(heads, self.arena);
        for ((_, entry), &head) in self.loops.iter().zip(&heads) {
            cold.divert(body, entry, head);
        }
        // A split leaves what is above it in its block, so going backwards keeps the points valid.
        for run in self.runs.into_iter().rev() {
            let (blocks, entries) = run.cut(self.arena, body);
            cold.copy(body, &blocks);
            for entry in &entries {
                let copy = cold.copies[body.targets(entry.block)[0].block.index()];
                copy.into_iter()
                    .for_each(|copy| cold.divert(body, entry, copy));
            }
        }
        cold.versions.repair(body);
        true
    }
}

impl<'a> Run<'a> {
    /// Splits blocks so that the run is made of whole ones, and each test has one to end.
    fn cut(
        self,
        arena: &'a Bump,
        body: &mut Body<'_>,
    ) -> (ArenaVec<'a, Block>, ArenaVec<'a, Entry>) {
        let (mut last, mut entries) = (self.last.block, ArenaVec::new_in(arena));
        if let Some(after) = body.next(self.last.before) {
            body.split(last, after);
        }
        let mut first = last;
        for (point, flags) in self.tests.into_iter().rev() {
            first = body.split(point.block, point.before);
            last = if last == point.block { first } else { last };
            // The test that follows in the same block has moved with the rest of it.
            let moved = entries
                .last_mut()
                .filter(|it: &&mut Entry| it.block == point.block);
            moved.into_iter().for_each(|entry| entry.block = first);
            let block = point.block;
            entries.push(Entry { block, flags });
        }
        let blocks = std::iter::successors(Some(first), |&block| {
            (block != last).then(|| continuation(body, block))?
        });
        (ArenaVec::from_iter_in(blocks, arena), entries)
    }
}

/// The cold code at the end of the layout.
struct Cold<'a> {
    last: Block,
    /// By block, its newest copy.
    copies: ArenaVec<'a, Option<Block>>,
    versions: Versions<'a>,
}

impl Cold<'_> {
    /// Copies `blocks` with the edges between them, and returns the copy of the first.
    fn copy(&mut self, body: &mut Body<'_>, blocks: &[Block]) -> Block {
        let first_new = body.block_count();
        self.copies.resize(first_new, None);
        for &block in blocks {
            self.last = body.copy_block(block, self.last, |value, copy| {
                self.versions.add(value, copy)
            });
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
        new_copy(blocks[0]).unwrap_or(blocks[0])
    }

    /// Makes the jump that ends the entry's block go to `copy` unless all its flags are set.
    fn divert(&mut self, body: &mut Body<'_>, entry: &Entry, copy: Block) {
        let fast = body.targets(entry.block)[0].clone();
        let mut slow = fast.clone();
        slow.block = copy;
        if entry.flags.len() > 1 && !slow.args.is_empty() {
            self.last = body.add_block(self.last, true);
            body.terminate(self.last, Kind::Jump, &[], [slow]);
            slow = body.edge_to(self.last, &[]);
        }
        let mut block = entry.block;
        for &flag in &entry.flags {
            let next = body.add_block(block, false);
            body.terminate(next, Kind::Jump, &[], [fast.clone()]);
            body.terminate(
                block,
                Kind::Branch,
                &[flag],
                [body.edge_to(next, &[]), slow.clone()],
            );
            block = next;
        }
    }
}
