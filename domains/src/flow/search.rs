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
    /// Those that are not in the tree.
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
        let (preorder, postorder) = (filled(arena, count, entry), filled(arena, count, entry));
        // By number of an open node, the successors that it has yet to look at.
        let waiting = filled(arena, count, &[][..]);
        let mut edges = ArenaVec::with_capacity_in(flow.edge_count(), arena);
        numbers[entry.index()] = 0;
        let (mut opened, mut finished) = (1, 0);
        let (mut from, mut successors) = (0, flow.successors(entry));
        while finished < opened {
            // Taking the last successor first leaves the first one first in the order.
            let Some((&target, rest)) = successors.split_last() else {
                postorder[finished] = preorder[from as usize];
                finished += 1;
                open_ancestors[from as usize] = parents[from as usize];
                from = parents[from as usize];
                successors = waiting[from as usize];
                continue;
            };
            let to = numbers[target.index()];
            if to == NONE {
                numbers[target.index()] = opened as u32;
                (preorder[opened], parents[opened], waiting[from as usize]) = (target, from, rest);
                (from, successors) = (opened as u32, flow.successors(target));
                opened += 1;
            } else {
                let ancestor = find(open_ancestors, to);
                edges.push(SearchedEdge { from, to, ancestor });
                successors = rest;
            }
        }
        Self {
            preorder: &preorder[..opened],
            postorder: &postorder[..opened],
            numbers,
            parents,
            edges: edges.into_bump_slice(),
        }
    }
}
