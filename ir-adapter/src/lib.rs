//! Translates between Cranelift's IR and the SSA view that clif-opt analyses.

pub mod body;
mod contract;
pub mod text;

pub use clif_opt_domains::ByteOrder;
pub use contract::{Contract, RegionContract, StructureContract};
pub use cranelift_codegen::ir::{self, Function};

/// Runs Cranelift's verifier, for any target. The error names the first fault.
pub fn verify(function: &Function) -> Result<(), String> {
    text::verify(function).map_err(|invalid| format!("{}: {}", invalid.entity, invalid.cause))
}
