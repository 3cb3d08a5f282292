//! Numbers that sit where comparisons change their minds.

use crate::trace::{Bits, mask};
use cranelift_codegen::ir::Type;
use fastrand::Rng;

/// A number next to a point where some width of at most `bits` wraps, signed or unsigned.
pub(crate) fn edge(rng: &mut Rng, bits: u32) -> u64 {
    let width = if rng.bool() { bits } else { 8 << rng.u8(..4) };
    let width = width.min(bits).min(64);
    let point = mask(width - u32::from(rng.bool())).wrapping_add(1);
    let reach = if rng.bool() { 1 } else { 12 };
    point.wrapping_add_signed(rng.i64(-reach..=reach)) & mask(bits)
}

/// A value of any type, most often a small one.
pub(crate) fn any(rng: &mut Rng, ty: Type) -> Bits {
    let bits = match rng.u8(..8) {
        0 => rng.u128(..),
        1 => edge(rng, ty.bits()).into(),
        _ if ty.bits() > 64 && rng.bool() => rng.u128(..4) << 64 | rng.u128(..24),
        _ => rng.u128(..24),
    };
    Bits::truncated(bits, ty)
}

/// Picks the numbers of one input so that they lie near each other and near landmarks.
pub(crate) struct Picker<'a> {
    /// The function's constants.
    pub constants: &'a [u64],
    /// The lengths of the heaps, and other values that a contract covers.
    pub limits: Vec<u64>,
    pub picked: Vec<u64>,
    /// Of 16 numbers, how many are extreme. Tame inputs get further before a check fires.
    pub wildness: u8,
}

impl Picker<'_> {
    pub fn pick(&mut self, rng: &mut Rng, ty: Type) -> Bits {
        if !ty.is_int() || ty.bits() > 64 {
            return any(rng, ty);
        }
        let near = |rng: &mut Rng, marks: &[u64]| {
            let mark = rng.choice(marks).copied();
            mark.map(|mark| mark.wrapping_add_signed(rng.i64(-1..=1)))
        };
        let number = if rng.u8(..16) < self.wildness {
            match rng.u8(..8) {
                0 => Some(rng.u64(..)),
                1..=3 => near(rng, self.constants),
                _ => Some(edge(rng, ty.bits())),
            }
        } else {
            let limit = rng.choice(&self.limits).copied();
            match rng.u8(..10) {
                0 | 1 => near(rng, &self.picked),
                2 => near(rng, self.constants).filter(|&number| number < 512),
                3 | 4 => limit.map(|limit| limit.wrapping_sub(rng.u64(..36))),
                5 => limit.map(|limit| rng.u64(..=limit) & !3),
                6 => Some(rng.u64(..4)),
                _ => None,
            }
        };
        let number = number.unwrap_or_else(|| rng.u64(..24)) & mask(ty.bits());
        self.picked.push(number);
        Bits(number.into())
    }
}
