//! The conditions that a contract asks to hold when a function returns.

use crate::analysis::{Facts, Verdict};
use crate::stacks::LINKED;
use crate::{Error, Optimizer, Stats, pipeline};
use clif_opt_ir_adapter::body::{Body, Inst, Kind};
use clif_opt_ir_adapter::{Contract, Function};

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
        let options = &self.options;
        let Some(promise) = options.contract.structure_for(function) else {
            return Ok(Vec::new());
        };
        options.admit(function)?;
        self.body_arena.reset();
        self.round_arena.reset();
        let body = options.read(&self.body_arena, function);
        let analysed = body
            .as_ref()
            .map(|body| (body, pipeline::analyze(&self.round_arena, body, LINKED)));
        let condition = |(index, text): (usize, &str)| ExitCondition {
            text: text.to_owned(),
            is_proved: analysed
                .as_ref()
                .is_some_and(|(body, facts)| is_proved(body, facts, index)),
        };
        Ok(promise
            .specification
            .exit_conditions()
            .enumerate()
            .map(condition)
            .collect())
    }
}

/// Refuses a function whose contract speaks of other parameters than it has.
pub(crate) fn check_signature(contract: &Contract, function: &Function) -> Result<(), Error> {
    match contract.structure_for(function) {
        Some(promise) if !promise.fits(function) => {
            Err(Error::ContractMismatch(function.signature.to_string()))
        }
        _ => Ok(()),
    }
}

/// Counts the conditions that `facts` prove, unless another analysis has proved more.
pub(crate) fn note_exits(body: &Body<'_>, facts: &Facts<'_>, stats: &mut Stats) {
    let count = body
        .nodes()
        .map_or(0, |it| it.specification.exit_conditions().len());
    let proved = (0..count)
        .filter(|&condition| is_proved(body, facts, condition))
        .count();
    stats.exit_conditions = count as u64;
    stats.exit_conditions_proved = stats.exit_conditions_proved.max(proved as u64);
}

/// A tail call or an exception leaves the nodes to other code, and so proves nothing.
fn is_proved(body: &Body<'_>, facts: &Facts<'_>, condition: usize) -> bool {
    let is_exit = |&inst: &Inst| {
        matches!(body.kind(inst), Kind::Return | Kind::Leave)
            && facts.verdict(inst) != Some(Verdict::Unreached)
    };
    facts
        .reached_blocks()
        .map(|block| facts.terminator(block))
        .filter(is_exit)
        .all(|inst| {
            let result = body.args(inst).first().map(|&value| facts.term(value));
            body.returns_nodes(inst)
                && facts
                    .states
                    .establishes(facts.state(inst), condition, result)
        })
}
