//! The meaning of each kind of instruction, for any stack of domains.

mod calls;
mod control;
mod memory;

use super::facts::{BlockFacts, Facts, InstFacts, Merged, Tables, Verdict, is_set};
use super::plan::Plan;
use super::slice::Scope;
use super::states::{Kept, StateId};
use super::{Outline, Paths, Reuse, Setup};
use crate::policy::Allowance;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{
    Binding, Cond, Context, Edge, Effects, Effort, Flow, LoopId, Memory, Parameter, Position,
    Program, Query, Strategy, Term, Var, Visit, Width, sample, solve,
};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Impact, Inst, Kind, Value};

/// Analyses a body with the stack `D`.
pub(super) fn interpret<'a, D: Memory<'a>>(setup: Setup<'_, 'a>, scope: Scope<'a>) -> Facts<'a> {
    let plan = Plan::new(&setup, scope);
    let (arena, body, flow, outline) = (setup.arena, setup.body, setup.flow, setup.outline);
    let (allowance, paths) = (setup.method.allowance, setup.method.paths);
    let budget = allowance.budget(plan.size);
    let cx = &*arena.alloc(Context::with_limits(arena, allowance.limits, budget));
    cx.reserve_terms(plan.size as usize * 3 / 4);
    let unreached = InstFacts {
        verdict: Verdict::Unreached,
        state: StateId::default(),
        position: Position::START,
    };
    let unvisited = BlockFacts {
        merged: Merged::default(),
        start: None,
        terminator: body.first(body.entry()),
        effort: Effort::Cheap,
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
        outline,
        plan,
        allowance,
        paths,
        scope,
        reuse: setup.reuse,
        counts_on_reuse: false,
        is_detailed: setup.is_detailed,
        tables,
        kept,
    };
    let positions = match scope {
        Scope::Sample(_) => sample(cx, &flow, &mut interpreter, D::top()),
        _ => solve(cx, &flow, &mut interpreter, D::top()),
    };
    Facts {
        cx,
        outline,
        positions,
        paths,
        counts_on_reuse: interpreter.counts_on_reuse,
        states: arena.alloc(interpreter.kept),
        tables: interpreter.tables,
        flow,
    }
}

struct Interpreter<'i, 'a, D> {
    cx: &'a Context<'a>,
    body: &'i Body<'a>,
    flow: &'i Flow<'a>,
    outline: Outline<'a>,
    plan: Plan<'a>,
    allowance: Allowance,
    paths: Paths,
    scope: Scope<'a>,
    reuse: Reuse<'a>,
    counts_on_reuse: bool,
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
    /// The first of the stores that are not followed, and whether it has been passed.
    last_stores: Option<Inst>,
    is_leaving: bool,
}

impl<'a, D: Memory<'a>> Program<'a, D> for Interpreter<'_, 'a, D> {
    fn length(&self, block: Block) -> u32 {
        self.outline.length(block)
    }

    fn parameters(&self, block: Block) -> impl Iterator<Item = Parameter> {
        let is_wanted = !self.plan.is_way_out(self.body, block);
        self.body.params(block).iter().map(move |&param| {
            let mut parameter = Parameter::new(self.body.ty(param).term_width());
            parameter.relevant =
                is_wanted && self.body.ty(param).width().is_some() && self.scope.has_value(param);
            parameter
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
        let mut state = match body.nodes() {
            #[expect(deprecated, reason = "the stack may be any")]
            Some(nodes) if block == body.entry() => state.enter(self.cx, nodes, visit.names),
            _ => state,
        };
        if block == body.entry() && self.paths == Paths::Architectural {
            for bounds in body.parameter_bounds() {
                state = calls::within(self.cx, state, visit.names[bounds.index as usize], bounds);
            }
        }
        self.cx.spend(self.outline.length(block) as usize);
        let (id, effort) = (self.kept.keep(state), self.effort(block));
        self.cx
            .set_effort(self.plan.proof_effort(body, block, effort));
        let facts = &mut self.tables.blocks[block.index()];
        (facts.start, facts.terminator) = (Some(id), body.terminator(block));
        facts.effort = self.cx.effort();
        let mut cursor = Cursor {
            at: visit.start,
            visit,
            state,
            id,
            is_stale: false,
            effort,
            last_stores: self.first_of_last_stores(block),
            is_leaving: false,
        };
        let (mut verdict, is_whole) = (Verdict::Open, matches!(self.scope, Scope::Whole));
        for inst in body.insts(block) {
            if cursor.is_stale
                && (self.is_detailed
                    || body.next(inst).is_none()
                    || matches!(body.kind(inst), Kind::TrapIf { .. }))
            {
                (cursor.id, cursor.is_stale) = (self.kept.keep(cursor.state), false);
            }
            let state = cursor.id;
            if !is_whole {
                self.cx.focus(self.scope.asks(inst, body.kind(inst)));
            }
            verdict = match verdict {
                Verdict::Fails | Verdict::Unreached => Verdict::Unreached,
                _ => self.step(&mut cursor, inst),
            };
            self.tables.insts[inst.index()] = InstFacts {
                verdict,
                state,
                position: cursor.at,
            };
            cursor.at.0 += 1;
            if !is_whole {
                (self.scope).note(body, block, inst, verdict, cursor.visit.exits);
            }
        }
        self.cx.focus(is_whole);
        let edges = &mut self.tables.is_taken[self.flow.edge_numbers(block)];
        for (is_taken, exit) in edges.iter_mut().zip(cursor.visit.exits) {
            *is_taken = exit.is_some();
        }
    }

    fn skip(&mut self, block: Block) {
        if self.tables.blocks[block.index()].start.take().is_some() {
            self.tables.is_taken[self.flow.edge_numbers(block)].fill(false);
            for inst in self.body.insts(block) {
                self.tables.insts[inst.index()].verdict = Verdict::Unreached;
            }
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

    /// Goes on from `state`, and keeps a copy of it for the passes.
    #[inline(always)]
    fn keep(&mut self, cursor: &mut Cursor<'_, 'a, D>, state: D) {
        (cursor.state, cursor.id, cursor.is_stale) = (state, self.kept.keep(state), false);
    }

    fn is_set(&self, value: Value) -> Cond {
        is_set(self.cx, self.body, value, self.term(value))
    }

    /// The terms of up to three operands.
    #[inline(always)]
    fn operands(&self, inst: Inst) -> ([Term; 3], usize) {
        match *self.body.args(inst) {
            [] => ([self.tables.terms[0]; 3], 0),
            [a] => ([self.term(a); 3], 1),
            [a, b] => ([self.term(a), self.term(b), self.term(b)], 2),
            [a, b, c, ..] => ([self.term(a), self.term(b), self.term(c)], 3),
        }
    }

    #[inline(always)]
    fn define(&mut self, cursor: &mut Cursor<'_, 'a, D>, value: Value, term: Term) {
        self.tables.terms[value.index()] = term;
        if cursor.state.heeds(self.cx, term) {
            cursor.state = (cursor.state).define(Query::new(self.cx, &cursor.state), term);
        }
        cursor.is_stale |= self.is_detailed;
    }

    fn define_unknown(&mut self, value: Value, at: Position, slot: usize) {
        let (width, slot) = (self.body.ty(value).term_width(), slot as u32);
        self.tables.terms[value.index()] = self.cx.var(width, Var { at, slot });
    }

    #[inline(always)]
    fn step(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) -> Verdict {
        let body = self.body;
        if self.paths == Paths::Speculative && body.may_be_mispredicted(inst) {
            self.define_unknown(body.results(inst)[0], cursor.at, 0);
            return Verdict::Open;
        }
        match body.kind(inst) {
            Kind::Pure(Formula::Const(bits)) => {
                let result = body.results(inst)[0];
                self.tables.terms[result.index()] =
                    self.cx.constant(body.ty(result).term_width(), bits);
            }
            Kind::Pure(formula) => {
                self.compute(cursor, inst, formula);
                let is_constant =
                    |&result: &Value| self.cx.as_constant(self.term(result)).is_some();
                if body.results(inst).iter().any(is_constant) {
                    return Verdict::Constant;
                }
            }
            Kind::Partial(formula) => {
                let (args, count) = self.operands(inst);
                let requirement = formula.requirement(self.cx, &args[..count]);
                let verdict = requirement.map(|cond| self.require(cursor, inst, cond));
                self.compute_partial(cursor, inst, formula);
                if verdict != Some(Verdict::Redundant) || formula.requirement_suffices() {
                    return verdict.unwrap_or(Verdict::Open);
                }
            }
            Kind::Select => return self.select(cursor, inst, false),
            Kind::Guard => return self.select(cursor, inst, true),
            Kind::TrapIf { nonzero, .. } => {
                let passes = self.is_set(body.args(inst)[0]).with_outcome(!nonzero);
                return self.require(cursor, inst, passes);
            }
            Kind::Load(place) => return self.load(cursor, inst, place),
            Kind::Store(_) if body.is_ghost(inst) => self.ghost(cursor, inst),
            Kind::Store(place) => return self.store(cursor, inst, place),
            Kind::Jump => cursor.visit.exits[0] = Some(cursor.state),
            Kind::Branch => self.branch(cursor, inst),
            Kind::Switch => self.switch(cursor, inst),
            Kind::Trap(_) => {}
            _ => self.unknown(cursor, inst),
        }
        Verdict::Open
    }

    #[inline(always)]
    fn compute(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, formula: Formula) {
        let ((args, count), results) = (self.operands(inst), self.body.results(inst));
        let width = self.body.ty(results[0]).term_width();
        let term = formula.value(self.cx, width, &args[..count]);
        self.define(cursor, results[0], term);
        if let Some(&result) = results.get(1)
            && let Some(flag) = formula.flag(self.cx, &args[..count])
        {
            self.define(cursor, result, flag);
        }
    }

    #[inline(never)]
    fn compute_partial(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, formula: Formula) {
        self.compute(cursor, inst, formula);
    }

    #[expect(deprecated, reason = "the stack may be any")]
    fn unknown(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
        let (body, kind) = (self.body, self.body.kind(inst));
        for (slot, &result) in body.results(inst).iter().enumerate() {
            self.define_unknown(result, cursor.at, slot);
        }
        if let Some(call) = body.call(inst) {
            self.call(cursor, inst, call);
        } else if let Some(allocation) = body.allocation(inst, |value| self.term(value)) {
            cursor.state = cursor.state.allocate(self.cx, allocation, cursor.at);
            cursor.is_stale = true;
        } else if !matches!(kind, Kind::Unknown { impact, .. } if impact != Impact::Fence) {
            cursor.state = cursor.state.clobber(self.cx, Effects::CALL, cursor.at);
            cursor.is_stale = true;
        }
        if kind.is_terminator() {
            let targets = body.targets(cursor.visit.node).iter();
            for (slot, &arg) in targets.flat_map(|target| &target.args).enumerate() {
                if let Def::Outcome(_) = body.def(arg) {
                    self.define_unknown(arg, cursor.at, slot);
                }
            }
            cursor.visit.exits.fill(Some(cursor.state));
        }
    }
}
