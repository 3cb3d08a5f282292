//! The abstract interpreter of clif-opt and the passes that question it. The crate `clif-opt`
//! exports all of it.
//!
//! An [`Optimizer`] can say what it knows of a function, say what it would do, and do it:
//!
//! ```
//! use clif_opt_domains::Comparison;
//! use clif_opt_ir_adapter::{ir::Value, text::ClifFile};
//! use clif_opt_passes::{Fate, Optimizer};
//!
//! let text = "
//! function %twice(i64, i64) {
//! block0(v0: i64, v1: i64):
//!     v2 = icmp ult v0, v1
//!     trapz v2, user1
//!     v3 = icmp eq v0, v1
//!     trapnz v3, user1
//!     return
//! }";
//! let mut function = ClifFile::parse("f.clif", text.as_bytes())?.functions()[0].function.clone();
//! let mut optimizer = Optimizer::default();
//!
//! let analysis = optimizer.analyze(&function)?.unwrap();
//! let last = function.layout.last_inst(function.layout.entry_block().unwrap()).unwrap();
//! let [v0, v1] = [0, 1].map(Value::from_u32);
//! assert!(analysis.before(last).unwrap().proves(v0, Comparison::ULT, v1));
//! drop(analysis);
//!
//! let second = &optimizer.explain(&function)?[1];
//! assert_eq!(second.fate, Fate::Removed);
//! assert_eq!(second.reasons[0].text, "`v0 < v1` from here on");
//!
//! assert_eq!(optimizer.optimize(&mut function)?.checks_removed, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod analysis;
mod control;
mod edit;
mod error;
mod explain;
mod extension;
mod inspect;
mod loads;
mod numbering;
mod optimizer;
mod options;
mod pipeline;
mod propose;
mod quantified;
mod round;
mod slice;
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
