//! Files made to do harm. Each is refused within 1 GiB of address space and a small stack, with
//! its name and the cause, and leaves the existing output as it was.

use crate::sandbox::{SUM, Sandbox};

#[track_caller]
fn assert_refused(sandbox: Sandbox, arguments: &str, message: &str) {
    let sandbox = sandbox.with("out.clif", "old");
    let limits = "ulimit -v 1048576 && ulimit -s 256";
    let run = sandbox.run_after(limits, &format!("{arguments} -o out.clif"));
    let run = run.says(1, message);
    assert!(run.stderr.len() < 1000 && !run.stderr.contains('\x1b'));
    assert_eq!(sandbox.read("out.clif"), "old");
}

/// `declarations` are on line 2, and `body` starts on line 4.
fn function(declarations: &str, body: &str) -> String {
    format!("function %f(i64) {{\n{declarations}\nblock0(v0: i64):\n{body}\nreturn\n}}\n")
}

fn declaring(declarations: &str) -> String {
    function(declarations, "")
}

fn doing(body: &str) -> String {
    function("", body)
}

fn each(numbers: std::ops::Range<u32>, separator: &str, text: fn(u32) -> String) -> String {
    Vec::from_iter(numbers.map(text)).join(separator)
}

macro_rules! refused {
    ($($name:ident: $content:expr => $message:literal;)*) => {$(
        #[test]
        fn $name() {
            let sandbox = Sandbox::new().with("in.clif", $content);
            assert_refused(sandbox, "in.clif", concat!("error: in.clif:", $message));
        }
    )*};
}

