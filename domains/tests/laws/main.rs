//! The laws of every domain.
//!
//! Each test makes small programs of one shape and runs them on all inputs from a set of numbers:
//! every number at three bits, and numbers near the points where 32 and 64 bits wrap. What a
//! domain says at a node must then be true of every state that came by. The questions are aimed:
//! they are the ones that are false, but only just.

mod case;
mod check;
#[path = "../rules/samples.rs"]
mod samples;

use case::{Case, Outline};
use check::{Tally, check};
use clif_opt_domains::quantified::Arrays;
use clif_opt_domains::{
    Affine, AffineEqualities, Bump, Congruence, Differences, Direct, Heap, Logical, Pair,
    Polyhedra, Ranges, Reduced, Subterm, Uninterpreted, UninterpretedFunctions, Width,
};
use proptest::prelude::*;
use samples::{config, edge, wide, width};

macro_rules! domains {
    ($($domain:ty $(= 1 / $period:literal)?,)*) => {
        [$((stringify!($domain), |case| {
            $(if case.seed % $period != 0 {
                return Tally::default();
            })?
            check::<$domain>(&Bump::new(), case, stringify!($domain))
        }),)*]
    };
}

type Equalities<'a> = Logical<'a, AffineEqualities, UninterpretedFunctions>;
type Checker = fn(&Case) -> Tally;

/// A domain is held to the laws by being listed here. A slow one gets a share of the cases.
const DOMAINS: &[(&str, Checker)] = &domains![
    Ranges,
    Subterm<Ranges>,
    Congruence<Ranges>,
    Pair<Ranges, Differences>,
    Subterm<Pair<Ranges, Differences>>,
    Heap<Congruence<Subterm<Pair<Ranges, Differences>>>>,
    Arrays<Heap<Congruence<Subterm<Pair<Ranges, Differences>>>>> = 1 / 10,
    Subterm<Pair<Ranges, Polyhedra>> = 1 / 15,
    Pair<Ranges, Equalities> = 1 / 5,
    Pair<Ranges, Affine> = 1 / 10,
    Pair<Ranges, Uninterpreted> = 1 / 10,
    Pair<Ranges, Direct<AffineEqualities, UninterpretedFunctions>> = 1 / 10,
    Pair<Ranges, Reduced<AffineEqualities, UninterpretedFunctions>> = 1 / 10,
    Heap<Congruence<Subterm<Pair<Pair<Ranges, Differences>, Pair<Equalities, Polyhedra>>>>> = 1 / 16,
];

/// `LAW_CASES` asks for a longer run.
fn on_every_small_input(outline: Outline, cases: u64) -> Vec<Tally> {
    let cases = std::env::var("LAW_CASES").map_or(cases, |cases| cases.parse().unwrap());
    let mut tallies = vec![Tally::default(); DOMAINS.len()];
    for seed in 0..cases {
        let case = Case::new(
            outline,
            seed,
            [width(3), width(2), width(5)],
            &Vec::from_iter(0..8),
        );
        for ((_, check), tally) in DOMAINS.iter().zip(&mut tallies) {
            *tally += check(&case);
        }
    }
    // A domain that knows nothing would keep every law.
    for ((name, _), tally) in DOMAINS.iter().zip(&tallies) {
        println!("{name}: {tally:?}");
        assert!(
            tally.proved > tally.programs / 2 && tally.facts > tally.programs / 4,
            "{name}: {tally:?}"
        );
    }
    tallies
}

#[test]
fn assuming_keeps_every_state_that_meets_the_condition() {
    on_every_small_input(Outline::Chain, 1200);
}

#[test]
fn a_join_covers_both_sides_and_the_order_is_sound() {
    let tallies = on_every_small_input(Outline::Diamond, 1200);
    assert!(tallies[0].by_cases > tallies[0].programs / 20);
    for tally in tallies {
        assert!(tally.implications > tally.programs / 12, "{tally:?}");
    }
}

/// The solver gives up on a loop that does not settle, so a widening that does not end shows here
/// as a count and not as a hang.
#[test]
fn widening_covers_every_iteration_and_ends() {
    for tally in on_every_small_input(Outline::Loop, 1200) {
        assert!(tally.unsettled * 50 < tally.programs, "{tally:?}");
    }
}

proptest! {
    #![proptest_config(config(1200))]

    #[test]
    fn the_laws_hold_near_the_edges(
        outline in prop::sample::select(&[Outline::Chain, Outline::Diamond, Outline::Loop][..]),
        seed: u64,
        w in wide(),
        points in [edge(), edge()],
    ) {
        let other = if w == Width::W32 { Width::W64 } else { Width::W32 };
        let near = points.into_iter().flat_map(|point| [point, point.wrapping_add(1)]);
        let numbers = Vec::from_iter(near.chain([0, 1, u64::MAX]).map(|number| number & w.mask()));
        let case = Case::new(outline, seed, [w, other, Width::W8], &numbers);
        DOMAINS.iter().for_each(|(_, check)| _ = check(&case));
    }
}
