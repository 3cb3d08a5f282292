//! Questions one analysis about the checks and loads of its body.

use super::history::{History, requirement};
use super::memory::Accesses;
use super::{Reason, ReasonKind, Site};
use crate::analysis::{Point, Setup, Verdict};
use crate::inspect::{Index, View};
use crate::policy::Tier;
use crate::stats::Stats;
use clif_opt_domains::{Bump, Comparison, Cond, Edge, Op, Position, Shape, Term, Var};
use clif_opt_ir_adapter::body::{Block, Def, Formula, Inst, Kind, Value};
use smallvec::SmallVec;

/// A walk over the parts of a term or the sources of a value stops after this many.
const MOST_PARTS: usize = 16;

/// How far up the dominator tree the cause of unreachable code is looked for.
const MOST_DOMINATORS: usize = 256;

pub(super) type Parts<T> = SmallVec<[T; MOST_PARTS]>;

pub(super) struct Examiner<'v, 'a> {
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
pub(super) fn examine(
    arena: &mut Bump,
    stage: &Setup<'_, '_>,
    ask: impl FnOnce(&Examiner<'_, '_>),
) {
    arena.reset();
    let (body, method) = (stage.body, stage.method);
    let setup = Setup {
        reuse: stage.reuse,
        ..Setup::detailed(arena, body, method)
    };
    let is_iterated = setup.iterated_loops();
    let Some(facts) = &setup.analyze(&mut Stats::default()) else {
        return;
    };
    let view = View {
        body,
        facts,
        index: &Index::new(body, facts),
    };
    ask(&Examiner {
        is_over_budget: facts.cx.is_over_budget(),
        is_iterated,
        values: History::of_values(view, method.stack.tier != Tier::Default),
        memory: History::of_memory(view),
        accesses: Accesses::new(view),
        view,
    });
}

impl Examiner<'_, '_> {
    /// The condition under which the check at `point` passes.
    pub(super) fn goal(&self, point: Point) -> Option<Cond> {
        let View { body, facts, .. } = self.view;
        let Some(passes_if_set) = self.passes_if_set(point) else {
            return requirement(self.view, point.seen);
        };
        let cond = facts.is_set(body, body.args(point.seen)[0]);
        // A comparison that its operands' terms settle has become a constant, which tells nothing.
        let stated = self
            .comparison(point)
            .filter(|_| facts.cx.as_constant(cond.lhs).is_some());
        let stated =
            stated.map(|(comparison, [a, b])| Cond::new(comparison, facts.term(a), facts.term(b)));
        Some(stated.unwrap_or(cond).with_outcome(passes_if_set))
    }

    /// The goal in words. Operands that have one term go by their own names.
    pub(super) fn goal_text(&self, point: Point) -> Option<String> {
        let (cx, goal) = (self.view.cx(), self.goal(point)?);
        let stated = self.comparison(point).zip(self.passes_if_set(point));
        let Some(((comparison, values), holds)) = stated.filter(|_| goal.lhs == goal.rhs) else {
            return Some(self.view.words(point).cond(goal));
        };
        let sides = [0, 1].map(|slot| {
            cx.var(
                cx.width(goal.lhs),
                Var {
                    at: Position::END,
                    slot,
                },
            )
        });
        let name = |term| Some(values[usize::from(term == sides[1])].to_string());
        Some(
            Cond::new(comparison, sides[0], sides[1])
                .with_outcome(holds)
                .show(cx, &name),
        )
    }

    /// The comparison whose flag the check at `point` tests.
    fn comparison(&self, point: Point) -> Option<(Comparison, [Value; 2])> {
        let body = self.view.body;
        let source = |value| match body.def(value) {
            Def::Result(inst) if let Kind::Pure(formula) = body.kind(inst) => {
                Some((formula, body.args(inst)))
            }
            _ => None,
        };
        let (formula, args) = match source(body.args(point.seen)[0])? {
            (Formula::Op(Op::Extend(_)), &[flag]) => source(flag)?,
            other => other,
        };
        match (formula, args) {
            (Formula::Op(Op::Compare(comparison)), &[a, b])
            | (Formula::Reversed(comparison), &[b, a]) => Some((comparison, [a, b])),
            _ => None,
        }
    }

    /// For a check with a flag: whether it passes when that is not zero.
    fn passes_if_set(&self, point: Point) -> Option<bool> {
        let (body, inst) = (self.view.body, point.seen);
        match body.kind(inst) {
            Kind::Select | Kind::Guard => Some(body.constant(body.args(inst)[2]) == Some(0)),
            _ => Some(!body.check(point.block, inst)?.fails_if_set),
        }
    }

