//! What the combinator asks of its two sides.

use super::classes::{Class, Part};
use super::exchange::Exchange;
use super::truth::Truth;
use super::vocabulary::{Field, Predicate};
use crate::{Cond, Context, Merge, Query, Term};

/// The side that divides memory into classes. What it knows beyond its classes is in the
/// [`Exchange`], so choosing the classes of a join is all of its join.
pub(super) trait HeapSide<'a>: Copy {
    /// The paper's `MergeClasses`: the side after the merge, and its classes on each member.
    fn merge_classes(
        members: &[Member<'_, 'a, Self>],
        previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>);

    /// The paper's `MatchClasses`: the classes of `other` in terms of those of `own`, if `own`
    /// implies what `other` says about them.
    fn match_classes(
        own: &Member<'_, 'a, Self>,
        q: Query<'_, 'a>,
        other: &Member<'_, 'a, Self>,
    ) -> Option<Vec<Part>>;

    /// For each class of `own`, the class of `earlier` that has the same name.
    fn namesakes(own: &Member<'_, 'a, Self>, earlier: &Member<'_, 'a, Self>) -> Vec<Option<Class>>;

    /// The paper's `Assume` and `Consequences` in one.
    fn exchange(&self, q: Query<'_, 'a>, facts: &mut Exchange<'a>) -> Option<()>;

    /// The outcome of `cond`, if this side controls its operands.
    fn decide(&self, _cx: &Context<'a>, _facts: &Exchange<'a>, _cond: Cond) -> Option<bool> {
        None
    }

    /// Brings `predicate` up to date, if this side defines it.
    fn post_assign(&self, _cx: &Context<'a>, _predicate: Predicate, _update: &mut Update<'a>) {}

    /// The paper's `EliminateClasses`, if some class is no longer needed.
    fn eliminate_classes(
        &self,
        _cx: &Context<'a>,
        _facts: &Exchange<'a>,
    ) -> Option<(Self, Vec<Part>)> {
        None
    }
}

/// The side that knows the numeric fields and the size of each class.
pub(super) trait NumericSide<'a>: Copy {
    /// What is known of the program's own values.
    type Scalars: Copy;

    /// Asks about the program's own values.
    fn query<'q>(&'q self, cx: &'q Context<'a>) -> Query<'q, 'a>;

    fn proves(&self, cx: &Context<'a>, cond: Cond) -> bool;

    fn assume(self, cx: &Context<'a>, cond: Cond) -> Option<Self>;

    /// The paper's `Assume` and `Consequences` in one.
    fn exchange(self, cx: &Context<'a>, facts: &mut Exchange<'a>) -> Option<Self>;

    /// Folds and expands the classes that `old` describes.
    fn repartition(self, cx: &Context<'a>, old: &Exchange<'a>, parts: &[Part]) -> Option<Self>;

    fn assign(self, cx: &Context<'a>, write: &Write) -> Self;

    /// Brings `predicate`, and any count of it, up to date. `before` is this side before the
    /// assignment.
    fn post_assign(
        self,
        cx: &Context<'a>,
        before: &Self,
        predicate: Predicate,
        update: &mut Update<'a>,
    ) -> Self;

    /// Covers `members`, which have the classes of `joined`. `scalars` holds after the merge.
    fn join(
        members: &[Member<'_, 'a, Self>],
        joined: &Exchange<'a>,
        scalars: Self::Scalars,
        merge: &Merge<'_, 'a>,
    ) -> Self;

    /// Covers `next`, whose classes have these `namesakes` here, over the widened `scalars`.
    fn widen(
        &self,
        next: Self,
        namesakes: &[Option<Class>],
        scalars: Self::Scalars,
        merge: &Merge<'_, 'a>,
    ) -> Self;

    /// Whether `other`, which has the same classes, adds nothing to its scalars that is unknown here.
    fn implies(&self, cx: &Context<'a>, other: &Self) -> bool;
}

/// One side of an element, with the facts that the element shares.
pub(super) struct Member<'m, 'a, S> {
    pub own: S,
    pub facts: &'m Exchange<'a>,
    /// At a merge, the side from which the element comes.
    pub side: usize,
}

/// The individuals of a class that a [`Write`] changes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Written {
    /// A strong update.
    All,
    /// A weak update: those whose index satisfies a condition on its placeholder.
    Where(Cond),
}

/// An assignment to a numeric field.
#[derive(Clone, Copy, Debug)]
pub(super) struct Write {
    pub class: Class,
    pub field: Field,
    pub value: Term,
    pub written: Written,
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

impl Update<'_> {
    /// Records that a tuple now has a value in `truth`, which is new only if it is in `change`.
    pub fn record(&mut self, predicate: Predicate, tuple: &[Class], truth: Truth, change: Truth) {
        let is_new = self.born.is_some_and(|born| tuple.contains(&born));
        let change = if is_new { Truth::UNKNOWN } else { change };
        let old = self.before.get(predicate, tuple);
        let new = old.join(change).meet(truth);
        self.after.set(predicate, tuple, new);
        self.changes
            .set(predicate, tuple, change.meet(old.changes_to(new)));
    }
}
