//! Short lists that serve as maps and sets.

use crate::{Context, Term, Width};
use smallvec::SmallVec;

/// The value of the first of `pairs` that has `key`.
pub(crate) fn lookup<K: PartialEq, V: Copy>(pairs: &[(K, V)], key: K) -> Option<V> {
    pairs.iter().find(|pair| pair.0 == key).map(|pair| pair.1)
}

/// The place of `item` in `list`, at whose end it is added if it is new.
pub(crate) fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|own| *own == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

/// `items` in order, each once.
pub(crate) fn distinct<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut all = Vec::from_iter(items);
    all.sort_unstable();
    all.dedup();
    all
}

/// `start`, and those of `nodes` to which a path from it `leads`.
pub(crate) fn reachable<T: Copy + Eq>(
    start: T,
    nodes: &[T],
    leads: impl Fn(T, T) -> bool,
) -> Vec<T> {
    let (mut found, mut next) = (vec![start], 0);
    while let Some(&from) = found.get(next) {
        for &to in nodes {
            if !found.contains(&to) && leads(from, to) {
                found.push(to);
            }
        }
        next += 1;
    }
    found
}

impl<'a> Context<'a> {
    /// `items`, in the arena.
    pub(crate) fn collect<T: Copy>(&self, items: impl IntoIterator<Item = T>) -> &'a [T] {
        let items = SmallVec::<[T; 8]>::from_iter(items);
        self.arena().alloc_slice_copy(&items)
    }

    /// `term`, with the first of each of `pairs` replaced by the second. Gives up on a large term.
    pub(crate) fn substitute(&self, term: Term, pairs: &[(Term, Term)]) -> Option<Term> {
        self.rewrite(term, &mut |part| lookup(pairs, part))
    }

    /// The 64-bit constant `value`.
    pub(crate) fn word(&self, value: u64) -> Term {
        self.constant(Width::W64, value)
    }
}
