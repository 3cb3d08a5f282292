//! Rewrites a copy of a function so that it calls the host instead of its callees.
//!
//! ```text
//! v2 = call fn0(v1)    =>    store v1, buffer
//!                            call_indirect host(site, buffer)
//!                            v2 = load buffer
//! ```

use crate::callees;
use crate::input::Input;
use crate::interpret::STACK_POINTER;
use crate::trace::is_representable;
use crate::world::{CallSite, direct_callee, symbol, symbol_address};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, BlockArg, Endianness, ExtFuncData, ExternalName, FuncRef, Function, GlobalValueData,
    Inst, InstBuilder, InstructionData, JumpTableData, MemFlagsData, Opcode, Signature,
    StackSlotData, StackSlotKind, Type, UserExternalName, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_module::FuncId;
use std::collections::BTreeMap;

/// Values cross to and from the host in cells of this many bytes.
const CELL: usize = 16;

/// The world of a run on a generated input.
pub(super) struct Setting<'a> {
    /// Fixed addresses for the stack slots.
    pub slots: Vec<u64>,
    /// Says where the symbols are.
    pub input: &'a Input,
    /// The only functions that calls enter.
    pub callees: &'a [Function],
}

pub(super) struct Redirect<'a> {
    /// The functions that are compiled together, by name.
    pub linked: BTreeMap<String, FuncId>,
    /// Without one, every call to those functions or to the library stays, and every indirect one.
    pub setting: Option<&'a Setting<'a>>,
    pub host_convention: CallConv,
    /// The address of `fn(site: u64, buffer: *mut u128) -> u32`, which gives the edge to take.
    pub host_callee: u64,
    /// The redirected calls, each with the types of its arguments.
    pub sites: Vec<(CallSite, Vec<Type>)>,
}

fn cell_flags() -> MemFlagsData {
    MemFlagsData::trusted().with_endianness(Endianness::Little)
}

fn store_cells(cursor: &mut FuncCursor, buffer: Value, values: &[Value]) {
    for (index, &value) in values.iter().enumerate() {
        let offset = (index * CELL) as i32;
        cursor.ins().store(cell_flags(), value, buffer, offset);
    }
}

fn load_cell(cursor: &mut FuncCursor, buffer: Value, index: usize, ty: Type) -> Value {
    let offset = (index * CELL) as i32;
    cursor.ins().load(ty, cell_flags(), buffer, offset)
}

fn module_name(function: &mut Function, id: FuncId) -> ExternalName {
    let name = UserExternalName::new(0, id.as_u32());
    ExternalName::user(function.declare_imported_user_function(name))
}

