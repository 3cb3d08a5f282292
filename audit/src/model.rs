//! A function as terms, and the facts that hold at each of its points.
//!
//! One walk in reverse postorder gives each value a term. An unknown stands for what its instruction or
//! block gave when it last ran. That is meaningful wherever the definition dominates, and so is a fact:
//!
//! ```text
//! block1(v1):  trapz (icmp ult v1, v0), user1        from here down: v1 < v0
//! ```
//!
//! Nothing is known of the parameters of a loop but what is [proved](crate::induction) of them, with one
//! exception. The walk supposes that a parameter, or the state of a region, is what it was on entry.
//! If an edge back says otherwise, the walk is made again without that.

use crate::graph::{Edge, Graph};
use crate::limits::{SUBTERMS_OF_A_CLAIM, WALKS};
use crate::memory::{Access, Regions, State};
use crate::opcodes::width_of;
use crate::promises::{Promises, Range, Sandbox};
use crate::term::{Op, Rank, Seen, Term, Terms, Unknown, mask};
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{BlockArg, Function, Inst, InstructionData, Opcode, Value};
use fxhash::{FxHashMap, FxHashSet};

/// The place in front of the instruction of a block with this number, counted from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Point {
    pub(crate) rank: Rank,
    pub(crate) position: usize,
}

impl Point {
    pub(crate) fn start(rank: Rank) -> Self {
        Self { rank, position: 0 }
    }

    pub(crate) fn end(rank: Rank) -> Self {
        let position = usize::MAX;
        Self { rank, position }
    }
}

/// What the function is held to.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub(crate) promises: &'a Promises,
    pub(crate) sandbox: Option<&'a Sandbox>,
    /// Branches and traps give no facts.
    pub(crate) mispredict: bool,
}

/// When an edge is taken, and what it passes.
pub(crate) struct Passage {
    pub(crate) condition: Term,
    pub(crate) args: Vec<Option<Term>>,
}

#[derive(Default)]
pub(crate) struct BlockModel {
    /// By region, the state of memory at its start and at its end.
    pub(crate) states: [Vec<Term>; 2],
    pub(crate) passages: Vec<Passage>,
}

/// What a walk no longer supposes of loops.
#[derive(Default)]
struct Doubts {
    /// How many guesses about a parameter have failed.
    parameters: FxHashMap<Value, u8>,
    states: FxHashSet<(Rank, usize)>,
    everything: bool,
}

pub(crate) struct Model<'a> {
    pub(crate) function: &'a Function,
    pub(crate) graph: &'a Graph,
    pub(crate) setting: Setting<'a>,
    pub(crate) regions: Regions,
    pub(crate) terms: Terms,
    pub(crate) blocks: Vec<BlockModel>,
    /// Each holds behind its point.
    pub(crate) facts: Vec<(Point, Term)>,
    pub(crate) accesses: Vec<Access>,
    /// What the loads of locations that never decrease have given.
    pub(crate) rising: FxHashSet<Term>,
    /// By instruction that can fail or choose, where it is and the states in front of it.
    pub(crate) checks: FxHashMap<Inst, (Point, Vec<Term>)>,
    /// Where the walk is, and the state of each region there.
    pub(crate) point: Point,
    pub(crate) states: Vec<Term>,
    values: SecondaryMap<Value, Option<Term>>,
    ghosts: FxHashMap<(Unknown, Rank, u32), Term>,
    /// The addresses of slots and symbols.
    symbols: FxHashMap<InstructionData, Term>,
}

impl<'a> Model<'a> {
    pub(crate) fn new(function: &'a Function, graph: &'a Graph, setting: Setting<'a>) -> Self {
        let mut doubts = Doubts::default();
        let mut walks = 0;
        loop {
            walks += 1;
            doubts.everything = walks >= WALKS;
            let mut model = Self {
                function,
                graph,
                setting,
                regions: Regions::new(function, setting),
                terms: Terms::default(),
                blocks: Vec::new(),
                facts: Vec::new(),
                accesses: Vec::new(),
                rising: FxHashSet::default(),
                checks: FxHashMap::default(),
                point: Point::start(0),
                states: Vec::new(),
                values: SecondaryMap::new(),
                ghosts: FxHashMap::default(),
                symbols: FxHashMap::default(),
            };
            (0..graph.blocks.len()).for_each(|rank| model.walk(rank, &doubts));
            if model.confirms_loops(&mut doubts) {
                return model;
            }
        }
    }

