//! The combinator. The figures are those of McCloskey and Sagiv.

use super::{
    Class, Exchange, Field, HeapSide, MOST_EXCHANGES, Member, Part, Shared, Summaries, Update,
    Vocabulary,
};
use crate::{Cond, Context, Domain, Merge, Query, Term};

/// A heap side and a numeric side that know each other only by classes and predicates.
///
/// An operation returns `None` if no state is left. Operations leave their result saturated, so
/// that none has to saturate its operands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quantified<'a, H, D> {
    pub heap: H,
    pub numeric: Summaries<'a, D>,
    pub shared: Shared<'a>,
}

impl<'a, H: HeapSide<'a>, D: Domain<'a>> Quantified<'a, H, D> {
    /// An element with no class.
    pub fn new(scalars: D, vocabulary: &'a Vocabulary) -> Self {
        Self {
            heap: H::default(),
            numeric: Summaries::new(scalars),
            shared: Shared::new(vocabulary),
        }
    }

    /// A copy of what the sides share.
    pub fn facts(&self) -> Exchange<'a> {
        self.shared.open()
    }

    /// Asks about the program's own values.
    pub fn query<'q>(&'q self, cx: &'q Context<'a>) -> Query<'q, 'a> {
        Query::new(cx, &self.numeric.scalars)
    }

    fn member(&self, side: usize) -> Member<'a, H> {
        let (own, facts) = (self.heap, self.facts());
        Member { own, facts, side }
    }

    /// Figure 2, starting from `facts`: the sides tell each other what they can infer.
    pub fn saturate(mut self, cx: &Context<'a>, mut facts: Exchange<'a>) -> Option<Self> {
        // The numeric side's proofs cost far more, so it speaks only when the heap side is done.
        for _ in 0..MOST_EXCHANGES {
            let revision = facts.revision;
            facts.spend(cx);
            self.heap.exchange(self.query(cx), &mut facts)?;
            if facts.revision == revision {
                self.numeric = self.numeric.exchange(cx, &mut facts)?;
            }
            if facts.revision == revision || cx.is_over_budget() {
                break;
            }
        }
        self.shared = facts.close(cx.arena());
        Some(self)
    }

    /// Figure 3. The heap side chooses the `parts`, and so comes repartitioned already.
    pub fn repartition(mut self, cx: &Context<'a>, heap: H, parts: &[Part]) -> Option<Self> {
        let new = self.numeric_member(cx, 0, parts)?;
        (self.heap, self.numeric, self.shared) = (heap, new.own, new.facts.close(cx.arena()));
        Some(self)
    }

    /// The numeric side and the shared facts, with `parts` for their classes.
    fn numeric_member(
        &self,
        cx: &Context<'a>,
        side: usize,
        parts: &[Part],
    ) -> Option<Member<'a, Summaries<'a, D>>> {
        let old = self.facts();
        old.spend(cx);
        let own = self.numeric.repartition(cx, &old, parts)?;
        let facts = old.repartition(parts);
        Some(Member { own, facts, side })
    }

    /// Figure 4, for all but the scalars that the two were built on.
    pub fn implies(&self, cx: &Context<'a>, other: &Self) -> bool {
        let theirs = other.member(0);
        let Some(parts) = H::match_classes(self.query(cx), &self.member(0), &theirs) else {
            return false;
        };
        self.numeric_member(cx, 0, &parts).is_none_or(|ours| {
            ours.facts.implies(&theirs.facts) && ours.own.implies(cx, &other.numeric)
        })
    }

    /// Figure 5: covers `elements`, each of which comes from a side of `merge`.
    pub fn join(
        elements: &[(usize, Self)],
        previous: Option<H>,
        scalars: D,
        merge: &Merge<'_, 'a>,
    ) -> Option<Self> {
        let heaps = Vec::from_iter(elements.iter().map(|(side, own)| own.member(*side)));
        let (heap, partitions) = H::merge_classes(&heaps, previous, merge);
        let mut members = Vec::new();
        for ((side, element), parts) in elements.iter().zip(&partitions) {
            members.extend(element.numeric_member(merge.cx, *side, parts));
        }
        let facts = Exchange::join(&members)?;
        Some(Self {
            heap,
            numeric: Summaries::join(&members, &facts, scalars, merge),
            shared: facts.close(merge.cx.arena()),
        })
    }

    /// Figure 6, for a condition of the program. The heap side translates the operands that it
    /// controls; a formula of a contract was translated when it was read.
    pub fn assume(mut self, cx: &Context<'a>, cond: Cond) -> Option<Self> {
        let facts = self.facts();
        if let Some(holds) = self.heap.decide(cx, &facts, cond) {
            return holds.then_some(self);
        }
        self.numeric = self.numeric.assume(cx, cond)?;
        self.saturate(cx, facts)
    }

    /// Whether `cond` is sure to hold.
    pub fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool {
        let decided = self.heap.decide(cx, &self.facts(), cond);
        decided.unwrap_or_else(|| self.numeric.proves(cx, cond))
    }

    /// Figure 7, for a function of the numeric side. A weak update changes `only` the individuals
    /// whose index satisfies a condition on its placeholder.
    pub fn write(
        self,
        cx: &Context<'a>,
        class: Class,
        field: Field,
        value: Term,
        only: Option<Cond>,
    ) -> Option<Self> {
        let (mut update, mut numeric) = (Update::new(self.facts()), self.numeric);
        update.fields.push((class, field));
        numeric.assign(cx, class, field, value, only);
        self.propagate(cx, numeric, update)
    }

    /// Figure 7, for a function of the heap side, whose new values `update` has recorded.
    pub fn assign(self, cx: &Context<'a>, update: Update<'a>) -> Option<Self> {
        self.propagate(cx, self.numeric, update)
    }

    /// Brings each predicate up to date, given the numeric side after an assignment.
    fn propagate(
        mut self,
        cx: &Context<'a>,
        numeric: Summaries<'a, D>,
        mut update: Update<'a>,
    ) -> Option<Self> {
        let before = std::mem::replace(&mut self.numeric, numeric);
        if self.shared.vocabulary.predicates.is_empty() {
            // The other side can hear of a changed field only through a predicate.
            return Some(self);
        }
        for (predicate, _) in self.shared.vocabulary.iter() {
            self.heap.post_assign(cx, predicate, &mut update);
            self.numeric
                .update_test(cx, &before, predicate, &mut update);
            self.numeric.update_count(cx, predicate, &mut update);
        }
        self.saturate(cx, update.after)?.eliminate_classes(cx)
    }

    /// The last step of Figure 7.
    pub fn eliminate_classes(self, cx: &Context<'a>) -> Option<Self> {
        match self.heap.eliminate_classes(cx, &self.facts()) {
            Some((heap, parts)) => self.repartition(cx, heap, &parts),
            None => Some(self),
        }
    }

    /// Figure 8. Classes and predicates are finite, so only the numeric side has to widen.
    pub fn widen(&self, mut next: Self, scalars: D, merge: &Merge<'_, 'a>) -> Self {
        let namesakes = H::namesakes(&next.member(0), &self.member(0));
        next.numeric = self.numeric.widen(next.numeric, &namesakes, scalars, merge);
        next
    }
}
