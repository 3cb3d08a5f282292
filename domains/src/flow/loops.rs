//! The loop forest (Havlak's, with Ramalingam's bound for irreducible graphs), and an order in
//! which each loop is consecutive.

use super::{Flow, Loop, LoopId, NONE, NodeId, Search, find};
use crate::collections::{ArenaVec, filled};
use bumpalo::Bump;

pub(super) fn arrange<'a>(arena: &'a Bump, flow: &mut Flow<'a>, search: &Search<'_>) {
    let count = search.preorder.len();
    let (heads, is_head) = enclosing_heads(arena, search);
    let sizes = filled(arena, count, 1);
    for number in (0..count).rev().filter(|&number| heads[number] != NONE) {
        sizes[heads[number] as usize] += sizes[number];
    }
    let order = filled(arena, count, NodeId(0));
    let ranks = filled(arena, flow.node_count(), NONE);
    let innermost = filled(arena, flow.node_count(), NONE);
    let mut loops: ArenaVec<'a, Loop> = ArenaVec::new_in(arena);
    let (next_free, mut next_outside) = (filled(arena, count, 0), 0);
    for &node in search.postorder.iter().rev() {
        let number = search.numbers[node.index()] as usize;
        let head = Some(heads[number] as usize).filter(|_| heads[number] != NONE);
        let cursor = head.map_or(&mut next_outside, |head| &mut next_free[head]);
        let rank = std::mem::replace(cursor, *cursor + sizes[number]);
        (order[rank as usize], ranks[node.index()], next_free[number]) = (node, rank, rank + 1);
        let parent = head.map(|head| LoopId(innermost[search.preorder[head].index()]));
        innermost[node.index()] = parent.map_or(NONE, |id| id.0);
        if is_head[number] {
            innermost[node.index()] = loops.len() as u32;
            let depth = parent.map_or(0, |id| loops[id.index()].depth) + 1;
            loops.push(Loop {
                head: node,
                ranks: rank..rank + sizes[number],
                parent,
                depth,
                is_reducible: true,
            });
        }
    }
    (flow.order, flow.ranks, flow.innermost) = (order, ranks, innermost);
    for found in &mut loops {
        found.is_reducible = (flow.predecessors(found.head).iter())
            .all(|&edge| !flow.is_back_edge(edge) || flow.dominates(found.head, edge.from));
    }
    flow.loops = loops.into_bump_slice();
}

/// For each number of the search, the head of the loop around it, and whether it is a head itself.
fn enclosing_heads<'a>(arena: &'a Bump, search: &Search<'_>) -> (&'a [u32], &'a [bool]) {
    let (count, edges) = (search.preorder.len(), search.edges);
    let (heads, is_head) = (filled(arena, count, NONE), filled(arena, count, false));
    if edges.iter().all(|edge| edge.ancestor != edge.to) {
        return (heads, is_head);
    }
    // An edge waits at the common ancestor of its ends, since no loop below that can hold both.
    // Then it moves to the list of its target's outermost loop so far.
    let (waiting, incoming) = (filled(arena, count, NONE), filled(arena, count, NONE));
    let next = filled(arena, edges.len(), NONE);
    for (index, edge) in edges.iter().enumerate() {
        next[index] = std::mem::replace(&mut waiting[edge.ancestor as usize], index as u32);
    }
    let outermost = arena.alloc_slice_fill_with(count, |number| number as u32);
    let mut work = ArenaVec::new_in(arena);
    for head in (0..count as u32).rev() {
        let mut index = waiting[head as usize];
        while index != NONE {
            let (edge, following) = (edges[index as usize], next[index as usize]);
            if edge.to == head {
                is_head[head as usize] = true;
                work.push(edge.from);
            } else {
                next[index as usize] =
                    std::mem::replace(&mut incoming[find(outermost, edge.to) as usize], index);
            }
            index = following;
        }
        while let Some(member) = work.pop() {
            let member = find(outermost, member) as usize;
            if member != head as usize {
                (heads[member], outermost[member]) = (head, head);
                work.push(search.parents[member]);
                let mut index = incoming[member];
                while index != NONE {
                    work.push(edges[index as usize].from);
                    index = next[index as usize];
                }
            }
        }
    }
    (heads, is_head)
}