    pub(crate) fn term(&self, value: Value) -> Option<Term> {
        self.values[self.function.dfg.resolve_aliases(value)]
    }

    pub(crate) fn passage(&self, edge: Edge) -> &Passage {
        &self.blocks[edge.from].passages[edge.index]
    }

    pub(crate) fn state_on(&self, edge: Edge, region: usize) -> Term {
        self.blocks[edge.from].states[1][region]
    }

    /// An unknown of a block that is no value of the function.
    pub(crate) fn ghost(&mut self, unknown: Unknown, rank: Rank, width: u32) -> Term {
        let new = || self.terms.unknown(unknown, width, rank);
        *self
            .ghosts
            .entry((unknown, rank, width))
            .or_insert_with(new)
    }

    /// What `term` is at the start of the block `to` if control comes by `edge`, in terms of what is known there.
    ///
    /// Only the block's own parameters, states and count of iterations change on the way.
    pub(crate) fn passed(&mut self, term: Term, edge: Edge, to: Rank) -> Option<Term> {
        let subterms = self.terms.subterms(&[term], SUBTERMS_OF_A_CLAIM, |term| {
            self.terms.rank(term) >= to
        });
        let mut replaced = Vec::new();
        for &(part, seen) in &subterms {
            let passed = match self.terms.as_unknown(part) {
                _ if seen == Seen::Cut => return None,
                _ if self.terms.rank(part) != to => continue,
                Some(Unknown::Parameter(index)) => self.passage(edge).args[index]?,
                Some(Unknown::State(State::Merged(region))) => self.state_on(edge, region),
                Some(Unknown::Iterations) if self.graph.dominates(to, edge.from) => {
                    self.terms.offset(part, 1)
                }
                Some(Unknown::Iterations) => self.terms.scale(part, 0),
                _ => continue,
            };
            replaced.push((part, passed));
        }
        Some(self.terms.substitute(term, &subterms, replaced))
    }

    /// Whether every unknown of `term` has its value by the time that control enters the block `rank`.
    pub(crate) fn is_known_at(&self, term: Term, rank: Rank) -> bool {
        let subterms = self.terms.subterms(&[term], SUBTERMS_OF_A_CLAIM, |term| {
            self.terms.rank(term) > 0
        });
        subterms.into_iter().all(|(part, seen)| {
            match (self.terms.as_unknown(part), self.terms.rank(part)) {
                (None, _) => seen != Seen::Cut,
                (Some(Unknown::Entry), _) => false,
                (
                    Some(
                        Unknown::Parameter(_)
                        | Unknown::Iterations
                        | Unknown::State(State::Merged(_)),
                    ),
                    own,
                ) => self.graph.dominates(own, rank),
                (_, own) => own != rank && self.graph.dominates(own, rank),
            }
        })
    }

    pub(crate) fn unknown(&mut self, unknown: Unknown, width: u32) -> Term {
        self.terms.unknown(unknown, width, self.point.rank)
    }

    /// Notes something that holds from here on, on any path.
    pub(crate) fn assume(&mut self, fact: Term) {
        if self.terms.as_constant(fact) != Some(1) {
            self.facts.push((self.point, fact));
        }
    }

    /// Notes something that holds from here on if control really gets here.
    pub(crate) fn assume_unless_misled(&mut self, fact: Term) {
        if !self.setting.mispredict {
            self.assume(fact);
        }
    }

    pub(crate) fn in_range(&mut self, values: &[Value], range: &Range) -> Option<Term> {
        let term = self.term(*values.get(range.index)?)?;
        if range.min >= 0 {
            return Some(self.terms.within(term, range.min, range.max));
        }
        let (bias, biased) = (1 << (self.terms.width(term) - 1), self.terms.biased(term));
        Some((self.terms).within(biased, range.min + bias, range.max.saturating_add(bias)))
    }

