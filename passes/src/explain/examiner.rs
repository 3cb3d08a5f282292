//! Questions one analysis about the checks and loads of its body.

use super::history::{History, requirement};
use super::memory::{Accesses, accesses};
use super::{Reason, ReasonKind::Unreachable, Site};
use crate::analysis::{Facts, Point, Setup, Verdict};
use crate::inspect::{Index, View};
use crate::policy::Tier;
use crate::policy::limits::{DOMINATORS_OF_DEAD_CODE, EXPLAINED_PARTS};
use crate::stats::Stats;
use clif_opt_domains::{Bump, Comparison, Cond, Context, Edge, Op, Position, Term, Var};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

pub(super) struct Examiner<'v, 'a> {
    pub(super) body: &'v Body<'v>,
    pub(super) facts: &'v Facts<'a>,
    pub(super) cx: &'a Context<'a>,
    pub(super) view: View<'v, 'a>,
    pub(super) values: History,
    pub(super) memory: History,
    pub(super) accesses: Accesses,
    pub(super) is_over_budget: bool,
    /// By loop.
    pub(super) is_iterated: Vec<bool>,
}

/// Repeats a stage's analysis in detail and in memory of its own, so that no question can change
/// what the stage does.
pub(super) fn examine(arena: &mut Bump, stage: &Setup, ask: impl FnOnce(&Examiner)) {
    arena.reset();
    let (body, method) = (stage.body, stage.method);
    let mut setup = Setup::detailed(arena, body, method);
    setup.reuse = stage.reuse;
    let is_iterated = setup.iterated_loops();
    let Some(facts) = &setup.analyze(&mut Stats::default()) else {
        return;
    };
    let index = &Index::new(body, facts);
    let view = View { body, facts, index };
    ask(&Examiner {
        body,
        facts,
        cx: facts.cx,
        view,
        is_over_budget: facts.cx.is_over_budget(),
        is_iterated,
        values: History::of_values(view, method.stack.tier != Tier::Default),
        memory: History::of_memory(view),
        accesses: accesses(view),
    });
}

impl Examiner<'_, '_> {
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
        {
            let [lhs, rhs] = [0, 1].map(|slot| cx.var(cx.width(goal.lhs), Var { at, slot }));
            let name = |term| Some(values[usize::from(term == rhs)].to_string());
            let stated = Cond::new(comparison, lhs, rhs).with_outcome(holds);
            return Some(stated.show(cx, &name));
        }
        Some(self.view.words(point).cond(goal))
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
            Kind::Select | Kind::Guard => Some(body.constant(body.args(inst)[2]) == Some(0)),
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

    /// Why nothing gets to an instruction of `block`.
    pub(super) fn why_unreached(&self, block: Block) -> Reason {
        let (facts, flow) = (self.facts, &self.facts.flow);
        let dominator = |&below: &Block| flow.rank(below).and(flow.immediate_dominator(below));
        let mut above = std::iter::successors(Some(block), dominator).take(DOMINATORS_OF_DEAD_CODE);
        let reached = above.find(|&above| facts.start(above).is_some());
        let Some(last) = reached.and_then(|above| self.view.index.last_reached(above)) else {
            return Unreachable.note("no execution gets here");
        };
        let text = match facts.verdict(last) {
            Some(Verdict::Fails) => "this always traps, so what follows never runs".to_owned(),
            _ => format!("no execution gets from here to block{}", block.0),
        };
        Unreachable.at(self.site(last), text)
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

    /// `roots` and the terms in them, without the operands of loads and of unknown functions.
    pub(super) fn parts(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        closure(roots, |term| {
            let is_open = !self.view.is_leaf(term);
            self.cx.shape(term).children().take_while(move |_| is_open)
        })
    }

    /// The unknowns that `roots` are computed from.
    pub(super) fn leaves(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        let mut parts = self.parts(roots);
        parts.retain(|&part| self.view.is_leaf(part) && self.cx.as_constant(part).is_none());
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
