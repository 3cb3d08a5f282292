//! `clif-opt-bench`: measures real programs with guard pages, with stock Wasmtime's checks, and
//! with what clif-opt leaves of them.

mod baseline;
mod bytecodes;
mod census;
mod external;
mod hottest;
mod measure;
mod ours;
mod piped;
mod profile;
mod program;
mod ran_only;
mod results;
mod spread;
mod times;

use clap::Parser;
use clif_opt_wasmtime::CheckStyle;
use criterion::{Criterion, SamplingMode};
use program::{Program, run};
use std::{path::PathBuf, process::ExitCode, time::Duration};
use times::Compiled;
use wasmtime::{Result, ensure, error::Context};

/// Measures real programs inside Wasmtime, with and without clif-opt
#[derive(Parser)]
enum Command {
    /// Count the checks and instructions executed
    Measure(measure::Measure),
    /// Time the programs with criterion
    Criterion(Selection),
    /// Check that each program prints what it does in stock Wasmtime, also under --assert-facts
    Verify(Selection),
}

#[derive(clap::Args)]
struct Selection {
    /// The programs: each is NAME.wasm in the folder, a WASI command [default: the style's set]
    #[arg(value_name = "NAME")]
    programs: Vec<String>,

    /// Leave out these programs
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    skip: Vec<String>,

    /// The styles of check
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        default_value = "pooled,spectre,memory64,trap,branch"
    )]
    style: Vec<CheckStyle>,

    /// Where the programs are
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/programs"))]
    folder: PathBuf,

    #[command(flatten)]
    ours: ours::Ours,
}

impl Selection {
    fn programs(&self, style: CheckStyle) -> Result<Vec<Program>> {
        for skipped in &self.skip {
            let has_it = |&style| self.names(style).contains(&skipped.as_str());
            let is_known = self.style.iter().any(has_it);
            ensure!(is_known, "there is no `{skipped}` to skip");
        }
        let mut names = self.names(style);
        names.retain(|name| !self.skip.iter().any(|skipped| skipped == name));
        let read = |name| Program::read(&self.folder, name);
        names.into_iter().map(read).collect()
    }

    fn names(&self, style: CheckStyle) -> Vec<&str> {
        if self.programs.is_empty() {
            return program::default_names(style).to_vec();
        }
        self.programs.iter().map(String::as_str).collect()
    }

    fn for_each(&self, mut work: impl FnMut(&Program, CheckStyle) -> Result<()>) -> Result<()> {
        for &style in &self.style {
            for program in self.programs(style)? {
                work(&program, style)
                    .with_context(|| format!("{} in {style} style", program.name))?;
            }
        }
        Ok(())
    }
}

fn criterion(selection: &Selection) -> Result<()> {
    let mut criterion = Criterion::default()
        .output_directory(&selection.folder.join("criterion"))
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1));
    selection.for_each(|program, style| {
        let builds = times::compile(program, style, &selection.ours)?;
        let mut group = criterion.benchmark_group(format!("{}-{style}", program.name));
        group.sampling_mode(SamplingMode::Flat);
        for (name, build) in builds.named() {
            run(&build.module)?;
            let time = |_| run(&build.module).expect("it ran once").time;
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|runs| (0..runs).map(time).sum());
            });
        }
        group.finish();
        Ok(())
    })
}

fn verify(selection: &Selection) -> Result<()> {
    let asserting = selection.ours.asserting_hook();
    selection.for_each(|program, style| {
        let expected = baseline::Baseline::of(program, style, &selection.folder)?.output;
        ensure!(!expected.is_empty(), "the program prints nothing");
        for (build, hook) in [
            ("optimized", selection.ours.hook()),
            ("with its facts asserted", asserting.clone()),
        ] {
            let module = Compiled::new(program, style, Some(hook))?.module;
            let output = run(&module).context(build)?.output;
            ensure!(
                output == expected,
                "{build}, it prints\n{output}\nand not\n{expected}"
            );
        }
        println!("{} in {style} style: same output", program.name);
        Ok(())
    })
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Measure(measure) => measure.execute(),
        Command::Criterion(selection) => criterion(&selection),
        Command::Verify(selection) => verify(&selection),
    };
    if let Err(error) = &result {
        eprintln!("error: {error:?}");
    }
    ExitCode::from(u8::from(result.is_err()))
}
