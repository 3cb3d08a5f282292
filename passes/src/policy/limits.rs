//! The limits that are the same for every function.

// Analysis

/// About how many passes a loop takes to settle.
pub(crate) const ITERATIONS_TO_SETTLE: u32 = 3;

/// A loop that stores to more regions than this is taken to store anywhere.
pub(crate) const REGIONS_OF_A_LOOP: usize = 24;

/// The edges of a larger table learn nothing about its index.
pub(crate) const LARGEST_INFORMATIVE_TABLE: usize = 16;

/// How many values with one term are looked at. Only values of which none dominates another are
/// listed together, so a long list is one of siblings that are no use to each other.
pub(crate) const LEADERS_OF_A_TERM: usize = 6;

/// A value that more comparisons than this have is a limit for unrelated indices, such as the bound
/// of a memory. It would bring in all of them.
pub(crate) const COMPARISONS_OF_A_VALUE: u8 = 6;

/// Stores reach the blocks after their loop by its back edge, so one sweep is not enough.
pub(crate) const SWEEPS_FOR_TABLES: usize = 3;

/// The least that branches leave of a block's importance.
pub(crate) const LEAST_CHANCE: f32 = 0.1;

/// How often a loop is taken to go round.
pub(crate) const TRIPS: f32 = 8.0;

/// The chance that a branch which can leave a loop stays in it.
pub(crate) const CHANCE_OF_STAYING: f32 = 0.8;

/// Loops nested deeper than this are taken to run no more often.
pub(crate) const DEEPEST_LOOP: u32 = 3;

/// Keeps a long run of branches from bringing a frequency to zero.
pub(crate) const RAREST: f32 = 1e-9;

// The usual iteration of a loop

/// The largest whose paths are searched for locations.
pub(crate) const SPECIALIZED_LOOP: u32 = 1000;

/// How many locations it keeps in values, and how many stores it may have.
pub(crate) const LOCATIONS_OF_A_LOOP: usize = 48;
pub(crate) const STORES_OF_A_LOOP: usize = 32;

/// How often the search for them starts again, since one has turned out to change.
pub(crate) const ROUNDS_FOR_LOCATIONS: usize = 5;

/// How many instructions deep a fixed address may be. It also bounds the recursion.
pub(crate) const DEPTH_OF_AN_INVARIANT: u8 = 6;

/// Locations that are less than this many bytes apart are tested as one.
pub(crate) const GAP_IN_A_HEADER: i64 = 64;

/// The most pairs of a store and a group of locations that are tested, and as many of a store and another load.
pub(crate) const OVERLAP_TESTS_OF_A_LOOP: usize = 32;

/// What such a test costs in the loop, in loads.
pub(crate) const OVERLAP_TEST_COST: f32 = 3.0;

/// The same for all tests of a store into an array, which can mostly be made in front of the loop.
pub(crate) const BOUNDED_STORE_COST: f32 = 0.5;

// Preconditions

/// How many variables of a loop's head are searched for one.
pub(crate) const BINDINGS_OF_A_HEAD: usize = 64;

/// How many of the values that a loop compares an index with are tried as its limit.
pub(crate) const LIMITS_OF_AN_INDEX: usize = 3;

/// How many levels of definitions are put in the place of an index.
pub(crate) const EXPANSIONS_OF_AN_INDEX: usize = 4;

/// How many of a loop's comparisons are remembered.
pub(crate) const COMPARISONS_OF_A_LOOP: usize = 32;

/// A test that covers more than this is too likely to fail although no check would.
pub(crate) const LONG_SPAN: i128 = 1 << 19;

/// A part that moves by no more than this is bounded by its range without a second thought.
pub(crate) const SHORT_SPAN: i128 = 1 << 12;

/// How many atoms one check may cost. It also bounds the recursion.
pub(crate) const ATOMS_OF_A_CHECK: u32 = 24;

/// One place gets no more comparisons than this.
pub(crate) const PRECONDITIONS_OF_A_TEST: usize = 32;

/// What one more term of a comparison costs, in checks.
pub(crate) const TERM_COST: f32 = 2.0;

/// What a span costs beside a comparison, since its flag also goes into a guard.
pub(crate) const SPAN_COST: f32 = 2.4;

/// The same for one with a stride.
pub(crate) const STRIDED_SPAN_COST: f32 = 5.6;

