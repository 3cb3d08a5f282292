//! A solver that fails gives an error, and never a proof. Shell scripts play the solver.

use crate::setting::{Setting, function};
use clif_opt_audit::{Audit, Obstacle, Solver, SolverError, SolverSettings, Verdict};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Mutex;

/// A script cannot be run while a child that another test has forked still has it open for writing.
static STARTING: Mutex<()> = Mutex::new(());

fn start(program: &Path) -> Result<Solver, SolverError> {
    let mut settings = SolverSettings::default();
    settings.program = Some(program.to_owned());
    Solver::start(&settings)
}

/// Starts `script`, and gives it to `test`.
fn with_script(script: &str, test: impl FnOnce(Result<Solver, SolverError>)) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("solver");
    let lock = STARTING.lock();
    fs::write(&path, format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    let solver = start(&path);
    drop(lock);
    test(solver);
}

/// One that speaks SMT-LIB. It runs the first two commands for the queries of its start, and the third for any other.
fn answering([first, second, later]: [&str; 3]) -> String {
    format!(
        r#"count=0
while read -r line; do
    case $line in
    "(get-info"*) echo '(:name "script")' ;;
    "(get-value"*) echo '((x1 banana))' ;;
    "(check-sat"*)
        count=$((count + 1))
        case $count in 1) {first} ;; 2) {second} ;; *) {later} ;; esac ;;
    *) echo success ;;
    esac
done"#
    )
}

fn after_a_good_start(later: &str) -> String {
    answering(["echo sat", "echo unsat", later])
}

fn audit_an_escape(solver: &mut Solver) -> Result<Audit, SolverError> {
    let (setting, function) = (Setting::checked(), function("store region2 v1, v13"));
    solver.audit_accesses(&function, &setting.promises, &setting.sandbox, &[])
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T, SolverError>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(
        message.starts_with("the solver `") && message.contains(cause),
        "{message}"
    );
}

#[test]
fn one_that_is_missing_or_is_no_program() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("solver");
    let _lock = STARTING.lock();
    assert_says(start(&path), "was not found: install it");
    fs::write(&path, "").unwrap();
    assert_says(start(&path), "cannot be started");
}

#[test]
fn one_that_dies_or_babbles_from_the_start() {
    for script in [
        "exit 0",
        "exit 1",
        "cat",
        "while read -r line; do echo unsat; done",
        "while read -r line; do echo '(what (is) this)'; done",
        r"while read -r line; do printf '\377\376\n'; done",
    ] {
        with_script(script, |solver| assert_says(solver, "solver` "));
    }
}

#[test]
fn one_that_always_gives_the_same_answer() {
    for (answer, formula) in [("echo unsat", "`true`"), ("echo sat", "`false`")] {
        let cause = format!("gave the wrong answer for {formula}");
        with_script(&answering([answer; 3]), |solver| {
            assert_says(solver, &cause)
        });
    }
}

#[test]
fn one_that_dies_or_babbles_in_an_audit() {
    for later in [
        "exit 1",
        "printf uns; exit 0",
        "echo unsatisfiable",
        "echo '(error \"out of memory\")'",
        "echo sat; echo unsat",
        // Its values are then no numbers.
        "echo sat",
    ] {
        with_script(&after_a_good_start(later), |solver| {
            assert_says(audit_an_escape(&mut solver.unwrap()), "solver` ");
        });
    }
}

#[test]
fn one_that_has_failed_is_not_asked_again() {
    let script = after_a_good_start("if [ $count = 3 ]; then echo oops; else echo unsat; fi");
    with_script(&script, |solver| {
        let mut solver = solver.unwrap();
        assert_says(audit_an_escape(&mut solver), "oops");
        assert_says(audit_an_escape(&mut solver), "oops");
    });
}

#[test]
fn one_that_gives_up_proves_nothing() {
    with_script(&after_a_good_start("echo unknown"), |solver| {
        let audit = audit_an_escape(&mut solver.unwrap()).unwrap();
        assert_eq!(audit.findings[0].verdict, Verdict::Unknown(Obstacle::Limit));
    });
}
