//! What holds on a processor that takes any branch either way.

use crate::setting::Setting;
use clif_opt_audit::Verdict;

fn misled() -> Setting {
    Setting::new(0, 0, true)
}

#[test]
#[ignore = "needs a solver"]
fn a_trap_or_a_branch_keeps_nothing_in() {
    for check in [
        "trapnz v17, heap_oob",
        "brif v17, block1, block2\nblock1:\ntrap heap_oob\nblock2:",
    ] {
        let body = format!("{check}\nstore region2 v1, v13");
        Setting::checked().gives(Verdict::Proved, &body);
        misled().gives(Verdict::Refuted, &body);
    }
}

#[test]
#[ignore = "needs a solver"]
fn only_a_guard_selects_an_address() {
    let body = "v20 = $ v17, v14, v13\nstore region2 v1, v20";
    misled().refutes_twin(body, "select_spectre_guard", "select");
    Setting::checked().gives(Verdict::Proved, &body.replace('$', "select"));
}

#[test]
#[ignore = "needs a solver"]
fn an_access_that_has_not_faulted_says_nothing() {
    let body = "
        v20 = select_spectre_guard v17, v14, v13
        v21 = load.i32 region2 v20
        store region2 v21, $";
    misled().refutes_twin(body, "v20", "v13");
    Setting::checked().gives(Verdict::Proved, &body.replace('$', "v13"));
}

#[test]
#[ignore = "needs a solver"]
fn a_branch_makes_no_two_values_equal() {
    let body = "
        v20 = icmp eq v3, v10
        trapz v20, user1
        v21 = iadd v12, $
        store region2 v1, v21";
    Setting::new(1 << 32, 1 << 25, true).refutes_twin(body, "v10", "v3");
}

#[test]
#[ignore = "needs a solver"]
fn a_minimum_is_data_flow_unless_the_target_branches() {
    let body = "v20 = umin v3, v16\nv21 = iadd v12, v20\nstore region2 v1, v21";
    let mut setting = misled();
    setting.gives(Verdict::Proved, body);
    setting.promises.has_branching_selections = true;
    setting.rejects(body);
}

#[test]
#[ignore = "needs a solver"]
fn a_remainder_is_data_flow_only_by_a_constant() {
    let body = "v20 = urem v3, $\nv21 = iadd v12, v20\nstore region2 v1, v21";
    misled().rejects_twin(body, "v15", "v16");
}

#[test]
#[ignore = "needs a solver"]
fn a_guests_memory_keeps_no_value() {
    let body = "
        store region2 v15, v12
        v20 = load.i64 region2 v12
        v21 = iadd v12, v20
        store region2 v1, v21";
    Setting::checked().unshared().gives(Verdict::Proved, body);
    misled().unshared().gives(Verdict::Refuted, body);
}
