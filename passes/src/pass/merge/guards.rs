//! Lets one guarded pointer serve several accesses.
//!
//! ```text
//! v1 = select_spectre_guard c, 0, p          v1 = select_spectre_guard c, 0, p
//! store x, v1                          =>    store x, v1
//! v2 = select_spectre_guard c, 0, p + 8      v2 = iadd v1, 8
//! ```
//!
//! The first access would have trapped had `c` held, so the two forms differ only on a
//! mispredicted path. There the new pointer is 8, which the contract promises to be as harmless as
//! null. No real fault moves. Offsets cannot be negative, so accesses below the first one share a
//! second guard.

use crate::analysis::{Facts, guards};
use crate::edit::Editor;
use crate::policy::limits::GUARDS_OF_A_FAMILY;
use clif_opt_domains::collections::{FastMap, fast_map, filled};
use clif_opt_domains::{Term, Width};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Place, Value};
use smallvec::SmallVec;

/// The condition, the base and the width that some guards have in common.
type FamilyKey = (Term, Option<Term>, Width);

struct Family {
    lowest: i64,
    /// Pointers that are not null from some place in their block on.
    sources: SmallVec<[Source; GUARDS_OF_A_FAMILY]>,
}

#[derive(Clone, Copy)]
struct Source {
    pointer: Value,
    offset: i64,
    block: Block,
}

struct Sharing<'s, 'a> {
    facts: &'s Facts<'a>,
    families: FastMap<'a, FamilyKey, Family>,
    /// By value, how many bytes from it on its accesses touch. Any other use counts as endless.
    reach: &'a [u64],
}

pub(super) fn share(editor: &mut Editor<'_, '_>) {
    let (body, facts) = (editor.body(), editor.facts);
    let mut sharing = Sharing {
        facts,
        families: fast_map(facts.cx.arena()),
        reach: reach_of_pointers(body, facts),
    };
    let reached = guards::reached(body, facts).into_iter();
    for (key, offset) in reached.filter_map(|(_, guard)| place_of(body, facts, guard)) {
        let family = sharing.families.entry(key).or_insert(Family {
            lowest: offset,
            sources: SmallVec::new(),
        });
        family.lowest = family.lowest.min(offset);
    }
    for block in facts.reached_blocks() {
        let mut current = Some(editor.body().first(block));
        while let Some(inst) = current {
            let body = editor.body();
            current = body.next(inst);
            match body.kind(inst) {
                Kind::Load(place) | Kind::Store(place) => sharing.access(body, block, inst, place),
                Kind::Guard if !editor.is_fixed(body.results(inst)[0]) => {
                    sharing.guard(editor, block, inst)
                }
                _ => None,
            };
        }
    }
}

/// The family and the offset of a guard that the analysis saw, if it gives null.
fn place_of(body: &Body<'_>, facts: &Facts<'_>, guard: Inst) -> Option<(FamilyKey, i64)> {
    if facts.verdict(guard).is_none() || body.kind(guard) != Kind::Guard {
        return None;
    }
    let width = body.ty(body.results(guard)[0]).width()?;
    let [flag, null, pointer] = [0, 1, 2].map(|at| facts.term(body.args(guard)[at]));
    let (base, offset) = facts.cx.split_offset(pointer);
    (facts.cx.as_constant(null) == Some(0)).then_some(((flag, base, width), width.signed(offset)))
}

impl Family {
    fn add(&mut self, facts: &Facts<'_>, pointer: Value, offset: i64, block: Block) {
        let sources = &mut self.sources;
        sources.retain(|known| facts.flow.dominates(known.block, block));
        if sources.iter().all(|known| known.pointer != pointer) {
            sources.truncate(GUARDS_OF_A_FAMILY - 1);
            sources.push(Source {
                pointer,
                offset,
                block,
            });
        }
    }
}

impl Sharing<'_, '_> {
    /// Past an access that faults on null, its guard's condition is false.
    fn access(&mut self, body: &Body<'_>, block: Block, inst: Inst, place: Place) -> Option<()> {
        let is_near_null =
            u32::try_from(place.offset).is_ok_and(|offset| offset < body.null_guard());
        if body.class(place.class).trap.is_none() || !is_near_null {
            return None;
        }
        let pointer = body.resolve(*body.args(inst).last()?);
        let Def::Result(guard) = body.def(pointer) else {
            return None;
        };
        let (key, offset) = place_of(body, self.facts, guard)?;
        let family = self.families.get_mut(&key)?;
        family.add(self.facts, pointer, offset, block);
        Some(())
    }

    fn guard(&mut self, editor: &mut Editor<'_, '_>, block: Block, guard: Inst) -> Option<()> {
        let body = editor.body();
        let (facts, result) = (self.facts, body.results(guard)[0]);
        let (key, offset) =
            place_of(body, facts, guard).filter(|_| body.resolve(result) == result)?;
        let family = self.families.get_mut(&key)?;
        let slack = u64::from(body.null_guard()).checked_sub(self.reach[result.index()])?;
        let distance_from = |start: i64| {
            let distance = u64::try_from(offset.checked_sub(start)?).ok()?;
            (distance <= slack).then_some(distance)
        };
        let sources = family.sources.iter();
        let mut sources = sources
            .filter(|known| facts.flow.dominates(known.block, block))
            .peekable();
        sources.peek()?;
        let serving = sources.find_map(|known| Some((known.pointer, distance_from(known.offset)?)));
        let (pointer, distance) = serving.or_else(|| {
            let distance = distance_from(family.lowest).unwrap_or(0);
            let pointer = match distance {
                0 => result,
                _ => lowered(editor, guard, distance),
            };
            family.add(facts, pointer, offset - distance as i64, block);
            (distance > 0).then_some((pointer, distance))
        })?;
        let moved = add(editor, guard, pointer, distance);
        editor.replace(result, moved).then_some(())
    }
}

/// A copy of `guard` whose pointer lies `distance` lower.
fn lowered(editor: &mut Editor<'_, '_>, guard: Inst, distance: u64) -> Value {
    let pointer = editor.body().args(guard)[2];
    let pointer = add(editor, guard, pointer, distance.wrapping_neg());
    editor.guard_like(guard, pointer)
}

fn add(editor: &mut Editor<'_, '_>, before: Inst, pointer: Value, distance: u64) -> Value {
    let step = editor.constant(before, editor.body().ty(pointer), distance);
    editor.compute(before, Formula::Add, &[pointer, step])
}

fn reach_of_pointers<'a>(body: &Body<'_>, facts: &Facts<'a>) -> &'a [u64] {
    let reach = filled(facts.cx.arena(), body.value_count(), 0);
    let mut extend = |value, bytes: u64| {
        let known = &mut reach[body.resolve(value).index()];
        *known = bytes.max(*known);
    };
    for &block in facts.flow.order() {
        let passed = body.targets(block).iter().flat_map(|target| &target.args);
        passed.for_each(|&arg| extend(arg, u64::MAX));
        for inst in body.insts(block) {
            let mut args = body.args(inst).iter().copied();
            if let Kind::Load(place) | Kind::Store(place) = body.kind(inst)
                && let Ok(offset) = u64::try_from(place.offset)
                && let Some(address) = args.next_back()
            {
                extend(address, offset + u64::from(body.class(place.class).bytes()));
            }
            args.for_each(|arg| extend(arg, u64::MAX));
        }
    }
    reach
}
