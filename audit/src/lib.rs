//! Proves with an SMT solver that a Cranelift function stays in its sandbox, and that the checks which an
//! optimizer removes cannot fail. It shares no code with that optimizer, and trusts nothing that it says.
//!
//! ```no_run
//! use clif_opt_audit::{Promises, Sandbox, Solver, SolverSettings};
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let function = cranelift_codegen::ir::Function::new();
//!
//! let mut solver = Solver::start(&SolverSettings::default())?;
//! let guard_pages = Sandbox::wasmtime(1 << 32, 1 << 25, true);
//! let audit = solver.audit_accesses(&function, &Promises::default(), &guard_pages, &[])?;
//! assert!(audit.is_proved());
//! # Ok(())
//! # }
//! ```
//!
//! The function must pass Cranelift's verifier. To read the crate, go down this table.
//!
//! | Files | Say |
//! | --- | --- |
//! | `promises.rs`, `hint.rs`, `finding.rs` | What comes in, and what goes out |
//! | `term.rs`, `arithmetic.rs`, `logic.rs`, `opcodes.rs` | What integer instructions compute |
//! | `graph.rs`, `model.rs`, `memory.rs`, `calls.rs` | What a function does, as terms and facts |
//! | `sandbox.rs`, `obligation.rs` | What must be proved |
//! | `facts.rs`, `slice.rs`, `induction.rs` | Which facts a proof may use |
//! | `smt.rs`, `solver.rs` | How the solver is asked |
//! | `tactics.rs`, `refute.rs`, `limits.rs` | Nothing that a proof rests on |

mod arithmetic;
mod calls;
mod facts;
mod finding;
mod graph;
mod hint;
mod induction;
mod limits;
mod logic;
mod memory;
mod model;
mod obligation;
mod opcodes;
mod promises;
mod refute;
mod sandbox;
mod slice;
mod smt;
mod solver;
mod tactics;
mod term;
#[cfg(test)]
mod tests;

pub use finding::{Audit, Finding, Obstacle, Verdict};
pub use hint::{Hint, Step};
pub use obligation::Removal;
pub use promises::{Area, CallPromise, LoadPromise, Promises, Range, RegionName, Sandbox, Write};
pub use solver::{Solver, SolverError, SolverKind, SolverSettings};

use cranelift_codegen::ir::Function;
use graph::Graph;
use induction::Prover;
use model::{Model, Setting};
use obligation::Obligation;
use sandbox::Attribution;

impl Solver {
    /// Tries to prove that every access of `function` lies in `sandbox`, or is plainly the host's.
    pub fn audit_accesses(
        &mut self,
        function: &Function,
        promises: &Promises,
        sandbox: &Sandbox,
        hints: &[Hint],
    ) -> Result<Audit, SolverError> {
        let (graph, mut audit) = (Graph::new(function), Audit::default());
        self.start_anew();
        // Each access belongs to one of the two walks, by its flags alone.
        let is_ever_misled = sandbox.areas.iter().any(|area| area.mispredict);
        for mispredict in [false, true]
            .into_iter()
            .filter(|&is_misled| is_ever_misled || !is_misled)
        {
            let setting = Setting {
                promises,
                sandbox: Some(sandbox),
                mispredict,
            };
            let mut model = Model::new(function, &graph, setting);
            let accesses = std::mem::take(&mut model.accesses);
            let mut attribution = Attribution::new(&mut model, sandbox, &accesses);
            let mut obligations = Vec::new();
            for access in accesses
                .iter()
                .filter(|access| sandbox.mispredicts(function, access.inst) == mispredict)
            {
                match attribution.obligation(access) {
                    Some(obligation) => obligations.push(obligation),
                    None => audit.host_accesses += 1,
                }
            }
            self.decide(model, &obligations, hints, &mut audit)?;
        }
        audit.script = self.start_anew();
        Ok(audit)
    }

    /// Tries to prove each of `removals`, which are still in `function`. The findings are in their order.
    pub fn audit_removals(
        &mut self,
        function: &Function,
        promises: &Promises,
        removals: &[Removal],
        hints: &[Hint],
    ) -> Result<Audit, SolverError> {
        let (graph, mut audit) = (Graph::new(function), Audit::default());
        self.start_anew();
        let mut model = Model::new(
            function,
            &graph,
            Setting {
                promises,
                sandbox: None,
                mispredict: false,
            },
        );
        let obligations = Vec::from_iter(removals.iter().map(|&removal| model.removal(removal)));
        self.decide(model, &obligations, hints, &mut audit)?;
        audit.script = self.start_anew();
        Ok(audit)
    }

    fn decide(
        &mut self,
        model: Model<'_>,
        obligations: &[Obligation],
        hints: &[Hint],
        audit: &mut Audit,
    ) -> Result<(), SolverError> {
        if obligations.is_empty() {
            return Ok(());
        }
        let mut prover = Prover::new(model, hints, self, audit);
        obligations
            .iter()
            .try_for_each(|obligation| prover.decide(obligation))
    }
}
