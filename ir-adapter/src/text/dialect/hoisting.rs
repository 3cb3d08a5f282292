//! Which loads may keep `notrap readonly` for a release up to 0.118, whose mid-end takes them for pure.
//!
//! That moves a load to an earlier place only by hoisting it out of a loop, past any check that makes it safe.
//! So the flag is harmless outside loops, and on a load whose address steps with its loop. On any other it
//! stays only if the front end wrote it there, with an address that is still made in the same way.

use super::insts;
use cranelift_codegen::{
    dominator_tree::DominatorTree,
    flowgraph::ControlFlowGraph,
    ir::{Block, BlockArg, Function, Inst, Opcode, Value, ValueDef},
    loop_analysis::{Loop, LoopAnalysis},
};
use std::collections::HashSet;

/// An address that is made of more values counts as changed.
const MOST_PARTS: usize = 64;

/// Whether `inst` is a `load notrap readonly` without `can_move`.
pub(super) fn is_pinned_and_pure(function: &Function, inst: Inst) -> bool {
    let data = &function.dfg.insts[inst];
    let flags = data.memflags_data(&function.dfg);
    data.opcode() == Opcode::Load
        && flags.is_some_and(|flags| flags.notrap() && flags.readonly() && !flags.can_move())
}

/// The loads that must lose `readonly`. `original` is the input, if that was written for such a release.
pub(super) fn endangered_loads(function: &Function, original: Option<&Function>) -> HashSet<Inst> {
    let mut loads: HashSet<Inst> = insts(function)
        .filter(|&inst| is_pinned_and_pure(function, inst))
        .collect();
    if !loads.is_empty() {
        let loops = Loops::new(function);
        loads.retain(|&load| {
            loops.can_hoist(load) && !original.is_some_and(|input| loops.is_as_in(input, load))
        });
    }
    loads
}

struct Loops<'a> {
    function: &'a Function,
    analysis: LoopAnalysis,
    /// The values that differ between the iterations of the innermost loop around them.
    stepping: HashSet<Value>,
}

impl<'a> Loops<'a> {
    fn new(function: &'a Function) -> Self {
        let graph = ControlFlowGraph::with_function(function);
        let dominators = DominatorTree::with_function(function, &graph);
        let mut loops = Self {
            function,
            analysis: LoopAnalysis::new(),
            stepping: HashSet::new(),
        };
        loops.analysis.compute(function, &graph, &dominators);
        for inst in insts(function) {
            loops.note_back_edges(inst);
        }
        for &block in dominators.cfg_rpo() {
            for inst in function.layout.block_insts(block) {
                let mut operands = function.dfg.inst_args(inst).iter();
                if operands.any(|&operand| loops.steps_at(block, operand)) {
                    loops.stepping.extend(function.dfg.inst_results(inst));
                }
            }
        }
        loops
    }

    /// A parameter steps if it is given something that its loop computes. Cranelift removes only one
    /// that is always given the same value, and the way into the loop cannot give that.
    fn note_back_edges(&mut self, branch: Inst) {
        let dfg = &self.function.dfg;
        for call in dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            let head = call.block(&dfg.value_lists);
            let Some(own) = self.analysis.is_loop_header(head) else {
                continue;
            };
            for (argument, &parameter) in call.args(&dfg.value_lists).zip(dfg.block_params(head)) {
                if let BlockArg::Value(value) = argument
                    && dfg.value_def(value).inst().is_some()
                    && self.loop_of(value) == Some(own)
                {
                    self.stepping.insert(parameter);
                }
            }
        }
    }

    fn loop_of(&self, value: Value) -> Option<Loop> {
        self.analysis
            .innermost_loop(block_of(self.function, value)?)
    }

    fn steps_at(&self, block: Block, value: Value) -> bool {
        let value = self.function.dfg.resolve_aliases(value);
        self.stepping.contains(&value) && self.loop_of(value) == self.analysis.innermost_loop(block)
    }

    fn can_hoist(&self, load: Inst) -> bool {
        self.function.layout.inst_block(load).is_some_and(|block| {
            self.analysis.innermost_loop(block).is_some()
                && !self.steps_at(block, self.function.dfg.inst_args(load)[0])
        })
    }

    /// Whether `load` is that of `input`, and so is all of its address that could leave a loop with it.
    fn is_as_in(&self, input: &Function, load: Inst) -> bool {
        let (now, before) = (&self.function.dfg, &input.dfg);
        let mut pending = vec![now.first_result(load)];
        for _ in 0..MOST_PARTS {
            let Some(value) = pending.pop() else {
                return true;
            };
            if value.as_u32() as usize >= before.num_values()
                || before.value_def(value) != now.value_def(value)
                || block_of(input, value) != block_of(self.function, value)
            {
                return false;
            }
            if self.loop_of(value).is_none() || self.stepping.contains(&value) {
                continue;
            }
            let Some(inst) = now.value_def(value).inst() else {
                return false;
            };
            for (&new, &old) in now.inst_args(inst).iter().zip(before.inst_args(inst)) {
                if now.resolve_aliases(new) != before.resolve_aliases(old) {
                    return false;
                }
                pending.push(now.resolve_aliases(new));
            }
        }
        false
    }
}

fn block_of(function: &Function, value: Value) -> Option<Block> {
    match function.dfg.value_def(value) {
        ValueDef::Result(inst, _) => function.layout.inst_block(inst),
        ValueDef::Param(block, _) => Some(block),
        ValueDef::Union(..) => None,
    }
}
