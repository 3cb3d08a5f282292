//! Folds constants, and the branches and selections whose outcome is known.
//!
//! ```text
//! v2 = band v1, 15
//! v3 = icmp ult v2, 16        =>      jump block1
//! brif v3, block1, block2
//! ```
//!
//! A check that always fails ends its block. One that never does is left to `bounds`.

use super::{Interest, Transform};
use crate::analysis::{Point, Verdict};
use crate::edit::Editor;
use crate::policy::limits::Means;
use clif_opt_domains::{Cond, Op, Query, Shape, Term};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Inst, Kind, TrapCode, Value};

#[derive(Default)]
pub(crate) struct Fold {
    /// Traps that always fire. The graph must stay as it was analysed until the walk is over.
    failing: Vec<(Block, Inst, TrapCode)>,
}

impl Transform for Fold {
    fn interest(&self, editor: &Editor<'_, '_>) -> Interest {
        match editor.method.allowance.replaces_by_equalities {
            true => Interest::Everything,
            false => Interest::Verdicts,
        }
    }

    fn visit_parameter(&mut self, editor: &mut Editor<'_, '_>, parameter: Value) {
        if editor.is_free(parameter) {
            let start = Point::start(editor.body(), editor.facts, editor.block);
            fold(editor, parameter, start);
        }
    }

    fn visit(&mut self, editor: &mut Editor<'_, '_>, inst: Inst) {
        let point = Point::before(editor.block, inst);
        if let Kind::Pure(formula) = editor.body().kind(inst) {
            for at in 0..editor.body().results(inst).len() {
                let result = editor.body().results(inst)[at];
                if !matches!(formula, Formula::Const(_)) && editor.is_free(result) {
                    fold(editor, result, point);
                }
            }
        } else {
            self.visit_conditional(editor, point);
        }
    }

    fn finish(&mut self, editor: &mut Editor<'_, '_>) {
        for &(block, inst, code) in &self.failing {
            editor.trap_at(block, inst, code);
        }
        for block in editor.facts.reached_blocks() {
            let body = editor.body();
            if let Some(edge) = editor.only_edge_taken(block)
                && !body.is_check(block, body.terminator(block))
            {
                editor.keep_only(edge);
                editor.record.stats.branches_folded += 1;
            }
        }
    }
}

impl Fold {
    #[inline(never)]
    fn visit_conditional(&mut self, editor: &mut Editor<'_, '_>, point: Point) {
        let (block, inst) = (point.block, point.seen);
        match (editor.body().kind(inst), editor.facts.verdict(inst)) {
            (Kind::Select | Kind::Guard, verdict) => {
                fold(editor, editor.body().results(inst)[0], point);
                if let Some(Verdict::Chooses(holds)) = verdict
                    && !editor.body().is_check(block, inst)
                {
                    editor.choose(inst, holds);
                }
            }
            (Kind::Partial(formula), Some(Verdict::Redundant)) => {
                let is_folded = fold(editor, editor.body().results(inst)[0], point);
                if is_folded && formula != Formula::Add {
                    editor.remove_trap(inst);
                }
            }
            (Kind::TrapIf { code, .. }, Some(Verdict::Fails)) => {
                self.failing.push((block, inst, code))
            }
            _ => {}
        }
    }
}

/// Replaces `value`, which is defined at `point`, if it is a constant. Returns whether it did.
#[inline(never)]
fn fold(editor: &mut Editor<'_, '_>, value: Value, point: Point) -> bool {
    if !editor.is_free(value) || editor.body().resolve(value) != value {
        return false;
    }
    let (facts, body) = (editor.facts, editor.body());
    let by_ranges =
        editor.method.allowance.folds_by_ranges && !decides_control(body, point.seen, value);
    let Some(constant) = constant(facts.ask(point.seen), facts.term(value), by_ranges) else {
        return false;
    };
    let built = editor.build(constant, body.ty(value), point, Means::FOR_A_CONSTANT);
    let is_replaced = built.is_some_and(|built| editor.replace(value, built));
    editor.record.stats.values_replaced += u64::from(is_replaced);
    is_replaced
}

/// Whether the next instruction tests `value`, in which case the interpreter has tried to decide it.
fn decides_control(body: &Body<'_>, inst: Inst, value: Value) -> bool {
    body.next(inst).is_some_and(|next| {
        matches!(body.kind(next), Kind::Branch | Kind::TrapIf { .. }) && body.args(next)[0] == value
    })
}

/// The constant that `term` is known to equal.
#[inline]
fn constant(q: Query<'_, '_>, term: Term, by_ranges: bool) -> Option<Term> {
    let cx = q.cx;
    let bits = match cx.shape(term) {
        _ if !by_ranges => None,
        Shape::Apply(Op::Compare(_), _) => q.decide(Cond::is_true(cx, term)).map(u64::from),
        _ => q.range(term).as_constant(),
    };
    let bits = bits.or_else(|| cx.as_constant(q.canonical(term)))?;
    Some(cx.constant(cx.width(term), bits))
}
