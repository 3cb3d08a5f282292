//! `clif-opt test`: runs filetests.

use crate::{
    arguments::parse_jobs,
    messages::{Message, one_line},
    ordered, output,
};
use clap::{Args, ValueHint};
use clif_opt_testsuite::filetest::{self, Report};
use std::{
    collections::BTreeMap,
    num::NonZeroUsize,
    ops::ControlFlow,
    path::{Path, PathBuf},
    process::ExitCode,
    thread,
};

#[derive(Debug, Args)]
pub struct TestArguments {
    /// Filetests, or folders to search for .clif files
    #[arg(value_name = "PATH", required = true, value_hint = ValueHint::AnyPath)]
    paths: Vec<PathBuf>,

    /// Rewrite each `; output:` that differs
    #[arg(long)]
    bless: bool,

    /// Name each file, and what could not be run in it
    #[arg(short, long)]
    verbose: bool,

    /// How many threads to use [default: one per core]
    #[arg(short, long, value_name = "N", value_parser = parse_jobs)]
    jobs: Option<NonZeroUsize>,
}

pub fn run(arguments: &TestArguments) -> ExitCode {
    let mut files = Vec::new();
    for path in &arguments.paths {
        match find(path) {
            Ok(found) => files.extend(found),
            Err(code) => return code,
        }
    }
    let jobs = arguments
        .jobs
        .or_else(|| thread::available_parallelism().ok());
    let workers = &mut vec![(); jobs.map_or(1, NonZeroUsize::get).min(files.len())];
    let (mut total, mut failed) = (Report::default(), 0);
    let work = |(): &mut (), path| (path, filetest::run(path, arguments.bless));
    let paths = files.iter().map(PathBuf::as_path);
    ordered::for_each(workers, paths, work, |(path, report)| {
        failed += u64::from(!conclude(path, &report, arguments.verbose));
        total.add_counts(&report);
        ControlFlow::Continue(())
    });

    let passed = files.len() as u64 - failed - total.invalid_files;
    let mut text = format!("files: {passed} passed, {failed} failed");
    if total.invalid_files > 0 {
        text += &format!(", {} left out as invalid on purpose", total.invalid_files);
    }
    text += &format!(
        "\nfunctions: {} optimized and verified, {} runs on generated inputs compared\n",
        total.functions, total.comparisons
    );
    text += &reasons("not compared", &total.functions_not_compared);
    text += &format!(
        "run lines: {} run before and after ({} as native code), {} skipped\n",
        total.run_lines,
        total.native_run_lines,
        total.run_lines_skipped.values().sum::<u64>()
    );
    text += &reasons("skipped", &total.run_lines_skipped);
    let printed = output::print(text.as_bytes());
    if failed > 0 {
        ExitCode::FAILURE
    } else {
        printed
    }
}

/// The CLIF files at `path`. If there are none, it says so and gives the exit code.
pub fn find(path: &Path) -> Result<Vec<PathBuf>, ExitCode> {
    let cause = match path.metadata().and_then(|_| filetest::find(path)) {
        Ok(files) if files.is_empty() => "the folder has no .clif files".to_owned(),
        Ok(files) => return Ok(files),
        Err(error) => format!("cannot read: {error}"),
    };
    Message::error(format!("{}: {cause}", path.display())).print();
    Err(ExitCode::FAILURE)
}

/// Prints what there is to say of one file, and tells whether it passed.
fn conclude(path: &Path, report: &Report, verbose: bool) -> bool {
    let name = path.display();
    let mut text = String::new();
    for failure in &report.failures {
        text += &format!("FAIL {}\n\n", failure.display(path));
    }
    let mut passed = report.failures.is_empty();
    if let Some(blessed) = &report.blessed {
        match output::replace(path, blessed) {
            Ok(()) => text += &format!("blessed {name}\n"),
            Err(error) => {
                Message::error(format!("{name}: cannot write: {error}")).print();
                passed = false;
            }
        }
    }
    if verbose && passed {
        let word = if report.invalid_files > 0 {
            "left out"
        } else {
            "pass"
        };
        text += &format!("{word} {name}\n");
        text += &reasons("not compared", &report.functions_not_compared);
        text += &reasons("skipped", &report.run_lines_skipped);
    }
    print_lines(&text);
    passed
}

/// Prints text that quotes a file, and so may hold control characters.
pub fn print_lines(text: &str) {
    let text: String = text.lines().map(|line| one_line(line) + "\n").collect();
    // A failure is reported, and the summary that comes last runs into it again.
    let _ = output::print(text.as_bytes());
}

fn reasons(what: &str, counts: &BTreeMap<String, u64>) -> String {
    let line = |(why, count): (&String, _)| format!("{count:>7} {what}: {}\n", one_line(why));
    counts.iter().map(line).collect()
}
