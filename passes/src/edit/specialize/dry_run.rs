//! Runs a loop's first iteration ahead with no effect, up to the last load that is wanted of it.
//!
//! A `notrap` load may be safe only because of what comes before it. So the run makes each branch and
//! check that the iteration would, and gives up where that would leave the usual paths. It skips the
//! stores, and gives up if a load that it goes on from reads a byte of one. So it loads only what the
//! iteration is about to, and nothing but a skipped store lies between. What can trap comes before all
//! of those, and so traps as it would have.

use crate::analysis::usual::{Survey, Use, UsualIteration, may_trap, overlap};
use clif_opt_domains::collections::{FastMap, fast_map};
use clif_opt_domains::{Comparison, Edge, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Target, Type, Value};
use smallvec::SmallVec;

/// The bytes from `address + offset` on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Bytes {
    pub(super) address: Value,
    pub(super) offset: i64,
    pub(super) count: i64,
}

pub(super) struct DryRun<'r, 'a, 'f> {
    pub(super) body: &'r mut Body<'f>,
    pub(super) survey: &'r Survey<'a>,
    pub(super) usual: &'r UsualIteration<'a>,
    /// The block that is being filled, and the last in the layout.
    current: Block,
    last: Block,
    failure: Block,
    /// What each value that it needs of the loop is in the run.
    values: FastMap<'a, Value, Option<Value>>,
    blocks: FastMap<'a, Block, Block>,
    /// The fixed values that it has computed for tests, on every way to where it is.
    recomputed: FastMap<'a, Value, Value>,
    /// The stores that it has come past.
    skipped: &'r [Use],
    /// The pairs that every way to the end has found apart.
    tested: Vec<[Bytes; 2]>,
}

impl<'r, 'a, 'f> DryRun<'r, 'a, 'f> {
    /// `start` jumps to the loop with `arguments`, and is to end in the run instead.
    pub(super) fn new(
        body: &'r mut Body<'f>,
        survey: &'r Survey<'a>,
        usual: &'r UsualIteration<'a>,
        [start, failure]: [Block; 2],
        arguments: &[Value],
    ) -> Self {
        let arena = survey.invariants.cx.arena();
        let mut values = fast_map(arena);
        let params = body.params(usual.blocks[0]).iter().copied();
        values.extend(params.zip(arguments.iter().copied().map(Some)));
        Self {
            body,
            survey,
            usual,
            current: start,
            last: start,
            failure,
            values,
            blocks: fast_map(arena),
            recomputed: fast_map(arena),
            skipped: &[],
            tested: Vec::new(),
        }
    }

    /// Makes the run, and returns what it finds in each location.
    pub(super) fn load_locations(&mut self) -> Vec<Value> {
        let (usual, accesses) = (self.usual, &self.usual.accesses);
        let firsts = accesses.locations.iter().map(|location| location.load);
        let wanted = Vec::from_iter(firsts.clone().chain(usual.repeated.iter().copied()));
        let mut insts = Vec::from_iter(self.body.insts_of(usual.blocks.iter().copied()));
        let last = insts.iter().rposition(|(_, inst)| wanted.contains(inst));
        insts.truncate(last.map_or(0, |last| last + 1));
        self.mark_needed(&insts, &wanted);
        let (mut loads, mut block) = (accesses.loads.iter(), usual.blocks[0]);
        for &(home, inst) in &insts {
            if home != block {
                if !self.survey.paths.is_on_spine(block) {
                    self.recomputed.clear();
                }
                block = home;
                self.current = self.block_for(block);
            }
            match self.body.kind(inst) {
                Kind::Load(_) => loads
                    .next()
                    .into_iter()
                    .for_each(|load| self.load(load, &wanted)),
                Kind::Store(_) => self.skipped = &accesses.stores[..self.skipped.len() + 1],
                Kind::TrapIf { nonzero, .. } => {
                    let flag = self.value(self.body.args(inst)[0]);
                    self.go_on_if(flag, !nonzero);
                }
                kind @ (Kind::Jump | Kind::Branch) => self.branch(block, inst, kind),
                _ if self.is_needed(inst) => self.copy(inst),
                _ => {}
            }
        }
        firsts
            .map(|load| self.value(self.body.results(load)[0]))
            .collect()
    }

    /// Ends the run with a jump to `passed`.
    pub(super) fn finish(self, passed: Block) {
        let target = self.body.edge_to(passed, &[]);
        self.body.terminate(self.current, Kind::Jump, &[], [target]);
    }

    fn is_needed(&self, inst: Inst) -> bool {
        let is_used = |result| self.values.contains_key(result);
        may_trap(self.body, inst) || self.body.results(inst).iter().any(is_used)
    }

