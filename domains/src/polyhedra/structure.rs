//! What is true of a term because of how it is built.

use super::search::Clause;
use super::system::{Multiple, System};
use crate::Sign::{Signed, Unsigned};
use crate::bounds::{Bounds, reading};
use crate::{Atom, Comparison, Cond, Linear, Op, Shape, Sum, Term, Width};

/// A factor's upper bound limits a product only while it is this small.
const MOST_FACTOR: i128 = 1 << 16;

impl System<'_, '_> {
    /// Relates the atom with this number to its parts, and to the atoms before it.
    pub(super) fn explain(&mut self, index: usize) {
        let (q, atom) = (self.reader.q, self.atoms[index].0);
        let modulus = q.cx.width(atom.term).modulus();
        let own_sign = match q.cx.shape(atom.term) {
            Shape::Apply(Op::Mul, _) => Some(Unsigned),
            Shape::Apply(op, _) => reading(op),
            _ => None,
        };
        let mut is_explained = false;
        for earlier in 0..index {
            let other = self.atoms[earlier].0;
            if other.term == atom.term {
                let same = Linear::from_parts(&[(other, 1)], 0);
                self.congruent(atom, Some(same), modulus, true);
                is_explained = own_sign.is_none();
            }
            self.relate(atom, other);
            self.relate(other, atom);
        }
        // One reading gets the structure: that of the operation, or else the first.
        if let Some(sign) =
            own_sign.filter(|&it| it != atom.sign && !self.atoms[index].1.is_non_negative())
        {
            self.dim(Atom::new(atom.term, sign));
            return;
        }
        match q.cx.shape(atom.term) {
            _ if is_explained => {}
            Shape::Const(_) => {}
            Shape::Var(_) => q
                .definition(atom.term)
                .into_iter()
                .for_each(|it| self.wrapping(atom, it)),
            Shape::Offset(..) | Shape::Sum(_) => self.wrapping(atom, atom.term),
            Shape::Apply(op, args) => {
                if !self.exactly(atom, op, args) {
                    self.bounded(atom);
                }
            }
        }
    }

    /// Adds that `atom` equals `linear` modulo `modulus`.
    fn congruent(
        &mut self,
        atom: Atom,
        linear: Option<Linear>,
        modulus: i128,
        is_usually_zero: bool,
    ) {
        let Some(mut linear) = linear else { return };
        if linear.add(atom, -1).is_some() {
            self.parts(&linear);
            self.multiples.push(Multiple {
                linear,
                modulus,
                is_usually_zero,
            });
        }
    }

    /// Adds that `atom` has the bits of `sum`.
    fn wrapping(&mut self, atom: Atom, sum: Term) {
        let sum = Sum::of(self.reader.q.cx, sum);
        let linear = self
            .reader
            .unwrapped(None, &sum, atom.sign)
            .and_then(|unwrapped| {
                let mut linear = Linear::default();
                self.reader.add_unwrapped(&mut linear, &unwrapped, 0, 1)?;
                Some(linear)
            });
        self.congruent(atom, linear, sum.width().modulus(), true);
    }

    fn bounded(&mut self, atom: Atom) {
        for upper in [true, false] {
            let bounds = self.reader.operation_bounds(atom, upper);
            let mut clause = |bound| {
                let relation = self.reader.relation(atom, upper, bound);
                self.at_most_zero(relation)
            };
            let clauses: Vec<Clause> = match bounds {
                Bounds::Each(bounds) => bounds.into_iter().flatten().filter_map(clause).collect(),
                Bounds::OneOf(bounds) => Vec::from_iter(Self::either(
                    bounds.map(|it| Vec::from_iter(clause(it))).into(),
                )),
            };
            self.clauses.extend(clauses);
        }
    }

