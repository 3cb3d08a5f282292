//! `clif-opt prove` and `--prove`.

use crate::sandbox::{Run, SUM, Sandbox, identity};
use serde_json::{Value, json};

/// Loads from a Wasm memory on line 14, after `check` on line 11.
fn peek(name: &str, check: &str) -> String {
    format!(
        r#"function %{name}(i64 vmctx, i32) -> i32 tail {{
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "VMMemoryDefinition+0x8"
    region2 = 2 "PublicMemory"
block0(v0: i64, v1: i32):
    v2 = uextend.i64 v1
    v3 = iconst.i64 4
    v4 = iadd v2, v3
    v5 = load.i64 notrap aligned region1 v0+64
    v6 = icmp ugt v4, v5
    {check}
    v7 = load.i64 notrap aligned region0 v0+56
    v8 = iadd v7, v2
    v9 = load.i32 little region2 v8
    return v9
}}
"#
    )
}

fn guests() -> Sandbox {
    Sandbox::new()
        .with("sum.clif", SUM)
        .with("in/checked.clif", peek("checked", "trapnz v6, heap_oob"))
        .with("in/open.clif", peek("open", "nop"))
}

#[track_caller]
fn assert_prints(run: &Run, code: i32, parts: &[&str]) {
    assert_eq!(run.code, Some(code), "{run:?}");
    for part in parts {
        assert!(run.stdout.contains(part), "{part}\n{}", run.stdout);
    }
}

fn parsed(run: &Run) -> Value {
    serde_json::from_str(&run.stdout).unwrap()
}

#[test]
#[ignore = "needs a solver"]
fn with_no_sandbox_it_says_that_only_removals_are_proved() {
    let sandbox = guests().with("id.clif", identity("id"));
    for solver in ["z3", "cvc5"] {
        let run = sandbox.run(&format!("prove sum.clif --solver {solver}"));
        let removals = "removals       1 proved, 0 refuted, 0 unknown";
        assert_prints(&run, 0, &["not checked: with no sandbox", removals]);
    }
    let run = sandbox.run("prove id.clif");
    assert_prints(&run, 0, &["functions      1, with nothing to prove"]);
}

#[test]
#[ignore = "needs a solver"]
fn a_failure_points_at_its_line_with_the_solvers_values() {
    for options in ["--embedder wasmtime", "--as-is", "--guard-size 64KiB"] {
        let run = guests().run(&format!("prove in {options}"));
        let parts = [
            "refuted: access in %open",
            "open.clif:14:5",
            "it can leave the sandbox",
            "the solver saw `v9 = load.i32",
            "length = 0x",
            "accesses       1 proved, 1 refuted, 0 unknown",
            "host accesses  ",
            "functions      1 proved, 1 not proved",
        ];
        assert_prints(&run, 1, &parts);
    }
}

#[test]
#[ignore = "needs a solver"]
fn the_options_describe_the_sandbox() {
    let code = |options: &str| guests().run(&format!("prove {options}")).code.unwrap();
    assert_eq!(code("in --as-is --function checked"), 0);
    assert_eq!(code("in --as-is --function checked --mispredict"), 1);
    assert_eq!(code("in --reservation 4GiB"), 1);
    assert_eq!(code("in --reservation 4GiB --guard-size 4 --mispredict"), 0);

    let table = r#"function %call(i64 vmctx) -> i64 tail {
    region0 = 0 "VMTableDefinition+0x0"
    region1 = 1 "PublicTable"
block0(v0: i64):
    v1 = load.i64 notrap aligned readonly can_move region0 v0+48
    v2 = load.i64 notrap aligned region1 v1+80
    return v2
}"#;
    let sandbox = Sandbox::new().with("table.clif", table);
    for (size, code) in [(11, 0), (10, 1)] {
        let run = sandbox.run(&format!("prove table.clif --table-size {size}"));
        assert_prints(&run, code, &[]);
    }
}

#[test]
#[ignore = "needs a solver"]
fn json_has_the_counts_and_the_failures() {
    let report = parsed(&guests().run("prove in --as-is --json"));
    assert_eq!(
        (&report["version"], &report["proved"]),
        (&json!(1), &json!(false))
    );
    let accesses = json!({"proved": 1, "refuted": 1, "unknown": 0});
    assert_eq!(report["total"]["accesses"], accesses);
    assert_eq!(report["sandbox"]["mispredict"], false);
    assert_eq!(report["functions"][0]["proved"], true);
    let failure = &report["functions"][1]["failures"][0];
    assert_eq!(
        (&failure["line"], &failure["verdict"]),
        (&json!(14), &json!("refuted"))
    );
    assert!(failure["values"][0]["value"].is_string());
}

#[test]
#[ignore = "needs a solver"]
fn the_output_does_not_depend_on_the_threads() {
    let mut sandbox = guests();
    for at in 0..6 {
        let functions = (0..=at).map(|number| peek(&format!("f{number}"), "nop"));
        sandbox = sandbox.with(&format!("in/{at}.clif"), String::from_iter(functions));
    }
    for input in ["in", "in/5.clif"] {
        let run = |jobs| {
            sandbox
                .run(&format!("prove {input} --as-is -j {jobs}"))
                .stdout
        };
        assert_eq!(run(1), run(3));
    }
}

