//! Arbitrary valid modules from `wasm-smith`.

use arbitrary::Unstructured;
use clif_opt_wasmtime::{ClifOpt, DomainKind};
use clif_opt_wasmtime_testsuite::{Call, Comparison, Opponents, Setting, Tally, seeds};
use fastrand::Rng;
use rayon::prelude::*;
use wasm_smith::{InstructionKind, InstructionKinds, MemoryOffsetChoices};
use wasmtime::{Module, Val, ValType};

fn generate(rng: &mut Rng, has_threads: bool) -> Vec<u8> {
    use InstructionKind::{Control, MemoryInt, NumericInt, Parametric, Variable};
    // Most modules keep to the instructions that clif-opt interprets.
    let everything = rng.u8(..3) == 0;
    let config = wasm_smith::Config {
        allowed_instructions: match everything {
            true => InstructionKinds::all(),
            false => InstructionKinds::new(&[Control, MemoryInt, NumericInt, Parametric, Variable]),
        },
        allow_floats: everything,
        simd_enabled: everything,
        gc_enabled: everything,
        exceptions_enabled: everything,
        reference_types_enabled: everything,
        wide_arithmetic_enabled: everything,
        custom_page_sizes_enabled: true,
        limit_arrays_in_const_exprs: true,
        threads_enabled: has_threads,
        // These may differ from one compilation to the next.
        relaxed_simd_enabled: false,
        canonicalize_nans: true,
        disallow_traps: rng.u8(..4) == 0 && !everything,
        allow_start_export: false,
        export_everything: true,
        max_imports: 0,
        max_data_segments: 1,
        max_element_segments: 1,
        min_types: 1,
        min_funcs: 2,
        max_funcs: 6,
        max_instructions: 400,
        min_memories: 1,
        max_memories: 3,
        memory_max_size_required: true,
        max_memory32_bytes: 4 << 16,
        max_memory64_bytes: 4 << 16,
        memory_offset_choices: MemoryOffsetChoices(95, 4, 1),
        max_table_elements: 100,
        ..Default::default()
    };
    let entropy: Vec<u8> = (0..20_000).map(|_| rng.u8(..)).collect();
    let mut module = wasm_smith::Module::new(config, &mut Unstructured::new(&entropy)).unwrap();
    module.ensure_termination(2000).unwrap();
    module.to_bytes()
}

fn argument(ty: ValType, rng: &mut Rng) -> Option<Val> {
    let number = match rng.u8(..4) {
        0 => rng.i64(..),
        1 => (rng.i64(0..3) << 16) - rng.i64(0..16),
        _ => rng.i64(0..100),
    };
    match ty {
        ValType::I32 => Some(Val::I32(number as i32)),
        ValType::I64 => Some(Val::I64(number)),
        other => Val::default_for_ty(&other),
    }
}

fn calls(module: &Module, rng: &mut Rng) -> Vec<Call> {
    let mut calls = Vec::new();
    for _ in 0..4 {
        calls.extend(module.exports().filter_map(|export| {
            let ty = export.ty().func()?.clone();
            Some(Call {
                function: export.name().to_owned(),
                arguments: ty
                    .params()
                    .map(|ty| argument(ty, rng))
                    .collect::<Option<_>>()?,
            })
        }));
    }
    calls
}

fn fail(seed: u64, setting: Setting, wasm: &[u8], error: &wasmtime::Error) -> ! {
    let path = format!("{}/smith-{seed}.wasm", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&path, wasm).unwrap();
    panic!("seed {seed}, {setting}, in {path}: {error:?}")
}

#[test]
fn same_results_traps_and_memory() {
    let settings = Setting::all();
    let comparison =
        |setting: &Setting| Comparison::new(&setting.config(), DomainKind::Fast).unwrap();
    let comparisons: Vec<_> = settings.iter().map(comparison).collect();
    let run = |seed| {
        let mut rng = Rng::with_seed(seed);
        // With threads, a call could wait for ever.
        let wasm = generate(&mut rng, false);
        let index = seed as usize % comparisons.len();
        let tally = comparisons[index].run(&wasm, |module| calls(module, &mut rng));
        tally.unwrap_or_else(|error| fail(seed, settings[index], &wasm, &error))
    };
    let tally: Tally = seeds(2000).into_par_iter().map(run).sum();
    println!("{tally:?}");
    assert!(tally.returned > 0 && tally.out_of_bounds > 0, "{tally:?}");
}

#[test]
fn no_opponent_escapes() {
    let opponents =
        |setting: Setting| Opponents::new(ClifOpt::new(), &setting.config(), 10).unwrap();
    let with_opponents = |setting| (setting, opponents(setting));
    let opponents: Vec<_> = Setting::all().into_iter().map(with_opponents).collect();
    seeds(2000).into_par_iter().for_each(|seed| {
        let (setting, opponents) = &opponents[seed as usize % opponents.len()];
        let wasm = generate(&mut Rng::with_seed(seed), setting.has_threads());
        if let Err(error) = opponents.check(&wasm) {
            fail(seed, *setting, &wasm, &error);
        }
    });
    for (setting, opponents) in &opponents {
        println!("{setting}: {} runs", opponents.runs());
        assert!(opponents.runs() > 0, "{setting}");
    }
}
