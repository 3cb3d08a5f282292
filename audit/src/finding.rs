//! What an audit has found.

use cranelift_codegen::ir::Inst;
use std::fmt;

/// The verdicts on one function.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Audit {
    /// One for each access of a sandbox, or for each removal.
    pub findings: Vec<Finding>,
    /// The accesses that are no guest's, and need no solver: those of a stack slot, of a field of the context and
    /// through a reference.
    pub host_accesses: usize,
    /// How many queries the solver was given.
    pub queries: usize,
    /// Those queries as a script of SMT-LIB, if the [solver](crate::Solver::keep_scripts) keeps them.
    pub script: Option<String>,
}

impl Audit {
    /// Whether every finding is a proof.
    pub fn is_proved(&self) -> bool {
        self.findings
            .iter()
            .all(|finding| finding.verdict == Verdict::Proved)
    }
}

/// The verdict on one instruction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The access, or the check.
    pub inst: Inst,
    /// Whether it is safe.
    pub verdict: Verdict,
    /// If it is not proved, the solver's values for which it fails, if there are any. Each is named as `v12`, or by a word.
    pub values: Vec<(String, u64)>,
}

/// Whether an obligation holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It does.
    Proved,
    /// It fails for values that rest on no guess about a loop or an opcode. Branches that have no bearing on those
    /// values are taken to let control get there.
    Refuted,
    /// Neither was shown.
    Unknown(Obstacle),
}

/// Why an obligation is neither proved nor refuted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Obstacle {
    /// The instruction is not one that the checker knows.
    NotUnderstood,
    /// The address belongs to no memory, table, stack slot or field of the context.
    Unattributed,
    /// Its flags let Cranelift move it away from its check.
    MayMove,
    /// The solver has values for which it fails, but they may not occur.
    NotImplied,
    /// The solver or the checker reached a limit.
    Limit,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotUnderstood => "the checker does not know this instruction",
            Self::Unattributed => {
                "its address belongs to no memory, table, stack slot or field of the context"
            }
            Self::MayMove => "its flags let Cranelift move it away from its check",
            Self::NotImplied => "no invariant that was proved rules out the solver's values",
            Self::Limit => "the search reached its limit",
        })
    }
}
