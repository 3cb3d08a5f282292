//! Changes to a body. Each takes constant time, or time in the size of what it makes or visits.

use super::{
    Block, BlockData, Body, Def, Inst, InstData, Kind, Origin, Target, TrapCode, Type, Value,
    ValueData, resolve,
};
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Edge, NodeId};
use cranelift_codegen::ir;

impl<'a> Body<'a> {
    #[inline]
    pub(super) fn push_value(&mut self, ty: Type, def: Def) -> Value {
        let value = Value(self.values.len() as u32);
        self.values.push(ValueData {
            ty,
            def,
            forward: value.into(),
        });
        value
    }

    /// A block that is not in the layout yet.
    pub(super) fn push_block(&mut self, near: ir::Inst) -> Block {
        let sentinel = Inst(self.insts.len() as u32);
        let origin = Origin::Near(near);
        self.insts.push(InstData {
            kind: Kind::Leave,
            operands: [0; 3],
            is_pure: false,
            is_terminator: true,
            previous: sentinel,
            next: sentinel,
            origin,
            opcode: None,
            is_removed: false,
            purpose: Default::default(),
        });
        let (params, targets) = (ArenaVec::new_in(self.arena), ArenaVec::new_in(self.arena));
        self.blocks.push(BlockData {
            params,
            targets,
            sentinel,
            next: None,
            is_cold: false,
            is_live: false,
        });
        NodeId(self.blocks.len() as u32 - 1)
    }

    #[inline]
    pub(super) fn connect(&mut self, first: Inst, second: Inst) {
        self.insts[first.index()].next = second;
        self.insts[second.index()].previous = first;
    }

    #[inline]
    fn link(&mut self, inst: Inst, before: Inst) {
        debug_assert!(!self.is_removed(before));
        self.connect(self.insts[before.index()].previous, inst);
        self.connect(inst, before);
    }

    pub(super) fn source(&self, inst: Inst) -> ir::Inst {
        let (Origin::Original(source) | Origin::CopyOf(source) | Origin::Near(source)) =
            self.insts[inst.index()].origin;
        source
    }

    fn push_inst(
        &mut self,
        before: Inst,
        kind: Kind,
        near: Inst,
        args: &[Value],
        results: &[Type],
    ) -> Inst {
        let (inst, first) = (Inst(self.insts.len() as u32), self.operands.len() as u32);
        for &arg in args {
            self.operands.push(arg);
        }
        for &ty in results {
            let result = self.push_value(ty, Def::Result(inst));
            self.operands.push(result);
        }
        self.insts.push(InstData {
            kind,
            operands: [first, first + args.len() as u32, self.operands.len() as u32],
            previous: inst,
            next: inst,
            origin: Origin::Near(self.source(near)),
            opcode: None,
            is_pure: kind.is_pure(),
            is_terminator: kind.is_terminator(),
            is_removed: false,
            purpose: Default::default(),
        });
        self.link(inst, before);
        self.is_changed = true;
        inst
    }

    /// Adds an instruction in front of `before`, with its source location. It can be a load, a
    /// selection, a guard, a conditional trap, or a formula that
    /// [can be built](super::Formula::can_be_built).
    pub fn insert(&mut self, before: Inst, kind: Kind, args: &[Value], results: &[Type]) -> Inst {
        self.push_inst(before, kind, before, args, results)
    }

    /// Like [`insert`](Self::insert), for an instruction with no result that takes the source
    /// location of `model`.
    pub fn insert_like(&mut self, before: Inst, model: Inst, kind: Kind, args: &[Value]) -> Inst {
        self.push_inst(before, kind, model, args, &[])
    }

    /// Like [`insert`](Self::insert), for an instruction with one result, which it returns.
    pub fn compute(&mut self, before: Inst, kind: Kind, args: &[Value], result: Type) -> Value {
        let inst = self.insert(before, kind, args, &[result]);
        self.results(inst)[0]
    }

    /// Adds a copy of `inst` with the same operands in front of `before`.
    pub fn insert_copy(&mut self, before: Inst, inst: Inst) -> Inst {
        let (copy, mut data) = (Inst(self.insts.len() as u32), self.insts[inst.index()]);
        if let Origin::Original(source) = data.origin {
            data.origin = Origin::CopyOf(source);
        }
        let ([start, middle, end], first) = (data.operands, self.operands.len() as u32);
        for at in start..end {
            let mut operand = self.operands[at as usize];
            if at >= middle {
                let result = self.push_value(self.ty(operand), Def::Result(copy));
                self.copies.push((result, operand));
                operand = result;
            }
            self.operands.push(operand);
        }
        data.operands = data.operands.map(|at| first + (at - start));
        data.is_removed = false;
        self.insts.push(data);
        self.link(copy, before);
        self.is_changed = true;
        copy
    }

