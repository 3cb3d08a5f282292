//! Looks for an escape from a sandbox that one version of a function has and the original has not.
//!
//! An [opponent](Opponent) runs the new version, and each access is held against the extent of the
//! memory. The two versions have different branches and loads, so their runs cannot be paired, but
//! their accesses can. One that strays is an escape unless the original could [reach] that address,
//! or is seen to stray beyond its own reach. On a wrong path the same holds of each number that the
//! function hands on, since other code may make an address of it.

mod limits;
mod motion;
mod reach;
pub(crate) mod sandbox;
mod simplify;

use crate::difference::{Difference, Executor};
use crate::input::Input;
use crate::interpret::{Attempt, Interpreter, Opponent, Referee, Stray};
use crate::memory::Memory;
use crate::origin::{self, address_of};
use crate::trace::NULL_PAGE;
use crate::world::Promises;
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};
use fastrand::Rng;
use reach::Reach;
use sandbox::Sandbox;
use std::collections::BTreeMap;

/// How often each opponent runs the new version on one input.
const RUNS: u32 = 2;
/// How often it runs the original to excuse an escape, and how much further it may go there.
const EXCUSING_RUNS: u32 = 200;
const EXCUSING_FUEL_FACTOR: u64 = 4;
/// The most instructions in one run.
const MOST_FUEL: u64 = 4000;

/// What the opponents found.
pub(crate) struct Outcome {
    pub runs: u64,
    pub escape: Option<Difference>,
}

/// What the runs of two versions have in common.
#[derive(Clone, Copy)]
pub(crate) struct Arena<'a> {
    pub contract: &'a Contract,
    /// The original's callees, which serve both versions.
    pub callees: &'a [Function],
    pub inputs: &'a [Input],
    pub fuel: u64,
}

impl<'a> Arena<'a> {
    fn interpreter(self, fuel: u64) -> Interpreter<'a> {
        Interpreter::with_fuel(fuel).linking(self.callees)
    }
}

/// Has each opponent that the contract or a guard of `before` calls for run `after`.
pub(crate) fn compare(before: &Function, after: &Function, mut arena: Arena) -> Outcome {
    arena.fuel = arena.fuel.min(MOST_FUEL);
    let (contract, inputs) = (arena.contract, arena.inputs);
    let sandbox = Sandbox::new(before, contract);
    let is_shared = |inst| address_of(before, inst).is_some() && sandbox.may_be_shared(inst);
    let is_guard = |inst| before.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard;
    let mut opponents = Vec::new();
    if origin::instructions(before).any(is_shared) {
        opponents.push(Opponent::RacingThread);
    }
    let protects = contract.regions().iter().any(|region| region.protected);
    if protects || origin::instructions(before).any(is_guard) {
        opponents.push(Opponent::MisledProcessor);
    }
    let mut runs = 0;
    let mut oppose = |before: &Function, after: &Function, opponents: &[Opponent]| {
        if opponents.is_empty() {
            return None;
        }
        // A pointer that is passed round a loop would have no bound.
        let original = simplify::without_constant_parameters(before).func;
        let judge = Judge::new(&original, arena);
        opponents.iter().find_map(|&opponent| {
            (inputs.iter()).find_map(|input| judge.escape(after, opponent, input, &mut runs))
        })
    };
    let escape = oppose(before, after, &opponents)
        .or_else(|| {
            let after = motion::with_shared_loads_repeated(after, contract)?;
            let repeated = motion::with_shared_loads_repeated(before, contract);
            let before = repeated.as_ref().unwrap_or(before);
            oppose(before, &after, &[Opponent::RacingThread])
        })
        .or_else(|| motion::compare(before, after, arena))
        .or_else(|| limits::compare(before, after, arena));
    Outcome { runs, escape }
}

/// What an instruction has in common with those that it may stand for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role<'a> {
    /// With this alias region.
    Access(Option<&'a str>),
    /// A call or a return, with its opcode and the number of its operands.
    Exit(u32, usize),
}

impl<'a> Role<'a> {
    fn of(function: &'a Function, inst: Inst) -> Option<Self> {
        let opcode = function.dfg.insts[inst].opcode();
        if opcode.is_call() || opcode.is_return() {
            let operands = function.dfg.inst_args(inst).len();
            return Some(Self::Exit(opcode as u32, operands));
        }
        address_of(function, inst).map(|_| Self::Access(sandbox::region(function, inst)))
    }
}

struct Judge<'a> {
    original: &'a Function,
    arena: Arena<'a>,
    reach: Reach<'a>,
    /// The original's instructions, by role and by source location.
    instructions: BTreeMap<Role<'a>, BTreeMap<u32, Vec<Inst>>>,
}

