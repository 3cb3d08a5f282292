//! The four routines on memory that Cranelift knows as library calls.
//!
//! They are no calls that can be observed: an optimizer may turn one into loads and stores.

use crate::memory::{Memory, Place};
use crate::trace::{Bits, Outcome};
use cranelift_codegen::ir::{ExternalName, FuncRef, Function, LibCall};

/// A longer run of bytes would take more time than any fuel allows.
const MAX_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Routine {
    Copy,
    Move,
    Set,
    Compare,
}

/// One call of a routine, whose bytes all exist.
pub(crate) struct Transfer {
    pub routine: Routine,
    /// Where the first argument points, and the second unless that is a byte.
    pub first: Place,
    pub second: Option<Place>,
    pub size: u32,
    byte: u8,
}

impl Routine {
    /// What `callee` is, if it has the routine's three integer parameters.
    pub fn of(function: &Function, callee: FuncRef) -> Option<Self> {
        let data = &function.dfg.ext_funcs[callee];
        let signature = &function.dfg.signatures[data.signature];
        let mut interface = signature.params.iter().chain(&signature.returns);
        let is_usual = signature.params.len() == 3
            && signature.returns.len() <= 1
            && interface.all(|param| param.value_type.is_int());
        match data.name {
            _ if !is_usual => None,
            ExternalName::LibCall(LibCall::Memcpy) => Some(Self::Copy),
            ExternalName::LibCall(LibCall::Memmove) => Some(Self::Move),
            ExternalName::LibCall(LibCall::Memset) => Some(Self::Set),
            ExternalName::LibCall(LibCall::Memcmp) => Some(Self::Compare),
            _ => None,
        }
    }

    /// The bytes that a call works on. With a size of zero there are none, whatever the pointers are.
    pub fn transfer(self, args: &[Bits], memory: &Memory) -> Result<Option<Transfer>, Outcome> {
        let [first, second, size] = [0, 1, 2].map(|index| args[index].0 as u64);
        if size == 0 {
            return Ok(None);
        }
        let locate = |address| {
            let place = memory.locate(address, size);
            place.ok_or_else(|| Outcome::Undefined("a library call leaves its memory".into()))
        };
        let places = (
            locate(first)?,
            (self != Self::Set).then(|| locate(second)).transpose()?,
        );
        if size > MAX_BYTES {
            return Err(Outcome::OutOfFuel);
        }
        if self == Self::Copy && first.abs_diff(second) < size {
            return Err(Outcome::Undefined(
                "the two sides of a Memcpy overlap".into(),
            ));
        }
        Ok(Some(Transfer {
            routine: self,
            first: places.0,
            second: places.1,
            size: size as u32,
            byte: second as u8,
        }))
    }

    /// Does what `transfer` says, and gives the call's result.
    pub fn run(self, args: &[Bits], transfer: Option<Transfer>, memory: &mut Memory) -> Bits {
        let difference = transfer.map_or(0, |transfer| transfer.run(memory));
        match self {
            Self::Compare => Bits(i128::from(difference) as u128),
            _ => args[0],
        }
    }
}

impl Transfer {
    /// A comparison gives the difference of the first bytes that differ, since only its sign is
    /// promised.
    fn run(self, memory: &mut Memory) -> i32 {
        let read = |place: Option<Place>| {
            let mut bytes = vec![self.byte; self.size as usize];
            if let Some(place) = place {
                memory.areas[place.area].read(place.offset, &mut bytes);
            }
            bytes
        };
        let second = read(self.second);
        if self.routine != Routine::Compare {
            memory.areas[self.first.area].write(self.first.offset, &second);
            return 0;
        }
        let mut pairs = read(Some(self.first)).into_iter().zip(second);
        let unequal = pairs.find(|(a, b)| a != b);
        unequal.map_or(0, |(a, b)| i32::from(a) - i32::from(b))
    }
}
