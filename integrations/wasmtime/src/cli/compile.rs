//! The `compile` command.

use crate::report::Report;
use crate::settings::{Settings, serialized};
use clif_opt::render::files;
use std::path::PathBuf;
use wasmtime::{Error, Result, error::Context};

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
        let mut claims = self.settings.claims(&self.module);
        claims.write(&path, "the code").map_err(Error::msg)?;
        let cwasm = (self.report).compile(&self.settings, &self.module, claims, serialized)?;
        files::write(&path, |file| file.write_all(&cwasm))
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
