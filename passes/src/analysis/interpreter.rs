//! The meaning of each kind of instruction, for any stack of domains.

use super::plan::Plan;
use super::states::Kept;
use super::{BlockFacts, Facts, InstFacts, Merged, Paths, Setup, StateId, Tables, Verdict, is_set};
use crate::slice::Scope;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{
    Binding, Comparison, Cond, Context, Edge, Effects, Effort, Flow, LoopId, Memory, Mutability,
    Op, Parameter, Position, Program, Query, Range, Shape, Sign, Strategy, Symbol, Term, Var,
    Visit, Width, assume, choose, sample, solve,
};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Impact, Inst, Kind, Place, Value};

/// The steps that an analysis may take before it falls back to cheap facts.
const BASE_BUDGET: u64 = 200_000;
const BUDGET_PER_INSTRUCTION: u64 = 64;

/// A guard's result must never be taken for the unguarded value, so it is not interpreted.
const GUARD: Symbol = Symbol(u32::MAX - 1);

/// The edges of a larger table learn nothing about its index.
const LARGEST_INFORMATIVE_TABLE: usize = 16;

const CALL: Effects<'static> = Effects {
    fence: true,
    stores: Some(&[]),
};

/// Analyses a body with the stack `D`.
pub(crate) fn interpret<'a, D: Memory<'a>>(setup: Setup<'_, 'a>) -> Facts<'a> {
    let Setup {
        arena,
        body,
        stack,
        paths,
        scope,
        is_detailed,
        ..
    } = setup;
    let plan = Plan::new(&setup);
    let flow = setup.flow;
    let budget = (BASE_BUDGET + BUDGET_PER_INSTRUCTION * u64::from(plan.size))
        * if stack.is_thorough && matches!(scope, Scope::Whole) {
            8
        } else {
            1
        };
    let cx = &*arena.alloc(Context::with_limits(arena, stack.limits, budget));
    cx.reserve_terms(plan.size as usize);
    let unreached = InstFacts {
        verdict: Verdict::Unreached,
        state: StateId::default(),
        position: Position::START,
    };
    let unvisited = BlockFacts {
        merged: Merged::default(),
        start: None,
        terminator: body.first(body.entry()),
    };
    let tables = Tables {
        terms: filled(arena, body.value_count(), cx.constant(Width::W8, 0)),
        insts: filled(arena, body.inst_count(), unreached),
        blocks: filled(arena, body.block_count(), unvisited),
        is_taken: filled(arena, flow.edge_count(), false),
    };
    let kept = Kept::new(cx, flow.order().len() * 2);
    let mut interpreter = Interpreter {
        cx,
        body,
        flow: &flow,
        plan,
        paths,
        scope,
        is_detailed,
        tables,
        kept,
    };
    let positions = match scope {
        Scope::Sample(_) => sample(cx, &flow, &mut interpreter, D::top()),
        _ => solve(cx, &flow, &mut interpreter, D::top()),
    };
    let Interpreter { tables, kept, .. } = interpreter;
    Facts {
        cx,
        flow,
        positions,
        paths,
        states: arena.alloc(kept),
        tables,
    }
}

struct Interpreter<'i, 'a, D> {
    cx: &'a Context<'a>,
    body: &'i Body<'a>,
    flow: &'i Flow<'a>,
    plan: Plan<'a>,
    paths: Paths,
    scope: Scope<'a>,
    is_detailed: bool,
    tables: Tables<'a>,
    kept: Kept<'a, D>,
}

/// The state inside a block.
struct Cursor<'v, 'a, D> {
    visit: Visit<'v, 'a, D>,
    state: D,
    /// A kept copy of the state, which lags on memory if `is_stale`.
    id: StateId,
    is_stale: bool,
    at: Position,
    effort: Effort,
}

