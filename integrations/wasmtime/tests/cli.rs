//! The `clif-opt-wasmtime` command, as its users run it.

use std::{fs, path::Path, process::Command};
use tempfile::TempDir;

const STYLES: [&str; 5] = ["guard", "trap", "branch", "spectre", "pulley"];

/// Prints a greeting and exits with the number of its arguments.
const GREETER: &str = r#"(module
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "args_sizes_get" (func $sizes (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\08\00\00\00\06\00\00\00hello\n")
    (func (export "_start")
        (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 32)))
        (drop (call $sizes (i32.const 32) (i32.const 36)))
        (call $exit (i32.load (i32.const 32)))))"#;

const RUNS_OFF_THE_END: &str = r#"(module
    (memory (export "memory") 1)
    (func (export "_start") (local $at i32)
        (loop $next
            (i32.store (local.get $at) (local.get $at))
            (local.set $at (i32.add (local.get $at) (i32.const 4)))
            (br $next))))"#;

const TABLE_LOOKUP: &str = r#"(module
    (memory 1)
    (func $other)
    (func $lookup (export "lookup") (param i32) (result i32)
        (i32.load offset=1024 (i32.and (local.get 0) (i32.const 1020)))))"#;

struct Outcome {
    code: i32,
    stdout: String,
    stderr: String,
}

fn folder_with(wat: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("module.wat"), wat).unwrap();
    folder
}

fn command(folder: impl AsRef<Path>, line: &str) -> Outcome {
    let output = Command::new(env!("CARGO_BIN_EXE_clif-opt-wasmtime"))
        .current_dir(folder)
        .env_remove("RUST_BACKTRACE")
        .args(line.split_whitespace())
        .output()
        .unwrap();
    Outcome {
        code: output.status.code().expect("no signal"),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[test]
fn run_passes_on_arguments_output_and_exit_code() {
    let folder = folder_with(GREETER);
    for style in STYLES {
        let run = command(&folder, &format!("run --style {style} module.wat a --b"));
        assert_eq!((run.code, &*run.stdout), (3, "hello\n"), "{}", run.stderr);
    }
}

#[test]
fn the_default_style_says_that_it_turns_spectre_mitigation_off() {
    let folder = folder_with(GREETER);
    for name in ["run", "compile", "clif"] {
        let asked = command(&folder, &format!("{name} --style trap module.wat"));
        let default = command(&folder, &format!("{name} module.wat"));
        assert_eq!(asked.stderr, "");
        assert_eq!(default.stderr.matches("Spectre mitigation off").count(), 1);
        assert_eq!((default.code, default.stdout), (asked.code, asked.stdout));
    }
}

#[test]
fn run_reports_a_trap() {
    let folder = folder_with(RUNS_OFF_THE_END);
    for style in STYLES {
        for option in ["", "--assert-facts"] {
            let run = command(&folder, &format!("run --style {style} {option} module.wat"));
            assert_eq!(run.code, 134, "{style}");
            assert!(
                run.stderr.contains("out of bounds memory"),
                "{}",
                run.stderr
            );
        }
    }
}

#[test]
fn clif_shows_a_check_before_and_not_after() {
    let folder = folder_with(TABLE_LOOKUP);
    let checks = |options| {
        let clif = command(
            &folder,
            &format!("clif --function lookup {options} module.wat"),
        );
        assert_eq!(clif.stdout.matches("\nfunction ").count(), 1);
        clif.stdout.matches("heap_oob").count()
    };
    assert_eq!(checks("--stage input"), 1);
    assert_eq!(checks("--stage final --passes none"), 1);
    assert_eq!(checks("--stage optimized"), 0);
    assert_eq!(checks("--stage final"), 0);
}

#[test]
fn clif_writes_a_file_for_each_function() {
    let folder = folder_with(TABLE_LOOKUP);
    assert_eq!(command(&folder, "clif -o out module.wat").code, 0);
    let text = fs::read_to_string(folder.path().join("out/f1.clif")).unwrap();
    assert!(text.starts_with(";; wasm[0]::function[1]::lookup\nfunction"));
    assert!(folder.path().join("out/f0.clif").exists());
}

#[test]
fn compile_writes_beside_its_input_for_any_pulley_target() {
    let folder = folder_with(TABLE_LOOKUP);
    for target in ["pulley32", "pulley32be", "pulley64", "pulley64be"] {
        let line = format!("compile --style pulley --target {target} module.wat");
        let compile = command(&folder, &line);
        assert_eq!(compile.code, 0, "{}", compile.stderr);
        let cwasm = folder.path().join("module.cwasm");
        assert!(fs::read(&cwasm).unwrap().starts_with(b"\x7fELF"));
        fs::remove_file(cwasm).unwrap();
    }
}

#[test]
fn bad_input_names_the_cause() {
    let folder = folder_with(TABLE_LOOKUP);
    fs::write(folder.path().join("bad.wat"), "(module\n(fun))").unwrap();
    for (line, code, cause) in [
        ("run missing.wasm", 1, "cannot read missing.wasm"),
        ("run module.wat", 1, "_start"),
        ("compile bad.wat", 1, "bad.wat:2:2"),
        (
            "compile -o ./module.wat module.wat",
            1,
            "overwrite the input",
        ),
        (
            "compile --target nonsense module.wat",
            1,
            "`nonsense` is not a target",
        ),
        (
            "clif --function absent module.wat",
            1,
            "no function `absent`",
        ),
        ("clif --passes gnv module.wat", 2, "the choices are gvn"),
    ] {
        let outcome = command(&folder, line);
        assert_eq!(outcome.code, code, "{line}");
        assert!(outcome.stderr.contains(cause), "{line}: {}", outcome.stderr);
    }
}

#[test]
fn the_patch_refuses_another_version() {
    let folder = TempDir::new().unwrap();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/patch-wasmtime");
    let output = Command::new(script)
        .arg("47.0.0")
        .arg(folder.path())
        .output();
    let output = output.unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("fits Wasmtime 48 only"));
}
