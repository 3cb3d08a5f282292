//! The abstract interpreter of clif-opt and the passes that question it.

mod error;
mod optimizer;
mod options;
mod stats;

pub use error::Error;
pub use optimizer::{FALSE_FACT_TRAP, Optimizer};
pub use options::{DomainKind, Options, Pass, Passes, UnknownName};
pub use stats::Stats;
