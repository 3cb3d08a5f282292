//! A run of each loop's first iterations, which tells cheaply what no invariant can prove.

use super::{Names, Solver};
use crate::collections::ArenaVec;
use crate::{Context, Flow, LoopId, Memory, Positions, Program, Strategy};

/// Runs `program` as [`solve`](super::solve) does, but unrolls each loop twice in the place of
/// joining at its head. What follows a loop continues from the second iteration, if there is one.
///
/// The states cover **some** executions only. So a proof in them shows nothing, but what cannot be
/// proved in them is not worth the search for an invariant.
pub fn sample<'a, D: Memory<'a>>(
    cx: &Context<'a>,
    flow: &Flow<'_>,
    program: &mut impl Program<'a, D>,
    start: D,
) -> Positions<'a> {
    let mut solver = Solver::new(cx, flow, program);
    // The loops that are in their first iteration.
    let mut first = ArenaVec::<LoopId>::new_in(cx.arena());
    let mut rank = 0;
    loop {
        let ranks = |id: &LoopId| &flow.loops()[id.index()].ranks;
        if let Some(id) = first.last().copied().filter(|id| ranks(id).end == rank) {
            first.pop();
            if solver.start_second_iteration(id) {
                rank = ranks(&id).start + 1;
            }
            continue;
        }
        let Some(&node) = flow.order().get(rank as usize) else {
            return solver.positions;
        };
        let entry = match rank {
            0 => Some((start, solver.unknowns(node))),
            _ => solver.entry(node),
        };
        match (flow.loop_headed_by(node), entry) {
            (Some(id), entry) if entry.is_none() || !solver.is_iterated(id) => {
                solver.enter(id, entry);
            }
            (id, Some((state, names))) => {
                first.extend(id);
                solver.run(node, state, &names);
            }
            (_, None) => solver.skip(node),
        }
        rank += 1;
    }
}

impl<'a, D: Memory<'a>, P: Program<'a, D>> Solver<'_, 'a, D, P> {
    fn is_iterated(&self, id: LoopId) -> bool {
        let shape = &self.flow.loops()[id.index()];
        shape.is_reducible
            && shape.ranks.start > 0
            && self.program.strategy(id) != Strategy::Once
            && !self.cx.is_over_budget()
    }

    /// Runs the head from one of its back edges, if any is taken.
    fn start_second_iteration(&mut self, id: LoopId) -> bool {
        let head = self.flow.loops()[id.index()].head;
        let (edges, states) = self.taken(head, true);
        let (Some(&edge), Some(&state), Some(&last)) =
            (edges.last(), states.last(), self.flow.members(id).last())
        else {
            return false;
        };
        let count = self.program.parameters(head).count();
        let names: Names = (0..count)
            .map(|index| self.program.argument(edge, index))
            .collect();
        // The first iteration's terms stay in use, so the second needs positions of its own.
        self.positions.shift += self.positions.end(last).0 + 1 - self.positions.head(head).0;
        self.run(head, state, &names);
        true
    }
}
