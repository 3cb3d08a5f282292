//! Sparse relations between a few terms: `x - y <= c`, its scaled and longer forms, and `x != y`.
//!
//! Nothing is closed transitively. An inequality is filed under the terms that it bounds from
//! above, and a [search](prover) chains what a question needs. So adding a fact costs the same
//! however many there are, and a question about a term with no facts fails at once.

mod join;
mod prover;
mod rules;

use crate::collections::{List, Map, gather};
use crate::overflow::Exact;
use crate::subterm::RangeStamp;
use crate::term::Mark;
use crate::{
    Atom, Comparison, Cond, Context, Domain, Effort, Fact, Linear, Linearizer, Merge, Op, Query,
    Shape, Sign, Term,
};
use prover::Prover;

/// Inequalities and disequalities, signed and unsigned. It takes ranges from the rest of its stack.
#[derive(Clone, Copy, Debug, Default)]
pub struct Differences<'a>(Map<'a, Term, List<'a, Relation<'a>>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Relation<'a> {
    AtMostZero(&'a Inequality<'a>),
    Distinct(Term, Term),
}

#[derive(Debug, PartialEq, Eq)]
struct Inequality<'a> {
    parts: &'a [(Atom, i64)],
    constant: i128,
}

impl Inequality<'_> {
    fn linear(&self) -> Linear {
        Linear::from_parts(self.parts, self.constant)
    }
}

/// Where facts about `term` are filed. A sum shares the place of one of its addends, so that a
/// fact about `p + 8` is found from `p + 12` and from `p + 8 + 4*i`.
#[inline]
fn key(cx: &Context<'_>, term: Term) -> Term {
    let base = cx.split_offset(term).0.unwrap_or(term);
    match cx.shape(base) {
        Shape::Sum(&[.., (last, _)]) => last,
        _ => base,
    }
}

impl<'a> Differences<'a> {
    /// Whether `linear <= 0` in the state that `q` asks, of which this is a layer.
    pub(crate) fn proves_at_most_zero(&self, q: Query<'_, 'a>, linear: &Linear) -> bool {
        Prover::new(q, *self).shows(linear, Some)
    }

    #[inline]
    fn filed(&self, cx: &Context<'a>, key: Term) -> List<'a, Relation<'a>> {
        if !cx.node(key).is_marked(Mark::Relation) {
            return List::default();
        }
        self.0.get(key).copied().unwrap_or_default()
    }

    fn file(mut self, cx: &Context<'a>, term: Term, relation: Relation<'a>) -> Self {
        let key = key(cx, term);
        // Once its sign is known, an extension is read as what it extends.
        if let Shape::Apply(Op::Extend(Sign::Signed), &[small]) = cx.shape(key)
            && cx.effort() == Effort::Thorough
        {
            self = self.file_under(cx, self::key(cx, small), relation);
        }
        self.file_under(cx, key, relation)
    }

    fn file_under(self, cx: &Context<'a>, key: Term, relation: Relation<'a>) -> Self {
        let covers = |strong: &Relation<'_>, weak: &Relation<'_>| match (strong, weak) {
            (Relation::AtMostZero(a), Relation::AtMostZero(b)) => {
                a.parts == b.parts && a.constant >= b.constant
            }
            _ => strong == weak,
        };
        let mut list = self.filed(cx, key);
        let mut is_stronger = false;
        for old in list.iter() {
            if covers(old, &relation) {
                return self;
            }
            is_stronger |= covers(&relation, old);
        }
        if is_stronger {
            list = list.retain(cx.arena(), |old| !covers(&relation, old));
        }
        cx.node(key).mark(Mark::Relation);
        let list = list.push_bounded(cx.arena(), relation, cx.limits().relations_per_term);
        Self(self.0.insert(cx.arena(), key, list))
    }

    /// Adds `linear <= 0`.
    fn with(self, cx: &Context<'a>, linear: &Linear) -> Self {
        let parts = &*cx.arena().alloc_slice_copy(linear.parts());
        let relation = Relation::AtMostZero(cx.arena().alloc(Inequality {
            parts,
            constant: linear.constant(),
        }));
        parts
            .iter()
            .filter(|part| part.1 > 0)
            .fold(self, |state, part| state.file(cx, part.0.term, relation))
    }

