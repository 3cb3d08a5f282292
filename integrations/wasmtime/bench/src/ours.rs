//! How clif-opt is set up for a measurement.

use clif_opt::{Contract, Optimizer, Options};
use clif_opt_wasmtime::{ClifOpt, DomainKind, FunctionInfo, Hook, Passes};
use cranelift_codegen::Context;
use std::sync::Arc;

#[derive(Clone, Copy, Default, clap::Args)]
pub struct Ours {
    /// The passes to run
    #[arg(long, value_name = "LIST", default_value = "all")]
    passes: Passes,

    /// The abstract domain
    #[arg(long, value_name = "NAME", default_value_t)]
    pub domain: DomainKind,

    /// Assume only what `clif-opt --embedder wasmtime --heap-min` does, not all that the module says
    #[arg(long)]
    preset: bool,
}

impl Ours {
    pub fn clif_opt(self) -> ClifOpt {
        ClifOpt::new().passes(self.passes).domain(self.domain)
    }

    pub fn hook(self) -> Arc<dyn Hook> {
        match self.preset {
            true => Arc::new(Preset(self)),
            false => Arc::new(self.clif_opt()),
        }
    }
}

struct Preset(Ours);

impl Hook for Preset {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let minimums = info
            .memories
            .iter()
            .map(|memory| memory.ty.minimum_byte_size());
        let heap_min = minimums.map(|bytes| bytes.unwrap_or(0)).min().unwrap_or(0);
        let options = Options::new()
            .passes(self.0.passes)
            .domain(self.0.domain)
            .contract(Contract::wasmtime(heap_min));
        match Optimizer::new(options).optimize(&mut context.func) {
            Ok(_) => Ok(()),
            Err(error) => Err(format!("clif-opt failed on {}: {error}", info.symbol)),
        }
    }
}
