//! The `clif-opt` command: its grammar, and which module runs each subcommand.

mod analyze;
mod arguments;
mod explain;
mod input;
mod messages;
mod optimize;
mod optimizer_arguments;
mod ordered;
mod output;
mod plan;
mod preset;
mod progress;
mod prove;
mod proving;
mod statistics;
mod stream;
mod survey;
mod test;
mod trace;
mod validate;
mod worker;

use clap::{CommandFactory, Parser, Subcommand, error::ErrorKind};
use clif_opt::render::{escape, one_line};
use clif_opt::text::{ReadOptions, Release, Target};
use messages::Stop;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  clif-opt in.clif --stats                  Print the result, and what was removed
  clif-opt dump/ -o optimized/              Optimize every .clif file under a folder
  clif-opt in.clif --passes bounds --domain precise
  clif-opt dump/ -o optimized/ --embedder wasmtime --heap-min 128KiB
  clif-opt old.clif --passes none           Only verify, and write today's CLIF
  clif-opt in.clif --cranelift 0.116        For a front end on that release
  clif-opt explain in.clif --only kept      Why is this check still there?
  clif-opt prove dump/ --embedder wasmtime  Have a solver check the result
  clif-opt dump/ -o optimized/ --report report.html

Exit codes: 0 success, 1 bad input or a failed test or proof, 2 bad usage.";

/// Removes bounds checks, loads and computations from Cranelift IR where it proves them redundant
#[derive(Debug, Parser)]
#[command(
    name = "clif-opt",
    version = version(),
    after_help = EXAMPLES,
    args_conflicts_with_subcommands = true
)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// The byte order and the pointer width of files with no `target` line, as in x86_64
    #[arg(long, value_name = "TRIPLE", global = true)]
    target: Option<Target>,
    /// Read CLIF as this release of Cranelift means it, and write what it reads: 0.116 to 0.139
    #[arg(long, value_name = "VERSION", global = true)]
    cranelift: Option<Release>,
    #[command(flatten)]
    optimize: optimize::OptimizeArguments,
}

impl Arguments {
    fn reading(&self) -> ReadOptions {
        let mut options = ReadOptions::new();
        if let Some(target) = &self.target {
            options = options.target(target.clone());
        }
        if let Some(release) = self.cranelift {
            options = options.release(release);
        }
        options
    }
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Say why each check and load goes or stays
    #[command(after_help = explain::EXAMPLES)]
    Explain(explain::ExplainArguments),
    /// Print each function with its facts as comments
    #[command(after_help = analyze::EXAMPLES)]
    Analyze(survey::SurveyArguments),
    /// Optimize, and have a solver prove that the result is safe
    #[command(after_help = prove::EXAMPLES)]
    Prove(prove::ProveArguments),
    /// Run filetests
    #[command(after_help = test::EXAMPLES)]
    Test(test::TestArguments),
    /// Run two versions of some functions on generated inputs, and show a difference
    #[command(after_help = validate::EXAMPLES)]
    Validate(validate::ValidateArguments),
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

fn version() -> &'static str {
    let (ours, cranelift) = (env!("CARGO_PKG_VERSION"), cranelift_codegen::VERSION);
    format!("{ours} (Cranelift {cranelift})").leak()
}

fn main() -> ExitCode {
    let arguments = escape::parse_arguments::<Arguments>();
    input::assume(arguments.reading());
    let result = match arguments.command {
        Some(Command::Test(_)) if arguments.target.is_some() => Err(Stop::usage(
            "a filetest names its own target, on a `target` line",
        )),
        Some(Command::Test(_)) if arguments.cranelift.is_some() => Err(Stop::usage(
            "--cranelift is not for filetests, which run on the release that clif-opt links",
        )),
        None => optimize::run(&arguments.optimize),
        Some(Command::Explain(arguments)) => explain::run(&arguments),
        Some(Command::Analyze(arguments)) => analyze::run(&arguments),
        Some(Command::Prove(arguments)) => prove::run(&arguments),
        Some(Command::Test(arguments)) => test::run(&arguments),
        Some(Command::Validate(arguments)) => validate::run(&arguments),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "clif-opt", &mut script);
            output::print(&script)
        }
    };
    preset::warn_if_unmatched();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(Stop::Failed) => ExitCode::FAILURE,
        Err(Stop::Usage(text)) => {
            // There is nowhere left to say that standard error is gone.
            let _ = Arguments::command()
                .error(ErrorKind::ArgumentConflict, one_line(&text))
                .print();
            ExitCode::from(2)
        }
    }
}

#[test]
fn the_help_names_the_releases() {
    let help = Arguments::command().render_long_help().to_string();
    assert!(help.contains(&format!("{} to {}", Release::OLDEST, Release::NEWEST)));
}

#[test]
fn every_subcommand_can_be_suggested() {
    let command = Arguments::command();
    let names = command.get_subcommands().map(clap::Command::get_name);
    assert!(names.eq(input::SUBCOMMANDS));
}
