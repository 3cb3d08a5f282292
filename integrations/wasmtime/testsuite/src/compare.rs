//! Makes the same calls with and without clif-opt.

use clif_opt_wasmtime::{ClifOpt, DomainKind, Stats};
use std::{env, iter::Sum, ops::Range};
use wasmtime::{
    Config, Engine, Extern, Linker, Module, Result, SharedMemory, Store, StoreLimits,
    StoreLimitsBuilder, Trap, Val, bail, ensure,
};
use wasmtime::{ExternType, Memory};

/// Of a memory larger than twice this, only so much at each end is compared.
const COMPARED_BYTES: usize = 1 << 19;

const MEMORY_BYTES: usize = 1 << 33;

/// The seeds that `CLIF_OPT_SEEDS=FROM..TO` names, or else the first `count`.
pub fn seeds(count: u64) -> Range<u64> {
    let Ok(text) = env::var("CLIF_OPT_SEEDS") else {
        return 0..count;
    };
    let parse = |(from, to): (&str, &str)| Some(from.parse().ok()?..to.parse().ok()?);
    let range = text.split_once("..").and_then(parse);
    range.expect("CLIF_OPT_SEEDS should be FROM..TO")
}

/// A call of an exported function.
#[derive(Debug)]
pub struct Call {
    /// The name of the export.
    pub function: String,
    /// The arguments.
    pub arguments: Vec<Val>,
}

/// How the calls ended, for a test to check that it tried both ways.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Calls that returned.
    pub returned: usize,
    /// Calls that changed memory and then went out of bounds.
    pub stopped_half_way: usize,
    /// All calls that went out of bounds.
    pub out_of_bounds: usize,
    /// Calls that went beyond an array.
    pub beyond_an_array: usize,
    /// Calls that used a null reference.
    pub null: usize,
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            returned: a.returned + b.returned,
            stopped_half_way: a.stopped_half_way + b.stopped_half_way,
            out_of_bounds: a.out_of_bounds + b.out_of_bounds,
            beyond_an_array: a.beyond_an_array + b.beyond_an_array,
            null: a.null + b.null,
        })
    }
}

/// A stock engine, and engines with clif-opt that must behave like it.
pub struct Comparison {
    stock: Engine,
    ours: Vec<(&'static str, Engine)>,
    optimizer: ClifOpt,
    asserting: ClifOpt,
}

impl Comparison {
    /// Engines with `config`: one that optimizes with `domain`, and one that asserts its facts.
    pub fn new(config: &Config, domain: DomainKind) -> Result<Self> {
        let optimizer = ClifOpt::new().domain(domain);
        let asserting = ClifOpt::new().domain(domain).assert_facts(true);
        Ok(Self {
            stock: Engine::new(config)?,
            ours: vec![
                ("optimized", optimizer.engine(config)?),
                ("with its facts asserted", asserting.engine(config)?),
            ],
            optimizer,
            asserting,
        })
    }

    /// What the optimizing engine has done so far.
    pub fn stats(&self) -> Stats {
        self.optimizer.stats()
    }

