//! An optimizer for Cranelift's IR that proves bounds checks and loads redundant.

pub use clif_opt_ir_adapter::{ByteOrder, Contract, RegionContract, text};
pub use clif_opt_passes::{DomainKind, Error, Optimizer, Options, Pass, Passes, Stats};
