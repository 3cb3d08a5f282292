//! Works on the functions of one file, and survives a fault of the optimizer's own.

use crate::{messages::Message, ordered, plan::Job, progress::Progress};
use clif_opt::{
    ByteOrder, Error, Optimizer, Options, Stats, Summaries,
    text::{ClifFile, ClifFunction},
};
use cranelift_codegen::ir::Function;
use std::panic::{self, AssertUnwindSafe};
use std::{collections::HashMap, io, ops::ControlFlow};

/// `cranelift-reader` refuses a block with this number or a higher one.
const READABLE_BLOCKS: u32 = 100_000;

/// One thread's optimizers. The byte order is an option and differs between files, so each
/// order has its own.
pub struct Worker<'a> {
    options: &'a Options,
    optimizers: HashMap<Option<ByteOrder>, Optimizer>,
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
        let new = || Optimizer::new(self.options.clone().byte_order(order).verify(false));
        // Taken out while it works, so that one that panics is not used again.
        let mut optimizer = self.optimizers.remove(&order).unwrap_or_else(new);
        optimizer.summaries_mut().clone_from(&self.summaries);
        let result = work(&mut optimizer);
        self.optimizers.insert(order, optimizer);
        result
    }
}

/// Gives each of `jobs` to `work`, and the results to `consume` in order, until that fails. A single
/// file's functions are shared among the threads. Of several files, each thread takes one.
pub fn for_each_file<T: Send>(
    options: &Options,
    threads: usize,
    jobs: &[Job],
    work: impl Fn(&mut Vec<Worker<'_>>, &Job) -> T + Sync,
    mut consume: impl FnMut(T, &Progress) -> io::Result<()>,
) -> io::Result<()> {
    let worker = |_| Worker {
        options,
        optimizers: HashMap::new(),
        summaries: Summaries::new(),
    };
    let size = if jobs.len() == 1 { threads } else { 1 };
    let team = |_| Vec::from_iter((0..size).map(worker));
    let mut teams = Vec::from_iter((0..threads.min(jobs.len())).map(team));
    let (progress, mut consumed) = (Progress::new(jobs.len(), "files"), Ok(()));
    ordered::for_each(&mut teams, jobs.iter(), work, |result| {
        progress.advance();
        consumed = consume(result, &progress);
        match consumed {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    });
    consumed
}

/// The results of `work` for all `items`. With a `unit` to count them in, it shows its progress.
fn map<W: Send, Item: Send, T: Send>(
    workers: &mut [W],
    items: Vec<Item>,
    unit: Option<&'static str>,
    work: impl Fn(&mut W, Item) -> T + Sync,
) -> Vec<T> {
    let (needed, mut results) = (workers.len().min(items.len()), Vec::new());
    let progress = unit.map(|unit| Progress::new(items.len(), unit));
    ordered::for_each(&mut workers[..needed], items.into_iter(), work, |result| {
        results.push(result);
        progress.iter().for_each(Progress::advance);
        ControlFlow::Continue(())
    });
    results
}

/// Tells `workers` what the functions of `file` do when they call each other. One of them finds that
/// out, so it is the same for any number.
pub fn link(workers: &mut [Worker<'_>], file: &ClifFile) -> Option<Message> {
    let functions = file.functions().iter().map(|entry| &entry.function);
    let linked = survive(|| {
        workers[0].with_optimizer(file.byte_order(), |optimizer| {
            *optimizer.summaries_mut() = Summaries::new();
            // A function that is refused is reported where it is worked on.
            _ = optimizer.link(functions);
            Ok(optimizer.summaries().clone())
        })
    });
    for worker in workers {
        worker.summaries = linked.as_ref().cloned().unwrap_or_default();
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
    let mut chosen = Vec::from_iter(file.functions().iter().zip(0..));
    chosen.retain(|(entry, _)| chooses(&entry.function));
    let (order, mut results, mut messages) = (file.byte_order(), Vec::new(), Vec::new());
    let work = |worker: &mut Worker<'_>, (entry, at)| {
        survive(|| worker.with_optimizer(order, |optimizer| study(optimizer, entry, at)))
            .map_err(|message| locate(message, file, entry))
    };
    for result in map(workers, chosen, unit, work) {
        match result {
            Ok(result) => results.push(result),
            Err(message) => messages.push(message),
        }
    }
    (results, messages)
}

/// As in `in.clif:3: %sum`.
pub fn place(file: &ClifFile, entry: &ClifFunction) -> String {
    format!("{}:{}: {}", file.name(), entry.line(), entry.function.name)
}

fn survive<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Message> {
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
    let order = file.byte_order();
    transform_file(workers, file, unit, |worker, function| {
        worker.with_optimizer(order, |optimizer| optimizer.optimize(function))
    })
}

/// Applies `transform` to each function. One that it fails on is left as it was read.
fn transform_file<W: Send>(
    workers: &mut [W],
    file: &mut ClifFile,
    unit: Option<&'static str>,
    transform: impl Fn(&mut W, &mut Function) -> Result<Stats, Error> + Sync,
) -> (Stats, Vec<Message>) {
    let functions = Vec::from_iter(file.functions_mut());
    let results = map(workers, functions, unit, |worker, entry| {
        attempt(&mut entry.function, |function| transform(worker, function))
    });
    let (mut total, mut failures) = (Stats::default(), Vec::new());
    for (result, entry) in results.into_iter().zip(file.functions()) {
        match result {
            Ok(stats) => total += stats,
            Err(message) => {
                let detail = format!("{} is written as it was read", entry.function.name);
                failures.push(locate(message, file, entry).with_detail(detail));
            }
        }
    }
    (total, failures)
}

/// Changes `function` only if the result is valid and can be read back.
fn attempt(
    function: &mut Function,
    transform: impl FnOnce(&mut Function) -> Result<Stats, Error>,
) -> Result<Stats, Message> {
    // To copy and compare costs far less than to verify.
    let mut result = function.clone();
    let stats = survive(|| transform(&mut result))?;
    if result == *function {
        return Ok(stats);
    }
    survive(|| clif_opt_ir_adapter::verify(&result).map_err(Error::InvalidOutput))?;
    if (result.layout.blocks()).any(|block| block.as_u32() >= READABLE_BLOCKS) {
        let text = "the result would have more blocks than Cranelift's reader takes";
        return Err(Message::warning(text));
    }
    *function = result;
    Ok(stats)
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
            let blocks = (0..READABLE_BLOCKS).map(|_| function.dfg.make_block());
            let last = blocks.max().unwrap();
            let mut cursor = FuncCursor::new(function);
            cursor.insert_block(last);
            cursor.ins().return_(&[]);
            Ok(Stats::default())
        });
        assert!(!message.is_error && message.text.contains("more blocks"));
    }
}
