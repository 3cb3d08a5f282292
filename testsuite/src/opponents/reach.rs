//! How far an access of the original can go, whatever an opponent does.
//!
//! Nothing says what lies behind a memory. Under guard pages an access may go 4 GiB past its base,
//! and one that only a trap protects goes as far on a wrong path. Neither is an escape, and a
//! search would often fail to show that the original does the same. So the address is evaluated
//! over intervals: pointers and lengths are those of the run, and the rest is anything. An interval
//! that is too wide hides an escape, and never invents one.

use super::sandbox::{self, Sandbox};
use crate::input::{CellRole, Input};
use crate::interpret::{Opponent, Stray};
use crate::memory::Memory;
use crate::origin::{self, address_of};
use crate::trace::mask;
use crate::world::{Routine, direct_callee};
use clif_opt_ir_adapter::Contract;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{
    Block, BlockArg, Function, Inst, InstructionData, Opcode, Value, ValueDef,
};
use std::collections::BTreeSet;

/// About how many values one address may depend on. Operands share what their user has left.
const EFFORT: u32 = 1 << 14;
/// The same for a number that is handed on, of which there are many more.
const EFFORT_FOR_A_NUMBER: u32 = 1 << 8;
/// How many instructions are searched backwards for checks, or for a store.
const LOOKBACK: usize = 200;
/// What an access is taken to have behind it, if nothing keeps it in its memory.
const RESERVATION: u64 = 1 << 32;

/// The numbers from `low` to `high`, and those up to `near_null` if a guard may have given null.
#[derive(Clone, Copy)]
struct Span {
    low: u64,
    high: u64,
    near_null: Option<u64>,
    /// Whether a comparison has narrowed it.
    is_checked: bool,
}

impl Span {
    fn new(low: u64, high: u64) -> Self {
        Self {
            low,
            high,
            near_null: None,
            is_checked: false,
        }
    }

    fn exactly(value: u64) -> Self {
        Self::new(value, value)
    }

    fn contains(self, number: u64) -> bool {
        (self.low..=self.high).contains(&number) || Some(number) <= self.near_null
    }

    fn single(self) -> Option<u64> {
        (self.low == self.high && self.near_null.is_none()).then_some(self.low)
    }

    /// From zero up to `high`, by way of `self`.
    fn up_to(self, high: u64) -> Self {
        Self {
            is_checked: self.is_checked,
            ..Self::new(0, high)
        }
    }

    /// The same numbers, and those between.
    fn flattened(self) -> Self {
        self.near_null
            .map_or(self, |low| self.up_to(low.max(self.high)))
    }

    fn join(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            near_null: self.near_null.max(other.near_null),
            is_checked: self.is_checked || other.is_checked,
        }
    }

    /// The sum modulo `most + 1`, unless some of it wraps and some does not.
    fn plus(self, other: Self, most: u64) -> Option<Self> {
        let (this, other) = match self.near_null {
            Some(_) => (self, other.flattened()),
            None => (other, self),
        };
        let low = this.low.wrapping_add(other.low) & most;
        let width = (this.high - this.low).checked_add(other.high - other.low)?;
        Some(Self {
            low,
            high: low.checked_add(width).filter(|&high| high <= most)?,
            near_null: this.near_null.map(|low| low.saturating_add(other.high)),
            is_checked: this.is_checked || other.is_checked,
        })
    }
}

/// That `value` is at most `limit`, less one if `is_strict`.
#[derive(Clone, Copy)]
struct Check {
    value: Value,
    limit: Value,
    is_strict: bool,
}

pub(super) struct Reach<'a> {
    function: &'a Function,
    sandbox: Sandbox<'a>,
    graph: ControlFlowGraph,
    dominators: DominatorTree,
    /// The regions that the function and its callees store to.
    stored: BTreeSet<Option<&'a str>>,
}

