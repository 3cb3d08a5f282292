//! The blocks that can be reached, their edges and their dominators.

use crate::term::Rank;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, BlockArg, Function};

/// One destination of the instruction that ends a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Edge {
    pub(crate) from: Rank,
    pub(crate) index: usize,
}

pub(crate) struct Graph {
    /// In reverse postorder.
    pub(crate) blocks: Vec<Block>,
    /// By rank, the edges into a block. Those from earlier blocks come first.
    pub(crate) incoming: Vec<Vec<Edge>>,
    ranks: SecondaryMap<Block, Option<Rank>>,
    tree: DominatorTree,
}

impl Graph {
    pub(crate) fn new(function: &Function) -> Self {
        let tree =
            DominatorTree::with_function(function, &ControlFlowGraph::with_function(function));
        let blocks = Vec::from_iter(tree.cfg_rpo().copied());
        let mut ranks = SecondaryMap::new();
        for (rank, &block) in blocks.iter().enumerate() {
            ranks[block] = Some(rank);
        }
        let (dfg, mut incoming) = (&function.dfg, vec![Vec::new(); blocks.len()]);
        for (from, &block) in blocks.iter().enumerate() {
            let last = function
                .layout
                .last_inst(block)
                .map(|last| &dfg.insts[last]);
            let calls =
                last.map(|last| last.branch_destination(&dfg.jump_tables, &dfg.exception_tables));
            for (index, call) in calls.unwrap_or_default().iter().enumerate() {
                if let Some(to) = ranks[call.block(&dfg.value_lists)] {
                    incoming[to].push(Edge { from, index });
                }
            }
        }
        Self {
            blocks,
            incoming,
            ranks,
            tree,
        }
    }

    pub(crate) fn rank(&self, block: Block) -> Option<Rank> {
        self.ranks[block]
    }

    /// What `edge` passes for the parameter with this index.
    pub(crate) fn argument(
        &self,
        function: &Function,
        edge: Edge,
        index: usize,
    ) -> Option<BlockArg> {
        let (dfg, last) = (
            &function.dfg,
            function.layout.last_inst(self.blocks[edge.from])?,
        );
        let calls = dfg.insts[last].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        calls[edge.index].args(&dfg.value_lists).nth(index)
    }

    pub(crate) fn dominates(&self, a: Rank, b: Rank) -> bool {
        self.tree.block_dominates(self.blocks[a], self.blocks[b])
    }

    pub(crate) fn dominator(&self, rank: Rank) -> Option<Rank> {
        self.rank(self.tree.idom(self.blocks[rank])?)
    }

    /// `rank`, and the blocks that dominate it, the nearest first.
    pub(crate) fn dominators(&self, rank: Rank) -> impl Iterator<Item = Rank> + '_ {
        std::iter::successors(Some(rank), |&rank| self.dominator(rank))
    }

    /// The edges into a block from earlier ones, and the others.
    pub(crate) fn split_incoming(&self, rank: Rank) -> (&[Edge], &[Edge]) {
        let edges = &self.incoming[rank];
        edges.split_at(edges.partition_point(|edge| edge.from < rank))
    }

    pub(crate) fn is_loop_head(&self, rank: Rank) -> bool {
        !self.split_incoming(rank).1.is_empty()
    }

    /// The edges from earlier blocks, if control can come to this block in no other way for the first time.
    pub(crate) fn entries(&self, rank: Rank) -> Option<&[Edge]> {
        let (forward, backward) = self.split_incoming(rank);
        let is_reducible = backward.iter().all(|edge| self.dominates(rank, edge.from));
        is_reducible.then_some(forward)
    }
}
