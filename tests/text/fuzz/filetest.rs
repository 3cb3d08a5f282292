//! The runner takes any header and any directives.

use super::{check_line, fuzz};
use clif_opt_testsuite::filetest;
use std::fs;

const EVERY_DIRECTIVE: &str = include_str!("../../inputs/every-directive.clif");

#[test]
fn mutants_pass_or_fail_at_a_line() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("in.clif");
    fs::write(folder.path().join("c.toml"), crate::CONTRACT).unwrap();
    let passes = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        let report = filetest::run(&path, bytes.len().is_multiple_of(2));
        for failure in &report.failures {
            check_line(failure.line, bytes);
            assert!(!failure.message.is_empty());
        }
        report.failures.is_empty()
    };
    assert!(passes(EVERY_DIRECTIVE.as_bytes()));
    fuzz("filetest", 200, &[EVERY_DIRECTIVE.to_owned()], passes);
}
