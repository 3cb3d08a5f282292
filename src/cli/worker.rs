//! Works on the functions of one file, and survives a fault of the optimizer's own.

use crate::{messages::Message, ordered, plan::Job, progress::Progress, proving::Proving};
use clif_opt::{
    ByteOrder, Error, Optimizer, Options, Stats, Summaries,
    proof::{Proof, ProofError, Prover},
    render::one_line,
    text::{ClifFile, ClifFunction, Obstacle},
    unproved,
};
use cranelift_codegen::ir::Function;
use std::panic::{self, AssertUnwindSafe};
use std::{collections::HashMap, fmt::Display, io, ops::ControlFlow};

/// What all the workers of a run have in common.
#[derive(Clone, Copy)]
pub struct Crew<'a> {
    pub options: &'a Options,
    pub proving: Option<&'a Proving>,
    pub threads: usize,
}

/// One thread's optimizers. The byte order is an option and differs between files, so each
/// order has its own.
pub struct Worker<'a> {
    crew: Crew<'a>,
    optimizers: HashMap<Option<ByteOrder>, Optimizer>,
    prover: Option<Prover>,
    /// Those of the current file.
    summaries: Summaries,
}

impl Worker<'_> {
    fn with_optimizer<T>(
        &mut self,
        order: Option<ByteOrder>,
        work: impl FnOnce(&mut Optimizer) -> T,
    ) -> T {
        // Reading has verified the input, and `attempt` verifies the output.
        let new = || Optimizer::new(self.crew.options.clone().byte_order(order).verify(false));
        // Taken out while it works, so that one that panics is not used again.
        let mut optimizer = self.optimizers.remove(&order).unwrap_or_else(new);
        optimizer.summaries_mut().clone_from(&self.summaries);
        let result = work(&mut optimizer);
        self.optimizers.insert(order, optimizer);
        result
    }

    /// Only for a crew that proves. A prover that fails or panics is replaced, so that no function's
    /// verdict depends on which thread takes it.
    pub fn with_prover<T>(
        &mut self,
        order: Option<ByteOrder>,
        work: impl FnOnce(&mut Prover, &mut Optimizer) -> Result<T, ProofError>,
    ) -> Result<T, ProofError> {
        let mut prover = match self.prover.take() {
            Some(prover) => prover,
            None => self.crew.proving.expect("this crew proves").start()?,
        };
        let result = self.with_optimizer(order, |optimizer| work(&mut prover, optimizer))?;
        self.prover = Some(prover);
        Ok(result)
    }
}

