//! The alias regions of Wasmtime 49 and later, which have no descriptions and may hold several things.

use crate::parse;
use clif_opt::text::ReadOptions;
use clif_opt::{Contract, Options, optimize_text};

const SAMPLE: &str = include_str!("../inputs/wasmtime-49.clif");

/// Whether the checks against the length and against the global stay.
fn checks_left(text: &str) -> (bool, bool) {
    let options = Options::new().contract(Contract::wasmtime(65536));
    let result = optimize_text(text, &ReadOptions::new(), &options).unwrap();
    assert_eq!(result.unchanged, []);
    assert!(!result.text.contains("Memory"), "{}", result.text);
    (
        result.text.contains("heap_oob"),
        result.text.contains("user11"),
    )
}

fn descriptions(text: &str) -> Vec<String> {
    let file = parse(text).unwrap();
    let regions = file.functions()[0].function.dfg.alias_regions.iter();
    regions
        .map(|(_, data)| data.description.to_string())
        .collect()
}

#[test]
fn a_length_is_known_by_its_base() {
    assert_eq!(checks_left(SAMPLE), (false, true));
    let imported = SAMPLE
        .replace(
            "v6 =",
            "v20 = load.i64 notrap aligned readonly can_move region3 v0+48\nv6 =",
        )
        .replace("v0+64", "v20+8")
        .replace("v0+56", "v20");
    assert_eq!(checks_left(&imported), (false, true));
}

#[test]
fn a_narrow_length_has_a_number_of_its_own() {
    let narrow = (SAMPLE.replace("i64", "i32").replace("v0+64", "v0+60"))
        .replace("uextend.i32 v4", "bor v4, v4");
    assert_eq!(checks_left(&narrow), (true, true));
    assert_eq!(checks_left(&narrow.replace("105", "153")), (false, true));
}

#[test]
fn a_global_with_the_number_of_a_length_gets_no_promise() {
    let beside_the_length = SAMPLE.replace("region3 v0+96", "region0 v0+96");
    assert_eq!(checks_left(&beside_the_length), (true, true));
    let alone = SAMPLE.replace("105", "77").replace("250", "105");
    assert_eq!(checks_left(&alone), (true, true));
}

#[test]
fn a_data_segment_with_the_numbers_of_a_memory_gets_no_promise() {
    assert_eq!(checks_left(&SAMPLE.replace("can_move", "")), (true, true));
}

#[test]
fn a_guests_region_is_known_whatever_its_number() {
    let access = "uload8.i32 little region2 v9";
    for (replacement, region, expected) in [
        (access, 2, "PublicMemory"),
        (
            "uload8.i32 notrap aligned little region2 v9",
            2,
            "PublicMemory",
        ),
        ("uload8.i32 little region2 v8+4", 2, "PublicMemory"),
        ("uload8.i32 little region0 v9", 0, "PublicMemory"),
        ("uload8.i32 user2 region2 v9", 2, "GcHeap"),
        ("uload8.i32 user6 aligned region2 v9", 2, ""),
        ("uload8.i32 notrap aligned little region2 v0+112", 2, ""),
    ] {
        let found = descriptions(&SAMPLE.replace(access, replacement));
        assert_eq!(found[region], expected, "{replacement}");
    }
}

fn with_counter(pointer: u32, region: &str) -> String {
    let loads = format!(
        "v20 = load.i64 notrap aligned v0+{pointer}\nv11 = load.i64 notrap aligned {region} v20\nv21 ="
    );
    SAMPLE.replace("v11 =", &loads)
}

#[test]
fn the_epoch_and_the_fuel_are_known_by_their_place() {
    assert_eq!(
        descriptions(&with_counter(24, "region3"))[3],
        "EpochCounter+0x0"
    );
    assert_eq!(
        descriptions(&with_counter(8, "region3"))[3],
        "VMStoreContext+0x0"
    );
    assert_eq!(descriptions(&with_counter(16, "region3"))[3], "");
}

#[test]
fn the_epoch_in_a_guests_region_leaves_the_function_unchanged() {
    let file = parse(with_counter(24, "region2")).unwrap();
    let obstacle = file.functions()[0].obstacle().unwrap().to_string();
    assert!(
        obstacle.contains("region2") && obstacle.contains("0.136"),
        "{obstacle}"
    );
}

#[test]
fn another_front_ends_regions_keep_their_empty_descriptions() {
    for text in [SAMPLE.replace(" vmctx", ""), SAMPLE.replace("250", "256")] {
        assert_eq!(descriptions(&text), [""; 4]);
    }
}

#[test]
fn a_summary_cannot_rely_on_a_name_that_was_guessed() {
    // A field of the GC heap shares the region of the memory that the call fills.
    let text = r#"
        function u0:0(i64 vmctx, i64) -> i32 tail {
            region0 = 171 ""
            fn0 = %fill() tail
        block0(v0: i64, v1: i64):
            v2 = load.i32 user2 little region0 v1+64
            v3 = load.i32 little region0 v1
            call fn0()
            v4 = load.i32 little region0 v1
            v5 = icmp ne v3, v4
            trapnz v5, user1
            return v2
        }"#;
    let promises =
        "version = 1\n[[function]]\nname = '%fill'\nwrites = [{ region = 'PublicMemory' }]";
    let options = Options::new().contract(Contract::parse("c", promises.as_bytes()).unwrap());
    let output = |text: &str| {
        optimize_text(text, &ReadOptions::new(), &options)
            .unwrap()
            .text
    };
    assert!(output(text).contains("user1") && !output(text).contains("region1"));
    assert!(!output(&text.replace(r#""""#, r#""GcHeap""#)).contains("user1"));
}
