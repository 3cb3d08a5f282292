//! Puts generated functions through the optimizer, and shrinks any that it gets wrong.

mod prove;
mod shrink;

pub use crate::generate::Style;
pub use prove::prover;

use crate::callees::Callees;
use crate::generate::Promises;
use crate::input::Input;
use crate::trial::{self, Fault, Mode, Trial};
use crate::validate::{Executor, Validator};
use crate::world::mix;
use clif_opt_ir_adapter::{ByteOrder, text, verify};
use clif_opt_passes::{
    DomainKind, ObligationKind, Optimizer, Options, Pass, Passes, Proof, Prover, Stats, Tally,
};
use cranelift_codegen::ir::Function;
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt;
use std::iter::repeat_n;
use std::mem::discriminant;
use std::ops::{AddAssign, Range};

/// This many seeds in a row share their options and their optimizers.
pub const BATCH: u64 = 16;
const FUEL: u64 = 1500;
/// A front end's function gets this many times the inputs and the fuel. What is wrong with it often
/// shows only if a pointer is nil, or if two objects overlap.
const FRONT_END_FACTOR: u32 = 4;
/// How many of the original's instructions are replayed, for each input asked for.
const EFFORT: u64 = 150;

/// How to soak.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Soak {
    /// Each batch of seeds takes the next of these. There must be one at least.
    pub domains: Vec<DomainKind>,
    /// Each batch takes any of these. There must be one at least.
    pub styles: Vec<Style>,
    /// The most statements in a usual function. A loop or a run of accesses is one statement.
    pub statements: u8,
    /// How many inputs each function runs on.
    pub inputs: u32,
    /// One function in this many is run as native code too.
    pub native_period: u64,
}

/// The default domain gets most turns, and the two slowest get few.
fn turns(domain: DomainKind) -> usize {
    match domain {
        DomainKind::Fast => 20,
        DomainKind::Precise | DomainKind::Polyhedra => 1,
        _ => 4,
    }
}

impl Default for Soak {
    fn default() -> Self {
        let in_turn = |&domain: &DomainKind| repeat_n(domain, turns(domain));
        Self {
            domains: DomainKind::ALL.iter().flat_map(in_turn).collect(),
            styles: vec![Style::General, Style::General, Style::FrontEnd],
            statements: 9,
            inputs: 8,
            native_period: 256,
        }
    }
}

/// A function that the optimizer gets wrong.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The seed that makes it.
    pub seed: u64,
    /// A filetest of the shrunk function, which says in comments what goes wrong.
    pub filetest: String,
    /// The text of the contract file `SEED.toml`, if the filetest names one.
    pub contract: Option<&'static str>,
}

/// What a run of seeds showed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// What the optimizer did, added up.
    pub stats: Stats,
    /// Functions generated.
    pub functions: u64,
    /// How many of them each domain got.
    pub by_domain: BTreeMap<&'static str, u64>,
    /// Those in which a check was removed.
    pub with_check_removed: u64,
    /// Those in which one test came to stand for several checks.
    pub with_checks_merged: u64,
    /// Those in which a loop was versioned.
    pub with_loop_versioned: u64,
    /// Those in which a load was removed.
    pub with_load_removed: u64,
    /// Those in which a store was removed.
    pub with_store_removed: u64,
    /// Those in which a check fired on some input.
    pub with_check_fired: u64,
    /// Those that no input gave a meaning.
    pub not_compared: u64,
    /// Runs that were compared with the original's.
    pub comparisons: u64,
    /// Runs against a racing thread or a misled processor.
    pub opposed: u64,
    /// The solver's verdicts on removals, if there is a solver.
    pub removals: Tally,
    /// Those on the accesses of functions that were in a sandbox before.
    pub accesses: Tally,
    /// What went wrong.
    pub findings: Vec<Finding>,
}

impl Summary {
    fn count(&mut self, stats: Stats) {
        self.with_check_removed += u64::from(stats.checks_removed > 0);
        self.with_checks_merged += u64::from(stats.checks_merged > 0);
        self.with_loop_versioned += u64::from(stats.loops_versioned > 0);
        self.with_load_removed += u64::from(stats.loads_removed > 0);
        self.with_store_removed += u64::from(stats.stores_removed > 0);
        self.stats += stats;
    }
}

