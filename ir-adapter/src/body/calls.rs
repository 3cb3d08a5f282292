//! Calls that have a [`Summary`].
//!
//! ```text
//! call set_length(v0, v1)                 Impact::Effect, not Impact::Fence
//! (store 8 bytes, v0+16)                  a ghost
//! ```
//!
//! What a call may write follows it as *ghosts*: stores of no particular value, which are never
//! written out. So each walk that looks for stores finds them, with no word about calls. A ghost that
//! may write anywhere in its region has an address that nothing is known of. Only the interpreter asks
//! for the [`Call`], and does at once all that it and its ghosts do.

use super::accesses::Classifier;
use super::contents::{Fields, Transfer};
use super::pointers::Base;
use super::slots::Privacy;
use super::{Block, Body, ClassId, Formula, Impact, Inst, Kind, Place, TrapCode, Type, Value};
use crate::summary::declared_signature;
use crate::summary::expression::{Expression, Fetch, Operation, Step};
use crate::summary::libcalls::{self, Contents};
use crate::{Bounds, Contract, Length, Returns, Summaries, Summary, Write};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Op};
use cranelift_codegen::ir::{self, ExternalName, Function, InstructionData};
use smallvec::SmallVec;

/// The user trap code of a false fact, such as that a call does not return.
pub const FALSE_FACT_TRAP: u8 = 250;

/// The most bytes of one ghost.
const GHOST_BYTES: u64 = 128;

/// A longer write is taken to reach all of its slot, or else all memory.
const LONGEST_WRITE: u64 = 4 * GHOST_BYTES;

/// A call that would need more ghosts for memory that is not private is a fence.
const MOST_GHOSTS: usize = 16;

#[derive(Clone, Copy)]
struct Callee<'a> {
    summary: &'a Summary,
    contents: Option<Contents>,
    declaration: ir::FuncRef,
}

