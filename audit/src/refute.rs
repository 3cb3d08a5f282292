//! Looks for values that break an obligation which was not proved. No proof rests on this.

use crate::facts::{Depth, parts};
use crate::finding::{Finding, Obstacle, Verdict};
use crate::induction::Prover;
use crate::limits::{SEARCH, VALUES_SHOWN};
use crate::obligation::Obligation;
use crate::slice::{Scope, slice};
use crate::smt::{Query, Theory};
use crate::solver::{Answer, SolverError};
use crate::tactics::WHOLE;
use crate::term::Term;
use cranelift_codegen::ir::Value;
use fxhash::FxHashSet;
use std::collections::VecDeque;

const RELEVANT: Scope = Scope {
    uses_hints: false,
    blocks: 0,
    ..WHOLE
};
const CONCRETE: Scope = Scope {
    is_concrete: true,
    ..RELEVANT
};

impl Prover<'_, '_> {
    pub(crate) fn refute(
        &mut self,
        obligation: &Obligation,
        goal: Term,
        finding: &mut Finding,
    ) -> Result<(), SolverError> {
        let (names, watched): (Vec<_>, Vec<_>) = self.shown(obligation, goal).into_iter().unzip();
        let mut has_values = false;
        for (scope, theory) in [
            (CONCRETE, Theory::Integers),
            (CONCRETE, Theory::BitVectors),
            (RELEVANT, Theory::Integers),
        ] {
            if self.is_spent() || has_values && !scope.is_concrete {
                break;
            }
            let slice = slice(&mut self.model, &self.facts, obligation.point, goal, scope);
            let may_refute = scope.is_concrete
                && !slice.is_approximate
                && !self.model.setting.promises.are_incomplete;
            if theory == Theory::BitVectors && !may_refute {
                continue;
            }
            let query = Query::new(
                &self.model.terms,
                theory,
                &slice.premises,
                &[],
                goal,
                &watched,
            );
            if let Answer::Satisfiable(values) = self.ask(&query)? {
                finding.values = names.iter().cloned().zip(values).collect();
                (finding.verdict, has_values) = (Verdict::Unknown(Obstacle::NotImplied), true);
                if may_refute && query.is_exact {
                    finding.verdict = Verdict::Refuted;
                    break;
                }
            }
        }
        Ok(())
    }

    /// The terms to show, by name: the obligation's own, and the values that its instruction is computed from.
    fn shown(&self, obligation: &Obligation, goal: Term) -> Vec<(String, Term)> {
        let (model, dfg) = (&self.model, &self.model.function.dfg);
        let known = FxHashSet::from_iter(parts(&model.terms, goal, Depth::Full));
        let mut shown = Vec::from_iter(
            obligation
                .shown
                .iter()
                .map(|&(name, term)| (name.to_owned(), term)),
        );
        let mut queue =
            VecDeque::<Value>::from_iter(dfg.inst_args(obligation.inst).iter().copied());
        let mut seen = FxHashSet::default();
        while let Some(value) = queue.pop_front().map(|value| dfg.resolve_aliases(value)) {
            if shown.len() == VALUES_SHOWN || seen.len() == SEARCH {
                break;
            }
            let Some(term) = model.term(value).filter(|_| seen.insert(value)) else {
                continue;
            };
            if parts(&model.terms, term, Depth::Full)
                .iter()
                .any(|part| known.contains(part))
            {
                shown.push((value.to_string(), term));
            }
            if let Some(inst) = dfg
                .value_def(value)
                .inst()
                .filter(|_| !known.contains(&term))
            {
                queue.extend(dfg.inst_args(inst));
            }
        }
        shown
    }
}
