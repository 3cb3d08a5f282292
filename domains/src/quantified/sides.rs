//! What the combinator asks of a heap side, and what passes between that and the numeric side.

use super::{Class, Exchange, Field, Part, Predicate, Truth};
use crate::{Cond, Context, Merge, Query};

/// The side that divides memory into classes. What it knows beyond its classes is in the
/// [`Exchange`], so choosing the classes of a join is all of its join.
pub(super) trait HeapSide<'a>: Copy + Default {
    /// The paper's `MergeClasses`: the side after the merge, and its classes on each member.
    fn merge_classes(
        members: &[Member<'a, Self>],
        previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>);

    /// The paper's `MatchClasses`: the classes of `other` in terms of those of `ours`, which `q`
    /// asks, if that implies what `other` says about them.
    fn match_classes(
        q: Query<'_, 'a>,
        ours: &Member<'a, Self>,
        other: &Member<'a, Self>,
    ) -> Option<Vec<Part>>;

    /// For each class of `later`, the class of `earlier` that has the same name.
    fn namesakes(later: &Member<'a, Self>, earlier: &Member<'a, Self>) -> Vec<Option<Class>>;

    /// The paper's `Assume` and `Consequences` in one.
    fn exchange(&self, q: Query<'_, 'a>, facts: &mut Exchange<'a>) -> Option<()>;

    /// The outcome of `cond`, if this side controls its operands.
    fn decide(&self, _cx: &Context<'a>, _facts: &Exchange<'a>, _cond: Cond) -> Option<bool> {
        None
    }

    /// Brings `predicate` up to date, if this side defines it.
    fn post_assign(&self, _cx: &Context<'a>, _predicate: Predicate, _update: &mut Update<'a>) {}

    /// The paper's `EliminateClasses`, if some class is no longer needed.
    fn eliminate_classes(&self, _: &Context<'a>, _: &Exchange<'a>) -> Option<(Self, Vec<Part>)> {
        None
    }
}

/// One side of an element, with the facts that the element shares.
pub(super) struct Member<'a, S> {
    pub own: S,
    pub facts: Exchange<'a>,
    /// At a merge, the side from which the element comes.
    pub side: usize,
}

/// An assignment on its way through the predicates.
pub(super) struct Update<'a> {
    pub before: Exchange<'a>,
    pub after: Exchange<'a>,
    /// The paper's `U` and `D`: for each tuple, the values that it may have newly taken.
    pub changes: Exchange<'a>,
    /// The numeric fields that may have changed.
    pub fields: Vec<(Class, Field)>,
    /// A node that did not exist before.
    pub born: Option<Class>,
}

impl<'a> Update<'a> {
    /// One that has changed nothing yet.
    pub fn new(before: Exchange<'a>) -> Self {
        Self {
            after: before.clone(),
            changes: before.blank(),
            before,
            fields: Vec::new(),
            born: None,
        }
    }

    /// Whether `tuple` has the node that did not exist before.
    pub fn is_new(&self, tuple: &[Class]) -> bool {
        self.born.is_some_and(|born| tuple.contains(&born))
    }

    /// Whether the predicate may have taken a new value on `tuple`.
    pub fn has_changed(&self, predicate: Predicate, tuple: &[Class]) -> bool {
        self.changes.get(predicate, tuple) != Truth::VACUOUS
    }

    /// Records that a tuple now has a value in `truth`, which is new only if it is in `change`.
    pub fn record(&mut self, predicate: Predicate, tuple: &[Class], truth: Truth, change: Truth) {
        let is_new = self.is_new(tuple);
        let change = if is_new { Truth::UNKNOWN } else { change };
        let old = self.before.get(predicate, tuple);
        let new = old.join(change).meet(truth);
        self.after.set(predicate, tuple, new);
        self.changes
            .set(predicate, tuple, change.meet(old.changes_to(new)));
    }
}
