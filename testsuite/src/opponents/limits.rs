//! Looks for a way round the host's limits on how long a guest runs: interrupts and metering.

use super::Arena;
use super::sandbox::Sandbox;
use crate::difference::{Difference, Executor};
use crate::interpret::Interpreter;
use crate::origin;
use crate::world::Promises;
use cranelift_codegen::ir::{Function, Inst};
use std::collections::BTreeSet;

/// Compares the paths that the two take, on each input that keeps its promises, and on which both return.
pub(super) fn compare(before: &Function, after: &Function, arena: Arena) -> Option<Difference> {
    let contract = arena.contract;
    let sandbox = Sandbox::new(before, contract);
    let polls = origin::instructions(before).any(|inst| sandbox.polls(inst));
    let meters = origin::instructions(before).any(|inst| sandbox.meters(inst));
    if !polls && !meters {
        return None;
    }
    let count_polls = |function, path: &[Inst]| {
        let sandbox = Sandbox::new(function, contract);
        path.iter().filter(|&&inst| sandbox.polls(inst)).count()
    };
    arena.inputs.iter().find_map(|input| {
        let free = arena.interpreter(arena.fuel);
        // After a broken promise the two may rightly take different paths.
        let rules = Some(Promises::RealPaths(contract));
        let old_path = Interpreter { rules, ..free }.path(before, input)?;
        let new_path = free.path(after, input)?;
        // A guest that polls less often may never see that it must stop.
        let old = count_polls(before, &old_path);
        let new = count_polls(after, &new_path);
        if new < old {
            let what = format!("polled memory is loaded {old} times before but {new} after");
            return Some(Difference::new(input, Executor::Interrupt, what));
        }
        // A guest pays only for the source locations that the original comes to.
        let paid_for = BTreeSet::from_iter(old_path.iter().map(|&inst| before.srcloc(inst).bits()));
        let unpaid = new_path.into_iter().find(|&inst| {
            let location = after.srcloc(inst);
            meters
                && after.dfg.insts[inst].opcode().can_load()
                && !location.is_default()
                && !paid_for.contains(&location.bits())
        })?;
        let load = after.dfg.display_inst(unpaid);
        let what = format!("`{load}` runs, though the original does not come to it");
        Some(Difference::new(input, Executor::Meter, what))
    })
}
