//! Redundant loads and stores.
//!
//! The interpreter says which term a load gives. The load goes if a value has that term, or if one
//! can be made from a wider value or by a new parameter. One that gives the same term in every
//! iteration moves out of its loop, if that is safe.

use crate::Pass;
use crate::analysis::{Facts, Verdict};
use crate::preheaders::preheader;
use crate::round::Round;
use crate::values::{Means, Point, Values};
use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Bump, LoopId, Mutability, Position};
use clif_opt_ir_adapter::body::{Block, Body, Def, Impact, Inst, Kind, Place, Value};

/// More than this would cost more than the load.
const INSTEAD_OF_A_LOAD: Means = Means {
    parts: 8,
    parameters: true,
};
const FOR_AN_ADDRESS: Means = Means {
    parts: 4,
    parameters: false,
};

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
    pub(crate) fn pass(
        &mut self,
        body: &mut Body<'_>,
        facts: &Facts<'_>,
        round: &mut Round<'_>,
        inst: Inst,
    ) {
        let is_redundant = || facts.verdict(inst) == Some(Verdict::Redundant);
        match body.kind(inst) {
            Kind::Pure(_)
            | Kind::Select
            | Kind::Guard
            | Kind::Unknown {
                impact: Impact::None,
                ..
            } => {}
            Kind::Store(_) if is_redundant() && round.runs(Pass::Loads) => {
                body.remove(inst);
                round.stats.stores_removed += 1;
            }
            Kind::TrapIf { .. } if is_redundant() && round.runs(Pass::Bounds) => {}
            _ => self.quiet_head = None,
        }
    }

    pub(crate) fn visit(
        &mut self,
        body: &mut Body<'_>,
        values: &mut Values<'_, '_>,
        round: &mut Round<'_>,
        point: Point,
        place: Place,
    ) {
        let (facts, inst) = (values.facts, point.before);
        let (result, position) = (body.results(inst)[0], facts.position(inst));
        let (term, mut is_hoisted) = (facts.term(result), false);
        if round.runs(Pass::Loads) && !round.is_frozen(result) {
            let is_known = facts.verdict(inst) == Some(Verdict::Redundant);
            let cannot_trap = is_known || body.class(place.class).trap.is_none();
            let earlier = values.find(body, term, body.ty(result), point.block, position);
            if let Some(earlier) =
                earlier.filter(|&it| cannot_trap || is_same_load(body, facts, it, inst))
            {
                return remove(body, round, inst, earlier);
            }
            if is_known {
                self.pending.push(point);
            } else {
                is_hoisted = self.hoist(body, values, round, point, place).is_some();
            }
        }
        if body.class(place.class).is_always_safe {
            values.offer_safe_load(body, body.args(inst)[0], place);
        }
        if is_hoisted {
            return;
        }
        if body.class(place.class).trap.is_some() {
            self.quiet_head = None;
        }
        values.offer(term, result, point.block, Position(position.0 + 1));
    }

    /// Moves a load in front of the outermost loop that does not change what it gives.
    fn hoist(
        &mut self,
        body: &mut Body<'_>,
        values: &mut Values<'_, '_>,
        round: &Round<'_>,
        point: Point,
        place: Place,
    ) -> Option<()> {
        let (facts, inst) = (values.facts, point.before);
        let (flow, innermost) = (&facts.flow, facts.flow.innermost_loop(point.block)?);
        let (class, address, result) = (
            *body.class(place.class),
            body.args(inst)[0],
            body.results(inst)[0],
        );
        // A load at the top of the head runs whenever the loop is entered, so it may even trap.
        let levels = if class.is_always_safe {
            HOISTED_LEVELS
        } else {
            usize::from(self.quiet_head == Some(innermost))
        };
        let (term, access) = (
            facts.term(result),
            (levels > 0 && !body.is_cold(point.block))
                .then(|| facts.access(body, place, address))?,
        );
        if access.mutability == Mutability::Constant && class.can_move {
            return None;
        }
        let latest = facts
            .cx
            .node(term)
            .latest
            .max(facts.cx.node(access.address).latest);
        let loops = std::iter::successors(Some(innermost), |id| flow.loops()[id.index()].parent)
            .take(levels);
        let invariant =
            loops.take_while(|id| latest < facts.positions.head(flow.loops()[id.index()].head));
        // The promise that a load is safe is about its own operand, not about one that equals it.
        let keeps_address = class.is_always_safe || class.can_move || round.is_frozen(address);
        let ends = invariant
            .filter_map(|id| preheader(flow, id))
            .map(|block| Point::end(body, facts, block));
        let end = ends
            .filter(|&end| !keeps_address || values.is_available(body.resolve(address), end))
            .last()?;
        let there = facts
            .states
            .read(facts.state(end.seen), &access, facts.position(end.seen));
        (facts
            .cx
            .resize(there, place.extension, facts.cx.width(term))
            == term)
            .then_some(())?;
        if !keeps_address {
            body.args_mut(inst)[0] =
                values.build_integer(body, facts.term(address), end, FOR_AN_ADDRESS)?;
        }
        body.relocate(inst, end.before);
        values.offer(term, result, end.block, facts.position(end.seen));
        Some(())
    }

    pub(crate) fn finish(
        self,
        body: &mut Body<'_>,
        values: &mut Values<'_, '_>,
        round: &mut Round<'_>,
    ) {
        for &point in &self.pending {
            let result = body.results(point.before)[0];
            if let Some(value) = values.build(
                body,
                values.facts.term(result),
                body.ty(result),
                point,
                INSTEAD_OF_A_LOAD,
            ) {
                remove(body, round, point.before, value);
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

fn remove(body: &mut Body<'_>, round: &mut Round<'_>, load: Inst, value: Value) {
    body.replace(body.results(load)[0], value);
    body.remove(load);
    round.stats.loads_removed += u64::from(body.original(load).is_some());
}
