//! Linear bounds on the results of operations that are not linear. Every relational domain takes
//! them from here.

use crate::Sign::{Signed, Unsigned};
use crate::{Atom, Linear, Linearizer, Op, Shape, Sign, Term, Width};
use smallvec::SmallVec;

/// `scale * atom <= terms + constant` as an upper bound, and `>=` as a lower one.
#[derive(Clone, Copy)]
pub(crate) struct Bound {
    scale: i128,
    terms: [Option<Atom>; 2],
    constant: i128,
}

impl Bound {
    fn new(scale: i128, atom: Atom, constant: i128) -> Self {
        Self {
            scale,
            terms: [Some(atom), None],
            constant,
        }
    }

    /// The bound that is just `atom`.
    pub(crate) fn at(atom: Atom) -> Self {
        Self::new(1, atom, 0)
    }
}

/// What bounds an atom from one side.
pub(crate) enum Bounds {
    /// Each of these holds.
    Each([Option<Bound>; 2]),
    /// At least one of these holds.
    OneOf([Bound; 2]),
}

impl Bounds {
    const NONE: Self = Self::Each([None, None]);

    fn when(holds: bool, bound: Bound) -> Self {
        Self::Each([holds.then_some(bound), None])
    }
}

/// Two unsigned products, `own * shared` and `other * shared`, of which the second cannot wrap.
#[derive(Clone, Copy)]
pub(crate) struct CommonFactor {
    products: [Atom; 2],
    shared: Term,
    own: Term,
    other: Term,
}

/// How the bounds of a binary operation read its operands and its result, if it has bounds.
pub(crate) fn reading(op: Op) -> Option<Sign> {
    match op {
        Op::Min(sign) | Op::Max(sign) | Op::Shr(sign) | Op::Div(sign) | Op::Rem(sign) => Some(sign),
        Op::And | Op::Or | Op::Xor => Some(Unsigned),
        _ => None,
    }
}

impl Linearizer<'_, '_> {
    /// The bounds that its outermost operation sets to `atom`, from above if `upper`.
    pub(crate) fn operation_bounds(&mut self, atom: Atom, upper: bool) -> Bounds {
        match self.q.cx.shape(atom.term) {
            // Dropping high bits makes no number larger.
            Shape::Apply(Op::Truncate, &[a]) => {
                Bounds::when(upper, Bound::at(Atom::new(a, Unsigned)))
            }
            // A negative number only grows by being read as unsigned.
            Shape::Apply(Op::Extend(Signed), &[a]) => {
                Bounds::when(!upper, Bound::at(Atom::new(a, Signed)))
            }
            Shape::Apply(op, &[a, b]) => self.binary_bounds(atom, upper, op, a, b),
            Shape::Apply(Op::Select, &[_, yes, no]) => {
                Bounds::OneOf([yes, no].map(|arm| Bound::at(Atom::new(arm, atom.sign))))
            }
            _ => Bounds::NONE,
        }
    }

    fn binary_bounds(&mut self, atom: Atom, upper: bool, op: Op, a: Term, b: Term) -> Bounds {
        let Some(sign) = reading(op) else {
            return Bounds::NONE;
        };
        if atom.sign != sign && !self.range(atom.term).is_non_negative() {
            return Bounds::NONE;
        }
        let (width, constant) = (self.q.cx.width(a), self.q.cx.as_constant(b));
        let (x, y) = (Atom::new(a, sign), Atom::new(b, sign));
        let [least_a, least_b] = [a, b].map(|term| self.range(term).bounds(sign).0);
        let possible = !self.range(a).zeros() & width.mask();
        match (op, upper) {
            (Op::Min(_) | Op::And, true) | (Op::Max(_) | Op::Or, false) => Bounds::Each([
                Some(Bound::at(x)),
                constant.is_none().then_some(Bound::at(y)),
            ]),
            (Op::Min(_), false) | (Op::Max(_), true) => Bounds::OneOf([x, y].map(Bound::at)),
            // A mask takes away at most the bits that it clears.
            (Op::And, false) if let Some(mask) = constant => {
                let cleared = possible & !mask;
                Bounds::when(cleared < mask, Bound::new(1, x, -i128::from(cleared)))
            }
            (Op::Or | Op::Xor, true) => {
                let mut sum = Bound::at(x);
                sum.terms[1] = Some(y);
                Bounds::when(true, sum)
            }
            (Op::Shr(_), _) if let Some(amount) = constant => {
                let amount = amount % u64::from(width.bits());
                let droppable = if upper { 0 } else { possible };
                let dropped = droppable & ((1 << amount) - 1);
                Bounds::when(true, Bound::new(1 << amount, x, -i128::from(dropped)))
            }
            (Op::Shr(_), true) => Bounds::when(least_a >= 0, Bound::at(x)),
            (Op::Div(_), true) => Bounds::when(
                least_a >= 0 && least_b >= 0,
                Bound::new(least_b.max(1), x, 0),
            ),
            (Op::Div(_), false) => Bounds::when(
                constant.is_some() && least_b > 0,
                Bound::new(least_b, x, 1 - least_b),
            ),
            (Op::Rem(_), true) => Bounds::Each([
                (least_b > 0 && constant.is_none()).then_some(Bound::new(1, y, -1)),
                (least_a >= 0).then_some(Bound::at(x)),
            ]),
            _ => Bounds::NONE,
        }
    }

