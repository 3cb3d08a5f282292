//! What is true of a term because of how it is built.

use super::effort::WIDEST_GAP;
use super::slice::is_opaque_function;
use super::system::{Multiple, System};
use crate::Sign::{Signed, Unsigned};
use crate::bounds::{Bounds, reading};
use crate::{Atom, Comparison, Cond, Linear, Op, Shape, Sign, Sum, Term, Width};

/// A factor's upper bound limits a product only while it is this small.
const MOST_FACTOR: i128 = 1 << 16;

/// Some atoms with their factors, and a constant.
type AtMostZero<'t> = (&'t [(Atom, i128)], i128);

impl System<'_, '_> {
    /// Relates the atom with this number to its parts, and to the atoms before it.
    pub(super) fn explain(&mut self, index: usize) {
        let (q, atom) = (self.reader.q, self.atoms[index].0);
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
                self.congruent(atom, Some(same), true);
                is_explained = own_sign.is_none();
            }
            self.relate(atom, other);
            self.relate(other, atom);
            self.congruence(atom, other);
        }
        // Only the unsigned reading can know of a hole at zero.
        let range = self.atoms[index].1;
        if atom.sign == Signed && !range.is_non_negative() && range.bounds(Unsigned).0 > 0 {
            self.dim(Atom::new(atom.term, Unsigned));
        }
        // One reading gets the structure: that of the operation, or else the first.
        if let Some(sign) = own_sign.filter(|&sign| sign != atom.sign && !range.is_non_negative()) {
            self.dim(Atom::new(atom.term, sign));
            return;
        }
        match q.cx.shape(atom.term) {
            _ if is_explained => {}
            Shape::Var(_) if let Some(sum) = q.definition(atom.term) => self.wrapping(atom, sum),
            Shape::Const(_) | Shape::Var(_) => {}
            Shape::Offset(..) | Shape::Sum(_) => self.wrapping(atom, atom.term),
            Shape::Apply(op, args) => {
                if !self.exactly(atom, op, args) {
                    self.bounded(atom);
                }
            }
        }
    }

    /// Adds that `atom` has the bits of `linear`.
    fn congruent(&mut self, atom: Atom, linear: Option<Linear>, is_usually_zero: bool) {
        let Some(mut linear) = linear else { return };
        if linear.add(atom, -1).is_some() {
            self.parts(&linear);
            self.multiples.push(Multiple {
                linear,
                modulus: self.reader.q.cx.width(atom.term).modulus(),
                is_usually_zero,
            });
        }
    }

    /// Adds that `atom` has the bits of `sum`.
    fn wrapping(&mut self, atom: Atom, sum: Term) {
        let (sum, mut linear) = (Sum::of(self.reader.q.cx, sum), Linear::default());
        if let Some(unwrapped) = self.reader.unwrapped(None, &sum, atom.sign) {
            let added = self.reader.add_unwrapped(&mut linear, &unwrapped, 0, 1);
            self.congruent(atom, added.and(Some(linear)), true);
        }
    }

    fn bounded(&mut self, atom: Atom) {
        for upper in [true, false] {
            let bounds = self.reader.operation_bounds(atom, upper);
            let mut case = |bound| {
                let relation = self.reader.relation(atom, upper, bound);
                Vec::from_iter(self.at_most_zero(relation))
            };
            let clauses = match bounds {
                Bounds::Each(bounds) => bounds.into_iter().flatten().flat_map(case).collect(),
                Bounds::OneOf(bounds) => Vec::from_iter(Self::either(bounds.map(&mut case).into())),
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
                self.congruent(atom, small, true);
            }
            (Op::Truncate, &[wide]) => {
                let wide = Atom::new(wide, self.reading(wide));
                let wide = self.read(&[(wide, 1)], 0);
                self.congruent(atom, wide, false);
                return false;
            }
            (Op::Select, &[flag, yes, no]) => {
                self.chooses(atom, Cond::is_true(cx, flag), [yes, no])
            }
            (Op::Compare(comparison), &[a, b]) => {
                self.chooses(atom, Cond::new(comparison, a, b), [1, 0].map(constant))
            }
            (Op::Abs, &[a]) => {
                let is_natural = Cond::new(Comparison::SLE, constant(0), a);
                self.chooses(atom, is_natural, [a, cx.scale(a, u64::MAX)]);
            }
            (Op::AddOverflows, &[a, b]) => self.overflows(atom, a, b, 1),
            (Op::SubOverflows, &[a, b]) => self.overflows(atom, a, b, -1),
            (Op::Mul, &[a, b]) => {
                self.product(atom, a, b);
                self.product(atom, b, a);
            }
            (Op::Div(sign) | Op::Rem(sign), &[a, b]) => {
                self.division(sign, a, b);
                let [quotient, rest] =
                    [Op::Div(sign), Op::Rem(sign)].map(|op| cx.apply(op, width, args));
                let whole = match (sign, cx.as_constant(b).map(|bits| width.read(sign, bits))) {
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
        let clause = self.zero(terms);
        self.clauses.extend(clause);
    }

    /// Adds that at least one of `cases` holds. Each is some sums that are at most zero.
    fn add_cases(&mut self, cases: &[&[AtMostZero<'_>]]) {
        let mut clause = |&(terms, constant): &AtMostZero<'_>| self.not_positive(terms, constant);
        let cases = (cases.iter()).map(|case| case.iter().filter_map(&mut clause).collect());
        let cases = cases.collect();
        self.add_lemma(cases);
    }

    /// `flag` tells whether `a + factor * b` is outside the signed numbers.
    fn overflows(&mut self, flag: Atom, a: Term, b: Term, factor: i128) {
        let (min, max) = self.reader.q.cx.width(a).limits(Signed);
        let [a, b] = [a, b].map(|term| Atom::new(term, Signed));
        let (sum, negated) = (&[(a, 1), (b, factor)][..], &[(a, -1), (b, -factor)][..]);
        let (is_clear, is_set) = ((&[(flag, 1)][..], 0), (&[(flag, -1)][..], 1));
        self.add_cases(&[
            &[is_clear, (sum, -max), (negated, min)],
            &[is_set, (negated, max + 1)],
            &[is_set, (sum, 1 - min)],
        ]);
    }

    /// A remainder is nearer to zero than a positive divisor, and lies between zero and the dividend.
    fn division(&mut self, sign: Sign, dividend: Term, divisor: Term) {
        let cx = self.reader.q.cx;
        let apply = |op| cx.apply(op, cx.width(dividend), &[dividend, divisor]);
        let [a, b] = [dividend, divisor].map(|term| Atom::new(term, sign));
        let [rest, quotient] = [Op::Rem(sign), Op::Div(sign)].map(|op| Atom::new(apply(op), sign));
        let is_constant = cx.as_constant(divisor).is_some();
        if !is_constant {
            self.add_cases(&[
                &[(&[(b, 1)], 0)],
                &[(&[(rest, 1), (b, -1)], 1), (&[(rest, -1), (b, -1)], 1)],
            ]);
        }
        if sign == Unsigned {
            return;
        }
        self.add_cases(&[
            &[(&[(rest, -1)], 0), (&[(rest, 1), (a, -1)], 0)],
            &[(&[(rest, 1)], 0), (&[(rest, -1), (a, 1)], 0)],
        ]);
        let is_natural = [dividend, divisor].map(|term| self.reader.range(term).is_non_negative());
        if !is_constant && is_natural == [true; 2] {
            for (signed, op) in [(quotient, Op::Div(Unsigned)), (rest, Op::Rem(Unsigned))] {
                self.add_zero(&[(signed, 1), (Atom::new(apply(op), Unsigned), -1)]);
            }
        }
    }

    /// A mask of the low bits of `a` is the remainder of a shift, and one of the high bits the rest.
    fn masked(&mut self, result: Term, a: Term, mask: u64) {
        let cx = self.reader.q.cx;
        let width = cx.width(a);
        let is_low = |mask: u64| mask & mask.wrapping_add(1) == 0;
        let amount = |by: u32| cx.constant(Width::W8, by.into());
        let shifted = |by| cx.apply(Op::Shr(Unsigned), width, &[a, amount(by)]);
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
            let is_arm = self.zero(&[(atom, 1), (Atom::new(arm, atom.sign), -1)]);
            Vec::from_iter(is_arm.into_iter().chain(self.condition(cond)))
        };
        let cases = [(cond, arms[0]), (cond.negated(), arms[1])].map(case);
        self.clauses.extend(Self::either(cases.into()));
    }

    /// Bounds the product of `a` and `b` by multiples of `b`.
    fn product(&mut self, atom: Atom, a: Term, b: Term) {
        let [(least, most), (_, other)] = [a, b].map(|own| self.reader.range(own).bounds(Unsigned));
        // Up to this value of `a`, the product is exact.
        let safe = match self.reader.is_exact_product(a, b) {
            true => most,
            false => i128::from(self.reader.q.cx.width(a).mask()) / other.max(1),
        };
        let [a, b] = [a, b].map(|term| Atom::new(term, Unsigned));
        if safe > 1 || safe == most {
            let may_wrap: AtMostZero<'_> = (&[(a, -1)], safe + 1);
            for factor in least + 1..=WIDEST_GAP {
                let is_less = (&[(a, 1)][..], 1 - factor);
                self.add_cases(&[&[is_less], &[(&[(b, factor), (atom, -1)], 0)], &[may_wrap]]);
            }
            let multiple = [(b, least.min(MOST_FACTOR)), (atom, -1)];
            self.add_cases(&[&[(&multiple, 0)], &[may_wrap]]);
        }
        // Wrapping only makes it smaller.
        self.add_cases(&[&[(&[(a, -1)], 1)], &[(&[(atom, 1)], 0)]]);
        if most <= MOST_FACTOR {
            self.add_cases(&[&[(&[(atom, 1), (b, -most)], 0)]]);
        }
    }

    /// Adds that two results of one function are equal unless their arguments differ.
    fn congruence(&mut self, a: Atom, b: Atom) {
        let cx = self.reader.q.cx;
        let (Shape::Apply(f, xs), Shape::Apply(g, ys)) = (cx.shape(a.term), cx.shape(b.term))
        else {
            return;
        };
        let is_alike = |(&x, &y)| cx.width(x) == cx.width(y);
        let is_same_function = f == g && xs.len() == ys.len() && xs.iter().zip(ys).all(is_alike);
        let are_two = a.term != b.term && is_alike((&a.term, &b.term));
        if is_same_function && is_opaque_function(f) && are_two {
            let differ = (xs.iter().zip(ys)).map(|(&x, &y)| Cond::new(Comparison::Ne, x, y));
            let cases = differ.chain([Cond::equal(a.term, b.term)]);
            let cases = Vec::from_iter(cases.map(|cond| Vec::from_iter(self.condition(cond))));
            self.add_lemma(cases);
        }
    }

    /// Adds the reasons why `a` may be at most `b`.
    fn relate(&mut self, a: Atom, b: Atom) {
        let cx = self.reader.q.cx;
        if a.sign != Signed && b.sign != Signed && cx.rising_order(a.term, b.term) == Some(true) {
            let clause = self.not_positive(&[(a, 1), (b, -1)], 0);
            self.clauses.extend(clause);
        }
        for factor in self.reader.common_factors(a, b) {
            for gap in [1, 0].into_iter().chain(2..=WIDEST_GAP) {
                if let Some([order, relation]) = self.reader.monotone(factor, gap) {
                    let cases = [order.negated(), Some(relation)];
                    let cases = cases.map(|linear| Vec::from_iter(self.at_most_zero(linear)));
                    self.add_lemma(cases.into());
                }
            }
        }
    }
}
