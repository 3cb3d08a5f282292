//! Calls that have a summary, and the ranges that are promised of parameters and results.

use super::{Cursor, Interpreter};
use crate::analysis::Paths;
use clif_opt_domains::{
    Access, Comparison, Cond, Context, Effects, Effort, Format, Memory, Mutability, Op, Query,
    Region, Shape, Sign, Term, Var, Width, assume, choose,
};
use clif_opt_ir_adapter::Bounds;
use clif_opt_ir_adapter::body::{Call, Evaluation, Inst, Operation, Place, Transfer};
use smallvec::SmallVec;

/// `state`, knowing that `term` is within `bounds`. A promise that cannot be true tells nothing.
pub(super) fn within<'a, D: Memory<'a>>(
    cx: &Context<'a>,
    state: D,
    term: Term,
    bounds: &Bounds,
) -> D {
    let width = cx.width(term);
    let Some((sign, low, high)) = bounds.at(width) else {
        return state;
    };
    let [low, high] = [low, high].map(|bound| cx.constant(width, width.wrap(bound)));
    [(low, term), (term, high)]
        .into_iter()
        .fold(state, |state, (a, b)| {
            assume(cx, state, Cond::new(Comparison::Le(sign), a, b)).unwrap_or(state)
        })
}

impl<'a, D: Memory<'a>> Interpreter<'_, 'a, D> {
    /// Does what `inst` and its ghosts do. A misled callee keeps to what it may write, but what it
    /// gives rests on its branches.
    pub(super) fn call(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, call: &Call<'_>) {
        let (cx, results) = (self.cx, self.body.results(inst));
        cx.spend(call.steps.len() + call.writes.len() + call.transfers.len());
        // A call that ends its block may throw before it has done the rest.
        if self.paths == Paths::Speculative || self.body.next(inst).is_none() {
            return self.forget(cursor, inst, call);
        }
        let terms = self.evaluate(cursor, inst, call).unwrap_or_default();
        let term = |step: u8| terms.get(usize::from(step)).copied();
        let contents = call.transfers.iter();
        let contents: SmallVec<[_; 8]> =
            (contents.filter_map(|transfer| self.transferred(cursor, inst, transfer))).collect();
        self.forget(cursor, inst, call);
        for (access, value) in contents {
            cursor.state = cursor.state.store(cx, &access, value, cursor.at);
        }
        for &(result, step) in call.results {
            if let Some(term) = term(step) {
                self.define(cursor, results[result as usize], term);
            }
        }
        for &(step, is_set) in call.ensures {
            if let Some(flag) = term(step) {
                let cond = Cond::is_true(cx, flag).with_outcome(is_set);
                cursor.state = assume(cx, cursor.state, cond).unwrap_or(cursor.state);
            }
        }
        for bounds in call.bounds {
            cursor.state = within(
                cx,
                cursor.state,
                self.term(results[bounds.index as usize]),
                bounds,
            );
        }
        self.keep(cursor, cursor.state);
    }

    /// A ghost of a call has nothing left to do.
    #[inline(never)]
    pub(super) fn ghost(&self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst) {
        if let Some(region) = self.body.ended_region(inst) {
            let regions = [region];
            let effects = Effects::new(false, Some(&regions));
            (cursor.state, cursor.is_stale) =
                (cursor.state.clobber(self.cx, effects, cursor.at), true);
        }
    }

    fn access(&self, place: Place, address: Term) -> Access {
        self.body
            .class(place.class)
            .at(self.cx, address, place.offset)
    }

    /// What the callee reads. Only if it `is_certain` to, the address is known to be good from then on.
    fn read(
        &self,
        cursor: &mut Cursor<'_, 'a, D>,
        access: &Access,
        is_certain: bool,
    ) -> Option<Term> {
        if access.mutability == Mutability::Shared {
            return None;
        }
        let (state, loaded) = cursor.state.load(self.cx, access, cursor.at);
        if is_certain {
            cursor.state = state;
        }
        if access.mutability.is_tracked() && cursor.effort == Effort::Thorough {
            cursor.visit.loads.push(*access);
        }
        Some(loaded.value)
    }

