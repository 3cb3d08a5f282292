//! Cranelift's verifier, made safe for any function that the reader gives and independent of
//! the target.
//!
//! The verifier indexes some tables before it checks the index, ignores some references, and
//! prints a whole instruction for each of its wrong operands. The checks that come first here
//! take linear time and stop at the first fault.

use super::limits;
use crate::layout::insts;
use crate::panics;
use cranelift_codegen::{
    ir::{
        BlockArg, BlockCall, DebugTag, Function, GlobalValueData, Inst, InstructionData, Opcode,
        StackSlot, TrapCode, Type, Value, entities::AnyEntity, instructions::CallInfo,
    },
    settings,
};
use std::{borrow::Cow, fmt::Display};

/// The first fault in a function.
#[derive(Debug)]
pub(crate) struct Invalid {
    pub entity: AnyEntity,
    pub cause: String,
}

fn require(
    holds: bool,
    entity: impl Into<AnyEntity>,
    cause: impl FnOnce() -> String,
) -> Result<(), Invalid> {
    if holds {
        return Ok(());
    }
    Err(Invalid {
        entity: entity.into(),
        cause: cause(),
    })
}

fn require_defined(
    is_defined: bool,
    user: impl Into<AnyEntity>,
    used: impl Display,
) -> Result<(), Invalid> {
    require(is_defined, user, || format!("{used} is not defined"))
}

pub(crate) fn verify(function: &Function) -> Result<(), Invalid> {
    let checked = panics::catch(|| {
        check_declarations(function)?;
        check_body(function)?;
        let flags = settings::Flags::new(settings::builder());
        let errors = cranelift_codegen::verify_function(&for_any_target(function), &flags).err();
        let first = errors.and_then(|errors| errors.0.into_iter().next());
        first.map_or(Ok(()), |error| {
            require(false, error.location, || error.message)
        })
    });
    checked.unwrap_or_else(|panic| {
        require(false, AnyEntity::Function, || {
            format!("Cranelift's verifier cannot take this function: {panic}")
        })
    })
}

pub(super) fn check_declarations(function: &Function) -> Result<(), Invalid> {
    let globals = &function.global_values;
    for global in globals.keys() {
        let (mut current, mut depth) = (global, 0);
        while let GlobalValueData::Load { base, .. } | GlobalValueData::IAddImm { base, .. } =
            globals[current]
        {
            require_defined(globals.is_valid(base), current, base)?;
            (current, depth) = (base, depth + 1);
            let limit = limits::GLOBAL_VALUE_DEPTH;
            require(depth <= limit, global, || {
                format!("{global} rests on a cycle, or on more than {limit} other global values")
            })?;
        }
    }
    if let Some(limit) = function.stack_limit {
        require_defined(globals.is_valid(limit), AnyEntity::StackLimit, limit)?;
    }
    for (ty, data) in &function.dfg.dynamic_types {
        require_defined(globals.is_valid(data.dynamic_scale), ty, data.dynamic_scale)?;
    }
    for (slot, data) in &function.dynamic_stack_slots {
        let is_defined = function.dfg.dynamic_types.is_valid(data.dyn_ty);
        require_defined(is_defined, slot, data.dyn_ty)?;
    }
    Ok(())
}

fn check_body(function: &Function) -> Result<(), Invalid> {
    let dfg = &function.dfg;
    let mut visits = 0;
    for block in &function.layout {
        for inst in function.layout.block_insts(block) {
            check_references(function, inst)?;
            check_arguments(function, inst)?;
            visits += dfg.num_block_params(block) as u64;
            if let Some(signature) = dfg.call_signature(inst) {
                visits += dfg.signatures[signature].returns.len() as u64;
            }
        }
        require(visits <= limits::PARAMETER_VISITS, block, || {
            let limit = limits::PARAMETER_VISITS;
            format!("block parameters times instructions are past the limit of {limit}")
        })?;
    }
    Ok(())
}

fn check_references(function: &Function, inst: Inst) -> Result<(), Invalid> {
    let dfg = &function.dfg;
    for call in dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
        let block = call.block(&dfg.value_lists);
        require_defined(function.layout.is_block_inserted(block), inst, block)?;
    }
    if let Some(signature) = dfg.call_signature(inst) {
        require_defined(dfg.signatures.is_valid(signature), inst, signature)?;
    }
    slots_in_metadata(function, inst)
        .try_for_each(|slot| require_defined(function.sized_stack_slots.is_valid(slot), inst, slot))
}

/// The stack slots that the stack map and the debug tags of `inst` name.
pub(crate) fn slots_in_metadata(func: &Function, inst: Inst) -> impl Iterator<Item = StackSlot> {
    let entries = func.dfg.user_stack_map_entries(inst).unwrap_or_default();
    let tagged = func
        .debug_tags
        .get(inst)
        .iter()
        .filter_map(|tag| match tag {
            DebugTag::StackSlot(slot) => Some(*slot),
            DebugTag::User(_) => None,
        });
    entries.iter().map(|entry| entry.slot).chain(tagged)
}

