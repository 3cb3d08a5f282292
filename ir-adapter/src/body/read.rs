//! From a `Function` to a body.

use super::accesses::Classifier;
use super::calls::Callees;
use super::regions::Regions;
use super::slots::Privacy;
use super::structure::Promised;
use super::{
    Block, Body, Def, Inst, InstData, Kind, Origin, Outcome, Target, Type, Value, ValueData,
    opcodes,
};
use crate::{Contract, Summaries};
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, ByteOrder, NodeId};
use cranelift_codegen::ir::{
    self, BlockArg, DataFlowGraph, ExceptionTableItem, Function, InstructionData,
};
use std::sync::LazyLock;

fn block_of(block: ir::Block) -> Block {
    NodeId(block.as_u32())
}

impl<'a> Body<'a> {
    /// The body of `function`, which must pass the verifier.
    ///
    /// There is none for a declaration, or for a function that takes the address of an exception
    /// handler: that can be entered in ways that its graph does not show. Nor is there one if the
    /// function uses more than half of the 65,535 sets of memory flags that it can have.
    pub fn read(
        arena: &'a Bump,
        function: &Function,
        contract: &'a Contract,
        byte_order: Option<ByteOrder>,
    ) -> Option<Self> {
        static NONE: LazyLock<Summaries> = LazyLock::new(Summaries::new);
        Self::read_with(arena, function, contract, &NONE, byte_order)
    }

    /// Like [`read`](Self::read), knowing what some of its callees do.
    pub fn read_with(
        arena: &'a Bump,
        function: &Function,
        contract: &'a Contract,
        summaries: &'a Summaries,
        byte_order: Option<ByteOrder>,
    ) -> Option<Self> {
        let (dfg, layout) = (&function.dfg, &function.layout);
        let entry = layout.entry_block()?;
        let near = layout.first_inst(entry)?;
        let half = ir::MemFlags::with_number(u32::from(u16::MAX / 2))?;
        if dfg.mem_flags.is_valid(half) {
            return None;
        }
        let regions = Regions::new(arena, function, contract);
        let context = function.special_param(ir::ArgumentPurpose::VMContext);
        let promises = contract.functions_for(function);
        let bounds = promises.flat_map(|own| own.parameters.iter().copied());
        let with_room = |count: usize| count + count / 2 + 64;
        let mut body = Self {
            arena,
            values: ArenaVec::with_capacity_in(with_room(dfg.num_values()), arena),
            insts: ArenaVec::with_capacity_in(with_room(dfg.num_insts() + dfg.num_blocks()), arena),
            operands: ArenaVec::with_capacity_in(with_room(dfg.num_insts() * 3), arena),
            blocks: ArenaVec::with_capacity_in(with_room(dfg.num_blocks()), arena),
            classes: ArenaVec::new_in(arena),
            plain_classes: ArenaVec::new_in(arena),
            copies: ArenaVec::new_in(arena),
            callees: Callees::default(),
            calls: &[],
            observed_slots: &[],
            parameter_bounds: ArenaVec::from_iter_in(bounds, arena).into_bump_slice(),
            entry: block_of(entry),
            input_values: dfg.num_values(),
            input_blocks: dfg.num_blocks(),
            null_guard: contract.null_guard,
            context: context.map(|context| Value(context.as_u32())),
            ignores_promises: false,
            has_backward_edge: false,
            promised: Promised::find(arena, function, contract, byte_order),
            has_branching_selections: contract.has_branching_selections(),
            is_sandboxed: regions.protects_any(),
            is_metered: false,
            has_guards: false,
            is_changed: false,
            are_loads_pinned: false,
            held_back: &[],
        };
        let unused = |number| ValueData {
            ty: Type(ir::types::INVALID),
            def: Def::Param(block_of(entry)),
            forward: Value(number).into(),
        };
        body.values.extend((0..dfg.num_values() as u32).map(unused));
        for _ in 0..dfg.num_blocks() {
            body.push_block(near);
        }
        let mut classifier = Classifier::new(arena, function, &regions, byte_order);
        for block in layout.blocks() {
            body.read_block(function, block, &mut classifier)?;
        }
        // A linked structure has its own account of what calls do.
        if body.promised.is_none() {
            body.callees = Callees::new(arena, function, contract, summaries);
        }
        let callees = body.callees;
        if !callees.is_empty() {
            body.cut_after_final_calls();
        }
        let privacy = match function.sized_stack_slots.is_empty() {
            true => Privacy::default(),
            false => Privacy::establish(&mut body, function, &callees, &mut classifier),
        };
        if !callees.is_empty() {
            body.describe_calls(function, &privacy, &mut classifier);
        }
        body.is_metered = classifier.is_metered;
        body.classes = classifier.classes(arena, true);
        if classifier.has_promises() {
            body.plain_classes = classifier.classes(arena, false);
        }
        let may_restate = !body.is_sandboxed && !body.has_guards && dfg.alias_regions.len() == 0;
        if !callees.is_empty() && body.has_backward_edge && may_restate {
            body.restate_results();
        }
        body.is_changed = false;
        Some(body)
    }

