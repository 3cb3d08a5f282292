//! Takes the text of one function through `cranelift-reader`, an upgrade if it is old, and the
//! verifier.

use super::{
    dialect::{Dialect, name_regions, name_symbols, printing_loss},
    error::Fault,
    function::Lines,
    header::Header,
    lexer::Lexer,
    options::ReadOptions,
    release::since,
    screen::Extent,
    upgrade::{self, Patch},
    verify::{Invalid, check_declarations, verify},
};
use crate::panics;
use cranelift_codegen::{
    ir::{Function, Type, entities::AnyEntity},
    isa::CallConv,
};
use cranelift_reader::{ParseError, ParseOptions, ParseResult, SourceMap};

pub(super) struct Parser<'a> {
    options: &'a ReadOptions,
    convention: CallConv,
    pointer: Option<Type>,
    pub warnings: Vec<Fault>,
}

impl<'a> Parser<'a> {
    pub fn new(header: &Header, options: &'a ReadOptions) -> Self {
        Self {
            options,
            convention: header.default_calling_convention(),
            pointer: header.pointer_type(),
            warnings: Vec::new(),
        }
    }

    pub fn function(
        &mut self,
        source: &str,
        extent: &Extent,
    ) -> Result<(Function, Lines, Dialect), Fault> {
        let (text, start) = (&source[extent.span.clone()], extent.line);
        if !extent.is_closed() {
            let cause = format!(
                "the function that starts on line {start} has no closing `}}`; is the file cut short?"
            );
            let last = in_file(start, text.trim_end().lines().count());
            return Err(Fault::at(last, cause));
        }
        let (mut edits, mut dialect) = (extent.edits.clone(), Dialect::default());
        dialect.release = self.options.release;
        let names = &self.options.external_names;
        if dialect.release.is_some() || !names.is_empty() {
            let nameless = name_symbols(text, names, &mut edits);
            dialect.loss = nameless.filter(|_| dialect.release.is_some());
        }
        let text = edits.apply(text);
        let (mut function, map, patches) = self.read_or_upgrade(&text, start, &mut dialect)?;

        let line_of = |entity| Some(in_file(start, map.location(entity)?.line_number));
        let mut lines = Lines::new(&function, line_of);
        let locate = |invalid: Invalid, lines: &Lines| {
            let line = match invalid.entity {
                AnyEntity::Inst(inst) => Some(lines.insts[inst] as usize),
                AnyEntity::Block(_) | AnyEntity::Value(_) => line_of(invalid.entity),
                entity => declaring_line(&text, start, entity),
            };
            Fault::at(line.unwrap_or(start), reword(invalid.cause))
        };
        if !patches.is_empty() {
            check_declarations(&function).map_err(|invalid| locate(invalid, &lines))?;
            let allowance = text.len() / 2;
            // Cranelift's builder asserts that operands have fitting types.
            panics::catch(|| {
                upgrade::apply(&patches, &mut function, &mut lines, &mut dialect, allowance)
            })
            .map_err(|panic| {
                Fault::at(start, format!("cannot upgrade this function: {panic}"))
            })??;
        }
        verify(&function).map_err(|invalid| locate(invalid, &lines))?;
        if let Some(handler) = dialect.stack_limit_handler
            && declaring_line(&text, start, handler.into()).is_none()
        {
            let line = declaring_line(&text, start, AnyEntity::StackLimit);
            return Err(Fault::at(line, format!("{handler} is not defined")));
        }
        name_regions(&mut function, &mut dialect);
        self.note_losses(&function, start, &mut dialect);
        Ok((function, lines, dialect))
    }

    fn note_losses(&mut self, function: &Function, line: usize, dialect: &mut Dialect) {
        let Some(release) = dialect.release else {
            return;
        };
        if dialect.loss.is_none() {
            dialect.loss = printing_loss(function, dialect);
        }
        if dialect.loses_regions(function) {
            let text = format!(
                "Cranelift {release} has no declared alias regions; they are left out, so any two accesses may alias"
            );
            self.warnings.push(Fault::at(line, text));
        }
    }