impl Redirect<'_> {
    pub fn function(&mut self, original: &Function) -> Result<Function, &'static str> {
        let mut function = original.clone();
        function.stack_limit = None;
        for inst in crate::origin::instructions(original) {
            let data = original.dfg.insts[inst];
            let address = match (data, self.setting) {
                (
                    InstructionData::StackAddr {
                        stack_slot, offset, ..
                    },
                    Some(Setting { slots, .. }),
                ) => slots[stack_slot.as_u32() as usize].wrapping_add_signed(offset.into()),
                // Where the host's frames and code lie differs from run to run, and is not behaviour.
                (
                    InstructionData::NullAry {
                        opcode:
                            Opcode::GetStackPointer | Opcode::GetFramePointer | Opcode::GetReturnAddress,
                    },
                    Some(_),
                ) => STACK_POINTER,
                (InstructionData::FuncAddr { func_ref, .. }, setting) => {
                    let name = symbol(original, &original.dfg.ext_funcs[func_ref].name);
                    match setting {
                        Some(setting) => setting.input.address_of_symbol(&name),
                        None if self.stays(original, func_ref) => continue,
                        None => symbol_address(&name),
                    }
                }
                (InstructionData::UnaryGlobalValue { global_value, .. }, setting) => {
                    let (GlobalValueData::Symbol { name, offset, .. }, Some(setting)) =
                        (&original.global_values[global_value], setting)
                    else {
                        return Err("it uses a symbol");
                    };
                    let address = setting.input.address_of_symbol(&symbol(original, name));
                    address.wrapping_add_signed(offset.bits())
                }
                _ => {
                    let stays = |callee| self.stays(original, callee);
                    let stays = direct_callee(&data).map_or(self.setting.is_none(), stays);
                    if original.dfg.call_signature(inst).is_some() && !stays {
                        self.call(&mut function, CallSite::of(original, inst), inst)?;
                    } else if data.exception_table().is_some() && self.setting.is_some() {
                        return Err("an exception would have to leave a callee");
                    }
                    continue;
                }
            };
            let ty = original.dfg.ctrl_typevar(inst);
            function.replace(inst).iconst(ty, address as i64);
        }
        for (callee, data) in &original.dfg.ext_funcs {
            if let Some(&id) = self.linked.get(&symbol(original, &data.name)) {
                function.dfg.ext_funcs[callee].name = module_name(&mut function, id);
            }
            function.dfg.ext_funcs[callee].colocated = false;
        }
        Ok(function)
    }

    /// Whether a call to `callee` is left as it is.
    fn stays(&self, caller: &Function, callee: FuncRef) -> bool {
        if let Some(setting) = self.setting {
            return callees::position(caller, callee, setting.callees).is_some();
        }
        let name = &caller.dfg.ext_funcs[callee].name;
        self.linked.contains_key(&symbol(caller, name)) || matches!(name, ExternalName::LibCall(_))
    }

    fn call(
        &mut self,
        function: &mut Function,
        site: CallSite,
        inst: Inst,
    ) -> Result<(), &'static str> {
        let data = function.dfg.insts[inst];
        let args = function.dfg.inst_args(inst).to_vec();
        let types = Vec::from_iter(args.iter().map(|&arg| function.dfg.value_type(arg)));
        if !(types.iter().chain(&site.returns)).all(|&ty| is_representable(ty)) {
            return Err("a call passes a value wider than 128 bits");
        }
        let cells = args.len().max(site.returns.len()).max(2);
        let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, (cells * CELL) as u32, 4);
        let slot = function.create_sized_stack_slot(slot);
        let mut signature = Signature::new(self.host_convention);
        signature.params = vec![AbiParam::new(I64); 2];
        signature.returns.push(AbiParam::new(I32));
        let signature = function.import_signature(signature);

        let cursor = &mut FuncCursor::new(function).at_inst(inst);
        let buffer = cursor.ins().stack_addr(I64, slot, 0);
        store_cells(cursor, buffer, &args);
        let host = cursor.ins().iconst(I64, self.host_callee as i64);
        let index = cursor.ins().iconst(I64, self.sites.len() as i64);
        let call = cursor
            .ins()
            .call_indirect(signature, host, &[index, buffer]);
        let edge = cursor.func.dfg.first_result(call);
        let results: Vec<_> = (site.returns.iter().enumerate())
            .map(|(index, &ty)| load_cell(cursor, buffer, index, ty))
            .collect();

        if let Some(table) = data.exception_table() {
            let table = &cursor.func.dfg.exception_tables[table];
            let mut edges = table.all_branches().to_vec();
            for edge in &mut edges {
                let pool = &cursor.func.dfg.value_lists;
                let (block, mut args) = (edge.block(pool), Vec::from_iter(edge.args(pool)));
                for arg in &mut args {
                    *arg = BlockArg::Value(match *arg {
                        BlockArg::Value(value) => value,
                        BlockArg::TryCallRet(index) => results[index as usize],
                        BlockArg::TryCallExn(at) => load_cell(cursor, buffer, at as usize, I64),
                    });
                }
                *edge = cursor.func.dfg.block_call(block, &args);
            }
            // The normal return comes last, and becomes the default.
            let (&normal, handlers) = edges.split_last().ok_or("a try_call has no edges")?;
            let table = JumpTableData::new(normal, handlers);
            let table = cursor.func.create_jump_table(table);
            cursor.ins().br_table(edge, table);
        } else if data.opcode().is_return() {
            cursor.ins().return_(&results);
        } else {
            let old = cursor.func.dfg.inst_results(inst).to_vec();
            cursor.func.dfg.clear_results(inst);
            for (old, new) in old.into_iter().zip(results) {
                cursor.func.dfg.change_to_alias(old, new);
            }
        }
        cursor.remove_inst();
        self.sites.push((site, types));
        Ok(())
    }

    /// A function that the host can call, whatever the signature of `target` is.
    pub fn trampoline(&self, target: FuncId, signature: &Signature) -> Function {
        let mut function = Function::new();
        function.signature = Signature::new(self.host_convention);
        function.signature.params.push(AbiParam::new(I64));
        let callee = ExtFuncData {
            name: module_name(&mut function, target),
            signature: function.import_signature(signature.clone()),
            colocated: false,
            patchable: false,
        };
        let callee = function.import_function(callee);
        let block = function.dfg.make_block();
        let buffer = function.dfg.append_block_param(block, I64);
        let cursor = &mut FuncCursor::new(&mut function);
        cursor.insert_block(block);
        let args: Vec<_> = (signature.params.iter().enumerate())
            .map(|(index, param)| load_cell(cursor, buffer, index, param.value_type))
            .collect();
        let call = cursor.ins().call(callee, &args);
        let results = cursor.func.dfg.inst_results(call).to_vec();
        store_cells(cursor, buffer, &results);
        cursor.ins().return_(&[]);
        function
    }
}
