use crate::{CheckStyle, FunctionInfo, Hook, engine_with_hook};
use clif_opt::Contract;
use cranelift_codegen::Context;
use cranelift_codegen::ir::{ArgumentPurpose, Function, InstructionData, Value};
use std::sync::{Arc, Mutex};
use wasmtime::{Config, Inlining};

const PAGE: u64 = 1 << 16;

#[derive(Default)]
struct Recorder(Mutex<Vec<(Function, Contract)>>);

impl Hook for Recorder {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        let contract = super::of(&context.func, info);
        self.0
            .lock()
            .unwrap()
            .push((context.func.clone(), contract));
        Ok(())
    }
}

fn compile(style: CheckStyle, wat: &str) -> Vec<(Function, Contract)> {
    let mut config = Config::new();
    style.configure(&mut config).unwrap();
    config
        .wasm_custom_page_sizes(true)
        .compiler_inlining(Inlining::Yes)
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

/// For each load of a memory's or the GC heap's length, the least and most that are promised.
fn promised_lengths((function, contract): &(Function, Contract)) -> Vec<Option<(u64, u64)>> {
    let dfg = &function.dfg;
    let blocks = function.layout.blocks();
    let insts = blocks.flat_map(|block| function.layout.block_insts(block));
    let promise = |inst| {
        let region = dfg.mem_flags[dfg.insts[inst].memflags()?].alias_region()?;
        let name = &dfg.alias_regions[region].description;
        (name == "VMMemoryDefinition+0x8").then(|| {
            let path = path(function, dfg.first_result(inst))?;
            let mut promises = contract.regions().iter();
            let promise = promises.find(|it| it.name == *name && it.path == path)?;
            Some((promise.min, promise.max))
        })
    };
    insts.filter_map(promise).collect()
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
    let functions = compile(CheckStyle::Trap, wat);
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
    let functions = compile(CheckStyle::Trap, wat);
    let promised: Vec<_> = functions.iter().map(promised_lengths).collect();
    let caller = vec![Some((100 * PAGE, 1 << 32)), None];
    assert!(promised.contains(&caller), "{promised:?}");
}