impl<'a> Judge<'a> {
    fn new(original: &'a Function, arena: Arena<'a>) -> Self {
        let mut instructions = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for inst in origin::instructions(original) {
            if let Some(role) = Role::of(original, inst) {
                let alike = instructions.entry(role).or_default();
                (alike.entry(original.srcloc(inst).bits()).or_default()).push(inst);
            }
        }
        Self {
            original,
            arena,
            reach: Reach::new(original, arena.callees, arena.contract),
            instructions,
        }
    }

    /// Adds to `runs` those that the interpreter could make.
    fn escape(
        &self,
        version: &Function,
        opponent: Opponent,
        input: &Input,
        runs: &mut u64,
    ) -> Option<Difference> {
        let contest = |function, promises| Contest {
            judge: self,
            function,
            sandbox: Sandbox::new(function, self.arena.contract),
            opponent,
            input,
            promises,
        };
        // Any wrong path of the original excuses, as the version may lack the load that breaks a promise.
        let (of_version, of_original) = match opponent {
            Opponent::RacingThread => {
                let all = Promises::RealPaths(self.arena.contract);
                (all, Some(all))
            }
            _ => (Promises::WrongPaths(self.arena.contract), None),
        };
        let stray = contest(version, Some(of_version)).search(RUNS, self.arena.fuel, runs)?;
        let fuel = self.arena.fuel * EXCUSING_FUEL_FACTOR;
        let original = contest(self.original, of_original);
        if original.search(EXCUSING_RUNS, fuel, &mut 0).is_some() {
            return None;
        }
        let executor = match opponent {
            Opponent::RacingThread => Executor::RacingThread,
            _ => Executor::MisledProcessor,
        };
        let (inst, value) = (version.dfg.display_inst(stray.inst), stray.value);
        let what = match stray.operand {
            None => format!("`{inst}` escapes to {value:#x}, which the original cannot reach"),
            Some(_) => format!("`{inst}` hands on {value:#x}, which the original cannot"),
        };
        Some(Difference::new(input, executor, what))
    }

    /// The original's instructions that `inst` may stand for: those of its role, and of its source
    /// location if it has one that they have.
    fn counterparts<'s>(
        &'s self,
        function: &'s Function,
        inst: Inst,
    ) -> impl Iterator<Item = Inst> + 's {
        let alike = Role::of(function, inst).and_then(|role| self.instructions.get(&role));
        let location = Some(function.srcloc(inst)).filter(|location| !location.is_default());
        let located = alike.and_then(|all| all.get(&location?.bits()));
        let others = alike.filter(|_| located.is_none());
        let others = others.into_iter().flat_map(BTreeMap::values);
        located.into_iter().chain(others).flatten().copied()
    }
}

/// One function against one opponent, on one input.
struct Contest<'c> {
    judge: &'c Judge<'c>,
    function: &'c Function,
    sandbox: Sandbox<'c>,
    opponent: Opponent,
    input: &'c Input,
    /// What a run must keep to for a stray in it to count.
    promises: Option<Promises<'c>>,
}

impl Contest<'_> {
    fn races(&self) -> bool {
        self.opponent == Opponent::RacingThread
    }

    /// Something that the function does in so many `tries`, and that the original cannot.
    fn search(&self, tries: u32, fuel: u64, runs: &mut u64) -> Option<Stray> {
        let interpreter = Interpreter {
            rules: self.promises,
            ..self.judge.arena.interpreter(fuel)
        };
        let mut rng = Rng::with_seed(self.input.seed);
        for _ in 0..tries {
            match interpreter.oppose(self.function, self.input, self.opponent, &mut rng, self) {
                Attempt::Escapes(stray) => return Some(stray),
                Attempt::StaysInside => *runs += 1,
                Attempt::Unsupported => {}
            }
        }
        None
    }
}

impl Referee for Contest<'_> {
    fn chooses(&self, function: &Function, load: Inst) -> bool {
        let sandbox = Sandbox::new(function, self.judge.arena.contract);
        match self.races() {
            true => sandbox.may_be_shared(load),
            false => sandbox.is_untrusted(load),
        }
    }

    fn handed_on(&self, inst: Inst) -> &[Value] {
        match self.races() {
            true => &[],
            false => self.sandbox.handed_on(inst),
        }
    }

    fn selections_branch(&self) -> bool {
        self.sandbox.selections_branch()
    }

    fn is_escape(&self, stray: Stray, memory: &Memory) -> bool {
        let Judge { reach, arena, .. } = self.judge;
        let null_page = NULL_PAGE.max(arena.contract.null_guard().into());
        if stray.operand.is_none() && stray.value < null_page {
            return false;
        }
        let mut counterparts = self.judge.counterparts(self.function, stray.inst);
        !counterparts
            .any(|inst| reach.covers(Stray { inst, ..stray }, self.opponent, self.input, memory))
    }
}
