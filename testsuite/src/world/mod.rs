//! Everything outside the function under test: its memory, and callees that do their worst.
//!
//! Both executors share this. What a callee does depends only on the input's seed and on how
//! many calls came before, so two runs that agree so far get the same answer.

mod footprint;
mod library;
mod rules;
mod summary;

pub(crate) use crate::memory::mix;
pub(crate) use footprint::Footprint;
pub(crate) use library::{Routine, Transfer};
pub(crate) use rules::{Access, FreeLoads, Promises, Rules};

use crate::input::{Cell, CellRole, Input, numbers};
use crate::memory::{Area, AreaKind, Memory, Place};
use crate::trace::{Bits, Call, Outcome, Snapshot, Trace};
use cranelift_codegen::ir::{
    DebugTag, ExternalName, FuncRef, Function, Inst, InstructionData, StackSlot, Type,
};
use fastrand::Rng;

/// Of later calls only a digest of memory is kept, as a loop can make thousands.
const DETAILED_CALLS: usize = 32;

fn digest(memory: &Snapshot) -> u64 {
    memory.iter().fold(0, |digest, &(address, word)| {
        mix(mix(digest ^ address) ^ word)
    })
}

/// What is known of a call without running it.
#[derive(Clone, Debug)]
pub(crate) struct CallSite {
    /// The name of the callee. For an indirect call, its address is the first argument.
    pub callee: String,
    /// What it is, if it is one of the library's routines on memory.
    pub routine: Option<Routine>,
    /// Whether it may be patched away, so that no summary holds of it.
    is_patchable: bool,
    pub returns: Vec<Type>,
    /// How many exception handlers it may leave through.
    pub handlers: usize,
    /// The slots that its stack map or debug tags name.
    pub exposed: Vec<StackSlot>,
}

impl CallSite {
    pub fn of(function: &Function, inst: Inst) -> Self {
        let dfg = &function.dfg;
        let data = &dfg.insts[inst];
        let mapped = dfg.user_stack_map_entries(inst).unwrap_or_default();
        let mut exposed = Vec::from_iter(mapped.iter().map(|entry| entry.slot));
        for tag in function.debug_tags.get(inst) {
            if let DebugTag::StackSlot(slot) = *tag {
                exposed.push(slot);
            }
        }
        let signature = dfg.call_signature(inst).map(|sig| &dfg.signatures[sig]);
        let returns = signature.into_iter().flat_map(|sig| &sig.returns);
        Self {
            callee: match direct_callee(data) {
                Some(callee) => symbol(function, &dfg.ext_funcs[callee].name),
                None => "indirectly".to_owned(),
            },
            routine: direct_callee(data).and_then(|callee| Routine::of(function, callee)),
            is_patchable: direct_callee(data).is_some_and(|callee| dfg.ext_funcs[callee].patchable),
            returns: returns.map(|result| result.value_type).collect(),
            handlers: handlers(function, inst),
            exposed,
        }
    }
}

/// How many exception handlers the call `inst` may leave through.
pub(crate) fn handlers(function: &Function, inst: Inst) -> usize {
    let table = function.dfg.insts[inst].exception_table();
    table.map_or(0, |table| {
        function.dfg.exception_tables[table].all_branches().len() - 1
    })
}

pub(crate) fn direct_callee(data: &InstructionData) -> Option<FuncRef> {
    match *data {
        InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
            Some(func_ref)
        }
        _ => None,
    }
}

/// A name as CLIF prints it, which unlike the name itself means the same in every function.
pub(crate) fn symbol(function: &Function, name: &ExternalName) -> String {
    name.display(Some(&function.params)).to_string()
}

/// An address that stands for a symbol and lies in no area.
pub(crate) fn symbol_address(symbol: &str) -> u64 {
    let hash = symbol
        .bytes()
        .fold(0, |hash, byte| mix(hash ^ u64::from(byte)));
    0x1_0000 + (hash & 0x7f_fff0)
}

/// How a callee comes back.
pub(crate) struct Reply {
    /// The handler that it throws to, if it throws.
    pub handler: Option<usize>,
    pub results: Vec<Bits>,
    pub payload: [Bits; 2],
}

