//! Exact counts of what a program executes.
//!
//! A hook runs Cranelift's mid-end itself, takes a census of each block and gives the block a
//! counter. The engine is told not to optimize, so the blocks run as they were counted.

use crate::census::{BlockCensus, Check, census};
use crate::program::{run, timed};
use clif_opt_wasmtime::{CheckStyle, FunctionInfo, Hook, engine_with_hook};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, MemFlagsData, Type, types::I64};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::{CodegenResult, Context, settings, settings::Configurable};
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use wasmtime::{Config, Module, OptLevel, RegallocAlgorithm, Result};

/// The totals of one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    /// Checks executed, `fallback_tests` among them.
    pub checks: u64,
    /// Executions of the tests that clif-opt added.
    pub fallback_tests: u64,
    /// CLIF instructions executed.
    pub instructions: u64,
    /// CLIF instructions in the module.
    pub size: u64,
    /// The machine code of the module's functions without counters, or 0 if that was skipped.
    pub code_bytes: u64,
}

/// Whether to compile each function a second time, without counters, for the size of its code.
#[derive(Clone, Copy)]
pub enum CodeSize {
    Measure,
    Skip,
}

pub struct Profile {
    pub output: String,
    pub functions: Vec<FunctionProfile>,
}

pub struct FunctionProfile {
    pub symbol: String,
    /// As Wasmtime made it.
    pub input: Function,
    /// As clif-opt left it.
    pub optimized: Function,
    /// After the mid-end, without counters.
    pub counted: Function,
    /// What clif-opt took.
    pub time: Duration,
    code_bytes: u64,
    blocks: Vec<BlockCensus>,
    /// One for each of `blocks`. The compiled code holds their addresses.
    counters: Box<[AtomicU64]>,
}

impl FunctionProfile {
    /// Each block, and how often it ran.
    pub fn blocks(&self) -> impl Iterator<Item = (&BlockCensus, u64)> {
        let runs = self.counters.iter().map(|counter| counter.load(Relaxed));
        self.blocks.iter().zip(runs)
    }
}

impl Profile {
    /// Compiles a WASI command, with `step` before the mid-end, and runs it.
    pub fn take(
        wasm: &[u8],
        style: CheckStyle,
        step: Option<Arc<dyn Hook>>,
        code_size: CodeSize,
    ) -> Result<Self> {
        let mut config = Config::new();
        style.configure(&mut config)?;
        config
            .cranelift_opt_level(OptLevel::None)
            .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
        let profiler = Arc::new(Profiler {
            step,
            code_size,
            optimizing: OnceLock::new(),
            functions: Mutex::default(),
        });
        let engine = engine_with_hook(&config, profiler.clone())?;
        let output = run(&Module::new(&engine, wasm)?)?.output;
        let mut functions = std::mem::take(&mut *profiler.functions.lock().expect("no panic"));
        functions.sort_by(|a, b| a.symbol.cmp(&b.symbol));
        Ok(Self { output, functions })
    }

    /// The functions that were called.
    pub fn ran(&self) -> impl Iterator<Item = &FunctionProfile> {
        let functions = self.functions.iter();
        functions.filter(|function| function.blocks().any(|(_, runs)| runs > 0))
    }

    pub fn counts(&self) -> Counts {
        total(self.functions.iter())
    }

    /// As `counts`, with the sizes of the functions that were called.
    pub fn counts_of_ran(&self) -> Counts {
        total(self.ran())
    }
}

fn total<'a>(functions: impl Iterator<Item = &'a FunctionProfile>) -> Counts {
    let mut counts = Counts::default();
    for function in functions {
        counts.code_bytes += function.code_bytes;
        for (block, runs) in function.blocks() {
            counts.size += block.instructions;
            counts.instructions += runs * block.instructions;
            for &(_, check) in &block.checks {
                counts.checks += runs;
                counts.fallback_tests += runs * u64::from(check == Check::Fallback);
            }
        }
    }
    counts
}

struct Profiler {
    step: Option<Arc<dyn Hook>>,
    code_size: CodeSize,
    optimizing: OnceLock<OwnedTargetIsa>,
    functions: Mutex<Vec<FunctionProfile>>,
}

impl Hook for Profiler {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let input = context.func.clone();
        let step = self.step.as_ref();
        let (outcome, time) = timed(|| step.map_or(Ok(()), |it| it.before_compile(context, info)));
        outcome?;
        let optimized = context.func.clone();

        let isa = self.optimizing.get_or_init(|| with_mid_end(info.isa));
        let code_bytes = run_mid_end(context, &**isa, self.code_size)
            .map_err(|error| format!("{}: {error}", info.symbol))?;
        let blocks = census(&context.func);
        let profile = FunctionProfile {
            symbol: info.symbol.to_owned(),
            input,
            optimized,
            counted: context.func.clone(),
            time,
            code_bytes,
            counters: blocks.iter().map(|_| AtomicU64::new(0)).collect(),
            blocks,
        };
        add_counters(&mut context.func, &profile, isa.pointer_type());
        self.functions.lock().expect("no panic").push(profile);
        Ok(())
    }
}

/// Returns the size of the function's code, or 0.
fn run_mid_end(context: &mut Context, isa: &dyn TargetIsa, size: CodeSize) -> CodegenResult<u64> {
    let control = &mut Default::default();
    if let CodeSize::Skip = size {
        return context.optimize(isa, control).map(|()| 0);
    }
    // Compiling leaves the function as the mid-end made it.
    let mut own = Context::for_function(context.func.clone());
    let code = own.compile(isa, control).map_err(|error| error.inner)?;
    let bytes = code.code_buffer().len();
    context.func = own.func;
    Ok(bytes as u64)
}

/// The same target with Wasmtime's default optimizations and register allocator.
fn with_mid_end(isa: &dyn TargetIsa) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    for flag in isa.flags().iter() {
        let copied = flags.set(flag.name, &flag.value_string());
        copied.expect("a flag takes the value that it has");
    }
    flags.set("opt_level", "speed").expect("a known flag");
    let allocator = flags.set("regalloc_algorithm", "backtracking");
    allocator.expect("a known flag");
    let target = isa::Builder::from_target_isa(isa);
    let finished = target.finish(settings::Flags::new(flags));
    finished.expect("the level does not decide whether a target is valid")
}

fn add_counters(function: &mut Function, profile: &FunctionProfile, pointer: Type) {
    let flags = MemFlagsData::trusted();
    for (block, counter) in profile.blocks.iter().zip(&profile.counters) {
        let mut at = FuncCursor::new(function).at_first_insertion_point(block.block);
        let address = counter.as_ptr().expose_provenance();
        let address = at.ins().iconst(pointer, address as i64);
        let runs = at.ins().load(I64, flags, address, 0);
        let one = at.ins().iconst(I64, 1);
        let runs = at.ins().iadd(runs, one);
        at.ins().store(flags, runs, address, 0);
    }
}

#[cfg(test)]
mod tests;
