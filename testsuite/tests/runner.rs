//! Each directive of a filetest must be able to fail.

use clif_opt_testsuite::filetest::{self, Report};
use std::fs;

const FILE: &str = "test clif-opt domain=fast,range
function %f(i32, i32) -> i32 {
block0(v0: i32, v1: i32):
    v2 = icmp ult v0, v1
    trapz v2, user3
    return v0
}
";

fn run(text: &str, bless: bool) -> Report {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.clif");
    fs::write(&path, text).unwrap();
    filetest::run(&path, bless)
}

#[track_caller]
fn fails(text: &str, line: usize, message: &str) {
    let failures = run(text, false).failures;
    assert!(
        matches!(&failures[..], [only] if only.line == Some(line) && only.message.contains(message)),
        "{text}\n{failures:#?}"
    );
}

#[test]
fn a_false_or_malformed_claim_fails_at_its_line() {
    assert_eq!(run(FILE, false).failures, []);
    for (directive, message) in [
        (
            "none: user3",
            "%f (fast, optimized): expected none, and found 1",
        ),
        ("none[range]: hot trapz", "(range, optimized)"),
        ("none[precise]: user3", "no `test` line has"),
        ("none: user1", "the input has none"),
        ("keeps: loads", "the input has none"),
        ("keep: user3", "`keeps:` is"),
        ("none: usr3", "no trap code or opcode"),
        ("count: icmp >= 2", "the count is 1"),
        ("count: icmp", "expected `==`"),
        ("stat: functions == 7", "the count is"),
        ("stat: speed == 7", "no statistic"),
        ("fires: user1", "no generated input"),
        ("check: trapnz", "filecheck fails"),
        ("not: icmp", "filecheck fails"),
        ("output:", "the output differs"),
        ("gone", "belongs on an instruction's line"),
        (
            "run: %f(1, 2) == 2",
            "expected results == [0x2], but it returns [0x1]",
        ),
        ("run: %f(1, 2) != 1", "expected results !="),
        ("run: %g(1, 2) == 1", "no function %g"),
        ("run: %f(1) == 1", "expected"),
        ("traps: %f(2, 1) == user1", "but it traps with user3"),
    ] {
        fails(&format!("{FILE}; {directive}\n"), 8, message);
    }
    fails(
        &FILE.replace("user3", "user3 ; gone"),
        5,
        "this instruction stays",
    );
    fails(
        &FILE.replace("user3", "user3 ; cold"),
        5,
        "this instruction stays",
    );
    for (directive, message) in [
        ("proves: v0 + 1 < v1", "this is not proved"),
        ("proves[range]: v0 < v1", "this is not proved"),
        ("unproved: v0 + 1 <= v1", "this is proved"),
        ("unproved: v0 < v9", "`v9` is no value"),
        ("unproved: v0 < v2", "two of one type"),
        ("unproved: v0 > v1", "expected one of"),
    ] {
        let text = FILE.replace("return v0", &format!("return v0 ; {directive}"));
        fails(&text, 6, message);
    }
    let too_early = FILE.replace("v0, v1", "v0, v1 ; unproved: v2 == 1");
    fails(&too_early, 4, "v2 is no integer that is defined here");
    fails(&FILE.replace("range", "rang"), 1, "unknown name `rang`");
    fails(&FILE.replace("domain", "domains"), 1, "unknown option");
    fails(
        &FILE.replace("domain", "version=2 domain"),
        1,
        "of version 1, not `2`",
    );
    fails(&FILE.replace("return v0", "return v7"), 6, "v7");
}

#[test]
fn a_function_overrides_the_claim_of_its_file() {
    let shared = FILE.replace("function", "; none: user3\nfunction");
    fails(&shared, 2, "expected none");
    assert_eq!(
        run(&format!("{shared}; keeps: user3\n"), false).failures,
        []
    );
}

#[test]
fn blessing_rewrites_only_the_output() {
    let text = format!("{FILE}; output:\n; function %old() {{\n; }}\n; run: %f(1, 2) == 1\n");
    let blessed = run(&text, true).blessed.unwrap();
    assert!(
        blessed.starts_with(&format!("{FILE}; output:\n; function %f(")),
        "{blessed}"
    );
    assert!(
        blessed.ends_with(";     return v0\n; }\n; run: %f(1, 2) == 1\n"),
        "{blessed}"
    );
    assert_eq!(run(&blessed, false).failures, []);
    assert_eq!(run(&blessed, true).blessed, None);
}

#[test]
fn only_the_run_lines_of_a_file_for_cranelift_count() {
    let foreign = FILE.replace("clif-opt domain=fast,range", "optimize")
        + "; check: nothing\n; run: %f(1, 2) == 1\n";
    let report = run(&foreign, false);
    assert_eq!((report.failures, report.run_lines), (Vec::new(), 1));
    fails(&foreign.replace("== 1", "== 2"), 9, "before optimization");
    let invalid = foreign.replace("return v0", "return v2 ; error: wrong type");
    assert_eq!(
        run(&invalid.replace("optimize", "verifier"), false).invalid_files,
        1
    );
    assert_eq!(run(&invalid, false).failures.len(), 1);
}
