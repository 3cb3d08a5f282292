//! Hints for the audit. Nothing here bears on soundness: the audit proves each hint that it uses.
//!
//! | Hints | From |
//! | --- | --- |
//! | What the interpreter knows at each merge | This file, and [`entries`] for a cold copy |
//! | How far a loop's variable goes, which only a test in front makes true | [`limits`] |
//! | How far a kept value lies below a bound | [`bounds`] |
//! | How the parameters follow from each other where code meets its copy | [`twins`] |

mod bounds;
mod entries;
mod limits;
mod spell;
mod twins;

use crate::analysis::Method;
use crate::policy::limits::HINTS_AT_A_MERGE;
use crate::runner;
use crate::schedule::When;
use clif_opt_audit::Hint;
use clif_opt_domains::{Bump, Comparison, Fact, Mutability, Op, Range, Shape, Sign, Term};
use clif_opt_ir_adapter::body::{Block, Body, Formula, Type, Value};
use spell::{Names, Spelling};

/// The hints about `body`, by each of `methods` that is due.
pub(super) fn hints<'a>(arena: &'a Bump, body: &Body<'a>, methods: &[(Method, When)]) -> Vec<Hint> {
    let mut hints = Vec::new();
    for facts in runner::analyze(arena, body, methods) {
        offer_facts(body, &Names::new(body, &facts), &mut hints);
    }
    if let Some(cut) = entries::with_one_entry(arena, body) {
        for facts in runner::analyze(arena, &cut, methods) {
            offer_facts(
                &cut,
                &Names::new(&cut, &facts).with_own_parameters(&cut),
                &mut hints,
            );
        }
    }
    let flow = body.flow(arena);
    limits::of_parameters(body, &flow, &mut hints);
    bounds::offer(body, &flow, &mut hints);
    twins::offer(body, &flow, &mut hints);
    hints
}

fn offer_facts(body: &Body<'_>, names: &Names<'_, '_>, hints: &mut Vec<Hint>) {
    let facts = names.facts();
    for block in facts
        .reached_blocks()
        .filter(|&block| facts.flow.predecessors(block).len() > 1 || !body.params(block).is_empty())
    {
        let mut merge = Merge {
            body,
            names,
            block,
            hints: Vec::new(),
        };
        merge.offer_facts();
        hints.extend(merge.hints.into_iter().take(HINTS_AT_A_MERGE));
    }
    limits::of_counts(body, names, hints);
}

struct Merge<'m, 'a, 'f> {
    body: &'m Body<'a>,
    names: &'m Names<'m, 'f>,
    block: Block,
    hints: Vec<Hint>,
}

impl<'m, 'a> Merge<'m, 'a, '_> {
    fn offer(&mut self, spell: impl FnOnce(&mut Spelling<'m, 'a>) -> Option<usize>) {
        self.hints
            .extend(Spelling::hint(self.body, self.block, spell));
    }

    fn offer_facts(&mut self) {
        let (facts, names) = (self.names.facts(), self.names);
        let Some(start) = facts.start(self.block) else {
            return;
        };
        for &parameter in self.body.params(self.block) {
            if self.body.ty(parameter).width().is_some() {
                self.offer_definition(parameter);
                let term = facts.term(parameter);
                self.offer_range(term, &facts.states.query(start).range(term));
            }
        }
        let above = facts.flow.immediate_dominator(self.block);
        let since = above.map(|above| facts.state(facts.terminator(above)));
        facts.states.facts(start, since, &mut |fact| match fact {
            _ if self.hints.len() >= HINTS_AT_A_MERGE => {}
            Fact::Range(term, range) => self.offer_range(term, range),
            Fact::Holds(cond) => self.offer(|hint| hint.cond(names, cond)),
            Fact::Linear(linear) => self.offer(|hint| hint.linear(names, linear)),
            Fact::Cell(access, value)
                if !matches!(access.mutability, Mutability::Shared | Mutability::Rising) =>
            {
                self.offer(|hint| {
                    let address = hint.term(names, access.address)?;
                    let (held, value) = (
                        hint.load(names.load_of(access.symbol)?, address)?,
                        hint.term(names, value)?,
                    );
                    hint.compare(Comparison::Eq, held, value)
                })
            }
            _ => {}
        });
    }

    /// That a parameter is what its term says.
    fn offer_definition(&mut self, parameter: Value) {
        let (facts, names, block) = (self.names.facts(), self.names, self.block);
        let term = facts.term(parameter);
        let definition = facts
            .start(block)
            .and_then(|start| facts.states.query(start).definition(term));
        self.offer(|hint| {
            let equal = match (definition, facts.cx.shape(term)) {
                (Some(definition), _) => hint.term(names, definition)?,
                (None, Shape::Var(_)) => hint.term(names, term)?,
                (None, _) => hint
                    .term(names, term)
                    .and_then(|own| hint.parts(names, term).or(Some(own)))?,
            };
            let parameter = hint.value(parameter)?;
            hint.compare(Comparison::Eq, parameter, equal)
        });
    }

    /// Each bound is a hint of its own, so that one which fails takes no other with it.
    fn offer_range(&mut self, term: Term, range: &Range) {
        let (names, width) = (self.names, range.width());
        let (sign, (least, most)) = {
            let sign = range.tighter_sign(Sign::Unsigned);
            (sign, width.limits(sign))
        };
        let ((low, high), known) = (range.bounds(sign), range.known_low_bits());
        let alignment = 1_i128 << known.min(width.bits());
        if low >= least + alignment {
            self.offer(|hint| hint.bound(names, (term, sign), -1, -low));
        }
        if high <= most - alignment {
            self.offer(|hint| hint.bound(names, (term, sign), 1, high));
        }
        if known > 0 && low < high {
            let mask = alignment as u64 - 1;
            self.offer(|hint| {
                let (ty, term) = (Type::integer(width)?, hint.term(names, term)?);
                let low_bits = hint.with_constant(Formula::Op(Op::And), ty, term, mask)?;
                hint.with_constant(
                    Formula::Op(Op::Compare(Comparison::Eq)),
                    ty,
                    low_bits,
                    range.ones() & mask,
                )
            });
        }
    }
}
