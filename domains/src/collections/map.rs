//! A persistent Patricia map (Okasaki and Gill, "Fast Mergeable Integer Maps").
//!
//! The shape of the tree depends only on its keys. So two maps that grew from one ancestor share
//! every subtree that neither changed, and comparing them costs only what they changed. A tree is
//! at most 33 deep, which bounds the recursion here.

use crate::Context;
use bumpalo::Bump;
use std::marker::PhantomData;

/// A visit of a node is so much less work than a step of the budget.
const NODES_PER_STEP: usize = 4;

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

#[inline]
fn split_bit(pattern: u32) -> u32 {
    pattern & pattern.wrapping_neg()
}

#[inline]
fn side(pattern: u32, key: u32) -> usize {
    usize::from(key & split_bit(pattern) != 0)
}

#[inline]
fn covers(pattern: u32, key: u32) -> bool {
    u64::from(pattern ^ key) < u64::from(split_bit(pattern)) << 1
}

fn same<V>(a: Tree<'_, V>, b: Tree<'_, V>) -> bool {
    a.map(std::ptr::from_ref) == b.map(std::ptr::from_ref)
}

/// One walk over what a map does not share with another.
struct Revision<'a, F> {
    arena: &'a Bump,
    /// Whether an entry that the other map lacks is changed, or else dropped.
    keeps_lone: bool,
    /// How many more nodes may be visited. The entries below the others are dropped.
    visits: usize,
    change: F,
}

impl<'a, V> Node<'a, V> {
    fn pattern(&self) -> u32 {
        let (Node::Leaf(pattern, _) | Node::Branch(pattern, _)) = self;
        *pattern
    }