impl<'a, D: Memory<'a>> Program<'a, D> for Interpreter<'_, 'a, D> {
    fn length(&self, block: Block) -> u32 {
        self.plan.length(block)
    }

    fn parameters(&self, block: Block) -> impl Iterator<Item = Parameter> {
        self.body.params(block).iter().map(|&param| Parameter {
            width: self.body.ty(param).term_width(),
            relevant: self.body.ty(param).width().is_some() && self.scope.has_value(param),
        })
    }

    fn argument(&self, edge: Edge, parameter: usize) -> Term {
        self.term(self.body.target(edge).args[parameter])
    }

    fn run(&mut self, visit: Visit<'_, 'a, D>, state: D) {
        let (body, block) = (self.body, visit.node);
        for (param, &name) in body.params(block).iter().zip(visit.names) {
            self.tables.terms[param.index()] = name;
        }
        let state = match body.nodes() {
            Some(nodes) if block == body.entry() => state.enter(self.cx, nodes, visit.names),
            _ => state,
        };
        self.cx.spend(self.plan.length(block) as usize);
        let (id, effort) = (self.kept.keep(state), self.effort(block));
        self.cx.set_effort(self.plan.proof_effort(effort));
        let facts = &mut self.tables.blocks[block.index()];
        (facts.start, facts.terminator) = (Some(id), body.terminator(block));
        let mut cursor = Cursor {
            at: visit.start,
            visit,
            state,
            id,
            is_stale: false,
            effort,
        };
        let mut verdict = Verdict::Open;
        for inst in body.insts(block) {
            let kind = body.kind(inst);
            if cursor.is_stale
                && (self.is_detailed || kind.is_terminator() || matches!(kind, Kind::TrapIf { .. }))
            {
                (cursor.id, cursor.is_stale) = (self.kept.keep(cursor.state), false);
            }
            let state = cursor.id;
            self.cx.focus(self.scope.asks(inst, kind));
            verdict = match verdict {
                Verdict::Fails | Verdict::Unreached => Verdict::Unreached,
                _ => self.step(&mut cursor, inst, kind),
            };
            self.tables.insts[inst.index()] = InstFacts {
                verdict,
                state,
                position: cursor.at,
            };
            cursor.at.0 += 1;
            (self.scope).note(body, block, inst, verdict, cursor.visit.exits);
        }
        self.cx.focus(matches!(self.scope, Scope::Whole));
        let first = self.flow.edge_number(Edge {
            from: block,
            index: 0,
        });
        for (is_taken, exit) in self.tables.is_taken[first..]
            .iter_mut()
            .zip(cursor.visit.exits)
        {
            *is_taken = exit.is_some();
        }
    }

    fn skip(&mut self, block: Block) {
        if self.tables.blocks[block.index()].start.take().is_some() {
            let first = self.flow.edge_number(Edge {
                from: block,
                index: 0,
            });
            self.tables.is_taken[first..first + self.body.targets(block).len()].fill(false);
            self.body
                .insts(block)
                .for_each(|inst| self.tables.insts[inst.index()].verdict = Verdict::Unreached);
        }
    }

    fn merged(&mut self, block: Block, edges: &[Edge], bindings: &[Binding<'a>]) {
        let arena = self.cx.arena();
        self.tables.blocks[block.index()].merged = match bindings {
            [] => Merged::default(),
            _ => Merged {
                edges: arena.alloc_slice_copy(edges),
                bindings: arena.alloc_slice_copy(bindings),
            },
        };
    }

    fn effects(&self, id: LoopId) -> Effects<'_> {
        self.plan.effects(id)
    }

    fn strategy(&self, id: LoopId) -> Strategy {
        self.plan.strategy(id)
    }

    fn effort(&self, block: Block) -> Effort {
        let is_wanted =
            !self.plan.neglects(self.body, block) && self.scope.has_merge(self.body, block);
        if self.cx.is_over_budget() || !is_wanted {
            Effort::Cheap
        } else {
            self.plan.effort(self.flow.innermost_loop(block))
        }
    }
}

impl<'a, D: Memory<'a>> Interpreter<'_, 'a, D> {
    #[inline]
    fn term(&self, value: Value) -> Term {
        self.tables.terms[value.index()]
    }

    fn is_set(&self, value: Value) -> Cond {
        is_set(self.cx, self.body, value, self.term(value))
    }

    /// The terms of up to three operands.
    #[inline]
    fn operands(&self, inst: Inst) -> ([Term; 3], usize) {
        let (args, mut terms) = (self.body.args(inst), [self.tables.terms[0]; 3]);
        for (term, &arg) in terms.iter_mut().zip(args) {
            *term = self.term(arg);
        }
        (terms, args.len().min(3))
    }

