//! The instructions that test a condition: traps, branches and selections.

use super::{Cursor, Interpreter};
use crate::analysis::facts::is_about_bound;
use crate::analysis::{Paths, Verdict};
use crate::policy::limits::LARGEST_INFORMATIVE_TABLE;
use clif_opt_domains::{
    Comparison, Cond, Effort, Memory, Op, Query, Range, ReservedSymbol, Shape, Sign, Visit, assume,
    choose,
};
use clif_opt_ir_adapter::body::Inst;

impl<'a, D: Memory<'a>> Interpreter<'_, 'a, D> {
    fn hint(&self, cursor: &mut Cursor<'_, 'a, D>, cond: Cond) {
        if !is_about_bound(self.cx, cond) {
            cursor.visit.conditions.push(cond);
        }
    }

    /// A loop's later iterations know less, so a check that one has left open gets no cheap search again.
    #[inline]
    fn proves(&self, cursor: &Cursor<'_, 'a, D>, check: Inst, cond: Cond) -> bool {
        let was_open = self.tables.insts[check.index()].verdict == Verdict::Open;
        !(was_open && self.cx.effort() == Effort::Cheap)
            && Query::new(self.cx, &cursor.state).proves(cond)
    }

    /// Whether `cond`, which the state has not proved, holds in each case of an earlier choice. The state
    /// is then told, since it may need that for what follows.
    #[inline]
    fn holds_by_cases(&self, cursor: &mut Cursor<'_, 'a, D>, cond: Cond) -> bool {
        let Visit {
            cases, conditions, ..
        } = &cursor.visit;
        let holds = cursor.effort == Effort::Thorough
            && cases.prove(self.cx, cursor.state, cond, conditions);
        if holds {
            self.tell(cursor, cond);
        }
        holds
    }

    /// Adds `cond`, which is known to hold.
    fn tell(&self, cursor: &mut Cursor<'_, 'a, D>, cond: Cond) {
        cursor.state = assume(self.cx, cursor.state, cond).unwrap_or(cursor.state);
        cursor.is_stale = true;
    }

    /// The same for the condition under which a check passes.
    #[inline]
    fn passes_by_cases(&self, cursor: &mut Cursor<'_, 'a, D>, cond: Cond) -> bool {
        let passes = self.holds_by_cases(cursor, cond);
        if !passes && cursor.effort == Effort::Thorough {
            (cursor.visit.cases).leave_open(cursor.state, cond, cursor.at);
        }
        passes
    }

    /// Whether a check cannot pass. That is too unlikely to try proving it where effort is short.
    #[inline]
    fn fails(&self, cursor: &Cursor<'_, 'a, D>, cond: Cond) -> bool {
        cursor.effort == Effort::Thorough
            && Query::new(self.cx, &cursor.state).refutes_comparison(cond)
    }

    /// Goes on only if `cond` holds.
    pub(super) fn require(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        cond: Cond,
    ) -> Verdict {
        if self.paths == Paths::Speculative {
            return Verdict::Open;
        }
        self.hint(cursor, cond);
        if self.proves(cursor, inst, cond) || self.passes_by_cases(cursor, cond) {
            return Verdict::Redundant;
        }
        let Some(state) = assume(self.cx, cursor.state, cond).filter(|_| !self.fails(cursor, cond))
        else {
            return Verdict::Fails;
        };
        self.keep(cursor, state);
        Verdict::Open
    }

    pub(super) fn branch(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
        let (cx, body, block, state) = (self.cx, self.body, cursor.visit.node, cursor.state);
        if self.paths == Paths::Speculative {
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
                let passes = cond.with_outcome(usual);
                match q.proves(passes) || self.passes_by_cases(cursor, passes) {
                    true => Some(usual),
                    false => self.fails(cursor, passes).then_some(!usual),
                }
            }
            Effort::Cheap => q.decide_by_ranges(cond),
            _ => q.decide(cond).or_else(|| {
                let holds =
                    |&outcome: &bool| self.holds_by_cases(cursor, cond.with_outcome(outcome));
                [true, false].into_iter().find(holds)
            }),
        };
        // A relation does not narrow a range. If it is a loop's guess that fails, the range would be lost too.
        if let Some(holds) = outcome
            && cursor.effort == Effort::Thorough
            && cx
                .as_constant(cond.lhs)
                .or(cx.as_constant(cond.rhs))
                .is_some()
            && q.decide_by_ranges(cond).is_none()
        {
            self.tell(cursor, cond.with_outcome(holds));
        }
        let is_worth_knowing = |holds: bool| match check {
            // Nothing is left to gain on the way to a trap.
            Some(_) => holds == usual || cursor.effort == Effort::Thorough,
            None if !self.allowance.learns_from_branches => false,
            None if cx.effort() == Effort::Thorough || cond.comparison.order().is_some() => true,
            // An equality seldom bounds anything, unless it ends a loop or is tested before one.
            None => {
                let [taken, other] =
                    [!holds, holds].map(|second| body.targets(block)[usize::from(second)].block);
                body.is_cold(other) || leaves(other) && !leaves(taken)
            }
        };
        let knows = [true, false].map(is_worth_knowing);
        for (exit, holds) in cursor.visit.exits.iter_mut().zip([true, false]) {
            *exit = match outcome {
                Some(outcome) => (outcome == holds).then_some(cursor.state),
                None if knows[usize::from(!holds)] => assume(cx, state, cond.with_outcome(holds)),
                None => Some(state),
            };
        }
    }

    pub(super) fn switch(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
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
        for (case, exit) in (0..).zip(&mut exits[1..]) {
            *exit = match range.contains(case) {
                true if is_informative => assume(cx, state, Cond::equal(index, number(case))),
                is_possible => is_possible.then_some(state),
            };
        }
    }

    pub(super) fn select(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        is_guard: bool,
    ) -> Verdict {
        let (cx, body, (args, _)) = (self.cx, self.body, self.operands(inst));
        let (cond, result) = (self.is_set(body.args(inst)[0]), body.results(inst)[0]);
        let (q, width) = (Query::new(cx, &cursor.state), body.ty(result).term_width());
        let outcome = match cursor.effort {
            _ if is_guard && !self.allowance.decides_guards => None,
            // A guard is too unlikely to fire every time to try proving that.
            Effort::Cheap if is_guard && body.may_give_null(inst) => {
                let passes = body.constant(body.args(inst)[2]).is_some();
                self.proves(cursor, inst, cond.with_outcome(passes))
                    .then_some(passes)
            }
            Effort::Cheap if !body.is_check(cursor.visit.node, inst) => q.decide_by_ranges(cond),
            _ => q.decide(cond),
        };
        let flag = cond.flag(cx);
        let term = match outcome {
            // A guard's result must never be taken for the unguarded value.
            _ if is_guard => cx.uninterpreted(
                Op::Function(ReservedSymbol::Guard.symbol()),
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
            let state = choose(cx, cursor.state, cond, term, [args[1], args[2]], cursor.at);
            self.keep(cursor, state);
        }
        outcome.map_or(Verdict::Open, Verdict::Chooses)
    }
}
