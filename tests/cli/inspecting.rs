//! `explain`, `analyze` and `--report`. `.ci/report` tests the report in a browser.

use crate::sandbox::{Run, SUM, Sandbox, identity};
use serde_json::{Value, json};

const HEADER: &str = include_str!("../../samples/header.clif");

fn samples() -> Sandbox {
    Sandbox::new()
        .with("in/sum.clif", SUM)
        .with("in/header.clif", HEADER)
}

fn explained(sandbox: &Sandbox, arguments: &str) -> Value {
    serde_json::from_str(
        &sandbox
            .run(&format!("explain --json {arguments}"))
            .quietly(),
    )
    .unwrap()
}

#[test]
fn the_manual_shows_what_is_printed() {
    let manual = include_str!("../../docs/explain.md");
    let sandbox = Sandbox::new()
        .with("samples/sum.clif", SUM)
        .with("samples/header.clif", HEADER);
    let transcripts = Vec::from_iter(manual.split("```console\n$ clif-opt ").skip(1));
    assert!(!transcripts.is_empty());
    for transcript in transcripts {
        let (arguments, expected) = transcript
            .split_once("```")
            .unwrap()
            .0
            .split_once('\n')
            .unwrap();
        assert_eq!(sandbox.run(arguments).quietly(), expected);
    }
}

#[test]
fn json_has_a_version_and_the_innermost_loops_first() {
    let json = explained(&samples(), "in --function sum");
    assert_eq!(json["version"], 1);
    let [function] = &json["functions"].as_array().unwrap()[..] else {
        panic!("{json}")
    };
    assert_eq!(
        (&function["name"], &function["line"]),
        (&json!("%sum"), &json!(10))
    );
    let findings = function["findings"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(findings.iter().map(|it| &it["line"])),
        [21, 23, 24, 28, 13]
    );
    let mut check = findings[1].clone();
    let reason = check["reasons"].take()[0].take();
    assert_eq!(
        check,
        json!({ "line": 23, "subject": "check", "fate": "removed", "loop_depth": 1, "about": "v3 < v2", "reasons": null, "remedies": [] })
    );
    assert_eq!(
        reason,
        json!({ "kind": "test", "obstacle": false, "line": 18, "text": "`v3 < v2` on the edge to block2" })
    );
}

#[test]
fn filters_narrow_the_findings() {
    let sandbox = samples();
    let findings = |options: &str| {
        explained(&sandbox, &format!("in/header.clif {options}"))["functions"][0]["findings"].take()
    };
    let kept = findings("--only kept,checks");
    assert_eq!(
        (kept.as_array().unwrap().len(), &kept[0]["line"]),
        (1, &json!(11))
    );
    assert_eq!(kept[0]["remedies"][0]["kind"], "contract");
    assert_eq!(
        findings("--only kept,checks --quick")[0]["remedies"],
        json!([])
    );
    assert_eq!(findings("--only loops"), json!([]));
    sandbox
        .run("explain in -f sun")
        .says(1, "no function is named `sun`\n  did you mean `%sum`?");
}

#[test]
fn a_bad_file_does_not_spoil_the_json() {
    let sandbox = samples().with("in/bad.clif", "junk");
    for (input, functions) in [("in", 2), ("in/bad.clif", 0)] {
        let run = sandbox
            .run(&format!("explain {input} --json"))
            .says(1, "bad.clif:1:");
        let json: Value = serde_json::from_str(&run.stdout).unwrap();
        assert_eq!(json["functions"].as_array().unwrap().len(), functions);
    }
}

#[test]
fn diagnostics_obey_no_color_and_pass_no_escape_from_the_input() {
    let sandbox = Sandbox::new().with(
        "in.clif",
        SUM.replace("the bounds check", "\x1b]0;x\x07 \u{9b}2J"),
    );
    let output = |variables: &[&str]| {
        Run::of(
            sandbox
                .command("explain in.clif")
                .envs(variables.iter().map(|it| (it, "1"))),
        )
        .quietly()
    };
    let coloured = output(&["CLICOLOR_FORCE"]);
    assert!(
        coloured.contains("\x1b[") && !coloured.contains("\x1b]") && !coloured.contains('\u{9b}')
    );
    assert!(!output(&["CLICOLOR_FORCE", "NO_COLOR"]).contains('\x1b'));
}

#[test]
fn what_analyze_prints_is_the_same_clif() {
    for text in [
        SUM,
        include_str!("../inputs/every-form.clif"),
        include_str!("../inputs/old-forms.clif"),
    ] {
        let sandbox = Sandbox::new().with("in.clif", text);
        let (annotated, plain) = (
            sandbox.run("analyze in.clif"),
            sandbox.run("in.clif --passes none"),
        );
        assert_eq!(annotated.code, Some(0), "{}", annotated.stderr);
        let sandbox = sandbox.with("annotated.clif", annotated.stdout);
        assert_eq!(
            sandbox.run("annotated.clif --passes none").quietly(),
            plain.stdout
        );
    }
}

#[test]
fn nothing_depends_on_the_number_of_threads() {
    let sandbox = samples().with("in/many.clif", [SUM, HEADER].concat().repeat(8));
    for arguments in [
        "explain in",
        "explain in/many.clif --json",
        "analyze in",
        "in -o out --report report.html",
    ] {
        let [one, three] = [1, 3].map(|jobs| {
            let output = sandbox.run(&format!("{arguments} -j {jobs}")).quietly();
            if output.is_empty() {
                sandbox.read("report.html")
            } else {
                output
            }
        });
        assert!(one == three, "{arguments}");
    }
}

#[test]
fn a_report_replaces_no_clif_and_is_not_lost_to_bad_input() {
    let sandbox = Sandbox::new()
        .with("a.clif", identity("a"))
        .with("b", identity("b"))
        .with("r.html", "old");
    for arguments in [
        "--report a.clif b",
        "b --report b",
        "a.clif -o out --report out",
    ] {
        sandbox
            .run(arguments)
            .says(2, "--report needs an HTML file of its own");
    }
    sandbox
        .run("gone.clif --report r.html")
        .says(1, "gone.clif");
    assert_eq!(sandbox.read("r.html"), "old");
    assert_eq!(
        sandbox.run("a.clif --report r.html").quietly(),
        identity("a")
    );
    assert!(sandbox.read("r.html").contains(r#""name":"%a""#));
}