    fn with_distinct(self, cx: &Context<'a>, a: Term, b: Term) -> Self {
        let relation = Relation::Distinct(a, b);
        self.file(cx, a, relation).file(cx, b, relation)
    }

    fn with_order(self, q: Query<'_, 'a>, cond: Cond) -> Self {
        let mut reader = Linearizer::new(q);
        let linear = &mut Linear::default();
        match reader.add_order(linear, cond) {
            Some(()) => self.with_news(&mut reader, linear),
            None => self,
        }
    }

    /// Adds `linear <= 0`, unless ranges say as much.
    #[inline]
    fn with_news(self, reader: &mut Linearizer<'_, 'a>, linear: &mut Linear) -> Self {
        // A bound on one term is a range.
        if linear.parts().len() < 2 || reader.bounds(linear).1 <= 0 {
            return self;
        }
        reader.round(linear);
        self.with(reader.q.cx, linear)
    }

    /// Adds that the machine's result is the true one. Its own term then links a chain of such sums.
    fn with_exact(self, q: Query<'_, 'a>, exact: Exact) -> Option<Self> {
        let is_constant = |&operand: &Term| q.cx.as_constant(operand).is_some();
        if exact.operands.iter().any(is_constant) {
            return None;
        }
        let reader = &mut Linearizer::new(q);
        let mut excess = exact.linear(reader)?;
        reader.add(&mut excess, Atom::new(exact.result(q.cx), exact.sign), -1)?;
        let mut shortfall = excess.scaled(-1)?;
        Some(
            self.with_news(reader, &mut excess)
                .with_news(reader, &mut shortfall),
        )
    }

    fn proves_order(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let mut prover = Prover::new(q, *self);
        let goal = &mut Linear::default();
        prover.reader.add_order(goal, cond).is_some() && prover.search(goal)
    }

    /// The readings in which it is worth turning an equality or a disequality into orders.
    fn signs(q: Query<'_, 'a>, cond: Cond) -> &'static [Sign] {
        let is_plain = |term| q.range(term).is_non_negative();
        if q.cx.effort() == Effort::Cheap {
            &[]
        } else if is_plain(cond.lhs) && is_plain(cond.rhs) {
            &[Sign::Unsigned]
        } else {
            &Sign::BOTH
        }
    }

    /// Whether some relation or definition could bear on `term`.
    #[inline]
    fn knows_of(&self, cx: &Context<'a>, term: Term) -> bool {
        let node = cx.node(cx.split_offset(term).0.unwrap_or(term));
        match node.shape {
            Shape::Const(_) => false,
            Shape::Apply(op, _) if op.is_interpreted() => true,
            Shape::Sum(_) => true,
            _ => node.is_marked(Mark::Relation) || node.is_marked(Mark::Definition),
        }
    }
}

/// Whether `cond` compares a constant with something that has no relations inside.
#[inline]
fn is_about_one_term(cx: &Context<'_>, cond: Cond) -> bool {
    match (cx.split_offset(cond.lhs).0, cx.split_offset(cond.rhs).0) {
        (Some(_), Some(_)) => false,
        (a, b) => a
            .or(b)
            .is_none_or(|only| !matches!(cx.shape(only), Shape::Sum(&[_, _, ..]))),
    }
}

