//! Says for how many checks the reasons that `explain` gives are enough.

use clap::Parser;
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::Options;
use clif_opt_testsuite::filetest;
use clif_opt_testsuite::reasons::{Judgement, Tally};
use clif_opt_testsuite::soak::Soak;
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

/// Has cvc5 and Z3 judge the explanation of each check, and fails if one misleads
#[derive(Parser)]
struct Arguments {
    /// Files of CLIF, or folders of them
    paths: Vec<PathBuf>,
    /// Use Wasmtime's contract, with this least size of a memory
    #[arg(long)]
    heap_min: Option<u64>,
    /// Take the options from each file's `test` lines
    #[arg(long, conflicts_with = "heap_min")]
    filetests: bool,
    /// Also judge the generated functions of this many seeds
    #[arg(long, default_value_t = 0)]
    seeds: u64,
    /// Also fail if a smaller percentage of the proofs is explained in full
    #[arg(long, default_value_t = 0.0)]
    at_least: f64,
    /// Also print the explanations that admit a gap, restate the condition, or are undecided
    #[arg(long)]
    verbose: bool,
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (arguments, mut tally) = (Arguments::parse(), Tally::default());
    let contract = arguments.heap_min.map(Contract::wasmtime);
    let options = Options::new().contract(contract.unwrap_or_default());
    for path in &arguments.paths {
        for file in filetest::find(path)? {
            match arguments.filetests {
                true => tally.add_filetest(&file)?,
                false => tally.add_file(&ClifFile::read(&file)?, &options)?,
            }
        }
    }
    tally.add_generated(&Soak::default(), 0..arguments.seeds)?;
    for (judgement, words) in &tally.doubts {
        if arguments.verbose || judgement.is_fault() {
            println!("{words}");
        }
    }
    let percentage = 100.0 * tally.share_explained();
    println!("{tally}explained in full: {percentage:.2}%");
    let is_enough = tally.count(Judgement::is_fault) == 0 && percentage >= arguments.at_least;
    Ok(ExitCode::from(u8::from(!is_enough)))
}
