//! Proofs by cases, for what a join has lost.
//!
//! ```text
//! earlier = if at >= back { at - back } else { 0 }
//! check earlier < n                 at - back < n on one side, and 0 < n on the other
//! ```
//!
//! A condition holds if its opposite leads to a contradiction in every case. The cases are the arms
//! of a selection, the sides of a merge, or the operands of an `or` that is known to hold.
//!
//! The state on a side of a merge is still true wherever the merge dominates, if control came by that
//! side: a path that gives one of its variables a new value must pass the merge again to get there.
//! That takes a reducible graph.
//!
//! At a loop's head the cases are those of an induction. It finds invariants of the form
//! `premises => goal`, which no domain can state: "while the loop goes on, the buffer is not full".

use crate::collections::{ArenaVec, gather};
use crate::logic::add_fact;
use crate::query::{Connective, connective_depth};
use crate::{
    Binding, Cond, Context, Domain, Edge, Flow, Merge, NodeId, Op, Position, Query, Shape, Term,
    Width, assume,
};
use smallvec::SmallVec;

type Conds = SmallVec<[Cond; 4]>;

/// A merge that is no loop's head.
#[derive(Clone, Copy)]
struct Fork<'a, D> {
    node: NodeId,
    at: Position,
    edges: &'a [Edge],
    sides: &'a [D],
    bindings: &'a [Binding<'a>],
}

/// At the loop's head `node`, `goal` holds if all `premises` do.
#[derive(Clone, Copy)]
struct Invariant<'a> {
    node: NodeId,
    at: Position,
    premises: &'a [Cond],
    goal: Cond,
}

/// What the solver remembers of the paths to the current node.
pub(super) struct History<'a, D> {
    is_reducible: bool,
    /// In order of position.
    forks: ArenaVec<'a, Fork<'a, D>>,
    /// The checks in loops that have not been proved, in order of position.
    open: ArenaVec<'a, (Position, Cond, D)>,
    invariants: ArenaVec<'a, Invariant<'a>>,
}

impl<'a, D: Domain<'a>> History<'a, D> {
    pub(super) fn new(cx: &Context<'a>, is_reducible: bool) -> Self {
        Self {
            is_reducible,
            forks: ArenaVec::new_in(cx.arena()),
            open: ArenaVec::new_in(cx.arena()),
            invariants: ArenaVec::new_in(cx.arena()),
        }
    }

    /// Forgets all from `at` on, whose variables are about to get a new meaning.
    #[inline]
    pub(super) fn rewind(&mut self, at: Position) {
        while self.forks.last().is_some_and(|fork| fork.at >= at) {
            self.forks.pop();
        }
        while self.open.last().is_some_and(|open| open.0 >= at) {
            self.open.pop();
        }
    }

    /// Forgets the invariants of the loops from `at` on, which start again from another state.
    pub(super) fn restart(&mut self, at: Position) {
        self.invariants.retain(|invariant| invariant.at < at);
    }

    pub(super) fn note_merge(
        &mut self,
        node: NodeId,
        edges: &[Edge],
        sides: &[D],
        merge: &Merge<'_, 'a>,
    ) {
        let (cx, bindings) = (merge.cx, merge.bindings());
        if self.is_reducible && !bindings.is_empty() && sides.len() <= cx.limits().retested_sides {
            self.forks.push(Fork {
                node,
                at: merge.at,
                edges: cx.arena().alloc_slice_copy(edges),
                sides: cx.arena().alloc_slice_copy(sides),
                bindings: cx.arena().alloc_slice_copy(bindings),
            });
        }
    }

    /// Tries the open checks of a stable loop by induction. Each side of its head comes with the node
    /// at which its state holds, the head itself for the entry. Returns whether one was proved.
    pub(super) fn induce(
        &mut self,
        flow: &Flow<'_>,
        sides: &[(NodeId, D)],
        merge: &Merge<'_, 'a>,
    ) -> bool {
        let (cx, most) = (merge.cx, merge.cx.limits().inductions);
        let own = self.open.iter().rev().take_while(|open| open.0 >= merge.at);
        // A variable with a stride is bounded by the count of iterations.
        let is_irregular = |var| merge.sides[sides.len() - 1].definition(var).is_none();
        let mut found = SmallVec::<[Invariant<'a>; 2]>::new();
        for &(_, goal, state) in own
            .filter(|open| is_about_head(merge, open.1, is_irregular))
            .take(most)
        {
            let q = Query::new(cx, &state);
            let hints = merge.hints.conditions.iter().copied();
            let hints = hints
                .filter(|&hint| hint != goal && is_about_head(merge, hint, |_| true))
                .take(most);
            let holding = |hint: Cond| Some(hint.with_outcome(q.decide(hint)?));
            let premises: Conds = hints.filter_map(holding).collect();
            let holds_on = |(index, &(node, side)): (usize, &(NodeId, D))| {
                let conds = premises.iter().copied().chain([goal.negated()]);
                let conds = conds.map(|cond| cond.try_map(|term| merge.on_side(index, term)));
                let Some(mut conds) = conds.collect::<Option<Conds>>() else {
                    return false;
                };
                // The hypothesis, about the iteration that has ended.
                if index > 0 {
                    let doubtful = premises
                        .iter()
                        .filter(|&&old| !Query::new(cx, &side).proves(old));
                    let or_not = |all, old: &Cond| {
                        cx.apply(Op::Or, Width::W8, &[all, old.negated().flag(cx)])
                    };
                    conds.push(Cond::is_true(cx, doubtful.fold(goal.flag(cx), or_not)));
                }
                self.search(cx, flow, node).refutes(side, &conds)
            };
            if sides.iter().enumerate().all(holds_on) {
                let (node, premises) = (sides[0].0, &*cx.arena().alloc_slice_copy(&premises));
                found.push(Invariant {
                    node,
                    at: merge.at,
                    premises,
                    goal,
                });
            }
        }
        self.invariants.extend(found.iter().copied());
        !found.is_empty()
    }

    fn search<'s>(
        &'s self,
        cx: &'s Context<'a>,
        flow: &'s Flow<'s>,
        node: NodeId,
    ) -> Search<'s, 'a, D> {
        Search {
            cx,
            flow,
            node,
            forks: &self.forks,
            room: cx.limits().cases,
        }
    }
}