impl<'a> Reach<'a> {
    pub fn new(function: &'a Function, callees: &'a [Function], contract: &'a Contract) -> Self {
        let graph = ControlFlowGraph::with_function(function);
        let mut stored = BTreeSet::new();
        for function in callees.iter().chain([function]) {
            for inst in origin::instructions(function) {
                let data = &function.dfg.insts[inst];
                let routine = direct_callee(data).and_then(|callee| Routine::of(function, callee));
                let is_store = data.opcode().can_store() && address_of(function, inst).is_some();
                if is_store || routine.is_some() {
                    stored.insert(sandbox::region(function, inst));
                }
            }
        }
        Self {
            function,
            sandbox: Sandbox::new(function, contract),
            dominators: DominatorTree::with_function(function, &graph),
            graph,
            stored,
        }
    }

    /// Whether `opponent` may bring about `stray`, in a run of `input` that now has `memory`.
    pub fn covers(&self, stray: Stray, opponent: Opponent, input: &Input, memory: &Memory) -> bool {
        let (access, address) = (stray.inst, stray.value);
        let traps_stop = opponent == Opponent::RacingThread;
        let mut evaluation = Evaluation {
            reach: self,
            input,
            memory,
            traps_stop,
            checks: Vec::new(),
            is_limit: false,
            has_bounds_checks: false,
        };
        if let Some(place) = stray.operand {
            return evaluation.may_hand_on(stray.inst, place, stray.value);
        }
        if traps_stop {
            evaluation.add_checks_before(access);
        } else {
            evaluation.has_bounds_checks = self.sandbox.is_untrusted(access);
        }
        let Some(mut span) = evaluation.address(access, EFFORT) else {
            return true;
        };
        let is_inside = memory.locate(span.low, (span.high - span.low).min(RESERVATION) + 1);
        if !span.is_checked && is_inside.is_none() {
            span.high = span.high.max(span.low.saturating_add(RESERVATION));
        }
        span.contains(address)
    }
}

struct Evaluation<'e> {
    reach: &'e Reach<'e>,
    input: &'e Input,
    memory: &'e Memory,
    traps_stop: bool,
    checks: Vec<Check>,
    /// Whether numbers are those of the run, as pointers always are. An index that happens to be
    /// small protects nothing, but a limit is what it is.
    is_limit: bool,
    /// Whether a guard that holds an index to a length shows each smaller index to be as harmless.
    has_bounds_checks: bool,
}

