//! One function of a file, with what the text said around it.

use super::{
    dialect::{Dialect, Obstacle, Spelling},
    lexer::{Kind, Lexer},
    screen::Extent,
    write::display,
};
use cranelift_codegen::{
    entity::SecondaryMap,
    ir::{Block, Function, Inst, entities::AnyEntity},
};
use std::{fmt, sync::Arc};

/// A comment in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Comment<'a> {
    /// The text from the `;` to the end of the line.
    pub text: &'a str,
    /// The line, counted from 1.
    pub line: usize,
}

impl Comment<'_> {
    /// Whether Cranelift's test runner takes this for a `; run` or `; print` command.
    pub fn is_run_command(&self) -> bool {
        let first = Lexer::new(self.text.trim_start_matches([' ', ';']), 1).next();
        first.is_some_and(|word| matches!(word.text, "run" | "print"))
    }
}

/// The line of each instruction and block, or zero.
#[derive(Clone, Debug, Default)]
pub(super) struct Lines {
    pub insts: SecondaryMap<Inst, u32>,
    blocks: SecondaryMap<Block, u32>,
}

impl Lines {
    pub fn new(function: &Function, line_of: impl Fn(AnyEntity) -> Option<usize>) -> Self {
        let packed = |entity| line_of(entity).map_or(0, |line| line.try_into().unwrap_or(0));
        let mut lines = Self::default();
        for block in &function.layout {
            lines.blocks[block] = packed(block.into());
            for inst in function.layout.block_insts(block) {
                lines.insts[inst] = packed(inst.into());
            }
        }
        lines
    }
}

/// A function of a [`ClifFile`](super::ClifFile).
///
/// It displays as CLIF, followed by its `; run` and `; print` comments, unless there is an
/// [obstacle](Self::obstacle).
#[derive(Clone)]
pub struct ClifFunction {
    /// The function, whose values and blocks have the numbers that they have in the text. Where that
    /// says `volatile` or `interrupt_poll`, it has calls that stand in for them, and is not for compiling.
    pub function: Function,
    pub(super) lines: Lines,
    pub(super) dialect: Dialect,
    pub(super) extent: Extent,
    pub(super) file_source: Arc<str>,
}

impl ClifFunction {
    /// The line of the word `function`, counted from 1.
    pub fn line(&self) -> usize {
        self.extent.line
    }

    /// The line that an instruction was read from. One that was added since has none.
    pub fn line_of_inst(&self, inst: Inst) -> Option<usize> {
        Some(self.lines.insts[inst] as usize).filter(|&line| line != 0)
    }

    /// The line of a block's header. A block that was added since has none.
    pub fn line_of_block(&self, block: Block) -> Option<usize> {
        Some(self.lines.blocks[block] as usize).filter(|&line| line != 0)
    }

    /// The text that was read, from the word `function` up to the next function.
    pub fn source(&self) -> &str {
        &self.file_source[self.extent.span.clone()]
    }

    /// What keeps the function, as it is now, from being written for the release of its file. It then
    /// displays as its [source](Self::source).
    pub fn obstacle(&self) -> Option<Obstacle> {
        self.dialect.check(&self.function).err()
    }

    /// The comments inside the function and after it, in order.
    pub fn comments(&self) -> impl Iterator<Item = Comment<'_>> {
        Lexer::new(self.source(), self.line())
            .filter(|token| token.kind == Kind::Comment)
            .map(|token| Comment {
                text: token.text,
                line: token.line,
            })
    }
}

impl fmt::Display for ClifFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Spelling::new(&self.dialect, &self.function) {
            Err(_) => return writeln!(f, "{}", self.source().trim_end()),
            Ok(_) if self.dialect.is_plain() => write!(f, "{}", display(&self.function))?,
            Ok(spelling) => write!(f, "{spelling}")?,
        }
        // Most functions have no command, and searching is much faster than lexing.
        if !self.source().contains("run") && !self.source().contains("print") {
            return Ok(());
        }
        let mut commands = self.comments().filter(Comment::is_run_command);
        commands.try_for_each(|comment| writeln!(f, "{}", comment.text.trim_end()))
    }
}

impl fmt::Debug for ClifFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
