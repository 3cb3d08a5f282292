//! How time, memory and steps grow with the size of a function, for each family.

mod families;

use clap::Parser;
use clif_opt::{DomainKind, Optimizer, Stats};
use cpu_time::ThreadTime;
use cranelift_codegen::ir::Function;
use families::{FAMILIES, PRESETS};
use std::{fs, io, path::PathBuf};

/// Measures how clif-opt scales
#[derive(Parser)]
#[command(name = "scale")]
struct Arguments {
    /// The families [default: all]
    #[arg(value_parser = Vec::from_iter(FAMILIES.iter().map(|it| it.name)))]
    names: Vec<String>,

    /// The numbers of instructions
    #[arg(long, value_delimiter = ',', default_value = "10000,100000,1000000")]
    sizes: Vec<usize>,

    /// The domains [default: both presets]
    #[arg(long, value_delimiter = ',')]
    domain: Vec<DomainKind>,

    /// A time is the least of this many rounds
    #[arg(long, default_value_t = 3)]
    rounds: usize,

    /// Write the functions to this folder, and measure nothing
    #[arg(long, value_name = "FOLDER")]
    write: Option<PathBuf>,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// The least time, in seconds. The optimizer is reused, since a new one pays the system for fresh
/// pages only when it needs many.
fn measure(domain: DomainKind, function: &Function, rounds: usize) -> (f64, Stats) {
    let mut optimizer = Optimizer::new(families::options(domain).verify(false));
    let round = |_| {
        let mut function = function.clone();
        families::on_small_stack(|| {
            let start = ThreadTime::now();
            let stats = optimizer.optimize(&mut function).expect("it is valid");
            (start.elapsed().as_secs_f64(), stats)
        })
    };
    let best = (0..rounds.max(1))
        .map(round)
        .min_by(|a, b| a.0.total_cmp(&b.0));
    best.expect("there is a round")
}

fn main() -> io::Result<()> {
    let mut arguments = Arguments::parse();
    if arguments.domain.is_empty() {
        arguments.domain = PRESETS.into();
    }
    let names = &arguments.names;
    let chosen = FAMILIES.iter();
    let chosen = chosen.filter(|it| names.is_empty() || names.contains(&it.name.to_owned()));
    if let Some(folder) = &arguments.write {
        fs::create_dir_all(folder)?;
        for family in chosen {
            for &size in &arguments.sizes {
                let path = folder.join(format!("{}-{size}.clif", family.name));
                fs::write(path, family.text(size))?;
            }
        }
        return Ok(());
    }
    println!(
        "| Family | Domain | Instructions | Time | Growth | Memory | Growth | Steps | Growth | Over budget |"
    );
    println!("| --- | --- |{}", " ---: |".repeat(8));
    for family in chosen {
        let functions = Vec::from_iter(arguments.sizes.iter().map(|&it| family.function(it)));
        for &domain in &arguments.domain {
            let mut previous: Option<[f64; 3]> = None;
            for function in &functions {
                let (seconds, stats) = measure(domain, function, arguments.rounds);
                let figures = [
                    seconds * 1e3,
                    stats.peak_bytes as f64 / 1e6,
                    stats.steps as f64 / 1e6,
                ];
                print!(
                    "| {:<19} | {domain:<7} | {:>7} |",
                    family.name, stats.instructions_before
                );
                for (at, unit) in [" ms", " MB", "M"].into_iter().enumerate() {
                    let growth = previous.map(|it| format!("{:.1}x", figures[at] / it[at]));
                    print!(
                        " {:>8.2}{unit} | {:>5} |",
                        figures[at],
                        growth.unwrap_or_default()
                    );
                }
                println!(" {:<3} |", if stats.over_budget > 0 { "yes" } else { "no" });
                previous = Some(figures);
            }
        }
    }
    Ok(())
}