/// Gives each of `jobs` to `work`, and the results to `consume` in order, until that fails. A single
/// file's functions are shared among the threads. Of several files, each thread takes one.
pub fn for_each_file<T: Send>(
    crew: Crew<'_>,
    jobs: &[Job],
    work: impl Fn(&mut Vec<Worker<'_>>, &Job) -> T + Sync,
    mut consume: impl FnMut(T, &Progress) -> io::Result<()>,
) -> io::Result<()> {
    let worker = |_| Worker {
        crew,
        optimizers: HashMap::new(),
        prover: None,
        summaries: Summaries::new(),
    };
    // Threads that would get no file help with the functions of the others.
    let size = (crew.threads / jobs.len().max(1)).max(1);
    let team = |_| Vec::from_iter((0..size).map(worker));
    let mut teams = Vec::from_iter((0..crew.threads.min(jobs.len())).map(team));
    let (progress, mut consumed) = (Progress::new(jobs.len(), "files"), Ok(()));
    let work = |team: &mut _, job| progress.count(work(team, job));
    let consume = |result| {
        consumed = consume(result, &progress);
        match consumed {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    };
    if crew.proving.is_some() {
        ordered::for_each_uneven(&mut teams, jobs.iter(), |job| job.bytes(), work, consume);
    } else {
        ordered::for_each(&mut teams, jobs.iter(), work, consume);
    }
    consumed
}

/// The results of `work` for all `items`. With a `unit` to count them in, it shows its progress.
fn map<W: Send, Item: Send, T: Send>(
    workers: &mut [W],
    items: Vec<Item>,
    unit: Option<&'static str>,
    weight: impl Fn(&Item) -> u64,
    work: impl Fn(&mut W, Item) -> T + Sync,
) -> Vec<T> {
    let (needed, mut results) = (workers.len().min(items.len()), Vec::new());
    let progress = unit.map(|unit| Progress::new(items.len(), unit));
    let work = |worker: &mut W, item| match &progress {
        Some(progress) => progress.count(work(worker, item)),
        None => work(worker, item),
    };
    let keep = |result| {
        results.push(result);
        ControlFlow::Continue(())
    };
    ordered::for_each_uneven(
        &mut workers[..needed],
        items.into_iter(),
        weight,
        work,
        keep,
    );
    results
}

fn size(entry: &ClifFunction) -> u64 {
    entry.function.dfg.num_insts() as u64
}

/// Tells `workers` what the functions of `file` do when they call each other. One of them finds that
/// out, so it is the same for any number.
pub fn link(workers: &mut [Worker<'_>], file: &ClifFile) -> Option<Message> {
    let functions = file.functions().iter().map(|entry| &entry.function);
    let linked = survive(|| {
        workers[0].with_optimizer(file.byte_order(), |optimizer| {
            *optimizer.summaries_mut() = Summaries::new();
            // A function that is refused is reported where it is worked on.
            _ = optimizer.link(functions.clone());
            Ok::<_, Error>(optimizer.summaries().clone())
        })
    });
    for worker in workers {
        worker.summaries = linked.as_ref().cloned().unwrap_or_default();
        if worker.crew.proving.is_some() {
            // A solver that fails does so again at the first function.
            _ = worker.with_prover(file.byte_order(), |prover, _| {
                prover.link(functions.clone());
                Ok(())
            });
        }
    }
    let mut message = linked.err()?;
    message.text = format!("{}: {}", file.name(), message.text);
    Some(message)
}

/// The results of `study` for each function that `chooses` takes, with its place in `file`, and a
/// message for each failure.
pub fn study_functions<T: Send>(
    workers: &mut [Worker<'_>],
    file: &ClifFile,
    unit: Option<&'static str>,
    chooses: impl Fn(&Function) -> bool,
    study: impl Fn(&mut Optimizer, &ClifFunction, usize) -> Result<T, Error> + Sync,
) -> (Vec<T>, Vec<Message>) {
    work_on_functions(workers, file, unit, chooses, |worker, entry, at| {
        worker.with_optimizer(file.byte_order(), |optimizer| study(optimizer, entry, at))
    })
}

/// The same for `work` that needs more of a worker than its optimizer.
pub fn work_on_functions<T: Send, E: Display>(
    workers: &mut [Worker<'_>],
    file: &ClifFile,
    unit: Option<&'static str>,
    chooses: impl Fn(&Function) -> bool,
    work: impl Fn(&mut Worker<'_>, &ClifFunction, usize) -> Result<T, E> + Sync,
) -> (Vec<T>, Vec<Message>) {
    let mut chosen = Vec::from_iter(file.functions().iter().zip(0..));
    chosen.retain(|(entry, _)| chooses(&entry.function));
    let (mut results, mut messages) = (Vec::new(), Vec::new());
    let work = |worker: &mut Worker<'_>, (entry, at)| {
        survive(|| work(worker, entry, at)).map_err(|message| locate(message, file, entry))
    };
    for result in map(workers, chosen, unit, |(entry, _)| size(entry), work) {
        match result {
            Ok(result) => results.push(result),
            Err(message) => messages.push(message),
        }
    }
    (results, messages)
}

/// As in `in.clif:3: %sum`.
pub fn place(file: &ClifFile, entry: &ClifFunction) -> String {
    let (line, name) = (entry.line(), &entry.function.name);
    one_line(&format!("{}:{line}: {name}", file.name()))
}

fn survive<T, E: Display>(work: impl FnOnce() -> Result<T, E>) -> Result<T, Message> {
    panic::catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| Message::error("this is a bug in clif-opt, not in your input: it panicked"))?
        .map_err(|error| Message::error(error.to_string()))
}

fn locate(mut message: Message, file: &ClifFile, function: &ClifFunction) -> Message {
    message.text = format!("{}:{}: {}", file.name(), function.line(), message.text);
    message
}

/// Optimizes `file` in place, sharing its functions among the workers.
pub fn optimize_file(
    workers: &mut [Worker<'_>],
    file: &mut ClifFile,
    unit: Option<&'static str>,
) -> (Stats, Vec<Message>) {
    let (order, mut total) = (file.byte_order(), Stats::default());
    let (results, failures) = transform_file(workers, file, unit, |worker, function| {
        worker.with_optimizer(order, |optimizer| optimizer.optimize(function))
    });
    for result in results.into_iter().flatten() {
        total += result.stats(result.outcome);
    }
    (total, failures)
}

/// The same, but only for the functions that are proved. The others are warned of. Each function has
/// a proof, unless there was an error or its result cannot be written.
pub fn optimize_and_prove_file(
    workers: &mut [Worker<'_>],
    file: &mut ClifFile,
    unit: Option<&'static str>,
) -> (Stats, Vec<Option<Proof>>, Vec<Message>) {
    let (order, mut total, mut proofs) = (file.byte_order(), Stats::default(), Vec::new());
    let (results, mut messages) = transform_file(workers, file, unit, |worker, function| {
        worker.with_prover(order, |prover, optimizer| {
            prover.optimize(optimizer, function)
        })
    });
    for (result, entry) in results.into_iter().zip(file.functions()) {
        let Some(result) = result else {
            proofs.push(None);
            continue;
        };
        let mut stats = result.stats(result.outcome.0);
        if !result.is_written {
            total += stats;
            proofs.push(None);
            continue;
        }
        let (_, proof) = result.outcome;
        if let Some(failure) = proof.failures().next() {
            stats = unproved::stats(stats);
            let line = entry.line_of_inst(failure.inst).unwrap_or(entry.line());
            let text = format!(
                "{} is not proved, and is written as it was read",
                place(file, entry)
            );
            let detail = format!("line {line}: {}", unproved::describe(failure));
            messages.push(Message::warning(text).with_detail(detail));
        }
        total += stats;
        proofs.push(Some(proof));
    }
    (total, proofs, messages)
}

/// What a transformation gave.
struct Transformed<T> {
    outcome: T,
    is_written: bool,
}

impl<T> Transformed<T> {
    /// A result that is not written gains nothing.
    fn stats(&self, stats: Stats) -> Stats {
        if self.is_written {
            stats
        } else {
            unproved::stats(stats)
        }
    }
}

/// Applies `transform` to each function. One that it fails on is left as it was read, and has no result.
fn transform_file<W: Send, T: Send, E: Display>(
    workers: &mut [W],
    file: &mut ClifFile,
    unit: Option<&'static str>,
    transform: impl Fn(&mut W, &mut Function) -> Result<T, E> + Sync,
) -> (Vec<Option<Transformed<T>>>, Vec<Message>) {
    let functions = Vec::from_iter(file.functions_mut());
    let work = |worker: &mut W, entry: &mut ClifFunction| {
        attempt(entry, |function| transform(worker, function))
    };
    let outcomes = map(workers, functions, unit, |entry| size(entry), work);
    let (mut results, mut failures) = (Vec::new(), Vec::new());
    for (outcome, entry) in outcomes.into_iter().zip(file.functions()) {
        let (result, message) = match outcome {
            Ok((outcome, obstacle)) => {
                let is_written = obstacle.is_none();
                (
                    Some(Transformed {
                        outcome,
                        is_written,
                    }),
                    obstacle.map(message_of),
                )
            }
            Err(message) => (None, Some(message)),
        };
        if let Some(message) = message {
            let detail = format!("{} is written as it was read", entry.function.name);
            failures.push(locate(message, file, entry).with_detail(detail));
        }
        results.push(result);
    }
    (results, failures)
}

/// Only after a loss is the output still what was asked for.
fn message_of(obstacle: Obstacle) -> Message {
    match obstacle {
        Obstacle::Loss(_) => Message::warning(obstacle.to_string()),
        _ => Message::error(obstacle.to_string()),
    }
}

/// Changes `entry` only if the result is valid and can be written.
fn attempt<T, E: Display>(
    entry: &mut ClifFunction,
    transform: impl FnOnce(&mut Function) -> Result<T, E>,
) -> Result<(T, Option<Obstacle>), Message> {
    // To copy and compare costs far less than to verify.
    let mut result = entry.function.clone();
    let outcome = survive(|| transform(&mut result))?;
    if result != entry.function {
        survive(|| clif_opt_ir_adapter::verify(&result).map_err(Error::InvalidOutput))?;
    }
    let original = std::mem::replace(&mut entry.function, result);
    let obstacle = entry.obstacle();
    if obstacle.is_some() {
        entry.function = original;
    }
    Ok((outcome, obstacle))
}

#[cfg(test)]
mod tests {
    use super::*;
    use cranelift_codegen::cursor::{Cursor, FuncCursor};
    use cranelift_codegen::ir::{InstBuilder, UserFuncName};

    const TEXT: &str = "\
function %good() fast {
block0:
    return
}

function %bad() fast {
block0:
    return
}
";

    /// Renames both functions and lets `fail` at the second, which must come out as it went in.
    fn message_after(fail: fn(&mut Function) -> Result<Stats, Error>) -> Message {
        let mut file = ClifFile::parse("f.clif", TEXT.as_bytes()).unwrap();
        let (_, messages) = transform_file(&mut [(), ()], &mut file, None, |(), function| {
            let name = std::mem::replace(&mut function.name, UserFuncName::testcase("new"));
            match name.to_string().as_str() {
                "%bad" => fail(function),
                _ => Ok(Stats::default()),
            }
        });
        assert_eq!(file.to_string(), TEXT.replace("good", "new"));
        let [message] = messages.try_into().unwrap();
        message
    }

    #[track_caller]
    fn assert_our_fault(Message { is_error, text, .. }: Message) {
        assert!(is_error && text.starts_with("f.clif:6: this is a bug in clif-opt"));
    }

    #[test]
    fn invalid_output_is_our_fault_and_leaves_the_original() {
        assert_our_fault(message_after(|function| {
            let empty = function.dfg.make_block();
            function.layout.append_block(empty);
            Ok(Stats::default())
        }));
    }

    #[test]
    fn a_panic_is_our_fault_and_leaves_the_original() {
        assert_our_fault(message_after(|_| panic!("on purpose")));
    }

    #[test]
    fn a_result_that_could_not_be_read_back_leaves_the_original() {
        let message = message_after(|function| {
            let blocks = (0..100_000).map(|_| function.dfg.make_block());
            let last = blocks.max().unwrap();
            let mut cursor = FuncCursor::new(function);
            cursor.insert_block(last);
            cursor.ins().return_(&[]);
            Ok(Stats::default())
        });
        assert!(!message.is_error && message.text.contains("more blocks"));
    }
}
