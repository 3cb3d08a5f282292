//! What real releases make of the text that clif-opt writes for them.

use clif_opt::cranelift_codegen::ir::Function;
use clif_opt::text::{ClifFile, Obstacle, Release};
use clif_opt::{Optimizer, Options, Passes, optimize_text};
use clif_opt_releases::{Cranelift, clif_files};

fn release(version: &str) -> Release {
    version.parse().unwrap()
}

fn for_release(cranelift: &Cranelift, text: &str, options: &Options) -> String {
    let result = optimize_text(text, &cranelift.reading(), options).unwrap();
    assert_eq!(result.unchanged, [], "for {}", cranelift.release());
    result.text
}

#[track_caller]
fn reprint(cranelift: &Cranelift, text: &str) -> String {
    let printed = (cranelift.reprint)(text);
    printed.unwrap_or_else(|error| panic!("{}: {error} in\n{text}", cranelift.release()))
}

/// The words of `function` as the linked release prints them, but for hints that a release may lack.
fn essence(function: &Function) -> Vec<String> {
    let mut words = Vec::new();
    for line in function.to_string().lines() {
        if !line.trim_start().starts_with("region") {
            words.extend(line.split_whitespace().map(str::to_owned));
        }
    }
    words.retain(|word| !word.starts_with("region") && word != "can_move" && word != "readonly");
    words
}

/// The release reads, verifies and prints each result, and has then lost nothing of it.
#[test]
fn each_release_reads_the_results_of_the_filetests() {
    let (mut optimizer, mut compared) = (Optimizer::new(Options::new()), 0);
    for cranelift in Cranelift::all() {
        for path in clif_files("../../testsuite/filetests").unwrap() {
            let mut file = ClifFile::read_with(&path, &cranelift.reading()).unwrap();
            for entry in file.functions_mut() {
                if entry.obstacle().is_some()
                    || has_narrow_addresses(&cranelift, &entry.to_string())
                {
                    continue;
                }
                optimizer.optimize(&mut entry.function).unwrap();
                let printed = reprint(&cranelift, &entry.to_string());
                // No release prints these so that they can be read.
                if entry.function.dfg.dynamic_types.is_empty() {
                    let read_back = ClifFile::parse("printed", printed.as_bytes()).unwrap();
                    let (ours, theirs) = (&entry.function, &read_back.functions()[0].function);
                    assert!(
                        essence(ours) == essence(theirs),
                        "{}:\n{ours}\n{theirs}",
                        cranelift.release()
                    );
                    compared += 1;
                }
            }
        }
    }
    assert!(compared > 1000, "only {compared} functions were compared");
}

fn has_narrow_addresses(cranelift: &Cranelift, text: &str) -> bool {
    (cranelift.reprint)(text).is_err_and(|error| error.contains("invalid pointer width"))
}

