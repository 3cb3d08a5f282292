//! Has the audit check what the optimizer makes.

mod hints;
mod outcome;

pub use outcome::{Obligation, ObligationKind, Proof, Tally};

use crate::analysis::{Method, Paths};
use crate::error::Error;
use crate::optimizer::{Evidence, Optimizer};
use crate::policy::Profile;
use crate::policy::limits::{ATTEMPTS_AT_A_PROOF, AUDITED_CALLEES, LARGEST_AUDITED_CALLEE};
use crate::schedule::{When, analyses};
use crate::stats::Stats;
use clif_opt_audit::{
    Hint, Obstacle, Promises, Sandbox, Solver, SolverError, SolverSettings, Verdict,
};
use clif_opt_ir_adapter::{Function, Inliner, ir, verify};
use std::collections::{BTreeSet, HashMap};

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
    inliner: Inliner,
}

impl Prover {
    /// Starts a solver. Until it is given a [sandbox](Self::set_sandbox), it proves only removals.
    pub fn start(settings: &SolverSettings) -> Result<Self, SolverError> {
        Ok(Self {
            solver: Solver::start(settings)?,
            sandbox: None,
            trusts_summaries: false,
            inliner: Inliner::default(),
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

    /// Gives it the functions that the optimizer was [linked](Optimizer::link) with, in the place of earlier ones.
    /// It then reads the small ones for itself, where a removal rests on what a callee does.
    pub fn link<'f>(&mut self, functions: impl IntoIterator<Item = &'f Function>) {
        self.inliner = Inliner::new(&Vec::from_iter(functions), LARGEST_AUDITED_CALLEE);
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

    /// Tries to prove that what the optimizer makes of `function` stays in the sandbox, and that no check which it
    /// has lost could have failed.
    pub fn prove(
        &mut self,
        optimizer: &mut Optimizer,
        function: &Function,
    ) -> Result<Proof, ProofError> {
        let (_, evidence) = optimizer.optimize_for_audit(function)?;
        let mut proof = Proof::default();
        self.prove_accesses(optimizer, &evidence.result, &evidence.origins, &mut proof)?;
        self.prove_removals(optimizer, &evidence, &mut proof)?;
        Ok(proof)
    }

    /// Optimizes `function` as far as that can be [proved](Self::prove). Unless the proof
    /// [is complete](Proof::is_complete), `function` stays as it was.
    ///
    /// If something is unknown, it tries again with the loops around that [held back](Proof::held_back).
    pub fn optimize(
        &mut self,
        optimizer: &mut Optimizer,
        function: &mut Function,
    ) -> Result<(Stats, Proof), ProofError> {
        let (mut held_back, mut attempts) = (Vec::new(), 0);
        loop {
            let (stats, evidence) =
                optimizer.holding_back(&held_back, |own| own.optimize_for_audit(function))?;
            let mut proof = Proof {
                held_back: held_back.clone(),
                ..Proof::default()
            };
            self.prove_accesses(optimizer, &evidence.result, &evidence.origins, &mut proof)?;
            if proof.is_complete() {
                self.prove_removals(optimizer, &evidence, &mut proof)?;
            }
            if proof.is_complete() {
                *function = evidence.result;
                return Ok((stats, proof));
            }
            attempts += 1;
            let is_too_hard = |failure: &Obligation| {
                matches!(
                    failure.verdict,
                    Verdict::Unknown(Obstacle::Limit | Obstacle::NotImplied)
                )
            };
            if attempts == ATTEMPTS_AT_A_PROOF || !proof.failures().all(is_too_hard) {
                return Ok((stats, proof));
            }
            if attempts + 1 == ATTEMPTS_AT_A_PROOF {
                // The last attempt has no test and no iterated loop, and keeps all that needs neither.
                let layout = &function.layout;
                let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
                held_back = insts.flat_map(|inst| [inst; 2]).collect();
                continue;
            }
            held_back.extend(BTreeSet::from_iter(
                proof.failures().map(|failure| failure.inst),
            ));
        }
    }

    fn prove_removals(
        &mut self,
        optimizer: &mut Optimizer,
        evidence: &Evidence,
        proof: &mut Proof,
    ) -> Result<(), ProofError> {
        for snapshot in &evidence.snapshots {
            let (function, removals) = (&snapshot.function, &snapshot.removals);
            verify(function).map_err(Error::InvalidOutput)?;
            let inlined = self.inliner.inline_into(function, AUDITED_CALLEES);
            let function = inlined.as_ref().unwrap_or(function);
            let (promises, hints) = (
                self.promises(optimizer, function),
                optimizer.hints_for(function, false),
            );
            let checks = Vec::from_iter(removals.iter().map(|&(removal, _)| removal));
            let audit = (self.solver).audit_removals(function, &promises, &checks, &hints)?;
            proof.add(ObligationKind::Removal, function, audit, |at, _| {
                removals[at].1
            });
        }
        Ok(())
    }

    fn prove_accesses(
        &mut self,
        optimizer: &mut Optimizer,
        function: &Function,
        origins: &HashMap<ir::Inst, ir::Inst>,
        proof: &mut Proof,
    ) -> Result<(), SolverError> {
        if let Some(sandbox) = &self.sandbox {
            let promises = self.promises(optimizer, function);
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
        let options = &optimizer.options;
        let summaries = match self.trusts_summaries {
            true => &options.summaries,
            false => self.inliner.readers(),
        };
        let mut promises = options
            .contract
            .promises(function, summaries, options.byte_order);
        promises.are_incomplete |= !self.trusts_summaries && options.summaries.bear_on(function);
        promises
    }
}

impl Optimizer {
    /// Does `work` as the optimizer did for a proof with these instructions [held back](Proof::held_back). So
    /// [`explain`](Self::explain) can be made to speak of the very result that was proved.
    pub fn holding_back<T>(&mut self, insts: &[ir::Inst], work: impl FnOnce(&mut Self) -> T) -> T {
        self.options.held_back = insts.to_vec();
        self.options.held_back.sort_unstable();
        let result = work(self);
        self.options.held_back.clear();
        result
    }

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
