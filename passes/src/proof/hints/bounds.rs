//! How far a parameter lies below a bound that never decreases, as one that `cache` has added does.

use super::spell::Spelling;
use crate::policy::limits::ROUNDS_OF_KEPT_BOUNDS;
use clif_opt_audit::Hint;
use clif_opt_domains::{Flow, Mutability};
use clif_opt_ir_adapter::body::{Body, Def, Formula, Inst, Kind, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    /// No edge has passed anything yet.
    Unseen,
    /// It is what a load like this once gave, less something between these two.
    Below(Inst, u64, u64),
    Other,
}

pub(super) fn offer(body: &Body<'_>, flow: &Flow<'_>, hints: &mut Vec<Hint>) {
    let mut kept = vec![Kept::Unseen; body.value_count()];
    for parameter in body.params(body.entry()) {
        kept[parameter.index()] = Kept::Other;
    }
    for _ in 0..ROUNDS_OF_KEPT_BOUNDS {
        let mut has_changed = false;
        for target in flow.order().iter().flat_map(|&block| body.targets(block)) {
            for (&arg, parameter) in target.args.iter().zip(body.params(target.block)) {
                let joined = match (kept[parameter.index()], of(body, &kept, arg)) {
                    (Kept::Unseen, only) | (only, Kept::Unseen) => only,
                    (Kept::Below(load, a, b), Kept::Below(_, c, d)) => {
                        Kept::Below(load, a.min(c), b.max(d))
                    }
                    _ => Kept::Other,
                };
                has_changed |= std::mem::replace(&mut kept[parameter.index()], joined) != joined;
            }
        }
        if !has_changed {
            break;
        }
    }
    for &block in flow.order() {
        for &parameter in body.params(block) {
            if let Kept::Below(load, least, most) = kept[parameter.index()]
                && let Kind::Load(place) = body.kind(load)
            {
                hints.extend(Spelling::hint(body, block, |hint| {
                    let pointer = body.resolve(body.args(load)[0]);
                    let (ty, pointer) = (body.ty(pointer), hint.value(pointer)?);
                    let address =
                        hint.with_constant(Formula::Add, ty, pointer, place.offset as u64)?;
                    let (bound, own) = (hint.load(load, address)?, hint.value(parameter)?);
                    hint.at_most_zero(least.into(), &[(own, 1), (bound, -1)])
                }));
                hints.extend(Spelling::hint(body, block, |hint| {
                    let (floor, own) = (
                        body.class(place.class).least().checked_sub(most)?,
                        hint.value(parameter)?,
                    );
                    hint.at_most_zero(floor.into(), &[(own, -1)])
                }));
            }
        }
    }
}

fn of(body: &Body<'_>, kept: &[Kept], value: Value) -> Kept {
    let (mut value, mut less) = (body.resolve(value), 0);
    if let Def::Result(inst) = body.def(value)
        && let (Kind::Pure(formula @ (Formula::Add | Formula::Sub)), &[bound, constant]) =
            (body.kind(inst), body.args(inst))
        && let (Some(bits), Some(width)) = (body.constant(constant), body.ty(value).width())
    {
        value = body.resolve(bound);
        less = if formula == Formula::Sub {
            bits
        } else {
            bits.wrapping_neg() & width.mask()
        };
    }
    let is_bound = |inst| {
        body.class_of_load(inst)
            .is_some_and(|class| class.mutability() == Mutability::Rising)
    };
    match (body.def(value), kept[value.index()]) {
        (Def::Result(load), _) if is_bound(load) => Kept::Below(load, less, less),
        (Def::Result(_) | Def::Outcome(_), _) => Kept::Other,
        (_, Kept::Below(load, least, most)) => {
            Kept::Below(load, least.saturating_add(less), most.saturating_add(less))
        }
        (_, other) => other,
    }
}
