//! The functions that an earlier release let out of their sandbox. `release/` has what it made of each.

use clif_opt_audit::{Sandbox, Verdict};
use clif_opt_ir_adapter::Contract;
use clif_opt_ir_adapter::text::ClifFile;
use clif_opt_passes::{DomainKind, ObligationKind, Optimizer, Options};

fn check(name: &str, sandbox: Sandbox, options: Options) {
    let read = |folder| {
        let file = ClifFile::read(format!("{folder}/{name}.clif")).unwrap();
        file.functions()[0].function.clone()
    };
    let optimizer = &mut Optimizer::new(options.contract(Contract::wasmtime(65536)));
    let (mut prover, function) = (crate::prover(), read("filetests/sandbox"));
    prover.set_sandbox(Some(sandbox));

    let before = prover.prove_as_is(optimizer, &function).unwrap();
    let after = prover.prove(optimizer, &function).unwrap();
    for proof in [before, after] {
        assert!(proof.is_complete(), "{name}: {proof:#?}");
        assert!(proof.tally(ObligationKind::Access).proved > 0, "{name}");
    }
    let broken = prover
        .prove_as_is(optimizer, &read("tests/proofs/release"))
        .unwrap();
    let is_refuted = broken.failures().any(|own| own.verdict == Verdict::Refuted);
    assert!(is_refuted, "{name}: {broken:#?}");
}

#[test]
#[ignore = "needs a solver"]
fn a_racing_thread() {
    let only_bounds = Options::new().passes("bounds".parse().unwrap());
    for (name, options) in [
        ("race-loads-pass-is-off", only_bounds),
        ("race-second-load-feeds-a-table-guard", Options::new()),
        (
            "race-table-of-small-indices",
            Options::new().domain(DomainKind::Precise),
        ),
        ("race-value-through-many-merges", Options::new()),
    ] {
        check(name, Sandbox::wasmtime(0, 0, false), options);
    }
}

#[test]
#[ignore = "needs a solver"]
fn a_misled_processor_under_spectre_guards() {
    let sandbox = Sandbox::wasmtime(0, 1 << 16, true);
    check(
        "speculate-constant-address-after-a-guard",
        sandbox,
        Options::new(),
    );
}

#[test]
#[ignore = "needs a solver"]
fn a_misled_processor_under_guard_pages() {
    for name in [
        "speculate-index-equal-to-a-wide-number",
        "speculate-wide-index",
        "speculate-wide-number-beside-a-table",
    ] {
        check(
            name,
            Sandbox::wasmtime(1 << 32, 1 << 25, true),
            Options::new(),
        );
    }
}