    /// Instantiates `wasm` in each engine and makes the calls that `plan` gives. It is an error
    /// if a result, a trap, or after any call an exported memory or global differs from stock's.
    pub fn run(&self, wasm: &[u8], plan: impl FnOnce(&Module) -> Vec<Call>) -> Result<Tally> {
        let module = Module::new(&self.stock, wasm)?;
        let calls = plan(&module);
        let (expected, tally) = observe(&module, &calls)?;
        for (name, engine) in &self.ours {
            let (seen, _) = observe(&Module::new(engine, wasm)?, &calls)?;
            for (step, (seen, expected)) in seen.iter().zip(&expected).enumerate() {
                // The depth at which the stack ends depends on the size of the frames.
                if [seen, expected]
                    .iter()
                    .any(|it| it.outcome == Err(Trap::StackOverflow))
                {
                    break;
                }
                let call = step.checked_sub(1).map(|index| &calls[index]);
                ensure!(
                    seen == expected,
                    "{name}, step {step} ({call:x?}) gives\n{seen:x?}\nand not\n{expected:x?}"
                );
            }
        }
        if let Some(failure) = (self.optimizer.first_failure()).or(self.asserting.first_failure()) {
            bail!("clif-opt failed on {failure}");
        }
        Ok(tally)
    }
}

/// All that the host can see after one step.
#[derive(Debug, PartialEq)]
struct Observation {
    outcome: Result<Vec<u128>, Trap>,
    globals: Vec<u128>,
    /// The length and a checksum of each.
    memories: Vec<(usize, u64)>,
}

/// One observation for the instantiation, and if that succeeds one for each call.
fn observe(module: &Module, calls: &[Call]) -> Result<(Vec<Observation>, Tally)> {
    let limits = StoreLimitsBuilder::new()
        .memory_size(MEMORY_BYTES)
        .table_elements(1 << 16);
    let mut store = Store::new(module.engine(), limits.build());
    store.limiter(|limits| limits);
    let mut linker = Linker::new(module.engine());
    for import in module.imports() {
        let memory: Extern = match import.ty() {
            ExternType::Memory(ty) if ty.is_shared() => {
                SharedMemory::new(module.engine(), ty)?.into()
            }
            ExternType::Memory(ty) => Memory::new(&mut store, ty)?.into(),
            other => bail!("cannot supply the import {other:?}"),
        };
        linker.define(&store, import.module(), import.name(), memory)?;
    }

    let mut tally = Tally::default();
    let instance = match linker.instantiate(&mut store, module) {
        Ok(instance) => instance,
        Err(error) => return Ok((vec![look(&mut store, &[], Err(trap(error)?))], tally)),
    };
    let exports: Vec<_> = instance
        .exports(&mut store)
        .map(|it| it.into_extern())
        .collect();
    let mut observations = vec![look(&mut store, &exports, Ok(Vec::new()))];
    for call in calls {
        let Some(function) = instance.get_func(&mut store, &call.function) else {
            bail!("no function is exported as {}", call.function);
        };
        let mut results = vec![Val::I32(0); function.ty(&store).results().len()];
        let outcome = match function.call(&mut store, &call.arguments, &mut results) {
            Ok(()) => Ok(results.iter().map(bits).collect()),
            Err(error) => {
                store.take_pending_exception();
                Err(trap(error)?)
            }
        };
        let now = look(&mut store, &exports, outcome);
        let wrote = observations
            .last()
            .is_some_and(|last| last.memories != now.memories);
        let out_of_bounds = now.outcome == Err(Trap::MemoryOutOfBounds);
        tally.returned += usize::from(now.outcome.is_ok());
        tally.out_of_bounds += usize::from(out_of_bounds);
        tally.stopped_half_way += usize::from(out_of_bounds && wrote);
        tally.beyond_an_array += usize::from(now.outcome == Err(Trap::ArrayOutOfBounds));
        tally.null += usize::from(now.outcome == Err(Trap::NullReference));
        observations.push(now);
    }
    Ok((observations, tally))
}

fn trap(error: wasmtime::Error) -> Result<Trap> {
    if error.is::<wasmtime::ThrownException>() {
        return Ok(Trap::UnhandledTag);
    }
    error.downcast()
}

fn bits(value: &Val) -> u128 {
    match *value {
        Val::I32(bits) => bits.cast_unsigned().into(),
        Val::I64(bits) => bits.cast_unsigned().into(),
        Val::F32(bits) => bits.into(),
        Val::F64(bits) => bits.into(),
        Val::V128(bits) => bits.as_u128(),
        // References of two stores can only be compared with null.
        reference => reference.ref_().is_some_and(|it| it.is_null()).into(),
    }
}

fn look(
    store: &mut Store<StoreLimits>,
    exports: &[Extern],
    outcome: Result<Vec<u128>, Trap>,
) -> Observation {
    let mut globals = Vec::new();
    let mut memories = Vec::new();
    for export in exports {
        match export {
            Extern::Global(global) => globals.push(bits(&global.get(&mut *store))),
            Extern::Memory(memory) => memories.push(summary(memory.data(&*store))),
            Extern::SharedMemory(memory) => memories.push(summary(shared_bytes(memory))),
            _ => {}
        }
    }
    Observation {
        outcome,
        globals,
        memories,
    }
}

#[expect(
    unsafe_code,
    reason = "Wasmtime has no safe way to read a shared memory"
)]
fn shared_bytes(memory: &SharedMemory) -> &[u8] {
    let cells = memory.data();
    // SAFETY: a cell has the layout of its byte, and no Wasm runs on this memory meanwhile.
    unsafe { std::slice::from_raw_parts(cells.as_ptr().cast(), cells.len()) }
}

fn summary(bytes: &[u8]) -> (usize, u64) {
    let (start, rest) = bytes.split_at(bytes.len().min(COMPARED_BYTES));
    let end = &rest[rest.len().saturating_sub(COMPARED_BYTES)..];
    // Each step is one to one, so a change of one word always shows.
    let mix = |sum: u64, word: u64| {
        (sum ^ word)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(29)
    };
    let checksum = [start, end].iter().fold(0, |sum, part| {
        let (words, tail) = part.as_chunks();
        let words = words.iter().map(|&word| u64::from_le_bytes(word));
        words
            .chain(tail.iter().map(|&byte| byte.into()))
            .fold(sum, mix)
    });
    (bytes.len(), checksum)
}
