//! The sums whose wrapping keeps a check from being proved.

use super::obstacles::Inquiry;
use super::{Reason, ReasonKind, quoted};
use crate::policy::limits::SUSPECTED_SUMS;
use clif_opt_domains::{Comparison, Cond, Shape, Sign, Term};

impl Inquiry<'_, '_, '_> {
    /// One sum that would prove the goal if it did not wrap, or else several that would together.
    pub(super) fn wraps(&self) -> Vec<Reason> {
        let mut suspects: Vec<(Term, Vec<Cond>)> = Vec::new();
        for cond in std::iter::once(self.goal).chain(self.tests()) {
            let Some((sign, _)) = cond.comparison.order() else {
                continue;
            };
            for term in self.examiner.parts([cond.lhs, cond.rhs]) {
                let mut safe = self.no_wrap(term, sign);
                safe.retain(|&needed| !self.proves(needed));
                let is_new = suspects.iter().all(|&(sum, _)| sum != term);
                if !safe.is_empty() && is_new && suspects.len() < SUSPECTED_SUMS {
                    suspects.push((term, safe));
                }
            }
        }
        let blame = |(sum, safe): &(Term, Vec<Cond>), outcome| {
            let safe = quoted(safe.iter().map(|&cond| self.words.cond(cond))).unwrap_or_default();
            let text = format!("`{}` may wrap. With {safe} {outcome}", self.term(*sum));
            ReasonKind::Wrap.at(self.site_of(*sum), text)
        };
        if let Some(alone) = suspects.iter().find(|(_, safe)| self.would_do(safe)) {
            return vec![blame(alone, "the check would go")];
        }
        let all = Vec::from_iter(suspects.iter().flat_map(|(_, safe)| safe).copied());
        if suspects.len() < 2 || !self.would_do(&all) {
            return Vec::new();
        }
        let outcome = "it would not, and with no wrap at all the check would go";
        suspects.iter().map(|sum| blame(sum, outcome)).collect()
    }

    /// Conditions under which the outermost addition of `term` is exact.
    fn no_wrap(&self, term: Term, sign: Sign) -> Vec<Cond> {
        let width = self.cx.width(term);
        let (least, most) = width.limits(sign);
        let at_most = |a, b| Cond::new(Comparison::Le(sign), a, b);
        let number = |value| self.cx.constant(width, width.wrap(value));
        match self.cx.shape(term) {
            Shape::Offset(base, offset) => match i128::from(width.signed(offset)) {
                up @ 0.. => vec![at_most(base, number(most - up))],
                down => vec![at_most(number(least - down), base)],
            },
            Shape::Sum(&[(a, 1), (b, minus)] | &[(b, minus), (a, 1)])
                if minus == width.mask() && sign == Sign::Unsigned =>
            {
                vec![at_most(b, a)]
            }
            Shape::Sum(addends) if addends.iter().all(|&(_, by)| width.signed(by) > 0) => {
                let total: i128 = addends.iter().map(|&(_, by)| i128::from(by)).sum();
                let (high, low) = (number(most / total), number(least / total));
                let bounds = |&(part, _): &(Term, u64)| [at_most(part, high), at_most(low, part)];
                Vec::from_iter(addends.iter().take(SUSPECTED_SUMS).flat_map(bounds))
            }
            _ => Vec::new(),
        }
    }
}