/// Checks the lists of operands that can have any length.
fn check_arguments(function: &Function, inst: Inst) -> Result<(), Invalid> {
    let dfg = &function.dfg;
    let data = &dfg.insts[inst];
    for call in data.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
        let block = call.block(&dfg.value_lists);
        let given = call.args(&dfg.value_lists).map(|argument| match argument {
            BlockArg::Value(value) => Some(value),
            BlockArg::TryCallRet(_) | BlockArg::TryCallExn(_) => None,
        });
        let wanted = dfg.block_params(block).iter().map(|&v| dfg.value_type(v));
        check_list(function, inst, block, given, wanted)?;
        check_call_results(function, inst, call)?;
    }
    let (receiver, given, wanted) = match data.analyze_call(&dfg.value_lists, &dfg.exception_tables)
    {
        CallInfo::Direct(callee, given) => {
            let signature = dfg.ext_funcs[callee].signature;
            ("the callee", given, &dfg.signatures[signature].params)
        }
        CallInfo::DirectWithSig(_, signature, given) | CallInfo::Indirect(signature, given) => {
            ("the callee", given, &dfg.signatures[signature].params)
        }
        CallInfo::NotACall if data.opcode() == Opcode::Return => {
            ("`return`", dfg.inst_args(inst), &function.signature.returns)
        }
        CallInfo::NotACall => return Ok(()),
    };
    let wanted = wanted.iter().map(|parameter| parameter.value_type);
    let given = given.iter().copied().map(Some);
    check_list(function, inst, receiver, given, wanted)?;
    if data.opcode().is_return()
        && let Some(signature) = dfg.call_signature(inst)
    {
        let theirs = dfg.signatures[signature].returns.iter();
        let ours = function.signature.returns.iter();
        let agree = theirs.map(|r| r.value_type).eq(ours.map(|r| r.value_type));
        require(agree, inst, || {
            "a tail call must return what this function returns".to_owned()
        })?;
    }
    Ok(())
}

/// Checks the types of the `retN` arguments on an edge of a `try_call`.
fn check_call_results(function: &Function, inst: Inst, call: &BlockCall) -> Result<(), Invalid> {
    let dfg = &function.dfg;
    let Some(signature) = dfg.call_signature(inst) else {
        return Ok(());
    };
    let parameters = dfg.block_params(call.block(&dfg.value_lists));
    for (argument, &parameter) in call.args(&dfg.value_lists).zip(parameters) {
        if let BlockArg::TryCallRet(index) = argument
            && let Some(result) = dfg.signatures[signature].returns.get(index as usize)
        {
            let (found, wanted) = (result.value_type, dfg.value_type(parameter));
            require(found == wanted, inst, || {
                format!("{argument} has type {found}, but {parameter} has type {wanted}")
            })?;
        }
    }
    Ok(())
}

fn check_list(
    function: &Function,
    inst: Inst,
    receiver: impl Display,
    given: impl ExactSizeIterator<Item = Option<Value>>,
    wanted: impl ExactSizeIterator<Item = Type>,
) -> Result<(), Invalid> {
    let (found, expected) = (given.len(), wanted.len());
    require(found == expected, inst, || {
        format!("wrong number of arguments: {receiver} takes {expected} and is given {found}")
    })?;
    for (value, wanted) in given.zip(wanted) {
        let Some(value) = value else { continue };
        let found = function.dfg.value_type(value);
        require(found == wanted, inst, || {
            format!("{value} has type {found}, but {receiver} takes {wanted}")
        })?;
    }
    Ok(())
}

/// The verifier gives up at an instruction that needs a setting of the target, if it has no
/// target. This replaces each by one with the same operands and results.
fn for_any_target(function: &Function) -> Cow<'_, Function> {
    let mut result = Cow::Borrowed(function);
    for inst in insts(function) {
        let stand_in = match function.dfg.insts[inst] {
            InstructionData::NullAry {
                opcode: Opcode::GetPinnedReg | Opcode::GetFramePointer | Opcode::GetReturnAddress,
            } => InstructionData::NullAry {
                opcode: Opcode::GetStackPointer,
            },
            InstructionData::Unary {
                opcode: Opcode::SetPinnedReg,
                arg,
            } => InstructionData::CondTrap {
                opcode: Opcode::Trapz,
                arg,
                code: TrapCode::HEAP_OUT_OF_BOUNDS,
            },
            _ => continue,
        };
        result.to_mut().dfg.insts[inst] = stand_in;
    }
    result
}
