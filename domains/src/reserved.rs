//! The function symbols that clif-opt keeps for itself, numbered in one place so that none clash.

use crate::Symbol;

/// An uninterpreted function that stands for nothing in the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReservedSymbol {
    /// Marks an argument in the [encoding](crate::Encoding) of a function of several.
    Tag,
    /// The one unary function of that encoding.
    Unary,
    /// An arbitrary element of an array, in an asserted fact.
    Element,
    /// Whether a value too wide for a term is not zero.
    IsNonzero,
    /// The result of a guard against speculation.
    Guard,
}

impl ReservedSymbol {
    /// Its number, counted down from the greatest.
    pub const fn symbol(self) -> Symbol {
        Symbol(u32::MAX - self as u32)
    }
}
