//! Options, help and statistics.

use crate::sandbox::{Run, SUM, Sandbox};
use clif_opt::{DomainKind, Pass, Stats};
use serde_json::{Value, json};

#[test]
fn bad_usage_exits_with_2_and_a_hint() {
    let sandbox = Sandbox::new();
    for (arguments, hint) in [
        ("--passes gvn,bonds", "a similar value exists: 'bounds'"),
        ("--domain percise", "a similar value exists: 'precise'"),
        ("--stat", "a similar argument exists: '--stats'"),
        ("--passes none,gvn", "stand alone"),
        ("--heap-min 1", "--embedder"),
        ("--unshared-memory", "--embedder"),
        ("--embedder wasmtime --heap-min 1k", "128KiB"),
        ("--jobs 0", "from 1 up"),
    ] {
        sandbox.run(arguments).says(2, hint);
    }
    sandbox
        .run("completons")
        .says(1, "did you mean `clif-opt completions`?");
}

#[test]
fn help_and_completions_name_every_pass_and_domain() {
    let sandbox = Sandbox::new();
    let (help, script) = (
        sandbox.run("--help").quietly(),
        sandbox.run("completions bash").quietly(),
    );
    let passes = Pass::ALL.iter().map(|pass| (pass.name(), pass.summary()));
    let domains = DomainKind::ALL
        .iter()
        .map(|kind| (kind.name(), kind.summary()));
    for (name, summary) in passes.chain(domains) {
        assert!(help.contains(summary) && script.contains(name), "{name}");
    }
}

#[test]
fn the_version_names_cranelift() {
    let version = Sandbox::new().run("--version").quietly();
    assert!(version.contains(&format!("(Cranelift {})", cranelift_codegen::VERSION)));
}

#[test]
fn colour_is_off_unless_wanted() {
    let sandbox = Sandbox::new();
    let is_coloured = |variables: &[&str]| {
        let variables = variables.iter().map(|name| (name, "1"));
        let run = Run::of(sandbox.command("gone.clif").envs(variables));
        run.stderr.contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&["CLICOLOR_FORCE"]));
    assert!(!is_coloured(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn statistics_stay_out_of_the_clif() {
    let sandbox = Sandbox::new().with("sum.clif", SUM);
    let run = sandbox.run("--stats sum.clif").says(0, "checks removed");
    assert_eq!(run.stdout, sandbox.run("sum.clif").quietly());
    assert_eq!(run.stderr, sandbox.run("--stats sum.clif -o out").quietly());
}

#[test]
fn json_statistics_hold_every_figure_of_every_file() {
    let sandbox = Sandbox::new()
        .with("a.clif", SUM)
        .with("b.clif", SUM)
        .with("c.clif", "x");
    let run = sandbox
        .run("a.clif b.clif c.clif -o out --stats=json")
        .says(1, "c.clif:1");
    let report: Value = serde_json::from_str(&run.stdout).unwrap();
    let (total, files) = (&report["total"], &report["files"]);
    assert_eq!(report["version"], 1);
    assert_eq!(files[1]["path"], "b.clif");
    assert_eq!(files[1]["errors"], json!([]));
    assert_eq!(
        files[2]["errors"],
        json!(["c.clif:1: expected `function`, found `x`"])
    );
    assert!(
        Stats::default()
            .figures()
            .all(|(name, _)| total[name].is_u64())
    );
    assert_eq!(
        total["checks"],
        2 * files[0]["stats"]["checks"].as_u64().unwrap()
    );
}

#[test]
fn a_contract_is_checked_against_the_input() {
    let contract = include_str!("../../samples/header.toml");
    let sandbox = Sandbox::new()
        .with("in.clif", include_str!("../../samples/header.clif"))
        .with("good.toml", contract)
        .with(
            "misspelt.toml",
            contract.replace("buffer.length", "bufer.length"),
        );
    sandbox.run("in.clif --contract good.toml").quietly();
    let run = sandbox.run("in.clif --contract misspelt.toml");
    run.says(
        0,
        "warning: misspelt.toml: no function has an alias region named \"bufer.length\"",
    );
}
