//! The fixpoint solver.
//!
//! It runs the nodes in a weak topological order, and stabilizes each loop before it leaves it.
//! Only a loop's last iteration has to be right: its head state is accepted once the join of the
//! entry and the back edges gives the same names and implies it. So earlier ones are free to guess.
//! A loop that does not settle, or is not worth iterating, gets one pass from a state that assumes
//! nothing about what the loop changes.

mod cases;
mod head;
mod program;
mod sample;

pub use cases::Cases;
pub use program::{Parameter, Program, Strategy, Visit};
pub use sample::sample;

use crate::collections::{ArenaVec, filled, gather};
use crate::{
    Access, Args, Binding, Cond, Context, Edge, Effort, Flow, Hints, Memory, Merge, NodeId,
    Position, Query, Term, Var,
};
use cases::History;
use head::Iteration;
use smallvec::SmallVec;

/// Up to this many parameters are named in the order of their terms' heights.
const SORTED_PARAMETERS: usize = 16;

type Names = SmallVec<[Term; 12]>;
type Edges = SmallVec<[Edge; 8]>;

/// Where each node lies among the positions.
#[derive(Clone, Copy, Debug)]
pub struct Positions<'a> {
    spans: &'a [(Position, Position)],
    /// Makes room for the iterations that [`sample`] has unrolled.
    shift: u32,
}

impl Positions<'_> {
    /// The position of the node's parameters. Terms from before it do not change in a loop that
    /// the node heads.
    pub fn head(&self, node: NodeId) -> Position {
        Position(self.spans[node.index()].0.0 + self.shift)
    }

    /// The position just past the node.
    pub fn end(&self, node: NodeId) -> Position {
        Position(self.spans[node.index()].1.0 + self.shift)
    }
}

/// Runs `program` from the state `start` until its states cover every execution.
pub fn solve<'a, D: Memory<'a>>(
    cx: &Context<'a>,
    flow: &Flow<'_>,
    program: &mut impl Program<'a, D>,
    start: D,
) -> Positions<'a> {
    let mut solver = Solver::new(cx, flow, program);
    solver.run_all(start);
    solver.positions
}

struct Solver<'s, 'a, D, P> {
    cx: &'s Context<'a>,
    flow: &'s Flow<'s>,
    program: &'s mut P,
    positions: Positions<'a>,
    edges: &'a mut [Option<D>],
    /// The state at the start of each node that can be left, kept only for irreducible graphs.
    starts: &'a mut [Option<D>],
    conditions: ArenaVec<'a, Cond>,
    loads: ArenaVec<'a, Access>,
    history: History<'a, D>,
}

impl<'s, 'a, D: Memory<'a>, P: Program<'a, D>> Solver<'s, 'a, D, P> {
    fn new(cx: &'s Context<'a>, flow: &'s Flow<'s>, program: &'s mut P) -> Self {
        let arena = cx.arena();
        let positions = filled(arena, flow.node_count(), (Position::START, Position::START));
        let mut next = 1;
        for &node in flow.order() {
            // One position for merging a loop's entries, one for the parameters, then the node's own.
            let head = next + 1;
            next = head + 1 + program.length(node);
            positions[node.index()] = (Position(head), Position(next));
        }
        let is_reducible = flow.loops().iter().all(|shape| shape.is_reducible);
        let kept_starts = if is_reducible { 0 } else { flow.node_count() };
        Self {
            cx,
            flow,
            program,
            positions: Positions {
                spans: positions,
                shift: 0,
            },
            edges: filled(arena, flow.edge_count(), None),
            starts: filled(arena, kept_starts, None),
            conditions: ArenaVec::new_in(arena),
            loads: ArenaVec::new_in(arena),
            history: History::new(cx, is_reducible),
        }
    }

    fn run_all(&mut self, start: D) {
        let mut active: ArenaVec<'a, Iteration<'a, D>> = ArenaVec::new_in(self.cx.arena());
        let mut rank = 0;
        loop {
            let ranks =
                |iteration: &Iteration<'a, D>| &self.flow.loops()[iteration.id.index()].ranks;
            if active.last().is_some_and(|last| ranks(last).end == rank) {
                if let Some(again) = active.pop().and_then(|last| self.next_iteration(last)) {
                    rank = self.flow.loops()[again.id.index()].ranks.start + 1;
                    active.push(again);
                }
                continue;
            }
            let Some(&node) = self.flow.order().get(rank as usize) else {
                break;
            };
            let entry = if rank == 0 {
                Some((start, self.unknowns(node)))
            } else {
                self.entry(node)
            };
            match (self.flow.loop_headed_by(node), entry) {
                (Some(id), entry) => active.extend(self.enter(id, entry)),
                (None, Some((state, names))) => self.run(node, state, &names),
                (None, None) => self.skip(node),
            }
            rank += 1;
        }
    }

