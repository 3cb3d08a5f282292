//! Loads and stores.

use super::{Cursor, Interpreter};
use crate::analysis::{Paths, Verdict};
use clif_opt_domains::{
    Access, Cond, Effects, Effort, Memory, Mutability, Op, Shape, Sign, Term, assume,
};
use clif_opt_ir_adapter::body::{Block, Inst, Kind, Place};

impl<'a, D: Memory<'a>> Interpreter<'_, 'a, D> {
    pub(super) fn load(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        place: Place,
    ) -> Verdict {
        let (cx, body) = (self.cx, self.body);
        let (address, result) = (self.term(body.args(inst)[0]), body.results(inst)[0]);
        let access = body.class(place.class).at(cx, address, place.offset);
        let is_mutable = access.mutability.is_tracked();
        // A load can run ahead of the store that it should read.
        let (mut value, accessed) = if is_mutable && self.paths == Paths::Speculative {
            (access.select(cx, cursor.at), false)
        } else if access.mutability == Mutability::Shared {
            self.load_shared(cursor, inst, &access)
        } else {
            // A value put together from other loads can take a selection, which may be mispredicted.
            let effort = cx.effort();
            if self.paths == Paths::Speculative {
                cx.set_effort(Effort::Cheap);
            }
            let (state, loaded) = cursor.state.load(cx, &access, cursor.at);
            cx.set_effort(effort);
            (cursor.state, cursor.is_stale) = (state, cursor.is_stale || is_mutable);
            (loaded.value, loaded.accessed)
        };
        if cursor.effort == Effort::Thorough
            && (is_mutable || access.mutability == Mutability::Fenced)
        {
            cursor.visit.loads.push(access);
        }
        let width = body.ty(result).term_width();
        if width != access.width() {
            value = cx.resize(value, place.extension, width);
        }
        self.define(cursor, result, value);
        self.note_not_null(cursor, address, place);
        if accessed {
            Verdict::Redundant
        } else {
            Verdict::Open
        }
    }

    /// Gives a new unknown, or else a value that the Editor must put in the place of the load.
    fn load_shared(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        access: &Access,
    ) -> (Term, bool) {
        if self.reuse.allows(inst) {
            // The state is dropped, so that no layer can add what it believes of the contents.
            let (_, loaded) = cursor.state.load(self.cx, access, cursor.at);
            if loaded.accessed {
                self.counts_on_reuse = true;
                return (loaded.value, true);
            }
        }
        let value = access.select(self.cx, cursor.at);
        (cursor.state, cursor.is_stale) = (cursor.state.observe(self.cx, access, value), true);
        (value, false)
    }

    /// The first store of `block` that no load follows, if that leaves the function and they are not worth following.
    #[inline]
    pub(super) fn first_of_last_stores(&self, block: Block) -> Option<Inst> {
        if self.allowance.attends_to_exits || !self.body.targets(block).is_empty() {
            return None;
        }
        let backwards = self.outline.effects_of(block).iter().rev().copied();
        // A call with a summary can read memory too.
        let reads = |&inst: &Inst| {
            self.body.class_of_load(inst).is_some() || self.body.call(inst).is_some()
        };
        let last = backwards.take_while(|inst| !reads(inst));
        last.filter(|&inst| matches!(self.body.kind(inst), Kind::Store(_)))
            .last()
    }

    pub(super) fn store(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        inst: Inst,
        place: Place,
    ) -> Verdict {
        if cursor.last_stores == Some(inst) {
            // Memory is forgotten once for all of them.
            cursor.state = (cursor.state).clobber(self.cx, Effects::new(true, None), cursor.at);
            (cursor.is_leaving, cursor.is_stale) = (true, true);
        }
        if cursor.is_leaving {
            return Verdict::Open;
        }
        let (cx, ([mut value, address, _], _)) = (self.cx, self.operands(inst));
        let access = self.body.class(place.class).at(cx, address, place.offset);
        if cx.width(value) != access.width() {
            value = cx.resize(value, Sign::Unsigned, access.width());
        }
        if self.paths == Paths::Architectural && cursor.state.holds(cx, &access, value) {
            return Verdict::Redundant;
        }
        let effort = cx.effort();
        cx.set_effort(effort.min(self.allowance.aliases));
        (cursor.state, cursor.is_stale) = (cursor.state.store(cx, &access, value, cursor.at), true);
        cx.set_effort(effort);
        self.note_not_null(cursor, address, place);
        Verdict::Open
    }

    /// An access that did not fault shows that a selection of its address did not give null.
    #[inline(always)]
    fn note_not_null(&mut self, cursor: &mut Cursor<'_, 'a, D>, address: Term, place: Place) {
        let cx = self.cx;
        if let Shape::Apply(Op::Select, &[flag, yes, no]) = cx.shape(address) {
            self.note_selection(cursor, [flag, yes, no], place);
        }
    }

    fn note_selection(
        &mut self,
        cursor: &mut Cursor<'_, 'a, D>,
        [flag, yes, no]: [Term; 3],
        place: Place,
    ) {
        let cx = self.cx;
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
            self.keep(cursor, state);
        }
    }
}
