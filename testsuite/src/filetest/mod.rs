//! Filetests: CLIF files that say in comments what the optimizer should make of them.
//! `docs/filetests.md` describes the format.

mod config;
mod contract;
mod directive;
mod expect;
mod fact;
mod output;
mod prove;
mod report;
mod run_line;

pub use prove::{Proved, prove};
pub use report::{Failure, Report};

use crate::callees::Callees;
use crate::trial::{self, Mode, Optimized, Trial};
use crate::validate::Validator;
use clif_opt_ir_adapter::ByteOrder;
use clif_opt_ir_adapter::text::{self, ClifFile};
use clif_opt_passes::{DomainKind, Optimizer, Options};
use config::{Config, Header};
use cranelift_codegen::ir::Function;
use directive::{Claim, Directives};
use expect::Subject;
use output::Blessing;
use run_line::RunLines;
use std::path::{Path, PathBuf};
use std::{fs, io};

const INPUTS: u32 = 300;
const NATIVE_INPUTS: u32 = 2;
/// How many of the original's instructions are replayed on a version that the header asks for,
/// and on any other.
const EFFORT: u64 = 100_000;
const SIDE_EFFORT: u64 = 8_000;

/// The file at `path` or, if that is a folder, the `.clif` files under it in order of name.
pub fn find(path: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(path).sort_by_file_name() {
        let entry = entry?;
        let is_wanted = entry.depth() == 0 || entry.path().extension() == Some("clif".as_ref());
        if is_wanted && !entry.path().is_dir() {
            files.push(entry.into_path());
        }
    }
    Ok(files)
}

/// The options of each configuration that the header of `file` asks for.
pub(crate) fn options(file: &ClifFile, path: &Path) -> Result<Vec<Options>, Failure> {
    let header = Header::read(file, path)?;
    Ok(header.configs.iter().map(Config::options).collect())
}

/// Runs one file. With `bless`, an `; output:` that differs is no failure, and the report has
/// the file's new text.
pub fn run(path: &Path, bless: bool) -> Report {
    let mut report = Report::default();
    let outcome = match ClifFile::read(path) {
        Ok(file) => run_file(&file, path, bless, &mut report),
        Err(_) if may_be_invalid(path) => {
            report.invalid_files += 1;
            Ok(())
        }
        Err(error) => Err(Failure {
            line: error.line(),
            message: error.cause().to_owned(),
        }),
    };
    report.failures.extend(outcome.err());
    report
}

/// Cranelift tests its verifier with wrong functions, and its printers with unverified ones.
fn may_be_invalid(path: &Path) -> bool {
    let is_small = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < 1 << 20);
    if !is_small {
        return false;
    }
    let text = fs::read_to_string(path).unwrap_or_default();
    let tests = text.lines().filter_map(|line| line.strip_prefix("test "));
    let mut tests = tests.peekable();
    tests.peek().is_some()
        && tests.all(|test| match test.trim() {
            "verifier" => text.contains("; error:"),
            test => matches!(test, "cat" | "print-cfg" | "domtree"),
        })
}

fn run_file(file: &ClifFile, path: &Path, bless: bool, report: &mut Report) -> Result<(), Failure> {
    let header = Header::read(file, path)?;
    let directives = Directives::read(file, &header)?;
    let mut blessing = bless.then(Blessing::default);
    let mut run_lines = RunLines::read(file, &directives, header.is_ours, report)?;
    report.functions += file.functions().len() as u64;

    for configs in header.configs.chunk_by(|a, b| a.line == b.line) {
        let mut round = Round::new(file, &directives, &configs[0], report);
        let all = DomainKind::ALL.iter().filter(|_| header.is_ours);
        let others = all.filter(|&&domain| configs.iter().all(|config| config.domain != domain));
        let others = Vec::from_iter(others.map(|&domain| configs[0].unasked(domain)));
        for config in configs.iter().chain(&others) {
            for mode in Mode::BOTH {
                let version = round.version(config, mode, blessing.as_mut(), report);
                run_lines.compare(version, &format!("{}, {mode}", config.label), report);
            }
        }
        for trial in &round.trials {
            report.comparisons += trial.comparisons;
        }
    }
    report.blessed = blessing.and_then(|blessing| blessing.apply(file.source()));
    Ok(())
}

