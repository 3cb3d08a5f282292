//! Which calls leave the base and the length of every memory as they are.
//!
//! The patch finds the functions that cannot reach the host, from their Wasm. That holds on a wrong
//! path too, since it takes every edge to be taken. It finds none in a module with a shared memory.

use clif_opt::{Summaries, Summary, Write};
use cranelift_codegen::ir::{
    ExternalName, FuncRef, Function, InstructionData, Opcode, UserExternalName, UserFuncName,
};
use wasmtime_internal_cranelift::hook::FunctionInfo;

/// Whether `name` is that of a sealed function of the module that `function` is in.
fn is_sealed(name: &UserExternalName, function: &Function, info: &FunctionInfo<'_>) -> bool {
    (function.name.get_user()).is_some_and(|own| own.namespace == name.namespace)
        && info.sealed.get(name.index as usize) == Some(&true)
}

fn sealed_name<'f>(
    function: &'f Function,
    callee: FuncRef,
    info: &FunctionInfo<'_>,
) -> Option<&'f UserExternalName> {
    let ExternalName::User(name) = function.dfg.ext_funcs[callee].name else {
        return None;
    };
    Some(&function.params.user_named_funcs()[name]).filter(|name| is_sealed(name, function, info))
}

/// The summaries of the sealed functions that `function` calls.
pub fn summaries_of(function: &Function, info: &FunctionInfo<'_>) -> Summaries {
    let (dfg, mut summaries, mut kept) = (&function.dfg, Summaries::new(), Vec::new());
    for (callee, declaration) in &dfg.ext_funcs {
        let Some(name) = sealed_name(function, callee, info) else {
            continue;
        };
        if kept.is_empty() {
            let regions = info.memories.iter();
            let regions = regions.flat_map(|memory| [memory.base_region, memory.length_region]);
            let describe = |region| dfg.alias_regions[region].description.to_string();
            kept.extend(regions.flatten().map(describe));
            kept.sort_unstable();
            kept.dedup();
        }
        let summary = Summary::new().writing_only([Write::AllBut(kept.clone())]);
        let signature = dfg.signatures[declaration.signature].clone();
        summaries.insert(UserFuncName::User(name.clone()), signature, summary);
    }
    summaries
}

/// Refuses a sealed function whose CLIF has a call that may return from the host, as it would if
/// Wasmtime came to translate an operator with a builtin. Its callers may already count on it.
pub fn check_seal(function: &Function, info: &FunctionInfo<'_>) -> Result<(), String> {
    if !(function.name.get_user()).is_some_and(|own| is_sealed(own, function, info)) {
        return Ok(());
    }
    let (dfg, layout) = (&function.dfg, &function.layout);
    let leaves = |inst| match dfg.insts[inst] {
        InstructionData::Call { func_ref, .. } => sealed_name(function, func_ref, info).is_none(),
        data => data.opcode().is_call(),
    };
    let traps = |block| {
        layout
            .last_inst(block)
            .is_some_and(|last| dfg.insts[last].opcode() == Opcode::Trap)
    };
    let mut calls = (layout.blocks().filter(|&block| !traps(block)))
        .flat_map(|block| layout.block_insts(block));
    match calls.find(|&inst| leaves(inst)) {
        Some(call) => Err(format!(
            "this is a bug in clif-opt: {} was taken not to reach the host, but has `{}`",
            info.symbol.escape_debug(),
            dfg.display_inst(call)
        )),
        None => Ok(()),
    }
}
