//! Edits of checks, branches and selections.

use super::Editor;
use super::obligations::{Claim, Pending};
use crate::analysis::Verdict;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::{Block, Check, Formula, Inst, Kind, TrapCode};

impl Editor<'_, '_> {
    /// Removes a trap that cannot fire: a conditional one, that of an addition, or that of an
    /// instruction whose result has been replaced.
    pub(crate) fn remove_trap(&mut self, inst: Inst) {
        let body = &mut *self.body;
        match (body.kind(inst), body.results(inst)) {
            (Kind::TrapIf { .. }, _) => {}
            (Kind::Partial(_), &[result]) if body.resolve(result) != result => {}
            (Kind::Partial(Formula::Add), &[sum]) => {
                // The plain addition can move where the one that traps could not.
                if self.movable.contains(sum) {
                    body.pin_loads();
                }
                let args = [0, 1].map(|at| body.args(inst)[at]);
                let plain = body.compute(inst, Kind::Pure(Formula::Add), &args, body.ty(sum));
                body.replace(sum, plain);
            }
            _ => return,
        }
        body.remove(inst);
        self.claim(inst, Claim::Traps(false));
    }

    /// Removes instructions that cannot fail behind what has just been added. Each comes with its block, and is
    /// that check or else a trapping addition.
    pub(crate) fn remove_covered(
        &mut self,
        covered: impl IntoIterator<Item = (Block, Inst, Option<Check>)>,
    ) {
        let mut covered = covered.into_iter().peekable();
        if covered.peek().is_none() && self.widened.is_empty() {
            return;
        }
        self.turn_to(Pending::of(self.body, self.record));
        if let Some(pending) = &mut self.pending {
            for (check, [premise, conclusion]) in self.widened.drain(..) {
                pending.claim_implication(check, premise, conclusion);
            }
        }
        for (block, inst, check) in covered {
            match check {
                Some(check) if self.body.kind(inst) == Kind::Branch => self.keep_only(Edge {
                    from: block,
                    index: check.fails_if_set.into(),
                }),
                _ => self.remove_trap(inst),
            }
        }
    }

    /// The way that the branch at the end of `block` goes, if it is always the same.
    pub(crate) fn only_edge_taken(&self, block: Block) -> Option<Edge> {
        let last = self.body.terminator(block);
        let is_open = matches!(self.body.kind(last), Kind::Branch | Kind::Switch)
            && self.facts.verdict(last) == Some(Verdict::Open);
        if !is_open {
            return None;
        }
        let edges =
            (0..self.body.targets(block).len() as u32).map(|index| Edge { from: block, index });
        let mut taken = edges.filter(|&edge| self.facts.is_taken(edge));
        taken.next().filter(|_| taken.next().is_none())
    }

    /// Ends `block` with a trap in the place of `inst`, which always fails.
    pub(crate) fn trap_at(&mut self, block: Block, inst: Inst, code: TrapCode) {
        self.claim(inst, Claim::Traps(true));
        self.body.trap_at(block, inst, code);
    }

    /// Makes `edge` the only way out of its block.
    pub(crate) fn keep_only(&mut self, edge: Edge) {
        self.claim(self.body.terminator(edge.from), Claim::Takes(edge.index));
        let target = self.body.target(edge).clone();
        self.body.terminate(edge.from, Kind::Jump, &[], [target]);
    }

    /// Replaces a selection or a guard by the side that it always takes, if the rules allow.
    pub(crate) fn choose(&mut self, selection: Inst, holds: bool) {
        let result = self.body.results(selection)[0];
        if !self.is_fixed(result)
            && self.protection.may_be_decided(result)
            && self.body.resolve(result) == result
        {
            if self.pending.is_some() && self.body.is_check(self.block, selection) {
                self.claim(selection, Claim::Selects(holds));
            }
            let side = self.body.args(selection)[if holds { 1 } else { 2 }];
            self.body.replace(result, side);
            self.body.remove(selection);
        }
    }
}
