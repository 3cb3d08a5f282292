//! The main command: reads files, optimizes them and writes them, one file per thread at a time.

use crate::{
    arguments::InputArguments,
    exits, input,
    messages::{self, Message, Stop},
    optimizer_arguments::{Configuration, OptimizerArguments},
    ordered,
    output::{self, STANDARD_OUTPUT},
    plan::{Job, Plan},
    progress::Progress,
    report,
    statistics::{self, FileStatistics, Format},
    stream::{Part, Stream},
    trace::TraceArguments,
    worker::{self, Worker, optimize_file},
};
use clap::{Args, ValueHint};
use clif_opt::{RegionContract, Stats};
use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, Write},
    ops::ControlFlow,
    path::{Path, PathBuf},
};

#[derive(Debug, Args)]
pub struct OptimizeArguments {
    #[command(flatten)]
    input: InputArguments,

    /// The file to write or, for a folder or several inputs, the folder to mirror them under
    /// [default: standard output]
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::AnyPath)]
    output: Option<PathBuf>,

    /// Print what was removed: on standard output with -o, else on standard error
    #[arg(
        long,
        value_name = "FORMAT",
        num_args = 0..=1,
        require_equals = true,
        default_missing_value = "text"
    )]
    stats: Option<Format>,

    /// Also write a page that shows each function before and after, with the reasons
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath, conflicts_with = "assert_facts")]
    report: Option<PathBuf>,

    #[command(flatten)]
    optimizer: OptimizerArguments,

    #[command(flatten)]
    trace: TraceArguments,
}

pub fn run(arguments: &OptimizeArguments) -> Result<(), Stop> {
    let paths = arguments.input.paths()?;
    let configuration = arguments.optimizer.configuration()?;
    let plan = Plan::new(paths, arguments.output.as_deref()).map_err(Stop::usage)?;
    if let Some(report) = &arguments.report {
        plan.check_report(report).map_err(Stop::usage)?;
    }
    let mut log = Log {
        unseen_regions: configuration.promised_regions.clone(),
        unseen_functions: configuration.promised_functions.iter().cloned().collect(),
        ..Log::default()
    };
    log.report(plan.errors.iter().cloned());
    if let Err(message) = execute(&plan, &configuration, arguments, &mut log) {
        log.report(message);
        return Stop::when(log.failed);
    }
    // If nothing could be read, an earlier report is worth more than an empty one.
    if let Some(path) = &arguments.report
        && (!log.failed || !log.entries.is_empty())
        && let Err(error) = output::replace(path, report::page(&std::mem::take(&mut log.entries)))
    {
        log.report(output::write_error(path.display(), &error));
    }
    if let Some(contract) = arguments.optimizer.contract_file()
        && !log.failed
    {
        log.report_unseen_names(contract);
    }
    if let Some(format) = arguments.stats {
        let text = statistics::render(&log.files, format);
        if plan.stream.is_none() && plan.jobs.iter().any(|job| job.output.is_none()) {
            log.failed |= io::stderr().write_all(text.as_bytes()).is_err();
        } else {
            log.failed |= output::print(text.as_bytes()).is_err();
        }
    }
    Stop::when(log.failed)
}

/// What the run has come to so far.
#[derive(Default)]
struct Log {
    failed: bool,
    files: Vec<FileStatistics>,
    entries: Vec<report::Entry>,
    /// The regions of the contract file that no function has declared.
    unseen_regions: Vec<RegionContract>,
    /// The functions that it promises a structure, and that no input has.
    unseen_functions: BTreeSet<String>,
}

impl Log {
    fn report(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.failed |= messages::report(messages).is_err();
    }

    fn record(&mut self, outcome: Outcome) {
        self.failed |= io::stderr().write_all(outcome.trace.as_bytes()).is_err();
        let errors = outcome.messages.iter().filter(|message| message.is_error);
        self.files.push(FileStatistics {
            path: outcome.name,
            errors: errors.map(|message| message.text.clone()).collect(),
            stats: outcome.stats,
        });
        self.unseen_regions
            .retain(|region| !outcome.regions.iter().any(|name| region.covers(name)));
        self.entries.extend(outcome.entries);
        self.unseen_functions
            .retain(|name| !outcome.functions.contains(name));
        self.report(outcome.messages);
    }

