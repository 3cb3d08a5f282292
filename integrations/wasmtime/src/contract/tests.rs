use crate::{CheckStyle, FunctionInfo, Hook, engine_with_hook};
use clif_opt::{Contract, RegionContract};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{ArgumentPurpose, Function, InstructionData, Value};
use std::sync::{Arc, Mutex};
use wasmtime::{Config, Inlining};

const PAGE: u64 = 1 << 16;

#[derive(Default)]
struct Recorder(Mutex<Vec<(Function, Contract)>>);

impl Hook for Recorder {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let contract = super::contract_of(&context.func, info);
        self.0
            .lock()
            .unwrap()
            .push((context.func.clone(), contract));
        Ok(())
    }
}

fn compile(wat: &str, adjust: impl Fn(&mut Config) -> &mut Config) -> Vec<(Function, Contract)> {
    let mut config = Config::new();
    CheckStyle::Trap.configure(&mut config).unwrap();
    adjust(&mut config)
        .wasm_custom_page_sizes(true)
        .parallel_compilation(false);
    let recorder = Arc::new(Recorder::default());
    let engine = engine_with_hook(&config, recorder.clone()).unwrap();
    match wat.starts_with("(component") {
        true => engine.precompile_component(wat.as_bytes()).unwrap(),
        false => engine.precompile_module(wat.as_bytes()).unwrap(),
    };
    std::mem::take(&mut recorder.0.lock().unwrap())
}

/// The offsets of the loads that lead from `vmctx` to `value`.
fn path(function: &Function, value: Value) -> Option<Vec<i32>> {
    let value = function.dfg.resolve_aliases(value);
    if function.special_param(ArgumentPurpose::VMContext) == Some(value) {
        return Some(Vec::new());
    }
    match function.dfg.insts[function.dfg.value_def(value).inst()?] {
        InstructionData::Load { arg, offset, .. } => {
            Some([path(function, arg)?, vec![offset.into()]].concat())
        }
        _ => None,
    }
}

/// Each load that has an alias region, with the region's description.
fn loads(function: &Function) -> impl Iterator<Item = (Value, &str)> {
    let dfg = &function.dfg;
    let blocks = function.layout.blocks();
    let insts = blocks.flat_map(|block| function.layout.block_insts(block));
    insts.filter_map(|inst| {
        let region = dfg.mem_flags[dfg.insts[inst].memflags()?].alias_region()?;
        let result = *dfg.inst_results(inst).first()?;
        Some((result, &*dfg.alias_regions[region].description))
    })
}

/// For each load of a memory's or the GC heap's length, the least and most that are promised.
fn promised_lengths((function, contract): &(Function, Contract)) -> Vec<Option<(u64, u64)>> {
    let promise = |(length, name): (Value, &str)| {
        let path = path(function, length)?;
        let mut promises = contract.regions().iter();
        let promise = promises.find(|it| it.name == name && it.path == path)?;
        Some((promise.min, promise.max))
    };
    let lengths = loads(function).filter(|(_, name)| *name == "VMMemoryDefinition+0x8");
    lengths.map(promise).collect()
}

#[test]
fn each_kind_of_memory_has_its_own_limits() {
    let wat = r#"(module
        (import "" "plain" (memory 1))
        (import "" "shared" (memory 2 20 shared))
        (memory 3 30)
        (memory 4 40 shared)
        (memory i64 5)
        (memory 6 60 (pagesize 1))
        (func (param i32 i64)
            (drop (i32.load 0 (local.get 0)))
            (drop (i32.load 1 (local.get 0)))
            (drop (i32.load 2 (local.get 0)))
            (drop (i32.load 3 (local.get 0)))
            (drop (i32.load 4 (local.get 1)))
            (drop (i32.load 5 (local.get 0)))))"#;
    let expected = [
        (PAGE, 1 << 32),
        (2 * PAGE, 20 * PAGE),
        (3 * PAGE, 30 * PAGE),
        (4 * PAGE, 40 * PAGE),
        (5 * PAGE, u64::MAX - (PAGE - 1)),
        (6, 60),
    ];
    let functions = compile(wat, |config| config);
    assert_eq!(promised_lengths(&functions[0]), expected.map(Some));
}

