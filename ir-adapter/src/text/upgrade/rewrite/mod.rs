//! The first step of an upgrade: text that today's reader takes, line for line.
//!
//! A method that gives `None` has not found the shape that it looks for.

mod branches;
mod newer;

use super::{
    patch::{Change, Patch},
    vocabulary::{self, ImmediateForm, REGIONS, TRAP_CODES},
};
use crate::text::{
    dialect::Dialect,
    edits::Edits,
    error::Fault,
    lexer::{Kind, Lexer, Token},
    limits,
    release::since,
};
use branches::location_in;
use cranelift_codegen::ir::{
    Block, FuncRef, Opcode, SigRef, Type, Value, entities::AnyEntity, immediates::Imm64, types,
};
use std::collections::HashMap;

#[derive(Debug, Default)]
pub struct Rewritten {
    pub edits: Edits,
    pub patches: Vec<Patch>,
    /// Where the new form is not quite the old one.
    pub warnings: Vec<Fault>,
}

/// `pointer` is the type of an address on the file's targets, if that is known.
pub fn rewrite(
    text: &str,
    first_line: usize,
    pointer: Option<Type>,
    dialect: &mut Dialect,
) -> Result<Rewritten, Fault> {
    let lexer = Lexer::new(text, first_line);
    let first_unused = |prefix| {
        let numbers = lexer.clone().filter_map(|token| token.number_of(prefix));
        numbers.max().map_or(0, |highest| highest + 1)
    };
    let mut rewriter = Rewriter {
        pointer: pointer.unwrap_or_else(|| guess_pointer(lexer.clone())),
        next_value: first_unused("v"),
        next_block: first_unused("block"),
        spare_bytes: text.len() * limits::JUMP_TABLE_GROWTH,
        dialect: std::mem::take(dialect),
        lexer,
        ..Rewriter::default()
    };
    while let Some(token) = rewriter.lexer.next_code() {
        rewriter.visit(token)?;
        rewriter.recent = [Some(token), rewriter.recent[0], rewriter.recent[1]];
    }
    rewriter.dialect.has_fixed_regions = !rewriter.regions.is_empty();
    *dialect = std::mem::take(&mut rewriter.dialect);
    let volatile = |patch: &Patch| matches!(patch, Patch::Volatile(_));
    if rewriter.result.patches.iter().any(volatile) {
        rewriter
            .result
            .patches
            .push(Patch::Accesses(rewriter.accesses));
    }
    rewriter.finish(first_line)
}

/// A `vmctx` parameter and a `stack_addr` are addresses. Without either, 64 bits are by far the most likely.
fn guess_pointer(tokens: Lexer<'_>) -> Type {
    let (mut recent, mut is_in_body) = (["", ""], false);
    for token in tokens {
        is_in_body |= token.text == "{";
        match (recent, token.text) {
            ([_, "i32"], "vmctx") if !is_in_body => return types::I32,
            (["stack_addr", "."], "i32") => return types::I32,
            (["stack_addr", "."], _) => break,
            _ => recent = [recent[1], token.text],
        }
    }
    types::I64
}

