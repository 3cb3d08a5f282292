//! Says what each block costs once Cranelift's mid-end has run: its instructions and its checks.

use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode, TrapCode, Value};
use wasmtime::Trap;
use wasmtime_internal_cranelift::{
    TRAP_ARRAY_OUT_OF_BOUNDS, TRAP_NULL_REFERENCE, TRAP_TABLE_OUT_OF_BOUNDS,
};

/// An access outside the GC heap, in CLIF and for the runtime. Wasmtime keeps both private.
const TRAP_GC_HEAP_CORRUPT: TrapCode = TrapCode::unwrap_user(2);
const GC_HEAP_CORRUPT: u8 = 0xfe;

/// What a failed check raises.
const CHECK_CODES: [TrapCode; 4] = [
    TrapCode::HEAP_OUT_OF_BOUNDS,
    TRAP_GC_HEAP_CORRUPT,
    TRAP_NULL_REFERENCE,
    TRAP_ARRAY_OUT_OF_BOUNDS,
];

/// The same, as the runtime is told without signals.
const CHECK_TRAPS: [u8; 4] = [
    Trap::MemoryOutOfBounds as u8,
    GC_HEAP_CORRUPT,
    Trap::NullReference as u8,
    Trap::ArrayOutOfBounds as u8,
];

/// The forms in which a bound of a memory, the GC heap or an array is tested, or a reference for null.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// A trap, a branch to a trap, or a guard, whatever it selects.
    Access,
    /// A branch that clif-opt added, to cold code that has the original checks.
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
    let mut guards = EntitySet::new();
    let mut of_tables = Vec::new();
    for inst in instructions(function) {
        if function.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard {
            guards.insert(inst);
        }
        let Some(code) = fault(function, inst) else {
            continue;
        };
        let Some(source) = address_source(function, inst) else {
            continue;
        };
        if code == TRAP_TABLE_OUT_OF_BOUNDS {
            of_tables.push(source);
        } else if selects_null(function, source) {
            guards.insert(source);
        }
    }
    for guard in of_tables {
        guards.remove(guard);
    }
    guards
}

/// What computes the address of `access`, constant offsets aside.
fn address_source(function: &Function, access: Inst) -> Option<Inst> {
    let mut address = match function.dfg.insts[access] {
        InstructionData::Store { args, .. } => args[1],
        ref data if data.opcode().can_load() => *function.dfg.inst_args(access).first()?,
        _ => return None,
    };
    loop {
        let source = definition(function, address)?;
        match function.dfg.insts[source] {
            InstructionData::Binary {
                opcode: Opcode::Iadd,
                args: [base, offset],
            } if constant(function, offset).is_some() => address = base,
            _ => return Some(source),
        }
    }
}

fn selects_null(function: &Function, inst: Inst) -> bool {
    let is_null = |&value: &Value| constant(function, value) == Some(0);
    function.dfg.insts[inst].opcode() == Opcode::Select
        && function.dfg.inst_args(inst)[1..].iter().any(is_null)
}

fn raises_check_code(function: &Function, inst: Inst) -> bool {
    let code = function.dfg.insts[inst].trap_code();
    code.is_some_and(|code| CHECK_CODES.contains(&code))
}

/// Whether `inst` traps, or branches to a trap, as a failed check does.
fn is_exact_check(function: &Function, inst: Inst) -> bool {
    match branch_targets(function, inst) {
        Some(targets) => targets
            .iter()
            .any(|&to| role(function, to) == Role::Failure),
        None => {
            raises_check_code(function, inst) && function.dfg.insts[inst].opcode() != Opcode::Trap
        }
    }
}

fn branch_targets(function: &Function, inst: Inst) -> Option<[Block; 2]> {
    let InstructionData::Brif { blocks, .. } = function.dfg.insts[inst] else {
        return None;
    };
    Some(blocks.map(|call| call.block(&function.dfg.value_lists)))
}

fn control_check(function: &Function, inst: Inst) -> Option<Check> {
    if is_exact_check(function, inst) {
        return Some(Check::Access);
    }
    let [a, b] = branch_targets(function, inst)?;
    let falls_back = match [a, b].map(|target| role(function, target)) {
        [Role::ColdCopy, Role::Warm] | [Role::Warm, Role::ColdCopy] => true,
        // Inside a cold copy, the marks cannot tell an added test from the program's branches.
        [Role::ColdCopy, Role::ColdCopy] => rechecks(function, a, b) || rechecks(function, b, a),
        _ => false,
    };
    falls_back.then_some(Check::Fallback)
}

/// Whether `block` does nothing but check, and then goes on to `join`.
fn rechecks(function: &Function, block: Block, join: Block) -> bool {
    let is_check = |&inst: &Inst| is_exact_check(function, inst);
    let is_jump = |inst: Inst| function.dfg.insts[inst].opcode() == Opcode::Jump;
    let jumps_to_join = |from| {
        let mut insts = function.layout.block_insts(from);
        insts.all(is_jump) && function.block_successors(from).eq([join])
    };
    let effects = effects(function, block);
    let mut next = function.block_successors(block);
    effects.iter().any(is_check)
        && effects.iter().all(|inst| is_check(inst) || is_jump(*inst))
        && next.any(|next| next == join || jumps_to_join(next))
}

#[derive(PartialEq)]
enum Role {
    Warm,
    /// Raises the trap of a failed check.
    Failure,
    /// One of Wasmtime's other slow paths, which only call the runtime or trap.
    Runtime,
    ColdCopy,
}

/// The instructions of `block` that have an effect, but for those that save a reference for the GC.
fn effects(function: &Function, block: Block) -> Vec<Inst> {
    let is_slot = |source: Inst| function.dfg.insts[source].opcode() == Opcode::StackAddr;
    let saves = |inst| address_source(function, inst).is_some_and(is_slot);
    let insts = function.layout.block_insts(block);
    let effects = insts.filter(|&inst| has_effect(function, inst) && !saves(inst));
    effects.collect()
}

fn role(function: &Function, block: Block) -> Role {
    if !function.layout.is_cold(block) {
        return Role::Warm;
    }
    let dfg = &function.dfg;
    let effects = effects(function, block);
    let opcodes: Vec<_> = effects.iter().map(|&at| dfg.insts[at].opcode()).collect();
    let fails = match opcodes[..] {
        [Opcode::Trap] => raises_check_code(function, effects[0]),
        // Without signals, the first call is told which trap to raise.
        [Opcode::Call, Opcode::Call, Opcode::Trap] => {
            let code = dfg.inst_args(effects[0]).get(1);
            let code = code.and_then(|&code| constant(function, code));
            code.is_some_and(|code| CHECK_TRAPS.contains(&(code as u8)))
        }
        [Opcode::Call, Opcode::Jump] => false,
        _ => return Role::ColdCopy,
    };
    match fails {
        true => Role::Failure,
        false => Role::Runtime,
    }
}

#[cfg(test)]
mod tests;
