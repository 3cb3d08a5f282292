//! Why a function was left as it was.

/// Why an [`Optimizer`](crate::Optimizer) refused a function or failed on it. It is unchanged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input does not pass Cranelift's verifier.
    #[error("the function is not valid CLIF: {0}")]
    InvalidInput(String),
    /// The contract promises the function a linked structure, and lists other parameters than it has.
    #[error("the contract's `parameters` and `result` do not fit the signature {0}")]
    ContractMismatch(String),
    /// The contract speaks of a parameter or a result that the function, or one that it declares, does
    /// not have as an integer of a fitting size.
    #[error(
        "the contract's `[[function]]` speaks of a parameter or a result that does not fit {0}"
    )]
    PromiseMismatch(String),
    /// The result does not pass Cranelift's verifier.
    #[error(
        "this is a bug in clif-opt, not in your input: the optimized function is not valid: {0}"
    )]
    InvalidOutput(String),
}
