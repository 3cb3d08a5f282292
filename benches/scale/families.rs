//! Functions of any size, in the shapes that make an analysis slow.

use clif_opt::{Contract, DomainKind, Options};
use cranelift_codegen::ir::Function;
use std::fmt::{Arguments, Write};

pub const PRESETS: [DomainKind; 2] = [DomainKind::Fast, DomainKind::Precise];

/// `cranelift-reader` takes no more than 100,000 blocks.
const MOST_BLOCKS: usize = 99_000;

const STACK_BYTES: usize = 256 << 10;

pub struct Family {
    pub name: &'static str,
    /// Writes about this many instructions, or operands where those are what grows.
    write: fn(&mut Text, usize),
}

macro_rules! families {
    ($($name:ident),*) => {
        pub const FAMILIES: &[Family] = &[$(Family { name: stringify!($name), write: $name }),*];
    };
}

families! {
    long_block, diamonds, nested_loops, huge_table, tangle, many_parameters, live_stores,
    deep_expression, colliding_constants, early_exits
}

impl Family {
    /// A function that takes a context, an index and a count, and reads a Wasm memory.
    pub fn text(&self, size: usize) -> String {
        let mut text = Text {
            lines: PROLOGUE.to_owned(),
            values: 4,
        };
        (self.write)(&mut text, size);
        text.lines + "}\n"
    }

    pub fn function(&self, size: usize) -> Function {
        let functions = cranelift_reader::parse_functions(&self.text(size));
        functions.expect("it is valid CLIF").remove(0)
    }
}

pub fn options(domain: DomainKind) -> Options {
    let contract = Contract::wasmtime(1 << 16);
    Options::new().contract(contract).domain(domain)
}

/// Runs `work` on a stack that deep recursion would overflow.
pub fn on_small_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
        let thread = builder.spawn_scoped(scope, work).expect("a thread starts");
        thread.join().expect("it does not panic")
    })
}

const PROLOGUE: &str = r#"function %scale(i64 vmctx, i32, i32) -> i32 {
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "VMMemoryDefinition+0x8"
    region2 = 2 "PublicMemory"
block0(v0: i64, v1: i32, v2: i32):
    v3 = iconst.i32 1
"#;

const INDEX: Value = Value(1);
const COUNT: Value = Value(2);
const ONE: Value = Value(3);

/// The instructions of [`Text::load`] and [`Text::store`].
const ACCESS: usize = 11;

#[derive(Clone, Copy)]
struct Value(usize);

impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "v{}", self.0)
    }
}

struct Text {
    lines: String,
    values: usize,
}

macro_rules! line {
    ($text:expr, $($format:tt)*) => { _ = writeln!($text.lines, $($format)*) };
}

macro_rules! value {
    ($text:expr, $($format:tt)*) => { $text.define(format_args!($($format)*)) };
}

impl Text {
    fn fresh(&mut self) -> Value {
        self.values += 1;
        Value(self.values - 1)
    }

    fn define(&mut self, instruction: Arguments<'_>) -> Value {
        let value = self.fresh();
        line!(self, "{value} = {instruction}");
        value
    }

    /// Starts a block with one parameter.
    fn block(&mut self, number: usize) -> Value {
        let parameter = self.fresh();
        line!(self, "block{number}({parameter}: i32):");
        parameter
    }

