//! What a release's own printer leaves out, so that its text is not the whole function.
//!
//! The front end still has the original. It must be told to compile that, since whatever is read back
//! from such text lacks the same things.

use super::{Dialect, stand_ins::StandIn};
use crate::layout::insts;
use crate::text::{edits::Edits, lexer::Lexer, release::since};
use cranelift_codegen::ir::{Function, MemFlagsData, Opcode};

/// Spells out each `userextname7` in `text` that `names` has, and gives the loss if one is left.
///
/// A reader numbers names in the order in which it meets them, so the number may come to mean another.
pub fn name_symbols(text: &str, names: &[(u32, u32)], edits: &mut Edits) -> Option<String> {
    if !text.contains("userextname") {
        return None;
    }
    let mut loss = None;
    for token in Lexer::new(text, 1) {
        let Some(number) = token.number_of("userextname") else {
            continue;
        };
        match names.get(number as usize) {
            Some((namespace, index)) => {
                edits.replace(token.span(), format!("u{namespace}:{index}"))
            }
            None if loss.is_none() => {
                loss = Some(format!(
                    "the text does not say which name `{}` stands for",
                    token.text
                ));
            }
            None => {}
        }
    }
    loss
}

/// Something that `function` may have had, and that its release would not have printed.
pub fn printing_loss(function: &Function, dialect: &Dialect) -> Option<String> {
    let (release, dfg) = (dialect.release?, &function.dfg);
    for inst in insts(function) {
        let data = &dfg.insts[inst];
        // A stack map names slots.
        let may_lack_map =
            !function.sized_stack_slots.is_empty() && dfg.user_stack_map_entries(inst).is_none();
        let is_poll = matches!(
            dialect.stand_ins.of(function, inst),
            Some(StandIn::Poll(..))
        );
        let (part, printed_since) = match data.opcode() {
            Opcode::AtomicRmw | Opcode::AtomicCas
                if data.memflags_data(dfg) == Some(MemFlagsData::new()) =>
            {
                ("the flags of an atomic update", since::PRINTED_ATOMIC_FLAGS)
            }
            Opcode::TryCall | Opcode::TryCallIndirect if may_lack_map => (
                "the stack map of a `try_call`",
                since::PRINTED_TRY_CALL_MAPS,
            ),
            Opcode::StackSwitch if may_lack_map => (
                "the stack map of a `stack_switch`",
                since::PRINTED_SWITCH_MAPS,
            ),
            _ if is_poll && may_lack_map => (
                "the stack map of an `interrupt_poll`",
                since::PRINTED_SWITCH_MAPS,
            ),
            _ => continue,
        };
        if release < printed_since {
            return Some(format!("Cranelift {release} does not print {part}"));
        }
    }
    None
}
