//! How much work the quantified domains are worth. Less means fewer facts, never wrong ones.

/// Turns of one saturation. It ends by itself, since facts are finite.
pub const MOST_EXCHANGES: usize = 24;
/// Bindings of a merge that a join relates, since it tries each against every class.
pub const MOST_BINDINGS: usize = 16;

/// Segments of a state. Every store is tested against each.
pub const MOST_SEGMENTS: usize = 12;
/// Fields of one element, and its size in bytes. A larger stride is a row's, not an element's.
pub const MOST_SLOTS: usize = 6;
pub const LARGEST_STRIDE: i64 = 4096;
/// Loads that are remembered, to relate the fields of one element.
pub const MOST_READS: usize = 6;
/// Sides of a merge that keeps segments, since it compares those of every two.
pub const MOST_SIDES: usize = 32;
/// Runs that one merge tries to cover on each side.
pub const MOST_TRIALS: usize = 48;
/// Segments in one cover, and the links that the search for it tries. Each link costs proofs.
pub const LONGEST_COVER: usize = 3;
pub const MOST_LINKS: u32 = 12;

/// Pieces of a class. More are folded into one, since each write can double them.
pub const MOST_PIECES: usize = 6;
/// Terms remembered as possible bounds of fields, and the relations that one fold tries to prove.
pub const MOST_LIMITS: usize = 8;
pub const MOST_CANDIDATES: usize = 96;
/// Scalars that are compared pair by pair: at a join, and among the bounds of one class.
pub const MOST_COMPARED: usize = 10;
pub const MOST_BOUNDS: usize = 4;

/// Shapes, and classes in one. Tables grow with the cube of the classes. Past either, nothing is
/// known of the nodes any more.
pub const MOST_SHAPES: usize = 96;
pub const MOST_CLASSES: usize = 24;
/// Cases at which a focus on reachability stops dividing, since each class can double them.
pub const MOST_CASES: usize = 8;
/// Subformulas that one evaluator visits. Each quantifier multiplies them by the classes.
pub const MOST_VISITS: u32 = 20_000;