impl AddAssign for Summary {
    fn add_assign(&mut self, other: Self) {
        self.stats += other.stats;
        self.functions += other.functions;
        for (domain, count) in other.by_domain {
            *self.by_domain.entry(domain).or_default() += count;
        }
        self.with_check_removed += other.with_check_removed;
        self.with_checks_merged += other.with_checks_merged;
        self.with_loop_versioned += other.with_loop_versioned;
        self.with_load_removed += other.with_load_removed;
        self.with_store_removed += other.with_store_removed;
        self.with_check_fired += other.with_check_fired;
        self.not_compared += other.not_compared;
        self.comparisons += other.comparisons;
        self.opposed += other.opposed;
        self.removals += other.removals;
        self.accesses += other.accesses;
        self.findings.extend(other.findings);
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let share = |count| {
            format!(
                "{:.1}%",
                100.0 * count as f64 / self.functions.max(1) as f64
            )
        };
        writeln!(
            f,
            "{} functions, {} faults, {} runs compared, {} against an opponent",
            self.functions,
            self.findings.len(),
            self.comparisons,
            self.opposed
        )?;
        writeln!(
            f,
            "a check was removed in {}, one fired in {}, and no input could be run on {}",
            share(self.with_check_removed),
            share(self.with_check_fired),
            share(self.not_compared)
        )?;
        writeln!(
            f,
            "checks were merged in {}, a loop versioned in {}, a load removed in {}, a store in {}",
            share(self.with_checks_merged),
            share(self.with_loop_versioned),
            share(self.with_load_removed),
            share(self.with_store_removed)
        )?;
        if self.removals.total() + self.accesses.total() > 0 {
            writeln!(
                f,
                "removals: {}; accesses: {}",
                self.removals, self.accesses
            )?;
        }
        let domains = Vec::from_iter(
            self.by_domain
                .iter()
                .map(|(name, count)| format!("{name} {count}")),
        );
        let figures = Vec::from_iter(
            self.stats
                .figures()
                .map(|(name, count)| format!("{name} {count}")),
        );
        write!(f, "{}\n{}", domains.join(", "), figures.join(", "))
    }
}

impl Soak {
    /// Tries each seed. It stops at the first fault, since the next would likely be the same.
    pub fn run(&self, seeds: Range<u64>) -> Summary {
        self.run_with(seeds, None)
    }

    /// The same. With a `prover`, it is also a fault if that refutes what the optimizer has done.
    pub fn run_with(&self, seeds: Range<u64>, mut prover: Option<&mut Prover>) -> Summary {
        let mut summary = Summary::default();
        let mut start = seeds.start;
        while start < seeds.end && summary.findings.is_empty() {
            let end = seeds.end.min((start - start % BATCH).saturating_add(BATCH));
            let mut batch = Batch::new(self, start / BATCH);
            let failure = (start..end).find_map(|seed| {
                let refuted = (prover.as_deref_mut())
                    .and_then(|prover| batch.prove_seed(seed, prover, &mut summary).err());
                refuted.or_else(|| batch.try_seed(seed, self, &mut summary).err())
            });
            summary.findings.extend(failure);
            start = end;
        }
        summary
    }

    /// The functions of one seed, and the optimizer that they are for.
    pub(crate) fn generate(&self, seed: u64) -> (Vec<Function>, Optimizer) {
        let batch = Batch::new(self, seed / BATCH);
        (batch.generate(seed), batch.optimizer(Mode::Optimize, false))
    }

    /// The function of one seed, as a filetest.
    pub fn show(&self, seed: u64) -> Finding {
        let batch = Batch::new(self, seed / BATCH);
        batch.finding(seed, &batch.generate(seed), "")
    }
}

struct Batch {
    domain: DomainKind,
    passes: Passes,
    byte_order: Option<ByteOrder>,
    style: Style,
    promises: Promises,
    statements: u8,
    validator: Validator,
    /// One for each [`Mode`].
    optimizers: [Optimizer; 2],
}

