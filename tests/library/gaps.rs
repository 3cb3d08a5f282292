//! A comparison does not pay for the numbers that a function leaves out.

use crate::parse;
use clif_opt::{Contract, text::ClifFile};
use clif_opt_testsuite::{Executor, Validator};

/// It calls for every executor and opponent. `#` stands before the number of each last entity.
const TEMPLATE: &str = r#"
function %f(i64 vmctx, i64) -> i64 tail {
    ss#0 = explicit_slot 8
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "VMMemoryDefinition+0x8"
    region2 = 2 "PublicMemory"
    region3 = 3 "EpochCounter+0x0"
    region4 = 4 "VMStoreContext+0x0"
    gv#0 = vmctx
    sig#0 = (i64) -> i64 tail
    fn#0 = %g sig#0
block0(v0: i64, v1: i64):
    v2 = load.i64 notrap aligned can_move region0 v0+56
    v3 = load.i64 notrap aligned region1 v0+64
    v4 = load.i64 notrap aligned region3 v0+176
    store notrap aligned region4 v1, v0+184
    v5 = icmp ult v1, v3
    trapz v5, user2
    v6 = iadd v2, v1
    v7 = iconst.i64 0
    v#13 = select_spectre_guard v5, v6, v7
    v8 = uload8.i64 little region2 v#13
    v9 = stack_addr.i64 ss#0
    try_call fn#0(v9), sig#0, block#1(ret0), [default: block#1(v4)]
block#1(v10: i64):
    v11 = load.i64 notrap aligned readonly v0+8
    v12 = load.i64 notrap aligned readonly can_move v11
    return v12
}"#;

fn with_gaps() -> String {
    TEMPLATE.replace("v#", "v9000").replace('#', "900")
}

fn validator() -> Validator {
    let mut validator = Validator::default();
    (validator.contract, validator.inputs) = (Contract::wasmtime(64), 20);
    validator
}

#[test]
fn gaps_allocate_nothing() {
    let bytes = |text: &str| {
        let function = parse(text).function;
        let allocations = allocation_counter::measure(|| {
            let verdict = validator().compare(&function, &function).unwrap();
            assert!(verdict.difference.is_none(), "{verdict:?}");
            assert!(
                verdict.interpreted > 0 && verdict.opposed > 0,
                "{verdict:?}"
            );
        });
        allocations.bytes_total
    };
    let dense = TEMPLATE.replace('#', "");
    // The first comparison sets up the host's back end.
    bytes(&dense);
    assert_eq!(bytes(&with_gaps()), bytes(&dense));
}

#[test]
fn an_escape_is_quoted_with_the_numbers_of_the_text() {
    let unguarded = with_gaps().replace("select_spectre_guard v5, v6, v7", "iadd v6, v7");
    let [before, after] = [with_gaps(), unguarded].map(|text| parse(&text).function);
    let verdict = validator().compare(&before, &after).unwrap();
    let escape = verdict.difference.unwrap();
    assert_eq!(escape.executor(), Executor::MisledProcessor);
    let load = "`v8 = uload8.i64 little region2 v900013` escapes";
    assert!(escape.to_string().starts_with(load), "{escape}");
}

#[test]
fn a_slot_keeps_its_address_when_another_falls_out_of_use() {
    let text = "function %f() -> i64 {
        ss0 = explicit_slot 8
        ss1 = explicit_slot 8
    block0:
        v0 = stack_addr.i64 ss0
        v1 = stack_addr.i64 ss1
        return v1
    }";
    let differs = |old: &str, new: &str| {
        let [before, after] = [text, &text.replace(old, new)].map(|text| parse(text).function);
        let verdict = validator().compare(&before, &after).unwrap();
        verdict.difference.is_some()
    };
    assert!(!differs("v0 = stack_addr.i64 ss0", ""));
    assert!(differs("return v1", "return v0"));
}

#[test]
fn every_form_can_be_compared() {
    let file = ClifFile::parse("in.clif", include_bytes!("../inputs/every-form.clif")).unwrap();
    for entry in file.functions() {
        let verdict = validator()
            .compare(&entry.function, &entry.function)
            .unwrap();
        assert!(verdict.difference.is_none(), "{verdict:?}");
    }
}
