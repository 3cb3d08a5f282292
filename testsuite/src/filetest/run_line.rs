//! `; run:`, `; print:` and `; traps:` lines. Unlike generated inputs, these really call the
//! other functions of the file.

use super::directive::{Claim, Directives};
use super::{Failure, Report};
use crate::input::Input;
use crate::interpret::Interpreter;
use crate::native::Native;
use crate::origin::{self, address_of};
use crate::panics;
use crate::trace::{Bits, Outcome, Trace, is_representable, list};
use crate::validate::Executor;
use clif_opt_ir_adapter::ByteOrder;
use clif_opt_ir_adapter::text::{ClifFile, Comment};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Endianness, Function, TrapCode, types};
use cranelift_reader::{Comparison, RunCommand, parse_run_command};
use std::collections::BTreeMap;

const EXECUTORS: [Executor; 2] = [Executor::Interpreter, Executor::Native];
const FUEL: u64 = 20_000_000;

enum Expected {
    Anything,
    Values(Vec<Bits>, Comparison),
    Trap(TrapCode),
}

impl Expected {
    fn check(&self, outcome: &Outcome) -> Result<(), String> {
        let wanted = match (self, outcome) {
            (Self::Values(values, comparison), Outcome::Return(results))
                if (values == results) == (*comparison == Comparison::Equals) =>
            {
                return Ok(());
            }
            (Self::Trap(code), _) if outcome.trap_code() == Some(*code) => return Ok(()),
            (Self::Anything, _) => return Ok(()),
            (Self::Values(values, comparison), _) => {
                format!("results {comparison} [{}]", list(values))
            }
            (Self::Trap(code), _) => format!("a trap with {code}"),
        };
        Err(format!("expected {wanted}, but it {outcome}"))
    }
}

struct RunLine {
    line: usize,
    function: usize,
    input: Input,
    expected: Expected,
    /// What the original does, on each of the [`EXECUTORS`] that can run it.
    before: [Option<Trace>; 2],
}

/// Runs `lines`, and gives their traces in order.
fn run(executor: Executor, linked: &[Function], lines: &[&RunLine]) -> Vec<Trace> {
    let mut traces = Vec::new();
    for lines in lines.chunk_by(|a, b| a.function == b.function) {
        let function = lines[0].function;
        let inputs = Vec::from_iter(lines.iter().map(|line| &line.input));
        if executor == Executor::Native {
            let code = Native::linked(linked, function);
            traces.extend(Native::run_if_compiled(&code, &inputs));
        } else {
            let mut interpreter = Interpreter::with_fuel(FUEL).linking(linked);
            interpreter.links_every_call = true;
            for input in inputs {
                traces.push(interpreter.run(&linked[function], input));
            }
        }
    }
    traces
}

pub(super) struct RunLines {
    lines: Vec<RunLine>,
    /// The versions that were run already.
    seen: Vec<Vec<Function>>,
}

impl RunLines {
    /// Reads the lines and runs them on the original. Cranelift's own lines need only one
    /// executor to agree, as some of them hold only in its interpreter, or only natively.
    pub fn read(
        file: &ClifFile,
        directives: &Directives,
        is_ours: bool,
        report: &mut Report,
    ) -> Result<Self, Failure> {
        let sources = file.functions().iter();
        let original = Vec::from_iter(sources.map(|source| source.function.clone()));
        let mut lines = parse_all(file, directives, is_ours)?;
        let mut wrong = BTreeMap::new();
        let mut obstacles = vec![String::new(); lines.len()];
        for (slot, executor) in EXECUTORS.into_iter().enumerate() {
            let traces = run(executor, &original, &Vec::from_iter(&lines));
            for ((line, trace), obstacle) in lines.iter_mut().zip(traces).zip(&mut obstacles) {
                let verdict = line.expected.check(&trace.outcome);
                match (trace.outcome.inconclusive(), verdict) {
                    (Some(why), _) => *obstacle = format!("it {why}"),
                    (None, Ok(())) => line.before[slot] = Some(trace),
                    (None, Err(why)) => {
                        let why = format!("before optimization ({executor}): {why}");
                        wrong.entry(line.line).or_insert(why);
                    }
                }
            }
        }
        for (line, obstacle) in lines.iter().zip(obstacles) {
            if let Some(why) = wrong
                .get(&line.line)
                .filter(|_| is_ours || line.before == [None, None])
            {
                report.failures.push(Failure::at(line.line, why));
                continue;
            }
            match &line.before {
                [None, None] => *report.run_lines_skipped.entry(obstacle).or_default() += 1,
                [_, native] => {
                    report.run_lines += 1;
                    report.native_run_lines += u64::from(native.is_some());
                }
            }
        }
        Ok(Self {
            lines,
            seen: Vec::new(),
        })
    }

