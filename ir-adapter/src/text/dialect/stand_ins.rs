//! Indirect calls that stand in for `volatile` and `interrupt_poll`.
//!
//! ```text
//! v2 = load.i32 volatile v1               call_indirect sig7, v1()
//!                                         v2 = load.i32 v1
//!                                         call_indirect sig8, v1(v2)
//!
//! v4 = interrupt_poll v1, v3, user1       v4 = call_indirect sig9, v1(v3)
//! ```
//!
//! The optimizer makes the same calls in the same order, and takes such a one to read and write all
//! memory. The access between the two is still one, so its address is protected and proved like any
//! other. Writing checks that it is still there.

use super::address_of;
use crate::layout::insts;
use cranelift_codegen::{
    cursor::{Cursor, FuncCursor},
    ir::{
        AbiParam, Function, Inst, InstBuilder, InstructionData, Opcode, SigRef, Signature,
        TrapCode, Type, Value,
    },
    isa::CallConv,
};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StandIn {
    /// Comes before a volatile access with this opcode.
    Opening(Opcode),
    /// Follows it, and uses its result of this type.
    Closing(Option<Type>),
    /// A poll of an address of this type.
    Poll(Type, TrapCode),
}

/// Each has a signature of its own, by which its calls and their copies are known.
#[derive(Clone, Debug, Default)]
pub struct StandIns {
    signatures: HashMap<StandIn, SigRef>,
    meanings: HashMap<SigRef, StandIn>,
}

impl StandIns {
    pub fn is_empty(&self) -> bool {
        self.meanings.is_empty()
    }

    pub(super) fn has(&self, signature: SigRef) -> bool {
        self.meanings.contains_key(&signature)
    }

    pub(super) fn of(&self, function: &Function, inst: Inst) -> Option<StandIn> {
        match function.dfg.insts[inst] {
            InstructionData::CallIndirect { sig_ref, .. } => self.meanings.get(&sig_ref).copied(),
            _ => None,
        }
    }

    fn signature(&mut self, function: &mut Function, stand_in: StandIn) -> SigRef {
        *self.signatures.entry(stand_in).or_insert_with(|| {
            let mut signature = Signature::new(CallConv::Fast);
            match stand_in {
                StandIn::Opening(_) => {}
                StandIn::Closing(ty) => signature.params.extend(ty.map(AbiParam::new)),
                StandIn::Poll(pointer, _) => {
                    signature.params.push(AbiParam::new(pointer));
                    signature.returns.push(AbiParam::new(pointer));
                }
            }
            let signature = function.import_signature(signature);
            self.meanings.insert(signature, stand_in);
            signature
        })
    }

    /// Puts `access`, at which `cursor` stands, between two calls.
    pub fn enclose(&mut self, cursor: &mut FuncCursor<'_>, access: Inst) -> Result<(), String> {
        let dfg = &cursor.func.dfg;
        let flags = dfg.insts[access].memflags_data(dfg);
        if flags.is_some_and(|flags| flags.readonly() || flags.can_move()) {
            return Err("a `volatile` access cannot be `readonly` or `can_move`".to_owned());
        }
        let address = address_of(&dfg.insts[access]);
        let address = address.ok_or("only an access to memory can be `volatile`")?;
        let result = dfg.inst_results(access).first().copied();
        let opening = StandIn::Opening(dfg.insts[access].opcode());
        let closing = StandIn::Closing(result.map(|result| dfg.value_type(result)));
        let [opening, closing] = [opening, closing].map(|each| self.signature(cursor.func, each));
        cursor.ins().call_indirect(opening, address, &[]);
        cursor.goto_after_inst(access);
        (cursor.ins()).call_indirect(closing, address, result.as_slice());
        Ok(())
    }

    /// Makes a call of `poll`, whose first two operands are those of the `interrupt_poll`.
    pub fn replace_poll(&mut self, function: &mut Function, poll: Inst, code: TrapCode) {
        let &[address, context, ..]: &[Value] = function.dfg.inst_args(poll) else {
            return;
        };
        let pointer = function.dfg.value_type(address);
        let signature = self.signature(function, StandIn::Poll(pointer, code));
        (function.replace(poll)).call_indirect(signature, address, &[context]);
    }

    /// The volatile accesses, unless one is gone or can no longer be told from another.
    pub(super) fn volatile_accesses(&self, function: &Function) -> Option<HashSet<Inst>> {
        let mut volatile = HashSet::new();
        if self.is_empty() {
            return Some(volatile);
        }
        let (mut opening, mut accesses) = (None, Vec::new());
        for inst in insts(function) {
            let opcode = function.dfg.insts[inst].opcode();
            match (self.of(function, inst), opening) {
                (Some(StandIn::Opening(expected)), None) => opening = Some(expected),
                (Some(StandIn::Closing(_)), Some(expected)) => {
                    let [access] = std::mem::take(&mut accesses).try_into().ok()?;
                    if function.dfg.insts[access].opcode() != expected {
                        return None;
                    }
                    volatile.insert(access);
                    opening = None;
                }
                (Some(StandIn::Poll(..)) | None, None) => {}
                (Some(_), _) => return None,
                (None, Some(_)) if opcode.is_terminator() => return None,
                (None, Some(_)) if opcode.can_load() || opcode.can_store() => accesses.push(inst),
                (None, Some(_)) => {}
            }
        }
        Some(volatile)
    }
}
