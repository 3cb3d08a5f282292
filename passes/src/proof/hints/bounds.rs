//! How far a parameter lies below a bound that never decreases, as one that `cache` has added does.

use super::spell::Spelling;
use crate::policy::limits::ROUNDS_OF_KEPT_BOUNDS;
use clif_opt_audit::Hint;
use clif_opt_domains::{Flow, Mutability, Op};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Inst, Kind, Value};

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
        if body.is_cold(block) {
            offer_exact_checks(body, flow, &kept, block, hints);
        }
        for &parameter in body.params(block) {
            if let Kept::Below(load, least, most) = kept[parameter.index()]
                && let Kind::Load(place) = body.kind(load)
            {
                hints.extend(Spelling::hint(body, block, |hint| {
                    let (bound, own) = (hint.reload(load)?, hint.value(parameter)?);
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

/// A check against a kept limit has a cold path that makes the exact check. Where both meet, that one holds.
fn offer_exact_checks(
    body: &Body<'_>,
    flow: &Flow<'_>,
    kept: &[Kept],
    cold: Block,
    hints: &mut Vec<Hint>,
) {
    let merges = body.targets(cold).iter().map(|target| target.block);
    let merges = Vec::from_iter(
        merges
            .filter(|&block| flow.predecessors(block).len() == 2 && !body.is_cold(block))
            .take(2),
    );
    for inst in body.insts(cold) {
        let (Kind::Pure(Formula::Op(Op::Compare(_)) | Formula::Reversed(_)), &[a, b]) =
            (body.kind(inst), body.args(inst))
        else {
            continue;
        };
        for (index, greatest) in [(a, b), (b, a)] {
            let Kept::Below(load, excess, _) = of(body, kept, greatest) else {
                continue;
            };
            // Whether the comparison is strict depends on the way that it is taken.
            for (&merge, strict) in merges.iter().flat_map(|merge| [(merge, 0), (merge, 1)]) {
                hints.extend(Spelling::hint(body, merge, |hint| {
                    let (bound, index) = (hint.reload(load)?, hint.value(body.resolve(index))?);
                    hint.at_most_zero(i128::from(excess) + strict, &[(index, 1), (bound, -1)])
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
