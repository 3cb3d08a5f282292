//! The part of the Editor that a pass from outside these crates sees.

use super::Editor;
use super::obligations::Claim;
use crate::analysis::{Point, Verdict};
use clif_opt_domains::{Comparison, Cond, Position, Range, Term};
use clif_opt_ir_adapter::body::{Def, Inst, Kind, Value};
use clif_opt_ir_adapter::ir;

impl Editor<'_, '_> {
    /// The opcode of `inst`. There is none if a pass has made it anew.
    pub fn opcode(&self, inst: Inst) -> Option<ir::Opcode> {
        self.body.opcode(inst)
    }

    /// The operands of `inst`, without those passed on edges.
    pub fn operands(&self, inst: Inst) -> &[Value] {
        self.body.args(inst)
    }

    /// The results of `inst`.
    pub fn results(&self, inst: Inst) -> &[Value] {
        self.body.results(inst)
    }

    /// The type of `value`.
    pub fn value_type(&self, value: Value) -> ir::Type {
        self.body.ty(value).cranelift()
    }

    /// The instruction that `value` is a result of, unless it is a parameter.
    pub fn definition(&self, value: Value) -> Option<Inst> {
        match self.body.def(value) {
            Def::Result(inst) => Some(inst),
            _ => None,
        }
    }

    /// The values that `value` can have at the visited instruction `inst`, if it is an integer of up
    /// to 64 bits, and a result of `inst` or defined on every path to it.
    pub fn range(&self, inst: Inst, value: Value) -> Option<Range> {
        let term = self.integer_at(inst, value)?;
        Some(self.facts.ask(inst).range(term))
    }

    /// Whether the comparison is sure to hold at the visited instruction `inst`. Its values must have
    /// one type, and a [`range`](Self::range).
    pub fn proves(&self, inst: Inst, lhs: Value, comparison: Comparison, rhs: Value) -> bool {
        let (Some(left), Some(right)) = (self.integer_at(inst, lhs), self.integer_at(inst, rhs))
        else {
            return false;
        };
        self.body.ty(lhs) == self.body.ty(rhs)
            && self
                .facts
                .ask(inst)
                .proves(Cond::new(comparison, left, right))
    }

    /// Puts `equal` in the place of the result of the visited instruction `inst`. Returns whether it
    /// did: `equal` must have that type and be defined on every path there, and the sandbox may need
    /// the result as it is.
    pub fn replace_result(&mut self, inst: Inst, equal: Value) -> bool {
        let &[result] = self.body.results(inst) else {
            return false;
        };
        self.is_available(inst, equal)
            && self.body.ty(result) == self.body.ty(equal)
            && self.body.resolve(result) == result
            && self.replace(result, equal)
    }

    /// Puts other integer arithmetic in the place of the visited computation `inst`. It must give the
    /// same result, and trap in the same cases. Returns whether it did: all `operands` must have the
    /// result's type and be defined on every path there, and the sandbox may need `inst` as it is.
    pub fn rewrite(&mut self, inst: Inst, opcode: ir::Opcode, operands: &[Value]) -> bool {
        let (Some(kind), &[result]) = (
            Kind::of_arithmetic(opcode, operands.len()),
            self.body.results(inst),
        ) else {
            return false;
        };
        let ty = self.body.ty(result);
        let fits =
            |&operand: &Value| self.body.ty(operand) == ty && self.is_available(inst, operand);
        let is_allowed = self.body.kind(inst).is_computation()
            && ty.width().is_some()
            && operands.iter().all(fits)
            && self.body.resolve(result) == result
            && self.is_free(result);
        if is_allowed {
            let new = self.body.compute(inst, kind, operands, ty);
            let after = Position(self.facts.position(inst).0 + 1);
            self.values
                .offer(self.facts.term(result), new, self.block, after);
            self.substitute(result, new);
            if matches!(
                (self.body.kind(inst), kind),
                (Kind::Partial(_), Kind::Pure(_))
            ) {
                self.claim(inst, Claim::Traps(false));
            }
            self.body.remove(inst);
        }
        is_allowed
    }

    /// Removes the visited instruction `inst`, a `trapz` or `trapnz` that cannot fire. Returns
    /// whether it did. Where another thread can write what the function reads, the analysis must have
    /// proved that too.
    pub fn remove_conditional_trap(&mut self, inst: Inst) -> bool {
        let is_trap = self.is_visited(inst) && matches!(self.body.kind(inst), Kind::TrapIf { .. });
        let goes = is_trap
            && (self.facts.verdict(inst) == Some(Verdict::Redundant)
                || !self.body.has_shared_memory());
        if goes {
            self.remove_trap(inst);
        }
        goes
    }

    /// Whether `inst` is still there, and is reached in the block that the passes are in.
    fn is_visited(&self, inst: Inst) -> bool {
        let (facts, block) = (self.facts, self.block);
        let positions = facts.positions.head(block)..facts.positions.end(block);
        !matches!(facts.verdict(inst), None | Some(Verdict::Unreached))
            && !self.body.is_removed(inst)
            && positions.contains(&facts.position(inst))
    }

    fn is_available(&self, inst: Inst, value: Value) -> bool {
        self.is_visited(inst)
            && (self.body.args(inst).contains(&value)
                || (self.values)
                    .is_available(self.body.resolve(value), Point::before(self.block, inst)))
    }

    fn integer_at(&self, inst: Inst, value: Value) -> Option<Term> {
        let is_own = self.is_visited(inst) && self.body.results(inst).contains(&value);
        let is_known = self.facts.knows(value) && self.body.ty(value).width().is_some();
        (is_known && (is_own || self.is_available(inst, value))).then(|| self.facts.term(value))
    }
}