impl Evaluation<'_> {
    fn definition(&self, value: Value) -> Option<(Inst, InstructionData)> {
        let dfg = &self.reach.function.dfg;
        match dfg.value_def(value) {
            ValueDef::Result(inst, 0) => Some((inst, dfg.insts[inst])),
            _ => None,
        }
    }

    fn constant(&self, value: Value) -> Option<u64> {
        match self.definition(value)? {
            (_, InstructionData::UnaryImm { imm, .. }) => Some(imm.bits() as u64),
            _ => None,
        }
    }

    /// Notes what follows from `flag` being set, or not.
    fn add_check(&mut self, mut flag: Value, mut is_set: bool) {
        let dfg = &self.reach.function.dfg;
        for _ in 0..4 {
            match self.definition(flag).map(|(_, data)| data) {
                Some(InstructionData::Unary {
                    opcode: Opcode::Uextend,
                    arg,
                }) => flag = arg,
                Some(InstructionData::IntCompare { cond, args, .. }) => {
                    let [a, b] = args.map(|arg| dfg.resolve_aliases(arg));
                    let cond = if is_set { cond } else { cond.complement() };
                    let (value, limit) = match cond {
                        IntCC::Equal | IntCC::NotEqual if self.constant(b) == Some(0) => {
                            (flag, is_set) = (a, cond == IntCC::NotEqual);
                            continue;
                        }
                        IntCC::UnsignedLessThan | IntCC::UnsignedLessThanOrEqual | IntCC::Equal => {
                            (a, b)
                        }
                        IntCC::UnsignedGreaterThan | IntCC::UnsignedGreaterThanOrEqual => (b, a),
                        _ => return,
                    };
                    let is_strict =
                        matches!(cond, IntCC::UnsignedLessThan | IntCC::UnsignedGreaterThan);
                    return self.checks.push(Check {
                        value,
                        limit,
                        is_strict,
                    });
                }
                _ => return,
            }
        }
    }

    /// Notes the traps and the branches that every path to `inst` has passed.
    fn add_checks_before(&mut self, mut inst: Inst) {
        let (function, dominators) = (self.reach.function, &self.reach.dominators);
        let (dfg, layout) = (&function.dfg, &function.layout);
        for _ in 0..LOOKBACK {
            if let Some(previous) = layout.prev_inst(inst) {
                inst = previous;
                if let InstructionData::CondTrap { opcode, arg, .. } = dfg.insts[inst] {
                    self.add_check(arg, opcode == Opcode::Trapz);
                }
                continue;
            }
            let above = |block| Some((block, layout.last_inst(dominators.idom(block)?)?));
            let Some((block, last)) = layout.inst_block(inst).and_then(above) else {
                return;
            };
            inst = last;
            if let InstructionData::Brif { arg, blocks, .. } = dfg.insts[last]
                && let [yes, no] = blocks.map(|call| call.block(&dfg.value_lists))
                && yes != no
                && self.reach.graph.pred_iter(block).count() == 1
            {
                self.add_check(arg, yes == block);
            }
        }
    }

    fn may_hand_on(&mut self, inst: Inst, place: usize, number: u64) -> bool {
        let Some(&operand) = self.reach.sandbox.handed_on(inst).get(place) else {
            return false;
        };
        let ty = self.reach.function.dfg.value_type(operand);
        !ty.is_int() || ty.bits() > 64 || self.span(operand, EFFORT_FOR_A_NUMBER).contains(number)
    }

    fn address(&mut self, access: Inst, effort: u32) -> Option<Span> {
        let function = self.reach.function;
        let offset = function.dfg.insts[access].load_store_offset().unwrap_or(0);
        let most = self.memory.last_address();
        let pointer = self.span(address_of(function, access)?, effort);
        pointer.plus(Span::exactly(offset as u64 & most), most)
    }

    fn span(&mut self, value: Value, effort: u32) -> Span {
        let dfg = &self.reach.function.dfg;
        let (value, ty) = (dfg.resolve_aliases(value), dfg.value_type(value));
        let anything = Span::new(0, mask(ty.bits()));
        if effort == 0 || !ty.is_int() || ty.bits() > 64 {
            return anything;
        }
        let mut span = match dfg.value_def(value) {
            ValueDef::Result(inst, 0) => self.result(inst, anything.high, effort),
            ValueDef::Param(block, place) => self.parameter(block, place, anything.high, effort),
            _ => None,
        }
        .unwrap_or(anything);
        let checks = std::mem::take(&mut self.checks);
        let was_limit = std::mem::replace(&mut self.is_limit, true);
        let mut effort = effort;
        for check in &checks {
            if let Some(excess) = self.excess(check.value, value, span) {
                effort /= 2;
                let limit = self.span(check.limit, effort).flattened().high;
                let high = limit
                    .saturating_sub(excess)
                    .saturating_sub(check.is_strict.into());
                if high < span.high {
                    (span.low, span.high, span.is_checked) = (span.low.min(high), high, true);
                }
                let is_length = self.memory.areas.iter().all(|area| limit < area.start);
                if self.has_bounds_checks && is_length {
                    span.low = 0;
                }
            }
        }
        (self.checks, self.is_limit) = (checks, was_limit);
        span
    }

    /// By how much `checked` is sure to exceed `value`, if it is that plus a constant.
    fn excess(&self, checked: Value, value: Value, span: Span) -> Option<u64> {
        if checked == value {
            return Some(0);
        }
        let dfg = &self.reach.function.dfg;
        let (inst, data) = self.definition(checked)?;
        let &[rest, step] = dfg.inst_args(inst) else {
            return None;
        };
        let (most, step) = (mask(dfg.value_type(value).bits()), self.constant(step)?);
        let fits = span.high.checked_add(step).is_some_and(|sum| sum <= most);
        let cannot_wrap = match data.opcode() {
            Opcode::Iadd => fits,
            Opcode::UaddOverflowTrap => fits || self.traps_stop,
            _ => false,
        };
        (cannot_wrap && dfg.resolve_aliases(rest) == value).then_some(step & most)
    }

    fn parameter(&mut self, block: Block, place: usize, most: u64, effort: u32) -> Option<Span> {
        let (function, graph) = (self.reach.function, &self.reach.graph);
        let dfg = &function.dfg;
        if Some(block) == function.layout.entry_block() {
            let arg = self.input.args.get(place)?.0 as u64 & most;
            let is_known = self.is_limit || self.input.memory.locate(arg, 0).is_some();
            return is_known.then(|| Span::exactly(arg));
        }
        let edges = graph.pred_iter(block).flat_map(|from| {
            dfg.insts[from.inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
        });
        let edges = edges.filter(|edge| edge.block(&dfg.value_lists) == block);
        let args = edges.map(|edge| match edge.args(&dfg.value_lists).nth(place)? {
            BlockArg::Value(arg) => Some(arg),
            _ => None,
        });
        let args = args.take(LOOKBACK).collect::<Option<Vec<_>>>()?;
        let effort = effort / (2 * args.len() as u32).max(1);
        // An argument may come from an earlier iteration, of which the checks say nothing.
        let checks = std::mem::take(&mut self.checks);
        let spans = args.iter().map(|&arg| self.span(arg, effort));
        let span = spans.reduce(Span::join).filter(|_| args.len() < LOOKBACK);
        self.checks = checks;
        span
    }

    fn result(&mut self, inst: Inst, most: u64, effort: u32) -> Option<Span> {
        let dfg = &self.reach.function.dfg;
        let (data, half) = (dfg.insts[inst], effort / 2);
        match (data.opcode(), dfg.inst_args(inst)) {
            (Opcode::Iconst, _) => {
                Some(Span::exactly(self.constant(dfg.first_result(inst))? & most))
            }
            (Opcode::StackAddr, _) => {
                let area = self.input.memory.areas.len() + data.stack_slot()?.as_u32() as usize;
                let start = self.memory.areas.get(area)?.start;
                let offset = data.load_store_offset()?;
                Some(Span::exactly(start.wrapping_add_signed(offset.into())))
            }
            (Opcode::Icmp, _) => Some(Span::new(0, 1)),
            (Opcode::Load, _) => self.load(inst, half),
            (Opcode::Uload8, _) => Some(Span::new(0, mask(8))),
            (Opcode::Uload16, _) => Some(Span::new(0, mask(16))),
            (Opcode::Uload32, _) => Some(Span::new(0, mask(32))),
            (Opcode::Uextend | Opcode::Ireduce, &[arg]) => {
                Some(self.span(arg, effort * 3 / 4).flattened()).filter(|span| span.high <= most)
            }
            (Opcode::Select | Opcode::SelectSpectreGuard, &[flag, yes, no]) => {
                // A plain selection may be compiled as a branch.
                let holds = self.traps_stop || data.opcode() == Opcode::SelectSpectreGuard;
                let [yes, no] = [(yes, true), (no, false)].map(|(side, is_set)| {
                    let count = self.checks.len();
                    if holds {
                        self.add_check(flag, is_set);
                    }
                    let span = self.span(side, half);
                    self.checks.truncate(count);
                    span
                });
                let or_null = |side: Span| Span {
                    near_null: side.near_null.or(Some(0)),
                    ..side
                };
                Some(match (yes.single(), no.single()) {
                    (Some(0), _) => or_null(no),
                    (_, Some(0)) => or_null(yes),
                    _ => yes.join(no),
                })
            }
            (_, &[a, b]) => {
                let [a, b] = [a, b].map(|operand| self.span(operand, half));
                let may_branch = self.reach.sandbox.selections_branch() && !self.traps_stop;
                match data.opcode() {
                    Opcode::Umin if may_branch => Some(a.join(b)),
                    opcode => binary(opcode, a, b, most),
                }
            }
            _ => None,
        }
    }

    fn load(&mut self, load: Inst, effort: u32) -> Option<Span> {
        let (function, sandbox) = (self.reach.function, self.reach.sandbox);
        let (dfg, stored) = (&function.dfg, &self.reach.stored);
        if sandbox.is_untrusted(load) {
            return None;
        }
        let is_raced = self.traps_stop && sandbox.may_be_shared(load);
        let size = dfg.value_type(dfg.first_result(load)).bytes();
        let address = self.address(load, effort)?.single()?;
        let region = sandbox::region(function, load);
        if stored.contains(&region)
            || stored.contains(&None)
            || region.is_none() && !stored.is_empty()
        {
            let value = self.just_stored(load, address, effort)?;
            return (!is_raced).then(|| self.span(value, effort));
        }
        let place = self.memory.locate(address, size.into())?;
        let now = self.memory.get(place, size);
        let mut cells = self.input.cells.iter();
        let cell = cells.find(|cell| cell.place == place && cell.size == size);
        match cell.map(|cell| cell.role) {
            Some(CellRole::HeapBase(_)) => Some(Span::exactly(now)),
            Some(CellRole::Fixed) if self.is_limit || self.memory.locate(now, 0).is_some() => {
                Some(Span::exactly(now))
            }
            Some(CellRole::Either(_)) if !is_raced && self.memory.locate(now, 0).is_some() => {
                (self.memory.calls == 0).then(|| Span::exactly(now))
            }
            Some(CellRole::HeapLength(promise, _) | CellRole::Promised(promise))
                if promise.never_decreases =>
            {
                Some(Span::new(self.input.memory.get(place, size).min(now), now))
            }
            _ if is_raced || !self.is_limit => None,
            // Only a callee changes it.
            _ => (self.memory.calls == 0).then(|| Span::exactly(now)),
        }
    }

    /// The value that `load` reads at `address`, if the last store before it in its block put it there.
    fn just_stored(&mut self, load: Inst, address: u64, effort: u32) -> Option<Value> {
        let (dfg, layout) = (&self.reach.function.dfg, &self.reach.function.layout);
        let before = std::iter::successors(layout.prev_inst(load), |&at| layout.prev_inst(at));
        let store = before.take(LOOKBACK).find(|&inst| {
            let opcode = dfg.insts[inst].opcode();
            opcode.can_store() || opcode.is_call()
        })?;
        let (Opcode::Store, &[value, _]) = (dfg.insts[store].opcode(), dfg.inst_args(store)) else {
            return None;
        };
        let order = |inst| sandbox::flags(self.reach.function, inst).endianness(self.memory.order);
        let is_alike = dfg.value_type(value) == dfg.value_type(dfg.first_result(load))
            && order(store) == order(load);
        (is_alike && self.address(store, effort)?.single()? == address).then_some(value)
    }
}

