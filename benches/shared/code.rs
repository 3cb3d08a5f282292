//! The arithmetic, variables and control flow of the languages that kernels are written in.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Opcode, Value, types::I64};
use cranelift_frontend::{FunctionBuilder, Variable};

/// What differs between the languages, other than their arrays.
pub trait Language: Sized {
    /// How numbers compare.
    const LESS: IntCC;

    fn declare(&mut self, _: Variable) {}

    /// Emits what each block of the source program starts with.
    fn start_block(_: &mut Code<Self>) {}
}

pub struct Code<'a, L> {
    pub builder: FunctionBuilder<'a>,
    pub language: L,
}

impl<L: Language> Code<'_, L> {
    pub fn number(&mut self, value: i64) -> Value {
        self.builder.ins().iconst(I64, value)
    }

    pub fn op(&mut self, opcode: Opcode, x: Value, y: Value) -> Value {
        let (inst, dfg) = self.builder.ins().Binary(opcode, I64, x, y);
        dfg.first_result(inst)
    }

    pub fn imm(&mut self, opcode: Opcode, x: Value, y: i64) -> Value {
        let y = self.number(y);
        self.op(opcode, x, y)
    }

    pub fn less(&mut self, x: Value, y: Value) -> Value {
        self.builder.ins().icmp(L::LESS, x, y)
    }

    pub fn variable(&mut self, first: Value) -> Variable {
        let variable = self.builder.declare_var(I64);
        self.set(variable, first);
        self.language.declare(variable);
        variable
    }

    pub fn get(&mut self, variable: Variable) -> Value {
        self.builder.use_var(variable)
    }

    pub fn set(&mut self, variable: Variable, value: Value) {
        self.builder.def_var(variable, value);
    }

    fn enter(&mut self, block: Block) {
        self.builder.switch_to_block(block);
        L::start_block(self);
    }

    /// Calls `arm` for the true side and for the false side.
    pub fn branch(&mut self, test: Value, arm: impl Fn(&mut Self, bool)) {
        let [yes, no, join] = [(); 3].map(|()| self.builder.create_block());
        self.builder.ins().brif(test, yes, &[], no, &[]);
        for (block, holds) in [(yes, true), (no, false)] {
            self.enter(block);
            arm(self, holds);
            self.builder.ins().jump(join, &[]);
        }
        self.enter(join);
    }

    /// A loop that `body` leaves through its second argument, when a test fails.
    pub fn repeat(&mut self, body: impl FnOnce(&mut Self, &dyn Fn(&mut Self, Value))) {
        let [head, exit] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().jump(head, &[]);
        self.enter(head);
        body(self, &|code, test| {
            let next = code.builder.create_block();
            code.builder.ins().brif(test, next, &[], exit, &[]);
            code.enter(next);
        });
        self.builder.ins().jump(head, &[]);
        self.enter(exit);
    }

    /// `for i in start..end`
    pub fn each(&mut self, start: i64, end: Value, body: impl FnOnce(&mut Self, Value)) {
        self.count(start, |code, i| code.less(i, end), body);
    }

    /// `for (i = start; goes_on(i); i++)`
    pub fn count(
        &mut self,
        start: i64,
        goes_on: impl FnOnce(&mut Self, Value) -> Value,
        body: impl FnOnce(&mut Self, Value),
    ) {
        let start = self.number(start);
        let counter = self.variable(start);
        self.repeat(|code, go_on_if| {
            let i = code.get(counter);
            let is_inside = goes_on(code, i);
            go_on_if(code, is_inside);
            body(code, i);
            let next = code.imm(Opcode::Iadd, i, 1);
            code.set(counter, next);
        });
    }

    /// The sum of `term` over `0..end`.
    pub fn sum(&mut self, end: Value, term: impl FnOnce(&mut Self, Value) -> Value) -> Value {
        let zero = self.number(0);
        let total = self.variable(zero);
        self.each(0, end, |code, i| {
            let (addend, old) = (term(code, i), code.get(total));
            let new = code.op(Opcode::Iadd, old, addend);
            code.set(total, new);
        });
        self.get(total)
    }
}
