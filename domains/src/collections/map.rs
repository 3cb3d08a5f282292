//! A persistent Patricia map (Okasaki and Gill, "Fast Mergeable Integer Maps").
//!
//! The shape of the tree depends only on its keys. So two maps that grew from one ancestor share
//! every subtree that neither changed, and comparing them costs only what they changed. A tree is
//! at most 33 deep, which bounds the recursion here.

use bumpalo::Bump;
use std::marker::PhantomData;

/// A key that is a 32-bit number.
pub trait Key: Copy {
    /// The number.
    fn index(self) -> u32;
    /// The key with this number.
    fn from_index(index: u32) -> Self;
}

impl Key for u32 {
    fn index(self) -> u32 {
        self
    }

    fn from_index(index: u32) -> Self {
        index
    }
}

/// An immutable map. Copying it is free.
#[derive(Debug)]
pub struct Map<'a, K, V>(Tree<'a, V>, PhantomData<K>);

type Tree<'a, V> = Option<&'a Node<'a, V>>;

#[derive(Debug)]
enum Node<'a, V> {
    Leaf(u32, &'a V),
    /// The keys' common high bits, then a one at the bit that tells the children apart.
    Branch(u32, [&'a Node<'a, V>; 2]),
}

impl<K, V> Clone for Map<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Map<'_, K, V> {}

impl<K, V> Default for Map<'_, K, V> {
    fn default() -> Self {
        Self(None, PhantomData)
    }
}

fn split_bit(pattern: u32) -> u32 {
    pattern & pattern.wrapping_neg()
}

fn side(pattern: u32, key: u32) -> usize {
    usize::from(key & split_bit(pattern) != 0)
}

fn covers(pattern: u32, key: u32) -> bool {
    u64::from(pattern ^ key) < u64::from(split_bit(pattern)) << 1
}

fn same<V>(a: Tree<'_, V>, b: Tree<'_, V>) -> bool {
    a.map(std::ptr::from_ref) == b.map(std::ptr::from_ref)
}

impl<'a, V> Node<'a, V> {
    fn pattern(&self) -> u32 {
        let (Node::Leaf(pattern, _) | Node::Branch(pattern, _)) = self;
        *pattern
    }

