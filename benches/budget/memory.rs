//! Memory, as the optimizer reports it and as the global allocator sees it.

use crate::{Result, Setup, corpus::size, row};
use allocation_counter::AllocationInfo;
use clif_opt::{Optimizer, Stats};
use cranelift_codegen::ir::Function;

fn observe(optimizer: &mut Optimizer, function: &Function) -> Result<(Stats, AllocationInfo)> {
    let (mut function, mut stats) = (function.clone(), Ok(Stats::default()));
    let info = allocation_counter::measure(|| stats = optimizer.optimize(&mut function));
    Ok((stats?, info))
}

pub fn report(setup: &Setup) -> Result {
    let functions = &setup.corpus.functions;
    let largest = functions.iter().max_by_key(|it| size(it));
    let largest = largest.ok_or("there is no function")?;
    let mut optimizer = Optimizer::new(setup.options.clone());
    let (stats, info) = observe(&mut optimizer, largest)?;
    let share = |bytes: u64| format!("{} bytes", bytes / size(largest).max(1));
    row("Instructions in the largest function", size(largest));
    row(
        "Its peak analysis memory, per instruction",
        share(stats.peak_bytes),
    );
    row(
        "All that a new optimizer reserves for it, per instruction",
        share(info.bytes_max),
    );

    // The first pass warms the optimizer up.
    let (mut calls, mut total) = (0, Stats::default());
    for _ in 0..2 {
        (calls, total) = (0, Stats::default());
        for function in functions {
            let (stats, info) = observe(&mut optimizer, function)?;
            calls += info.count_total;
            total += stats;
        }
    }
    let mean = format!("{:.1}", calls as f64 / functions.len() as f64);
    row("Allocations after warm-up, per function", mean);
    let steps = format!(
        "{:.2}",
        total.steps as f64 / setup.corpus.instructions as f64
    );
    row("Steps, per instruction", steps);
    row("Functions over budget", total.over_budget);
    Ok(())
}
