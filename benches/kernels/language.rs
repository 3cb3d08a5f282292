//! Just enough of a language with checked arrays to write the kernels in.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, Opcode, TrapCode, Value, types::I64,
};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};

/// An array of 64-bit numbers.
#[derive(Clone, Copy)]
pub struct Array {
    data: Value,
    pub len: Value,
}

/// Each kernel takes three arrays and a number, and gives a number.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub a: Array,
    pub b: Array,
    pub c: Array,
    pub n: Value,
}

pub type Body = fn(&mut Code, Parameters) -> Value;

pub struct Code<'a> {
    builder: FunctionBuilder<'a>,
    is_checked: bool,
}

/// The function takes the address of the arrays' pointers and lengths, and the number.
pub fn build(function: &mut Function, target: TargetFrontendConfig, is_checked: bool, body: Body) {
    function.signature.params = vec![AbiParam::new(I64); 2];
    function.signature.returns = vec![AbiParam::new(I64)];
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let [arrays, n] = [0, 1].map(|index| builder.block_params(entry)[index]);
    let [a, b, c] = [0, 16, 32].map(|offset| {
        let [data, len] = [offset, offset + 8]
            .map(|at| builder.ins().load(I64, MemFlagsData::trusted(), arrays, at));
        Array { data, len }
    });
    let mut code = Code {
        builder,
        is_checked,
    };
    let result = body(&mut code, Parameters { a, b, c, n });
    code.builder.ins().return_(&[result]);
    code.builder.seal_all_blocks();
    code.builder.finalize(target);
}

impl Code<'_> {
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
        self.builder.ins().icmp(IntCC::UnsignedLessThan, x, y)
    }

    pub fn variable(&mut self, first: Value) -> Variable {
        let variable = self.builder.declare_var(I64);
        self.set(variable, first);
        variable
    }

    pub fn get(&mut self, variable: Variable) -> Value {
        self.builder.use_var(variable)
    }

    pub fn set(&mut self, variable: Variable, value: Value) {
        self.builder.def_var(variable, value);
    }

    fn address(&mut self, array: Array, index: Value) -> Value {
        if self.is_checked {
            let in_bounds = self.less(index, array.len);
            self.builder
                .ins()
                .trapz(in_bounds, TrapCode::HEAP_OUT_OF_BOUNDS);
        }
        let offset = self.imm(Opcode::Ishl, index, 3);
        self.op(Opcode::Iadd, array.data, offset)
    }

    pub fn load(&mut self, array: Array, index: Value) -> Value {
        let address = self.address(array, index);
        self.builder
            .ins()
            .load(I64, MemFlagsData::trusted(), address, 0)
    }

    pub fn store(&mut self, array: Array, index: Value, value: Value) {
        let address = self.address(array, index);
        self.builder
            .ins()
            .store(MemFlagsData::trusted(), value, address, 0);
    }

    /// Calls `arm` for the true side and for the false side.
    pub fn branch(&mut self, test: Value, arm: impl Fn(&mut Self, bool)) {
        let [yes, no, join] = [(); 3].map(|()| self.builder.create_block());
        self.builder.ins().brif(test, yes, &[], no, &[]);
        for (block, holds) in [(yes, true), (no, false)] {
            self.builder.switch_to_block(block);
            arm(self, holds);
            self.builder.ins().jump(join, &[]);
        }
        self.builder.switch_to_block(join);
    }

    /// A loop that `body` leaves through its second argument, when a test fails.
    pub fn repeat(&mut self, body: impl FnOnce(&mut Self, &dyn Fn(&mut Self, Value))) {
        let [head, exit] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().jump(head, &[]);
        self.builder.switch_to_block(head);
        body(self, &|code, test| {
            let next = code.builder.create_block();
            code.builder.ins().brif(test, next, &[], exit, &[]);
            code.builder.switch_to_block(next);
        });
        self.builder.ins().jump(head, &[]);
        self.builder.switch_to_block(exit);
    }

    /// `for i in start..end`
    pub fn each(&mut self, start: i64, end: Value, body: impl FnOnce(&mut Self, Value)) {
        let start = self.number(start);
        let counter = self.variable(start);
        self.repeat(|code, go_on_if| {
            let i = code.get(counter);
            let is_inside = code.less(i, end);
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
