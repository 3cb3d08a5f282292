//! Does to each `notrap can_move` load what Cranelift may: moves it as far up as its address allows,
//! or makes it once for each use.

use super::sandbox::{Sandbox, flags};
use super::{Arena, simplify};
use crate::difference::{Difference, Executor};
use crate::interpret::{Attempt, Opponent, Referee, Stray};
use crate::memory::Memory;
use crate::origin;
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value};
use cranelift_codegen::traversals::Dfs;
use fastrand::Rng;

/// Looks for an input on which such a load faults in `after`, and no `notrap` access does in `before`.
pub(super) fn compare(before: &Function, after: &Function, arena: Arena) -> Option<Difference> {
    let (moved, is_held_back) = eager(before);
    if !is_held_back {
        return None;
    }
    compare_moved(&[&moved], &eager(after).0, arena).or_else(|| {
        let [before, after] = [before, after].map(simplify::without_constant_parameters);
        let later = |context| Some(eager(&simplify::after_mid_end(context)?).0);
        // The mid-end drops a load that is unused or unreached, whose promise holds all the same.
        let unfolded = eager(&before.func).0;
        compare_moved(&[&unfolded, &later(before)?], &later(after)?, arena)
    })
}

/// The same, for forms of the two whose loads have been moved.
fn compare_moved(originals: &[&Function], after: &Function, arena: Arena) -> Option<Difference> {
    let stray = |function: &Function, counts, input, fuel| {
        let (interpreter, rng) = (arena.interpreter(fuel), &mut Rng::with_seed(0));
        let referee = Faults { function, counts };
        match interpreter.oppose(function, input, Opponent::None, rng, &referee) {
            Attempt::Escapes(stray) => Some(stray),
            _ => None,
        }
    };
    arena.inputs.iter().find_map(|input| {
        let escape = stray(after, is_movable, input, arena.fuel)?;
        // An original that faults at any `notrap` access promises nothing for this input.
        let is_notrap = |function: &Function, inst| flags(function, inst).notrap();
        let fuel = arena.fuel * super::EXCUSING_FUEL_FACTOR;
        let faults = |original: &&Function| stray(original, is_notrap, input, fuel).is_some();
        if originals.iter().any(faults) {
            return None;
        }
        let (load, address) = (after.dfg.display_inst(escape.inst), escape.value);
        let what = format!(
            "`{load}` escapes to {address:#x} if it runs as soon as its address is available"
        );
        Some(Difference::new(input, Executor::CodeMotion, what))
    })
}

/// Takes a fault for an escape if its access `counts`.
struct Faults<'f> {
    function: &'f Function,
    counts: fn(&Function, Inst) -> bool,
}

impl Referee for Faults<'_> {
    fn is_escape(&self, stray: Stray, _: &Memory) -> bool {
        (self.counts)(self.function, stray.inst)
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