#[test]
fn code_inlined_from_another_module_gets_no_promise() {
    let wat = r#"(component
        (core module $small
            (memory 1)
            (func (export "load") (param i32) (result i32) (i32.load (local.get 0))))
        (core module $large
            (import "small" "load" (func $load (param i32) (result i32)))
            (memory 100)
            (func (export "both") (param i32) (result i32)
                (call $load (i32.load (local.get 0)))))
        (core instance $small (instantiate $small))
        (core instance (instantiate $large (with "small" (instance $small)))))"#;
    let functions = compile(wat, |config| config.compiler_inlining(Inlining::Yes));
    let promised: Vec<_> = functions.iter().map(promised_lengths).collect();
    let caller = vec![Some((100 * PAGE, 1 << 32)), None];
    assert!(promised.contains(&caller), "{promised:?}");
}

/// For each load whose region's description starts with `prefix`, whether the contract sets `key`.
fn loads_with(
    (function, contract): &(Function, Contract),
    prefix: &[&str],
    key: fn(&RegionContract) -> bool,
) -> Vec<bool> {
    let is_set = |name: &str| (contract.regions().iter()).any(|it| it.covers(name) && key(it));
    (loads(function))
        .filter(|(_, name)| prefix.iter().any(|it| name.starts_with(it)))
        .map(|(_, name)| is_set(name))
        .collect()
}

const MEMORIES: &[&str] = &["DefinedMemory", "PublicMemory"];

#[test]
fn sharing_is_read_for_each_memory() {
    let shared = |first: &str, inlining| {
        let wat = format!(
            r#"(module
                (import "" "" (memory 1 1 {first}))
                (memory 1 1 shared)
                (memory 1 1)
                (memory (export "") 1 1)
                (func (param i32)
                    (drop (i32.load 0 (local.get 0)))
                    (drop (i32.load 1 (local.get 0)))
                    (drop (i32.load 2 (local.get 0)))
                    (drop (i32.load 3 (local.get 0)))))"#
        );
        let functions = compile(&wat, |config| config.compiler_inlining(inlining));
        assert_eq!(
            loads_with(&functions[0], MEMORIES, |it| it.protected),
            [true; 4]
        );
        loads_with(&functions[0], MEMORIES, |it| it.shared)
    };
    assert_eq!(shared("", Inlining::No), [false, true, false, false]);
    // Imported and exported memories are in one region.
    assert_eq!(shared("shared", Inlining::No), [true, true, false, true]);
    assert_eq!(shared("", Inlining::InterModule), [true; 4]);
}

#[test]
fn the_preset_has_the_names_that_wasmtime_uses() {
    let wat = r#"(module
        (type $cell (struct (field i32)))
        (import "" "" (table 1 funcref))
        (table 1 funcref)
        (func (param (ref $cell) i32) (result i32)
            (drop (table.get 0 (local.get 1)))
            (drop (table.get 1 (local.get 1)))
            (struct.get $cell 0 (local.get 0))))"#;
    let has = |function: &(Function, Contract), prefix, key| {
        let loads = loads_with(function, &[prefix], key);
        !loads.is_empty() && !loads.contains(&false)
    };
    let plain = &compile(wat, |config| config.wasm_gc(true))[0];
    // Wasmtime follows the pointers in a table, so its contents are no guest's to choose.
    assert_eq!(
        loads_with(plain, &["PublicTable", "DefinedTable"], |it| it.protected),
        [false; 2]
    );
    assert!(has(plain, "GcHeap", |it| it.protected && it.shared));
    assert!(!loads_with(plain, &[""], |it| it.meters || it.polled).contains(&true));

    for target in ["pulley32", "pulley64"] {
        let interrupted = &compile(wat, |config| {
            let config = config.wasm_gc(true).target(target).unwrap();
            config.consume_fuel(true).epoch_interruption(true)
        })[0];
        assert!(interrupted.1.has_branching_selections());
        assert!(has(interrupted, "EpochCounter", |it| it.polled));
        assert!(loads_with(interrupted, &[""], |it| it.meters).contains(&true));
    }
}
