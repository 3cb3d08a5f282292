//! Modules that an optimizer could let out of the sandbox, as Wasmtime really translates them.

use clif_opt::{Contract, Optimizer, Options};
use clif_opt_wasmtime::{CheckStyle, ClifOpt, FunctionInfo, Hook};
use clif_opt_wasmtime_testsuite::{Kernel, Opponents, Setting, config, seeds};
use cranelift_codegen::Context;
use rayon::prelude::*;

const INPUTS: u32 = 200;

/// Two branches say that the index equals a number of 64 bits.
const WIDE_INDEX: &str = r#"(module
    (memory 1)
    (func (param $wide i64) (param $other i32) (param $index i32) (result i32)
        (if (i64.eq (local.get $wide) (i64.extend_i32_u (local.get $other))) (then
            (if (i32.eq (local.get $index) (local.get $other)) (then
                (return (i32.load (local.get $index)))))))
        (i32.const 0)))"#;

/// An index is tested, and then read again.
const READ_TWICE: &str = r#"(module
    (memory 1 1 shared)
    (func (param $at i32) (result i32)
        (if (i32.lt_u (i32.load (local.get $at)) (i32.const 100)) (then
            (return (i32.load (i32.load (i32.xor (local.get $at) (i32.const 0)))))))
        (i32.const 0)))"#;

/// An optimizer that has been told of the memory's length and of no sandbox.
struct Careless(&'static str);

impl Hook for Careless {
    fn before_compile(&self, context: &mut Context, _: &FunctionInfo<'_>) -> Result<(), String> {
        let preset = Contract::wasmtime(1 << 16);
        let lengths = preset.regions().iter().filter(|it| it.never_decreases);
        let contract = lengths
            .cloned()
            .fold(Contract::new(), Contract::with_region);
        let options = Options::new().passes(self.0.parse().unwrap());
        let outcome = Optimizer::new(options.contract(contract)).optimize(&mut context.func);
        outcome.map(drop).map_err(|error| error.to_string())
    }
}

#[test]
fn the_opponents_escape_from_a_careless_optimizer() {
    for (wat, style, passes, opponent) in [
        (WIDE_INDEX, CheckStyle::Guard, "all", "misled processor"),
        (READ_TWICE, CheckStyle::Trap, "bounds", "racing thread"),
    ] {
        let opponents = Opponents::against(Careless(passes), &config(style), INPUTS).unwrap();
        let report = format!("{:?}", opponents.check(wat.as_bytes()).unwrap_err());
        assert!(report.contains(opponent), "{report}");
    }
}

#[test]
fn they_do_not_escape_from_ours() {
    for setting in Setting::all() {
        for passes in ["all", "bounds", "gvn,bounds", "loads"] {
            let ours = ClifOpt::new().passes(passes.parse().unwrap());
            let opponents = Opponents::new(ours, &setting.config(), INPUTS).unwrap();
            opponents.check(WIDE_INDEX.as_bytes()).unwrap();
            if setting.has_threads() {
                opponents.check(READ_TWICE.as_bytes()).unwrap();
            }
            assert!(opponents.runs() > 0);
        }
    }
}

#[test]
fn nor_from_a_loop_that_was_copied() {
    for setting in Setting::all() {
        let opponents = Opponents::new(ClifOpt::new(), &setting.config(), 20).unwrap();
        seeds(100).into_par_iter().for_each(|seed| {
            if let Some(Kernel { wat, .. }) = setting.kernel(seed)
                && let Err(error) = opponents.check(wat.as_bytes())
            {
                panic!("seed {seed}, {setting}: {error:?}\n{wat}");
            }
        });
        assert!(opponents.runs() > 0);
    }
}
