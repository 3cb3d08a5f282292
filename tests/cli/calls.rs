//! Calls among the functions of a file, contracts about functions, and `--target`.

use crate::sandbox::Sandbox;

const CALLEE: &str = "
function %length(i64) -> i64 {
block0(v0: i64):
    v1 = load.i64 notrap v0+16
    return v1
}";

const CALLER: &str = "
function %last(i64) {
    fn0 = colocated %length(i64) -> i64
block0(v0: i64):
    v1 = call fn0(v0)
    trapz v1, user2
    v2 = load.i64 notrap v0+16
    trapz v2, user1
    return
}";

#[test]
fn a_callee_counts_in_its_own_file_only_whatever_the_threads() {
    let both = CALLER.repeat(40) + CALLEE;
    let sandbox = Sandbox::new()
        .with("in/a.clif", both)
        .with("in/b.clif", CALLER);
    let output = sandbox.run("in -j1").quietly();
    assert_eq!(output.matches("user1").count(), 1);
    assert_eq!(sandbox.run("in -j2").quietly(), output);
    let alone = sandbox.run("in/a.clif -j1").quietly();
    assert_eq!(sandbox.run("in/a.clif -j7").quietly(), alone);
}

#[test]
fn explanations_know_the_callees_too() {
    let sandbox = Sandbox::new().with("in.clif", CALLER.to_owned() + CALLEE);
    let text = sandbox.run("explain in.clif --function last").quietly();
    assert!(text.contains("removed: check in %last"), "{text}");
}

fn with_contract(keys: &str) -> Sandbox {
    let contract = format!("version = 1\n[[function]]\n{keys}");
    Sandbox::new()
        .with("in.clif", CALLER)
        .with("c.toml", contract)
}

#[test]
fn a_contract_stands_in_for_a_callee() {
    let keys = "name = '%length'\nwrites = []\nresults = [{ argument = 0, path = [16] }]";
    let output = with_contract(keys)
        .run("in.clif --contract c.toml")
        .quietly();
    assert!(output.contains("user2") && !output.contains("user1"));
}

#[test]
fn a_contract_about_another_function_is_noticed() {
    let run = |keys| with_contract(keys).run("in.clif --contract c.toml");
    run("name = '%lenght'\nwrites = []").says(0, "c.toml: there is no function named %lenght");
    run("name = '%length'\nborrows = [1]")
        .says(1, "in.clif:2: the contract's `[[function]]` speaks of")
        .says(1, "does not fit %length(i64) -> i64");
}

const NARROW: &str = "
function %first_byte(i64, i32) -> i8 {
block0(v0: i64, v1: i32):
    store notrap v1, v0
    v2 = load.i8 notrap v0
    return v2
}";

#[test]
fn a_target_gives_the_byte_order_unless_the_file_has_one() {
    let named = format!("target x86_64\n{NARROW}");
    let sandbox = Sandbox::new()
        .with("in.clif", NARROW)
        .with("named.clif", named);
    assert!(sandbox.run("in.clif").quietly().contains("load"));
    let [little, big] = ["x86_64", "s390x"]
        .map(|target| sandbox.run(&format!("in.clif --target {target}")).quietly());
    assert!(!little.contains("load") && !little.contains("target") && little != big);
    assert!(
        sandbox
            .run("named.clif --target s390x")
            .quietly()
            .ends_with(&little)
    );
    let explained = sandbox.run("explain in.clif --target x86_64").quietly();
    assert!(explained.contains("removed: load"));

    let sandbox = sandbox.with("little.clif", little);
    sandbox
        .run("validate in.clif little.clif --target x86_64")
        .quietly();
    assert_eq!(
        sandbox
            .run("validate in.clif little.clif --target s390x")
            .code,
        Some(1)
    );
}

#[test]
fn a_target_gives_the_width_of_an_old_stack_access() {
    let old = "function %f() -> i8 {\nss0 = explicit_slot 1\nblock0:\nv0 = stack_load.i8 ss0\nreturn v0\n}";
    let sandbox = Sandbox::new().with("in.clif", old);
    let output = sandbox.run("in.clif --passes none --target i686").stdout;
    assert!(output.contains("stack_addr.i32"), "{output}");
    sandbox
        .run("in.clif --target z80")
        .says(2, "unknown target `z80`");
}
