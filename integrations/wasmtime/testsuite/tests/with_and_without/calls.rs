//! A call keeps a memory's base and bound only if the callee cannot reach the host.

use clif_opt_wasmtime::{CheckStyle, ClifOpt, DomainKind, FunctionInfo, Hook, engine_with_hook};
use clif_opt_wasmtime_testsuite::{Call, Comparison, Opponents, Setting, config};
use cranelift_codegen::Context;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use wasmtime::{Config, Engine, Val};

/// `run` stores before and after a call of `$outer`, which calls a function with this body.
fn module(memory: &str, inner: &str) -> String {
    format!(
        r#"(module
            (type $plain (func))
            (memory (export "memory") {memory})
            (global $count (mut i32) (i32.const 0))
            (global $reference (mut funcref) (ref.null func))
            (table funcref (elem $grow))
            (func $grow (drop (memory.grow (i32.const 1))))
            (func $inner {inner})
            (func $outer (call $inner))
            (func $run (export "run") (param $at i32) (param $next i32) (result i32)
                (i32.store (local.get $at) (global.get $count))
                (call $outer)
                (i32.store (local.get $next) (global.get $count))
                (i32.load (local.get $at))))"#
    )
}

const WRITES: &str = "(i32.store (i32.const 8) (i32.const 7)) (global.set $count (i32.const 5))";

/// Counts the loads of a memory's base that are left in each function, by its symbol.
#[derive(Default)]
struct BaseLoads(Mutex<BTreeMap<String, usize>>);

impl Hook for BaseLoads {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        ClifOpt::new().before_compile(context, info)?;
        let (dfg, layout) = (&context.func.dfg, &context.func.layout);
        let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
        let regions = insts.map(|inst| dfg.insts[inst].alias_region(dfg));
        let count = regions.filter(|&region| region == info.memories[0].base_region);
        (self.0.lock().unwrap()).insert(info.symbol.to_owned(), count.count());
        Ok(())
    }
}

struct Counter(Engine, Arc<BaseLoads>);

impl Counter {
    fn new(config: &Config) -> Self {
        let loads = Arc::new(BaseLoads::default());
        Self(engine_with_hook(config, loads.clone()).unwrap(), loads)
    }

    /// For each function `run` that has been compiled since, whether it loads the base just once.
    fn take(&self) -> Vec<bool> {
        let all = std::mem::take(&mut *self.1.0.lock().unwrap()).into_iter();
        let runs = all.filter(|(symbol, _)| symbol.ends_with("::run"));
        runs.map(|(_, count)| count == 1).collect()
    }

    fn keeps_the_base(&self, wat: &str) -> bool {
        self.0.precompile_module(wat.as_bytes()).unwrap();
        self.take() == [true]
    }
}

/// One engine compiles them all, so what it has found of one module must not serve for the next.
#[test]
fn only_a_callee_with_no_way_to_the_host_keeps_the_base() {
    for style in [CheckStyle::Trap, CheckStyle::Branch, CheckStyle::Spectre] {
        let counter = Counter::new(&config(style));
        for inner in [
            "(drop (memory.grow (i32.const 1)))",
            "(call $grow)",
            "(return_call $grow)",
            "(if (i32.const 0) (then (call $grow)))",
            "(call $outer) (call $grow)",
            "(call_indirect (type $plain) (i32.const 0))",
            "(call_ref $plain (ref.func $grow))",
            // A builtin runs the store's call hook, which can do anything.
            "(memory.fill (i32.const 0) (i32.const 0) (global.get $count))",
            "(drop (f32.ceil (f32.const 1.5)))",
            "(drop (i32.trunc_f64_s (f64.const 1.5)))",
            "(drop (i64.trunc_f32_u (f32.const 1.5)))",
            "(drop (global.get $reference))",
        ] {
            for sealed in [
                WRITES,
                "(if (global.get $count) (then (return_call $outer)))",
            ] {
                assert!(counter.keeps_the_base(&module("1", sealed)), "{style}");
            }
            assert!(
                !counter.keeps_the_base(&module("1", inner)),
                "{style}: {inner}"
            );
        }
        let importing = module("1", "(call $host)").replacen(
            "(memory",
            "(import \"host\" \"f\" (func $host)) (memory",
            1,
        );
        assert!(!counter.keeps_the_base(&importing), "{style}");
    }
}

#[test]
fn each_module_of_a_component_is_judged_by_itself() {
    let counter = Counter::new(&config(CheckStyle::Trap));
    let core = |inner| module("1", inner).replacen("(module", "(core module", 1);
    let wat = format!(
        "(component {} {} {})",
        core(WRITES),
        core("(call $grow)"),
        core("")
    );
    counter.0.precompile_component(wat.as_bytes()).unwrap();
    assert_eq!(counter.take(), [true, false, true]);
}

#[test]
fn no_call_keeps_it_where_the_host_or_a_thread_can_step_in() {
    let wat = module("1", WRITES);
    let trap = || config(CheckStyle::Trap);
    assert!(!Counter::new(trap().consume_fuel(true)).keeps_the_base(&wat));
    assert!(!Counter::new(trap().epoch_interruption(true)).keeps_the_base(&wat));
    let two = wat.replacen("(global", "(memory 1 1 shared) (global", 1);
    assert!(!Counter::new(&trap()).keeps_the_base(&two));
}

#[test]
fn a_caller_sees_what_its_callee_has_written_or_grown() {
    let call = |arguments: [i32; 2]| Call {
        function: "run".to_owned(),
        arguments: arguments.map(Val::I32).into(),
    };
    for setting in Setting::all() {
        let comparison = Comparison::new(&setting.config(), DomainKind::Fast).unwrap();
        for (inner, returned) in [(WRITES, 2), ("(call $grow)", 3)] {
            let calls = [[8, 65536], [8, 12], [0, 65532], [0, 1 << 20]].map(call);
            let tally = comparison.run(module("1", inner).as_bytes(), |_| calls.into());
            assert_eq!(tally.unwrap().returned, returned, "{setting}");
        }
    }
}

#[test]
fn no_opponent_escapes_across_a_call() {
    for setting in Setting::all() {
        let opponents = Opponents::new(ClifOpt::new(), &setting.config(), 100).unwrap();
        for inner in [WRITES, "(call $grow)"] {
            opponents.check(module("1", inner).as_bytes()).unwrap();
        }
        assert!(opponents.runs() > 0);
    }
}
