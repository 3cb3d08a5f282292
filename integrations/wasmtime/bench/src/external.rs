//! Optimizes through a `clif-opt` command, so that any build of it can be measured without
//! linking it to Wasmtime.

use crate::ours::heap_min;
use crate::piped::piped;
use clif_opt_wasmtime::{DomainKind, FunctionInfo, Hook, Pass, Passes, Preset};
use cranelift_codegen::{Context, ir::Function};
use std::path::PathBuf;
use std::process::Command;
use wasmtime::{Result, error::Context as _};

pub struct External {
    pub command: PathBuf,
    pub preset: Preset,
    pub passes: Passes,
    pub domain: DomainKind,
}

impl External {
    fn pass_list(&self) -> String {
        let chosen = Pass::ALL.iter().filter(|&&pass| self.passes.contains(pass));
        match chosen.map(|pass| pass.name()).collect::<Vec<_>>() {
            names if names.is_empty() => "none".to_owned(),
            names => names.join(","),
        }
    }

    fn optimize(&self, function: &Function, heap_min: u64) -> Result<Function> {
        let mut command = Command::new(&self.command);
        command
            .args(["--embedder", "wasmtime", "--jobs", "1"])
            .args(["--heap-min", &heap_min.to_string()])
            // A release from before presets knows no such flag.
            .args((self.preset != Preset::Default).then(|| format!("--preset={}", self.preset)))
            .args(["--passes", &self.pass_list()])
            .args(["--domain", self.domain.name()]);
        let text = piped(&mut command, function.to_string().as_bytes())?;
        let mut functions = cranelift_reader::parse_functions(&text)?;
        functions.pop().context("it wrote no function")
    }
}

impl Hook for External {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        context.func = self
            .optimize(&context.func, heap_min(info))
            .map_err(|error| format!("clif-opt failed on {}: {error:#}", info.symbol))?;
        Ok(())
    }
}
