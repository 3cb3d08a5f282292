//! Depth-first search.

use super::{Flow, NONE, NodeId, find};
use crate::collections::{ArenaVec, filled};
use bumpalo::Bump;

/// The result of the search. Below, a *number* is a place in `preorder`.
pub(super) struct Search<'a> {
    pub(super) preorder: &'a [NodeId],
    pub(super) postorder: &'a [NodeId],
    /// By node.
    pub(super) numbers: &'a [u32],
    /// The number of each number's parent in the tree.
    pub(super) parents: &'a [u32],
    pub(super) edges: &'a [SearchedEdge],
}

/// An edge, in numbers.
#[derive(Clone, Copy)]
pub(super) struct SearchedEdge {
    pub(super) from: u32,
    pub(super) to: u32,
    /// The nearest common ancestor of both ends. Only a back edge has `to` here.
    pub(super) ancestor: u32,
}

impl<'a> Search<'a> {
    pub(super) fn new(arena: &'a Bump, flow: &Flow<'_>, entry: NodeId) -> Self {
        let count = flow.node_count();
        let (numbers, parents) = (filled(arena, count, NONE), filled(arena, count, 0));
        // A finished node points to its parent, so its representative is its nearest open ancestor.
        let open_ancestors = arena.alloc_slice_fill_with(count, |number| number as u32);
        let next_edge = filled(arena, count, 0u32);
        let mut preorder = ArenaVec::with_capacity_in(count, arena);
        let mut postorder = ArenaVec::with_capacity_in(count, arena);
        let mut edges = ArenaVec::with_capacity_in(flow.edge_count(), arena);
        preorder.push(entry);
        numbers[entry.index()] = 0;
        let mut from = 0;
        while postorder.len() < preorder.len() {
            let node = preorder[from as usize];
            // Taking the last successor first leaves the first one first in the order.
            let taken = next_edge[from as usize] as usize;
            let Some(&target) = flow.successors(node).iter().nth_back(taken) else {
                postorder.push(node);
                open_ancestors[from as usize] = parents[from as usize];
                from = parents[from as usize];
                continue;
            };
            next_edge[from as usize] += 1;
            let is_new = numbers[target.index()] == NONE;
            if is_new {
                (numbers[target.index()], parents[preorder.len()]) = (preorder.len() as u32, from);
                preorder.push(target);
            }
            let to = numbers[target.index()];
            let ancestor = find(open_ancestors, if is_new { from } else { to });
            edges.push(SearchedEdge { from, to, ancestor });
            if is_new {
                from = to;
            }
        }
        Self {
            preorder: preorder.into_bump_slice(),
            postorder: postorder.into_bump_slice(),
            numbers,
            parents,
            edges: edges.into_bump_slice(),
        }
    }
}
