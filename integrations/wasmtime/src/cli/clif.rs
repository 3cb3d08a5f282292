//! The `clif` command.

use crate::functions::{Gatherer, Symbol, listing};
use crate::output;
use crate::settings::{Settings, serialized};
use clif_opt_wasmtime::Hook;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use wasmtime::{Error, Result, error::Context};

#[derive(clap::Args)]
pub struct Clif {
    /// The point of compilation to show
    #[arg(long, value_enum, default_value_t = Stage::Optimized)]
    stage: Stage,

    /// Only the function with this index or name
    #[arg(long, value_name = "INDEX|NAME")]
    function: Option<String>,

    /// Write each function to fINDEX.clif in this folder, and not to standard output
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,

    /// A module or a component, as a .wasm or .wat file
    module: PathBuf,

    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
enum Stage {
    /// As Wasmtime hands it to clif-opt
    Input,
    /// As clif-opt leaves it
    Optimized,
    /// After Cranelift's mid-end as well
    Final,
}

impl Clif {
    pub fn execute(self) -> Result<()> {
        let clif_opt = self.settings.clif_opt();
        let (stage, optimizer) = (self.stage, clif_opt.clone());
        let gatherer = Gatherer::new(self.function.clone(), move |context, info, _| {
            if stage >= Stage::Optimized {
                optimizer
                    .before_compile(context, info)
                    .map_err(Error::msg)?;
            }
            if stage == Stage::Final {
                context.optimize(info.isa, &mut Default::default())?;
            }
            Ok(listing(&context.func, info))
        });
        (self.settings).compile(&self.module, gatherer.clone(), &clif_opt, serialized)?;

        let texts = gatherer.take(&self.module)?;
        if let Some(folder) = &self.output {
            return self.write_files(folder, &texts);
        }
        let mut out = io::stdout().lock();
        output::printed(texts.values().try_for_each(|text| writeln!(out, "{text}")))
    }

    fn write_files(&self, folder: &Path, texts: &BTreeMap<Symbol, String>) -> Result<()> {
        let cannot_write = || format!("cannot write to {}", folder.display());
        fs::create_dir_all(folder).with_context(cannot_write)?;
        let path = |symbol: &Symbol| folder.join(symbol.file_name());
        for symbol in texts.keys() {
            output::spare_inputs(&path(symbol), &self.module, &self.settings)?;
        }
        for (symbol, text) in texts {
            fs::write(path(symbol), text).with_context(cannot_write)?;
        }
        Ok(())
    }
}
