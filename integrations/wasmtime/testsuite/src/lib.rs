//! Runs Wasm modules in Wasmtime with and without clif-opt, and compares what they do.

mod arrays;
mod compare;
mod kernel;
mod opponents;
mod setting;

pub use arrays::array_kernel;
pub use compare::{Call, Comparison, Tally, seeds};
pub use kernel::Kernel;
pub use opponents::Opponents;
pub use setting::{Setting, config};
