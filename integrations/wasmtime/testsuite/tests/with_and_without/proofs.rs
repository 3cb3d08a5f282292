//! With a solver, each function is either proved or compiled as stock Wasmtime does.

use clif_opt::proof::Sandbox;
use clif_opt_wasmtime::{CheckStyle, ClifOpt, FunctionInfo, Hook, SolverKind, SolverSettings};
use clif_opt_wasmtime::{engine_with_hook, sandbox_of};
use clif_opt_wasmtime_testsuite::{Setting, config};
use cranelift_codegen::Context;
use std::sync::{Arc, Mutex};
use wasmtime::{Config, Engine, Instance, Module, Store, Trap};

/// A loop, a masked index, and a second access behind a sealed call.
const SUM: &str = r#"(module
    (memory 1)
    (data (i32.const 8) "\07")
    (func $peek (param i32) (result i32) (i32.load (i32.and (local.get 0) (i32.const 1020))))
    (func (export "run") (param $at i32) (result i32) (local $sum i32) (local $left i32)
        (local.set $left (i32.const 8))
        (loop $next
            (local.set $sum (i32.add (local.get $sum) (i32.load (local.get $at))))
            (local.set $at (i32.add (local.get $at) (i32.const 4)))
            (br_if $next (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))
        (i32.store (local.get $at) (call $peek (local.get $sum)))
        (i32.add (local.get $sum) (i32.load (local.get $at)))))"#;

const TABLES: &str = r#"(module
    (table $fixed 3 3 funcref)
    (table $growing 9 funcref)
    (elem (table $fixed) (i32.const 0) func $one)
    (elem (table $growing) (i32.const 0) func $one)
    (func $one (result i32) (i32.const 1))
    (func (export "run") (param i32) (result i32)
        (i32.add
            (call_indirect $growing (result i32) (local.get 0))
            (call_indirect $fixed (result i32) (local.get 0)))))"#;

const WIDE: &str = r#"(module
    (memory i64 1)
    (func (export "run") (param i32) (result i32)
        (i32.store offset=4 (i64.extend_i32_u (local.get 0)) (local.get 0))
        (i32.load (i64.extend_i32_u (local.get 0)))))"#;

const SMALL_PAGES: &str = r#"(module
    (memory 100 (pagesize 1))
    (func (export "run") (param i32) (result i32)
        (i32.store offset=4 (local.get 0) (local.get 0))
        (i32.load (local.get 0))))"#;

const ARRAY: &str = r#"(module
    (type $pair (array (mut i32)))
    (global $both (ref $pair) (array.new_fixed $pair 2 (i32.const 5) (i32.const 6)))
    (func (export "run") (param i32) (result i32)
        (array.get $pair (global.get $both) (local.get 0))))"#;

fn results(engine: &Engine, wat: &str) -> Vec<Result<i32, Trap>> {
    let mut store = Store::new(engine, ());
    let instance = Instance::new(&mut store, &Module::new(engine, wat).unwrap(), &[]).unwrap();
    let run = (instance.get_typed_func::<i32, i32>(&mut store, "run")).unwrap();
    let call = |at| (run.call(&mut store, at)).map_err(|error| error.downcast().unwrap());
    Vec::from([0, 1, 4, 96, 65_500, 65_504, 65_536, -1].map(call))
}

#[test]
#[ignore = "needs a solver"]
fn small_modules_are_proved_in_every_style() {
    for setting in Setting::all() {
        let (config, clif_opt) = (setting.config(), ClifOpt::new());
        let clif_opt = clif_opt.prove(SolverSettings::default());
        let (stock, ours) = (Engine::new(&config), clif_opt.engine(&config));
        let (stock, ours) = (stock.unwrap(), ours.unwrap());
        for wat in [SUM, TABLES, WIDE, SMALL_PAGES, ARRAY] {
            assert_eq!(results(&ours, wat), results(&stock, wat), "{setting}");
            let failure = clif_opt.first_unproved().or(clif_opt.first_failure());
            assert_eq!(failure, None, "{setting}\n{wat}");
        }
        assert_eq!(clif_opt.functions_proved(), 7, "{setting}");
        assert!(clif_opt.stats().checks_removed > 0, "{setting}");
    }
}

