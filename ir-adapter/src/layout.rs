//! Walks a function's layout.

use cranelift_codegen::ir::{Function, Inst};

/// The instructions of `function`, in the order of the layout.
pub(crate) fn insts(function: &Function) -> impl Iterator<Item = Inst> {
    let layout = &function.layout;
    layout.blocks().flat_map(|block| layout.block_insts(block))
}
