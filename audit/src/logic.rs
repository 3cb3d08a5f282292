//! Makes the terms of truth values. One that the bounds of its operands decide is a constant.

use crate::term::{Node, Op, TRUTH, Term, Terms};

impl Terms {
    pub(crate) fn truth(&mut self, holds: bool) -> Term {
        self.constant(TRUTH, holds.into())
    }

    pub(crate) fn is_set(&mut self, a: Term) -> Term {
        let is_zero = self.equals(a, 0);
        self.not(is_zero)
    }

    pub(crate) fn equals(&mut self, a: Term, bits: u64) -> Term {
        let b = self.constant(self.width(a), bits);
        self.equal(a, b)
    }

    pub(crate) fn equal(&mut self, a: Term, b: Term) -> Term {
        let difference = self.sub(a, b);
        if let Some(difference) = self.as_constant(difference) {
            return self.truth(difference == 0);
        }
        let node = self.node(a);
        if let (Op::Ite, Some(bits)) = (&node.op, self.as_constant(b))
            && let [Some(yes), Some(no)] = [1, 2].map(|at| self.as_constant(node.args[at]))
        {
            return match node.args[0] {
                condition if bits == yes => condition,
                condition if bits == no => self.not(condition),
                _ => self.truth(false),
            };
        }
        self.store(Op::Eq, TRUTH, &[a.min(b), a.max(b)])
    }

    pub(crate) fn at_most_zero(&mut self, mut constant: i128, operands: &[(Term, i64)]) -> Term {
        let (mut args, mut factors) = (Vec::new(), Vec::new());
        for &(mut arg, factor) in operands {
            let node = self.node(arg);
            if node.op == Op::Resize && self.width(node.args[0]) < node.width {
                arg = node.args[0];
            }
            let part = self.as_constant(arg).map(i128::from);
            match part.and_then(|part| constant.checked_add(part * i128::from(factor))) {
                Some(total) => constant = total,
                None => {
                    args.push(arg);
                    factors.push(factor);
                }
            }
        }
        let (op, width) = (Op::AtMostZero(constant, factors), TRUTH);
        let node = Node { op, width, args };
        match self.bounds_before_wrapping(&node) {
            Some((_, ..=0)) => self.truth(true),
            Some((1.., _)) => self.truth(false),
            _ => self.store(node.op, width, &node.args),
        }
    }

    /// That `a + gap` is at most `b`, with no wrap.
    pub(crate) fn at_most(&mut self, a: Term, gap: i128, b: Term) -> Term {
        self.at_most_zero(gap, &[(a, 1), (b, -1)])
    }

    pub(crate) fn within(&mut self, a: Term, min: i128, max: i128) -> Term {
        let above = self.at_most_zero(min, &[(a, -1)]);
        let below = self.at_most_zero(max.saturating_neg(), &[(a, 1)]);
        self.all(&[above, below])
    }

    pub(crate) fn not(&mut self, a: Term) -> Term {
        match self.node(a).op {
            Op::Const(holds) => self.truth(holds == 0),
            Op::Not => self.node(a).args[0],
            _ => self.store(Op::Not, TRUTH, &[a]),
        }
    }

    pub(crate) fn all(&mut self, parts: &[Term]) -> Term {
        let mut parts = parts.to_vec();
        parts.retain(|&part| self.as_constant(part) != Some(1));
        match parts[..] {
            _ if parts.iter().any(|&part| self.as_constant(part).is_some()) => self.truth(false),
            [] => self.truth(true),
            [only] => only,
            _ => self.store(Op::All, TRUTH, &parts),
        }
    }

    pub(crate) fn any(&mut self, parts: &[Term]) -> Term {
        let denials = Vec::from_iter(parts.iter().map(|&part| self.not(part)));
        let none = self.all(&denials);
        self.not(none)
    }

    pub(crate) fn implies(&mut self, premise: Term, conclusion: Term) -> Term {
        let denial = self.not(premise);
        self.any(&[denial, conclusion])
    }
}
