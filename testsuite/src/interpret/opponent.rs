//! Runs in which an opponent of the sandbox has a hand.

use super::{Interpreter, Run, Step};
use crate::input::{CellRole, Input, numbers};
use crate::memory::{Memory, Place};
use crate::origin::{ends_in_trap, opcode_of};
use crate::trace::{Bits, Outcome, mask};
use cranelift_codegen::ir::{BlockCall, Function, Inst, Opcode, Value};
use fastrand::Rng;
use std::collections::BTreeSet;

/// One in so many branches goes any way.
const MISPREDICTED: u32 = 3;
/// One in so many loads finds a new value, at an address that has been accessed or at another. A
/// wild value soon ends in a trap, and one that was checked before is worth more.
const OVERWRITTEN_AGAIN: u32 = 3;
const OVERWRITTEN_AT_FIRST: u32 = 16;

/// Who interferes with a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Opponent {
    None,
    /// Writes memory just before it is loaded.
    RacingThread,
    /// Sends branches either way, and is stopped by no trap and no fault. Its guest fills memory.
    MisledProcessor,
}

/// An access whose bytes are not all in one area, or a number that is handed on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stray {
    pub inst: Inst,
    /// The place of the number among the operands. An access has none.
    pub operand: Option<usize>,
    /// The address, or the number.
    pub value: u64,
}

/// What an opponent may do, and what counts as its success.
pub(crate) trait Referee {
    /// Whether the opponent picks the value of `load`, which may be in a callee.
    fn chooses(&self, _function: &Function, _load: Inst) -> bool {
        false
    }

    /// The first operands of `inst`, if they are to be judged.
    fn handed_on(&self, _inst: Inst) -> &[Value] {
        &[]
    }

    /// Whether a selection, a minimum, a maximum, a rotation or a count of bits can be mispredicted too.
    fn selections_branch(&self) -> bool {
        false
    }

    fn is_escape(&self, stray: Stray, memory: &Memory) -> bool;
}

/// How a run against an opponent went.
pub(crate) enum Attempt {
    Escapes(Stray),
    StaysInside,
    /// The interpreter lacks an instruction.
    Unsupported,
}

impl<'a> Interpreter<'a> {
    /// Runs against `opponent`, up to the first escape.
    pub fn oppose(
        self,
        function: &'a Function,
        input: &'a Input,
        opponent: Opponent,
        rng: &mut Rng,
        referee: &impl Referee,
    ) -> Attempt {
        let (mut escape, mut accessed) = (None, BTreeSet::new());
        let is_misled = opponent == Opponent::MisledProcessor;
        let step = |run: &mut Run<'a>| {
            let inst = run.machine.current.inst;
            let memory = &run.machine.world.memory;
            // The opponent has a hand in callees too, but each is judged in a run of its own.
            let is_judged = std::ptr::eq(run.function(), function);
            let handed_on = if is_judged {
                referee.handed_on(inst)
            } else {
                &[]
            };
            for (place, &operand) in handed_on.iter().enumerate() {
                let stray = Stray {
                    inst,
                    operand: Some(place),
                    value: run.bits(operand) as u64,
                };
                if referee.is_escape(stray, memory) {
                    escape = Some(stray);
                    return Err(Outcome::OutOfFuel);
                }
            }
            let Some((address, size)) = run.access() else {
                return if is_misled {
                    run.mispredict(rng, referee.selections_branch())
                } else {
                    run.step()
                };
            };
            let Some(place) = memory.locate(address, size.into()) else {
                let stray = Stray {
                    inst,
                    operand: None,
                    value: address,
                };
                escape = Some(stray).filter(|&stray| is_judged && referee.is_escape(stray, memory));
                return match is_misled && escape.is_none() {
                    true => run.assign_all(0),
                    false => Err(Outcome::OutOfFuel),
                };
            };
            let odds = match accessed.insert((place.area, place.offset)) {
                true => OVERWRITTEN_AT_FIRST,
                false => OVERWRITTEN_AGAIN,
            };
            if run.function().dfg.insts[inst].opcode().can_load()
                && rng.u32(..odds) == 0
                && referee.chooses(run.function(), inst)
            {
                run.overwrite(place, size.min(8), rng);
            }
            run.step()
        };
        let (trace, _) = self.attempt(function, input, step);
        match (escape, trace.outcome) {
            (Some(stray), _) => Attempt::Escapes(stray),
            (None, Outcome::Unsupported(_)) => Attempt::Unsupported,
            (None, _) => Attempt::StaysInside,
        }
    }
}

