//! Breaks optimized functions, to see that the audit accepts none that can leave its sandbox.
//!
//! Many mutants are still safe, so it is no fault to accept one. The executors judge each of those.

mod edits;
mod hints;
mod judge;
mod table;

pub use edits::Kind;
pub use table::{Counts, Table};

use clif_opt_audit::{Audit, Hint, Sandbox, Solver, Verdict};
use clif_opt_ir_adapter::{Contract, Summaries, text};
use clif_opt_passes::{Optimizer, Options, ProofError};
use cranelift_codegen::ir::{Function, Inst};
use edits::Sites;
use fastrand::Rng;
use judge::Judge;

/// A function with more instructions, or whose proof takes more queries, is too slow to prove often.
const MOST_INSTRUCTIONS: usize = 1200;
const MOST_QUERIES: usize = 250;
/// One in so many of the rejected mutants is judged too.
const SAMPLE_PERIOD: u64 = 2;

/// What mutants are held to.
#[derive(Clone, Debug)]
pub struct Setting {
    /// What the optimizer and the audit are told.
    pub contract: Contract,
    /// Where each access must lie.
    pub sandbox: Sandbox,
}

/// An optimized function that is proved.
struct Parent<'a> {
    function: Function,
    judge: Judge<'a>,
    sites: Sites,
}

/// Makes mutants, and has a solver and the executors look at them.
pub struct Mutator<'a> {
    setting: &'a Setting,
    solver: &'a mut Solver,
    optimizer: Optimizer,
    parents: Vec<Parent<'a>>,
}

impl<'a> Mutator<'a> {
    /// One with no function to start from.
    pub fn new(setting: &'a Setting, solver: &'a mut Solver) -> Self {
        Self {
            setting,
            solver,
            optimizer: Optimizer::new(Options::new().contract(setting.contract.clone())),
            parents: Vec::new(),
        }
    }

    /// Optimizes `function`. Returns whether the result is kept, which it is if it is quickly proved.
    pub fn add(&mut self, function: &Function) -> Result<bool, ProofError> {
        let mut function = function.clone();
        if function.dfg.num_insts() > MOST_INSTRUCTIONS {
            return Ok(false);
        }
        self.optimizer.optimize(&mut function)?;
        let audit = self.audit(&function, Vec::new())?;
        if !audit.is_proved() || audit.findings.is_empty() || audit.queries > MOST_QUERIES {
            return Ok(false);
        }
        let judge = Judge::new(self.setting, &function);
        let sites = Sites::new(&function, &self.setting.sandbox, &judge.reached(&function));
        self.parents.push(Parent {
            function,
            judge,
            sites,
        });
        Ok(true)
    }

    /// Makes up to `count` mutants, all different, and each kind in turn.
    pub fn run(&mut self, count: u64, seed: u64) -> Result<Table, ProofError> {
        let (rng, mut table) = (&mut Rng::with_seed(seed), Table::default());
        for Parent {
            function, judge, ..
        } in &self.parents
        {
            let escape = judge.escape(function);
            (table.escapes).extend(escape.map(|how| describe("no mutation", &how, function)));
        }
        let mut seen = Vec::new();
        // Some kinds have few sites, or none.
        for &kind in Kind::ALL.iter().cycle().take(count as usize * 50) {
            if seen.len() as u64 == count {
                break;
            }
            let Some(place) = rng.choice(0..self.parents.len()) else {
                break;
            };
            let Parent {
                function, sites, ..
            } = &self.parents[place];
            let Some((mutant, site)) = sites.mutate(function, kind, rng) else {
                continue;
            };
            if !(seen.iter()).any(|(own, other)| *own == kind && *other == mutant) {
                self.examine(kind, place, &mutant, site, &mut table)?;
                seen.push((kind, mutant));
            }
        }
        Ok(table)
    }

    fn examine(
        &mut self,
        kind: Kind,
        parent: usize,
        mutant: &Function,
        site: Inst,
        table: &mut Table,
    ) -> Result<(), ProofError> {
        let lies = match kind {
            Kind::FalseHint => hints::excuses(&self.parents[parent].function, site),
            _ => Vec::new(),
        };
        let audit = self.audit(mutant, lies)?;
        let (judge, counts) = (
            &self.parents[parent].judge,
            table.by_kind.entry(kind).or_default(),
        );
        counts.made += 1;
        if audit.is_proved() {
            counts.accepted += 1;
            if let Some(how) = judge.escape(mutant) {
                counts.escaping += 1;
                table.escapes.push(describe(kind.name(), &how, mutant));
            }
            return Ok(());
        }
        match (audit.findings.iter()).any(|finding| finding.verdict == Verdict::Refuted) {
            true => counts.refuted += 1,
            false => counts.unknown += 1,
        }
        if (counts.refuted + counts.unknown).is_multiple_of(SAMPLE_PERIOD) {
            counts.sampled += 1;
            counts.sampled_escaping += u64::from(judge.escape(mutant).is_some());
        }
        Ok(())
    }

    /// Audits `function` with the optimizer's hints added to `hints`.
    fn audit(&mut self, function: &Function, mut hints: Vec<Hint>) -> Result<Audit, ProofError> {
        let Setting { contract, sandbox } = self.setting;
        hints.extend(self.optimizer.hints(function)?);
        let promises = contract.promises(function, &Summaries::new(), None);
        Ok((self.solver).audit_accesses(function, &promises, sandbox, &hints)?)
    }
}

fn describe(mutation: &str, how: &str, function: &Function) -> String {
    format!("; {mutation}: {how}\n{}", text::display(function))
}