    /// Whether the check at `point` passes, if the interpreter found that it always does or never.
    pub(super) fn passes(&self, point: Point) -> Option<bool> {
        let (View { body, facts, .. }, inst) = (self.view, point.seen);
        match facts.verdict(inst)? {
            Verdict::Redundant => Some(true),
            Verdict::Fails => Some(false),
            Verdict::Chooses(holds) => Some(holds == self.passes_if_set(point)?),
            _ if body.kind(inst) == Kind::Branch => {
                let [yes, no] = [0, 1].map(|index| {
                    facts.is_taken(Edge {
                        from: point.block,
                        index,
                    })
                });
                (yes != no).then_some(yes == self.passes_if_set(point)?)
            }
            _ => None,
        }
    }

    /// Why nothing gets to an instruction of `block`.
    pub(super) fn why_unreached(&self, block: Block) -> Reason {
        let facts = self.view.facts;
        let above = std::iter::successors(Some(block), |&it| {
            facts.flow.rank(it).and(facts.flow.immediate_dominator(it))
        });
        let reached = above
            .take(MOST_DOMINATORS)
            .find(|&it| facts.start(it).is_some());
        let last = reached.and_then(|it| self.view.index.last_reached(it));
        match last.map(|inst| (inst, facts.verdict(inst))) {
            Some((inst, Some(Verdict::Fails))) => Reason::at(
                self.site(inst),
                ReasonKind::Unreachable,
                "this always traps, so what follows never runs",
            ),
            Some((inst, _)) => {
                let text = format!("no execution gets from here to block{}", block.0);
                Reason::at(self.site(inst), ReasonKind::Unreachable, text)
            }
            None => Reason::new(ReasonKind::Unreachable, "no execution gets here"),
        }
    }

    pub(super) fn site(&self, inst: Inst) -> Site {
        Site::Inst(self.view.body.nearest_input(inst))
    }

    pub(super) fn block_site(&self, block: Block) -> Site {
        let body = self.view.body;
        body.input_block(block)
            .map_or_else(|| self.site(body.first(block)), Site::Block)
    }

    pub(super) fn definition(&self, value: Value) -> Option<Site> {
        match self.view.body.def(value) {
            Def::Result(inst) => Some(self.site(inst)),
            Def::Param(block) => Some(self.block_site(block)),
            Def::Outcome(_) => None,
        }
    }

    /// Where the value that has `term` at `point` is defined.
    pub(super) fn site_of(&self, term: Term, point: Point) -> Option<Site> {
        self.definition(self.view.bearer(term, point)?)
    }

    /// `roots` and the terms in them, without the operands of loads and of unknown functions.
    pub(super) fn parts(&self, roots: impl IntoIterator<Item = Term>) -> Parts<Term> {
        closure(roots, |term| {
            let children = self.view.cx().shape(term).children();
            children.take(if self.view.is_leaf(term) {
                0
            } else {
                MOST_PARTS
            })
        })
    }

    /// The unknowns that `roots` are computed from.
    pub(super) fn leaves(&self, roots: impl IntoIterator<Item = Term>) -> Parts<Term> {
        let mut parts = self.parts(roots);
        parts.retain(|it| {
            self.view.is_leaf(*it) && !matches!(self.view.cx().shape(*it), Shape::Const(_))
        });
        parts
    }

    /// The values that the condition of the check at `point` is computed from.
    pub(super) fn sources(&self, point: Point) -> Parts<Value> {
        let (body, args) = (self.view.body, self.view.body.args(point.seen));
        let tested = if matches!(body.kind(point.seen), Kind::Partial(_)) {
            args
        } else {
            &args[..1]
        };
        closure(tested.iter().copied(), |value| match body.def(value) {
            Def::Result(inst) if matches!(body.kind(inst), Kind::Pure(_) | Kind::Partial(_)) => {
                body.args(inst).iter().copied()
            }
            _ => [].iter().copied(),
        })
    }
}

/// `roots` and what `next` leads to from them, nearest first.
fn closure<T: Copy + PartialEq, I: Iterator<Item = T>>(
    roots: impl IntoIterator<Item = T>,
    next: impl Fn(T) -> I,
) -> Parts<T> {
    let add = |all: &mut Parts<T>, item| {
        if all.len() < MOST_PARTS && !all.contains(&item) {
            all.push(item);
        }
    };
    let (mut all, mut at) = (Parts::new(), 0);
    roots.into_iter().for_each(|root| add(&mut all, root));
    while let Some(&item) = all.get(at) {
        next(item).for_each(|it| add(&mut all, it));
        at += 1;
    }
    all
}
