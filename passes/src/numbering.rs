//! Global value numbering, and the folding of constants.
//!
//! The interpreter has given every value a term. Two values with one term are equal, so the later
//! gives way to the earlier. That is optimistic across parameters and loops because the terms are.

use crate::Pass;
use crate::analysis::{Facts, Verdict};
use crate::loads::Loads;
use crate::round::Round;
use crate::values::{Means, Point, Values};
use clif_opt_domains::{Cond, Op, Position, Query, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Value};

const CONSTANT: Means = Means {
    parts: 0,
    parameters: false,
};

/// Replaces what `round` allows, and returns the values that are left.
pub(crate) fn number<'v, 'a>(
    body: &mut Body<'_>,
    facts: &'v Facts<'a>,
    round: &mut Round<'_>,
) -> Values<'v, 'a> {
    let mut values = Values::new(body, facts);
    let mut loads = Loads::new(facts.cx.arena());
    for block in facts.reached_blocks() {
        let first = body.first(block);
        for at in 0..body.params(block).len() {
            let param = body.params(block)[at];
            let point = Point::before(block, first);
            if !replace(body, &mut values, round, param, point, None) {
                values.offer(facts.term(param), param, block, Position::START);
            }
        }
        loads.start_block(facts, block);
        let mut current = Some(first);
        while let Some(inst) =
            current.filter(|&inst| facts.verdict(inst) != Some(Verdict::Unreached))
        {
            current = body.next(inst);
            match body.kind(inst) {
                Kind::Load(place) => {
                    loads.visit(body, &mut values, round, Point::before(block, inst), place)
                }
                kind => {
                    loads.pass(body, facts, round, inst);
                    number_results(body, &mut values, round, block, inst, kind);
                }
            }
        }
    }
    loads.finish(body, &mut values, round);
    values
}

#[inline]
fn number_results(
    body: &mut Body<'_>,
    values: &mut Values<'_, '_>,
    round: &mut Round<'_>,
    block: Block,
    inst: Inst,
    kind: Kind,
) {
    let facts = values.facts;
    let may_go = match kind {
        Kind::Pure(_) | Kind::Select | Kind::Guard => true,
        Kind::Partial(formula) => {
            facts.verdict(inst) == Some(Verdict::Redundant)
                && (formula != Formula::Add || round.runs(Pass::Bounds))
        }
        _ => false,
    };
    for at in 0..body.results(inst).len() {
        let result = body.results(inst)[at];
        if !(may_go
            && replace(
                body,
                values,
                round,
                result,
                Point::before(block, inst),
                Some(kind),
            ))
        {
            values.offer(
                facts.term(result),
                result,
                block,
                Position(facts.position(inst).0 + 1),
            );
        } else if matches!(kind, Kind::Partial(_)) {
            body.remove(inst);
        }
    }
}

/// Replaces `value`, which is defined at `point`, by an equal value or a constant.
#[inline]
fn replace(
    body: &mut Body<'_>,
    values: &mut Values<'_, '_>,
    round: &mut Round<'_>,
    value: Value,
    point: Point,
    kind: Option<Kind>,
) -> bool {
    let (facts, ty) = (values.facts, body.ty(value));
    if round.is_frozen(value) {
        return false;
    }
    let (term, position) = (facts.term(value), facts.position(point.seen));
    let is_literal = matches!(kind, Some(Kind::Pure(Formula::Const(_))));
    let find = |body: &Body<'_>, term| {
        round
            .runs(Pass::Gvn)
            .then(|| values.find(body, term, ty, point.block, position))?
    };
    let mut equal = find(body, term);
    if equal.is_none() && !is_literal {
        let simpler = simplest(
            facts.ask(point.seen),
            term,
            round.looks_closely && !decides_control(body, point.seen, value),
        );
        equal = if simpler == term {
            None
        } else {
            find(body, simpler)
        };
        if equal.is_none() && round.runs(Pass::Fold) && facts.cx.as_constant(simpler).is_some() {
            equal = values.build(body, simpler, ty, point, CONSTANT);
        }
    }
    if let Some(equal) = equal {
        body.replace(value, equal);
        round.stats.values_replaced += u64::from(!is_literal);
    }
    equal.is_some()
}

/// Whether the next instruction tests `value`, in which case the interpreter has tried to decide it.
fn decides_control(body: &Body<'_>, inst: Inst, value: Value) -> bool {
    body.next(inst).is_some_and(|next| {
        matches!(body.kind(next), Kind::Branch | Kind::TrapIf { .. }) && body.args(next)[0] == value
    })
}

/// The constant that `term` is, or else the representative of its class.
#[inline]
fn simplest(q: Query<'_, '_>, term: Term, looks_closely: bool) -> Term {
    let cx = q.cx;
    let constant = match cx.shape(term) {
        _ if !looks_closely => None,
        Shape::Apply(Op::Compare(_), _) => q.decide(Cond::is_true(cx, term)).map(u64::from),
        _ => q.range(term).as_constant(),
    };
    constant.map_or_else(
        || q.canonical(term),
        |bits| cx.constant(cx.width(term), bits),
    )
}