/// How much more than is needed a test against a bound may ask for.
pub(crate) const SLACK_OF_A_BOUND: i128 = 256;

/// A wide number is tested to be below this, so that a sum of a few multiples cannot wrap.
pub(crate) const MODEST: i128 = 1 << 58;

/// A wide anchor or count of iterations is tested to be at most this, so that no stride up to
/// [`LONG_SPAN`] makes their sum wrap.
pub(crate) const MODEST_INDEX: i128 = (1 << 44) - 1;

// Edits

/// How many of a merge's last variables can become a parameter.
pub(crate) const BINDINGS_OF_A_MERGE: usize = 128;

/// A block with more edges into it gets no parameter in the place of a load.
pub(crate) const EDGES_OF_A_NEW_PARAMETER: usize = 64;

/// An empty preheader that passes more arguments stays, since each edge into it would need them all.
pub(crate) const ARGUMENTS_OF_A_BYPASS: usize = 32;

/// How many blocks the search for reaching stores may visit in any body.
pub(crate) const BASE_SLOT_VISITS: usize = 4096;

/// How many loads deep two addresses are compared.
pub(crate) const LONGEST_CHAIN_OF_LOADS: usize = 4;

/// How many instructions are copied for an address, constants too. It also bounds the recursion.
pub(crate) const COPIED_FOR_AN_ADDRESS: u32 = 8;

/// After this many analyses that count on a value which cannot be made, the next counts on none.
pub(crate) const ANALYSES_WITH_REUSE: usize = 2;

/// How many blocks the search for reaching stores may visit, for each instruction of the body.
pub(crate) const SLOT_VISITS_PER_INSTRUCTION: usize = 16;

/// No more fields are promoted once one has given a block this many parameters.
pub(crate) const PARAMETERS_FROM_SLOTS: usize = 1024;

/// No more facts than this are checked at one point, so that the output stays linear in the input.
pub(crate) const ASSERTIONS_AT_A_POINT: usize = 48;

pub(crate) const ASSERTIONS_OF_AN_ELEMENT: usize = 8;

/// A function may grow by this many instructions, and by a share of its size.
pub(crate) const BASE_GROWTH: f32 = 550.0;

/// That share.
pub(crate) const SHARE_OF_GROWTH: f32 = 0.35;

/// It may also use the room that each removed check has left.
pub(crate) const GROWTH_PER_REMOVED_CHECK: f32 = 3.0;

/// The least gain for which one instruction is copied.
pub(crate) const LEAST_GAIN: f32 = 0.01;

/// A copy's size times the edges on which its values may have to be passed. This keeps the repair
/// of SSA form linear in the function.
pub(crate) const ARGUMENTS_FROM_A_COPY: u64 = 1 << 20;

/// About how many instructions a test along a chain adds.
pub(crate) const TEST_SIZE: u32 = 4;

/// The same for each comparison in front of a loop, with what it takes to get its operands.
pub(crate) const SIZE_OF_A_COMPARISON: f32 = 10.0;

/// The largest loop whose first iteration is copied.
pub(crate) const PEELED_LOOP: u32 = 400;

/// How many loops around a copied one get credit for it.
pub(crate) const CREDITED_LOOPS: usize = 8;

/// How often the parameters are searched for those with one value. Each level of loops takes two.
pub(crate) const SWEEPS_FOR_PARAMETERS: usize = 8;

/// A function above this size loses its unused code before it is analysed.
pub(crate) const PRUNED_FUNCTION: usize = 250;

// Passes

/// How many instructions are copied from a merge to the branch that an edge decides, and the most edges into it.
pub(crate) const THREADED_CHAIN: usize = 24;
pub(crate) const EDGES_OF_A_THREADED_MERGE: usize = 16;

/// How many loops a load may leave.
pub(crate) const LOOPS_LEFT_BY_A_LOAD: usize = 8;

/// What a comparison of a test costs, in checks.
pub(crate) const COMPARISON_COST: f32 = 0.8;

/// What a guard on a 64-bit index is worth. One on a narrower index takes an extension with it.
pub(crate) const WIDE_GUARD: f32 = 0.7;

/// What the guard that stays behind a test costs, in guards that go.
pub(crate) const GUARD_COST: f32 = 0.5;

/// The same for the guard on a loop's counter, if the loop's exit can test that counter.
pub(crate) const CLAMP_COST: f32 = 0.5;

