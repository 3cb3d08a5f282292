//! An optimizer for Cranelift's IR that proves bounds checks and loads redundant.
//!
//! Build an [`Optimizer`] once, and give it each `Function` before `Context::compile`:
//!
//! ```
//! use clif_opt::{Optimizer, Options, text::ClifFile};
//!
//! let text = "
//! function %get(i64, i64) -> i8 {
//! block0(v0: i64, v1: i64):
//!     v2 = iconst.i64 256
//!     v3 = urem v1, v2
//!     v4 = icmp uge v3, v2
//!     trapnz v4, heap_oob
//!     v5 = iadd v0, v3
//!     v6 = load.i8 v5
//!     return v6
//! }";
//! let mut file = ClifFile::parse("get.clif", text.as_bytes())?;
//! let function = &mut file.functions_mut()[0].function;
//!
//! let mut optimizer = Optimizer::new(Options::new());
//! let stats = optimizer.optimize(function)?;
//! assert_eq!((stats.checks, stats.checks_removed), (1, 1));
//! assert!(!function.to_string().contains("trapnz"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | See |
//! | --- | --- |
//! | Trade compile time against gain | [`Preset`] |
//! | Choose passes and domains | [`Options`] |
//! | Say what you know of memory | [`Contract`] |
//! | Let calls keep what is known | [`Optimizer::link`], [`Summary`] |
//! | Learn why a check stays | [`Optimizer::explain`] |
//! | Add a pass to the schedule | [`transform`] |
//! | Ask the analysis from your own code | [`Optimizer::analyze`] |
//! | Add a domain, or analyse another language | [`CustomDomain`], [`domains`] |
//! | Call it from another release of Cranelift | [`optimize_text`] |
//! | Read and write CLIF | [`text`] |
//!
//! The default feature `cli` builds the command. Without it, this crate needs neither `clap` nor a JIT.

mod optimize_text;

pub use clif_opt_domains as domains;
pub use clif_opt_ir_adapter::{
    Bounds, ByteOrder, Contract, FieldContract, FunctionContract, Length, RegionContract, Returns,
    Source, StructureContract, Summaries, Summary, Write, text,
};
pub use clif_opt_passes::{
    Analysis, CustomDomain, DomainKind, Error, ExitCondition, Explanation, FALSE_FACT_TRAP, Fate,
    Operand, Optimizer, Options, Pass, Passes, Preset, Reason, ReasonKind, Remedy, Site,
    StageOutcome, StageReport, State, Stats, Subject, UnknownName,
};
pub use optimize_text::{OptimizedText, Unchanged, optimize_text};

/// What it takes to write a pass that joins the schedule. See [`Options::with_pass`].
pub mod transform {
    pub use clif_opt_ir_adapter::body::{Inst, Value};
    pub use clif_opt_passes::{Editor, Transform};
}

/// Has a solver prove that a result stays in its sandbox, and that no removed check could have failed.
/// Start with [`Prover`](proof::Prover).
pub mod proof {
    pub use clif_opt_audit::{
        Area, Obstacle, RegionName, Sandbox, SolverError, SolverKind, SolverSettings, Verdict,
    };
    pub use clif_opt_passes::{Obligation, ObligationKind, Proof, ProofError, Prover, Tally};
}

// For this project's commands.
#[cfg(feature = "render")]
#[doc(hidden)]
pub mod render;
#[doc(hidden)]
pub mod unproved;

/// The release of Cranelift whose functions this crate takes.
pub use cranelift_codegen;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryManual;

#[cfg(doctest)]
#[doc = include_str!("../docs/contracts.md")]
struct ContractsManual;
