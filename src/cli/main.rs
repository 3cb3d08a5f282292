//! The `clif-opt` command.

mod analyze;
mod arguments;
mod exits;
mod explain;
mod input;
mod messages;
mod optimize;
mod optimizer_arguments;
mod ordered;
mod output;
mod plan;
mod progress;
mod report;
mod statistics;
mod stream;
mod survey;
mod test;
mod validate;
mod worker;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    match arguments.command {
        None => optimize::run(&arguments.optimize),
        Some(Command::Explain(arguments)) => explain::run(&arguments),
        Some(Command::Analyze(arguments)) => analyze::run(&arguments),
        Some(Command::Test(arguments)) => test::run(&arguments),
        Some(Command::Validate(arguments)) => validate::run(&arguments),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "clif-opt", &mut script);
            output::print(&script)
        }
    }
}
