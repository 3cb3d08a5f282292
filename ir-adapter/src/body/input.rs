//! How the parts of a body correspond to those of the `Function` that it was read from.

use super::{Block, Body, ClassId, Inst, Origin, Value};
use cranelift_codegen::ir::{self, Function};

impl Body<'_> {
    /// The body's name for a value of the input that is no alias.
    pub fn value_for(&self, value: ir::Value) -> Option<Value> {
        let data = self.values[..self.input_values].get(value.as_u32() as usize)?;
        (!data.ty.0.is_invalid()).then_some(Value(value.as_u32()))
    }

    /// The input's name for `value`, unless it is new.
    pub fn input_value(&self, value: Value) -> Option<ir::Value> {
        (value.index() < self.input_values).then(|| ir::Value::from_u32(value.0))
    }

    /// The input's name for `block`, unless it is new.
    pub fn input_block(&self, block: Block) -> Option<ir::Block> {
        self.is_from_input(block)
            .then(|| ir::Block::from_u32(block.0))
    }

    /// The instruction of the input that `inst` is a copy of, if it is one.
    pub fn copied_from(&self, inst: Inst) -> Option<ir::Inst> {
        match self.insts[inst.index()].origin {
            Origin::CopyOf(original) => Some(original),
            Origin::Original(_) | Origin::Near(_) => None,
        }
    }

    /// The instruction of the input that `inst` is, is a copy of, or was put in front of.
    pub fn nearest_input(&self, inst: Inst) -> ir::Inst {
        self.source(inst)
    }

    /// The description of the alias region that accesses of the class `id` name.
    pub fn region_name<'f>(&self, function: &'f Function, id: ClassId) -> Option<&'f str> {
        let region = self.class(id).flags.alias_region()?;
        Some(&function.dfg.alias_regions[region].description)
    }
}
