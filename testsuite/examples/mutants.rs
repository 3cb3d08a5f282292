//! Breaks optimized Wasm functions, and counts what the audit makes of them.

use clap::Parser;
use clif_opt_audit::{Sandbox, Solver, SolverSettings};
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_testsuite::filetest;
use clif_opt_testsuite::mutate::{Mutator, Setting};
use std::error::Error;
use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

/// Has Z3 audit mutants of optimized functions, and runs each that it accepts against the opponents
#[derive(Parser)]
struct Arguments {
    /// A file of Wasmtime's CLIF, or a folder of them
    path: PathBuf,
    /// How many mutants to make
    #[arg(long, default_value_t = 250)]
    count: u64,
    /// Decides the mutants
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The least size of a memory, in bytes
    #[arg(long, default_value_t = 0)]
    heap_min: u64,
    /// Wasmtime's `memory_reservation`
    #[arg(long, default_value_t = 0)]
    reservation: u64,
    /// Wasmtime's `memory_guard_size`
    #[arg(long, default_value_t = 0)]
    guard: u64,
    /// Hold accesses to the sandbox on a misled processor too
    #[arg(long)]
    mispredict: bool,
    /// How many elements a table of fixed size has
    #[arg(long, default_value_t = Sandbox::FIXED_TABLE)]
    table: u64,
    /// Where each mutant goes that is accepted and escapes
    #[arg(long, default_value = "target/mutants")]
    out: PathBuf,
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let arguments = Arguments::parse();
    let mut setting = Setting {
        contract: Contract::wasmtime(arguments.heap_min),
        sandbox: Sandbox::wasmtime(arguments.reservation, arguments.guard, arguments.mispredict),
    };
    for area in (setting.sandbox.areas.iter_mut()).filter(|area| area.is_table) {
        area.reservation = arguments.table;
    }
    let mut solver = Solver::start(&SolverSettings::default())?;
    let (mut mutator, mut kept, mut all) = (Mutator::new(&setting, &mut solver), 0, 0);
    for path in filetest::find(&arguments.path)? {
        for source in ClifFile::read(path)?.functions() {
            kept += u32::from(mutator.add(&source.function)?);
            all += 1;
        }
    }
    println!("{kept} of {all} functions have accesses, and are quickly proved");
    let table = mutator.run(arguments.count, arguments.seed)?;
    println!("{table}");
    for (number, escape) in table.escapes.iter().enumerate() {
        let path = arguments.out.join(format!("{number}.clif"));
        let summary = escape.lines().next().unwrap_or_default();
        println!("{}: {}", path.display(), summary.trim_start_matches("; "));
        fs::create_dir_all(&arguments.out)?;
        fs::write(path, escape)?;
    }
    let is_failure = table.total().made == 0 || !table.escapes.is_empty();
    Ok(ExitCode::from(u8::from(is_failure)))
}