impl Batch {
    fn new(soak: &Soak, number: u64) -> Self {
        let rng = &mut Rng::with_seed(mix(number));
        let style = soak.styles[rng.usize(..soak.styles.len())];
        let factor = if style == Style::FrontEnd {
            FRONT_END_FACTOR
        } else {
            1
        };
        let promises = style.promises(rng);
        let is_partial = rng.u8(..5) == 0;
        let byte_order = [None, Some(ByteOrder::Big)]
            .get(rng.usize(..8))
            .copied()
            .unwrap_or(Some(ByteOrder::Little));
        let mut batch = Self {
            domain: soak.domains[(number % soak.domains.len() as u64) as usize],
            passes: Pass::ALL
                .iter()
                .copied()
                .filter(|_| !is_partial || rng.bool())
                .collect(),
            byte_order,
            style,
            promises,
            statements: soak.statements,
            validator: Validator {
                contract: promises.contract(),
                byte_order: byte_order.unwrap_or(ByteOrder::Little),
                inputs: soak.inputs.saturating_mul(factor),
                fuel: FUEL * u64::from(factor),
                ..Validator::default()
            },
            optimizers: Default::default(),
        };
        // The generator's own test verifies what it makes. Shrinking makes invalid functions too.
        batch.optimizers = Mode::BOTH.map(|mode| batch.optimizer(mode, false));
        batch
    }

    fn optimizer(&self, mode: Mode, verifies_input: bool) -> Optimizer {
        let options = Options::new()
            .domain(self.domain)
            .byte_order(self.byte_order);
        let options = options.contract(self.validator.contract.clone());
        let options = options.verify(verifies_input);
        Optimizer::new(match mode {
            Mode::Optimize => options.passes(self.passes),
            Mode::AssertFacts => options.assert_facts(true),
        })
    }

    /// An optimizer that knows less, and so must remove no check that this batch leaves.
    fn lesser(&self) -> Option<Optimizer> {
        let options = Options::new()
            .passes(self.passes)
            .byte_order(self.byte_order)
            .verify(false);
        match self.domain {
            DomainKind::Precise => Some(options.contract(self.validator.contract.clone())),
            domain if self.promises.forbids_nothing() => Some(options.domain(domain)),
            _ => None,
        }
        .map(Optimizer::new)
    }

    fn check(
        &self,
        trial: &mut Trial,
        version: &Function,
        originals: &[Function],
        place: usize,
        mode: Mode,
        effort: u64,
    ) -> Result<(), Fault> {
        trial.check(version, mode, effort)?;
        match self.lesser() {
            Some(mut lesser) if mode == Mode::Optimize => {
                let (plain, _) = trial::optimized(&mut lesser, originals).swap_remove(place)?;
                trial.check_beside(version, &plain)
            }
            _ => Ok(()),
        }
    }

    fn generate(&self, seed: u64) -> Vec<Function> {
        self.style
            .functions(mix(seed), self.promises, self.statements.into())
    }

    fn try_seed(&mut self, seed: u64, soak: &Soak, summary: &mut Summary) -> Result<(), Finding> {
        self.validator.seed = seed;
        self.validator.native_inputs = if mix(seed).is_multiple_of(soak.native_period) {
            3
        } else {
            0
        };
        let functions = self.generate(seed);
        let callees = Callees::from_iter(&functions);
        let start =
            |function: &Function| Trial::new(function.clone(), &callees, &self.validator, None);
        let mut trials = Vec::from_iter(functions.iter().map(start));
        let originals = Vec::from_iter(trials.iter().map(|trial| trial.original.clone()));
        summary.functions += 1;
        *summary.by_domain.entry(self.domain.name()).or_default() += 1;
        summary.with_check_fired += u64::from(trials[0].baseline.fired().next().is_some());
        summary.not_compared += u64::from(trials[0].baseline.obstacle().is_some());
        let effort = EFFORT * u64::from(self.validator.inputs) * self.validator.fuel / FUEL;
        for mode in Mode::BOTH {
            let optimized = trial::optimized(&mut self.optimizers[mode as usize], &originals);
            for (place, (trial, optimized)) in trials.iter_mut().zip(optimized).enumerate() {
                let checked = optimized.and_then(|(version, stats)| {
                    verify(&version).map_err(|error| Fault::Failed(error.to_string()))?;
                    if mode == Mode::Optimize && place == 0 {
                        summary.count(stats);
                    }
                    self.check(trial, &version, &originals, place, mode, effort)
                });
                checked.map_err(|fault| self.investigate(seed, place, mode, fault))?;
            }
        }
        for trial in trials {
            summary.opposed += trial.opposed;
            summary.comparisons += trial.comparisons;
        }
        Ok(())
    }

