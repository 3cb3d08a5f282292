//! The hook that optimizes.

use crate::calls::{check_seal, summaries_of};
use crate::sandbox::{null_traps, sandbox_of};
use crate::{contract_of, engine_with_hook, false_fact, provers::Provers};
use clif_opt::proof::{Proof, ProofError, SolverError, SolverSettings};
use clif_opt::unproved;
use clif_opt::{ByteOrder, Contract, DomainKind, Optimizer, Options, Passes, Preset, Stats};
use cranelift_codegen::ir::{Endianness, Function};
use cranelift_codegen::{Context, isa::TargetIsa};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use wasmtime::{Config, Engine, Result};
use wasmtime_internal_cranelift::hook::{FunctionInfo, Hook};

/// clif-opt as a step of Wasmtime's compiler. It takes the contract from each module and the
/// byte order from the target. By default it runs every pass with the `fast` domain.
///
/// A function that it fails on is compiled as stock Wasmtime does. That is logged as a warning, and
/// counted in [`functions_failed`](Self::functions_failed).
///
/// Clones, and the engines made from them, add to the same [`stats`](Self::stats).
#[derive(Clone, Debug, Default)]
pub struct ClifOpt {
    preset: Preset,
    passes: Passes,
    domain: DomainKind,
    assert_facts: bool,
    skip_verifier: bool,
    provers: Option<Arc<Provers>>,
    shared: Arc<Mutex<Shared>>,
}

#[derive(Debug, Default)]
struct Shared {
    stats: Stats,
    functions_failed: u64,
    first_failure: Option<String>,
    functions_proved: u64,
    functions_unproved: u64,
    first_unproved: Option<String>,
    /// Optimizers between two functions, kept for their memory. At most one a compiling thread.
    idle: Vec<(Setup, Optimizer)>,
}

/// Everything that goes into an optimizer's options.
#[derive(Debug, PartialEq)]
struct Setup {
    preset: Preset,
    passes: Passes,
    domain: DomainKind,
    assert_facts: bool,
    verify: bool,
    byte_order: ByteOrder,
    contract: Contract,
}

impl ClifOpt {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the passes, the domain and the effort together. [`passes`](Self::passes) and
    /// [`domain`](Self::domain) can then override a part of that.
    #[must_use]
    pub fn preset(mut self, preset: Preset) -> Self {
        self.preset = preset;
        self.passes(preset.passes()).domain(preset.domain())
    }

    /// Chooses the passes.
    #[must_use]
    pub fn passes(mut self, passes: Passes) -> Self {
        self.passes = passes;
        self
    }

    /// Chooses the domain.
    #[must_use]
    pub fn domain(mut self, domain: DomainKind) -> Self {
        self.domain = domain;
        self
    }

    /// Removes nothing, and instead checks every inferred fact at run time. A false one traps
    /// with [`FALSE_FACT`](crate::FALSE_FACT), or ends the process if the engine handles no
    /// signals.
    #[must_use]
    pub fn assert_facts(mut self, assert: bool) -> Self {
        self.assert_facts = assert;
        self
    }

    /// Whether Cranelift's verifier checks each optimized function, as it does by default. The input
    /// is Wasmtime's own, and is not checked.
    #[must_use]
    pub fn verify(mut self, verify: bool) -> Self {
        self.skip_verifier = !verify;
        self
    }

    /// Has a solver prove that each result stays in the engine's sandbox, and that no check which it
    /// has lost could have failed. A function that is not proved is compiled as stock Wasmtime does.
    /// That is logged as a warning, and counted in [`functions_unproved`](Self::functions_unproved).
    ///
    /// Each compiling thread gets a solver's process. Compilation fails if that is missing, dies or
    /// gives no proper answer, and with [`assert_facts`](Self::assert_facts). A solver that could not
    /// be started is not tried again.
    #[must_use]
    pub fn prove(mut self, settings: SolverSettings) -> Self {
        self.provers = Some(Arc::new(Provers::new(settings)));
        self
    }

    /// An engine that optimizes every Wasm function it compiles, in modules and in components.
    ///
    /// Wasmtime's module cache cannot tell this engine from a stock one with the same `config`,
    /// so give it a cache directory of its own.
    ///
    /// # Errors
    ///
    /// If `config` is not valid, or does not select Cranelift.
    pub fn engine(&self, config: &Config) -> Result<Engine> {
        engine_with_hook(config, Arc::new(self.clone()))
    }

    /// What has happened to all the functions compiled so far.
    pub fn stats(&self) -> Stats {
        self.shared().stats
    }

    /// How many functions were left as they came because clif-opt failed on them. They are not
    /// among the [`stats`](Self::stats).
    pub fn functions_failed(&self) -> u64 {
        self.shared().functions_failed
    }

    /// The name of the first such function, and the cause.
    pub fn first_failure(&self) -> Option<String> {
        self.shared().first_failure.clone()
    }

    /// How many functions were [proved](Self::prove).
    pub fn functions_proved(&self) -> u64 {
        self.shared().functions_proved
    }

    /// How many functions were left as they came because their proof is not complete. In the
    /// [`stats`](Self::stats), nothing of them is removed.
    pub fn functions_unproved(&self) -> u64 {
        self.shared().functions_unproved
    }

    /// The name of the first such function, and the first thing that was not proved of it.
    pub fn first_unproved(&self) -> Option<String> {
        self.shared().first_unproved.clone()
    }

    /// Whether a proof is wanted.
    #[doc(hidden)]
    pub fn proves(&self) -> bool {
        self.provers.is_some()
    }

