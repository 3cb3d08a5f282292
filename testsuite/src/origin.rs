//! Follows instructions through the optimizer, which keeps source locations, also on copies.

use cranelift_codegen::ir::{Function, Inst, SourceLoc};

/// The instructions in layout order.
pub(crate) fn instructions(function: &Function) -> impl Iterator<Item = Inst> {
    let layout = &function.layout;
    layout.blocks().flat_map(|block| layout.block_insts(block))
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
