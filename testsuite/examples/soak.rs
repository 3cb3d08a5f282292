//! Puts generated functions through the optimizer for as long as asked.

use clap::Parser;
use clif_opt_passes::DomainKind;
use clif_opt_testsuite::soak::{self, BATCH, Finding, Soak, Style, Summary};
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

const PROGRESS_PERIOD: u64 = 100_000;

/// Optimizes generated functions, and compares what they do before and after
#[derive(Parser)]
struct Arguments {
    /// Stop after this many functions
    #[arg(long, default_value_t = 1_000_000)]
    functions: u64,
    /// Stop after this long
    #[arg(long)]
    seconds: Option<u64>,
    /// Stop after this many faults
    #[arg(long, default_value_t = 10)]
    faults: usize,
    /// The first seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The domains to take turns with; one that is named twice gets two turns [default: all, the
    /// cheap ones more often]
    #[arg(long, value_delimiter = ',')]
    domain: Vec<DomainKind>,
    /// Make only functions like those of a front end with slices [default: one in three]
    #[arg(long)]
    front_end: bool,
    /// Make only the others
    #[arg(long, conflicts_with = "front_end")]
    general: bool,
    /// The most statements in a usual function
    #[arg(long, default_value_t = Soak::default().statements)]
    statements: u8,
    /// How many inputs each function runs on
    #[arg(long, default_value_t = Soak::default().inputs)]
    inputs: u32,
    /// Run one function in this many as native code too
    #[arg(long, default_value = "256")]
    native_period: NonZeroU64,
    /// Also have Z3 prove each removal, and take a refutation for a fault
    #[arg(long)]
    prove: bool,
    /// How many threads to use
    #[arg(long, default_value = "1")]
    jobs: NonZeroUsize,
    /// Where the filetest of each fault goes
    #[arg(long, default_value = "target/soak")]
    out: PathBuf,
    /// Only write the first seed's function, as a filetest
    #[arg(long)]
    show: bool,
}

fn save(finding: &Finding, folder: &Path) -> io::Result<()> {
    let path = folder.join(format!("{}.clif", finding.seed));
    let summary = finding.filetest.lines().next().unwrap_or_default();
    println!("{}: {}", path.display(), summary.trim_start_matches("; "));
    fs::create_dir_all(folder)?;
    if let Some(contract) = finding.contract {
        fs::write(path.with_extension("toml"), contract)?;
    }
    fs::write(path, &finding.filetest)
}

fn main() -> io::Result<ExitCode> {
    let arguments = Arguments::parse();
    let mut soak = Soak::default();
    soak.statements = arguments.statements;
    soak.inputs = arguments.inputs;
    soak.native_period = arguments.native_period.get();
    if !arguments.domain.is_empty() {
        soak.domains.clone_from(&arguments.domain);
    }
    if arguments.front_end {
        soak.styles = vec![Style::FrontEnd];
    } else if arguments.general {
        soak.styles = vec![Style::General];
    }
    if arguments.show {
        return save(&soak.show(arguments.seed), &arguments.out).map(|()| ExitCode::SUCCESS);
    }

    let started = Instant::now();
    let limit = arguments.seconds.map_or(Duration::MAX, Duration::from_secs);
    let (taken, total) = (AtomicU64::new(0), Mutex::new(Summary::default()));
    let work = || -> io::Result<()> {
        let mut prover =
            (arguments.prove.then(soak::prover).transpose()).map_err(io::Error::other)?;
        loop {
            let first = taken.fetch_add(BATCH, Ordering::Relaxed);
            if first >= arguments.functions || started.elapsed() > limit {
                return Ok(());
            }
            let seed = |index| arguments.seed.saturating_add(index);
            let seeds = seed(first)..seed(arguments.functions.min(first + BATCH));
            let summary = soak.run_with(seeds, prover.as_mut());
            summary
                .findings
                .iter()
                .try_for_each(|finding| save(finding, &arguments.out))?;
            let mut total = total.lock().expect("no thread panics");
            *total += summary;
            if total.findings.len() >= arguments.faults {
                return Ok(());
            }
            if first > 0 && first % PROGRESS_PERIOD == 0 {
                eprintln!("{first} functions in {:.0?}", started.elapsed());
            }
        }
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..arguments.jobs.get()).map(|_| scope.spawn(work)));
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().expect("no thread panics"))
    })?;
    let total = total.into_inner().expect("no thread panics");
    println!("{total}\n{:.1?}", started.elapsed());
    Ok(ExitCode::from(u8::from(!total.findings.is_empty())))
}
