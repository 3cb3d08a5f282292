//! How clif-opt is set up for a measurement.

use crate::external::External;
use clif_opt_wasmtime::{ClifOpt, DomainKind, FunctionInfo, Hook, Passes, Preset};
use cranelift_codegen::Context;
use std::{path::PathBuf, sync::Arc};

#[derive(Clone, Default, clap::Args)]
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

    /// Whether clif-opt runs in this process, where its time is seen.
    pub fn is_linked(&self) -> bool {
        self.command.is_none()
    }

    pub fn hook(&self) -> Arc<dyn Hook> {
        match self.command.clone() {
            Some(command) => Arc::new(External {
                command,
                preset: self.preset,
                passes: self.passes(),
                domain: self.domain(),
            }),
            None => Arc::new(Strict(self.clif_opt())),
        }
    }

    pub fn asserting_hook(&self) -> Arc<dyn Hook> {
        Arc::new(Strict(self.clif_opt().assert_facts(true)))
    }
}

/// Fails where clif-opt would leave a function to stock Wasmtime, which a figure would hide.
struct Strict(ClifOpt);

impl Hook for Strict {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        self.0.before_compile(context, info)?;
        self.0.first_failure().map_or(Ok(()), Err)
    }
}

/// The bytes with which the smallest memory starts.
pub fn heap_min(info: &FunctionInfo<'_>) -> u64 {
    let minimums = info.memories.iter().map(|it| it.ty.minimum_byte_size());
    minimums.map(|bytes| bytes.unwrap_or(0)).min().unwrap_or(0)
}
