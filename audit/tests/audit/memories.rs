//! Accesses of memories and tables, each beside a twin that is only just unsafe.

use crate::setting::{Setting, function, solvers};
use clif_opt_audit::{CallPromise, Verdict, Write};
use cranelift_codegen::ir::{AliasRegionData, FuncRef};

const CHECKED_LOAD: &str = "trapnz v17, heap_oob\nv20 = load.i32 region2 v13$";

#[test]
#[ignore = "needs a solver"]
fn a_check_covers_only_its_own_bytes() {
    let setting = Setting::checked();
    setting.refutes_twin(CHECKED_LOAD, "", "+1");
    setting.refutes_twin(CHECKED_LOAD, "", "-1");
    setting.refutes_twin(
        "trapnz v17, heap_oob\nv20 = $ region2 v13+2",
        "uload16.i64",
        "uload32",
    );
    setting.refutes_twin(
        "trapnz v17, heap_oob\n$ region2 v3, v13+3",
        "istore8",
        "istore16",
    );
}

#[test]
#[ignore = "needs a solver"]
fn a_check_must_come_first_and_face_the_right_way() {
    let setting = Setting::checked();
    setting.refutes_twin("$ v17, heap_oob\nstore region2 v1, v13", "trapnz", "trapz");
    setting.gives(
        Verdict::Refuted,
        "store region2 v1, v13\ntrapnz v17, heap_oob",
    );
    let body = "
        brif v17, $
    block1:
        store region2 v1, v13
        jump block2
    block2:";
    setting.refutes_twin(body, "block2, block1", "block1, block2");
    setting.gives(Verdict::Refuted, &body.replace('$', "block1, block1"));
}

#[test]
#[ignore = "needs a solver"]
fn a_check_must_not_wrap() {
    let body = "
        v20 = $
        v21 = icmp ugt v20, v11
        trapnz v21, heap_oob
        v22 = iadd v12, v3
        store region2 v1, v22";
    Setting::checked().refutes_twin(body, "uadd_overflow_trap v3, v15, heap_oob", "iadd v3, v15");
    // The length less four wraps if a memory can be empty.
    let mut setting = Setting::checked();
    setting.promises.loads[0].min = 3;
    setting.gives(Verdict::Refuted, &CHECKED_LOAD.replace('$', ""));
}

#[test]
#[ignore = "needs a solver"]
fn the_least_size_needs_no_check() {
    Setting::checked().refutes_twin("store region2 v1, v12+$", "0xfffc", "0xfffd");
}

#[test]
#[ignore = "needs a solver"]
fn a_base_is_stale_after_a_call() {
    let body = "
        trapnz v17, heap_oob
        call fn0(v0)
        v20 = load.i64 notrap aligned region0 v0+56
        v21 = iadd v20, v10
        store region2 v1, $";
    Setting::checked().refutes_twin(body, "v21", "v13");
}

