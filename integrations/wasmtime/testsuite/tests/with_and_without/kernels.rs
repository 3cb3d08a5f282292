//! Loops and runs of fields that leave memory half way.

use clif_opt_wasmtime::{CheckStyle, DomainKind};
use clif_opt_wasmtime_testsuite::{Comparison, Kernel, Tally, config, seeds};
use rayon::prelude::*;

fn compare(style: CheckStyle, domain: DomainKind, count: u64) -> Comparison {
    let comparison = Comparison::new(&config(style), domain).unwrap();
    let run = |seed| {
        let Kernel { wat, calls } = Kernel::generate(seed);
        if style == CheckStyle::Pulley && wat.contains("shared") {
            return Tally::default();
        }
        let tally = comparison.run(wat.as_bytes(), |_| calls);
        tally.unwrap_or_else(|error| panic!("seed {seed}, {style}, {domain}: {error:?}\n{wat}"))
    };
    let tally: Tally = seeds(count).into_par_iter().map(run).sum();
    println!("{style}, {domain}: {tally:?}\n{:?}", comparison.stats());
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
fn pulley() {
    compare(CheckStyle::Pulley, DomainKind::Fast, 150);
}

#[test]
fn guard() {
    compare(CheckStyle::Guard, DomainKind::Fast, 150);
}
