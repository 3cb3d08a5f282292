//! Edits that let one Spectre guard protect several accesses. They rest on data flow alone.
//!
//! ```text
//! v1 = icmp ule anchor, length - 1024                     the test, which a branch makes too
//! v2 = select_spectre_guard v1, anchor, 0
//! v3 = iadd (iadd base, v2), (uextend byte) * 4           in the place of a guard
//! ```
//!
//! A guard that goes is replaced by its own base plus an index that it would have let pass. If the
//! test holds, that is the very index, or that of an earlier iteration. If not, it is one that is
//! small enough for any length. No real fault moves, since the guard that stays never fires for real.
//!
//! A loop can run on past its exit, so it gets a counter that stops by data flow:
//!
//! ```text
//! block1(k):  v4 = icmp ne k, last                        last is 0 unless the test holds
//!             brif v4, block1(select_spectre_guard v4, k + 4, k), block2
//! ```

use super::Editor;
use super::copy::Substitute;
use crate::analysis::guards::{BoundsCheck, NullGuard, Stride};
use crate::analysis::{Cover, Derivation, Point};
use crate::policy::limits::Means;
use clif_opt_domains::{Comparison, Op, Sign, Term, Width};
use clif_opt_ir_adapter::body::{Block, Formula, Inst, Kind, Type, Value};
use smallvec::SmallVec;

/// The count of a loop's iterations times `step`, which never passes that of the last.
#[derive(Clone, Copy)]
struct Counter {
    value: Value,
    step: u64,
}

impl Editor<'_, '_> {
    /// A copy of `guard` that guards another pointer.
    pub(crate) fn guard_like(&mut self, guard: Inst, pointer: Value) -> Value {
        let copy = self.body.insert_copy(guard, guard);
        self.body.args_mut(copy)[2] = pointer;
        self.body.results(copy)[0]
    }

    /// The index of `guard` if that passes, and else the least that it can be.
    pub(crate) fn guard_index(&mut self, guard: &NullGuard, block: Block) -> Option<Value> {
        let (bounds, inst) = (guard.bounds?, guard.inst);
        let index = self.build_wide(bounds.index, Point::before(block, inst))?;
        let floor = self.constant(inst, self.body.ty(index), bounds.floor);
        Some(self.guard(inst, self.body.args(inst)[0], floor, index))
    }

    /// What the guard at `point` gives for `index`, if it lets that pass.
    pub(crate) fn pointer_at(
        &mut self,
        point: Point,
        bounds: &BoundsCheck,
        index: Value,
    ) -> Option<Value> {
        let base = self.build_wide(bounds.base, point)?;
        let pointer = self.compute(point.before, Formula::Add, &[base, index]);
        Some(self.offset(point.before, pointer, bounds.offset))
    }

    /// `value + distance`.
    pub(crate) fn offset(&mut self, before: Inst, value: Value, distance: u64) -> Value {
        if distance == 0 {
            return value;
        }
        let step = self.constant(before, self.body.ty(value), distance);
        self.compute(before, Formula::Add, &[value, step])
    }

    fn guard(&mut self, before: Inst, flag: Value, yes: Value, no: Value) -> Value {
        (self.body).compute(before, Kind::Guard, &[flag, yes, no], self.body.ty(yes))
    }

    fn build_wide(&mut self, term: Term, point: Point) -> Option<Value> {
        let wide = self.facts.cx.resize(term, Sign::Unsigned, Width::W64);
        self.build(wide, Type::integer(Width::W64)?, point, Means::FOR_A_TEST)
    }

    /// Makes what can stand for the guards of `cover` if its test `holds`. Nothing uses it yet.
    pub(super) fn derive_pointers(
        &mut self,
        cover: &Cover,
        holds: Value,
    ) -> Option<Vec<Substitute>> {
        let (point, mut substitutes) = (cover.point(), Vec::new());
        let mut anchors = SmallVec::<[Value; 4]>::new();
        for span in cover.spans() {
            let anchor = self.build_wide(span.anchor(self.facts), point)?;
            let floor = self.constant(point.before, self.body.ty(anchor), span.floor);
            anchors.push(self.guard(point.before, holds, anchor, floor));
        }
        let counter = self.add_counter(cover, holds, &mut substitutes);
        for derivation in cover.derivations() {
            if let Some(value) = self.derive(derivation, anchors[derivation.span], counter) {
                let inst = derivation.guard.seen;
                substitutes.push(Substitute { inst, value });
            }
        }
        Some(substitutes)
    }

