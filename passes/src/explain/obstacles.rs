//! Finds what keeps a check from being proved.
//!
//! Most obstacles are found by supposing them away: if the domains prove the goal once they are
//! told that a sum does not wrap, then the wrap is what stands in the way.

use super::examiner::Examiner;
use super::history::{Cause, Event};
use super::premise::Premise;
use super::{Reason, ReasonKind, Site, quoted};
use crate::analysis::{Facts, Point};
use crate::inspect::{Words, in_range};
use crate::policy::limits::{EVENTS_WITH_RELATED_TESTS, SHOWN_FACTS, SHOWN_ORIGINS};
use clif_opt_domains::{
    Comparison, Cond, Context, Differences, Domain, Op, Pair, Query, Range, Ranges, Shape, Sign,
    Term, assume,
};
use clif_opt_ir_adapter::body::{Def, Kind};
use std::collections::HashSet;

const UNTRIED: &str =
    "it follows from what is known, but the analysis does not keep or search that much here";

/// One check that was not proved.
pub(super) struct Inquiry<'e, 'v, 'a> {
    pub(super) examiner: &'e Examiner<'v, 'a>,
    pub(super) facts: &'v Facts<'a>,
    pub(super) cx: &'a Context<'a>,
    pub(super) words: Words<'e, 'a>,
    pub(super) point: Point,
    pub(super) goal: Cond,
    /// The earlier tests of the same unknowns, the most alike first.
    related: Vec<(Event, Cond)>,
}

impl Examiner<'_, '_> {
    /// What is known about `goal` at `point`, and why that is not enough.
    pub(super) fn obstacles(&self, point: Point, goal: Cond) -> Vec<Reason> {
        let leaves = self.leaves([goal.lhs, goal.rhs]);
        let inquiry = Inquiry {
            examiner: self,
            facts: self.facts,
            cx: self.cx,
            words: self.words(point),
            point,
            goal,
            related: self.related_tests(point, goal, &leaves),
        };
        if let Some(unused) = inquiry.unused_knowledge() {
            return [inquiry.known(&leaves), unused, self.legend()].concat();
        }
        let mut obstacles = inquiry.changed_memory();
        // What was known of a value counts for nothing if it is read anew from shared memory.
        obstacles.extend((self.loaded_sources(point)).find_map(|(_, load)| self.race_before(load)));
        obstacles.extend(inquiry.wraps());
        if obstacles.is_empty() {
            obstacles.extend(inquiry.sign().or_else(|| inquiry.shortfall()));
        }
        obstacles.extend(inquiry.stride());
        obstacles.extend(inquiry.shift());
        obstacles.extend(inquiry.edges());
        if obstacles.is_empty() {
            obstacles = inquiry.ignorance();
        }
        [inquiry.known(&leaves), obstacles, self.legend()].concat()
    }

    fn related_tests(&self, point: Point, goal: Cond, leaves: &[Term]) -> Vec<(Event, Cond)> {
        let limits = self.leaves([goal.rhs]);
        // That another index is below the same limit is of no interest.
        let has_only_the_limit = |cond: Cond| {
            let index = self.leaves([cond.lhs]);
            let is_other = !index.is_empty() && !index.iter().any(|leaf| leaves.contains(leaf));
            is_other && self.leaves([cond.rhs]) == limits
        };
        let shared = |cond| self.shared_leaves(&Premise::Holds(cond), leaves);
        let mut related = Vec::new();
        for event in self.values.before(point).take(EVENTS_WITH_RELATED_TESTS) {
            if let Cause::Test(_, cond) = event.cause
                && shared(cond) > 0
                && !has_only_the_limit(cond)
            {
                related.push((event, cond));
            }
        }
        related.sort_by_cached_key(|&(_, cond)| std::cmp::Reverse(shared(cond)));
        // Of tests that differ only by constants, the latest is the strongest, or it would be gone.
        let mut bases = HashSet::new();
        let base = |term| self.cx.split_offset(term).0;
        related.retain(|(_, cond)| bases.insert((cond.comparison, base(cond.lhs), base(cond.rhs))));
        related.truncate(SHOWN_FACTS);
        related
    }
}

