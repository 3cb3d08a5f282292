//! Promises about one function: what it is given, and what a call of it does.

use crate::summary::{Bounds, Summary, is_address};
use cranelift_codegen::ir::Signature;

/// What is known of the functions with some name.
///
/// ```
/// use clif_opt_ir_adapter::{Bounds, Contract, FieldContract, FunctionContract, Returns, Summary};
///
/// let length = FieldContract::new(0, [16]).at_most(1 << 40).constant();
/// let sum = FunctionContract::new("%sum").with_parameter(Bounds::new(1, 1, 64)).with_field(length);
/// let panic = FunctionContract::new("%panic").with_summary(Summary::new().returning(Returns::Never));
/// let contract = Contract::new().with_function(sum).with_function(panic);
/// assert_eq!(contract.functions().len(), 2);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FunctionContract {
    /// The function, as CLIF names it: `%push` or `u0:7`.
    pub name: String,
    /// Whether this is about every function whose name starts with the name.
    pub prefix: bool,
    /// The ranges that its parameters are in when it starts.
    pub parameters: Vec<Bounds>,
    /// Promises about the memory that its parameters lead to, while it runs.
    pub fields: Vec<FieldContract>,
    /// What a direct call of it does, whether or not it is `colocated`.
    pub summary: Option<Summary>,
}

impl FunctionContract {
    /// No promise yet about the function with this name.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            prefix: false,
            parameters: Vec::new(),
            fields: Vec::new(),
            summary: None,
        }
    }

    /// Whether this is about a function with this name.
    pub fn covers(&self, name: &str) -> bool {
        match self.prefix {
            true => name.starts_with(&self.name),
            false => name == self.name,
        }
    }

    /// Adds to [`parameters`](Self::parameters).
    #[must_use]
    pub fn with_parameter(mut self, bounds: Bounds) -> Self {
        self.parameters.push(bounds);
        self
    }

    /// Adds to [`fields`](Self::fields).
    #[must_use]
    pub fn with_field(mut self, field: FieldContract) -> Self {
        self.fields.push(field);
        self
    }

    /// Sets [`summary`](Self::summary).
    #[must_use]
    pub fn with_summary(mut self, summary: Summary) -> Self {
        self.summary = Some(summary);
        self
    }

    setters!(prefix);

    /// Whether a function with `signature` has the parameters and the results that this speaks of.
    pub fn fits(&self, signature: &Signature) -> bool {
        let parameters = &signature.params[..];
        self.parameters.iter().all(|bounds| bounds.fits(parameters))
            && (self.fields.iter()).all(|field| is_address(parameters, field.parameter))
            && self.summary.iter().all(|summary| summary.fits(signature))
    }
}

/// Promises about the plain integer loads of one location, whatever alias region they name, if any.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FieldContract {
    /// The parameter that leads to it, counted from zero.
    pub parameter: u32,
    /// The offsets of the chain of loads that reaches it from there. The last is its own.
    pub path: Vec<i32>,
    /// Its size. The promises say nothing of a load of another size.
    pub bytes: u8,
    /// No load gives less, read as unsigned.
    pub min: u64,
    /// No load gives more, read as unsigned.
    pub max: u64,
    /// Nothing changes it while the function runs.
    pub constant: bool,
    /// Its unsigned value never decreases while the function runs. This is not used in a function
    /// that has alias regions, where it is [said of one](field@crate::RegionContract::never_decreases).
    pub never_decreases: bool,
    /// A load cannot fault wherever its address can be computed.
    pub always_readable: bool,
}

impl FieldContract {
    /// No promise yet about the eight bytes at the end of this path from `parameter`.
    pub fn new(parameter: u32, path: impl Into<Vec<i32>>) -> Self {
        Self {
            parameter,
            path: path.into(),
            bytes: 8,
            min: 0,
            max: u64::MAX,
            constant: false,
            never_decreases: false,
            always_readable: false,
        }
    }

    /// Sets [`bytes`](Self::bytes).
    #[must_use]
    pub fn of_bytes(mut self, bytes: u8) -> Self {
        self.bytes = bytes;
        self
    }

    limit_setters!();
    setters!(constant never_decreases always_readable);
}
