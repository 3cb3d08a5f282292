//! Edits of checks, branches and selections.

use super::Editor;
use crate::values::Point;
use clif_opt_domains::Edge;
use clif_opt_ir_adapter::body::{Block, Cover, Formula, Inst, Kind, TrapCode, Value};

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
    }

    /// Ends `block` with a trap in the place of `inst`, which always fails.
    pub(crate) fn trap_at(&mut self, block: Block, inst: Inst, code: TrapCode) {
        self.body.trap_at(block, inst, code);
    }

    /// Makes `edge` the only way out of its block.
    pub(crate) fn keep_only(&mut self, edge: Edge) {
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
            let side = self.body.args(selection)[if holds { 1 } else { 2 }];
            self.body.replace(result, side);
        }
    }

    /// Makes a conditional trap or a branch test `flag`.
    pub(crate) fn set_flag(&mut self, check: Inst, flag: Value) {
        if matches!(self.body.kind(check), Kind::TrapIf { .. } | Kind::Branch) {
            self.body.args_mut(check)[0] = flag;
            self.body.touch();
        }
    }

    /// Adds a trap unless `flag` is set, with the source location of `model`.
    pub(crate) fn require(&mut self, point: Point, flag: Value, code: TrapCode, model: Inst) {
        let kind = Kind::TrapIf {
            nonzero: false,
            code,
        };
        self.body.insert_like(point.before, model, kind, &[flag]);
    }

    /// Notes what is meant to make `check` redundant.
    pub(crate) fn set_cover(&mut self, check: Inst, cover: Cover) {
        self.body.set_cover(check, cover);
    }
}
