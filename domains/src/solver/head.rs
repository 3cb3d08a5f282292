//! The iterations at a loop's head.

use super::{Names, Solver};
use crate::collections::gather;
use crate::query::Connective;
use crate::{
    Binding, Cond, Context, Effects, Effort, Hints, LoopId, Memory, Merge, NodeId, Phase, Program,
    Query, Strategy, Term,
};
use smallvec::SmallVec;

/// A loop that is not stable after this many iterations is given up.
const MOST_ITERATIONS: u32 = 8;

/// A loop that is being iterated.
pub(super) struct Iteration<'a, D> {
    pub(super) id: LoopId,
    entry: D,
    entry_names: &'a [Term],
    /// The passes made before the current one.
    count: u32,
    is_restarted: bool,
    is_narrowed: bool,
    /// What the current pass started from.
    head: D,
    names: &'a [Term],
    bindings: &'a [Binding<'a>],
    /// Where the loop's own conditions and loads start.
    first_hints: (usize, usize),
}

/// The first and the last few of `all`.
fn both_ends<T: Copy>(cx: &Context<'_>, all: &[T]) -> SmallVec<[T; 24]> {
    let count = cx.limits().loop_hints;
    let (first, rest) = all.split_at(all.len().min(count));
    let mut ends = SmallVec::from_slice(first);
    ends.extend_from_slice(&rest[rest.len().saturating_sub(count)..]);
    ends
}

/// `conditions`, with each `and` and `or` replaced by its operands.
fn taken_apart(cx: &Context<'_>, conditions: &[Cond]) -> SmallVec<[Cond; 24]> {
    let mut parts = SmallVec::from_slice(conditions);
    let mut at = 0;
    while at < parts.len() && parts.len() < 3 * cx.limits().loop_hints {
        match Connective::of(cx, parts[at]) {
            Some(Connective::Both([first, second]) | Connective::Either([first, second])) => {
                parts[at] = first;
                parts.insert(at + 1, second);
            }
            None => at += 1,
        }
    }
    parts
}