    #[inline]
    fn define(&mut self, cursor: &mut Cursor<'_, 'a, D>, value: Value, term: Term) {
        self.tables.terms[value.index()] = term;
        cursor.state = cursor
            .state
            .define(Query::new(self.cx, &cursor.state), term);
        cursor.is_stale |= self.is_detailed;
    }

    fn define_unknown(&mut self, value: Value, at: Position, slot: usize) {
        self.tables.terms[value.index()] = self.cx.var(
            self.body.ty(value).term_width(),
            Var {
                at,
                slot: slot as u32,
            },
        );
    }

    #[inline]
    fn step(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, kind: Kind) -> Verdict {
        let body = self.body;
        match kind {
            Kind::Pure(Formula::Const(bits)) => {
                let result = body.results(inst)[0];
                self.tables.terms[result.index()] =
                    self.cx.constant(body.ty(result).term_width(), bits);
            }
            Kind::Pure(formula) => self.compute(cursor, inst, formula),
            Kind::Partial(formula) => {
                let (args, count) = self.operands(inst);
                let verdict = formula
                    .requirement(self.cx, &args[..count])
                    .map_or(Verdict::Open, |cond| self.require(cursor, inst, cond));
                self.compute(cursor, inst, formula);
                return if verdict == Verdict::Redundant && !formula.requirement_suffices() {
                    Verdict::Open
                } else {
                    verdict
                };
            }
            Kind::Select | Kind::Guard => return self.select(cursor, inst, kind == Kind::Guard),
            Kind::TrapIf { nonzero, .. } => {
                return self.require(
                    cursor,
                    inst,
                    self.is_set(body.args(inst)[0]).with_outcome(!nonzero),
                );
            }
            Kind::Load(place) => return self.load(cursor, inst, place),
            Kind::Store(place) => return self.store(cursor, inst, place),
            Kind::Jump => cursor.visit.exits[0] = Some(cursor.state),
            Kind::Branch => self.branch(cursor, inst),
            Kind::Switch => self.switch(cursor, inst),
            Kind::Trap(_) => {}
            _ => self.unknown(cursor, inst, kind),
        }
        Verdict::Open
    }

    #[inline]
    fn compute(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, formula: Formula) {
        let ((args, count), results) = (self.operands(inst), self.body.results(inst));
        let term = formula.value(
            self.cx,
            self.body.ty(results[0]).term_width(),
            &args[..count],
        );
        self.define(cursor, results[0], term);
        if let Some((&result, flag)) = results
            .get(1)
            .and_then(|result| Some((result, formula.flag(self.cx, &args[..count])?)))
        {
            self.define(cursor, result, flag);
        }
    }

    fn unknown(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, kind: Kind) {
        let body = self.body;
        for (slot, &result) in body.results(inst).iter().enumerate() {
            self.define_unknown(result, cursor.at, slot);
        }
        if let Some(allocation) = body.allocation(inst, |value| self.term(value)) {
            cursor.state = cursor.state.allocate(self.cx, allocation, cursor.at);
            cursor.is_stale = true;
        } else if !matches!(
            kind,
            Kind::Unknown {
                impact: Impact::None | Impact::Effect,
                ..
            }
        ) {
            (cursor.state, cursor.is_stale) =
                (cursor.state.clobber(self.cx, CALL, cursor.at), true);
        }
        if kind.is_terminator() {
            let args = body
                .targets(cursor.visit.node)
                .iter()
                .flat_map(|target| &target.args);
            for (slot, &outcome) in args
                .enumerate()
                .filter(|(_, arg)| matches!(body.def(**arg), Def::Outcome(_)))
            {
                self.define_unknown(outcome, cursor.at, slot);
            }
            cursor.visit.exits.fill(Some(cursor.state));
        }
    }

    fn hint(&self, cursor: &mut Cursor<'_, 'a, D>, cond: Cond) {
        if !super::is_about_bound(self.cx, cond) {
            cursor.visit.conditions.push(cond);
        }
    }

    /// Whether a check passes. Only one in a cold copy is likely enough to fail to try proving that.
    fn decide_check(&self, cursor: &Cursor<'_, 'a, D>, inst: Inst, cond: Cond) -> Option<bool> {
        let q = Query::new(self.cx, &cursor.state);
        match self.scope {
            Scope::Covered(_) if self.body.cover(inst).is_some() => q.proves(cond).then_some(true),
            Scope::Covered(_) if self.body.is_cold(cursor.visit.node) => {
                q.proves(cond.negated()).then_some(false)
            }
            Scope::Covered(_) => None,
            _ => q.proves(cond).then_some(true),
        }
    }

