//! Names and comments cannot command a terminal, or forge a line.

use crate::sandbox::{BINARY, Run, Sandbox};
use serde_json::Value;

const HEADER: &str = include_str!("../../samples/header.clif");

/// A colour, DEL, the one-character form of `ESC [`, and an override of the direction.
const CODES: &str = "\x1b[45m\x7f\u{9b}\u{202e}";

fn name() -> String {
    format!("x{CODES}\nforged")
}

/// The name is that of a file, of a region and of what a contract speaks of. Comments have its codes.
fn files() -> Sandbox {
    let clif = HEADER.replace("buffer.length", &name());
    let clif = clif.replace("heap_oob", &format!("heap_oob ; {CODES}"));
    let quoted = r#""x\u001b[45m\u007f\u009b\u202e\nforged""#;
    let contract = format!("version = 1\n[[region]]\nname = {quoted}\nmin = 8\n");
    let failing = format!("test optimize\n{clif}; check: {CODES}\n");
    Sandbox::new()
        .with(
            &format!("in/{}.clif", name()),
            format!("{clif}; run: {CODES}\n"),
        )
        .with("in/plain.clif", HEADER)
        .with(&format!("other/{}.clif", name()), HEADER.replace("%h", "%"))
        .with(&format!("bad/{}.clif", name()), format!("oops ; {CODES}"))
        .with(&format!("tests/{}.clif", name()), failing)
        .with("c.toml", &contract)
        .with("bad.toml", format!("{contract}{quoted} = 1\n"))
}

/// All that a terminal gets, with colours on. The shell has the name in `$NAME`.
fn on_terminal(sandbox: &Sandbox, arguments: &str) -> String {
    let line = format!("\"$BINARY\" {arguments}");
    let mut script = sandbox.program("script");
    script.args(["--quiet", "--command", &line, "/dev/null"]);
    script.env("SHELL", "/bin/sh").env("TERM", "xterm");
    Run::of(script.env("BINARY", BINARY).env("NAME", name())).stdout
}

#[track_caller]
fn assert_harmless(sandbox: &Sandbox, arguments: &str) {
    let shown = on_terminal(sandbox, arguments);
    assert!(shown.contains(r"\nforged"), "{arguments}: {shown:?}");
    for raw in ["\x1b[45m", "\x7f", "\u{9b}", "\u{202e}", "\nforged"] {
        assert!(!shown.contains(raw), "{arguments}: {raw:?} in {shown:?}");
    }
}

#[test]
fn no_command_passes_a_control_character_to_the_terminal() {
    let sandbox = files();
    for arguments in [
        "in",
        "in -o /dev/fd/2",
        "bad",
        "in/plain.clif --contract c.toml",
        "in/plain.clif --contract bad.toml",
        r#"in/plain.clif --contract "$NAME""#,
        r#"in/plain.clif --prove --solver-path "$NAME""#,
        "in bad -o out --stats=json",
        "in -o out --print-schedule --print-after bounds",
        "in -o out --report /dev/fd/1",
        "in/x* other/x* -o out",
        r#"in --preset "$NAME""#,
        r#"validate in in "$NAME""#,
        "explain in",
        "explain in --contract c.toml",
        "explain in --json",
        r#"explain in --function "$NAME""#,
        "analyze in --contract c.toml",
        "test --verbose tests in bad",
        "validate in/x* other/x*",
    ] {
        assert_harmless(&sandbox, arguments);
    }
}

#[test]
#[ignore = "needs a solver"]
fn nor_does_a_proof() {
    let sandbox = files();
    for arguments in [
        "prove in --as-is",
        "prove in --as-is --json",
        "in -o out --prove --embedder wasmtime",
    ] {
        assert_harmless(&sandbox, arguments);
    }
}

#[test]
fn clif_and_json_in_a_pipe_keep_their_meaning() {
    let sandbox = files();
    for arguments in ["in", "analyze in --contract c.toml"] {
        let clif = sandbox.run(arguments).quietly();
        let [_, function] = &cranelift_reader::parse_functions(&clif).unwrap()[..] else {
            panic!("{clif}");
        };
        let (_, region) = function.dfg.alias_regions.iter().next().unwrap();
        assert_eq!(region.description, name());
    }
    let trace = sandbox.run("in -o out --print-schedule").says(0, "").stderr;
    assert!(trace.lines().all(|line| line.starts_with(';')), "{trace}");

    let path = format!("in/{}.clif", name());
    let json = |arguments| serde_json::from_str::<Value>(&sandbox.run(arguments).quietly());
    let statistics = json("in -o out --stats=json").unwrap();
    assert_eq!(statistics["files"][1]["path"], path);
    let findings = json("explain in --json").unwrap();
    assert_eq!(findings["functions"][1]["file"], path);
}
