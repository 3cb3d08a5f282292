//! What `explain` and `analyze` share: they read functions, and print something about each.

use crate::{
    arguments::InputArguments,
    input,
    messages::{Message, Stop, report},
    optimizer_arguments::OptimizerArguments,
    ordered,
    output::{STANDARD_OUTPUT, write_error},
    plan::Plan,
    progress::Progress,
    worker::{self, Worker},
};
use clap::Args;
use clif_opt::{
    Error, Optimizer,
    text::{ClifFile, ClifFunction},
};
use std::{io, ops::ControlFlow};

/// So many names are kept to suggest one for a misspelt `--function`.
const SUGGESTED_AMONG: usize = 10_000;

#[derive(Debug, Args)]
pub struct SurveyArguments {
    #[command(flatten)]
    input: InputArguments,

    /// Only the function with this name, as in %sum, sum or u0:7. May be repeated
    #[arg(short, long, value_name = "NAME")]
    function: Vec<String>,

    #[command(flatten)]
    optimizer: OptimizerArguments,
}

/// What was made of one file's chosen functions.
pub struct Surveyed<T> {
    pub file: ClifFile,
    pub results: Vec<T>,
}

impl SurveyArguments {
    fn chooses(&self, function: &ClifFunction) -> bool {
        let name = function.function.name.to_string();
        self.function.is_empty() || self.function.iter().any(|wanted| is_named(&name, wanted))
    }

    /// Gives each chosen function to `study`, and each file's results to `print`, in order. `print`
    /// gets `None` at the end.
    pub fn run<T: Send>(
        &self,
        study: impl Fn(&mut Optimizer, &ClifFile, &ClifFunction) -> Result<T, Error> + Sync,
        mut print: impl FnMut(Option<Surveyed<T>>) -> io::Result<()>,
    ) -> Result<(), Stop> {
        let paths = self.input.paths()?;
        let options = self.optimizer.configuration()?.options;
        let plan = Plan::new(paths, None).map_err(Stop::usage)?;
        let mut failed = report(plan.errors).is_err();
        let mut teams = worker::teams(&options, self.input.threads(), plan.jobs.len());
        let progress = Progress::new(plan.jobs.len(), "files");
        let (mut unmatched, mut names, mut written) = (self.function.clone(), Vec::new(), Ok(()));
        ordered::for_each(
            &mut teams,
            plan.jobs.iter(),
            |team, job| match input::read(job.input.as_deref()) {
                Ok(file) => self.study_file(team, file, plan.jobs.len() == 1, &study),
                Err(message) => (None, vec![message]),
            },
            |(surveyed, messages)| {
                progress.advance();
                let functions = surveyed
                    .iter()
                    .flat_map(|surveyed| surveyed.file.functions());
                for function in functions.filter(|_| !self.function.is_empty()) {
                    let name = function.function.name.to_string();
                    unmatched.retain(|wanted| !is_named(&name, wanted));
                    if names.len() < SUGGESTED_AMONG {
                        names.push(name);
                    }
                }
                progress.suspend(|| {
                    failed |= report(messages).is_err();
                    written = surveyed.map_or(Ok(()), |surveyed| print(Some(surveyed)));
                });
                if written.is_ok() {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        );
        drop(progress);
        match written.and_then(|()| print(None)) {
            Ok(()) => report(unmatched.iter().map(|name| no_such_function(name, &names)))?,
            Err(error) => report(write_error(STANDARD_OUTPUT, &error))?,
        }
        Stop::when(failed)
    }

    fn study_file<T: Send>(
        &self,
        team: &mut [Worker<'_>],
        file: ClifFile,
        shows_progress: bool,
        study: &(impl Fn(&mut Optimizer, &ClifFile, &ClifFunction) -> Result<T, Error> + Sync),
    ) -> (Option<Surveyed<T>>, Vec<Message>) {
        let chosen = Vec::from_iter(file.functions().iter().filter(|entry| self.chooses(entry)));
        let progress = shows_progress.then(|| Progress::new(chosen.len(), "functions"));
        let (results, mut messages) =
            worker::study_functions(team, &file, &chosen, progress.as_ref(), |optimizer, at| {
                study(optimizer, &file, chosen[at])
            });
        messages.extend(input::warnings(&file));
        (Some(Surveyed { file, results }), messages)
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