    /// The term of each step, unless one reads shared memory.
    fn evaluate(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        call: &Call<'_>,
    ) -> Option<SmallVec<[Term; 8]>> {
        let (cx, mut terms) = (self.cx, SmallVec::<[Term; 8]>::new());
        for &Evaluation { step, place, named } in call.steps {
            let operands = step.operands().iter().map(|&at| terms[usize::from(at)]);
            let (args, width) = (
                SmallVec::<[Term; 3]>::from_iter(operands),
                step.ty.term_width(),
            );
            let term = match step.operation {
                Operation::Argument(at) => self.term(self.body.args(inst)[at as usize]),
                Operation::Result => self.term(self.body.results(inst)[0]),
                Operation::Compute(formula) => formula.value(cx, width, &args),
                Operation::Select => self.selection(cursor, width, [args[0], args[1], args[2]]),
                Operation::Load(fetch) => {
                    let value =
                        self.read(cursor, &self.access(place?, args[0]), fetch.is_certain)?;
                    let named = named.map(|named| self.access(named, args[0]));
                    if let Some(named) =
                        named.filter(|own| fetch.is_certain && own.mutability != Mutability::Shared)
                    {
                        cursor.state = cursor.state.observe(cx, &named, value);
                    }
                    cx.resize(value, place?.extension, width)
                }
            };
            cursor.state = cursor.state.define(Query::new(cx, &cursor.state), term);
            terms.push(term);
        }
        Some(terms)
    }

    fn selection(
        &self,
        cursor: &mut Cursor<'_, 'a, D>,
        width: Width,
        [flag, yes, no]: [Term; 3],
    ) -> Term {
        let (cx, cond) = (self.cx, Cond::is_true(self.cx, flag));
        if let Some(holds) = Query::new(cx, &cursor.state).decide(cond) {
            return if holds { yes } else { no };
        }
        let term = cx.apply(Op::Select, width, &[cond.flag(cx), yes, no]);
        if matches!(cx.shape(term), Shape::Apply(Op::Select, _))
            && cursor.effort == Effort::Thorough
        {
            cursor.state = choose(cx, cursor.state, cond, term, [yes, no], cursor.at);
        }
        term
    }

    /// The field that `transfer` writes, and what it then holds.
    fn transferred(
        &self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        transfer: &Transfer,
    ) -> Option<(Access, Term)> {
        let (cx, ([to, from, _], _)) = (self.cx, self.operands(inst));
        let access = self.access(transfer.to, to);
        let value = match transfer.from {
            _ if access.mutability == Mutability::Shared => return None,
            Some(place) => self.read(cursor, &self.access(place, from), true)?,
            None if matches!(access.format, Format::Integer(_)) => {
                let byte = cx.resize(from, Sign::Unsigned, Width::W8);
                cx.scale(
                    cx.resize(byte, Sign::Unsigned, access.width()),
                    u64::MAX / 0xff,
                )
            }
            None => return None,
        };
        Some((access, value))
    }

    /// Forgets what the call may write.
    fn forget(&mut self, cursor: &mut Cursor<'_, 'a, D>, inst: Inst, call: &Call<'_>) {
        let (cx, body, at) = (self.cx, self.body, cursor.at);
        let mut regions = SmallVec::<[Region; 8]>::new();
        for (number, &(argument, place)) in call.writes.iter().enumerate() {
            let Some(argument) = argument else {
                regions.push(body.class(place.class).changed_region());
                continue;
            };
            let mut access = self.access(place, self.term(body.args(inst)[argument]));
            // The call need not write these bytes, so no layer may remember them as accessed.
            access.mutability = Mutability::Constant;
            let slot = (body.results(inst).len() + number) as u32;
            let value = cx.var(access.width(), Var { at, slot });
            cursor.state = cursor.state.store(cx, &access, value, at);
        }
        if call.is_fence || !regions.is_empty() {
            cursor.state =
                cursor
                    .state
                    .clobber(cx, Effects::new(call.is_fence, Some(&regions)), at);
        }
        cursor.is_stale = true;
    }
}
