//! Shortens long chains of value aliases.
//!
//! Cranelift follows a chain to its end at every use, which takes quadratic time on
//! `v1 -> v0`, `v2 -> v1` and so on. Pointing an alias straight at the end means the same.

use std::collections::HashMap;

/// Shorter chains stay as they were written.
const LONGEST_CHAIN: usize = 32;

/// For each alias of a function so far, the end of its chain and the length.
#[derive(Default)]
pub(super) struct Chains(HashMap<u32, (u32, usize)>);

impl Chains {
    /// Records `alias -> target`. If the chain is too long, it gives the value to point at instead.
    pub fn add(&mut self, alias: u32, target: u32) -> Option<u32> {
        let (end, length) = self.0.get(&target).copied().unwrap_or((target, 0));
        if length < LONGEST_CHAIN {
            self.0.insert(alias, (end, length + 1));
            return None;
        }
        self.0.insert(alias, (end, 1));
        Some(end)
    }
}
