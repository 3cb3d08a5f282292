//! The tests that a loop's stores miss its locations.
//!
//! ```text
//! dry run:  room = header - base - 8;  give up if room is above -(8 + the header's size)
//! loop:     if offset > room { go on in the copy };  store base + offset
//! ```
//!
//! Addresses are a circle, and `room` is the way up from the store's origin to the nearest location.
//! A store that has gone no further hits none. That is a check like any other, so a test in front of
//! the loop can cover it. A store at a fixed address needs only the dry run's test.

use super::dry_run::{Bytes, DryRun};
use crate::analysis::usual::{Origin, Stride, Use};
use crate::edit::copy::Copier;
use clif_opt_domains::{Comparison, Op, Sign};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Type, Value};

/// The test in front of a store that moves.
pub(super) struct Limit {
    /// The block of the store, and once that is cut, the one that jumps to it.
    pub(super) block: Block,
    pub(super) store: Inst,
    test: Test,
}

enum Test {
    /// That its address operand is at most `room` above `origin`, once `shift` is added.
    Room {
        origin: Value,
        shift: i64,
        room: Value,
    },
    /// That `index` is at most `last`.
    Index { index: Value, last: Value },
    /// That it misses each of these.
    Misses(Vec<Bytes>),
}

/// The bytes of a location and of those near it, of which the first has been loaded or is about to be.
pub(super) fn neighbourhood(run: &mut DryRun<'_, '_, '_>, place: usize) -> Bytes {
    let accesses = &run.usual.accesses;
    let group = accesses.groups[accesses.locations[place].group];
    let first = accesses.locations[group.first].load;
    let offset = run.body.kind(first).place().map_or(0, |place| place.offset);
    Bytes {
        address: run.fixed(run.body.args(first)[0]),
        offset: i64::from(offset) + group.start,
        count: group.end - group.start,
    }
}

/// Ends the dry run with the tests that it can make, and returns those that the loop must.
pub(super) fn test_stores(run: &mut DryRun<'_, '_, '_>) -> Vec<Limit> {
    let (survey, usual) = (run.survey, run.usual);
    let mut limits = Vec::new();
    for store in &usual.accesses.stores {
        let exposed = usual.accesses.exposed_to(survey.invariants.cx, store);
        let read = Vec::from_iter(exposed.map(|place| neighbourhood(run, place)));
        if read.is_empty() {
            continue;
        }
        if survey
            .invariants
            .is_fixed(usual.id, run.body.args(store.inst)[1])
        {
            let written = run.bytes(store);
            for &read in &read {
                run.require_apart(written, read, true);
            }
            continue;
        }
        let test = match survey.origin(run.body, usual.id, store.inst) {
            Some(origin) => measure_room(run, store, origin, &read),
            None => Test::Misses(read),
        };
        limits.push(Limit {
            block: store.block,
            store: store.inst,
            test,
        });
    }
    limits
}

fn measure_room(run: &mut DryRun<'_, '_, '_>, store: &Use, origin: Origin, read: &[Bytes]) -> Test {
    let (origin, element) = match origin {
        Origin::Base(base) => (run.fixed(base), None),
        Origin::Array {
            base,
            index,
            stride,
        } => (run.fixed(base), Some((index, stride))),
        Origin::Parameter(place) => (run.value(run.body.params(run.usual.blocks[0])[place]), None),
    };
    let offset = i64::from(
        run.body
            .kind(store.inst)
            .place()
            .map_or(0, |place| place.offset),
    );
    // An array's header may lie just below it, where no store of `a[i - 1]` really goes.
    let (offset, shift) = (offset.max(0), offset.min(0));
    let written = Bytes {
        address: origin,
        offset,
        count: store.access.bytes.into(),
    };
    let mut room = run.room(written, read[0]);
    for &read in &read[1..] {
        let both = [room, run.room(written, read)];
        room = run.compute(Op::Min(Sign::Unsigned), &both, run.body.ty(origin));
    }
    let Some((index, stride)) = element.filter(|_| shift == 0) else {
        return Test::Room {
            origin,
            shift,
            room,
        };
    };
    // No product of an index up to this wraps, or is more than the room.
    let ty = run.body.ty(origin);
    let last = match stride {
        Stride::Shift(amount) => {
            let amount = run.fixed(amount);
            run.compute(Op::Shr(Sign::Unsigned), &[room, amount], ty)
        }
        Stride::Factor(factor) => {
            let both = [run.fixed(factor), run.constant(1, ty)];
            let divisor = run.compute(Op::Max(Sign::Unsigned), &both, ty);
            run.compute(Op::Div(Sign::Unsigned), &[room, divisor], ty)
        }
    };
    let (index, last) = narrowed(run, index, last).unwrap_or((index, last));
    Test::Index { index, last }
}

/// The same test on what `index` is an extension of, as that is what the loop's own checks compare.
fn narrowed(run: &mut DryRun<'_, '_, '_>, index: Value, last: Value) -> Option<(Value, Value)> {
    let Def::Result(inst) = run.body.def(index) else {
        return None;
    };
    let Kind::Pure(Formula::Op(Op::Extend(sign))) = run.body.kind(inst) else {
        return None;
    };
    let (small, wide) = (run.body.args(inst)[0], run.body.ty(index));
    let most = run.constant(run.body.ty(small).width()?.limits(sign).1 as u64, wide);
    let last = run.compute(Op::Min(Sign::Unsigned), &[last, most], wide);
    Some((
        small,
        run.compute(Op::Truncate, &[last], run.body.ty(small)),
    ))
}

impl Limit {
    /// Makes the jump to the store go to its copy unless the test passes.
    pub(super) fn divert(&self, body: &mut Body<'_>, copier: &Copier<'_>) {
        let (before, address) = (body.terminator(self.block), body.args(self.store)[1]);
        let (ty, fast) = (body.ty(address), body.targets(self.block)[0].clone());
        let compute = |body: &mut Body<'_>, formula, args: &[Value], ty| {
            body.compute(before, Kind::Pure(formula), args, ty)
        };
        let at_most = Formula::Op(Op::Compare(Comparison::ULE));
        let passes = match &self.test {
            &Test::Room {
                origin,
                shift,
                room,
            } => {
                let shift = compute(
                    body,
                    Formula::Const(shift as u64 & ty.term_width().mask()),
                    &[],
                    ty,
                );
                let start = compute(body, Formula::Add, &[address, shift], ty);
                let distance = compute(body, Formula::Sub, &[start, origin], ty);
                compute(body, at_most, &[distance, room], Type::FLAG)
            }
            &Test::Index { index, last } => compute(body, at_most, &[index, last], Type::FLAG),
            Test::Misses(all) => {
                let place = body.kind(self.store).place();
                let written = Bytes {
                    address,
                    offset: place.map_or(0, |place| place.offset.into()),
                    count: place.map_or(0, |place| body.class(place.class).bytes().into()),
                };
                let mut passes = compute(body, Formula::Const(1), &[], Type::FLAG);
                for &read in all {
                    let operands = DryRun::room_below(body, before, written, read);
                    let misses = compute(body, at_most, &operands, Type::FLAG);
                    passes = compute(body, Formula::Op(Op::And), &[passes, misses], Type::FLAG);
                }
                passes
            }
        };
        let slow = body.edge_to(copier.copy_of(fast.block).unwrap_or(fast.block), &[]);
        body.terminate(self.block, Kind::Branch, &[passes], [fast, slow]);
    }
}
