//! Numbers that sit where comparisons change their minds.

use crate::trace::{Bits, mask};
use clif_opt_ir_adapter::Bounds;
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

/// What a contract allows of one parameter or result.
pub(crate) struct Range {
    bounds: Vec<Bounds>,
    ty: Type,
}

impl Range {
    /// Those of `all` that are about the value at `place`.
    pub fn of<'b>(all: impl IntoIterator<Item = &'b Bounds>, place: usize, ty: Type) -> Self {
        let own = all
            .into_iter()
            .filter(|bounds| bounds.index as usize == place);
        Self {
            bounds: own.copied().collect(),
            ty,
        }
    }

    pub fn contains(&self, value: Bits) -> bool {
        let unused = 128u32.saturating_sub(self.ty.bits());
        let (signed, unsigned) = ((value.0 << unused) as i128 >> unused, value.0 as i128);
        self.bounds.iter().all(|bounds| {
            (bounds.min..=bounds.max).contains(if bounds.min < 0 { &signed } else { &unsigned })
        })
    }

    /// Most often `wanted`, if that is allowed. Otherwise a value at or near an end.
    pub fn pick(&self, rng: &mut Rng, wanted: Bits) -> Bits {
        const TRIES: usize = 16;
        if self.bounds.is_empty() || self.contains(wanted) && rng.u8(..4) > 0 {
            return wanted;
        }
        let most = i128::from(mask(self.ty.bits()));
        let near_an_end = |_| {
            let Bounds { min, max, .. } = self.bounds[rng.usize(..self.bounds.len())];
            let (least, most) = if min < 0 {
                (!(most >> 1), most >> 1)
            } else {
                (0, most)
            };
            let step = [0, 0, 1, 2, 5][rng.usize(..5)];
            let value = if rng.bool() {
                min.max(least) + step
            } else {
                max.min(most) - step
            };
            Bits::truncated(value as u128, self.ty)
        };
        let mut candidates = (0..TRIES).map(near_an_end);
        candidates
            .find(|&value| self.contains(value))
            .unwrap_or(wanted)
    }
}

/// Picks the numbers of one input so that they lie near each other and near landmarks.
#[derive(Clone)]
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
