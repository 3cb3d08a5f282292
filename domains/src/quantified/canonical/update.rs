//! Finite differencing: where a formula cannot have changed, its old value stands, although
//! evaluating it afresh on summaries would give "unknown".

use super::{Evaluator, targets};
use crate::quantified::{Formula, Sort, Truth, Update, with_last};

impl Evaluator<'_, '_> {
    /// The values that `formula` may have newly taken.
    pub(super) fn change(&mut self, update: &Update<'_>, formula: &Formula) -> Truth {
        if !self.has_fuel() {
            return Truth::UNKNOWN;
        }
        let (before, after) = (&update.before, &update.after);
        let change = match formula {
            Formula::Atom(predicate, operands) if let Some(tuple) = self.classes(operands) => {
                return update.changes.get(*predicate, &tuple);
            }
            Formula::Same(..) => return Truth::VACUOUS,
            Formula::Not(inner) => return self.change(update, inner).negated(),
            Formula::All(all) => Truth::join_all(all.iter().map(|part| self.change(update, part))),
            // Before, the new node was not among those that the formula ranged over, so evaluating
            // on the old tables would mislead.
            Formula::Forall(sort, body) => {
                let within = |class| match update.born == Some(class) {
                    true => Truth::TRUE.changes_to(self.truth_in(after, class, body)),
                    false => self.binding(class, |inner| inner.change(update, body)),
                };
                return Truth::join_all(after.of_sort(*sort).into_iter().map(within));
            }
            Formula::Follow(edge, from, body) if let Some(row) = self.classes(from) => {
                let has_moved = |target| update.has_changed(*edge, &with_last(&row, target));
                if after.of_sort(Sort::Pointer).into_iter().any(has_moved) {
                    Truth::UNKNOWN
                } else {
                    let within = |target| self.binding(target, |inner| inner.change(update, body));
                    Truth::join_all(targets(after, *edge, &row).into_iter().map(within))
                }
            }
            Formula::Atom(..) | Formula::Follow(..) => return Truth::UNKNOWN,
        };
        if change == Truth::VACUOUS {
            return change;
        }
        let old = self.truth(before, formula);
        change.meet(old.changes_to(self.truth(after, formula)))
    }
}
