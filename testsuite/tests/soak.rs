//! A short share of what `examples/soak.rs` runs for as long as asked.

use clif_opt_passes::DomainKind;
use clif_opt_testsuite::soak::{Soak, Summary};
use libtest_mimic::{Arguments, Failed, Trial};
use std::process::ExitCode;

/// The default gets most, and the domains that take ten times as long get few.
fn share(domain: DomainKind) -> u64 {
    match domain {
        DomainKind::Fast => 2400,
        DomainKind::Precise | DomainKind::Polyhedra | DomainKind::Quantified => 160,
        _ => 320,
    }
}

fn run(domain: DomainKind, first_seed: u64) -> Result<(), Failed> {
    let mut soak = Soak::default();
    soak.domains = vec![domain];
    soak.statements = if domain == DomainKind::Fast { 7 } else { 5 };
    let count = share(domain);
    let summary = soak.run(first_seed..first_seed + count);
    if let Some(finding) = summary.findings.first() {
        return Err(format!("seed {}:\n{}", finding.seed, finding.filetest).into());
    }
    // A generator that has lost its aim would pass for ever.
    let Summary {
        with_check_removed,
        with_check_fired,
        with_checks_merged,
        with_loop_versioned,
        with_load_removed,
        with_store_removed,
        not_compared,
        ..
    } = summary;
    let edits = [
        with_checks_merged,
        with_loop_versioned,
        with_load_removed,
        with_store_removed,
        summary.stats.jumps_threaded,
        summary.stats.loops_specialized,
    ];
    let makes_every_edit = domain != DomainKind::Fast || edits.iter().all(|&it| it > count / 25);
    if with_check_removed.min(with_check_fired) < count / 5
        || not_compared > count / 10
        || !makes_every_edit
    {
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
