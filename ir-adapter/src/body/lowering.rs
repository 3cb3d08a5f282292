//! What back ends make of instructions: which a misled processor can get wrong, and which cost nothing.

use super::{Body, Def, Formula, Inst, Kind, Value};
use clif_opt_domains::{Comparison, Mutability, Op, Sign, Width};

impl Body<'_> {
    /// Whether the target compiles a selection or a minimum with a branch.
    pub fn has_branching_selections(&self) -> bool {
        self.has_branching_selections
    }

    /// Whether `selection` is a check that Pulley makes in the one bytecode of its access. It tests a
    /// 32-bit index against a memory's length less a constant. With no check the access takes three.
    pub fn is_fused_check(&self, selection: Inst) -> bool {
        let operands = |value: Value, formula| match self.def(self.resolve(value)) {
            Def::Result(inst) if self.kind(inst) == Kind::Pure(formula) => Some(self.args(inst)),
            _ => None,
        };
        if self.kind(selection) != Kind::Select || !self.is_sandboxed() {
            return false;
        }
        let flag = self.args(selection)[0];
        let Some(&[index, limit]) = operands(flag, Formula::Reversed(Comparison::ULT)) else {
            return false;
        };
        let Some(&[length, size]) = operands(limit, Formula::Sub) else {
            return false;
        };
        let narrow = operands(index, Formula::Op(Op::Extend(Sign::Unsigned)));
        let index = narrow.map_or(index, |narrow| narrow[0]);
        let is_length = matches!(self.def(self.resolve(length)), Def::Result(load)
            if self.class_of_load(load).is_some_and(|class| class.mutability() == Mutability::Rising));
        is_length
            && self.constant(size).is_some()
            && self.ty(index).width() == Some(Width::W32)
            && self.constant(index).is_none()
    }

    /// Whether `inst` may give another result than its meaning on a wrong path, since its machine
    /// code has a branch, or a trap that the processor runs past.
    pub fn may_be_mispredicted(&self, inst: Inst) -> bool {
        let op = match self.kind(inst) {
            Kind::Select => Op::Select,
            Kind::Pure(Formula::Op(op)) | Kind::Partial(Formula::Op(op)) => op,
            _ => return false,
        };
        match op {
            // x86-64 branches round a remainder by -1, and each target has its own result for zero.
            Op::Div(_) | Op::Rem(_) => {
                let divisor = self.args(inst)[1];
                let minus_one = self.ty(divisor).term_width().mask();
                let is_special = |bits: u64| [0, minus_one].contains(&(bits & minus_one));
                self.constant(divisor).is_none_or(is_special)
            }
            // Conversions and minimums of floats branch even on x86-64.
            Op::Function(_) => true,
            Op::Select | Op::Min(_) | Op::Max(_) | Op::Abs => self.has_branching_selections,
            // Such a target has loops for these.
            Op::Clz | Op::Cls | Op::Ctz | Op::Popcnt | Op::BitReverse => {
                self.has_branching_selections
            }
            // It skips half of a rotation if the amount is zero.
            Op::Rotl | Op::Rotr => self.has_branching_selections,
            _ => false,
        }
    }
}
