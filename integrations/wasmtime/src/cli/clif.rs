//! The `clif` command.

use crate::settings::Settings;
use clif_opt_wasmtime::{ClifOpt, FunctionInfo, Hook, engine_with_hook};
use cranelift_codegen::Context;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::{fs, sync::Arc, sync::Mutex};
use wasmtime::{Result, bail, error::Context as _};

#[derive(clap::Args)]
pub struct Clif {
    #[command(flatten)]
    settings: Settings,

    /// The point of compilation to show
    #[arg(long, value_enum, default_value_t = Stage::Optimized)]
    stage: Stage,

    /// Only the function with this index or name
    #[arg(long, value_name = "INDEX|NAME")]
    function: Option<String>,

    /// Compile for this target, such as pulley32
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,

    /// Write each function to fINDEX.clif in this folder, and not to standard output
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,

    /// A .wasm or .wat file
    module: PathBuf,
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

/// Keeps the text of the chosen functions, by index.
struct Recorder {
    clif_opt: ClifOpt,
    stage: Stage,
    wanted: Option<String>,
    texts: Mutex<BTreeMap<u32, String>>,
}

/// Splits `wasm[0]::function[7]::name` into the index and the name, which may be empty.
fn index_and_name(symbol: &str) -> Option<(u32, &str)> {
    let (index, rest) = symbol.split_once("function[")?.1.split_once(']')?;
    Some((index.parse().ok()?, rest.trim_start_matches("::")))
}

impl Hook for Recorder {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let symbol = info.symbol;
        let (index, name) = index_and_name(symbol).ok_or(format!("{symbol} has no index"))?;
        if let Some(wanted) = &self.wanted
            && wanted != name
            && wanted.parse() != Ok(index)
        {
            return Ok(());
        }
        if self.stage >= Stage::Optimized {
            self.clif_opt.before_compile(context, info)?;
        }
        if self.stage == Stage::Final {
            context
                .optimize(info.isa, &mut Default::default())
                .map_err(|error| format!("{symbol}: {error}"))?;
        }
        // The name comes from the module, and must not end the comment.
        let text = format!(";; {}\n{}", symbol.escape_debug(), context.func.display());
        let mut texts = self.texts.lock().map_err(|error| error.to_string())?;
        texts.insert(index, text);
        Ok(())
    }
}

impl Clif {
    pub fn execute(self) -> Result<()> {
        let recorder = Arc::new(Recorder {
            clif_opt: self.settings.clif_opt(),
            stage: self.stage,
            wanted: self.function.clone(),
            texts: Mutex::default(),
        });
        let config = self.settings.config(self.target.as_deref())?;
        let engine = engine_with_hook(&config, recorder.clone())?;
        self.settings
            .compile(&self.module, &engine, &recorder.clif_opt, |code| {
                code.compile_module_serialized()
            })?;

        let texts = recorder.texts.lock().expect("no compilation panicked");
        if let Some(wanted) = &self.function
            && texts.is_empty()
        {
            bail!("{} defines no function `{wanted}`", self.module.display());
        }
        match &self.output {
            Some(folder) => write_files(folder, &texts)
                .with_context(|| format!("cannot write to {}", folder.display())),
            None => print(&texts).context("cannot write to standard output"),
        }
    }
}

fn write_files(folder: &Path, texts: &BTreeMap<u32, String>) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    texts
        .iter()
        .try_for_each(|(index, text)| fs::write(folder.join(format!("f{index}.clif")), text))
}

fn print(texts: &BTreeMap<u32, String>) -> io::Result<()> {
    let mut out = io::stdout().lock();
    match texts.values().try_for_each(|text| writeln!(out, "{text}")) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
