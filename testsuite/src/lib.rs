//! The filetest runner, executors and program generator of clif-opt.
//!
//! Nothing here shares the optimizer's idea of what an instruction means: functions are run by
//! Cranelift's interpreter and as machine code.

pub mod filetest;
mod generate;
mod input;
mod interpret;
mod native;
mod origin;
mod panics;
pub mod soak;
mod speculation;
mod trace;
mod trial;
mod validate;
mod world;

pub use native::host_isa;
pub use validate::{Difference, Executor, SignatureMismatch, Validator, Verdict};