impl<'a, D: Memory<'a>, P: Program<'a, D>> Solver<'_, 'a, D, P> {
    /// Runs the head of a loop for the first time. Returns the iteration, if more follow.
    pub(super) fn enter(
        &mut self,
        id: LoopId,
        entry: Option<(D, Names)>,
    ) -> Option<Iteration<'a, D>> {
        let (cx, shape) = (self.cx, &self.flow.loops()[id.index()]);
        let node = shape.head;
        self.history.restart(self.positions.head(node));
        if !shape.is_reducible {
            // Control can get here without passing any entry edge, but not without the dominator.
            let dominator = self.flow.immediate_dominator(node);
            let at = self.positions.head(node);
            match dominator.and_then(|dominator| self.starts[dominator.index()]) {
                Some(state) => self.run_blind(node, state.clobber(cx, Effects::ANY, at)),
                None => self.skip(node),
            }
            return None;
        }
        let Some((entry, entry_names)) = entry else {
            self.skip(node);
            return None;
        };
        // The entry's own parameters have no arguments on entry to join with.
        if self.program.strategy(id) == Strategy::Once
            || cx.is_over_budget()
            || shape.ranks.start == 0
        {
            self.give_up(id, entry);
            return None;
        }
        Some(self.first_iteration(id, entry, &entry_names, None))
    }

    /// Runs the head from the entry alone. Parameters marked as `unchanged` keep their entry's term.
    fn first_iteration(
        &mut self,
        id: LoopId,
        entry: D,
        entry_names: &[Term],
        unchanged: Option<&[bool]>,
    ) -> Iteration<'a, D> {
        let (cx, node) = (self.cx, self.flow.loops()[id.index()].head);
        let at = self.positions.head(node);
        let sides = [entry.anticipate(cx, self.program.effects(id), at)];
        let queries = [Query::new(cx, &sides[0])];
        let mut merge = Merge::new(cx, at, &queries);
        merge.set_phase(Phase::Entry);
        let names = self.name_parameters(
            node,
            &sides,
            &mut merge,
            |_, index| entry_names[index],
            |index| unchanged.is_none_or(|unchanged| !unchanged[index]),
        );
        let iteration = Iteration {
            id,
            entry,
            entry_names: cx.arena().alloc_slice_copy(entry_names),
            is_restarted: unchanged.is_some(),
            count: 0,
            is_narrowed: false,
            head: D::join(&sides, None, &mut merge),
            names: cx.arena().alloc_slice_copy(&names),
            bindings: self.keep(merge.bindings()),
            first_hints: (self.conditions.len(), self.loads.len()),
        };
        self.program.merged(node, &[], &[]);
        self.run(node, iteration.head, &names);
        iteration
    }

    fn give_up(&mut self, id: LoopId, entry: D) {
        let node = self.flow.loops()[id.index()].head;
        let state = entry.clobber(self.cx, self.program.effects(id), self.positions.head(node));
        self.run_blind(node, state);
    }

    /// Runs a head with parameters of which nothing is known.
    fn run_blind(&mut self, node: NodeId, state: D) {
        self.program.merged(node, &[], &[]);
        let names = self.unknowns(node);
        self.run(node, state, &names);
    }

    /// Ends a pass. If another is needed, runs the head for it and returns the iteration.
    pub(super) fn next_iteration(
        &mut self,
        mut pass: Iteration<'a, D>,
    ) -> Option<Iteration<'a, D>> {
        let (cx, node) = (self.cx, self.flow.loops()[pass.id.index()].head);
        let (back_edges, mut states) = self.taken(node, true);
        if pass.count > MOST_ITERATIONS || pass.count == 0 && back_edges.is_empty() {
            return None;
        }
        // The guesses take their hints from this pass. They are no use if they call a value that only
        // passes through the head by a name that it is about to lose.
        if pass.count == 0 && !pass.is_restarted && self.program.effort(node) == Effort::Thorough {
            let is_unchanged = |(index, &name)| {
                (back_edges.iter()).all(|&edge| self.program.argument(edge, index) == name)
            };
            let unchanged: SmallVec<[bool; 16]> =
                pass.names.iter().enumerate().map(is_unchanged).collect();
            if unchanged.contains(&true) {
                self.conditions.truncate(pass.first_hints.0);
                self.loads.truncate(pass.first_hints.1);
                let again =
                    self.first_iteration(pass.id, pass.entry, pass.entry_names, Some(&unchanged));
                return Some(again);
            }
        }
        pass.count += 1;
        states.insert(0, pass.entry);
        let queries: SmallVec<[_; 4]> = gather(states.iter().map(|state| Query::new(cx, state)));
        let conditions = taken_apart(cx, &both_ends(cx, &self.conditions[pass.first_hints.0..]));
        let loads = both_ends(cx, &self.loads[pass.first_hints.1..]);
        let mut merge = Merge::new(cx, self.positions.head(node), &queries);
        merge.set_iterations(pass.count);
        merge.previous = pass.bindings;
        (merge.effort, merge.hints) = (self.program.effort(node), Hints::new(&conditions, &loads));
        let argument = |side: usize, index: usize| match side {
            0 => pass.entry_names[index],
            _ => self.program.argument(back_edges[side - 1], index),
        };
        // A parameter that has had to stand alone stays so, which makes the names converge.
        let (unknowns, is_tested) = (self.unknowns(node), merge.phase() >= Phase::Test);
        let names = self.name_parameters(node, &states, &mut merge, argument, |index| {
            is_tested && pass.names[index] == unknowns[index]
        });
        let joined = D::join(&states, Some(pass.head), &mut merge);
        let is_stable = is_tested
            && names[..] == *pass.names
            && joined.implies(Query::new(cx, &joined), &pass.head);
        let should_narrow = is_stable
            && !pass.is_narrowed
            && self.program.strategy(pass.id) == Strategy::Narrow
            && !cx.is_over_budget()
            && !pass.head.implies(Query::new(cx, &pass.head), &joined);
        let has_invariants =
            is_stable && !pass.is_narrowed && merge.effort == Effort::Thorough && {
                let nodes = std::iter::once(node).chain(back_edges.iter().map(|edge| edge.from));
                let sides: SmallVec<[_; 4]> = gather(nodes.zip(states.iter().copied()));
                self.history.induce(self.flow, &sides, &merge)
            };
        if is_stable && !should_narrow && !has_invariants {
            if let [entry_edge] = self.taken(node, false).0[..] {
                let edges: super::Edges = std::iter::once(entry_edge).chain(back_edges).collect();
                self.program.merged(node, &edges, merge.bindings());
            }
            return None;
        }
        // A narrowed state covers every execution already, whether or not it proves that itself.
        if pass.is_narrowed {
            return None;
        }
        self.conditions.truncate(pass.first_hints.0);
        self.loads.truncate(pass.first_hints.1);
        if !is_stable && (pass.count == MOST_ITERATIONS || cx.is_over_budget()) {
            self.give_up(pass.id, pass.entry);
            pass.count = MOST_ITERATIONS + 1;
            return Some(pass);
        }
        pass.is_narrowed = is_stable;
        pass.head = match is_stable {
            true if should_narrow => joined,
            true => pass.head,
            false => pass.head.widen(joined, &merge),
        };
        pass.names = cx.arena().alloc_slice_copy(&names);
        pass.bindings = self.keep(merge.bindings());
        self.run(node, pass.head, &names);
        Some(pass)
    }
}
