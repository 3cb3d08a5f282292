//! From a body back into the `Function` that it was read from.

use super::{Block, Body, Def, Formula, Inst, Kind, Origin, Value, labels, opcodes};
use crate::flags::without_can_move;
use clif_opt_domains::Op;
use clif_opt_domains::collections::{ArenaVec, filled};
use cranelift_codegen::ir::{self, BlockArg, BlockCall, Function, InstructionData, Opcode};

struct Writer<'w, 'a> {
    body: &'w Body<'a>,
    function: &'w mut Function,
    /// What each of the body's new values and blocks has become.
    values: &'a mut [Option<ir::Value>],
    blocks: &'a mut [ir::Block],
    /// The instructions with an operand that had not been made when they were laid out.
    unfinished: ArenaVec<'a, (Inst, ir::Inst)>,
    /// The jump tables and the exception tables that some instruction has claimed.
    claimed: [&'a mut [bool]; 2],
}

impl Body<'_> {
    /// Whether a `Function` can hold it. Cranelift numbers a block's parameters in 16 bits.
    pub fn can_be_written(&self) -> bool {
        self.blocks()
            .all(|block| self.params(block).len() <= u16::MAX.into())
    }

    /// Makes `function`, which this body was read from, do what the body does now, if that
    /// [can be written](Self::can_be_written).
    pub fn write(&self, function: &mut Function) {
        if !self.is_changed || !self.can_be_written() {
            return;
        }
        let (arena, dfg) = (self.arena, &function.dfg);
        let mut writer = Writer {
            body: self,
            values: filled(arena, self.values.len() - self.input_values, None),
            blocks: arena.alloc_slice_fill_with(self.blocks.len(), |number| {
                ir::Block::from_u32(number as u32)
            }),
            unfinished: ArenaVec::new_in(arena),
            claimed: [dfg.jump_tables.len(), dfg.exception_tables.len()]
                .map(|count| filled(arena, count, false)),
            function,
        };
        writer.make_room();
        self.blocks().for_each(|block| writer.lay_out(block));
        while let Some((inst, made)) = writer.unfinished.pop() {
            writer.write_operands(inst, made);
        }
        self.blocks().for_each(|block| writer.connect(block));
        let Writer {
            function, values, ..
        } = writer;
        labels::carry_over(self, function, |value| written(self, values, value));
    }
}

#[inline]
fn written(body: &Body<'_>, values: &[Option<ir::Value>], value: Value) -> Option<ir::Value> {
    match value.index().checked_sub(body.input_values) {
        Some(new) => values[new],
        None => Some(ir::Value::from_u32(value.0)),
    }
}

/// A value that was never made can only come from a fault in a pass, which the verifier reports.
#[inline]
fn operand(body: &Body<'_>, values: &[Option<ir::Value>], value: Value) -> ir::Value {
    written(body, values, body.resolve(value)).unwrap_or(ir::Value::from_u32(0))
}

impl Writer<'_, '_> {
    /// Empties the layout, and sizes the maps by instruction, which would grow for each new one.
    fn make_room(&mut self) {
        let (body, function) = (self.body, &mut *self.function);
        let all = body.insts.iter().rev();
        let added = all.take_while(|data| !matches!(data.origin, Origin::Original(_)));
        let count = function.dfg.num_insts() + added.count();
        if !function.srclocs.is_empty() {
            function.srclocs.resize(count);
        }
        // A layout can be sized only by putting something in it.
        let (block, last) = (self.blocks[0], ir::Inst::from_u32(count as u32));
        function.layout.clear();
        function.layout.append_block(block);
        function.layout.append_inst(last, block);
        function.layout.remove_block_and_insts(block);
    }

    fn lay_out(&mut self, block: Block) {
        let body = self.body;
        if !body.is_from_input(block) {
            self.blocks[block.index()] = self.function.dfg.make_block();
        }
        let target = self.blocks[block.index()];
        self.function.layout.append_block(target);
        if body.is_cold(block) {
            self.function.layout.set_cold(target);
        }
        let dfg = &mut self.function.dfg;
        let old = dfg.block_params(target).iter().map(|param| param.as_u32());
        if !old.eq(body.params(block).iter().map(|param| param.0)) {
            dfg.detach_block_params(target).clear(&mut dfg.value_lists);
            for &param in body.params(block) {
                match param.index().checked_sub(body.input_values) {
                    Some(new) => {
                        self.values[new] = Some(dfg.append_block_param(target, body.ty(param).0))
                    }
                    None => dfg.attach_block_param(target, ir::Value::from_u32(param.0)),
                }
            }
        }
        for inst in body.insts(block) {
            let made = match body.insts[inst.index()].origin {
                Origin::Original(original) => original,
                _ if body.is_ghost(inst) => continue,
                _ => self.make(inst),
            };
            self.function.layout.append_inst(made, target);
            if !self.write_operands(inst, made) {
                self.unfinished.push((inst, made));
            }
            if body.are_loads_pinned {
                self.pin(made);
            }
        }
    }

    /// Returns whether all of them have been made. A use can precede its definition in the layout.
    #[inline]
    fn write_operands(&mut self, inst: Inst, made: ir::Inst) -> bool {
        let (body, args) = (self.body, self.body.args(inst));
        if args.is_empty() {
            return true;
        }
        for (slot, &arg) in self.function.dfg.inst_args_mut(made).iter_mut().zip(args) {
            match written(body, self.values, body.resolve(arg)) {
                Some(value) => *slot = value,
                None => return false,
            }
        }
        true
    }

