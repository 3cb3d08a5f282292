//! The second step of an upgrade: completes the stand-ins in the parsed function.

use super::vocabulary::ImmediateForm;
use crate::layout::insts;
use crate::text::{dialect::Dialect, error::Fault, function::Lines, limits};
use clif_opt_domains::Sign;
use cranelift_codegen::{
    cursor::{Cursor, FuncCursor},
    ir::{
        ArgumentPurpose, Block, Function, GlobalValue, GlobalValueData, Inst, InstBuilder,
        InstructionData, TrapCode, Type, Value, entities::AnyEntity, function::FunctionStencil,
        types,
    },
};

#[derive(Clone, Copy, Debug)]
pub enum Patch {
    /// Changes the instruction that defines this value.
    Result(Value, Change),
    /// The `brif` that ends this block was a `brz`.
    SwapTargets(Block),
    /// The index of the `br_table` that ends this block may be no `i32`.
    TableIndex(Block),
    /// The signature of this function, callee or declaration said `cold`.
    Cold(AnyEntity),
    /// Of the instructions that can load or store, the one at this position is `volatile`.
    Volatile(usize),
    /// There are so many of them, or else those positions are wrong.
    Accesses(usize),
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// One operand is to be this constant.
    Immediate(ImmediateForm, i64),
    /// The second operand is to be inverted.
    Negate,
    /// The `symbol_value` was a `global_value`. Addresses have this type.
    Global(Type),
    /// The `stack_switch` was an `interrupt_poll`.
    Poll(TrapCode),
}

/// Each added instruction takes the line of the one that it serves. `allowance` bounds how many
/// there may be, since one `global_value` can stand for hundreds.
pub fn apply(
    patches: &[Patch],
    function: &mut Function,
    lines: &mut Lines,
    dialect: &mut Dialect,
    allowance: usize,
) -> Result<(), Fault> {
    let accesses = accesses(function);
    let most_insts = function.dfg.num_insts() + allowance;
    for &patch in patches {
        let inst = match patch {
            Patch::Result(value, _) => function.dfg.value_def(value).inst(),
            Patch::SwapTargets(block) | Patch::TableIndex(block) => {
                function.layout.last_inst(block)
            }
            Patch::Volatile(position) => accesses.get(position).copied(),
            Patch::Accesses(count) if count == accesses.len() => None,
            Patch::Accesses(_) => {
                let line = accesses.first().map(|&first| lines.insts[first] as usize);
                return Err(Fault::at(line, "cannot tell which accesses are `volatile`"));
            }
            Patch::Cold(owner) => {
                dialect.cold.insert(match owner {
                    AnyEntity::SigRef(signature) => Some(signature),
                    AnyEntity::FuncRef(callee) => Some(function.dfg.ext_funcs[callee].signature),
                    _ => None,
                });
                None
            }
        };
        let Some(inst) = inst else { continue };
        let (line, first_added) = (lines.insts[inst], function.dfg.num_insts());
        let fault = |cause: &str| Fault::at(line as usize, cause);
        let mut cursor = FuncCursor::new(function).at_inst(inst);
        cursor.use_srcloc(inst);
        match patch {
            Patch::Result(_, Change::Poll(code)) => {
                dialect.stand_ins.replace_poll(cursor.func, inst, code);
            }
            Patch::Volatile(_) => {
                let enclosed = dialect.stand_ins.enclose(&mut cursor, inst);
                enclosed.map_err(|cause| fault(&cause))?;
            }
            Patch::Cold(_) | Patch::Accesses(_) => {}
            Patch::Result(_, change) => {
                complete(&mut cursor, inst, change).map_err(|cause| fault(&cause))?;
            }
            Patch::SwapTargets(_) => swap_targets(&mut cursor, inst),
            Patch::TableIndex(_) => fit_table_index(&mut cursor, inst),
        }
        let (insts, values) = (function.dfg.num_insts(), function.dfg.num_values());
        if insts > most_insts || values > limits::VALUES as usize {
            return Err(fault("upgrading makes this function too large"));
        }
        for added in first_added..insts {
            lines.insts[Inst::from_u32(added as u32)] = line;
        }
    }
    Ok(())
}

/// The instructions that can load or store, in the order of the text.
fn accesses(function: &Function) -> Vec<Inst> {
    let is_access = |&inst: &Inst| {
        let opcode = function.dfg.insts[inst].opcode();
        opcode.can_load() || opcode.can_store()
    };
    insts(function).filter(is_access).collect()
}

fn swap_targets(cursor: &mut FuncCursor<'_>, inst: Inst) {
    if let InstructionData::Brif { blocks, .. } = &mut cursor.func.dfg.insts[inst] {
        blocks.swap(0, 1);
    }
}

