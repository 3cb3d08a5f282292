//! Contract files.

use crate::{CONTRACT, assert_fault};
use clif_opt::{Contract, RegionContract};

#[test]
fn every_key_is_read() {
    let length = RegionContract::new("length")
        .at_path([8, -16])
        .at_least(1 << 16)
        .at_most(u64::MAX - 1)
        .never_decreases()
        .always_readable();
    let expected = Contract::new()
        .with_null_guard(4096)
        .with_region(length)
        .with_region(RegionContract::new("tag").at_most(3));
    assert_eq!(Contract::parse("c", CONTRACT.as_bytes()), Ok(expected));
}

#[test]
fn the_keys_of_a_sandbox_are_read() {
    let expected = Contract::new()
        .with_all_memory_shared()
        .with_branching_selections()
        .with_region(RegionContract::new("memory ").prefix().shared().protected())
        .with_region(RegionContract::new("stop").polled())
        .with_region(RegionContract::new("gas").meters());
    let text = include_bytes!("../inputs/sandbox-keys.toml");
    assert_eq!(Contract::parse("c", text), Ok(expected));
}

#[test]
fn a_version_alone_promises_nothing() {
    assert_eq!(Contract::parse("c", b"version = 1"), Ok(Contract::new()));
}

#[test]
fn faults_name_their_line_and_cause() {
    let region = |keys| format!("version = 1\n[[region]]\n{keys}");
    for (text, line, cause) in [
        (String::new(), 1, "must start with `version = 1`"),
        (
            "\nversion = 2\nnovelty = 1".into(),
            2,
            "needs a newer clif-opt",
        ),
        ("version = 0".into(), 1, "start at 1"),
        (
            "version = 1\nnull-guard = 1".into(),
            2,
            "unknown key `null-guard`",
        ),
        (
            region("name = 'a'\nminimum = 1"),
            4,
            "unknown key `minimum`",
        ),
        (region("min = 1"), 2, "missing key `name`"),
        (region("name = 'a'\nmin = -1"), 4, "-1"),
        (region("name = 'a'\nmin = 2\nmax = 1"), 2, "above its `max`"),
        (region("name = 'a'\npath = [8]\nshared = true"), 2, "`path`"),
        (region("name = 'a"), 3, "string"),
    ] {
        assert_fault(
            Contract::parse("c", text.as_bytes()).unwrap_err(),
            line,
            cause,
        );
    }
}

#[test]
fn the_manual_shows_the_sample_and_the_wasmtime_preset() {
    let manual = include_str!("../../docs/contracts.md");
    let blocks = manual
        .split("```")
        .filter_map(|block| block.strip_prefix("toml"));
    let shown = Vec::from_iter(blocks.map(|text| Contract::parse("docs", text.as_bytes())));
    let sample = Contract::read(concat!(env!("CARGO_MANIFEST_DIR"), "/samples/header.toml"));
    assert!(sample.is_ok() && shown.contains(&sample));
    assert!(shown.contains(&Ok(Contract::wasmtime(131072))));
}
