//! Unsafe functions that look safe to a checker which takes a short cut.

use crate::setting::Setting;
use cranelift_codegen::ir::Endianness;

#[test]
#[ignore = "needs a solver"]
fn a_slot_is_checked_though_a_wrong_path_loses_its_address() {
    // The address is the slot's on real paths, and anything on wrong ones. One of the two walks must check it.
    let body = "
        v20 = stack_addr.i64 ss0
        store notrap v20, v20
        v21 = load.i64 notrap v20
        v22 = iadd v21, v3
        store notrap region9 v3, v22";
    Setting::checked().unshared().rejects(body);
    Setting::new(0, 0, true).unshared().rejects(body);
}

#[test]
#[ignore = "needs a solver"]
fn a_field_is_one_on_wrong_paths_too() {
    // Either division may take a wrong branch, and then the two do not cancel.
    let body = "
        v20 = udiv v3, v10
        v21 = udiv v3, v10
        v22 = isub v20, $
        v23 = iadd v0, v22
        v24 = load.i64 notrap region6 v23+8";
    Setting::new(0, 0, true).rejects_twin(body, "v20", "v21");
}

#[test]
#[ignore = "needs a solver"]
fn a_wider_access_does_not_make_a_table_longer() {
    let body = "
        v20 = load.i64 notrap aligned readonly region3 v0+80
        v21 = load.$";
    Setting::checked().rejects_twin(
        body,
        "i64 user6 region5 v20+40",
        "i128 user6 region5 v20+80",
    );
}

#[test]
#[ignore = "needs a solver"]
fn a_load_that_can_move_is_not_kept_in_by_a_check() {
    // Cranelift takes such a load for pure, and may lift it out of a loop, over the trap.
    let body = "trapnz v17, heap_oob\nv20 = load.i32 notrap readonly $ region2 v13";
    Setting::checked().rejects_twin(body, "", "can_move");
}

#[test]
#[ignore = "needs a solver"]
fn a_pointer_is_not_overwritten_through_a_second_load_of_its_holder() {
    // A call lies between the two loads of the holder, so they are two terms for one address.
    let body = "
        v20 = load.i64 notrap region6 v0+8
        call fn0(v0)
        v21 = load.i64 notrap region6 v0+8
        store notrap region6 v3, v20+$
        v22 = load.i64 notrap region6 v21+16
        store notrap region6 v3, v22+128";
    Setting::checked().rejects_twin(body, "32", "16");
}

#[test]
#[ignore = "needs a solver"]
fn a_base_is_not_overwritten_through_a_second_load_of_its_holder() {
    // The two loads of the holder differ only in their flags.
    let body = "
        v20 = load.i64 notrap readonly region6 v0+8
        v21 = load.i64 notrap readonly little region6 v0+8
        store notrap v3, v21+$
        v22 = load.i64 notrap region0 v20
        store region2 v1, v22";
    Setting::checked().rejects_twin(body, "32", "0");
}

#[test]
#[ignore = "needs a solver"]
fn a_routine_on_memory_is_an_access() {
    Setting::checked().rejects("v20 = call fn1(v13, v2, v3)");
}

#[test]
#[ignore = "needs a solver"]
fn a_switch_of_stacks_is_not_skipped() {
    Setting::checked().rejects("v20 = stack_switch v3, v3, v3");
}

#[test]
#[ignore = "needs a solver"]
fn a_division_by_zero_gives_any_value_on_a_wrong_path() {
    // Past its trap it gives all ones on riscv64.
    let body = "
        v20 = uload8.i64 region2 v12
        v21 = udiv v20, $
        v22 = iadd v12, v21
        store region2 v1, v22";
    Setting::new(0, 0, true).rejects_twin(body, "v15", "v14");
}

#[test]
#[ignore = "needs a solver"]
fn a_sum_at_the_end_of_the_wide_range_still_wraps() {
    // Before it wraps, the product is within one turn of the least `i128`.
    let body = "
        v20 = iconst.i64 $
        v21 = iconst.i64 -2
        v22 = select v1, v20, v21
        v23 = iconst.i64 63
        v24 = ishl v22, v23
        v25 = iadd v12, v24
        store region2 v1, v25";
    Setting::checked().rejects_twin(body, "-4", "-1");
}

#[test]
#[ignore = "needs a solver"]
fn a_word_with_its_bytes_swapped_is_no_length_base_or_pointer() {
    for body in [
        "v20 = load.i64 notrap $ region1 v0+64
        v21 = icmp uge v3, v20
        trapnz v21, heap_oob
        v22 = iadd v12, v3
        istore8 region2 v1, v22",
        "v20 = load.i64 notrap $ region0 v0+72\nstore region2 v1, v20",
        "v20 = load.i64 notrap $ region6 v0+8\nstore notrap region6 v3, v20+16",
        "v20 = load.i64 notrap $ region6 v0+8\nv21 = load.i64 user7 region8 v20+8",
    ] {
        for (order, own, other) in [
            (Endianness::Little, "little", "big"),
            (Endianness::Big, "big", "little"),
        ] {
            let mut setting = Setting::checked();
            setting.promises.byte_order = Some(order);
            setting.rejects_twin(body, own, other);
        }
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_address_in_a_memory_is_not_of_a_slot() {
    // Both pointers are the base, though each is a slot's address plus something.
    let body = "
        v20 = stack_addr.i64 ss0
        v21 = stack_addr.i64 ss1
        v22 = uload32 region2 v12+16
        v23 = iadd v20, v3
        v24 = load.i64 region2 v12+24
        v25 = iadd v21, v24
        v26 = icmp eq v23, v12
        trapz v26, user1
        v27 = icmp eq v25, v12
        trapz v27, user1
        store region2 v14, v23
        store region2 v22, v25
        v28 = load.i64 region2 v23
        v29 = iadd v12, v28
        store region2 v1, v29";
    Setting::checked().unshared().rejects(body);
}

#[test]
#[ignore = "needs a solver"]
fn a_memory_holds_no_reference_though_no_promise_protects_it() {
    let mut setting = Setting::checked();
    setting.promises.protected.clear();
    let body = "v20 = load.i64 $\nv21 = load.i64 user7 region8 v20+8";
    setting.rejects_twin(body, "notrap region6 v0+8", "region2 v12");
}
