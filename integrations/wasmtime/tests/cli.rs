//! The `clif-opt-wasmtime` command, as its users run it.

use std::{fs, path::Path, process::Command};
use tempfile::TempDir;

const STYLES: [&str; 7] = [
    "guard", "trap", "branch", "spectre", "pulley", "pooled", "memory64",
];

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

/// The second function's load, whose check must stay, is at offset 0x27.
const ONE_CHECK_STAYS: &str = r#"(module
    (memory 1)
    (func)
    (func $peek (param i32) (result i32) (i32.load (local.get 0))))"#;

/// A WASI command whose second module loads from `ADDRESS`. It fails unless it finds a zero there.
const COMPONENT: &str = r#"(component
    (import "wasi:random/random@0.2.0" (instance $random (export "get-random-u64" (func (result u64)))))
    (core module $first (func $idle))
    (core module $second
        (import "host" "random" (func $random (result i64)))
        (memory 1)
        (data (i32.const 1) "\01")
        (func $main (export "run") (result i32)
            (drop (call $random))
            (i32.load8_u (i32.const ADDRESS))))
    (core func $lowered (canon lower (func $random "get-random-u64")))
    (core instance (instantiate $first))
    (core instance $instance (instantiate $second
        (with "host" (instance (export "random" (func $lowered))))))
    (func $run (result (result)) (canon lift (core func $instance "run")))
    (instance $command (export "run" (func $run)))
    (export "wasi:cli/run@0.2.0" (instance $command)))"#;

/// What `--style pooled` stands for.
const POOLED: &str = "-O memory-reservation=1073741824,memory-may-move=n,memory-guard-size=65536";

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