    #[inline]
    fn read_definition(&mut self, dfg: &DataFlowGraph, value: ir::Value, def: Def) -> Value {
        let data = &mut self.values[value.as_u32() as usize];
        (data.ty, data.def) = (Type(dfg.value_type(value)), def);
        Value(value.as_u32())
    }

    /// The value that a use of `value` means, and its type. One that has been defined is no alias.
    #[inline]
    fn read_use(&self, dfg: &DataFlowGraph, value: ir::Value) -> (Value, Type) {
        match self.values[value.as_u32() as usize].ty {
            Type(ir::types::INVALID) => (
                Value(dfg.resolve_aliases(value).as_u32()),
                Type(dfg.value_type(value)),
            ),
            ty => (Value(value.as_u32()), ty),
        }
    }

    fn read_block(
        &mut self,
        function: &Function,
        source: ir::Block,
        classifier: &mut Classifier<'_, 'a>,
    ) -> Option<()> {
        let (dfg, layout, block) = (&function.dfg, &function.layout, block_of(source));
        let mut params = ArenaVec::with_capacity_in(dfg.num_block_params(source), self.arena);
        for &param in dfg.block_params(source) {
            params.push(self.read_definition(dfg, param, Def::Param(block)));
        }
        let data = &mut self.blocks[block.index()];
        (data.params, data.next) = (params, layout.next_block(source).map(block_of));
        (data.is_cold, data.is_live) = (layout.is_cold(source), true);
        let (sentinel, first) = (data.sentinel, Inst(self.insts.len() as u32));
        let (mut current, terminator) = (layout.first_inst(source), layout.last_inst(source)?);
        while let Some(original) = current {
            self.read_inst(function, original, classifier)?;
            current = layout.next_inst(original);
        }
        self.connect(sentinel, first);
        self.connect(Inst(self.insts.len() as u32 - 1), sentinel);
        let calls =
            dfg.insts[terminator].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        let mut targets = ArenaVec::with_capacity_in(calls.len(), self.arena);
        for &call in calls {
            targets.push(self.read_edge(dfg, call));
        }
        self.blocks[block.index()].targets = targets;
        Some(())
    }

    /// Adds an instruction, linked to those with the numbers before and after its own.
    #[inline]
    fn read_inst(
        &mut self,
        function: &Function,
        original: ir::Inst,
        classifier: &mut Classifier<'_, 'a>,
    ) -> Option<()> {
        let (dfg, data) = (&function.dfg, &function.dfg.insts[original]);
        let (number, first) = (self.insts.len() as u32, self.operands.len() as u32);
        let mut all_integers = true;
        for &arg in data.arguments(&dfg.value_lists) {
            let (value, ty) = self.read_use(dfg, arg);
            all_integers &= ty.width().is_some();
            self.operands.push(value);
        }
        if let Some(table) = data.exception_table() {
            for item in dfg.exception_tables[table].items() {
                if let ExceptionTableItem::Context(context) = item {
                    self.operands.push(self.read_use(dfg, context).0);
                }
            }
        }
        let first_result = self.operands.len() as u32;
        for &result in dfg.inst_results(original) {
            let result = self.read_definition(dfg, result, Def::Result(Inst(number)));
            all_integers &= self.ty(result).width().is_some();
            self.operands.push(result);
        }
        let access = match *data {
            InstructionData::Load { .. } => {
                let ty = self.ty(self.operands[first_result as usize]);
                classifier.kind_of(original, data, ty)
            }
            InstructionData::Store { args, .. } => {
                classifier.kind_of(original, data, self.read_use(dfg, args[0]).1)
            }
            InstructionData::ExceptionHandlerAddress { .. } => return None,
            _ => None,
        };
        let kind =
            access.unwrap_or_else(|| opcodes::kind_of(function, original, data, all_integers));
        self.has_guards |= matches!(kind, Kind::Guard);
        if let Kind::Unknown { .. } = kind
            && let Some(flags) = data.memflags_data(dfg)
        {
            classifier.note_flags(flags);
            // Nothing keeps the address of a load that is not modelled as it is, so it must not move.
            self.are_loads_pinned |=
                matches!(data, InstructionData::Load { .. }) && flags.can_move();
        }
        self.insts.push(InstData {
            kind,
            operands: [first, first_result, self.operands.len() as u32],
            previous: Inst(number - 1),
            next: Inst(number + 1),
            origin: Origin::Original(original),
            opcode: Some(data.opcode()),
            is_pure: kind.is_pure(),
            is_terminator: kind.is_terminator(),
            is_removed: false,
            purpose: Default::default(),
        });
        Some(())
    }

    fn read_edge(&mut self, dfg: &DataFlowGraph, call: ir::BlockCall) -> Target<'a> {
        let (to, passed) = (call.block(&dfg.value_lists), call.args(&dfg.value_lists));
        self.has_backward_edge |= self.blocks[block_of(to).index()].is_live;
        let mut args = ArenaVec::with_capacity_in(passed.len(), self.arena);
        for (place, arg) in passed.enumerate() {
            args.push(match arg {
                BlockArg::Value(value) => self.read_use(dfg, value).0,
                outcome => {
                    let ty = Type(dfg.value_type(dfg.block_params(to)[place]));
                    self.push_value(ty, Def::Outcome(Outcome(outcome)))
                }
            });
        }
        let block = block_of(to);
        Target { block, args }
    }
}
