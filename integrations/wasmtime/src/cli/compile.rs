//! The `compile` command.

use crate::settings::{Settings, serialized};
use crate::{output, report::Report};
use std::{fs, path::PathBuf};
use wasmtime::{Result, ensure, error::Context};

#[derive(clap::Args)]
pub struct Compile {
    /// Where to write [default: MODULE with the extension .cwasm]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    #[command(flatten)]
    report: Report,

    /// A module or a component, as a .wasm or .wat file
    module: PathBuf,

    #[command(flatten)]
    pub settings: Settings,
}

impl Compile {
    pub fn execute(self) -> Result<()> {
        let path = self
            .output
            .unwrap_or_else(|| self.module.with_extension("cwasm"));
        output::spare_inputs(&path, &self.module, &self.settings)?;
        if let Some(report) = &self.report.path {
            ensure!(
                !output::is_same_place(report, &path),
                "the code and the report would both be written to {}",
                path.display()
            );
        }
        let cwasm = (self.report).compile(&self.settings, &self.module, serialized)?;
        fs::write(&path, cwasm).with_context(|| format!("cannot write {}", path.display()))
    }
}
