//! Gives some edges into a merge a copy of the blocks from there to a branch, which goes just one way.
//!
//! The copy does all that those blocks do but take that branch. Every path is one that the graph had,
//! so neither opponent gains any.

use super::Editor;
use super::copy::Copier;
use super::obligations::{Claim, Pending};
use super::record::Record;
use crate::analysis::Facts;
use clif_opt_domains::collections::filled;
use clif_opt_domains::{Bump, Edge};
use clif_opt_ir_adapter::body::{Block, Body, Inst, Kind};
use smallvec::SmallVec;

/// Control that enters `chain` by one of `sources` and gets to its end leaves by the edge `way_out`.
pub(crate) struct Shortcut {
    /// These are edges as they were analysed.
    pub(crate) sources: SmallVec<[Edge; 4]>,
    /// It starts at a merge that is no loop's head. Each later block has just the one before it.
    pub(crate) chain: SmallVec<[Block; 4]>,
    pub(crate) way_out: Edge,
}

impl Shortcut {
    /// Whether no other edge into its merge is taken. It then needs no copy.
    fn is_for_all(&self, facts: &Facts<'_>) -> bool {
        self.sources.len() == facts.taken_into(self.chain[0]).count()
    }
}

impl Editor<'_, '_> {
    /// Asks for `shortcut`, and returns whether it will be made. Merges come in order. Every loop must be
    /// reducible, or a block and its copy might not lie on alternative paths.
    pub(crate) fn thread(&mut self, shortcut: Shortcut) -> bool {
        if shortcut.is_for_all(self.facts) {
            self.shortcuts.push(shortcut);
            return true;
        }
        let size = self.body.insts_of(shortcut.chain.iter().copied()).count() as u32;
        let growth = self.growth();
        let is_manageable = |&block: &Block| growth.of_run(size, block).is_manageable();
        let is_granted = shortcut.chain.iter().all(is_manageable) && growth.spend(size, f32::MAX);
        if is_granted {
            self.shortcuts.push(shortcut);
        }
        is_granted
    }

    pub(super) fn make_shortcuts(&mut self) {
        if self.shortcuts.is_empty() {
            return;
        }
        if self.movable.needs_parameters() {
            self.body.pin_loads();
        }
        if let Some(mut pending) = Pending::of(self.body, self.record) {
            let keep_branch = |body: &mut Body<'_>, way_out: Edge| {
                pending
                    .claims
                    .push((body.terminator(way_out.from), Claim::Takes(way_out.index)));
            };
            copy_chains(&mut pending.body, self.facts, &self.shortcuts, keep_branch);
            self.turn_to(Some(pending));
        }
        let drop_branch = |body: &mut Body<'_>, way_out: Edge| {
            let target = body.target(way_out).clone();
            body.terminate(way_out.from, Kind::Jump, &[], [target]);
        };
        let copied = copy_chains(self.body, self.facts, &self.shortcuts, drop_branch);
        self.record.copied_checks.extend(copied);
    }
}

/// Makes the copies, and has `decide` deal with the branch at the end of each. Returns the checks that have got a copy.
fn copy_chains<'f>(
    body: &mut Body<'f>,
    facts: &Facts<'_>,
    shortcuts: &[Shortcut],
    mut decide: impl FnMut(&mut Body<'f>, Edge),
) -> Vec<(Inst, Inst)> {
    let arena = facts.cx.arena();
    let (mut copier, mut copied_checks) = (Copier::new(arena, body), Vec::new());
    // Going backwards, the copy of a block takes over the shortcuts of its edges.
    for shortcut in shortcuts.iter().rev() {
        let Shortcut {
            sources,
            chain,
            way_out,
        } = shortcut;
        if shortcut.is_for_all(facts) {
            decide(body, *way_out);
            continue;
        }
        let target = body.target(*way_out).clone();
        copier.copy_in_line(body, chain, sources[0].from);
        let [first, from] =
            [chain[0], way_out.from].map(|block| copier.copy_of(block).unwrap_or(block));
        // The way out leaves the copy, even if it leads back to the chain.
        *body.target_mut(Edge { from, ..*way_out }) = target;
        decide(body, Edge { from, ..*way_out });
        for &block in chain {
            let copy = copier.copy_of(block).unwrap_or(block);
            let pairs = body.insts(block).zip(body.insts(copy));
            let is_check = |&(own, new): &(Inst, Inst)| {
                body.is_input_check(block, own) && body.is_check(copy, new)
            };
            copied_checks.extend(pairs.filter(is_check));
        }
        for &source in sources {
            // A block that has lost its branch has kept the only edge that is taken, if any.
            let is_intact = facts.terminator(source.from) == body.terminator(source.from);
            let index = if is_intact { source.index } else { 0 };
            let target = body.targets(source.from).get(index as usize);
            if target.is_some_and(|target| target.block == chain[0]) {
                body.target_mut(Edge { index, ..source }).block = first;
            }
        }
    }
    copier.repair(body, &body.flow(arena));
    copied_checks
}

/// Puts each check that is gone in the place of its copy on a shortcut, if that is not. It still runs, and
/// so it must still count.
pub(crate) fn reinstate_checks(arena: &Bump, body: &mut Body<'_>, record: &Record) {
    if record.copied_checks.is_empty() {
        return;
    }
    let is_there = filled(arena, body.inst_count(), false);
    for (_, inst) in body.insts_of(body.blocks()) {
        is_there[inst.index()] = true;
    }
    for &(check, copy) in &record.copied_checks {
        if is_there[copy.index()] && !is_there[check.index()] {
            body.take_place_of(check, copy);
            is_there[check.index()] = true;
        }
    }
}