    /// An optimizer like the one that `function` gets, for the command to question.
    #[doc(hidden)]
    pub fn optimizer_for(&self, function: &Function, info: &FunctionInfo<'_>) -> Optimizer {
        let mut optimizer = self
            .setup(self.contract(function, info), info.isa)
            .optimizer();
        *optimizer.summaries_mut() = summaries_of(function, info);
        optimizer
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn setup(&self, contract: Contract, isa: &dyn TargetIsa) -> Setup {
        Setup {
            preset: self.preset,
            passes: self.passes,
            domain: self.domain,
            assert_facts: self.assert_facts,
            verify: !self.skip_verifier,
            byte_order: match isa.endianness() {
                Endianness::Little => ByteOrder::Little,
                Endianness::Big => ByteOrder::Big,
            },
            contract,
        }
    }

    /// Without signals, a null address would crash the host. No proof may count on that.
    fn contract(&self, function: &Function, info: &FunctionInfo<'_>) -> Contract {
        let contract = contract_of(function, info);
        if self.proves() && !null_traps(info) {
            return contract.with_null_guard(0);
        }
        contract
    }

    /// What the hook does. It gives the proof, unless none is wanted or clif-opt has failed.
    #[doc(hidden)]
    pub fn apply(
        &self,
        function: &mut Function,
        info: &FunctionInfo<'_>,
    ) -> Result<Option<Proof>, String> {
        if self.assert_facts && self.proves() {
            return Err("clif-opt cannot both `prove` and `assert_facts`".to_owned());
        }
        check_seal(function, info)?;
        match self.optimize(function, info) {
            Ok((stats, proof)) => {
                self.count(stats, proof.as_ref(), function, info);
                Ok(proof)
            }
            Err(Failure::Solver(error)) => Err(format!("nothing can be proved: {error}")),
            Err(Failure::Ours(cause)) => {
                let failure = format!("{}: {cause}", info.symbol.escape_debug());
                log::warn!("compiling a function without clif-opt, which failed on {failure}");
                let mut shared = self.shared();
                shared.functions_failed += 1;
                shared.first_failure.get_or_insert(failure);
                Ok(None)
            }
        }
    }

    fn count(
        &self,
        stats: Stats,
        proof: Option<&Proof>,
        function: &Function,
        info: &FunctionInfo<'_>,
    ) {
        let Some(failure) = proof.and_then(|proof| describe_unproved(proof, function, info)) else {
            let mut shared = self.shared();
            shared.stats += stats;
            shared.functions_proved += u64::from(proof.is_some());
            return;
        };
        log::warn!("compiling a function without clif-opt, for want of a proof of {failure}");
        let mut shared = self.shared();
        shared.stats += unproved::stats(stats);
        shared.functions_unproved += 1;
        shared.first_unproved.get_or_insert(failure);
    }

    /// On an error, `function` is as it was.
    fn optimize(&self, function: &mut Function, info: &FunctionInfo<'_>) -> Result<Done, Failure> {
        let setup = self.setup(self.contract(function, info), info.isa);
        let idle = self.shared().idle.pop();
        let mut optimizer = match idle {
            Some((made_for, optimizer)) if made_for == setup => optimizer,
            _ => setup.optimizer(),
        };
        *optimizer.summaries_mut() = summaries_of(function, info);
        // An optimizer that verifies works on a copy of its own.
        let original = self.skip_verifier.then(|| function.clone());
        let work = || self.run(&mut optimizer, function, info);
        let Ok(outcome) = panic::catch_unwind(AssertUnwindSafe(work)) else {
            if let Some(original) = original {
                *function = original;
            }
            return Err(Failure::Ours("it panicked".to_owned()));
        };
        let done = outcome?;
        if self.assert_facts {
            false_fact::rename_traps(function);
        }
        self.shared().idle.push((setup, optimizer));
        Ok(done)
    }

    fn run(
        &self,
        optimizer: &mut Optimizer,
        function: &mut Function,
        info: &FunctionInfo<'_>,
    ) -> Result<Done, ProofError> {
        let Some(provers) = &self.provers else {
            return Ok((optimizer.optimize(function)?, None));
        };
        let mut prover = provers.take()?;
        prover.set_sandbox(Some(sandbox_of(info)));
        let (stats, proof) = prover.optimize(optimizer, function)?;
        provers.put_back(prover);
        Ok((stats, Some(proof)))
    }
}

/// What became of one function.
type Done = (Stats, Option<Proof>);

enum Failure {
    /// The function is left to stock Wasmtime.
    Ours(String),
    /// The compilation fails.
    Solver(SolverError),
}

impl From<ProofError> for Failure {
    fn from(error: ProofError) -> Self {
        match error {
            ProofError::Solver(error) => Self::Solver(error),
            other => Self::Ours(other.to_string()),
        }
    }
}

/// The name of `function` and the first failure of `proof`, if it has one.
pub fn describe_unproved(
    proof: &Proof,
    function: &Function,
    info: &FunctionInfo<'_>,
) -> Option<String> {
    let failure = proof.failures().next()?;
    let mut place = info.symbol.escape_debug().to_string();
    let location = function.srcloc(failure.inst);
    if !location.is_default() {
        place += &format!(" at offset {:#x}", location.bits());
    }
    Some(format!("{place}: {}", unproved::describe(failure)))
}

impl Setup {
    fn optimizer(&self) -> Optimizer {
        let options = Options::new()
            .preset(self.preset)
            .passes(self.passes)
            .domain(self.domain)
            .assert_facts(self.assert_facts)
            .verify(self.verify)
            .verify_input(false)
            .byte_order(Some(self.byte_order))
            .contract(self.contract.clone());
        Optimizer::new(options)
    }
}

impl Hook for ClifOpt {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        self.apply(&mut context.func, info).map(drop)
    }
}
