//! CLIF files: from bytes to verified functions, and back to text.
//!
//! `cranelift-reader` does the parsing. It was made for Cranelift's own tests and trusts its
//! input, so each function is screened before the reader sees it and checked before the verifier
//! does. Nothing here depends on the backends that are compiled in.
//!
//! ```
//! use clif_opt_ir_adapter::text::ClifFile;
//!
//! let text = "target s390x
//! function %id(i32) -> i32 {
//! block0(v0: i32):
//!     return v0
//! }
//! ; run: %id(1) == 1
//! ";
//! let file = ClifFile::parse("id.clif", text.as_bytes())?;
//! assert_eq!(file.functions()[0].line(), 2);
//! assert!(file.to_string().ends_with("}\n; run: %id(1) == 1\n"));
//!
//! let error = ClifFile::parse("id.clif", text.replace("n v0", "n v1").as_bytes()).unwrap_err();
//! assert_eq!(error.to_string(), "id.clif:4: undefined operand value v1");
//! # Ok::<(), clif_opt_ir_adapter::text::ReadError>(())
//! ```

mod aliases;
mod decode;
mod dialect;
mod edits;
mod error;
mod file;
mod function;
mod header;
mod lexer;
mod limits;
mod listing;
mod options;
mod parse;
mod release;
mod screen;
mod upgrade;
mod verify;
mod write;

pub use dialect::Obstacle;
pub use error::{ReadError, is_unprintable, one_line};
pub use file::ClifFile;
pub use function::{ClifFunction, Comment};
pub use header::{Directive, DirectiveKind, Target};
pub use listing::{Line, listing};
pub use options::ReadOptions;
pub use release::{Release, UnknownRelease};
pub use write::display;

pub(crate) use decode::{decode, open, read_bounded};
pub(crate) use error::Fault;
pub(crate) use verify::{slots_in_metadata, verify};