    /// Checks four bytes as Wasmtime does, and gives their address.
    fn address(&mut self, index: Value, offset: usize) -> Value {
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

    fn load(&mut self, index: Value, offset: usize) -> Value {
        let address = self.address(index, offset);
        value!(self, "load.i32 little region2 {address}")
    }

    fn store(&mut self, value: Value, index: Value, offset: usize) {
        let address = self.address(index, offset);
        line!(self, "store little region2 {value}, {address}");
    }
}

/// Each check is wider than the last, until the offsets reach 64 KiB and start again.
fn long_block(text: &mut Text, size: usize) {
    let mut sum = ONE;
    for step in 0..size / (ACCESS + 1) {
        let field = text.load(INDEX, 4 * step % 0xfff0);
        sum = value!(text, "iadd {sum}, {field}");
    }
    line!(text, "return {sum}");
}

fn diamonds(text: &mut Text, size: usize) {
    let mut at = INDEX;
    for step in 0..(size / (2 * ACCESS + 9)).min(MOST_BLOCKS / 3) {
        let [left, right, join] = [1, 2, 3].map(|it| 3 * step + it);
        let field = text.load(at, 0);
        let is_less = value!(text, "icmp ult {field}, {at}");
        line!(text, "brif {is_less}, block{left}, block{right}");
        line!(text, "block{left}:");
        text.store(field, at, 4);
        let up = value!(text, "iadd {at}, {ONE}");
        line!(text, "jump block{join}({up})");
        line!(text, "block{right}:");
        let stride = value!(text, "iconst.i32 {}", step % 7);
        let down = value!(text, "isub {at}, {stride}");
        let down = value!(text, "band {down}, {COUNT}");
        line!(text, "jump block{join}({down})");
        at = text.block(join);
    }
    line!(text, "return {at}");
}

/// One merge whose sides each know more than the last.
fn early_exits(text: &mut Text, size: usize) {
    let mut at = INDEX;
    for step in 2..2 + (size / (ACCESS + 2)).min(MOST_BLOCKS) {
        let field = text.load(at, 0);
        let is_less = value!(text, "icmp ult {field}, {at}");
        line!(text, "brif {is_less}, block{step}, block1({at})");
        line!(text, "block{step}:");
        at = field;
    }
    line!(text, "jump block1({at})");
    let last = text.block(1);
    let field = text.load(last, 0);
    line!(text, "return {field}");
}

fn nested_loops(text: &mut Text, size: usize) {
    let depth = (size / (2 * ACCESS + 4)).min(MOST_BLOCKS / 2);
    let mut counters = vec![INDEX];
    for level in 1..=depth {
        line!(text, "jump block{level}({})", counters[level - 1]);
        counters.push(text.block(level));
        text.load(counters[level], 0);
    }
    for level in (1..=depth).rev() {
        text.store(ONE, counters[level], 8);
        let next = value!(text, "iadd {}, {ONE}", counters[level]);
        let (goes_on, exit) = (value!(text, "icmp ult {next}, {COUNT}"), depth + level);
        line!(text, "brif {goes_on}, block{level}({next}), block{exit}");
        line!(text, "block{exit}:");
    }
    line!(text, "return {ONE}");
}

/// A bytecode interpreter.
fn huge_table(text: &mut Text, size: usize) {
    let cases = 3..3 + (size / (ACCESS + 3)).min(MOST_BLOCKS);
    line!(text, "jump block1({INDEX})");
    let counter = text.block(1);
    let opcode = text.load(counter, 0);
    let targets = Vec::from_iter(cases.clone().map(|case| format!("block{case}")));
    line!(text, "br_table {opcode}, block2, [{}]", targets.join(", "));
    line!(text, "block2:\nreturn {counter}");
    for case in cases {
        line!(text, "block{case}:");
        text.store(opcode, counter, 4 * (case % 100));
        let length = value!(text, "iconst.i32 {}", case % 50);
        let next = value!(text, "iadd {counter}, {length}");
        line!(text, "jump block1({next})");
    }
}

/// Each block goes on to the next, or to any other.
fn tangle(text: &mut Text, size: usize) {
    let (blocks, mut rng) = (
        (size / (ACCESS + 2)).min(MOST_BLOCKS),
        fastrand::Rng::with_seed(0),
    );
    let middle = blocks / 2;
    line!(text, "brif {COUNT}, block1({INDEX}), block{middle}({ONE})");
    for block in 1..blocks {
        let (at, other) = (text.block(block), rng.usize(1..blocks));
        let field = text.load(at, 4 * (block % 9));
        let next = value!(text, "iadd {at}, {ONE}");
        line!(
            text,
            "brif {field}, block{other}({at}), block{}({next})",
            block + 1
        );
    }
    let at = text.block(blocks);
    line!(text, "return {at}");
}

/// A loop that passes each parameter on to the next one, so that a change takes as many rounds.
/// The verifier's time is parameters times instructions in a block, so the uses lie in another.
fn many_parameters(text: &mut Text, size: usize) {
    // Cranelift numbers a block's parameters in 16 bits.
    let count = (size / 2 / (ACCESS - 1)).min(u16::MAX as usize - 1);
    let list = |values: &mut dyn Iterator<Item = String>| Vec::from_iter(values).join(", ");
    let firsts = Vec::from_iter((0..count).map(|at| value!(text, "iconst.i32 {}", at % 3)));
    line!(
        text,
        "jump block1({})",
        list(&mut firsts.iter().map(Value::to_string))
    );
    let parameters = Vec::from_iter((0..count).map(|_| text.fresh()));
    line!(
        text,
        "block1({}):",
        list(&mut parameters.iter().map(|it| format!("{it}: i32")))
    );
    line!(text, "jump block2\nblock2:");
    let mut nexts = vec![text.load(INDEX, 0)];
    for &parameter in &parameters {
        text.store(parameter, parameter, 0);
        nexts.push(value!(text, "iadd {parameter}, {ONE}"));
    }
    let (last, nexts) = (
        nexts[count],
        list(&mut nexts[..count].iter().map(Value::to_string)),
    );
    line!(
        text,
        "brif {last}, block1({nexts}), block3\nblock3:\nreturn {last}"
    );
}

/// Stores to distinct addresses, all of which are read back after a merge.
fn live_stores(text: &mut Text, size: usize) {
    let offsets = (0..size / 4).map(|at| 4 * at);
    let base = text.address(INDEX, 0);
    let mut value = COUNT;
    for offset in offsets.clone() {
        value = value!(text, "iadd {value}, {ONE}");
        line!(text, "store little region2 {value}, {base}+{offset}");
    }
    line!(text, "brif {COUNT}, block1, block2\nblock1:");
    line!(
        text,
        "store little region2 {ONE}, {base}+8\njump block2\nblock2:"
    );
    for offset in offsets {
        let field = value!(text, "load.i32 little region2 {base}+{offset}");
        value = value!(text, "bxor {value}, {field}");
    }
    line!(text, "return {value}");
}

/// Every value is used twice, so the tree under the last is exponential. A merge has to
/// generalize two such expressions, and a check asks about the result.
fn deep_expression(text: &mut Text, size: usize) {
    line!(text, "brif {COUNT}, block1, block2");
    for (block, start) in [(1, INDEX), (2, COUNT)] {
        line!(text, "block{block}:");
        let (mut older, mut newer) = (ONE, start);
        let opcodes = ["iadd", "bxor", "imul", "umin", "isub", "ushr", "bor"];
        for opcode in opcodes.iter().cycle().take(size / 2) {
            (older, newer) = (newer, value!(text, "{opcode} {newer}, {older}"));
        }
        text.load(newer, 0);
        line!(text, "jump block3({newer})");
    }
    let result = text.block(3);
    let field = text.load(result, 4);
    line!(text, "return {field}");
}

/// `fxhash` multiplies, so constants that differ only in their high bits agree in the low bits
/// of their hashes, which choose the bucket. Multiples of the inverse agree in the high bits too.
fn colliding_constants(text: &mut Text, size: usize) {
    const MULTIPLIER: u64 = 0x517c_c1b7_2722_0a95;
    let refine = |it: u64, _| it.wrapping_mul(2u64.wrapping_sub(MULTIPLIER.wrapping_mul(it)));
    let inverse = (0..6).fold(1, refine);
    let index = value!(text, "load.i64 notrap aligned v0+16");
    let mut sum = index;
    for step in 0..size as u64 / 6 {
        let bits = if step % 2 == 0 {
            step << 44
        } else {
            (step << 32).wrapping_mul(inverse)
        };
        let constant = value!(text, "iconst.i64 {}", bits.cast_signed());
        let moved = value!(text, "iadd {index}, {constant}");
        let masked = value!(text, "band {index}, {constant}");
        let differs = value!(text, "icmp ne {moved}, {masked}");
        line!(text, "trapz {differs}, user1");
        sum = value!(text, "bxor {sum}, {moved}");
    }
    let result = value!(text, "ireduce.i32 {sum}");
    line!(text, "return {result}");
}
