//! Writes a function as CLIF, line by line.

use std::fmt::{Arguments, Write};

/// `cranelift-reader` takes no more than 100,000 blocks.
pub const MOST_BLOCKS: usize = 99_000;

const WASM_REGIONS: [&str; 3] = [
    "VMMemoryDefinition+0x0",
    "VMMemoryDefinition+0x8",
    "PublicMemory",
];

pub const INDEX: Value = Value(1);
pub const COUNT: Value = Value(2);
pub const ONE: Value = Value(3);

/// The instructions of [`Text::load`] and [`Text::store`].
pub const ACCESS: usize = 11;

#[derive(Clone, Copy)]
pub struct Value(usize);

impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "v{}", self.0)
    }
}

pub struct Text {
    regions: Vec<String>,
    lines: String,
    values: usize,
}

macro_rules! line {
    ($text:expr, $($format:tt)*) => { $text.line(format_args!($($format)*)) };
}

macro_rules! value {
    ($text:expr, $($format:tt)*) => { $text.define(format_args!($($format)*)) };
}

pub(crate) use {line, value};

impl Text {
    /// The start of a function that takes a context, an index and a count, and has a Wasm memory.
    pub fn wasm() -> Self {
        Self {
            regions: WASM_REGIONS.map(String::from).into(),
            lines: "v3 = iconst.i32 1\n".to_owned(),
            values: 4,
        }
    }

    pub fn finish(self) -> String {
        let mut text = "function %scale(i64 vmctx, i32, i32) -> i32 {\n".to_owned();
        for (number, name) in self.regions.iter().enumerate() {
            _ = writeln!(text, "region{number} = {number} \"{name}\"");
        }
        format!(
            "{text}block0(v0: i64, v1: i32, v2: i32):\n{}}}\n",
            self.lines
        )
    }

    /// Declares an alias region, and gives its name.
    pub fn region(&mut self) -> String {
        self.regions.push(format!("field{}", self.regions.len()));
        format!("region{}", self.regions.len() - 1)
    }

    pub fn line(&mut self, line: Arguments<'_>) {
        _ = writeln!(self.lines, "{line}");
    }

    pub fn fresh(&mut self) -> Value {
        self.values += 1;
        Value(self.values - 1)
    }

    pub fn define(&mut self, instruction: Arguments<'_>) -> Value {
        let value = self.fresh();
        line!(self, "{value} = {instruction}");
        value
    }

    /// Starts a block with one parameter.
    pub fn block(&mut self, number: usize) -> Value {
        let parameter = self.fresh();
        line!(self, "block{number}({parameter}: i32):");
        parameter
    }

    /// Checks four bytes as Wasmtime does, and gives their address.
    pub fn address(&mut self, index: Value, offset: usize) -> Value {
        let wide = value!(self, "uextend.i64 {index}");
        let bound = value!(self, "load.i64 notrap aligned region1 v0+8");
        let end = value!(self, "iconst.i64 {}", offset + 4);
        let last = value!(self, "isub {bound}, {end}");
        let is_outside = value!(self, "icmp ugt {wide}, {last}");
        line!(self, "trapnz {is_outside}, heap_oob");
        let base = value!(self, "load.i64 notrap aligned region0 v0");
        let start = value!(self, "iadd {base}, {wide}");
        let offset = value!(self, "iconst.i64 {offset}");
        value!(self, "iadd {start}, {offset}")
    }

    pub fn load(&mut self, index: Value, offset: usize) -> Value {
        let address = self.address(index, offset);
        value!(self, "load.i32 little region2 {address}")
    }

    pub fn store(&mut self, value: Value, index: Value, offset: usize) {
        let address = self.address(index, offset);
        line!(self, "store little region2 {value}, {address}");
    }
}
