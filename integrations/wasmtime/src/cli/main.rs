//! `clif-opt-wasmtime`: runs, compiles, shows and explains Wasm with clif-opt inside Wasmtime.

mod clif;
mod compile;
mod engine_options;
mod explain;
mod functions;
mod guest;
mod output;
mod report;
mod run;
mod settings;

use clap::Parser;
use clif_opt::render::escape;
use std::process::ExitCode;
use wasmtime::Result;

/// Wasmtime with clif-opt in its compiler
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Run a WASI command, which is a module or a component
    Run(run::Run),
    /// Compile a module or a component to a .cwasm that stock Wasmtime loads
    Compile(compile::Compile),
    /// Write the CLIF of each function
    Clif(clif::Clif),
    /// Say why each check and load goes or stays
    Explain(explain::Explain),
}

impl Command {
    fn execute(mut self) -> Result<ExitCode> {
        let settings = match &mut self {
            Self::Run(run) => &mut run.settings,
            Self::Compile(compile) => &mut compile.settings,
            Self::Clif(clif) => &mut clif.settings,
            Self::Explain(explain) => &mut explain.settings,
        };
        settings.engine.resolve()?;
        match self {
            Self::Run(run) => return run.execute(),
            Self::Compile(compile) => compile.execute()?,
            Self::Clif(clif) => clif.execute()?,
            Self::Explain(explain) => explain.execute()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn main() -> ExitCode {
    escape::parse_arguments::<Command>()
        .execute()
        .unwrap_or_else(|error| {
            output::message(format_args!("error: {error:?}"));
            ExitCode::FAILURE
        })
}
