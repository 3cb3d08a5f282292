//! Three-valued evaluation of formulas, and its converse, which is TVLA's coerce.
//!
//! Each variable is bound to a class, and stands for every individual of it: an answer covers all
//! ways to choose them.

use super::{Canonical, NULL, Variable, WILD, targets};
use crate::Context;
use crate::quantified::{
    Class, Classes, Definition, Exchange, Formula, MOST_VISITS, Operand, Sort, Truth, Tuple,
    with_last,
};

pub struct Evaluator<'e, 'a> {
    cx: &'e Context<'a>,
    heap: Canonical<'a>,
    bound: Classes,
    fuel: u32,
}

impl<'e, 'a> Evaluator<'e, 'a> {
    pub fn new(cx: &'e Context<'a>, heap: Canonical<'a>, bound: &[Class]) -> Self {
        Self {
            cx,
            heap,
            bound: bound.into(),
            fuel: MOST_VISITS,
        }
    }

    pub(super) fn has_fuel(&mut self) -> bool {
        self.cx.spend(usize::from(self.fuel.is_multiple_of(16)));
        self.fuel = self.fuel.saturating_sub(1);
        self.fuel > 0
    }

    /// The classes of `operands`. The result has none before the function returns.
    pub(super) fn classes(&self, operands: &[Operand]) -> Option<Tuple> {
        let class = |operand: &Operand| match *operand {
            Operand::Null => Some(NULL),
            Operand::Root(root) => self.heap.class(Variable::Root(root)),
            Operand::Bound(at) => Some(self.bound[usize::from(at)]),
        };
        operands.iter().map(class).collect()
    }

    pub(super) fn binding<T>(&mut self, class: Class, run: impl FnOnce(&mut Self) -> T) -> T {
        self.bound.push(class);
        let result = run(self);
        self.bound.pop();
        result
    }

    /// The truth of `body` with the next variable in `class`.
    pub fn truth_in(&mut self, facts: &Exchange<'_>, class: Class, body: &Formula) -> Truth {
        self.binding(class, |inner| inner.truth(facts, body))
    }

    pub fn truth(&mut self, facts: &Exchange<'_>, formula: &Formula) -> Truth {
        self.evaluate(facts, formula).unwrap_or(Truth::UNKNOWN)
    }

    fn evaluate(&mut self, facts: &Exchange<'_>, formula: &Formula) -> Option<Truth> {
        if !self.has_fuel() {
            return None;
        }
        let mut all = Truth::TRUE;
        match formula {
            Formula::Atom(predicate, operands) => {
                let tuple = self.classes(operands)?;
                let is_of_node = tuple.first().map(|&class| facts.sort(class)) == Some(Sort::Node);
                all = match facts.vocabulary.definition(*predicate) {
                    // Null's fields are null.
                    Definition::Edge(_) if !is_of_node => same(facts, tuple[0], *tuple.last()?),
                    Definition::Closure(_) if is_of_node && operands[0] == operands[1] => all,
                    _ => facts.get(*predicate, &tuple),
                };
            }
            Formula::Same(a, b) if a == b => {}
            Formula::Same(a, b) => {
                let pair = self.classes(&[*a, *b])?;
                all = same(facts, pair[0], pair[1]);
            }
            Formula::Not(inner) => all = self.truth(facts, inner).negated(),
            Formula::All(parts) => {
                for part in parts {
                    if all != Truth::FALSE {
                        all = all.and(self.truth(facts, part));
                    }
                }
            }
            Formula::Forall(sort, body) => {
                for class in facts.of_sort(*sort) {
                    if all != Truth::FALSE {
                        let if_empty = Truth::new(!facts.is_inhabited(class), false);
                        all = all.and(self.truth_in(facts, class, body).join(if_empty));
                    }
                }
            }
            Formula::Follow(edge, from, body) => {
                let possible = targets(facts, *edge, &self.classes(from)?).into_iter();
                all = Truth::join_all(possible.map(|target| self.truth_in(facts, target, body)));
            }
        }
        Some(all)
    }

    /// Learns what follows if `formula` has `value`, however its variables are chosen.
    pub fn force(
        &mut self,
        facts: &mut Exchange<'_>,
        formula: &Formula,
        value: bool,
    ) -> Option<()> {
        let truth = self.truth(facts, formula);
        if !truth.may_be(value) {
            return facts.refute(&self.bound);
        }
        match formula {
            _ if truth != Truth::UNKNOWN || self.fuel == 0 => {}
            Formula::Atom(predicate, operands) if let Some(tuple) = self.classes(operands) => {
                if self.covers(facts, operands, &tuple) {
                    facts.refine(*predicate, &tuple, Truth::of(value))?;
                }
            }
            Formula::Not(inner) => self.force(facts, inner, !value)?,
            Formula::All(parts) => {
                let mut parts = Vec::from_iter(parts);
                parts.retain(|part| value || self.truth(facts, part).may_be(false));
                for part in parts.iter().filter(|_| value || parts.len() == 1) {
                    self.force(facts, part, value)?;
                }
            }
            Formula::Forall(sort, body) if value => {
                for class in facts.of_sort(*sort) {
                    self.binding(class, |inner| inner.force(facts, body, true))?;
                }
            }
            Formula::Forall(sort, body) => {
                let mut witnesses = facts.of_sort(*sort);
                witnesses.retain(|class| self.truth_in(facts, *class, body).may_be(false));
                self.force_witness(facts, &witnesses, body, false)?;
            }
            Formula::Follow(edge, from, body) if let Some(row) = self.classes(from) => {
                let (mut witnesses, is_whole) = (Classes::new(), self.covers(facts, from, &row));
                for target in targets(facts, *edge, &row) {
                    if self.truth_in(facts, target, body).may_be(value) {
                        witnesses.push(target);
                    } else if is_whole {
                        facts.refine(*edge, &with_last(&row, target), Truth::FALSE)?;
                    }
                }
                self.force_witness(facts, &witnesses, body, value)?;
            }
            Formula::Atom(..) | Formula::Same(..) | Formula::Follow(..) => {}
        }
        Some(())
    }

    /// Learns from `body` having `value` for some individual of one of `witnesses`.
    fn force_witness(
        &mut self,
        facts: &mut Exchange<'_>,
        witnesses: &[Class],
        body: &Formula,
        value: bool,
    ) -> Option<()> {
        let is_real = self.bound.iter().all(|&class| facts.is_inhabited(class));
        match *witnesses {
            [only] if facts.is_single(only) => {
                self.binding(only, |inner| inner.force(facts, body, value))
            }
            [only] if is_real => facts.inhabit(only),
            _ => Some(()),
        }
    }

    /// Whether the choices of the variables give every tuple of individuals from `tuple`. They do
    /// not if another variable may have no individual, or if one stands twice for a summary.
    fn covers(&self, facts: &Exchange<'_>, operands: &[Operand], tuple: &[Class]) -> bool {
        let is_diagonal =
            |at| operands[..at].contains(&operands[at]) && !facts.is_single(tuple[at]);
        let is_chosen = |class: &Class| facts.is_inhabited(*class) || tuple.contains(class);
        tuple.first().map(|&class| facts.sort(class)) != Some(Sort::Pointer)
            && self.bound.iter().all(is_chosen)
            && !(0..tuple.len()).any(is_diagonal)
    }
}

fn same(facts: &Exchange<'_>, a: Class, b: Class) -> Truth {
    match a == b {
        true if !facts.is_single(a) || a == WILD => Truth::UNKNOWN,
        is_same => Truth::of(is_same),
    }
}