/// The index is unsigned, and no table is so long that a clamped one would be in it.
fn fit_table_index(cursor: &mut FuncCursor<'_>, inst: Inst) {
    let InstructionData::BranchTable { arg: index, .. } = cursor.func.dfg.insts[inst] else {
        return;
    };
    let fitted = match cursor.func.dfg.value_type(index) {
        types::I8 | types::I16 => cursor.ins().uextend(types::I32, index),
        types::I64 => {
            let most = cursor.ins().iconst(types::I64, i64::from(u32::MAX));
            let clamped = cursor.ins().umin(index, most);
            cursor.ins().ireduce(types::I32, clamped)
        }
        _ => return,
    };
    cursor.func.dfg.inst_args_mut(inst)[0] = fitted;
}

fn complete(cursor: &mut FuncCursor<'_>, inst: Inst, change: Change) -> Result<(), String> {
    let (position, operand) = match (change, cursor.func.dfg.insts[inst]) {
        (Change::Immediate(form, bits), _) => {
            let dfg = &cursor.func.dfg;
            let ty = dfg.value_type(dfg.inst_args(inst)[0]);
            (form.position, constant(cursor, ty, bits, form.extension)?)
        }
        (Change::Negate, InstructionData::Binary { args: [_, b], .. }) => (1, cursor.ins().bnot(b)),
        (Change::Global(pointer), InstructionData::UnaryGlobalValue { global_value, .. }) => {
            return replace_global(cursor, inst, global_value, pointer);
        }
        _ => unreachable!("a stand-in has the format that its change expects"),
    };
    cursor.func.dfg.inst_args_mut(inst)[position] = operand;
    Ok(())
}

fn constant(cursor: &mut FuncCursor, ty: Type, bits: i64, sign: Sign) -> Result<Value, String> {
    // Of vector instructions, only shifts had an immediate, and it applied to every lane.
    let lane = ty.lane_type();
    if !lane.is_int() {
        return Err(format!(
            "an immediate operand needs an integer type, not {ty}"
        ));
    }
    if lane != types::I128 {
        let mask = u64::MAX >> (64 - lane.bits());
        return Ok(cursor.ins().iconst(lane, bits & mask.cast_signed()));
    }
    let low = cursor.ins().iconst(types::I64, bits);
    Ok(match sign {
        Sign::Signed => cursor.ins().sextend(lane, low),
        Sign::Unsigned => cursor.ins().uextend(lane, low),
    })
}

fn replace_global(
    cursor: &mut FuncCursor<'_>,
    inst: Inst,
    global: GlobalValue,
    pointer: Type,
) -> Result<(), String> {
    let result = cursor.func.dfg.first_result(inst);
    let wanted = cursor.func.dfg.value_type(result);
    let value = compute_global(cursor, global, wanted, pointer)?;
    let FunctionStencil { dfg, layout, .. } = &mut cursor.func.stencil;
    let found = dfg.value_type(value);
    if found != wanted {
        return Err(format!("{global} has type {found}, not {wanted}"));
    }
    // The result keeps its name, by taking over the last step or as an alias of `vmctx`.
    match dfg.value_def(value).inst() {
        Some(last) => {
            dfg.insts[inst] = dfg.insts[last];
            layout.remove_inst(last);
        }
        None => {
            dfg.clear_results(inst);
            dfg.change_to_alias(result, value);
            layout.remove_inst(inst);
        }
    }
    Ok(())
}

/// The declarations have been checked, so the chain of bases ends.
fn compute_global(
    cursor: &mut FuncCursor<'_>,
    global: GlobalValue,
    wanted: Type,
    pointer: Type,
) -> Result<Value, String> {
    let (mut root, mut steps) = (global, Vec::new());
    while let step @ (GlobalValueData::Load { base, .. } | GlobalValueData::IAddImm { base, .. }) =
        &cursor.func.global_values[root]
    {
        steps.push(step.clone());
        root = *base;
    }
    let pointer = if steps.is_empty() { wanted } else { pointer };
    let mut value = match cursor.func.global_values[root] {
        GlobalValueData::VMContext => vmctx(cursor.func).ok_or("there is no vmctx parameter")?,
        GlobalValueData::Symbol { tls: true, .. } => cursor.ins().tls_value(pointer, root),
        GlobalValueData::Symbol { .. } => cursor.ins().symbol_value(pointer, root),
        _ => {
            return Err(format!(
                "`global_value` cannot be upgraded: {root} depends on the target"
            ));
        }
    };
    for step in steps.into_iter().rev() {
        value = match step {
            GlobalValueData::Load {
                offset,
                global_type,
                flags,
                ..
            } => {
                let flags = cursor.func.dfg.mem_flags[flags];
                cursor.ins().load(global_type, flags, value, offset)
            }
            GlobalValueData::IAddImm {
                offset,
                global_type,
                ..
            } => {
                let offset = constant(cursor, global_type, offset.bits(), Sign::Signed)?;
                cursor.ins().iadd(value, offset)
            }
            _ => unreachable!("only loads and additions have a base"),
        };
    }
    Ok(value)
}

fn vmctx(function: &Function) -> Option<Value> {
    let index = (function.signature).special_param_index(ArgumentPurpose::VMContext)?;
    let parameters = function.dfg.block_params(function.layout.entry_block()?);
    parameters.get(index).copied()
}