    /// An expression that is at most zero if `bound` holds of `atom`.
    pub(crate) fn relation(&mut self, atom: Atom, upper: bool, bound: Bound) -> Option<Linear> {
        let direction = if upper { 1 } else { -1 };
        let mut relation = Linear::from_parts(&[], -direction * bound.constant);
        relation.add(atom, direction * bound.scale)?;
        for term in bound.terms.into_iter().flatten() {
            self.add(&mut relation, term, -direction)?;
        }
        Some(relation)
    }

    /// The ways in which `product` and `other` are two multiples of one factor.
    pub(crate) fn common_factors(
        &mut self,
        product: Atom,
        other: Atom,
    ) -> SmallVec<[CommonFactor; 2]> {
        let cx = self.q.cx;
        let (Shape::Apply(Op::Mul, &[a, b]), Shape::Apply(Op::Mul, &[p, q])) =
            (cx.shape(product.term), cx.shape(other.term))
        else {
            return SmallVec::new();
        };
        // The first product may wrap, as that only lowers it.
        if product.sign != Unsigned || other.sign != Unsigned || !self.is_exact_product(p, q) {
            return SmallVec::new();
        }
        let narrow = |term| match cx.shape(term) {
            Shape::Apply(Op::Extend(Unsigned), &[small]) => small,
            _ => term,
        };
        let pairings = [(a, b, p, q), (a, b, q, p), (b, a, p, q), (b, a, q, p)].into_iter();
        (pairings.filter(|&(ours, _, theirs, _)| narrow(ours) == narrow(theirs)))
            .map(|(_, own, shared, larger)| CommonFactor {
                products: [product, other],
                shared,
                own,
                other: larger,
            })
            .collect()
    }

    /// The bounds from below of `product`: if it is exact, it is at least one factor unless the other is zero.
    pub(crate) fn factor_bounds(&mut self, product: Atom, [a, b]: [Term; 2]) -> [Option<Bound>; 2] {
        [(a, b), (b, a)].map(|(own, other)| {
            let holds = product.sign == Unsigned
                && !self.range(other).contains(0)
                && self.is_exact_product(a, b);
            holds.then_some(Bound::at(Atom::new(own, Unsigned)))
        })
    }

    /// Whether the unsigned product of `a` and `b` cannot wrap.
    pub(crate) fn is_exact_product(&mut self, a: Term, b: Term) -> bool {
        let cx = self.q.cx;
        // A quotient times its divisor is at most the dividend.
        let divides = |quotient, by| matches!(cx.shape(quotient), Shape::Apply(Op::Div(Unsigned), &[_, divisor]) if divisor == by);
        let most = [a, b].map(|factor| self.range(factor).bounds(Unsigned).1);
        let fits = most[0].saturating_mul(most[1]) < cx.width(a).modulus();
        let are_natural = most
            .iter()
            .all(|&most| most <= cx.width(a).limits(Signed).1);
        let is_checked = || {
            let flag = |sign| cx.apply(Op::MulOverflows(sign), Width::W8, &[a, b]);
            let high = cx.apply(Op::MulHigh(Unsigned), cx.width(a), &[a, b]);
            let is_zero = |excess| self.q.range(excess).as_constant() == Some(0);
            is_zero(flag(Unsigned)) || is_zero(high) || are_natural && is_zero(flag(Signed))
        };
        fits || divides(a, b) || divides(b, a) || is_checked()
    }

    /// Two expressions, of which the second is at most zero if the first is: if `a + gap <= b`,
    /// then `a*c + gap*c <= b*c`.
    pub(crate) fn monotone(&mut self, factor: CommonFactor, gap: i128) -> Option<[Linear; 2]> {
        let read = |term| Atom::new(term, Unsigned);
        let mut order = Linear::from_parts(&[], gap);
        self.add(&mut order, read(factor.own), 1)?;
        self.add(&mut order, read(factor.other), -1)?;
        let mut relation = Linear::default();
        relation.add(factor.products[0], 1)?;
        relation.add(factor.products[1], -1)?;
        self.add(&mut relation, read(factor.shared), gap)?;
        Some([order, relation])
    }
}