    fn make(&mut self, inst: Inst) -> ir::Inst {
        let (body, source) = (self.body, self.body.source(inst));
        let made = match body.insts[inst.index()].origin {
            Origin::CopyOf(_) => self.copy(source),
            _ => self.build(inst),
        };
        if !self.function.srclocs.is_empty() {
            self.function.srclocs[made] = self.function.srclocs[source];
        }
        let results = self.function.dfg.inst_results(made);
        for (result, &new) in body.results(inst).iter().zip(results) {
            self.values[result.index() - body.input_values] = Some(new);
        }
        made
    }

    fn copy(&mut self, source: ir::Inst) -> ir::Inst {
        let function = &mut *self.function;
        let copy = function.dfg.clone_inst(source);
        if function.debug_tags.has(source) {
            function.debug_tags.clone_tags(source, copy);
        }
        let entries = function.dfg.user_stack_map_entries(source);
        for entry in entries.map(<[_]>::to_vec).unwrap_or_default() {
            function.dfg.append_user_stack_map_entry(copy, entry);
        }
        copy
    }

    fn build(&mut self, inst: Inst) -> ir::Inst {
        let (body, dfg) = (self.body, &mut self.function.dfg);
        let (kind, args, blank) = (body.kind(inst), body.args(inst), ir::Value::from_u32(0));
        let result = body.results(inst).first().map(|&result| body.ty(result));
        let data = match kind {
            Kind::Load(place) => {
                let flags = dfg.mem_flags.insert(body.class(place.class).flags);
                flags.ok().map(|flags| InstructionData::Load {
                    opcode: Opcode::Load,
                    arg: blank,
                    flags,
                    offset: place.offset.into(),
                })
            }
            _ => opcodes::build(kind, result, args.len(), blank, || {
                BlockCall::new(ir::Block::from_u32(0), [], &mut dfg.value_lists)
            }),
        };
        let controlling = match kind {
            Kind::Pure(Formula::Op(Op::Compare(_))) => Some(body.ty(args[0])),
            _ => result,
        };
        let made = dfg.make_inst(data.unwrap_or(InstructionData::NullAry {
            opcode: Opcode::Nop,
        }));
        dfg.make_inst_results(made, controlling.map_or(ir::types::INVALID, |ty| ty.0));
        made
    }

    fn connect(&mut self, block: Block) {
        if !self.body.targets(block).is_empty()
            && let Some(made) = self.function.layout.last_inst(self.blocks[block.index()])
        {
            let last = self.body.terminator(block);
            if matches!(self.body.kind(last), Kind::Jump | Kind::Branch) {
                return self.connect_edges(block, made);
            }
            self.claim_table(made);
            self.connect_edges(block, made);
            self.connect_contexts(last, made);
        }
    }

    /// Takes `can_move` from a load. Reading has made sure that there is room for the new flags.
    fn pin(&mut self, inst: ir::Inst) {
        let dfg = &mut self.function.dfg;
        if let InstructionData::Load { flags, .. } = &mut dfg.insts[inst]
            && let Ok(pinned) = (dfg.mem_flags).insert(without_can_move(dfg.mem_flags[*flags]))
        {
            *flags = pinned;
        }
    }

    /// Gives `inst` a table of its own, if another instruction has the same one.
    fn claim_table(&mut self, inst: ir::Inst) {
        let dfg = &mut self.function.dfg;
        match &mut dfg.insts[inst] {
            InstructionData::BranchTable { table, .. }
                if std::mem::replace(&mut self.claimed[0][table.as_u32() as usize], true) =>
            {
                let mut own = dfg.jump_tables[*table].clone();
                for call in own.all_branches_mut() {
                    *call = call.deep_clone(&mut dfg.value_lists);
                }
                *table = dfg.jump_tables.push(own);
            }
            InstructionData::TryCall { exception, .. }
            | InstructionData::TryCallIndirect { exception, .. }
                if std::mem::replace(&mut self.claimed[1][exception.as_u32() as usize], true) =>
            {
                let own = dfg.exception_tables[*exception].deep_clone(&mut dfg.value_lists);
                *exception = dfg.exception_tables.push(own);
            }
            _ => {}
        }
    }

    fn connect_edges(&mut self, block: Block, inst: ir::Inst) {
        let (body, values, dfg) = (self.body, &*self.values, &mut self.function.dfg);
        let argument = |&arg: &Value| match body.def(arg) {
            Def::Outcome(outcome) => outcome.0,
            _ => BlockArg::Value(operand(body, values, arg)),
        };
        let calls =
            dfg.insts[inst].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
        for (call, target) in calls.iter_mut().zip(body.targets(block)) {
            let (to, args) = (
                self.blocks[target.block.index()],
                target.args.iter().map(argument),
            );
            if call.block(&dfg.value_lists) != to || !call.args(&dfg.value_lists).eq(args.clone()) {
                *call = BlockCall::new(to, args, &mut dfg.value_lists);
            }
        }
    }

    /// Writes the context values of an exception table, which come last among an instruction's values.
    fn connect_contexts(&mut self, inst: Inst, made: ir::Inst) {
        let contexts = &self.body.args(inst)[self.function.dfg.inst_args(made).len()..];
        if !contexts.is_empty() {
            let mut values: Vec<_> = self.function.dfg.inst_values(made).collect();
            values.truncate(values.len() - contexts.len());
            values.extend(
                contexts
                    .iter()
                    .map(|&context| operand(self.body, self.values, context)),
            );
            self.function
                .dfg
                .overwrite_inst_values(made, values.into_iter());
        }
    }
}
