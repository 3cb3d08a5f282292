//! How large a file may be. `docs/command-line.md` lists these limits for users.
//!
//! Each one bounds memory or time that Cranelift's reader or verifier would spend out of all
//! proportion to the text.

pub(super) const FILE_BYTES: usize = 256 << 20;

pub(super) const FUNCTIONS: usize = 250_000;

/// Cranelift packs a value's number into 24 bits.
pub(super) const VALUES: u32 = 16_000_000;

/// For blocks, this is the reader's own limit.
pub(super) const BLOCKS_OR_DECLARATIONS: u32 = 100_000;

/// An old function declares a jump table once, and the upgrade copies it to each use. The copies may
/// take this many times the function's text.
pub(super) const JUMP_TABLE_GROWTH: usize = 8;

/// The reader searches all dynamic types for each instruction that has one.
pub(super) const DYNAMIC_TYPES: u32 = 1_000;

/// The reader allocates every number up to the highest. Beyond what the length of its text
/// accounts for, a file may have it allocate this many values, or their worth in other entities.
pub(super) const SPARE_NUMBERS: u64 = 4_000_000;

/// The verifier walks from each global value to the end of its chain.
pub(super) const GLOBAL_VALUE_DEPTH: usize = 256;

/// The verifier visits all of a block's parameters for each of its instructions, and all of a
/// callee's results for each tail call. This bounds the visits in one function.
pub(super) const PARAMETER_VISITS: u64 = 1 << 30;
