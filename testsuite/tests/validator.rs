//! The validator must see each kind of difference, and no other.

use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_ir_adapter::{Contract, RegionContract};
use clif_opt_testsuite::{Validator, Verdict};

const ORIGINAL: &str = "
function %f(i64, i64, i64) -> i64 tail {
    ss0 = explicit_slot 8
    region0 = 0 \"length\"
    sig0 = (i64) -> i64 tail
    fn0 = %g sig0
block0(v0: i64, v1: i64, v2: i64):
    v3 = load.i64 region0 v2
    v4 = iconst.i64 1
    v5 = iconst.i64 8
    trapz v3, user2
    v6 = icmp ult v1, v3
    store v1, v0
    trapz v6, user1
    v7 = stack_addr.i64 ss0
    store notrap v1, v7
    v8 = call fn0(v7)
    v9 = load.i64 notrap v7
    v10 = load.i64 v0
    store v8, v0+8
    try_call fn0(v4), sig0, block1(ret0), [default: block1(v5)]
block1(v11: i64):
    v12 = iadd v9, v10
    v13 = iadd v12, v11
    return v13
}";

fn compare(validator: &Validator, before: &str, after: &str) -> Verdict {
    let [before, after] =
        [before, after].map(|text| ClifFile::parse("f", text.as_bytes()).unwrap());
    validator
        .compare(
            &before.functions()[0].function,
            &after.functions()[0].function,
        )
        .unwrap()
}

fn changed(old: &str, new: &str) -> String {
    assert!(ORIGINAL.contains(old));
    ORIGINAL.replace(old, new)
}

#[test]
fn the_place_of_a_frame_is_no_difference() {
    for opcode in [
        "get_stack_pointer",
        "get_frame_pointer",
        "get_return_address",
    ] {
        let text = format!("function %f() -> i64 {{\nblock0:\nv0 = {opcode}.i64\nreturn v0\n}}");
        let larger = text.replace("block0", "ss0 = explicit_slot 64\nblock0");
        let verdict = compare(&Validator::default(), &text, &larger);
        assert!(verdict.difference.is_none(), "{opcode}");
        assert!(verdict.native > 0 || !cfg!(target_os = "linux"), "{opcode}");
    }
}

#[test]
fn each_kind_of_difference_is_seen() {
    for (old, new, message) in [
        (
            "icmp ult",
            "icmp ule",
            "before traps with user1 but after calls %g",
        ),
        ("v6, user1", "v6, user3", "but after traps with user3"),
        (
            "store v1, v0\n    trapz v6, user1",
            "trapz v6, user1\n    store v1, v0",
            "when each traps with user1, the word at",
        ),
        ("store notrap v1", "store notrap v4", "when each calls %g"),
        (
            "fn0(v4)",
            "fn0(v5)",
            "before calls %g(0x1) but after calls %g(0x8)",
        ),
        ("v9 = load.i64 notrap v7", "v9 -> v1", "but after returns"),
        ("v10 = load.i64 v0", "v10 -> v1", "but after returns"),
        ("block1(v5)", "block1(v4)", "but after returns"),
        ("v0+8", "v0+9", "the word at"),
        ("return v13", "jump block1(v11)", "but after does not end"),
    ] {
        let difference = compare(&Validator::default(), ORIGINAL, &changed(old, new)).difference;
        let text = difference
            .map(|difference| difference.to_string())
            .unwrap_or_default();
        assert!(
            text.contains(message) && text.contains("arguments: ("),
            "{new}: {text}"
        );
    }
}

#[test]
fn an_equivalent_function_passes_on_both_executors() {
    let verdict = compare(
        &Validator::default(),
        ORIGINAL,
        &changed("ult v1, v3", "ugt v3, v1"),
    );
    assert!(
        verdict.difference.is_none() && verdict.skipped.is_empty(),
        "{verdict:?}"
    );
    assert_eq!((verdict.interpreted, verdict.native), (200, 16));
    assert!((20..180).contains(&verdict.trapped));
}

#[test]
fn inputs_keep_the_contract() {
    let (mut validator, after) = (Validator::default(), changed("trapz v3, user2", ""));
    assert!(compare(&validator, ORIGINAL, &after).difference.is_some());
    validator.contract = Contract::new().with_region(RegionContract::new("length").at_least(1));
    let verdict = compare(&validator, ORIGINAL, &after);
    assert!(
        verdict.difference.is_none() && verdict.interpreted == 200,
        "{verdict:?}"
    );
}

#[test]
fn a_fault_does_not_pass_for_the_check_before_it() {
    let checked = "function %f(i64, i64) -> i8 {\nblock0(v0: i64, v1: i64):\nv2 = iconst.i64 528\nv3 = icmp ult v1, v2
        trapz v3, heap_oob\nv4 = iadd v0, v1\nv5 = load.i8 v4\nreturn v5\n}";
    let difference = compare(
        &Validator::default(),
        checked,
        &checked.replace("trapz v3, heap_oob", ""),
    )
    .difference;
    assert!(
        difference
            .unwrap()
            .to_string()
            .contains("before traps with heap_oob but after faults at")
    );
}

#[test]
fn native_code_judges_what_the_interpreter_lacks() {
    let before = "function %f(i64) -> i64 {\nblock0(v0: i64):\nv1 = f16const 0x1.0\nv2 = splat.f16x8 v1\nv3 = sqrt v2\nreturn v0\n}";
    let after = before.replace("return v0", "v4 = bnot v0\nreturn v4");
    let verdict = compare(&Validator::default(), before, &after);
    assert!(
        verdict.interpreted == 0
            && verdict
                .skipped
                .keys()
                .any(|(_, why)| why.contains("interpreter lacks"))
    );
    assert!(
        verdict
            .difference
            .unwrap()
            .to_string()
            .contains("(native code)")
    );
}

/// A front end's SSA builder leaves such parameters in nested loops.
#[test]
fn a_context_that_is_passed_round_a_loop_keeps_its_fields() {
    let original = "
function %f(i64 vmctx) -> i64 {
    region0 = 0 \"length\"
block0(v0: i64):
    jump block1(v0)
block1(v1: i64):
    v2 = load.i64 region0 v1+16
    v3 = iconst.i64 1000
    v4 = icmp ult v2, v3
    brif v4, block1(v1), block2
block2:
    return v2
}";
    let text = "version = 1\n[[region]]\nname = \"length\"\npath = [16]\nmin = 1000\n";
    let mut validator = Validator::default();
    validator.contract = Contract::parse("f", text.as_bytes()).unwrap();
    let verdict = compare(&validator, original, original);
    assert_eq!(verdict.interpreted, u64::from(validator.inputs));
}

/// Pointers that share an area leave another place for the slot than those that do not.
#[test]
fn a_stack_slot_lies_apart_from_the_memory_of_every_input() {
    let before = "
function %f(i64, i64) -> i64 {
    ss0 = explicit_slot 8
block0(v0: i64, v1: i64):
    v2 = load.i64 v0
    v3 = load.i64 v1
    v4 = stack_addr.i64 ss0
    store notrap v0, v4
    return v3
}";
    let after = before.replace("store notrap v0, v4", "");
    let mut validator = Validator::default();
    validator.inputs = validator.native_inputs;
    for seed in 0..4 {
        validator.seed = seed;
        let verdict = compare(&validator, before, &after);
        assert!(verdict.difference.is_none(), "{verdict:?}");
        assert_eq!(verdict.native, 16);
    }
}
