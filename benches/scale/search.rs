//! Looks for the function that costs the most for each instruction, by climbing among motifs.

use crate::{families::parse, motif::Motif};
use clif_opt::{Optimizer, Options, Stats};
use fastrand::Rng;

/// Counts one kind of cost.
pub type Cost = fn(&Stats) -> u64;

pub const COSTS: [(&str, Cost); 2] = [
    ("steps", |stats| stats.steps),
    ("bytes", |stats| stats.peak_bytes),
];

/// The costliest function that so many `tries` find. The first quarter of them are random, and each
/// of the rest changes the costliest so far.
pub fn climb(options: Options, cost: Cost, size: usize, tries: usize, seed: u64) -> String {
    let (mut optimizer, rng) = (Optimizer::new(options), &mut Rng::with_seed(seed));
    let (mut worst, mut highest) = (Motif::random(rng), 0.0);
    for turn in 0..tries {
        let mut motif = if turn < tries / 4 {
            Motif::random(rng)
        } else {
            worst.clone()
        };
        for _ in 0..rng.u8(1..4) {
            motif.mutate(rng);
        }
        let stats = optimizer.optimize(&mut parse(&motif.text(size)));
        let stats = stats.expect("a motif is valid, and so is its result");
        // A function that came out small must not win by its fixed costs.
        let score = cost(&stats) as f64 / stats.instructions_before.max(size as u64 / 2) as f64;
        if score >= highest {
            (worst, highest) = (motif, score);
        }
    }
    worst.text(size)
}
