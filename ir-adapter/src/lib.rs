//! Translates between Cranelift's IR and the SSA view that clif-opt analyses. It is the only part of
//! the analysis that names an opcode. The crate `clif-opt` exports all that a user needs of it.
//!
//! [`text`] reads CLIF files, also untrusted and old ones, and writes them:
//!
//! ```
//! use clif_opt_ir_adapter::{text::ClifFile, verify};
//!
//! let old = "
//! function %next(i32) -> i32 {
//! block0(v0: i32):
//!     v1 = iadd_imm v0, 1
//!     return v1
//! }";
//! let file = ClifFile::parse("old.clif", old.as_bytes())?;
//! assert_eq!(verify(&file.functions()[0].function), Ok(()));
//! assert!(file.to_string().contains("iconst.i32 1"));
//! # Ok::<(), clif_opt_ir_adapter::text::ReadError>(())
//! ```
//!
//! A [`Contract`] says what CLIF cannot, in code or as TOML:
//!
//! ```
//! use clif_opt_ir_adapter::{Contract, RegionContract};
//!
//! let toml = "version = 1\nregion = [{ name = 'length', min = 16 }]";
//! let length = RegionContract::new("length").at_least(16);
//! assert_eq!(Contract::parse("c.toml", toml.as_bytes())?, Contract::new().with_region(length));
//! # Ok::<(), clif_opt_ir_adapter::text::ReadError>(())
//! ```

// For `clif-opt-passes` alone. It changes with Cranelift.
#[doc(hidden)]
pub mod body;
mod contract;
mod flags;
mod layout;
// For `clif-opt-testsuite` too.
#[doc(hidden)]
pub mod panics;
mod summary;
pub mod text;

pub use clif_opt_domains::ByteOrder;
pub use contract::{Contract, FieldContract, FunctionContract, RegionContract, StructureContract};
// For `clif-opt-passes` and `clif-opt-testsuite`.
pub use cranelift_codegen::ir::{self, Function};
pub use summary::{Bounds, Length, Returns, Source, Summaries, Summary, Write};
#[doc(hidden)]
pub use summary::{Inliner, Linkage};

/// Runs Cranelift's verifier, for any target. The error names the first fault.
pub fn verify(function: &Function) -> Result<(), String> {
    text::verify(function).map_err(|invalid| format!("{}: {}", invalid.entity, invalid.cause))
}