impl Inquiry<'_, '_, '_> {
    /// The conditions of the related tests.
    pub(super) fn tests(&self) -> impl Iterator<Item = Cond> {
        self.related.iter().map(|&(_, cond)| cond)
    }

    pub(super) fn term(&self, term: Term) -> String {
        self.words.term(term)
    }

    /// Where the value that has `term` is defined.
    pub(super) fn site_of(&self, term: Term) -> Option<Site> {
        let value = self.examiner.view.holder(term, self.point)?;
        self.examiner.definition(value)
    }

    pub(super) fn proves(&self, cond: Cond) -> bool {
        self.facts.ask(self.point.seen).proves(cond)
    }

    /// Whether `supposed` can hold, and would prove the goal.
    pub(super) fn would_do(&self, supposed: &[Cond]) -> bool {
        // The related tests come again, since they may say more once a wrap is ruled out.
        let conds = supposed.iter().copied().chain(self.tests());
        let (state, premises) = (self.facts.state(self.point.seen), conds.map(Premise::Holds));
        self.examiner.decides(state, premises, self.goal) == Ok(Some(true))
    }

    /// That the related tests settle the goal, although the analysis has not. Any other obstacle would
    /// deny what the facts beside it say.
    fn unused_knowledge(&self) -> Option<Vec<Reason>> {
        let (cx, state) = (self.cx, self.facts.state(self.point.seen));
        let outcome = (self.examiner).decides(state, self.tests().map(Premise::Holds), self.goal);
        // The domain in use may be unable to keep what a reader sees at a glance.
        let nothing = Pair::<Ranges, Differences>::top();
        let glance = self
            .tests()
            .try_fold(nothing, |state, test| assume(cx, state, test));
        let is_denied = |test: Cond| self.tests().any(|other| other == test.negated());
        let glance = glance.filter(|_| !self.tests().any(is_denied));
        let untried = ReasonKind::Budget.note(UNTRIED);
        let (Ok(outcome), Some(glance)) = (outcome, glance) else {
            let text = "the tests on the way here exclude each other";
            return Some(vec![ReasonKind::Unreachable.note(text), untried]);
        };
        let is_tested = self.tests().any(|test| test == self.goal);
        (is_tested || outcome == Some(true) || Query::new(cx, &glance).proves(self.goal))
            .then(|| vec![untried])
    }

    fn known(&self, leaves: &[Term]) -> Vec<Reason> {
        let (examiner, mut known) = (self.examiner, Vec::new());
        for (event, _) in &self.related {
            known.extend(examiner.citation(event, &examiner.facts_of(event, leaves), self.point));
        }
        known.extend(
            examiner
                .introduce(examiner.tested(self.point), &[])
                .reasons
                .into_iter()
                .take(SHOWN_FACTS),
        );
        known.extend(self.invariants(leaves));
        let mut terms = Vec::from_iter(leaves.iter().copied().take(SHOWN_FACTS));
        for side in [self.goal.lhs, self.goal.rhs] {
            match self.cx.shape(side) {
                Shape::Apply(Op::Extend(_), _) => {}
                Shape::Apply(op, _) if op.is_interpreted() => terms.push(side),
                _ => {}
            }
        }
        // Every strict comparison rules out one end, which is not worth a line.
        let says_much = |range: &Range| {
            Sign::BOTH.into_iter().any(|sign| {
                let ((low, high), (least, most)) = (range.bounds(sign), range.width().limits(sign));
                (low - least) + (most - high) > 2
            })
        };
        let range = |term| Some(self.facts.ask(self.point.seen).range(term)).filter(says_much);
        let in_words = |term| {
            let range = range(term)?;
            in_range(&self.term(term), &range)
        };
        if let Some(list) = quoted(terms.into_iter().filter_map(in_words)) {
            known.push(ReasonKind::Range.note(format!("it is known that {list}")));
        }
        known
    }

    /// The relations between `leaves` that hold at the merge where the last is defined.
    fn invariants(&self, leaves: &[Term]) -> Option<Reason> {
        let examiner = self.examiner;
        let latest = leaves.iter().map(|&leaf| self.cx.node(leaf).latest).max()?;
        let block = self.facts.block_at(latest)?;
        let mut events = examiner.values.before(self.point);
        let merge = events.find(|event| matches!(event.cause, Cause::Merge(at) if at == block))?;
        let mut relations = examiner.facts_of(&merge, leaves);
        relations.retain(|premise| examiner.shared_leaves(premise, leaves) > 1);
        relations.truncate(SHOWN_FACTS);
        examiner.citation(&merge, &relations, self.point)
    }

    /// A load that would prove the goal if it gave what memory held before, or whose earlier value
    /// a related test was about.
    fn changed_memory(&self) -> Vec<Reason> {
        let examiner = self.examiner;
        for (value, load) in examiner.loaded_sources(self.point) {
            let Some(mut change) = examiner.change_before(load) else {
                continue;
            };
            let has_old = |test: Cond| examiner.leaves([test.lhs, test.rhs]).contains(&change.old);
            let old = self.term(change.old);
            let text = if self.would_do(&[Cond::equal(change.new, change.old)]) {
                format!("if {value} were still `{old}`, the check would go")
            } else if self.tests().any(has_old) {
                format!("{value} need not be `{old}`, which was tested")
            } else {
                continue;
            };
            let origin = ReasonKind::Origin.at(examiner.site(load.seen), text);
            change.reasons.insert(0, origin);
            return change.reasons;
        }
        Vec::new()
    }

    /// A value whose sign is all that separates a signed fact from an unsigned need, or the reverse.
    fn sign(&self) -> Option<Reason> {
        let (cx, (sign, _)) = (self.cx, self.goal.comparison.order()?);
        let differs = |test: &Cond| test.comparison.order().is_some_and(|(its, _)| its != sign);
        let test = self.tests().find(differs)?;
        let non_negative = |term| Cond::new(Comparison::SLE, cx.constant(cx.width(term), 0), term);
        let is_missing = |cond: &Cond| !self.proves(*cond) && self.would_do(&[*cond]);
        let mut suspects = [test.lhs, test.rhs].into_iter().map(non_negative);
        let missing = suspects.find(is_missing)?;
        let (this, that) = match sign {
            Sign::Signed => ("signed", "unsigned"),
            Sign::Unsigned => ("unsigned", "signed"),
        };
        let value = self.term(missing.rhs);
        let (test, missing) = (self.words.cond(test), self.words.cond(missing));
        Some(ReasonKind::Sign.note(format!(
            "`{value}` may be negative: the check is {this}, and `{test}` is {that}. With `{missing}` it would go"
        )))
    }

    /// A known order that misses the goal by a constant.
    fn shortfall(&self) -> Option<Reason> {
        let (Self { goal, words, .. }, (sign, gap)) = (self, self.goal.comparison.order()?);
        let non_strict = Cond::new(Comparison::Le(sign), goal.lhs, goal.rhs);
        if gap == 1 && self.proves(non_strict) && non_strict.decided(self.cx).is_none() {
            let [known, equal] = [non_strict, Cond::equal(goal.lhs, goal.rhs)];
            let (known, equal) = (words.cond(known), words.cond(equal));
            let text = format!("`{known}` is known, which is one short: it allows `{equal}`");
            return Some(ReasonKind::TooWeak.note(text));
        }
        let apart = |a, b| self.examiner.distance(a, b).map(i128::from);
        let shortfalls = self.tests().filter_map(|test| {
            let (own_sign, own_gap) = test.comparison.order()?;
            let short = apart(goal.lhs, test.lhs)? + apart(test.rhs, goal.rhs)? + gap - own_gap;
            (own_sign == sign && short > 0).then_some((short, test))
        });
        let (short, test) = shortfalls.min_by_key(|&(short, _)| short)?;
        let text = format!("`{}` is known, which is {short} short", words.cond(test));
        Some(ReasonKind::TooWeak.note(text))
    }

    /// A counter that a test with `!=` does not stop, since it can step over the limit.
    fn stride(&self) -> Option<Reason> {
        let tests = (self.tests()).filter(|test| test.comparison == Comparison::Ne);
        let mut pairs = tests.flat_map(|test| [(test.lhs, test.rhs), (test.rhs, test.lhs)]);
        pairs.find_map(|(counter, limit)| {
            let head = self.facts.block_at(self.cx.node(counter).latest)?;
            let mut edges = self.facts.merged(head).edges.iter().copied();
            let back = edges.find(|&edge| self.facts.flow.is_back_edge(edge))?;
            let next = self.examiner.before_merge(head, back, counter)?;
            let step = self.examiner.distance(next, counter)?;
            if step.unsigned_abs() <= 1 || ![self.goal.lhs, self.goal.rhs].contains(&limit) {
                return None;
            }
            let (name, limit) = (self.term(counter), self.term(limit));
            let text = format!(
                "`{name}` moves by {step}, so it can step over `{limit}` without being equal to it"
            );
            Some(ReasonKind::Stride.at(self.site_of(counter), text))
        })
    }

    /// A shift by an amount that is known to reach the width.
    fn shift(&self) -> Option<Reason> {
        let q = self.facts.ask(self.point.seen);
        for term in self.examiner.parts([self.goal.lhs, self.goal.rhs]) {
            if let Shape::Apply(Op::Shl | Op::Shr(_), &[_, amount]) = self.cx.shape(term)
                && let bits = self.cx.width(term).bits()
                && let (least @ 1.., most) = q.range(amount).bounds(Sign::Unsigned)
                && most as u128 >= (least as u128).next_multiple_of(bits.into())
            {
                let amount = self.term(amount);
                let text = format!(
                    "the amount counts modulo {bits}, so a large `{amount}` can shift by as little as 0"
                );
                return Some(ReasonKind::Shift.at(self.site_of(term), text));
            }
        }
        None
    }

    /// For a goal with no particular obstacle: where its unknowns come from.
    fn ignorance(&self) -> Vec<Reason> {
        let (examiner, body, goal) = (self.examiner, self.examiner.body, self.goal);
        let [index, limit] = [goal.lhs, goal.rhs].map(|side| examiner.leaves([side]));
        let unknowns = if index.is_empty() { &limit } else { &index };
        let origins = unknowns.iter().take(SHOWN_ORIGINS).filter_map(|&leaf| {
            let value = examiner.view.holder(leaf, self.point)?;
            let origin = match body.def(value) {
                Def::Param(block) if block == body.entry() => "comes from the caller",
                Def::Param(_) => "depends on the edge into this block",
                Def::Result(inst) if let Kind::Load(_) = body.kind(inst) => "comes from memory",
                _ => "comes from an operation that is not interpreted",
            };
            Some(ReasonKind::Origin.at(examiner.definition(value), format!("{value} {origin}")))
        });
        let text = if self.related.is_empty() && !index.is_empty() && !limit.is_empty() {
            let (lhs, rhs) = (self.term(goal.lhs), self.term(goal.rhs));
            format!("nothing that is known relates `{lhs}` to `{rhs}`")
        } else {
            let failure = self.words.cond(goal.negated());
            format!("the analysis cannot rule out `{failure}`")
        };
        origins.chain([ReasonKind::Unknown.note(text)]).collect()
    }
}
