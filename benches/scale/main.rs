//! How time, memory and steps grow with the size of a function, for each family.

mod families;
mod motif;
mod search;

use clap::Parser;
use clif_opt::{DomainKind, Optimizer, Options, Stats};
use cpu_time::ThreadTime;
use cranelift_codegen::ir::Function;
use families::{FAMILIES, PRESETS};
use std::{fs, io, path::PathBuf};

/// Measures how clif-opt scales
#[derive(Parser)]
#[command(name = "scale")]
struct Arguments {
    /// The families [default: all]
    #[arg(value_parser = Vec::from_iter(FAMILIES.iter().map(|family| family.name)))]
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

    /// Search for the functions that take the most steps and bytes for each instruction, at the
    /// first size
    #[arg(long, conflicts_with = "names")]
    search: bool,

    /// How many functions each search tries
    #[arg(long, default_value_t = 400, requires = "search")]
    tries: usize,

    /// Decides the search
    #[arg(long, default_value_t = 0, requires = "search")]
    seed: u64,

    /// Write the functions to this folder. Families are then not measured
    #[arg(long, value_name = "FOLDER")]
    write: Option<PathBuf>,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// The least time, in seconds. The optimizer is reused, since a new one pays the system for fresh
/// pages only when it needs many.
fn measure(options: Options, function: &Function, rounds: usize) -> (f64, Stats) {
    let mut optimizer = Optimizer::new(options.verify(false));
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

fn print_heading() {
    println!(
        "| Family | Domain | Instructions | Time | Growth | Memory | Growth | Steps | Growth \
        | µs each | Bytes each | Steps each | Over budget |"
    );
    println!("| --- | --- |{}", " ---: |".repeat(11));
}

/// A row for each of `functions`, with the growth from the one before.
fn print_rows(name: &str, domain: DomainKind, functions: &[Function], rounds: usize) {
    let mut previous: Option<[f64; 3]> = None;
    for function in functions {
        let (seconds, stats) = measure(families::options(domain), function, rounds);
        let figures = [seconds * 1e6, stats.peak_bytes as f64, stats.steps as f64];
        let size = stats.instructions_before;
        print!("| {name:<22} | {domain:<7} | {size:>7} |");
        for (at, (unit, scale)) in [(" ms", 1e3), (" MB", 1e6), ("M", 1e6)].iter().enumerate() {
            let growth = previous.map(|before| format!("{:.1}x", figures[at] / before[at]));
            let growth = growth.unwrap_or_default();
            print!(" {:>8.2}{unit} | {growth:>5} |", figures[at] / scale);
        }
        let [time, bytes, steps] = figures.map(|figure| figure / size as f64);
        let is_over = if stats.over_budget > 0 { "yes" } else { "no" };
        println!(" {time:>6.1} | {bytes:>6.0} | {steps:>6.1} | {is_over:<3} |");
        previous = Some(figures);
    }
}

fn search(arguments: &Arguments) -> io::Result<()> {
    let (size, tries, seed) = (arguments.sizes[0], arguments.tries, arguments.seed);
    print_heading();
    for &domain in &arguments.domain {
        for (name, cost) in search::COSTS {
            let text = search::climb(families::options(domain), cost, size, tries, seed);
            if let Some(folder) = &arguments.write {
                fs::write(folder.join(format!("most-{name}-{domain}.clif")), &text)?;
            }
            let (name, function) = (format!("most {name}"), families::parse(&text));
            print_rows(&name, domain, &[function], arguments.rounds);
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut arguments = Arguments::parse();
    if arguments.domain.is_empty() {
        arguments.domain = PRESETS.into();
    }
    if let Some(folder) = &arguments.write {
        fs::create_dir_all(folder)?;
    }
    if arguments.search {
        return search(&arguments);
    }
    let (names, sizes) = (&arguments.names, &arguments.sizes);
    let is_chosen = |name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    let chosen = FAMILIES.iter().filter(|family| is_chosen(family.name));
    if let Some(folder) = &arguments.write {
        for family in chosen {
            for &size in sizes {
                let path = folder.join(format!("{}-{size}.clif", family.name));
                fs::write(path, family.text(size))?;
            }
        }
        return Ok(());
    }
    print_heading();
    for family in chosen {
        let functions = Vec::from_iter(sizes.iter().map(|&size| family.function(size)));
        for &domain in &arguments.domain {
            print_rows(family.name, domain, &functions, arguments.rounds);
        }
    }
    Ok(())
}
