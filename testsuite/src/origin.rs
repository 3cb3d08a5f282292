//! Follows instructions through the optimizer, which keeps source locations, also on copies.

use cranelift_codegen::ir::{Block, Function, Inst, Opcode, SourceLoc, Value};

/// The instructions in layout order.
pub(crate) fn instructions(function: &Function) -> impl Iterator<Item = Inst> {
    let layout = &function.layout;
    layout.blocks().flat_map(|block| layout.block_insts(block))
}

pub(crate) fn ends_in_trap(function: &Function, block: Block) -> bool {
    let last = function.layout.last_inst(block);
    last.is_some_and(|last| function.dfg.insts[last].opcode() == Opcode::Trap)
}

/// The opcode of the instruction that defines `value`.
pub(crate) fn opcode_of(function: &Function, value: Value) -> Option<Opcode> {
    Some(function.dfg.insts[function.dfg.value_def(value).inst()?].opcode())
}

/// The address operand of a load, a store or an atomic.
pub(crate) fn address_of(function: &Function, inst: Inst) -> Option<Value> {
    let data = &function.dfg.insts[inst];
    let opcode = data.opcode();
    data.memflags()?;
    let position = match (opcode.can_load(), opcode.can_store()) {
        (true, _) => 0,
        (false, true) => 1,
        (false, false) => return None,
    };
    function.dfg.inst_args(inst).get(position).copied()
}

/// How many bytes such an instruction accesses.
pub(crate) fn access_size(function: &Function, inst: Inst) -> Option<u32> {
    let dfg = &function.dfg;
    Some(match dfg.insts[inst].opcode() {
        Opcode::Uload8 | Opcode::Sload8 | Opcode::Istore8 => 1,
        Opcode::Uload16 | Opcode::Sload16 | Opcode::Istore16 => 2,
        Opcode::Uload32 | Opcode::Sload32 | Opcode::Istore32 => 4,
        Opcode::Uload8x8 | Opcode::Uload16x4 | Opcode::Uload32x2 => 8,
        Opcode::Sload8x8 | Opcode::Sload16x4 | Opcode::Sload32x2 => 8,
        _ => {
            let moved = dfg.inst_results(inst).first();
            dfg.value_type(*moved.or(dfg.inst_args(inst).first())?)
                .bytes()
        }
    })
}

/// Gives each instruction a source location of its own.
pub(crate) fn mark(function: &mut Function) {
    let base = function.params.ensure_base_srcloc(SourceLoc::new(0)).bits();
    for inst in Vec::from_iter(instructions(function)) {
        function.set_srcloc(inst, SourceLoc::new(base.wrapping_add(inst.as_u32())));
    }
}

/// The marked instruction that `inst` was made from.
pub(crate) fn of(function: &Function, inst: Inst) -> Option<Inst> {
    let location = Some(function.srcloc(inst)).filter(|location| !location.is_default())?;
    let base = function.params.base_srcloc();
    let index = location.bits().wrapping_sub(base.bits());
    (index != u32::MAX).then(|| Inst::from_u32(index))
}