impl Reply {
    pub fn of(results: Vec<Bits>) -> Self {
        Self {
            handler: None,
            results,
            payload: [Bits(0); 2],
        }
    }
}

/// The state of one run.
pub(crate) struct World<'a> {
    pub input: &'a Input,
    pub memory: Memory,
    calls: Vec<Call>,
    rng: Rng,
}

impl<'a> World<'a> {
    pub fn new(input: &'a Input) -> Self {
        Self {
            input,
            memory: input.memory.clone(),
            calls: Vec::new(),
            rng: Rng::with_seed(input.seed),
        }
    }

    /// Makes an area for each stack slot of `function` and gives the index of the first.
    pub fn push_slots(&mut self, function: &Function) -> Result<usize, Outcome> {
        let first = self.memory.areas.len();
        for slot in function.sized_stack_slots.values() {
            let seed = mix(self.input.seed ^ self.memory.areas.len() as u64);
            self.memory
                .add(AreaKind::PrivateSlot, slot.size.into(), seed)
                .ok_or_else(|| Outcome::Unsupported("too many stack slots".into()))?;
        }
        Ok(first)
    }

    /// Lets callees at the slots that `site` names, in the frame whose slots start at area `first_slot`.
    pub fn expose(&mut self, site: &CallSite, first_slot: usize) {
        for slot in &site.exposed {
            let index = first_slot + slot.as_u32() as usize;
            if let Some(area) = self.memory.areas.get_mut(index) {
                area.kind = AreaKind::EscapedSlot;
            }
        }
    }

    /// Records a call, and plays the callee.
    pub fn call(&mut self, site: &CallSite, args: Vec<Bits>) -> Result<Reply, Outcome> {
        let (summary, copies) = (self.summary_of(site), self.copies(site, &args)?);
        let borrowed = self.record(site, &args, summary.map_or(&[], |summary| &summary.borrows));
        if let Some(pointer) = self.input.allocator.answer(&self.calls) {
            return Ok(Reply::of(vec![pointer; site.returns.len()]));
        }
        self.memory.calls += 1;
        match summary.and_then(|summary| summary.writes.as_ref()) {
            Some(writes) => self.write_only(writes, &args, &borrowed),
            None => self.write_anything(),
        }
        self.set_kinds(&borrowed, AreaKind::PrivateSlot);
        let rng = &mut self.rng;
        let result = |(place, &ty)| match self.input.results.get(&(site.callee.clone(), place)) {
            Some(&usual) if rng.u8(..8) > 0 => Bits::truncated(usual.into(), ty),
            _ => numbers::any(rng, ty),
        };
        let reply = Reply {
            results: Vec::from_iter(site.returns.iter().enumerate().map(result)),
            handler: (site.handlers > 0 && rng.bool()).then(|| rng.usize(..site.handlers)),
            payload: [Bits(rng.u128(..32)), Bits(rng.u128(..32))],
        };
        match summary {
            Some(summary) => self.restrict(reply, summary, &site.returns, copies),
            None => Ok(reply),
        }
    }

    /// Notes the call with all that its callee can see. Gives the slots that are open to it only
    /// because it `borrows` an argument.
    fn record(&mut self, site: &CallSite, args: &[Bits], borrows: &[u32]) -> Vec<usize> {
        let (lent, given): (Vec<_>, Vec<_>) = (0..)
            .zip(args)
            .partition(|(place, _)| borrows.contains(place));
        for (_, arg) in given {
            self.escape(arg.0 as u64);
        }
        let mut memory = self.follow_pointers();
        let mut borrowed =
            Vec::from_iter(lent.iter().filter_map(|(_, arg)| self.escape(arg.0 as u64)));
        if !borrowed.is_empty() {
            memory = self.follow_pointers();
            // A slot that holds its own address gives that away.
            let holds = |word: u64, area| {
                self.memory
                    .locate(word, 0)
                    .is_some_and(|place| place.area == area)
            };
            borrowed.retain(|&area| !memory.iter().any(|&(_, word)| holds(word, area)));
        }
        self.calls.push(Call {
            callee: site.callee.clone(),
            args: args.to_vec(),
            digest: digest(&memory),
            memory: if self.calls.len() < DETAILED_CALLS {
                memory
            } else {
                Vec::new()
            },
        });
        borrowed
    }

