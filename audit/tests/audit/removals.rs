//! Checks that an optimizer holds to be needless.

use crate::setting::{function, solvers};
use clif_opt_audit::Verdict::{self, Proved, Refuted, Unknown};
use clif_opt_audit::{Obstacle, Promises, Removal};
use cranelift_codegen::ir::{Inst, Opcode};

/// Makes `claim` of the last instruction with `opcode`.
#[track_caller]
fn check(body: &str, opcode: Opcode, claim: impl Fn(Inst) -> Removal, verdict: Verdict) {
    let function = function(body);
    let layout = &function.layout;
    let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    let inst = insts
        .filter(|&inst| function.dfg.insts[inst].opcode() == opcode)
        .last();
    let removals = [claim(inst.unwrap())];
    for mut solver in solvers() {
        let audit = solver.audit_removals(&function, &Promises::default(), &removals, &[]);
        assert_eq!(
            audit.unwrap().findings[0].verdict,
            verdict,
            "{removals:?} in\n{body}"
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_trap_is_no_reason_for_its_own_removal() {
    check(
        "trapz v1, user1",
        Opcode::Trapz,
        Removal::NeverTraps,
        Refuted,
    );
    let twice = "trapz v1, user1\ntrapz v1, user1\ntrapnz v1, user1";
    check(twice, Opcode::Trapz, Removal::NeverTraps, Proved);
    check(twice, Opcode::Trapz, Removal::AlwaysTraps, Refuted);
    check(twice, Opcode::Trapnz, Removal::AlwaysTraps, Proved);
}

#[test]
#[ignore = "needs a solver"]
fn a_signed_division_has_two_ways_to_trap() {
    for (opcode, verdict) in [(Opcode::Udiv, Proved), (Opcode::Sdiv, Refuted)] {
        let body = format!("trapz v2, user1\nv20 = {opcode} v1, v2");
        check(&body, opcode, Removal::NeverTraps, verdict);
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_branch_and_a_selection_go_one_way() {
    let body = "trapz v1, user1\nv20 = select v1, v3, v14\nbrif v1, block1, block1\nblock1:";
    for (is_set, verdict) in [(true, Proved), (false, Refuted)] {
        check(
            body,
            Opcode::Select,
            |inst| Removal::AlwaysSelects(inst, is_set),
            verdict,
        );
        check(
            body,
            Opcode::Brif,
            |inst| Removal::AlwaysTakes(inst, usize::from(!is_set)),
            verdict,
        );
    }
}

#[test]
#[ignore = "needs a solver"]
fn the_default_of_a_table_comes_first() {
    for (selector, taken) in [(0, 1), (1, 2), (2, 0), (-1, 0)] {
        let body =
            format!("v20 = iconst.i32 {selector}\nbr_table v20, block1, [block1, block1]\nblock1:");
        for index in 0..3 {
            let verdict = if index == taken { Proved } else { Refuted };
            check(
                &body,
                Opcode::BrTable,
                |inst| Removal::AlwaysTakes(inst, index),
                verdict,
            );
        }
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_claim_that_is_not_understood_is_not_proved() {
    let (unknown, branch) = (
        Unknown(Obstacle::NotUnderstood),
        "brif v1, block1, block1\nblock1:",
    );
    check(
        branch,
        Opcode::Brif,
        |inst| Removal::AlwaysTakes(inst, 2),
        unknown,
    );
    check(branch, Opcode::Brif, Removal::NeverTraps, unknown);
    check(branch, Opcode::Isub, Removal::NeverTraps, unknown);
    let conversion = "v20 = f32const 0.0\nv21 = fcvt_to_uint.i32 v20";
    check(conversion, Opcode::FcvtToUint, Removal::NeverTraps, unknown);
}
