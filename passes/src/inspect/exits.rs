//! The conditions that a contract asks to hold when a function returns.

use crate::analysis::stacks::LINKED;
use crate::analysis::{Method, Setup, proved_exits};
use crate::error::Error;
use crate::optimizer::Optimizer;
use crate::policy::{Allowance, Profile};
use clif_opt_ir_adapter::Function;

/// An exit condition of a linked structure's contract.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExitCondition {
    /// The condition, as it was written.
    pub text: String,
    /// Whether it holds at every return. One that is not proved may still be true.
    pub is_proved: bool,
}

impl Optimizer {
    /// Tries to prove each exit condition that the contract states for `function`, whatever the
    /// domain.
    pub fn exit_conditions(&mut self, function: &Function) -> Result<Vec<ExitCondition>, Error> {
        let Some(promise) = self.options.contract.structure_for(function) else {
            return Ok(Vec::new());
        };
        let unproved = |text: &str| ExitCondition {
            text: text.to_owned(),
            is_proved: false,
        };
        let mut conditions = Vec::from_iter(promise.specification.exit_conditions().map(unproved));
        self.admit(function)?;
        if let Some(body) = self.options.read(&self.body_arena, function) {
            let method = Method::new(LINKED, Allowance::new(LINKED.tier, &Profile::of(&body)));
            let facts = Setup::detailed(&self.stage_arena, &body, method).analyze_whole();
            for (condition, is_proved) in conditions.iter_mut().zip(proved_exits(&body, &facts)) {
                condition.is_proved = is_proved;
            }
        }
        Ok(conditions)
    }
}
