//! What is read is written, and errors name their line.

use crate::{EVERY_FORM, SUM, assert_fault, meaning::assert_output_means_the_same, parse};
use clif_opt::ByteOrder;
use clif_opt::text::{Line, display, listing};
use cranelift_codegen::ir::Block;

const EMPTY: &str = "function %f() {\nblock0:\n    return\n}\n";

#[test]
fn every_form_keeps_its_meaning() {
    let file = parse(EVERY_FORM).unwrap();
    assert_eq!(file.functions().len(), 7);
    assert_output_means_the_same(&file);
    let output = file.to_string();
    assert_eq!(parse(&output).unwrap().to_string(), output);
}

/// These functions have nothing that Cranelift's printer loses.
#[test]
fn the_layout_is_cranelifts() {
    let located = "function %f(i32) -> i32 {
        ss0 = explicit_slot 4
        sig0 = () -> i32, i32
        fn0 = %g sig0
    block0(v0: i32):
        v5 -> v0
        <ss0, 7> @12 v1, v2 = call fn0()
        v6 -> v1
        v7 -> v1
        v8 -> v6
        v9 -> v7
        v10 -> v2
        <1000000000, 1000000000, 1000000000, 1000000000> @34 sequence_point
        @ffffff00 v3 = iadd v5, v8
        jump block1
    block1 cold:
        v4 = iadd v3, v3
        return v4
    }";
    for text in [SUM, located] {
        let file = parse(text).unwrap();
        let function = &file.functions()[0].function;
        assert_eq!(display(function).to_string(), function.to_string());
    }
}

#[test]
fn a_listing_knows_what_each_line_shows() {
    let text = "function %f(i8) -> i8 {\nregion0 = 0 \"\nblock0:\n\"
        block0(v0: i8):\nv1 -> v0\njump block7\nblock7:\nreturn v1\n}";
    let lines = listing(&parse(text).unwrap().functions()[0].function);
    let shown = |line: &Line| Some(format!("{} {}", line.entity?, line.text.trim()));
    let expected = [
        "block0 block0(v0: i8):",
        "inst0 jump block7",
        "block7 block7:",
        "inst1 return v1",
    ];
    assert_eq!(Vec::from_iter(lines.iter().filter_map(shown)), expected);
}

#[test]
fn directives_and_run_comments_are_kept() {
    let output = parse(EVERY_FORM).unwrap().to_string();
    let directives = EVERY_FORM.lines().skip(1).take(7);
    assert!(output.lines().take(7).eq(directives), "{output}");
    let commands =
        "}\n; run: %constants() != [0 0 0 0]\n; print: %constants()\n\nfunction %dynamic";
    assert!(output.contains(commands), "{output}");
}

#[test]
fn the_default_calling_convention_is_the_readers() {
    for header in ["", "test interpret\n", "test interpret\ntest run\n"] {
        let text = format!("{header}{EMPTY}");
        let stock = cranelift_reader::parse_functions(&text).unwrap();
        let file = parse(&text).unwrap();
        assert_eq!(file.functions()[0].function.signature, stock[0].signature);
    }
}

#[test]
fn the_byte_order_is_known_where_targets_agree() {
    let order = |header: &str| parse(format!("{header}\n{EMPTY}")).unwrap().byte_order();
    assert_eq!(
        order("target i686\ntarget aarch64"),
        Some(ByteOrder::Little)
    );
    assert_eq!(
        order("target s390x\ntarget pulley32be"),
        Some(ByteOrder::Big)
    );
    assert_eq!(order("target x86_64\ntarget s390x"), None);
    assert_eq!(order(""), None);
}

#[test]
fn instructions_blocks_and_comments_know_their_lines() {
    let file = parse(SUM).unwrap();
    let text_of = |line: Option<usize>| SUM.lines().nth(line.unwrap() - 1).unwrap().trim();
    let (sum, block) = (&file.functions()[0], Block::from_u32(3));
    let last = sum.function.layout.last_inst(block).unwrap();
    assert_eq!(text_of(sum.line_of_block(block)), "block3:");
    assert_eq!(text_of(sum.line_of_inst(last)), "return v4");
    assert_eq!(sum.line_of_block(Block::from_u32(4)), None);
    let comment = sum.comments().nth(3).unwrap();
    assert_eq!(comment.text, "; the bounds check");
    assert!(text_of(Some(comment.line)).starts_with("trapnz"));
    assert_eq!(file.header_comments().count(), 9);
}

#[test]
fn faults_in_the_header_name_their_line() {
    for (header, line, cause) in [
        (
            "test run\nset opt_levl=speed",
            2,
            "unknown setting 'opt_levl",
        ),
        ("\n\ntarget vax", 3, "unknown target `vax`"),
        (
            "target x86_64\ntest run",
            2,
            "`test` lines come before `target`",
        ),
        ("target x86_64\nset is_pic", 2, "has no effect"),
        ("test", 1, "expected something"),
        ("feature x", 1, "in quotes"),
    ] {
        assert_fault(
            parse(format!("{header}\n{EMPTY}")).unwrap_err(),
            line,
            cause,
        );
    }
}

#[test]
fn a_fault_in_a_later_function_shows_its_line() {
    let error = parse(format!("{EMPTY}{}", EMPTY.replace("return", "retrun"))).unwrap_err();
    assert_eq!(error.source_line(), Some("retrun"));
    assert_fault(error, 7, "retrun");
}

#[test]
fn a_fault_at_the_end_of_a_line_is_not_blamed_on_the_next() {
    for line in [
        "v1 = nop",
        "v1 = iadd v0,",
        "v1 = fneg v0",
        "v1 = load.i8 v0 v2",
    ] {
        let text = format!("function %f(i8) {{\nblock0(v0: i8):\n{line}\n; note\n\nreturn\n}}");
        assert_eq!(parse(text).unwrap_err().source_line(), Some(line));
    }
}

#[test]
fn code_after_a_target_specific_instruction_is_verified() {
    let text = EVERY_FORM.replace("get_return_address.i64", "uextend.i64 v1");
    let error = parse(text).unwrap_err();
    assert_eq!(error.source_line(), Some("v2 = uextend.i64 v1"));
}

#[test]
fn a_long_chain_of_aliases_is_shortened() {
    let aliases: String = (1..=1000)
        .map(|n| format!("v{n} -> v{}\n", n - 1))
        .collect();
    let text = format!("function %f(i8) -> i8 {{\nblock0(v0: i8):\n{aliases}return v1000\n}}");
    let file = parse(text).unwrap();
    let dfg = &file.functions()[0].function.dfg;
    let target = |&value: &_| dfg.value_alias_dest_for_serialization(value);
    for value in dfg.values() {
        let chain = Vec::from_iter(std::iter::successors(Some(value), target));
        assert!(chain.len() <= 33 && chain.last().unwrap().as_u32() == 0);
    }
}