    /// Lets callees at each slot whose address they can load, and gives what they can see.
    fn follow_pointers(&mut self) -> Snapshot {
        loop {
            let visible = self.memory.snapshot(|kind| kind != AreaKind::PrivateSlot);
            if !visible.iter().any(|&(_, word)| self.escape(word).is_some()) {
                return visible;
            }
        }
    }

    fn set_kinds(&mut self, areas: &[usize], kind: AreaKind) {
        areas
            .iter()
            .for_each(|&area| self.memory.areas[area].kind = kind);
    }

    fn write_anything(&mut self) {
        self.scribble();
        for cell in &self.input.cells {
            if self.rng.bool() {
                self.change(cell);
            }
        }
        self.fill_slots();
    }

    /// Gives the pointers that a slot should hold to each that a callee has had its way with.
    fn fill_slots(&mut self) {
        for &(slot, model) in &self.input.fillings {
            let area = self.input.memory.areas.len() + slot;
            let is_open = |area: &&Area| area.kind == AreaKind::EscapedSlot;
            let Some(len) = self
                .memory
                .areas
                .get(area)
                .filter(is_open)
                .map(|area| area.len)
            else {
                continue;
            };
            // One that has been overwritten once would be left with noise.
            if !self.memory.areas[area].scribbled {
                if self.rng.bool() {
                    continue;
                }
                self.memory.areas[area].scribble(self.rng.u64(..));
            }
            for cell in self
                .input
                .cells
                .iter()
                .filter(|cell| cell.place.area == model.area)
            {
                let offset = cell.place.offset.wrapping_sub(model.offset);
                if offset.saturating_add(cell.size.into()) <= len {
                    let value = self.memory.get(cell.place, cell.size);
                    self.memory.set(Place { area, offset }, cell.size, value);
                }
            }
        }
    }

    /// Lets callees at the slot that `address` points into. Gives its area if that is news.
    fn escape(&mut self, address: u64) -> Option<usize> {
        let area = self.memory.locate(address, 0)?.area;
        if self.memory.areas[area].kind != AreaKind::PrivateSlot {
            return None;
        }
        self.memory.areas[area].kind = AreaKind::EscapedSlot;
        Some(area)
    }

    fn scribble(&mut self) {
        let cells = &self.input.cells;
        let kept: Vec<_> = (cells.iter())
            .map(|cell| self.memory.get(cell.place, cell.size))
            .collect();
        let seed = self.rng.u64(..);
        for (index, area) in self.memory.areas.iter_mut().enumerate() {
            let seed = mix(seed ^ index as u64);
            if matches!(area.kind, AreaKind::Shared | AreaKind::EscapedSlot) && seed >> 63 == 0 {
                area.scribble(seed);
            }
        }
        for (cell, value) in cells.iter().zip(kept) {
            self.memory.set(cell.place, cell.size, value);
        }
    }

    /// Changes a cell as far as its role allows. That may grow or move a heap.
    fn change(&mut self, cell: &Cell) {
        let old = self.memory.get(cell.place, cell.size);
        let new = match cell.role {
            CellRole::Fixed => return,
            CellRole::Either(values) => values[usize::from(self.rng.u8(..3) == 0)],
            CellRole::Promised(promise) => promise.next(&mut self.rng, old),
            CellRole::HeapLength(promise, heap) => {
                let new = promise.next(&mut self.rng, old);
                self.memory.areas[heap].len = new.min(self.memory.max_area_len());
                new
            }
            CellRole::HeapBase(heap) => {
                self.memory.relocate(heap);
                self.memory.areas[heap].start
            }
        };
        self.memory.set(cell.place, cell.size, new);
    }

    /// Ends the run. The stack dies with it, so slots are not part of the last snapshot.
    pub fn finish(&mut self, outcome: Outcome) -> Trace {
        Trace {
            calls: std::mem::take(&mut self.calls),
            outcome,
            memory: self.memory.snapshot(|kind| !kind.is_slot()),
            cost: 0,
        }
    }
}
