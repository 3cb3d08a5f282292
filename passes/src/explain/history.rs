//! The events that changed the state on the way to each point.
//!
//! Every path to a point passes the events of its history, in that order. A merge stands for all
//! that happens on the paths between it and the block that dominates it.

use crate::analysis::Point;
use crate::analysis::{StateId, Verdict};
use crate::inspect::View;
use clif_opt_domains::{Comparison, Cond, Edge, Fact, Op, Shape};
use clif_opt_ir_adapter::body::{Block, Impact, Inst, Kind};

/// How many events back a question looks.
const HORIZON: usize = 1024;

#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// The instruction let control pass only because the condition held.
    Test(Inst, Cond),
    /// Paths meet at the block.
    Merge(Block),
    /// The instruction may write memory.
    Write(Inst),
    /// The instruction selects a value, or accesses memory through a selected pointer.
    Selection(Inst),
    /// The load reads an element or a node of which something is known.
    Element(Inst),
}

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) cause: Cause,
    pub(super) before: StateId,
    /// The first point that follows.
    pub(super) after: Point,
}

/// A tree of events, in which each has the one before it as its parent.
pub(super) struct History {
    events: Vec<(Event, Option<usize>)>,
    /// By instruction, the last event before it.
    latest: Vec<Option<usize>>,
}

impl History {
    /// The events that tell of values. Only with `has_elements` can a load be one.
    pub(super) fn of_values(view: View<'_, '_>, has_elements: bool) -> Self {
        let element =
            |inst| (has_elements && tells_of_values(view, inst)).then_some(Cause::Element(inst));
        Self::new(
            view,
            |inst| value_cause(view, inst).or_else(|| element(inst)),
            true,
        )
    }

    /// The events that can change what is known of memory.
    pub(super) fn of_memory(view: View<'_, '_>) -> Self {
        Self::new(
            view,
            |inst| may_write(view, inst).then_some(Cause::Write(inst)),
            false,
        )
    }

    fn new(view: View<'_, '_>, cause_of: impl Fn(Inst) -> Option<Cause>, has_tests: bool) -> Self {
        let View { body, facts, .. } = view;
        let mut history = Self {
            events: Vec::new(),
            latest: vec![None; body.inst_count()],
        };
        for block in facts.reached_blocks() {
            let mut taken = facts
                .flow
                .predecessors(block)
                .iter()
                .filter(|&&it| facts.is_taken(it));
            let (from, cause) = match (taken.next(), taken.next()) {
                (Some(&edge), None) if facts.flow.loop_headed_by(block).is_none() => {
                    let end = facts.terminator(edge.from);
                    let test = condition_on(view, edge).filter(|_| has_tests);
                    (
                        Some(edge.from),
                        test.map(|cond| Cause::Test(end, cond))
                            .or_else(|| cause_of(end)),
                    )
                }
                _ => (
                    facts.flow.immediate_dominator(block),
                    Some(Cause::Merge(block)),
                ),
            };
            let end = from.map(|from| facts.terminator(from));
            let mut latest = end.and_then(|end| history.latest[end.index()]);
            let mut pending = cause.zip(end);
            for after in body.insts(block).map_while(|inst| view.point(inst)) {
                if let Some((cause, inst)) = pending {
                    let before = facts.state(inst);
                    history.events.push((
                        Event {
                            cause,
                            before,
                            after,
                        },
                        latest,
                    ));
                    latest = Some(history.events.len() - 1);
                }
                history.latest[after.seen.index()] = latest;
                pending = cause_of(after.seen).zip(Some(after.seen));
            }
        }
        history
    }

    /// The events before `point`, from the latest back.
    pub(super) fn before(&self, point: Point) -> impl Iterator<Item = Event> + '_ {
        std::iter::successors(self.latest[point.seen.index()], |&at| self.events[at].1)
            .map(|at| self.events[at].0)
            .take(HORIZON)
    }
}

/// What control knows by taking `edge`.
pub(super) fn condition_on(view: View<'_, '_>, edge: Edge) -> Option<Cond> {
    let (View { body, facts, .. }, cx) = (view, view.cx());
    let end = facts.terminator(edge.from);
    let tested = *body.args(end).first()?;
    let number = |value| cx.constant(cx.width(facts.term(tested)), value);
    match (body.kind(end), edge.index) {
        (Kind::Branch, index) => Some(facts.is_set(body, tested).with_outcome(index == 0)),
        (Kind::Switch, 0) => {
            let cases = body.targets(edge.from).len() as u64 - 1;
            Some(Cond::new(
                Comparison::ULE,
                number(cases),
                facts.term(tested),
            ))
        }
        (Kind::Switch, index) => Some(Cond::equal(
            facts.term(tested),
            number(u64::from(index) - 1),
        )),
        _ => None,
    }
}

/// The condition without which a conditional trap or a partial operation stops the function.
pub(super) fn requirement(view: View<'_, '_>, inst: Inst) -> Option<Cond> {
    let (View { body, facts, .. }, args) = (view, view.body.args(inst));
    match body.kind(inst) {
        Kind::TrapIf { nonzero, .. } => Some(facts.is_set(body, args[0]).with_outcome(!nonzero)),
        Kind::Partial(formula) => {
            formula.requirement(facts.cx, &[0, 1].map(|at| facts.term(args[at])))
        }
        _ => None,
    }
}

fn value_cause(view: View<'_, '_>, inst: Inst) -> Option<Cause> {
    let View { body, facts, .. } = view;
    let is_selected = |value| {
        matches!(
            facts.cx.shape(facts.term(value)),
            Shape::Apply(Op::Select, _)
        )
    };
    match body.kind(inst) {
        Kind::Select => Some(Cause::Selection(inst)),
        Kind::Load(_) | Kind::Store(_) => {
            is_selected(*body.args(inst).last()?).then_some(Cause::Selection(inst))
        }
        _ if facts.verdict(inst) == Some(Verdict::Open) => {
            Some(Cause::Test(inst, requirement(view, inst)?))
        }
        _ => None,
    }
}

/// Whether `inst` is a load that makes more known than what its location holds.
fn tells_of_values(view: View<'_, '_>, inst: Inst) -> bool {
    let (View { body, facts, .. }, mut tells) = (view, false);
    if let Kind::Load(_) = body.kind(inst)
        && let Some(after) = body.next(inst).and_then(|next| view.point(next))
    {
        let (after, before) = (facts.state(after.seen), facts.state(inst));
        facts.states.facts(after, Some(before), &mut |fact| {
            tells |= matches!(fact, Fact::Range(..) | Fact::Holds(_) | Fact::Linear(_));
        });
    }
    tells
}

pub(super) fn may_write(view: View<'_, '_>, inst: Inst) -> bool {
    matches!(
        view.body.kind(inst),
        Kind::Store(_)
            | Kind::Return
            | Kind::Leave
            | Kind::Unknown {
                impact: Impact::Fence,
                ..
            }
    )
}
