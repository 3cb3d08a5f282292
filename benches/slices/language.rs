//! A front end for a language like Go, which emits what the JIT of such a language does.
//!
//! Numbers are signed. A slice is the address of a header, which each use tests for nil and loads
//! again. Each block takes fuel from the context. When a check fails or the fuel runs out, the
//! function saves its variables and returns a code. There is no trap, alias region or cold mark.

use crate::code::{self, Language};
use crate::runtime::{Context, DONE, FRAME, Header, OUT_OF_FUEL};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, FuncRef, Function, InstBuilder, MemFlagsData, Opcode, Type, Value,
};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::{Linkage, Module};
use std::mem::offset_of;

/// Each kernel takes three slices and a number, and gives a number.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub a: Value,
    pub b: Value,
    pub c: Value,
    pub n: Value,
}

pub type Body = fn(&mut Code, Parameters) -> Value;

pub type Code<'a> = code::Code<'a, Slices>;

pub struct Slices {
    context: Value,
    out_of_range: FuncRef,
    variables: Vec<Variable>,
    places: i64,
}

impl Language for Slices {
    const LESS: IntCC = IntCC::SignedLessThan;

    fn declare(&mut self, variable: Variable) {
        self.variables.push(variable);
        assert!(self.variables.len() <= FRAME);
    }

    fn start_block(code: &mut Code) {
        let fuel = code.field(I32, code.language.context, offset_of!(Context, fuel));
        let cost = code.builder.ins().iconst(I32, 4);
        let is_spent = code.builder.ins().icmp(IntCC::UnsignedLessThan, fuel, cost);
        code.leave_if(is_spent, |code| code.status(OUT_OF_FUEL));
        let left = code.builder.ins().isub(fuel, cost);
        code.save(offset_of!(Context, fuel), left);
    }
}

/// The function takes the context and the address of its arguments, and returns a code.
pub fn build(module: &mut impl Module, body: Body) -> Function {
    let signature = |count| {
        let mut signature = module.make_signature();
        signature.params = vec![AbiParam::new(I64); count];
        signature.returns = vec![AbiParam::new(I32)];
        signature
    };
    let (mut function, callee) = (Function::new(), signature(3));
    function.signature = signature(2);
    let callee = module.declare_function("out_of_range", Linkage::Import, &callee);
    let out_of_range = module.declare_func_in_func(callee.unwrap(), &mut function);

    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut function, &mut scratch);
    let start = builder.create_block();
    builder.switch_to_block(start);
    let [context, arguments] = [(); 2].map(|()| builder.append_block_param(start, I64));
    let language = Slices {
        context,
        out_of_range,
        variables: Vec::new(),
        places: 0,
    };
    let mut code = Code { builder, language };
    let [a, b, c, n] = [0, 8, 16, 24].map(|offset| code.field(I64, arguments, offset));
    Slices::start_block(&mut code);
    let result = body(&mut code, Parameters { a, b, c, n });
    code.save(offset_of!(Context, result), result);
    let done = code.status(DONE);
    code.builder.ins().return_(&[done]);
    code.builder.seal_all_blocks();
    code.builder.finalize(module.target_config());
    function
}

impl Code<'_> {
    fn field(&mut self, ty: Type, object: Value, offset: usize) -> Value {
        let flags = MemFlagsData::trusted();
        self.builder.ins().load(ty, flags, object, offset as i32)
    }

    /// Stores to a field of the context.
    fn save(&mut self, offset: usize, value: Value) {
        let (flags, to) = (MemFlagsData::trusted(), self.language.context);
        self.builder.ins().store(flags, value, to, offset as i32);
    }

    fn status(&mut self, code: i32) -> Value {
        self.builder.ins().iconst(I32, i64::from(code))
    }

    fn leave_if(&mut self, test: Value, status: impl FnOnce(&mut Self) -> Value) {
        let [exit, next] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().brif(test, exit, &[], next, &[]);
        self.builder.switch_to_block(exit);
        for (at, variable) in self.language.variables.clone().into_iter().enumerate() {
            let value = self.get(variable);
            self.save(offset_of!(Context, frame) + 8 * at, value);
        }
        self.language.places += 1;
        let place = self.builder.ins().iconst(I32, self.language.places);
        self.save(offset_of!(Context, place), place);
        let status = status(self);
        self.builder.ins().return_(&[status]);
        self.builder.switch_to_block(next);
    }

    /// `slice == nil ? 0 : slice.len`
    pub fn len(&mut self, slice: Value) -> Value {
        let [nil, other, join] = [(); 3].map(|()| self.builder.create_block());
        let zero = self.number(0);
        let is_nil = self.builder.ins().icmp(IntCC::Equal, slice, zero);
        self.builder.ins().brif(is_nil, nil, &[], other, &[]);
        self.builder.switch_to_block(nil);
        self.builder.ins().jump(join, &[zero.into()]);
        self.builder.switch_to_block(other);
        let len = self.field(I64, slice, offset_of!(Header, len));
        self.builder.ins().jump(join, &[len.into()]);
        self.builder.switch_to_block(join);
        self.builder.append_block_param(join, I64)
    }

    fn element(&mut self, slice: Value, index: Value) -> Value {
        let (len, at_least) = (self.len(slice), IntCC::UnsignedGreaterThanOrEqual);
        let is_outside = self.builder.ins().icmp(at_least, index, len);
        self.leave_if(is_outside, |code| {
            let (callee, context) = (code.language.out_of_range, code.language.context);
            let call = code.builder.ins().call(callee, &[context, index, len]);
            code.builder.inst_results(call)[0]
        });
        let data = self.field(I64, slice, offset_of!(Header, data));
        let offset = self.imm(Opcode::Imul, index, 8);
        self.op(Opcode::Iadd, data, offset)
    }

    pub fn load(&mut self, slice: Value, index: Value) -> Value {
        let element = self.element(slice, index);
        self.field(I64, element, 0)
    }

    pub fn store(&mut self, slice: Value, index: Value, value: Value) {
        let (flags, element) = (MemFlagsData::trusted(), self.element(slice, index));
        self.builder.ins().store(flags, value, element, 0);
    }

    /// `for i := start; i + slack < len(slice); i++`, which takes the length each time round.
    pub fn over(
        &mut self,
        slice: Value,
        (start, slack): (i64, i64),
        body: impl FnOnce(&mut Self, Value),
    ) {
        let goes_on = |code: &mut Self, i| {
            let last = match slack {
                0 => i,
                _ => code.imm(Opcode::Iadd, i, slack),
            };
            let len = code.len(slice);
            code.less(last, len)
        };
        self.count(start, goes_on, body);
    }
}