impl<'a> Domain<'a> for Differences<'a> {
    fn top() -> Self {
        Self::default()
    }

    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self> {
        if q.cx.effort() == Effort::Thorough
            && let Some(exact) = Exact::stated_by(q.cx, cond)
            && let Some(state) = self.with_exact(q, exact)
        {
            return Some(state);
        }
        if is_about_one_term(q.cx, cond) && q.cx.extended_from(key(q.cx, cond.lhs)).is_none() {
            return Some(self);
        }
        if cond.comparison.order().is_some() {
            return Some(self.with_order(q, cond));
        }
        let mut state = self;
        for &sign in Self::signs(q, cond) {
            for (a, b) in [(cond.lhs, cond.rhs), (cond.rhs, cond.lhs)] {
                let at_most = Cond::new(Comparison::Le(sign), a, b);
                if cond.comparison == Comparison::Eq {
                    state = state.with_order(q, at_most);
                } else if (self.knows_of(q.cx, a) || self.knows_of(q.cx, b))
                    && self.proves_order(q, at_most)
                {
                    state = state.with_order(q, Cond::new(Comparison::Lt(sign), a, b));
                    break;
                }
            }
        }
        if cond.comparison == Comparison::Ne {
            state = state.with_distinct(q.cx, cond.lhs, cond.rhs);
        }
        Some(state)
    }

    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self {
        join::join(sides, previous, merge)
    }

    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>)) {
        self.relations_since(cx, since, |relation| match relation {
            Relation::AtMostZero(inequality) => visit(Fact::Linear(&inequality.linear())),
            Relation::Distinct(a, b) => visit(Fact::Holds(Cond::new(Comparison::Ne, a, b))),
        });
    }

    #[inline]
    fn range_stamp(&self) -> Option<RangeStamp> {
        Some(RangeStamp::NOTHING)
    }

    fn proves(&self, q: Query<'_, 'a>, cond: Cond) -> bool {
        let (cx, Cond { lhs, rhs, .. }) = (q.cx, cond);
        if cx.effort() == Effort::Thorough
            && let Some(exact) = Exact::stated_by(cx, cond)
            && Prover::new(q, *self).shows_exact(exact)
        {
            return true;
        }
        if cond.comparison.order().is_some() {
            let may_know = self.knows_of(cx, lhs)
                || self.knows_of(cx, rhs)
                || cx.is_rising(key(cx, lhs))
                || key(cx, lhs) == key(cx, rhs);
            return may_know && self.proves_order(q, cond);
        }
        if is_about_one_term(cx, cond) || !(self.knows_of(cx, lhs) || self.knows_of(cx, rhs)) {
            return false;
        }
        let ordered = |comparison, a, b| self.proves_order(q, Cond::new(comparison, a, b));
        if cond.comparison == Comparison::Eq {
            let equal = |&sign| {
                ordered(Comparison::Le(sign), lhs, rhs) && ordered(Comparison::Le(sign), rhs, lhs)
            };
            return Self::signs(q, cond).iter().any(equal);
        }
        let shifted = |a, b| {
            cx.width(a) == cx.width(lhs)
                && cx
                    .distance(lhs, a)
                    .is_some_and(|shift| cx.distance(rhs, b) == Some(shift))
        };
        let stated = |relation: &Relation<'_>| matches!(*relation, Relation::Distinct(a, b) if shifted(a, b) || shifted(b, a));
        let apart = |&sign| {
            ordered(Comparison::Lt(sign), lhs, rhs) || ordered(Comparison::Lt(sign), rhs, lhs)
        };
        self.filed(cx, key(cx, lhs)).iter().any(stated) || Self::signs(q, cond).iter().any(apart)
    }

    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let mut all = true;
        other.relations_since(q.cx, self, |relation| {
            all = all
                && match relation {
                    Relation::AtMostZero(inequality) => {
                        self.proves_at_most_zero(q, &inequality.linear())
                    }
                    Relation::Distinct(a, b) => q.proves(Cond::new(Comparison::Ne, a, b)),
                };
        });
        all
    }
}

impl<'a> Differences<'a> {
    /// Visits the relations that `since` does not file in the same place, oldest first.
    fn relations_since(&self, cx: &Context<'a>, since: &Self, mut visit: impl FnMut(Relation<'a>)) {
        self.0.changes(cx.arena(), since.0, |_, &ours, theirs| {
            cx.spend(1);
            let theirs = theirs.copied().unwrap_or_default();
            let own = ours
                .until(ours.shared_tail(theirs))
                .filter(|&own| theirs.iter().all(|other| other != own));
            for &relation in gather::<[_; 16]>(own).into_iter().rev() {
                visit(relation);
            }
        });
    }
}
