//! Runs clif-opt on every Wasm function that a Wasmtime engine compiles.
//!
//! ```
//! use clif_opt_wasmtime::{CheckStyle, ClifOpt};
//! use wasmtime::{Config, Module};
//!
//! let mut config = Config::new();
//! CheckStyle::Spectre.configure(&mut config)?;
//! let clif_opt = ClifOpt::new();
//! let engine = clif_opt.engine(&config)?;
//!
//! let wat = "(module (memory 1) (func (param i32) (result i32) (i32.load (local.get 0))))";
//! let module = Module::new(&engine, wat)?;
//! println!("{} checks removed", clif_opt.stats().checks_removed);
//! # wasmtime::Result::<()>::Ok(())
//! ```
//!
//! Wasmtime has no place for a pass, so this crate needs a patched copy of its compiler:
//! see `docs/wasmtime.md`.

mod calls;
mod contract;
mod engine;
mod false_fact;
mod optimizer;
mod provers;
mod sandbox;
mod style;

pub use clif_opt::proof::{SolverKind, SolverSettings};
pub use clif_opt::{DomainKind, Pass, Passes, Preset, Stats};
pub use engine::engine_with_hook;
pub use false_fact::FALSE_FACT;
pub use optimizer::ClifOpt;
pub use style::CheckStyle;
pub use wasmtime_internal_cranelift::hook::{FunctionInfo, Hook};

// For the tests and the benchmarks.
#[doc(hidden)]
pub use {
    calls::summaries_of, contract::contract_of, optimizer::describe_unproved, sandbox::sandbox_of,
};
