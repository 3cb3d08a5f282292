//! Finds what keeps a check from being proved.
//!
//! Most obstacles are found by supposing them away: if the domains prove the goal once they are
//! told that a sum does not wrap, then the wrap is what stands in the way.

use super::examiner::{Examiner, Parts};
use super::history::{Cause, Event};
use super::proof::Premise;
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use crate::inspect::in_range;
use clif_opt_domains::{Comparison, Cond, Op, Range, Shape, Sign, Term};
use clif_opt_ir_adapter::body::{Def, Kind};
use std::collections::HashSet;

/// How many of the latest events are searched for related tests.
const SEARCHED: usize = 128;

/// How many related tests are shown.
const SHOWN: usize = 3;

/// One check that was not proved.
pub(super) struct Inquiry<'e, 'v, 'a> {
    pub(super) examiner: &'e Examiner<'v, 'a>,
    pub(super) point: Point,
    pub(super) goal: Cond,
    pub(super) leaves: Parts<Term>,
    /// The earlier tests of the same unknowns, the most alike first.
    pub(super) related: Vec<(Event, Cond)>,
}

impl Examiner<'_, '_> {
    /// What is known about `goal` at `point`, and why that is not enough.
    pub(super) fn obstacles(&self, point: Point, goal: Cond) -> Vec<Reason> {
        let leaves = self.leaves([goal.lhs, goal.rhs]);
        let related = self.related_tests(point, goal, &leaves);
        let inquiry = Inquiry {
            examiner: self,
            point,
            goal,
            leaves,
            related,
        };
        let mut obstacles = inquiry.changed_memory();
        obstacles.extend(inquiry.race());
        obstacles.extend(inquiry.wraps());
        obstacles.extend(inquiry.sign().filter(|_| obstacles.is_empty()));
        obstacles.extend(inquiry.shortfall().filter(|_| obstacles.is_empty()));
        obstacles.extend(inquiry.stride());
        obstacles.extend(inquiry.shift());
        obstacles.extend(inquiry.edges());
        if obstacles.is_empty() {
            obstacles = inquiry.ignorance();
        }
        let mut reasons = inquiry.known();
        reasons.append(&mut obstacles);
        reasons
    }

    fn related_tests(&self, point: Point, goal: Cond, leaves: &[Term]) -> Vec<(Event, Cond)> {
        let limits = self.leaves([goal.rhs]);
        let tests = self
            .values
            .before(point)
            .take(SEARCHED)
            .filter_map(|event| match event.cause {
                Cause::Test(_, cond) => Some((
                    event,
                    cond,
                    self.shared_leaves(Premise::Holds(cond), leaves),
                )),
                _ => None,
            });
        // That another index is below the same limit is of no interest.
        let has_only_the_limit = |cond: Cond| {
            let index = self.leaves([cond.lhs]);
            !index.is_empty()
                && !index.iter().any(|it| leaves.contains(it))
                && self.leaves([cond.rhs]) == limits
        };
        let mut related = Vec::from_iter(tests.filter(|it| it.2 > 0 && !has_only_the_limit(it.1)));
        related.sort_by_key(|it| std::cmp::Reverse(it.2));
        // Of tests that differ only by constants, the latest is the strongest, or it would be gone.
        let mut bases = HashSet::new();
        let base = |term| self.view.cx().split_offset(term).0;
        related.retain(|it| bases.insert((it.1.comparison, base(it.1.lhs), base(it.1.rhs))));
        related
            .into_iter()
            .take(SHOWN)
            .map(|it| (it.0, it.1))
            .collect()
    }
}

