//! Linear bounds that follow from the structure of a term.

use super::prover::Prover;
use crate::Sign::{Signed, Unsigned};
use crate::{Atom, Linear, Op, Shape, Sign, Sum, Term};

impl Prover<'_, '_> {
    /// Tries each bound of `atom`, from above if `upper` and else from below.
    pub(super) fn by_structure(&mut self, goal: &Linear, atom: Atom, upper: bool) -> bool {
        let cx = self.reader.q.cx;
        match cx.shape(atom.term) {
            Shape::Const(_) => false,
            Shape::Var(_) => self
                .reader
                .q
                .definition(atom.term)
                .is_some_and(|definition| {
                    self.by_bound(goal, atom, upper, 1, &[Atom::new(definition, atom.sign)], 0)
                }),
            Shape::Offset(..) | Shape::Sum(_) => {
                let bound = self.sum_bound(atom, None, &Sum::of(cx, atom.term), upper);
                self.using(goal, atom, bound)
            }
            Shape::Apply(op, &[a]) => self.by_unary(goal, atom, upper, op, a),
            Shape::Apply(Op::Mul, &[a, b]) => upper && self.by_product(goal, atom, [a, b]),
            Shape::Apply(op, &[a, b]) => self.by_binary(goal, atom, upper, op, a, b),
            Shape::Apply(Op::Select, &[_, yes, no]) => [yes, no]
                .iter()
                .all(|&arm| self.by_bound(goal, atom, upper, 1, &[Atom::new(arm, atom.sign)], 0)),
            Shape::Apply(..) => false,
        }
    }

    /// Goes on with `scale * atom <= terms + constant`, or with `>=` unless `upper`.
    fn by_bound(
        &mut self,
        goal: &Linear,
        atom: Atom,
        upper: bool,
        scale: i128,
        terms: &[Atom],
        constant: i128,
    ) -> bool {
        let direction = if upper { 1 } else { -1 };
        let mut relation = Linear::from_parts(&[], -direction * constant);
        let built = relation.add(atom, direction * scale).and_then(|()| {
            terms
                .iter()
                .try_for_each(|&term| self.reader.add(&mut relation, term, -direction))
        });
        self.using(goal, atom, built.map(|()| relation))
    }

    /// A bound on `atom`, which is `whole + sum` modulo 2^w.
    ///
    /// Wrapping past the top only makes a sum smaller, and past the bottom only larger. So each
    /// bound needs just one of the two ruled out, and failing that allows for it.
    pub(super) fn sum_bound(
        &mut self,
        atom: Atom,
        whole: Option<Atom>,
        sum: &Sum,
        upper: bool,
    ) -> Option<Linear> {
        let unwrapped = self.reader.unwrapped(whole, sum, atom.sign)?;
        let (direction, mut wraps, end) = match upper {
            true => (1, unwrapped.wraps().0, unwrapped.limits.0),
            false => (-1, unwrapped.wraps().1, unwrapped.limits.1),
        };
        if wraps * direction < 0 {
            let mut beyond = Linear::from_parts(&[], direction * end);
            self.reader
                .add_unwrapped(&mut beyond, &unwrapped, 0, -direction)?;
            let could_help = unwrapped.atom_count() > 1 || whole.is_none();
            if could_help && self.lemma(&beyond) {
                wraps = 0;
            } else if unwrapped.wraps().0 >= -1
                && unwrapped.wraps().1 <= 1
                && unwrapped.atom_count() == 1
            {
                // Off by a whole turn, the bound says less than the type does.
                return None;
            }
        }
        let mut relation = Linear::default();
        relation.add(atom, direction)?;
        self.reader
            .add_unwrapped(&mut relation, &unwrapped, wraps, -direction)?;
        Some(relation)
    }

    /// Whether `term` is the same number in both readings, or else `a` and `b` are one reading.
    fn agree(&mut self, term: Term, a: Sign, b: Sign) -> bool {
        a == b || self.reader.range(term).is_non_negative()
    }

    fn by_unary(&mut self, goal: &Linear, atom: Atom, upper: bool, op: Op, a: Term) -> bool {
        match op {
            // Dropping high bits makes no number larger.
            Op::Truncate => {
                upper && self.by_bound(goal, atom, upper, 1, &[Atom::new(a, Unsigned)], 0)
            }
            // A negative number only grows by being read as unsigned.
            Op::Extend(Signed) if !upper => {
                self.by_bound(goal, atom, upper, 1, &[Atom::new(a, Signed)], 0)
            }
            _ => false,
        }
    }

