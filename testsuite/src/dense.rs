//! Copies functions without the gaps in their numbers.
//!
//! Cranelift's interpreter, analyses and back ends keep tables as long as the highest number of a
//! value, a block or a declaration, and a comparison makes those anew for thousands of runs.

use crate::origin;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{self, Function, Value, instructions::InstructionMapper};
use std::collections::BTreeMap;
use std::fmt::Display;

/// Copies of two valid functions, and what turns names of the second's copy back into its own.
pub(crate) fn copies(before: &Function, after: &Function) -> (Function, Function, Names) {
    let (before, Names { slots, .. }) = Copier::run(before, Names::default());
    // A slot's number decides its address, which both must agree on.
    let names = Names {
        slots,
        ..Names::default()
    };
    let (after, names) = Copier::run(after, names);
    (before, after, names)
}

/// The same for the callees of two functions, which are paired by name.
pub(crate) fn callees(before: Vec<&Function>, after: Vec<&Function>) -> [Vec<Function>; 2] {
    let mut after = BTreeMap::from_iter(after.into_iter().map(|new| (new.name.to_string(), new)));
    let alone = |function| Copier::run(function, Names::default()).0;
    let (mut olds, mut news) = (Vec::new(), Vec::new());
    for old in before {
        let Some(new) = after.remove(&old.name.to_string()) else {
            olds.push(alone(old));
            continue;
        };
        let (old, new, _) = copies(old, new);
        olds.push(old);
        news.push(new);
    }
    news.extend(after.into_values().map(alone));
    [olds, news]
}

/// Numbers entities in the order in which they are first asked for.
struct Numbering<E> {
    new: BTreeMap<E, E>,
    old: Vec<E>,
}

impl<E> Default for Numbering<E> {
    fn default() -> Self {
        Self {
            new: BTreeMap::new(),
            old: Vec::new(),
        }
    }
}

impl<E: EntityRef + Ord + Display> Numbering<E> {
    fn of(&mut self, old: E) -> E {
        *self.new.entry(old).or_insert_with(|| {
            self.old.push(old);
            E::new(self.old.len() - 1)
        })
    }

    fn restore(&self, name: &str) -> Option<String> {
        let number = name.trim_start_matches(char::is_alphabetic).parse().ok()?;
        let old = self.old.get::<usize>(number)?;
        (E::new(number).to_string() == name).then(|| old.to_string())
    }
}

#[derive(Default)]
pub(crate) struct Names {
    values: Numbering<Value>,
    blocks: Numbering<ir::Block>,
    callees: Numbering<ir::FuncRef>,
    signatures: Numbering<ir::SigRef>,
    globals: Numbering<ir::GlobalValue>,
    slots: Numbering<ir::StackSlot>,
    dynamic_slots: Numbering<ir::DynamicStackSlot>,
}

impl Names {
    /// Gives the original's names to an access, a call or a return that `text` quotes.
    pub fn restore(&self, text: &str) -> String {
        let is_gap = |c: char| !c.is_ascii_alphanumeric();
        let restore = |piece: &str| {
            let name = piece.trim_end_matches(is_gap);
            let old = (self.values.restore(name))
                .or_else(|| self.blocks.restore(name))
                .or_else(|| self.callees.restore(name))
                .or_else(|| self.signatures.restore(name))
                .or_else(|| self.slots.restore(name));
            old.map_or_else(|| piece.to_owned(), |old| old + &piece[name.len()..])
        };
        text.split_inclusive(is_gap).map(restore).collect()
    }
}

struct Copier<'a> {
    old: &'a Function,
    new: Function,
    names: Names,
}

impl<'a> Copier<'a> {
    fn run(old: &'a Function, names: Names) -> (Function, Names) {
        let new = Function::with_name_signature(old.name.clone(), old.signature.clone());
        let mut copier = Self { old, new, names };
        copier.copy_instructions();
        // The types of a call's results come from its signature, so values come last.
        copier.copy_declarations();
        copier.define_values();
        (copier.new, copier.names)
    }

    fn copy_instructions(&mut self) {
        let old = self.old;
        self.new.params = old.params.clone();
        for block in &old.layout {
            self.names.blocks.of(block);
            let insts = old.layout.block_insts(block);
            let results = insts.flat_map(|inst| old.dfg.inst_results(inst));
            for &value in old.dfg.block_params(block).iter().chain(results) {
                self.names.values.of(value);
            }
        }
        for inst in origin::instructions(old) {
            let data = old.dfg.insts[inst].map(&mut *self);
            let copy = self.new.dfg.make_inst(data);
            self.new.srclocs[copy] = old.srclocs[inst];
            let entries = old.dfg.user_stack_map_entries(inst).unwrap_or_default();
            for mut entry in entries.iter().cloned() {
                entry.slot = self.names.slots.of(entry.slot);
                self.new.dfg.append_user_stack_map_entry(copy, entry);
            }
            let tags = old.debug_tags.get(inst).iter().map(|tag| match tag {
                ir::DebugTag::StackSlot(slot) => {
                    ir::DebugTag::StackSlot(self.names.slots.of(*slot))
                }
                ir::DebugTag::User(_) => tag.clone(),
            });
            self.new.debug_tags.set(copy, tags);
        }
    }

