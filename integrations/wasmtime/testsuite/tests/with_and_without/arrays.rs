//! Loops over arrays in the GC heap, which may be null or too short.

use clif_opt_wasmtime::{ClifOpt, DomainKind};
use clif_opt_wasmtime_testsuite::{
    Comparison, Kernel, Opponents, Setting, Tally, array_kernel, seeds,
};
use rayon::prelude::*;
use wasmtime::{Collector, Config};

const COLLECTORS: [Collector; 3] = [
    Collector::Copying,
    Collector::DeferredReferenceCounting,
    Collector::Null,
];

/// Each setting with each collector, whose barriers differ. The seeds take turns among them.
fn in_every_config<T>(make: impl Fn(&Config) -> T) -> Vec<(String, T)> {
    let mut made = Vec::new();
    for setting in Setting::all() {
        for collector in COLLECTORS {
            let name = format!("{setting}, {collector:?}");
            made.push((name, make(setting.config().collector(collector))));
        }
    }
    made
}

#[test]
fn same_results_traps_and_elements() {
    let comparisons = in_every_config(|config| Comparison::new(config, DomainKind::Fast).unwrap());
    let run = |seed| {
        let (name, comparison) = &comparisons[seed as usize % comparisons.len()];
        let Kernel { wat, calls } = array_kernel(seed);
        let tally = comparison.run(wat.as_bytes(), |_| calls);
        tally.unwrap_or_else(|error| panic!("seed {seed}, {name}: {error:?}\n{wat}"))
    };
    let tally: Tally = seeds(600).into_par_iter().map(run).sum();
    println!("{tally:?}");
    assert!(tally.null > 0 && tally.beyond_an_array > 0, "{tally:?}");
    // Half of the calls are of `digest`, which always returns.
    let trapped = tally.null + tally.beyond_an_array;
    assert!(tally.returned > trapped, "no kernel returns: {tally:?}");
}

#[test]
fn no_opponent_escapes() {
    let opponents = in_every_config(|config| Opponents::new(ClifOpt::new(), config, 10).unwrap());
    seeds(240).into_par_iter().for_each(|seed| {
        let (name, opponents) = &opponents[seed as usize % opponents.len()];
        let wat = array_kernel(seed).wat;
        if let Err(error) = opponents.check(wat.as_bytes()) {
            panic!("seed {seed}, {name}: {error:?}\n{wat}");
        }
    });
    for (name, opponents) in &opponents {
        assert!(opponents.runs() > 0, "{name}");
    }
}
