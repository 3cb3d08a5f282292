//! Redundant loads and stores.
//!
//! ```text
//! store v1, p
//! store v2, p+8
//! v3 = load p                 v3 is v1, since the second store is proved to lie apart
//! ```
//!
//! The interpreter says which term a load gives. The load goes if a value has that term, or if one
//! can be made from a wider value or by a new parameter. One that gives the same term in every
//! iteration moves out of its loop, if that is safe.

use super::{Interest, Transform};
use crate::analysis::{Facts, Point, Verdict};
use crate::edit::Editor;
use crate::policy::limits::LOOPS_LEFT_BY_A_LOAD;
use clif_opt_domains::{LoopId, Mutability, Position};
use clif_opt_ir_adapter::body::{Block, Body, Def, Inst, Kind, Place, Value};
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Loads {
    /// Loads whose value must be made. That waits until the values on back edges are known.
    pending: Vec<Point>,
    /// The last block in which something has happened that can be observed.
    observed_in: Option<Block>,
}

impl Transform for Loads {
    fn interest(&self, _: &Editor<'_, '_>) -> Interest {
        Interest::Effects
    }

    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        let is_redundant = editor.facts.verdict(inst) == Some(Verdict::Redundant);
        match editor.body().kind(inst) {
            Kind::Load(place) => self.visit_load(editor, Point::before(editor.block, inst), place),
            Kind::Store(_) if is_redundant && editor.remove_store(inst) => {
                editor.record.stats.stores_removed += 1;
            }
            Kind::TrapIf { .. } if is_redundant => {}
            _ if editor.body().is_pure(inst) => {}
            _ => self.observed_in = Some(editor.block),
        }
    }

    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        for &point in &self.pending {
            if editor.forward_by_building(point) {
                count_removal(editor, point.before);
            }
        }
    }
}

impl Loads {
    fn visit_load(&mut self, editor: &mut Editor<'_, '_>, point: Point, place: Place) {
        let (facts, inst) = (editor.facts, point.before);
        let can_trap = editor.body().class(place.class).trap.is_some();
        let is_known = facts.verdict(inst) == Some(Verdict::Redundant);
        let suits = |editor: &Editor<'_, '_>, earlier| {
            is_known || !can_trap || is_same_load(editor.body(), facts, earlier, inst)
        };
        if let Some(value) = editor.forward(point, suits) {
            if !facts.knows(value) {
                let term = facts.term(editor.body().results(inst)[0]);
                let after = Position(facts.position(inst).0 + 1);
                editor.values.offer(term, value, point.block, after);
            }
            return count_removal(editor, inst);
        }
        if is_known {
            self.pending.push(point);
        }
        let is_hoisted = !is_known && self.hoist(editor, point, place).is_some();
        if can_trap && !is_hoisted {
            self.observed_in = Some(point.block);
        }
    }

    /// Moves a load in front of the outermost loop that does not change what it gives.
    fn hoist(&self, editor: &mut Editor<'_, '_>, point: Point, place: Place) -> Option<()> {
        let (facts, body, inst) = (editor.facts, editor.body(), point.before);
        let (cx, flow) = (facts.cx, &facts.flow);
        let (class, innermost) = (body.class(place.class), flow.innermost_loop(point.block)?);
        let is_head = flow.loops()[innermost.index()].head == point.block;
        // A load at the top of the head runs whenever the loop is entered, so it may even trap.
        let levels = match class.is_always_safe && !class.is_shared() {
            true => LOOPS_LEFT_BY_A_LOAD,
            false => usize::from(is_head && self.observed_in != Some(point.block)),
        };
        let is_left_to_cranelift = class.mutability() == Mutability::Constant && class.can_move;
        if levels == 0 || body.is_cold(point.block) || is_left_to_cranelift {
            return None;
        }
        let access = facts.access(body, place, body.args(inst)[0]);
        let result = facts.term(body.results(inst)[0]);
        let read = |state, at| {
            let value = facts.states.read(state, &access, at);
            cx.resize(value, place.extension, cx.width(result))
        };
        // The result of a shared load is new each time. What counts is that this thread leaves it.
        let term = match class.is_shared() {
            true => read(facts.start(point.block)?, facts.position(inst)),
            false => result,
        };
        let invariant: SmallVec<[LoopId; LOOPS_LEFT_BY_A_LOAD]> = facts
            .loops_around(point.block)
            .take(levels)
            .take_while(|&id| {
                facts.is_invariant(term, id) && facts.is_invariant(access.address, id)
            })
            .collect();
        invariant.into_iter().rev().find_map(|id| {
            let end = editor.before_loop(id)?;
            match read(facts.state(end.seen), facts.position(end.seen)) == term {
                true => editor.hoist(inst, id),
                false => None,
            }
        })
    }
}

/// Whether `value` was loaded from the very bytes that `load` reads, so that `load` cannot trap.
fn is_same_load(body: &Body<'_>, facts: &Facts<'_>, value: Value, load: Inst) -> bool {
    let Def::Result(earlier) = body.def(value) else {
        return false;
    };
    let same_address = || body.resolve(body.args(earlier)[0]) == body.resolve(body.args(load)[0]);
    facts.verdict(earlier).is_some() && body.kind(earlier) == body.kind(load) && same_address()
}

fn count_removal(editor: &mut Editor<'_, '_>, load: Inst) {
    editor.record.stats.loads_removed += u64::from(editor.body().original(load).is_some());
}
