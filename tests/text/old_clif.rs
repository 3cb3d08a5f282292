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

/// The code of `text` once it is upgraded, a line each.
fn upgraded_lines(text: &str) -> Vec<String> {
    let file = parse(text).unwrap();
    assert_output_means_the_same(&file);
    let output = file.to_string();
    let code = output.lines().map(|line| line.split(';').next().unwrap());
    let words = code.map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    words.filter(|line| !line.is_empty()).skip(1).collect()
}

#[test]
fn a_branch_in_the_middle_of_a_block_ends_it() {
    let text = "function %f(i32, i32) -> i32 {
        block0(v0: i32, v1: i32):
            brz v0, block1(v1)
            v2 = iadd v0, v1
            brnz.i32 v2, block2
            @10 br_icmp ult v0, v2, block1(v2)
            fallthrough block2
        block2 cold:
            brnz v1, block1(v0)  ; a comment
            fallthrough_return v0
        block1(v3: i32):
            return v3
        }";
    let expected = [
        "block0(v0: i32, v1: i32):",
        "brif v0, block3, block1(v1)",
        "block3:",
        "v2 = iadd.i32 v0, v1",
        "brif v2, block2, block4",
        "block4:",
        "@0010 v4 = icmp.i32 ult v0, v2",
        "@0010 brif v4, block1(v2), block2",
        "block2 cold:",
        "brif.i32 v1, block1(v0), block5",
        "block5 cold:",
        "return v0",
        "block1(v3: i32):",
        "return v3",
        "}",
    ];
    assert_eq!(upgraded_lines(text), expected);
    assert_eq!(upgraded_lines(&text.replace("block", "ebb")), expected);
}

fn with_jump_table(ty: &str, uses: usize, targets: usize) -> String {
    let targets = vec!["block1"; targets].join(",\n");
    let blocks = (2..2 + uses).map(|at| format!("block{at}:\nbr_table.{ty} v0, block1, jt0\n"));
    format!(
        "function %f({ty}) {{\njt0 = jump_table [{targets}]\njt1 = jump_table []
        block0(v0: {ty}):\nbr_table v0, block2, jt1\nblock1:\nreturn\n{}}}",
        String::from_iter(blocks)
    )
}

#[test]
fn a_declared_jump_table_moves_to_its_uses() {
    let lines = upgraded_lines(&with_jump_table("i32", 2, 2));
    let tables = lines.iter().filter(|line| line.contains("br_table"));
    let used = "br_table v0, block1, [block1, block1]";
    assert_eq!(
        Vec::from_iter(tables),
        ["br_table v0, block2, []", used, used]
    );

    let error = parse(with_jump_table("i32", 1000, 1000)).unwrap_err();
    assert!(error.cause().contains("too large"), "{error}");
}

#[test]
fn the_index_of_a_declared_table_may_have_any_width() {
    assert_eq!(
        upgraded_lines(&with_jump_table("i8", 1, 1))[1..3],
        ["v1 = uextend.i32 v0", "br_table v1, block2, []"]
    );
    assert_eq!(
        upgraded_lines(&with_jump_table("i64", 1, 1))[1..5],
        [
            "v1 = iconst.i64 0xffff_ffff",
            "v2 = umin v0, v1",
            "v3 = ireduce.i32 v2",
            "br_table v3, block2, []"
        ]
    );
}

#[test]
fn a_stack_address_has_the_targets_width() {
    let text = function("stack_store v0, ss0");
    let narrow_vmctx = text.replace("(i32, i128)", "(i32 vmctx, i128)");
    for (text, expected) in [
        (format!("target i686\n{text}"), "stack_addr.i32"),
        (narrow_vmctx, "stack_addr.i32"),
        (
            text.replace("return", "v9 = stack_addr.i32 ss0\nreturn"),
            "v10 = stack_addr.i32",
        ),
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
        ("brz v0", "as in `brz v0, block1`"),
        ("br_table v0, block0, jt3", "jt3 is not declared"),
        ("trapz v0, user65535 trapz v0, user249", "which is in use"),
        ("trapz v0, user251", "from 1 to 250"),
        ("trapz v0, user0 trapz v0, user240", "which is in use"),
    ] {
        let error = parse(function(&format!("{before}{line}"))).unwrap_err();
        assert_eq!(error.source_line(), Some(line));
        assert_fault(error, 6, cause);
    }
}
