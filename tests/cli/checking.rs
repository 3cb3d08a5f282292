//! `clif-opt validate` and `clif-opt test`.

use crate::sandbox::{SUM, Sandbox, identity};

const BELOW: &str = "function %below(i8, i8) -> i8 {\nblock0(v0: i8, v1: i8):\n    v2 = icmp ult v0, v1\n    return v2\n}\n";

#[track_caller]
fn prints(sandbox: &Sandbox, arguments: &str, code: i32, parts: &[&str]) {
    let run = sandbox.run(arguments).says(code, "");
    assert!(
        parts.iter().all(|part| run.stdout.contains(part)),
        "{}",
        run.stdout
    );
}

#[test]
fn validate_accepts_our_own_output() {
    let sandbox = Sandbox::new().with("in/deep/sum.clif", SUM);
    sandbox.run("in -o out").quietly();
    prints(
        &sandbox,
        "validate in out --inputs 50",
        0,
        &["sum.clif:", "1 without a difference, 0 different"],
    );
}

#[test]
fn validate_shows_an_input_and_what_it_could_not_run() {
    let spin = "function %spin() {\nblock0:\n    jump block1\nblock1:\n    jump block1\n}\n";
    let sandbox = Sandbox::new()
        .with("below.clif", BELOW)
        .with("signed.clif", BELOW.replace("ult", "slt"))
        .with("unary.clif", identity("below"))
        .with("spin.clif", spin);
    prints(
        &sandbox,
        "validate below.clif signed.clif",
        1,
        &[
            "below.clif:1: %below: DIFFERENT: before returns",
            "arguments: (0x",
        ],
    );
    prints(
        &sandbox,
        "validate below.clif unary.clif",
        1,
        &["the signatures differ"],
    );
    prints(
        &sandbox,
        "validate below.clif spin.clif",
        1,
        &["spin.clif has no such function"],
    );
    prints(
        &sandbox,
        "validate spin.clif spin.clif --inputs 3",
        1,
        &[
            "NOT RUN",
            "3 not run (interpreter): the original does not end",
        ],
    );
    sandbox
        .run("validate below.clif missing.clif")
        .says(1, "missing.clif");
    sandbox.run("validate below.clif").says(2, "AFTER");
}

#[test]
fn validate_ends_with_what_it_did_not_run() {
    let spin = "function %spin() {\nblock0:\n    jump block1\nblock1:\n    jump block1\n}\n";
    let sandbox = Sandbox::new()
        .with("below.clif", BELOW)
        .with("both.clif", format!("{BELOW}{spin}"));
    let last_line = |arguments| {
        let run = sandbox.run(arguments).says(0, "");
        run.stdout.lines().last().unwrap().to_owned()
    };
    let complete = last_line("validate below.clif below.clif --inputs 3");
    assert!(complete.starts_with("functions: 1 without"), "{complete}");
    let partial = last_line("validate both.clif both.clif --inputs 3");
    assert!(
        partial.starts_with("INCOMPLETE: 1 NOT RUN (%spin); "),
        "{partial}"
    );
}

#[test]
fn validate_runs_callees_and_takes_a_target() {
    let text = "
function %low(i64) -> i8 {
block0(v0: i64):
    v1 = load.i16 v0
    v2 = ireduce.i8 v1
    return v2
}
function %caller(i64) -> i8 {
    fn0 = colocated %low(i64) -> i8
block0(v0: i64):
    v1 = call fn0(v0)
    return v1
}
";
    let sandbox = Sandbox::new()
        .with("before.clif", text)
        .with("after.clif", text.replace("call fn0(v0)", "load.i8 v0"));
    let validate = "validate before.clif after.clif --inputs 50 --target";
    prints(
        &sandbox,
        &format!("{validate} x86_64"),
        0,
        &["2 without a difference"],
    );
    prints(
        &sandbox,
        &format!("{validate} s390x"),
        1,
        &["%caller: DIFFERENT"],
    );
}

#[test]
fn test_runs_every_file_and_blesses() {
    let file = |comment: &str| format!("test clif-opt\n{BELOW}; {comment}\n");
    let sandbox = Sandbox::new()
        .with("t/a.clif", file("output:"))
        .with("t/b.clif", file("run: %below(1, 2) == 1"))
        .with("empty/notes", "");
    prints(
        &sandbox,
        "test t",
        1,
        &[
            "FAIL t/a.clif:7: %below",
            "1 passed, 1 failed",
            "run lines: 1 run",
        ],
    );
    prints(&sandbox, "test t --bless", 0, &["blessed t/a.clif"]);
    prints(&sandbox, "test t", 0, &["2 passed, 0 failed"]);
    sandbox.run("test empty").says(1, "holds no .clif file");
    sandbox.run("test missing").says(1, "missing: cannot read");
}