#[derive(Default)]
struct Rewriter<'a> {
    lexer: Lexer<'a>,
    dialect: Dialect,
    pointer: Type,
    next_value: u32,
    next_block: u32,
    /// How much text may still be copied.
    spare_bytes: usize,
    /// The tokens before the current one, the nearest first.
    recent: [Option<Token<'a>>; 3],
    /// The current block, or none in the preamble.
    block: Option<Block>,
    is_cold: bool,
    /// The source location in front of the current debug tags.
    location: Option<Token<'a>>,
    /// The latest signature or callee of the preamble.
    declared: Option<AnyEntity>,
    /// How many instructions so far can load or store.
    accesses: usize,
    /// The targets of each declared table, in brackets.
    jump_tables: HashMap<&'a str, String>,
    /// Where declarations can be added.
    body_start: Option<usize>,
    /// The fixed alias regions that are used, as positions in [`REGIONS`].
    regions: Vec<usize>,
    declares_regions: bool,
    /// The first spelling of each of [`TRAP_CODES`] in this function.
    trap_codes: [Option<&'a str>; TRAP_CODES.len()],
    result: Rewritten,
}

impl<'a> Rewriter<'a> {
    fn visit(&mut self, token: Token<'a>) -> Result<(), Fault> {
        match token.text {
            "=" if self.block.is_none() => self.note_declaration(),
            "{" => _ = self.body_start.get_or_insert(token.span().end),
            ">" => self.end_debug_tags(token),
            "<" => self.location = self.recent[0].filter(|before| before.text.starts_with('@')),
            "!" => return Err(cannot_upgrade(token, vocabulary::PROOF_CARRYING_CODE)),
            _ if token.kind != Kind::Word => {}
            "stack_load" | "dynamic_stack_load" => self
                .stack_access(token, "load")
                .ok_or_else(|| malformed(token, "v1 = _.i32 ss0+4"))?,
            "stack_store" | "dynamic_stack_store" => self
                .stack_access(token, "store")
                .ok_or_else(|| malformed(token, "_ v1, ss0+4"))?,
            "global_value" => {
                _ = self.stand_in(token, "symbol_value", Change::Global(self.pointer))
            }
            "band_not" | "bor_not" | "bxor_not" => {
                self.stand_in(token, token.text.trim_end_matches("_not"), Change::Negate);
            }
            "brz" | "brnz" => self
                .branch(token)
                .ok_or_else(|| malformed(token, "_ v0, block1"))?,
            "br_icmp" => self
                .compare_and_branch(token)
                .ok_or_else(|| malformed(token, "_ eq v0, v1, block1"))?,
            "br_table" => self.remove_type(),
            "iconst" => _ = self.narrow_constant(),
            "interrupt_poll" => self
                .interrupt_poll(token)
                .ok_or_else(|| malformed(token, "v2 = _ v0, v1, user1"))?,
            "stack_limit" => _ = self.stack_limit_handler(),
            "cold" if self.block.is_none() => self.cold_convention(token),
            "cold" => self.is_cold = true,
            _ => return self.visit_other_word(token),
        }
        Ok(())
    }

    fn visit_other_word(&mut self, token: Token<'a>) -> Result<(), Fault> {
        if let Some(number) = token.number_of("block") {
            // A branch names its targets after `jump` or after punctuation.
            let is_target =
                |before: Token<'_>| matches!(before.text, "jump" | "fallthrough" | "," | "[" | ":");
            if !self.recent[0].is_some_and(is_target) {
                (self.block, self.is_cold) = (Block::with_number(number), false);
            }
        } else if token.entity().is_some_and(|(prefix, _)| prefix == "v") {
            // The commonest word by far.
        } else if token.number_of("jt").is_some() {
            self.jump_table(token)?;
        } else if token.number_of("region").is_some() {
            self.declares_regions = true;
        } else if let Some(form) = vocabulary::immediate_form(token.text) {
            // A global value's `iadd_imm` has no result, and is still CLIF.
            if self.immediate(token, form).is_none() && self.result_token().is_some() {
                let condition = if form.opcode == "icmp" { "eq " } else { "" };
                return Err(malformed(token, &format!("v1 = _ {condition}v0, 8")));
            }
        } else if let Some(name) = vocabulary::new_name(token.text) {
            self.replace(token, name);
        } else if let Some(reason) = vocabulary::obstacle(token.text) {
            return Err(cannot_upgrade(token, reason));
        } else if let Ok(opcode) = token.text.parse::<Opcode>() {
            if opcode.can_load() || opcode.can_store() {
                // These have no flags, and what follows one that has no operand is the next instruction.
                if !opcode.is_call() && opcode != Opcode::Debugtrap {
                    self.memory_flags()?;
                }
                self.accesses += usize::from(self.block.is_some());
            }
        } else {
            self.trap_code(token)?;
        }
        Ok(())
    }

    fn replace(&mut self, token: Token<'_>, text: impl Into<String>) {
        self.result.edits.replace(token.span(), text);
    }

    fn warn(&mut self, token: Token<'_>, text: impl Into<String>) {
        self.result.warnings.push(Fault::at(token.line, text));
    }

    fn new_value(&mut self) -> String {
        self.next_value += 1;
        format!("v{}", self.next_value - 1)
    }

    /// The tokens after the current opcode and its type.
    fn operands(&self) -> Lexer<'a> {
        let mut ahead = self.lexer.clone();
        if ahead.take_code(".").is_some() {
            ahead.next_code();
        }
        ahead
    }

    /// The `v7` of the `v7 =` in front of the current opcode.
    fn result_token(&self) -> Option<Token<'a>> {
        let is_assignment = self.recent[0]?.text == "=";
        self.recent[1].filter(|token| is_assignment && token.number_of("v").is_some())
    }

    fn stand_in(&mut self, token: Token<'_>, opcode: &str, change: Change) -> Option<()> {
        let result = Value::with_number(self.result_token()?.number_of("v")?)?;
        self.replace(token, opcode);
        self.result.patches.push(Patch::Result(result, change));
        Some(())
    }

    /// `iadd_imm v1, 8` becomes `iadd v1, v1`.
    fn immediate(&mut self, token: Token<'a>, form: ImmediateForm) -> Option<()> {
        let mut ahead = self.operands();
        if form.opcode == "icmp" {
            ahead.next_code();
        }
        let value = ahead.next_code().filter(|t| t.number_of("v").is_some())?;
        ahead.take_code(",")?;
        let number = ahead.next_code()?;
        let immediate = number.text.parse::<Imm64>().ok()?.bits();
        self.stand_in(token, form.opcode, Change::Immediate(form, immediate))?;
        self.replace(number, value.text);
        self.lexer = ahead;
        Some(())
    }

    /// `v1 = stack_load.i32 ss0+4` becomes `v9 = stack_addr.i64 ss0+4  v1 = load.i32 notrap v9`.
    fn stack_access(&mut self, token: Token<'a>, opcode: &str) -> Option<()> {
        let mut ahead = self.operands();
        let first_operand = ahead.peek_code()?;
        let (start, before) = if opcode == "load" {
            (self.result_token()?, self.recent[2])
        } else {
            ahead.next_code()?.number_of("v")?;
            ahead.take_code(",")?;
            (token, self.recent[0])
        };
        let (prefix, address_opcode, flags) = if token.text.starts_with("dynamic") {
            ("dss", "dynamic_stack_addr", "notrap aligned")
        } else {
            ("ss", "stack_addr", "notrap")
        };
        let slot = ahead.next_code()?;
        slot.number_of(prefix)?;
        let offset = ahead.peek_code().filter(|t| t.kind == Kind::Number);
        let (offset_text, location) = (offset.map_or("", |t| t.text), location_in(before));

        let (address, pointer) = (self.new_value(), self.pointer);
        let place = slot.text;
        let definition =
            format!("{address} = {address_opcode}.{pointer} {place} {offset_text} {location}");
        self.result.edits.insert(start.start, definition);
        self.replace(token, opcode);
        self.result.edits.insert(first_operand.start, flags);
        self.replace(slot, address);
        self.accesses += 1;
        if let Some(offset) = offset {
            self.replace(offset, "");
            ahead.next_code();
        }
        self.lexer = ahead;
        Some(())
    }

    /// The source location now follows them.
    fn end_debug_tags(&mut self, end: Token<'_>) {
        if let Some(location) = self.location.take() {
            self.replace(location, "");
            self.result.edits.insert(end.span().end, location.text);
        }
    }

    fn note_declaration(&mut self) {
        let number_of = |prefix| self.recent[0].and_then(|name| name.number_of(prefix));
        if let Some(signature) = number_of("sig").and_then(SigRef::with_number) {
            self.declared = Some(signature.into());
        } else if let Some(callee) = number_of("fn").and_then(FuncRef::with_number) {
            self.declared = Some(callee.into());
        }
    }

    /// It passed values as `fast` does.
    fn cold_convention(&mut self, token: Token<'_>) {
        self.replace(token, "fast");
        if self.dialect.is_before(since::PRESERVE_ALL) {
            let owner = self.declared.unwrap_or(AnyEntity::Function);
            self.result.patches.push(Patch::Cold(owner));
        } else {
            let text = "the calling convention `cold` is gone; it is read as `fast`";
            self.warn(token, text);
        }
    }

    /// A negative constant was printed with all 64 bits, whatever its type.
    fn narrow_constant(&mut self) -> Option<()> {
        let mut ahead = self.lexer.clone();
        ahead.take_code(".")?;
        let bits: u8 = ahead.next_code()?.number_of("i")?.try_into().ok()?;
        let number = ahead.next_code().filter(|t| t.text.starts_with("0x"))?;
        let value = number.text.parse::<Imm64>().ok()?.bits();
        if matches!(bits, 8 | 16 | 32) && value >> (bits - 1) == -1 {
            self.replace(number, value.to_string());
        }
        Some(())
    }

    fn memory_flags(&mut self) -> Result<(), Fault> {
        self.lexer = self.operands();
        let is_operand = |t: &Token<'_>| t.entity().is_some_and(|(p, _)| matches!(p, "v" | "gv"));
        let is_flag = |token: &Token<'_>| token.kind == Kind::Word && !is_operand(token);
        while let Some(flag) = self.lexer.peek_code().filter(is_flag) {
            self.lexer.next_code();
            if let Some(region) = REGIONS.iter().position(|&name| name == flag.text) {
                let known = self.regions.iter().position(|&used| used == region);
                let number = known.unwrap_or(self.regions.len());
                if known.is_none() {
                    self.regions.push(region);
                }
                self.replace(flag, format!("region{number}"));
            } else if flag.text == "checked" {
                // It only asked for a proof of the access.
                self.replace(flag, "");
                if self.dialect.is_before(since::NO_PROOFS) {
                    let loss = "the flag `checked` asks for a proof, which would not be kept";
                    self.dialect.loss = Some(loss.to_owned());
                }
            } else if flag.text == "volatile" {
                self.volatile(flag)?;
            } else {
                self.declares_regions |= flag.number_of("region").is_some();
                self.trap_code(flag)?;
            }
        }
        Ok(())
    }

    fn trap_code(&mut self, token: Token<'a>) -> Result<(), Fault> {
        let is_either = |&(old, new): &(&str, &str)| token.text == old || token.text == new;
        let Some(index) = TRAP_CODES.iter().position(is_either) else {
            return Ok(());
        };
        let (old, new) = TRAP_CODES[index];
        let first = self.trap_codes[index].replace(token.text);
        if first.is_some_and(|first| first != token.text) {
            let cause = format!("the old trap code `{old}` is read as `{new}`, which is in use");
            return Err(Fault::at(token.line, cause));
        }
        if token.text == old {
            self.replace(token, new);
            if first.is_none() {
                let text = format!("the trap code `{old}` is gone; it is read as `{new}`");
                self.warn(token, text);
            }
        }
        Ok(())
    }

    fn finish(mut self, line: usize) -> Result<Rewritten, Fault> {
        if self.next_value > limits::VALUES {
            return Err(Fault::at(line, "no value numbers are left for the upgrade"));
        }
        if self.next_block > limits::BLOCKS_OR_DECLARATIONS {
            return Err(Fault::at(line, "no block numbers are left for the upgrade"));
        }
        if self.declares_regions && !self.regions.is_empty() {
            let cause = "the old flags `heap`, `table` and `vmctx` do not mix with `regionN`";
            return Err(Fault::at(line, cause));
        }
        for (number, &id) in self.regions.iter().enumerate() {
            let declaration = format!("region{number} = {id} \"{}\"", REGIONS[id]);
            let start = self.body_start.unwrap_or(0);
            self.result.edits.insert(start, declaration);
        }
        Ok(self.result)
    }
}

/// In `example`, `_` stands for the opcode.
fn malformed(token: Token<'_>, example: &str) -> Fault {
    let example = example.replace('_', token.text);
    Fault::at(token.line, format!("expected operands as in `{example}`"))
}

fn cannot_upgrade(token: Token<'_>, reason: &str) -> Fault {
    let word = token.text;
    let cause = format!("`{word}` is from an older Cranelift and cannot be upgraded: {reason}");
    Fault::at(token.line, cause)
}
