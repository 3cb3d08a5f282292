//! `--preset`, `--print-schedule` and `--print-after`.

use crate::sandbox::{SUM, Sandbox, identity};
use clif_opt::text::ClifFile;

/// `v3` repeats `v2`, and the check cannot fail.
const MASKED: &str = "
function %masked(i64) -> i64 {
block0(v0: i64):
    v1 = iconst.i64 15
    v2 = band v0, v1
    v3 = band v1, v0
    v4 = icmp ule v3, v1
    trapz v4, heap_oob
    return v3
}";

fn sandbox() -> Sandbox {
    Sandbox::new()
        .with("sum.clif", SUM)
        .with("masked.clif", MASKED)
        .with("id.clif", identity("id"))
}

#[test]
fn a_preset_chooses_passes_and_a_domain_which_flags_override() {
    let sandbox = sandbox();
    let schedule = |flags| {
        sandbox
            .run(&format!("sum.clif --print-schedule {flags}"))
            .stderr
    };
    assert!(
        schedule("--preset jit").ends_with(" gvn,loads,bounds,fold on fast, standard effort\n")
    );
    assert!(schedule("--passes merge --preset jit --domain range").contains(" merge on range"));
    assert_eq!(schedule("--preset aot"), schedule("--domain precise"));
    assert_eq!(
        schedule("--preset aot --domain fast"),
        schedule("--preset default")
    );
    sandbox
        .run("sum.clif --preset fastest")
        .says(2, "jit, default, aot");
}

#[test]
fn jit_makes_no_copy_and_skips_what_has_nothing_to_gain() {
    let sandbox = sandbox().with("copy.clif", include_str!("../../samples/copy.clif"));
    let output = |flags| {
        sandbox
            .run(&format!("copy.clif --preset {flags}"))
            .quietly()
    };
    assert!(output("default").contains(" cold") && !output("jit").contains(" cold"));
    sandbox
        .run("id.clif --preset jit --print-schedule")
        .says(0, "%id: no stage");
}

#[test]
fn the_schedule_adds_up_to_the_statistics() {
    let run = sandbox().run("masked.clif -o out.clif --print-schedule --stats=json");
    let stats: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    let row = Vec::from_iter(run.stderr.lines().nth(2).unwrap().split_whitespace());
    assert_eq!(
        row[..6],
        [
            ";",
            "1",
            "1",
            &stats["total"]["steps"].to_string(),
            "1",
            "0"
        ]
    );
}

#[test]
fn each_snapshot_has_the_edits_of_its_pass_and_none_of_a_later_one() {
    let sandbox = sandbox();
    let run = sandbox.run("masked.clif --print-after bounds,gvn");
    assert_eq!(run.stdout, sandbox.run("masked.clif").quietly());
    let snapshots = ClifFile::parse("stderr", run.stderr.as_bytes()).unwrap();
    let counts = |at: usize| {
        let text = snapshots.functions()[at].function.to_string();
        ["band", "trapz"].map(|opcode| text.matches(opcode).count())
    };
    assert_eq!([counts(0), counts(1)], [[1, 1], [1, 0]]);
    assert!(
        run.stderr
            .starts_with("; masked.clif:2: %masked after gvn in stage 1\n")
    );
    sandbox
        .run("masked.clif --print-after licm")
        .says(2, "licm");
}