    fn walk(&mut self, rank: Rank, doubts: &Doubts) {
        let (function, block) = (self.function, self.graph.blocks[rank]);
        self.point = Point::start(rank);
        self.states =
            Vec::from_iter((0..self.regions.len()).map(|at| self.merge_states(at, doubts)));
        let parameters = function.dfg.block_params(block);
        for (index, &parameter) in parameters.iter().enumerate() {
            let Some(width) = width_of(function.dfg.value_type(parameter)) else {
                continue;
            };
            let known = self.merge_arguments(index, parameter, doubts);
            let term = known.unwrap_or_else(|| self.unknown(Unknown::Parameter(index), width));
            self.values[parameter] = Some(term);
        }
        if rank == 0 {
            for range in &self.setting.promises.parameters {
                if let Some(fact) = self.in_range(parameters, range) {
                    self.assume(fact);
                }
            }
        }
        if let Some(&[only]) = self.graph.entries(rank) {
            self.assume(self.passage(only).condition);
        }
        let mut model = BlockModel::default();
        model.states[0] = self.states.clone();
        for inst in function.layout.block_insts(block) {
            self.point.position += 1;
            self.execute(inst);
            model.passages = self.passages(inst);
        }
        model.states[1] = self.states.clone();
        self.blocks.push(model);
    }

    fn merge_states(&mut self, region: usize, doubts: &Doubts) -> Term {
        let rank = self.point.rank;
        let (forward, backward) = self.graph.split_incoming(rank);
        let is_doubted = doubts.everything || doubts.states.contains(&(rank, region));
        let mut states = forward.iter().map(|&edge| self.state_on(edge, region));
        let state = match states.next() {
            None => State::Overwritten { is_guess: false },
            Some(first)
                if states.all(|other| other == first) && (backward.is_empty() || !is_doubted) =>
            {
                return first;
            }
            Some(_) => State::Merged(region),
        };
        self.unknown(Unknown::State(state), 0)
    }

    /// What a parameter is on every edge so far: one term, or what one location holds.
    fn merge_arguments(&mut self, index: usize, parameter: Value, doubts: &Doubts) -> Option<Term> {
        let rank = self.point.rank;
        let forward = self.graph.split_incoming(rank).0;
        if doubts.everything && self.graph.is_loop_head(rank) {
            return None;
        }
        let first = self.passage(*forward.first()?).args[index]?;
        let mut guesses = vec![first];
        let node = self.terms.node(first).clone();
        if let Op::Read(cell) = node.op
            && !cell.is_constant
        {
            let held = (self.terms).read(cell, self.states[cell.region], node.args[1]);
            guesses.insert(0, held);
        }
        let failed = doubts.parameters.get(&parameter).copied().unwrap_or(0);
        let mut guesses = guesses.into_iter().skip(failed.into());
        guesses.find(|&guess| {
            forward
                .iter()
                .all(|&edge| self.is_passed(guess, index, edge, rank))
        })
    }

    /// Whether `edge` passes `guess` for a parameter of the block `to`.
    fn is_passed(&mut self, guess: Term, index: usize, edge: Edge, to: Rank) -> bool {
        let expected = self.passed(guess, edge, to);
        expected.is_some() && expected == self.passage(edge).args[index]
    }

    /// Whether all that the walk has supposed is so. If not, it is doubted from now on.
    fn confirms_loops(&mut self, doubts: &mut Doubts) -> bool {
        let (graph, mut states, mut parameters) = (self.graph, Vec::new(), Vec::new());
        for rank in (0..graph.blocks.len()).filter(|&rank| graph.is_loop_head(rank)) {
            let backward = graph.split_incoming(rank).1;
            for (region, &state) in self.blocks[rank].states[0].iter().enumerate() {
                let is_kept = |&edge: &Edge| self.state_on(edge, region) == state;
                if self.terms.rank(state) != rank && !backward.iter().all(is_kept) {
                    states.push((rank, region));
                }
            }
            for (index, &parameter) in self
                .function
                .dfg
                .block_params(graph.blocks[rank])
                .iter()
                .enumerate()
            {
                let Some(term) = self.values[parameter] else {
                    continue;
                };
                let is_own = self.terms.rank(term) == rank && self.terms.as_unknown(term).is_some();
                if !is_own
                    && !backward
                        .iter()
                        .all(|&edge| self.is_passed(term, index, edge, rank))
                {
                    parameters.push(parameter);
                }
            }
        }
        let is_confirmed = states.is_empty() && parameters.is_empty();
        // A guess about a parameter may have failed only for a wrong state.
        if states.is_empty() {
            for parameter in parameters {
                *doubts.parameters.entry(parameter).or_default() += 1;
            }
        }
        doubts.states.extend(states);
        is_confirmed
    }

