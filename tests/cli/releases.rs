//! `--cranelift`, and `--embedder` on the CLIF of other releases.

use crate::sandbox::Sandbox;

const OLD: &str = "\
function %f(i64) -> i64 cold {
block0(v0: i64):
    v1 = load.i64 notrap heap v0
    v2 = load.i64 notrap heap v0
    v3 = iadd v1, v2
    return v3
}
";

const NAMELESS: &str = include_str!("../inputs/wasmtime-49.clif");

#[test]
fn the_output_is_in_the_words_of_the_release() {
    let sandbox = Sandbox::new().with("f.clif", OLD);
    let output = sandbox.run("f.clif --cranelift 0.116.1").quietly();
    assert!(
        output.contains("cold {") && output.matches("notrap heap").count() == 1,
        "{output}"
    );
    let run = sandbox
        .run("f.clif --cranelift 0.139")
        .says(0, "`cold` is gone");
    assert!(run.stdout.contains("fast {") && run.stdout.contains("notrap region0"));
    sandbox.run("explain f.clif --cranelift 0.116").quietly();
}

#[test]
fn a_release_that_is_not_known_is_bad_usage() {
    let sandbox = Sandbox::new().with("f.clif", OLD);
    sandbox
        .run("f.clif --cranelift 0.140")
        .says(2, "from 0.116 to 0.139");
    sandbox
        .run("test f.clif --cranelift 0.116")
        .says(2, "not for filetests");
}

#[test]
fn a_function_that_would_lose_something_is_written_as_it_was_read() {
    let text = OLD.replace("block0(", "    gv0 = symbol userextname0\nblock0(");
    let sandbox = Sandbox::new().with("f.clif", &text);
    let run = sandbox.run("f.clif --cranelift 0.116 -o out.clif --stats=json");
    let run = run.says(
        0,
        "f.clif:1: the text does not say which name `userextname0`",
    );
    assert!(run.stdout.contains("\"loads\": 2") && run.stdout.contains("\"loads_removed\": 0"));
    assert_eq!(sandbox.read("out.clif"), text);
}

#[test]
fn a_function_that_the_release_cannot_read_is_an_error() {
    let text = OLD.replace("    return", "    sequence_point\n    return");
    let run = Sandbox::new()
        .with("f.clif", &text)
        .run("f.clif --cranelift 0.116");
    let run = run.says(1, "Cranelift 0.116 does not take `sequence_point`");
    assert_eq!(run.stdout, text);
}

#[test]
fn the_preset_knows_regions_without_descriptions() {
    let sandbox = Sandbox::new().with("f.clif", NAMELESS);
    let output = sandbox
        .run("f.clif --embedder wasmtime --heap-min 64KiB")
        .quietly();
    assert!(!output.contains("heap_oob") && output.contains("region0 = 105 \"\""));
}

#[test]
fn a_preset_that_matches_nothing_in_the_whole_run_is_reported() {
    let plain = OLD.replace(" heap", "").replace("cold", "fast");
    let sandbox = Sandbox::new()
        .with("a.clif", plain)
        .with("b.clif", NAMELESS);
    for command in ["", "explain", "analyze", "validate a.clif"] {
        let run = sandbox.run(&format!("{command} a.clif --embedder wasmtime"));
        run.says(0, "--embedder wasmtime matched nothing");
    }
    sandbox.run("a.clif b.clif --embedder wasmtime").quietly();
    sandbox.run("a.clif").quietly();
}