    fn read_or_upgrade(
        &mut self,
        text: &str,
        start: usize,
        dialect: &mut Dialect,
    ) -> Result<(Function, SourceMap, Vec<Patch>), Fault> {
        let refusal = match self.read(text, start) {
            Ok((function, map)) => return Ok((function, map, Vec::new())),
            Err(refusal) => refusal,
        };
        let mut rewritten = upgrade::rewrite(text, start, self.pointer, dialect)?;
        if rewritten.edits.is_empty() {
            return Err(refusal);
        }
        self.warnings.append(&mut rewritten.warnings);
        let (function, map) = self.read(&rewritten.edits.apply(text), start)?;
        Ok((function, map, rewritten.patches))
    }

    fn read(&self, text: &str, start: usize) -> Result<(Function, SourceMap), Fault> {
        let (line, cause) = match self.run_reader(text) {
            Ok(Ok(parsed)) => return Ok(parsed),
            Ok(Err(error)) => (self.failing_line(text, &error), reword(error.message)),
            Err(panic) => (
                self.panicking_line(text),
                format!("Cranelift's reader cannot take this line: {panic}"),
            ),
        };
        Err(Fault::at(in_file(start, line), cause))
    }

    /// The outer error is the message of a panic.
    fn run_reader(&self, text: &str) -> Result<ParseResult<(Function, SourceMap)>, String> {
        panics::catch(|| {
            let options = ParseOptions {
                default_calling_convention: self.convention,
                ..ParseOptions::default()
            };
            let mut file = cranelift_reader::parse_test(text, options)?;
            let (function, details) = file.functions.pop().expect("the text starts a function");
            Ok((function, details.map))
        })
    }

    /// The reader names the line of the token that it looked at last, which may be the one after
    /// the fault. In that case the lines before it fail in the same way by themselves.
    fn failing_line(&self, text: &str, error: &ParseError) -> usize {
        let line = error.location.line_number;
        let before = String::from_iter(text.split_inclusive('\n').take(line.saturating_sub(1)));
        let mut lexer = Lexer::new(&before, 1);
        let last = std::iter::from_fn(|| lexer.next_code()).last();
        match (last, self.run_reader(&format!("{before}}}"))) {
            (Some(last), Ok(Err(again))) if again.message == error.message => last.line,
            _ => line,
        }
    }

    /// A panic names no line, but the reader works front to back: the line at fault ends the
    /// shortest prefix that makes it panic.
    fn panicking_line(&self, text: &str) -> usize {
        let ends: Vec<usize> = text.match_indices('\n').map(|(end, _)| end).collect();
        1 + ends.partition_point(|&end| self.run_reader(&text[..end]).is_ok())
    }
}

/// The file's number for a line of the function that starts on line `start`.
fn in_file(start: usize, line: usize) -> usize {
    start + line.saturating_sub(1)
}

/// For some declarations the reader has no line, and for others the next one's.
fn declaring_line(text: &str, start: usize, entity: AnyEntity) -> Option<usize> {
    let (name, mut lexer) = (entity.to_string(), Lexer::new(text, start));
    while let Some(token) = lexer.next_code() {
        if token.text == name && lexer.take_code("=").is_some() {
            return Some(token.line);
        }
    }
    None
}

/// Mends the reader's and the verifier's messages that do not name the cause.
fn reword(message: String) -> String {
    if message.starts_with("value ") && message.ends_with("is not yet defined") {
        return message + "; an alias comes after its target, so aliases cannot form a cycle";
    }
    if message.ends_with("does not support tail calls") {
        let release = since::MATCHING_TAIL_CALLS;
        return format!(
            "{message}; Cranelift {release} allows some, but clif-opt cannot read them"
        );
    }
    message.replace("value {} is", "this value is")
}
