//! Entering and leaving functions. The call stack is a vector, so deep recursion is harmless.

use super::{Run, Step, activate, unsupported};
use crate::trace::{Bits, Outcome};
use crate::world::{CallSite, direct_callee, symbol_address};
use cranelift_codegen::ir::{ExternalName, Function};

const MAX_CALL_DEPTH: usize = 1024;

impl<'a> Run<'a> {
    /// Runs the current instruction, which is a call of any kind.
    pub(super) fn call(&mut self) -> Step {
        let function = self.function();
        let current = &self.machine.current;
        let (dfg, inst) = (&function.dfg, current.inst);
        let data = &dfg.insts[inst];
        let site = CallSite::of(function, inst);
        let args = dfg.inst_args(inst).iter();
        let args: Vec<_> = args.map(|&arg| Bits::of(current.frame.get(arg))).collect();

        let direct = direct_callee(data).map(|callee| &dfg.ext_funcs[callee].name);
        let linked = self.linked.iter().find(|candidate| {
            let name = candidate.name.to_string();
            match direct {
                Some(_) => name == site.callee,
                None => args[0] == Bits(symbol_address(&name).into()),
            }
        });
        if let Some(callee) = linked {
            let args = &args[usize::from(direct.is_none())..];
            return self.descend(callee, args, data.opcode().is_return());
        }
        if !self.linked.is_empty() && matches!(direct, Some(ExternalName::LibCall(_))) {
            return Err(unsupported("a library call"));
        }

        let reply = self.machine.world.call(&site, current.first_slot, args);
        match (data.exception_table(), reply.handler) {
            (Some(table), Some(handler)) => {
                let edge = dfg.exception_tables[table].all_branches()[handler];
                self.take(edge, &[], &reply.payload)
            }
            _ if data.opcode().is_return() => self.leave(reply.results),
            _ => self.resume(&reply.results),
        }
    }

    fn descend(&mut self, callee: &'a Function, args: &[Bits], is_tail_call: bool) -> Step {
        if self.callers.len() == MAX_CALL_DEPTH {
            return Err(unsupported("calls nest too deeply"));
        }
        if is_tail_call {
            self.free_slots();
        }
        let entered = activate(&mut self.machine.world, callee, args)?;
        let caller = std::mem::replace(&mut self.machine.current, entered);
        if !is_tail_call {
            self.callers.push(caller);
        }
        self.burn()
    }

    /// Returns from the current function.
    pub(super) fn leave(&mut self, results: Vec<Bits>) -> Step {
        let Some(caller) = self.callers.pop() else {
            return Err(Outcome::Return(results));
        };
        self.free_slots();
        self.machine.current = caller;
        self.resume(&results)
    }

    fn free_slots(&mut self) {
        let first = self.machine.current.first_slot;
        self.machine.world.memory.areas.truncate(first);
    }

    /// Goes on after the current call has returned.
    fn resume(&mut self, results: &[Bits]) -> Step {
        let (dfg, inst) = (&self.function().dfg, self.machine.current.inst);
        if let Some(table) = dfg.insts[inst].exception_table() {
            return self.take(*dfg.exception_tables[table].normal_return(), results, &[]);
        }
        let typed = dfg.inst_results(inst).iter().zip(results);
        self.assign(typed.map(|(&result, bits)| bits.to_value(dfg.value_type(result))))
    }
}
