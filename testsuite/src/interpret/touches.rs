//! The accesses that a run makes.

use super::{Interpreter, Run};
use crate::input::Input;
use crate::memory::Place;
use crate::origin::{access_size, address_of};
use crate::trace::Bits;
use crate::world::{Routine, direct_callee};
use cranelift_codegen::ir::{Function, Inst, Value};

/// One access of at least a byte, outside the stack.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    pub inst: Inst,
    pub place: Place,
    pub size: u32,
    pub is_store: bool,
    pub is_aligned: bool,
}

impl<'a> Interpreter<'a> {
    /// What the function and its callees access, in order. A library call counts as its store.
    pub fn touches(self, function: &'a Function, input: &'a Input) -> Vec<Touch> {
        let mut touches = Vec::new();
        self.attempt(function, input, |run| {
            let is_outside = |touch: &Touch| touch.place.area < input.memory.areas.len();
            touches.extend(
                run.touch()
                    .filter(|touch| touch.size > 0 && is_outside(touch)),
            );
            run.step()
        });
        touches
    }
}

impl Run<'_> {
    fn touch(&self) -> Option<Touch> {
        let (function, inst) = (self.function(), self.machine.current.inst);
        let (data, memory) = (&function.dfg.insts[inst], &self.machine.world.memory);
        let ((address, size), is_store) = match direct_callee(data) {
            None => (self.access()?, data.opcode().can_store()),
            Some(callee) => {
                let routine = Routine::of(function, callee)?;
                let [address, size] =
                    [0, 2].map(|place| self.bits(function.dfg.inst_args(inst)[place]));
                (
                    (address as u64, u32::try_from(size).ok()?),
                    routine != Routine::Compare,
                )
            }
        };
        Some(Touch {
            inst,
            place: memory.locate(address, size.into())?,
            size,
            is_store,
            is_aligned: data
                .memflags()
                .is_some_and(|flags| function.dfg.mem_flags[flags].aligned()),
        })
    }

    pub(super) fn bits(&self, value: Value) -> u128 {
        Bits::of(self.machine.current.frame.get(value)).0
    }

    /// The address and the size of what the current instruction accesses.
    pub(super) fn access(&self) -> Option<(u64, u32)> {
        let (function, current) = (self.function(), &self.machine.current);
        let pointer = self.bits(address_of(function, current.inst)?) as u64;
        let offset = function.dfg.insts[current.inst].load_store_offset();
        let address = pointer.wrapping_add_signed(offset.unwrap_or(0).into());
        let size = access_size(function, current.inst)?;
        Some((address & self.machine.world.memory.last_address(), size))
    }
}
