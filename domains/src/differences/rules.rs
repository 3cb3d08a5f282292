//! Linear bounds that follow from the structure of a term.

use super::prover::Prover;
use crate::bounds::{Bound, Bounds};
use crate::overflow::{Exact, Operation};
use crate::{Atom, Comparison, Cond, Effort, Linear, Op, Shape, Sign, Sum, Term};
use smallvec::SmallVec;

impl Prover<'_, '_> {
    /// Tries each bound of `atom`, from above if `upper` and else from below.
    pub(super) fn by_structure(&mut self, goal: &Linear, atom: Atom, upper: bool) -> bool {
        let cx = self.reader.q.cx;
        let is_added_product = |part: &(Atom, i64)| {
            part.1 > 0 && matches!(cx.shape(part.0.term), Shape::Apply(Op::Mul, _))
        };
        match cx.shape(atom.term) {
            Shape::Const(_) | Shape::Var(_) => false,
            _ if !upper && cx.effort() == Effort::Cheap => false,
            Shape::Apply(op, _)
                if cx.effort() == Effort::Cheap
                    && !matches!(op, Op::And | Op::Min(_) | Op::Rem(_) | Op::Mul) =>
            {
                false
            }
            Shape::Offset(..) | Shape::Sum(_) => {
                let bound = self.sum_bound(atom, None, &Sum::of(cx, atom.term), upper);
                matches!(&bound, Some(bound) if self.using(goal, atom, bound))
            }
            Shape::Apply(Op::Mul, _) if upper => self.by_product(goal, atom),
            // Against a sum or another product, a factor is too weak a bound to be worth the steps.
            Shape::Apply(Op::Mul, _)
                if goal.parts().len() > 2 || goal.parts().iter().any(is_added_product) =>
            {
                false
            }
            Shape::Apply(Op::Mul, &[a, b]) => {
                let bounds = self.reader.factor_bounds(atom, [a, b]);
                bounds
                    .into_iter()
                    .flatten()
                    .any(|bound| self.by_bound(goal, atom, false, bound))
            }
            Shape::Apply(..) => {
                let bounds = self.reader.operation_bounds(atom, upper);
                let by = |bound| self.by_bound(goal, atom, upper, bound);
                match bounds {
                    Bounds::Each(bounds) => bounds.into_iter().flatten().any(by),
                    Bounds::OneOf(bounds) => bounds.into_iter().all(by),
                }
            }
        }
    }

    /// Puts definitions in the place of variables. Inside a sum they can cancel other addends,
    /// which would be lost once it was taken apart.
    #[inline]
    pub(super) fn by_definitions(&mut self, goal: &Linear, atom: Atom, upper: bool) -> bool {
        if self.definitions == 0 {
            return false;
        }
        let Some((_, expanded)) = self.reader.q.expand_latest(atom.term) else {
            return false;
        };
        self.definitions -= 1;
        let proved = self.by_bound(goal, atom, upper, Bound::at(Atom::new(expanded, atom.sign)));
        self.definitions += 1;
        proved
    }

    /// A number is never less for being read as unsigned. That helps if it cancels the atom.
    pub(super) fn by_reading(&mut self, goal: &Linear, atom: Atom) -> bool {
        let unsigned = Atom::new(atom.term, Sign::Unsigned);
        atom.sign == Sign::Signed
            && goal.coefficient(unsigned) < 0
            && self.by_bound(goal, atom, true, Bound::at(unsigned))
    }

    fn by_bound(&mut self, goal: &Linear, atom: Atom, upper: bool, bound: Bound) -> bool {
        let relation = self.reader.relation(atom, upper, bound);
        matches!(&relation, Some(relation) if self.using(goal, atom, relation))
    }