/// Whether `cond` speaks of the variables of a loop's head, and of nothing else that changes in the loop,
/// and one of those variables `suits`.
fn is_about_head(merge: &Merge<'_, '_>, cond: Cond, suits: impl Fn(Term) -> bool) -> bool {
    let (mut found, mut is_foreign) = (false, false);
    merge.cx.visit_parts([cond.lhs, cond.rhs], |part| {
        let node = merge.cx.node(part);
        match node.shape {
            _ if merge.in_scope(part) => return false,
            Shape::Var(var) if var.at == merge.at => found |= suits(part),
            _ => is_foreign |= !node.is_computed,
        }
        node.is_computed
    });
    found && !is_foreign
}

/// Proves conditions by cases, within one run of a node.
pub struct Cases<'v, 'a, D> {
    pub(super) history: &'v mut History<'a, D>,
    pub(super) flow: &'v Flow<'v>,
    pub(super) node: NodeId,
}

impl<'a, D: Domain<'a>> Cases<'_, 'a, D> {
    /// Whether `cond` holds in `state`, which has not proved that itself. The `conditions` are those of
    /// the [visit](crate::Visit::conditions).
    pub fn prove(&self, cx: &Context<'a>, state: D, cond: Cond, conditions: &[Cond]) -> bool {
        let q = Query::new(cx, &state);
        let settles = |invariant: &Invariant<'_>| {
            invariant.goal == cond
                && self.flow.dominates(invariant.node, self.node)
                && invariant.premises.iter().all(|&premise| q.proves(premise))
        };
        if self
            .history
            .invariants
            .iter()
            .rev()
            .take(cx.limits().loop_hints)
            .any(settles)
        {
            return true;
        }
        let recent = conditions.iter().rev().take(cx.limits().recent_conditions);
        let known = recent.filter(|&&hint| Connective::of(cx, hint).is_some());
        let known = known.filter_map(|&hint| Some(hint.with_outcome(q.decide_by_ranges(hint)?)));
        let known: Conds = known
            .filter(|&known| alternatives(cx, known).is_some())
            .collect();
        (self.history.search(cx, self.flow, self.node)).shows(
            state,
            &known,
            cond,
            connective_depth(cx),
        )
    }

    /// Notes that the check of `cond` at `at` is left open. If a loop's invariant turns out to settle
    /// it, the loop is run once more.
    pub fn leave_open(&mut self, state: D, cond: Cond, at: Position) {
        if self.flow.innermost_loop(self.node).is_some() {
            self.history.open.push((at, cond, state));
        }
    }
}

fn alternatives(cx: &Context<'_>, cond: Cond) -> Option<[Cond; 2]> {
    match Connective::of(cx, cond)? {
        Connective::Either(parts) => Some(parts),
        Connective::Both(_) => None,
    }
}

/// A search for a contradiction.
struct Search<'s, 'a, D> {
    cx: &'s Context<'a>,
    flow: &'s Flow<'s>,
    /// A node that control has passed. The merges that dominate it can be split.
    node: NodeId,
    forks: &'s [Fork<'a, D>],
    /// The cases that it may still look at. That also bounds the recursion.
    room: u32,
}

impl<'a, D: Domain<'a>> Search<'_, 'a, D> {
    /// Whether `cond`, which `state` does not prove, follows by cases from it and the `known` alternatives.
    fn shows(&mut self, state: D, known: &[Cond], cond: Cond, depth: u32) -> bool {
        let mut conds = Conds::from_slice(known);
        conds.push(cond.negated());
        match Connective::of(self.cx, cond).filter(|_| depth > 0) {
            Some(Connective::Both(parts)) => parts.into_iter().all(|part| {
                Query::new(self.cx, &state).proves(part)
                    || self.shows(state, known, part, depth - 1)
            }),
            None if known.is_empty() => self.refutes_each_case(state, &conds),
            _ => self.refutes(state, &conds),
        }
    }

