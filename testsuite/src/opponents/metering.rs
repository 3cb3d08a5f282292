//! Looks for work that a guest does not pay for: a load from a part of the function that is not run.

use super::sandbox::Sandbox;
use crate::input::Input;
use crate::interpret::Interpreter;
use crate::origin;
use crate::validate::{Difference, Executor};
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::Function;
use std::collections::BTreeSet;

/// Looks for an input on which both return, and `after` has loaded at a source location that
/// `before` never came to.
pub(super) fn compare(
    before: &Function,
    after: &Function,
    contract: &Contract,
    inputs: &[Input],
    fuel: u64,
) -> Option<Difference> {
    let sandbox = Sandbox::new(before, contract);
    origin::instructions(before).find(|&inst| sandbox.meters(inst))?;
    let path = |function, input| Interpreter::with_fuel(fuel).path(function, input);
    inputs.iter().find_map(|input| {
        let locations = path(before, input)?.into_iter();
        let paid_for = BTreeSet::from_iter(locations.map(|inst| before.srcloc(inst).bits()));
        let unpaid = path(after, input)?.into_iter().find(|&inst| {
            let location = after.srcloc(inst);
            after.dfg.insts[inst].opcode().can_load()
                && !location.is_default()
                && !paid_for.contains(&location.bits())
        })?;
        Some(Difference {
            input: input.clone(),
            executor: Executor::Meter,
            what: format!(
                "`{}` runs, though the original does not come to it",
                after.dfg.display_inst(unpaid)
            ),
        })
    })
}
