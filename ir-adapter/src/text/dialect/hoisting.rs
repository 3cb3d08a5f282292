//! Which loads may keep `notrap readonly` for a release up to 0.118, whose mid-end takes them for pure.
//!
//! That puts such a load where its value is used, and hoists it out of each loop that its address allows, past
//! any check that makes it safe. Which loops those are can change with any edit. So in a function that has
//! changed, the flag stays only outside loops, and where the address cannot but step with its loop.

use crate::layout::insts;
use cranelift_codegen::{
    dominator_tree::DominatorTree,
    flowgraph::ControlFlowGraph,
    ir::{BlockArg, Function, Inst, InstructionData, Opcode, Value, ValueDef},
    loop_analysis::{Loop, LoopAnalysis},
};
use std::collections::HashSet;

/// An address is followed through no more instructions to its counter.
const DEPTH: usize = 8;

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
    match original {
        // A later release's load may not even sink, since a call may free its memory.
        None => {}
        Some(input) if input == function => loads.clear(),
        Some(_) => {
            let loops = Loops::new(function);
            loads.retain(|&load| loops.can_hoist(load));
        }
    }
    loads
}

struct Loops<'a> {
    function: &'a Function,
    analysis: LoopAnalysis,
    /// The parameters of a loop's head that are given something which the loop computes. Cranelift removes only
    /// one that is always given the same value, and the way into the loop cannot give that.
    counters: HashSet<Value>,
}

impl<'a> Loops<'a> {
    fn new(function: &'a Function) -> Self {
        let graph = ControlFlowGraph::with_function(function);
        let dominators = DominatorTree::with_function(function, &graph);
        let mut loops = Self {
            function,
            analysis: LoopAnalysis::new(),
            counters: HashSet::new(),
        };
        loops.analysis.compute(function, &graph, &dominators);
        for inst in insts(function) {
            loops.note_counters(inst);
        }
        loops
    }

    fn note_counters(&mut self, branch: Inst) {
        let dfg = &self.function.dfg;
        for call in dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            let head = call.block(&dfg.value_lists);
            let Some(own) = self.analysis.is_loop_header(head) else {
                continue;
            };
            for (argument, &parameter) in call.args(&dfg.value_lists).zip(dfg.block_params(head)) {
                if let BlockArg::Value(value) = argument
                    && self.definition(value).is_some()
                    && self.loop_of(value) == Some(own)
                {
                    self.counters.insert(parameter);
                }
            }
        }
    }

    fn definition(&self, value: Value) -> Option<InstructionData> {
        let dfg = &self.function.dfg;
        Some(dfg.insts[dfg.value_def(value).inst()?])
    }

    fn loop_of(&self, value: Value) -> Option<Loop> {
        let block = match self.function.dfg.value_def(value) {
            ValueDef::Result(inst, _) => self.function.layout.inst_block(inst)?,
            ValueDef::Param(block, _) => block,
            ValueDef::Union(..) => return None,
        };
        self.analysis.innermost_loop(block)
    }

    fn can_hoist(&self, load: Inst) -> bool {
        let dfg = &self.function.dfg;
        let around = self.loop_of(dfg.first_result(load));
        around.is_some_and(|around| !self.steps(dfg.inst_args(load)[0], around))
    }

    /// Whether `address` is a counter of `around`, scaled at most once, plus things that cannot cancel it. No
    /// rewrite makes that invariant.
    fn steps(&self, mut address: Value, around: Loop) -> bool {
        let mut is_scaled = false;
        for _ in 0..DEPTH {
            address = self.function.dfg.resolve_aliases(address);
            if self.loop_of(address) != Some(around) {
                return false;
            }
            address = match self.definition(address) {
                None => return self.counters.contains(&address),
                Some(InstructionData::Unary {
                    opcode: Opcode::Uextend | Opcode::Sextend,
                    arg,
                }) => arg,
                Some(InstructionData::Binary {
                    opcode,
                    args: [a, b],
                }) => match opcode {
                    Opcode::Iadd | Opcode::Isub if self.is_apart(b, around) => a,
                    Opcode::Iadd if self.is_apart(a, around) => b,
                    Opcode::Ishl | Opcode::Imul if !is_scaled && self.is_small_scale(b) => {
                        is_scaled = true;
                        a
                    }
                    _ => return false,
                },
                Some(_) => return false,
            };
        }
        false
    }

    /// Whether `value` is not computed from a counter of `around`.
    fn is_apart(&self, value: Value, around: Loop) -> bool {
        let opcode = self.definition(value).map(|data| data.opcode());
        let own = self.loop_of(value);
        matches!(
            opcode,
            Some(Opcode::Iconst | Opcode::Load | Opcode::SymbolValue)
        ) || !own.is_some_and(|own| self.analysis.is_child_loop(own, around))
    }

    fn is_small_scale(&self, value: Value) -> bool {
        matches!(self.definition(value), Some(InstructionData::UnaryImm { imm, .. }) if (1..256).contains(&imm.bits()))
    }
}
