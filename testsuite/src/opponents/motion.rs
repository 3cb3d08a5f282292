//! Does to each `notrap can_move` load what Cranelift may: moves it as far up as its address allows,
//! or makes it once for each use.

use super::sandbox::{Sandbox, flags};
use super::simplify;
use crate::difference::{Difference, Executor};
use crate::input::Input;
use crate::interpret::{Attempt, Interpreter, Opponent, Referee, Stray};
use crate::memory::Memory;
use crate::origin;
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value};
use cranelift_codegen::traversals::Dfs;
use fastrand::Rng;

/// Looks for an input on which such a load faults in `after`, and none does in `before`.
pub(super) fn compare(
    before: &Function,
    after: &Function,
    inputs: &[Input],
    fuel: u64,
) -> Option<Difference> {
    let (moved, is_held_back) = eager(before);
    if !is_held_back {
        return None;
    }
    compare_moved(&moved, &eager(after).0, inputs, fuel).or_else(|| {
        let moved = |function| Some(eager(&simplify::after_mid_end(function)?).0);
        compare_moved(&moved(before)?, &moved(after)?, inputs, fuel)
    })
}

/// The same, for two functions whose loads have been moved.
fn compare_moved(
    before: &Function,
    after: &Function,
    inputs: &[Input],
    fuel: u64,
) -> Option<Difference> {
    let stray = |function: &Function, input, fuel| {
        let (interpreter, rng) = (Interpreter::with_fuel(fuel), &mut Rng::with_seed(0));
        match interpreter.oppose(function, input, Opponent::None, rng, &Movable(function)) {
            Attempt::Escapes(stray) => Some(stray),
            _ => None,
        }
    };
    inputs.iter().find_map(|input| {
        let escape = stray(after, input, fuel)?;
        let is_excused = stray(before, input, fuel * super::EXCUSING_FUEL_FACTOR).is_some();
        if is_excused {
            return None;
        }
        let (load, address) = (after.dfg.display_inst(escape.inst), escape.value);
        let what = format!(
            "`{load}` escapes to {address:#x} if it runs as soon as its address is available"
        );
        Some(Difference::new(input, Executor::CodeMotion, what))
    })
}

/// Only a load that was moved can escape.
struct Movable<'f>(&'f Function);

impl Referee for Movable<'_> {
    fn is_escape(&self, stray: Stray, _: &Memory) -> bool {
        is_movable(self.0, stray.inst)
    }
}

fn is_movable(function: &Function, inst: Inst) -> bool {
    let flags = flags(function, inst);
    matches!(function.dfg.insts[inst], InstructionData::Load { .. })
        && flags.notrap()
        && flags.can_move()
}

fn is_pure(function: &Function, inst: Inst) -> bool {
    let opcode = function.dfg.insts[inst].opcode();
    let has_effect = opcode.is_terminator()
        || opcode.is_call()
        || opcode.can_trap()
        || opcode.can_load()
        || opcode.can_store()
        || opcode.other_side_effects();
    // Cranelift leaves a load that widens in place, and what waits for it.
    let is_constant = opcode == Opcode::Load && flags(function, inst).readonly();
    !has_effect || is_constant && is_movable(function, inst)
}

/// `function` with those loads moved, or copied if memory can change. Also tells whether any has to
/// wait for more than the function's parameters.
fn eager(function: &Function) -> (Function, bool) {
    let (mut moved, mut is_held_back) = (function.clone(), false);
    // The instructions that stay, in an order that dominance keeps to.
    let mut anchors = Vec::new();
    // By value, the first of those that it can go in front of.
    let mut earliest = SecondaryMap::<Value, usize>::new();
    let mut moves = Vec::new();
    let blocks = Vec::from_iter(Dfs::new().post_order_iter(function));
    for &block in blocks.iter().rev() {
        for &param in function.dfg.block_params(block) {
            earliest[param] = anchors.len();
        }
        for inst in function.layout.block_insts(block) {
            let args = function.dfg.inst_args(inst).iter();
            let ready = args.map(|&arg| earliest[function.dfg.resolve_aliases(arg)]);
            let mut ready = ready.max().unwrap_or(0);
            is_held_back |= ready > 0 && is_movable(function, inst);
            if is_pure(function, inst) {
                moved.layout.remove_inst(inst);
                moves.push((inst, ready));
            } else {
                if is_movable(function, inst) {
                    moves.push((moved.dfg.clone_inst(inst), ready));
                }
                anchors.push(inst);
                ready = anchors.len();
            }
            for &result in function.dfg.inst_results(inst) {
                earliest[result] = ready;
            }
        }
    }
    for (inst, ready) in moves {
        moved.layout.insert_inst(inst, anchors[ready]);
    }
    (moved, is_held_back)
}

/// `function` with each movable `readonly` load of shared memory made anew for each use, if one has
/// a use.
pub(super) fn with_shared_loads_repeated(
    function: &Function,
    contract: &Contract,
) -> Option<Function> {
    let sandbox = Sandbox::new(function, contract);
    let is_repeatable = |&load: &Inst| {
        is_movable(function, load) && is_pure(function, load) && sandbox.may_be_shared(load)
    };
    let mut repeated = None;
    for user in origin::instructions(function) {
        let mut values = Vec::from_iter(function.dfg.inst_values(user));
        for value in &mut values {
            let source = function.dfg.value_def(*value).inst();
            let Some(load) = source.filter(is_repeatable) else {
                continue;
            };
            let repeated = repeated.get_or_insert_with(|| function.clone());
            let copy = repeated.dfg.clone_inst(load);
            repeated.layout.insert_inst(copy, user);
            *value = repeated.dfg.first_result(copy);
        }
        if let Some(repeated) = &mut repeated {
            repeated.dfg.overwrite_inst_values(user, values.into_iter());
        }
    }
    repeated
}
