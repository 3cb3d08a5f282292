//! The dominator tree, by Lengauer and Tarjan's algorithm with path compression.

use super::{Flow, NONE, NodeId, Search, present};
use crate::collections::{ArenaVec, filled};
use bumpalo::Bump;

#[derive(Clone, Default)]
pub(super) struct Tree<'a> {
    parents: &'a [u32],
    /// Where each node's subtree starts and ends in a preorder of the tree.
    spans: &'a [(u32, u32)],
}

impl<'a> Tree<'a> {
    pub(super) fn new(arena: &'a Bump, flow: &Flow<'_>, search: &Search<'_>) -> Self {
        let dominators = immediate_dominators(arena, flow, search);
        let sizes = filled(arena, dominators.len(), 1);
        for number in (1..dominators.len()).rev() {
            sizes[dominators[number] as usize] += sizes[number];
        }
        let parents = filled(arena, flow.node_count(), NONE);
        let spans = filled(arena, flow.node_count(), (NONE, NONE));
        let next_free = filled(arena, dominators.len(), 0);
        for (number, node) in search.preorder.iter().enumerate() {
            let dominator = dominators[number] as usize;
            let start = next_free[dominator];
            next_free[dominator] += sizes[number];
            next_free[number] = start + 1;
            spans[node.index()] = (start, start + sizes[number]);
            if number > 0 {
                parents[node.index()] = search.preorder[dominator].0;
            }
        }
        Self { parents, spans }
    }

    #[inline]
    pub(super) fn parent(&self, node: NodeId) -> Option<NodeId> {
        present(self.parents, node).map(NodeId)
    }

    #[inline]
    pub(super) fn span(&self, node: NodeId) -> std::ops::Range<u32> {
        self.spans[node.index()].0..self.spans[node.index()].1
    }
}

/// The part of the search tree that has been processed.
struct Forest<'a> {
    ancestors: &'a mut [u32],
    /// The node with the least semidominator on the way up to the ancestor.
    best: &'a mut [u32],
    semi: &'a mut [u32],
    path: ArenaVec<'a, usize>,
}

impl Forest<'_> {
    fn eval(&mut self, node: usize) -> usize {
        let mut top = node;
        while self.ancestors[top] != NONE && self.ancestors[self.ancestors[top] as usize] != NONE {
            self.path.push(top);
            top = self.ancestors[top] as usize;
        }
        while let Some(below) = self.path.pop() {
            let above = self.ancestors[below] as usize;
            if self.semi[self.best[above] as usize] < self.semi[self.best[below] as usize] {
                self.best[below] = self.best[above];
            }
            self.ancestors[below] = self.ancestors[above];
        }
        self.best[node] as usize
    }
}

/// By and in numbers of the search.
fn immediate_dominators<'a>(arena: &'a Bump, flow: &Flow<'_>, search: &Search<'_>) -> &'a [u32] {
    let count = search.preorder.len();
    let identity = || arena.alloc_slice_fill_with(count, |number| number as u32);
    let mut forest = Forest {
        ancestors: filled(arena, count, NONE),
        best: identity(),
        semi: identity(),
        path: ArenaVec::new_in(arena),
    };
    let dominators = filled(arena, count, 0);
    let (buckets, next_in_bucket) = (filled(arena, count, NONE), filled(arena, count, NONE));
    for node in (1..count).rev() {
        let parent = search.parents[node];
        let mut semi = parent;
        // A lone edge is that of the search tree.
        if let edges @ [_, _, ..] = flow.predecessors(search.preorder[node]) {
            for edge in edges {
                let from = search.numbers[edge.from.index()];
                semi = semi.min(match from as usize <= node {
                    true => from,
                    false => {
                        let best = forest.eval(from as usize);
                        forest.semi[best]
                    }
                });
            }
        }
        forest.semi[node] = semi;
        if semi == parent {
            dominators[node] = parent;
        } else {
            next_in_bucket[node] = std::mem::replace(&mut buckets[semi as usize], node as u32);
        }
        forest.ancestors[node] = parent;
        let mut waiting = std::mem::replace(&mut buckets[parent as usize], NONE);
        while waiting != NONE {
            let best = forest.eval(waiting as usize);
            dominators[waiting as usize] = if forest.semi[best] < forest.semi[waiting as usize] {
                best as u32
            } else {
                parent
            };
            waiting = next_in_bucket[waiting as usize];
        }
    }
    for node in 1..count {
        if dominators[node] != forest.semi[node] {
            dominators[node] = dominators[dominators[node] as usize];
        }
    }
    dominators
}
