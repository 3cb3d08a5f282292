//! Redundant loads and stores.
//!
//! The interpreter says which term a load gives. The load goes if a value has that term, or if one
//! can be made from a wider value or by a new parameter. One that gives the same term in every
//! iteration moves out of its loop, if that is safe.

use crate::Pass;
use crate::analysis::{Facts, Verdict};
use crate::edit::Editor;
use crate::round::Round;
use crate::values::Point;
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, LoopId, Mutability, Position};
use clif_opt_ir_adapter::body::{Block, Body, Def, Impact, Inst, Kind, Place, Value};
use smallvec::SmallVec;

/// How many loops a load may leave.
const HOISTED_LEVELS: usize = 8;

pub(crate) struct Loads<'a> {
    /// Loads whose value must be made. That waits until the values on back edges are known.
    pending: ArenaVec<'a, Point>,
    /// The loop whose head the walk is in, while nothing observable has happened there.
    quiet_head: Option<LoopId>,
}

impl<'a> Loads<'a> {
    pub(crate) fn new(arena: &'a Bump) -> Self {
        Self {
            pending: ArenaVec::new_in(arena),
            quiet_head: None,
        }
    }

    pub(crate) fn start_block(&mut self, facts: &Facts<'_>, block: Block) {
        self.quiet_head = facts.flow.loop_headed_by(block);
    }

    /// Passes an instruction that is no load.
    #[inline]
    pub(crate) fn pass(&mut self, editor: &mut Editor<'_, '_>, round: &mut Round<'_>, inst: Inst) {
        let is_redundant = editor.facts.verdict(inst) == Some(Verdict::Redundant);
        match editor.body().kind(inst) {
            Kind::Pure(_)
            | Kind::Select
            | Kind::Guard
            | Kind::Unknown {
                impact: Impact::None,
                ..
            } => {}
            Kind::Store(_) if is_redundant && round.runs(Pass::Loads) => {
                match editor.remove_store(inst) {
                    true => round.stats.stores_removed += 1,
                    false => self.quiet_head = None,
                }
            }
            Kind::TrapIf { .. } if is_redundant && round.runs(Pass::Bounds) => {}
            _ => self.quiet_head = None,
        }
    }

    pub(crate) fn visit(
        &mut self,
        editor: &mut Editor<'_, '_>,
        round: &mut Round<'_>,
        point: Point,
        place: Place,
    ) {
        let (facts, inst, body) = (editor.facts, point.before, editor.body());
        let (class, result) = (*body.class(place.class), body.results(inst)[0]);
        let (term, after) = (facts.term(result), Position(facts.position(inst).0 + 1));
        let mut hoisted_to = None;
        if round.runs(Pass::Loads) {
            let is_known = facts.verdict(inst) == Some(Verdict::Redundant);
            let cannot_trap = is_known || class.trap.is_none();
            let suits = |editor: &Editor<'_, '_>, earlier| {
                cannot_trap || is_same_load(editor.body(), facts, earlier, inst)
            };
            if let Some(value) = editor.forward(point, suits) {
                if !facts.knows(value) {
                    editor.values.offer(term, value, point.block, after);
                }
                return count_removal(editor, round, inst);
            }
            if is_known {
                self.pending.push(point);
            } else {
                hoisted_to = self.hoist(editor, point, place);
            }
        }
        if class.is_always_safe {
            let operand = editor.body().args(inst)[0];
            let access = facts.access(editor.body(), place, operand);
            editor.values.offer_safe_load(&access, operand, place);
        }
        if let Some(end) = hoisted_to {
            return (editor.values).offer(term, result, end.block, facts.position(end.seen));
        }
        if class.trap.is_some() {
            self.quiet_head = None;
        }
        editor.values.offer(term, result, point.block, after);
    }

    /// Moves a load in front of the outermost loop that does not change what it gives.
    fn hoist(&self, editor: &mut Editor<'_, '_>, point: Point, place: Place) -> Option<Point> {
        let (facts, body, inst) = (editor.facts, editor.body(), point.before);
        let (cx, flow) = (facts.cx, &facts.flow);
        let (class, innermost) = (body.class(place.class), flow.innermost_loop(point.block)?);
        // A load at the top of the head runs whenever the loop is entered, so it may even trap.
        let levels = match class.is_always_safe && !class.is_shared() {
            true => HOISTED_LEVELS,
            false => usize::from(self.quiet_head == Some(innermost)),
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
        let latest = cx.node(term).latest.max(cx.node(access.address).latest);
        let loops = std::iter::successors(Some(innermost), |id| flow.loops()[id.index()].parent);
        let invariant: SmallVec<[LoopId; HOISTED_LEVELS]> = loops
            .take(levels)
            .take_while(|id| latest < facts.positions.head(flow.loops()[id.index()].head))
            .collect();
        invariant.into_iter().rev().find_map(|id| {
            let end = editor.before_loop(id)?;
            match read(facts.state(end.seen), facts.position(end.seen)) == term {
                true => editor.hoist(inst, id),
                false => None,
            }
        })
    }

    pub(crate) fn finish(self, editor: &mut Editor<'_, '_>, round: &mut Round<'_>) {
        for &point in &self.pending {
            if editor.forward_by_building(point) {
                count_removal(editor, round, point.before);
            }
        }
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

fn count_removal(editor: &Editor<'_, '_>, round: &mut Round<'_>, load: Inst) {
    round.stats.loads_removed += u64::from(editor.body().original(load).is_some());
}