/// By instruction of the input, what it calls. It is empty if no callee has a summary.
#[derive(Clone, Copy, Default)]
pub(super) struct Callees<'a>(&'a [Option<Callee<'a>>]);

impl<'a> Callees<'a> {
    pub(super) fn new(
        arena: &'a Bump,
        function: &Function,
        contract: &'a Contract,
        summaries: &'a Summaries,
    ) -> Self {
        let dfg = &function.dfg;
        let describe = |(declaration, data): (_, &ir::ExtFuncData)| {
            let signature = declared_signature(function, declaration)?;
            let known = summaries.of_callee(function, declaration);
            let stated = || known.or_else(|| contract.summary_for(function, declaration));
            let (summary, contents) = match data.name {
                ExternalName::LibCall(name) if !data.patchable && stated().is_none() => {
                    let (summary, contents) = libcalls::summary_of(name, signature)?;
                    (summary, Some(contents))
                }
                _ => (stated()?, None),
            };
            summary.fits(signature).then_some(Callee {
                summary,
                contents,
                declaration,
            })
        };
        let declared = ArenaVec::from_iter_in(dfg.ext_funcs.iter().map(describe), arena);
        if declared.iter().all(Option::is_none) {
            return Self::default();
        }
        let callee = |number| match dfg.insts[ir::Inst::from_u32(number as u32)] {
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                *declared.get(func_ref.as_u32() as usize)?
            }
            _ => None,
        };
        Self(arena.alloc_slice_fill_with(dfg.num_insts(), callee))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What `inst` calls, if it is a call of the input or a copy of one.
    fn of(&self, body: &Body<'_>, inst: Inst) -> Option<Callee<'a>> {
        let callee = (*self.0.get(body.source(inst).as_u32() as usize)?)?;
        body.opcode(inst).map(|_| callee)
    }

    pub(super) fn summary(&self, body: &Body<'_>, inst: Inst) -> Option<&'a Summary> {
        Some(self.of(body, inst)?.summary)
    }

    /// The argument that `inst` is a call with, and gives as its only result.
    pub(super) fn returned_argument(&self, body: &Body<'_>, inst: Inst) -> Option<usize> {
        match (&self.summary(body, inst)?.sources[..], body.results(inst)) {
            ([source], [_]) if source.path.is_empty() => Some(source.argument as usize),
            _ => None,
        }
    }
}

/// A step of what a call gives, at one call.
#[derive(Clone, Copy)]
pub struct Evaluation {
    /// The step.
    pub step: Step,
    /// What it reads, if it is a load. The callee's alias regions may be others, so that has none but the caller's own.
    pub place: Option<Place>,
    /// The same bytes in another alias region, in which a later load may read them.
    pub named: Option<Place>,
}

/// What one call does, in terms of its own function's classes.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    /// The ranges of its results.
    pub bounds: &'a [Bounds],
    /// Integers that follow from its arguments and from memory before it.
    pub steps: &'a [Evaluation],
    /// Some of its results, each with the step that it equals.
    pub results: &'a [(u32, u8)],
    /// The steps that are not zero once it has returned, or with `false` those that are zero.
    pub ensures: &'a [(u8, bool)],
    /// What it may write, unless as a fence: a place at an argument, or else all the place's region.
    pub writes: &'a [(Option<usize>, Place)],
    /// Whether it may also write any memory that is not private.
    pub is_fence: bool,
    /// What it is sure to write at its first argument.
    pub transfers: &'a [Transfer],
}

impl<'a> Body<'a> {
    /// What `inst` does, if it is a call with a summary.
    #[inline]
    pub fn call(&self, inst: Inst) -> Option<&'a Call<'a>> {
        let call = (*self.calls.get(self.source(inst).as_u32() as usize)?)?;
        self.opcode(inst).map(|_| call)
    }

    /// Whether any function that it declares has a summary.
    pub fn has_summarized_calls(&self) -> bool {
        !self.callees.is_empty()
    }

    /// Whether `inst` is a call that writes nothing, cannot trap and always returns.
    pub fn is_harmless_call(&self, inst: Inst) -> bool {
        let is_harmless = |own: &Summary| own.writes_nothing() && own.returns == Returns::Always;
        self.next(inst).is_some() && self.callees.summary(self, inst).is_some_and(is_harmless)
    }

    /// Whether `inst` only stands for a write that the call before it may make, for its address, or for the
    /// [end of a private region](Self::ended_region). It
    /// is not written out, and a store's first operand is not what it stores.
    #[inline]
    pub fn is_ghost(&self, inst: Inst) -> bool {
        self.opcode(inst).is_none()
            && matches!(self.kind(inst), Kind::Store(_) | Kind::Unknown { .. })
    }

    /// Ends the block of each call that never returns, and drops what only such calls led to.
    pub(super) fn cut_after_final_calls(&mut self) {
        let is_final = |&(_, inst): &(Block, Inst)| {
            let never = |summary: &Summary| summary.returns == Returns::Never;
            self.callees.summary(self, inst).is_some_and(never)
        };
        let first_final = |block| self.insts_of([block]).find(is_final);
        let calls = ArenaVec::from_iter_in(self.blocks().filter_map(first_final), self.arena);
        let mut has_cut = false;
        for (block, call) in calls {
            if let (Some(next), Some(code)) = (self.next(call), TrapCode::user(FALSE_FACT_TRAP))
                && !self.ends_in_trap(block)
            {
                self.trap_at(block, next, code);
                has_cut = true;
            }
        }
        if has_cut {
            let is_reached = self.reached_blocks();
            let lost = self.blocks().filter(|block| !is_reached[block.index()]);
            for block in ArenaVec::from_iter_in(lost, self.arena) {
                self.remove_block(block);
            }
        }
    }

    fn reached_blocks(&self) -> &'a [bool] {
        let is_reached = filled(self.arena, self.block_count(), false);
        for block in self.flow(self.arena).order() {
            is_reached[block.index()] = true;
        }
        is_reached
    }

    /// Gives each call with a summary its [`Call`], its impact and its ghosts.
    pub(super) fn describe_calls(
        &mut self,
        function: &Function,
        privacy: &Privacy<'_>,
        classifier: &mut Classifier<'_, 'a>,
    ) {
        let (arena, callees) = (self.arena, self.callees);
        let with_callee = |(block, inst)| Some(((block, inst), callees.of(self, inst)?));
        let found = self.insts_of(self.blocks()).filter_map(with_callee);
        let found = ArenaVec::from_iter_in(found, arena);
        let has_contents = found.iter().any(|(_, callee)| callee.contents.is_some());
        let has_steps = found
            .iter()
            .any(|(_, callee)| callee.summary.has_expression());
        let needs_fields = has_contents || has_steps && function.dfg.alias_regions.len() > 0;
        let mut fields = needs_fields.then(|| Fields::new(self));
        let calls = filled(arena, function.dfg.num_insts(), None);
        for ((block, inst), callee) in found {
            let mut site = Site {
                body: self,
                privacy,
                classifier,
                block,
                inst,
                writes: ArenaVec::new_in(arena),
                is_fence: false,
            };
            site.add_writes(callee.summary);
            let mut expression = site.expression(callee, function);
            let steps = site.steps(&expression, fields.as_ref()).unwrap_or_else(|| {
                expression = Expression::default();
                &[]
            });
            let (writes, is_fence) = (site.writes.into_bump_slice(), site.is_fence);
            let transfers = match (&mut fields, callee.contents) {
                (Some(fields), Some(contents @ (Contents::Copied | Contents::Filled)))
                    if self.next(inst).is_some() =>
                {
                    fields.transfers(self, (block, inst), contents, privacy, classifier)
                }
                _ => &[],
            };
            let call = &*arena.alloc(Call {
                bounds: &callee.summary.results,
                steps,
                results: arena.alloc_slice_copy(&expression.results),
                ensures: arena.alloc_slice_copy(&expression.ensures),
                writes,
                is_fence,
                transfers,
            });
            calls[self.source(inst).as_u32() as usize] = Some(call);
            self.add_ghosts(inst, call);
        }
        self.calls = calls;
    }

    fn add_ghosts(&mut self, inst: Inst, call: &Call<'_>) {
        let (Some(next), Kind::Unknown { callee, .. }) = (self.next(inst), self.kind(inst)) else {
            return;
        };
        let impact = Impact::Effect;
        if !call.is_fence {
            self.insts[inst.index()].kind = Kind::Unknown { impact, callee };
        }
        let mut somewhere = None;
        for &(argument, place) in call.writes {
            let address = match argument {
                Some(at) => self.args(inst)[at],
                None => *somewhere.get_or_insert_with(|| {
                    let kind = Kind::Unknown {
                        impact,
                        callee: None,
                    };
                    self.compute(next, kind, &[], ir::types::I64.into())
                }),
            };
            self.insert_like(next, inst, Kind::Store(place), &[address, address]);
        }
    }

    /// Computes in front of each harmless call in a loop what it gives, so that the loop's own loads and tests
    /// can be moved without the call.
    ///
    /// The new loads name no alias region. Cranelift would not see that a store with one changes them.
    pub(super) fn restate_results(&mut self) {
        let flow = self.flow(self.arena);
        let in_loops = (self.blocks()).filter(|&block| flow.innermost_loop(block).is_some());
        let calls = (self.insts_of(in_loops)).filter(|&(_, inst)| self.is_harmless_call(inst));
        for (_, inst) in ArenaVec::from_iter_in(calls, self.arena) {
            if let Some(call) = self.call(inst)
                && !call.results.is_empty()
                && call.steps.iter().all(|step| self.can_be_restated(step))
            {
                let mut values = SmallVec::<[Value; 8]>::new();
                for &Evaluation { step, place, .. } in call.steps {
                    let operands = step.operands().iter().map(|&at| values[usize::from(at)]);
                    let operands = SmallVec::<[Value; 3]>::from_iter(operands);
                    let kind = match (step.operation, place) {
                        (Operation::Argument(at), _) => {
                            values.push(self.args(inst)[at as usize]);
                            continue;
                        }
                        (Operation::Compute(formula), _) => Kind::Pure(formula),
                        (_, Some(place)) => Kind::Load(place),
                        _ => Kind::Select,
                    };
                    values.push(self.compute(inst, kind, &operands, step.ty));
                }
                for &(result, step) in call.results {
                    self.replace(
                        self.results(inst)[result as usize],
                        values[usize::from(step)],
                    );
                }
            }
        }
        for inst in (0..self.insts.len() as u32).map(Inst) {
            self.resolve_args(inst);
        }
        flow.order()
            .iter()
            .for_each(|&block| self.resolve_edges(block));
    }

    fn can_be_restated(&self, &Evaluation { step, place, .. }: &Evaluation) -> bool {
        match (step.operation, place) {
            (Operation::Load(fetch), Some(place)) => {
                fetch.is_certain
                    && Type(fetch.ty) == step.ty
                    && !self.class(place.class).is_shared()
            }
            (Operation::Compute(Formula::Op(Op::Div(_) | Op::Rem(_))), _) => false,
            (Operation::Compute(formula), _) => formula.can_be_built(),
            (Operation::Result, _) => false,
            _ => true,
        }
    }
}

/// One call that is being described.
struct Site<'s, 'c, 'a> {
    body: &'s Body<'a>,
    privacy: &'s Privacy<'s>,
    classifier: &'s mut Classifier<'c, 'a>,
    block: Block,
    inst: Inst,
    writes: ArenaVec<'a, (Option<usize>, Place)>,
    is_fence: bool,
}

