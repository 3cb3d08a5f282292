//! Every limit of the checker. Reaching one can cost a proof, and never gives one.

use std::time::Duration;

/// A longer sum keeps its operands whole, so that a chain of additions is not quadratic.
pub(crate) const ADDENDS: usize = 8;
/// A constant mask with more runs of ones is left to the bit-vector encoding.
pub(crate) const RUNS_OF_A_MASK: u32 = 3;
/// How many stores a load looks past without the solver.
pub(crate) const STORES_SKIPPED: usize = 64;
/// The longest chain of loads from a parameter that is followed.
pub(crate) const PATH: usize = 8;
/// After so many walks of a function, nothing more is supposed of its loops.
pub(crate) const WALKS: usize = 24;
/// Loads of any further alias region give unknowns.
pub(crate) const REGIONS: usize = 256;
/// How many memories or tables one access is tried against.
pub(crate) const MEMORIES: usize = 128;
/// How many selections of one address are taken apart.
pub(crate) const SELECTIONS: u32 = 3;

/// How many subterms of a fact are searched for what it is about.
pub(crate) const SUBTERMS_OF_A_FACT: usize = 96;
/// The most subterms of a claim that depend on its block.
pub(crate) const SUBTERMS_OF_A_CLAIM: usize = 2_000;
/// Any further subterm of a query is an unknown.
pub(crate) const SUBTERMS_OF_A_QUERY: usize = 4_000;
/// How many facts about one unknown are looked at, and how many blocks above one point.
pub(crate) const SEARCH: usize = 4_000;
/// A slice chooses each fact from so many.
pub(crate) const FACTS_FOR_EACH_TAKEN: usize = 8;
/// An unknown with more facts leads only to the claims that bring in no other.
pub(crate) const FACTS_OF_A_COMMON_UNKNOWN: usize = 48;
/// How many other loads one load is compared with.
pub(crate) const LOADS_COMPARED: usize = 16;
/// How many other products one product is compared with.
pub(crate) const PRODUCTS_COMPARED: usize = 6;
/// The same for any other operation that the solver is not told in full.
pub(crate) const OPERATIONS_COMPARED: usize = 16;
/// A sum that can wrap more often is reduced with `mod`.
pub(crate) const TURNS_SPELT_OUT: i128 = 1 << 12;
/// How many facts about a merge's parameters go with a goal that is carried up to it.
pub(crate) const CONDITIONS_CARRIED: usize = 3;
/// How many parameters of a goal are replaced by what they are.
pub(crate) const DEFINITIONS_UNFOLDED: usize = 8;
/// How often a goal may be carried round one loop.
pub(crate) const ROUNDS_OF_A_LOOP: usize = 1;

/// An obligation is first tried with so many times less than the solver's limit.
pub(crate) const SHARE_OF_A_QUICK_QUERY: u32 = 8;
/// A query is one unit of work, plus the square of its length in so many bytes.
pub(crate) const BYTES_OF_A_UNIT: usize = 2_000;
/// It is so many more if the solver gives up on it, at its full limit.
pub(crate) const WORK_OF_GIVING_UP: usize = 200;
/// The work that one obligation may take, with all the claims that it needs.
pub(crate) const WORK_OF_AN_OBLIGATION: usize = 20_000;
/// How much of that its thorough attempt may take.
pub(crate) const WORK_OF_A_THOROUGH_ATTEMPT: usize = 2_500;
/// The work of one function: so much, and so much more for each obligation.
pub(crate) const WORK_OF_A_FUNCTION: (usize, usize) = (100_000, 200);
/// How many of the solver's values a failure shows.
pub(crate) const VALUES_SHOWN: usize = 10;

/// A solver that says nothing for so long, at its start and at a query, is taken for dead.
pub(crate) const PATIENCE: (Duration, Duration) =
    (Duration::from_secs(20), Duration::from_secs(600));
