//! What the command does about a hostile guest.

use crate::sandbox::Sandbox;

const WASMTIME: &str = "--embedder wasmtime --heap-min 65536";

/// It has three checks. The last can go only if the two loads of one address agree.
const READ_TWICE: &str =
    include_str!("../../testsuite/filetests/sandbox/race-loads-pass-is-off.clif");

fn folder() -> Sandbox {
    let lengths = include_str!("../inputs/wasmtime-lengths.toml");
    (Sandbox::new().with("in.clif", READ_TWICE)).with("lengths.toml", lengths)
}

fn checks(clif: &str) -> usize {
    clif.matches("heap_oob").count()
}

#[test]
fn memory_is_shared_unless_a_flag_says_otherwise() {
    let run = |flag| folder().run(&format!("in.clif --passes bounds {WASMTIME} {flag}"));
    assert_eq!(checks(&run("").quietly()), 2);
    assert_eq!(checks(&run("--unshared-memory").quietly()), 1);
}

#[test]
fn a_contract_with_only_the_lengths_keeps_its_meaning_and_gets_a_warning() {
    let command = "in.clif --passes bounds --contract lengths.toml";
    let run = folder().run(command);
    let run = run.says(
        0,
        "warning: lengths.toml: this describes Wasmtime's memories",
    );
    assert_eq!(checks(&run.stdout), 1);

    let run = folder().run(&format!("{command} {WASMTIME}"));
    assert!(!run.stderr.contains("hostile"), "{}", run.stderr);
    assert_eq!(checks(&run.stdout), 2);
}

#[test]
fn validate_races_against_the_result() {
    let (folder, unshared) = (folder(), format!("{WASMTIME} --unshared-memory"));
    let optimize = format!("in.clif -o out.clif --passes bounds {unshared}");
    folder.run(&optimize).quietly();
    let validate = |contract: &str| folder.run(&format!("validate in.clif out.clif {contract}"));
    validate(&unshared).says(0, "");
    let report = validate(WASMTIME).says(1, "").stdout;
    assert!(report.contains("(racing thread)"), "{report}");
}
