//! Ten times the input may cost little more than ten times the work, on a small stack.

#[path = "../../benches/scale/families/mod.rs"]
#[allow(dead_code, reason = "the benchmark uses the rest")]
mod families;

use clif_opt::{DomainKind, Optimizer, Options, Stats};
use cranelift_codegen::ir::Function;
use families::{FAMILIES, Family, PRESETS, on_small_stack, options};

const SMALL: usize = 10_000;

/// What a new optimizer does to `function` on a small stack.
fn optimize(options: Options, function: &mut Function) -> Stats {
    on_small_stack(|| Optimizer::new(options).optimize(function)).unwrap()
}

fn family(name: &str) -> &'static Family {
    FAMILIES.iter().find(|family| family.name == name).unwrap()
}

fn assert_growth(family: &Family) {
    let functions = [SMALL, 10 * SMALL].map(|size| family.function(size));
    for domain in PRESETS {
        // Cranelift's verifier is not linear on all of these, so it checks only the small one.
        let small = optimize(options(domain), &mut functions[0].clone());
        let large = optimize(options(domain).verify(false), &mut functions[1].clone());
        let growth = |figure: fn(&Stats) -> u64| figure(&large) as f64 / figure(&small) as f64;
        let context = format!("{domain}:\n{small:?}\n{large:?}");
        assert!(growth(|stats| stats.instructions_before) > 9.5, "{context}");
        assert!(growth(|stats| stats.steps) <= 15.0, "{context}");
        assert!(growth(|stats| stats.peak_bytes) <= 12.0, "{context}");
        if domain == DomainKind::Fast {
            assert!(
                large.peak_bytes < 2048 * large.instructions_before,
                "{context}"
            );
        }
    }
}

macro_rules! growth {
    ($($name:ident),*) => {
        $(#[test]
        fn $name() {
            assert_growth(family(stringify!($name)));
        })*

        #[test]
        fn every_family_is_tested() {
            assert!(FAMILIES.iter().map(|family| family.name).eq([$(stringify!($name)),*]));
        }
    };
}

growth! {
    long_block, diamonds, nested_loops, huge_table, tangle, many_parameters, live_stores,
    deep_expression, colliding_constants, early_exits, ladder_of_stores, ladder_of_ranges,
    loops_sharing_an_index, long_sum, minima_and_maxima
}

/// One optimizer is new and has a thread of its own. The other has seen the functions before.
#[test]
fn output_and_statistics_depend_on_the_function_alone() {
    for domain in PRESETS {
        let mut used = Optimizer::new(options(domain));
        for family in FAMILIES {
            let mut first = family.function(SMALL / 10);
            let mut second = first.clone();
            let mut stats = [
                optimize(options(domain), &mut first),
                used.optimize(&mut second).unwrap(),
            ];
            // Whether a vector can grow in place depends on the chunks that the arena has.
            stats.iter_mut().for_each(|stats| stats.peak_bytes = 0);
            assert_eq!(stats[0], stats[1], "{}", family.name);
            assert_eq!(first.to_string(), second.to_string(), "{}", family.name);
        }
    }
}
