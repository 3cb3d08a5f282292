//! Asks whether a formula over bit-vectors can hold.

use easy_smt::{Context, ContextBuilder, Response};
use std::collections::HashMap;
use std::io;

/// The solvers' commands, in the order in which they are tried. cvc5 turns the bits into integers,
/// which is quick for sums. Z3 works on the bits, which is quick for masks. The limits count steps,
/// so the answers repeat.
const COMMANDS: [&str; 3] = [
    "cvc5 --quiet --lang=smt2 --incremental --solve-bv-as-int=iand --rlimit-per=5000",
    "z3 -smt2 -in rlimit=4000000",
    "cvc5 --quiet --lang=smt2 --solve-bv-as-int=sum --rlimit-per=60000",
];

/// The first solver slows down with each question, so it is started anew after this many.
const QUESTIONS_OF_A_PROCESS: usize = 50;

#[derive(Default)]
pub(super) struct Solvers {
    /// The first settles most questions, and so keeps running. The others start for each.
    first: Option<Context>,
    answers: HashMap<String, Response>,
}

impl Solvers {
    /// Whether `formula` can hold, with the names that `commands` introduce.
    pub(super) fn satisfy(&mut self, commands: &[String], formula: &str) -> io::Result<Response> {
        let question = format!("{}\n{formula}", commands.join("\n"));
        if let Some(&answer) = self.answers.get(&question) {
            return Ok(answer);
        }
        let mut first = match self.first.take() {
            Some(first) if !self.answers.len().is_multiple_of(QUESTIONS_OF_A_PROCESS) => first,
            _ => start(COMMANDS[0])?,
        };
        first.push()?;
        let mut answer = ask(&mut first, commands, formula)?;
        if answer != Response::Unknown {
            first.pop()?;
            self.first = Some(first);
        }
        for command in &COMMANDS[1..] {
            if answer == Response::Unknown {
                answer = ask(&mut start(command)?, commands, formula)?;
            }
        }
        self.answers.insert(question, answer);
        Ok(answer)
    }
}

fn start(command: &str) -> io::Result<Context> {
    let (program, arguments) = command.split_once(' ').unwrap_or((command, ""));
    let mut builder = ContextBuilder::new();
    builder.solver(program).solver_args(arguments.split(' '));
    let cannot = |error| io::Error::other(format!("`{program}` cannot be started: {error}"));
    let mut solver = builder.build().map_err(cannot)?;
    solver.set_logic("QF_BV")?;
    Ok(solver)
}

fn ask(solver: &mut Context, commands: &[String], formula: &str) -> io::Result<Response> {
    for command in commands {
        solver.raw_send(solver.atom(command))?;
        let reply = solver.raw_recv()?;
        if reply != solver.atoms().success {
            let reply = solver.display(reply);
            return Err(io::Error::other(format!("{command}: {reply}")));
        }
    }
    solver.assert(solver.atom(formula))?;
    solver.check()
}
