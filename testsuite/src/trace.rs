//! What can be seen of one run of a function, and how two runs are compared.

use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{TrapCode, Type};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::num::NonZeroU8;

/// No area lies below this address.
pub(crate) const NULL_PAGE: u64 = 4096;

/// The bits of a value of any type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Bits(pub u128);

impl Bits {
    /// As many of the low bits as `ty` has.
    pub fn truncated(bits: u128, ty: Type) -> Self {
        Self(bits & (u128::MAX >> 128u32.saturating_sub(ty.bits())))
    }

    pub fn of(value: &DataValue) -> Self {
        let mut bytes = [0; 16];
        value.write_to_slice_le(&mut bytes);
        Self(u128::from_le_bytes(bytes))
    }

    pub fn to_value(self, ty: Type) -> DataValue {
        DataValue::read_from_slice_le(&self.0.to_le_bytes()[..ty.bytes() as usize], ty)
    }
}

/// The largest unsigned number of `bits` bits, or of 64 if there are more.
pub(crate) fn mask(bits: u32) -> u64 {
    u64::MAX >> 64u32.saturating_sub(bits)
}

/// Whether a [`DataValue`] can hold the type.
pub(crate) fn is_representable(ty: Type) -> bool {
    !ty.is_dynamic_vector() && (1..=16).contains(&ty.bytes())
}

pub(crate) fn list(values: &[Bits]) -> String {
    let texts: Vec<_> = values.iter().map(|bits| format!("{:#x}", bits.0)).collect();
    texts.join(", ")
}

/// The address and value of every observable word that differs from its background, in order.
pub(crate) type Snapshot = Vec<(u64, u64)>;

/// A call that leaves the code under test.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Call {
    pub callee: String,
    pub args: Vec<Bits>,
    /// What it can see. That may be left out, but never its digest.
    pub memory: Snapshot,
    pub digest: u64,
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "calls {}({})", self.callee, list(&self.args))
    }
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Outcome {
    Return(Vec<Bits>),
    /// A trap instruction or a division fired.
    Trap(NonZeroU8),
    /// An access that may trap touched no area.
    Fault {
        code: NonZeroU8,
        address: u64,
    },
    /// It has called a function that never returns.
    Stops,
    /// CLIF gives the run no meaning, or it broke the contract.
    Undefined(String),
    OutOfFuel,
    /// The executor lacks something.
    Unsupported(String),
}

impl Outcome {
    pub fn trap(code: TrapCode) -> Self {
        Self::Trap(code.as_raw())
    }

    pub fn trap_code(&self) -> Option<TrapCode> {
        match *self {
            Self::Trap(code) | Self::Fault { code, .. } => Some(TrapCode::from_raw(code)),
            _ => None,
        }
    }

    /// Whether the run ended by touching memory that a real process might have mapped.
    pub fn is_wild_access(&self) -> bool {
        matches!(*self, Self::Fault { address, .. } if address >= NULL_PAGE)
    }

    /// Why nothing can be concluded from this run, if that is so.
    pub fn inconclusive(&self) -> Option<String> {
        match self {
            Self::Return(_) | Self::Trap(_) | Self::Fault { .. } | Self::Stops => None,
            _ => Some(self.to_string()),
        }
    }

    fn allows(&self, after: &Self) -> bool {
        match self.trap_code() {
            // A check and the access behind it often have one trap code. An access that faults
            // here where a check used to fire is an escape on a machine with memory there.
            Some(code) => {
                after.trap_code() == Some(code)
                    && (self.is_wild_access() || !after.is_wild_access())
            }
            None => self == after,
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Return(values) => write!(f, "returns [{}]", list(values)),
            Self::Trap(code) => write!(f, "traps with {}", TrapCode::from_raw(*code)),
            Self::Fault { code, address } => {
                let code = TrapCode::from_raw(*code);
                write!(f, "faults at {address:#x} with {code}")
            }
            Self::Stops => write!(f, "stays in a callee"),
            Self::Undefined(why) => write!(f, "is undefined: {why}"),
            Self::OutOfFuel => write!(f, "does not end within its fuel"),
            Self::Unsupported(why) => write!(f, "cannot be run: {why}"),
        }
    }
}

/// Everything that one run shows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Trace {
    pub calls: Vec<Call>,
    pub outcome: Outcome,
    pub memory: Snapshot,
    /// How many instructions the interpreter ran. It is not compared.
    pub cost: u64,
}

impl Trace {
    /// A run of which only the end is known.
    pub fn ending(outcome: Outcome) -> Self {
        Self {
            calls: Vec::new(),
            outcome,
            memory: Vec::new(),
            cost: 0,
        }
    }

    pub fn is_unfinished(&self) -> bool {
        self.outcome == Outcome::OutOfFuel
    }

    /// The first thing that `after` does differently.
    pub fn difference(&self, after: &Self) -> Option<String> {
        for (index, (old, new)) in self.calls.iter().zip(&after.calls).enumerate() {
            if (&old.callee, &old.args) != (&new.callee, &new.args) {
                return Some(format!("after {index} calls, before {old} but after {new}"));
            }
            if let Some(word) = differing_word(&old.memory, &new.memory) {
                return Some(format!("after {index} calls, when each {old}, {word}"));
            }
            if old.digest != new.digest {
                return Some(format!(
                    "after {index} calls, when each {old}, memory differs"
                ));
            }
        }
        let shared = self.calls.len().min(after.calls.len());
        if self.calls.len() != after.calls.len() || !self.outcome.allows(&after.outcome) {
            let next = |trace: &Self| match trace.calls.get(shared) {
                Some(call) => call.to_string(),
                None => trace.outcome.to_string(),
            };
            return Some(format!("before {} but after {}", next(self), next(after)));
        }
        differing_word(&self.memory, &after.memory)
            .map(|word| format!("when each {}, {word}", self.outcome))
    }
}

fn differing_word(before: &Snapshot, after: &Snapshot) -> Option<String> {
    if before == after {
        return None;
    }
    let at = |snapshot: &Snapshot, address| {
        let index = snapshot.binary_search_by_key(&address, |word| word.0);
        index.ok().map(|index| snapshot[index].1)
    };
    let mut addresses = before.iter().chain(after).map(|word| word.0);
    let address = addresses.find(|&address| at(before, address) != at(after, address))?;
    let show = |snapshot| match at(snapshot, address) {
        Some(word) => format!("{word:#018x}"),
        None => "unchanged".to_owned(),
    };
    let (old, new) = (show(before), show(after));
    Some(format!(
        "the word at {address:#x} is {old} before but {new} after"
    ))
}
