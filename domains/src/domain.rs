//! The interface of every abstract domain: Chang and Leino's, fitted to SSA.

use crate::collections::List;
use crate::subterm::RangeStamp;
use crate::{Cond, Context, Fact, Merge, Query, Range, Term};

/// A set of program states, described by facts about terms.
///
/// A value of the type is one state. It is immutable, lives in the arena and is free to copy.
/// There is no bottom state: an operation that finds a contradiction returns `None`.
///
/// A variable is never assigned, so a fact stays true until control goes round a loop, and
/// [`join`](Self::join) is the only place where facts expire. A domain treats a term that it does
/// not understand as an unknown of its own.
///
/// The [`Query`] that comes with a call reaches the whole stack of which this domain is a layer,
/// as it was before the call. To keep the recursion finite, `range` asks it nothing, and `proves`
/// asks it for anything but proofs.
pub trait Domain<'a>: Copy + 'a {
    /// The state that knows nothing.
    fn top() -> Self;

    /// Adds `cond`.
    fn assume(self, q: Query<'_, 'a>, cond: Cond) -> Option<Self>;

    /// A state that covers all `sides`, and describes the [bindings](Merge::bindings). At a
    /// loop's head, `previous` is the state that the last iteration started from.
    fn join(sides: &[Self], previous: Option<Self>, merge: &mut Merge<'_, 'a>) -> Self;

    /// Visits what this state knows. Facts that it shares with `since` may be left out.
    fn facts(&self, cx: &Context<'a>, since: &Self, visit: &mut dyn FnMut(Fact<'_>));

    /// The values of `term`, if more is known than its structure says.
    fn range(&self, _q: Query<'_, 'a>, _term: Term) -> Option<Range> {
        None
    }

    /// Lets the layers above reuse the ranges that they have worked out for another state.
    #[doc(hidden)]
    fn range_stamp(&self) -> Option<RangeStamp> {
        None
    }

    /// Whether `cond` holds, for a reason other than the ranges of its operands.
    fn proves(&self, _q: Query<'_, 'a>, _cond: Cond) -> bool {
        false
    }

    /// Adds that `term` is in `range`.
    fn restrict(self, _q: Query<'_, 'a>, _term: Term, _range: &Range) -> Option<Self> {
        Some(self)
    }

    /// Notes that the program has computed `term`.
    fn define(self, _q: Query<'_, 'a>, _term: Term) -> Self {
        self
    }

    /// Whether [`define`](Self::define) may change anything. It seldom does, and asking spares a
    /// copy of the state.
    #[doc(hidden)]
    fn heeds(&self, _cx: &Context<'a>, _term: Term) -> bool {
        true
    }

    /// A term that equals `term`, and is the same for terms that are known to be equal.
    fn canonical(&self, _q: Query<'_, 'a>, term: Term) -> Term {
        term
    }

    /// A term over earlier variables that equals the variable `var`.
    fn definition(&self, _q: Query<'_, 'a>, _var: Term) -> Option<Term> {
        None
    }

    /// A term for the value that is `args[i]` on side `i`. It is called before `join`.
    fn name(_sides: &[Self], merge: &mut Merge<'_, 'a>, args: &[Term]) -> Term {
        merge.name(args)
    }

    /// A state that covers `next`, the join that followed `self` at a loop's head, chosen so that
    /// the sequence becomes stable. While [`Merge::may_guess`], any state will do, because the
    /// next iteration tests it. The default suits a domain without infinite ascending chains.
    fn widen(self, next: Self, _merge: &Merge<'_, 'a>) -> Self {
        next
    }

    /// The first step of a [`meet`](crate::meet): adds what follows from both states, but would be
    /// lost if the facts of `other` were assumed one by one.
    fn reconcile(self, _cx: &Context<'a>, _other: &Self) -> Self {
        self
    }

    /// Whether all that `other` knows follows from this state, which `q` asks.
    fn implies(&self, q: Query<'_, 'a>, other: &Self) -> bool {
        let mut all = true;
        other.facts(q.cx, self, &mut |fact| all = all && q.confirms(&fact));
        all
    }
}

/// The tail that all `lists` share, for a domain whose lists grow as long as a path. The search is
/// counted, and past the budget it finds nothing.
pub(crate) fn shared_tail<'a, T: Copy>(cx: &Context<'a>, lists: &[List<'a, T>]) -> List<'a, T> {
    let mut shortest = lists[0];
    for pair in lists.windows(2) {
        if cx.is_over_budget() {
            return List::default();
        }
        let tail = pair[0].shared_tail(pair[1]);
        cx.spend((pair[0].len() + pair[1].len() - 2 * tail.len()) / 8);
        if tail.len() < shortest.len() {
            shortest = tail;
        }
    }
    shortest
}

/// One layer of each of `sides`.
#[inline(always)]
pub(crate) fn layers<S, D>(sides: &[S], layer: impl Fn(&S) -> D) -> smallvec::SmallVec<[D; 4]> {
    crate::collections::gather(sides.iter().map(layer))
}