/// The work for one `test` line.
struct Round<'a> {
    file: &'a ClifFile,
    directives: &'a Directives<'a>,
    trials: Vec<Trial>,
    /// The functions that have failed. One report on each is enough.
    failed: Vec<bool>,
}

impl<'a> Round<'a> {
    fn new(
        file: &'a ClifFile,
        directives: &'a Directives<'a>,
        config: &Config,
        report: &mut Report,
    ) -> Self {
        let validator = Validator {
            contract: config.contract.clone(),
            byte_order: file.byte_order().unwrap_or(ByteOrder::Little),
            inputs: INPUTS,
            native_inputs: NATIVE_INPUTS,
            ..Validator::default()
        };
        let mut trials = Vec::new();
        let callees = Callees::from_iter(file.functions().iter().map(|source| &source.function));
        for source in file.functions() {
            let trial = Trial::new(source.function.clone(), &callees, &validator, None);
            if let Some(why) = trial.baseline.obstacle() {
                let counts = &mut report.functions_not_compared;
                *counts.entry(why.to_owned()).or_default() += 1;
            }
            trials.push(trial);
        }
        Self {
            file,
            directives,
            failed: vec![false; trials.len()],
            trials,
        }
    }

    /// Optimizes and checks every function. One that fails is given back as it was.
    fn version(
        &mut self,
        config: &Config,
        mode: Mode,
        mut blessing: Option<&mut Blessing>,
        report: &mut Report,
    ) -> Vec<Function> {
        let mut functions = Vec::from_iter(self.trials.iter().map(|trial| trial.original.clone()));
        let sources = Vec::from_iter(
            self.file
                .functions()
                .iter()
                .map(|source| source.function.clone()),
        );
        let options = config.options().byte_order(self.file.byte_order());
        let optimizer = &mut Optimizer::new(options.assert_facts(mode == Mode::AssertFacts));
        let [marked, plain] = [&functions, &sources].map(|file| trial::optimized(optimizer, file));
        for (index, results) in marked.into_iter().zip(plain).enumerate() {
            let function = &mut functions[index];
            if self.failed[index] {
                continue;
            }
            match self.check(
                index,
                results,
                optimizer,
                config,
                mode,
                blessing.as_deref_mut(),
            ) {
                Ok(checked) => *function = checked,
                Err(mut failure) => {
                    let (name, label) = (&function.name, &config.label);
                    failure.message = format!("{name} ({label}, {mode}): {}", failure.message);
                    report.failures.push(failure);
                    self.failed[index] = true;
                }
            }
        }
        functions
    }

    fn check(
        &mut self,
        index: usize,
        (marked, plain): (Optimized, Optimized),
        optimizer: &mut Optimizer,
        config: &Config,
        mode: Mode,
        blessing: Option<&mut Blessing>,
    ) -> Result<Function, Failure> {
        let (source, trial) = (&self.file.functions()[index], &mut self.trials[index]);
        let located = |fault| Failure::at(source.line(), fault);
        let ((marked, stats), (plain, _)) = (marked.map_err(located)?, plain.map_err(located)?);
        let text = text::display(&plain).to_string();

        let is_asked = config.is_asked && mode == Mode::Optimize;
        let checked = trial.check(&marked, mode, if is_asked { EFFORT } else { SIDE_EFFORT });
        checked.map_err(|fault| Failure::at(source.line(), format!("{fault}\n{text}")))?;
        if is_asked {
            let directives = self.directives.of(index, config);
            let asks_facts = (directives.iter()).any(|own| matches!(own.claim, Claim::Fact(..)));
            let analysis = asks_facts.then(|| optimizer.analyze(&source.function));
            let subject = Subject {
                analysis: analysis.and_then(Result::ok).flatten(),
                source,
                trial,
                result: &marked,
                text: &text,
                stats,
            };
            subject.meets(&directives, blessing)?;
        }
        Ok(marked)
    }
}
