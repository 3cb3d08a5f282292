//! Hints that would make a broken function safe, if they were believed.

use super::edits::sources;
use clif_opt_audit::{Hint, Step};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Function, Inst};
use std::iter::successors;

/// How many blocks get hints, from that of the mutation up.
const BLOCKS: usize = 4;
/// Every memory and every table of the tests has more elements.
const SMALL: i128 = 3;

/// Says that each value which `site` is computed from is small. Those hints also support each other,
/// from block to block and round a loop.
pub(super) fn excuses(function: &Function, site: Inst) -> Vec<Hint> {
    let tree = DominatorTree::with_function(function, &ControlFlowGraph::with_function(function));
    let blocks = successors(function.layout.inst_block(site), |&block| tree.idom(block));
    let mut hints = Vec::new();
    for block in blocks.take(BLOCKS) {
        for value in sources(function, function.dfg.inst_args(site)) {
            let steps = vec![Step::Value(value), Step::AtMostZero(-SMALL, vec![(0, 1)])];
            hints.push(Hint::new(block, steps));
        }
    }
    hints
}
