//! A function's text line by line, each with the block or the instruction that it shows.

use super::write::Faithful;
use cranelift_codegen::{
    entity::SecondaryMap,
    ir::{Block, Function, Inst, Value, entities::AnyEntity},
    write::{FuncWriter, decorate_function},
};
use std::{
    cell::Cell,
    fmt::{self, Write},
};

/// One line of a [`listing`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// The text, without its end.
    pub text: String,
    /// The block whose header it is, or its instruction.
    pub entity: Option<AnyEntity>,
}

/// The lines that [`display`](super::display) writes.
pub fn listing(function: &Function) -> Vec<Line> {
    let lines = Cell::new(0);
    let mut sink = Counting {
        text: String::new(),
        lines: &lines,
    };
    let mut writer = Marking {
        inner: Faithful::new(function),
        lines: &lines,
        marks: Vec::new(),
    };
    decorate_function(&mut writer, &mut sink, function).expect("a string takes any text");
    let line = |text: &str| Line {
        text: text.to_owned(),
        entity: None,
    };
    let mut listing = Vec::from_iter(sink.text.lines().map(line));
    for (at, entity) in writer.marks {
        listing[at].entity = Some(entity);
    }
    listing
}

struct Counting<'a> {
    text: String,
    lines: &'a Cell<usize>,
}

impl Write for Counting<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.lines
            .update(|lines| lines + text.matches('\n').count());
        self.text.write_str(text)
    }
}

struct Marking<'a> {
    inner: Faithful,
    lines: &'a Cell<usize>,
    marks: Vec<(usize, AnyEntity)>,
}

impl FuncWriter for Marking<'_> {
    fn write_preamble(&mut self, w: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        self.inner.write_preamble(w, func)
    }

    fn write_block_header(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        self.marks.push((self.lines.get(), block.into()));
        self.inner.write_block_header(w, func, block, indent)
    }

    fn write_instruction(
        &mut self,
        w: &mut dyn Write,
        func: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        self.marks.push((self.lines.get(), inst.into()));
        self.inner.write_instruction(w, func, aliases, inst, indent)
    }
}
