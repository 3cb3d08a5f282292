//! The rule against a racing thread: a load of shared memory is a new unknown, unless it has been
//! replaced.
//!
//! ```text
//! v1 = load p
//! trapnz (icmp ugt v1, 100)
//! v2 = load p                                   v2 <= 100 only if v2 really becomes v1
//! ```
//!
//! The interpreter may take such a load to give what was loaded or stored before. Its facts then
//! hold of every racing execution in which those loads do give those values. Before any pass sees a
//! fact, each of them is replaced by that very value, so the function has no other executions left.
//! If one value cannot be made, nothing is replaced, and the facts are found anew without it.
//!
//! So it does not matter what a proof rests on. And each racing execution of the output is one of
//! the input, in which the other thread happened to leave the replaced loads alone.

use super::Editor;
use super::movable::Movable;
use super::protection::Protection;
use crate::analysis::{Facts, Point, Reuse, Values, Verdict};
use crate::policy::limits::{ANALYSES_WITH_REUSE, Means};
use clif_opt_domains::collections::{ArenaVec, filled};
use clif_opt_domains::{Bump, Position, Term};
use clif_opt_ir_adapter::body::{AccessClass, Block, Body, Inst, Value};

/// The values for the loads that an analysis has counted on.
pub(super) struct Reused<'a> {
    loads: ArenaVec<'a, (Inst, Value)>,
    /// The parameters that it took to make them.
    parameters: ArenaVec<'a, (Term, Value, Block)>,
}

/// The loads of shared memory that the other rules would let any equal value replace.
pub(super) fn replaceable_loads<'a>(
    arena: &'a Bump,
    body: &Body<'_>,
    effects: &[Inst],
    protection: &Protection<'_>,
    movable: Movable<'_>,
) -> Reuse<'a> {
    if !body.has_shared_memory() {
        return Reuse::default();
    }
    let loads = filled(arena, body.inst_count(), false);
    for &inst in effects {
        if let Some(class) = body.class_of_load(inst) {
            loads[inst.index()] = class.is_shared()
                && !movable.contains(body.results(inst)[0])
                && protection.is_free(body, inst, class);
        }
    }
    Reuse(loads)
}

/// Facts, and a value for each load that they count on. All that it adds to `body` is unused.
pub(super) fn analyze_until_buildable<'a, 'f>(
    body: &mut Body<'f>,
    mut reuse: Reuse<'a>,
    mut analyze: impl FnMut(&Body<'f>, Reuse<'a>) -> Option<Facts<'a>>,
) -> Option<(&'a Facts<'a>, Reused<'a>)> {
    let mut attempts = 0;
    loop {
        let facts = analyze(body, reuse)?;
        let arena = facts.cx.arena();
        let facts = &*arena.alloc(facts);
        attempts += 1;
        reuse = match build_values(body, facts) {
            Ok(reused) => return Some((facts, reused)),
            Err(_) if attempts == ANALYSES_WITH_REUSE => Reuse::default(),
            Err(unbuilt) => {
                let loads = arena.alloc_slice_copy(reuse.0);
                unbuilt.iter().for_each(|load| loads[load.index()] = false);
                Reuse(loads)
            }
        };
    }
}

/// The error lists the loads whose value cannot be made.
fn build_values<'a>(
    body: &mut Body<'_>,
    facts: &'a Facts<'a>,
) -> Result<Reused<'a>, ArenaVec<'a, Inst>> {
    let arena = facts.cx.arena();
    let mut reused = Reused {
        loads: ArenaVec::new_in(arena),
        parameters: ArenaVec::new_in(arena),
    };
    if !facts.counts_on_reuse {
        return Ok(reused);
    }
    let (mut values, mut pending) = (Values::new(body, facts), ArenaVec::new_in(arena));
    for block in facts.reached_blocks() {
        values.offer_results(body, block, |values, inst| {
            let is_shared = || body.class_of_load(inst).is_some_and(AccessClass::is_shared);
            if facts.verdict(inst) != Some(Verdict::Redundant) || !is_shared() {
                return true;
            }
            let result = body.results(inst)[0];
            let (term, ty) = (facts.term(result), body.ty(result));
            match values.find(body, term, ty, block, facts.position(inst)) {
                Some(value) => reused.loads.push((inst, value)),
                // A new parameter needs the values on back edges, which come later.
                None => pending.push(Point::before(block, inst)),
            }
            false
        });
    }
    let (offered, mut unbuilt) = (values.len(), ArenaVec::new_in(arena));
    for &point in &pending {
        let result = body.results(point.seen)[0];
        let (term, ty) = (facts.term(result), body.ty(result));
        match values.build(body, term, ty, point, Means::INSTEAD_OF_A_LOAD) {
            Some(value) => reused.loads.push((point.seen, value)),
            None => unbuilt.push(point.seen),
        }
    }
    reused.parameters.extend(values.parameters_since(offered));
    match unbuilt.is_empty() {
        true => Ok(reused),
        false => Err(unbuilt),
    }
}

impl Editor<'_, '_> {
    /// Replaces the results. The loads are left for a pass to remove: nothing rests on that.
    pub(super) fn reuse(&mut self, reused: Reused<'_>) {
        for &(term, param, block) in &reused.parameters {
            self.values.offer(term, param, block, Position::START);
        }
        for &(load, value) in &reused.loads {
            self.stand_in_for(load, value);
        }
    }
}
