//! Finds the facts that a proof rests on.
//!
//! The domains keep no record of their reasoning, which would cost every user. Instead they are
//! asked again: going back through the history, the first event without which they cannot prove
//! the goal is needed. Its fact is then given to them, and the search goes on from there.

use super::examiner::Examiner;
use super::history::{Cause, Event};
use super::{Reason, ReasonKind, quoted};
use crate::analysis::{Point, StateId};
use crate::policy::limits::{EVENTS_OF_A_PROOF, PREMISES_OF_A_MERGE, SHOWN_FACTS, SHOWN_ORIGINS};
use clif_opt_domains::{Comparison, Cond, Context, Fact, Linear, Range, Sum, Term};
use clif_opt_ir_adapter::body::{Block, Def, Inst, Kind};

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

/// A premise, and how it reads.
type Worded = (Premise, String);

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
        premises: impl IntoIterator<Item = Premise>,
        goal: Cond,
    ) -> Result<Option<bool>, ()> {
        self.cx.renew_budget();
        let premises = Vec::from_iter(premises);
        let facts = Vec::from_iter(premises.iter().map(Premise::fact));
        let q = self.facts.states.supposing(state, &facts).ok_or(())?;
        Ok(q.proves(goal).then_some(true).or_else(|| q.decide(goal)))
    }

    /// Why `goal` holds at `point`, as the interpreter found that it does.
    pub(super) fn proof(&self, point: Point, goal: Cond) -> Proof {
        let (flow, events) = (&self.facts.flow, Vec::from_iter(self.values.before(point)));
        let start = self.facts.state(self.body.first(self.body.entry()));
        let (mut proof, mut used, mut rest) = (Proof::default(), Vec::new(), &events[..]);
        let leaves_with = |used: &[Premise]| {
            let terms = used.iter().flat_map(Premise::terms);
            self.leaves([goal.lhs, goal.rhs].into_iter().chain(terms))
        };
        for _ in 0..EVENTS_OF_A_PROOF {
            let follows = |state, more: &[Worded]| {
                let premises = more.iter().map(|(premise, _)| premise).chain(&used);
                let outcome = self.decides(state, premises.copied(), goal);
                matches!(outcome, Ok(Some(true)) | Err(()))
            };
            if follows(start, &[]) {
                break;
            }
            let spare = gallop(rest, |event| follows(event.before, &[]));
            let Some((event, earlier)) = rest[spare..].split_first() else {
                let text = "it also rests on facts from much earlier";
                proof.reasons.push(ReasonKind::Test.note(text));
                break;
            };
            let mut needed = self.facts_of(event, &leaves_with(&used), point);
            let is_enough = minimize(&mut needed, |facts| follows(event.before, facts));
            proof.reasons.extend(self.citation(event, &needed));
            match event.cause {
                Cause::Test(test, _) if self.is_added(test) => {
                    let tested_in = self.view.point(test).unwrap_or(point).block;
                    let own_loop = flow.innermost_loop(point.block);
                    let is_outside = own_loop.is_some_and(|id| !flow.contains(id, tested_in));
                    *proof.added_outside_loop.get_or_insert(false) |= is_outside;
                }
                Cause::Element(load) => add_new(&mut proof.reasons, self.array_behind(load)),
                _ => {}
            }
            used.splice(0..0, needed.iter().map(|&(premise, _)| premise));
            rest = earlier;
            if !is_enough {
                break;
            }
        }
        proof.reasons.reverse();
        proof.added_tests = self.added_tests(point, &leaves_with(&used));
        proof.reasons.extend(self.renamed(point));
        for (value, load) in self.loaded_sources(point) {
            if let Some(earlier) = self.view.holder(self.facts.term(value), load) {
                let text = format!("`{value} == {earlier}`, since memory has not changed here");
                (proof.reasons).push(ReasonKind::SameValue.at(self.site(load.seen), text));
            }
        }
        if used.is_empty() {
            proof.reasons.push(self.by_structure(point, goal));
        }
        proof
    }

    /// The added tests before `point` that can fail, and are about some of `leaves`.
    pub(super) fn added_tests(&self, point: Point, leaves: &[Term]) -> Vec<Reason> {
        let is_wanted = |event: &Event| match event.cause {
            Cause::Test(test, cond) if self.is_added(test) => {
                let is_open = self.facts.ask(test).decide(cond).is_none();
                is_open && self.shared_leaves(Premise::Holds(cond), leaves) > 0
            }
            _ => false,
        };
        let latest = self.values.before(point).take(PREMISES_OF_A_MERGE);
        let cite = |test| self.citation(&test, &self.facts_of(&test, leaves, point));
        Vec::from_iter(latest.filter(is_wanted).take(SHOWN_FACTS).filter_map(cite))
    }

    /// What `event` made known, in the names of `point`. Facts about more of `leaves` come first.
    pub(super) fn facts_of(&self, event: &Event, leaves: &[Term], point: Point) -> Vec<Worded> {
        let (facts, words) = (self.facts, self.view.words(point));
        if let Cause::Test(_, cond) = event.cause {
            return vec![(Premise::Holds(cond), words.cond(cond))];
        }
        let (after, mut found) = (facts.state(event.after.seen), Vec::new());
        facts.states.facts(after, Some(event.before), &mut |fact| {
            let premise = match fact {
                _ if found.len() >= 8 * PREMISES_OF_A_MERGE => None,
                Fact::Holds(cond) => Some(Premise::Holds(cond)),
                Fact::Range(term, range) => Some(Premise::Range(term, *range)),
                Fact::Linear(linear) => as_cond(facts.cx, linear).map(Premise::Holds),
                _ => None,
            };
            found.extend(premise.and_then(|premise| Some((premise, words.fact(&fact)?))));
        });
        found.sort_by_cached_key(|&(fact, _)| std::cmp::Reverse(self.shared_leaves(fact, leaves)));
        found.truncate(PREMISES_OF_A_MERGE);
        found
    }

    pub(super) fn shared_leaves(&self, premise: Premise, leaves: &[Term]) -> usize {
        let own = self.leaves(premise.terms());
        own.iter().filter(|leaf| leaves.contains(leaf)).count()
    }

    /// Whether `test` is new, or has been given another condition.
    fn is_added(&self, test: Inst) -> bool {
        let body = self.body;
        let is_new_flag = !matches!(body.kind(test), Kind::Partial(_))
            && body.input_value(body.args(test)[0]).is_none();
        body.copied_from(test).is_none() && (body.original(test).is_none() || is_new_flag)
    }

    /// That `event` established `facts`.
    pub(super) fn citation(&self, event: &Event, facts: &[Worded]) -> Option<Reason> {
        use ReasonKind::{AddedTest, Invariant, Test};
        let list = quoted(facts.iter().map(|(_, text)| text))?;
        let (inst, kind, text) = match event.cause {
            Cause::Merge(block) => return Some(self.at_merge(block, &list)),
            Cause::Test(test, _) if self.is_added(test) => match self.body.original(test) {
                Some(_) => (test, AddedTest, format!("this check is widened to {list}")),
                None => (test, AddedTest, format!("a test added here gives {list}")),
            },
            Cause::Test(test, _) if self.body.kind(test).is_terminator() => {
                let number = event.after.block.0;
                (test, Test, format!("{list} on the edge to block{number}"))
            }
            Cause::Test(inst, _) | Cause::Effect(inst) => {
                (inst, Test, format!("{list} from here on"))
            }
            Cause::Element(load) => {
                let text = format!("{list}, by what is known of all that this can read");
                (load, Invariant, text)
            }
        };
        Some(kind.at(self.site(inst), text))
    }

    /// That the facts in `list` hold however control enters `block`.
    fn at_merge(&self, block: Block, list: &str) -> Reason {
        let when = match self.facts.flow.loop_headed_by(block) {
            Some(_) => "in every iteration",
            None => "on every edge into this block",
        };
        ReasonKind::Invariant.at(self.block_site(block), format!("{list} {when}"))
    }

    /// The parameters that feed the check at `point`, and that its condition calls something else.
    pub(super) fn renamed(&self, point: Point) -> impl Iterator<Item = Reason> {
        let Self { body, facts, .. } = self;
        let equalities = self.sources(point).into_iter().filter_map(|value| {
            let (Def::Param(block), Some(_)) = (body.def(value), body.input_value(value)) else {
                return None;
            };
            let start = self.view.point(body.first(block))?;
            let known = self.view.words(start).term(facts.term(value));
            (facts.flow.predecessors(block).len() > 1 && known != value.to_string())
                .then(|| self.at_merge(block, &format!("`{value} == {known}`")))
        });
        equalities.take(SHOWN_ORIGINS)
    }

    fn by_structure(&self, point: Point, goal: Cond) -> Reason {
        let (cx, words) = (self.cx, self.view.words(point));
        let sides = [goal.lhs, goal.rhs].into_iter();
        let unknown = sides.filter(|&side| cx.as_constant(side).is_none());
        let ranges =
            unknown.filter_map(|side| words.fact(&Fact::Range(side, &cx.node(side).range)));
        ReasonKind::Range.note(match quoted(ranges) {
            _ if goal.lhs == goal.rhs => format!("both sides come to `{}`", words.term(goal.lhs)),
            Some(ranges) => format!("{ranges} on any path"),
            None => "the operations alone settle it, for any input".to_owned(),
        })
    }
}

/// Adds those of `more` that are not there yet.
pub(super) fn add_new(reasons: &mut Vec<Reason>, more: impl IntoIterator<Item = Reason>) {
    for reason in more {
        if !reasons.contains(&reason) {
            reasons.push(reason);
        }
    }
}

/// Drops each of `facts` that the others can do without. Returns whether all of them `suffice`,
/// and if not keeps the first few.
fn minimize(facts: &mut Vec<Worded>, suffice: impl Fn(&[Worded]) -> bool) -> bool {
    if !suffice(facts) {
        facts.truncate(SHOWN_FACTS);
        return false;
    }
    for at in (0..facts.len()).rev() {
        let dropped = facts.remove(at);
        if !suffice(facts) {
            facts.insert(at, dropped);
        }
    }
    true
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
        if atom.sign != first.sign || cx.width(atom.term) != width {
            return None;
        }
        sides[usize::from(factor < 0)].add(cx, atom.term, factor.unsigned_abs());
    }
    sides[usize::from(linear.constant() < 0)].add_constant(width.wrap(linear.constant().abs()));
    let [lhs, rhs] = sides.map(|side| side.finish(cx));
    Some(Cond::new(Comparison::Le(first.sign), lhs, rhs))
}
