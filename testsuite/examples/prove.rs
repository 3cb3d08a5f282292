//! Says which removals of some filetests a solver cannot prove.

use clap::Parser;
use clif_opt_audit::{SolverKind, SolverSettings};
use clif_opt_passes::{ObligationKind, Prover, Tally};
use clif_opt_testsuite::filetest::{self, Proved};
use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Optimizes filetests under the default domain, and has a solver prove each removal
#[derive(Parser)]
struct Arguments {
    /// Files, or folders of them
    #[arg(required = true)]
    paths: Vec<PathBuf>,
    /// Use cvc5 in place of Z3
    #[arg(long)]
    cvc5: bool,
    /// Take what the optimizer has inferred of callees as true
    #[arg(long)]
    trust_summaries: bool,
}

fn print_failures(path: &Path, proved: &Proved) {
    let Proved { name, line, .. } = proved;
    for failure in proved.proof.failures() {
        let (path, text, verdict) = (path.display(), &failure.text, failure.verdict);
        println!("{path}:{line}: {name}: `{text}`: {verdict:?}");
    }
}

fn print_tally(name: &str, tally: Tally) {
    let share = 100.0 * tally.proved as f64 / tally.total().max(1) as f64;
    println!("{name}: {tally} ({share:.1}%)");
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let arguments = Arguments::parse();
    let kind = match arguments.cvc5 {
        true => SolverKind::Cvc5,
        false => SolverKind::Z3,
    };
    let mut prover = Prover::start(&SolverSettings::new(kind))?;
    if arguments.trust_summaries {
        prover.trust_summaries();
    }
    let mut files = Vec::new();
    for path in &arguments.paths {
        files.extend(filetest::find(path)?);
    }
    let (mut by_folder, mut errors) = (BTreeMap::<_, Tally>::new(), 0);
    for path in &files {
        let all = filetest::prove(path, &mut prover).unwrap_or_else(|failure| {
            println!("{}", failure.display(path));
            errors += 1;
            Vec::new()
        });
        for proved in all {
            print_failures(path, &proved);
            *by_folder.entry(path.parent().unwrap_or(path)).or_default() +=
                proved.proof.tally(ObligationKind::Removal);
        }
    }
    let mut total = Tally::default();
    for (folder, tally) in by_folder {
        print_tally(&folder.display().to_string(), tally);
        total += tally;
    }
    print_tally("in all", total);
    Ok(ExitCode::from(u8::from(errors > 0 || total.refuted > 0)))
}
