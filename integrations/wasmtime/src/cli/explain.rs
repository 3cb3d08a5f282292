//! The `explain` command.

use crate::settings::{Settings, serialized};
use crate::{functions, output};
use clif_opt::render::{ExplainOptions, Printer};
use std::path::PathBuf;
use wasmtime::{Result, ensure};

#[derive(clap::Args)]
pub struct Explain {
    /// Only the function with this index or name
    #[arg(long, value_name = "INDEX|NAME")]
    function: Option<String>,

    #[command(flatten)]
    options: ExplainOptions,

    /// A module or a component, as a .wasm or .wat file
    module: PathBuf,

    #[command(flatten)]
    pub settings: Settings,
}

impl Explain {
    pub fn execute(self) -> Result<()> {
        let (wasm, clif_opt) = (&self.module, self.settings.clif_opt());
        let mut printer = Printer::new(anstream::stdout(), &self.options);
        let gatherer =
            functions::studying(wasm, self.function, &clif_opt, move |optimizer, source| {
                self.options.explain(optimizer, source)
            });
        (self.settings).compile(wasm, gatherer.clone(), &clif_opt, serialized)?;

        let results = gatherer.take(wasm)?;
        let written = (results.values().flatten()).try_for_each(|part| printer.print(part));
        output::printed(written.and_then(|()| printer.finish()))?;
        ensure!(
            results.values().all(Option::is_some),
            "not every function could be explained"
        );
        Ok(())
    }
}
