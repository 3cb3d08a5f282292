//! The shape of a control-flow graph: an order for the solver, loops and dominators.
//!
//! Everything here takes nearly linear time and no recursion, on any graph.

mod dominators;
mod loops;
mod search;

use crate::collections::{ArenaVec, filled};
use bumpalo::Bump;
use search::Search;

/// Stands for no node and no loop.
const NONE: u32 = u32::MAX;

/// A node of the graph. Nodes are numbered from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u32);

impl NodeId {
    /// The number, for indexing.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One of a node's outgoing edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Edge {
    /// The source.
    pub from: NodeId,
    /// Its place among the source's successors.
    pub index: u32,
}

/// A loop of the graph. An outer loop has a lower number than those inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LoopId(pub u32);

impl LoopId {
    /// The number, for indexing.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set of nodes that can all reach each other, and are consecutive in the order.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loop {
    /// The first node, and the target of the back edges.
    pub head: NodeId,
    /// The places of the nodes in the order.
    pub ranks: std::ops::Range<u32>,
    /// The loop around it.
    pub parent: Option<LoopId>,
    /// One for an outermost loop.
    pub depth: u32,
    /// Whether it can be entered only at its head.
    pub is_reducible: bool,
}

/// A graph with its weak topological order. Nodes that the entry cannot reach are left out.
#[derive(Clone)]
pub struct Flow<'a> {
    first_successor: &'a [u32],
    successors: &'a [NodeId],
    first_predecessor: &'a [u32],
    predecessors: &'a [Edge],
    order: &'a [NodeId],
    ranks: &'a [u32],
    innermost: &'a [u32],
    loops: &'a [Loop],
    dominators: dominators::Tree<'a>,
}

impl<'a> Flow<'a> {
    /// The graph of `node_count` nodes with these successors.
    pub fn new<I: Iterator<Item = NodeId>>(
        arena: &'a Bump,
        node_count: usize,
        entry: NodeId,
        successors_of: impl Fn(NodeId) -> I,
    ) -> Self {
        let first_successor = filled(arena, node_count + 1, 0);
        let mut successors = ArenaVec::with_capacity_in(node_count * 2, arena);
        for node in 0..node_count {
            successors.extend(successors_of(NodeId(node as u32)));
            first_successor[node + 1] = successors.len() as u32;
        }
        let mut flow = Self {
            first_successor,
            successors: successors.into_bump_slice(),
            first_predecessor: &[],
            predecessors: &[],
            order: &[],
            ranks: &[],
            innermost: &[],
            loops: &[],
            dominators: dominators::Tree::default(),
        };
        let search = Search::new(arena, &flow, entry);
        flow.find_predecessors(arena, &search);
        flow.dominators = dominators::Tree::new(arena, &flow, &search);
        loops::arrange(arena, &mut flow, &search);
        flow
    }

    fn find_predecessors(&mut self, arena: &'a Bump, search: &Search<'_>) {
        let ends = filled(arena, self.node_count() + 2, 0);
        for &node in search.preorder {
            for target in self.successors(node) {
                ends[target.index() + 2] += 1;
            }
        }
        for node in 2..ends.len() {
            ends[node] += ends[node - 1];
        }
        let (from, index) = (NodeId(0), 0);
        let edges = filled(arena, ends[ends.len() - 1] as usize, Edge { from, index });
        for &from in search.postorder.iter().rev() {
            for (index, target) in (0..).zip(self.successors(from)) {
                edges[ends[target.index() + 1] as usize] = Edge { from, index };
                ends[target.index() + 1] += 1;
            }
        }
        (self.first_predecessor, self.predecessors) = (ends, edges);
    }

    /// The number of nodes, reachable or not.
    #[inline]
    pub fn node_count(&self) -> usize {
        self.first_successor.len() - 1
    }

    /// The number of edges, which is more than every [`edge_number`](Self::edge_number).
    pub fn edge_count(&self) -> usize {
        self.successors.len()
    }

    /// A number for indexing. A node's edges have consecutive ones.
    #[inline]
    pub fn edge_number(&self, edge: Edge) -> usize {
        (self.first_successor[edge.from.index()] + edge.index) as usize
    }

    /// The [numbers](Self::edge_number) of the edges out of `node`.
    #[doc(hidden)]
    #[inline]
    pub fn edge_numbers(&self, node: NodeId) -> std::ops::Range<usize> {
        self.first_successor[node.index()] as usize..self.first_successor[node.index() + 1] as usize
    }

    /// The targets of the edges out of `node`.
    #[inline]
    pub fn successors(&self, node: NodeId) -> &'a [NodeId] {
        &self.successors[self.edge_numbers(node)]
    }

    /// The edges into `node` from reachable nodes.
    #[inline]
    pub fn predecessors(&self, node: NodeId) -> &'a [Edge] {
        &self.predecessors[self.first_predecessor[node.index()] as usize
            ..self.first_predecessor[node.index() + 1] as usize]
    }

    /// The reachable nodes. Only a back edge goes to an earlier node, or to its own.
    pub fn order(&self) -> &'a [NodeId] {
        self.order
    }

    /// The place of `node` in the order, if it is reachable.
    #[inline]
    pub fn rank(&self, node: NodeId) -> Option<u32> {
        present(self.ranks, node)
    }

    /// Whether `edge` goes round a loop.
    #[inline]
    pub fn is_back_edge(&self, edge: Edge) -> bool {
        self.ranks[self.successors[self.edge_number(edge)].index()] <= self.ranks[edge.from.index()]
    }

    /// Every loop, indexed by its id.
    pub fn loops(&self) -> &'a [Loop] {
        self.loops
    }

    /// The smallest loop that holds `node`.
    #[inline]
    pub fn innermost_loop(&self, node: NodeId) -> Option<LoopId> {
        present(self.innermost, node).map(LoopId)
    }

    /// The loop of which `node` is the head.
    #[inline]
    pub fn loop_headed_by(&self, node: NodeId) -> Option<LoopId> {
        self.innermost_loop(node)
            .filter(|id| self.loops[id.index()].head == node)
    }

    /// The nodes of a loop, head first.
    #[inline]
    pub fn members(&self, id: LoopId) -> &'a [NodeId] {
        let ranks = &self.loops[id.index()].ranks;
        &self.order[ranks.start as usize..ranks.end as usize]
    }

    /// Whether a loop holds `node`.
    #[inline]
    pub fn contains(&self, id: LoopId, node: NodeId) -> bool {
        self.rank(node)
            .is_some_and(|rank| self.loops[id.index()].ranks.contains(&rank))
    }

    /// The last other node on every path to `node`.
    #[inline]
    pub fn immediate_dominator(&self, node: NodeId) -> Option<NodeId> {
        self.dominators.parent(node)
    }

    /// Whether every path to the reachable node `b` passes `a`.
    #[inline]
    pub fn dominates(&self, a: NodeId, b: NodeId) -> bool {
        self.dominators
            .span(a)
            .contains(&self.dominators.span(b).start)
    }
}

/// The entry for `node`, unless it has none.
#[inline]
fn present(table: &[u32], node: NodeId) -> Option<u32> {
    table.get(node.index()).copied().filter(|&id| id != NONE)
}

/// The representative of `node` in a union-find forest, with path halving.
fn find(parents: &mut [u32], mut node: u32) -> u32 {
    while parents[node as usize] != node {
        parents[node as usize] = parents[parents[node as usize] as usize];
        node = parents[node as usize];
    }
    node
}
