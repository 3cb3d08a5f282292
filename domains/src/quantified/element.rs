//! The combinator. The figures are those of McCloskey and Sagiv.

use super::classes::{Class, Part};
use super::exchange::{Exchange, Shared};
use super::sides::{HeapSide, Member, NumericSide, Update, Write};
use crate::{Cond, Context, Merge};

/// Saturation ends by itself, since facts are finite. This only bounds its work.
const MOST_EXCHANGES: usize = 24;

/// A heap side and a numeric side that know each other only by classes and predicates.
///
/// An operation returns `None` if no state is left. Operations leave their result saturated, so
/// that none has to saturate its operands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quantified<'a, H, N> {
    pub heap: H,
    pub numeric: N,
    pub shared: Shared<'a>,
}

/// The left and right of an assignment, translated for the side that controls the function.
pub(super) enum Assignment<'f, 'a> {
    Numeric(Write),
    /// Records the new values of the heap side's own functions.
    Heap(&'f dyn Fn(&mut Update<'a>)),
}

impl<'a, H: HeapSide<'a>, N: NumericSide<'a>> Quantified<'a, H, N> {
    fn member<'m>(&self, facts: &'m Exchange<'a>, side: usize) -> Member<'m, 'a, H> {
        Member {
            own: self.heap,
            facts,
            side,
        }
    }

    /// Figure 2, starting from `facts`: the sides tell each other what they can infer.
    pub fn saturate(mut self, cx: &Context<'a>, mut facts: Exchange<'a>) -> Option<Self> {
        // The numeric side's proofs cost far more, so it speaks only when the heap side is done.
        for _ in 0..MOST_EXCHANGES {
            let revision = facts.revision;
            facts.spend(cx);
            self.heap.exchange(self.numeric.query(cx), &mut facts)?;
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
    pub fn repartition(self, cx: &Context<'a>, heap: H, parts: &[Part]) -> Option<Self> {
        let (numeric, facts) = self.repartition_numeric(cx, &self.shared.open(), parts)?;
        Some(Self {
            heap,
            numeric,
            shared: facts.close(cx.arena()),
        })
    }

    fn repartition_numeric(
        &self,
        cx: &Context<'a>,
        facts: &Exchange<'a>,
        parts: &[Part],
    ) -> Option<(N, Exchange<'a>)> {
        facts.spend(cx);
        Some((
            self.numeric.repartition(cx, facts, parts)?,
            facts.repartition(parts),
        ))
    }

    /// Figure 4, for all but the scalars that the two were built on.
    pub fn implies(&self, cx: &Context<'a>, other: &Self) -> bool {
        let (ours, theirs) = (self.shared.open(), other.shared.open());
        let q = self.numeric.query(cx);
        H::match_classes(&self.member(&ours, 0), q, &other.member(&theirs, 0)).is_some_and(
            |parts| {
                self.repartition_numeric(cx, &ours, &parts)
                    .is_none_or(|(numeric, facts)| {
                        facts.implies(&theirs) && numeric.implies(cx, &other.numeric)
                    })
            },
        )
    }

    /// Figure 5: covers `elements`, each of which comes from a side of `merge`.
    pub fn join(
        elements: &[(usize, Self)],
        previous: Option<H>,
        scalars: N::Scalars,
        merge: &Merge<'_, 'a>,
    ) -> Option<Self> {
        let cx = merge.cx;
        let opened: Vec<_> = elements.iter().map(|it| it.1.shared.open()).collect();
        let members: Vec<_> = elements
            .iter()
            .zip(&opened)
            .map(|((side, it), facts)| it.member(facts, *side))
            .collect();
        let (heap, partitions) = H::merge_classes(&members, previous, merge);
        let prepared: Vec<_> = (elements.iter().zip(&opened).zip(&partitions))
            .filter_map(|(((side, it), facts), parts)| {
                Some((*side, it.repartition_numeric(cx, facts, parts)?))
            })
            .collect();
        if prepared.is_empty() {
            return None;
        }
        let members: Vec<_> = prepared
            .iter()
            .map(|(side, (own, facts))| Member {
                own: *own,
                facts,
                side: *side,
            })
            .collect();
        let facts = Exchange::join(&members.iter().map(|it| it.facts).collect::<Vec<_>>());
        let numeric = N::join(&members, &facts, scalars, merge);
        Some(Self {
            heap,
            numeric,
            shared: facts.close(cx.arena()),
        })
    }

    /// Figure 6, for a condition of the program. The heap side translates the operands that it
    /// controls; a formula of a contract was translated when it was read.
    pub fn assume(mut self, cx: &Context<'a>, cond: Cond) -> Option<Self> {
        let facts = self.shared.open();
        if let Some(holds) = self.heap.decide(cx, &facts, cond) {
            return holds.then_some(self);
        }
        self.numeric = self.numeric.assume(cx, cond)?;
        self.saturate(cx, facts)
    }

    /// Whether `cond` is sure to hold.
    pub fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool {
        self.heap
            .decide(cx, &self.shared.open(), cond)
            .unwrap_or_else(|| self.numeric.proves(cx, cond))
    }

    /// Figure 7. `born` is a class whose one node the assignment creates.
    pub fn assign(
        mut self,
        cx: &Context<'a>,
        assignment: Assignment<'_, 'a>,
        born: Option<Class>,
    ) -> Option<Self> {
        let (before, numeric) = (self.shared.open(), self.numeric);
        let mut update = Update {
            after: before.clone(),
            changes: before.blank(),
            before,
            fields: Vec::new(),
            born,
        };
        match assignment {
            Assignment::Numeric(write) => {
                self.numeric = numeric.assign(cx, &write);
                update.fields.push((write.class, write.field));
            }
            Assignment::Heap(record) => record(&mut update),
        }
        if self.shared.vocabulary.predicates.is_empty() {
            // The other side can hear of a changed field only through a predicate.
            return Some(self);
        }
        for (predicate, _) in self.shared.vocabulary.iter() {
            self.heap.post_assign(cx, predicate, &mut update);
            self.numeric = self
                .numeric
                .post_assign(cx, &numeric, predicate, &mut update);
        }
        self.saturate(cx, update.after)?.eliminate_classes(cx)
    }

    /// The last step of Figure 7.
    pub fn eliminate_classes(self, cx: &Context<'a>) -> Option<Self> {
        match self.heap.eliminate_classes(cx, &self.shared.open()) {
            Some((heap, parts)) => self.repartition(cx, heap, &parts),
            None => Some(self),
        }
    }

    /// Figure 8. Classes and predicates are finite, so only the numeric side has to widen.
    pub fn widen(&self, next: Self, scalars: N::Scalars, merge: &Merge<'_, 'a>) -> Self {
        let (earlier, later) = (self.shared.open(), next.shared.open());
        let namesakes = H::namesakes(&next.member(&later, 0), &self.member(&earlier, 0));
        Self {
            numeric: self.numeric.widen(next.numeric, &namesakes, scalars, merge),
            ..next
        }
    }
}
