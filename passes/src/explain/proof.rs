//! Finds the facts that a proof rests on.
//!
//! The domains keep no record of their reasoning, which would cost every user. Instead they are
//! asked again: going back through the history, the first event without which they cannot prove
//! the goal is needed. Its fact is then given to them, and the search goes on from there.

use super::examiner::{Examiner, Parts};
use super::history::{Cause, Event};
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use crate::analysis::StateId;
use crate::inspect::View;
use clif_opt_domains::{Comparison, Cond, Context, Fact, Linear, Range, Sum, Term};
use clif_opt_ir_adapter::body::{Block, Def, Inst, Kind};

/// A proof is traced back through this many events.
const MOST_EVENTS: usize = 6;

/// So many facts of one merge are tried.
const MOST_FACTS: usize = 32;

/// A fact that a state can be told.
#[derive(Clone, Copy)]
pub(super) enum Premise {
    Holds(Cond),
    Range(Term, Range),
}

impl Premise {
    fn fact(&self) -> Fact<'_> {
        match self {
            Self::Holds(cond) => Fact::Holds(*cond),
            Self::Range(term, range) => Fact::Range(*term, range),
        }
    }

    fn terms(&self) -> [Term; 2] {
        match *self {
            Self::Holds(cond) => [cond.lhs, cond.rhs],
            Self::Range(term, _) => [term, term],
        }
    }
}

/// Why a condition holds.
#[derive(Clone, Default)]
pub(super) struct Proof {
    pub(super) reasons: Vec<Reason>,
    /// If it uses a test that the optimizer added: whether that is outside the check's loop.
    pub(super) added_outside_loop: Option<bool>,
    /// The added tests of the same unknowns, which an invariant that it uses may rest on.
    pub(super) added_tests: Vec<Reason>,
}

impl Examiner<'_, '_> {
    /// The outcome of `goal` in `state` with `premises` added, or `Err` if they contradict it.
    pub(super) fn decides(
        &self,
        state: StateId,
        premises: &[Premise],
        goal: Cond,
    ) -> Result<Option<bool>, ()> {
        self.view.cx().renew_budget();
        let facts: Parts<_> = premises.iter().map(Premise::fact).collect();
        let q = self.view.facts.states.supposing(state, &facts).ok_or(())?;
        Ok(if q.proves(goal) {
            Some(true)
        } else {
            q.decide(goal)
        })
    }

    fn follows(&self, state: StateId, premises: &[Premise], goal: Cond) -> bool {
        matches!(
            self.decides(state, premises, goal),
            Ok(Some(true)) | Err(())
        )
    }

    /// Why `goal` holds at `point`, as the interpreter found that it does.
    pub(super) fn proof(&self, point: Point, goal: Cond) -> Proof {
        let (facts, events) = (self.view.facts, Vec::from_iter(self.values.before(point)));
        let start = facts.state(self.view.body.first(self.view.body.entry()));
        let (mut proof, mut used, mut rest) = (Proof::default(), Vec::new(), &events[..]);
        for _ in 0..MOST_EVENTS {
            if self.follows(start, &used, goal) {
                break;
            }
            let spare = gallop(rest, |event| self.follows(event.before, &used, goal));
            let Some((event, earlier)) = rest[spare..].split_first() else {
                proof.reasons.push(Reason::new(
                    ReasonKind::Test,
                    "it also rests on facts from much earlier",
                ));
                break;
            };
            let (needed, is_enough) = self.needed_from(event, &used, goal, point);
            self.cite(event, &needed, point, &mut proof);
            used.splice(0..0, needed.iter().map(|it| it.0));
            rest = earlier;
            if !is_enough {
                break;
            }
        }
        proof.reasons.reverse();
        let leaves = self.leaves(
            [goal.lhs, goal.rhs]
                .into_iter()
                .chain(used.iter().flat_map(Premise::terms)),
        );
        proof.added_tests = self.added_tests(point, &leaves);
        proof.reasons.extend(self.renamed(point));
        proof.reasons.extend(self.reloads(point));
        if used.is_empty() {
            proof.reasons.push(self.by_structure(point, goal));
        }
        proof
    }

    /// The added tests before `point` that can fail, and are about some of `leaves`.
    fn added_tests(&self, point: Point, leaves: &[Term]) -> Vec<Reason> {
        let is_wanted = |event: &Event| {
            let Cause::Test(test, cond) = event.cause else {
                return false;
            };
            let is_open = self.view.facts.ask(test).decide(cond).is_none();
            self.is_added(test) && is_open && self.shared_leaves(Premise::Holds(cond), leaves) > 0
        };
        let tests = self
            .values
            .before(point)
            .take(MOST_FACTS)
            .filter(is_wanted)
            .take(3);
        tests
            .filter_map(|it| self.citation(&it, &self.facts_of(&it, leaves, point)))
            .collect()
    }

