//! What has been proved of one function.

use clif_opt_audit::{Audit, Verdict};
use clif_opt_ir_adapter::{Function, ir};
use std::fmt;
use std::ops::AddAssign;

/// The verdicts on one function.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Proof {
    /// Every obligation, the accesses first.
    pub obligations: Vec<Obligation>,
    /// The accesses of stack slots, of fields of the context and through references, which need no solver.
    pub host_accesses: u64,
    /// The instructions of the input that an earlier attempt could not prove, once for each. The optimizer has assumed
    /// nothing about the iterations of so many loops around each. From the second on, the innermost has no test either.
    pub held_back: Vec<ir::Inst>,
    /// How many queries the solver was given.
    pub queries: u64,
    /// Those queries in SMT-LIB, if [they are kept](crate::Prover::keep_scripts).
    pub script: String,
}

/// One thing that must hold, and whether it does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Obligation {
    /// What must hold.
    pub kind: ObligationKind,
    /// The instruction of the input that it is about. For a copy or a new instruction, it is the one that this
    /// was made from.
    pub inst: ir::Inst,
    /// Whether it holds.
    pub verdict: Verdict,
    /// Unless it is proved, the instruction as the solver saw it, in CLIF.
    pub text: String,
    /// The solver's values for which it fails, if there are any. Each is named as in `text`, or by a word.
    pub values: Vec<(String, u64)>,
}

/// What an [`Obligation`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObligationKind {
    /// An access is in its sandbox.
    Access,
    /// A check or a branch that was removed could have gone no other way.
    Removal,
}

/// How many obligations have each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// They hold.
    pub proved: u64,
    /// They fail.
    pub refuted: u64,
    /// Neither was shown.
    pub unknown: u64,
}

impl Tally {
    /// How many there are.
    pub fn total(&self) -> u64 {
        self.proved + self.refuted + self.unknown
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.proved += other.proved;
        self.refuted += other.refuted;
        self.unknown += other.unknown;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} proved, {} refuted, {} unknown",
            self.proved, self.refuted, self.unknown
        )
    }
}

impl Proof {
    /// Whether everything is proved.
    pub fn is_complete(&self) -> bool {
        self.failures().next().is_none()
    }

    /// The obligations that are not proved.
    pub fn failures(&self) -> impl Iterator<Item = &Obligation> {
        (self.obligations.iter()).filter(|obligation| obligation.verdict != Verdict::Proved)
    }

    /// Counts the obligations of one kind.
    pub fn tally(&self, kind: ObligationKind) -> Tally {
        let mut tally = Tally::default();
        for obligation in self.obligations.iter().filter(|own| own.kind == kind) {
            match obligation.verdict {
                Verdict::Proved => tally.proved += 1,
                Verdict::Refuted => tally.refuted += 1,
                _ => tally.unknown += 1,
            }
        }
        tally
    }

    /// Adds an audit of `function`. Each finding's place and instruction lead to the input's by `origin`.
    pub(super) fn add(
        &mut self,
        kind: ObligationKind,
        function: &Function,
        audit: Audit,
        origin: impl Fn(usize, ir::Inst) -> ir::Inst,
    ) {
        self.host_accesses += audit.host_accesses as u64;
        self.queries += audit.queries as u64;
        if let Some(script) = audit.script.filter(|script| !script.is_empty()) {
            let reset = if self.script.is_empty() {
                ""
            } else {
                "(reset)\n"
            };
            self.script += &format!("{reset}{script}");
        }
        for (at, finding) in audit.findings.into_iter().enumerate() {
            self.obligations.push(Obligation {
                kind,
                inst: origin(at, finding.inst),
                verdict: finding.verdict,
                text: match finding.verdict {
                    Verdict::Proved => String::new(),
                    _ => function.dfg.display_inst(finding.inst).to_string(),
                },
                values: finding.values,
            });
        }
    }
}
