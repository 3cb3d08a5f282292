//! The Editor, through which every pass changes a body.
//!
//! A pass knows that an edit keeps the behaviour of one thread on the paths that really happen. A
//! sandbox needs more, and no pass has to think of it: none gets the body to change, and each edit
//! here is refused or adapted as three rules demand.
//!
//! | Against | Rule | In |
//! | --- | --- | --- |
//! | A racing thread | A load of shared memory is a new unknown, unless it has been replaced | [`racing`] |
//! | A misled processor | What an address is made of changes only by data flow | [`protection`] |
//! | Cranelift's code motion | What a `can_move` load's address is made of does not change | [`movable`] |
//!
//! Edits of control need no rule. Removing a trap, removing an edge and copying code give a misled
//! processor no path that it did not have, and they rest only on facts that hold in a race.

mod assertions;
mod build;
mod cleanup;
mod control;
mod copy;
mod fences;
mod memory;
mod movable;
mod preheaders;
mod protection;
mod racing;
mod repair;
mod slots;
mod sources;

pub(crate) use assertions::assert_facts;
pub(crate) use build::Means;
pub(crate) use copy::{Copier, Flags};
pub(crate) use preheaders::bypass_empty_preheaders;
pub(crate) use slots::promote_slots;

use crate::analysis::{Facts, Paths, Reuse};
use crate::values::{Point, Values};
use clif_opt_domains::{Bump, Cond, Flow, Term};
use clif_opt_ir_adapter::body::{Body, Formula, Inst, Kind, Type, Value};
use movable::Movable;
use protection::Protection;
use sources::Places;

/// A body, the facts about it, and the edits that they allow.
pub(crate) struct Editor<'a, 'f> {
    body: &'a mut Body<'f>,
    pub(crate) facts: &'a Facts<'a>,
    pub(crate) values: Values<'a, 'a>,
    protection: Protection<'a>,
    movable: Movable<'a>,
    /// How many values the rules have seen. An analysis that was repeated knows of newer ones.
    seen_values: usize,
}

impl<'a, 'f> Editor<'a, 'f> {
    /// Has `analyze` find facts that hold on `paths`, if it will, and makes them true in a race.
    /// Only with `removes_loads` may they take a load of shared memory to give a known value.
    pub(crate) fn open(
        arena: &'a Bump,
        body: &'a mut Body<'f>,
        paths: Paths,
        removes_loads: bool,
        mut analyze: impl FnMut(&Body<'f>, Flow<'a>, Reuse<'a>) -> Option<Facts<'a>>,
    ) -> Option<Self> {
        let flow = preheaders::flow_with_preheaders(arena, body);
        let (places, seen_values) = (Places::new(arena, body, &flow), body.value_count());
        let movable = Movable::new(arena, body, &flow, places);
        let protection = match paths {
            Paths::Architectural => Protection::new(arena, body, &flow, places),
            Paths::Speculative => Protection::none(places),
        };
        let reuse = match removes_loads && paths == Paths::Architectural {
            true => racing::replaceable_loads(arena, body, &flow, &protection, movable),
            false => Reuse::default(),
        };
        let (facts, reused) = racing::analyze_until_buildable(body, reuse, |body, reuse| {
            analyze(body, flow.clone(), reuse)
        })?;
        if movable.may_lose_a_merge(facts) {
            body.pin_loads();
        }
        let mut editor = Self {
            values: Values::new(body, facts),
            body,
            facts,
            protection,
            movable,
            seen_values,
        };
        editor.reuse(reused);
        Some(editor)
    }

    /// Removes what the edits have left dead. Returns how many stores that were.
    pub(crate) fn close(self) -> u64 {
        cleanup::clean(self.facts.cx.arena(), self.body, self.movable)
    }

    /// The body as it is now.
    #[inline]
    pub(crate) fn body(&self) -> &Body<'f> {
        self.body
    }

    /// Whether nothing at all may take the place of `value`.
    #[inline]
    pub(crate) fn is_fixed(&self, value: Value) -> bool {
        value.index() >= self.seen_values
            || self.movable.contains(value)
            || !self.facts.knows(value)
    }

    /// Whether only a value that is computed in the same way may take the place of `value`.
    #[inline]
    pub(crate) fn is_protected(&self, value: Value) -> bool {
        self.protection.contains(value)
    }

    #[inline]
    fn may_replace(&self, value: Value, equal: Value) -> bool {
        !self.is_fixed(value) && (self.protection).allows(self.body, &self.facts.flow, value, equal)
    }

    /// A value that has `term` at `point`, and may take the place of `value`.
    #[inline]
    pub(crate) fn find_replacement(&self, value: Value, term: Term, point: Point) -> Option<Value> {
        let position = self.facts.position(point.seen);
        (self.values)
            .leaders(self.body, term, self.body.ty(value), point.block, position)
            .find(|&equal| self.may_replace(value, equal))
    }

    /// Makes every use of `value` a use of `equal`, if the rules allow. Returns whether they did.
    #[inline]
    #[must_use]
    pub(crate) fn replace(&mut self, value: Value, equal: Value) -> bool {
        let is_allowed = self.may_replace(value, equal);
        if is_allowed {
            self.substitute(value, equal);
        }
        is_allowed
    }

    /// Whatever takes the place of a protected value is protected from then on.
    #[inline]
    fn substitute(&mut self, value: Value, equal: Value) {
        self.protection.inherit(value, self.body.resolve(equal));
        self.body.replace(value, equal);
    }

    /// A new value, which does not trap and which nothing uses yet.
    pub(crate) fn compute(&mut self, before: Inst, formula: Formula, args: &[Value]) -> Value {
        let ty = self.body.ty(args[0]);
        self.body.compute(before, Kind::Pure(formula), args, ty)
    }

    /// A new constant.
    pub(crate) fn constant(&mut self, before: Inst, ty: Type, bits: u64) -> Value {
        let constant = Formula::Const(bits & ty.term_width().mask());
        self.body.compute(before, Kind::Pure(constant), &[], ty)
    }

    /// A copy of `guard` that guards another pointer.
    pub(crate) fn guard_like(&mut self, guard: Inst, pointer: Value) -> Value {
        let copy = self.body.insert_copy(guard, guard);
        self.body.args_mut(copy)[2] = pointer;
        self.body.results(copy)[0]
    }

    /// Whether [`build`](Self::build) is worth a try.
    pub(crate) fn can_build(&mut self, term: Term, ty: Type, point: Point, means: Means) -> bool {
        self.values.can_build(self.body, term, ty, point, means)
    }

    /// A value of type `ty` that has `term` at `point`. It adds no access that could stray.
    pub(crate) fn build(
        &mut self,
        term: Term,
        ty: Type,
        point: Point,
        means: Means,
    ) -> Option<Value> {
        self.values.build(self.body, term, ty, point, means)
    }

    /// A flag that is set exactly if `cond` holds.
    pub(crate) fn build_flag(&mut self, cond: Cond, point: Point, means: Means) -> Option<Value> {
        self.build(cond.flag(self.facts.cx), Type::FLAG, point, means)
    }
}
