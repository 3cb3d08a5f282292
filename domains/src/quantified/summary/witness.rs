//! What the facts about each element of a class say about its size, and about the scalars.
//!
//! ```text
//! each element is below n, and n == 0         so the class is empty
//! each element is below n, and there is one   so n > 0
//! ```

use super::Summaries;
use super::piece::Constraint;
use super::piece::Constraint::Holds;
use super::variables::{Role, index_placeholder};
use crate::quantified::{Class, Exchange, MOST_BOUNDS};
use crate::{Comparison, Cond, Context, Domain, Sign, Term};

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// Whether some class is described in terms of a scalar, so that an exchange can have news.
    pub fn has_scalar_bounds(&self, cx: &Context<'a>) -> bool {
        (0..self.classes.len()).any(|at| !self.scalar_bounds(cx, Class(at)).is_empty())
    }

    /// The scalars that a field of every individual of `class` is compared with.
    fn scalar_bounds(&self, cx: &Context<'a>, class: Class) -> Vec<(Term, Sign)> {
        let mut bounds = Vec::new();
        for fact in self.piece(class).into_iter().flat_map(|piece| piece.facts) {
            let Holds(cond) = *fact else { continue };
            let sign = cond.comparison.sign();
            for (bound, other) in [(cond.lhs, cond.rhs), (cond.rhs, cond.lhs)] {
                if bounds.len() < MOST_BOUNDS
                    && other != index_placeholder(cx)
                    && cx.as_constant(bound).is_none()
                    && !Role::Placeholder.occurs_in(cx, bound)
                    && !bounds.contains(&(bound, sign))
                {
                    bounds.push((bound, sign));
                }
            }
        }
        bounds
    }

    /// The numeric side's turn for a class whose size has no term.
    pub(super) fn exchange_witness(
        &mut self,
        cx: &Context<'a>,
        facts: &mut Exchange<'a>,
        class: Class,
    ) -> Option<()> {
        let bounds = self.scalar_bounds(cx, class);
        if bounds.is_empty() || facts.is_empty(class) {
            return Some(());
        }
        let Some(witness) = self.supposing(cx, self.pieces(class)[0].facts) else {
            return facts.refute(&[class]);
        };
        // Of an empty class the facts hold whatever the scalars are. Of any other they hold for
        // some value of the placeholders, and so does all that follows and mentions none.
        if !facts.is_inhabited(class) {
            return Some(());
        }
        for &(bound, sign) in &bounds {
            let range = witness.range(cx, bound);
            self.learn(cx, facts, Constraint::within(cx, bound, range))?;
            for &(other, _) in &bounds {
                if other == bound || cx.width(other) != cx.width(bound) {
                    continue;
                }
                let orders = [Comparison::Lt(sign), Comparison::Le(sign)];
                let orders = orders.map(|order| Cond::new(order, bound, other));
                if let Some(&order) = orders.iter().find(|&&order| witness.proves(cx, order)) {
                    self.learn(cx, facts, Holds(order))?;
                }
            }
        }
        Some(())
    }

    /// Adds `fact` to the scalars. If that is news, the heap side gets another turn.
    pub(super) fn learn(
        &mut self,
        cx: &Context<'a>,
        facts: &mut Exchange<'a>,
        fact: Constraint<'a>,
    ) -> Option<()> {
        if !self.confirms(cx, fact) {
            *self = self.supposing(cx, &[fact])?;
            // A fact that the scalars cannot keep would be news for ever.
            facts.revision += usize::from(self.confirms(cx, fact));
        }
        Some(())
    }
}
