//! Puts small callees in the place of their calls, so that the audit can see what a summary only claims. Of a
//! larger one it is told only if it writes nothing. A proof trusts this file.

use super::linkage::{Linkage, bound_name, declared_signature};
use crate::layout::insts;
use crate::{Summaries, Summary, panics, verify};
use cranelift_codegen::Context;
use cranelift_codegen::inline::{Inline, InlineCommand};
use cranelift_codegen::ir::{self, Function, InstructionData, MemFlagsData, Opcode, UserFuncName};
use std::borrow::Cow;
use std::collections::HashMap;

/// The functions that may be inlined, by name.
#[derive(Debug, Default)]
pub struct Inliner {
    callees: HashMap<UserFuncName, Function>,
    /// Those of any size that write nothing.
    readers: Summaries,
}

struct Visit<'v> {
    inliner: &'v Inliner,
    /// How many more instructions may be added.
    room: usize,
}

impl Inliner {
    /// For those of `functions` that are valid, have a name of their own and at most `largest` instructions.
    pub fn new(functions: &[&Function], largest: usize) -> Self {
        let linkage = Linkage::new(functions);
        let (defined, readers) = (linkage.defined(), readers(functions, &linkage));
        let small = defined
            .into_iter()
            .map(|at| functions[at])
            .filter(|own| own.dfg.num_insts() <= largest && verify(own).is_ok());
        let callees = small.filter_map(|own| Some((own.name.clone(), without_promises(own)?)));
        Self {
            callees: callees.collect(),
            readers,
        }
    }

    /// The summaries of the functions that have no store, and call only each other.
    pub fn readers(&self) -> &Summaries {
        &self.readers
    }

    /// `caller` with up to `room` instructions of its callees, if it has any. Its own instructions keep their numbers.
    pub fn inline_into(&self, caller: &Function, room: usize) -> Option<Function> {
        let mut declarations = caller.dfg.ext_funcs.keys();
        declarations.find(|&callee| self.callee(caller, callee).is_some())?;
        let mut context = Context::for_function(caller.clone());
        let inlined = panics::catch(|| {
            context.inline(Visit {
                inliner: self,
                room,
            })
        });
        (matches!(inlined, Ok(Ok(true))) && verify(&context.func).is_ok()).then_some(context.func)
    }

    fn callee(&self, caller: &Function, declaration: ir::FuncRef) -> Option<&Function> {
        let callee = self.callees.get(&bound_name(caller, declaration)?)?;
        (declared_signature(caller, declaration) == Some(&callee.signature)).then_some(callee)
    }
}

impl Inline for Visit<'_> {
    fn inline(
        &mut self,
        caller: &Function,
        _: ir::Inst,
        opcode: Opcode,
        declaration: ir::FuncRef,
        _: &[ir::Value],
    ) -> InlineCommand<'_> {
        match self.inliner.callee(caller, declaration) {
            Some(callee) if opcode == Opcode::Call && callee.dfg.num_insts() <= self.room => {
                self.room -= callee.dfg.num_insts();
                InlineCommand::Inline {
                    callee: Cow::Borrowed(callee),
                    visit_callee: true,
                }
            }
            _ => InlineCommand::KeepCall,
        }
    }
}

fn readers(functions: &[&Function], linkage: &Linkage<'_>) -> Summaries {
    let (mut callers, mut writers) = (vec![Vec::new(); functions.len()], Vec::new());
    for (at, function) in functions.iter().enumerate() {
        for inst in insts(function) {
            let data = function.dfg.insts[inst];
            let callee = match data {
                InstructionData::Call { func_ref, .. } => linkage.resolve(function, func_ref),
                _ => None,
            };
            match (callee, data.opcode()) {
                (Some(callee), _) => callers[callee].push(at),
                (None, Opcode::AtomicLoad | Opcode::Fence) => writers.push(at),
                (None, opcode) if opcode.is_call() || opcode.can_store() => writers.push(at),
                _ => {}
            }
        }
    }
    let mut writes = vec![false; functions.len()];
    while let Some(at) = writers.pop() {
        writes[at] = true;
        writers.append(&mut callers[at]);
    }
    let mut readers = Summaries::new();
    for reader in linkage
        .defined()
        .into_iter()
        .filter(|&at| !writes[at])
        .map(|at| functions[at])
    {
        readers.insert(
            reader.name.clone(),
            reader.signature.clone(),
            Summary::new().writing_only([]),
        );
    }
    readers
}

/// An alias region, and that memory is `readonly`, hold only within the function that says so.
fn without_promises(function: &Function) -> Option<Function> {
    let mut plain = function.clone();
    for inst in insts(function) {
        let data = function.dfg.insts[inst];
        let Some(flags) = data.memflags().filter(|_| data.opcode() != Opcode::Bitcast) else {
            continue;
        };
        let old = function.dfg.mem_flags[flags];
        let mut new = MemFlagsData::new().with_trap_code(old.trap_code());
        if let Some(order) = old.explicit_endianness() {
            new.set_endianness(order);
        }
        let new = plain.dfg.mem_flags.insert(new).ok()?;
        *plain.dfg.insts[inst].memflags_mut()? = new;
    }
    Some(plain)
}