impl<'a> Site<'_, '_, 'a> {
    fn slot(&self, argument: u32) -> Option<u32> {
        (self.privacy).slot_at(self.inst, self.body.args(self.inst)[argument as usize])
    }

    fn add(&mut self, argument: Option<usize>, class: ClassId, offset: i32) {
        self.writes.push((argument, Place::whole(class, offset)));
    }

    fn add_writes(&mut self, summary: &Summary) {
        if self.body.next(self.inst).is_none() {
            self.is_fence = !summary.writes_nothing();
            return;
        }
        let Some(writes) = &summary.writes else {
            self.is_fence = true;
            for &argument in &summary.borrows {
                self.add_write_through(argument, 0, Length::Object);
            }
            return;
        };
        self.is_fence = writes.contains(&Write::Escaped);
        for write in writes {
            match write {
                &Write::Through {
                    argument,
                    offset,
                    length,
                } => self.add_write_through(argument, offset, length),
                Write::Region(name) => self.add_regions(|own| own == name),
                Write::AllBut(names) => {
                    self.add_regions(|own| !names.iter().any(|name| own == name));
                }
                Write::Escaped => {}
            }
        }
        let is_private = |&(_, place): &(_, Place)| self.classifier.is_private(place.class);
        let public = self.writes.iter().filter(|write| !is_private(write));
        self.is_fence |= public.count() > MOST_GHOSTS;
        if self.is_fence {
            self.writes.retain(is_private);
        }
    }