    fn get(&self, key: u32) -> Option<&'a V> {
        let mut node = self;
        loop {
            match node {
                Node::Leaf(found, value) => return (*found == key).then_some(*value),
                Node::Branch(pattern, _) if !covers(*pattern, key) => return None,
                Node::Branch(pattern, children) => node = children[side(*pattern, key)],
            }
        }
    }

    fn insert(&'a self, arena: &'a Bump, key: u32, leaf: &'a Self) -> &'a Self {
        match *self {
            Node::Leaf(found, _) if found == key => leaf,
            Node::Branch(pattern, mut children) if covers(pattern, key) => {
                let child = &mut children[side(pattern, key)];
                *child = child.insert(arena, key, leaf);
                arena.alloc(Node::Branch(pattern, children))
            }
            _ => {
                let bit = 1 << (self.pattern() ^ key).ilog2();
                let children = if key & bit == 0 {
                    [leaf, self]
                } else {
                    [self, leaf]
                };
                arena.alloc(Node::Branch(key & !(bit - 1) | bit, children))
            }
        }
    }

    /// The smallest subtree that holds every key of `self` that `branch` could hold.
    fn facing(&'a self, branch: u32) -> Tree<'a, V> {
        match *self {
            Node::Branch(pattern, children) if split_bit(pattern) > split_bit(branch) => {
                covers(pattern, branch).then(|| children[side(pattern, branch)].facing(branch))?
            }
            _ => covers(branch, self.pattern()).then_some(self),
        }
    }

    /// Rebuilds `self` with `change` applied to each entry that it does not share with `other`.
    fn revise(
        &'a self,
        arena: &'a Bump,
        other: Tree<'a, V>,
        keep_lone: bool,
        change: &mut impl FnMut(u32, &'a V, Option<&'a V>) -> Option<&'a V>,
    ) -> Tree<'a, V> {
        if same(Some(self), other) {
            return Some(self);
        }
        match *self {
            Node::Leaf(key, value) => {
                let theirs = other.and_then(|other| other.get(key));
                if theirs.is_some_and(|theirs| std::ptr::eq(theirs, value)) {
                    return Some(self);
                }
                let new = change(key, value, theirs)?;
                Some(if std::ptr::eq(new, value) {
                    self
                } else {
                    arena.alloc(Node::Leaf(key, new))
                })
            }
            Node::Branch(pattern, children) => {
                let other = other.and_then(|other| other.facing(pattern));
                if same(Some(self), other) || (other.is_none() && !keep_lone) {
                    return other;
                }
                let theirs = match other {
                    Some(Node::Branch(found, children)) if *found == pattern => children.map(Some),
                    _ => [0, 1].map(|half| other.filter(|it| side(pattern, it.pattern()) == half)),
                };
                let new = [0, 1]
                    .map(|half| children[half].revise(arena, theirs[half], keep_lone, change));
                let are = |old: [Tree<'a, V>; 2]| same(new[0], old[0]) && same(new[1], old[1]);
                match new {
                    _ if are(children.map(Some)) => Some(self),
                    [Some(_), Some(_)] if are(theirs) => other,
                    [Some(left), Some(right)] => {
                        Some(arena.alloc(Node::Branch(pattern, [left, right])))
                    }
                    [left, right] => left.or(right),
                }
            }
        }
    }
}

impl<'a, K: Key, V> Map<'a, K, V> {
    /// Whether there is no entry.
    pub fn is_empty(self) -> bool {
        self.0.is_none()
    }

    /// Whether the two are the very same map.
    pub fn is(self, other: Self) -> bool {
        same(self.0, other.0)
    }

    /// The value of `key`.
    pub fn get(self, key: K) -> Option<&'a V> {
        self.0?.get(key.index())
    }

    /// The map in which `key` has `value`.
    #[must_use]
    pub fn insert(self, arena: &'a Bump, key: K, value: V) -> Self {
        let leaf = &*arena.alloc(Node::Leaf(key.index(), &*arena.alloc(value)));
        Self(
            Some(
                self.0
                    .map_or(leaf, |root| root.insert(arena, key.index(), leaf)),
            ),
            PhantomData,
        )
    }

    /// The keys of both maps, each with the result of `combine`, or left out if that is `None`.
    /// Shared entries are kept without a call. To keep sharing, return one of the two arguments
    /// where that is right.
    #[must_use]
    pub fn intersect(
        self,
        arena: &'a Bump,
        other: Self,
        mut combine: impl FnMut(K, &'a V, &'a V) -> Option<&'a V>,
    ) -> Self {
        let mut change = |key, ours, theirs: Option<_>| combine(K::from_index(key), ours, theirs?);
        Self(
            self.0
                .and_then(|root| root.revise(arena, other.0, false, &mut change)),
            PhantomData,
        )
    }

    /// This map with `change` applied to each entry that it does not share with `other`, whose
    /// value for the key is the last argument.
    #[must_use]
    pub(crate) fn revise(
        self,
        arena: &'a Bump,
        other: Self,
        mut change: impl FnMut(K, &'a V, Option<&'a V>) -> Option<&'a V>,
    ) -> Self {
        let mut change = |key, ours, theirs| change(K::from_index(key), ours, theirs);
        Self(
            self.0
                .and_then(|root| root.revise(arena, other.0, true, &mut change)),
            PhantomData,
        )
    }

    /// Visits, in order of key, each entry that is not shared with `other`.
    pub fn changes(
        self,
        arena: &'a Bump,
        other: Self,
        mut visit: impl FnMut(K, &'a V, Option<&'a V>),
    ) {
        let _ = self.revise(arena, other, |key, ours, theirs| {
            visit(key, ours, theirs);
            Some(ours)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;

    fn entries<'a>(arena: &'a Bump, map: Map<'a, u32, u32>) -> Vec<(u32, u32)> {
        let mut all = Vec::new();
        map.changes(arena, Map::default(), |key, value, _| {
            all.push((key, *value))
        });
        all
    }

    #[test]
    fn agrees_with_an_ordered_map() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let arena = Bump::new();
            let mask = [0xf, 0xff, 0x8000_00f3, u32::MAX][round % 4];
            let mut grow = |(mut map, mut model): (_, BTreeMap<u32, u32>)| {
                for _ in 0..random.usize(..20) {
                    let (key, value) = (random.u32(..) & mask, random.u32(..9));
                    map = Map::insert(map, &arena, key, value);
                    model.insert(key, value);
                }
                (map, model)
            };
            let base = grow(Default::default());
            let (left, right) = (grow(base.clone()), grow(base));
            assert_eq!(entries(&arena, left.0), Vec::from_iter(left.1.clone()));
            let both = left.0.intersect(&arena, right.0, |_, a, b| Some(a.max(b)));
            let expected = left
                .1
                .iter()
                .filter_map(|(key, a)| Some((*key, *a.max(right.1.get(key)?))));
            assert_eq!(entries(&arena, both), Vec::from_iter(expected));
            let mut seen = Vec::new();
            left.0.changes(&arena, right.0, |key, _, theirs| {
                assert_eq!(theirs, right.1.get(&key));
                seen.push(key);
            });
            for (key, value) in &left.1 {
                assert_eq!(left.0.get(*key), Some(value));
                assert!(seen.contains(key) || right.1.get(key) == Some(value));
            }
        }
    }

    #[test]
    fn comparing_costs_only_what_changed() {
        let arena = Bump::new();
        let base = (0..1000).fold(Map::default(), |map, key| map.insert(&arena, key, key));
        let mut seen = Vec::new();
        base.insert(&arena, 500, 0)
            .changes(&arena, base, |key: u32, _, _| seen.push(key));
        assert_eq!(seen, [500]);
    }
}
