//! How clif-opt is set up for a measurement.

use crate::external::External;
use clif_opt::render::SolverOptions;
use clif_opt_wasmtime::describe_unproved;
use clif_opt_wasmtime::{ClifOpt, DomainKind, FunctionInfo, Hook, Passes, Preset};
use cranelift_codegen::Context;
use serde::Serialize;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

#[derive(Clone, Default, clap::Args)]
#[command(mut_group("solver_options", |group| group.requires("prove")))]
pub struct Ours {
    /// The passes to run
    /// [default: the preset's]
    #[arg(long, value_name = "LIST")]
    passes: Option<Passes>,

    /// The abstract domain [default: the preset's]
    #[arg(long, value_name = "NAME")]
    domain: Option<DomainKind>,

    /// Compile time against gain
    #[arg(long, value_name = "NAME", default_value_t)]
    preset: Preset,

    /// Optimize with this `clif-opt` command, given `--embedder wasmtime --heap-min`
    #[arg(long, value_name = "PATH")]
    command: Option<PathBuf>,

    /// Leave each function that a solver does not prove to stock Wasmtime
    #[arg(long, conflicts_with = "command")]
    prove: bool,

    #[command(flatten)]
    solver: SolverOptions,
}

/// What was proved in one compilation.
#[derive(Clone, Default, Serialize)]
pub struct Proofs {
    pub proved: u64,
    /// The name and the first failure of each other function.
    pub unproved: Vec<String>,
}

impl Ours {
    fn passes(&self) -> Passes {
        self.passes.unwrap_or(self.preset.passes())
    }

    pub fn domain(&self) -> DomainKind {
        self.domain.unwrap_or(self.preset.domain())
    }

    fn clif_opt(&self) -> ClifOpt {
        ClifOpt::new()
            .preset(self.preset)
            .passes(self.passes())
            .domain(self.domain())
    }

    /// Whether all the work is done in this process, where its time is seen.
    pub fn is_linked(&self) -> bool {
        self.command.is_none() && !self.prove
    }

    pub fn proves(&self) -> bool {
        self.prove
    }

    pub fn hook(&self) -> Arc<dyn Hook> {
        self.recording_hook(Arc::default())
    }

    /// A hook that notes in `proofs` what it has proved.
    pub fn recording_hook(&self, proofs: Arc<Mutex<Proofs>>) -> Arc<dyn Hook> {
        match self.command.clone() {
            Some(command) => Arc::new(External {
                command,
                preset: self.preset,
                passes: self.passes(),
                domain: self.domain(),
            }),
            None if self.prove => {
                let clif_opt = self.clif_opt().prove(self.solver.settings());
                Arc::new(Strict(clif_opt, proofs))
            }
            None => Arc::new(Strict(self.clif_opt(), proofs)),
        }
    }

    pub fn asserting_hook(&self) -> Arc<dyn Hook> {
        Arc::new(Strict(self.clif_opt().assert_facts(true), Arc::default()))
    }
}

/// Fails where clif-opt fails on a function, and notes each that is not proved. A figure would hide both.
struct Strict(ClifOpt, Arc<Mutex<Proofs>>);

impl Hook for Strict {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        if let Some(proof) = self.0.apply(&mut context.func, info)? {
            let mut proofs = self.1.lock().map_err(|error| error.to_string())?;
            match describe_unproved(&proof, &context.func, info) {
                Some(failure) => proofs.unproved.push(failure),
                None => proofs.proved += 1,
            }
        }
        self.0.first_failure().map_or(Ok(()), Err)
    }
}

/// The bytes with which the smallest memory starts.
pub fn heap_min(info: &FunctionInfo<'_>) -> u64 {
    let minimums = info.memories.iter().map(|it| it.ty.minimum_byte_size());
    minimums.map(|bytes| bytes.unwrap_or(0)).min().unwrap_or(0)
}
