//! What `clif-opt` and `clif-opt-wasmtime` share: explanations and the report as text, and safe ways
//! to print and to write.

mod diagnostic;
pub mod escape;
mod explain;
mod facts;
mod failure;
pub mod files;
mod finding;
mod proof;
pub mod report;
mod solver_options;

pub use crate::text::one_line;
pub use explain::{ExplainOptions, Explained, Printer};
pub use facts::learned;
pub use proof::{Judged, ProofPrinter};
pub use solver_options::SolverOptions;

use crate::proof::Proof;
use crate::text::{ClifFile, ClifFunction};
use crate::{Error, Explanation, Optimizer};
use cranelift_codegen::ir::Inst;

/// A function, and what its reader knows it by.
pub struct Source<'a> {
    /// The function, with its text.
    pub function: &'a ClifFunction,
    /// Its name.
    pub name: String,
    /// The name of the file that holds the text.
    pub file: &'a str,
    /// The Wasm file that it was translated from, if its source locations are offsets in that.
    pub wasm: Option<&'a str>,
    /// What `--prove` has made of it.
    pub standing: Standing<'a>,
}

/// Whether a function's result is proved. If that is wanted and it is not, there is no result.
#[derive(Clone, Copy)]
pub enum Standing<'a> {
    /// No proof is wanted.
    Unasked,
    /// A proof is wanted. After an error there is none, not even a part of one.
    Asked(Option<&'a Proof>),
}

impl Standing<'_> {
    /// Whether the function has a complete proof.
    pub fn is_proved(self) -> bool {
        matches!(self, Self::Asked(Some(proof)) if proof.is_complete())
    }

    /// Whether the function is left as it came, for want of one.
    pub fn is_untouched(self) -> bool {
        matches!(self, Self::Asked(_)) && !self.is_proved()
    }
}

impl<'a> Source<'a> {
    /// One of the functions of `file`.
    pub fn new(file: &'a ClifFile, function: &'a ClifFunction) -> Self {
        Self {
            function,
            name: function.function.name.to_string(),
            file: file.name(),
            wasm: None,
            standing: Standing::Unasked,
        }
    }

    /// What the optimizer had to hold back for the result that was proved, if there is one.
    pub fn held_back(&self) -> &'a [Inst] {
        match self.standing {
            Standing::Asked(Some(proof)) => &proof.held_back,
            _ => &[],
        }
    }

    /// Explains the result that was proved, if there is one.
    fn explain(&self, optimizer: &mut Optimizer) -> Result<Vec<Explanation>, Error> {
        optimizer.holding_back(self.held_back(), |optimizer| {
            optimizer.explain(&self.function.function)
        })
    }
}