#[test]
#[ignore = "needs a solver"]
fn a_call_spares_a_region_by_name_only_if_all_have_one() {
    let (mut setting, mut call) = (Setting::checked(), CallPromise::new(FuncRef::from_u32(0)));
    call.writes = vec![Write::Region("PublicMemory".into())];
    setting.promises.calls = vec![call];
    let mut function = function("trapnz v17, heap_oob\ncall fn0(v0)\nstore region2 v1, v13");
    for expected in [true, false] {
        for mut solver in solvers() {
            let audit = solver.audit_accesses(&function, &setting.promises, &setting.sandbox, &[]);
            let mut findings = audit.unwrap().findings.into_iter();
            assert_eq!(
                findings.all(|each| each.verdict == Verdict::Proved),
                expected
            );
        }
        function.dfg.alias_regions.insert(AliasRegionData {
            user_id: 99,
            description: "".into(),
        });
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_base_is_stale_in_the_iteration_after_a_call() {
    let body = "
        jump block1(v12)
    block1(v20: i64):
        store region2 v1, v20
        call fn0(v0)
        v21 = load.i64 notrap aligned region0 v0+56
        brif v2, block1($), block2
    block2:";
    Setting::checked().rejects_twin(body, "v21", "v20");
}

#[test]
#[ignore = "needs a solver"]
fn a_base_and_a_length_must_be_of_one_memory() {
    let body = "
        trapnz v17, heap_oob
        v20 = load.i64 notrap aligned region0 v0+$
        v21 = iadd v20, v10
        store region2 v1, v21";
    Setting::checked().refutes_twin(body, "56", "72");
}

#[test]
#[ignore = "needs a solver"]
fn shared_memory_may_change_between_two_loads() {
    let body = "
        v20 = uload32 region2 v12
        v21 = icmp ugt v20, v16
        trapnz v21, heap_oob
        v22 = uload32 region2 v12
        v23 = iadd v12, $
        store region2 v1, v23";
    Setting::checked().refutes_twin(body, "v20", "v22");
    (Setting::checked().unshared()).gives(Verdict::Proved, &body.replace('$', "v22"));
}

#[test]
#[ignore = "needs a solver"]
fn unshared_memory_changes_by_a_store_that_overlaps() {
    let body = "
        v20 = uload32 region2 v12
        v21 = icmp ugt v20, v16
        trapnz v21, heap_oob
        $
        v22 = uload32 region2 v12
        v23 = iadd v12, v22
        store region2 v1, v23";
    let (setting, apart) = (Setting::checked().unshared(), "istore8 region2 v2, v12+4");
    for change in ["istore8 region2 v2, v12+3", "istore8 v2, v12+3", "fence"] {
        setting.rejects_twin(body, apart, change);
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_reservation_and_a_guard_end_exactly() {
    let setting = Setting::new(1 << 32, 0x1000, false);
    setting.refutes_twin("store region2 v1, v13+$", "0xffd", "0xffe");
    let body = "v20 = $.i64 v1\nv21 = iadd v12, v20\nstore region2 v1, v21";
    setting.refutes_twin(body, "uextend", "sextend");
    Setting::new(0, 0x1000, false).refutes_twin(CHECKED_LOAD, "+0x1000", "+0x1001");
}

#[test]
#[ignore = "needs a solver"]
fn a_guard_does_not_serve_an_access_that_must_not_fault() {
    let setting = Setting::new(1 << 32, 0x1000, false);
    setting.refutes_twin("store $ region2 v1, v13", "", "notrap");
}

#[test]
#[ignore = "needs a solver"]
fn the_null_page_ends_exactly() {
    let body = "
        v20 = iconst.i64 $
        v21 = select_spectre_guard v17, v20, v13
        store region2 v1, v21";
    let setting = Setting::checked();
    setting.refutes_twin(body, "4092", "4093");
    setting.refutes_twin(body, "0", "-1");
    setting.refutes_twin(
        &body.replace('$', "0").replace("store", "store $"),
        "",
        "notrap",
    );
}

#[test]
#[ignore = "needs a solver"]
fn atomics_and_vectors_have_their_sizes() {
    let setting = Setting::checked();
    for (access, safe, broken) in [
        ("v20 = atomic_load.$ region2 v13", "i32", "i64"),
        ("atomic_store region2 $, v13", "v1", "v3"),
        (
            "v20 = atomic_rmw.$",
            "i32 region2 add v13, v1",
            "i64 region2 add v13, v3",
        ),
        ("v20 = atomic_cas region2 v13, $, $", "v1", "v3"),
        ("v20 = load.$ region2 v13", "f32", "f64"),
        ("v20 = load.i8x16 region2 v12+$", "0xfff0", "0xfff1"),
        ("v20 = load.i128 region2 v12+$", "0xfff0", "0xfff1"),
        ("v20 = sload16x4 region2 v12+$", "0xfff8", "0xfff9"),
        (
            "v20 = splat.i32x4 v1\nstore region2 v20, v12+$",
            "0xfff0",
            "0xfff1",
        ),
    ] {
        setting.refutes_twin(&format!("trapnz v17, heap_oob\n{access}"), safe, broken);
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_opcode_with_no_model_gives_any_value() {
    let body = "
        v20 = uload8.i32 region2 v12
        v21 = fcvt_from_uint.f32 v20
        v22 = fcvt_to_uint_sat.i32 v21
        v23 = uextend.i64 $
        v24 = iadd v12, v23
        store region2 v1, v24";
    Setting::checked().rejects_twin(body, "v20", "v22");
}

#[test]
#[ignore = "needs a solver"]
fn a_table_of_fixed_size_ends_exactly() {
    let body = "
        v20 = iconst.i32 6
        v21 = icmp $ v1, v20
        v22 = load.i64 notrap aligned readonly region3 v0+80
        v23 = iconst.i64 3
        v24 = ishl v10, v23
        v25 = iadd v22, v24
        v26 = select_spectre_guard v21, v14, v25
        v27 = load.i64 user6 region5 v26";
    // Guard pages are a memory's, and do not help a table.
    let setting = Setting::new(1 << 32, 1 << 25, true);
    setting.refutes_twin(body, "uge", "ugt");
    setting.refutes_twin(body, "uge", "sge");
}

#[test]
#[ignore = "needs a solver"]
fn a_table_that_grows_is_held_to_its_length() {
    let body = "
        v20 = load.i64 notrap aligned region4 v0+88
        v21 = icmp uge v10, $
        trapnz v21, user6
        v22 = load.i64 notrap aligned region3 v0+80
        v23 = iconst.i64 8
        v24 = imul v10, v23
        v25 = iadd v22, v24
        v26 = load.i64 user6 region5 v25";
    Setting::checked().refutes_twin(body, "v20", "v11");
}

#[test]
#[ignore = "needs a solver"]
fn a_refutation_has_values_that_escape() {
    for mut solver in solvers() {
        let audit = Setting::checked().audit(&mut solver, &CHECKED_LOAD.replace('$', "+1"));
        let values = &audit.findings[0].values;
        let value = |name| values.iter().find(|(own, _)| own == name).unwrap().1;
        let offset = value("address").wrapping_sub(value("base"));
        assert_eq!(offset + 4, value("length") + 1);
    }
}

#[test]
#[ignore = "needs a solver"]
fn results_repeat_whatever_came_before() {
    let (setting, body) = (Setting::checked(), CHECKED_LOAD.replace('$', "+1"));
    for mut solver in solvers() {
        solver.keep_scripts();
        setting.audit(&mut solver, "");
        let first = setting.audit(&mut solver, &body);
        setting.audit(&mut solver, "store region2 v1, v13");
        let second = setting.audit(&mut solver, &body);
        assert!(first.script.as_ref().unwrap().contains("(check-sat) ; sat"));
        assert_eq!(format!("{first:?}"), format!("{second:?}"));
    }
}
