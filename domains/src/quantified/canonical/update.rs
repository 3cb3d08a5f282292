//! Finite differencing: where a formula cannot have changed, its old value stands, although
//! evaluating it afresh on summaries would give "unknown".

use super::{Canonical, Evaluator, targets, with_last};
use crate::Context;
use crate::quantified::sides::Update;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Formula, Predicate, Sort};

pub(super) fn formula<'a>(
    cx: &Context<'a>,
    heap: Canonical<'a>,
    update: &mut Update<'a>,
    predicate: Predicate,
    formula: &Formula,
) {
    for tuple in update.after.tuples(predicate) {
        let change = Evaluator::new(cx, heap, &tuple).change(update, formula);
        if change != Truth::VACUOUS || update.born.is_some_and(|born| tuple.contains(&born)) {
            let truth = Evaluator::new(cx, heap, &tuple).truth(&update.after, formula);
            update.record(predicate, &tuple, truth, change);
        }
    }
}

impl Evaluator<'_, '_> {
    /// The values that `formula` may have newly taken.
    fn change(&mut self, update: &Update<'_>, formula: &Formula) -> Truth {
        if !self.has_fuel() {
            return Truth::UNKNOWN;
        }
        let change = match formula {
            Formula::Atom(predicate, operands) => {
                return self.classes(operands).map_or(Truth::UNKNOWN, |tuple| {
                    update.changes.get(*predicate, &tuple)
                });
            }
            Formula::Same(..) => return Truth::VACUOUS,
            Formula::Not(inner) => return self.change(update, inner).negated(),
            Formula::All(parts) => parts.iter().fold(Truth::VACUOUS, |all, part| {
                all.join(self.change(update, part))
            }),
            // Before, the new node was not among those that the formula ranged over, so evaluating
            // on the old tables would mislead.
            Formula::Forall(sort, body) => {
                return update.after.of_sort(*sort).into_iter().fold(
                    Truth::VACUOUS,
                    |all, class| {
                        all.join(self.binding(class, |it| match update.born {
                            Some(born) if born == class => {
                                Truth::TRUE.changes_to(it.truth(&update.after, body))
                            }
                            _ => it.change(update, body),
                        }))
                    },
                );
            }
            Formula::Follow(edge, from, body) => {
                let Some(row) = self.classes(from) else {
                    return Truth::UNKNOWN;
                };
                let mut all = update.after.of_sort(Sort::Pointer).into_iter();
                if all.any(|target| {
                    update.changes.get(*edge, &with_last(&row, target)) != Truth::VACUOUS
                }) {
                    Truth::UNKNOWN
                } else {
                    let possible = targets(&update.after, *edge, &row).into_iter();
                    possible.fold(Truth::VACUOUS, |all, target| {
                        all.join(self.binding(target, |it| it.change(update, body)))
                    })
                }
            }
        };
        if change == Truth::VACUOUS {
            return change;
        }
        change.meet(
            self.truth(&update.before, formula)
                .changes_to(self.truth(&update.after, formula)),
        )
    }
}