    /// Takes `inst` out of its block.
    #[inline]
    pub fn remove(&mut self, inst: Inst) {
        let data = &mut self.insts[inst.index()];
        data.is_removed = true;
        let (previous, next) = (data.previous, data.next);
        self.connect(previous, next);
        self.is_changed = true;
    }

    /// Moves `inst` in front of `before`.
    pub fn relocate(&mut self, inst: Inst, before: Inst) {
        self.remove(inst);
        self.insts[inst.index()].is_removed = false;
        self.link(inst, before);
    }

    /// Puts `inst`, which is in no live block, in the place of its `copy`, with the operands of that.
    /// It must have no results.
    pub fn take_place_of(&mut self, inst: Inst, copy: Inst) {
        let (old, new) = (self.insts[inst.index()], self.insts[copy.index()]);
        self.insts[inst.index()] = InstData {
            operands: old.operands,
            origin: old.origin,
            ..new
        };
        self.link(inst, copy);
        self.remove(copy);
        for at in 0..self.args(copy).len() {
            self.args_mut(inst)[at] = self.args(copy)[at];
        }
    }

    /// Makes every use of `value` a use of `replacement`, as [`resolve`](Self::resolve) shows.
    ///
    /// A value that has been replaced has no uses. Operands that still name it stand for its first
    /// replacement, and may by now lie in a copy that a second one would not reach.
    #[inline]
    pub fn replace(&mut self, value: Value, replacement: Value) {
        let forward = &self.values[value.index()].forward;
        if forward.get() == value {
            forward.set(self.resolve(replacement));
        }
        self.is_changed = true;
    }

    /// The operands of `inst`, to change.
    #[inline]
    pub fn args_mut(&mut self, inst: Inst) -> &mut [Value] {
        let [start, end, _] = self.insts[inst.index()].operands;
        &mut self.operands[start as usize..end as usize]
    }

