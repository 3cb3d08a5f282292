//! The facts to show beside a line.

use crate::Analysis;
use cranelift_codegen::ir::entities::AnyEntity;

/// What becomes known at a block's header or at an instruction.
pub fn learned(analysis: &Analysis<'_>, entity: AnyEntity) -> Vec<String> {
    match entity {
        AnyEntity::Block(block) if analysis.on_entry(block).is_none() => {
            vec!["never reached".to_owned()]
        }
        AnyEntity::Block(block) => analysis.learned_on_entry(block),
        AnyEntity::Inst(inst) => analysis.learned_at(inst),
        _ => Vec::new(),
    }
}
