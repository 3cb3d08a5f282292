//! The `compile` command.

use crate::settings::Settings;
use std::{fs, path::PathBuf};
use wasmtime::{Result, ensure, error::Context};

#[derive(clap::Args)]
pub struct Compile {
    #[command(flatten)]
    settings: Settings,

    /// Compile for this target, such as pulley32, and not for this very processor
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,

    /// Where to write [default: MODULE with the extension .cwasm]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// A .wasm or .wat file
    module: PathBuf,
}

impl Compile {
    pub fn execute(self) -> Result<()> {
        let output = self
            .output
            .unwrap_or_else(|| self.module.with_extension("cwasm"));
        let input = fs::canonicalize(&self.module).ok();
        ensure!(
            input.is_none() || fs::canonicalize(&output).ok() != input,
            "{} would overwrite the input",
            output.display()
        );

        let clif_opt = self.settings.clif_opt();
        let engine = clif_opt.engine(&self.settings.config(self.target.as_deref())?)?;
        let cwasm = self
            .settings
            .compile(&self.module, &engine, &clif_opt, |code| {
                code.compile_module_serialized()
            })?;
        fs::write(&output, cwasm).with_context(|| format!("cannot write {}", output.display()))
    }
}
