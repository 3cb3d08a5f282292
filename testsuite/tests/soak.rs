//! A short share of what `examples/soak.rs` runs for as long as asked.

use clif_opt_passes::DomainKind;
use clif_opt_testsuite::soak::{Soak, Summary};
use libtest_mimic::{Arguments, Failed, Trial};
use std::process::ExitCode;

const FUNCTIONS: u64 = 320;
/// The default domain gets this many times more.
const DEFAULT_SHARE: u64 = 8;

fn run(domain: DomainKind, first_seed: u64) -> Result<(), Failed> {
    let mut soak = Soak::default();
    soak.domains = vec![domain];
    let count = FUNCTIONS
        * if domain == DomainKind::default() {
            DEFAULT_SHARE
        } else {
            1
        };
    let summary = soak.run(first_seed..first_seed + count);
    if let Some(finding) = summary.findings.first() {
        return Err(format!("seed {}:\n{}", finding.seed, finding.filetest).into());
    }
    // A generator that has lost its aim would pass for ever.
    let Summary {
        with_check_removed,
        with_check_fired,
        not_compared,
        ..
    } = summary;
    if with_check_removed.min(with_check_fired) < count / 10 || not_compared > count / 20 {
        return Err(summary.to_string().into());
    }
    Ok(())
}

fn main() -> ExitCode {
    let trials = DomainKind::ALL
        .iter()
        .zip(0..)
        .map(|(&domain, index)| Trial::test(domain.name(), move || run(domain, index << 32)));
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit_code()
}
