//! Runs Wasm modules in Wasmtime with and without clif-opt, and compares what they do.

mod compare;
mod kernel;
mod opponents;

pub use compare::{Call, Comparison, Tally, config, seeds};
pub use kernel::Kernel;
pub use opponents::Opponents;
