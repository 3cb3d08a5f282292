//! Shows where the remaining checks run.

use crate::census::Check;
use crate::profile::{FunctionProfile, Profile};
use cranelift_codegen::{Context, ir::Inst};
use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::{fs, io, path::Path};

/// The `limit` blocks that execute the most checks, one a line.
pub fn list(profile: &Profile, limit: usize) -> String {
    let mut blocks = Vec::new();
    for function in &profile.functions {
        for (block, runs) in function.blocks() {
            blocks.push((runs * block.checks.len() as u64, runs, function, block));
        }
    }
    blocks.retain(|&(checks, ..)| checks > 0);
    blocks.sort_by_key(|&(checks, ..)| std::cmp::Reverse(checks));

    let total = profile.counts().checks as f64;
    let mut text = by_place(profile, total);
    for (checks, runs, function, block) in blocks.into_iter().take(limit) {
        let (first, _) = block.checks[0];
        let cold = function.counted.layout.is_cold(block.block);
        _ = writeln!(
            text,
            "{:5.1}% {runs:>9} x {:<2} {} {}{} {}",
            100.0 * checks as f64 / total,
            block.checks.len(),
            file_stem(function),
            block.block,
            if cold { " cold" } else { "" },
            function.counted.srcloc(first),
        );
    }
    text
}

/// How the executed checks divide among the kinds of code.
fn by_place(profile: &Profile, total: f64) -> String {
    let mut places = BTreeMap::<_, u64>::new();
    for function in profile.ran() {
        let mut context = Context::for_function(function.counted.clone());
        context.flowgraph();
        context.compute_loop_analysis();
        for (block, runs) in function.blocks() {
            let in_loop = context.loop_analysis.innermost_loop(block.block).is_some();
            for &(_, check) in &block.checks {
                let place = match check {
                    Check::Fallback => "added tests",
                    _ if function.counted.layout.is_cold(block.block) => "cold copies",
                    _ if in_loop => "loops",
                    _ => "code outside loops",
                };
                *places.entry(place).or_default() += runs;
            }
        }
    }
    let share = |(place, runs)| format!("{place} {:.1}%", 100.0 * runs as f64 / total);
    places.into_iter().map(share).collect::<Vec<_>>().join(", ") + "\n"
}

/// Writes each function that ran, before and after clif-opt, and after the mid-end with its counts.
pub fn write_clif(profile: &Profile, folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    for function in profile.ran() {
        let path = |stage| folder.join(format!("{}.{stage}.clif", file_stem(function)));
        fs::write(path("input"), function.input.to_string())?;
        fs::write(path("optimized"), function.optimized.to_string())?;
        fs::write(path("counted"), with_counts(function))?;
    }
    Ok(())
}

/// `f7-name` for `wasm[0]::function[7]::name`.
fn file_stem(function: &FunctionProfile) -> String {
    let symbol = &function.symbol;
    let rest = symbol.split_once("function[").map_or(&**symbol, |it| it.1);
    let words = rest.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    format!("f{:.60}", words.join("-"))
}

fn with_counts(profile: &FunctionProfile) -> String {
    let function = &profile.counted;
    let blocks: HashMap<_, _> = profile
        .blocks()
        .map(|(block, runs)| (block.block.to_string(), (block, runs)))
        .collect();
    let mut text = String::new();
    // The notes for the instructions of the current block that are still to come, last first.
    let mut notes = Vec::new();
    for line in function.to_string().lines() {
        let label = line.trim_start().split(['(', ' ', ':']).next();
        let note = match label.and_then(|label| blocks.get(label)) {
            Some(&(block, runs)) => {
                let insts = function.layout.block_insts(block.block).rev();
                notes = insts.map(|at| note(&block.checks, at, runs)).collect();
                format!("  ;; runs {runs}")
            }
            None if line.contains(" -> ") => String::new(),
            None => notes.pop().unwrap_or_default(),
        };
        _ = writeln!(text, "{line}{note}");
    }
    text
}

fn note(checks: &[(Inst, Check)], inst: Inst, runs: u64) -> String {
    match checks.iter().find(|&&(check, _)| check == inst) {
        Some((_, Check::Access)) => format!("  ;; CHECK {runs}"),
        Some((_, Check::Fallback)) => format!("  ;; TEST {runs}"),
        None => String::new(),
    }
}
