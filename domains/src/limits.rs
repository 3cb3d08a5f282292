//! Every choice of how much work one operation of a domain is worth.

/// Bounds on the work of single operations. Lower limits mean fewer facts, never wrong ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Inequalities that one relational proof may try.
    pub proof_steps: u32,
    /// Relations kept for each term.
    pub relations_per_term: usize,
    /// Half the relations tried at one merge.
    pub merge_candidates: usize,
    /// Terms that one range query or one tightening may visit.
    pub subterm_visits: u32,
    /// Times that the terms under a condition are tightened.
    pub tightening_rounds: u32,
    /// Equations kept by congruence closure.
    pub equations: usize,
    /// Memory cells kept of what calls can reach, and as many of private regions.
    pub cells: usize,
    /// Facts in the pack of one question to the polyhedra.
    pub pack_entries: usize,
    /// Steps of an analysis, after which the polyhedra look for no further invariants.
    pub guessing_steps: u64,
    /// Definitions that a proof or a range query follows, one inside the other.
    pub(crate) nested_definitions: u32,
    /// Nodes of two maps that a join compares. What lies beyond them is forgotten.
    pub(crate) compared_nodes: usize,
    /// Bindings of one merge that are compared in pairs, for an order or for a definition.
    pub(crate) paired_bindings: usize,
    /// Relations of an argument that are tried for its parameter.
    pub(crate) inherited_relations: usize,
    /// Sides of a merge at which a relation that only some of them state is tested on all.
    pub(crate) retested_sides: usize,
    /// Sides of a merge at which equations that they do not share are joined.
    pub(crate) equation_sides: usize,
    /// Sides of a merge at which cells that they do not share are joined.
    pub(crate) cell_sides: usize,
    /// Conditions before a merge that it takes as hints.
    pub(crate) recent_conditions: usize,
    /// Hints that a loop's head takes from the start of the loop, and as many from the end.
    pub(crate) loop_hints: usize,
    /// Levels of a condition made of `and` and `or` that are taken apart, at thorough effort.
    pub(crate) connective_depth: u32,
    /// Sums and differences of which one condition may be an overflow test.
    pub(crate) tested_operations: usize,
    /// Terms that one evaluation of such a test visits.
    pub(crate) test_visits: u32,
    /// Cases that one proof looks at, in all its splits.
    pub(crate) cases: u32,
    /// Facts that a case takes over from the state that was split.
    pub(crate) case_facts: usize,
    /// Open checks of one loop that are tried by induction, and the premises of each.
    pub(crate) inductions: usize,
    /// Selections inside one address that are followed.
    pub(crate) selected_addresses: u32,
    /// Cells of one side that a merge tries to carry to a merged address.
    pub(crate) merged_addresses: usize,
    /// Whether the subterm domain closes its definitions under each assumed equality.
    pub(crate) meets_equalities: bool,
}

impl Limits {
    /// Limits fit for a just-in-time compiler.
    pub const FAST: Self = Self {
        proof_steps: 48,
        relations_per_term: 8,
        merge_candidates: 48,
        subterm_visits: 24,
        tightening_rounds: 2,
        equations: 16,
        cells: 32,
        pack_entries: 16,
        guessing_steps: 50_000,
        nested_definitions: 3,
        compared_nodes: 512,
        paired_bindings: 8,
        inherited_relations: 3,
        retested_sides: 4,
        equation_sides: 8,
        cell_sides: 16,
        recent_conditions: 4,
        loop_hints: 12,
        connective_depth: 6,
        tested_operations: 3,
        test_visits: 48,
        cases: 8,
        case_facts: 24,
        inductions: 3,
        selected_addresses: 2,
        merged_addresses: 8,
        meets_equalities: false,
    };

    /// Limits for ahead-of-time builds.
    pub const PRECISE: Self = Self {
        proof_steps: 200,
        relations_per_term: 16,
        merge_candidates: 128,
        subterm_visits: 64,
        tightening_rounds: 4,
        equations: 48,
        cells: 96,
        pack_entries: 64,
        guessing_steps: 1_000_000,
        nested_definitions: 8,
        compared_nodes: 2048,
        cases: 24,
        case_facts: 64,
        selected_addresses: 3,
        meets_equalities: true,
        ..Self::FAST
    };

    /// What is left once the budget is spent.
    pub(crate) const SPENT: Self = Self {
        proof_steps: 2,
        relations_per_term: 4,
        merge_candidates: 0,
        subterm_visits: 2,
        tightening_rounds: 1,
        equations: 4,
        cells: 4,
        pack_entries: 0,
        guessing_steps: 0,
        nested_definitions: 1,
        compared_nodes: 48,
        retested_sides: 0,
        connective_depth: 3,
        tested_operations: 0,
        cases: 0,
        inductions: 0,
        selected_addresses: 0,
        merged_addresses: 0,
        ..Self::FAST
    };
}
