//! `clif-opt test`: runs filetests.

use crate::{
    arguments::Jobs,
    input,
    messages::{Message, Stop},
    ordered, output,
    progress::Progress,
};
use clap::{Args, ValueHint};
use clif_opt::render::{files, one_line};
use clif_opt_testsuite::filetest::{self, Report};
use std::{
    collections::BTreeMap,
    ops::ControlFlow,
    path::{Path, PathBuf},
};

pub const EXAMPLES: &str = "\
Examples:
  clif-opt test filetests/
  clif-opt test --bless filetests/loop.clif";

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

    #[command(flatten)]
    jobs: Jobs,
}

pub fn run(arguments: &TestArguments) -> Result<(), Stop> {
    let mut files = Vec::new();
    for path in &arguments.paths {
        files.extend(input::find(path)?);
    }
    let workers = &mut vec![(); arguments.jobs.threads().min(files.len())];
    let progress = Progress::new(files.len(), "files");
    let (mut total, mut failed) = (Report::default(), 0);
    let work = |(): &mut (), path| (path, filetest::run(path, arguments.bless));
    let paths = files.iter().map(PathBuf::as_path);
    ordered::for_each(workers, paths, work, |(path, report)| {
        progress.advance();
        failed += u64::from(!progress.suspend(|| conclude(path, &report, arguments.verbose)));
        total.add_counts(&report);
        ControlFlow::Continue(())
    });
    drop(progress);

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
    output::print(text.as_bytes())?;
    Stop::when(failed > 0)
}

/// Prints what there is to say of one file, and tells whether it passed.
fn conclude(path: &Path, report: &Report, verbose: bool) -> bool {
    let name = one_line(&path.to_string_lossy());
    let mut text = String::new();
    for failure in &report.failures {
        text += &format!("FAIL {}\n\n", failure.display(Path::new(&name)));
    }
    let mut passed = report.failures.is_empty();
    if let Some(blessed) = &report.blessed {
        match files::replace(path, |file| write!(file, "{blessed}")) {
            Ok(()) => text += &format!("blessed {name}\n"),
            Err(error) => {
                Message::error(format!("{name}: cannot write: {error}")).print();
                passed = false;
            }
        }
    }
    if verbose && passed {
        let is_valid = report.invalid_files == 0;
        let word = if is_valid { "pass" } else { "left out" };
        text += &format!("{word} {name}\n");
        text += &reasons("not compared", &report.functions_not_compared);
        text += &reasons("skipped", &report.run_lines_skipped);
    }
    output::print_lines(&text);
    passed
}

fn reasons(what: &str, counts: &BTreeMap<String, u64>) -> String {
    let line = |(why, count): (&String, _)| format!("{count:>7} {what}: {}\n", one_line(why));
    counts.iter().map(line).collect()
}