    /// Adds the equations that an operation satisfies. Returns whether its bounds would add nothing.
    fn exactly(&mut self, atom: Atom, op: Op, args: &[Term]) -> bool {
        let cx = self.reader.q.cx;
        let width = cx.width(atom.term);
        let constant = |value| cx.constant(width, value);
        match (op, args) {
            (Op::Extend(sign), &[small]) => {
                let small = self.read(&[(Atom::new(small, sign), 1)], 0);
                self.congruent(atom, small, width.modulus(), true);
            }
            (Op::Truncate, &[wide]) => {
                let wide = Atom::new(wide, self.reading(wide));
                let wide = self.read(&[(wide, 1)], 0);
                self.congruent(atom, wide, width.modulus(), false);
                return false;
            }
            (Op::Select, &[flag, yes, no]) => {
                self.chooses(atom, Cond::is_true(cx, flag), [yes, no])
            }
            (Op::Compare(comparison), &[a, b]) => {
                self.chooses(atom, Cond::new(comparison, a, b), [1, 0].map(constant))
            }
            (Op::Abs, &[a]) => self.chooses(
                atom,
                Cond::new(Comparison::SLE, constant(0), a),
                [a, cx.scale(a, u64::MAX)],
            ),
            (Op::Mul, &[a, b]) if self.reader.is_exact_product(a, b) => {
                self.product(atom, a, b);
                self.product(atom, b, a);
            }
            (Op::Div(sign) | Op::Rem(sign), &[a, b]) => {
                let [quotient, rest] =
                    [Op::Div(sign), Op::Rem(sign)].map(|op| cx.apply(op, width, args));
                let whole = match (sign, cx.as_constant(b).map(|it| width.read(sign, it))) {
                    (_, Some(divisor @ 1..)) => (quotient, divisor),
                    (Unsigned, None) => (cx.apply(Op::Mul, width, &[quotient, b]), 1),
                    _ => return false,
                };
                let terms = [whole, (rest, 1), (a, -1)]
                    .map(|(term, factor)| (Atom::new(term, sign), factor));
                self.add_zero(&terms);
                return false;
            }
            (Op::And, &[a, mask]) if let Some(mask) = cx.as_constant(mask) => {
                self.masked(atom.term, a, mask);
                return false;
            }
            _ => return false,
        }
        true
    }

    fn add_zero(&mut self, terms: &[(Atom, i128)]) {
        let linear = self.read(terms, 0);
        let clause = self.zero(linear);
        self.clauses.extend(clause);
    }

    /// A mask of the low bits of `a` is the remainder of a shift, and one of the high bits the rest.
    fn masked(&mut self, result: Term, a: Term, mask: u64) {
        let cx = self.reader.q.cx;
        let width = cx.width(a);
        let is_low = |mask: u64| mask & mask.wrapping_add(1) == 0;
        let shifted = |by: u32| {
            cx.apply(
                Op::Shr(Unsigned),
                width,
                &[a, cx.constant(Width::W8, by.into())],
            )
        };
        let read = |term, factor| (Atom::new(term, Unsigned), factor);
        let (low, high) = (mask.trailing_ones(), mask.trailing_zeros());
        if is_low(mask) && low < width.bits() {
            self.add_zero(&[read(result, 1), read(shifted(low), 1 << low), read(a, -1)]);
        } else if is_low(!mask & width.mask()) && high < width.bits() {
            self.add_zero(&[read(result, 1), read(shifted(high), -1 << high)]);
        }
    }

    /// `atom` is the first of `arms` if `cond` holds, and else the second.
    fn chooses(&mut self, atom: Atom, cond: Cond, arms: [Term; 2]) {
        let case = |(cond, arm): (Cond, Term)| {
            let difference = self.read(&[(atom, 1), (Atom::new(arm, atom.sign), -1)], 0);
            Vec::from_iter(
                self.zero(difference)
                    .into_iter()
                    .chain(self.condition(cond)),
            )
        };
        let cases = [(cond, arms[0]), (cond.negated(), arms[1])].map(case);
        self.clauses.extend(Self::either(cases.into()));
    }

    /// Bounds the exact product of `a` and `b` by multiples of `b`.
    fn product(&mut self, atom: Atom, a: Term, b: Term) {
        let [a, b] = [a, b].map(|term| Atom::new(term, Unsigned));
        let (least, most) = self.reader.range(a.term).bounds(Unsigned);
        let mut at_most_zero = |terms: &[(Atom, i128)]| {
            let linear = self.read(terms, 0);
            Vec::from_iter(self.at_most_zero(linear))
        };
        let mut clauses = at_most_zero(&[(b, least.min(MOST_FACTOR)), (atom, -1)]);
        if least == 0 {
            let is_zero = [at_most_zero(&[(a, 1)]), at_most_zero(&[(atom, 1)])].concat();
            clauses.extend(Self::either(vec![
                is_zero,
                at_most_zero(&[(b, 1), (atom, -1)]),
            ]));
        }
        if most <= MOST_FACTOR {
            clauses.extend(at_most_zero(&[(atom, 1), (b, -most)]));
        }
        self.clauses.extend(clauses);
    }

    /// Adds the reasons why `a` may be at most `b`.
    fn relate(&mut self, a: Atom, b: Atom) {
        let cx = self.reader.q.cx;
        if a.sign != Signed && b.sign != Signed && cx.rising_order(a.term, b.term) == Some(true) {
            let linear = self.read(&[(a, 1), (b, -1)], 0);
            let clause = self.at_most_zero(linear);
            self.clauses.extend(clause);
        }
        for factor in self.reader.common_factors(a, b) {
            for gap in [1, 0] {
                let Some([order, relation]) = self.reader.monotone(factor, gap) else {
                    continue;
                };
                let cases = [order.negated(), Some(relation)]
                    .map(|it| Vec::from_iter(self.at_most_zero(it)));
                self.clauses.extend(Self::either(cases.into()));
            }
        }
    }
}
