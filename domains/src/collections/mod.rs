//! Collections that live in an arena.

mod list;
mod map;

pub use list::List;
pub use map::{Key, Map};

use bumpalo::Bump;

/// The hasher of every table. It is fast and easy to collide, so keys that come from the input
/// go through `Context::scramble` first.
#[doc(hidden)]
pub type FastHasher = fxhash::FxBuildHasher;

/// A hash map in an arena.
#[doc(hidden)]
pub type FastMap<'a, K, V> = hashbrown::HashMap<K, V, FastHasher, &'a Bump>;

/// A vector in an arena.
pub type ArenaVec<'a, T> = bumpalo::collections::Vec<'a, T>;

/// A slice of `len` copies of `value`.
#[allow(clippy::mut_from_ref, reason = "each call allocates anew")]
#[doc(hidden)]
pub fn filled<T: Copy>(arena: &Bump, len: usize, value: T) -> &mut [T] {
    arena.alloc_slice_fill_copy(len, value)
}

/// An empty [`FastMap`].
#[doc(hidden)]
pub fn fast_map<K, V>(arena: &Bump) -> FastMap<'_, K, V> {
    FastMap::with_hasher_in(FastHasher::default(), arena)
}