impl Inquiry<'_, '_, '_> {
    pub(super) fn term(&self, term: Term) -> String {
        self.examiner.view.words(self.point).term(term)
    }

    pub(super) fn cond(&self, cond: Cond) -> String {
        self.examiner.view.words(self.point).cond(cond)
    }

    pub(super) fn proves(&self, cond: Cond) -> bool {
        self.examiner.view.facts.ask(self.point.seen).proves(cond)
    }

    /// Whether `supposed` can hold, and would prove the goal.
    pub(super) fn would_do(&self, supposed: &[Cond]) -> bool {
        // The related tests come again, since they may say more once a wrap is ruled out.
        let conds = supposed
            .iter()
            .copied()
            .chain(self.related.iter().map(|it| it.1));
        let premises: Parts<_> = conds.map(Premise::Holds).collect();
        let state = self.examiner.view.facts.state(self.point.seen);
        self.examiner.decides(state, &premises, self.goal) == Ok(Some(true))
    }

    fn known(&self) -> Vec<Reason> {
        let (examiner, cx) = (self.examiner, self.examiner.view.cx());
        let q = examiner.view.facts.ask(self.point.seen);
        let cite = |event: &Event| {
            examiner.citation(event, &examiner.facts_of(event, &self.leaves, self.point))
        };
        let mut known = Vec::from_iter(self.related.iter().filter_map(|it| cite(&it.0)));
        known.extend(examiner.renamed(self.point));
        known.extend(self.invariants());
        let is_operation = |it: &Term| matches!(cx.shape(*it), Shape::Apply(op, _) if op.is_interpreted() && !matches!(op, Op::Extend(_)));
        let sides = [self.goal.lhs, self.goal.rhs]
            .into_iter()
            .filter(is_operation);
        let terms = self.leaves.iter().copied().take(SHOWN).chain(sides);
        // Every strict comparison rules out one end, which is not worth a line.
        let says_much = |range: &Range| {
            Sign::BOTH.into_iter().any(|sign| {
                let ((low, high), (least, most)) = (range.bounds(sign), range.width().limits(sign));
                (low - least) + (most - high) > 2
            })
        };
        let ranges =
            terms.filter_map(|it| in_range(&self.term(it), &Some(q.range(it)).filter(says_much)?));
        let list = ranges.reduce(|all, range| format!("{all}` and `{range}"));
        known.extend(
            list.map(|list| Reason::new(ReasonKind::Range, format!("it is known that `{list}`"))),
        );
        known
    }

    /// The relations between the goal's unknowns that hold at the merge where the last is defined.
    fn invariants(&self) -> Option<Reason> {
        let (examiner, facts) = (self.examiner, self.examiner.view.facts);
        let latest = self
            .leaves
            .iter()
            .map(|&it| facts.cx.node(it).latest)
            .max()?;
        let block = facts.block_at(latest)?;
        let mut events = examiner.values.before(self.point);
        let merge = events.find(|it| matches!(it.cause, Cause::Merge(at) if at == block))?;
        let mut relations = examiner.facts_of(&merge, &self.leaves, self.point);
        relations.retain(|it| examiner.shared_leaves(it.0, &self.leaves) > 1);
        examiner.citation(&merge, &relations[..relations.len().min(SHOWN)])
    }

    /// A load that would prove the goal if it gave what memory held before, or whose earlier value
    /// a related test was about.
    fn changed_memory(&self) -> Vec<Reason> {
        let (examiner, view) = (self.examiner, self.examiner.view);
        let explain = |value| {
            let Def::Result(load) = view.body.def(value) else {
                return None;
            };
            let change = examiner.change_before(view.point(load)?)?;
            let was_tested =
                |it: &(Event, Cond)| examiner.leaves([it.1.lhs, it.1.rhs]).contains(&change.old);
            let old = self.term(change.old);
            let text = if self.would_do(&[Cond::equal(change.new, change.old)]) {
                format!("if {value} were still `{old}`, the check would go")
            } else {
                self.related.iter().find(|it| was_tested(it))?;
                format!("{value} need not be `{old}`, which was tested")
            };
            let origin = Reason::at(examiner.site(load), ReasonKind::Origin, text);
            Some([origin].into_iter().chain(change.reasons).collect())
        };
        examiner
            .sources(self.point)
            .into_iter()
            .find_map(explain)
            .unwrap_or_default()
    }

    /// A value that is read anew from shared memory, so that what was known of it counts for nothing.
    fn race(&self) -> Option<Reason> {
        let (examiner, view) = (self.examiner, self.examiner.view);
        let mut sources = examiner.sources(self.point).into_iter();
        sources.find_map(|value| match view.body.def(value) {
            Def::Result(load) => examiner.race_before(view.point(load)?),
            _ => None,
        })
    }

    /// A value whose sign is all that separates a signed fact from an unsigned need, or the reverse.
    fn sign(&self) -> Option<Reason> {
        let (cx, (sign, _)) = (self.examiner.view.cx(), self.goal.comparison.order()?);
        let differs = |it: &&(Event, Cond)| it.1.comparison.order().is_some_and(|it| it.0 != sign);
        let (_, test) = self.related.iter().find(differs)?;
        let non_negative = |term| Cond::new(Comparison::SLE, cx.constant(cx.width(term), 0), term);
        let mut suspects = [test.lhs, test.rhs]
            .into_iter()
            .filter(|&it| !self.proves(non_negative(it)));
        let term = suspects.find(|&it| self.would_do(&[non_negative(it)]))?;
        let (this, that) = if sign == Sign::Signed {
            ("signed", "unsigned")
        } else {
            ("unsigned", "signed")
        };
        let text = format!(
            "`{}` may be negative: the check is {this}, and `{}` is {that}. With `{}` it would go",
            self.term(term),
            self.cond(*test),
            self.cond(non_negative(term)),
        );
        Some(Reason::new(ReasonKind::Sign, text))
    }

    /// A known order that misses the goal by a constant.
    fn shortfall(&self) -> Option<Reason> {
        let (cx, goal) = (self.examiner.view.cx(), self.goal);
        let (sign, gap) = goal.comparison.order()?;
        let non_strict = Cond {
            comparison: Comparison::Le(sign),
            ..goal
        };
        if gap == 1 && self.proves(non_strict) && non_strict.decided(cx).is_none() {
            let equal = self.cond(Cond::equal(goal.lhs, goal.rhs));
            let text = format!(
                "`{}` is known, which is one short: it allows `{equal}`",
                self.cond(non_strict)
            );
            return Some(Reason::new(ReasonKind::TooWeak, text));
        }
        let shortfalls = self.related.iter().filter_map(|&(_, test)| {
            let (_, own_gap) = test.comparison.order().filter(|it| it.0 == sign)?;
            let apart = |a, b| {
                (cx.width(a) == cx.width(b))
                    .then(|| Some(i128::from(cx.width(a).signed(cx.distance(a, b)?))))?
            };
            let short = apart(goal.lhs, test.lhs)? + apart(test.rhs, goal.rhs)? + gap - own_gap;
            (short > 0).then_some((short, test))
        });
        let (short, test) = shortfalls.min_by_key(|it| it.0)?;
        let text = format!("`{}` is known, which is {short} short", self.cond(test));
        Some(Reason::new(ReasonKind::TooWeak, text))
    }

    /// A counter that a test with `!=` does not stop, since it can step over the limit.
    fn stride(&self) -> Option<Reason> {
        let (facts, cx) = (self.examiner.view.facts, self.examiner.view.cx());
        let tests = self
            .related
            .iter()
            .map(|it| it.1)
            .filter(|it| it.comparison == Comparison::Ne);
        let (counter, limit, step) = tests
            .flat_map(|it| [(it.lhs, it.rhs), (it.rhs, it.lhs)])
            .find_map(|(counter, limit)| {
                let head = facts.block_at(cx.node(counter).latest)?;
                let side = facts
                    .merged(head)
                    .edges
                    .iter()
                    .position(|&it| facts.flow.is_back_edge(it))?;
                let step = cx
                    .width(counter)
                    .signed(cx.distance(self.on_side(head, side, counter)?, counter)?);
                (step.unsigned_abs() > 1 && [self.goal.lhs, self.goal.rhs].contains(&limit))
                    .then_some((counter, limit, step))
            })?;
        let text = format!(
            "`{}` moves by {step}, so it can step over `{}` without being equal to it",
            self.term(counter),
            self.term(limit),
        );
        Some(Reason::at(
            self.examiner.site_of(counter, self.point),
            ReasonKind::Stride,
            text,
        ))
    }

    /// A shift by an amount that is known to reach the width.
    fn shift(&self) -> Option<Reason> {
        let (examiner, cx) = (self.examiner, self.examiner.view.cx());
        let q = examiner.view.facts.ask(self.point.seen);
        examiner
            .parts([self.goal.lhs, self.goal.rhs])
            .into_iter()
            .find_map(|term| {
                let Shape::Apply(Op::Shl | Op::Shr(_), &[_, amount]) = cx.shape(term) else {
                    return None;
                };
                let (bits, (least, most)) = (
                    cx.width(term).bits(),
                    q.range(amount).bounds(Sign::Unsigned),
                );
                let text = format!(
                    "the amount counts modulo {bits}, so a large `{}` can shift by as little as 0",
                    self.term(amount)
                );
                let reaches_zero =
                    least > 0 && most >= (least as u128).next_multiple_of(bits.into()) as i128;
                reaches_zero.then(|| {
                    Reason::at(examiner.site_of(term, self.point), ReasonKind::Shift, text)
                })
            })
    }

    /// For a goal with no particular obstacle: where its unknowns come from.
    fn ignorance(&self) -> Vec<Reason> {
        let (examiner, body) = (self.examiner, self.examiner.view.body);
        let [index, limit] = [self.goal.lhs, self.goal.rhs].map(|it| examiner.leaves([it]));
        let unknowns = if index.is_empty() { &limit } else { &index };
        let origins = unknowns.iter().take(2).filter_map(|&leaf| {
            let value = examiner.view.bearer(leaf, self.point)?;
            let origin = match body.def(value) {
                Def::Param(block) if block == body.entry() => "comes from the caller",
                Def::Param(_) => "depends on the edge into this block",
                Def::Result(inst) if matches!(body.kind(inst), Kind::Load(_)) => {
                    "comes from memory"
                }
                _ => "comes from an operation that is not interpreted",
            };
            Some(Reason::at(
                examiner.definition(value),
                ReasonKind::Origin,
                format!("{value} {origin}"),
            ))
        });
        let text = match (
            self.related.is_empty(),
            index.is_empty() || limit.is_empty(),
        ) {
            (true, false) => format!(
                "nothing that is known relates `{}` to `{}`",
                self.term(self.goal.lhs),
                self.term(self.goal.rhs)
            ),
            _ => format!(
                "nothing that is known rules out `{}`",
                self.cond(self.goal.negated())
            ),
        };
        origins
            .chain([Reason::new(ReasonKind::Unknown, text)])
            .collect()
    }
}
