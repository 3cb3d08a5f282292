//! No output replaces another file of the same run.

use crate::sandbox::{SUM, Sandbox, identity};

const CONTRACT: &str = "version = 1\n";

fn files() -> Sandbox {
    Sandbox::new()
        .with("in/a.clif", SUM)
        .with("in/deep/b.clif", identity("b"))
        .with("c.toml", CONTRACT)
        .with("text", SUM)
        .with("bin/z3", "a program")
        .with("log", "so far\n")
}

/// Runs the command after the shell's `setup`. It must say `message` and leave all as it was.
#[track_caller]
fn assert_refused(setup: &str, arguments: &str, message: &str) {
    let sandbox = files();
    sandbox.run_after(setup, arguments).says(2, message);
    assert_eq!(sandbox.read("in/a.clif"), SUM);
    assert_eq!(sandbox.read("c.toml"), CONTRACT);
    assert_eq!(sandbox.read("text"), SUM);
    assert_eq!(sandbox.read("bin/z3"), "a program");
    assert_eq!(sandbox.read("log"), "so far\n");
}

#[test]
fn the_contract_is_spared_by_any_name() {
    for (setup, name) in [
        (":", "c.toml"),
        (":", "in/../c.toml"),
        (":", "not/there/../../c.toml"),
        ("ln -s c.toml link", "link"),
        ("ln c.toml link", "link"),
        ("ln -s in/deep link", "link/../../c.toml"),
    ] {
        for flag in ["-o", "--report"] {
            let arguments = format!("in/a.clif --contract c.toml {flag} {name}");
            assert_refused(setup, &arguments, "would replace the contract c.toml");
        }
    }
    assert_refused(
        "mkdir out && ln -s ../c.toml out/a.clif",
        "in --contract c.toml -o out",
        "the result of in/a.clif would replace the contract",
    );
}

#[test]
fn the_solver_is_spared() {
    for (setup, arguments) in [
        (":", "text --prove --solver-path bin/z3 -o bin/z3"),
        ("PATH=bin", "text --prove --report bin/z3"),
        (
            "ln -s bin/z3 text-1.smt2",
            "prove text --solver-path bin/z3 --queries .",
        ),
    ] {
        assert_refused(setup, arguments, "would replace the solver bin/z3");
    }
}

#[test]
fn a_link_in_the_output_folder_does_not_ask_for_its_input_to_be_replaced() {
    for (setup, arguments) in [
        ("mkdir out && ln -s ../in/a.clif out", "in -o out"),
        ("mkdir out && ln -s ../in/a.clif out", "in/a.clif -o out"),
        ("mkdir out && ln -s ../in/deep out", "in -o out"),
        ("ln -s in/a.clif other.clif", "in/a.clif other.clif -o in"),
        ("ln -s in/a.clif a-1.smt2", "prove in --queries ."),
    ] {
        assert_refused(setup, arguments, "would replace the input");
    }
}

#[test]
fn what_is_asked_for_is_optimized_in_place() {
    let optimized = files().run("in/a.clif").quietly();
    for (setup, arguments) in [
        (":", "in/a.clif -o in/a.clif"),
        (":", "in/a.clif text -o in"),
        ("cd in", "a.clif -o ."),
        (":", "-o in/a.clif < in/a.clif"),
        ("ln -s in link", "in -o link"),
        ("ln in/a.clif in/twin.clif", "in -o in"),
    ] {
        let sandbox = files();
        sandbox.run_after(setup, arguments).quietly();
        assert_eq!(sandbox.read("in/a.clif"), optimized, "{arguments}");
    }
}

#[test]
fn the_file_behind_a_stream_is_spared() {
    for arguments in [
        "--report text < text",
        "/dev/stdin --report text < text",
        "text --report log >> log",
        "text -o log --stats >> log",
        "text -o /dev/fd/3 --report log 3>> log",
        "text -o log --report /dev/fd/3 3>> log",
        "prove text --queries . >> text-1.smt2",
    ] {
        assert_refused(":", arguments, "would replace the ");
    }
    let sandbox = files();
    sandbox.run_after(":", "text -o log 2>> log").says(2, "");
    let refusal = "so far\nerror: the result of text would replace the file behind standard error";
    assert!(sandbox.read("log").starts_with(refusal));
}

#[test]
fn no_two_outputs_are_one_file() {
    for (setup, arguments) in [
        (":", "text -o new --report in/../new"),
        ("ln -s new link", "text -o new --report link"),
        ("ln -s out/a.clif link", "in -o out --report link"),
        ("cp text text.clif", "prove text text.clif --queries out"),
    ] {
        assert_refused(setup, arguments, "would be written to");
    }
}

#[test]
#[ignore = "needs a solver"]
fn the_queries_of_a_later_function_spare_the_contract() {
    let sandbox = Sandbox::new()
        .with("two.clif", identity("id") + SUM)
        .with("two-2.smt2", CONTRACT);
    let run = sandbox.run("prove two.clif --contract two-2.smt2 --queries .");
    run.says(1, "the queries of two.clif would replace the contract");
    assert_eq!(sandbox.read("two-2.smt2"), CONTRACT);
}

#[test]
fn a_link_to_an_input_folder_does_not_ask_for_it_to_be_replaced() {
    let sandbox = Sandbox::new().with("d/x.clif", SUM).with("a.clif", SUM);
    let run = sandbox.run_after("mkdir o && ln -s ../d o/d", "d a.clif -o o");
    run.says(2, "would replace the input d/x.clif");
    assert_eq!(sandbox.read("d/x.clif"), SUM);
    sandbox.run("d a.clif -o .").quietly();
    assert_ne!(sandbox.read("d/x.clif"), SUM);
}

#[test]
fn an_output_folder_may_start_as_hard_links_to_the_inputs() {
    let sandbox = Sandbox::new().with("d/x.clif", SUM);
    sandbox.run_after("cp -al d o", "d -o o").quietly();
    assert_eq!(sandbox.read("d/x.clif"), SUM);
    assert_ne!(sandbox.read("o/x.clif"), SUM);
}
