//! The filetest runner, executors and program generator of clif-opt.
//!
//! Nothing here shares the optimizer's idea of what an instruction means: functions are run by
//! Cranelift's interpreter and as machine code.
//!
//! A [`Validator`] looks for an input on which two functions differ, so it can test any pass:
//!
//! ```
//! use clif_opt_ir_adapter::text::ClifFile;
//! use clif_opt_testsuite::Validator;
//!
//! let text = "
//! function %half(i32) -> i32 {
//! block0(v0: i32):
//!     v1 = iconst.i32 2
//!     v2 = sdiv v0, v1
//!     return v2
//! }";
//! let [before, after] = [text.to_owned(), text.replace("sdiv", "udiv")]
//!     .map(|text| ClifFile::parse("half.clif", text.as_bytes()).unwrap());
//! let [before, after] = [&before, &after].map(|file| &file.functions()[0].function);
//!
//! let validator = Validator::default();
//! assert!(validator.compare(before, before).unwrap().difference.is_none());
//! assert!(validator.compare(before, after).unwrap().difference.is_some());
//! ```

mod callees;
mod dense;
mod difference;
pub mod filetest;
mod generate;
mod input;
mod interpret;
mod memory;
// For this crate's own tests and examples.
#[doc(hidden)]
pub mod mutate;
mod native;
mod opponents;
mod origin;
// For this crate's own tests and examples.
#[doc(hidden)]
pub mod reasons;
// For this crate's own tests and examples.
#[doc(hidden)]
pub mod soak;
mod trace;
mod trial;
mod validate;
mod world;

use clif_opt_ir_adapter::panics;

pub use callees::Callees;
pub use difference::{Difference, Executor};
#[doc(hidden)]
pub use native::host_isa;
pub use validate::{SignatureMismatch, Validator, Verdict};
