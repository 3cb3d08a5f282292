//! The `run` command.

use crate::{guest::Guest, output, report::Report, settings::Settings};
use clif_opt_wasmtime::FALSE_FACT;
use std::{path::Path, process::ExitCode};
use wasmtime::{Result, Trap, error::Context};
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtxBuilder};

/// The exit code after a trap, as in Wasmtime's own command: that of `abort`.
const TRAPPED: u8 = 134;

#[derive(clap::Args)]
pub struct Run {
    /// Let the module read and write in this folder, under the same name
    #[arg(long, value_name = "FOLDER")]
    dir: Vec<String>,

    /// Set an environment variable for the module
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_variable)]
    env: Vec<(String, String)>,

    #[command(flatten)]
    report: Report,

    /// A module or a component, as a .wasm or .wat file, then the arguments for it
    #[arg(value_name = "MODULE", required = true, trailing_var_arg = true)]
    command: Vec<String>,

    #[command(flatten)]
    pub settings: Settings,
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
        if self.settings.engine.has_wasi_options() {
            eprintln!("warning: Wasmtime's WASI options are ignored; there are --dir and --env");
        }
        let mut claims = self.settings.claims(path);
        claims.spare_standard_input();
        claims.spare_standard_output();
        let guest = self
            .report
            .compile(&self.settings, path, claims, Guest::compile)?;
        let outcome = guest.run(wasi.build_p1(), self.settings.engine.wasm());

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
        output::message(format_args!("error: {} {what}: {error:?}", path.display()));
        Ok(ExitCode::from(TRAPPED))
    }
}
