//! What clif-opt costs on a folder of CLIF, beside Cranelift compiling the same functions.

mod corpus;
mod left;
mod memory;
mod speed;

use clap::{Parser, ValueEnum};
use clif_opt::{Contract, Options, Preset};
use corpus::Corpus;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use std::{error::Error, fmt::Display, num::NonZero, path::PathBuf, process::ExitCode};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Time, beside Cranelift's
    Speed,
    /// Time with `subterm` over `range`, and with `precise` over the default
    Domains,
    /// Peak memory, and calls of the global allocator
    Memory,
    /// The command on two threads and on one
    Threads,
    /// Checks and loads after Cranelift's mid-end
    Left,
}

/// Measures clif-opt on folders of CLIF, by default with Wasmtime's contract
#[derive(Parser)]
#[command(name = "budget")]
struct Arguments {
    /// Each is measured on its own [default: the samples]
    folders: Vec<PathBuf>,

    /// The figures to take
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "speed,domains,memory,threads,left"
    )]
    parts: Vec<Part>,

    /// The preset to measure
    #[arg(long, default_value_t)]
    preset: Preset,

    /// The bytes with which the memory starts
    #[arg(long, value_name = "BYTES", default_value_t = 131_072)]
    heap_min: u64,

    /// Use no contract, as for a front end other than Wasmtime
    #[arg(long, conflicts_with = "heap_min")]
    no_contract: bool,

    /// A function's time is the least of this many rounds
    #[arg(long, default_value = "3")]
    rounds: NonZero<usize>,

    /// Read only one in this many files, for a quick look
    #[arg(long, value_name = "COUNT", default_value = "1")]
    every: NonZero<usize>,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// What every figure is taken from.
struct Setup {
    corpus: Corpus,
    /// Neither side runs the verifier, as in Wasmtime's default.
    options: Options,
    isa: OwnedTargetIsa,
    rounds: usize,
}

fn row(figure: &str, value: impl Display) {
    println!("| {figure:<62} | {:>24} |", value.to_string());
}

fn host() -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    flags.set("enable_verifier", "false")?;
    // As Wasmtime sets them. Tail calls need the first.
    flags.set("preserve_frame_pointers", "true")?;
    flags.set("enable_multi_ret_implicit_sret", "true")?;
    Ok(cranelift_native::builder()?.finish(settings::Flags::new(flags))?)
}

fn run(mut arguments: Arguments) -> Result {
    if arguments.folders.is_empty() {
        let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");
        arguments.folders.push(samples.into());
    }
    for folder in &arguments.folders {
        let contract = match arguments.no_contract {
            true => Contract::new(),
            false => Contract::wasmtime(arguments.heap_min),
        };
        let setup = Setup {
            corpus: Corpus::read(folder, arguments.every.get())?,
            options: Options::new()
                .preset(arguments.preset)
                .contract(contract)
                .verify(false),
            isa: host()?,
            rounds: arguments.rounds.get(),
        };
        row(&folder.display().to_string(), "");
        row("---", "---:");
        row("Functions", setup.corpus.functions.len());
        row("Instructions", setup.corpus.instructions);
        for part in &arguments.parts {
            match part {
                Part::Speed => speed::beside_cranelift(&setup)?,
                Part::Domains => speed::by_domain(&setup)?,
                Part::Memory => memory::report(&setup)?,
                Part::Threads => speed::on_two_threads(folder, &arguments)?,
                Part::Left => left::report(&setup)?,
            }
        }
        println!();
    }
    Ok(())
}

fn main() -> ExitCode {
    let result = run(Arguments::parse());
    if let Err(error) = &result {
        eprintln!("error: {error}");
    }
    ExitCode::from(u8::from(result.is_err()))
}
