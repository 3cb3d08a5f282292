//! The `clif` command.

use crate::functions::{Gatherer, Symbol, listing};
use crate::output;
use crate::settings::{Settings, serialized};
use clif_opt::render::{escape, files};
use clif_opt_wasmtime::Hook;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};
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
        let print = |text| escape::write_clif(&mut out, &format!("{text}\n"));
        output::printed(texts.values().try_for_each(print))
    }

    fn write_files(&self, folder: &Path, texts: &BTreeMap<Symbol, String>) -> Result<()> {
        let mut claims = self.settings.claims(&self.module);
        for name in texts.keys().map(Symbol::file_name) {
            claims
                .write(&folder.join(&name), name)
                .map_err(Error::msg)?;
        }
        for (symbol, text) in texts {
            let path = folder.join(symbol.file_name());
            files::replace(&path, |file| file.write_all(text.as_bytes()))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        // A module with no function still gets its folder.
        fs::create_dir_all(folder).with_context(|| format!("cannot write to {}", folder.display()))
    }
}
