//! Holds the optimizer to the audit, and the audit to the executors. `cargo test -- --ignored` runs
//! those that need a solver.

mod filetests;
mod mutants;
mod obligations;
mod reasons;
mod sandbox;
mod soak;

use clif_opt_audit::SolverSettings;
use clif_opt_passes::Prover;

fn prover() -> Prover {
    Prover::start(&SolverSettings::default()).unwrap()
}