/// The same if the counter needs a comparison of its own.
pub(crate) const LONE_CLAMP_COST: f32 = 1.1;

/// A comparison must stand for at least this many runs of checks.
pub(crate) const LEAST_SUPPORT: f32 = 0.9;

/// How many loops a check may leave.
pub(crate) const LOOPS_LEFT_BY_A_CHECK: usize = 3;

/// How many checks ahead a stronger one is looked for.
pub(crate) const WIDENING_LOOKAHEAD: usize = 32;

/// What a check saved along a chain is worth, beside one saved in a loop.
pub(crate) const CHAIN_WORTH: f32 = 1.5;

/// What joining the two ways again costs, in checks.
pub(crate) const REJOIN_COST: f32 = 0.3;

/// Checks that are more instructions apart than this start a new group.
pub(crate) const WIDEST_GAP: f32 = 60.0;

/// A group spans at most this many checks, its own and others.
pub(crate) const LONGEST_GROUP: usize = 64;

/// A copy takes in at most about this many checks, as each way into it passes every live value.
pub(crate) const LONGEST_RUN: usize = 192;

/// How many earlier pointers of a family are tried.
pub(crate) const GUARDS_OF_A_FAMILY: usize = 4;

/// How many fields of the context are kept in values, and how many limits in one loop.
pub(crate) const CACHED_FIELDS: usize = 4;

/// How many edges back an earlier load of a field is looked for.
pub(crate) const EDGES_OF_A_RELOAD: usize = 48;

/// The loads that take the place of one may together run this often for each run of it.
pub(crate) const SHARE_OF_RELOADS: f32 = 1.0;

/// A check gets a cold path for saving this many instructions, weighted by importance.
pub(crate) const SAVING_WORTH_GROWTH: f32 = 2.0;

/// One that saves at least this many gets it as far as removed checks have left room.
pub(crate) const LEAST_SAVING: f32 = 0.15;

/// What a saving outside loops is worth beside that. Most functions seldom run.
pub(crate) const WORTH_OUTSIDE_LOOPS: f32 = 0.3;

/// About how many instructions such a cold path adds.
pub(crate) const SIZE_OF_A_DETOUR: f32 = 6.0;

/// The room that a removed check leaves if its failure was a block with a call.
pub(crate) const GROWTH_PER_REMOVED_BRANCH: f32 = 24.0;

/// How many differences from a bound a loop keeps. Each takes a register.
pub(crate) const DIFFERENCES_OF_A_LOOP: usize = 3;

/// What a limit costs each time that its loop is entered, in instructions: making it, and its register.
pub(crate) const LIMIT_COST: f32 = 6.0;

// Building the value of a term

/// What building may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Means {
    /// How many parts that no value has may be made. It also bounds the recursion.
    pub(crate) parts: u32,
    /// Whether a merge may get a new parameter. The edges must still be those that were analysed.
    pub(crate) parameters: bool,
}

impl Means {
    pub(crate) const FOR_A_CONSTANT: Self = Self::new(0, false);
    pub(crate) const FOR_AN_ADDRESS: Self = Self::new(4, false);
    /// More than this would cost more than the load.
    pub(crate) const INSTEAD_OF_A_LOAD: Self = Self::new(8, true);
    pub(crate) const FOR_A_TEST: Self = Self::new(24, false);
    pub(crate) const FOR_AN_ASSERTION: Self = Self::new(24, true);

    const fn new(parts: u32, parameters: bool) -> Self {
        Self { parts, parameters }
    }
}

// Explanations. These keep the work and the text for one instruction constant.

/// How many parts of a term, or sources of a value, a reason can be about.
pub(crate) const EXPLAINED_PARTS: usize = 16;

/// How far up the dominator tree the cause of unreachable code is looked for.
pub(crate) const DOMINATORS_OF_DEAD_CODE: usize = 256;

/// How many events back a question looks.
pub(crate) const EVENTS_OF_A_HISTORY: usize = 1024;

/// How many of the latest events are searched for tests of the same unknowns.
pub(crate) const EVENTS_WITH_RELATED_TESTS: usize = 128;

/// A proof is traced back through this many events.
pub(crate) const EVENTS_OF_A_PROOF: usize = 16;

/// How often the domains are asked for one proof. Cases within cases would otherwise multiply.
pub(crate) const QUESTIONS_OF_A_PROOF: u32 = 2048;