    /// Whether `block` is in the cold copy of a loop, of which nothing is asked.
    fn is_in_cold_loop(&self, block: Block) -> bool {
        let head = |id: LoopId| self.flow.loops()[id.index()].head;
        matches!(self.scope, Scope::Covered(_))
            && (self.flow.innermost_loop(block)).is_some_and(|id| self.body.is_cold(head(id)))
    }

    /// Goes on only if `cond` holds.
    fn require(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, cond: Cond) -> Verdict {
        if self.paths == Paths::Speculative || self.is_in_cold_loop(cursor.visit.node) {
            return Verdict::Open;
        }
        self.hint(cursor, cond);
        match self.decide_check(cursor, inst, cond) {
            Some(true) => return Verdict::Redundant,
            Some(false) => return Verdict::Fails,
            None => {}
        }
        let Some(state) = assume(self.cx, cursor.state, cond) else {
            return Verdict::Fails;
        };
        (cursor.state, cursor.id, cursor.is_stale) = (state, self.kept.keep(state), false);
        Verdict::Open
    }

    fn branch(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
        let (cx, body, block, state) = (self.cx, self.body, cursor.visit.node, cursor.state);
        if self.paths == Paths::Speculative || self.is_in_cold_loop(block) {
            return cursor.visit.exits.fill(Some(state));
        }
        let (cond, q) = (self.is_set(body.args(inst)[0]), Query::new(cx, &state));
        let check = body.check(block, inst);
        let leaves = |target| {
            self.flow
                .innermost_loop(block)
                .is_some_and(|id| !self.flow.contains(id, target))
        };
        let usual = check.map_or_else(
            || !leaves(body.targets(block)[0].block),
            |check| !check.fails_if_set,
        );
        self.hint(cursor, cond.with_outcome(usual));
        let outcome = match cx.effort() {
            _ if check.is_some() => {
                (self.decide_check(cursor, inst, cond.with_outcome(usual))).map(|it| it == usual)
            }
            Effort::Cheap => q.decide_by_ranges(cond),
            _ => q.decide(cond),
        };
        let is_worth_knowing = |holds: bool| match check {
            // Nothing is left to gain on the way to a trap.
            Some(_) => holds == usual || cursor.effort == Effort::Thorough,
            None if cx.effort() == Effort::Thorough || cond.comparison.order().is_some() => true,
            // An equality seldom bounds anything, unless it ends a loop or is tested before one.
            None => {
                let [taken, other] =
                    [!holds, holds].map(|it| body.targets(block)[usize::from(it)].block);
                body.is_cold(other) || leaves(other) && !leaves(taken)
            }
        };
        let knows = [true, false].map(is_worth_knowing);
        for (exit, holds) in cursor.visit.exits.iter_mut().zip([true, false]) {
            *exit = match outcome {
                Some(outcome) => (outcome == holds).then_some(state),
                None if knows[usize::from(!holds)] => assume(cx, state, cond.with_outcome(holds)),
                None => Some(state),
            };
        }
    }

    fn switch(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
        let (cx, state, exits) = (self.cx, cursor.state, &mut *cursor.visit.exits);
        if self.paths == Paths::Speculative {
            return exits.fill(Some(state));
        }
        let index = self.term(self.body.args(inst)[0]);
        let (range, cases) = (Query::new(cx, &state).range(index), exits.len() as u64 - 1);
        let number = |value| cx.constant(range.width(), value);
        let is_informative =
            exits.len() <= LARGEST_INFORMATIVE_TABLE && cursor.effort == Effort::Thorough;
        exits[0] = assume(cx, state, Cond::new(Comparison::ULE, number(cases), index))
            .filter(|_| range.bounds(Sign::Unsigned).1 >= cases.into());
        for (case, exit) in (0..)
            .zip(&mut exits[1..])
            .filter(|(case, _)| range.contains(*case))
        {
            *exit = if is_informative {
                assume(cx, state, Cond::equal(index, number(case)))
            } else {
                Some(state)
            };
        }
    }

