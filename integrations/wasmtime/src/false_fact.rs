//! Lets Wasmtime report a false fact.
//!
//! Wasmtime panics on a trap code that it does not know, so clif-opt's own code is replaced by
//! one of Wasmtime's that no module can raise.

use cranelift_codegen::ir::{Function, TrapCode};
use wasmtime::Trap;
use wasmtime_internal_cranelift::TRAP_NULL_REFERENCE;

/// The trap that a false fact raises under [`ClifOpt::assert_facts`](crate::ClifOpt::assert_facts).
pub const FALSE_FACT: Trap = Trap::DebugAssertEqualCodeUnits;

/// The code that `clif_opt::Options::assert_facts` documents.
const CLIF_OPT_CODE: TrapCode = TrapCode::unwrap_user(clif_opt::FALSE_FACT_TRAP);

/// Wasmtime's codes are its traps in order, from an offset that it keeps private.
const WASMTIME_CODE: TrapCode = TrapCode::unwrap_user(
    TRAP_NULL_REFERENCE.as_raw().get() - Trap::NullReference as u8 + FALSE_FACT as u8,
);

pub(crate) fn rename_traps(function: &mut Function) {
    let stencil = &mut function.stencil;
    for block in stencil.layout.blocks() {
        for inst in stencil.layout.block_insts(block) {
            if let Some(code) = stencil.dfg.insts[inst].trap_code_mut()
                && *code == CLIF_OPT_CODE
            {
                *code = WASMTIME_CODE;
            }
        }
    }
}
