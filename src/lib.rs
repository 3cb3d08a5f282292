//! An optimizer for Cranelift's IR that proves bounds checks and loads redundant.

pub use clif_opt_domains as domains;
pub use clif_opt_ir_adapter::{ByteOrder, Contract, RegionContract, StructureContract, text};
pub use clif_opt_passes::{
    Analysis, CustomDomain, DomainKind, Error, ExitCondition, Explanation, Fate, Operand,
    Optimizer, Options, Pass, Passes, Reason, ReasonKind, Remedy, Site, State, Stats, Subject,
};
