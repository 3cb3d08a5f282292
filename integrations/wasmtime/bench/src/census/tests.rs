use super::*;

/// The checks in a function of a base `v0`, an index `v1` and a limit `v2`, where `v3` says
/// whether the index is beyond the limit.
fn checks(rest: &str) -> Vec<Check> {
    let text = format!(
        "function %f(i64, i64, i64) {{
        block0(v0: i64, v1: i64, v2: i64):
            v3 = icmp ugt v1, v2
            {rest}
        }}"
    );
    let blocks = census(&cranelift_reader::parse_functions(&text).unwrap()[0]);
    let checks = blocks.iter().flat_map(|block| &block.checks);
    checks.map(|&(_, check)| check).collect()
}

#[test]
fn a_guard_counts_whatever_it_falls_back_to() {
    let to_the_base = "
        v4 = iadd v0, v1
        v5 = select_spectre_guard v3, v0, v4
        store v1, v5+8
        return";
    let clamps_a_counter = "
        v4 = select_spectre_guard v3, v2, v1
        v5 = iadd v0, v4
        store notrap v1, v5
        return";
    assert_eq!(checks(to_the_base), [Check::Access]);
    assert_eq!(checks(clamps_a_counter), [Check::Access]);
}

#[test]
fn a_branch_to_a_second_check_counts_in_warm_and_in_cold_code() {
    let trapping = "trapnz v5, heap_oob \n jump block3";
    let branching = "brif v5, block4, block3 \n block4 cold: \n trap heap_oob";
    for mark in ["", "cold"] {
        for exact_check in [trapping, branching] {
            let rest = format!(
                "jump block1
                block1 {mark}:
                    brif v3, block2, block3
                block2 cold:
                    v4 = load.i64 notrap v0
                    v5 = icmp.i64 ugt v1, v4
                    {exact_check}
                block3 {mark}:
                    return"
            );
            assert_eq!(checks(&rest), [Check::Fallback, Check::Access], "{rest}");
        }
    }
}

#[test]
fn a_branch_of_the_program_in_a_cold_copy_does_not() {
    let rest = "
            jump block1
        block1 cold:
            brif v1, block2, block3
        block2 cold:
            trapnz.i8 v3, heap_oob
            store.i64 v1, v0
            jump block3
        block3 cold:
            return";
    assert_eq!(checks(rest), [Check::Access]);
}
