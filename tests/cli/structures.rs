//! Contracts about linked structures.

use crate::sandbox::Sandbox;

const FUNCTION: &str = include_str!("../../samples/list.clif");
const CONTRACT: &str = include_str!("../../samples/list.toml");
const COMMAND: &str = "list.clif --contract list.toml --domain quantified";

fn with_contract(from: &str, to: &str) -> Sandbox {
    assert!(CONTRACT.contains(from));
    Sandbox::new()
        .with("list.clif", FUNCTION)
        .with("list.toml", CONTRACT.replacen(from, to, 1))
}

#[test]
fn the_sample_loses_its_check_and_proves_its_exit_condition() {
    let sandbox = with_contract("", "");
    assert!(!sandbox.run(COMMAND).quietly().contains("user1"));
    assert!(
        sandbox
            .run("list.clif --domain quantified")
            .quietly()
            .contains("user1")
    );
    let manual = include_str!("../../docs/domains/quantified.md");
    assert!(manual.contains(CONTRACT));
}

#[test]
fn an_exit_condition_that_is_not_proved_is_named() {
    let sandbox = with_contract("exit = [", "exit = [\"length == 1\", ");
    let run = sandbox
        .run(COMMAND)
        .says(0, "%length is not proved to leave `length == 1` true");
    assert_eq!(run.stderr.matches("not proved").count(), 1);
}

#[test]
fn entry_conditions_that_cannot_be_met_prove_nothing() {
    let sandbox = with_contract("entry = [", "entry = [\"head != head\", ");
    assert!(
        sandbox
            .run(COMMAND)
            .says(0, "is not proved")
            .stdout
            .contains("user1")
    );
}

#[test]
fn a_contract_must_fit_a_function() {
    with_contract("%length", "%lenght")
        .run(COMMAND)
        .says(0, "list.toml: there is no function named %lenght");
    with_contract("\"int size\"", "\"int size\", \"_\"")
        .run(COMMAND)
        .says(1, "do not fit the signature (i64, i64) -> i64");
}

#[test]
fn faults_in_a_structure_name_their_line_and_cause() {
    let deep = format!("{}true{}", "(".repeat(40), ")".repeat(40));
    let second =
        "[[structure.function]]\nname = \"%length\"\nparameters = []\n[[structure.function]]";
    for (from, to, fault) in [
        (
            "node_bytes = 16",
            "node_bytes = 0",
            "4: a node must have from 1",
        ),
        ("offset = 8", "offset = 4", "7: `value` overlaps `next`"),
        (
            "offset = 8",
            "offset = 4000000000",
            "7: `value` does not fit",
        ),
        ("\"i64\"", "\"f64\"", "7: unknown variant `f64`"),
        ("\"value\"", "\"count\"", "7: `count` is a keyword"),
        ("acyclic(n) =", "acyclic(n)", "9: expected `=`, found `!`"),
        (
            "= !reach(next, next(n), n)",
            "= acyclic(n)",
            "15: in `acyclic`: `acyclic` must be defined before",
        ),
        (
            "[[structure.function]]",
            second,
            "15: `%length` is promised a structure twice",
        ),
        (
            "n: acyclic(n)",
            "n: cyclic(n)",
            "15: `cyclic` is not a predicate",
        ),
        (
            "n: acyclic(n)",
            "n: acyclic(n, n)",
            "15: `acyclic` takes 1 argument, not 2",
        ),
        (
            "n: acyclic(n)",
            "n: next(n) < head",
            "15: nodes can be compared only",
        ),
        (
            "n: acyclic(n)",
            "n: value(n) == n",
            "15: `value` is not a pointer field",
        ),
        (
            "size == count",
            "length == count",
            "15: the result `length` can stand only in an exit",
        ),
        (
            "forall n: acyclic(n)",
            &deep,
            "15: a formula can nest at most",
        ),
    ] {
        let run = with_contract(from, to).run(COMMAND);
        let (line, cause) = fault.split_once(": ").unwrap();
        run.says(1, cause).says(1, &format!("list.toml:{line}"));
    }
}
