//! Prints a function in its dialect, by changing each line of the usual text that needs it.

use super::{Dialect, Obstacle, hoisting::endangered_loads, stand_ins::StandIn, wasmtime::NO_HASH};
use crate::flags::{without_can_move, without_either};
use crate::text::{release::since, write::Faithful};
use cranelift_codegen::{
    entity::SecondaryMap,
    ir::{
        Block, Function, GlobalValueData, Inst, MemFlagsData, Opcode, Value, entities::AnyEntity,
    },
    write::{FuncWriter, decorate_function},
};
use std::collections::HashSet;
use std::fmt::{self, Display, Write};

/// A function that can be written in its dialect. It displays as that text.
pub struct Spelling<'a> {
    dialect: &'a Dialect,
    function: &'a Function,
    volatile: HashSet<Inst>,
    /// The loads that may not keep `readonly`.
    endangered: HashSet<Inst>,
}

impl<'a> Spelling<'a> {
    pub fn new(dialect: &'a Dialect, function: &'a Function) -> Result<Self, Obstacle> {
        let volatile = dialect.check(function)?;
        let mut endangered = HashSet::new();
        if dialect.is_before(since::CAN_MOVE) {
            endangered = endangered_loads(function, dialect.original.as_deref());
        }
        Ok(Self {
            endangered,
            dialect,
            function,
            volatile,
        })
    }

    /// The flags with which the release takes `inst` to mean what it does to us with `flags`.
    fn flags_of(&self, inst: Inst, flags: MemFlagsData) -> MemFlagsData {
        if self.endangered.contains(&inst) {
            without_either(flags)
        } else if self.dialect.is_before(since::CAN_MOVE) {
            without_can_move(flags)
        } else if self.dialect.regains_readonly(self.function, inst) {
            flags.with_readonly()
        } else {
            flags
        }
    }

    fn spell(&self, flags: MemFlagsData) -> String {
        match flags.alias_region() {
            Some(region) if self.dialect.is_before(since::DECLARED_REGIONS) => {
                let rest = flags.with_alias_region(None);
                if !self.dialect.has_fixed_regions {
                    return rest.to_string();
                }
                let name = &self.function.dfg.alias_regions[region].description;
                format!("{rest} {name}")
            }
            _ => flags.to_string(),
        }
    }

    /// What `entity` is declared as, where our release has `text`. Some are not declared at all.
    fn declaration(&self, entity: AnyEntity, text: String) -> Option<String> {
        let (dialect, dfg) = (self.dialect, &self.function.dfg);
        Some(match entity {
            AnyEntity::AliasRegion(_) if dialect.is_before(since::DECLARED_REGIONS) => return None,
            AnyEntity::AliasRegion(region) if dialect.has_nameless_regions => {
                let number = dfg.alias_regions[region].user_id;
                if number == NO_HASH {
                    return None;
                }
                format!("{number} \"\"")
            }
            AnyEntity::SigRef(signature) if dialect.stand_ins.has(signature) => return None,
            AnyEntity::SigRef(signature) if dialect.cold.contains(&Some(signature)) => {
                text.replace(" fast", " cold")
            }
            AnyEntity::GlobalValue(global) => match self.function.global_values[global] {
                GlobalValueData::Load { flags, .. } => {
                    let ours = dfg.mem_flags[flags];
                    // Only the prologue still reads a global value, where nothing guards it.
                    let theirs = match dialect.is_before(since::CAN_MOVE) {
                        true => without_can_move(ours),
                        false => ours,
                    };
                    text.replacen(&ours.to_string(), &self.spell(theirs), 1)
                }
                _ => text,
            },
            AnyEntity::StackLimit => match dialect.stack_limit_handler {
                Some(handler) => format!("{text}, handler = {handler}"),
                None => text,
            },
            _ => text,
        })
    }

    /// Changes `text`, which is `inst` and its aliases as our release has them.
    fn instruction(&self, inst: Inst, text: &mut String) {
        let (dialect, function) = (self.dialect, self.function);
        let data = &function.dfg.insts[inst];
        // No tag or source location reads like an opcode that is respelt.
        let opcode = format!(" {}", data.opcode());
        let results_end = text.find(" = ").filter(|_| function.dfg.has_results(inst));
        let from = results_end.unwrap_or(0);
        let start = from + text[from..].find(&opcode).unwrap_or(0) + 1;
        let operands = start + text[start..].find([' ', '\n']).unwrap_or(0);
        match dialect.stand_ins.of(function, inst) {
            Some(StandIn::Opening(_) | StandIn::Closing(_)) => return text.clear(),
            Some(StandIn::Poll(_, code)) => {
                let (args, end) = (
                    function.dfg.inst_args(inst),
                    text.find(')').unwrap_or(operands),
                );
                text.replace_range(
                    operands..=end,
                    &format!(" {}, {}, {code}", args[0], args[1]),
                );
                *text = text.replacen("call_indirect", "interrupt_poll", 1);
            }
            None => {}
        }
        if let Some(ours) = data.memflags_data(&function.dfg) {
            let mut theirs = self.spell(self.flags_of(inst, ours));
            if self.volatile.contains(&inst) {
                theirs.push_str(" volatile");
            }
            text.replace_range(operands..operands + ours.to_string().len(), &theirs);
        }
        if data.opcode() == Opcode::Blendv && dialect.is_before(since::BLENDV) {
            text.insert_str(start, "x86_");
        }
        let location = function.srcloc(inst);
        if function.debug_tags.has(inst)
            && !location.is_default()
            && dialect.is_before(since::TAGS_BEFORE_LOCATION)
        {
            let location = format!("{location} ");
            *text = location.clone() + &text.replacen(&location, "", 1);
        }
    }
}

impl Display for Spelling<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut writer = Respeller {
            usual: Faithful::new(self.function, self.dialect.release.is_some()),
            spelling: self,
        };
        let mut text = String::new();
        decorate_function(&mut writer, &mut text, self.function)?;
        if self.dialect.cold.contains(&None) {
            text = text.replacen(" fast {", " cold {", 1);
        }
        f.write_str(&text)
    }
}

struct Respeller<'a> {
    usual: Faithful,
    spelling: &'a Spelling<'a>,
}

impl FuncWriter for Respeller<'_> {
    fn write_preamble(&mut self, w: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        let mut text = String::new();
        self.super_preamble(&mut text, func)?;
        Faithful::write_dynamic_types(&mut text, func)?;
        w.write_str(&text)?;
        Ok(!text.is_empty())
    }

    fn write_entity_definition(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        entity: AnyEntity,
        value: &dyn Display,
    ) -> fmt::Result {
        match self.spelling.declaration(entity, value.to_string()) {
            Some(text) => self.usual.write_entity_definition(w, func, entity, &text),
            None => Ok(()),
        }
    }

    fn write_block_header(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        self.usual.write_block_header(w, func, block, indent)
    }

    fn write_instruction(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        let mut text = String::new();
        (self.usual).write_instruction(&mut text, func, aliases, inst, indent)?;
        self.spelling.instruction(inst, &mut text);
        w.write_str(&text)
    }
}
