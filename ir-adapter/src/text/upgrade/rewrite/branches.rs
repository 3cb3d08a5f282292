//! Old control flow: declared jump tables, and branches that do not end their block.
//!
//! ```text
//! jt0 = jump_table [block1]
//! brz v0, block2                  brif v0, block9, block2
//!                             block9:
//! br_table v1, block3, jt0        br_table v1, block3, [block1]
//! ```

use super::{Patch, Rewriter, malformed};
use crate::text::{
    error::Fault,
    lexer::{Lexer, Token},
    limits,
};
use cranelift_codegen::ir::Block;

impl<'a> Rewriter<'a> {
    /// Takes out the declaration that `name` starts, or puts its targets in the place of a use.
    pub(super) fn jump_table(&mut self, name: Token<'a>) -> Result<(), Fault> {
        let fault = |cause: &str| Fault::at(name.line, format!("{} {cause}", name.text));
        if self.block.is_none() {
            let targets = (self.remove_jump_table(name))
                .ok_or_else(|| malformed(name, "_ = jump_table [block1, block2]"))?;
            return match self.jump_tables.insert(name.text, targets) {
                None => Ok(()),
                Some(_) => Err(fault("is declared twice")),
            };
        }
        let targets = self.jump_tables.get(name.text);
        let targets = targets.ok_or_else(|| fault("is not declared"))?;
        // Each use is a copy.
        self.spare_bytes = (self.spare_bytes.checked_sub(targets.len()))
            .ok_or_else(|| fault("is used so often that upgrading makes the function too large"))?;
        self.replace(name, targets.clone());
        (self.result.patches).extend(self.block.map(Patch::TableIndex));
        Ok(())
    }

    fn remove_jump_table(&mut self, name: Token<'a>) -> Option<String> {
        let mut tokens = vec![name];
        for expected in ["=", "jump_table", "["] {
            tokens.push(self.lexer.take_code(expected)?);
        }
        let mut targets = String::from("[");
        while !targets.ends_with(']') {
            let token = self.lexer.next_code()?;
            if !matches!(token.text, "," | "]") {
                token.number_of("block")?;
            }
            targets.extend([" ", token.text]);
            tokens.push(token);
        }
        for token in tokens {
            self.replace(token, "");
        }
        Some(targets)
    }

    /// The index could have any width, so `br_table` could name a type.
    pub(super) fn remove_type(&mut self) {
        if let Some(dot) = self.lexer.take_code(".") {
            self.replace(dot, "");
            if let Some(ty) = self.lexer.next_code() {
                self.replace(ty, "");
            }
        }
    }

    /// Makes a `brif` of `brz` or `brnz`.
    pub(super) fn branch(&mut self, token: Token<'a>) -> Option<()> {
        let mut ahead = self.operands();
        ahead.next_code()?.number_of("v")?;
        ahead.take_code(",")?;
        let end = skip_target(&mut ahead)?;
        self.replace(token, "brif");
        if token.text == "brz" {
            self.result.patches.push(Patch::SwapTargets(self.block?));
        }
        self.lexer = ahead;
        self.add_second_target(end)
    }

    /// Makes an `icmp` and a `brif` of `br_icmp`.
    pub(super) fn compare_and_branch(&mut self, token: Token<'a>) -> Option<()> {
        let mut ahead = self.operands();
        ahead.next_code()?;
        ahead.next_code()?.number_of("v")?;
        ahead.take_code(",")?;
        ahead.next_code()?.number_of("v")?;
        let comma = ahead.take_code(",")?;
        let end = skip_target(&mut ahead)?;
        let (condition, location) = (self.new_value(), location_in(self.recent[0]));
        self.replace(token, format!("{condition} = icmp"));
        self.replace(comma, format!("{location} brif {condition},"));
        self.lexer = ahead;
        self.add_second_target(end)
    }

    /// Completes the `brif` whose first target ends at `end`. The second is that of a `jump` which
    /// follows, or else a new block with the rest of this one.
    fn add_second_target(&mut self, end: usize) -> Option<()> {
        let mut ahead = self.lexer.clone();
        let mut next = ahead.next_code()?;
        let location = next.text.starts_with('@').then_some(next);
        if location.is_some() {
            next = ahead.next_code()?;
        }
        if matches!(next.text, "jump" | "fallthrough") {
            skip_target(&mut ahead)?;
            if let Some(location) = location {
                self.replace(location, "");
            }
            self.replace(next, ",");
            self.lexer = ahead;
            return Some(());
        }
        let rest = Block::with_number(self.next_block.min(limits::BLOCKS_OR_DECLARATIONS))?;
        let cold = if self.is_cold { " cold" } else { "" };
        (self.result.edits).insert(end, format!(", {rest} {rest}{cold}:"));
        self.block = Some(rest);
        self.next_block += 1;
        Some(())
    }
}

/// Passes a block and its arguments, and gives the position of their end.
fn skip_target(lexer: &mut Lexer<'_>) -> Option<usize> {
    let mut last = lexer.next_code()?;
    last.number_of("block")?;
    if lexer.take_code("(").is_some() {
        last = lexer.find(|token| token.text == ")")?;
    }
    Some(last.span().end)
}

/// The text of `token` if it is a source location, or else none.
pub(super) fn location_in<'a>(token: Option<Token<'a>>) -> &'a str {
    let location = token.filter(|token| token.text.starts_with('@'));
    location.map_or("", |token| token.text)
}
