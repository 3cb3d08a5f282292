//! What is to be proved, and the obligations that removed checks leave.

use crate::finding::Obstacle;
use crate::limits::SUBTERMS_OF_A_FACT;
use crate::model::{Model, Point};
use crate::term::{Op, Term};
use cranelift_codegen::ir::{Inst, Opcode};

pub(crate) struct Obligation {
    pub(crate) inst: Inst,
    pub(crate) point: Point,
    /// Conditions that each say it. A proof of one is enough, and the last is the one to refute.
    pub(crate) goals: Result<Vec<Term>, Obstacle>,
    /// What a failure should show, besides the function's values.
    pub(crate) shown: Vec<(&'static str, Term)>,
}

/// A check that is still in the function, and that the optimizer holds to be needless.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Removal {
    /// This conditional trap, or this arithmetic that can trap, never does.
    NeverTraps(Inst),
    /// It always does.
    AlwaysTraps(Inst),
    /// This `brif` or `br_table` always takes the destination with that index. A table's default comes first.
    AlwaysTakes(Inst, usize),
    /// The flag of this `select` or `select_spectre_guard` is always set, or never.
    AlwaysSelects(Inst, bool),
}

impl Removal {
    /// The check.
    pub fn inst(self) -> Inst {
        match self {
            Self::NeverTraps(inst)
            | Self::AlwaysTraps(inst)
            | Self::AlwaysTakes(inst, _)
            | Self::AlwaysSelects(inst, _) => inst,
        }
    }
}

impl Model<'_> {
    pub(crate) fn removal(&mut self, removal: Removal) -> Obligation {
        let inst = removal.inst();
        let mut obligation = Obligation {
            inst,
            point: Point::start(0),
            goals: Err(Obstacle::NotUnderstood),
            shown: Vec::new(),
        };
        let Some((point, states)) = self.checks.get(&inst).cloned() else {
            let block = self.function.layout.inst_block(inst);
            if block.is_some_and(|block| self.graph.rank(block).is_none()) {
                obligation.goals = Ok(vec![self.terms.truth(true)]);
            }
            return obligation;
        };
        (self.point, obligation.point) = (point, point);
        if let Some(goal) = self.condition_of(removal) {
            let mut goals = vec![self.with_latest(goal, &states), goal];
            goals.dedup();
            obligation.goals = Ok(goals);
        }
        obligation
    }

    fn condition_of(&mut self, removal: Removal) -> Option<Term> {
        let (dfg, inst) = (&self.function.dfg, removal.inst());
        let (condition, holds) = match (removal, dfg.insts[inst].opcode()) {
            (Removal::NeverTraps(_), _) => (self.passes(inst)?, true),
            (Removal::AlwaysTraps(_), _) => (self.passes(inst)?, false),
            (Removal::AlwaysTakes(_, index), _) => (self.takes(inst, index)?, true),
            (Removal::AlwaysSelects(_, is_set), Opcode::Select | Opcode::SelectSpectreGuard) => {
                (self.is_set(dfg.inst_args(inst)[0]), is_set)
            }
            _ => return None,
        };
        Some(if holds {
            condition
        } else {
            self.terms.not(condition)
        })
    }

    /// `goal`, where a load that never decreases and is still current is the [latest](Self::latest) value.
    fn with_latest(&mut self, goal: Term, states: &[Term]) -> Term {
        let parts = self.terms.subterms(&[goal], SUBTERMS_OF_A_FACT, |term| {
            self.terms.is_computed(term)
        });
        let current = |model: &mut Self, part| {
            let node = model.terms.node(part).clone();
            let Op::Read(cell) = node.op else {
                return None;
            };
            let address = node.args[1];
            if !model.rising.contains(&part) || model.read(cell, states, address) != part {
                return None;
            }
            let description = model.regions.description(cell.region);
            let promise = model.promise(description, address, cell.bytes);
            Some(model.latest(cell.region, cell.bytes, address, &promise))
        };
        let replaced = Vec::from_iter(
            parts
                .iter()
                .filter_map(|&(part, _)| Some((part, current(self, part)?))),
        );
        self.terms.substitute(goal, &parts, replaced)
    }
}
