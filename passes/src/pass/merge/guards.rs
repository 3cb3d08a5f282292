//! Lets one guard serve the later ones that it makes sure of.
//!
//! ```text
//! v1 = select_spectre_guard c, 0, p          v1 = select_spectre_guard c, 0, p
//! store x, v1                          =>    store x, v1
//! v2 = select_spectre_guard c, 0, p + 8      v2 = iadd v1, 8
//! ```
//!
//! The first access would have trapped had `c` held, so the two forms differ only on a
//! mispredicted path. There the new pointer is 8, which the contract promises to be as harmless as
//! null. No real fault moves.
//!
//! That does not serve an access below the first, far above it, or behind a call that may move the
//! memory. Those share a second guard: on the index if the memory is known to be large enough for
//! the least one, and else on the lowest pointer.

use crate::analysis::guards::{self, BoundsCheck, NullGuard, Passed, Uses};
use crate::analysis::{Facts, Grounds, OpenCheck, Point, Stand};
use crate::edit::Editor;
use crate::policy::limits::GUARDS_OF_A_FAMILY;
use clif_opt_domains::Term;
use clif_opt_domains::collections::{FastMap, fast_map};
use clif_opt_ir_adapter::body::{Block, Inst, Kind, Value};
use smallvec::SmallVec;

struct Sharing<'a> {
    facts: &'a Facts<'a>,
    uses: &'a [Uses],
    listed: FastMap<'a, Inst, &'a OpenCheck<'a>>,
    /// The guards that stay so far, with their blocks.
    kept: FastMap<'a, Inst, (NullGuard, Block)>,
    passed: Passed<'a>,
    /// By the base of a pointer, the least offset from it that is guarded.
    lowest: FastMap<'a, Option<Term>, i64>,
    /// By guard, the second guard on its index.
    indices: FastMap<'a, Inst, Value>,
    /// By guard, the second guard on a lower pointer.
    lowered: FastMap<'a, Inst, Lowered>,
}

#[derive(Clone, Copy)]
struct Lowered {
    value: Value,
    /// It has the condition of the guard that it was made for, which may be weaker than the first.
    guard: NullGuard,
    block: Block,
}

pub(super) fn share(editor: &mut Editor<'_, '_>) {
    let (facts, arena) = (editor.facts, editor.facts.cx.arena());
    let mut listed = fast_map(arena);
    let uses = if editor.method.adds_tests {
        let checks = editor.open_checks();
        listed.extend(checks.all.iter().map(|check| (check.inst, check)));
        checks.uses
    } else {
        Uses::of_all(editor.body(), facts)
    };
    let mut sharing = Sharing {
        facts,
        uses,
        listed,
        kept: fast_map(arena),
        passed: Passed::new(facts),
        lowest: fast_map(arena),
        indices: fast_map(arena),
        lowered: fast_map(arena),
    };
    for (_, guard) in guards::reached(editor.body(), facts) {
        let (base, offset) = sharing.split(facts.term(editor.body().args(guard)[2]));
        let lowest = sharing.lowest.entry(base).or_insert(offset);
        *lowest = offset.min(*lowest);
    }
    for block in facts.reached_blocks() {
        let mut current = Some(editor.body().first(block));
        while let Some(inst) = current {
            current = editor.body().next(inst);
            if editor.body().kind(inst) == Kind::Guard {
                sharing.visit(editor, Point::before(block, inst));
            } else if let Some((guard, Some(_))) = editor.body().guard_of(inst)
                && let Some(&(guard, _)) = sharing.kept.get(&guard)
            {
                sharing.passed.add(guard, block);
            }
        }
    }
}

