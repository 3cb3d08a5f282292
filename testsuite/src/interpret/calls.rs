//! Entering and leaving functions. The call stack is a vector, so deep recursion is harmless.

use super::{Run, Step, activate, unsupported};
use crate::callees;
use crate::trace::{Bits, Outcome};
use crate::world::{CallSite, Routine, direct_callee, handlers};
use cranelift_codegen::ir::{ExternalName, Function};

const MAX_CALL_DEPTH: usize = 1024;

impl<'a> Run<'a> {
    /// Runs the current instruction, which is a call of any kind.
    pub(super) fn call(&mut self) -> Step {
        let function = self.function();
        let current = &self.machine.current;
        let (dfg, inst) = (&function.dfg, current.inst);
        let data = &dfg.insts[inst];
        let mut site = CallSite::of(function, inst);
        let args = dfg.inst_args(inst).iter();
        let args: Vec<_> = args.map(|&arg| Bits::of(current.frame.get(arg))).collect();
        let (direct, is_tail_call) = (direct_callee(data), data.opcode().is_return());
        self.machine.world.expose(&site, current.first_slot);

        if let Some(routine) = site.routine {
            let result = self.run_routine(routine, &args)?;
            let results = site.returns.iter().map(|&ty| Bits::truncated(result.0, ty));
            return self.finish_call(results.collect());
        }
        let is_named = |candidate: &Function| {
            let name = candidate.name.to_string();
            match direct {
                Some(_) => name == site.callee,
                None => args[0].0 == self.machine.world.input.address_of_symbol(&name).into(),
            }
        };
        let linked = match self.links_every_call {
            true => self.linked.iter().position(is_named),
            false => direct.and_then(|callee| callees::position(function, callee, self.linked)),
        };
        if let Some(place) = linked {
            let args = &args[usize::from(direct.is_none())..];
            return self.descend(&self.linked[place], args, is_tail_call);
        }
        let name = direct.map(|callee| &dfg.ext_funcs[callee].name);
        if self.links_every_call && matches!(name, Some(ExternalName::LibCall(_))) {
            return Err(unsupported("a library call"));
        }

        // What is thrown goes to the nearest call that has a handler. Native code cannot unwind,
        // so where both executors must give a stated result, it goes no further than this call.
        let mut catcher = self.callers.len();
        while site.handlers == 0 && catcher > 0 && !self.links_every_call {
            catcher -= 1;
            let caller = &self.callers[catcher];
            site.handlers = handlers(caller.frame.function(), caller.inst);
        }
        let world = &mut self.machine.world;
        if let Some(rules) = &mut self.machine.rules {
            for (place, size) in world.copies(&site, &args)?.loads {
                rules
                    .get_mut()
                    .history
                    .touch(place, size, world.memory.calls);
            }
        }
        let reply = world.call(&site, args)?;
        let Some(handler) = reply.handler else {
            return self.finish_call(reply.results);
        };
        while self.callers.len() > catcher {
            self.pop_frame();
        }
        let (dfg, inst) = (&self.function().dfg, self.machine.current.inst);
        let table = dfg.insts[inst].exception_table();
        let table = table.ok_or_else(|| unsupported("nothing catches an exception"))?;
        let edge = dfg.exception_tables[table].all_branches()[handler];
        self.take(edge, &[], &reply.payload)
    }

    fn run_routine(&mut self, routine: Routine, args: &[Bits]) -> Result<Bits, Outcome> {
        let world = &mut self.machine.world;
        let transfer = routine.transfer(args, &world.memory)?;
        if let Some(transfer) = &transfer {
            let cost = u64::from(transfer.size / 16);
            self.fuel = self.fuel.checked_sub(cost).ok_or(Outcome::OutOfFuel)?;
            if let Some(rules) = &mut self.machine.rules {
                let verdict = rules.get_mut().check_transfer(world, transfer);
                verdict.map_err(|why| Outcome::Undefined(why.to_owned()))?;
            }
        }
        Ok(routine.run(args, transfer, &mut world.memory))
    }

    /// Goes on after a callee that had no frame.
    fn finish_call(&mut self, results: Vec<Bits>) -> Step {
        match self.function().dfg.insts[self.machine.current.inst]
            .opcode()
            .is_return()
        {
            true => self.leave(results),
            false => self.resume(&results),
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
        self.begin(args)?;
        self.burn()
    }

    /// Holds the function that has just been entered to what the contract says of it.
    pub(super) fn begin(&mut self, args: &[Bits]) -> Step {
        let (function, depth) = (self.function(), self.callers.len());
        let Some(rules) = &mut self.machine.rules else {
            return Ok(());
        };
        let verdict = rules
            .get_mut()
            .enter(&self.machine.world, function, args, depth);
        verdict.map_err(|why| Outcome::Undefined(why.to_owned()))
    }

    /// Returns from the current function.
    pub(super) fn leave(&mut self, results: Vec<Bits>) -> Step {
        if self.callers.is_empty() {
            return Err(Outcome::Return(results));
        }
        self.pop_frame();
        self.resume(&results)
    }

    fn pop_frame(&mut self) {
        self.free_slots();
        if let Some(caller) = self.callers.pop() {
            self.machine.current = caller;
        }
    }

    fn free_slots(&mut self) {
        let first = self.machine.current.first_slot;
        self.machine.world.memory.areas.truncate(first);
        if let Some(rules) = &mut self.machine.rules {
            rules.get_mut().leave(first, self.callers.len());
        }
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
