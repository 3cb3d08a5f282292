//! The solver's process.
//!
//! A thread of its own talks to it, so that one which never answers can be left behind.

use crate::limits::{PATIENCE, SHARE_OF_A_QUICK_QUERY};
use crate::smt::{Query, SORTS};
use easy_smt::{Context, ContextBuilder, Response, SExpr};
use std::fmt;
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

/// The solvers that can be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SolverKind {
    /// Z3, from 4.8 on. It is the faster here.
    #[default]
    Z3,
    /// cvc5, from 1.0 on.
    Cvc5,
}

impl SolverKind {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Z3, Self::Cvc5];

    /// The name of its program.
    pub fn name(self) -> &'static str {
        match self {
            Self::Z3 => "z3",
            Self::Cvc5 => "cvc5",
        }
    }
}

impl fmt::Display for SolverKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Which solver to start, and how hard it may try.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SolverSettings {
    /// Which one it is.
    pub kind: SolverKind,
    /// Its program. By default that is looked for on the `PATH`.
    pub program: Option<PathBuf>,
    /// The limit for one query, in the solver's own count of resources. There is a default for each kind.
    pub effort: Option<u32>,
}

impl SolverSettings {
    /// The defaults for a solver of this kind.
    pub fn new(kind: SolverKind) -> Self {
        Self {
            kind,
            ..Self::default()
        }
    }

    fn program(&self) -> PathBuf {
        self.program
            .clone()
            .unwrap_or_else(|| self.kind.name().into())
    }

    fn arguments(&self) -> [&'static str; 3] {
        match self.kind {
            // Its default for arithmetic can run for hours without counting it.
            SolverKind::Z3 => ["-smt2", "-in", "smt.arith.solver=2"],
            SolverKind::Cvc5 => ["--quiet", "--lang=smt2", "--incremental"],
        }
    }

    fn effort(&self) -> u32 {
        self.effort.unwrap_or(match self.kind {
            SolverKind::Z3 => 1_000_000,
            SolverKind::Cvc5 => 400_000,
        })
    }
}

/// The solver is missing, has died, or has said something that is no answer. Nothing is proved then.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the solver `{}` {cause}", program.display())]
pub struct SolverError {
    program: PathBuf,
    cause: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    /// With the places of the switched premises that it took.
    Unsatisfiable(Vec<usize>),
    /// With the values of the watched variables.
    Satisfiable(Vec<u64>),
    Unknown,
}

/// Some commands, the last of which asserts a formula. Then the switches to turn on, and the variables to ask for.
struct Request {
    starts_anew: bool,
    commands: Vec<String>,
    switches: Vec<String>,
    watched: Vec<String>,
}

/// A running solver. It serves one audit after another, and each starts from a clean state, so that results repeat.
#[derive(Debug)]
pub struct Solver {
    program: PathBuf,
    requests: Sender<Request>,
    answers: Receiver<io::Result<Answer>>,
    /// How many variables of each sort are declared. There are none before an audit's first query.
    declared: Option<[usize; 4]>,
    /// The limit for a thorough query, and the one that the solver has now.
    effort: u32,
    limit: u32,
    script: Option<String>,
    /// After a failure, an answer could be that to another query.
    failure: Option<SolverError>,
}

impl Solver {
    /// Starts the solver, and sees that it can tell a true formula from a false one.
    pub fn start(settings: &SolverSettings) -> Result<Self, SolverError> {
        let ((requests, asked), (answer, answers)) = (mpsc::channel(), mpsc::channel());
        let (program, arguments) = (settings.program(), settings.arguments());
        let mut solver = Self {
            program: program.clone(),
            requests,
            answers,
            declared: None,
            effort: settings.effort(),
            limit: 0,
            script: None,
            failure: None,
        };
        let serve = move || match ContextBuilder::new()
            .solver(program)
            .solver_args(arguments)
            .build()
        {
            Ok(mut context) => {
                for request in asked {
                    _ = answer.send(converse(&mut context, &request));
                }
            }
            Err(error) => _ = answer.send(Err(error)),
        };
        std::thread::Builder::new()
            .spawn(serve)
            .map_err(|error| solver.fail(format!("cannot be started: {error}")))?;
        for (formula, wrong) in [
            ("true", Answer::Unsatisfiable(Vec::new())),
            ("false", Answer::Satisfiable(Vec::new())),
        ] {
            let query = Query {
                formula: formula.to_owned(),
                variables: [0; 4],
                watched: Vec::new(),
                is_exact: true,
            };
            if solver.exchange(&query, 1 << 30, PATIENCE.0)? == wrong {
                return Err(solver.fail(format!("gave the wrong answer for `{formula}`")));
            }
        }
        Ok(solver)
    }

    /// Makes each [`Audit`](crate::Audit) keep its queries as a script.
    pub fn keep_scripts(&mut self) {
        self.script = Some(String::new());
    }

    /// Forgets all earlier queries. Returns their script.
    pub(crate) fn start_anew(&mut self) -> Option<String> {
        self.declared = None;
        self.script.as_mut().map(std::mem::take)
    }

    pub(crate) fn check(
        &mut self,
        query: &Query,
        is_thorough: bool,
    ) -> Result<Answer, SolverError> {
        let share = if is_thorough {
            1
        } else {
            SHARE_OF_A_QUICK_QUERY
        };
        // A limit of zero is none.
        self.exchange(query, (self.effort / share).max(1), PATIENCE.1)
    }

