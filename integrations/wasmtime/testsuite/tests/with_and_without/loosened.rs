//! The opponents see a weakened check in every setting, so that their silence elsewhere counts.

use clif_opt_wasmtime::{CheckStyle, FunctionInfo, Hook};
use clif_opt_wasmtime_testsuite::{Kernel, Opponents, Setting, array_kernel};
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{InstBuilder, InstructionData, Opcode, TrapCode, Value};
use rayon::prelude::*;

/// Leaves each check to a trap, so that one thread sees no change, and has the guard let more pass.
#[derive(Clone, Copy, Debug)]
enum Loosened {
    /// Any address.
    Fully,
    /// So many bytes more.
    By(i64),
}

impl Loosened {
    fn condition(self, at: &mut FuncCursor<'_>, fails: Value) -> Option<Value> {
        let comparison = at.func.dfg.value_def(fails).inst()?;
        let InstructionData::IntCompare { cond, args, .. } = at.func.dfg.insts[comparison] else {
            return None;
        };
        let [index, bound] = args;
        let ty = at.func.dfg.value_type(bound);
        let looser = match self {
            Self::Fully => at.ins().iconst(ty, -1),
            Self::By(bytes) => {
                let bytes = at.ins().iconst(ty, bytes);
                at.ins().iadd(bound, bytes)
            }
        };
        Some(at.ins().icmp(cond, index, looser))
    }
}

/// The code with which the access that follows `at` traps.
fn next_fault(at: &FuncCursor<'_>) -> Option<TrapCode> {
    let (dfg, layout) = (&at.func.dfg, &at.func.layout);
    let mut rest = std::iter::successors(at.current_inst(), |&inst| layout.next_inst(inst));
    rest.find_map(|inst| dfg.mem_flags[dfg.insts[inst].memflags()?].trap_code())
}

impl Hook for Loosened {
    fn before_compile(&self, context: &mut Context, _: &FunctionInfo<'_>) -> Result<(), String> {
        let mut at = FuncCursor::new(&mut context.func);
        while at.next_block().is_some() {
            while let Some(inst) = at.next_inst() {
                if at.func.dfg.insts[inst].opcode() != Opcode::SelectSpectreGuard {
                    continue;
                }
                let fails = at.func.dfg.inst_args(inst)[0];
                if let (Some(code), Some(looser)) =
                    (next_fault(&at), self.condition(&mut at, fails))
                {
                    at.ins().trapnz(fails, code);
                    at.func.dfg.inst_args_mut(inst)[0] = looser;
                }
            }
        }
        Ok(())
    }
}

/// From how many of `kernels` the misled processor escapes, on as many inputs as ours must withstand.
fn escapes(loosened: Loosened, setting: Setting, inputs: u32, kernels: &[Kernel]) -> usize {
    let opponents = Opponents::against(loosened, &setting.config(), inputs).unwrap();
    let escapes = |kernel: &&Kernel| match opponents.check(kernel.wat.as_bytes()) {
        Ok(()) => false,
        Err(error) => format!("{error:?}").contains("misled processor"),
    };
    let count = kernels.par_iter().filter(escapes).count();
    println!("{setting}, {loosened:?}: {count} of {}", kernels.len());
    count
}

fn guarded_settings() -> impl Iterator<Item = Setting> {
    let all = Setting::all().into_iter();
    all.filter(|setting| setting.has_spectre_guards())
}

#[test]
fn a_loosened_guard_is_found_in_most_kernels() {
    for setting in guarded_settings() {
        let kernels = Vec::from_iter((0..12).filter_map(|seed| setting.kernel(seed)));
        // 64 bytes are less than a guard region, and far less than a reservation.
        for loosened in [Loosened::Fully, Loosened::By(64)] {
            let found = escapes(loosened, setting, 20, &kernels);
            assert!(2 * found > kernels.len(), "{setting}: {found}");
        }
    }
}

#[test]
fn a_guard_of_the_gc_heap_is_judged_too() {
    let kernels = Vec::from_iter((0..10).map(array_kernel));
    // By default the GC heap has guard pages.
    for setting in guarded_settings().filter(|setting| setting.style != CheckStyle::Memory64) {
        let found = escapes(Loosened::Fully, setting, 10, &kernels);
        assert!(2 * found > kernels.len(), "{setting}: {found}");
    }
}
