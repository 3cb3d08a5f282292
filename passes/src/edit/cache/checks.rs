//! Finds the checks that compare an index with a bound that never decreases.

use super::{Field, Survey, less};
use crate::edit::fences::Fences;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Comparison, LoopId, Mutability, Op, Sign};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Type, Value};

/// A conditional trap or a branch that goes its usual way if what is `tested` holds.
#[derive(Clone, Copy)]
pub(crate) struct BoundCheck {
    /// Its place among all of them.
    pub(super) rank: usize,
    pub(crate) block: Block,
    pub(crate) inst: Inst,
    pub(crate) tested: Tested,
    /// Whether its flag is set then.
    pub(super) passes_if_set: bool,
    pub(crate) bound: Field,
    /// Whether it is warm, and its bound cannot have changed since it was loaded.
    pub(crate) is_current: bool,
    /// Its innermost loop, if that is so.
    pub(crate) inside: Option<LoopId>,
    /// Whether it is cold, and the bound that it uses is current but was loaded in warm code.
    pub(super) keeps_warm_load: bool,
    /// Whether that loop loads the bound.
    pub(crate) is_reloaded: bool,
}

impl BoundCheck {
    /// Makes it load the bound for itself. Returns that, and the greatest index that passes.
    /// Its old flag is added to `unused`.
    pub(super) fn reload(&self, body: &mut Body<'_>, unused: &mut Vec<Value>) -> (Value, Value) {
        let (inst, index) = (self.inst, self.tested.index);
        unused.push(body.resolve(body.args(inst)[0]));
        let bound = self.bound.load(body, inst);
        let greatest = less(body, inst, bound, self.tested.excess);
        let (comparison, operands) = match self.passes_if_set {
            true => (Comparison::ULE, [index, greatest]),
            false => (Comparison::ULT, [greatest, index]),
        };
        let compare = Kind::Pure(Formula::Op(Op::Compare(comparison)));
        body.args_mut(inst)[0] = body.compute(inst, compare, &operands, Type::FLAG);
        (bound, greatest)
    }
}

/// All of them, in the order of the blocks.
pub(super) fn find(survey: &Survey<'_>, body: &Body<'_>) -> Vec<BoundCheck> {
    let (flow, mut all) = (&survey.flow, Vec::new());
    let fences = Fences::new(survey.arena, body, flow, survey.outline);
    let homes = filled(survey.arena, body.inst_count(), body.entry());
    for &block in flow.order() {
        let innermost = flow.innermost_loop(block).filter(|_| !body.is_cold(block));
        for &inst in survey.outline.effects_of(block) {
            homes[inst.index()] = block;
            if matches!(body.kind(inst), Kind::TrapIf { .. } | Kind::Branch)
                && let Some(passes_if_set) = usual_outcome(body, block, inst)
                && let Some(tested) = Tested::by(body, body.args(inst)[0], passes_if_set)
                && let Some(bound) = Field::read_by(body, tested.load)
                && let class = body.class(bound.place.class)
                && class.mutability() == Mutability::Rising
                && tested.excess <= class.least()
                && !survey
                    .movable
                    .contains(body.args(tested.operand.0)[tested.operand.1])
            {
                // A check against an older bound could fail for an index within a newer limit.
                let is_current = fences.are_absent(tested.load, inst);
                let (inside, home) = (innermost.filter(|_| is_current), homes[tested.load.index()]);
                all.push(BoundCheck {
                    rank: all.len(),
                    block,
                    inst,
                    tested,
                    passes_if_set,
                    bound,
                    is_current: is_current && !body.is_cold(block),
                    inside,
                    keeps_warm_load: is_current && body.is_cold(block) && !body.is_cold(home),
                    is_reloaded: inside.is_some_and(|id| flow.contains(id, home)),
                });
            }
        }
    }
    all
}

/// Whether the flag of `inst` is usually set, if it is a check or has one cold side.
fn usual_outcome(body: &Body<'_>, block: Block, inst: Inst) -> Option<bool> {
    if let Some(check) = body.check(block, inst) {
        return Some(!check.fails_if_set);
    }
    let (Kind::Branch, [yes, no]) = (body.kind(inst), body.targets(block)) else {
        return None;
    };
    (body.is_cold(yes.block) != body.is_cold(no.block)).then(|| body.is_cold(no.block))
}

/// That `index + excess` is at most what `load` gives, if that is at least the excess.
#[derive(Clone, Copy)]
pub(crate) struct Tested {
    pub(super) index: Value,
    pub(crate) excess: u64,
    pub(crate) load: Inst,
    /// What is taken off that for the comparison.
    pub(crate) taken: u64,
    /// The comparison, and the place of the operand that is not the index.
    pub(super) operand: (Inst, usize),
}

impl Tested {
    /// What holds exactly if `flag` is set, or else exactly if it is not.
    fn by(body: &Body<'_>, flag: Value, is_set: bool) -> Option<Self> {
        let definition = |value| match body.def(body.resolve(value)) {
            Def::Result(inst) => Some(inst),
            _ => None,
        };
        let compare = definition(flag)?;
        let (comparison, lhs, rhs) = match (body.kind(compare), body.args(compare)) {
            (Kind::Pure(Formula::Op(Op::Compare(comparison))), &[lhs, rhs])
            | (Kind::Pure(Formula::Reversed(comparison)), &[rhs, lhs]) => (comparison, lhs, rhs),
            _ => return None,
        };
        let (Sign::Unsigned, gap) = comparison.order()? else {
            return None;
        };
        let (index, limit, gap) = if is_set {
            (lhs, rhs, gap)
        } else {
            (rhs, lhs, 1 - gap)
        };
        let (last, width) = (definition(limit)?, body.ty(limit).width()?);
        let (load, taken) = match (body.kind(last), body.args(last)) {
            (Kind::Pure(Formula::Sub), &[bound, step]) => {
                (definition(bound)?, body.constant(step)?)
            }
            (Kind::Pure(Formula::Add), &[bound, step]) => {
                (definition(bound)?, body.constant(step)?.wrapping_neg())
            }
            _ => (last, 0),
        };
        Some(Self {
            index,
            excess: (taken & width.mask()).checked_add(gap as u64)?,
            load,
            taken: taken & width.mask(),
            operand: (compare, usize::from(body.args(compare)[1] == limit)),
        })
    }
}
