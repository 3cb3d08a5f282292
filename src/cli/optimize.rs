//! The main command: reads files, optimizes them and writes them, one file per thread at a time.

use crate::{
    arguments::{OptimizeArguments, bad_usage, similar_subcommand},
    messages::Message,
    optimizer_arguments::Configuration,
    ordered, output,
    plan::{Job, Plan},
    progress::Progress,
    statistics::{self, FileStatistics},
    stream::{Part, Stream},
    worker::{Worker, optimize_file},
};
use clif_opt::{Stats, text::ClifFile};
use std::{
    collections::BTreeSet,
    io::{self, IsTerminal, Write},
    num::NonZeroUsize,
    ops::ControlFlow,
    path::Path,
    process::ExitCode,
    thread,
};

const STANDARD_INPUT: &str = "<stdin>";

/// More threads than this would only use up memory.
const MAX_THREADS: usize = 256;

pub fn run(arguments: &OptimizeArguments) -> ExitCode {
    if arguments.inputs.is_empty() && io::stdin().is_terminal() {
        return bad_usage("no input: name a file or a folder, or `-` to type CLIF");
    }
    let configuration = match arguments.optimizer.configuration() {
        Ok(configuration) => configuration,
        Err(code) => return code,
    };
    let plan = match Plan::new(&arguments.inputs, arguments.output.as_deref()) {
        Ok(plan) => plan,
        Err(message) => return bad_usage(message),
    };
    let cores = || thread::available_parallelism().ok();
    let threads = arguments.jobs.or_else(cores).map_or(1, NonZeroUsize::get);
    let mut log = Log {
        unseen_regions: configuration.promised_regions.iter().cloned().collect(),
        ..Log::default()
    };
    log.report(plan.errors.iter().cloned());
    if let Err(message) = execute(&plan, &configuration, threads.min(MAX_THREADS), &mut log) {
        log.report(message);
        return log.exit_code();
    }
    if let Some(contract) = arguments.optimizer.contract_file() {
        log.report_unseen_regions(contract);
    }
    if let Some(format) = arguments.stats {
        let text = statistics::render(&log.files, format);
        if plan.stream.is_none() && plan.jobs.iter().any(|job| job.output.is_none()) {
            log.failed |= io::stderr().write_all(text.as_bytes()).is_err();
        } else {
            log.failed |= output::print(text.as_bytes()) != ExitCode::SUCCESS;
        }
    }
    log.exit_code()
}

/// What the run has come to so far.
#[derive(Default)]
struct Log {
    failed: bool,
    files: Vec<FileStatistics>,
    /// The regions of the contract file that no function has declared.
    unseen_regions: BTreeSet<String>,
}

impl Log {
    fn report(&mut self, messages: impl IntoIterator<Item = Message>) {
        for message in messages {
            message.print();
            self.failed |= message.is_error;
        }
    }

    fn record(&mut self, outcome: Outcome) {
        let errors = outcome.messages.iter().filter(|message| message.is_error);
        self.files.push(FileStatistics {
            path: outcome.name,
            errors: errors.map(|message| message.text.clone()).collect(),
            stats: outcome.stats,
        });
        self.unseen_regions
            .retain(|name| !outcome.regions.contains(name));
        self.report(outcome.messages);
    }

    /// A misspelt region would otherwise only show as checks that stay.
    fn report_unseen_regions(&self, contract: &Path) {
        for name in self.unseen_regions.iter().filter(|_| !self.failed) {
            let contract = contract.display();
            let text = format!("{contract}: no function has an alias region named {name:?}");
            Message::warning(text).print();
        }
    }

    fn exit_code(&self) -> ExitCode {
        ExitCode::from(u8::from(self.failed))
    }
}

/// What became of one job.
#[derive(Default)]
struct Outcome {
    name: String,
    stats: Stats,
    messages: Vec<Message>,
    /// The names of the file's alias regions.
    regions: BTreeSet<String>,
    /// The result, if it is for the stream.
    part: Option<Part>,
}

/// The error is the stream's, and ends the run.
fn execute(
    plan: &Plan,
    configuration: &Configuration,
    threads: usize,
    log: &mut Log,
) -> Result<(), Option<Message>> {
    let mut stream = Stream::open(plan.stream.as_deref(), plan.jobs.len())?;
    // A single file's functions are shared among the threads. Of several, each thread takes one.
    let is_single = plan.jobs.len() == 1;
    let team_size = if is_single { threads } else { 1 };
    let team = |_| Vec::from_iter((0..team_size).map(|_| Worker::new(&configuration.options)));
    let mut teams = Vec::from_iter((0..threads.min(plan.jobs.len())).map(team));
    let progress = Progress::new(plan.jobs.len(), "files");
    let mut written = Ok(());
    ordered::for_each(
        &mut teams,
        plan.jobs.iter(),
        |team, job| process(team, job, is_single),
        |mut outcome| {
            progress.advance();
            match outcome.part.take() {
                None if outcome.messages.is_empty() => log.record(outcome),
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
    written?;
    log.report(stream.finish());
    Ok(())
}

fn process(team: &mut [Worker<'_>], job: &Job, shows_progress: bool) -> Outcome {
    let mut file = match read(job.input.as_deref()) {
        Ok(file) => file,
        Err(outcome) => return *outcome,
    };
    let name = file.name().to_owned();
    let count = file.functions().len();
    let regions = (file.functions().iter())
        .flat_map(|entry| entry.function.dfg.alias_regions.iter())
        .map(|(_, region)| region.description.to_string())
        .collect();
    let progress = shows_progress.then(|| Progress::new(count, "functions"));
    let team_size = team.len().min(count);
    let (stats, mut messages) = optimize_file(&mut team[..team_size], &mut file, progress.as_ref());
    let warnings = file.warnings().iter();
    messages.extend(warnings.map(|warning| Message::warning(warning.to_string())));
    if count == 0 {
        messages.push(Message::warning(format!(
            "{name}: the file holds no function"
        )));
    }
    if let Some(path) = &job.output
        && let Err(error) = output::replace(path, &file)
    {
        messages.extend(output::write_error(path.display(), &error));
    }
    Outcome {
        name,
        stats,
        messages,
        regions,
        part: job.output.is_none().then(|| Part::new(&file)),
    }
}

fn read(path: Option<&Path>) -> Result<ClifFile, Box<Outcome>> {
    let file = match path {
        Some(path) => ClifFile::read(path),
        None => ClifFile::from_reader(STANDARD_INPUT, io::stdin().lock()),
    };
    file.map_err(|error| {
        let mut message = Message::from(&error);
        if path.is_some_and(|path| !path.exists())
            && let Some(command) = similar_subcommand(error.file())
        {
            message = message.with_detail(format!("did you mean `clif-opt {command}`?"));
        }
        Box::new(Outcome {
            name: error.file().to_owned(),
            messages: vec![message],
            ..Outcome::default()
        })
    })
}
