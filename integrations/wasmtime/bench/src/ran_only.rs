//! Saves the time that goes into compiling functions which a program never calls.

use crate::baseline::Baseline;
use clif_opt_wasmtime::{FunctionInfo, Hook};
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, TrapCode};
use std::{collections::BTreeSet, sync::Arc};

/// Hands on the functions that ran in a baseline, and makes each of the others a trap.
pub struct RanOnly {
    ran: BTreeSet<String>,
    next: Option<Arc<dyn Hook>>,
}

impl RanOnly {
    pub fn new(baseline: &Baseline, next: Option<Arc<dyn Hook>>) -> Self {
        Self {
            ran: baseline.ran.clone(),
            next,
        }
    }
}

impl Hook for RanOnly {
    fn before_compile(&self, context: &mut Context, info: &FunctionInfo<'_>) -> Result<(), String> {
        if self.ran.contains(info.symbol) {
            let next = self.next.as_ref();
            return next.map_or(Ok(()), |next| next.before_compile(context, info));
        }
        let signature = context.func.signature.clone();
        let mut stub = Function::with_name_signature(context.func.name.clone(), signature.clone());
        let entry = stub.dfg.make_block();
        stub.layout.append_block(entry);
        for param in signature.params {
            stub.dfg.append_block_param(entry, param.value_type);
        }
        let mut at = FuncCursor::new(&mut stub).at_bottom(entry);
        at.ins().trap(TrapCode::INTEGER_OVERFLOW);
        context.func = stub;
        Ok(())
    }
}