    fn prove(
        &self,
        prover: &mut Prover,
        functions: &[Function],
        place: usize,
    ) -> Result<Proof, Fault> {
        let optimizer = &mut self.optimizer(Mode::Optimize, true);
        prove::prove(
            prover,
            optimizer,
            functions,
            place,
            self.promises.heap_min.is_some(),
        )
    }

    fn prove_seed(
        &self,
        seed: u64,
        prover: &mut Prover,
        summary: &mut Summary,
    ) -> Result<(), Finding> {
        let functions = self.generate(seed);
        for place in 0..functions.len() {
            let proof = self.prove(prover, &functions, place).map_err(|fault| {
                self.shrunk(seed, place, Mode::Optimize, &fault, |functions| {
                    self.prove(prover, functions, 0).err()
                })
            })?;
            summary.removals += proof.tally(ObligationKind::Removal);
            summary.accesses += proof.tally(ObligationKind::Access);
        }
        Ok(())
    }

    /// What goes wrong with the function at `place`.
    fn fault(
        &self,
        functions: &[Function],
        place: usize,
        mode: Mode,
        input: Option<&Input>,
    ) -> Option<Fault> {
        let (callees, inputs) = (
            Callees::from_iter(functions),
            Vec::from_iter(input.cloned()),
        );
        let mut trial = Trial::new(
            functions[place].clone(),
            &callees,
            &self.validator,
            Some(inputs),
        );
        let mut originals = functions.to_vec();
        originals[place] = trial.original.clone();
        let optimized =
            trial::optimized(&mut self.optimizer(mode, true), &originals).swap_remove(place);
        optimized
            .and_then(|(version, _)| {
                self.check(&mut trial, &version, &originals, place, mode, u64::MAX)
            })
            .err()
    }

    fn investigate(&mut self, seed: u64, place: usize, mode: Mode, first: Fault) -> Finding {
        let is_native =
            matches!(&first, Fault::Differs(difference) if difference.executor == Executor::Native);
        self.validator.native_inputs = is_native.into();
        self.shrunk(seed, place, mode, &first, |functions| {
            self.fault(functions, 0, mode, first.input())
        })
    }

    /// Shrinks the function at `place` for as long as `fault_of_first` finds the same kind of fault.
    fn shrunk(
        &self,
        seed: u64,
        place: usize,
        mode: Mode,
        first: &Fault,
        mut fault_of_first: impl FnMut(&[Function]) -> Option<Fault>,
    ) -> Finding {
        let mut again = |functions: &[Function]| {
            fault_of_first(functions).filter(|fault| discriminant(fault) == discriminant(first))
        };
        let mut functions = self.generate(seed);
        functions.swap(0, place);
        let functions = shrink::shrink_file(functions, |functions| again(functions).is_some());
        let fault = again(&functions).unwrap_or_else(|| first.clone());
        self.finding(seed, &functions, &format!("{mode}: {fault}"))
    }

    fn finding(&self, seed: u64, functions: &[Function], comment: &str) -> Finding {
        let mut filetest: String = comment.lines().map(|line| format!("; {line}\n")).collect();
        filetest += &format!("test clif-opt domain={}", self.domain);
        if self.passes != Passes::all() {
            let passes = Pass::ALL.iter().filter(|&&pass| self.passes.contains(pass));
            let names = Vec::from_iter(passes.map(|pass| pass.name())).join(",");
            filetest += &format!(" passes={}", if names.is_empty() { "none" } else { &names });
        }
        if let Some(bytes) = self.promises.heap_min {
            filetest += &format!(" embedder=wasmtime heap-min={bytes}");
            filetest += if self.promises.is_unshared {
                " unshared-memory"
            } else {
                ""
            };
        }
        if self.promises.file.is_some() {
            filetest += &format!(" contract={seed}.toml");
        }
        filetest += match self.byte_order {
            Some(ByteOrder::Little) => "\ntarget x86_64",
            Some(ByteOrder::Big) => "\ntarget s390x",
            None => "",
        };
        filetest += "\n";
        for function in functions {
            filetest += &format!("\n{}", text::display(function));
        }
        Finding {
            seed,
            filetest,
            contract: self.promises.file,
        }
    }
}
