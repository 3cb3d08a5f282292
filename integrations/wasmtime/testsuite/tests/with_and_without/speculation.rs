//! A Spectre guard goes only where data flow alone makes it needless.

use clif_opt_wasmtime::{CheckStyle, ClifOpt, FunctionInfo, Hook, engine_with_hook};
use clif_opt_wasmtime_testsuite::config;
use cranelift_codegen::Context;
use std::sync::{Arc, Mutex};

#[derive(Default)]
struct FinalText(Mutex<String>);

impl Hook for FinalText {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        ClifOpt::new().before_compile(context, info)?;
        context.optimize(info.isa, &mut Default::default()).unwrap();
        *self.0.lock().unwrap() = context.func.to_string();
        Ok(())
    }
}

fn guards_left(body: &str) -> usize {
    let text = Arc::new(FinalText::default());
    let engine = engine_with_hook(&config(CheckStyle::Spectre), text.clone()).unwrap();
    let wat = format!("(module (memory 1) (func (param $p i32) (local $i i32) {body}))");
    engine.precompile_module(wat.as_bytes()).unwrap();
    text.0
        .lock()
        .unwrap()
        .matches("select_spectre_guard")
        .count()
}

#[test]
fn a_mask_or_a_width_removes_a_guard() {
    assert_eq!(
        guards_left("(drop (i32.load (i32.and (local.get $p) (i32.const 255))))"),
        0
    );
    assert_eq!(
        guards_left("(drop (i32.load offset=64 (i32.load8_u (i32.const 0))))"),
        0
    );
}

#[test]
fn a_branch_does_not() {
    for body in [
        "(if (i32.lt_u (local.get $p) (i32.const 100)) (then (drop (i32.load (local.get $p)))))",
        "(if (i32.eq (local.get $p) (i32.const 100)) (then (drop (i32.load (local.get $p)))))",
        "(if (i32.ge_u (local.get $p) (i32.const 100)) (then unreachable))
         (drop (i32.load (local.get $p)))",
        "(loop $next
            (i32.store (local.get $i) (local.get $p))
            (local.set $i (i32.add (local.get $i) (i32.const 4)))
            (br_if $next (i32.lt_u (local.get $i) (i32.const 100))))",
    ] {
        assert_eq!(guards_left(body), 1, "{body}");
    }
}
