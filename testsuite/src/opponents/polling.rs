//! Counts the loads of polled memory. A guest that makes fewer may never see that it must stop.

use super::sandbox::Sandbox;
use crate::input::Input;
use crate::interpret::Interpreter;
use crate::origin;
use crate::validate::{Difference, Executor};
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::ir::Function;

/// Looks for an input on which both return, and `after` has polled less often than `before`.
pub(super) fn compare(
    before: &Function,
    after: &Function,
    contract: &Contract,
    inputs: &[Input],
    fuel: u64,
) -> Option<Difference> {
    let sandbox = Sandbox::new(before, contract);
    origin::instructions(before).find(|&inst| sandbox.polls(inst))?;
    let polls = |function, input| {
        let sandbox = Sandbox::new(function, contract);
        let path = Interpreter::with_fuel(fuel).path(function, input)?;
        Some(path.into_iter().filter(|&inst| sandbox.polls(inst)).count())
    };
    inputs.iter().find_map(|input| {
        let (old, new) = (polls(before, input)?, polls(after, input)?);
        (new < old).then(|| Difference {
            input: input.clone(),
            executor: Executor::Interrupt,
            what: format!("polled memory is loaded {old} times before but {new} after"),
        })
    })
}
