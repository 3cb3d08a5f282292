//! Functions of any size, in the shapes that make an analysis slow.

mod plain;
pub mod text;
mod wasm;

use clif_opt::{Contract, DomainKind, Options};
use cranelift_codegen::ir::Function;
use text::Text;

pub const PRESETS: [DomainKind; 2] = [DomainKind::Fast, DomainKind::Precise];

const STACK_BYTES: usize = 256 << 10;

pub struct Family {
    pub name: &'static str,
    /// Writes about this many instructions, or operands where those are what grows.
    write: fn(&mut Text, usize),
}

macro_rules! families {
    ($($module:ident: $($name:ident),*;)*) => {
        pub const FAMILIES: &[Family] = &[$($(Family { name: stringify!($name), write: $module::$name },)*)*];
    };
}

families! {
    wasm: long_block, diamonds, nested_loops, huge_table, tangle, many_parameters, live_stores,
    deep_expression, colliding_constants, early_exits;
    plain: ladder_of_stores, ladder_of_ranges, loops_sharing_an_index, long_sum, minima_and_maxima;
}

impl Family {
    pub fn text(&self, size: usize) -> String {
        let mut text = Text::wasm();
        (self.write)(&mut text, size);
        text.finish()
    }

    pub fn function(&self, size: usize) -> Function {
        parse(&self.text(size))
    }
}

pub fn parse(text: &str) -> Function {
    let functions = cranelift_reader::parse_functions(text);
    functions.expect("it is valid CLIF").remove(0)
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
