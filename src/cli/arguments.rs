//! The arguments that several commands share.

use crate::messages::Stop;
use clap::{Args, ValueHint};
use std::{
    io::{self, IsTerminal},
    num::NonZeroUsize,
    path::PathBuf,
    thread,
};

/// More threads than this would only use up memory.
const MAX_THREADS: usize = 256;

#[derive(Debug, Args)]
pub struct InputArguments {
    /// CLIF files, or folders to search for .clif files [default: standard input]
    #[arg(value_name = "INPUT", value_hint = ValueHint::AnyPath)]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    pub jobs: Jobs,
}

impl InputArguments {
    pub fn paths(&self) -> Result<&[PathBuf], Stop> {
        if self.inputs.is_empty() && io::stdin().is_terminal() {
            return Err(Stop::usage(
                "no input: name a file or a folder, or `-` to type CLIF",
            ));
        }
        Ok(&self.inputs)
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
        let wanted = self.jobs.or_else(|| thread::available_parallelism().ok());
        wanted.map_or(1, NonZeroUsize::get).min(MAX_THREADS)
    }
}

fn parse_jobs(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "expected a number from 1 up")
}
