//! Prints a function in Cranelift's layout, so that `cranelift-reader` reads the same one back.
//!
//! Cranelift's own printer leaves out the flags of `atomic_rmw` and `atomic_cas`, dynamic types
//! and the names of symbols, and prints some constants and types in a form that cannot be read.

use cranelift_codegen::{
    entity::SecondaryMap,
    ir::{
        Block, ConstantData, ExternalName, Function, GlobalValueData, Inst, InstructionData, Type,
        Value, ValueDef, entities::AnyEntity,
    },
    write::{FuncWriter, PlainWriter, decorate_function},
};
use std::fmt::{self, Display, Write};

/// The longest constant that the reader takes as one hexadecimal number.
const HEXADECIMAL_BYTES: usize = 16;

/// Shows a valid function as CLIF. Unlike the function's own `Display`, this loses nothing that
/// the text format can hold.
pub fn display(function: &Function) -> impl Display {
    fmt::from_fn(move |f| decorate_function(&mut Faithful::new(function), f, function))
}

pub(super) struct Faithful {
    /// Whether symbols must be printed by name, and not as `userextname7`.
    names_symbols: bool,
    /// What Cranelift's printer made of the current instruction.
    stock: String,
}

impl Faithful {
    pub(super) fn new(function: &Function) -> Self {
        Self {
            names_symbols: !callees_declare_every_name(function),
            stock: String::new(),
        }
    }
}

impl FuncWriter for Faithful {
    fn write_preamble(&mut self, w: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        let any = self.super_preamble(w, func)?;
        for (name, data) in &func.dfg.dynamic_types {
            let (base, scale) = (data.base_vector_ty, data.dynamic_scale);
            writeln!(w, "    {name} = {base}*{scale}")?;
        }
        Ok(any || !func.dfg.dynamic_types.is_empty())
    }

    fn write_entity_definition(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        entity: AnyEntity,
        value: &dyn Display,
    ) -> fmt::Result {
        match entity {
            AnyEntity::Constant(constant) => {
                let data = func.dfg.constants.get(constant);
                writeln!(w, "    {entity} = {}", display_constant(data))
            }
            AnyEntity::GlobalValue(global) => match &func.global_values[global] {
                GlobalValueData::Symbol { name, .. }
                    if self.names_symbols && is_declared(func, name) =>
                {
                    let anonymous = name.display(None).to_string();
                    let named = name.display(Some(&func.params)).to_string();
                    let text = value.to_string().replacen(&anonymous, &named, 1);
                    writeln!(w, "    {entity} = {text}")
                }
                _ => self.super_entity_definition(w, func, entity, value),
            },
            AnyEntity::FuncRef(callee) if !is_declared(func, &func.dfg.ext_funcs[callee].name) => {
                let anonymous = func.dfg.ext_funcs[callee].display(None);
                writeln!(w, "    {entity} = {anonymous}")
            }
            _ => self.super_entity_definition(w, func, entity, value),
        }
    }

    fn write_block_header(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        PlainWriter.write_block_header(w, func, block, indent)
    }

    fn write_instruction(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        let (suffix, flags) = (missing_suffix(func, inst), missing_flags(func, inst));
        if suffix.is_none() && flags.is_none() {
            return PlainWriter.write_instruction(w, func, aliases, inst, indent);
        }
        self.stock.clear();
        PlainWriter.write_instruction(&mut self.stock, func, aliases, inst, indent)?;
        // Only numbers, values and slots come before the opcode, and a space comes after its type.
        let opcode = func.dfg.insts[inst].opcode().to_string();
        let start = self.stock.find(&format!(" {opcode}")).ok_or(fmt::Error)? + 1;
        let (before, rest) = self.stock.split_at(start + opcode.len());
        let (stock_suffix, operands) = rest.split_at(rest.find([' ', '\n']).unwrap_or(rest.len()));
        let suffix = suffix.as_deref().unwrap_or(stock_suffix);
        write!(w, "{before}{suffix}{}{operands}", flags.unwrap_or_default())
    }
}

/// The reader numbers names as it meets them. If the callees alone give every name its number, a
/// symbol's `userextname7` reads back as it is, and a compiler's dump keeps its spelling.
fn callees_declare_every_name(func: &Function) -> bool {
    let mut declared = 0;
    for callee in func.dfg.ext_funcs.values() {
        match callee.name {
            ExternalName::User(name) if name.as_u32() > declared => return false,
            ExternalName::User(name) => declared = declared.max(name.as_u32() + 1),
            _ => {}
        }
    }
    declared as usize == func.params.user_named_funcs().len()
}

/// A function that was read from `userextname7` has the reference and no name for it.
fn is_declared(func: &Function, name: &ExternalName) -> bool {
    match name {
        ExternalName::User(reference) => func.params.user_named_funcs().is_valid(*reference),
        _ => true,
    }
}

fn display_constant(data: &ConstantData) -> impl Display {
    fmt::from_fn(move |f| {
        if data.len() <= HEXADECIMAL_BYTES {
            return write!(f, "{data}");
        }
        let (lanes, _) = data.as_slice().as_chunks();
        let lanes: Vec<_> = lanes
            .iter()
            .map(|&lane| i64::from_le_bytes(lane).to_string())
            .collect();
        write!(f, "i64x{} [{}]", lanes.len(), lanes.join(" "))
    })
}

fn missing_flags(func: &Function, inst: Inst) -> Option<String> {
    match func.dfg.insts[inst] {
        InstructionData::AtomicRmw { flags, .. } | InstructionData::AtomicCas { flags, .. } => {
            Some(func.dfg.mem_flags[flags].to_string())
        }
        _ => None,
    }
}

/// The `.type` that the reader needs, where Cranelift's printer gives none or another.
fn missing_suffix(func: &Function, inst: Inst) -> Option<String> {
    let controlling = func.dfg.ctrl_typevar(inst);
    if controlling.is_dynamic_vector() {
        return dynamic_suffix(func, controlling);
    }
    // In unreachable code, a value may be used above its definition in the same block.
    let operand = func.dfg.insts[inst].typevar_operand(&func.dfg.value_lists)?;
    let ValueDef::Result(definition, _) = func.dfg.value_def(operand) else {
        return None;
    };
    let is_defined_later = func.layout.inst_block(definition) == func.layout.inst_block(inst)
        && func.layout.pp_cmp(definition, inst).is_ge();
    (is_defined_later && !controlling.is_invalid()).then(|| format!(".{controlling}"))
}

fn dynamic_suffix(func: &Function, ty: Type) -> Option<String> {
    let mut declared = func.dfg.dynamic_types.iter();
    let (name, _) = declared.find(|(_, data)| data.concrete() == Some(ty))?;
    Some(format!(".{name}"))
}
