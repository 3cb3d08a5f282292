//! The edges into a merge on which a check's condition is false, or alone unknown.

use super::history::condition_on;
use super::obstacles::Inquiry;
use super::premise::Premise;
use super::{Reason, ReasonKind};
use crate::analysis::Point;
use crate::policy::limits::{BINDINGS_OF_AN_EDGE, EDGES_OF_A_SHOWN_MERGE, SHOWN_ORIGINS};
use clif_opt_domains::{Cond, Edge, Sign};
use clif_opt_ir_adapter::body::{Block, Def, Formula, Kind, Value};

impl Inquiry<'_, '_, '_> {
    /// Takes apart the last merge that the condition's operands come from.
    pub(super) fn edges(&self) -> Vec<Reason> {
        let (examiner, body, facts) = (self.examiner, self.examiner.body, self.facts);
        let (sources, mut reasons) = (examiner.sources(self.point), Vec::new());
        let is_small =
            |block| (2..=EDGES_OF_A_SHOWN_MERGE).contains(&facts.flow.predecessors(block).len());
        let merges = sources.iter().filter_map(|&value| match body.def(value) {
            Def::Param(block) if is_small(block) => Some(block),
            _ => None,
        });
        let Some(block) = merges.max_by_key(|&block| facts.positions.head(block)) else {
            return reasons;
        };
        let taken = examiner.view.taken_edges(block);
        let mut sides = Vec::from_iter(taken.filter_map(|edge| self.on_edge(block, edge)));
        let holds_on_some = sides.iter().any(|&(.., outcome)| outcome == Some(true));
        sides.retain(|&(.., outcome)| outcome.map_or(holds_on_some, |holds| !holds));
        for &(edge, needed, outcome) in sides.iter().take(SHOWN_ORIGINS) {
            let (end, mut passed) = (Point::end(body, facts, edge.from), Vec::new());
            let pairs = body.params(block).iter().zip(&body.target(edge).args);
            for (param, &arg) in pairs.take(BINDINGS_OF_AN_EDGE) {
                if sources.contains(param) {
                    passed.push(format!("{param} is {arg}"));
                    reasons.extend(self.sure_wrap(arg, end));
                }
            }
            let (number, passed) = (block.0, passed.join(" and "));
            let needed = examiner.view.words(end).cond(needed);
            let verdict = outcome.map_or("is known only on other edges", |_| "is false");
            let text = format!("on the edge to block{number}, {passed}, and `{needed}` {verdict}");
            reasons.push(ReasonKind::Edge.at(examiner.site(end.seen), text));
        }
        reasons
    }

    /// What the goal comes to on `edge`, and its outcome there. It holds if the check is not reached.
    fn on_edge(&self, block: Block, edge: Edge) -> Option<(Edge, Cond, Option<bool>)> {
        let moved = |cond: Cond| {
            let [lhs, rhs] =
                [cond.lhs, cond.rhs].map(|side| self.examiner.before_merge(block, edge, side));
            Some(Cond::new(cond.comparison, lhs?, rhs?))
        };
        let (goal, taken) = (moved(self.goal)?, condition_on(self.examiner.view, edge));
        let known = taken.into_iter().chain(self.tests().filter_map(moved));
        let state = self.facts.state(self.facts.terminator(edge.from));
        let outcome = (self.examiner).decides(state, known.map(Premise::Holds), goal);
        Some((edge, goal, outcome.unwrap_or(Some(true))))
    }

    /// That the addition or subtraction which makes `value` wraps on every path to `end`.
    fn sure_wrap(&self, value: Value, end: Point) -> Option<Reason> {
        let (examiner, q) = (self.examiner, self.facts.ask(end.seen));
        let ((inst, kind, args), (sign, _)) =
            (examiner.source(value)?, self.goal.comparison.order()?);
        let low = |value| q.range(self.facts.term(value)).bounds(sign).0;
        let high = |value| q.range(self.facts.term(value)).bounds(sign).1;
        let (low, high) = match (kind, args) {
            (Kind::Pure(Formula::Neg), &[a]) => (-high(a), -low(a)),
            (Kind::Pure(Formula::Sub), &[a, b]) => (low(a) - high(b), high(a) - low(b)),
            // Read as unsigned, adding a negative constant always wraps, as its author intends.
            (Kind::Pure(Formula::Add), &[a, b]) if sign == Sign::Signed => {
                (low(a) + low(b), high(a) + high(b))
            }
            _ => return None,
        };
        let (least, most) = examiner.body.ty(value).width()?.limits(sign);
        let result = examiner.view.about(value, end).pop()?;
        let text = format!("this wraps, and gives `{result}`");
        (high < least || low > most).then(|| ReasonKind::Wrap.at(examiner.site(inst), text))
    }
}
