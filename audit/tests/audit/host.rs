//! Accesses of the context, of stack slots and through references.

use crate::setting::{Setting, UNATTRIBUTED, function, solvers};
use clif_opt_audit::{Obstacle, Verdict};
use cranelift_codegen::ir::types::I32X4XN;

#[test]
#[ignore = "needs a solver"]
fn a_field_needs_no_query() {
    let body = "
        v20 = load.i64 notrap aligned region6 v0+8
        v21 = load.i64 notrap aligned v20+24
        store notrap aligned region7 v1, v0+96";
    for mut solver in solvers() {
        let audit = Setting::checked().audit(&mut solver, body);
        assert_eq!(
            (audit.host_accesses, audit.findings.len(), audit.queries),
            (5, 0, 0)
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_address_of_nothing_is_reported() {
    let setting = Setting::checked();
    for access in [
        "v20 = load.i64 notrap region6 v3",
        "v20 = load.i64 notrap region6 v0-8",
        "v20 = iadd v0, v10\nv21 = load.i64 notrap region7 v20",
        "v20 = load.i64 region5 v3",
    ] {
        setting.gives(UNATTRIBUTED, access);
    }
    for access in [
        "v20 = load.i64 v3",
        "v20 = load.i64 notrap v3",
        "store region2 v1, v0+96",
    ] {
        setting.rejects(access);
    }
}

#[test]
#[ignore = "needs a solver"]
fn what_a_guest_has_written_is_no_pointer_of_the_hosts() {
    let body = "v20 = load.i64 notrap $\nv21 = load.i64 notrap region6 v20";
    for source in ["region7 v0+96", "region2 v12", "v0+8"] {
        Setting::checked().rejects_twin(body, "region6 v0+8", source);
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_store_must_miss_each_base_length_and_pointer() {
    let setting = Setting::checked();
    let store = "store notrap region7 v3, v0+$";
    for (safe, broken) in [("48", "49"), ("48", "56"), ("72", "64"), ("72", "71")] {
        setting.rejects_twin(store, safe, broken);
    }
    setting.rejects_twin("store notrap $ v3, v0+96", "region7", "region1");
    let atomic = "v20 = iconst.i64 $\nv21 = iadd v0, v20\natomic_store notrap region7 v3, v21";
    setting.rejects_twin(atomic, "48", "56");
    let pointer = "v20 = load.i64 notrap region6 v0+8\nv21 = load.i64 notrap region6 v20";
    setting.rejects_twin(&format!("{pointer}\n{store}"), "16", "15");
}

#[test]
#[ignore = "needs a solver"]
fn a_stack_slot_ends_exactly() {
    let setting = Setting::checked();
    let body = "v20 = stack_addr.i64 ss0\nstore notrap v3, v20$";
    setting.refutes_twin(body, "+8", "+9");
    setting.refutes_twin(body, "+0", "-1");
    let body = "
        v20 = stack_addr.i64 ss0
        v21 = iconst.i64 $
        v22 = band v3, v21
        v23 = iadd v20, v22
        store notrap v3, v23";
    setting.refutes_twin(body, "8", "9");
}

#[test]
#[ignore = "needs a solver"]
fn a_reference_is_passed_on_and_not_computed() {
    let body = "
        v20 = load.i64 notrap readonly region3 v0+80
        v21 = load.i64 user6 region5 v20
        v22 = iconst.i64 -2
        v23 = $
        v24 = load.i64 user7 region8 v23+8";
    for forged in ["iadd v21, v22", "band v21, v3", "load.i64 region2 v12"] {
        Setting::checked().rejects_twin(body, "band v21, v22", forged);
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_access_of_unknown_size_is_not_skipped() {
    let (setting, mut function) = (Setting::checked(), function("v20 = load.i32x4 region2 v12"));
    let loaded = cranelift_codegen::ir::Value::from_u32(20);
    function.dfg.replace_result(loaded, I32X4XN);
    for mut solver in solvers() {
        let audit = solver.audit_accesses(&function, &setting.promises, &setting.sandbox, &[]);
        assert_eq!(
            audit.unwrap().findings[0].verdict,
            Verdict::Unknown(Obstacle::NotUnderstood)
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_field_may_be_wider_than_a_word() {
    Setting::checked().gives(Verdict::Proved, "v20 = load.i8x16 notrap region7 v0+96");
}