refused! {
    huge_value: doing("v900000000 = iconst.i8 0") => "4: `v900000000` is past the limit";
    huge_parameter: doing("return block1(v900000000: i8):") => "4: `v900000000` is past";
    huge_alias: doing("v900000000 -> v0") => "4: `v900000000` is past";
    huge_value_after_a_location: doing("@1v900000000 = iconst.i8 0") => "4: `v900000000` is past";
    huge_value_after_a_string: function("region0 = 0 \";\" ss900000000 = explicit_slot 1", "")
        => "2: `ss900000000` is past";
    huge_block: doing("return block900000000:") => "4: `block900000000` is past";
    huge_branch_target: doing("jump block900000000 block1:") => "4: `block900000000` is past";
    huge_stack_slot: declaring("ss900000000 = explicit_slot 8") => "2: `ss900000000` is past";
    huge_dynamic_slot: declaring("dss900000000 = explicit_dynamic_slot dt0") => "2: `dss900000000`";
    huge_dynamic_type: declaring("dt900000000 = i8x16*gv0") => "2: `dt900000000` is past";
    huge_global: declaring("gv900000000 = vmctx") => "2: `gv900000000` is past";
    huge_signature: declaring("sig900000000 = ()") => "2: `sig900000000` is past";
    huge_callee: declaring("fn900000000 = %g()") => "2: `fn900000000` is past";
    huge_constant: declaring("const4294967295 = 0x00") => "2: `const4294967295` is past";
    huge_region: doing("store region4294967295 v0, v0") => "4: `region4294967295` is past";
    huge_name: declaring("fn0 = userextname4294967295()") => "2: `userextname4294967295` is past";
    number_beyond_64_bits: doing("v99999999999999999999999 -> v0") => "4: `v9999";
    many_sparse_functions: doing("v3000000 = iconst.i8 0").repeat(1000)
        => "10: `v3000000` takes the file past the limit on unused numbers";
    many_empty_functions: "function %f(){}\n".repeat(2_000_000) => "250001: a file may hold at most";

    alias_of_itself: doing("v1 -> v1") => "4: alias cycle involving v1";
    alias_cycle: doing("v1 -> v2\nv2 -> v1")
        => "4: value v2 is not yet defined; an alias comes after its target, so aliases cannot form a cycle";
    alias_over_a_value: doing("v0 -> v0") => "4: this value is already defined";
    long_chain_into_a_cycle: doing(&format!("v1 -> v1 {}", each(1..200_000, " ", |n| format!("v{} -> v{n}", n + 1))))
        => "4: alias cycle";
    global_cycle: declaring("gv0 = iadd_imm.i64 gv0, 1") => "2: gv0 rests on a cycle";
    deep_globals: declaring(&each(0..90_000, " ", |n| format!("gv{n} = iadd_imm.i64 gv{}, 1", n + 1)))
        => "2: gv0 rests on a cycle, or on more than 256";
    exploding_upgrade: function(
        &format!("gv200 = symbol %s {}", each(0..200, " ", |n| format!("gv{n} = iadd_imm.i64 gv{}, 1", n + 1))),
        &each(1..50_000, " ", |n| format!("v{n} = global_value.i64 gv0")),
    ) => "4: upgrading makes this function too large";

    undefined_value: doing("store v0, v7") => "4: undefined operand value v7";
    undefined_block: doing("jump block7 block1:") => "4: block7 is not defined";
    undefined_global: declaring("gv0 = iadd_imm.i64 gv7, 1") => "2: gv7 is not defined";
    undefined_stack_limit: declaring("stack_limit = gv7") => "2: gv7 is not defined";
    undefined_tagged_slot: doing("<ss7> sequence_point") => "4: ss7 is not defined";
    undefined_signature: doing("try_call_indirect v0(), sig7, block1, [] block1:")
        => "4: sig7 is not defined";
    type_error: doing("v1 = iconst.i8 0\nv2 = iadd v0, v1") => "5: arg 1 (v1) has type i8";
    wide_table_of_wrong_edges: doing(&format!(
        "v1 = iconst.i32 0 br_table v1, block1, [{}] block1:", ["block1(v0)"; 100_000].join(",")
    )) => "4: wrong number of arguments: block1 takes 0";
    wide_call_of_wrong_types: function(
        &format!("fn0 = %g({})", ["i8"; 60_000].join(",")),
        &format!("call fn0({})", ["v0"; 60_000].join(",")),
    ) => "4: v0 has type i64, but the callee takes i8";
    wide_and_long_block: doing(&format!(
        "return block1({}): {}", each(1..60_000, ",", |n| format!("v{n}: i8")), "nop ".repeat(20_000)
    )) => "4: block parameters times instructions are past the limit";

    reader_asserts_a_vector: declaring("dt0 = i32*gv0") => "2: Cranelift's reader cannot take";
    reader_asserts_a_size: doing("nop\nv1 = vconst.i8x2 0x010203\nnop")
        => "5: Cranelift's reader cannot take";
    too_many_parameters: doing(&format!("return block1({}):", each(1..70_000, ",", |n| format!("v{n}: i8"))))
        => "4: Cranelift's reader cannot take this line: Too many parameters";

    binary_junk: Vec::from_iter((0..100_000u32).map(|n| (n.wrapping_mul(n) >> 3) as u8))
        => " this is a binary file";
    invalid_utf8: b"\n\xff\xff" => "2: this line is neither UTF-8 nor UTF-16";
    escape_sequence: doing("\x1b[2J") => "4: this line has a terminal's escape codes";
    control_character: doing("\x07") => "4: the character '\\u{7}' (U+0007) is not CLIF";
    markdown_fence: format!("```clif\n{SUM}```") => "1: a backtick is not CLIF";
    deep_brackets: doing(&"[({<".repeat(1_000_000)) => "6: the function that starts on line 1";
    one_long_word: "x".repeat(20_000_000) => "1: expected `function`";
    unclosed_string: declaring("region0 = 0 \"") => "2: this string has no closing quote";
    truncated: &SUM[..SUM.find("block2:").unwrap()]
        => "18: the function that starts on line 10 has no closing `}`";
    wasm_binary: b"\0asm\x01\0\0\0"
        => " this is a WebAssembly module, not CLIF; to optimize one, use the `clif-opt-wasmtime`";
    wasm_text: "(module (func))" => "1: this is a WebAssembly module";
}

#[test]
fn endless_input() {
    let message = "/dev/zero: the file is larger than the limit of 256 MiB";
    assert_refused(Sandbox::new(), "/dev/zero", message);
}

#[test]
fn bad_contracts() {
    for (content, message) in [
        (
            "version = 9".to_owned(),
            "c.toml:1: version 9 needs a newer",
        ),
        (format!("a = {}", "[".repeat(500_000)), "c.toml:1: "),
        (format!("[{}a]", "a.".repeat(400_000)), "c.toml"),
        (
            "#".repeat(2 << 20),
            "c.toml: the file is larger than the limit of 1 MiB",
        ),
    ] {
        let sandbox = Sandbox::new().with("in.clif", SUM).with("c.toml", content);
        assert_refused(sandbox, "in.clif --contract c.toml", message);
    }
    assert_refused(Sandbox::new(), "--contract c.toml", "c.toml: cannot read");
}