/// The result of an operation whose greatest value is `most`.
fn binary(opcode: Opcode, a: Span, b: Span, most: u64) -> Option<Span> {
    if matches!(opcode, Opcode::Iadd | Opcode::UaddOverflowTrap) {
        return a.plus(b, most);
    }
    let (a, b) = (a.flattened(), b.flattened());
    let amount = || Some(b.single()? as u32 % most.count_ones());
    let scaled = |factor: u64| {
        let high = a.high.checked_mul(factor).filter(|&high| high <= most)?;
        let low = a.low * factor;
        Some(Span { low, high, ..a })
    };
    match opcode {
        Opcode::Isub => {
            let low = b.high.wrapping_neg() & most;
            let high = low.checked_add(b.high - b.low)?;
            a.plus(Span { low, high, ..b }, most)
        }
        Opcode::Band | Opcode::Umin => Some(a.up_to(a.high.min(b.high))),
        Opcode::Bor => Some(Span::exactly(a.single()? | b.single()?)),
        Opcode::Urem if b.low > 0 => Some(a.up_to(a.high.min(b.high - 1))),
        Opcode::Ushr => Some(a.up_to(a.high >> amount()?)),
        Opcode::Ishl => scaled(1 << amount()?),
        Opcode::Imul => scaled(b.single()?),
        _ => None,
    }
}