    /// The facts of `event` that lead to `goal`, and whether asking again with them bore that out.
    fn needed_from(
        &self,
        event: &Event,
        later: &[Premise],
        goal: Cond,
        point: Point,
    ) -> (Vec<(Premise, String)>, bool) {
        let roots = later.iter().flat_map(Premise::terms);
        let leaves = self.leaves([goal.lhs, goal.rhs].into_iter().chain(roots));
        let mut needed = self.facts_of(event, &leaves, point);
        let suffice = |needed: &[(Premise, String)]| {
            let premises = needed.iter().map(|it| it.0).chain(later.iter().copied());
            self.follows(event.before, &Vec::from_iter(premises), goal)
        };
        if !suffice(&needed) {
            needed.truncate(3);
            return (needed, false);
        }
        for at in (0..needed.len()).rev() {
            let dropped = needed.remove(at);
            if !suffice(&needed) {
                needed.insert(at, dropped);
            }
        }
        (needed, true)
    }

    /// What `event` made known, in the names of `point`. Facts about more of `leaves` come first.
    pub(super) fn facts_of(
        &self,
        event: &Event,
        leaves: &[Term],
        point: Point,
    ) -> Vec<(Premise, String)> {
        let (facts, words) = (self.view.facts, self.view.words(point));
        if let Cause::Test(_, cond) = event.cause {
            return vec![(Premise::Holds(cond), words.cond(cond))];
        }
        let mut found = Vec::new();
        facts.states.facts(
            facts.state(event.after.seen),
            Some(event.before),
            &mut |fact| {
                let premise = match fact {
                    Fact::Holds(cond) => Some(Premise::Holds(cond)),
                    Fact::Range(term, range) => Some(Premise::Range(term, *range)),
                    Fact::Linear(linear) => as_cond(facts.cx, linear).map(Premise::Holds),
                    _ => None,
                };
                if found.len() < 8 * MOST_FACTS {
                    found.extend(premise.and_then(|it| Some((it, words.fact(&fact)?))));
                }
            },
        );
        found.sort_by_cached_key(|it| std::cmp::Reverse(self.shared_leaves(it.0, leaves)));
        found.truncate(MOST_FACTS);
        found
    }

    pub(super) fn shared_leaves(&self, premise: Premise, leaves: &[Term]) -> usize {
        self.leaves(premise.terms())
            .iter()
            .filter(|it| leaves.contains(it))
            .count()
    }

    fn cite(&self, event: &Event, needed: &[(Premise, String)], point: Point, proof: &mut Proof) {
        if let Cause::Test(test, _) = event.cause
            && self.is_added(test)
        {
            let flow = &self.view.facts.flow;
            let tested_in = self.view.point(test).map_or(point.block, |it| it.block);
            let is_outside = flow
                .innermost_loop(point.block)
                .is_some_and(|id| !flow.contains(id, tested_in));
            proof.added_outside_loop = Some(is_outside || proof.added_outside_loop == Some(true));
        }
        proof.reasons.extend(self.citation(event, needed));
        if let Cause::Element(load) = event.cause {
            proof.reasons.extend(
                self.array_behind(load)
                    .filter(|it| !proof.reasons.contains(it)),
            );
        }
    }

    /// Whether `test` is new, or has been given another condition.
    pub(super) fn is_added(&self, test: Inst) -> bool {
        let body = self.view.body;
        let is_new_flag = !matches!(body.kind(test), Kind::Partial(_))
            && body.input_value(body.args(test)[0]).is_none();
        body.copied_from(test).is_none() && (body.original(test).is_none() || is_new_flag)
    }

    /// That `event` established `facts`.
    pub(super) fn citation(&self, event: &Event, facts: &[(Premise, String)]) -> Option<Reason> {
        let texts = facts.iter().map(|it| format!("`{}`", it.1));
        let list = texts.reduce(|all, text| format!("{all} and {text}"))?;
        let (site, kind, text) = match event.cause {
            Cause::Test(test, _)
                if self.is_added(test) && self.view.body.original(test).is_some() =>
            {
                (
                    self.site(test),
                    ReasonKind::AddedTest,
                    format!("this check is widened to {list}"),
                )
            }
            Cause::Test(test, _) if self.is_added(test) => (
                self.site(test),
                ReasonKind::AddedTest,
                format!("a test added here gives {list}"),
            ),
            Cause::Test(test, _) if self.view.body.kind(test).is_terminator() => {
                let text = format!("{list} on the edge to block{}", event.after.block.0);
                (self.site(test), ReasonKind::Test, text)
            }
            Cause::Test(inst, _) | Cause::Selection(inst) | Cause::Write(inst) => (
                self.site(inst),
                ReasonKind::Test,
                format!("{list} from here on"),
            ),
            Cause::Element(load) => (
                self.site(load),
                ReasonKind::Invariant,
                format!("{list}, by what is known of all that this can read"),
            ),
            Cause::Merge(block) => {
                return Some(self.at_merge(block, &list));
            }
        };
        Some(Reason::at(site, kind, text))
    }