    fn by_binary(
        &mut self,
        goal: &Linear,
        atom: Atom,
        upper: bool,
        op: Op,
        a: Term,
        b: Term,
    ) -> bool {
        let sign = match op {
            Op::Min(sign) | Op::Max(sign) | Op::Shr(sign) | Op::Div(sign) | Op::Rem(sign) => sign,
            Op::And | Op::Or | Op::Xor => Unsigned,
            _ => return false,
        };
        if !self.agree(atom.term, atom.sign, sign) {
            return false;
        }
        let (width, constant) = (self.reader.q.cx.width(a), self.reader.q.cx.as_constant(b));
        let (x, y) = (Atom::new(a, sign), Atom::new(b, sign));
        let (least_a, least_b) = (
            self.reader.range(a).bounds(sign).0,
            self.reader.range(b).bounds(sign).0,
        );
        let possible = !self.reader.range(a).zeros() & width.mask();
        let mut by = |scale, terms: &[Atom], constant| {
            self.by_bound(goal, atom, upper, scale, terms, constant)
        };
        match (op, upper) {
            (Op::Min(_) | Op::And, true) | (Op::Max(_) | Op::Or, false) => {
                by(1, &[x], 0) || constant.is_none() && by(1, &[y], 0)
            }
            (Op::Min(_), false) | (Op::Max(_), true) => by(1, &[x], 0) && by(1, &[y], 0),
            // A mask takes away at most the bits that it clears.
            (Op::And, false) => constant.is_some_and(|mask| {
                let cleared = possible & !mask;
                cleared < mask && by(1, &[x], -i128::from(cleared))
            }),
            (Op::Or | Op::Xor, true) => by(1, &[x, y], 0),
            (Op::Shr(_), _) if let Some(amount) = constant => {
                let amount = amount % u64::from(width.bits());
                by(
                    1 << amount,
                    &[x],
                    if upper {
                        0
                    } else {
                        -i128::from(possible & ((1 << amount) - 1))
                    },
                )
            }
            (Op::Shr(_), true) => least_a >= 0 && by(1, &[x], 0),
            (Op::Div(_), true) => least_a >= 0 && least_b >= 0 && by(least_b.max(1), &[x], 0),
            (Op::Div(_), false) => {
                constant.is_some() && least_b > 0 && by(least_b, &[x], 1 - least_b)
            }
            (Op::Rem(_), true) => {
                least_b > 0 && constant.is_none() && by(1, &[y], -1)
                    || least_a >= 0 && by(1, &[x], 0)
            }
            _ => false,
        }
    }

    /// Cancels `a * c` against a product `b * c` that the goal subtracts: if `a + d <= b`, then
    /// `a*c - b*c <= -d*c`. Wrapping can only lower the first product, and the second must not wrap.
    fn by_product(&mut self, goal: &Linear, atom: Atom, factors: [Term; 2]) -> bool {
        let cx = self.reader.q.cx;
        let narrow = |term| match cx.shape(term) {
            Shape::Apply(Op::Extend(Unsigned), &[small]) => small,
            _ => term,
        };
        let products = goal
            .parts()
            .iter()
            .filter(|part| part.1 < 0 && part.0.sign == Unsigned && atom.sign == Unsigned);
        products.into_iter().any(|&(other, _)| {
            let Shape::Apply(Op::Mul, &[p, q]) = cx.shape(other.term) else {
                return false;
            };
            let most = [p, q].map(|factor| self.reader.range(factor).bounds(Unsigned).1);
            if most[0]
                .checked_mul(most[1])
                .is_none_or(|most| most >= cx.width(p).modulus())
            {
                return false;
            }
            let pairings = [(0, p, q), (0, q, p), (1, p, q), (1, q, p)];
            pairings.into_iter().any(|(at, shared, larger)| {
                narrow(factors[at]) == narrow(shared)
                    && self.by_larger_factor(goal, [atom, other], shared, factors[1 - at], larger)
            })
        })
    }

    fn by_larger_factor(
        &mut self,
        goal: &Linear,
        products: [Atom; 2],
        shared: Term,
        smaller: Term,
        larger: Term,
    ) -> bool {
        let read = |term| Atom::new(term, Unsigned);
        let mut attempt = |gap| {
            let mut order = Linear::from_parts(&[], gap);
            self.reader.add(&mut order, read(smaller), 1)?;
            self.reader.add(&mut order, read(larger), -1)?;
            let mut relation = Linear::default();
            relation.add(products[0], 1)?;
            relation.add(products[1], -1)?;
            self.reader.add(&mut relation, read(shared), gap)?;
            self.lemma(&order)
                .then(|| self.using(goal, products[0], Some(relation)))
        };
        attempt(1).or_else(|| attempt(0)).unwrap_or(false)
    }
}
