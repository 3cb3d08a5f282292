//! From a `Function` to a body.

use super::accesses::Classifier;
use super::regions::Regions;
use super::structure::Promised;
use super::{
    Block, Body, Def, Inst, InstData, Kind, Origin, Outcome, Target, Type, Value, ValueData,
    opcodes, slots,
};
use crate::Contract;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, ByteOrder, NodeId};
use cranelift_codegen::ir::{self, BlockArg, ExceptionTableItem, Function, Opcode};

fn block_of(block: ir::Block) -> Block {
    NodeId(block.as_u32())
}

/// Whether `inst` is a load that Cranelift may move. If the body does not model it, nothing keeps
/// its address as it is, so it must be pinned.
fn is_movable(dfg: &ir::DataFlowGraph, inst: ir::Inst) -> bool {
    matches!(dfg.insts[inst], ir::InstructionData::Load { flags, .. } if dfg.mem_flags[flags].can_move())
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
        let (dfg, layout) = (&function.dfg, &function.layout);
        let entry = layout.entry_block()?;
        let near = layout.first_inst(entry)?;
        let half = ir::MemFlags::with_number(u32::from(u16::MAX / 2))?;
        if dfg.mem_flags.is_valid(half) {
            return None;
        }
        let regions = Regions::new(arena, function, contract);
        let context = function.special_param(ir::ArgumentPurpose::VMContext);
        let with_room = |count: usize| count + count / 4 + 16;
        let mut body = Self {
            arena,
            values: ArenaVec::with_capacity_in(with_room(dfg.num_values()), arena),
            insts: ArenaVec::with_capacity_in(with_room(dfg.num_insts() + dfg.num_blocks()), arena),
            operands: ArenaVec::with_capacity_in(with_room(dfg.num_insts() * 3), arena),
            blocks: ArenaVec::with_capacity_in(with_room(dfg.num_blocks()), arena),
            classes: ArenaVec::new_in(arena),
            plain_classes: ArenaVec::new_in(arena),
            copies: ArenaVec::new_in(arena),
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
        if !function.sized_stack_slots.is_empty() {
            slots::privatize(&mut body, function, &mut classifier);
        }
        body.classes = classifier.classes(arena, true);
        if classifier.has_promises() {
            body.plain_classes = classifier.classes(arena, false);
        }
        Some(body)
    }

    fn read_value(&mut self, function: &Function, value: ir::Value, def: Def) -> Value {
        let data = &mut self.values[value.as_u32() as usize];
        (data.ty, data.def) = (Type(function.dfg.value_type(value)), def);
        data.forward.get()
    }

    fn read_block(
        &mut self,
        function: &Function,
        source: ir::Block,
        classifier: &mut Classifier<'_, 'a>,
    ) -> Option<()> {
        let (dfg, layout, block) = (&function.dfg, &function.layout, block_of(source));
        let used = |value| Value(dfg.resolve_aliases(value).as_u32());
        let arena = self.arena;
        let params = dfg
            .block_params(source)
            .iter()
            .map(|&param| self.read_value(function, param, Def::Param(block)));
        let params = ArenaVec::from_iter_in(params, arena);
        let data = &mut self.blocks[block.index()];
        (data.params, data.next) = (params, layout.next_block(source).map(block_of));
        (data.is_cold, data.is_live) = (layout.is_cold(source), true);
        let sentinel = data.sentinel;
        for original in layout.block_insts(source) {
            let (inst, first) = (Inst(self.insts.len() as u32), self.operands.len() as u32);
            let (args, results) = (dfg.inst_args(original), dfg.inst_results(original));
            let mut all_integers = true;
            for &arg in args {
                all_integers &= Type(dfg.value_type(arg)).width().is_some();
                self.operands.push(used(arg));
            }
            for item in dfg.insts[original]
                .exception_table()
                .into_iter()
                .flat_map(|it| dfg.exception_tables[it].items())
            {
                if let ExceptionTableItem::Context(context) = item {
                    self.operands.push(used(context));
                }
            }
            let args = self.operands.len() as u32 - first;
            for &result in results {
                let result = self.read_value(function, result, Def::Result(inst));
                all_integers &= self.ty(result).width().is_some();
                self.operands.push(result);
            }
            if dfg.insts[original].opcode() == Opcode::GetExceptionHandlerAddress {
                return None;
            }
            let kind = classifier
                .kind_of(original)
                .unwrap_or_else(|| opcodes::kind_of(function, original, all_integers));
            self.has_guards |= kind == Kind::Guard;
            self.is_metered |= classifier.accesses_meter(original);
            self.are_loads_pinned |= !matches!(kind, Kind::Load(_)) && is_movable(dfg, original);
            let (results, origin) = (results.len() as u32, Origin::Original(original));
            self.insts.push(InstData {
                kind,
                first,
                args,
                results,
                previous: inst,
                next: inst,
                origin,
                opcode: Some(dfg.insts[original].opcode()),
                is_removed: false,
            });
            self.link(inst, sentinel);
        }
        let calls = dfg.insts[layout.last_inst(source)?]
            .branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        let targets = calls.iter().map(|call| {
            let to = call.block(&dfg.value_lists);
            self.has_backward_edge |= self.blocks[block_of(to).index()].is_live;
            let args = call.args(&dfg.value_lists).zip(dfg.block_params(to)).map(
                |(arg, &param)| match arg {
                    BlockArg::Value(value) => used(value),
                    outcome => {
                        self.push_value(Type(dfg.value_type(param)), Def::Outcome(Outcome(outcome)))
                    }
                },
            );
            Target {
                block: block_of(to),
                args: ArenaVec::from_iter_in(args, arena),
            }
        });
        self.blocks[block.index()].targets = ArenaVec::from_iter_in(targets, arena);
        Some(())
    }
}
