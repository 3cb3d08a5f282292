//! Translates between Cranelift's IR and the SSA view that clif-opt analyses.

mod contract;
pub mod text;

pub use clif_opt_domains::ByteOrder;
pub use contract::{Contract, RegionContract};
pub use cranelift_codegen::ir::Function;
