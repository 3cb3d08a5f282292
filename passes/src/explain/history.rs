//! The events that changed the state on the way to each point.
//!
//! Every path to a point passes the events of its history, in that order. A merge stands for all
//! that happens on the paths between it and the block that dominates it.

use crate::analysis::{Paths, Point, StateId, Verdict};
use crate::inspect::View;
use crate::policy::limits::EVENTS_OF_A_HISTORY;
use clif_opt_domains::{Comparison, Cond, Edge, Fact, Op, Shape};
use clif_opt_ir_adapter::body::{Block, Impact, Inst, Kind};

#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// The instruction let control pass only because the condition held.
    Test(Inst, Cond),
    /// Paths meet at the block.
    Merge(Block),
    /// The instruction may write memory, calls, selects a value, or accesses through a selected pointer.
    Effect(Inst),
    /// The load reads an element or a node of which something is known.
    Element(Inst),
}

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) cause: Cause,
    pub(super) before: StateId,
    /// The first point that follows.
    pub(super) after: Point,
    /// The place of the event before it.
    parent: Option<usize>,
}

/// A tree of events, in which each has the one before it as its parent.
pub(super) struct History {
    events: Vec<Event>,
    /// By instruction, the last event before it.
    latest: Vec<Option<usize>>,
}

impl History {
    /// The events that tell of values. Only with `has_elements` can a load be one.
    pub(super) fn of_values(view: View, has_elements: bool) -> Self {
        let has_tests = view.facts.paths == Paths::Architectural;
        Self::new(view, has_tests, |inst| match value_cause(view, inst) {
            Some(Cause::Test(..)) if !has_tests => None,
            None if has_elements && tells_of_values(view, inst) => Some(Cause::Element(inst)),
            cause => cause,
        })
    }

    /// The events that can change what is known of memory.
    pub(super) fn of_memory(view: View) -> Self {
        let write = |inst| may_write(view, inst).then_some(Cause::Effect(inst));
        Self::new(view, false, write)
    }

    fn new(view: View, has_tests: bool, cause_of: impl Fn(Inst) -> Option<Cause>) -> Self {
        let View { body, facts, .. } = view;
        let (mut events, mut latest) = (Vec::new(), vec![None; body.inst_count()]);
        for block in facts.reached_blocks() {
            let mut taken = view.taken_edges(block);
            let (from, mut cause) = match (taken.next(), taken.next()) {
                (Some(edge), None) if facts.flow.loop_headed_by(block).is_none() => {
                    let end = facts.terminator(edge.from);
                    match condition_on(view, edge) {
                        Some(cond) if has_tests => (Some(edge.from), Some(Cause::Test(end, cond))),
                        _ => (Some(edge.from), cause_of(end)),
                    }
                }
                _ => (
                    facts.flow.immediate_dominator(block),
                    Some(Cause::Merge(block)),
                ),
            };
            let mut previous = from.map(|from| facts.terminator(from));
            for after in body.insts(block).map_while(|inst| view.point(inst)) {
                let mut parent = previous.and_then(|inst| latest[inst.index()]);
                if let (Some(cause), Some(inst)) = (cause, previous) {
                    events.push(Event {
                        cause,
                        before: facts.state(inst),
                        after,
                        parent,
                    });
                    parent = Some(events.len() - 1);
                }
                latest[after.seen.index()] = parent;
                (cause, previous) = (cause_of(after.seen), Some(after.seen));
            }
        }
        Self { events, latest }
    }

    /// The events before `point`, from the latest back.
    pub(super) fn before(&self, point: Point) -> impl Iterator<Item = Event> + '_ {
        let latest = self.latest[point.seen.index()].map(|at| self.events[at]);
        std::iter::successors(latest, |event| Some(self.events[event.parent?]))
            .take(EVENTS_OF_A_HISTORY)
    }
}

/// What control knows by taking `edge`.
pub(super) fn condition_on(View { body, facts, .. }: View, edge: Edge) -> Option<Cond> {
    let end = facts.terminator(edge.from);
    let tested = *body.args(end).first()?;
    let (term, edges) = (facts.term(tested), body.targets(edge.from).len() as u64);
    let number = |value| facts.cx.constant(facts.cx.width(term), value);
    match (body.kind(end), edge.index) {
        (Kind::Branch, index) => Some(facts.is_set(body, tested).with_outcome(index == 0)),
        (Kind::Switch, 0) => Some(Cond::new(Comparison::ULE, number(edges - 1), term)),
        (Kind::Switch, index) => Some(Cond::equal(term, number(u64::from(index) - 1))),
        _ => None,
    }
}

/// The condition without which a conditional trap or a partial operation stops the function.
pub(super) fn requirement(view: View, inst: Inst) -> Option<Cond> {
    let (View { body, facts, .. }, args) = (view, view.body.args(inst));
    match body.kind(inst) {
        Kind::TrapIf { nonzero, .. } => Some(facts.is_set(body, args[0]).with_outcome(!nonzero)),
        Kind::Partial(formula) => {
            formula.requirement(facts.cx, &[0, 1].map(|at| facts.term(args[at])))
        }
        _ => None,
    }
}

fn value_cause(view: View, inst: Inst) -> Option<Cause> {
    let View { body, facts, .. } = view;
    match body.kind(inst) {
        Kind::Select => Some(Cause::Effect(inst)),
        Kind::Unknown { .. } if body.call(inst).is_some() => Some(Cause::Effect(inst)),
        Kind::Load(_) | Kind::Store(_) => {
            let address = facts.cx.shape(facts.term(*body.args(inst).last()?));
            matches!(address, Shape::Apply(Op::Select, _)).then_some(Cause::Effect(inst))
        }
        _ if facts.verdict(inst) == Some(Verdict::Open) => {
            Some(Cause::Test(inst, requirement(view, inst)?))
        }
        _ => None,
    }
}

/// Whether `inst` is a load that makes more known than what its location holds.
fn tells_of_values(view: View, inst: Inst) -> bool {
    let (View { body, facts, .. }, mut tells) = (view, false);
    if let Kind::Load(_) = body.kind(inst)
        && let Some(after) = view.after(inst)
    {
        let (after, before) = (facts.state(after.seen), facts.state(inst));
        facts.states.facts(after, Some(before), &mut |fact| {
            tells |= matches!(fact, Fact::Range(..) | Fact::Holds(_) | Fact::Linear(_));
        });
    }
    tells
}

pub(super) fn may_write(view: View, inst: Inst) -> bool {
    match view.body.kind(inst) {
        Kind::Unknown { impact, .. } => {
            impact == Impact::Fence
                || view
                    .body
                    .call(inst)
                    .is_some_and(|call| !call.writes.is_empty())
        }
        _ if view.body.is_ghost(inst) => false,
        kind => matches!(kind, Kind::Store(_) | Kind::Return | Kind::Leave),
    }
}
