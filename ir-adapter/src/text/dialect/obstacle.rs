//! Why a function cannot be written for a release.

use super::Dialect;
use crate::layout::insts;
use crate::text::limits;
use crate::text::release::{Release, since};
use cranelift_codegen::{
    ir::{ArgumentPurpose, ExceptionTableItem, Function, Inst, Opcode},
    isa::CallConv,
};
use std::collections::HashSet;

/// Why a [`ClifFunction`](crate::text::ClifFunction) displays as the text that it was read from.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// Something would not survive the trip. The text is as good as it was.
    #[error("{0}")]
    Loss(String),
    /// The release does not take this, so it cannot read the original text either.
    #[error("Cranelift {release} does not take {form}")]
    Unsupported {
        /// The release that was asked for.
        release: Release,
        /// What it lacks.
        form: &'static str,
    },
}

impl Dialect {
    /// Whether `function` can be written. If so, these are the accesses that must say `volatile`.
    pub fn check(&self, function: &Function) -> Result<HashSet<Inst>, Obstacle> {
        if let Some(obstacle) = self.unsupported(function) {
            return Err(obstacle);
        }
        if let Some(loss) = &self.loss {
            return Err(Obstacle::Loss(loss.clone()));
        }
        if (function.layout.blocks()).any(|block| block.as_u32() >= limits::BLOCKS_OR_DECLARATIONS)
        {
            let loss = "the result would have more blocks than Cranelift's reader takes";
            return Err(Obstacle::Loss(loss.to_owned()));
        }
        let Some(volatile) = self.stand_ins.volatile_accesses(function) else {
            return Err(Obstacle::Loss(format!(
                "a `volatile` access of Cranelift {} would not be made as it is written",
                since::VOLATILE
            )));
        };
        Ok(volatile)
    }

    /// What `function` has and the release refuses.
    pub(super) fn unsupported(&self, function: &Function) -> Option<Obstacle> {
        let release = self.release?;
        let mut needs = (self.needs_of_declarations(function).into_iter())
            .chain(insts(function).flat_map(|inst| needs_of(function, inst)));
        let form = match needs.find(|&(_, since)| release < since) {
            Some((form, _)) => form,
            None => withdrawn_form(function, release)?,
        };
        Some(Obstacle::Unsupported { release, form })
    }

    fn needs_of_declarations(&self, function: &Function) -> Vec<Need> {
        let (dfg, mut needs) = (&function.dfg, Vec::new());
        if !self.stand_ins.is_empty() {
            needs.push(("`volatile` or `interrupt_poll`", since::VOLATILE));
        }
        if self.stack_limit_handler.is_some() {
            needs.push(("a handler of the stack limit", since::STACK_LIMIT_HANDLER));
        }
        if (function.sized_stack_slots.values()).any(|slot| slot.key.is_some()) {
            needs.push(("the key of a stack slot", since::DEBUG_TAGS));
        }
        if dfg.ext_funcs.values().any(|callee| callee.patchable) {
            needs.push(("a `patchable` callee", since::PRESERVE_ALL));
        }
        let mut signatures = dfg.signatures.values().chain([&function.signature]);
        if signatures.any(|signature| signature.call_conv == CallConv::PreserveAll) {
            needs.push(("`preserve_all`", since::PRESERVE_ALL));
        }
        needs
    }
}

/// A form, and the first release that has it.
type Need = (&'static str, Release);

fn needs_of(function: &Function, inst: Inst) -> Vec<Need> {
    let (dfg, mut needs) = (&function.dfg, Vec::new());
    match dfg.insts[inst].opcode() {
        Opcode::SequencePoint => needs.push(("`sequence_point`", since::DEBUG_TAGS)),
        Opcode::GetExceptionHandlerAddress => {
            needs.push(("`get_exception_handler_address`", since::HANDLER_ADDRESS));
        }
        _ => {}
    }
    if function.debug_tags.has(inst) {
        needs.push(("debug tags", since::DEBUG_TAGS));
    }
    if let Some(table) = dfg.insts[inst].exception_table() {
        let table = &dfg.exception_tables[table];
        needs.push(("`try_call`", since::TRY_CALL));
        if (table.items()).any(|item| matches!(item, ExceptionTableItem::Context(_))) {
            needs.push(("an exception's `context`", since::EXCEPTION_CONTEXT));
        }
        let form = "`try_call` in this calling convention";
        match dfg.signatures[table.signature()].call_conv {
            CallConv::Winch => needs.push((form, since::WINCH_EXCEPTIONS)),
            CallConv::AppleAarch64 => needs.push((form, since::APPLE_EXCEPTIONS)),
            _ => {}
        }
    }
    needs
}

/// What `function` has, and `release` no longer does.
fn withdrawn_form(function: &Function, release: Release) -> Option<&'static str> {
    // The highest location of 31 bits stands for none.
    let is_long = |inst| {
        let location = function.srcloc(inst);
        !location.is_default() && location.bits() >= i32::MAX.cast_unsigned()
    };
    if release >= since::SHORT_LOCATIONS && insts(function).any(is_long) {
        return Some("a source location from @7fffffff on");
    }
    if release < since::STRICTER_CONVENTIONS {
        return None;
    }
    if function.signature.call_conv == CallConv::PreserveAll && function.stack_limit.is_some() {
        return Some("a stack limit with `preserve_all`");
    }
    let signatures = (function.dfg.signatures.values()).chain([&function.signature]);
    let tail = signatures.filter(|signature| signature.call_conv == CallConv::Tail);
    let mut parameters = tail.flat_map(|signature| &signature.params);
    if parameters.any(|parameter| matches!(parameter.purpose, ArgumentPurpose::StructArgument(_))) {
        return Some("`sarg` in a `tail` signature");
    }
    None
}
