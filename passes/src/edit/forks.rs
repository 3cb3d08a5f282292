//! Notes each piece of code that has got a cold copy, and the tests that choose between the two.
//!
//! Only the report wants to know. Later edits split and join blocks, so each block is noted with its
//! instructions that cannot move: wherever those end up, so has the block.

use super::copy::Copier;
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};
use std::collections::HashMap;

/// Why code has a cold copy.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForkKind {
    /// A test in front of a loop stands for checks in it.
    Versioned,
    /// A loop's usual iteration has a loop of its own. That may have been versioned too.
    Specialized,
    /// A test stands for several checks in a row.
    Merged,
}

/// A block as it was when it was noted.
#[derive(Clone)]
pub(crate) struct NotedBlock {
    pub(crate) block: Block,
    pub(crate) anchors: Vec<Inst>,
}

impl NotedBlock {
    fn new(body: &Body<'_>, block: Block) -> Self {
        let may_move = |inst| match body.class_of_load(inst) {
            Some(class) => class.trap.is_none(),
            None => body.is_pure(inst) || body.kind(inst) == Kind::Guard,
        };
        let anchors = body.insts(block).filter(|&inst| !may_move(inst)).collect();
        Self { block, anchors }
    }
}

/// Both copies start with the block at which they are entered.
#[derive(Clone)]
pub(crate) struct NotedFork {
    pub(crate) kind: ForkKind,
    /// The branches that can lead into the cold copy.
    pub(crate) tests: Vec<Inst>,
    pub(crate) fast: Vec<NotedBlock>,
    pub(crate) cold: Vec<NotedBlock>,
}

#[derive(Clone, Default)]
pub(crate) struct Forks {
    pub(crate) all: Vec<NotedFork>,
    /// By block that a test may stand in front of, the place of its fork.
    entrances: HashMap<Block, usize>,
}

impl Forks {
    /// Notes that `copier` has copied `blocks`, alone or with a loop around them.
    pub(super) fn add(
        &mut self,
        kind: ForkKind,
        body: &Body<'_>,
        blocks: &[Block],
        copier: &Copier<'_>,
    ) {
        let entrances = match kind {
            ForkKind::Merged => blocks,
            ForkKind::Versioned | ForkKind::Specialized => &blocks[..1],
        };
        for &entrance in entrances {
            self.entrances.insert(entrance, self.all.len());
        }
        let note = |block| NotedBlock::new(body, block);
        let copies = blocks.iter().filter_map(|&block| copier.copy_of(block));
        self.all.push(NotedFork {
            kind,
            tests: Vec::new(),
            fast: blocks.iter().copied().map(note).collect(),
            cold: copies.map(note).collect(),
        });
    }

    fn entered_at(&mut self, entrance: Block) -> Option<&mut NotedFork> {
        self.all.get_mut(*self.entrances.get(&entrance)?)
    }

    /// Notes that `block` ends in a test of the fork with this `entrance`.
    pub(super) fn add_test(&mut self, body: &Body<'_>, entrance: Block, block: Block) {
        if let Some(fork) = self.entered_at(entrance) {
            fork.tests.push(body.terminator(block));
        }
    }

    /// Notes that `block`, which is no copy, belongs with the cold copy.
    pub(super) fn add_cold(&mut self, body: &Body<'_>, entrance: Block, block: Block) {
        if let Some(fork) = self.entered_at(entrance) {
            fork.cold.push(NotedBlock::new(body, block));
        }
    }

    /// Notes the branches from `first` on, which lead to `passed` if all their flags are set.
    pub(super) fn add_branches(&mut self, body: &Body<'_>, first: Block, passed: Block) {
        let (entrance, mut block) = (body.targets(passed)[0].block, first);
        while let [next, failed] = body.targets(block) {
            self.add_test(body, entrance, block);
            self.add_cold(body, entrance, failed.block);
            block = next.block;
        }
        // With no loop's head behind it, this is the block that the others are joined to.
        if let Some(fork) = self.entered_at(entrance)
            && fork.kind == ForkKind::Merged
        {
            fork.fast.push(NotedBlock::new(body, passed));
        }
    }
}
