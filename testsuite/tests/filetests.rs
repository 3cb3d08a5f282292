//! Runs each file under `filetests/` as a test of its own. `CLIF_OPT_BLESS=1` rewrites each
//! `; output:` that differs.

use clif_opt_testsuite::filetest;
use libtest_mimic::{Arguments, Failed, Trial};
use std::{env, fs, path::Path, process::ExitCode};

fn run(path: &Path) -> Result<(), Failed> {
    if !fs::read_to_string(path)?
        .lines()
        .any(|line| line.starts_with("test clif-opt"))
    {
        return Err("without a `test clif-opt` line, no expectation is read".into());
    }
    let report = filetest::run(
        path,
        env::var_os("CLIF_OPT_BLESS").is_some_and(|value| value == "1"),
    );
    if let Some(text) = &report.blessed {
        fs::write(path, text)?;
    }
    let failures = Vec::from_iter(
        report
            .failures
            .iter()
            .map(|failure| failure.display(path).to_string()),
    );
    if failures.is_empty() {
        Ok(())
    } else {
        Err(failures.join("\n\n").into())
    }
}

fn main() -> ExitCode {
    let root = Path::new("filetests");
    let files = filetest::find(root).expect("the folder is readable");
    let trials = files.into_iter().map(|path| {
        let name = path.strip_prefix(root).unwrap().display().to_string();
        Trial::test(name, move || run(&path))
    });
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit_code()
}
