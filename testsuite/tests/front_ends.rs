//! The validator must get into the code of a front end, and see what is done wrong there.

use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_testsuite::{Callees, Executor, Validator, Verdict};

/// Compares the last function of `text` with what `edits` make of it.
fn compare(contract: &str, text: &str, edits: &[(&str, &str)]) -> Verdict {
    let mut changed = text.to_owned();
    for (old, new) in edits {
        assert!(changed.contains(old), "{old}");
        changed = changed.replace(old, new);
    }
    let files = [text, &changed].map(|text| ClifFile::parse("f", text.as_bytes()).unwrap());
    let [before, after] = files
        .each_ref()
        .map(|file| Vec::from_iter(file.functions().iter().map(|own| &own.function)));
    let callees = [&before, &after].map(|all| Callees::from_iter(all.iter().copied()));
    let mut validator = Validator::default();
    validator.contract =
        Contract::parse("c", format!("version = 1\n{contract}").as_bytes()).unwrap();
    validator.inputs = 1000;
    let [before, after] = [&before, &after].map(|all| *all.last().unwrap());
    (validator.compare_with_callees(before, &callees[0], after, &callees[1])).unwrap()
}

#[track_caller]
fn agrees(contract: &str, text: &str, edits: &[(&str, &str)]) -> Verdict {
    let verdict = compare(contract, text, edits);
    assert!(
        verdict.difference.is_none() && verdict.interpreted > 500,
        "{verdict:?}"
    );
    verdict
}

#[track_caller]
fn differs(contract: &str, text: &str, edits: &[(&str, &str)]) -> String {
    let difference = compare(contract, text, edits).difference;
    difference.expect("no difference was seen").to_string()
}

/// `for i in 0..n { fuel -= 4; a[i] = i }`, where a nil slice is empty.
const FILL: &str = "
function %fill(i64, i64, i64) -> i64 {
block0(v0: i64, v1: i64, v2: i64):
    v3 = iconst.i64 0
    ; entry
    jump block1(v3)
block1(v4: i64):
    v5 = icmp ult v4, v2
    brif v5, block2, block7(v3)
block2:
    v6 = load.i32 notrap v0+64
    v7 = iconst.i32 4
    v8 = icmp ult v6, v7
    brif v8, block7(v4), block3
block3:
    v9 = isub v6, v7
    store notrap v9, v0+64
    brif v1, block4, block5(v3)
block4:
    v10 = load.i64 notrap v1+16
    jump block5(v10)
block5(v11: i64):
    v12 = icmp ult v4, v11
    brif v12, block6, block7(v11)
block6:
    v13 = load.i64 notrap v1+8
    v14 = iconst.i64 3
    v15 = ishl v4, v14
    v16 = iadd v13, v15
    store notrap v4, v16
    v17 = iconst.i64 1
    v18 = iadd v4, v17
    jump block1(v18)
block7(v19: i64):
    return v19
}";

#[test]
fn inputs_are_slices_with_enough_fuel() {
    let verdict = agrees("", FILL, &[]);
    assert_eq!(verdict.blocks_reached, verdict.blocks);
    // Only the fourth iteration and later ones differ.
    let late = "v20 = umin v4, v14\nstore notrap v20, v16";
    assert!(differs("", FILL, &[("store notrap v4, v16", late)]).contains("the word at"));
}

#[test]
fn a_version_may_load_only_what_the_original_does() {
    let through_nil = differs(
        "",
        FILL,
        &[(
            "brif v1, block4",
            "v20 = load.i64 notrap v1+16\nbrif v1, block4",
        )],
    );
    assert!(
        through_nil.contains("a notrap access faults"),
        "{through_nil}"
    );
    for (place, load) in [("; entry", "v0+64"), ("v17 = iconst.i64 1", "v16+8")] {
        let needless = differs(
            "",
            FILL,
            &[(place, &format!("v20 = load.i32 notrap {load}\n{place}"))],
        );
        assert!(needless.contains("need not exist"), "{needless}");
    }
    agrees("", FILL, &[("v17 =", "v20 = load.i64 notrap v16\nv17 =")]);
}

#[test]
fn elements_lie_over_a_header_or_the_fuel_at_times() {
    for (field, ty) in [("v1+16", "i64"), ("v0+64", "i32")] {
        let load = format!("load.{ty} notrap {field}");
        let reloaded = format!(
            "v20 = {load}\nstore notrap v4, v16\nv21 = {load}\nv22 = icmp eq v20, v21\ntrapz v22, user1"
        );
        assert!(differs("", FILL, &[("store notrap v4, v16", &reloaded)]).contains("user1"));
    }
}

