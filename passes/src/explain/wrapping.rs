//! The sums whose wrapping keeps a check from being proved.

use super::examiner::Parts;
use super::obstacles::Inquiry;
use super::{Reason, ReasonKind};
use clif_opt_domains::{Comparison, Cond, Shape, Sign, Term};

/// How many sums are suspected.
const MOST_SUMS: usize = 4;

impl Inquiry<'_, '_, '_> {
    /// One sum that would prove the goal if it did not wrap, or else several that would together.
    pub(super) fn wraps(&self) -> Vec<Reason> {
        let conds = std::iter::once(self.goal).chain(self.related.iter().map(|it| it.1));
        let sums = conds
            .filter_map(|cond| Some((cond, cond.comparison.order()?.0)))
            .flat_map(|(cond, sign)| {
                let parts = self.examiner.parts([cond.lhs, cond.rhs]);
                parts.into_iter().map(move |term| (term, sign))
            });
        let mut suspects: Vec<(Term, Parts<Cond>)> = Vec::new();
        for (term, sign) in sums {
            let mut safe = self.no_wrap(term, sign);
            safe.retain(|it| !self.proves(*it));
            if !safe.is_empty()
                && suspects.len() < MOST_SUMS
                && suspects.iter().all(|it| it.0 != term)
            {
                suspects.push((term, safe));
            }
        }
        if let Some(alone) = suspects.iter().find(|it| self.would_do(&it.1)) {
            return vec![self.blame(alone, "the check would go")];
        }
        let all = Vec::from_iter(suspects.iter().flat_map(|it| it.1.iter().copied()));
        if suspects.len() < 2 || !self.would_do(&all) {
            return Vec::new();
        }
        let blame = |it| {
            self.blame(
                it,
                "it would not, and with no wrap at all the check would go",
            )
        };
        suspects.iter().map(blame).collect()
    }

    fn blame(&self, (sum, safe): &(Term, Parts<Cond>), outcome: &str) -> Reason {
        let safe = Vec::from_iter(safe.iter().map(|&it| self.cond(it))).join("` and `");
        let text = format!("`{}` may wrap. With `{safe}` {outcome}", self.term(*sum));
        Reason::at(
            self.examiner.site_of(*sum, self.point),
            ReasonKind::Wrap,
            text,
        )
    }

    /// Conditions under which the outermost addition of `term` is exact.
    fn no_wrap(&self, term: Term, sign: Sign) -> Parts<Cond> {
        let cx = self.examiner.view.cx();
        let width = cx.width(term);
        let ((least, most), at_most) = (width.limits(sign), |a, b| {
            Cond::new(Comparison::Le(sign), a, b)
        });
        let number = |value| cx.constant(width, width.wrap(value));
        match cx.shape(term) {
            Shape::Offset(base, offset) => match i128::from(width.signed(offset)) {
                up @ 0.. => [at_most(base, number(most - up))].into_iter().collect(),
                down => [at_most(number(least - down), base)].into_iter().collect(),
            },
            Shape::Sum(&[(a, 1), (b, minus)] | &[(b, minus), (a, 1)])
                if minus == width.mask() && sign == Sign::Unsigned =>
            {
                [at_most(b, a)].into_iter().collect()
            }
            Shape::Sum(addends) if addends.iter().all(|it| width.signed(it.1) > 0) => {
                let total: i128 = addends.iter().map(|it| i128::from(it.1)).sum();
                let bounds = |it: &(Term, u64)| {
                    [
                        at_most(it.0, number(most / total)),
                        at_most(number(least / total), it.0),
                    ]
                };
                addends.iter().take(MOST_SUMS).flat_map(bounds).collect()
            }
            _ => Parts::new(),
        }
    }
}
