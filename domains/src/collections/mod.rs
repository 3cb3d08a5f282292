//! Collections that live in an arena.

mod list;
mod map;

pub use list::List;
pub use map::{Key, Map};

use bumpalo::Bump;
use smallvec::{Array, SmallVec};

/// A hasher that is fast and easy to collide, so it suits ids but no number from the input.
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

/// Like `collect`, at a third of its cost for the two or three items that are usual.
#[inline(always)]
pub(crate) fn gather<A: Array>(items: impl IntoIterator<Item = A::Item>) -> SmallVec<A> {
    let mut all = SmallVec::new();
    for item in items {
        all.push(item);
    }
    all
}

/// Moves the last item to the start. On a few items this is far cheaper than `rotate_right`.
#[inline]
pub(crate) fn move_to_start<T>(items: &mut [T]) {
    for at in (1..items.len()).rev() {
        items.swap(at - 1, at);
    }
}

/// Moves the first item to the end.
#[inline]
pub(crate) fn move_to_end<T>(items: &mut [T]) {
    for at in 1..items.len() {
        items.swap(at - 1, at);
    }
}
