//! Just enough of a language with checked arrays to write the kernels in.

use crate::code::{self, Language};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, Opcode, TrapCode, Value, types::I64,
};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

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

pub type Code<'a> = code::Code<'a, Arrays>;

pub struct Arrays {
    are_checked: bool,
}

impl Language for Arrays {
    const LESS: IntCC = IntCC::UnsignedLessThan;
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
        language: Arrays {
            are_checked: is_checked,
        },
    };
    let result = body(&mut code, Parameters { a, b, c, n });
    code.builder.ins().return_(&[result]);
    code.builder.seal_all_blocks();
    code.builder.finalize(target);
}

impl Code<'_> {
    fn address(&mut self, array: Array, index: Value) -> Value {
        if self.language.are_checked {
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
}
