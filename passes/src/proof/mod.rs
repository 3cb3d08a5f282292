//! Has the audit check what the optimizer makes.

mod hints;
mod outcome;

pub use outcome::{Obligation, ObligationKind, Proof, Tally};

use crate::analysis::{Method, Paths};
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::Profile;
use crate::schedule::{When, analyses};
use crate::stats::Stats;
use clif_opt_audit::{Hint, Promises, Sandbox, Solver, SolverError, SolverSettings};
use clif_opt_ir_adapter::{Function, Summaries, ir, verify};
use std::collections::HashMap;

/// Why there is no [`Proof`], not even a part of one. The function is as it was.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The optimizer has refused the function, or failed on it.
    #[error(transparent)]
    Optimizer(#[from] Error),
    /// The solver has failed. It answers no further query.
    #[error(transparent)]
    Solver(#[from] SolverError),
}

/// A solver, and what it is to prove of one function after another. It takes the contract from the optimizer.
#[derive(Debug)]
pub struct Prover {
    solver: Solver,
    sandbox: Option<Sandbox>,
    trusts_summaries: bool,
}

impl Prover {
    /// Starts a solver. Until it is given a [sandbox](Self::set_sandbox), it proves only removals.
    pub fn start(settings: &SolverSettings) -> Result<Self, SolverError> {
        Ok(Self {
            solver: Solver::start(settings)?,
            sandbox: None,
            trusts_summaries: false,
        })
    }

    /// Says where each access must lie.
    pub fn set_sandbox(&mut self, sandbox: Option<Sandbox>) {
        self.sandbox = sandbox;
    }

    /// Takes the optimizer's [summaries](Optimizer::summaries) as true, like its contract. That is for those which
    /// you state yourself. Those that it has inferred would have to be trusted with it.
    pub fn trust_summaries(&mut self) {
        self.trusts_summaries = true;
    }

    /// Makes each proof keep its queries as a [script](Proof::script).
    pub fn keep_scripts(&mut self) {
        self.solver.keep_scripts();
    }

    /// Tries to prove that `function`, as it is, stays in the sandbox. The optimizer only gives hints.
    pub fn prove_as_is(
        &mut self,
        optimizer: &mut Optimizer,
        function: &Function,
    ) -> Result<Proof, ProofError> {
        verify(function).map_err(Error::InvalidInput)?;
        optimizer.admit(function)?;
        let mut proof = Proof::default();
        self.prove_accesses(optimizer, function, &HashMap::new(), &mut proof)?;
        Ok(proof)
    }

    /// Optimizes `function`, and tries to prove that the result stays in the sandbox and that no check which it
    /// has lost could have failed. Unless the proof [is complete](Proof::is_complete), `function` stays as it was.
    pub fn optimize(
        &mut self,
        optimizer: &mut Optimizer,
        function: &mut Function,
    ) -> Result<(Stats, Proof), ProofError> {
        let (stats, evidence) = optimizer.optimize_for_audit(function)?;
        let (result, mut proof) = (evidence.result, Proof::default());
        self.prove_accesses(optimizer, &result, &evidence.origins, &mut proof)?;
        for snapshot in evidence.snapshots {
            let (function, removals) = (&snapshot.function, &snapshot.removals);
            verify(function).map_err(Error::InvalidOutput)?;
            let (promises, hints) = (
                self.promises(optimizer, function),
                optimizer.hints_for(function, false),
            );
            let checks = Vec::from_iter(removals.iter().map(|&(removal, _)| removal));
            let audit = self
                .solver
                .audit_removals(function, &promises, &checks, &hints)?;
            proof.add(ObligationKind::Removal, function, audit, |at, _| {
                removals[at].1
            });
        }
        if proof.is_complete() {
            *function = result;
        }
        Ok((stats, proof))
    }

    fn prove_accesses(
        &mut self,
        optimizer: &mut Optimizer,
        function: &Function,
        origins: &HashMap<ir::Inst, ir::Inst>,
        proof: &mut Proof,
    ) -> Result<(), SolverError> {
        let promises = self.promises(optimizer, function);
        if let Some(sandbox) = &self.sandbox {
            let hints =
                optimizer.hints_for(function, sandbox.areas.iter().any(|area| area.mispredict));
            let audit = self
                .solver
                .audit_accesses(function, &promises, sandbox, &hints)?;
            proof.add(ObligationKind::Access, function, audit, |_, inst| {
                *origins.get(&inst).unwrap_or(&inst)
            });
        }
        Ok(())
    }

    fn promises(&self, optimizer: &Optimizer, function: &Function) -> Promises {
        let (options, none) = (&optimizer.options, Summaries::new());
        let summaries = if self.trusts_summaries {
            &options.summaries
        } else {
            &none
        };
        let mut promises = options
            .contract
            .promises(function, summaries, options.byte_order);
        promises.are_incomplete |= !self.trusts_summaries && options.summaries.bear_on(function);
        promises
    }
}

impl Optimizer {
    /// What the analysis believes at the merges of `function`, for [`Solver::audit_accesses`] and its like.
    pub fn hints(&mut self, function: &Function) -> Result<Vec<Hint>, Error> {
        self.admit(function)?;
        Ok(self.hints_for(function, true))
    }

    /// The same for a valid function. With `mispredict`, some rest on data flow alone.
    fn hints_for(&mut self, function: &Function, mispredict: bool) -> Vec<Hint> {
        self.body_arena.reset();
        self.stage_arena.reset();
        let Some(body) = self.options.read(&self.body_arena, function) else {
            return Vec::new();
        };
        let mut methods = analyses(&self.options.request, &Profile::of(&body));
        for (method, _) in &mut methods {
            method.allowance = method.allowance.for_hints();
        }
        if mispredict {
            methods.push((
                Method {
                    paths: Paths::Speculative,
                    ..methods[0].0
                },
                When::Always,
            ));
        }
        hints::hints(&self.stage_arena, &body, &methods)
    }
}
