//! Three-valued evaluation of formulas, and its converse, which is TVLA's coerce.
//!
//! Each variable is bound to a class, and stands for every individual of it: an answer covers all
//! ways to choose them.

use super::{Canonical, NULL, Variable, WILD, targets, with_last};
use crate::Context;
use crate::quantified::classes::{Class, Size};
use crate::quantified::exchange::{Classes, Exchange, Tuple};
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Formula, Operand, Predicate, Sort};

/// The most subformulas that one evaluator visits. After that it knows nothing.
const FUEL: u32 = 20_000;

pub(in crate::quantified) struct Evaluator<'e, 'a> {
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
            fuel: FUEL,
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

    fn atom(
        &self,
        facts: &Exchange<'_>,
        predicate: Predicate,
        operands: &[Operand],
    ) -> Option<Truth> {
        let tuple = self.classes(operands)?;
        let is_of_node = tuple
            .first()
            .is_some_and(|&it| facts.sort(it) == Sort::Node);
        Some(match facts.vocabulary.definition(predicate) {
            // Null's fields are null.
            Definition::Edge(_) if !is_of_node => same(facts, tuple[0], *tuple.last()?),
            Definition::Closure(_) if is_of_node && operands[0] == operands[1] => Truth::TRUE,
            _ => facts.get(predicate, &tuple),
        })
    }

    pub fn truth(&mut self, facts: &Exchange<'_>, formula: &Formula) -> Truth {
        if !self.has_fuel() {
            return Truth::UNKNOWN;
        }
        match formula {
            Formula::Atom(predicate, operands) => self
                .atom(facts, *predicate, operands)
                .unwrap_or(Truth::UNKNOWN),
            Formula::Same(a, b) if a == b => Truth::TRUE,
            Formula::Same(a, b) => self
                .classes(&[*a, *b])
                .map_or(Truth::UNKNOWN, |it| same(facts, it[0], it[1])),
            Formula::Not(inner) => self.truth(facts, inner).negated(),
            Formula::All(parts) => parts.iter().fold(Truth::TRUE, |all, part| {
                if all == Truth::FALSE {
                    all
                } else {
                    all.and(self.truth(facts, part))
                }
            }),
            Formula::Forall(sort, body) => {
                facts
                    .of_sort(*sort)
                    .into_iter()
                    .fold(Truth::TRUE, |all, class| {
                        let truth = if all == Truth::FALSE {
                            all
                        } else {
                            self.binding(class, |it| it.truth(facts, body))
                        };
                        all.and(if facts.size(class).is_inhabited() {
                            truth
                        } else {
                            truth.join(Truth::TRUE)
                        })
                    })
            }
            Formula::Follow(edge, from, body) => self.classes(from).map_or(Truth::UNKNOWN, |row| {
                let possible = targets(facts, *edge, &row).into_iter();
                possible.fold(Truth::VACUOUS, |all, target| {
                    all.join(self.binding(target, |it| it.truth(facts, body)))
                })
            }),
        }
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
        if truth != Truth::UNKNOWN || self.fuel == 0 {
            return Some(());
        }
        match formula {
            Formula::Atom(predicate, operands) => match self.classes(operands) {
                Some(tuple) if self.covers(facts, operands, &tuple) => {
                    facts.refine(*predicate, &tuple, Truth::of(value))
                }
                _ => Some(()),
            },
            Formula::Same(..) => Some(()),
            Formula::Not(inner) => self.force(facts, inner, !value),
            Formula::All(parts) if value => parts
                .iter()
                .try_for_each(|part| self.force(facts, part, true)),
            Formula::All(parts) => match parts
                .iter()
                .filter(|part| self.truth(facts, part).may_be(false))
                .collect::<Vec<_>>()[..]
            {
                [only] => self.force(facts, only, false),
                _ => Some(()),
            },
            Formula::Forall(sort, body) if value => facts
                .of_sort(*sort)
                .into_iter()
                .try_for_each(|class| self.binding(class, |it| it.force(facts, body, true))),
            Formula::Forall(sort, body) => {
                let mut witnesses = facts.of_sort(*sort);
                witnesses.retain(|class| {
                    self.binding(*class, |it| it.truth(facts, body))
                        .may_be(false)
                });
                self.force_witness(facts, &witnesses, body, false)
            }
            Formula::Follow(edge, from, body) => {
                let Some(row) = self.classes(from) else {
                    return Some(());
                };
                let (mut witnesses, is_whole) = (Classes::new(), self.covers(facts, from, &row));
                for target in targets(facts, *edge, &row) {
                    if self
                        .binding(target, |it| it.truth(facts, body))
                        .may_be(value)
                    {
                        witnesses.push(target);
                    } else if is_whole {
                        facts.refine(*edge, &with_last(&row, target), Truth::FALSE)?;
                    }
                }
                self.force_witness(facts, &witnesses, body, value)
            }
        }
    }

    /// Learns from `body` having `value` for some individual of one of `witnesses`.
    fn force_witness(
        &mut self,
        facts: &mut Exchange<'_>,
        witnesses: &[Class],
        body: &Formula,
        value: bool,
    ) -> Option<()> {
        match *witnesses {
            [only] if facts.size(only) == Size::One => {
                self.binding(only, |it| it.force(facts, body, value))
            }
            [only] if self.bound.iter().all(|&it| facts.size(it).is_inhabited()) => {
                facts.inhabit(only)
            }
            _ => Some(()),
        }
    }

    /// Whether the choices of the variables give every tuple of individuals from `tuple`. They do
    /// not if another variable may have no individual, or if one stands twice for a summary.
    fn covers(&self, facts: &Exchange<'_>, operands: &[Operand], tuple: &[Class]) -> bool {
        let is_diagonal = |at: usize| {
            operands[..at].contains(&operands[at]) && facts.size(tuple[at]) != Size::One
        };
        tuple
            .first()
            .is_none_or(|&it| facts.sort(it) != Sort::Pointer)
            && self
                .bound
                .iter()
                .all(|it| facts.size(*it).is_inhabited() || tuple.contains(it))
            && !(0..tuple.len()).any(is_diagonal)
    }
}

fn same(facts: &Exchange<'_>, a: Class, b: Class) -> Truth {
    match a == b {
        true if facts.size(a) != Size::One || a == WILD => Truth::UNKNOWN,
        is_same => Truth::of(is_same),
    }
}
