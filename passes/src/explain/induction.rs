//! Why a loop's invariant holds, for a proof in which that is the check's very condition.
//!
//! The facts here are about the way into the loop and about the iteration before. They are not about
//! the check's own iteration, and so they are told as origins.

use super::examiner::Examiner;
use super::history::Cause;
use super::premise::Claim;
use super::search::Trace;
use super::{Reason, ReasonKind::Origin};
use crate::analysis::Point;
use crate::policy::limits::SHOWN_FACTS;
use clif_opt_domains::{Cond, Edge};
use clif_opt_ir_adapter::body::Block;

impl Examiner<'_, '_> {
    /// What makes the goal of `trace` hold on each edge into a loop, if an invariant restates it.
    pub(super) fn induction(&self, trace: &Trace, point: Point) -> Vec<Reason> {
        for (event, facts) in &trace.steps {
            if let Cause::Merge(head) = event.cause
                && self.facts.flow.loop_headed_by(head).is_some()
                && facts.iter().any(|fact| self.restates(fact, &trace.claim))
            {
                let edges = self.view.taken_edges(head).take(SHOWN_FACTS);
                let reasons =
                    edges.filter_map(|edge| self.kept_on(head, edge, trace.claim.goal, point));
                return reasons.flatten().collect();
            }
        }
        Vec::new()
    }

    fn kept_on(&self, head: Block, edge: Edge, goal: Cond, point: Point) -> Option<Vec<Reason>> {
        let (premises, end) = (Vec::new(), self.end_of(edge));
        let (moved, taken) = self.across(head, edge, &Claim { premises, goal })?;
        let trace = self.search(end, moved.given(&taken), 0);
        if !trace.is_complete {
            return None;
        }
        // All that exists in front of the loop has the name that it has at the check.
        let (when, at) = match self.facts.flow.is_back_edge(edge) {
            true => ("for the next iteration", end),
            false => ("for the first iteration", point),
        };
        let steps = trace.steps.iter().rev();
        let mut reasons =
            Vec::from_iter(steps.filter_map(|(event, facts)| self.citation(event, facts, at)));
        let needed = self.words(at).cond(moved.goal);
        let text = match self.list(&taken, at) {
            Some(list) => format!("`{needed}` holds on this edge, which is taken if {list}"),
            None => format!("`{needed}` holds on this edge"),
        };
        reasons.push(Origin.at(self.site(end.seen), text));
        let as_origin = |Reason { site, text, .. }| Origin.at(site, format!("{when}: {text}"));
        Some(reasons.into_iter().map(as_origin).collect())
    }
}
