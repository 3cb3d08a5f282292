//! The budget for code growth.

use super::Record;
use crate::analysis::{Facts, OpenChecks};
use crate::policy::limits::{
    ARGUMENTS_FROM_A_COPY, BASE_GROWTH, CREDITED_LOOPS, GROWTH_PER_REMOVED_CHECK, LEAST_GAIN,
    SHARE_OF_GROWTH,
};
use clif_opt_domains::LoopId;
use clif_opt_domains::collections::filled;
use clif_opt_ir_adapter::body::{Block, Body};

pub(crate) struct Growth<'a> {
    /// How many instructions may still be copied.
    room: u32,
    /// By rank, the totals of the blocks before it.
    totals: &'a [Extent],
    /// By loop, how much of it is to be copied.
    copied: &'a mut [u32],
    /// By loop, whether all of it is.
    is_covered: &'a mut [bool],
    /// By block, the edges into the blocks that it immediately dominates.
    joins: &'a [u32],
    /// By loop.
    earlier: &'a [EarlierCopy],
}

/// What an earlier stage has copied of a loop.
#[derive(Clone, Copy, PartialEq, Eq)]
enum EarlierCopy {
    Nothing,
    /// All of it. This block chooses between the two.
    Whole(Block),
    /// A loop inside it. No block is copied twice.
    Part,
}

/// How much there is to copy.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub(crate) size: u32,
    joins: u32,
}

impl Extent {
    pub(crate) fn is_manageable(self) -> bool {
        u64::from(self.size) * u64::from(self.joins) <= ARGUMENTS_FROM_A_COPY
    }
}

impl<'a> Growth<'a> {
    pub(crate) fn new(
        body: &Body<'_>,
        facts: &Facts<'a>,
        checks: &OpenChecks<'_>,
        record: &Record,
    ) -> Self {
        let (flow, arena) = (&facts.flow, facts.cx.arena());
        let joins = filled(arena, flow.node_count(), 0);
        for &block in flow.order() {
            if let Some(dominator) = flow.immediate_dominator(block) {
                let edges = flow.predecessors(block).len() as u32;
                joins[dominator.index()] += if edges > 1 { edges } else { 0 };
            }
        }
        // A test may enter the copy in front of any check.
        for check in checks.all {
            joins[check.block.index()] += 1;
        }
        let totals = filled(arena, flow.order().len() + 1, Extent::default());
        let mut warm = 0;
        for (rank, block) in flow.order().iter().enumerate() {
            let size = checks.sizes[block.index()];
            warm += if body.is_cold(*block) { 0 } else { size };
            totals[rank + 1] = Extent {
                size: totals[rank].size + size,
                joins: totals[rank].joins + joins[block.index()],
            };
        }
        let earlier = filled(arena, flow.loops().len(), EarlierCopy::Nothing);
        for fallback in &record.fallbacks {
            if flow.rank(fallback.head).is_some()
                && let Some(id) = flow.loop_headed_by(fallback.head)
            {
                earlier[id.index()] = EarlierCopy::Whole(fallback.choice);
            }
        }
        for (index, shape) in flow.loops().iter().enumerate().rev() {
            if let Some(parent) = shape
                .parent
                .filter(|_| earlier[index] != EarlierCopy::Nothing)
            {
                earlier[parent.index()] = EarlierCopy::Part;
            }
        }
        Self {
            earlier,
            room: (warm as f32 * SHARE_OF_GROWTH
                + record.checks_proved as f32 * GROWTH_PER_REMOVED_CHECK
                + BASE_GROWTH) as u32,
            totals,
            copied: filled(arena, flow.loops().len(), 0),
            is_covered: filled(arena, flow.loops().len(), false),
            joins,
        }
    }

    /// The block that chooses between a loop and the copy that it has already.
    pub(crate) fn fallback(&self, id: LoopId) -> Option<Block> {
        match self.earlier[id.index()] {
            EarlierCopy::Whole(choice) => Some(choice),
            _ => None,
        }
    }

    pub(crate) fn of_loop(&self, facts: &Facts<'_>, id: LoopId) -> Extent {
        match self.earlier[id.index()] {
            EarlierCopy::Nothing => {}
            EarlierCopy::Whole(_) => return Extent { size: 1, joins: 0 },
            EarlierCopy::Part => {
                return Extent {
                    size: u32::MAX,
                    joins: u32::MAX,
                };
            }
        }
        let ranks = &facts.flow.loops()[id.index()].ranks;
        let [start, end] = [ranks.start, ranks.end].map(|rank| self.totals[rank as usize]);
        Extent {
            size: end.size - start.size,
            joins: end.joins - start.joins,
        }
    }

    /// The extent of a part of a chain, which has `size` instructions and ends in `last`.
    pub(crate) fn of_run(&self, size: u32, last: Block) -> Extent {
        Extent {
            size,
            joins: self.joins[last.index()],
        }
    }

    pub(crate) fn has_room_for(&self, size: u32) -> bool {
        size <= self.room
    }

    /// Takes `size` from the budget, if there is room and `gain` makes it worth it.
    pub(crate) fn spend(&mut self, size: u32, gain: f32) -> bool {
        let is_granted = self.has_room_for(size) && gain > size as f32 * LEAST_GAIN;
        self.room -= if is_granted { size } else { 0 };
        is_granted
    }

    pub(crate) fn refund(&mut self, size: u32) {
        self.room += size;
    }

    /// Like `spend`, for what has not been paid for of a loop.
    pub(crate) fn spend_on_loop(
        &mut self,
        facts: &Facts<'_>,
        id: LoopId,
        test: u32,
        gain: f32,
    ) -> bool {
        if self.is_covered[id.index()] || self.fallback(id).is_some() {
            return self.spend(test, gain);
        }
        let whole = self.of_loop(facts, id).size;
        let size = whole.saturating_sub(self.copied[id.index()]);
        let is_granted = self.spend(size + test, gain);
        if is_granted {
            let flow = &facts.flow;
            for outer in facts.loops_around(flow.members(id)[0]).take(CREDITED_LOOPS) {
                self.copied[outer.index()] += size;
            }
            for &block in flow.members(id) {
                if let Some(inner) = flow.loop_headed_by(block) {
                    self.is_covered[inner.index()] = true;
                }
            }
        }
        is_granted
    }

    /// Whether `block` is in a loop that has been paid for.
    pub(crate) fn covers(&self, facts: &Facts<'_>, block: Block) -> bool {
        (facts.flow.innermost_loop(block)).is_some_and(|id| self.is_covered[id.index()])
    }
}
