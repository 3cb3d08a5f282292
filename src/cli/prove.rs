//! `clif-opt prove`: has a solver check what the optimizer makes of each function, or the input itself.

use crate::input;
use crate::messages::{Message, Stop, report};
use crate::output::{self, STANDARD_OUTPUT};
use crate::plan::{Job, Plan};
use crate::proving::ProvingArguments;
use crate::survey::SurveyArguments;
use crate::worker::{self, Crew, Worker};
use clap::{Args, ValueHint};
use clif_opt::proof::{Proof, ProofError};
use clif_opt::render::files::{self, Claims};
use clif_opt::render::{Judged, ProofPrinter, Source};
use clif_opt::text::{ClifFile, ClifFunction};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

pub const EXAMPLES: &str = "\
Examples:
  clif-opt prove in.clif                    No removed check could have failed
  clif-opt prove dump/ --embedder wasmtime --heap-min 128KiB
                                            And each access stays in its sandbox
  clif-opt prove dump/ --as-is --mispredict --reservation 4GiB --guard-size 32MiB

With no --embedder and no contract with a protected region there is no sandbox, unless --as-is,
--mispredict or a size asks for Wasmtime's. The exit code is 0 only if everything is proved.";

#[derive(Debug, Args)]
#[command(mut_arg("assert_facts", |arg| arg.hide(true)))]
pub struct ProveArguments {
    /// Check the accesses of the input itself, and optimize nothing
    #[arg(long)]
    as_is: bool,

    #[command(flatten)]
    proving: ProvingArguments,

    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Write each function's queries to a .smt2 file under this folder
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath)]
    queries: Option<PathBuf>,

    #[command(flatten)]
    survey: SurveyArguments,
}

pub fn run(arguments: &ProveArguments) -> Result<(), Stop> {
    let survey = &arguments.survey;
    if survey.optimizer.asserts_facts() {
        return Err(Stop::usage(
            "--assert-facts removes nothing, so it leaves nothing to prove",
        ));
    }
    let plan = arguments.plan()?;
    let claims = Mutex::new(arguments.claims(&plan).map_err(Stop::usage)?);
    let mut configuration = survey.optimizer.configuration()?;
    let mut proving = (arguments.proving).prepare(&mut configuration, arguments.as_is)?;
    proving.keeps_scripts = arguments.queries.is_some();
    let crew = Crew {
        options: &configuration.options,
        proving: Some(&proving),
        threads: survey.input.jobs.threads(),
    };
    let sandbox = proving.sandbox.as_ref();
    let mut printer = ProofPrinter::new(anstream::stdout(), arguments.json, sandbox);
    let mut is_at_the_end = false;
    let surveyed = survey.for_each_file(
        crew,
        plan,
        |team, job, file, unit| arguments.judge_file(team, job, &file, unit, &claims),
        |parts| {
            is_at_the_end = parts.is_none();
            (parts.iter().flatten()).try_for_each(|part| printer.print(part))
        },
    );
    // A reader that closes its pipe is no error, but what it has cut short is no proof.
    Stop::when(!is_at_the_end)?;
    if let Err(error) = printer.finish(surveyed.is_err()) {
        report(output::write_error(STANDARD_OUTPUT, &error))?;
    }
    surveyed?;
    if printer.functions() == 0 {
        Message::error("there is no function to prove").print();
    }
    Stop::when(!printer.is_proved())
}

impl ProveArguments {
    /// With `--queries`, each job's output is the path that its scripts are named after.
    fn plan(&self) -> Result<Plan, Stop> {
        let paths = self.survey.input.paths()?;
        let Some(folder) = &self.queries else {
            return Plan::new(paths, None).map_err(Stop::usage);
        };
        if folder.exists() && !folder.is_dir() {
            let folder = folder.display();
            return Err(Stop::usage(format!(
                "--queries needs a folder, and {folder} is none"
            )));
        }
        let is_dash = |path: &PathBuf| path == Path::new("-");
        let mirror = match paths {
            [] => folder.join("stdin"),
            [only] if is_dash(only) => folder.join("stdin"),
            _ if paths.iter().any(is_dash) => {
                return Err(Stop::usage("with --queries, `-` must be the only input"));
            }
            // The separator at the end makes it a folder, also for one file.
            _ => Path::new(".").join(folder).join(""),
        };
        Plan::new(paths, Some(&mirror)).map_err(Stop::usage)
    }

    /// Takes each file's first script. How many more it has is not known until it is read.
    fn claims(&self, plan: &Plan) -> Result<Claims, String> {
        let mut claims = Claims::new();
        claims.spare_standard_output();
        self.survey.optimizer.spare_contract(&mut claims);
        self.proving.solver.spare_program(&mut claims);
        for job in &plan.jobs {
            job.spare_input(&mut claims);
        }
        for job in &plan.jobs {
            if let Some(path) = script_path(job, 1) {
                claim_script(&mut claims, job, &path)?;
            }
        }
        Ok(claims)
    }

    fn judge_file(
        &self,
        team: &mut [Worker<'_>],
        job: &Job,
        file: &ClifFile,
        unit: Option<&'static str>,
        claims: &Mutex<Claims>,
    ) -> (Vec<Judged>, Vec<Message>) {
        // Summaries are not trusted, and without an optimization they could only hide a refutation.
        let unlinked = match self.as_is {
            true => None,
            false => worker::link(team, file),
        };
        let judge = |worker: &mut Worker<'_>, entry: &ClifFunction, at: usize| {
            let proof = self.prove(worker, file, entry)?;
            let script = format_args!("; {}\n{}", worker::place(file, entry), proof.script);
            let unwritten = write_script(job, at + 1, script, claims);
            let judged = Judged::new(&Source::new(file, entry), &proof, self.json);
            Ok::<_, ProofError>((judged, unwritten))
        };
        let chooses = |function: &_| self.survey.chooses(function);
        let (results, mut messages) = worker::work_on_functions(team, file, unit, chooses, judge);
        let (parts, unwritten): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        messages.extend(unwritten.into_iter().flatten().chain(unlinked));
        (parts, messages)
    }

    fn prove(
        &self,
        worker: &mut Worker<'_>,
        file: &ClifFile,
        entry: &ClifFunction,
    ) -> Result<Proof, ProofError> {
        worker.with_prover(file.byte_order(), |prover, optimizer| {
            if self.as_is {
                return prover.prove_as_is(optimizer, &entry.function);
            }
            prover.prove(optimizer, &entry.function)
        })
    }
}

/// The second function of `sum.clif` goes to `sum-2.smt2`. Its own name need not be unique.
fn script_path(job: &Job, number: usize) -> Option<PathBuf> {
    let mut path = job.output.clone()?;
    if path.extension() == Some("clif".as_ref()) {
        path.set_extension("");
    }
    path.as_mut_os_string().push(format!("-{number}.smt2"));
    Some(path)
}

fn claim_script(claims: &mut Claims, job: &Job, path: &Path) -> Result<(), String> {
    let input = input::name(job.input.as_deref());
    claims.write(path, format_args!("the queries of {input}"))
}

fn write_script(
    job: &Job,
    number: usize,
    script: impl Display,
    claims: &Mutex<Claims>,
) -> Option<Message> {
    let path = script_path(job, number)?;
    if number > 1 {
        let mut claims = claims.lock().unwrap_or_else(PoisonError::into_inner);
        if let Err(cause) = claim_script(&mut claims, job, &path) {
            return Some(Message::error(cause));
        }
    }
    let error = files::replace(&path, |file| write!(file, "{script}")).err()?;
    output::write_error(path.display(), &error)
}
