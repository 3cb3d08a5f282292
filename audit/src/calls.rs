//! What a call writes and gives. With no promise about it, that is anything.

use crate::memory::Regions;
use crate::model::Model;
use crate::promises::{CallPromise, Write};
use crate::term::Unknown;
use cranelift_codegen::ir::{ExternalName, FuncRef, Inst, InstructionData, LibCall, Opcode};

impl<'a> Model<'a> {
    fn callee(&self, inst: Inst) -> Option<FuncRef> {
        match self.function.dfg.insts[inst] {
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                Some(func_ref)
            }
            _ => None,
        }
    }

    fn call_promise(&self, inst: Inst) -> Option<&'a CallPromise> {
        let (callee, promises) = (self.callee(inst)?, &self.setting.promises.calls);
        promises.iter().find(|promise| promise.callee == callee)
    }

    /// Makes the writes of a call.
    pub(crate) fn call(&mut self, inst: Inst) {
        let (opcode, args) = (
            self.function.dfg.insts[inst].opcode(),
            self.function.dfg.inst_args(inst),
        );
        // C's routines on memory are accesses, of a kind that is not followed.
        if let Some(callee) = self.callee(inst)
            && let ExternalName::LibCall(
                LibCall::Memcpy | LibCall::Memmove | LibCall::Memset | LibCall::Memcmp,
            ) = self.function.dfg.ext_funcs[callee].name
        {
            self.note_access(inst, None);
        }
        let is_guess = self.result_of(opcode) == Unknown::Guess;
        let Some(promise) = self.call_promise(inst) else {
            return self.overwrite(is_guess, |_, _| true);
        };
        // Where descriptions are missing, the others are guesses.
        let by_name = |write: &Write| matches!(write, Write::Region(_) | Write::AllBut(_));
        if promise.writes.iter().any(by_name) && self.regions.has_nameless() {
            self.overwrite(is_guess, |_, _| true);
        }
        for write in &promise.writes {
            let is_named = |regions: &Regions, region, names: &[String]| {
                names
                    .iter()
                    .any(|name| regions.description(region) == Some(name))
            };
            let (argument, offset, bytes) = match *write {
                Write::Region(ref name) => {
                    let names = std::slice::from_ref(name);
                    self.overwrite(is_guess, |regions, region| {
                        region == 0 || is_named(regions, region, names)
                    });
                    continue;
                }
                Write::AllBut(ref names) => {
                    self.overwrite(is_guess, |regions, region| {
                        !is_named(regions, region, names)
                    });
                    continue;
                }
                Write::Bytes(argument, offset, bytes) => {
                    (argument, offset, Some(self.terms.constant(64, bytes)))
                }
                Write::Counted(argument, offset, count) => (
                    argument,
                    offset,
                    args.get(count).and_then(|&count| self.term(count)),
                ),
            };
            // No proof shows that such a write misses the base of a memory.
            match (
                args.get(argument).and_then(|&start| self.term(start)),
                bytes,
                self.setting.sandbox,
            ) {
                (Some(start), Some(bytes), None) => {
                    let address = self.terms.offset(start, offset as u64);
                    self.write(None, address, bytes, None);
                }
                _ => self.overwrite(is_guess, |_, _| true),
            }
        }
    }

    /// Notes what is promised of the results of a plain call.
    pub(crate) fn assume_results(&mut self, inst: Inst) {
        let dfg = &self.function.dfg;
        let (Some(promise), Opcode::Call) = (self.call_promise(inst), dfg.insts[inst].opcode())
        else {
            return;
        };
        let returns = self.terms.truth(!promise.never_returns);
        self.assume_unless_misled(returns);
        for range in &promise.results {
            if let Some(fact) = self.in_range(dfg.inst_results(inst), range) {
                self.assume_unless_misled(fact);
            }
        }
    }
}