    /// That the facts in `list` hold however control enters `block`.
    fn at_merge(&self, block: Block, list: &str) -> Reason {
        let when = match self.view.facts.flow.loop_headed_by(block) {
            Some(_) => "in every iteration",
            None => "on every edge into this block",
        };
        Reason::at(
            self.block_site(block),
            ReasonKind::Invariant,
            format!("{list} {when}"),
        )
    }

    /// The parameters that feed the check at `point`, and that its condition calls something else.
    pub(super) fn renamed(&self, point: Point) -> impl Iterator<Item = Reason> {
        let View { body, facts, .. } = self.view;
        let equality = move |value| {
            let Def::Param(block) = body.def(value) else {
                return None;
            };
            let start = self.view.point(body.first(block))?;
            let known = self.view.words(start).term(facts.term(value));
            let is_told =
                facts.flow.predecessors(block).len() > 1 && body.input_value(value).is_some();
            (is_told && known != value.to_string())
                .then(|| self.at_merge(block, &format!("`{value} == {known}`")))
        };
        self.sources(point).into_iter().filter_map(equality).take(2)
    }

    /// The loads that feed the check at `point` and give a value that was there before.
    fn reloads(&self, point: Point) -> impl Iterator<Item = Reason> {
        let (body, facts) = (self.view.body, self.view.facts);
        self.sources(point).into_iter().filter_map(move |value| {
            let Def::Result(load) = body.def(value) else {
                return None;
            };
            matches!(body.kind(load), Kind::Load(_)).then_some(())?;
            let earlier = self
                .view
                .bearer(facts.term(value), self.view.point(load)?)?;
            let text = format!("`{value} == {earlier}`, since memory has not changed here");
            Some(Reason::at(self.site(load), ReasonKind::SameValue, text))
        })
    }

    fn by_structure(&self, point: Point, goal: Cond) -> Reason {
        let (cx, words) = (self.view.cx(), self.view.words(point));
        let sides = [goal.lhs, goal.rhs]
            .into_iter()
            .filter(|&it| cx.as_constant(it).is_none());
        let ranges = sides.filter_map(|it| words.fact(&Fact::Range(it, &cx.node(it).range)));
        let text = match ranges.reduce(|all, range| format!("{all}` and `{range}")) {
            _ if goal.lhs == goal.rhs => format!("both sides come to `{}`", words.term(goal.lhs)),
            Some(ranges) => format!("`{ranges}` on any path"),
            None => "the operations alone settle it, for any input".to_owned(),
        };
        Reason::new(ReasonKind::Range, text)
    }
}

/// How many of `items` in a row have `holds`, in few tests if they are few.
fn gallop<T>(items: &[T], holds: impl Fn(&T) -> bool) -> usize {
    let (mut known, mut step) = (0, 1);
    while known + step <= items.len() && holds(&items[known + step - 1]) {
        (known, step) = (known + step, step * 2);
    }
    known + items[known..items.len().min(known + step - 1)].partition_point(holds)
}

/// `linear <= 0` as a comparison of two sums. They could wrap, so this may guide the search for a
/// proof's facts, and must not be shown as one.
fn as_cond(cx: &Context<'_>, linear: &Linear) -> Option<Cond> {
    if let Some(cond) = linear.as_cond(cx).filter(|_| linear.constant() <= 1) {
        return Some(cond);
    }
    let first = linear.parts().first()?.0;
    let width = cx.width(first.term);
    let mut sides = [Sum::zero(width), Sum::zero(width)];
    for &(atom, factor) in linear.parts() {
        (atom.sign == first.sign && cx.width(atom.term) == width).then_some(())?;
        sides[usize::from(factor < 0)].add(cx, atom.term, factor.unsigned_abs());
    }
    sides[usize::from(linear.constant() < 0)].add_constant(width.wrap(linear.constant().abs()));
    Some(Cond::new(
        Comparison::Le(first.sign),
        sides[0].finish(cx),
        sides[1].finish(cx),
    ))
}
