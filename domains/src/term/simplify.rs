//! Normal forms of operations. Every rule here is an identity: it holds on every path, so it
//! also holds on a mispredicted one.

use super::{Shape, Sum, Term};
use crate::{Comparison, Cond, Context, Op, Range, Sign, Width};

impl Context<'_> {
    /// `op` on `args`, as a value of `width`.
    pub fn apply(&self, op: Op, width: Width, args: &[Term]) -> Term {
        match *args {
            _ if !op.is_interpreted() => self.uninterpreted(op, args, &Range::full(width)),
            [a] => (self.simplify_unary(op, width, a)).unwrap_or_else(|| self.unary(op, width, a)),
            [a, b] => {
                let [a, b] = self.in_order(op, a, b);
                if let Op::Compare(comparison) = op {
                    return self.flag(Cond::new(comparison, a, b), width);
                }
                (self.simplify_binary(op, width, a, b))
                    .unwrap_or_else(|| self.binary(op, width, a, b))
            }
            [a, b, c] => self.simplify_select(width, a, b, c).unwrap_or_else(|| {
                self.intern(width, Shape::Apply(op, &[a, b, c]), || {
                    Range::apply(op, width, &[a, b, c].map(|arg| self.node(arg).range))
                })
            }),
            _ => self.uninterpreted(op, args, &Range::full(width)),
        }
    }

    /// Where `op` allows it, constants go last, and other operands in order of id.
    #[inline]
    fn in_order(&self, op: Op, a: Term, b: Term) -> [Term; 2] {
        let rank = |term| (self.as_constant(term).is_some(), term);
        if op.is_commutative() && rank(a) > rank(b) {
            [b, a]
        } else {
            [a, b]
        }
    }

    /// `op` on one operand, to which no rule applies.
    fn unary(&self, op: Op, width: Width, a: Term) -> Term {
        self.intern(width, Shape::Apply(op, &[a]), || {
            Range::unary(op, width, &self.node(a).range)
        })
    }

    /// The same on two.
    fn binary(&self, op: Op, width: Width, a: Term, b: Term) -> Term {
        self.intern(width, Shape::Apply(op, &[a, b]), || {
            Range::binary(op, width, &self.node(a).range, &self.node(b).range, a == b)
        })
    }

    fn flag(&self, cond: Cond, width: Width) -> Term {
        let cond = cond.simplified(self);
        if let Some(holds) = cond.decided(self) {
            return self.constant(width, holds.into());
        }
        let op = Op::Compare(cond.comparison);
        let args = self.in_order(op, cond.lhs, cond.rhs);
        self.intern(width, Shape::Apply(op, &args), || {
            Range::flag(width, false, false)
        })
    }

    /// What `term` is an extension of, if it is one.
    #[inline]
    pub(crate) fn extended_from(&self, term: Term) -> Option<Term> {
        match self.shape(term) {
            Shape::Apply(Op::Extend(_), &[small]) => Some(small),
            _ => None,
        }
    }

    /// `term` extended or truncated to `width`.
    pub fn resize(&self, term: Term, sign: Sign, width: Width) -> Term {
        let op = if width < self.width(term) {
            Op::Truncate
        } else {
            Op::Extend(sign)
        };
        self.apply(op, width, &[term])
    }

    /// The high half of `term` extended to twice its width.
    #[doc(hidden)]
    pub fn high_half(&self, term: Term, sign: Sign) -> Term {
        let width = self.width(term);
        let top = self.constant(Width::W8, (width.bits() - 1).into());
        match sign {
            Sign::Unsigned => self.constant(width, 0),
            Sign::Signed => self.apply(Op::Shr(sign), width, &[term, top]),
        }
    }

    /// `a - b` as a remainder, if `b` is `a / n * n`. That holds for a divisor of zero too.
    #[doc(hidden)]
    #[inline]
    pub fn as_remainder(&self, a: Term, b: Term) -> Option<Term> {
        if self.node(b).height <= self.node(a).height {
            return None;
        }
        let width = self.width(a);
        let by_quotient = |quotient| match self.shape(quotient) {
            Shape::Apply(Op::Div(sign), &[dividend, n])
                if dividend == a && self.apply(Op::Mul, width, &[quotient, n]) == b =>
            {
                Some(self.apply(Op::Rem(sign), width, &[a, n]))
            }
            _ => None,
        };
        self.split_sum(b)
            .0
            .iter()
            .find_map(|&(addend, _)| match self.shape(addend) {
                Shape::Apply(Op::Mul, &[x, y]) => by_quotient(x).or_else(|| by_quotient(y)),
                _ => by_quotient(addend),
            })
    }

    fn simplify_unary(&self, op: Op, width: Width, a: Term) -> Option<Term> {
        let node = self.node(a);
        match (op, node.shape) {
            (Op::Extend(_) | Op::Truncate, _) if node.range.width() == width => Some(a),
            (Op::Extend(Sign::Signed), _) if node.range.is_non_negative() => {
                Some(self.resize(a, Sign::Unsigned, width))
            }
            (Op::Extend(outer), Shape::Apply(Op::Extend(inner), &[small])) if outer == inner => {
                Some(self.resize(small, inner, width))
            }
            (Op::Extend(sign), Shape::Apply(Op::Truncate, &[wide])) => {
                let (low, high) = self.node(wide).range.bounds(sign);
                let (min, max) = node.range.width().limits(sign);
                // Only to the old width: any other would call these rules again.
                (min <= low && high <= max && self.width(wide) == width).then_some(wide)
            }
            (Op::Truncate, Shape::Offset(..) | Shape::Sum(_)) => {
                let wide = Sum::of(self, a);
                let mut narrow = Sum::zero(width);
                narrow.add_constant(wide.constant());
                for &(addend, factor) in wide.addends() {
                    narrow.add(self, self.truncate_leaf(addend, width), factor);
                }
                Some(narrow.finish(self))
            }
            (Op::Truncate, Shape::Apply(Op::Mul, &[x, y]))
                if let (Some(x), Some(y)) = (self.extended_from(x), self.extended_from(y))
                    && (self.width(x), self.width(y)) == (width, width) =>
            {
                Some(self.multiply(width, x, y))
            }
            (Op::Truncate, _) => Some(self.truncate_leaf(a, width)),
            (Op::Abs, _) if node.range.is_non_negative() => Some(a),
            _ => None,
        }
    }

    /// Truncates without entering sums, so that the work does not follow the term's depth.
    fn truncate_leaf(&self, term: Term, width: Width) -> Term {
        match self.shape(term) {
            Shape::Apply(Op::Extend(_), &[small]) if self.width(small) == width => small,
            Shape::Apply(op @ Op::Extend(_), &[small]) if self.width(small) < width => {
                self.unary(op, width, small)
            }
            Shape::Apply(Op::Extend(_) | Op::Truncate, &[wider]) => {
                self.unary(Op::Truncate, width, wider)
            }
            _ => self.unary(Op::Truncate, width, term),
        }
    }

    #[inline(never)]
    fn simplify_binary(&self, op: Op, width: Width, a: Term, b: Term) -> Option<Term> {
        let (left, right) = (&self.node(a).range, &self.node(b).range);
        let possible = |range: &Range| !range.zeros() & width.mask();
        let constant = right.as_constant();
        let distance = constant.map(|amount| amount % u64::from(width.bits()));
        match op {
            Op::Mul => Some(self.multiply(width, a, b)),
            Op::Shl => Some(self.scale(a, 1 << distance?)),
            Op::Shr(_) | Op::Rotl | Op::Rotr if distance == Some(0) => Some(a),
            Op::Shr(Sign::Signed) if left.is_non_negative() => {
                Some(self.apply(Op::Shr(Sign::Unsigned), width, &[a, b]))
            }
            Op::Shr(_) | Op::Rotl | Op::Rotr => {
                Some(self.binary(op, width, a, self.constant(Width::W8, distance?)))
            }
            Op::Div(Sign::Unsigned) if constant?.is_power_of_two() => {
                let shift = self.constant(Width::W8, constant?.trailing_zeros().into());
                Some(self.apply(Op::Shr(Sign::Unsigned), width, &[a, shift]))
            }
            Op::Rem(Sign::Unsigned) if constant?.is_power_of_two() => {
                Some(self.apply(Op::And, width, &[a, self.constant(width, constant? - 1)]))
            }
            Op::And | Op::Or | Op::Min(_) | Op::Max(_) if a == b => Some(a),
            Op::Xor if a == b => Some(self.constant(width, 0)),
            Op::And if possible(left) & !right.ones() == 0 => Some(a),
            Op::And if possible(right) & !left.ones() == 0 => Some(b),
            // With no bit in common there is no carry.
            Op::Or | Op::Xor if possible(left) & possible(right) == 0 => Some(self.add(a, b)),
            Op::Or => self.on_either_outcome(a, b),
            Op::Xor if constant == Some(width.mask()) => Some(self.sub(b, a)),
            Op::Min(sign) | Op::Max(sign) => {
                let ordered = |x, y| Range::always(Comparison::Le(sign), x, y);
                let (least, greatest) = match ordered(left, right) {
                    true => (a, b),
                    false if ordered(right, left) => (b, a),
                    false => return None,
                };
                Some(if op == Op::Min(sign) { least } else { greatest })
            }
            _ => None,
        }
    }

    /// `x`, if `a` is `x & c` and `b` is `x & !c` for flags `x` and `c`.
    fn on_either_outcome(&self, a: Term, b: Term) -> Option<Term> {
        let (Shape::Apply(Op::And, &[p, q]), Shape::Apply(Op::And, &[r, s])) =
            (self.shape(a), self.shape(b))
        else {
            return None;
        };
        let tested = |term| match self.shape(term) {
            Shape::Apply(Op::Compare(comparison), &[lhs, rhs]) => {
                Some(Cond::new(comparison, lhs, rhs))
            }
            _ => None,
        };
        let mut pairings = [[p, q, r, s], [p, q, s, r], [q, p, r, s], [q, p, s, r]].into_iter();
        pairings.find_map(|[x, c, y, d]| {
            (x == y && tested(x).is_some() && tested(c)?.negated() == tested(d)?).then_some(x)
        })
    }

    /// Multiplies out constant offsets and factors: `(2x + 1) * y` is `2(x * y) + y`.
    fn multiply(&self, width: Width, a: Term, b: Term) -> Term {
        let parts = |term| {
            let (base, offset) = self.split_offset(term);
            let scaled = base.map(|base| match self.shape(base) {
                Shape::Sum(&[scaled]) => scaled,
                _ => (base, 1),
            });
            (scaled, offset)
        };
        let ((left, left_offset), (right, right_offset)) = (parts(a), parts(b));
        let mut sum = Sum::zero(width);
        sum.add_constant(left_offset.wrapping_mul(right_offset));
        for (scaled, offset) in [(left, right_offset), (right, left_offset)] {
            if let Some((term, factor)) = scaled {
                sum.add(self, term, factor.wrapping_mul(offset));
            }
        }
        if let (Some((x, f)), Some((y, g))) = (left, right) {
            let product = self.binary(Op::Mul, width, x.min(y), x.max(y));
            sum.add(self, product, f.wrapping_mul(g));
        }
        sum.finish(self)
    }

    #[inline(never)]
    fn simplify_select(&self, width: Width, condition: Term, yes: Term, no: Term) -> Option<Term> {
        let cond = Cond::is_true(self, condition);
        if yes == no {
            return Some(yes);
        }
        if let Some(holds) = cond.decided(self) {
            return Some(if holds { yes } else { no });
        }
        let picks_left = (yes, no) == (cond.lhs, cond.rhs);
        if !picks_left && (no, yes) != (cond.lhs, cond.rhs) {
            return None;
        }
        let op = match cond.comparison {
            Comparison::Eq => return Some(no),
            Comparison::Ne => return Some(yes),
            order if picks_left => Op::Min(order.sign()),
            order => Op::Max(order.sign()),
        };
        Some(self.apply(op, width, &[yes, no]))
    }
}