/// A form, the first release that reads it and the first that does not, then its declarations and code.
const FORMS: [(&str, &str, &str, &str); 18] = [
    (
        "0.116",
        "",
        "",
        "v1 = load.i64 notrap aligned big v0+8\nstore user3 little v1, v0",
    ),
    (
        "0.116",
        "",
        "",
        "v1 = load.i64 notrap aligned readonly v0\nv2 = uload8.i32 notrap readonly v1",
    ),
    (
        "0.116",
        "0.133",
        "",
        "v1 = load.i64 heap v0\nstore table v1, v0\nstore vmctx v1, v0\nstore v1, v0",
    ),
    (
        "0.116",
        "0.133",
        "gv0 = vmctx\ngv1 = load.i64 notrap aligned readonly vmctx gv0+8\nstack_limit = gv1",
        "",
    ),
    (
        "0.116",
        "0.128",
        "sig0 = () cold\nsig1 = () fast\nfn0 = u0:1 sig1\nfn1 = %g(i8) cold",
        "call fn0()",
    ),
    (
        "0.116",
        "",
        "gv0 = symbol colocated u1:7+8\ngv1 = symbol tls %t\nfn0 = u0:3()\nfn1 = %Memcpy()",
        "v1 = symbol_value.i64 gv0",
    ),
    (
        "0.116",
        "",
        "ss0 = explicit_slot 16, align = 8\nfn0 = u0:3()",
        "@12 call fn0(), stack_map=[i64 @ ss0+8, i32 @ ss0+0]",
    ),
    (
        "0.116",
        "0.129",
        "",
        "v1 = splat.i64x2 v0\nv2 = x86_blendv v1, v1, v1",
    ),
    (
        "0.119",
        "",
        "",
        "v1 = load.i64 notrap readonly can_move v0\nv2 = load.i64 notrap readonly v0",
    ),
    (
        "0.120",
        "",
        "sig0 = () tail\nfn0 = u0:3 sig0",
        "try_call fn0(), sig0, block1, [tag1: block1, default: block1]\nblock1:",
    ),
    (
        "0.123",
        "",
        "sig0 = () tail\nfn0 = u0:3 sig0",
        "try_call fn0(), sig0, block1, [context v0, tag1: block1]\nblock1:",
    ),
    (
        "0.125",
        "",
        "sig0 = () winch\nfn0 = u0:3 sig0",
        "try_call fn0(), sig0, block1, []\nblock1:",
    ),
    ("0.126", "", "", "sequence_point"),
    (
        "0.126",
        "",
        "ss0 = explicit_slot 8, key = 5\nfn0 = u0:3()",
        "<1, ss0> call fn0()",
    ),
    (
        "0.128",
        "",
        "fn0 = colocated patchable u0:3() preserve_all",
        "call fn0()",
    ),
    (
        "0.129",
        "",
        "",
        "v1 = splat.i64x2 v0\nv2 = blendv v1, v1, v1",
    ),
    (
        "0.133",
        "",
        "region0 = 7 \"a\"\nregion1 = 9 \"b\"",
        "v1 = load.i64 region1 v0\nstore region0 v1, v0",
    ),
    (
        "0.133",
        "",
        "sig0 = () apple_aarch64\nfn0 = u0:3 sig0",
        "try_call fn0(), sig0, block1, []\nblock1:",
    ),
];

fn function(declarations: &str, code: &str) -> String {
    format!(
        "function u0:9(i64 vmctx) system_v {{\n{declarations}\nblock0(v0: i64):\n{code}\nreturn\n}}\n"
    )
}

#[test]
fn a_releases_own_forms_come_back_as_they_were() {
    let no_passes = Options::new().passes(Passes::none());
    for cranelift in Cranelift::all() {
        for (since, until, declarations, code) in FORMS {
            let (own, text) = (cranelift.release(), function(declarations, code));
            let has_it = release(since) <= own && (until.is_empty() || own < release(until));
            assert_eq!((cranelift.reprint)(&text).is_ok(), has_it, "{own}:\n{text}");
            if has_it {
                let output = for_release(&cranelift, &text, &no_passes);
                assert_eq!(reprint(&cranelift, &output), reprint(&cranelift, &text));
            }
        }
    }
}

#[test]
fn a_form_of_another_release_is_translated_or_refused() {
    let mut refused = 0;
    for cranelift in Cranelift::all() {
        for (_, _, declarations, code) in FORMS {
            let text = function(declarations, code);
            let file =
                ClifFile::from_reader_with("form", text.as_bytes(), &cranelift.reading()).unwrap();
            let is_refused = matches!(
                file.functions()[0].obstacle(),
                Some(Obstacle::Unsupported { .. })
            );
            let printed = (cranelift.reprint)(&file.to_string());
            assert_eq!(
                printed.is_err(),
                is_refused,
                "{}: {printed:?} of\n{file}",
                cranelift.release()
            );
            refused += u32::from(is_refused);
        }
    }
    assert!(refused > 0);
}

#[test]
fn tags_and_a_location_are_in_the_order_that_the_reader_wants() {
    let text = function("fn0 = u0:3()", "<7> @12 call fn0()");
    let with_tags = Cranelift::all()
        .into_iter()
        .filter(|each| each.release() >= release("0.126"));
    for cranelift in with_tags {
        let printed = reprint(&cranelift, &for_release(&cranelift, &text, &Options::new()));
        assert!(printed.contains("<7> @0012"), "{printed}");
    }
}

#[test]
fn settings_stay_for_the_releases_that_have_them() {
    let settings = [
        "enable_simd",
        "enable_float",
        "enable_pcc=false",
        "regalloc_algorithm=single_pass",
        "log2_min_function_alignment=4",
        "enable_compact_unwind_abi",
        "enable_licm=false",
        "separate_constant_pool",
    ];
    for cranelift in Cranelift::all() {
        for setting in settings {
            let text = format!("set {setting}\n{}", function("", ""));
            let output = for_release(&cranelift, &text, &Options::new());
            let has_it = (cranelift.reprint)(&text).is_ok();
            assert_eq!(
                output.contains(setting),
                has_it,
                "{}: {setting}",
                cranelift.release()
            );
        }
    }
}

