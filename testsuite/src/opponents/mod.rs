//! Looks for an escape from a sandbox that one version of a function has and the original has not.
//!
//! An [opponent](Opponent) runs the new version, and each access is held against the extent of the
//! memory. The two versions have different branches and loads, so their runs cannot be paired, but
//! their accesses can. One that strays is an escape unless the original could [reach] that address,
//! or is seen to stray beyond its own reach.

mod motion;
mod reach;
mod sandbox;

use crate::input::{Input, address_of};
use crate::interpret::{Interpreter, Opponent, Stray};
use crate::origin;
use crate::trace::NULL_PAGE;
use crate::validate::{Difference, Executor};
use crate::world::Memory;
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::{Function, Inst, Opcode, SourceLoc};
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
#[derive(Default)]
pub(crate) struct Outcome {
    pub runs: u64,
    pub escape: Option<Difference>,
}

/// Has each opponent that the contract or a guard of `before` calls for run `after` on `inputs`.
pub(crate) fn compare(
    before: &Function,
    after: &Function,
    contract: &Contract,
    inputs: &[Input],
    fuel: u64,
) -> Outcome {
    let is_guard = |inst| before.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard;
    let has_guards = origin::instructions(before).any(is_guard);
    let judge = Judge::new(before, contract, has_guards, fuel.min(MOST_FUEL));
    let sandbox = Sandbox::new(before, contract);
    let accesses = || judge.accesses.values().flatten().flat_map(|(_, all)| all);
    let opponents = [
        (
            Opponent::RacingThread,
            accesses().any(|&it| sandbox.may_be_shared(it)),
        ),
        (
            Opponent::MisledProcessor,
            has_guards || accesses().any(|&it| sandbox.may_be_protected(it)),
        ),
    ];
    let mut outcome = Outcome::default();
    for (opponent, _) in opponents.into_iter().filter(|it| it.1) {
        for input in inputs {
            outcome.runs += u64::from(RUNS);
            outcome.escape = judge.escape(after, opponent, input);
            if outcome.escape.is_some() {
                return outcome;
            }
        }
    }
    outcome.escape = motion::compare(before, after, inputs, judge.fuel);
    outcome
}

struct Judge<'a> {
    original: &'a Function,
    contract: &'a Contract,
    /// A guard does not say which memory is the sandbox, so then every access is judged.
    has_guards: bool,
    fuel: u64,
    reach: Reach<'a>,
    /// The original's accesses, by region and by source location.
    accesses: BTreeMap<Option<&'a str>, BTreeMap<u32, Vec<Inst>>>,
}

impl<'a> Judge<'a> {
    fn new(original: &'a Function, contract: &'a Contract, has_guards: bool, fuel: u64) -> Self {
        let mut accesses = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for inst in origin::instructions(original).filter(|&it| address_of(original, it).is_some())
        {
            let of_region = accesses.entry(sandbox::region(original, inst)).or_default();
            (of_region.entry(original.srcloc(inst).bits()).or_default()).push(inst);
        }
        Self {
            original,
            contract,
            has_guards,
            fuel,
            reach: Reach::new(original, contract),
            accesses,
        }
    }

    fn escape(&self, version: &Function, opponent: Opponent, input: &Input) -> Option<Difference> {
        let stray = self.search(version, opponent, input, RUNS, self.fuel)?;
        let fuel = self.fuel * EXCUSING_FUEL_FACTOR;
        if (self.search(self.original, opponent, input, EXCUSING_RUNS, fuel)).is_some() {
            return None;
        }
        let executor = match opponent {
            Opponent::RacingThread => Executor::RacingThread,
            _ => Executor::MisledProcessor,
        };
        Some(Difference {
            input: input.clone(),
            executor,
            what: format!(
                "`{}` escapes to {:#x}, which the original cannot reach",
                version.dfg.display_inst(stray.inst),
                stray.address
            ),
        })
    }

    /// An access of `function` that goes where the original's cannot.
    fn search(
        &self,
        function: &Function,
        opponent: Opponent,
        input: &Input,
        runs: u32,
        fuel: u64,
    ) -> Option<Stray> {
        let sandbox = Sandbox::new(function, self.contract);
        let races = opponent == Opponent::RacingThread;
        let chooses = |load| match races {
            true => sandbox.may_be_shared(load),
            false => sandbox.is_untrusted(load),
        };
        let null_page = NULL_PAGE.max(self.contract.null_guard().into());
        let is_escape = |stray: Stray, memory: &Memory| {
            let reaches =
                |access| (self.reach).covers(access, stray.address, opponent, input, memory);
            (races || self.has_guards || sandbox.may_be_protected(stray.inst))
                && stray.address >= null_page
                && !self.counterparts(function, stray.inst).any(reaches)
        };
        let interpreter = Interpreter {
            // Flags and promises are about the paths that really happen.
            rules: races.then_some(self.contract),
            ..Interpreter::with_fuel(fuel)
        };
        let mut rng = Rng::with_seed(input.seed);
        (0..runs).find_map(|_| {
            interpreter.oppose(function, input, opponent, &mut rng, chooses, is_escape)
        })
    }

    /// The original's accesses that `access` may stand for: those of its region, and of its source
    /// location if it has one that they have.
    fn counterparts<'s>(
        &'s self,
        function: &'s Function,
        access: Inst,
    ) -> impl Iterator<Item = Inst> + 's {
        let of_region = self.accesses.get(&sandbox::region(function, access));
        let location = Some(function.srcloc(access)).filter(|it| *it != SourceLoc::default());
        let located = of_region.and_then(|all| all.get(&location?.bits()));
        let others = of_region.filter(|_| located.is_none());
        let others = others.into_iter().flat_map(BTreeMap::values);
        located.into_iter().chain(others).flatten().copied()
    }
}