    fn add_regions(&mut self, is_written: impl Fn(&str) -> bool) {
        match self.classifier.ghosts_of_regions(is_written, MOST_GHOSTS) {
            Some(classes) => classes
                .into_iter()
                .for_each(|class| self.add(None, class, 0)),
            None => self.is_fence = true,
        }
    }

    fn add_write_through(&mut self, argument: u32, offset: i64, length: Length) {
        let (slot, at) = (self.slot(argument), argument as usize);
        // A ghost in no region would make a store of its own seem to change every region, as a memory's base.
        if slot.is_none() && (self.is_fence || self.body.is_sandboxed) {
            self.is_fence = true;
            return;
        }
        let bytes = self.extent(at, offset, length);
        let start = i32::try_from(offset).ok();
        let end = |(start, bytes): (i32, u64)| start.checked_add(bytes as i32);
        match start.zip(bytes.filter(|&bytes| bytes <= LONGEST_WRITE)) {
            Some((start, bytes)) if end((start, bytes)).is_some() => {
                for done in (0..bytes).step_by(GHOST_BYTES as usize) {
                    let size = (bytes - done).min(GHOST_BYTES) as u8;
                    let class = self.classifier.ghost(size, slot);
                    self.add(Some(at), class, start + done as i32);
                }
            }
            _ if slot.is_some() => {
                let class = self.classifier.ghost(1, slot);
                self.add(None, class, 0);
            }
            _ => self.is_fence = true,
        }
    }