/// Whether the load of `v0+24` follows a branch once 0.116 has optimized `text`.
fn is_guarded(text: &str) -> bool {
    let compiled = (Cranelift::all()[0].compile)(text).unwrap();
    compiled.find("brif").unwrap() < compiled.find("v0+24").unwrap()
}

/// Cranelift 0.116 would take the load out of the loop, past the test for null.
#[test]
fn a_load_that_may_not_move_stays_behind_its_check() {
    let text = "
        function %f(i64, i64) -> i64 system_v {
        block0(v0: i64, v1: i64):
            v2 = load.i64 notrap readonly can_move v1
            jump block1(v2)
        block1(v3: i64):
            brif v0, block2, block3
        block2:
            v4 = load.i64 notrap readonly v0+24
            v5 = isub v3, v4
            brif v5, block1(v5), block3
        block3:
            return v3
        }";
    let oldest = Cranelift::all()[0];
    assert!(!is_guarded(&text.replace("can_move", "")));
    assert!(is_guarded(&for_release(&oldest, text, &Options::new())));
}

/// Threading takes away the block that 0.116 would hoist the load to, and leaves the one with the test.
#[test]
fn an_edit_gives_the_oldest_release_no_earlier_place_for_a_load() {
    let text = "
        function %f(i64, i64) system_v {
            fn0 = %g(i64)
        block0(v0: i64, v1: i64):
            v2 = iconst.i64 0
            v3 = iconst.i64 1
            brif v0, block1(v3), block1(v2)
        block1(v4: i64):
            brif v4, block2, block4
        block2:
            jump block3(v1)
        block3(v5: i64):
            call fn0(v5)
            v6 = load.i64 notrap readonly v0+24
            v7 = isub v5, v6
            brif v7, block3(v7), block4
        block4:
            return
        }";
    let output = for_release(&Cranelift::all()[0], text, &Options::new());
    assert!(is_guarded(text) && !output.contains("block2"), "{output}");
    assert!(is_guarded(&output), "{output}");
}

/// 0.139 has no reader that we can build against, so its own printer stands on both sides.
#[cfg(feature = "newer")]
#[test]
fn what_the_newest_release_prints_comes_back() {
    use codegen_139::cursor::{Cursor, FuncCursor};
    use codegen_139::ir::{self, InstBuilder, MemFlagsData, types::I64};

    let mut signature = ir::Signature::new(codegen_139::isa::CallConv::Tail);
    (signature.params).push(ir::AbiParam::special(I64, ir::ArgumentPurpose::VMContext));
    let mut function = ir::Function::with_name_signature(Default::default(), signature.clone());
    let handler = ir::ExtFuncData {
        name: ir::ExternalName::testcase("overflow"),
        signature: function.import_signature(signature),
        colocated: true,
        patchable: false,
    };
    function.stack_limit = ir::StackLimit::Call {
        limit: function.create_global_value(ir::GlobalValueData::VMContext),
        func: function.import_function(handler),
    };
    let slot = ir::StackSlotData::new(ir::StackSlotKind::ExplicitSlot, 8, 0);
    let (slot, block) = (
        function.create_sized_stack_slot(slot),
        function.dfg.make_block(),
    );
    let context = function.dfg.append_block_param(block, I64);
    let mut cursor = FuncCursor::new(&mut function);
    cursor.insert_block(block);
    let volatile = MemFlagsData::trusted().with_volatile(true);
    let page = cursor.ins().load(I64, volatile, context, 8);
    let next = (cursor.ins()).interrupt_poll(page, context, ir::TrapCode::unwrap_user(9));
    cursor.ins().store(volatile, next, context, 8);
    (cursor.ins()).atomic_rmw(I64, volatile, ir::AtomicRmwOp::Add, context, next);
    cursor.ins().return_(&[]);
    let (poll, ty, offset) = (function.dfg.value_def(next).unwrap_inst(), I64, 0);
    (function.dfg).append_user_stack_map_entry(poll, ir::UserStackMapEntry { ty, slot, offset });

    let reading = clif_opt::text::ReadOptions::new().release(release(codegen_139::VERSION));
    let result = optimize_text(&function.to_string(), &reading, &Options::new()).unwrap();
    assert_eq!(result.unchanged, []);
    assert_eq!(result.text, function.to_string());
}