    /// Notes the values that decide where the run goes and what it loads.
    fn mark_needed(&mut self, insts: &[(Block, Inst)], wanted: &[Inst]) {
        let (survey, usual) = (self.survey, self.usual);
        let mut stores = usual.accesses.stores.iter().rev();
        let mut needed = SmallVec::<[Value; 8]>::new();
        for &(block, inst) in insts.iter().rev() {
            let args = self.body.args(inst);
            match self.body.kind(inst) {
                Kind::Store(_) => {
                    let is_forwarded = stores
                        .find(|store| store.inst == inst)
                        .is_some_and(|store| store.location.is_some());
                    needed.extend_from_slice(&args[usize::from(!is_forwarded)..]);
                }
                Kind::TrapIf { .. } | Kind::Branch => needed.extend_from_slice(args),
                _ if self.is_needed(inst) || wanted.contains(&inst) => {
                    needed.extend_from_slice(args)
                }
                _ => {}
            }
            if self.body.next(inst).is_none() {
                for (index, target) in (0..).zip(self.body.targets(block)) {
                    if survey.paths.takes(usual.id, Edge { from: block, index }) {
                        let passed = self.body.params(target.block).iter().zip(&target.args);
                        needed.extend(
                            passed
                                .filter(|pair| self.values.contains_key(pair.0))
                                .map(|pair| *pair.1),
                        );
                    }
                }
            }
            for value in needed.drain(..) {
                self.values.entry(value).or_insert(None);
            }
        }
    }

    /// What `value` is in the run. One that is fixed need not have been passed yet.
    pub(super) fn value(&mut self, value: Value) -> Value {
        let (invariants, id) = (&self.survey.invariants, self.usual.id);
        if !invariants.is_inside(id, value) {
            return value;
        }
        self.values.get(&value).copied().flatten().unwrap_or(value)
    }

    /// The same for a value that is fixed, which may lie in an arm or beyond the end of the run.
    pub(super) fn fixed(&mut self, value: Value) -> Value {
        let (invariants, id) = (&self.survey.invariants, self.usual.id);
        if let Some(same) = invariants.same(id, value) {
            return self.fixed(same);
        }
        if let Some(&known) = self.recomputed.get(&value) {
            return known;
        }
        match self.body.def(value) {
            Def::Result(inst) if invariants.is_inside(id, value) && self.body.is_pure(inst) => {
                let mut args = SmallVec::<[Value; 3]>::from_slice(self.body.args(inst));
                args.iter_mut().for_each(|arg| *arg = self.fixed(*arg));
                let copy = self
                    .body
                    .insert_copy(self.body.terminator(self.current), inst);
                self.body.args_mut(copy).copy_from_slice(&args);
                *(self.recomputed.entry(value)).or_insert(self.body.results(copy)[0])
            }
            _ => self.value(value),
        }
    }

    fn copy(&mut self, inst: Inst) {
        let copy = self
            .body
            .insert_copy(self.body.terminator(self.current), inst);
        for at in 0..self.body.args(inst).len() {
            self.body.args_mut(copy)[at] = self.value(self.body.args(inst)[at]);
        }
        let results = self.body.results(inst).iter().zip(self.body.results(copy));
        self.values
            .extend(results.map(|(&old, &new)| (old, Some(new))));
    }

    /// The bytes of an access that the run has come to.
    pub(super) fn bytes(&mut self, used: &Use) -> Bytes {
        let args = self.body.args(used.inst);
        let address = args[args.len() - 1];
        Bytes {
            address: match self.survey.invariants.is_fixed(self.usual.id, address) {
                true => self.fixed(address),
                false => self.value(address),
            },
            offset: self
                .body
                .kind(used.inst)
                .place()
                .map_or(0, |place| place.offset.into()),
            count: used.access.bytes.into(),
        }
    }

    fn load(&mut self, load: &Use, wanted: &[Inst]) {
        let (accesses, result) = (&self.usual.accesses, self.body.results(load.inst)[0]);
        let location = load.location.map(|place| &accesses.locations[place]);
        let first = location.map_or(load.inst, |location| location.load);
        if !self.is_needed(load.inst) && !wanted.contains(&load.inst) {
            return;
        }
        let is_own = |store: &&Use| location.is_some() && store.location == load.location;
        // What nothing goes on from may be out of date.
        if location.is_some() || self.values.contains_key(&result) {
            for store in self.skipped.iter().filter(|store| !is_own(store)) {
                if overlap(self.survey.invariants.cx, &load.access, &store.access) != Some(false) {
                    let read = match load.location {
                        Some(place) => super::overlap::neighbourhood(self, place),
                        None => self.bytes(load),
                    };
                    let written = self.bytes(store);
                    self.require_apart(written, read, self.survey.paths.is_on_spine(load.block));
                }
            }
        }
        let known = match self.skipped.iter().rfind(is_own) {
            Some(store) => self.body.args(store.inst)[0],
            None if first != load.inst => self.body.results(first)[0],
            None => return self.copy(load.inst),
        };
        let known = self.value(known);
        self.values.insert(result, Some(known));
    }

