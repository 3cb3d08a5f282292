//! Times. All variants take each function in turn, so a slow spell of the machine hits them alike.

use crate::{Arguments, Result, Setup, row};
use clif_opt::{DomainKind, Optimizer};
use cpu_time::ThreadTime;
use cranelift_codegen::{Context, ir::Function};
use std::{path::Path, process::Command, time::Instant};

/// The processor time of `work`, in seconds.
fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = ThreadTime::now();
    work()?;
    Ok(start.elapsed().as_secs_f64())
}

/// For each of the times that `measure` gives, the sum over the functions of their best round.
fn totals<const N: usize>(
    setup: &Setup,
    mut measure: impl FnMut(&Function) -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let mut best = vec![[f64::INFINITY; N]; setup.corpus.functions.len()];
    for _ in 0..setup.rounds {
        for (function, best) in setup.corpus.functions.iter().zip(&mut best) {
            let times = measure(function)?;
            *best = std::array::from_fn(|at| best[at].min(times[at]));
        }
    }
    Ok(std::array::from_fn(|at| best.iter().map(|it| it[at]).sum()))
}

fn optimize(optimizer: &mut Optimizer, function: &mut Function) -> Result<f64> {
    timed(|| Ok(optimizer.optimize(function)?))
}

fn per_instruction(setup: &Setup, seconds: f64) -> String {
    format!("{:.0} ns", seconds * 1e9 / setup.corpus.instructions as f64)
}

fn ratio(figure: &str, part: f64, whole: f64) {
    row(figure, format!("{:.3}", part / whole));
}

pub fn beside_cranelift(setup: &Setup) -> Result {
    let mut context = Context::new();
    let mut compile = |function| {
        context.clear();
        context.func = function;
        timed(|| {
            let code = context.compile(&*setup.isa, &mut Default::default());
            code.map(drop).map_err(|error| error.inner.into())
        })
    };
    let mut plain = Optimizer::new(setup.options.clone());
    let mut verifying = Optimizer::new(setup.options.clone().verify(true));
    let [stock, ours, after, verified] = totals(setup, |function| {
        let mut output = function.clone();
        Ok([
            compile(function.clone())?,
            optimize(&mut plain, &mut output)?,
            compile(output)?,
            optimize(&mut verifying, &mut function.clone())?,
        ])
    })?;
    row("Cranelift, per instruction", per_instruction(setup, stock));
    row("clif-opt, per instruction", per_instruction(setup, ours));
    ratio("clif-opt over Cranelift", ours, stock);
    ratio("The same, verifying input and output", verified, stock);
    ratio(
        "Cranelift on our output, over Cranelift alone",
        after,
        stock,
    );
    ratio("Both together, over Cranelift alone", ours + after, stock);
    Ok(())
}

pub fn by_domain(setup: &Setup) -> Result {
    use DomainKind::{Fast, Precise, Range, Subterm};
    let domains = [Range, Subterm, Fast, Precise];
    let mut optimizers = domains.map(|it| Optimizer::new(setup.options.clone().domain(it)));
    let seconds = totals(setup, |function| {
        let mut times = [0.0; 4];
        for (time, optimizer) in times.iter_mut().zip(&mut optimizers) {
            *time = optimize(optimizer, &mut function.clone())?;
        }
        Ok(times)
    })?;
    for (domain, seconds) in domains.into_iter().zip(seconds) {
        let figure = format!("`{domain}`, per instruction");
        row(&figure, per_instruction(setup, seconds));
    }
    let [range, subterm, fast, precise] = seconds;
    ratio("`subterm` over `range`", subterm, range);
    ratio("`precise` over `fast`", precise, fast);
    Ok(())
}

/// This is wall time, with reading and writing, so it needs two idle cores.
pub fn on_two_threads(folder: &Path, arguments: &Arguments) -> Result {
    let mut best = [f64::INFINITY; 2];
    let heap_min = arguments.heap_min.to_string();
    let contract = ["--embedder", "wasmtime", "--heap-min", &heap_min];
    for _ in 0..arguments.rounds.get() {
        for (best, jobs) in best.iter_mut().zip(["1", "2"]) {
            let (out, start) = (tempfile::tempdir()?, Instant::now());
            let output = Command::new(env!("CARGO_BIN_EXE_clif-opt"))
                .args([folder, "-o".as_ref(), out.path()])
                .args(["--jobs", jobs])
                .args(contract.iter().filter(|_| !arguments.no_contract))
                .args(["--preset", arguments.preset.name()])
                .output()?;
            if !output.status.success() {
                return Err(String::from_utf8_lossy(&output.stderr).into());
            }
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }
    let seconds = format!("{:.2} s", best[0]);
    row("The command on the whole folder, one thread", seconds);
    ratio("Two threads over one", best[1], best[0]);
    Ok(())
}