    /// A misspelt name would otherwise only show as checks that stay.
    fn report_unseen_names(&self, contract: &Path) {
        let names = BTreeSet::from_iter(self.unseen_regions.iter().map(|region| &region.name));
        let contract = contract.display();
        for name in names {
            let text = format!("{contract}: no function has an alias region named {name:?}");
            Message::warning(text).print();
        }
        for name in &self.unseen_functions {
            Message::warning(format!("{contract}: there is no function named {name}")).print();
        }
    }
}

/// What became of one job.
#[derive(Default)]
struct Outcome {
    name: String,
    stats: Stats,
    messages: Vec<Message>,
    trace: String,
    /// The names of the file's alias regions.
    regions: BTreeSet<String>,
    functions: BTreeSet<String>,
    /// The result, if it is for the stream.
    part: Option<Part>,
    entries: Vec<report::Entry>,
}

/// The error is the stream's, and ends the run.
fn execute(
    plan: &Plan,
    configuration: &Configuration,
    arguments: &OptimizeArguments,
    log: &mut Log,
) -> Result<(), Option<Message>> {
    let stream_error = |error| match &plan.stream {
        Some(path) => output::write_error(path.display(), &error),
        None => output::write_error(STANDARD_OUTPUT, &error),
    };
    let is_single = plan.jobs.len() == 1;
    let mut stream = match &plan.stream {
        Some(path) => Stream::new(
            File::options()
                .write(true)
                .open(path)
                .map_err(stream_error)?,
            !is_single,
        ),
        None => Stream::new(io::stdout(), !is_single),
    };
    let threads = arguments.input.threads();
    let mut teams = worker::teams(&configuration.options, threads, plan.jobs.len());
    let progress = Progress::new(plan.jobs.len(), "files");
    let mut written = Ok(());
    ordered::for_each(
        &mut teams,
        plan.jobs.iter(),
        |team, job| process(team, job, configuration, arguments, is_single),
        |mut outcome| {
            progress.advance();
            match outcome.part.take() {
                None if outcome.messages.is_empty() && outcome.trace.is_empty() => {
                    log.record(outcome)
                }
                part => progress.suspend(|| {
                    log.record(outcome);
                    written = part.map_or(Ok(()), |part| stream.write(part));
                }),
            }
            match written {
                Ok(()) => ControlFlow::Continue(()),
                Err(_) => ControlFlow::Break(()),
            }
        },
    );
    drop(progress);
    written.map_err(stream_error)?;
    log.report(stream.finish());
    Ok(())
}

fn process(
    team: &mut [Worker<'_>],
    job: &Job,
    configuration: &Configuration,
    arguments: &OptimizeArguments,
    shows_progress: bool,
) -> Outcome {
    let name = input::name(job.input.as_deref());
    let mut file = match input::read(job.input.as_deref()) {
        Ok(file) => file,
        Err(message) => {
            return Outcome {
                name,
                messages: vec![message],
                ..Outcome::default()
            };
        }
    };
    let regions = (file.functions().iter())
        .flat_map(|entry| entry.function.dfg.alias_regions.iter())
        .map(|(_, region)| region.description.to_string())
        .collect();
    let functions = file
        .functions()
        .iter()
        .map(|entry| entry.function.name.to_string())
        .collect();
    let unproved = exits::unproved(team, &file, &configuration.promised_functions);
    let (trace, untraced) = arguments.trace.render(team, &file);
    let before = arguments.report.is_some().then(|| file.clone());
    let progress = |unit| shows_progress.then(|| Progress::new(file.functions().len(), unit));
    let (optimizing, explaining) = (progress("functions"), progress("functions explained"));
    let (stats, mut messages) = optimize_file(team, &mut file, optimizing.as_ref());
    drop(optimizing);
    let (entries, failures) = before
        .map(|before| report::entries(team, &before, &file, explaining.as_ref()))
        .unwrap_or_default();
    messages.extend(failures.into_iter().chain(unproved).chain(untraced));
    messages.extend(input::warnings(&file));
    if let Some(path) = &job.output
        && let Err(error) = output::replace(path, &file)
    {
        messages.extend(output::write_error(path.display(), &error));
    }
    Outcome {
        name,
        stats,
        messages,
        trace,
        regions,
        functions,
        part: job.output.is_none().then(|| Part::new(&file)),
        entries,
    }
}
