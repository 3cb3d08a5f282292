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
            let Some(&target) = flow
                .successors(node)
                .iter()
                .nth_back(next_edge[from as usize] as usize)
            else {
                postorder.push(node);
                open_ancestors[from as usize] = parents[from as usize];
                from = parents[from as usize];
                continue;
            };
            next_edge[from as usize] += 1;
            let to = numbers[target.index()];
            if to == NONE {
                let to = preorder.len() as u32;
                (numbers[target.index()], parents[to as usize]) = (to, from);
                preorder.push(target);
                edges.push(SearchedEdge {
                    from,
                    to,
                    ancestor: from,
                });
                from = to;
            } else {
                edges.push(SearchedEdge {
                    from,
                    to,
                    ancestor: find(open_ancestors, to),
                });
            }
        }
        let (preorder, postorder) = (preorder.into_bump_slice(), postorder.into_bump_slice());
        Self {
            preorder,
            postorder,
            numbers,
            parents,
            edges: edges.into_bump_slice(),
        }
    }
}
