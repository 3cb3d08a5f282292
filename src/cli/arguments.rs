//! The command line's grammar and its help.

use crate::{optimizer_arguments::OptimizerArguments, statistics::Format};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint, error::ErrorKind};
use std::{
    fmt::Display,
    io::{self, IsTerminal},
    num::NonZeroUsize,
    path::PathBuf,
    process::ExitCode,
    thread,
};

/// More threads than this would only use up memory.
const MAX_THREADS: usize = 256;

const EXAMPLES: &str = "\
Examples:
  clif-opt in.clif --stats                  Print the result, and what was removed
  clif-opt dump/ -o optimized/              Optimize every .clif file under a folder
  clif-opt in.clif --passes bounds --domain precise
  clif-opt dump/ -o optimized/ --embedder wasmtime --heap-min 128KiB
  clif-opt old.clif --passes none           Only verify, and write today's CLIF
  clif-opt explain in.clif --only kept      Why is this check still there?
  clif-opt dump/ -o optimized/ --report report.html

Exit codes: 0 success, 1 bad input or a failed test, 2 bad usage.";

/// Removes bounds checks, loads and computations from Cranelift IR where it proves them redundant
#[derive(Debug, Parser)]
#[command(
    name = "clif-opt",
    version = version(),
    after_help = EXAMPLES,
    args_conflicts_with_subcommands = true
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub optimize: OptimizeArguments,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Say why each check and load goes or stays
    #[command(after_help = crate::explain::EXAMPLES)]
    Explain(crate::explain::ExplainArguments),
    /// Print each function with its facts as comments
    #[command(after_help = crate::analyze::EXAMPLES)]
    Analyze(crate::survey::SurveyArguments),
    /// Run filetests
    #[command(after_help = crate::test::EXAMPLES)]
    Test(crate::test::TestArguments),
    /// Run two versions of some functions on generated inputs, and show a difference
    #[command(after_help = crate::validate::EXAMPLES)]
    Validate(crate::validate::ValidateArguments),
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
pub struct InputArguments {
    /// CLIF files, or folders to search for .clif files [default: standard input]
    #[arg(value_name = "INPUT", value_hint = ValueHint::AnyPath)]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    jobs: Jobs,
}

impl InputArguments {
    /// On an error, which it reports, it gives the exit code.
    pub fn paths(&self) -> Result<&[PathBuf], ExitCode> {
        if self.inputs.is_empty() && io::stdin().is_terminal() {
            return Err(bad_usage(
                "no input: name a file or a folder, or `-` to type CLIF",
            ));
        }
        Ok(&self.inputs)
    }

    pub fn threads(&self) -> usize {
        self.jobs.threads()
    }
}

#[derive(Debug, Args)]
pub struct Jobs {
    /// How many threads to use; the output does not depend on it [default: one per core]
    #[arg(short, long, value_name = "N", value_parser = parse_jobs)]
    jobs: Option<NonZeroUsize>,
}

impl Jobs {
    pub fn threads(&self) -> usize {
        let cores = || thread::available_parallelism().ok();
        self.jobs
            .or_else(cores)
            .map_or(1, NonZeroUsize::get)
            .min(MAX_THREADS)
    }
}

#[derive(Debug, Args)]
pub struct OptimizeArguments {
    #[command(flatten)]
    pub input: InputArguments,

    /// The file to write or, for a folder or several inputs, the folder to mirror them under
    /// [default: standard output]
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::AnyPath)]
    pub output: Option<PathBuf>,

    /// Print what was removed: on standard output with -o, else on standard error
    #[arg(
        long,
        value_name = "FORMAT",
        num_args = 0..=1,
        require_equals = true,
        default_missing_value = "text"
    )]
    pub stats: Option<Format>,

    /// Also write a page that shows each function before and after, with the reasons
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath, conflicts_with = "assert_facts")]
    pub report: Option<PathBuf>,

    #[command(flatten)]
    pub optimizer: OptimizerArguments,
}

fn version() -> &'static str {
    let (ours, cranelift) = (env!("CARGO_PKG_VERSION"), cranelift_codegen::VERSION);
    format!("{ours} (Cranelift {cranelift})").leak()
}

fn parse_jobs(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "expected a number from 1 up")
}

/// Reports bad usage that the grammar cannot see, in the way that `clap` reports the rest.
pub fn bad_usage(message: impl Display) -> ExitCode {
    let error = Arguments::command().error(ErrorKind::ArgumentConflict, message);
    // There is nowhere left to say that standard error is gone.
    let _ = error.print();
    ExitCode::from(2)
}

/// The subcommand that `word` may be a misspelling of.
pub fn similar_subcommand(word: &str) -> Option<String> {
    let command = Arguments::command();
    let mut names = command.get_subcommands().map(clap::Command::get_name);
    let similar = names.find(|name| strsim::damerau_levenshtein(name, word) <= name.len() / 3);
    similar.map(str::to_owned)
}