#[test]
fn symbols_and_absolute_addresses_have_memory() {
    let text = "
function %f(i64) -> i64 {
    gv0 = symbol %table
    gv1 = symbol tls %own
    fn0 = %code()
block0(v0: i64):
    v1 = ADDRESS
    v2 = iconst.i64 7
    v3 = band v0, v2
    v4 = iadd v1, v3
    v5 = load.i64 notrap v4+8
    store notrap v5, v1
    return v5
}";
    for address in [
        "symbol_value.i64 gv0",
        "tls_value.i64 gv1",
        "func_addr.i64 fn0",
        "iconst.i64 0x6000_1234_5678",
        "iconst.i64 0x2010_0000",
    ] {
        let text = text.replace("ADDRESS", address);
        let verdict = agrees("", &text, &[]);
        assert_eq!(
            (verdict.interpreted, verdict.native),
            (1000, 16),
            "{verdict:?}"
        );
        assert!(differs("", &text, &[("notrap v5, v1", "notrap v0, v1")]).contains("the word at"));
    }
}

/// Reads a length before and after a call, which is given its address.
const AROUND_A_CALL: &str = "
function %g(i64) -> i64 tail {
block0(v0: i64):
    v1 = load.i64 notrap v0+16
    store notrap v1, v0+24
    return v1
}
function %f(i64, i64) -> i64, i64, i64 tail {
    fn0 = colocated %g(i64) -> i64 tail
block0(v0: i64, v1: i64):
    v2 = load.i64 notrap v0+16
    v3 = call fn0(v0)
    v4 = load.i64 notrap v0+16
    v5 = load.i64 notrap v0+24
    return v3, v4, v5
}";
const LENGTH_IS_KEPT: (&str, &str) = ("return v3, v4", "return v3, v2");
const LENGTH_IS_GIVEN: (&str, &str) = ("return v3,", "return v2,");

#[test]
fn a_colocated_callee_of_the_same_file_runs() {
    assert_eq!(
        agrees("", AROUND_A_CALL, &[LENGTH_IS_KEPT, LENGTH_IS_GIVEN]).native,
        16
    );
    differs("", AROUND_A_CALL, &[("return v1", "return v0")]);
    differs(
        "",
        &AROUND_A_CALL.replace("v1, v0+24", "v0, v0+16"),
        &[LENGTH_IS_KEPT],
    );
    differs(
        "",
        &AROUND_A_CALL.replace("colocated", ""),
        &[LENGTH_IS_KEPT],
    );
}

#[test]
fn memory_is_compared_at_a_late_call_too() {
    let text = "
function %f(i64) {
    fn0 = %g()
block0(v0: i64):
    v1 = iconst.i64 0
    jump block1(v1)
block1(v2: i64):
    v3 = iconst.i64 40
    store notrap v2, v0
    call fn0()
    v4 = iconst.i64 1
    v5 = iadd v2, v4
    v6 = icmp ule v2, v3
    brif v6, block1(v5), block2
block2:
    store notrap v1, v0
    return
}";
    let capped = ("store notrap v2", "v7 = umin v2, v3\nstore notrap v7");
    assert!(differs("", text, &[capped]).starts_with("after 41 calls"));
}

#[test]
fn an_endless_recursion_is_given_up() {
    let text = "function %f() {\nfn0 = colocated %f()\nblock0:\ncall fn0()\nreturn\n}";
    let file = ClifFile::parse("f", text.as_bytes()).unwrap();
    let (function, mut validator) = (&file.functions()[0].function, Validator::default());
    (validator.inputs, validator.native_inputs) = (2, 1);
    let callees = Callees::from_iter([function]);
    let verdict = validator
        .compare_with_callees(function, &callees, function, &callees)
        .unwrap();
    assert_eq!(verdict.interpreted + verdict.native, 0, "{verdict:?}");
}

#[test]
fn an_exception_passes_through_a_callee() {
    let text = "
function %g() tail {
    fn0 = %outside() tail
block0:
    call fn0()
    return
}
function %f(i64, i64) -> i64 tail {
    sig0 = () tail
    fn0 = colocated %g sig0
block0(v0: i64, v1: i64):
    try_call fn0(), sig0, block1(v0), [default: block1(v1)]
block1(v2: i64):
    return v2
}";
    differs("", text, &[("block1(v1)", "block1(v0)")]);
}