    /// Uses `value`, now that only a passed test leads to `inst`.
    pub(super) fn put_in_place(&mut self, Substitute { inst, value }: Substitute) {
        match self.body.kind(inst) {
            Kind::Guard => {
                self.body.replace(self.body.results(inst)[0], value);
                self.body.remove(inst);
            }
            _ => self.body.args_mut(inst)[0] = value,
        }
    }

    fn derive(
        &mut self,
        derivation: &Derivation,
        anchor: Value,
        counter: Option<Counter>,
    ) -> Option<Value> {
        let (point, before) = (derivation.guard, derivation.guard.before);
        if self.is_fixed(self.body.results(point.seen)[0]) {
            return None;
        }
        // What changes least comes first, so that Cranelift can share it.
        let base = self.build_wide(derivation.base, point)?;
        let mut pointer = self.compute(before, Formula::Add, &[base, anchor]);
        if let Some(Stride { bytes, .. }) = derivation.index.span.stride {
            let Counter { mut value, step } = counter?;
            if bytes.unsigned_abs() != step {
                let factor = bytes.unsigned_abs() / step;
                let factor = self.constant(before, self.body.ty(value), factor);
                value = self.compute(before, Formula::Op(Op::Mul), &[value, factor]);
            }
            let formula = if bytes > 0 {
                Formula::Add
            } else {
                Formula::Sub
            };
            pointer = self.compute(before, formula, &[pointer, value]);
        }
        if let Some(short) = derivation.index.short {
            let short = self.build_wide(short, point)?;
            pointer = self.compute(before, Formula::Add, &[pointer, short]);
        }
        Some(self.offset(before, pointer, derivation.offset))
    }

    /// Gives the loop behind `cover` a counter, if it has strides. Its exit may then test that instead.
    fn add_counter(
        &mut self,
        cover: &Cover,
        holds: Value,
        substitutes: &mut Vec<Substitute>,
    ) -> Option<Counter> {
        let strides = || cover.spans().iter().filter_map(|span| span.stride);
        let (facts, point, exit) = (self.facts, cover.point(), strides().next()?.exit);
        let head = self.body.targets(point.block)[0].block;
        let entries = facts.flow.predecessors(head);
        let is_as_analysed = |block| self.body.terminator(block) == facts.terminator(block);
        if strides().any(|stride| stride.exit != exit)
            || !is_as_analysed(exit.block)
            || !entries.iter().all(|edge| is_as_analysed(edge.from))
        {
            return None;
        }
        let sizes = || strides().map(|stride| stride.bytes.unsigned_abs());
        let least = sizes().min()?;
        let step = if sizes().all(|size| size % least == 0) {
            least
        } else {
            1
        };
        let trips = (facts.cx).resize(exit.limit.limit, Sign::Unsigned, Width::W64);
        let last = self.build_wide(facts.cx.scale(trips, step), point)?;
        let ty = self.body.ty(last);
        let zero = self.constant(point.before, ty, 0);
        let last = self.guard(point.before, holds, last, zero);

        let (value, top) = (self.body.add_param(head, ty), self.body.first(head));
        let (stepped, stays) = (self.offset(top, value, step), exit.stays_if_set);
        let comparison = if stays {
            Comparison::Ne
        } else {
            Comparison::Eq
        };
        let compare = Kind::Pure(Formula::Op(Op::Compare(comparison)));
        let flag = self.body.compute(top, compare, &[value, last], Type::FLAG);
        let next = match stays {
            true => self.guard(top, flag, stepped, value),
            false => self.guard(top, flag, value, stepped),
        };
        for &edge in entries {
            let arg = if edge.from == point.block { zero } else { next };
            self.body.target_mut(edge).args.push(arg);
        }
        if cover.spans().iter().any(|span| span.ends_exactly(facts)) {
            let inst = facts.terminator(exit.block);
            substitutes.push(Substitute { inst, value: flag });
        }
        Some(Counter { value, step })
    }
}
