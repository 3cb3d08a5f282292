//! Makes the difference that a check compares with, `bound - size`, as cheap as it can be.
//!
//! Cranelift repeats such a subtraction in every block that uses it, and on x86-64 it takes a move
//! as well. Adding the negative needs no move. And a difference that has been through a minimum is
//! left where it is, so a loop that does not load the bound can keep a few in registers.

use super::checks::BoundCheck;
use super::less;
use clif_opt_domains::collections::fast_map;
use clif_opt_domains::{Bump, Op, Sign};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Kind};

/// Turns the subtraction of each check into an addition.
pub(super) fn add_instead(body: &mut Body<'_>, checks: &[BoundCheck]) {
    for tested in checks.iter().map(|check| check.tested) {
        let difference = body.resolve(body.args(tested.operand.0)[tested.operand.1]);
        if let Def::Result(inst) = body.def(difference)
            && body.kind(inst) == Kind::Pure(Formula::Sub)
        {
            let sum = less(body, inst, body.args(inst)[0], tested.taken);
            body.replace(difference, sum);
        }
    }
}

/// Computes the difference of each check where its bound is loaded, and so that it stays there.
pub(super) fn keep(arena: &Bump, body: &mut Body<'_>, checks: &[BoundCheck]) {
    // A guard may share the comparison, and such a target could mispredict the minimum.
    if body.has_branching_selections() {
        return;
    }
    let mut made = fast_map(arena);
    for tested in checks.iter().map(|check| check.tested) {
        let (bound, Some(after)) = (body.results(tested.load)[0], body.next(tested.load)) else {
            continue;
        };
        let kept = *made.entry((bound, tested.taken)).or_insert_with(|| {
            let both = [less(body, after, bound, tested.taken), bound];
            let minimum = Kind::Pure(Formula::Op(Op::Min(Sign::Unsigned)));
            body.compute(after, minimum, &both, body.ty(bound))
        });
        body.args_mut(tested.operand.0)[tested.operand.1] = kept;
    }
}