    fn exchange(
        &mut self,
        query: &Query,
        limit: u32,
        patience: Duration,
    ) -> Result<Answer, SolverError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let starts_anew = self.declared.is_none();
        let mut commands = Vec::from_iter(starts_anew.then(|| "(set-logic ALL)".to_owned()));
        if std::mem::replace(&mut self.limit, limit) != limit || starts_anew {
            commands.push(format!("(set-option :reproducible-resource-limit {limit})"));
        }
        let declared = self.declared.get_or_insert_default();
        for (at, (letter, sort)) in SORTS.iter().enumerate() {
            while declared[at] < query.variables[at] {
                declared[at] += 1;
                commands.push(format!("(declare-const {letter}{} {sort})", declared[at]));
            }
        }
        commands.extend(["(push 1)".to_owned(), format!("(assert {})", query.formula)]);
        let switches = Vec::from_iter((1..=query.variables[3]).map(|number| format!("a{number}")));
        let script = || match switches.is_empty() {
            true => format!("{}\n(check-sat)", commands.join("\n")),
            false => format!(
                "{}\n(check-sat-assuming ({}))",
                commands.join("\n"),
                switches.join(" ")
            ),
        };
        let text = self.script.is_some().then(script);
        // If the thread has ended, its reason is among the answers.
        _ = self.requests.send(Request {
            starts_anew,
            commands,
            switches,
            watched: query.watched.clone(),
        });
        let answer = match self.answers.recv_timeout(patience) {
            Ok(Ok(answer)) => answer,
            // Z3 can reach its limit while it reads a formula, and is then in no known state.
            Ok(Err(error)) if is_out_of_resources(&error) => {
                self.declared = None;
                return Ok(Answer::Unknown);
            }
            Ok(Err(error)) => return Err(self.fail(describe(&error))),
            Err(mpsc::RecvTimeoutError::Timeout) => {
                return Err(self.fail(format!("gave no answer in {} seconds", patience.as_secs())));
            }
            Err(_) => return Err(self.fail("said something that cannot be read".to_owned())),
        };
        if let (Some(script), Some(text)) = (&mut self.script, text) {
            let word = match answer {
                Answer::Unsatisfiable(_) => "unsat",
                Answer::Satisfiable(_) => "sat",
                Answer::Unknown => "unknown",
            };
            *script += &format!("{text} ; {word}\n(pop 1)\n");
        }
        Ok(answer)
    }

    fn fail(&mut self, cause: String) -> SolverError {
        let program = self.program.clone();
        self.failure.insert(SolverError { program, cause }).clone()
    }
}

fn is_out_of_resources(error: &io::Error) -> bool {
    let text = error.to_string();
    text.contains("resource limit exceeded") || text.contains("canceled")
}

fn describe(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => {
            "was not found: install it, or give the path of its program".to_owned()
        }
        io::ErrorKind::BrokenPipe => "has stopped".to_owned(),
        io::ErrorKind::PermissionDenied => format!("cannot be started: {error}"),
        _ => {
            let cause = String::from_iter(error.to_string().escape_debug().take(200));
            format!("has stopped, or did not answer in SMT-LIB ({cause})")
        }
    }
}

fn unexpected(context: &Context, reply: SExpr) -> io::Error {
    io::Error::other(format!("it said `{}`", context.display(reply)))
}

fn converse(context: &mut Context, request: &Request) -> io::Result<Answer> {
    let success = context.atoms().success;
    if request.starts_anew {
        // Solvers differ in which of these they acknowledge, so the last asks for something else.
        let commands = "(reset)\n(set-option :print-success true)\n(set-option :produce-models true)\n\
            (set-option :produce-unsat-assumptions true)\n(get-info :name)";
        context.raw_send(context.atom(commands))?;
        let mut reply = context.raw_recv()?;
        for _ in 0..4 {
            if reply == success {
                reply = context.raw_recv()?;
            }
        }
        if context
            .get_list(reply)
            .and_then(|list| context.get_atom(*list.first()?))
            != Some(":name")
        {
            return Err(unexpected(context, reply));
        }
    }
    for command in &request.commands {
        context.raw_send(context.atom(command))?;
        let reply = context.raw_recv()?;
        if reply != success {
            return Err(unexpected(context, reply));
        }
    }
    let switches = Vec::from_iter(request.switches.iter().map(|name| context.atom(name)));
    let response = match switches.is_empty() {
        true => context.check()?,
        false => context.check_assuming(switches.iter().copied())?,
    };
    let answer = match response {
        Response::Unsat if switches.is_empty() => Answer::Unsatisfiable(Vec::new()),
        Response::Unsat => {
            context.raw_send(context.atom("(get-unsat-assumptions)"))?;
            let reply = context.raw_recv()?;
            let place = |used: &SExpr| switches.iter().position(|switch| switch == used);
            let used = context
                .get_list(reply)
                .and_then(|used| used.iter().map(place).collect());
            Answer::Unsatisfiable(used.ok_or_else(|| unexpected(context, reply))?)
        }
        Response::Unknown => Answer::Unknown,
        Response::Sat if request.watched.is_empty() => Answer::Satisfiable(Vec::new()),
        Response::Sat => {
            let variables = request
                .watched
                .iter()
                .map(|name| context.atom(name))
                .collect();
            let values = context.get_value(variables)?.into_iter();
            let values = values.map(|(_, value)| {
                context
                    .get_u64(value)
                    .ok_or_else(|| unexpected(context, value))
            });
            Answer::Satisfiable(values.collect::<io::Result<_>>()?)
        }
    };
    context.pop()?;
    Ok(answer)
}
