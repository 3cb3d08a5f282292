//! The audit through its public interface. `cargo test -- --ignored` runs the tests that need a solver.

mod disguises;
mod host;
mod loops;
mod manifest;
mod memories;
mod mispredict;
mod removals;
mod setting;
#[cfg(unix)]
mod solvers;
