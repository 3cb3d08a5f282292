//! Says what each block costs once Cranelift's mid-end has run: its instructions and its checks.

use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode, TrapCode, Value};
use wasmtime::Trap;

/// The forms in which a bound of linear memory is tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// A trap, a branch to a trap, or an address that turns null.
    Access,
    /// A branch that clif-opt added, to a cold copy that has the original checks.
    Fallback,
}

pub struct BlockCensus {
    pub block: Block,
    pub instructions: u64,
    pub checks: Vec<(Inst, Check)>,
}

/// The blocks of `function` in order, without the instructions that lowering will drop.
pub fn census(function: &Function) -> Vec<BlockCensus> {
    let live = live_instructions(function);
    let guards = address_guards(function);
    let of_block = |block| {
        let insts = || {
            let insts = function.layout.block_insts(block);
            insts.filter(|&inst| live.contains(inst))
        };
        let check = |inst| match guards.contains(inst) {
            true => Some((inst, Check::Access)),
            false => Some((inst, control_check(function, inst)?)),
        };
        BlockCensus {
            block,
            instructions: insts().count() as u64,
            checks: insts().filter_map(check).collect(),
        }
    };
    function.layout.blocks().map(of_block).collect()
}

fn instructions(function: &Function) -> impl Iterator<Item = Inst> {
    let blocks = function.layout.blocks();
    blocks.flat_map(|block| function.layout.block_insts(block))
}

fn definition(function: &Function, value: Value) -> Option<Inst> {
    function.dfg.value_def(value).inst()
}

fn constant(function: &Function, value: Value) -> Option<i64> {
    match function.dfg.insts[definition(function, value)?] {
        InstructionData::UnaryImm { imm, .. } => Some(imm.bits()),
        _ => None,
    }
}

/// The trap that a load or store raises on a fault.
fn fault(function: &Function, inst: Inst) -> Option<TrapCode> {
    function.dfg.mem_flags[function.dfg.insts[inst].memflags()?].trap_code()
}

fn has_effect(function: &Function, inst: Inst) -> bool {
    let opcode = function.dfg.insts[inst].opcode();
    opcode.is_call()
        || opcode.is_terminator()
        || opcode.can_trap()
        || opcode.can_store()
        || opcode.other_side_effects()
        || opcode.can_load() && fault(function, inst).is_some()
}

/// The mid-end keeps unused loads, such as that of a bound whose check is gone.
fn live_instructions(function: &Function) -> EntitySet<Inst> {
    let mut live = EntitySet::new();
    let effects = instructions(function).filter(|&inst| has_effect(function, inst));
    let mut pending: Vec<_> = effects.collect();
    while let Some(inst) = pending.pop() {
        if live.insert(inst) {
            let operands = function.dfg.inst_values(inst);
            pending.extend(operands.filter_map(|value| definition(function, value)));
        }
    }
    live
}

/// Every Spectre guard but those of tables, and each plain `select` of null that Pulley's
/// accesses use in the same way.
fn address_guards(function: &Function) -> EntitySet<Inst> {
    let dfg = &function.dfg;
    let mut guards = EntitySet::new();
    let mut of_tables = EntitySet::new();
    for inst in instructions(function) {
        let opcode = dfg.insts[inst].opcode();
        if opcode == Opcode::SelectSpectreGuard {
            guards.insert(inst);
        }
        let Some(code) = fault(function, inst).filter(|_| opcode.can_load() || opcode.can_store())
        else {
            continue;
        };
        let operands = dfg.inst_args(inst).iter();
        for source in operands.filter_map(|&value| definition(function, value)) {
            let selects_null = matches!(
                dfg.insts[source],
                InstructionData::Ternary { opcode: Opcode::Select, args: [_, null, address] }
                    if constant(function, null) == Some(0) && is_sum(function, address)
            );
            if code != TrapCode::HEAP_OUT_OF_BOUNDS {
                of_tables.insert(source);
            } else if selects_null && dfg.inst_args(inst).last() == dfg.inst_results(source).first()
            {
                guards.insert(source);
            }
        }
    }
    let mut of_memories = EntitySet::new();
    for guard in guards.iter().filter(|&guard| !of_tables.contains(guard)) {
        of_memories.insert(guard);
    }
    of_memories
}

fn is_sum(function: &Function, value: Value) -> bool {
    definition(function, value)
        .is_some_and(|inst| function.dfg.insts[inst].opcode() == Opcode::Iadd)
}

fn control_check(function: &Function, inst: Inst) -> Option<Check> {
    let data = &function.dfg.insts[inst];
    let InstructionData::Brif { blocks, .. } = data else {
        let traps = data.trap_code() == Some(TrapCode::HEAP_OUT_OF_BOUNDS);
        return (traps && data.opcode() != Opcode::Trap).then_some(Check::Access);
    };
    let targets = blocks.map(|call| call.block(&function.dfg.value_lists));
    let roles = targets.map(|target| role(function, target));
    if roles.contains(&Role::OutOfBounds) {
        Some(Check::Access)
    } else if roles.contains(&Role::ColdCopy) && roles.contains(&Role::Warm) {
        Some(Check::Fallback)
    } else {
        None
    }
}

#[derive(PartialEq)]
enum Role {
    Warm,
    /// Raises the trap of an access out of bounds.
    OutOfBounds,
    /// One of Wasmtime's other slow paths, which only call the runtime or trap.
    Runtime,
    ColdCopy,
}

fn role(function: &Function, block: Block) -> Role {
    if !function.layout.is_cold(block) {
        return Role::Warm;
    }
    let dfg = &function.dfg;
    let insts = function.layout.block_insts(block);
    let effects: Vec<_> = insts.filter(|&inst| has_effect(function, inst)).collect();
    let opcodes: Vec<_> = effects.iter().map(|&at| dfg.insts[at].opcode()).collect();
    let out_of_bounds = match opcodes[..] {
        [Opcode::Trap] => dfg.insts[effects[0]].trap_code() == Some(TrapCode::HEAP_OUT_OF_BOUNDS),
        // Without signals, the first call is told which trap to raise.
        [Opcode::Call, Opcode::Call, Opcode::Trap] => {
            let code = dfg.inst_args(effects[0]).get(1);
            code.and_then(|&code| constant(function, code)) == Some(Trap::MemoryOutOfBounds as i64)
        }
        [Opcode::Call, Opcode::Jump] => false,
        _ => return Role::ColdCopy,
    };
    match out_of_bounds {
        true => Role::OutOfBounds,
        false => Role::Runtime,
    }
}