    fn execute(&mut self, inst: Inst) {
        let dfg = &self.function.dfg;
        let opcode = dfg.insts[inst].opcode();
        if opcode.can_trap()
            || matches!(
                opcode,
                Opcode::Brif | Opcode::BrTable | Opcode::Select | Opcode::SelectSpectreGuard
            )
        {
            self.checks.insert(inst, (self.point, self.states.clone()));
        }
        let is_call = opcode.is_call() && opcode != Opcode::StackSwitch;
        let mut known = if is_call {
            self.call(inst);
            Vec::new()
        } else if opcode.is_call()
            || opcode.can_load()
            || opcode.can_store()
            || opcode == Opcode::Fence
        {
            Vec::from_iter(self.access(inst))
        } else {
            self.compute(inst).unwrap_or_default()
        }
        .into_iter();
        let unknown = self.result_of(opcode);
        for &result in dfg.inst_results(inst) {
            let (known, width) = (known.next(), width_of(dfg.value_type(result)));
            self.values[result] =
                width.map(|width| known.unwrap_or_else(|| self.unknown(unknown, width)));
        }
        if is_call {
            self.assume_results(inst);
        } else if let Some(passes) = self.passes(inst) {
            self.assume_unless_misled(passes);
        }
    }

    /// The kind of unknown that an opcode gives. What the optimizer has seen of a callee is not known here.
    pub(crate) fn result_of(&self, opcode: Opcode) -> Unknown {
        match opcode {
            Opcode::CallIndirect | Opcode::TryCallIndirect => Unknown::Input,
            _ if opcode.is_call() && self.setting.sandbox.is_some() => Unknown::Input,
            _ => Unknown::Guess,
        }
    }

    /// That `value` is not zero. Nothing is known of that for an `i128`.
    pub(crate) fn is_set(&mut self, value: Value) -> Term {
        let term = self
            .term(value)
            .unwrap_or_else(|| self.unknown(Unknown::Guess, 8));
        self.terms.is_set(term)
    }

    /// That a conditional trap, or arithmetic that can trap, does not.
    pub(crate) fn passes(&mut self, inst: Inst) -> Option<Term> {
        let dfg = &self.function.dfg;
        let fails = match (dfg.insts[inst].opcode(), dfg.inst_args(inst)) {
            (Opcode::Trapz, &[flag]) => return Some(self.is_set(flag)),
            (Opcode::Trapnz, &[flag]) => self.is_set(flag),
            (opcode, &[a, b]) if opcode.can_trap() => {
                self.terms.fails(opcode, self.term(a)?, self.term(b)?)?
            }
            _ => return None,
        };
        Some(self.terms.not(fails))
    }

    /// The first results of an instruction that leaves memory alone.
    fn compute(&mut self, inst: Inst) -> Option<Vec<Term>> {
        let (dfg, data) = (&self.function.dfg, self.function.dfg.insts[inst]);
        let (opcode, results) = (data.opcode(), dfg.inst_results(inst));
        let width = width_of(dfg.value_type(*results.first()?))?;
        let args = dfg.inst_args(inst).iter().map(|&arg| self.term(arg));
        let mut args: Vec<_> = args
            .collect::<Option<_>>()
            .or_else(|| self.selected(inst))?;
        if self.setting.mispredict && self.may_branch(opcode, &args) {
            if opcode != Opcode::Select {
                return None;
            }
            args[0] = self.unknown(Unknown::Input, 8);
        }
        let mut terms = vec![match data {
            InstructionData::UnaryImm { imm, .. } => self.terms.constant(width, imm.bits() as u64),
            InstructionData::IntCompare { cond, .. } => {
                let holds = self.terms.compare(cond, args[0], args[1]);
                self.terms.flag(holds, width)
            }
            InstructionData::StackAddr {
                stack_slot, offset, ..
            } => {
                let key = InstructionData::StackAddr {
                    opcode,
                    stack_slot,
                    offset: 0.into(),
                };
                let size = self.function.sized_stack_slots[stack_slot].size;
                let start = self.symbol(key, Unknown::Slot(size), width)?;
                // The end of a slot does not wrap.
                let fits = self
                    .terms
                    .within(start, 0, i128::from(mask(width)) - i128::from(size));
                self.assume(fits);
                self.terms.offset(start, i64::from(offset) as u64)
            }
            InstructionData::UnaryGlobalValue { .. } | InstructionData::FuncAddr { .. }
                if opcode != Opcode::TlsValue =>
            {
                self.symbol(data, Unknown::Guess, width)?
            }
            _ => self.terms.apply(opcode, width, &args)?,
        }];
        if let ([_, _], &[a, b]) = (results, &args[..]) {
            let overflows = self.terms.fails(opcode, a, b)?;
            terms.push(self.terms.flag(overflows, 8));
        }
        Some(terms)
    }