    /// Where `edge` goes, to change.
    #[inline]
    pub fn target_mut(&mut self, edge: Edge) -> &mut Target<'a> {
        &mut self.blocks[edge.from.index()].targets[edge.index as usize]
    }

    /// [Resolves](Self::resolve) the operands of `inst`, and returns them.
    #[inline]
    pub fn resolve_args(&mut self, inst: Inst) -> &[Value] {
        let [start, end, _] = self.insts[inst.index()].operands;
        let args = &mut self.operands[start as usize..end as usize];
        for arg in &mut *args {
            *arg = resolve(&self.values, *arg);
        }
        args
    }

    /// The same for the arguments on the edges out of `block`.
    pub fn resolve_edges(&mut self, block: Block) {
        for target in &mut self.blocks[block.index()].targets {
            for arg in &mut target.args {
                *arg = resolve(&self.values, *arg);
            }
        }
    }

    /// Adds a parameter. Every edge into `block` then needs another argument.
    pub fn add_param(&mut self, block: Block, ty: Type) -> Value {
        let param = self.push_value(ty, Def::Param(block));
        self.blocks[block.index()].params.push(param);
        self.is_changed = true;
        param
    }

    /// Adds a parameter that stands for `value`, and has its labels.
    pub fn add_param_like(&mut self, block: Block, value: Value) -> Value {
        let param = self.add_param(block, self.ty(value));
        self.copies.push((param, value));
        param
    }

    /// Drops the parameters of `block` that `keep` rejects, with their arguments on `incoming`,
    /// which must be all edges into it.
    pub fn retain_params(
        &mut self,
        block: Block,
        incoming: impl Iterator<Item = Edge>,
        keep: impl Fn(Value) -> bool,
    ) {
        let empty = ArenaVec::new_in(self.arena);
        let mut params = std::mem::replace(&mut self.blocks[block.index()].params, empty);
        for edge in incoming {
            let mut kept = params.iter().map(|&param| keep(param));
            self.target_mut(edge)
                .args
                .retain(|_| kept.next() == Some(true));
        }
        params.retain(|&param| keep(param));
        self.blocks[block.index()].params = params;
        self.is_changed = true;
    }

    /// Adds an empty block after `after` in the layout. It needs a terminator.
    pub fn add_block(&mut self, after: Block, is_cold: bool) -> Block {
        let block = self.push_block(self.source(self.terminator(after)));
        let next = self.blocks[after.index()].next.replace(block);
        let data = &mut self.blocks[block.index()];
        (data.next, data.is_cold, data.is_live) = (next, is_cold, true);
        block
    }

    /// Says that `block` seldom runs.
    pub fn mark_cold(&mut self, block: Block) {
        self.blocks[block.index()].is_cold = true;
    }

    /// The last block in the layout.
    pub fn last_block(&self) -> Block {
        self.blocks().last().unwrap_or(self.entry)
    }

    /// Takes `block` out of the function. No edge may lead to it.
    pub fn remove_block(&mut self, block: Block) {
        let data = &mut self.blocks[block.index()];
        data.is_live = false;
        data.targets.clear();
        self.is_changed = true;
    }

    /// An edge to `block` that passes `args`.
    pub fn edge_to(&self, block: Block, args: &[Value]) -> Target<'a> {
        Target {
            block,
            args: ArenaVec::from_iter_in(args.iter().copied(), self.arena),
        }
    }

    /// Ends `block` with a jump, a branch or a trap, in the place of the terminator that it has.
    pub fn terminate(
        &mut self,
        block: Block,
        kind: Kind,
        args: &[Value],
        targets: impl IntoIterator<Item = Target<'a>>,
    ) {
        let (sentinel, old) = (self.sentinel(block), self.terminator(block));
        if old != sentinel && self.kind(old).is_terminator() {
            self.remove(old);
        }
        self.push_inst(sentinel, kind, old, args, &[]);
        self.blocks[block.index()].targets = ArenaVec::from_iter_in(targets, self.arena);
    }

    /// Ends `block` with a trap in the place of `inst` and all that follows it.
    pub fn trap_at(&mut self, block: Block, inst: Inst, code: TrapCode) {
        let sentinel = self.sentinel(block);
        let trap = self.insert(inst, Kind::Trap(code), &[], &[]);
        self.connect(trap, sentinel);
        self.blocks[block.index()].targets.clear();
    }

    fn move_targets(&mut self, from: Block, to: Block) {
        let empty = ArenaVec::new_in(self.arena);
        let targets = std::mem::replace(&mut self.blocks[from.index()].targets, empty);
        self.blocks[to.index()].targets = targets;
    }

    /// Moves `inst` and the rest of `block` to a new block, to which `block` then jumps.
    pub fn split(&mut self, block: Block, inst: Inst) -> Block {
        debug_assert!(!self.is_removed(inst));
        let tail = self.add_block(block, self.is_cold(block));
        let (sentinel, tail_sentinel) = (self.sentinel(block), self.sentinel(tail));
        let (before, last) = (self.insts[inst.index()].previous, self.terminator(block));
        self.connect(tail_sentinel, inst);
        self.connect(last, tail_sentinel);
        self.connect(before, sentinel);
        self.move_targets(block, tail);
        self.terminate(block, Kind::Jump, &[], [self.edge_to(tail, &[])]);
        tail
    }

    /// Replaces the jump that ends `block` by its target, to which no other edge may lead.
    pub fn absorb_successor(&mut self, block: Block) {
        let Some(Target { block: tail, args }) = self.blocks[block.index()].targets.pop() else {
            return;
        };
        for (at, &arg) in args.iter().enumerate() {
            self.replace(self.params(tail)[at], arg);
        }
        self.remove(self.terminator(block));
        let (first, last) = (self.first(tail), self.terminator(tail));
        self.connect(self.terminator(block), first);
        self.connect(last, self.sentinel(block));
        self.move_targets(tail, block);
        self.remove_block(tail);
    }

    /// Adds a copy of `block` after `after`, and reports each value that it defines with its
    /// copy and the new block. The copy's operands and edges are still those of the original.
    pub fn copy_block(
        &mut self,
        block: Block,
        after: Block,
        mut copied: impl FnMut(Value, (Value, Block)),
    ) -> Block {
        let copy = self.add_block(after, self.is_cold(block));
        for at in 0..self.params(block).len() {
            let param = self.params(block)[at];
            copied(param, (self.add_param_like(copy, param), copy));
        }
        let mut current = Some(self.first(block));
        while let Some(inst) = current {
            let new = self.insert_copy(self.sentinel(copy), inst);
            for (&old, &new) in self.results(inst).iter().zip(self.results(new)) {
                copied(old, (new, copy));
            }
            current = self.next(inst);
        }
        let mut targets = self.blocks[block.index()].targets.clone();
        for arg in targets.iter_mut().flat_map(|target| &mut target.args) {
            if let def @ Def::Outcome(_) = self.def(*arg) {
                *arg = self.push_value(self.ty(*arg), def);
            }
        }
        self.blocks[copy.index()].targets = targets;
        copy
    }

    /// Makes `load` one that is not modelled: it stays where it is, and gives a new unknown each time.
    pub fn keep_in_place(&mut self, load: Inst) {
        let data = &mut self.insts[load.index()];
        if !matches!(data.origin, Origin::Near(_)) {
            let (impact, callee) = (super::Impact::Effect, None);
            data.kind = Kind::Unknown { impact, callee };
        }
    }

    /// Notes a change made through [`args_mut`](Self::args_mut) or [`target_mut`](Self::target_mut) alone.
    pub fn touch(&mut self) {
        self.is_changed = true;
    }
}
