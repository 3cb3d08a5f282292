//! Looks for a run in which a function leaves its sandbox. It asks no solver, and needs no original.

use super::Setting;
use super::edits::is_in;
use crate::input::Input;
use crate::interpret::{Attempt, Interpreter, Opponent, Referee, Stray};
use crate::memory::Memory;
use crate::opponents::sandbox::{self, Sandbox};
use crate::origin::{access_size, instructions};
use crate::validate::Validator;
use crate::world::Promises;
use clif_opt_audit::Area;
use cranelift_codegen::ir::{Function, Inst, InstructionData};
use fastrand::Rng;
use std::collections::BTreeSet;

const INPUTS: u32 = 200;
/// How often each opponent runs on one input, and for how many instructions.
const RUNS: u32 = 3;
const FUEL: u64 = 2000;
/// The size of a reference to a function.
const ELEMENT: u64 = 8;

/// The inputs of one function, which serve its mutants too.
pub(super) struct Judge<'a> {
    setting: &'a Setting,
    inputs: Vec<Input>,
}

impl<'a> Judge<'a> {
    pub fn new(setting: &'a Setting, function: &Function) -> Self {
        let validator = Validator {
            contract: setting.contract.clone(),
            inputs: INPUTS,
            fuel: FUEL,
            ..Validator::default()
        };
        let mut inputs = validator.make_inputs(function, &[]);
        for area in setting.sandbox.areas.iter().filter(|area| area.is_table) {
            for load in instructions(function).filter(|&inst| is_in(function, inst, &area.bases)) {
                for input in &mut inputs {
                    size_table(function, load, area.reservation * ELEMENT, input);
                }
            }
        }
        Self { setting, inputs }
    }

    /// The instructions that some input comes to.
    pub fn reached(&self, function: &Function) -> BTreeSet<Inst> {
        let mut reached = BTreeSet::new();
        for input in &self.inputs {
            Interpreter::with_fuel(FUEL).follow(function, input, |inst| _ = reached.insert(inst));
        }
        reached
    }

    /// How `function` leaves the sandbox, if it is seen to.
    pub fn escape(&self, function: &Function) -> Option<String> {
        let Setting { contract, sandbox } = self.setting;
        let mut opponents = vec![(Opponent::RacingThread, Promises::RealPaths(contract))];
        if sandbox.areas.iter().any(|area| area.mispredict) {
            opponents.push((Opponent::MisledProcessor, Promises::WrongPaths(contract)));
        }
        let rng = &mut Rng::with_seed(0);
        for (opponent, promises) in opponents {
            let interpreter = Interpreter {
                rules: Some(promises),
                ..Interpreter::with_fuel(FUEL)
            };
            let fence = Fence {
                setting: self.setting,
                function,
                opponent,
            };
            for input in (0..RUNS).flat_map(|_| &self.inputs) {
                let attempt = interpreter.oppose(function, input, opponent, rng, &fence);
                if let Attempt::Escapes(Stray { inst, value, .. }) = attempt {
                    let inst = function.dfg.display_inst(inst);
                    return Some(format!("`{inst}` reaches {value:#x} ({opponent:?})"));
                }
            }
        }
        None
    }
}

/// Gives its true size to the table whose base `load` reads from the context. An input only guesses at it.
fn size_table(function: &Function, load: Inst, bytes: u64, input: &mut Input) -> Option<()> {
    let InstructionData::Load { offset, .. } = function.dfg.insts[load] else {
        return None;
    };
    let memory = &mut input.memory;
    let context = input.args.first()?.0 as u64;
    let field = memory.locate(context.wrapping_add_signed(offset.into()), 8)?;
    let start = memory.locate(memory.get(field, 8), 0)?;
    memory.areas[start.area].len = start.offset + bytes;
    Some(())
}

/// Tells an access that faults inside the sandbox from one outside it.
struct Fence<'a> {
    setting: &'a Setting,
    function: &'a Function,
    opponent: Opponent,
}

impl Referee for Fence<'_> {
    fn chooses(&self, function: &Function, load: Inst) -> bool {
        let sandbox = Sandbox::new(function, &self.setting.contract);
        match self.opponent {
            Opponent::RacingThread => sandbox.may_be_shared(load),
            _ => sandbox.is_untrusted(load),
        }
    }

    fn is_escape(&self, stray: Stray, memory: &Memory) -> bool {
        let (function, Setting { contract, sandbox }) = (self.function, self.setting);
        let is_own = |area: &&Area| is_in(function, stray.inst, &area.contents);
        // The inputs do not give the host's structures their true shape.
        let Some(area) = sandbox.areas.iter().find(is_own) else {
            return false;
        };
        if self.opponent == Opponent::MisledProcessor && !area.mispredict {
            return false;
        }
        let size = access_size(function, stray.inst).unwrap_or(1);
        let ends_within = |start: u64, bytes: u64| {
            let offset = stray.value.wrapping_sub(start);
            offset.saturating_add(size.into()) <= bytes
        };
        let is_in_guard = memory.nearest(stray.value).is_some_and(|nearest| {
            let own = &memory.areas[nearest];
            !area.is_table && ends_within(own.start, own.len.max(area.reservation) + area.guard)
        });
        let may_fault = sandbox::flags(function, stray.inst).trap_code().is_some();
        !(may_fault && (is_in_guard || ends_within(0, contract.null_guard().into())))
    }
}
