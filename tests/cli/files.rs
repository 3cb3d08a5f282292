//! Where input comes from and where output goes.

use crate::sandbox::{Run, SUM, Sandbox, identity};
use std::fs::File;

fn tree() -> Sandbox {
    Sandbox::new()
        .with("in/a.clif", identity("a"))
        .with("in/deep/b.clif", identity("b"))
        .with("in/notes.txt", "not CLIF")
}

#[test]
fn a_file_goes_to_standard_output_a_file_or_a_folder() {
    let sandbox = tree();
    assert_eq!(sandbox.run("in/a.clif").quietly(), identity("a"));
    assert_eq!(sandbox.run("in/a.clif -o -").quietly(), identity("a"));
    assert_eq!(sandbox.run("in/a.clif -o new/x.clif").quietly(), "");
    sandbox.run("in/a.clif -o new").quietly();
    sandbox.run("in/a.clif -o newer/").quietly();
    for output in ["new/x.clif", "new/a.clif", "newer/a.clif"] {
        assert_eq!(sandbox.read(output), identity("a"));
    }
}

#[test]
fn standard_input_is_the_default() {
    let sandbox = tree();
    let run = |arguments, input| {
        let input = File::open(sandbox.path(input)).unwrap();
        Run::of(sandbox.command(arguments).stdin(input))
    };
    assert_eq!(run("", "in/a.clif").quietly(), identity("a"));
    run("- -o out.clif", "in/a.clif").quietly();
    assert_eq!(sandbox.read("out.clif"), identity("a"));
    run("", "in/notes.txt").says(1, "<stdin>:1: expected `function`");
}

#[test]
fn a_folder_is_mirrored_past_a_bad_file() {
    let sandbox = tree()
        .with("in/bad.clif", "\noops")
        .with("out/bad.clif", "old");
    sandbox.run("in -o out").says(
        1,
        "bad.clif:2: expected `function`, found `oops`\n  2 | oops\n",
    );
    assert_eq!(sandbox.list("out"), ["a.clif", "bad.clif", "deep"]);
    assert_eq!(sandbox.read("out/bad.clif"), "old");
    assert_eq!(sandbox.read("out/deep/b.clif"), identity("b"));
}

#[test]
fn several_inputs_keep_their_names() {
    let sandbox = tree();
    sandbox.run("in/a.clif in/deep -o out").quietly();
    assert_eq!(sandbox.read("out/a.clif"), identity("a"));
    assert_eq!(sandbox.read("out/deep/b.clif"), identity("b"));
}

#[test]
fn a_folder_can_be_optimized_in_place() {
    let sandbox = tree().with("in/a.clif", identity("a").replace("    ", ""));
    sandbox.run("in -o in").quietly();
    assert_eq!(sandbox.read("in/a.clif"), identity("a"));
}

#[test]
fn an_output_folder_inside_the_input_is_not_read() {
    let sandbox = tree();
    sandbox.run("in -o in/out").quietly();
    sandbox.run("in -o in/out").quietly();
    assert_eq!(sandbox.list("in/out"), ["a.clif", "deep"]);
}

#[test]
fn no_result_replaces_another_or_an_input() {
    let sandbox = tree()
        .with("in/b.clif", identity("c"))
        .with("in/in/b.clif", "");
    sandbox
        .run("in/b.clif in/deep/b.clif -o out")
        .says(2, "would be written to");
    sandbox.run("in -o .").says(2, "would replace the input");
    sandbox.run("in -o in/a.clif").says(2, "need a folder");
    assert_eq!(sandbox.list(""), ["in"]);
}

#[test]
fn missing_or_empty_input_is_named() {
    let sandbox = tree().with("none/x.txt", "").with("empty.clif", "");
    let run = sandbox
        .run("gone.clif in/a.clif")
        .says(1, "gone.clif: cannot read");
    assert!(run.stdout.contains("%a"));
    sandbox
        .run("none")
        .says(1, "none: the folder holds no .clif file");
    sandbox
        .run("empty.clif")
        .says(0, "warning: empty.clif: the file holds no function");
}

#[test]
fn several_files_make_one_valid_stream() {
    let with_header = |header, name| format!("{header}\n{}", identity(name));
    let sandbox = Sandbox::new()
        .with("a.clif", with_header("test cat", "a"))
        .with("b.clif", with_header("test cat", "b"))
        .with("c.clif", with_header("test run", "c"));
    let same = sandbox.run("a.clif b.clif").quietly();
    assert_eq!(cranelift_reader::parse_functions(&same).unwrap().len(), 2);
    let mixed = sandbox
        .run(".")
        .says(0, "differ from the first file's")
        .stdout;
    assert_eq!(cranelift_reader::parse_functions(&mixed).unwrap().len(), 3);
    assert!(mixed.contains("c.clif\n; test run\n"), "{mixed}");
}

#[test]
fn output_is_the_same_on_any_number_of_threads() {
    let functions = |n: usize| {
        SUM.replace("%sum", &format!("%sum{n}"))
            .repeat(1 + n * 7 % 13)
    };
    let mut sandbox = Sandbox::new().with("one.clif", String::from_iter((0..40).map(functions)));
    for n in 0..120 {
        let content = if n % 11 == 5 {
            "oops".into()
        } else {
            functions(n)
        };
        sandbox = sandbox.with(&format!("many/{n}.clif"), content);
    }
    for input in ["one.clif", "many"] {
        let [one, others @ ..] = [1, 2, 7].map(|jobs| sandbox.run(&format!("{input} -j {jobs}")));
        assert!(one.stdout.contains("%sum39"));
        for other in others {
            assert!(other.stdout == one.stdout && other.stderr == one.stderr);
        }
    }
}
