//! The main command: reads files, optimizes them and writes them, one file per thread at a time.

use crate::messages::{self, Message, Stop};
use crate::optimizer_arguments::OptimizerArguments;
use crate::output::{self, STANDARD_OUTPUT};
use crate::plan::{self, Job, Plan};
use crate::proving::ProvingArguments;
use crate::statistics::{self, Figures, FileStatistics, Format};
use crate::stream::{Part, Stream};
use crate::worker::{self, Crew, Worker};
use crate::{arguments::InputArguments, input, trace::TraceArguments};
use clap::{Args, ValueHint};
use clif_opt::render::files::{self, Claims};
use clif_opt::render::{Source, Standing, escape, report};
use clif_opt::{Contract, text::ClifFile};
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

#[derive(Debug, Args)]
#[command(mut_group("solver_options", |group| group.requires("prove")))]
#[command(mut_group("sandbox_options", |group| group.requires("prove")))]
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

    /// Have a solver prove each result as `clif-opt prove` does, and write any other function unchanged
    #[arg(long, conflicts_with = "assert_facts", help_heading = "Proofs")]
    prove: bool,

    #[command(flatten, next_help_heading = "Proofs")]
    proving: ProvingArguments,

    #[command(flatten)]
    trace: TraceArguments,
}

impl OptimizeArguments {
    /// Refuses a run in which an output would replace another of its files.
    fn check_outputs(&self, plan: &Plan) -> Result<(), String> {
        let mut claims = Claims::new();
        self.optimizer.spare_contract(&mut claims);
        if self.prove {
            self.proving.solver.spare_program(&mut claims);
        }
        if plan.prints() || self.stats.is_some() {
            claims.spare_standard_output();
        }
        plan.claim(&mut claims)?;
        match &self.report {
            Some(report) => plan::claim_report(report, &mut claims),
            None => Ok(()),
        }
    }
}