    /// Leaves out what no instruction uses, and the stack limit, which no executor reads.
    fn copy_declarations(&mut self) {
        let Self { old, new, names } = self;
        new.dfg.constants = old.dfg.constants.clone();
        new.dfg.immediates = old.dfg.immediates.clone();
        new.dfg.mem_flags = old.dfg.mem_flags.clone();
        new.dfg.alias_regions = old.dfg.alias_regions.clone();
        for &slot in &names.slots.old {
            let missing = ir::StackSlotData::new(ir::StackSlotKind::ExplicitSlot, 0, 0);
            let data = old.sized_stack_slots.get(slot).cloned();
            new.create_sized_stack_slot(data.unwrap_or(missing));
        }
        for &slot in &names.dynamic_slots.old {
            new.create_dynamic_stack_slot(old.dynamic_stack_slots[slot].clone());
        }
        // There are few of these, and a value's type does not say which one it has.
        for mut ty in old.dfg.dynamic_types.values().cloned() {
            ty.dynamic_scale = names.globals.of(ty.dynamic_scale);
            new.dfg.make_dynamic_ty(ty);
        }
        while let Some(&global) = names.globals.old.get(new.global_values.len()) {
            use ir::GlobalValueData::{IAddImm, Load};
            let mut data = old.global_values[global].clone();
            if let Load { base, .. } | IAddImm { base, .. } = &mut data {
                *base = names.globals.of(*base);
            }
            new.create_global_value(data);
        }
        for &callee in &names.callees.old {
            let mut data = old.dfg.ext_funcs[callee].clone();
            data.signature = names.signatures.of(data.signature);
            new.import_function(data);
        }
        for &signature in &names.signatures.old {
            new.import_signature(old.dfg.signatures[signature].clone());
        }
    }

    /// Makes blocks and values in the order in which they were numbered.
    fn define_values(&mut self) {
        let Self { old, new, .. } = self;
        let mut copies = (0..).map(ir::Inst::new);
        for block in &old.layout {
            let home = new.dfg.make_block();
            new.layout.append_block(home);
            if old.layout.is_cold(block) {
                new.layout.set_cold(home);
            }
            for ty in old.dfg.block_param_types(block) {
                new.dfg.append_block_param(home, ty);
            }
            for (inst, copy) in old.layout.block_insts(block).zip(&mut copies) {
                new.layout.append_inst(copy, home);
                new.dfg.make_inst_results(copy, old.dfg.ctrl_typevar(inst));
            }
        }
    }
}

impl InstructionMapper for Copier<'_> {
    fn map_value(&mut self, value: Value) -> Value {
        self.names.values.of(self.old.dfg.resolve_aliases(value))
    }

    fn map_value_list(&mut self, list: ir::ValueList) -> ir::ValueList {
        let values = list.as_slice(&self.old.dfg.value_lists).iter();
        let values = Vec::from_iter(values.map(|&value| self.map_value(value)));
        ir::ValueList::from_slice(&values, &mut self.new.dfg.value_lists)
    }

    fn map_block_call(&mut self, call: ir::BlockCall) -> ir::BlockCall {
        let pool = &self.old.dfg.value_lists;
        let block = self.map_block(call.block(pool));
        let map = |arg: ir::BlockArg| arg.map_value(|value| self.map_value(value));
        let args = Vec::from_iter(call.args(pool).map(map));
        self.new.dfg.block_call(block, &args)
    }

    fn map_jump_table(&mut self, table: ir::JumpTable) -> ir::JumpTable {
        let mut table = self.old.dfg.jump_tables[table].clone();
        for call in table.all_branches_mut() {
            *call = self.map_block_call(*call);
        }
        self.new.create_jump_table(table)
    }

    fn map_exception_table(&mut self, table: ir::ExceptionTable) -> ir::ExceptionTable {
        use ir::ExceptionTableItem::{Context, Default, Tag};
        let table = &self.old.dfg.exception_tables[table];
        let signature = self.map_sig_ref(table.signature());
        let normal = self.map_block_call(*table.normal_return());
        let items = table.items().map(|item| match item {
            Tag(tag, call) => Tag(tag, self.map_block_call(call)),
            Default(call) => Default(self.map_block_call(call)),
            Context(value) => Context(self.map_value(value)),
        });
        let table = ir::ExceptionTableData::new(signature, normal, items);
        self.new.dfg.exception_tables.push(table)
    }

    fn map_block(&mut self, block: ir::Block) -> ir::Block {
        self.names.blocks.of(block)
    }

    fn map_func_ref(&mut self, callee: ir::FuncRef) -> ir::FuncRef {
        self.names.callees.of(callee)
    }

    fn map_sig_ref(&mut self, signature: ir::SigRef) -> ir::SigRef {
        self.names.signatures.of(signature)
    }

    fn map_global_value(&mut self, global: ir::GlobalValue) -> ir::GlobalValue {
        self.names.globals.of(global)
    }

    fn map_stack_slot(&mut self, slot: ir::StackSlot) -> ir::StackSlot {
        self.names.slots.of(slot)
    }

    fn map_dynamic_stack_slot(&mut self, slot: ir::DynamicStackSlot) -> ir::DynamicStackSlot {
        self.names.dynamic_slots.of(slot)
    }

    fn map_constant(&mut self, constant: ir::Constant) -> ir::Constant {
        constant
    }

    fn map_immediate(&mut self, immediate: ir::Immediate) -> ir::Immediate {
        immediate
    }
}
