//! The abstract interpreter of clif-opt and the passes that question it.

mod analysis;
mod assertions;
mod cleanup;
mod control;
mod error;
mod explain;
mod extension;
mod inspect;
mod loads;
mod numbering;
mod optimizer;
mod options;
mod pipeline;
mod preheaders;
mod propose;
mod quantified;
mod round;
mod slice;
mod slots;
mod speculation;
mod stacks;
mod stats;
mod values;

pub use error::Error;
pub use explain::{Explanation, Fate, Reason, ReasonKind, Remedy, Site, Subject};
pub use extension::CustomDomain;
pub use inspect::{Analysis, Operand, State};
pub use optimizer::{FALSE_FACT_TRAP, Optimizer};
pub use options::{DomainKind, Options, Pass, Passes, UnknownName};
pub use quantified::ExitCondition;
pub use stats::Stats;