    #[inline]
    fn leaf(&self, key: u32) -> Option<(&Self, &'a V)> {
        let mut node = self;
        loop {
            match *node {
                Node::Leaf(found, value) => return (found == key).then_some((node, value)),
                Node::Branch(pattern, ref children) => node = children[side(pattern, key)],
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
    #[inline(always)]
    fn revise<F>(&'a self, other: Tree<'a, V>, walk: &mut Revision<'a, F>) -> Tree<'a, V>
    where
        F: FnMut(u32, &'a V, Option<&'a V>) -> Option<&'a V>,
    {
        if same(Some(self), other) || other.is_none() && !walk.keeps_lone {
            return other;
        }
        self.revise_unshared(other, walk)
    }

    fn revise_unshared<F>(&'a self, other: Tree<'a, V>, walk: &mut Revision<'a, F>) -> Tree<'a, V>
    where
        F: FnMut(u32, &'a V, Option<&'a V>) -> Option<&'a V>,
    {
        walk.visits = walk.visits.checked_sub(1)?;
        match *self {
            Node::Leaf(key, value) => {
                let theirs = other.and_then(|other| other.leaf(key));
                if theirs.is_some_and(|(_, theirs)| std::ptr::eq(theirs, value)) {
                    return Some(self);
                }
                let new = (walk.change)(key, value, theirs.map(|(_, value)| value))?;
                Some(match theirs {
                    _ if std::ptr::eq(new, value) => self,
                    Some((leaf, value)) if std::ptr::eq(new, value) => leaf,
                    _ => walk.arena.alloc(Node::Leaf(key, new)),
                })
            }
            Node::Branch(pattern, [left, right]) => {
                let other = other.and_then(|other| other.facing(pattern));
                let theirs = match other {
                    _ if same(Some(self), other) => return other,
                    Some(&Node::Branch(found, [left, right])) if found == pattern => {
                        [Some(left), Some(right)]
                    }
                    Some(node) if side(pattern, node.pattern()) == 0 => [other, None],
                    _ => [None, other],
                };
                let new = [left.revise(theirs[0], walk), right.revise(theirs[1], walk)];
                let are = |old: [Tree<'a, V>; 2]| same(new[0], old[0]) && same(new[1], old[1]);
                match new {
                    _ if are([Some(left), Some(right)]) => Some(self),
                    [Some(_), Some(_)] if are(theirs) => other,
                    [Some(left), Some(right)] => {
                        Some(walk.arena.alloc(Node::Branch(pattern, [left, right])))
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

    /// The same for two maps only if one [`is`](Self::is) the other. It is zero for the empty map.
    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0.map_or(0, |root| std::ptr::from_ref(root).addr())
    }

    /// The value of `key`.
    #[inline]
    pub fn get(self, key: K) -> Option<&'a V> {
        Some(self.0?.leaf(key.index())?.1)
    }

    /// The map in which `key` has `value`.
    #[must_use]
    pub fn insert(self, arena: &'a Bump, key: K, value: V) -> Self {
        let key = key.index();
        let leaf = &*arena.alloc(Node::Leaf(key, &*arena.alloc(value)));
        let root = self.0.map_or(leaf, |root| root.insert(arena, key, leaf));
        Self(Some(root), PhantomData)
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
        let change = |key, ours, theirs: Option<_>| combine(key, ours, theirs?);
        self.walk(arena, other, false, usize::MAX, change).0
    }

    /// Like [`intersect`](Self::intersect), for maps of facts: it counts its work, and where the
    /// two differ in very much it leaves out some keys that both have.
    #[must_use]
    pub(crate) fn join(
        self,
        cx: &Context<'a>,
        other: Self,
        mut combine: impl FnMut(K, &'a V, &'a V) -> Option<&'a V>,
    ) -> Self {
        let change = |key, ours, theirs: Option<_>| combine(key, ours, theirs?);
        let (joined, visits) =
            self.walk(cx.arena(), other, false, cx.limits().compared_nodes, change);
        cx.spend(visits / NODES_PER_STEP);
        joined
    }

    /// Like [`changes`](Self::changes), but it counts its work, and returns false if it stopped
    /// because the two differ in very much.
    pub(crate) fn few_changes(
        self,
        cx: &Context<'a>,
        other: Self,
        mut visit: impl FnMut(K, &'a V, Option<&'a V>),
    ) -> bool {
        let limit = cx.limits().compared_nodes;
        let (_, visits) = self.walk(cx.arena(), other, true, limit, |key, ours, theirs| {
            visit(key, ours, theirs);
            Some(ours)
        });
        cx.spend(visits / NODES_PER_STEP);
        visits < limit
    }

    /// The result of a [`Revision`], and how many nodes it visited.
    #[inline]
    fn walk(
        self,
        arena: &'a Bump,
        other: Self,
        keeps_lone: bool,
        visits: usize,
        mut change: impl FnMut(K, &'a V, Option<&'a V>) -> Option<&'a V>,
    ) -> (Self, usize) {
        let change = |key, ours, theirs| change(K::from_index(key), ours, theirs);
        let mut walk = Revision {
            arena,
            keeps_lone,
            visits,
            change,
        };
        let root = self.0.and_then(|root| root.revise(other.0, &mut walk));
        (Self(root, PhantomData), visits - walk.visits)
    }

    /// This map with `change` applied to each entry that it does not share with `other`, whose
    /// value for the key is the last argument.
    #[must_use]
    pub(crate) fn revise(
        self,
        arena: &'a Bump,
        other: Self,
        change: impl FnMut(K, &'a V, Option<&'a V>) -> Option<&'a V>,
    ) -> Self {
        self.walk(arena, other, true, usize::MAX, change).0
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
    fn a_join_of_very_different_maps_is_cut_short() {
        let arena = Bump::new();
        let cx = &Context::new(&arena);
        let filled =
            |count| (0..count).fold(Map::default(), |map, key| map.insert(&arena, key, key));
        let joined = |count| {
            entries(
                &arena,
                filled(count).join(cx, filled(count), |_, a, _| Some(a)),
            )
        };
        assert_eq!(joined(100).len(), 100);
        assert!((100..=cx.limits().compared_nodes).contains(&joined(10_000).len()));
        assert!(cx.steps() > 0);
        assert!(filled(100).few_changes(cx, filled(100), |_, _, _| ()));
        assert!(!filled(10_000).few_changes(cx, filled(10_000), |_, _, _| ()));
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
