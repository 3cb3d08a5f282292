//! Which instructions a back end compiles to something that a misled processor can get wrong.

use super::{Body, Formula, Inst, Kind};
use clif_opt_domains::Op;

impl Body<'_> {
    /// Whether the target compiles a selection or a minimum with a branch.
    pub fn has_branching_selections(&self) -> bool {
        self.has_branching_selections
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