    fn select(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, is_guard: bool) -> Verdict {
        let (cx, body, (args, _)) = (self.cx, self.body, self.operands(inst));
        let (cond, result) = (self.is_set(body.args(inst)[0]), body.results(inst)[0]);
        let (q, width) = (Query::new(cx, &cursor.state), body.ty(result).term_width());
        let is_worth_a_proof =
            cursor.effort == Effort::Thorough || body.is_check(cursor.visit.node, inst);
        let outcome = if is_worth_a_proof {
            q.decide(cond)
        } else {
            q.decide_by_ranges(cond)
        };
        let flag = cond.flag(cx);
        let term = match outcome {
            _ if is_guard => cx.uninterpreted(
                Op::Function(GUARD),
                &[flag, args[1], args[2]],
                &Range::full(width),
            ),
            Some(holds) => args[if holds { 1 } else { 2 }],
            None => cx.apply(Op::Select, width, &[flag, args[1], args[2]]),
        };
        self.define(cursor, result, term);
        let is_plain = matches!(cx.shape(term), Shape::Apply(Op::Select, _))
            && body.ty(result).width().is_some();
        if is_plain
            && outcome.is_none()
            && cursor.effort == Effort::Thorough
            && self.paths == Paths::Architectural
        {
            cursor.state = choose(cx, cursor.state, cond, term, [args[1], args[2]], cursor.at);
            (cursor.id, cursor.is_stale) = (self.kept.keep(cursor.state), false);
        }
        outcome.map_or(Verdict::Open, Verdict::Chooses)
    }

    fn load(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, place: Place) -> Verdict {
        let (cx, body) = (self.cx, self.body);
        let (address, result) = (self.term(body.args(inst)[0]), body.results(inst)[0]);
        let access = body.class(place.class).at(cx, address, place.offset);
        let is_mutable = access.mutability == Mutability::Mutable;
        // A load can run ahead of the store that it should read.
        let (value, accessed) = if is_mutable && self.paths == Paths::Speculative {
            (access.select(cx, cursor.at), false)
        } else {
            let (state, loaded) = cursor.state.load(cx, &access, cursor.at);
            (cursor.state, cursor.is_stale) = (state, cursor.is_stale || is_mutable);
            (loaded.value, loaded.accessed)
        };
        if is_mutable && cursor.effort == Effort::Thorough {
            cursor.visit.loads.push(access);
        }
        let width = body.ty(result).term_width();
        self.define(
            cursor,
            result,
            if width == access.width() {
                value
            } else {
                cx.resize(value, place.extension, width)
            },
        );
        self.note_not_null(cursor, address, place);
        if accessed {
            Verdict::Redundant
        } else {
            Verdict::Open
        }
    }

    fn store(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, place: Place) -> Verdict {
        let (cx, ([value, address, _], _)) = (self.cx, self.operands(inst));
        let access = self.body.class(place.class).at(cx, address, place.offset);
        let value = if cx.width(value) == access.width() {
            value
        } else {
            cx.resize(value, Sign::Unsigned, access.width())
        };
        if self.paths == Paths::Architectural && cursor.state.holds(cx, &access, value) {
            return Verdict::Redundant;
        }
        (cursor.state, cursor.is_stale) = (cursor.state.store(cx, &access, value, cursor.at), true);
        self.note_not_null(cursor, address, place);
        Verdict::Open
    }

    /// An access that did not fault shows that a selection of its address did not give null.
    #[inline]
    fn note_not_null(&mut self, cursor: &mut Cursor<'_, 'a, D>, address: Term, place: Place) {
        let cx = self.cx;
        let Shape::Apply(Op::Select, &[flag, yes, no]) = cx.shape(address) else {
            return;
        };
        // Beyond null itself the contract speaks only of guarded pointers.
        let faults = self.body.class(place.class).trap.is_some()
            && place.offset == 0
            && self.body.null_guard() > 0;
        let null_if_set = [true, false]
            .into_iter()
            .find(|&set| cx.as_constant(if set { yes } else { no }) == Some(0));
        if let Some(set) = null_if_set.filter(|_| faults && self.paths == Paths::Architectural)
            && let Some(state) =
                assume(cx, cursor.state, Cond::is_true(cx, flag).with_outcome(!set))
        {
            (cursor.state, cursor.id, cursor.is_stale) = (state, self.kept.keep(state), false);
        }
    }
}