fn command(folder: &TempDir, line: &str) -> Outcome {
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

/// The `.cwasm` for `module.wat`, which must be compiled without a word.
fn compiled(folder: &TempDir, options: &str) -> Vec<u8> {
    let compile = command(folder, &format!("compile {options} module.wat"));
    assert_eq!((compile.code, &*compile.stderr), (0, ""), "{options}");
    fs::read(folder.path().join("module.cwasm")).unwrap()
}

#[test]
fn wasmtimes_options_give_the_code_of_the_style_that_they_describe() {
    let folder = folder_with(ONE_CHECK_STAYS);
    let config = "[optimize]\nmemory-reservation = 0\nmemory-guard-size = 65536\n\
                  [codegen]\ncache = true";
    fs::write(folder.path().join("engine.toml"), config).unwrap();
    for (options, style) in [
        ("-O opt-level=2", "guard"),
        ("-W simd", "guard"),
        (POOLED, "pooled"),
        ("--config engine.toml", "spectre"),
        (&format!("--config engine.toml {POOLED}"), "pooled"),
        (&format!("--style spectre {POOLED}"), "pooled"),
        (
            "--style pooled -O memory-may-move,static-memory-maximum-size=0",
            "spectre",
        ),
    ] {
        let code = compiled(&folder, options);
        for other in ["guard", "pooled", "spectre"] {
            let is_same = code == compiled(&folder, &format!("--style {other}"));
            assert_eq!(is_same, other == style, "{options} and {other}");
        }
    }
}

#[test]
fn wasmtimes_options_bring_a_warning_only_if_they_turn_mitigation_off() {
    let folder = folder_with(ONE_CHECK_STAYS);
    let flag = "-C cranelift-enable-heap-access-spectre-mitigation";
    for (options, is_off) in [
        ("-O memory-reservation=0", false),
        (&format!("{POOLED} {flag}=true"), false),
        (&format!("{POOLED} {flag}=false"), true),
        ("-O memory-reservation=0,signals-based-traps=n", true),
        ("--style pooled -O signals-based-traps=n", true),
    ] {
        let clif = command(&folder, &format!("clif {options} module.wat"));
        assert_eq!(clif.code, 0, "{}", clif.stderr);
        assert_eq!(clif.stderr.contains("mitigation off"), is_off, "{options}");
        assert_eq!(clif.stdout.contains("spectre_guard"), !is_off, "{options}");
    }
}

#[test]
fn run_keeps_to_the_limits_in_wasmtimes_options() {
    let spins = r#"(module (memory 2) (func (export "_start") (loop (br 0))))"#;
    let imports = r#"(module (import "a" "b" (func $b)) (func (export "_start") (call $b)))"#;
    for (wat, options, code, cause) in [
        (spins, "-W fuel=1000", 134, "fuel"),
        (spins, "-W timeout=20ms", 134, "interrupt"),
        (spins, "-W max-memory-size=65536,fuel=1", 1, "limits"),
        (GREETER, "-W fuel=1000,epoch-interruption", 1, ""),
        (
            GREETER,
            "-W simd -S inherit-env",
            1,
            "WASI options are ignored",
        ),
        (imports, "-W simd", 1, "unknown import"),
        (imports, "-W unknown-imports-default", 0, ""),
    ] {
        let run = command(&folder_with(wat), &format!("run {options} module.wat"));
        assert_eq!(run.code, code, "{options}: {}", run.stderr);
        assert!(run.stderr.contains(cause), "{options}: {}", run.stderr);
        assert_eq!(run.stdout == "hello\n", wat == GREETER, "{options}");
    }
}

#[test]
fn a_component_succeeds_fails_or_traps() {
    for (address, code) in [("0", 0), ("1", 1), ("65536", 134)] {
        let folder = folder_with(&COMPONENT.replace("ADDRESS", address));
        for style in STYLES {
            let run = command(&folder, &format!("run --style {style} module.wat"));
            assert_eq!(run.code, code, "{style}: {}", run.stderr);
            assert_eq!(run.stderr.is_empty(), code != 134, "{}", run.stderr);
        }
    }
}

#[test]
fn a_component_is_compiled_shown_and_explained_module_by_module() {
    let folder = folder_with(&COMPONENT.replace("ADDRESS", "65536"));
    let kind = wasmtime::Engine::detect_precompiled(&compiled(&folder, POOLED));
    assert!(matches!(kind, Some(wasmtime::Precompiled::Component)));

    assert_eq!(command(&folder, "clif -o out module.wat").code, 0);
    for (file, name) in [("out/f0.clif", "::idle"), ("out/m1-f1.clif", "::main")] {
        let text = fs::read_to_string(folder.path().join(file)).unwrap();
        assert!(text.contains(name), "{text}");
    }
    let text = command(&folder, "explain --only checks module.wat").stdout;
    assert!(text.contains("check in main at offset 0x"), "{text}");
    assert!(text.contains("m1-f1.clif:"), "{text}");
}

#[test]
fn explain_names_the_function_the_offset_and_a_line_that_clif_writes() {
    let folder = folder_with(ONE_CHECK_STAYS);
    let explain = command(
        &folder,
        "explain --style pooled --only kept,checks module.wat",
    );
    let (title, rest) = explain.stdout.split_once('\n').unwrap();
    assert_eq!(title, "kept: check in peek at offset 0x27");

    let line = rest.split_once("f1.clif:").unwrap().1.split(':').next();
    let line: usize = line.unwrap().parse().unwrap();
    command(&folder, "clif --style pooled --stage input -o . module.wat");
    let listing = fs::read_to_string(folder.path().join("f1.clif")).unwrap();
    let guard = listing.lines().nth(line - 1).unwrap();
    assert!(guard.starts_with("@0027") && guard.contains("spectre_guard"));

    let json = command(&folder, "explain --json --function 1 module.wat").stdout;
    for part in [
        r#""wasm":"module.wat""#,
        r#""name":"peek""#,
        r#""offset":39"#,
    ] {
        assert!(json.contains(part), "{json}");
    }
}

#[test]
fn explain_knows_the_modules_memory_and_suggests_no_contract() {
    let explain = |wat: &str, options| {
        let line = format!("explain --style trap --only checks {options} module.wat");
        command(&folder_with(wat), &line).stdout
    };
    assert!(explain(TABLE_LOOKUP, "").starts_with("removed: check in lookup"));
    assert!(explain(TABLE_LOOKUP, "--passes gvn").contains("would go with `--passes all`"));
    let empty = explain(
        &TABLE_LOOKUP.replace("(memory 1)", "(memory 0)"),
        "--only kept",
    );
    assert!(
        empty.starts_with("kept: ") && !empty.contains("would go with"),
        "{empty}"
    );
}

#[test]
fn a_report_names_the_functions_and_changes_no_code() {
    let folder = folder_with(TABLE_LOOKUP);
    let plain = compiled(&folder, "--style trap");
    assert!(compiled(&folder, "--style trap --report r.html") == plain);
    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(page.contains(r#""file":"module.wat","name":"lookup""#));
    assert!(page.contains(r#""checks":1,"checks_kept":0"#));

    let folder = folder_with(RUNS_OFF_THE_END);
    assert_eq!(command(&folder, "run --report r.html module.wat").code, 134);
    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(page.contains(r#""name":"function 0""#));
}

#[test]
fn no_output_replaces_an_input() {
    let folder = folder_with(TABLE_LOOKUP);
    let path = |name| folder.path().join(name);
    fs::write(path("engine.toml"), "[wasm]").unwrap();
    for link in ["link.html", "f1.clif", "module.cwasm"] {
        fs::hard_link(path("module.wat"), path(link)).unwrap();
    }
    for (line, cause) in [
        ("compile module.wat", "would replace the input"),
        (
            "compile --config engine.toml -o engine.toml module.wat",
            "would replace the config file",
        ),
        (
            "run --config engine.toml --report engine.toml module.wat",
            "would replace the config file",
        ),
        (
            "run --report link.html module.wat",
            "would replace the input",
        ),
        ("clif -o . module.wat", "would replace the input"),
        (
            "run --report other.wasm module.wat",
            "an HTML file of its own",
        ),
        (
            "compile -o out --report ./out module.wat",
            "both the code and the report would be written",
        ),
    ] {
        let outcome = command(&folder, line);
        assert_eq!(outcome.code, 1, "{line}");
        assert!(outcome.stderr.contains(cause), "{line}: {}", outcome.stderr);
    }
    assert_eq!(
        fs::read_to_string(path("module.wat")).unwrap(),
        TABLE_LOOKUP
    );
    assert_eq!(fs::read_to_string(path("engine.toml")).unwrap(), "[wasm]");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 5);
}

/// Runs a line of the shell, in which the command is `"$0"`.
#[cfg(target_os = "linux")]
fn shell(folder: &TempDir, line: &str) -> std::process::Output {
    let mut shell = Command::new("sh");
    shell.args(["-c", line, env!("CARGO_BIN_EXE_clif-opt-wasmtime")]);
    shell.current_dir(folder).output().unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn logs_links_and_the_solver_stay() {
    let folder = folder_with(GREETER);
    let read = |name| fs::read(folder.path().join(name)).unwrap();
    let code = |line| shell(&folder, line).status.code();
    let append = r#"echo old > log && "$0" compile module.wat -o /dev/fd/3 3>> log"#;
    assert_eq!(code(append), Some(0));
    assert_eq!(
        code(r#"ln -s made/code link && "$0" compile module.wat -o link"#),
        Some(0)
    );
    assert!(folder.path().join("link").is_symlink());
    let log = [b"old\n".to_vec(), read("made/code")].concat();
    for line in [
        r#""$0" run --report log module.wat >> log"#,
        r#""$0" run --report log module.wat < log"#,
        r#""$0" compile --prove --solver-path ./log -o log module.wat"#,
    ] {
        let outcome = shell(&folder, line);
        assert!(
            String::from_utf8_lossy(&outcome.stderr).contains("would replace"),
            "{line}"
        );
        assert!(read("log") == log, "{line}");
    }
    // A limit on the size of files makes a write fail halfway, as a full disk does.
    let full = r#"trap '' XFSZ && ulimit -f 1 && "$0" compile module.wat -o log"#;
    assert_eq!(code(full), Some(1));
    assert!(read("log") == log);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 4);
}

#[test]
#[cfg(target_os = "linux")]
fn messages_have_no_control_characters() {
    let folder = folder_with(r#"(module (import "\1b[45m" "\u{202e}" (func)))"#);
    let name = "x\x1b[45m\u{202e}\nforged";
    fs::write(folder.path().join(name), "(module (fun)) ;; \x1b[45m").unwrap();
    for arguments in [
        "run module.wat",
        "compile x*",
        "explain --only x* module.wat",
    ] {
        let outcome = shell(&folder, &format!(r#"CLICOLOR_FORCE=1 "$0" {arguments}"#));
        let message = String::from_utf8(outcome.stderr).unwrap();
        assert!(message.contains(r"\u{1b}[45m"), "{message:?}");
        for raw in ["\x1b[45m", "\u{202e}", "\nforged"] {
            assert!(!message.contains(raw), "{message:?}");
        }
    }
}

#[test]
fn bad_input_names_the_cause() {
    let folder = folder_with(TABLE_LOOKUP);
    fs::write(folder.path().join("bad.wat"), "(module\n(fun))").unwrap();
    fs::write(folder.path().join("library.wat"), "(component)").unwrap();
    let misspelt = "[optimize]\nmemory-reserve = 0";
    fs::write(folder.path().join("bad.toml"), misspelt).unwrap();
    assert_eq!(command(&folder, "compile module.wat").code, 0);
    for (line, code, cause) in [
        ("run missing.wasm", 1, "cannot read missing.wasm"),
        ("run module.wat", 1, "_start"),
        ("compile bad.wat", 1, "bad.wat:2:2"),
        (
            "compile -o ./module.wat module.wat",
            1,
            "would replace the input",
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
        ("compile -O nonsense=1 module.wat", 2, "nonsense"),
        ("compile -O memory-reservation=big module.wat", 2, "big"),
        ("compile --config absent.toml module.wat", 1, "absent.toml"),
        ("compile --config bad.toml module.wat", 1, "memory-reserve"),
        ("compile -C compiler=winch module.wat", 1, "these options"),
        (
            "compile --style trap -C cranelift-enable-heap-access-spectre-mitigation module.wat",
            1,
            "leave one of them out",
        ),
        ("run module.cwasm", 1, "compiled already"),
        ("run library.wat", 1, "not a WASI command"),
        ("explain --function 9 module.wat", 1, "no function `9`"),
        ("explain --only all module.wat", 2, "kept"),
        (
            "compile --report module.wat/r.html module.wat",
            1,
            "cannot write",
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

const SUMS_A_RANGE: &str = r#"(module
    (memory 1)
    (func $sum (param $at i32) (param $end i32) (result i32) (local $sum i32)
        (loop $next
            (local.set $sum (i32.add (local.get $sum) (i32.load (local.get $at))))
            (local.set $at (i32.add (local.get $at) (i32.const 4)))
            (br_if $next (i32.lt_u (local.get $at) (local.get $end))))
        (local.get $sum)))"#;

#[test]
#[ignore = "needs a solver"]
fn only_a_proved_function_is_optimized() {
    let folder = folder_with(SUMS_A_RANGE);
    let clif = |options| command(&folder, &format!("clif --style trap {options} module.wat"));
    let (input, optimized) = (clif("--stage input").stdout, clif("").stdout);
    assert_ne!(input, optimized);

    for solver in ["--prove --stats", "--prove --stats --solver cvc5"] {
        let proved = clif(solver);
        assert_eq!(proved.stdout, optimized, "{}", proved.stderr);
        assert!(proved.stderr.contains("functions_proved     1\n"));
        assert!(!proved.stderr.contains("warning"));
    }

    let unproved = clif("--prove --stats --solver cvc5 --solver-effort 1");
    assert_eq!((unproved.code, unproved.stdout), (0, input));
    for text in [
        "warning: there is no proof of 1 of the functions",
        "function[0]::sum",
        "functions_unproved   1\n",
        "checks_removed       0\n",
    ] {
        assert!(unproved.stderr.contains(text), "{}", unproved.stderr);
    }
}

#[test]
#[ignore = "needs a solver"]
fn explanations_and_the_report_show_what_is_compiled() {
    let folder = folder_with(SUMS_A_RANGE);
    for (options, is_proved) in [("", true), ("--solver cvc5 --solver-effort 1", false)] {
        let options = format!("--style trap --prove {options} module.wat");
        let text = command(&folder, &format!("explain --only checks {options}")).stdout;
        assert_eq!(text.contains("a solver has proved"), is_proved, "{text}");
        assert_eq!(text.contains("checks: 1 kept"), !is_proved, "{text}");

        command(&folder, &format!("compile --report page.html {options}"));
        let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
        assert!(page.contains(&format!(r#""is_proved":{is_proved}"#)));
        assert_eq!(page.contains(r#""checks_kept":1"#), !is_proved);
    }
}

#[test]
fn a_missing_solver_is_an_error_of_every_command() {
    let folder = folder_with(GREETER);
    for name in ["run", "compile", "clif", "explain"] {
        let line = format!("{name} --prove --solver-path ./absent module.wat");
        let run = command(&folder, &line);
        assert_eq!((run.code, &*run.stdout), (1, ""), "{name}");
        assert!(run.stderr.contains("`./absent` was not found"), "{name}");
    }
    assert!(!folder.path().join("module.cwasm").exists());
}

#[test]
fn options_that_would_prove_nothing_are_bad_usage() {
    let folder = folder_with(GREETER);
    for options in ["--prove --assert-facts", "--solver z3", "--solver-effort 5"] {
        let run = command(&folder, &format!("compile {options} module.wat"));
        assert_eq!(run.code, 2, "{options}");
    }
}