#[test]
fn a_stand_in_does_all_that_its_summary_allows_and_no_more() {
    let text = AROUND_A_CALL.replace("colocated", "");
    let about = |keys: &str| format!("[[function]]\nname = \"%g\"\n{keys}");
    let writes = |offset| {
        about(&format!(
            "writes = [{{ argument = 0, offset = {offset}, bytes = 8 }}]"
        ))
    };
    agrees(&writes(24), &text, &[LENGTH_IS_KEPT]);
    differs(&writes(16), &text, &[LENGTH_IS_KEPT]);
    differs(&writes(24), &text, &[LENGTH_IS_GIVEN]);
    let getter = about("results = [{ argument = 0, path = [16] }]");
    agrees(&getter, &text, &[LENGTH_IS_GIVEN]);
    differs(&getter, &text, &[LENGTH_IS_KEPT]);
    let masked = [(
        "return v3,",
        "v6 = iconst.i64 7\nv7 = band v3, v6\nreturn v7,",
    )];
    agrees(&about("results = [{ max = 7 }]"), &text, &masked);
    differs(&about("results = [{ max = 8 }]"), &text, &masked);
    agrees(
        &about("returns = \"never\""),
        &text,
        &[("return v3, v4, v5", "trap user1")],
    );

    let in_regions = text.replace(
        "    fn0",
        "region0 = 0 \"length\"\nregion1 = 1 \"other\"\nfn0",
    );
    let in_regions = in_regions
        .replace("v0+16", "region0 v0+16")
        .replace("v0+24", "region1 v0+24");
    let in_regions = &in_regions[in_regions.find("function %f").unwrap()..];
    for (write, spares_length) in [
        ("region = \"other\"", true),
        ("region = \"length\"", false),
        ("all_but = [\"length\"]", true),
        ("all_but = [\"other\"]", false),
    ] {
        let verdict = compare(
            &about(&format!("writes = [{{ {write} }}]")),
            in_regions,
            &[LENGTH_IS_KEPT],
        );
        assert_eq!(verdict.difference.is_none(), spares_length, "{write}");
    }
}

#[test]
fn inputs_keep_what_is_promised_of_parameters_and_fields() {
    let text = AROUND_A_CALL.replace("colocated", "");
    let about = |keys: &str| format!("[[function]]\nname = \"%f\"\n{keys}");
    let field = |keys: &str| {
        about(&format!(
            "fields = [{{ parameter = 0, path = [16], {keys} }}]"
        ))
    };
    agrees(&field("constant = true"), &text, &[LENGTH_IS_KEPT]);
    differs(&field("never_decreases = true"), &text, &[LENGTH_IS_KEPT]);
    agrees(
        &field("min = 1"),
        &text,
        &[("return v3", "trapz v4, user1\nreturn v3")],
    );
    differs(
        &field("max = 9"),
        &text,
        &[("return v3", "trapz v4, user1\nreturn v3")],
    );
    let nonzero = [("return v3", "trapz v1, user1\nreturn v3")];
    agrees(
        &about("parameters = [{ index = 1, min = -9, max = -1 }]"),
        &text,
        &nonzero,
    );
    differs(
        &about("parameters = [{ index = 1, min = -9, max = 0 }]"),
        &text,
        &nonzero,
    );
}

#[test]
fn the_routines_on_memory_do_what_they_say() {
    let text = "
function %f(i64, i64) -> i64 system_v {
    ss0 = explicit_slot 32
    fn0 = %Memcpy(i64, i64, i64) -> i64 system_v
    fn1 = %Memmove(i64, i64, i64) -> i64 system_v
    fn2 = %Memset(i64, i32, i64) -> i64 system_v
    fn3 = %Memcmp(i64, i64, i64) -> i32 system_v
block0(v0: i64, v1: i64):
    v2 = stack_addr.i64 ss0
    v3 = stack_addr.i64 ss0+8
    v4 = iconst.i64 16
    v5 = iconst.i32 0x1ab
    v6 = call fn2(v3, v5, v4)
    store notrap v1, v2
    v7 = call fn1(v3, v2, v4)
    v8 = call fn0(v0, v7, v4)
    v9 = call fn3(v8, v3, v4)
    v10 = uextend.i64 v9
    return v10
}";
    let start = text.find("v6 =").unwrap();
    let plainly = "store notrap v1, v0\nv6 = iconst.i64 0xabab_abab_abab_abab\nstore notrap v6, v0+8\nv10 = iconst.i64 0\nreturn v10\n}";
    assert_eq!(agrees("", text, &[(&text[start..], plainly)]).native, 16);
    differs("", text, &[("fn3(v8, v3", "fn3(v8, v2")]);
    differs("", text, &[("0x1ab", "0x1ac")]);
    let overlapping = compare("", &text.replace("%Memmove", "%Memcpy"), &[]);
    assert_eq!(overlapping.interpreted, 0);
}

#[test]
fn a_racing_thread_has_a_hand_in_callees() {
    let text = "
function %first(i64) -> i64 {
    region0 = 0 \"guest\"
block0(v0: i64):
    v1 = load.i64 notrap region0 v0
    return v1
}
function %f(i64, i64) -> i8 {
    region0 = 0 \"guest\"
    region1 = 1 \"table\"
    fn0 = colocated %first(i64) -> i64
block0(v0: i64, v1: i64):
    v2 = load.i64 notrap region0 v0
    v3 = iconst.i64 16
    v4 = icmp ult v2, v3
    trapz v4, user1
    v5 = call fn0(v0)
    v6 = icmp ult v5, v3
    trapz v6, user2
    v7 = iadd v1, v5
    v8 = load.i8 region1 v7
    return v8
}";
    let unchecked = [("trapz v6, user2", "")];
    agrees("", text, &unchecked);
    let verdict = compare(
        "[[region]]\nname = \"guest\"\nshared = true",
        text,
        &unchecked,
    );
    assert_eq!(
        verdict.difference.unwrap().executor(),
        Executor::RacingThread
    );
}
