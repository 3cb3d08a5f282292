//! A persistent congruence closure, kept as a completed set of ground equations.

use super::{MOST_UNIONS, MOST_VISITS};
use crate::collections::List;
use crate::term::Mark;
use crate::{Cond, Context, Sum, Term};
use smallvec::SmallVec;

type Equalities = SmallVec<[(Term, Term); 4]>;

/// Equations `from = to`, in which no `to` contains a `from`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Equations<'a> {
    list: List<'a, (Term, Term)>,
    /// The filter bits of every `from`.
    filter: u64,
}

impl<'a> Equations<'a> {
    fn from_list(list: List<'a, (Term, Term)>) -> Self {
        let filter = list
            .iter()
            .fold(0, |all, (from, _)| all | from.filter_bit());
        Self { list, filter }
    }

    /// The equations that `other` does not share.
    pub(super) fn since(self, other: Self) -> impl Iterator<Item = (Term, Term)> + Clone + 'a {
        self.list.until(self.list.shared_tail(other.list)).copied()
    }

    /// The equations that both have from a common ancestor.
    pub(super) fn shared(self, other: Self) -> Self {
        if self.list == other.list {
            self
        } else {
            Self::from_list(self.list.shared_tail(other.list))
        }
    }

    /// The terms, other than itself, that rewrite to `representative` in one step.
    pub(super) fn members(self, representative: Term) -> impl Iterator<Item = Term> + 'a {
        self.list
            .iter()
            .filter_map(move |&(from, to)| (to == representative).then_some(from))
    }

    /// The representative of `term`'s class.
    #[inline]
    pub(crate) fn canonical(&self, cx: &Context<'a>, term: Term) -> Term {
        if self.filter == 0 {
            term
        } else {
            self.rewrite(cx, term, &mut { MOST_VISITS })
        }
    }

    fn rewrite(&self, cx: &Context<'a>, term: Term, visits: &mut u32) -> Term {
        let node = cx.node(term);
        if node.filter & self.filter == 0 || *visits == 0 {
            return term;
        }
        *visits -= 1;
        let find = |term| {
            if !cx.node(term).is_marked(Mark::Equation) {
                return None;
            }
            let equation = self.list.iter().find(|equation| equation.0 == term)?;
            Some(equation.1)
        };
        if let Some(representative) = find(term) {
            return representative;
        }
        match cx.map_children(term, |child| Some(self.rewrite(cx, child, visits))) {
            Some(rebuilt) if rebuilt != term => find(rebuilt).unwrap_or(rebuilt),
            _ => term,
        }
    }

    /// These equations and `a = b`, with the other equalities that follow by congruence. Returns
    /// `None` if two different constants would be equal.
    pub(crate) fn with(mut self, cx: &Context<'a>, a: Term, b: Term) -> Option<(Self, Equalities)> {
        let mut pending = Equalities::from_slice(&[(a, b)]);
        let mut consequences = Equalities::new();
        for union in 0..MOST_UNIONS {
            let Some((a, b)) = pending.pop() else { break };
            let (a, b) = (self.canonical(cx, a), self.canonical(cx, b));
            match Cond::equal(a, b).decided(cx) {
                Some(true) => continue,
                Some(false) => return None,
                None if union > 0 => consequences.push((a, b)),
                None => {}
            }
            let Some((from, to)) = orient(cx, a, b) else {
                continue;
            };
            cx.spend(1 + self.list.len());
            cx.node(from).mark(Mark::Equation);
            let untouched = self.list.retain(cx.arena(), |&(left, right)| {
                let is_stale = cx.may_contain(left, from) || cx.may_contain(right, from);
                pending.extend(is_stale.then_some((left, right)));
                !is_stale
            });
            let most = cx.limits().equations;
            self = Self::from_list(untouched.push_bounded(cx.arena(), (from, to), most));
        }
        Some((self, consequences))
    }
}

/// The equation `a = b`, turned so that it rewrites something late into something early. A linear
/// one is solved for an addend, so that it applies inside other sums.
fn orient(cx: &Context<'_>, a: Term, b: Term) -> Option<(Term, Term)> {
    let weight = |term| {
        let (node, varies) = (cx.node(term), cx.as_constant(term).is_none());
        (varies, node.latest, node.height, term)
    };
    let sum = Sum::difference(cx, a, b);
    let &(last, factor) = sum.addends().iter().max_by_key(|addend| weight(addend.0))?;
    let (from, to) = if factor == 1 || factor == sum.width().mask() {
        let solution = cx.add_scaled(last, sum.finish(cx), factor.wrapping_neg());
        (last, solution)
    } else if weight(a) > weight(b) {
        (a, b)
    } else {
        (b, a)
    };
    (!cx.may_contain(to, from)).then_some((from, to))
}
