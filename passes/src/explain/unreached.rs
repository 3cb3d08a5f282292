//! Why no execution gets to an instruction.

use super::ReasonKind::{Incomplete, Unreachable};
use super::examiner::Examiner;
use super::history::{condition_on, requirement};
use super::proof::{INCOMPLETE, Proof};
use crate::analysis::Verdict;
use crate::policy::limits::DOMINATORS_OF_DEAD_CODE;
use clif_opt_domains::{Cond, Edge};
use clif_opt_ir_adapter::body::{Block, Inst, Kind};

impl Examiner<'_, '_> {
    /// The instruction that keeps control from `block`, and with `in_full` the proof that it does.
    pub(super) fn why_unreached(&self, block: Block, in_full: bool) -> Proof {
        let (facts, flow) = (self.facts, &self.facts.flow);
        let dominator = |&below: &Block| flow.rank(below).and(flow.immediate_dominator(below));
        let above = std::iter::successors(Some(block), dominator).take(DOMINATORS_OF_DEAD_CODE);
        let (mut first_dead, mut last) = (block, None);
        for above in above {
            if facts.start(above).is_some() {
                last = self.view.index.last_reached(above);
                break;
            }
            first_dead = above;
        }
        let Some(point) = last.and_then(|last| self.view.point(last)) else {
            let mut proof = Proof::because(Unreachable.note("no execution gets here"));
            proof
                .reasons
                .extend(in_full.then(|| Incomplete.note(INCOMPLETE)));
            return proof;
        };
        let (text, goal) = if facts.verdict(point.seen) == Some(Verdict::Fails) {
            let fails = requirement(self.view, point.seen).map(Cond::negated);
            (
                "this always traps, so what follows never runs".to_owned(),
                fails,
            )
        } else {
            let text = format!("no execution gets from here {}", self.edge_to(first_dead));
            (text, self.turns_away(point.seen, first_dead))
        };
        // A test that a pass has added is nothing that a reader could follow.
        let mut proof = match goal.filter(|_| self.in_input(point.seen).is_some()) {
            _ if !in_full => Proof::default(),
            Some(goal) => self.proof(point, goal),
            None => Proof::because(Incomplete.note(INCOMPLETE)),
        };
        let reasons = proof.reasons;
        proof = Proof {
            reasons,
            ..Proof::default()
        };
        proof
            .reasons
            .push(Unreachable.at(self.site(point.seen), text));
        proof
    }

    /// The condition under which `branch` does not go to `block`, if there is no other way into that.
    fn turns_away(&self, branch: Inst, block: Block) -> Option<Cond> {
        let flow = &self.facts.flow;
        let is_entry = |edge: &&Edge| !flow.dominates(block, edge.from);
        let mut entries = flow.predecessors(block).iter().filter(is_entry);
        match (entries.next(), entries.next()) {
            (Some(&edge), None) if self.body.kind(branch) == Kind::Branch => {
                Some(condition_on(self.view, edge)?.negated())
            }
            _ => None,
        }
    }
}
