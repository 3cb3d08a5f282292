//! The edges into a merge on which a check's condition is false, or alone unknown.

use super::examiner::Parts;
use super::history::condition_on;
use super::obstacles::Inquiry;
use super::proof::Premise;
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use clif_opt_domains::{Cond, Edge, Sign, Term};
use clif_opt_ir_adapter::body::{Block, Def, Formula, Kind, Value};

/// A merge with more edges is not taken apart.
const MOST_EDGES: usize = 8;

/// How many of its edges are shown.
const SHOWN: usize = 2;

/// So many of a merge's bindings and parameters are searched.
const MOST_BINDINGS: usize = 256;

impl Inquiry<'_, '_, '_> {
    /// Takes apart the last merge that the condition's operands come from.
    pub(super) fn edges(&self) -> Vec<Reason> {
        let (body, facts) = (self.examiner.view.body, self.examiner.view.facts);
        let sources = self.examiner.sources(self.point);
        let merges = sources.iter().filter_map(|&value| match body.def(value) {
            Def::Param(block)
                if (2..=MOST_EDGES).contains(&facts.flow.predecessors(block).len()) =>
            {
                Some(block)
            }
            _ => None,
        });
        let Some(block) = merges.max_by_key(|&it| facts.positions.head(it)) else {
            return Vec::new();
        };
        let taken = facts
            .flow
            .predecessors(block)
            .iter()
            .filter(|&&it| facts.is_taken(it));
        let sides =
            Vec::from_iter(taken.filter_map(|&edge| Some((edge, self.on_edge(block, edge)?))));
        let holds_on_some = sides.iter().any(|it| it.1.1 == Some(true));
        let at_fault = sides
            .iter()
            .filter(|it| it.1.1 == Some(false) || it.1.1.is_none() && holds_on_some);
        let blame = |&(edge, (needed, outcome)): &(Edge, (Cond, Option<bool>))| {
            let end = Point::end(body, facts, edge.from);
            let passed = self.passed(block, edge, &sources);
            let list = Vec::from_iter(
                passed
                    .iter()
                    .map(|(param, arg)| format!("{param} is {arg}")),
            )
            .join(" and ");
            let needed = self.examiner.view.words(end).cond(needed);
            let verdict = if outcome.is_some() {
                "is false"
            } else {
                "is known only on other edges"
            };
            let text = format!(
                "on the edge to block{}, {list}, and `{needed}` {verdict}",
                block.0
            );
            let wraps = passed
                .into_iter()
                .filter_map(move |it| self.sure_wrap(it.1, end));
            wraps.chain([Reason::at(
                self.examiner.site(end.seen),
                ReasonKind::Edge,
                text,
            )])
        };
        at_fault.take(SHOWN).flat_map(blame).collect()
    }

    /// What the goal comes to on `edge`, and its outcome there. It holds if the check is not reached.
    fn on_edge(&self, block: Block, edge: Edge) -> Option<(Cond, Option<bool>)> {
        let (view, facts) = (self.examiner.view, self.examiner.view.facts);
        let side = facts
            .merged(block)
            .edges
            .iter()
            .position(|&it| it == edge)
            .unwrap_or(usize::MAX);
        let moved = |cond: Cond| {
            Some(Cond::new(
                cond.comparison,
                self.on_side(block, side, cond.lhs)?,
                self.on_side(block, side, cond.rhs)?,
            ))
        };
        let goal = moved(self.goal)?;
        let tests = self.related.iter().filter_map(|it| moved(it.1));
        let premises: Parts<_> = condition_on(view, edge)
            .into_iter()
            .chain(tests)
            .map(Premise::Holds)
            .collect();
        let outcome =
            self.examiner
                .decides(facts.state(facts.terminator(edge.from)), &premises, goal);
        Some((goal, outcome.unwrap_or(Some(true))))
    }

    /// What `term` is on one side of the merge at `block`.
    pub(super) fn on_side(&self, block: Block, side: usize, term: Term) -> Option<Term> {
        let (view, facts) = (self.examiner.view, self.examiner.view.facts);
        let (head, bindings) = (facts.positions.head(block), facts.merged(block).bindings);
        let is_loop = facts.flow.loop_headed_by(block).is_some();
        let mut is_stale = false;
        let moved = facts.cx.rewrite(term, &mut |part| {
            let binding = bindings
                .iter()
                .take(MOST_BINDINGS)
                .find(|it| it.name == part);
            let arg = binding.and_then(|it| it.args.get(side).copied());
            let is_earlier = facts.cx.node(part).latest < head;
            // On a back edge, an unknown of the loop would mean the one of the iteration before.
            is_stale |= is_loop && arg.is_none() && !is_earlier && view.is_leaf(part);
            arg.or(is_earlier.then_some(part))
        });
        moved.filter(|_| !is_stale)
    }

    /// The parameters of `block` among `sources`, each with what `edge` passes for it.
    fn passed(&self, block: Block, edge: Edge, sources: &[Value]) -> Parts<(Value, Value)> {
        let body = self.examiner.view.body;
        let pairs = body
            .params(block)
            .iter()
            .copied()
            .zip(body.target(edge).args.iter().copied());
        pairs
            .take(MOST_BINDINGS)
            .filter(|it| sources.contains(&it.0))
            .collect()
    }

    /// That the addition or subtraction which makes `value` wraps on every path to `end`.
    fn sure_wrap(&self, value: Value, end: Point) -> Option<Reason> {
        let (body, facts) = (self.examiner.view.body, self.examiner.view.facts);
        let (Def::Result(inst), (sign, _)) = (body.def(value), self.goal.comparison.order()?)
        else {
            return None;
        };
        let bounds = |value| facts.ask(end.seen).range(facts.term(value)).bounds(sign);
        let (low, high) = match (body.kind(inst), body.args(inst)) {
            (Kind::Pure(Formula::Neg), &[a]) => (-bounds(a).1, -bounds(a).0),
            (Kind::Pure(Formula::Sub), &[a, b]) => {
                (bounds(a).0 - bounds(b).1, bounds(a).1 - bounds(b).0)
            }
            // Read as unsigned, adding a negative constant always wraps, as its author intends.
            (Kind::Pure(Formula::Add), &[a, b]) if sign == Sign::Signed => {
                (bounds(a).0 + bounds(b).0, bounds(a).1 + bounds(b).1)
            }
            _ => return None,
        };
        let (least, most) = body.ty(value).width()?.limits(sign);
        let result = self.examiner.view.about(value, end).pop()?;
        let text = format!("this wraps, and gives `{result}`");
        (high < least || low > most)
            .then(|| Reason::at(self.examiner.site(inst), ReasonKind::Wrap, text))
    }
}
