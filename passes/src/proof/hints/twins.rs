//! How the parameters of a merge follow from each other.
//!
//! ```text
//! v3 = iadd v1, v2;  jump block1(v1, v2, v3)        block1(v4, v5, v6):   v6 == v4 + v5
//! ```
//!
//! Where code and its copy meet, each value that is still needed becomes a parameter. A check behind the merge may
//! then test one, and the access use another. What one edge shows is offered, for the audit to try on the others.

use super::spell::Spelling;
use crate::policy::limits::{
    DEPTH_OF_A_TWIN, EDGES_WITH_TWINS, HINTS_AT_A_MERGE, MERGES_OF_A_BASE, MERGES_WITH_TWINS,
};
use clif_opt_audit::Hint;
use clif_opt_domains::{Comparison, Flow};
use clif_opt_ir_adapter::body::{Block, Body, Def, Kind, Value};

struct Twins<'t, 'a> {
    body: &'t Body<'a>,
    flow: &'t Flow<'t>,
    /// By value, the block that defines it.
    homes: &'t [Option<Block>],
    block: Block,
    args: &'t [Value],
}

pub(super) fn offer(body: &Body<'_>, flow: &Flow<'_>, hints: &mut Vec<Hint>) {
    // Only a copy makes such parameters, and that is cold.
    if !flow.order().iter().any(|&block| body.is_cold(block)) {
        return;
    }
    let mut homes = vec![None; body.value_count()];
    for &block in flow.order() {
        let results = body.insts(block).flat_map(|inst| body.results(inst));
        for value in body.params(block).iter().chain(results) {
            homes[value.index()] = Some(block);
        }
    }
    for &block in flow.order() {
        let edges = flow.predecessors(block);
        for &edge in edges
            .iter()
            .take(EDGES_WITH_TWINS)
            .filter(|_| edges.len() > 1)
        {
            let passed = body.target(edge).args.iter().take(HINTS_AT_A_MERGE);
            let mut args = Vec::from_iter(passed.map(|&arg| body.resolve(arg)));
            for _ in 0..MERGES_WITH_TWINS {
                Twins {
                    body,
                    flow,
                    homes: &homes,
                    block,
                    args: &args,
                }
                .offer(hints);
                if trace_back(body, flow, block, &mut args).is_none() {
                    break;
                }
            }
        }
    }
}

/// Puts what an earlier merge is passed in the place of its parameters, for the nearest one on the way to `block`.
fn trace_back(body: &Body<'_>, flow: &Flow<'_>, block: Block, args: &mut [Value]) -> Option<()> {
    let merges = args.iter().filter_map(|&arg| match body.def(arg) {
        Def::Param(merge) if !flow.dominates(merge, block) => Some(merge),
        _ => None,
    });
    let merge = merges.max_by_key(|&merge| flow.rank(merge))?;
    let earlier = flow
        .predecessors(merge)
        .iter()
        .min_by_key(|edge| flow.rank(edge.from))?;
    let pairs = body.params(merge).iter().zip(&body.target(*earlier).args);
    for arg in args {
        if let Some((_, &passed)) = pairs
            .clone()
            .take(HINTS_AT_A_MERGE)
            .find(|(parameter, _)| *parameter == arg)
        {
            *arg = body.resolve(passed);
        }
    }
    Some(())
}

impl Twins<'_, '_> {
    fn offer(&self, hints: &mut Vec<Hint>) {
        let pairs = self.body.params(self.block).iter().zip(self.args);
        for (&parameter, &arg) in pairs.filter(|&(_, &arg)| self.body.constant(arg).is_none()) {
            hints.extend(Spelling::hint(self.body, self.block, |hint| {
                let (computed, parameter) = (
                    self.computed(hint, arg, DEPTH_OF_A_TWIN)?,
                    hint.value(parameter)?,
                );
                hint.compare(Comparison::Eq, parameter, computed)
            }));
        }
    }

    /// `value` as it is known behind the merge.
    fn known(&self, hint: &mut Spelling<'_, '_>, value: Value, depth: u32) -> Option<usize> {
        let (body, value) = (self.body, self.body.resolve(value));
        let is_above = |home| home != self.block && self.flow.dominates(home, self.block);
        if body.constant(value).is_some() {
            return hint.value(value);
        }
        match self.args.iter().position(|&arg| body.resolve(arg) == value) {
            Some(at) => hint.value(body.params(self.block)[at]),
            None if self.homes[value.index()].is_some_and(is_above) => hint.value(value),
            None => self
                .computed(hint, value, depth.checked_sub(1)?)
                .or_else(|| self.reloaded(hint, value)),
        }
    }

    fn computed(&self, hint: &mut Spelling<'_, '_>, value: Value, depth: u32) -> Option<usize> {
        let (body, value) = (self.body, self.body.resolve(value));
        let Def::Result(inst) = body.def(value) else {
            return None;
        };
        if !matches!(body.kind(inst), Kind::Pure(_) | Kind::Select | Kind::Guard) {
            return None;
        }
        let args = body
            .args(inst)
            .iter()
            .map(|&arg| self.known(hint, arg, depth));
        let args: Vec<_> = args.collect::<Option<_>>()?;
        hint.apply(body.kind(inst), body.ty(value), &args)
    }

    /// What the location that `value` came from holds now, as for the base of a memory.
    fn reloaded(&self, hint: &mut Spelling<'_, '_>, value: Value) -> Option<usize> {
        // All that a parameter for a base gets are loads of it.
        let mut source = [value];
        for _ in 0..MERGES_OF_A_BASE {
            if trace_back(self.body, self.flow, self.block, &mut source).is_none() {
                break;
            }
        }
        let Def::Result(load) = self.body.def(source[0]) else {
            return None;
        };
        self.body
            .class_of_load(load)
            .filter(|class| !class.is_untrusted)?;
        hint.reload(load)
    }
}