    /// The operands of a selection whose flag has no term.
    fn selected(&mut self, inst: Inst) -> Option<Vec<Term>> {
        let dfg = &self.function.dfg;
        let (Opcode::Select | Opcode::SelectSpectreGuard, &[_, a, b]) =
            (dfg.insts[inst].opcode(), dfg.inst_args(inst))
        else {
            return None;
        };
        Some(vec![
            self.unknown(Unknown::Guess, 8),
            self.term(a)?,
            self.term(b)?,
        ])
    }

    fn symbol(&mut self, key: InstructionData, unknown: Unknown, width: u32) -> Option<Term> {
        let new = || self.terms.unknown(unknown, width, 0);
        let term = *self.symbols.entry(key).or_insert_with(new);
        (self.terms.width(term) == width).then_some(term)
    }

    /// Whether the machine code of an opcode may have a branch that a processor can get wrong.
    fn may_branch(&self, opcode: Opcode, args: &[Term]) -> bool {
        let selections_branch = self.setting.promises.has_branching_selections;
        match opcode {
            Opcode::Udiv | Opcode::Urem | Opcode::Sdiv | Opcode::Srem => self
                .terms
                .as_constant(args[1])
                .is_none_or(|divisor| divisor == 0),
            // Only a guard is promised to keep an address from a wrong path.
            Opcode::Select => {
                selections_branch || args[1..].iter().any(|&arg| self.starts_at_a_base(arg))
            }
            Opcode::Umin | Opcode::Umax | Opcode::Smin | Opcode::Smax | Opcode::Iabs => {
                selections_branch
            }
            Opcode::Rotl | Opcode::Rotr | Opcode::Bitrev => selections_branch,
            Opcode::Clz | Opcode::Cls | Opcode::Ctz | Opcode::Popcnt => selections_branch,
            _ => false,
        }
    }

    /// That the instruction which ends a block takes the destination with this index.
    pub(crate) fn takes(&mut self, inst: Inst, index: usize) -> Option<Term> {
        let dfg = &self.function.dfg;
        match dfg.insts[inst] {
            InstructionData::Brif { arg, .. } if index < 2 => {
                let is_set = self.is_set(arg);
                Some(if index == 0 {
                    is_set
                } else {
                    self.terms.not(is_set)
                })
            }
            // The default comes first.
            InstructionData::BranchTable { arg, table, .. } => {
                let (selector, cases) = (self.term(arg)?, dfg.jump_tables[table].as_slice().len());
                Some(match index {
                    0 => self.terms.at_most_zero(cases as i128, &[(selector, -1)]),
                    _ if index > cases => return None,
                    _ => self
                        .terms
                        .within(selector, index as i128 - 1, index as i128 - 1),
                })
            }
            _ => None,
        }
    }

    fn passages(&mut self, inst: Inst) -> Vec<Passage> {
        let dfg = &self.function.dfg;
        let calls = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        let mut passages = Vec::new();
        for (index, call) in calls.iter().enumerate() {
            let condition = self.takes(inst, index).filter(|_| !self.setting.mispredict);
            let condition = condition.unwrap_or_else(|| self.terms.truth(true));
            let parameters = dfg.block_params(call.block(&dfg.value_lists));
            let args =
                call.args(&dfg.value_lists)
                    .zip(parameters)
                    .map(|(arg, &parameter)| match arg {
                        BlockArg::Value(value) => self.term(value),
                        _ => Some(self.unknown(
                            self.result_of(dfg.insts[inst].opcode()),
                            width_of(dfg.value_type(parameter))?,
                        )),
                    });
            passages.push(Passage {
                condition,
                args: args.collect(),
            });
        }
        passages
    }
}