impl Sharing<'_> {
    fn split(&self, pointer: Term) -> (Option<Term>, i64) {
        let (base, offset) = self.facts.cx.split_offset(pointer);
        (base, self.facts.cx.width(pointer).signed(offset))
    }

    fn visit(&mut self, editor: &mut Editor<'_, '_>, point: Point) -> Option<()> {
        let (body, inst) = (editor.body(), point.seen);
        let (listed, result) = (self.listed.get(&inst).copied(), body.results(inst)[0]);
        let guard = match listed {
            Some(check) => NullGuard::passing_if(body, self.facts, inst, check.condition()),
            None => NullGuard::of(body, self.facts, inst),
        }?;
        let is_covered = listed.is_some_and(|check| check.is_covered.get());
        let has_test = listed.is_some_and(|check| check.has_test.get());
        let may_go = !has_test && !editor.is_fixed(result) && body.resolve(result) == result;
        let mut sources = SmallVec::<[NullGuard; GUARDS_OF_A_FAMILY]>::new();
        if may_go {
            sources.extend(self.passed.implying(&guard, point.block));
        }
        let shared = self.serve(editor, &guard, &sources, point, is_covered);
        if shared.is_some_and(|pointer| editor.replace(result, pointer)) {
            editor.record.note_grounds(|| {
                Grounds::new(inst, Stand::Guard, sources[0].inst, sources[0].passes)
            });
        } else {
            self.kept.insert(inst, (guard, point.block));
        }
        Some(())
    }

    /// What can take the place of the result of `guard`, which each of `sources` makes sure of.
    fn serve(
        &mut self,
        editor: &mut Editor<'_, '_>,
        guard: &NullGuard,
        sources: &[NullGuard],
        point: Point,
        is_covered: bool,
    ) -> Option<Value> {
        let (facts, body) = (self.facts, editor.body());
        let (first, uses) = (
            sources.first()?,
            self.uses[body.results(guard.inst)[0].index()],
        );
        let slack = u64::from(body.null_guard()).checked_sub(uses.reach);
        let distance_from = |pointer| {
            let distance = facts.cx.distance(guard.pointer, pointer)?;
            (distance <= slack?).then_some(distance)
        };
        let pointers = sources.iter().flat_map(|source| {
            let lowered = self.lowered.get(&source.inst).filter(|lowered| {
                facts.flow.dominates(lowered.block, point.block)
                    && lowered.guard.implies(facts, guard)
            });
            let own = (body.results(source.inst)[0], source.pointer);
            [own]
                .into_iter()
                .chain(lowered.map(|lowered| (lowered.value, lowered.guard.pointer)))
        });
        let mut near = pointers.filter_map(|(value, term)| Some((value, distance_from(term)?)));
        if let Some((pointer, distance)) = near.next() {
            return Some(editor.offset(guard.inst, pointer, distance));
        }
        // A test does more for it than a second guard would.
        if is_covered {
            return None;
        }
        if uses.is_for_guest
            && let Some(bounds) = guard.bounds
            && let Some(index) = self.index(editor, sources, &bounds)
        {
            return editor.pointer_at(point, &bounds, index);
        }
        let (base, offset) = self.split(guard.pointer);
        let below = self.lowest.get(&base)?.wrapping_sub(offset) as u64;
        let lowest = facts.cx.offset(guard.pointer, below);
        let distance = distance_from(lowest).filter(|&distance| distance > 0)?;
        let pointer = editor.offset(guard.inst, editor.body().args(guard.inst)[2], below);
        let lowered = Lowered {
            value: editor.guard_like(guard.inst, pointer),
            guard: NullGuard {
                pointer: lowest,
                ..*guard
            },
            block: point.block,
        };
        self.lowered.insert(first.inst, lowered);
        Some(editor.offset(guard.inst, lowered.value, distance))
    }

    /// The index of `bounds`, guarded as by one of `sources`.
    fn index(
        &mut self,
        editor: &mut Editor<'_, '_>,
        sources: &[NullGuard],
        bounds: &BoundsCheck,
    ) -> Option<Value> {
        let facts = self.facts;
        let mut sources = (sources.iter()).filter(|source| {
            source.bounds.is_some_and(|own| {
                own.index == bounds.index && bounds.always_lets_pass(facts, own.floor)
            })
        });
        if let Some(&known) = (sources.clone()).find_map(|source| self.indices.get(&source.inst)) {
            return Some(known);
        }
        let source = sources.next()?;
        let made = editor.guard_index(source, self.kept.get(&source.inst)?.1)?;
        self.indices.insert(source.inst, made);
        Some(made)
    }
}