/// How many of the merges before a check are tried for a proof by cases.
pub(crate) const MERGES_TRIED_FOR_CASES: usize = 4;

/// How many cases one proof is shown in, and how many merges deep they go.
pub(crate) const SHOWN_CASES: usize = 12;
pub(crate) const DEPTH_OF_SHOWN_CASES: u32 = 3;

/// How many selections in a row a repeated proof takes apart.
pub(crate) const SELECTIONS_OF_A_PROOF: u32 = 2;

/// How many values of the input are followed back from a check and its facts, to say what each equals.
pub(crate) const VALUES_OF_A_PROOF: usize = 256;

/// How many operations with no name one explanation spells out.
pub(crate) const SPELLED_OPERATIONS: u32 = 256;

/// How many facts of one merge are tried in a proof, out of eight times as many.
pub(crate) const PREMISES_OF_A_MERGE: usize = 32;

/// How many tests or facts one list shows. A reader wants the nearest few.
pub(crate) const SHOWN_FACTS: usize = 3;

/// The same for edges and for the origins of values.
pub(crate) const SHOWN_ORIGINS: usize = 2;

/// A merge with more edges is not taken apart.
pub(crate) const EDGES_OF_A_SHOWN_MERGE: usize = 8;

/// How many variables of a merge are searched for what an edge passes.
pub(crate) const BINDINGS_OF_AN_EDGE: usize = 256;

/// How many sums are suspected of wrapping, and how many addends of each.
pub(crate) const SUSPECTED_SUMS: usize = 4;

/// How many earlier accesses from one base are tried for a load.
pub(crate) const ACCESSES_OF_A_BASE: usize = 64;

/// How many instructions are searched for the write that a merge stands for.
pub(crate) const SEARCH_FOR_A_WRITE: usize = 4096;

/// Promises are tried for this many regions, since each try optimizes the function again.
pub(crate) const REGIONS_WITH_A_REMEDY: usize = 2;

/// Nobody would promise a larger minimum.
pub(crate) const LARGEST_PROMISED_MINIMUM: i128 = 1 << 26;

/// How many facts are listed at one place.
pub(crate) const NOTES_AT_A_POINT: usize = 48;

/// How many values with one term are tried as its name, from the nearest back.
pub(crate) const NAMES_OF_A_TERM: usize = 32;

/// How many variables of a merge are searched for a name.
pub(crate) const BINDINGS_WITH_A_NAME: usize = 64;

/// An expression with more parts than this goes by the name of its value.
pub(crate) const SPELLED_PARTS: u32 = 6;

/// So does a sum with a larger factor.
pub(crate) const LARGEST_SPELLED_FACTOR: u64 = 1 << 16;

// Hints for the audit.

/// A longer hint is seldom the one that a proof needs, and makes each query that has it harder.
pub(crate) const STEPS_OF_A_HINT: usize = 96;

/// How many hints one analysis gives about one merge, and how many are guessed about one parameter.
pub(crate) const HINTS_AT_A_MERGE: usize = 256;

/// How often the edges are searched for the parameters that keep a bound. Each round gets through one more loop.
pub(crate) const ROUNDS_OF_KEPT_BOUNDS: usize = 16;

/// How many edges into a merge are searched for how its parameters follow from each other.
pub(crate) const EDGES_WITH_TWINS: usize = 4;

/// Through how many earlier merges each is followed back.
pub(crate) const MERGES_WITH_TWINS: usize = 6;

/// The same for the load of a memory's base.
pub(crate) const MERGES_OF_A_BASE: usize = 32;

/// How many instructions deep that goes. An address is an extension and two additions.
pub(crate) const DEPTH_OF_A_TWIN: u32 = 3;

/// Up to so many loops, one inside the other, lose their further entries for the hints' sake.
pub(crate) const NESTING_OF_ENTRIES: usize = 4;

/// How often a function is optimized and audited, each time with more loops held back, before it is left as it was.
pub(crate) const ATTEMPTS_AT_A_PROOF: usize = 5;

/// The audit reads a callee of up to so many instructions. A summary says little of a larger one's results.
pub(crate) const LARGEST_AUDITED_CALLEE: usize = 200;

/// How many instructions of callees it reads for one function.
pub(crate) const AUDITED_CALLEES: usize = 4000;