    fn run(&mut self, node: NodeId, state: D, names: &[Term]) {
        let exits = &mut self.edges[self.flow.edge_numbers(node)];
        exits.fill(None);
        self.cx.spend(1 + names.len() + exits.len());
        let start = Position(self.positions.head(node).0 + 1);
        self.history.rewind(start);
        let visit = Visit {
            node,
            start,
            names,
            exits: &mut *exits,
            conditions: &mut self.conditions,
            loads: &mut self.loads,
            cases: Cases {
                history: &mut self.history,
                flow: self.flow,
                node,
            },
        };
        self.program.run(visit, state);
        // What a node defines after it has stopped has no term, so nothing below it may run.
        if let Some(start) = self.starts.get_mut(node.index()) {
            *start = exits.iter().any(Option::is_some).then_some(state);
        }
    }

    fn skip(&mut self, node: NodeId) {
        if let Some(start) = self.starts.get_mut(node.index()) {
            *start = None;
        }
        self.edges[self.flow.edge_numbers(node)].fill(None);
        self.cx.spend(1);
        self.program.skip(node);
    }

    /// A variable for each parameter.
    fn unknowns(&self, node: NodeId) -> Names {
        let at = self.positions.head(node);
        let var =
            |(parameter, slot): (Parameter, _)| self.cx.var(parameter.width, Var { at, slot });
        gather(self.program.parameters(node).zip(0..).map(var))
    }

    /// The forward or the back edges into `node` that can be taken, and their states.
    #[inline]
    fn taken(&self, node: NodeId, backward: bool) -> (Edges, SmallVec<[D; 4]>) {
        let (mut edges, mut states) = (Edges::new(), SmallVec::new());
        for &edge in self.flow.predecessors(node) {
            if self.flow.is_back_edge(edge) == backward
                && let Some(state) = &self.edges[self.flow.edge_number(edge)]
            {
                edges.push(edge);
                states.push(*state);
            }
        }
        (edges, states)
    }

    /// The state and the arguments on `edge`, the only one by which `node` is entered.
    #[inline]
    fn entry_by(&mut self, node: NodeId, edge: Edge) -> Option<(D, Names)> {
        let state = self.edges[self.flow.edge_number(edge)]?;
        self.program.merged(node, &[edge], &[]);
        let count = self.program.parameters(node).count();
        let names = (0..count).map(|index| self.program.argument(edge, index));
        Some((state, gather(names)))
    }

    /// The join of the forward edges into `node`.
    fn entry(&mut self, node: NodeId) -> Option<(D, Names)> {
        if let [edge] = *self.flow.predecessors(node) {
            return self.entry_by(node, edge);
        }
        let (edges, states) = self.taken(node, false);
        if let [edge] = edges[..] {
            return self.entry_by(node, edge);
        }
        if edges.is_empty() {
            return None;
        }
        let dominator = self.flow.immediate_dominator(node)?;
        let is_head = self.flow.loop_headed_by(node).is_some();
        let queries: SmallVec<[_; 4]> =
            gather(states.iter().map(|state| Query::new(self.cx, state)));
        let at = Position(self.positions.head(node).0 - u32::from(is_head));
        let mut merge = Merge::new(self.cx, at, &queries);
        merge.scope = self.positions.end(dominator);
        merge.effort = self.program.effort(node);
        let older = (self.conditions.len()).saturating_sub(self.cx.limits().recent_conditions);
        merge.hints = Hints::new(&self.conditions[older..], &[]);
        let argument = |side: usize, index| self.program.argument(edges[side], index);
        let names = self.name_parameters(node, &states, &mut merge, argument, |_| false);
        let state = D::join(&states, None, &mut merge);
        self.program.merged(node, &edges, merge.bindings());
        if merge.effort == Effort::Thorough {
            self.history.note_merge(node, &edges, &states, &merge);
        }
        Some((state, names))
    }

    /// Names the parameters, given the `argument` for a side and an index. Those that
    /// `stays_whole` get their own variable, whatever they equal.
    fn name_parameters(
        &self,
        node: NodeId,
        states: &[D],
        merge: &mut Merge<'_, 'a>,
        argument: impl Fn(usize, usize) -> Term,
        stays_whole: impl Fn(usize) -> bool,
    ) -> Names {
        let (mut pending, mut names) = (SmallVec::<[_; SORTED_PARAMETERS]>::new(), Names::new());
        for (index, parameter) in self.program.parameters(node).enumerate() {
            let first = argument(0, index);
            let height = self.cx.node(first).height;
            let may_share = !stays_whole(index);
            pending.push((may_share, height, index as u32, parameter.relevant));
            names.push(first);
        }
        // A part must have its name before a term that contains it is generalized.
        if pending.len() <= SORTED_PARAMETERS {
            pending.sort_unstable();
        }
        for &(may_share, _, slot, relevant) in &pending {
            let index = slot as usize;
            let args: Args = gather((0..states.len()).map(|side| argument(side, index)));
            names[index] = merge.parameter(slot, relevant, &args, |merge, args| {
                if may_share {
                    D::name(states, merge, args)
                } else {
                    merge.ghost(args)
                }
            });
        }
        names
    }

    fn keep(&self, bindings: &[Binding<'a>]) -> &'a [Binding<'a>] {
        self.cx.arena().alloc_slice_copy(bindings)
    }
}
