//! Global value numbering, and the folding of constants.
//!
//! The interpreter has given every value a term. Two values with one term are equal, so the later
//! gives way to the earlier. That is optimistic across parameters and loops because the terms are.

use crate::Pass;
use crate::analysis::Verdict;
use crate::edit::{Editor, Means};
use crate::loads::Loads;
use crate::round::Round;
use crate::values::Point;
use clif_opt_domains::{Cond, Op, Position, Query, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, Value};

const CONSTANT: Means = Means {
    parts: 0,
    parameters: false,
};

/// Replaces what `round` allows, and offers the values that are left.
pub(crate) fn number(editor: &mut Editor<'_, '_>, round: &mut Round<'_>) {
    let facts = editor.facts;
    let mut loads = Loads::new(facts.cx.arena());
    for block in facts.reached_blocks() {
        let start = Point::start(editor.body(), facts, block);
        for at in 0..editor.body().params(block).len() {
            let param = editor.body().params(block)[at];
            if facts.knows(param) && !replace(editor, round, param, start, None) {
                (editor.values).offer(facts.term(param), param, block, Position::START);
            }
        }
        loads.start_block(facts, block);
        let mut current = Some(start.seen);
        while let Some(inst) = current {
            current = editor.body().next(inst);
            match (facts.verdict(inst), editor.body().kind(inst)) {
                (Some(Verdict::Unreached), _) => break,
                (None, _) => {}
                (_, Kind::Load(place)) => {
                    loads.visit(editor, round, Point::before(block, inst), place)
                }
                (_, kind) => {
                    loads.pass(editor, round, inst);
                    number_results(editor, round, block, inst, kind);
                }
            }
        }
    }
    loads.finish(editor, round);
}

#[inline]
fn number_results(
    editor: &mut Editor<'_, '_>,
    round: &mut Round<'_>,
    block: Block,
    inst: Inst,
    kind: Kind,
) {
    let (facts, point) = (editor.facts, Point::before(block, inst));
    let may_go = match kind {
        Kind::Pure(_) | Kind::Select | Kind::Guard => true,
        Kind::Partial(formula) => {
            facts.verdict(inst) == Some(Verdict::Redundant)
                && (formula != Formula::Add || round.runs(Pass::Bounds))
        }
        _ => false,
    };
    for at in 0..editor.body().results(inst).len() {
        let result = editor.body().results(inst)[at];
        if !(may_go && replace(editor, round, result, point, Some(kind))) {
            let after = Position(facts.position(inst).0 + 1);
            (editor.values).offer(facts.term(result), result, block, after);
        } else if matches!(kind, Kind::Partial(_)) {
            editor.remove_trap(inst);
        }
    }
}

/// Replaces `value`, which is defined at `point`, by an equal value or a constant.
#[inline]
fn replace(
    editor: &mut Editor<'_, '_>,
    round: &mut Round<'_>,
    value: Value,
    point: Point,
    kind: Option<Kind>,
) -> bool {
    let (facts, term) = (editor.facts, editor.facts.term(value));
    let is_literal = matches!(kind, Some(Kind::Pure(Formula::Const(_))));
    let find = |editor: &Editor<'_, '_>, term| match round.runs(Pass::Gvn) {
        true => editor.find_replacement(value, term, point),
        false => None,
    };
    // A value that only a branch makes constant is no match for the constant itself.
    let is_no_worse = |&equal: &Value| !is_literal || editor.body().constant(equal).is_some();
    let mut equal = find(editor, term).filter(is_no_worse);
    // The Editor would refuse what is found in any other way.
    let is_free = !editor.is_fixed(value) && !editor.is_protected(value);
    if equal.is_none() && !is_literal && is_free {
        let looks_closely =
            round.looks_closely && !decides_control(editor.body(), point.seen, value);
        let simpler = simplest(facts.ask(point.seen), term, looks_closely);
        if simpler != term {
            equal = find(editor, simpler);
        }
        if equal.is_none() && round.runs(Pass::Fold) && facts.cx.as_constant(simpler).is_some() {
            equal = editor.build(simpler, editor.body().ty(value), point, CONSTANT);
        }
    }
    let is_replaced = equal.is_some_and(|equal| editor.replace(value, equal));
    round.stats.values_replaced += u64::from(is_replaced && !is_literal);
    is_replaced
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