    /// The most bytes that a write can have. One into a slot ends with that at the latest.
    fn extent(&self, argument: usize, offset: i64, length: Length) -> Option<u64> {
        let (body, args) = (self.body, self.body.args(self.inst));
        match length {
            Length::Bytes(bytes) => Some(bytes),
            Length::Argument(at) if let Some(bytes) = body.constant(args[at as usize]) => {
                Some(bytes & body.ty(args[at as usize]).term_width().mask())
            }
            Length::Argument(_) => match body.split_address(args[argument]) {
                (Base::Slot { size, .. }, start) => {
                    u64::try_from(i128::from(size) - start - i128::from(offset)).ok()
                }
                _ => None,
            },
            Length::Object => None,
        }
    }

    fn expression(&self, callee: Callee<'_>, function: &Function) -> Expression {
        let (body, mut expression) = (self.body, callee.summary.expression.clone());
        if let Some(signature) = declared_signature(function, callee.declaration) {
            (callee.summary.sources.iter())
                .for_each(|source| expression.add_source(source, signature));
        }
        if callee.contents == Some(Contents::Compared)
            && let (&[pointer, _, size], &[result]) =
                (body.args(self.inst), body.results(self.inst))
            && let Some(bytes) = body
                .constant(size)
                .filter(|_| body.ty(result).width().is_some())
        {
            return Expression::of_comparison(bytes, body.ty(pointer), body.ty(result))
                .unwrap_or_default();
        }
        expression
    }

    /// The caller's certain and guessed classes for what `fetch` reads at an argument.
    fn classes_at(
        &self,
        fields: &Fields<'_>,
        address: Operation,
        fetch: Fetch,
    ) -> Option<[Option<ClassId>; 2]> {
        let Operation::Argument(at) = address else {
            return None;
        };
        let address = self
            .body
            .split_address(self.body.args(self.inst)[at as usize]);
        let (call, bytes) = ((self.block, self.inst), (fetch.offset, fetch.ty.bytes()));
        Some([
            fields.certain_class(self.classifier, call, address, bytes),
            fields.guessed_class(address, fetch.offset),
        ])
    }

    /// There are none if a step makes an address of a private slot in a way that is not followed.
    fn steps(
        &mut self,
        expression: &Expression,
        fields: Option<&Fields<'_>>,
    ) -> Option<&'a [Evaluation]> {
        let mut slots = SmallVec::<[Option<u32>; 8]>::new();
        let mut steps = ArenaVec::new_in(self.body.arena);
        for &step in &expression.steps {
            let (mut operands, mut place, mut named) = (step.operands().iter(), None, None);
            let mut next = || slots[usize::from(*operands.next()?)];
            let slot = match (step.operation, [next(), next(), next()]) {
                (Operation::Argument(at), _) => self.slot(at),
                (Operation::Load(fetch), [slot, ..]) => {
                    let address = expression.steps[usize::from(step.operands()[0])].operation;
                    let known = fields.filter(|_| slot.is_none());
                    let likes = known.and_then(|fields| self.classes_at(fields, address, fetch));
                    let [certain, guessed] = likes.unwrap_or_default();
                    place = Some(self.classifier.place_of(fetch, certain, slot));
                    named = Some(self.classifier.place_of(fetch, certain.or(guessed), slot))
                        .filter(|&own| Some(own) != place);
                    None
                }
                (Operation::Compute(Formula::Add), [slot, None, _] | [None, slot, _]) => slot,
                (Operation::Compute(Formula::Sub), [slot, None, _]) => slot,
                (Operation::Compute(Formula::Op(Op::Compare(_))), _) => None,
                (Operation::Select, [_, None, None]) | (_, [None, None, None]) => None,
                _ => return None,
            };
            slots.push(slot);
            steps.push(Evaluation { step, place, named });
        }
        Some(steps.into_bump_slice())
    }
}
