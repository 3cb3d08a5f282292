//! The limits on summarizing callees.

/// Functions that call each other are read this often at most. If what they write still grows, their
/// calls of each other are taken to write anything.
pub(crate) const ROUNDS_OF_A_RECURSION: usize = 4;

/// The range of a larger callee's result is not worth a second analysis of it.
pub(crate) const LARGEST_ANALYSED_CALLEE: usize = 600;