#[test]
#[ignore = "needs a solver"]
fn the_queries_are_scripts_that_a_solver_reads() {
    let sandbox = guests().with("two.clif", identity("id") + SUM);
    sandbox.run("prove two.clif --queries out").quietly();
    assert_eq!(sandbox.list("out"), ["two-1.smt2", "two-2.smt2"]);
    let answers = Run::of(sandbox.program("z3").arg("out/two-2.smt2")).quietly();
    assert!(
        answers.contains("unsat") && !answers.contains("error"),
        "{answers}"
    );

    sandbox.run("prove in two.clif --as-is --queries both");
    assert_eq!(sandbox.list("both/in"), ["checked-1.smt2", "open-1.smt2"]);
}

#[test]
#[ignore = "needs a solver"]
fn what_is_not_checked_is_no_proof() {
    let sandbox = guests().with("empty.clif", "").with("bad.clif", "function");
    let run = sandbox.run("prove empty.clif");
    assert_eq!(run.says(1, "there is no function to prove").stdout, "");
    (sandbox.run("prove sum.clif --function sun")).says(1, "did you mean `%sum`?");
    let run = sandbox.run("prove sum.clif bad.clif");
    assert_prints(&run, 1, &["This is no proof"]);
    for inputs in ["empty.clif", "sum.clif bad.clif"] {
        let run = sandbox.run(&format!("prove --json {inputs}"));
        assert_eq!(
            (run.code, &parsed(&run)["proved"]),
            (Some(1), &json!(false))
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn only_a_proved_function_is_written_optimized() {
    let sandbox = guests();
    let optimized = sandbox.run("sum.clif").quietly();
    assert_eq!(sandbox.run("sum.clif --prove").quietly(), optimized);

    let hasty = "sum.clif --prove --solver cvc5 --solver-effort 1 -o out.clif --stats=json";
    let run = sandbox.run(hasty).says(0, "%sum is not proved");
    let unchanged = sandbox.run("sum.clif --passes none").quietly();
    assert_eq!(sandbox.read("out.clif"), unchanged);
    let total = &parsed(&run)["total"];
    let figures = [
        "functions_proved",
        "functions_unproved",
        "checks",
        "checks_removed",
    ];
    assert_eq!(figures.map(|name| total[name].clone()), [0, 1, 1, 0]);

    let run = sandbox.run("in --prove --embedder wasmtime -o out --stats=json");
    let total = &parsed(&run.says(0, "line 14: the access"))["total"];
    assert_eq!(
        [&total["functions_proved"], &total["functions_unproved"]],
        [1, 1]
    );
}

#[test]
fn options_that_would_prove_nothing_are_bad_usage() {
    for arguments in [
        "sum.clif --prove --assert-facts",
        "prove sum.clif --assert-facts",
        "sum.clif --mispredict",
        "sum.clif --solver z3",
        "prove sum.clif --solver yices",
        "prove sum.clif --solver-effort 0",
        "prove sum.clif --queries sum.clif",
    ] {
        guests().run(arguments).says(2, "error");
    }
}

#[test]
fn a_missing_solver_is_an_error() {
    let sandbox = guests();
    for command in ["prove sum.clif", "sum.clif --prove"] {
        let run = sandbox.run(&format!("{command} --solver-path ./absent"));
        assert_eq!(run.says(1, "`./absent` was not found").stdout, "");
    }
}

#[cfg(unix)]
mod with_a_false_solver {
    use super::*;

    /// Passes the test at the start, and then does `THEN` when it is asked.
    const SOUND_AT_FIRST: &str = r#"
while read -r line; do
    case $line in
    '(get-info'*) echo '(:name "false")' ;;
    '(check-sat'*)
        asked=$((asked + 1))
        case $asked in 1) echo sat ;; 2) echo unsat ;; *) THEN ;; esac ;;
    *) echo success ;;
    esac
done"#;

    fn with_solver(script: &str) -> Sandbox {
        // Another test's child could inherit a file that this process writes, and keep it from running.
        let sandbox = guests().with("script", format!("#!/bin/sh\n{script}\n"));
        let install = ["-c", "cp script solver && chmod +x solver"];
        Run::of(sandbox.program("sh").args(install)).quietly();
        sandbox
    }

    #[test]
    fn one_that_dies_or_babbles_at_once_is_an_error() {
        let agrees = SOUND_AT_FIRST.replace("echo sat", "echo unsat");
        for script in ["exit 3", "while read -r line; do echo hello; done", &agrees] {
            let sandbox = with_solver(script);
            for command in ["prove sum.clif", "sum.clif --prove"] {
                let run = sandbox.run(&format!("{command} --solver-path ./solver"));
                assert_eq!(run.says(1, "the solver `./solver`").stdout, "");
            }
        }
    }

    #[test]
    fn one_that_dies_or_babbles_later_is_an_error_too() {
        for then in ["exit 3", "echo perhaps"] {
            let sandbox = with_solver(&SOUND_AT_FIRST.replace("THEN", then));
            let run = sandbox.run("prove sum.clif --json --solver-path ./solver");
            assert_eq!(parsed(&run.says(1, "sum.clif:"))["proved"], false);

            let run = sandbox.run("sum.clif --prove --solver-path ./solver");
            let unchanged = sandbox.run("sum.clif --passes none").quietly();
            assert_eq!(run.says(1, "the solver `./solver`").stdout, unchanged);
        }
    }
}
