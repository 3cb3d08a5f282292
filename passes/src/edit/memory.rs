//! Edits of loads and stores.

use super::Editor;
use super::preheaders::preheader;
use crate::analysis::Point;
use crate::policy::limits::{COPIED_FOR_AN_ADDRESS, Means};
use clif_opt_domains::{LoopId, Mutability, Op, Width};
use clif_opt_ir_adapter::body::{Def, Formula, Inst, Kind, Place, Type, Value};

impl Editor<'_, '_> {
    /// Whether any equal value may take the place of the result of `load`.
    #[inline(always)]
    fn is_load_free(&self, load: Inst) -> bool {
        let is_free = |class| self.protection.is_free(self.body, load, class);
        !self.is_fixed(self.body.results(load)[0])
            && self.body.class_of_load(load).is_some_and(is_free)
    }

    /// Removes the load at `point` for a value that is there and that `suits`, or for the one that
    /// has replaced its result. Returns that value.
    pub(crate) fn forward(
        &mut self,
        point: Point,
        suits: impl Fn(&Self, Value) -> bool,
    ) -> Option<Value> {
        let (load, facts) = (point.seen, self.facts);
        let result = self.body.results(load)[0];
        if self.body.resolve(result) == result {
            let (term, ty) = (facts.term(result), self.body.ty(result));
            let is_free = self.is_load_free(load);
            let equal = (self.values)
                .leaders(self.body, term, ty, point.block, facts.position(load))
                .find(|&equal| {
                    (is_free || self.may_replace(result, equal)) && suits(self, equal)
                })?;
            match is_free {
                true => self.stand_in_for(load, equal),
                false => self.substitute(result, equal),
            }
        }
        self.body.remove(load);
        Some(self.body.resolve(result))
    }

    /// Removes the load at `point` for a value that has to be made. Returns whether it did.
    pub(crate) fn forward_by_building(&mut self, point: Point) -> bool {
        let (load, result) = (point.seen, self.body.results(point.seen)[0]);
        let (term, ty) = (self.facts.term(result), self.body.ty(result));
        if self.is_load_free(load)
            && let Some(value) = self.build(term, ty, point, Means::INSTEAD_OF_A_LOAD)
        {
            self.stand_in_for(load, value);
            self.body.remove(load);
            return true;
        }
        false
    }

    /// Replaces the result of a [free](Self::is_load_free) load. That a byte is below 256 is data flow
    /// too, so what stands for a narrow load in an address is as narrow by its own definition.
    pub(super) fn stand_in_for(&mut self, load: Inst, value: Value) {
        let (result, mut value) = (self.body.results(load)[0], self.body.resolve(value));
        let (Some(place), ty) = (self.body.kind(load).place(), self.body.ty(result)) else {
            return;
        };
        let bytes = self.body.class(place.class).bytes();
        let narrow = Width::new(u32::from(bytes) * 8).and_then(Type::integer);
        let is_narrowed = self.is_protected(result) && ty.width().is_some() && narrow != Some(ty);
        let Some(narrow) = narrow.filter(|_| is_narrowed) else {
            return self.body.replace(result, value);
        };
        let extend = Kind::Pure(Formula::Op(Op::Extend(place.extension)));
        let is_narrow = match self.body.def(value) {
            Def::Result(inst) => match self.body.kind(inst) {
                Kind::Pure(Formula::Const(_)) => true,
                Kind::Load(other) => {
                    let class = self.body.class(other.class);
                    class.is_untrusted
                        && (class.bytes(), other.extension) == (bytes, place.extension)
                }
                kind => kind == extend && self.body.ty(self.body.args(inst)[0]) == narrow,
            },
            _ => false,
        };
        if !is_narrow {
            let truncate = Kind::Pure(Formula::Op(Op::Truncate));
            let low = self.body.compute(load, truncate, &[value], narrow);
            value = self.body.compute(load, extend, &[low], ty);
        }
        self.substitute(result, value);
    }

    /// Removes a store that changes nothing, if the rules allow. Returns whether it went.
    pub(crate) fn remove_store(&mut self, store: Inst) -> bool {
        let is_needed = |place: Place| self.protection.needs_store(self.body.class(place.class));
        let goes = !self.body.kind(store).place().is_some_and(is_needed);
        if goes {
            self.body.remove(store);
        }
        goes
    }

    /// Where work that leaves a loop goes. There is no such place if work is metered, since what
    /// is done in front of a loop for a part of it that never runs would not be paid for.
    pub(crate) fn before_loop(&self, id: LoopId) -> Option<Point> {
        let block = preheader(&self.facts.flow, id)?;
        let is_entered = self.facts.start(block).is_some()
            && self.body.kind(self.body.terminator(block)) == Kind::Jump;
        (is_entered && !self.body.is_metered()).then(|| Point::end(self.body, self.facts, block))
    }

    /// Moves `load` in front of a loop, where it gives the same and is as safe.
    pub(crate) fn hoist(&mut self, load: Inst, id: LoopId) -> Option<()> {
        let (end, place) = (self.before_loop(id)?, self.body.kind(load).place()?);
        let (class, result) = (*self.body.class(place.class), self.body.results(load)[0]);
        let may_move = self.is_load_free(load)
            || !self.is_fixed(result) && self.protection.is_unchanged(&class, end.seen, load);
        if !may_move {
            return None;
        }
        let operand = self.body.args(load)[0];
        let address = if class.is_always_safe || class.can_move {
            // The promise that a load is safe is about its own operand, not about one that equals it.
            Some(self.body.resolve(operand))
                .filter(|&operand| self.values.is_available(operand, end))?
        } else if self.is_protected(operand) {
            self.recompute(operand, end, &mut { COPIED_FOR_AN_ADDRESS })?
        } else {
            let ty = self.body.ty(operand);
            self.build(self.facts.term(operand), ty, end, Means::FOR_AN_ADDRESS)?
        };
        self.body.args_mut(load)[0] = address;
        self.body.relocate(load, end.before);
        self.protection.fences.note_move(load, end.seen);
        let (term, position) = (self.facts.term(result), self.facts.position(end.seen));
        self.values.offer(term, result, end.block, position);
        Some(())
    }

    /// `value` at an earlier point, by copies of the instructions that compute it.
    ///
    /// An instruction is copied once for each use, so its copies must agree on a wrong path too.
    /// Otherwise a guard would test one number and pass on another.
    fn recompute(&mut self, value: Value, point: Point, room: &mut u32) -> Option<Value> {
        let value = self.body.resolve(value);
        if self.values.is_available(value, point) {
            return Some(value);
        }
        *room = room.checked_sub(1)?;
        let Def::Result(inst) = self.body.def(value) else {
            return None;
        };
        let is_repeatable = match self.body.kind(inst) {
            Kind::Pure(_) | Kind::Guard => {
                self.body.results(inst) == [value] && !self.body.may_be_mispredicted(inst)
            }
            Kind::Load(place) => {
                let class = self.body.class(place.class);
                class.is_always_safe
                    && class.mutability() == Mutability::Constant
                    && !class.is_untrusted
            }
            _ => false,
        };
        if !is_repeatable {
            return None;
        }
        let mut args = smallvec::SmallVec::<[Value; 3]>::from_slice(self.body.args(inst));
        for arg in &mut args {
            *arg = self.recompute(*arg, point, room)?;
        }
        let copy = self.body.insert_copy(point.before, inst);
        self.body.args_mut(copy).copy_from_slice(&args);
        Some(self.body.results(copy)[0])
    }
}
