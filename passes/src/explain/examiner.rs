//! Questions one analysis about the checks and loads of its body.

use super::Site;
use super::history::{History, requirement};
use super::memory::{Accesses, accesses};
use crate::analysis::{Facts, Point, Setup, Verdict};
use crate::inspect::{Glossary, Index, View, Words};
use crate::policy::Tier;
use crate::policy::limits::{EXPLAINED_PARTS, QUESTIONS_OF_A_PROOF};
use crate::stats::Stats;
use clif_opt_domains::{
    Bump, Comparison, Cond, Context, Edge, Effort, Op, Position, Shape, Term, Var,
};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};
use clif_opt_ir_adapter::ir;
use std::cell::Cell;
use std::collections::HashMap;

pub(super) struct Examiner<'v, 'a> {
    pub(super) input: &'v Body<'v>,
    pub(super) input_insts: &'v HashMap<ir::Inst, Inst>,
    pub(super) body: &'v Body<'v>,
    pub(super) facts: &'v Facts<'a>,
    pub(super) cx: &'a Context<'a>,
    pub(super) view: View<'v, 'a>,
    /// The names in the explanation that is being written.
    pub(super) glossary: Glossary,
    /// How many more claims its search may ask about.
    pub(super) questions: Cell<u32>,
    pub(super) values: History,
    pub(super) memory: History,
    pub(super) accesses: Accesses,
    pub(super) is_over_budget: bool,
    /// By loop.
    pub(super) is_iterated: Vec<bool>,
}

/// The function as it was read, which is all that a reader has.
pub(super) struct Input<'i> {
    pub(super) body: &'i Body<'i>,
    insts: HashMap<ir::Inst, Inst>,
}

impl<'i> Input<'i> {
    pub(super) fn new(body: &'i Body<'i>) -> Self {
        let insts = body.insts_of(body.blocks());
        let insts = insts.filter_map(|(_, inst)| Some((body.original(inst)?, inst)));
        let insts = insts.collect();
        Self { body, insts }
    }

    /// Repeats a stage's analysis in detail and in memory of its own, so that no question can change
    /// what the stage does.
    pub(super) fn examine(&self, arena: &mut Bump, stage: &Setup, ask: impl FnOnce(&Examiner)) {
        arena.reset();
        let (body, method) = (stage.body, stage.method);
        let mut setup = Setup::detailed(arena, body, method);
        setup.reuse = stage.reuse;
        let is_iterated = setup.iterated_loops();
        if let Some(facts) = &setup.analyze(&mut Stats::default()) {
            let has_elements = method.stack.tier != Tier::Default;
            self.question(body, facts, has_elements, is_iterated, ask);
        }
    }

    /// Questions a stage's own analysis, once its passes have decided all. It may lag on memory.
    pub(super) fn examine_after(
        &self,
        body: &Body<'_>,
        facts: &Facts<'_>,
        ask: impl FnOnce(&Examiner),
    ) {
        self.question(body, facts, false, Vec::new(), ask);
    }

    fn question(
        &self,
        body: &Body<'_>,
        facts: &Facts<'_>,
        has_elements: bool,
        is_iterated: Vec<bool>,
        ask: impl FnOnce(&Examiner),
    ) {
        let index = &Index::new(body, facts);
        let view = View { body, facts, index };
        facts.cx.set_effort(Effort::Thorough);
        ask(&Examiner {
            input: self.body,
            input_insts: &self.insts,
            body,
            facts,
            cx: facts.cx,
            view,
            glossary: Glossary::default(),
            questions: Cell::new(0),
            is_over_budget: facts.cx.is_over_budget(),
            is_iterated,
            values: History::of_values(view, has_elements),
            memory: History::of_memory(view),
            accesses: accesses(view),
        });
    }
}

