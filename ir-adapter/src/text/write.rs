//! Prints a function in Cranelift's layout, so that `cranelift-reader` reads the same one back.
//!
//! Cranelift's own printer leaves out the flags of `atomic_rmw` and `atomic_cas`, the stack map of
//! `stack_switch`, dynamic types and the names of symbols, and prints some constants and types in a
//! form that cannot be read.
//! It also pads one character at a time, which is a third of its work on a compiler's dump.

use cranelift_codegen::{
    entity::SecondaryMap,
    ir::{
        Block, ConstantData, DynamicType, ExternalName, Function, GlobalValueData, Inst,
        InstructionData, Opcode, Type, Value, ValueDef, entities::AnyEntity,
    },
    write::{FuncWriter, PlainWriter, decorate_function, write_operands},
};
use std::fmt::{self, Display, Write};

/// The longest constant that the reader takes as one hexadecimal number.
const HEXADECIMAL_BYTES: usize = 16;

/// Instructions are indented by this much at the most.
const PADDING: &str = "                                    ";

/// Shows a valid function as CLIF. Unlike the function's own `Display`, this loses nothing that
/// the text format can hold.
pub fn display(function: &Function) -> impl Display {
    fmt::from_fn(move |f| decorate_function(&mut Faithful::new(function, false), f, function))
}

pub(super) struct Faithful {
    /// Whether symbols must be printed by name, and not as `userextname7`.
    names_symbols: bool,
    /// The current instruction and its aliases. One long write costs less than many short ones.
    text: String,
}

impl Faithful {
    pub fn new(function: &Function, always_names_symbols: bool) -> Self {
        Self {
            names_symbols: always_names_symbols || !callees_declare_every_name(function),
            text: String::new(),
        }
    }

    pub fn write_dynamic_types(w: &mut dyn Write, func: &Function) -> fmt::Result {
        for (name, data) in &func.dfg.dynamic_types {
            let (base, scale) = (data.base_vector_ty, data.dynamic_scale);
            writeln!(w, "    {name} = {base}*{scale}")?;
        }
        Ok(())
    }
}

impl FuncWriter for Faithful {
    fn write_preamble(&mut self, w: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        let any = self.super_preamble(w, func)?;
        Self::write_dynamic_types(w, func)?;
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
        mut indent: usize,
    ) -> fmt::Result {
        let (text, results) = (&mut self.text, func.dfg.inst_results(inst));
        text.clear();
        if func.debug_tags.has(inst) {
            write_list(text, "<", func.debug_tags.get(inst), "> ")?;
            indent = indent.saturating_sub(text.len());
        }
        let (column, location) = (text.len() + indent, func.srcloc(inst));
        if !location.is_default() {
            write!(text, "{location} ")?;
        }
        text.push_str(&PADDING[..column.saturating_sub(text.len())]);
        write_list(text, "", results, " = ")?;
        write_operation(text, func, inst)?;
        for &result in results {
            let (mut next, mut pending) = (Some(result), Vec::new());
            while let Some(target) = next {
                for &alias in &aliases[target] {
                    writeln!(text, "{}{alias} -> {target}", &PADDING[..indent])?;
                    pending.push(alias);
                }
                next = pending.pop();
            }
        }
        w.write_str(text)
    }
}

/// Writes nothing for an empty list.
fn write_list(text: &mut String, open: &str, items: &[impl Display], close: &str) -> fmt::Result {
    let [first, rest @ ..] = items else {
        return Ok(());
    };
    text.push_str(open);
    write!(text, "{first}")?;
    for item in rest {
        write!(text, ", {item}")?;
    }
    text.write_str(close)
}

/// Writes from the opcode to the end of the line.
fn write_operation(text: &mut String, func: &Function, inst: Inst) -> fmt::Result {
    let (dfg, controlling) = (&func.dfg, func.dfg.ctrl_typevar(inst));
    write!(text, "{}", dfg.insts[inst].opcode())?;
    if let Some(name) = dynamic_name(func, controlling) {
        write!(text, ".{name}")?;
    } else if !controlling.is_invalid() && !reader_infers_type(func, inst) {
        write!(text, ".{controlling}")?;
    }
    if let InstructionData::AtomicRmw { flags, .. } | InstructionData::AtomicCas { flags, .. } =
        dfg.insts[inst]
    {
        write!(text, "{}", dfg.mem_flags[flags])?;
    }
    if let InstructionData::Ternary {
        opcode: Opcode::StackSwitch,
        args: [store, load, payload],
    } = dfg.insts[inst]
    {
        return writeln!(text, " {store}, {load}, {payload}{}", stack_map(func, inst));
    }
    write_operands(text, dfg, inst)?;
    text.write_char('\n')
}

/// What follows the operands of `inst`, if it has a stack map.
fn stack_map(func: &Function, inst: Inst) -> String {
    let Some(entries) = func.dfg.user_stack_map_entries(inst) else {
        return String::new();
    };
    let entries = entries
        .iter()
        .map(|entry| format!("{} @ {}+{}", entry.ty, entry.slot, entry.offset));
    format!(", stack_map=[{}]", Vec::from_iter(entries).join(", "))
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
        let number = |&lane| i64::from_le_bytes(lane).to_string();
        let lanes = Vec::from_iter(lanes.iter().map(number));
        write!(f, "i64x{} [{}]", lanes.len(), lanes.join(" "))
    })
}

/// Whether the operand that decides the type of `inst` is defined above it in its block.
fn reader_infers_type(func: &Function, inst: Inst) -> bool {
    let (data, layout) = (&func.dfg.insts[inst], &func.layout);
    let operand = data.typevar_operand(&func.dfg.value_lists);
    match operand.map(|operand| func.dfg.value_def(operand)) {
        _ if !data.opcode().constraints().use_typevar_operand() => false,
        Some(ValueDef::Param(block, _)) => layout.inst_block(inst) == Some(block),
        // In unreachable code, a value may be used above its definition in the same block.
        Some(ValueDef::Result(definition, _)) => {
            layout.inst_block(definition) == layout.inst_block(inst)
                && layout.pp_cmp(definition, inst).is_lt()
        }
        Some(ValueDef::Union(..)) | None => false,
    }
}

/// The declaration that stands for a dynamic vector type.
fn dynamic_name(func: &Function, ty: Type) -> Option<DynamicType> {
    if !ty.is_dynamic_vector() {
        return None;
    }
    let mut declared = func.dfg.dynamic_types.iter();
    let (name, _) = declared.find(|(_, data)| data.concrete() == Some(ty))?;
    Some(name)
}
