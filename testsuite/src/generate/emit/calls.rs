//! Calls, and the declarations that they need.

use super::{Emitter, slot, variable};
use crate::generate::syntax::{Callee, Exposure, Expr, Stmt, Var};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, DebugTag, ExceptionTableData, ExceptionTableItem, ExtFuncData,
    ExternalName, FuncRef, Inst, InstBuilder, Signature, Type, UserStackMapEntry, Value,
};
use cranelift_codegen::isa::CallConv;

fn signature(convention: CallConv, params: &[Type], returns: &[Type]) -> Signature {
    let mut signature = Signature::new(convention);
    signature
        .params
        .extend(params.iter().copied().map(AbiParam::new));
    signature
        .returns
        .extend(returns.iter().copied().map(AbiParam::new));
    signature
}

impl Emitter<'_> {
    fn import(&mut self, name: ExternalName, signature: Signature, colocated: bool) -> FuncRef {
        let known = &self.builder.func.dfg.ext_funcs;
        let is_it = |callee: &&FuncRef| {
            (&known[**callee].name, known[**callee].colocated) == (&name, colocated)
        };
        if let Some(&callee) = self.imports.iter().find(is_it) {
            return callee;
        }
        let signature = self.builder.import_signature(signature);
        let callee = self.builder.import_function(ExtFuncData {
            name,
            signature,
            colocated,
            patchable: false,
        });
        self.imports.push(callee);
        callee
    }

    /// A function of another file. One name must always come with the same types.
    pub(super) fn external(&mut self, name: &str, params: &[Type], returns: &[Type]) -> FuncRef {
        let signature = signature(CallConv::Tail, params, returns);
        self.import(ExternalName::testcase(name), signature, false)
    }

    pub(super) fn runtime(&mut self) -> FuncRef {
        self.external("callee", &[I64], &[I64])
    }

    /// `returned` gets the callee's result and `thrown` the exception, each as its one parameter.
    pub(super) fn try_call(
        &mut self,
        callee: FuncRef,
        args: &[Value],
        returned: Block,
        thrown: Block,
    ) -> Inst {
        let dfg = &mut self.builder.func.dfg;
        let normal = dfg.block_call(returned, &[BlockArg::TryCallRet(0)]);
        let catch = ExceptionTableItem::Default(dfg.block_call(thrown, &[BlockArg::TryCallExn(0)]));
        let table = ExceptionTableData::new(dfg.ext_funcs[callee].signature, normal, [catch]);
        let table = dfg.exception_tables.push(table);
        self.builder.ins().try_call(callee, args, table)
    }

    pub(super) fn call_for_value(&mut self, ty: Type, callee: Callee, args: &[Value]) -> Value {
        let (callee, is_tried) = match callee {
            Callee::Library(routine) => {
                let dfg = &self.builder.func.dfg;
                let params = Vec::from_iter(args.iter().map(|&arg| dfg.value_type(arg)));
                let signature = signature(CallConv::SystemV, &params, &[ty]);
                (
                    self.import(ExternalName::LibCall(routine), signature, false),
                    false,
                )
            }
            Callee::Length => (self.external("length", &[I64], &[ty]), false),
            Callee::Helper {
                number,
                is_colocated,
                is_tried,
            } => {
                let mut signature = self.builder.func.signature.clone();
                signature.returns = vec![AbiParam::new(ty)];
                let name = ExternalName::testcase(format!("helper{number}"));
                (self.import(name, signature, is_colocated), is_tried)
            }
        };
        if !is_tried {
            let call = self.builder.ins().call(callee, args);
            return self.builder.func.dfg.first_result(call);
        }
        let [returned, thrown, join] = self.blocks();
        let [result, exception, merged] =
            [returned, thrown, join].map(|block| self.builder.append_block_param(block, ty));
        self.try_call(callee, args, returned, thrown);
        for (block, value) in [(returned, result), (thrown, exception)] {
            self.builder.switch_to_block(block);
            self.builder.ins().jump(join, &[value.into()]);
        }
        self.builder.switch_to_block(join);
        merged
    }

    pub(super) fn call(
        &mut self,
        result: Var,
        argument: &Expr,
        exposure: Option<Exposure>,
        handler: Option<&[Stmt]>,
    ) {
        let (callee, argument) = (self.runtime(), self.value(argument));
        let [thrown, returned, join] = self.blocks();
        let call = if handler.is_some() {
            self.try_call(callee, &[argument], returned, thrown)
        } else {
            self.builder.ins().call(callee, &[argument])
        };
        let function = &mut self.builder.func;
        match exposure {
            Some(Exposure::StackMap(index)) => {
                let (ty, slot, offset) = (I64, slot(index), 0);
                let entry = UserStackMapEntry { ty, slot, offset };
                function.dfg.append_user_stack_map_entry(call, entry);
            }
            Some(Exposure::DebugTag(index)) => {
                let tag = DebugTag::StackSlot(slot(index));
                function.debug_tags.set(call, [tag]);
            }
            None => {}
        }
        let Some(handler) = handler else {
            let value = function.dfg.first_result(call);
            return self.builder.def_var(variable(result), value);
        };
        for (block, body) in [(thrown, handler), (returned, &[])] {
            let value = self.builder.append_block_param(block, I64);
            self.enter(block);
            self.builder.def_var(variable(result), value);
            self.statements(body);
            self.builder.ins().jump(join, &[]);
        }
        self.enter(join);
    }
}