    /// A bound on `atom`, which is `whole + sum` modulo 2^w.
    ///
    /// Wrapping past the top only makes a sum smaller, and past the bottom only larger. So each
    /// bound needs just one of the two ruled out.
    pub(super) fn sum_bound(
        &mut self,
        atom: Atom,
        whole: Option<Atom>,
        sum: &Sum,
        upper: bool,
    ) -> Option<Linear> {
        let unwrapped = self.reader.unwrapped(whole, sum, atom.sign);
        let unwrapped = unwrapped.as_ref()?;
        let (direction, mut wraps, end) = match upper {
            true => (1, unwrapped.wraps().0, unwrapped.limits.0),
            false => (-1, unwrapped.wraps().1, unwrapped.limits.1),
        };
        if wraps * i128::from(direction) < 0 {
            let mut beyond = Linear::from_parts(&[], i128::from(direction) * end);
            self.reader
                .add_unwrapped(&mut beyond, unwrapped, 0, -direction)?;
            let could_help = unwrapped.atom_count() > 1 || whole.is_none();
            // Off by a whole turn, the bound would say less than the type does.
            if !(could_help && self.lemma(&beyond)) {
                return None;
            }
            wraps = 0;
        }
        let mut relation = Linear::default();
        relation.add(atom, direction.into())?;
        self.reader
            .add_unwrapped(&mut relation, unwrapped, wraps, -direction)?;
        Some(relation)
    }

    /// Whether an operation cannot wrap.
    pub(super) fn shows_exact(&mut self, exact: Exact) -> bool {
        let ([a, b], cx) = (exact.operands, self.reader.q.cx);
        if exact.operation == Operation::Mul {
            return self.has_larger_product(exact.sign, a, b)
                || self.has_larger_product(exact.sign, b, a);
        }
        let (min, max) = cx.width(a).limits(exact.sign);
        let Some(result) = exact.linear(&mut self.reader) else {
            return false;
        };
        [(1, max), (-1, min)].into_iter().all(|(direction, end)| {
            let mut beyond = Linear::from_parts(&[], -direction * end);
            beyond.add_scaled(&result, direction).is_some() && self.search(&beyond)
        })
    }

    /// Whether `own` is at most a number whose product with `shared` is known to be exact.
    fn has_larger_product(&mut self, sign: Sign, own: Term, shared: Term) -> bool {
        let q = self.reader.q;
        if sign == Sign::Signed
            && !(q.range(own).is_non_negative() && q.range(shared).is_non_negative())
        {
            return false;
        }
        let base = q.cx.split_offset(own).0.unwrap_or(own);
        let limits = self
            .limits_of(base)
            .filter(|&limit| q.cx.width(limit) == q.cx.width(own));
        limits.take(2).any(|limit| {
            let larger = Exact {
                operation: Operation::Mul,
                sign,
                operands: [limit, shared],
            };
            let order = Cond::new(Comparison::Le(sign), own, limit);
            q.decide_by_ranges(larger.cond(q.cx)) == Some(true)
                && self
                    .reader
                    .order(order)
                    .is_some_and(|order| self.search(&order))
        })
    }

    /// Bounds `a * c` by a product `b * c` that the goal subtracts, or in which `b` is a limit of `a`.
    fn by_product(&mut self, goal: &Linear, atom: Atom) -> bool {
        let cx = self.reader.q.cx;
        let subtracted = goal.parts().iter().filter(|part| part.1 < 0);
        let mut others: SmallVec<[Atom; 4]> = subtracted.map(|part| part.0).collect();
        if let (Shape::Apply(_, &[a, b]), Effort::Thorough) = (cx.shape(atom.term), cx.effort()) {
            for (own, shared) in [(a, b), (b, a)] {
                let fits = |limit: &Term| cx.width(*limit) == cx.width(own);
                for limit in self.limits_of(own).filter(fits).take(2) {
                    let product = cx.apply(Op::Mul, cx.width(own), &[limit, shared]);
                    others.push(Atom::new(product, atom.sign));
                }
            }
        }
        others.into_iter().any(|other| {
            let factors = self.reader.common_factors(atom, other);
            factors.into_iter().any(|factor| {
                let mut attempt = |gap| {
                    let [order, relation] = self.reader.monotone(factor, gap)?;
                    (self.lemma(&order)).then(|| self.using(goal, atom, &relation))
                };
                attempt(1).or_else(|| attempt(0)).unwrap_or(false)
            })
        })
    }
}