pub fn run(arguments: &OptimizeArguments) -> Result<(), Stop> {
    let paths = arguments.input.paths()?;
    let mut configuration = arguments.optimizer.configuration()?;
    let plan = Plan::new(paths, arguments.output.as_deref()).map_err(Stop::usage)?;
    arguments.check_outputs(&plan).map_err(Stop::usage)?;
    let proving = match arguments.prove {
        true => Some(arguments.proving.prepare(&mut configuration, false)?),
        false => None,
    };
    let crew = Crew {
        options: &configuration.options,
        proving: proving.as_ref(),
        threads: arguments.input.jobs.threads(),
    };
    let mut log = Log::default();
    log.report(plan.errors.iter().cloned());
    if let Err(error) = execute(&plan, crew, &configuration.promised, arguments, &mut log) {
        let stream = plan.stream.as_deref().unwrap_or(Path::new(STANDARD_OUTPUT));
        log.report(output::write_error(stream.display(), &error));
        return Stop::when(log.failed);
    }
    // If nothing could be read, an earlier report is worth more than an empty one.
    if let Some(path) = &arguments.report
        && (!log.failed || !log.entries.is_empty())
        && let Err(error) =
            files::write(path, |file| write!(file, "{}", report::page(&log.entries)))
    {
        log.report(output::write_error(path.display(), &error));
    }
    if let Some(contract) = arguments.optimizer.contract_file()
        && !log.failed
    {
        log.report_unseen_names(contract, &configuration.promised);
    }
    if let Some(format) = arguments.stats {
        let text = statistics::render(&log.files, format);
        if plan.prints() {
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
    /// The names of all alias regions, and of the functions that a contract may speak of.
    regions: BTreeSet<String>,
    functions: BTreeSet<String>,
}

impl Log {
    fn report(&mut self, messages: impl IntoIterator<Item = Message>) {
        self.failed |= messages::report(messages).is_err();
    }

    fn record(&mut self, outcome: Outcome) {
        self.failed |= escape::write_clif(&mut io::stderr(), &outcome.trace).is_err();
        let errors = outcome.messages.iter().filter(|message| message.is_error);
        self.files.push(FileStatistics {
            path: outcome.name,
            errors: errors.map(|message| message.text.clone()).collect(),
            stats: outcome.stats,
        });
        self.regions.extend(outcome.regions);
        self.functions.extend(outcome.functions);
        self.entries.extend(outcome.entries);
        self.report(outcome.messages);
    }

    /// A misspelt name would otherwise only show as checks that stay.
    fn report_unseen_names(&self, path: &Path, promised: &Contract) {
        let (path, regions) = (path.display(), promised.regions().iter());
        let unseen = regions.filter(|region| !self.regions.iter().any(|name| region.covers(name)));
        for name in BTreeSet::from_iter(unseen.map(|region| &region.name)) {
            let text = format!("{path}: no function has an alias region named {name:?}");
            Message::warning(text).print();
        }
        let names = (promised.structures().iter()).map(|structure| structure.function.clone());
        let unseen = (promised.functions().iter())
            .filter(|function| !self.functions.iter().any(|name| function.covers(name)));
        let names = names.chain(unseen.map(|function| function.name.clone()));
        for name in BTreeSet::from_iter(names).difference(&self.functions) {
            Message::warning(format!("{path}: there is no function named {name}")).print();
        }
    }
}

/// What became of one job.
#[derive(Default)]
struct Outcome {
    name: String,
    stats: Figures,
    messages: Vec<Message>,
    trace: String,
    regions: BTreeSet<String>,
    functions: BTreeSet<String>,
    /// The result, if it is for the stream.
    part: Option<Part>,
    entries: Vec<report::Entry>,
}

/// The error is the stream's, and ends the run.
fn execute(
    plan: &Plan,
    crew: Crew<'_>,
    promised: &Contract,
    arguments: &OptimizeArguments,
    log: &mut Log,
) -> io::Result<()> {
    let is_single = plan.jobs.len() == 1;
    let mut stream = match &plan.stream {
        Some(path) => Stream::open(path, !is_single)?,
        None => Stream::new(!is_single),
    };
    worker::for_each_file(
        crew,
        &plan.jobs,
        |team, job| process(team, job, promised, arguments, is_single),
        |mut outcome, progress| match outcome.part.take() {
            None if outcome.messages.is_empty() && outcome.trace.is_empty() => {
                log.record(outcome);
                Ok(())
            }
            part => progress.suspend(|| {
                log.record(outcome);
                part.map_or(Ok(()), |part| stream.write(part))
            }),
        },
    )?;
    log.report(stream.finish());
    Ok(())
}

fn process(
    team: &mut [Worker<'_>],
    job: &Job,
    promised: &Contract,
    arguments: &OptimizeArguments,
    shows_progress: bool,
) -> Outcome {
    let mut outcome = Outcome {
        name: input::name(job.input.as_deref()),
        ..Outcome::default()
    };
    outcome.stats.proofs = arguments.prove.then(Default::default);
    let read = input::read(job.input.as_deref());
    let Ok(mut file) = read.map_err(|message| outcome.messages.push(message)) else {
        return outcome;
    };
    for function in file.functions().iter().map(|entry| &entry.function) {
        for (_, region) in function.dfg.alias_regions.iter() {
            outcome.regions.insert(region.description.to_string());
        }
        let structure = promised.structure_for(function);
        (outcome.functions).extend(structure.map(|structure| structure.function.clone()));
        if !promised.functions().is_empty() {
            let declared = function.dfg.ext_funcs.values();
            let declared =
                declared.map(|callee| callee.name.display(Some(&function.params)).to_string());
            (outcome.functions).extend(declared.chain([function.name.to_string()]));
        }
    }
    let unlinked = worker::link(team, &file);
    let unproved = unproved_exits(team, &file, promised);
    let (trace, untraced) = arguments.trace.render(team, &file);
    let before = arguments.report.is_some().then(|| file.clone());
    let unit = |unit| shows_progress.then_some(unit);
    let (stats, proofs, mut messages) = if arguments.prove {
        worker::optimize_and_prove_file(team, &mut file, unit("functions"))
    } else {
        let (stats, messages) = worker::optimize_file(team, &mut file, unit("functions"));
        (stats, Vec::new(), messages)
    };
    if let Some(counts) = &mut outcome.stats.proofs {
        let complete = proofs.iter().flatten().filter(|proof| proof.is_complete());
        counts.proved = complete.count() as u64;
        counts.unproved = proofs.len() as u64 - counts.proved;
    }
    if let Some(before) = before {
        let entry = |optimizer: &mut _, input: &_, at: usize| {
            let mut source = Source::new(&before, input);
            if let Some(proof) = proofs.get(at) {
                source.standing = Standing::Asked(proof.as_ref());
            }
            report::entry(optimizer, &source, &file.functions()[at])
        };
        let unit = unit("functions explained");
        let (entries, failures) = worker::study_functions(team, &before, unit, |_| true, entry);
        outcome.entries = entries;
        messages.extend(failures);
    }
    messages.extend(unlinked.into_iter().chain(unproved).chain(untraced));
    messages.extend(input::warnings(&file));
    if let Some(path) = &job.output {
        let error = files::replace(path, |output| write!(output, "{file}")).err();
        messages.extend(error.and_then(|error| output::write_error(path.display(), &error)));
    } else {
        outcome.part = Some(Part::new(&file, file.functions()));
    }
    (outcome.stats.optimizer, outcome.messages, outcome.trace) = (stats, messages, trace);
    outcome
}

/// Warns of each exit condition of a linked structure that is not proved.
fn unproved_exits(team: &mut [Worker<'_>], file: &ClifFile, promised: &Contract) -> Vec<Message> {
    let is_promised = |function: &_| promised.structure_for(function).is_some();
    let (warnings, failures) =
        worker::study_functions(team, file, None, is_promised, |optimizer, entry, _| {
            // If the function cannot be analysed, optimizing it reports that.
            let exits = optimizer.exit_conditions(&entry.function);
            let open = exits.into_iter().flatten().filter(|exit| !exit.is_proved);
            let place = worker::place(file, entry);
            let warn =
                |text| Message::warning(format!("{place} is not proved to leave `{text}` true"));
            Ok(Vec::from_iter(open.map(|exit| warn(exit.text))))
        });
    warnings.into_iter().flatten().chain(failures).collect()
}
