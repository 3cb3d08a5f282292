//! What a contract says about one location.

use crate::trace::mask;
use clif_opt_ir_adapter::{Contract, FieldContract};
use cranelift_codegen::ir::AliasRegionData;
use fastrand::Rng;

/// Whether a load from `region` cannot fault, wherever its address is available.
pub(crate) fn is_always_readable(contract: &Contract, region: Option<&AliasRegionData>) -> bool {
    let mut clauses = contract.regions().iter();
    region.is_some_and(|region| {
        clauses.any(|clause| clause.always_readable && clause.covers(&region.description))
    })
}

/// The values that a location may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Promise {
    pub min: u64,
    pub max: u64,
    pub never_decreases: bool,
    /// Whether it keeps its first value.
    pub is_constant: bool,
}

impl Promise {
    /// Any value of `size` bytes.
    pub fn none(size: u32) -> Self {
        Self {
            min: 0,
            max: mask(size * 8),
            never_decreases: false,
            is_constant: false,
        }
    }

    /// All that `contract` says of `size` bytes in `region`, reached from `vmctx` by `path`.
    pub fn find(
        contract: &Contract,
        region: &str,
        path: Option<&[i32]>,
        size: u32,
    ) -> Option<Self> {
        let mut found = None;
        for clause in contract.regions() {
            if clause.covers(region) && (clause.path.is_empty() || path == Some(&clause.path)) {
                let promise = found.get_or_insert(Self::none(size));
                promise.min = promise.min.max(clause.min);
                promise.max = promise.max.min(clause.max);
                promise.never_decreases |= clause.never_decreases;
            }
        }
        // A clause that only calls the region shared must leave it to the racing thread.
        found.filter(|&promise| promise != Self::none(size))
    }

    /// This, and what `field` says.
    pub fn and(self, field: &FieldContract) -> Self {
        Self {
            min: self.min.max(field.min),
            max: self.max.min(field.max),
            never_decreases: self.never_decreases || field.never_decreases,
            is_constant: self.is_constant || field.constant,
        }
    }

    /// What is left of it once the location has been seen to hold `value`.
    pub fn after(self, value: u64) -> Self {
        let rises = self.never_decreases || self.is_constant;
        Self {
            min: if rises { self.min.max(value) } else { self.min },
            max: if self.is_constant {
                self.max.min(value)
            } else {
                self.max
            },
            ..self
        }
    }

    pub fn admits(self, value: u64) -> bool {
        (self.min..=self.max).contains(&value)
    }

    /// A value at or near an end of the range, or near a power of two that is inside it.
    pub fn first(self, rng: &mut Rng) -> u64 {
        let value = match rng.u8(..16) {
            0..=2 => self.min,
            3..=5 => self.min.saturating_add(rng.u64(..16)),
            6 => 1 << 32,
            7 => [(1 << 31) + 8, (1 << 32) - 4, (1 << 32) + 64, self.max][rng.usize(..4)],
            _ => self.min.saturating_add(rng.u64(32..320)),
        };
        value.max(self.min).min(self.max)
    }

    /// A value that may follow `old`.
    pub fn next(self, rng: &mut Rng, old: u64) -> u64 {
        if self.is_constant {
            old
        } else if self.never_decreases {
            old.saturating_add(rng.u64(1..40)).min(self.max)
        } else {
            self.first(rng)
        }
    }
}
