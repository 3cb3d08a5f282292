//! A body in the words of the audit: as a function of its own, and as the steps of a hint.

use super::{Block, Body, Def, Formula, Inst, Kind, Type, Value, opcodes};
use crate::layout::insts;
use clif_opt_audit::Step;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{
    self, BlockCall, Function, InstBuilder, InstructionData, ValueListPool,
};

/// A body that has been written into a copy of its input.
pub struct Written {
    /// The copy.
    pub function: Function,
    /// By instruction of the body, what it has become and the instruction of the input that it is from or near.
    places: Vec<Option<(ir::Inst, ir::Inst)>>,
}

impl Written {
    /// What `inst` has become, and the instruction of the input that it is from or near.
    pub fn place_of(&self, inst: Inst) -> Option<(ir::Inst, ir::Inst)> {
        *self.places.get(inst.index())?
    }

    /// All such pairs.
    pub fn places(&self) -> impl Iterator<Item = (ir::Inst, ir::Inst)> + '_ {
        self.places.iter().flatten().copied()
    }
}

impl Body<'_> {
    /// Writes it into a copy of `input`, which it was read from.
    pub fn write_copy(&self, input: &Function) -> Written {
        let mut function = input.clone();
        self.write(&mut function);
        let mut places = vec![None; self.inst_count()];
        let mut made = insts(&function);
        for (_, inst) in self
            .insts_of(self.blocks())
            .filter(|&(_, inst)| !self.is_ghost(inst))
        {
            let in_order = made
                .next()
                .filter(|_| self.is_changed && self.can_be_written());
            places[inst.index()] = self
                .original(inst)
                .or(in_order)
                .zip(Some(self.source(inst)));
        }
        drop(made);
        let mut written = Written { function, places };
        self.leave_choices_open(&mut written);
        written
    }

    /// Gives each branch on a ghost's result, which is not written, a flag of which nothing is known.
    fn leave_choices_open(&self, written: &mut Written) {
        for last in self.blocks().map(|block| self.terminator(block)) {
            if self.kind(last) == Kind::Branch
                && matches!(self.def(self.resolve(self.args(last)[0])), Def::Result(flag) if self.is_ghost(flag))
                && let Some((branch, _)) = written.place_of(last)
            {
                let mut cursor = FuncCursor::new(&mut written.function).at_inst(branch);
                let flag = cursor.ins().get_stack_pointer(ir::types::I64);
                written.function.dfg.inst_args_mut(branch)[0] = flag;
            }
        }
    }

    /// The step that gives `value`, if that is of the input.
    pub fn value_step(&self, value: Value) -> Option<Step> {
        self.input_value(value).map(Step::Value)
    }

    /// The step that counts the iterations of the loop with this head.
    pub fn iterations_step(&self, ty: Type, head: Block) -> Option<Step> {
        Some(Step::Iterations(ty.0, self.input_block(head)?))
    }
}

impl<'a> Body<'a> {
    /// Names instructions of the input, in order, of which the audit could not prove what was made.
    pub fn hold_back(&mut self, insts: &'a [ir::Inst]) {
        self.held_back = insts;
    }

    /// Whether any is named.
    pub fn holds_any_back(&self) -> bool {
        !self.held_back.is_empty()
    }

    /// How often the most named instruction of `block` is, or the one that it is from.
    pub fn times_held_back(&self, block: Block) -> usize {
        if !self.holds_any_back() {
            return 0;
        }
        let times = |source| {
            self.held_back.partition_point(|&own| own <= source)
                - self.held_back.partition_point(|&own| own < source)
        };
        self.insts(block)
            .map(|inst| times(self.source(inst)))
            .max()
            .unwrap_or(0)
    }
}

impl Kind {
    /// The step that computes this from the steps `args`, with a result of type `ty`.
    pub fn step(self, ty: Type, args: &[usize]) -> Option<Step> {
        if let Self::Pure(Formula::Const(bits)) = self {
            return Some(Step::Constant(ty.0, bits));
        }
        let (blank, mut pool) = (ir::Value::from_u32(0), ValueListPool::new());
        let edge = || BlockCall::new(ir::Block::from_u32(0), [], &mut pool);
        Some(
            match opcodes::build(self, Some(ty), args.len(), blank, edge)? {
                InstructionData::IntCompare { cond, .. } => Step::Compare(cond, args[0], args[1]),
                data => Step::Apply(data.opcode(), ty.0, args.to_vec()),
            },
        )
    }
}
