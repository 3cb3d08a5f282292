//! `clif-opt-wasmtime`: runs, compiles and shows Wasm modules with clif-opt inside Wasmtime.

mod clif;
mod compile;
mod run;
mod settings;

use clap::Parser;
use std::process::ExitCode;

/// Wasmtime with clif-opt in its compiler
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Run a WASI command module
    Run(run::Run),
    /// Compile a module to a .cwasm that stock Wasmtime loads
    Compile(compile::Compile),
    /// Write the CLIF of a module's functions
    Clif(clif::Clif),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Run(run) => run.execute(),
        Command::Compile(compile) => compile.execute().map(|()| ExitCode::SUCCESS),
        Command::Clif(clif) => clif.execute().map(|()| ExitCode::SUCCESS),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:?}");
        ExitCode::FAILURE
    })
}
