//! How much work the polyhedra are worth. Less means fewer facts, never wrong ones.

/// Sides of a merge that are kept apart, and variables and entries of each. A side is a case.
pub const MOST_SIDES: usize = 6;
pub const MOST_BINDINGS: usize = 12;
pub const MOST_OF_A_SIDE: usize = 32;
/// The newest entries that a question looks at, and the unknowns that connect one with others.
pub const RECENT_ENTRIES: usize = 128;
pub const MOST_UNKNOWNS: usize = 16;
/// Atoms whose structure is stated. Each is related to all before it, and may bring new ones.
pub const MOST_EXPLAINED: usize = 40;
/// How far apart two factors may be for the gap between their products to count.
pub const WIDEST_GAP: i128 = 3;

/// Bland's rule ends, but can take very long. After this many pivots the answer is "maybe".
pub const MOST_PIVOTS: usize = 96;
/// Splits on grids other than a wrap's need not end, so one chain of cases has at most this many.
pub const MOST_FINE_SPLITS: u32 = 6;
/// About what it costs to split a small system. It scales the limit on the steps of a proof.
pub const STEPS_OF_A_SPLIT: u64 = 32;

/// Dimensions of one exact hull, whose corners can double with each.
pub const MOST_HULL_DIMS: usize = 12;
/// Fourier's elimination can square the constraints. Past the first count it looks for redundant
/// ones, and it keeps at most the second count more than it was given.
pub const FEW_CONSTRAINTS: usize = 24;
pub const MOST_GROWTH: usize = 32;

/// Variables of a loop in a guess, and its dimensions in all, so that its hull is exact.
pub const MOST_VARIABLES: usize = 6;
pub const MOST_DIMS: usize = 10;
/// Paths of one side that a guess keeps apart, and the steps in which it follows their cases.
pub const MOST_PATHS: usize = 8;
pub const STEPS_OF_A_SIDE: u64 = 10_000;
/// Linear candidates, those with a product, and invariants kept. Each costs a proof on every side.
pub const MOST_CANDIDATES: usize = 40;
pub const MOST_PRODUCTS: usize = 8;
pub const MOST_INVARIANTS: usize = 20;
