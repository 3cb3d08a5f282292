//! `clif-opt validate`: differential execution of two files, or of two folders.

use crate::messages::{Message, Stop};
use crate::output::{self, print_lines};
use crate::{input, optimizer_arguments::ContractArguments, worker::place};
use clap::{Args, ValueHint, value_parser};
use clif_opt::ByteOrder;
use clif_opt::render::one_line;
use clif_opt::text::ClifFile;
use clif_opt_testsuite::{Callees, SignatureMismatch, Validator, Verdict};
use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};

pub const EXAMPLES: &str = "\
Examples:
  clif-opt validate in.clif out.clif
  clif-opt validate dump/ optimized/ --embedder wasmtime --heap-min 128KiB --inputs 20";

#[derive(Debug, Args)]
pub struct ValidateArguments {
    /// The original: a CLIF file, or a folder of them
    #[arg(value_hint = ValueHint::AnyPath)]
    before: PathBuf,

    /// The version that should behave the same. Functions are paired by name
    #[arg(value_hint = ValueHint::AnyPath)]
    after: PathBuf,

    /// How many inputs to try on each function
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=1_000_000))]
    inputs: u32,

    /// How many of them to run as native code too
    #[arg(long, value_name = "N", default_value_t = 16)]
    native_inputs: u32,

    /// How many instructions the original may run before an input is given up
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    fuel: u64,

    /// Decides the inputs
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    #[command(flatten)]
    contract: ContractArguments,
}

/// The last line names so many of the functions that were not run.
const NAMED: usize = 3;

#[derive(Default)]
struct Tally {
    same: u64,
    different: u64,
    /// The names of the functions of which nothing is known.
    not_run: Vec<String>,
    unread_files: u64,
}

pub fn run(arguments: &ValidateArguments) -> Result<(), Stop> {
    let mut validator = Validator::default();
    validator.contract = arguments.contract.read()?;
    validator.inputs = arguments.inputs;
    validator.native_inputs = arguments.native_inputs;
    validator.fuel = arguments.fuel;
    validator.seed = arguments.seed;

    let mut tally = Tally::default();
    let read = |path: &Path| input::read(Some(path)).inspect_err(Message::print).ok();
    for before in input::find(&arguments.before)? {
        let after = match before.strip_prefix(&arguments.before) {
            Ok(name) if arguments.before.is_dir() => arguments.after.join(name),
            _ => arguments.after.clone(),
        };
        match (read(&before), read(&after)) {
            (Some(before), Some(after)) => {
                validator.byte_order = before.byte_order().unwrap_or(ByteOrder::Little);
                tally.compare_files(&validator, &before, &after);
            }
            _ => tally.unread_files += 1,
        }
    }
    output::print((one_line(&tally.summary()) + "\n").as_bytes())?;
    // To have run nothing is no success.
    Stop::when(tally.different > 0 || tally.unread_files > 0 || tally.same == 0)
}

fn callees(file: &ClifFile) -> Callees<'_> {
    file.functions()
        .iter()
        .map(|source| &source.function)
        .collect()
}

impl Tally {
    /// What was not compared comes first, so that nobody takes it for a success.
    fn summary(&self) -> String {
        let (same, different, not_run) = (self.same, self.different, self.not_run.len());
        let mut gaps = Vec::new();
        if not_run > 0 {
            let names = self.not_run[..not_run.min(NAMED)].join(", ");
            let more = if not_run > NAMED { ", ..." } else { "" };
            gaps.push(format!("{not_run} NOT RUN ({names}{more})"));
        }
        if self.unread_files > 0 {
            gaps.push(format!("{} files NOT READ", self.unread_files));
        }
        let counts = format!(
            "functions: {same} without a difference, {different} different, {not_run} not run"
        );
        match gaps.is_empty() {
            true => counts,
            false => format!("INCOMPLETE: {}; {counts}", gaps.join(", ")),
        }
    }

    fn compare_files(&mut self, validator: &Validator, before: &ClifFile, after: &ClifFile) {
        let mut partners = BTreeMap::<_, VecDeque<_>>::new();
        for new in after.functions() {
            let name = new.function.name.to_string();
            partners.entry(name).or_default().push_back(new);
        }
        let (callees_before, callees_after) = (callees(before), callees(after));
        for old in before.functions() {
            let partner = partners.get_mut(&old.function.name.to_string());
            let text = match partner.and_then(VecDeque::pop_front) {
                Some(new) => {
                    let (old, new) = (&old.function, &new.function);
                    let verdict =
                        validator.compare_with_callees(old, &callees_before, new, &callees_after);
                    self.record(old.name.to_string(), verdict)
                }
                None => self.differs(format!("{} has no such function", one_line(after.name()))),
            };
            let text = text.replace('\n', "\n    ");
            print_lines(&format!("{}: {text}", place(before, old)));
        }
        for new in partners.into_values().flatten() {
            self.not_run.push(new.function.name.to_string());
            let (place, other) = (place(after, new), one_line(before.name()));
            print_lines(&format!("{place}: NOT RUN: {other} has no such function"));
        }
    }

    fn differs(&mut self, how: impl std::fmt::Display) -> String {
        self.different += 1;
        format!("DIFFERENT: {how}")
    }

    fn record(&mut self, name: String, verdict: Result<Verdict, SignatureMismatch>) -> String {
        let verdict = match verdict {
            Ok(verdict) => verdict,
            Err(mismatch) => return self.differs(mismatch),
        };
        if let Some(difference) = verdict.difference {
            return self.differs(difference);
        }
        let (interpreted, native, trapped) = (verdict.interpreted, verdict.native, verdict.trapped);
        let mut text = if interpreted + native == 0 {
            self.not_run.push(name);
            "NOT RUN".to_owned()
        } else {
            self.same += 1;
            format!(
                "no difference on {interpreted} inputs in the interpreter and {native} as native code; {trapped} trap"
            )
        };
        if interpreted > 0 && verdict.blocks_reached < verdict.blocks {
            let (reached, blocks) = (verdict.blocks_reached, verdict.blocks);
            text += &format!("\nthe inputs reach {reached} of {blocks} blocks");
        }
        if verdict.opposed > 0 {
            text += &format!(
                "\nno escape in {} runs against a racing thread or a misled processor",
                verdict.opposed
            );
        }
        for ((executor, why), count) in &verdict.skipped {
            text += &format!("\n{count} not run ({executor}): {}", one_line(why));
        }
        text
    }
}