#[test]
#[ignore = "needs a solver"]
fn an_unproved_function_is_stocks() {
    let wat = r#"(module
        (memory 1)
        (func $sum (param $at i32) (param $end i32) (result i32) (local $sum i32)
            (loop $next
                (local.set $sum (i32.add (local.get $sum) (i32.load (local.get $at))))
                (local.set $at (i32.add (local.get $at) (i32.const 4)))
                (br_if $next (i32.lt_u (local.get $at) (local.get $end))))
            (local.get $sum)))"#;
    let config = config(CheckStyle::Trap);
    let code = |engine: wasmtime::Result<Engine>| engine.unwrap().precompile_module(wat.as_bytes());
    let stock = code(Engine::new(&config)).unwrap();
    let optimized = code(ClifOpt::new().engine(&config)).unwrap();
    assert!(optimized != stock);

    let mut settings = SolverSettings::new(SolverKind::Cvc5);
    let patient = ClifOpt::new().prove(settings.clone());
    assert!(code(patient.engine(&config)).unwrap() == optimized);

    settings.effort = Some(1);
    let hasty = ClifOpt::new().prove(settings);
    assert!(code(hasty.engine(&config)).unwrap() == stock);
    assert_eq!(
        (hasty.functions_proved(), hasty.functions_unproved()),
        (0, 1)
    );
    assert!(hasty.first_unproved().unwrap().contains("::sum"));
    let stats = hasty.stats();
    assert_eq!((stats.checks, stats.checks_removed), (1, 0));
    assert_eq!(stats.instructions_after, stats.instructions_before);
}

#[test]
fn a_missing_solver_fails_the_compilation() {
    let mut settings = SolverSettings::default();
    settings.program = Some("./no-such-solver".into());
    let clif_opt = ClifOpt::new().prove(settings);
    let engine = clif_opt.engine(&config(CheckStyle::Trap)).unwrap();
    let error = format!("{:#}", Module::new(&engine, SUM).unwrap_err());
    assert!(
        error.contains("`./no-such-solver` was not found"),
        "{error}"
    );
    assert_eq!(clif_opt.functions_proved(), 0);
}

#[test]
fn asserted_facts_cannot_be_proved() {
    let clif_opt = ClifOpt::new().prove(SolverSettings::default());
    let engine = clif_opt.assert_facts(true).engine(&Config::new()).unwrap();
    let error = format!("{:#}", Module::new(&engine, SUM).unwrap_err());
    assert!(error.contains("assert_facts"), "{error}");
}

#[derive(Default)]
struct LastSandbox(Mutex<Sandbox>);

impl Hook for LastSandbox {
    fn before_compile(&self, _: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        *self.0.lock().unwrap() = sandbox_of(info);
        Ok(())
    }
}

/// The reservation, the guard and `mispredict` of the memories, the tables and the GC heap.
fn areas(config: &Config, wat: &str) -> Vec<(u64, u64, bool)> {
    let hook = Arc::new(LastSandbox::default());
    let engine = engine_with_hook(config, hook.clone()).unwrap();
    engine.precompile_module(wat.as_bytes()).unwrap();
    let areas = hook.0.lock().unwrap().areas.clone();
    Vec::from_iter((areas.iter()).map(|area| (area.reservation, area.guard, area.mispredict)))
}

#[test]
fn the_sandbox_follows_the_engine() {
    let nothing = (0, 0, false);
    let mut pooled = config(CheckStyle::Pooled);
    pooled
        .gc_heap_reservation(1 << 20)
        .gc_heap_guard_size(1 << 17);
    let (memories, collected) = ((1 << 30, 1 << 16, true), (1 << 20, 1 << 17, false));
    assert_eq!(areas(&pooled, TABLES), [memories, (3, 0, true), collected]);
    let no_faults = (0, 0, true);
    assert_eq!(
        areas(&pooled, SMALL_PAGES),
        [no_faults, no_faults, collected]
    );

    let mut pulley = pooled.clone();
    pulley.target("pulley64").unwrap();
    assert_eq!(areas(&pulley, SUM), [nothing; 3]);
    assert_eq!(areas(pooled.signals_based_traps(false), SUM), [nothing; 3]);
    assert_eq!(areas(&config(CheckStyle::Trap), SUM)[0], nothing);
}
