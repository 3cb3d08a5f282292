//! Commutative and many-argument functions as one unary function and sums: section 5 of Gulwani
//! and Tiwari.
//!
//! ```text
//! G(a, b), which commutes     F(i + tag(a) + tag(b))
//! G(a, b, c)                  F(i + 2 * tag(a) + 4 * tag(b) + 8 * tag(c))
//! ```
//!
//! The paper has no tags, because its terms have no arithmetic of their own. Ours do, and without
//! tags `1 * 3` would equal `2 * 2`. Think of `tag(v)` as a unit vector with a coordinate for each
//! value `v`. Such a sum determines the arguments, up to order if the function commutes, so some
//! `F` makes the encoding true. Linear reasoning is as valid for vectors as for numbers, but other
//! reasoning is not: a tag must never reach another domain.

use crate::slices::intern;
use crate::{Context, Op, Range, ReservedSymbol, Shape, Sum, Term, Width};

const TAG: Op = Op::Function(ReservedSymbol::Tag.symbol());
const UNARY: Op = Op::Function(ReservedSymbol::Unary.symbol());

/// No machine type has this width, which keeps equations on tags apart from those on values.
const TAG_WIDTH: Width = Width::new(63).unwrap();

/// Numbers the functions that it encodes. Only terms from one `Encoding` can be compared.
#[derive(Clone, Debug, Default)]
pub struct Encoding {
    functions: Vec<Op>,
}

impl Encoding {
    /// The encoding of the outermost operation of `term`, if that has several arguments.
    pub fn encode(&mut self, cx: &Context<'_>, term: Term) -> Option<Term> {
        let Shape::Apply(op, args @ [_, _, ..]) = cx.shape(term) else {
            return None;
        };
        let mut sum = Sum::zero(TAG_WIDTH);
        sum.add_constant(intern(&mut self.functions, op) as u64);
        for (&arg, at) in args.iter().zip(1..) {
            let weight = if op.is_commutative() { 1 } else { 1 << at };
            sum.add(cx, Self::tag(cx, arg), weight);
        }
        Some(cx.uninterpreted(UNARY, &[sum.finish(cx)], &Range::full(cx.width(term))))
    }

    pub(crate) fn tag(cx: &Context<'_>, term: Term) -> Term {
        cx.uninterpreted(TAG, &[term], &Range::full(TAG_WIDTH))
    }

    /// Whether `term` may be a sum of tags rather than a value.
    pub(crate) fn is_tagged(cx: &Context<'_>, term: Term) -> bool {
        cx.width(term) == TAG_WIDTH
    }
}
