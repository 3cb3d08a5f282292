//! A function that clif-opt fails on is compiled as stock Wasmtime does.

use clif_opt_wasmtime::{CheckStyle, ClifOpt, FunctionInfo, Hook, engine_with_hook};
use clif_opt_wasmtime_testsuite::{Opponents, config};
use cranelift_codegen::Context;
use cranelift_codegen::ir::Value;
use std::sync::Arc;
use wasmtime::{Instance, Module, Store};

/// Hands clif-opt the function `broken` with an operand that does not exist, and then mends it.
struct Saboteur(ClifOpt);

impl Hook for Saboteur {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        if !info.symbol.ends_with("broken") {
            return self.0.before_compile(context, info);
        }
        let whole = context.func.clone();
        let exit = whole.layout.last_block().unwrap();
        let exit = whole.layout.last_inst(exit).unwrap();
        context.func.dfg.inst_args_mut(exit)[0] = Value::from_u32(1 << 20);
        let broken = context.func.clone();
        self.0.before_compile(context, info)?;
        assert!(context.func == broken, "it was changed");
        context.func = whole;
        Ok(())
    }
}

const WAT: &str = r#"(module
    (memory 1)
    (data (i32.const 7) "\2a")
    (func $load (param i32) (result i32) (i32.load8_u (i32.and (local.get 0) (i32.const 7))))
    (func $broken (export "run") (result i32) (call $load (i32.const 15))))"#;

#[test]
fn the_rest_of_the_module_is_optimized() {
    // Without the verifier, the failure is a panic.
    for verify in [true, false] {
        let clif_opt = ClifOpt::new().verify(verify);
        let hook = Arc::new(Saboteur(clif_opt.clone()));
        let engine = engine_with_hook(&config(CheckStyle::Trap), hook).unwrap();
        let mut store = Store::new(&engine, ());
        let instance = Instance::new(&mut store, &Module::new(&engine, WAT).unwrap(), &[]).unwrap();
        let run = instance.get_typed_func::<(), i32>(&mut store, "run");
        assert_eq!(run.unwrap().call(&mut store, ()).unwrap(), 42);

        assert_eq!(clif_opt.functions_failed(), 1);
        let failure = clif_opt.first_failure().unwrap();
        assert!(failure.contains("function[1]::broken: "), "{failure}");
        let stats = clif_opt.stats();
        assert_eq!((stats.functions, stats.checks_removed), (1, 1));
    }
}

#[test]
fn the_opponents_do_not_take_a_failure_for_a_pass() {
    let (clif_opt, config) = (ClifOpt::new(), config(CheckStyle::Trap));
    let opponents = Opponents::new(clif_opt.clone(), &config, 1).unwrap();
    opponents.check(WAT.as_bytes()).unwrap();

    let engine = engine_with_hook(&config, Arc::new(Saboteur(clif_opt))).unwrap();
    Module::new(&engine, WAT).unwrap();
    let report = opponents.check(WAT.as_bytes()).unwrap_err().to_string();
    assert!(report.contains("clif-opt failed on "), "{report}");
}
