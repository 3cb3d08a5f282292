//! Contract files.

use crate::{CONTRACT, assert_fault};
use clif_opt::{
    Bounds, Contract, FieldContract, FunctionContract, Length, RegionContract, Returns, Source,
    Summary, Write,
};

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
fn the_keys_of_a_function_are_read() {
    let narrow = FieldContract::new(0, [8, -4]).of_bytes(4);
    let kernels = FunctionContract::new("%kernel_")
        .prefix()
        .with_parameter(Bounds::new(1, 1, 64))
        .with_parameter(Bounds::new(2, i64::MIN.into(), -1))
        .with_field(narrow.at_least(1).at_most(9).never_decreases())
        .with_field(FieldContract::new(0, [16]).constant().always_readable());
    let second = Summary::new()
        .writing_only([
            Write::through(0, 0, Length::Object),
            Write::through(1, -8, Length::Bytes(16)),
            Write::through(1, 0, Length::Argument(2)),
            Write::Region("nodes".into()),
            Write::AllBut(vec!["length".into()]),
            Write::Escaped,
        ])
        .borrowing(0)
        .borrowing(1)
        .returning(Returns::Always)
        .with_result(Bounds::new(0, -1, 9))
        .with_source(Source::new(0, 1, [8]));
    let last = Summary::new().returning(Returns::Never);
    let expected = Contract::new()
        .with_function(kernels)
        .with_function(FunctionContract::new("%second").with_summary(second))
        .with_function(FunctionContract::new("u0:7").with_summary(last));
    let text = include_bytes!("../inputs/function-keys.toml");
    assert_eq!(Contract::parse("c", text), Ok(expected));
}

#[test]
fn faults_in_a_function_name_their_line_and_cause() {
    for (key, table, cause) in [
        ("parameters", "min = 1", "missing key `index`"),
        (
            "parameters",
            "index = 0, min = 2, max = 1",
            "above the `max`",
        ),
        ("fields", "parameter = 0, path = []", "its own offset"),
        (
            "fields",
            "parameter = 0, path = [0], bytes = 3",
            "1, 2, 4 or 8",
        ),
        (
            "fields",
            "parameter = 0, path = [0], bytes = 1, min = 256",
            "above",
        ),
        ("writes", "", "one of `argument`"),
        ("writes", "argument = 0, region = 'a'", "one of `argument`"),
        ("writes", "argument = 0, offset = 8", "`offset` needs"),
        (
            "writes",
            "argument = 0, bytes = 8, bytes_argument = 1",
            "not both",
        ),
        ("writes", "region = 'a', bytes = 8", "needs an `argument`"),
        ("results", "path = [8]", "needs the `argument`"),
        (
            "results",
            "argument = 0, path = [0, 0, 0, 0, 0, 0, 0, 0, 0]",
            "at most 8",
        ),
        ("results", "maximum = 1", "unknown key `maximum`"),
    ] {
        let text = format!("version = 1\n[[function]]\nname = '%f'\n{key} = [\n{{ {table} }}]");
        assert_fault(Contract::parse("c", text.as_bytes()).unwrap_err(), 5, cause);
    }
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
