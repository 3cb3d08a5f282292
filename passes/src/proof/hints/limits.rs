//! How far a loop's variables go. The interpreter cannot know that where it rests on a test in front of the loop.

use super::spell::{Names, Spelling};
use crate::analysis::without_offset;
use crate::policy::limits::HINTS_AT_A_MERGE;
use clif_opt_audit::Hint;
use clif_opt_domains::{Comparison, Cond, Flow, Op, Sign, TripLimit};
use clif_opt_ir_adapter::body::{Block, Body, Def, Formula, Kind, Type, Value};

/// That the count of a loop's iterations does not pass one at which the loop is left.
pub(super) fn of_counts(body: &Body<'_>, names: &Names<'_, '_>, hints: &mut Vec<Hint>) {
    let (facts, cx) = (names.facts(), names.facts().cx);
    for block in facts.reached_blocks() {
        let last = body.terminator(block);
        let (Kind::Branch, [yes, no]) = (body.kind(last), body.targets(block)) else {
            continue;
        };
        let Some(id) = facts.flow.innermost_loop(block) else {
            continue;
        };
        let stays = facts.flow.contains(id, yes.block);
        if stays == facts.flow.contains(id, no.block) || !facts.knows(body.args(last)[0]) {
            continue;
        }
        let staying = facts.is_set(body, body.args(last)[0]).with_outcome(stays);
        staying.for_each_conjunct(cx, &mut |part| {
            if let Some(TripLimit { counter, limit, .. }) = TripLimit::of(facts.ask(last), part)
                && let Some(head) = facts.block_at(cx.node(counter).latest)
            {
                let cond = Cond::new(Comparison::ULE, counter, limit);
                hints.extend(Spelling::hint(body, head, |hint| hint.cond(names, cond)));
            }
        });
    }
}

/// That a parameter of a loop stays on its side of what the loop compares it with.
pub(super) fn of_parameters(body: &Body<'_>, flow: &Flow<'_>, hints: &mut Vec<Hint>) {
    // By parameter, its head, the constant that is added to it there, and how many hints it has.
    let mut variables = vec![None::<(Block, Option<u64>, usize)>; body.value_count()];
    for id in flow.loops() {
        for parameter in body.params(id.head) {
            variables[parameter.index()] = Some((id.head, None, 0));
        }
    }
    for (_, inst) in body.insts_of(flow.order().iter().copied()) {
        let (kind, args) = (body.kind(inst), body.args(inst));
        if let (Kind::Pure(Formula::Add), &[variable, step]) = (kind, args)
            && let Some((_, known @ None, _)) = &mut variables[body.resolve(variable).index()]
        {
            *known = body.constant(step);
        }
    }
    for (_, inst) in body.insts_of(flow.order().iter().copied()) {
        let (Kind::Pure(Formula::Op(Op::Compare(how)) | Formula::Reversed(how)), &[a, b]) =
            (body.kind(inst), body.args(inst))
        else {
            continue;
        };
        for (side, limit) in [(a, b), (b, a)] {
            let variable = without_offset(body, side);
            if let Some((head, step, count @ ..HINTS_AT_A_MERGE)) = &mut variables[variable.index()]
            {
                let offered = sides(body, *head, how, [variable, body.resolve(limit)], *step);
                *count += offered.len();
                hints.extend(offered);
            }
        }
    }
}

/// The audit drops at no cost those whose limit changes in the loop.
fn sides(
    body: &Body<'_>,
    head: Block,
    how: Comparison,
    [variable, limit]: [Value; 2],
    step: Option<u64>,
) -> Vec<Hint> {
    let ty = body.ty(variable);
    let step = step.zip(ty.width()).map(|(step, width)| width.signed(step));
    let orders = match how {
        Comparison::Lt(sign) | Comparison::Le(sign) => [Comparison::Le(sign), Comparison::Lt(sign)],
        _ => [Comparison::ULE, Comparison::ULT],
    };
    let rising = [true, false]
        .into_iter()
        .filter(|&rises| step.is_none_or(|step| rises == (step > 0)));
    let mut hints = Vec::new();
    if let (Comparison::Eq | Comparison::Ne, Some(step @ 2..)) = (how, step)
        && step.count_ones() > 1
        && matches!(body.def(limit), Def::Result(inst) if body.kind(inst) == Kind::Guard)
    {
        hints.extend(clamped(body, head, [variable, limit], step as u64));
    }
    for (low, high) in rising.map(|rises| {
        if rises {
            (variable, limit)
        } else {
            (limit, variable)
        }
    }) {
        let spell = |hint: &mut Spelling<'_, '_>| Some((hint.value(low)?, hint.value(high)?));
        for order in orders {
            hints.extend(Spelling::hint(body, head, |hint| {
                let (low, high) = spell(hint)?;
                hint.compare(order, low, high)
            }));
        }
        // A test for equality ends the loop only if the steps meet the limit.
        if let (Comparison::Eq | Comparison::Ne, Some(size @ 2..)) =
            (how, step.map(i64::unsigned_abs))
        {
            hints.extend(Spelling::hint(body, head, |hint| {
                let (low, high) = spell(hint)?;
                let distance = hint.compute(Formula::Sub, ty, &[high, low])?;
                let rest =
                    hint.with_constant(Formula::Op(Op::Rem(Sign::Unsigned)), ty, distance, size)?;
                hint.at_most_zero(0, &[(rest, 1)])
            }));
        }
    }
    hints
}

/// That a counter which a guard stops at `last` is there, or whole steps short of it. This says so with no remainder
/// of the counter, on which a solver often gives up unless the step is a power of two.
fn clamped(body: &Body<'_>, head: Block, [counter, last]: [Value; 2], step: u64) -> Option<Hint> {
    let ty = body.ty(counter);
    Spelling::hint(body, head, |hint| {
        let (counter, last, count) = (
            hint.value(counter)?,
            hint.value(last)?,
            hint.iterations(ty)?,
        );
        let steps = hint.with_constant(Formula::Op(Op::Div(Sign::Unsigned)), ty, last, step)?;
        let mut is_short = hint.compare(Comparison::ULT, count, steps)?;
        for (whole, count) in [(counter, count), (last, steps)] {
            let product = hint.with_constant(Formula::Op(Op::Mul), ty, count, step)?;
            let is_whole = hint.compare(Comparison::Eq, whole, product)?;
            is_short = hint.compute(Formula::Op(Op::And), Type::FLAG, &[is_short, is_whole])?;
        }
        let is_there = hint.compare(Comparison::Eq, counter, last)?;
        hint.compute(Formula::Op(Op::Or), Type::FLAG, &[is_there, is_short])
    })
}