    /// Runs the lines on another version of the functions.
    pub fn compare(&mut self, functions: Vec<Function>, label: &str, report: &mut Report) {
        if self.lines.is_empty() || self.seen.contains(&functions) {
            return;
        }
        for (slot, executor) in EXECUTORS.into_iter().enumerate() {
            let is_open = |line: &&RunLine| {
                let is_about_it = |failure: &Failure| failure.line == Some(line.line);
                line.before[slot].is_some() && !report.failures.iter().any(is_about_it)
            };
            let lines = Vec::from_iter(self.lines.iter().filter(is_open));
            for (line, after) in lines.iter().zip(run(executor, &functions, &lines)) {
                if let Some(before) = &line.before[slot]
                    && let Some(what) = before.difference(&after)
                {
                    let why = format!("{what} ({label}, {executor})");
                    report.failures.push(Failure::at(line.line, why));
                }
            }
        }
        self.seen.push(functions);
    }
}

fn parse_all(
    file: &ClifFile,
    directives: &Directives,
    is_ours: bool,
) -> Result<Vec<RunLine>, Failure> {
    let mut lines = Vec::new();
    for (index, source) in file.functions().iter().enumerate() {
        let runs = source.comments().filter(Comment::is_run_command);
        // Prose may start with "run", too.
        let runs = runs.filter(|comment| {
            comment.text.contains('(') || comment.text.split_whitespace().count() <= 2
        });
        let mut commands =
            Vec::from_iter(runs.map(|comment| (comment.line, comment.text.to_owned(), None)));
        for directive in &directives.by_function[index] {
            if let Claim::Traps(call, code) = directive.claim {
                commands.push((directive.line, format!("print: {call}"), Some(code)));
            }
        }
        for (line, text, trap) in commands {
            // Cranelift's runner ignores the name, and some of its tests have a wrong one.
            let function = if is_ours {
                callee(file, &text, index)
            } else {
                Ok(index)
            };
            let parsed = function.and_then(|function| parse(file, function, line, &text, trap));
            lines.push(parsed.map_err(|why| Failure::at(line, why))?);
        }
    }
    Ok(lines)
}

/// The function that a command names, or else the one that it follows.
fn callee(file: &ClifFile, text: &str, follows: usize) -> Result<usize, String> {
    let Some(start) = text.find('%') else {
        return Ok(follows);
    };
    let name = text[start..].split('(').next().unwrap_or_default();
    let functions = file.functions();
    let mut candidates = [follows].into_iter().chain(0..functions.len());
    let found = candidates.find(|&index| functions[index].function.name.to_string() == name.trim());
    found.ok_or_else(|| format!("there is no function {name}"))
}

fn parse(
    file: &ClifFile,
    function: usize,
    line: usize,
    text: &str,
    trap: Option<TrapCode>,
) -> Result<RunLine, String> {
    let signature = &file.functions()[function].function.signature;
    let mut interface = signature.params.iter().chain(&signature.returns);
    if !interface.all(|param| is_representable(param.value_type)) {
        return Err("a run line cannot hold a value wider than 128 bits".to_owned());
    }
    let command =
        panics::catch(|| parse_run_command(text, signature))?.map_err(|error| error.message)?;
    let bits = |values: &[DataValue]| Vec::from_iter(values.iter().map(Bits::of));
    let (invocation, expected) = match command.ok_or("expected a run command")? {
        RunCommand::Print(invocation) => {
            (invocation, trap.map_or(Expected::Anything, Expected::Trap))
        }
        RunCommand::Run(invocation, comparison, values) => {
            (invocation, Expected::Values(bits(&values), comparison))
        }
    };
    if invocation.args.len() != signature.params.len() {
        return Err(format!("expected {} arguments", signature.params.len()));
    }
    let target = &file.functions()[function].function;
    let addresses = origin::instructions(target).filter_map(|inst| address_of(target, inst));
    let pointers = addresses.map(|address| target.dfg.value_type(address));
    let pointer = pointers.min_by_key(|ty| ty.bits()).unwrap_or(types::I64);
    let order = match file.byte_order() {
        Some(ByteOrder::Big) => Endianness::Big,
        _ => Endianness::Little,
    };
    let input = Input::plain(bits(&invocation.args), pointer, order);
    Ok(RunLine {
        line,
        function,
        input,
        expected,
        before: [None, None],
    })
}