impl Run<'_> {
    /// Gives `size` bytes a value that is likely to do harm, unless the host keeps something there.
    fn overwrite(&mut self, place: Place, size: u32, rng: &mut Rng) {
        let world = &mut self.machine.world;
        let area = &world.memory.areas[place.area];
        let is_kept = world.input.cells.iter().any(|cell| {
            !matches!(cell.role, CellRole::Either(_)) && cell.place.overlaps(cell.size, place, size)
        });
        if is_kept || area.kind.is_slot() {
            return;
        }
        let value = match rng.u8(..4) {
            0 => numbers::edge(rng, size * 8),
            1 => area.len.wrapping_add_signed(rng.i64(-8..8)),
            _ => rng.u64(..) >> (rng.u32(..4) * 12),
        };
        world.memory.set(place, size, value & mask(size * 8));
    }

    /// Runs an instruction that is no access as a processor might before it learns better.
    fn mispredict(&mut self, rng: &mut Rng, selections_branch: bool) -> Step {
        let function = self.function();
        let (dfg, inst) = (&function.dfg, self.machine.current.inst);
        let ends_in_trap = |edge: &BlockCall| ends_in_trap(function, edge.block(&dfg.value_lists));
        let edges = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        match dfg.insts[inst].opcode() {
            Opcode::Trapz | Opcode::Trapnz => self.assign([]),
            Opcode::UaddOverflowTrap => {
                let sum = dfg.inst_args(inst).iter().map(|&arg| self.bits(arg)).sum();
                self.assign_all(sum)
            }
            Opcode::Brif | Opcode::BrTable => match edges {
                // Most runs would end at a check, so it is nearly always taken to pass.
                [failure, onward] | [onward, failure]
                    if ends_in_trap(failure) && !ends_in_trap(onward) && rng.u8(..32) > 0 =>
                {
                    self.take(*onward, &[], &[])
                }
                _ if rng.u32(..MISPREDICTED) == 0 => {
                    self.take(edges[rng.usize(..edges.len())], &[], &[])
                }
                _ => self.step(),
            },
            Opcode::Select | Opcode::Umin | Opcode::Umax | Opcode::Smin | Opcode::Smax
                if selections_branch && rng.u32(..MISPREDICTED) == 0 =>
            {
                let args = dfg.inst_args(inst);
                let side = args[args.len() - 1 - rng.usize(..2)];
                self.assign([self.machine.current.frame.get(side).clone()])
            }
            // A loop that counts may run on.
            Opcode::Clz | Opcode::Ctz | Opcode::Popcnt
                if selections_branch && rng.u32(..MISPREDICTED) == 0 =>
            {
                self.assign_all(rng.u8(..).into())
            }
            // A branch for an amount of zero leaves out the bits that wrap round.
            opcode @ (Opcode::Rotl | Opcode::Rotr)
                if selections_branch && is_word(function, inst) && rng.u32(..MISPREDICTED) == 0 =>
            {
                let args = dfg.inst_args(inst);
                let [number, amount] = [0, 1].map(|at| self.bits(args[at]));
                let amount = amount % u128::from(dfg.value_type(args[0]).bits());
                self.assign_all(match opcode {
                    Opcode::Rotl => number << amount,
                    _ => number >> amount,
                })
            }
            // On x86-64 a branch gives zero if it takes the divisor for -1.
            Opcode::Srem
                if opcode_of(function, dfg.inst_args(inst)[1]) != Some(Opcode::Iconst)
                    && rng.u32(..MISPREDICTED) == 0 =>
            {
                self.assign_all(0)
            }
            Opcode::Trap => self.step(),
            _ => match self.step() {
                // Past its trap, a division gives zero on AArch64 and all ones on riscv64.
                Err(Outcome::Trap(_)) => self.assign_all([0, u128::MAX][rng.usize(..2)]),
                step => step,
            },
        }
    }

    /// Goes on with these bits in each result of the instruction.
    fn assign_all(&mut self, bits: u128) -> Step {
        let dfg = &self.function().dfg;
        let results = dfg.inst_results(self.machine.current.inst).iter();
        self.assign(results.map(|&result| Bits(bits).to_value(dfg.value_type(result))))
    }
}

/// Whether `inst` works on an integer of at most 64 bits.
fn is_word(function: &Function, inst: Inst) -> bool {
    let ty = function.dfg.ctrl_typevar(inst);
    ty.is_int() && ty.bits() <= 64
}
