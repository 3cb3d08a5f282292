//! The CLIF of older Cranelift releases.

use crate::{OLD_FORMS, assert_fault, meaning::assert_output_means_the_same, parse};

/// `body` starts on line 4.
fn function(body: &str) -> String {
    format!(
        "function %f(i32, i128) {{\nss0 = explicit_slot 8\nblock0(v0: i32, v1: i128):\n{body}\nreturn\n}}"
    )
}

#[test]
fn old_forms_get_the_meaning_that_they_had() {
    let file = parse(OLD_FORMS).unwrap();
    let expected = include_str!("../inputs/old-forms.upgraded.clif");
    assert_eq!(file.to_string(), expected);
    assert_output_means_the_same(&file);
}

#[test]
fn an_inexact_upgrade_is_a_warning() {
    let file = parse(OLD_FORMS).unwrap();
    let lines = file
        .warnings()
        .iter()
        .map(|warning| warning.source_line().unwrap());
    let expected = [
        "function %stack(i32) -> i32 cold {",
        "store table_oob aligned table v5, v3",
        "trap unreachable",
    ];
    assert_eq!(Vec::from_iter(lines), expected);
}

#[test]
fn a_wide_immediate_is_extended_as_it_was() {
    let signed = ["iadd", "irsub", "imul", "sdiv", "srem"].map(|name| (name, "sextend"));
    let unsigned = [
        "udiv", "urem", "band", "bor", "bxor", "ishl", "ushr", "sshr", "rotl", "rotr",
    ];
    for (name, extension) in signed
        .into_iter()
        .chain(unsigned.map(|name| (name, "uextend")))
    {
        let output = parse(function(&format!("v2 = {name}_imm v1, -1")))
            .unwrap()
            .to_string();
        assert!(
            output.contains(&format!("v4 = {extension}.i128 v3")),
            "{output}"
        );
    }
}

#[test]
fn a_stack_address_has_the_targets_width() {
    let text = function("stack_store v0, ss0");
    let narrow_vmctx = text.replace("(i32, i128)", "(i32 vmctx, i128)");
    for (text, expected) in [
        (format!("target i686\n{text}"), "stack_addr.i32"),
        (narrow_vmctx, "stack_addr.i32"),
        (text, "stack_addr.i64"),
    ] {
        assert!(
            parse(&text).unwrap().to_string().contains(expected),
            "{text}"
        );
    }
}

#[test]
fn added_instructions_have_the_line_of_the_old_one() {
    let file = parse(function("v2 = imul_imm v1, 3\nstack_store v0, ss0")).unwrap();
    let entry = &file.functions()[0];
    let layout = &entry.function.layout;
    let insts = layout.block_insts(layout.entry_block().unwrap());
    let lines = insts.map(|inst| entry.line_of_inst(inst).unwrap());
    assert_eq!(Vec::from_iter(lines), [4, 4, 4, 5, 5, 6]);
}

#[test]
fn errors_point_at_the_users_own_line() {
    let before = "v2 = iadd_imm v0, 1\nv3 = stack_load.i32 ss0\n";
    for (line, cause) in [
        ("v4 = iadd v2, v1", "has type i128, expected i32"),
        ("v4 = iadd_imm.i32 v9, 1", "undefined operand value v9"),
        ("stack_store v2, ss1", "undefined stack slot ss1"),
        (
            "v4 = heap_addr.i64 heap0, v0, 4",
            "heaps and tables are gone",
        ),
        ("v4 = bconst.b1 true", "boolean types are gone"),
        ("v4 ! range(32, 0, 1) = iconst.i32 0", "proof-carrying code"),
        ("v4 = iadd_imm v0, v0", "as in `v1 = iadd_imm v0, 8`"),
        ("brz v0, block0", "that a `jump` follows"),
        ("trapz v0, user65535 trapz v0, user249", "which is in use"),
        ("trapz v0, user251", "from 1 to 250"),
        ("trapz v0, user0 trapz v0, user240", "which is in use"),
    ] {
        let error = parse(function(&format!("{before}{line}"))).unwrap_err();
        assert_eq!(error.source_line(), Some(line));
        assert_fault(error, 6, cause);
    }
}
