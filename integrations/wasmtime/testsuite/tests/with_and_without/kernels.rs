//! Loops and runs of fields that leave memory half way.

use clif_opt_wasmtime::{CheckStyle, DomainKind};
use clif_opt_wasmtime_testsuite::{Comparison, Kernel, Setting, Tally, seeds};
use rayon::prelude::*;

fn compare(setting: impl Into<Setting>, domain: DomainKind, count: u64) -> Comparison {
    let setting = setting.into();
    let comparison = Comparison::new(&setting.config(), domain).unwrap();
    let run = |seed| {
        let Some(Kernel { wat, calls }) = setting.kernel(seed) else {
            return Tally::default();
        };
        let tally = comparison.run(wat.as_bytes(), |_| calls);
        tally.unwrap_or_else(|error| panic!("seed {seed}, {setting}, {domain}: {error:?}\n{wat}"))
    };
    let tally: Tally = seeds(count).into_par_iter().map(run).sum();
    println!("{setting}, {domain}: {tally:?}\n{:?}", comparison.stats());
    assert!(
        tally.returned > 0 && tally.stopped_half_way > 0,
        "{tally:?}"
    );
    comparison
}

fn compare_and_expect_copies(style: CheckStyle, domain: DomainKind, count: u64) {
    let stats = compare(style, domain, count).stats();
    assert!(
        stats.loops_versioned > 0 && stats.checks_merged > 0,
        "{stats:?}"
    );
}

#[test]
fn trap() {
    compare_and_expect_copies(CheckStyle::Trap, DomainKind::Fast, 600);
}

#[test]
fn branch() {
    compare_and_expect_copies(CheckStyle::Branch, DomainKind::Fast, 300);
}

#[test]
fn precise() {
    compare_and_expect_copies(CheckStyle::Trap, DomainKind::Precise, 100);
}

#[test]
fn spectre() {
    compare(CheckStyle::Spectre, DomainKind::Fast, 300);
}

#[test]
fn spectre_with_a_small_guard_region() {
    compare(Setting::SPECTRE_SMALL_GUARD, DomainKind::Fast, 150);
}

#[test]
fn spectre_with_no_guard_region() {
    compare(Setting::SPECTRE_NO_GUARD, DomainKind::Fast, 200);
}

#[test]
fn pooled() {
    compare(CheckStyle::Pooled, DomainKind::Fast, 300);
}

#[test]
fn pooled_with_no_guard_region() {
    compare(Setting::POOLED_NO_GUARD, DomainKind::Fast, 150);
}

#[test]
fn memory64() {
    compare(CheckStyle::Memory64, DomainKind::Fast, 300);
}

#[test]
fn pulley() {
    compare(CheckStyle::Pulley, DomainKind::Fast, 150);
}

#[test]
fn guard() {
    compare(CheckStyle::Guard, DomainKind::Fast, 150);
}
