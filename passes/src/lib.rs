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
mod choices;
mod edit;
mod error;
mod explain;
mod inspect;
mod optimizer;
mod options;
mod pass;
mod policy;
mod proof;
mod runner;
mod schedule;
mod stats;
mod trace;

pub use analysis::stacks::CustomDomain;
pub use choices::{DomainKind, Preset, UnknownName};
pub use edit::{Editor, FALSE_FACT_TRAP};
pub use error::Error;
pub use explain::{Explanation, Fate, Reason, ReasonKind, Remedy, Site, Subject};
pub use inspect::{Analysis, ExitCondition, Operand, State};
pub use optimizer::Optimizer;
pub use options::Options;
pub use pass::Transform;
pub use proof::{Obligation, ObligationKind, Proof, ProofError, Prover, Tally};
pub use schedule::{Pass, Passes};
pub use stats::Stats;
pub use trace::{StageOutcome, StageReport};

// For this project's report.
#[doc(hidden)]
pub use {
    edit::ForkKind,
    inspect::{Fork, Provenance},
};
