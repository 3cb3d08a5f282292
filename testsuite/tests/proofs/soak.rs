//! The removals of generated functions.

use clif_opt_passes::DomainKind;
use clif_opt_testsuite::soak::{self, Soak};

#[test]
#[ignore = "needs a solver"]
fn most_removals_are_proved_and_none_is_refuted() {
    let mut soak = Soak::default();
    soak.domains = vec![DomainKind::default()];
    soak.statements = 5;
    let summary = soak.run_with(0..320, Some(&mut soak::prover().unwrap()));
    if let Some(finding) = summary.findings.first() {
        panic!("seed {}:\n{}", finding.seed, finding.filetest);
    }
    // A solver that is asked nothing, or can answer nothing, refutes nothing either.
    let removals = summary.removals;
    assert!(removals.proved > 300, "{summary}");
    assert!(removals.proved > 4 * removals.unknown, "{summary}");
}