    /// How far `written` could move up and stay apart from `read`. If they overlap, it is above
    /// the last of these.
    pub(super) fn room_below(
        body: &mut Body<'_>,
        before: Inst,
        written: Bytes,
        read: Bytes,
    ) -> [Value; 2] {
        let ty = body.ty(written.address);
        let mut constant = |number: i64| {
            let bits = number as u64 & ty.term_width().mask();
            body.compute(before, Kind::Pure(Formula::Const(bits)), &[], ty)
        };
        let shift = constant(read.offset - written.offset - written.count);
        let most = constant(-(read.count + written.count));
        let distance = body.compute(
            before,
            Kind::Pure(Formula::Sub),
            &[read.address, written.address],
            ty,
        );
        [
            body.compute(before, Kind::Pure(Formula::Add), &[distance, shift], ty),
            most,
        ]
    }

    /// Gives up if the two overlap. Returns the room below `read`, unless that has been asked before.
    pub(super) fn require_apart(
        &mut self,
        written: Bytes,
        read: Bytes,
        is_on_spine: bool,
    ) -> Option<Value> {
        if self.tested.contains(&[written, read]) {
            return None;
        }
        self.tested.extend(is_on_spine.then_some([written, read]));
        Some(self.room(written, read))
    }

    /// The same, asked anew.
    pub(super) fn room(&mut self, written: Bytes, read: Bytes) -> Value {
        let operands =
            Self::room_below(self.body, self.body.terminator(self.current), written, read);
        let are_apart = self.compute(Op::Compare(Comparison::ULE), &operands, Type::FLAG);
        self.go_on_if(are_apart, true);
        operands[0]
    }

    /// A new value. A division must be by something that is not zero.
    pub(super) fn compute(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        let kind = match op {
            Op::Div(_) => Kind::Partial(Formula::Op(op)),
            _ => Kind::Pure(Formula::Op(op)),
        };
        self.body
            .compute(self.body.terminator(self.current), kind, args, ty)
    }

    pub(super) fn constant(&mut self, bits: u64, ty: Type) -> Value {
        let before = self.body.terminator(self.current);
        self.body
            .compute(before, Kind::Pure(Formula::Const(bits)), &[], ty)
    }

    fn add_block(&mut self) -> Block {
        self.last = self.body.add_block(self.last, false);
        let to_failure = self.body.edge_to(self.failure, &[]);
        self.body
            .terminate(self.last, Kind::Jump, &[], [to_failure]);
        self.last
    }

    fn go_on_if(&mut self, flag: Value, is_set: bool) {
        let next = self.add_block();
        let mut ways = [next, self.failure].map(|block| self.body.edge_to(block, &[]));
        ways.swap(0, usize::from(!is_set));
        self.body
            .terminate(self.current, Kind::Branch, &[flag], ways);
        self.current = next;
    }

    fn needed_parameters(&self, block: Block) -> SmallVec<[(usize, Value); 8]> {
        let params = self.body.params(block).iter().copied().enumerate();
        params
            .filter(|(_, param)| self.values.contains_key(param))
            .collect()
    }

    fn block_for(&mut self, block: Block) -> Block {
        if let Some(&known) = self.blocks.get(&block) {
            return known;
        }
        let new = self.add_block();
        for (_, param) in self.needed_parameters(block) {
            let own = self.body.add_param(new, self.body.ty(param));
            self.values.insert(param, Some(own));
        }
        self.blocks.insert(block, new);
        new
    }

    fn branch(&mut self, from: Block, inst: Inst, kind: Kind) {
        let mut targets = SmallVec::<[Target<'f>; 2]>::new();
        for index in 0..self.body.targets(from).len() as u32 {
            let edge = Edge { from, index };
            let mut target = self.body.edge_to(self.failure, &[]);
            if self.survey.paths.takes(self.usual.id, edge) {
                let to = self.body.target(edge).block;
                target.block = self.block_for(to);
                for (at, _) in self.needed_parameters(to) {
                    target
                        .args
                        .push(self.value(self.body.target(edge).args[at]));
                }
            }
            targets.push(target);
        }
        let flag = self
            .body
            .args(inst)
            .first()
            .copied()
            .map(|flag| self.value(flag));
        self.body
            .terminate(self.current, kind, flag.as_slice(), targets);
    }
}
