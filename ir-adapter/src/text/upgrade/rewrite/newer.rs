//! The words that releases after the linked one have added.

use super::{Change, Patch, Rewriter};
use crate::text::{
    error::Fault,
    lexer::Token,
    release::{Release, since},
};
use cranelift_codegen::ir::FuncRef;

impl<'a> Rewriter<'a> {
    pub(super) fn volatile(&mut self, flag: Token<'a>) -> Result<(), Fault> {
        if self.block.is_none() {
            let cause = format!(
                "clif-opt cannot keep the `volatile` of Cranelift {} on a global value",
                since::VOLATILE
            );
            return Err(Fault::at(flag.line, cause));
        }
        self.replace(flag, "");
        self.note_newer(flag, since::VOLATILE);
        // The flag may be given twice.
        if !matches!(self.result.patches.last(), Some(&Patch::Volatile(at)) if at == self.accesses)
        {
            self.result.patches.push(Patch::Volatile(self.accesses));
        }
        Ok(())
    }

    /// `interrupt_poll v1, v2, user1` becomes `stack_switch v1, v2, v2`, which can also have a stack map.
    pub(super) fn interrupt_poll(&mut self, token: Token<'a>) -> Option<()> {
        let mut ahead = self.operands();
        ahead.next_code()?.number_of("v")?;
        ahead.take_code(",")?;
        let context = ahead.next_code()?;
        context.number_of("v")?;
        ahead.take_code(",")?;
        let code = ahead.next_code()?;
        self.stand_in(token, "stack_switch", Change::Poll(code.text.parse().ok()?))?;
        self.replace(code, context.text);
        self.note_newer(token, since::VOLATILE);
        self.accesses += 1;
        self.lexer = ahead;
        Some(())
    }

    /// Takes the end from `stack_limit = gv1, handler = fn0`.
    pub(super) fn stack_limit_handler(&mut self) -> Option<()> {
        let mut ahead = self.lexer.clone();
        ahead.take_code("=")?;
        ahead.next_code()?.number_of("gv")?;
        let end @ [_, word, _, handler] = [
            ahead.take_code(",")?,
            ahead.take_code("handler")?,
            ahead.take_code("=")?,
            ahead.next_code()?,
        ];
        let handler = FuncRef::with_number(handler.number_of("fn")?)?;
        self.dialect.stack_limit_handler = Some(handler);
        for token in end {
            self.replace(token, "");
        }
        self.note_newer(word, since::STACK_LIMIT_HANDLER);
        self.lexer = ahead;
        Some(())
    }

    fn note_newer(&mut self, word: Token<'_>, release: Release) {
        if self.dialect.release.is_none() {
            let text = format!(
                "`{}` came with Cranelift {release}; it is kept, so no older release reads the result",
                word.text
            );
            self.warn(word, text);
        }
    }
}