impl<'a> Examiner<'_, 'a> {
    /// Starts on another explanation, with no names and a whole allowance of questions.
    pub(super) fn start_anew(&self) {
        self.glossary.start_anew();
        self.questions.set(QUESTIONS_OF_A_PROOF);
    }

    /// Writes text as it is meant at `point`, and notes its names in the glossary.
    pub(super) fn words(&self, point: Point) -> Words<'_, 'a> {
        self.view.words(point).noting_in(&self.glossary)
    }

    /// The condition under which the check at `point` passes.
    pub(super) fn goal(&self, point: Point) -> Option<Cond> {
        let Some(passes_if_set) = self.passes_if_set(point) else {
            return requirement(self.view, point.seen);
        };
        let mut cond = self.facts.is_set(self.body, self.body.args(point.seen)[0]);
        // A comparison that its operands' terms settle has become a constant, which tells nothing.
        if self.cx.as_constant(cond.lhs).is_some()
            && let Some((comparison, [a, b])) = self.comparison(point)
        {
            cond = Cond::new(comparison, self.facts.term(a), self.facts.term(b));
        }
        Some(cond.with_outcome(passes_if_set))
    }

    /// The goal in words. Operands that have one term go by their own names.
    pub(super) fn goal_text(&self, point: Point) -> Option<String> {
        let (cx, goal, at) = (self.cx, self.goal(point)?, Position::END);
        if goal.lhs == goal.rhs
            && let Some(holds) = self.passes_if_set(point)
            && let Some((comparison, values)) = self.comparison(point)
            && values.iter().all(|&value| {
                self.body.input_value(value).is_some() && self.body.ty(value).width().is_some()
            })
        {
            let [lhs, rhs] = [0, 1].map(|slot| cx.var(cx.width(goal.lhs), Var { at, slot }));
            let name = |term| {
                Some(
                    self.words(point)
                        .use_value(values[usize::from(term == rhs)]),
                )
            };
            let stated = Cond::new(comparison, lhs, rhs).with_outcome(holds);
            return Some(stated.show(cx, &name));
        }
        Some(self.words(point).cond(goal))
    }

    /// The instruction that makes `value`, what it does, and its operands.
    pub(super) fn source(&self, value: Value) -> Option<(Inst, Kind, &[Value])> {
        match self.body.def(value) {
            Def::Result(inst) => Some((inst, self.body.kind(inst), self.body.args(inst))),
            _ => None,
        }
    }

    /// The comparison whose flag the check at `point` tests.
    fn comparison(&self, point: Point) -> Option<(Comparison, [Value; 2])> {
        let source = match self.source(self.body.args(point.seen)[0])? {
            (_, Kind::Pure(Formula::Op(Op::Extend(_))), &[flag]) => self.source(flag)?,
            other => other,
        };
        match source {
            (_, Kind::Pure(Formula::Op(Op::Compare(how))), &[a, b])
            | (_, Kind::Pure(Formula::Reversed(how)), &[b, a]) => Some((how, [a, b])),
            _ => None,
        }
    }

    /// For a check with a flag: whether it passes when that is not zero.
    fn passes_if_set(&self, point: Point) -> Option<bool> {
        let (body, inst) = (self.body, point.seen);
        match body.kind(inst) {
            Kind::Select | Kind::Guard => {
                let is_null = |arm: usize| {
                    self.cx.as_constant(self.facts.term(body.args(inst)[arm])) == Some(0)
                };
                // With no null to give, neither way is a failure.
                let takes_first = self.facts.verdict(inst) == Some(Verdict::Chooses(true));
                Some(is_null(2) || takes_first && !is_null(1))
            }
            _ => Some(!body.check(point.block, inst)?.fails_if_set),
        }
    }

    /// Whether the check at `point` passes, if the interpreter found that it always does or never.
    pub(super) fn passes(&self, point: Point) -> Option<bool> {
        match self.facts.verdict(point.seen)? {
            Verdict::Redundant => Some(true),
            Verdict::Fails => Some(false),
            Verdict::Chooses(holds) => Some(holds == self.passes_if_set(point)?),
            _ if self.body.kind(point.seen) == Kind::Branch => {
                let from = point.block;
                let [yes, no] = [0, 1].map(|index| self.facts.is_taken(Edge { from, index }));
                (yes != no).then_some(yes == self.passes_if_set(point)?)
            }
            _ => None,
        }
    }

    pub(super) fn site(&self, inst: Inst) -> Site {
        Site::Inst(self.body.nearest_input(inst))
    }

    pub(super) fn block_site(&self, block: Block) -> Site {
        let input = self.body.input_block(block);
        input.map_or_else(|| self.site(self.body.first(block)), Site::Block)
    }

    pub(super) fn definition(&self, value: Value) -> Option<Site> {
        match self.body.def(value) {
            Def::Result(inst) => Some(self.site(inst)),
            Def::Param(block) => Some(self.block_site(block)),
            Def::Outcome(_) => None,
        }
    }

    /// What `term` extends, or else itself.
    pub(super) fn unextended(&self, term: Term) -> Term {
        match self.cx.shape(term) {
            Shape::Apply(Op::Extend(_), &[narrow]) => narrow,
            _ => term,
        }
    }

    /// `roots` and the terms in them, without the operands of loads and of unknown functions.
    pub(super) fn parts(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        closure(roots, |term| {
            let is_open = !self.view.is_leaf(term);
            self.cx.shape(term).children().take_while(move |_| is_open)
        })
    }

    /// Whether `term` is a leaf, but no constant.
    pub(super) fn is_unknown(&self, term: Term) -> bool {
        self.view.is_leaf(term) && self.cx.as_constant(term).is_none()
    }

    /// The unknowns that `roots` are computed from.
    pub(super) fn leaves(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        let mut parts = self.parts(roots);
        parts.retain(|&part| self.is_unknown(part));
        parts
    }

    /// The values that the condition of the check at `point` is computed from.
    pub(super) fn sources(&self, point: Point) -> Vec<Value> {
        let tested = match self.body.kind(point.seen) {
            Kind::Partial(_) => self.body.args(point.seen),
            _ => &self.body.args(point.seen)[..1],
        };
        closure(tested.iter().copied(), |value| match self.source(value) {
            Some((_, Kind::Pure(_) | Kind::Partial(_), args)) => args.iter().copied(),
            _ => [].iter().copied(),
        })
    }

    /// Those of them that are loaded, each with the place of its load.
    pub(super) fn loaded_sources(&self, point: Point) -> impl Iterator<Item = (Value, Point)> {
        let loaded = |value| match self.source(value)? {
            (load, Kind::Load(_), _) => Some((value, self.view.point(load)?)),
            _ => None,
        };
        self.sources(point).into_iter().filter_map(loaded)
    }
}

/// `roots` and what `next` leads to from them, nearest first.
fn closure<T: Copy + PartialEq, I: Iterator<Item = T>>(
    roots: impl IntoIterator<Item = T>,
    next: impl Fn(T) -> I,
) -> Vec<T> {
    let add = |all: &mut Vec<T>, item| {
        if all.len() < EXPLAINED_PARTS && !all.contains(&item) {
            all.push(item);
        }
    };
    let (mut all, mut at) = (Vec::with_capacity(EXPLAINED_PARTS), 0);
    roots.into_iter().for_each(|root| add(&mut all, root));
    while let Some(&item) = all.get(at) {
        for reached in next(item).take(EXPLAINED_PARTS) {
            add(&mut all, reached);
        }
        at += 1;
    }
    all
}
