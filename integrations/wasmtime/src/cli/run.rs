//! The `run` command.

use crate::settings::Settings;
use clif_opt_wasmtime::FALSE_FACT;
use std::{path::Path, process::ExitCode};
use wasmtime::{Linker, Result, Store, Trap, error::Context};
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtxBuilder, p1};

/// The exit code after a trap, as in Wasmtime's own command: that of `abort`.
const TRAPPED: u8 = 134;

#[derive(clap::Args)]
pub struct Run {
    #[command(flatten)]
    settings: Settings,

    /// Let the module read and write in this folder, under the same name
    #[arg(long, value_name = "FOLDER")]
    dir: Vec<String>,

    /// Set an environment variable for the module
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_variable)]
    env: Vec<(String, String)>,

    /// A .wasm or .wat file, then the arguments for it
    #[arg(value_name = "MODULE", required = true, trailing_var_arg = true)]
    command: Vec<String>,
}

fn parse_variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Run {
    pub fn execute(self) -> Result<ExitCode> {
        let mut wasi = WasiCtxBuilder::new();
        wasi.inherit_stdio().args(&self.command).envs(&self.env);
        for dir in &self.dir {
            wasi.preopened_dir(dir, dir, FsPerms::ReadWrite)
                .with_context(|| format!("cannot open the folder {dir}"))?;
        }

        let path = Path::new(&self.command[0]);
        let clif_opt = self.settings.clif_opt();
        let engine = clif_opt.engine(&self.settings.config(None)?)?;
        let module = self
            .settings
            .compile(path, &engine, &clif_opt, |code| code.compile_module())?;

        let mut linker = Linker::new(&engine);
        p1::add_to_linker_sync(&mut linker, |wasi| wasi)?;
        let mut store = Store::new(&engine, wasi.build_p1());
        let outcome = linker
            .instantiate(&mut store, &module)
            .and_then(|instance| instance.get_typed_func::<(), ()>(&mut store, "_start"))
            .and_then(|start| start.call(&mut store, ()));

        let Err(error) = outcome else {
            return Ok(ExitCode::SUCCESS);
        };
        if let Some(&I32Exit(code)) = error.downcast_ref() {
            return Ok(u8::try_from(code).map_or(ExitCode::FAILURE, ExitCode::from));
        }
        let what = match error.downcast_ref::<Trap>() {
            Some(&FALSE_FACT) => "broke a fact that clif-opt inferred, which is a bug in clif-opt",
            Some(_) => "trapped",
            None => return Err(error.context(format!("cannot run {}", path.display()))),
        };
        eprintln!("error: {} {what}: {error:?}", path.display());
        Ok(ExitCode::from(TRAPPED))
    }
}
