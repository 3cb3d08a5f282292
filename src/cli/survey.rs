//! What `explain`, `analyze` and `prove` share: they read functions, and print something about each.

use crate::messages::{Message, Stop, report};
use crate::output::{STANDARD_OUTPUT, write_error};
use crate::plan::{Job, Plan};
use crate::worker::{self, Crew, Worker};
use crate::{arguments::InputArguments, input, optimizer_arguments::OptimizerArguments};
use clap::Args;
use clif_opt::text::{ClifFile, ClifFunction};
use clif_opt::{Error, Optimizer};
use cranelift_codegen::ir::Function;
use std::io;

/// So many names are kept to suggest one for a misspelt `--function`.
const SUGGESTED_AMONG: usize = 10_000;

#[derive(Debug, Args)]
pub struct SurveyArguments {
    #[command(flatten)]
    pub input: InputArguments,

    /// Only the function with this name, as in %sum, sum or u0:7. May be repeated
    #[arg(short, long, value_name = "NAME")]
    function: Vec<String>,

    #[command(flatten)]
    pub optimizer: OptimizerArguments,
}

impl SurveyArguments {
    pub fn chooses(&self, function: &Function) -> bool {
        let name = function.name.to_string();
        self.function.is_empty() || self.function.iter().any(|wanted| is_named(&name, wanted))
    }

    /// Gives each chosen function to `study`, and each file's results to `print`, in order. `print`
    /// gets `None` at the end.
    pub fn run<T: Send>(
        &self,
        study: impl Fn(&mut Optimizer, &ClifFile, &ClifFunction) -> Result<T, Error> + Sync,
        print: impl FnMut(Option<(ClifFile, Vec<T>)>) -> io::Result<()>,
    ) -> Result<(), Stop> {
        let paths = self.input.paths()?;
        let crew = Crew {
            options: &self.optimizer.configuration()?.options,
            proving: None,
            threads: self.input.jobs.threads(),
        };
        let plan = Plan::new(paths, None).map_err(Stop::usage)?;
        let examine = |team: &mut [Worker<'_>], _: &Job, file: ClifFile, unit| {
            let unlinked = worker::link(team, &file);
            let study = |optimizer: &mut _, entry: &_, _| study(optimizer, &file, entry);
            let (results, mut messages) =
                worker::study_functions(team, &file, unit, |each| self.chooses(each), study);
            messages.extend(unlinked);
            ((file, results), messages)
        };
        self.for_each_file(crew, plan, examine, print)
    }

    /// The same for whole files. `examine` also gets the unit in which to show its own progress.
    pub fn for_each_file<T: Send>(
        &self,
        crew: Crew<'_>,
        plan: Plan,
        examine: impl Fn(&mut [Worker<'_>], &Job, ClifFile, Option<&'static str>) -> (T, Vec<Message>)
        + Sync,
        mut print: impl FnMut(Option<T>) -> io::Result<()>,
    ) -> Result<(), Stop> {
        let mut failed = report(plan.errors).is_err();
        let (mut unmatched, mut names) = (self.function.clone(), Vec::new());
        let unit = (plan.jobs.len() == 1).then_some("functions");
        let work = |team: &mut Vec<Worker<'_>>, job: &Job| {
            let file = match input::read(job.input.as_deref()) {
                Ok(file) => file,
                Err(message) => return (None, Vec::new(), vec![message]),
            };
            let named = file
                .functions()
                .iter()
                .filter(|_| !self.function.is_empty());
            let names = Vec::from_iter(named.map(|entry| entry.function.name.to_string()));
            let warnings = Vec::from_iter(input::warnings(&file));
            let (surveyed, mut messages) = examine(team, job, file, unit);
            messages.extend(warnings);
            (Some(surveyed), names, messages)
        };
        let written = worker::for_each_file(crew, &plan.jobs, work, |result, progress| {
            let (surveyed, its_names, messages) = result;
            for name in its_names {
                unmatched.retain(|wanted| !is_named(&name, wanted));
                if names.len() < SUGGESTED_AMONG {
                    names.push(name);
                }
            }
            progress.suspend(|| {
                failed |= report(messages).is_err();
                surveyed.map_or(Ok(()), |surveyed| print(Some(surveyed)))
            })
        });
        match written.and_then(|()| print(None)) {
            Ok(()) => report(unmatched.iter().map(|name| no_such_function(name, &names)))?,
            Err(error) => report(write_error(STANDARD_OUTPUT, &error))?,
        }
        Stop::when(failed)
    }
}

fn is_named(name: &str, wanted: &str) -> bool {
    name.trim_start_matches('%') == wanted.trim_start_matches('%')
}

fn no_such_function(wanted: &str, names: &[String]) -> Message {
    let message = Message::error(format!("no function is named `{wanted}`"));
    let bare = wanted.trim_start_matches('%');
    let near = names.iter().filter_map(|name| {
        if name.len() > 4 * bare.len() + 16 {
            return None;
        }
        let distance = strsim::damerau_levenshtein(name.trim_start_matches('%'), bare);
        (distance <= bare.len().div_ceil(3) || name.contains(bare)).then_some((distance, name))
    });
    match near.min() {
        Some((_, name)) => message.with_detail(format!("did you mean `{name}`?")),
        None => message,
    }
}