    /// Whether `conds` cannot all hold in `state`.
    fn refutes(&mut self, state: D, conds: &[Cond]) -> bool {
        let cx = self.cx;
        let Some(room) = self.room.checked_sub(1) else {
            return false;
        };
        self.room = room;
        let fails = |state: &D, cond: Cond| Query::new(cx, state).proves(cond.negated());
        let mut assumed = state;
        for &cond in conds {
            match assume(cx, assumed, cond).filter(|_| !fails(&assumed, cond)) {
                Some(more) => assumed = more,
                None => return true,
            }
        }
        // A later condition may be what tells against an earlier one.
        conds
            .iter()
            .rev()
            .skip(1)
            .any(|&cond| fails(&assumed, cond))
            || self.refutes_each_case(state, conds)
    }

    /// Splits on the last choice that `conds` depend on.
    fn refutes_each_case(&mut self, state: D, conds: &[Cond]) -> bool {
        let cx = self.cx;
        let (mut selection, mut fork) = (None, None::<Fork<'a, D>>);
        cx.visit_parts(conds.iter().flat_map(|cond| [cond.lhs, cond.rhs]), |part| {
            match cx.shape(part) {
                Shape::Apply(Op::Select, &[flag, _, _]) => selection = selection.or(Some(flag)),
                Shape::Var(var) if fork.is_none_or(|fork| fork.at < var.at) => {
                    fork = self.fork_at(var.at).or(fork);
                }
                _ => {}
            }
            cx.node(part).is_computed
        });
        if let Some(flag) = selection {
            return [true, false]
                .into_iter()
                .all(|holds| self.refutes_arm(state, conds, flag, holds));
        }
        if let Some(fork) = fork {
            return (0..fork.sides.len())
                .rev()
                .all(|side| self.refutes_side(state, conds, &fork, side));
        }
        let mut splittable = conds.iter().enumerate();
        let Some((at, parts)) =
            splittable.find_map(|(at, &cond)| Some((at, alternatives(cx, cond)?)))
        else {
            return false;
        };
        let mut conds = Conds::from_slice(conds);
        parts.into_iter().all(|part| {
            conds[at] = part;
            self.refutes(state, &conds)
        })
    }

    fn fork_at(&self, at: Position) -> Option<Fork<'a, D>> {
        let index = self.forks.binary_search_by_key(&at, |fork| fork.at).ok()?;
        Some(self.forks[index]).filter(|fork| self.flow.dominates(fork.node, self.node))
    }

    fn refutes_arm(&mut self, state: D, conds: &[Cond], flag: Term, holds: bool) -> bool {
        let cx = self.cx;
        let chosen = |term| {
            let mut arm = |part| match cx.shape(part) {
                Shape::Apply(Op::Select, &[own, yes, no]) if own == flag => {
                    Some(if holds { yes } else { no })
                }
                _ => (!cx.node(part).is_computed).then_some(part),
            };
            cx.rewrite(term, &mut arm).unwrap_or(term)
        };
        let mut case = Conds::from_slice(&[Cond::is_true(cx, flag).with_outcome(holds)]);
        case.extend(conds.iter().map(|cond| cond.map(chosen).simplified(cx)));
        self.refutes(state, &case)
    }

    fn refutes_side(&mut self, state: D, conds: &[Cond], fork: &Fork<'a, D>, side: usize) -> bool {
        let cx = self.cx;
        let variables = fork
            .bindings
            .iter()
            .filter(|binding| matches!(cx.shape(binding.name), Shape::Var(_)));
        let arguments: SmallVec<[_; 8]> = gather(
            variables
                .take(cx.limits().case_facts)
                .map(|binding| (binding.name, binding.args[side])),
        );
        let on_side = |term| match cx.node(term).latest < fork.at {
            true => Some(term),
            false => cx.substitute(term, &arguments),
        };
        // What has been learned since the merge holds too.
        let (mut known, mut room) = (Some(fork.sides[side]), cx.limits().case_facts);
        state.facts(cx, &fork.sides[side], &mut |fact| {
            cx.spend(1);
            if room > 0 {
                room -= 1;
                known = known.and_then(|known| add_fact(cx, known, &fact, &on_side));
            }
        });
        let on_side = |term| on_side(term).unwrap_or(term);
        let conds: Conds = gather(conds.iter().map(|cond| cond.map(on_side).simplified(cx)));
        let after = std::mem::replace(&mut self.node, fork.edges[side].from);
        let is_refuted = known.is_none_or(|known| self.refutes(known, &conds));
        self.node = after;
        is_refuted
    }
}
