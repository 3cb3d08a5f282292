//! The states that the interpreter keeps, behind one interface for every stack.

use clif_opt_domains::collections::ArenaVec;
use clif_opt_domains::{Access, Cond, Context, Fact, Memory, Position, Query, Term, assume};

/// Names a kept state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct StateId(u32);

/// An implication that holds at some point by [induction](super::induction) on a loop's iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lemma {
    /// It is about what the loop does not change.
    pub(crate) proviso: Cond,
    pub(crate) conclusion: Cond,
}

/// The kept states.
pub(crate) trait States<'a> {
    /// Asks a state.
    fn query(&self, id: StateId) -> Query<'a, 'a>;

    /// Visits what a state knows, but perhaps not what it shares with `since`.
    fn facts(&self, id: StateId, since: Option<StateId>, visit: &mut dyn FnMut(Fact<'_>));

    /// What a load at the position `at` would give.
    fn read(&self, id: StateId, access: &Access, at: Position) -> Term;

    /// Whether returning `result` meets the contract's exit condition with this number.
    fn establishes(&self, id: StateId, condition: usize, result: Option<Term>) -> bool;

    /// Whether `conclusion` would hold once `premise` did.
    fn would_prove(&self, id: StateId, premise: Cond, conclusion: Cond) -> bool;

    /// A state with `premises` added, and then the conclusion of each lemma whose proviso is one of
    /// them or follows. There is none if they contradict it.
    fn with_lemmas(
        &self,
        id: StateId,
        premises: &[Cond],
        lemmas: &[Lemma],
    ) -> Option<Query<'a, 'a>>;

    /// Asks a state with the ranges and conditions among `facts` added, unless they contradict it.
    fn supposing(&self, id: StateId, facts: &[Fact<'_>]) -> Option<Query<'a, 'a>>;
}

pub(super) struct Kept<'a, D> {
    cx: &'a Context<'a>,
    states: ArenaVec<'a, &'a D>,
}

impl<'a, D> Kept<'a, D> {
    pub(super) fn new(cx: &'a Context<'a>, capacity: usize) -> Self {
        Self {
            cx,
            states: ArenaVec::with_capacity_in(capacity, cx.arena()),
        }
    }

    #[inline]
    pub(super) fn keep(&mut self, state: D) -> StateId {
        self.states.push(self.cx.arena().alloc(state));
        StateId(self.states.len() as u32 - 1)
    }

    fn get(&self, id: StateId) -> &'a D {
        self.states[id.0 as usize]
    }
}

impl<'a, D: Memory<'a>> States<'a> for Kept<'a, D> {
    fn query(&self, id: StateId) -> Query<'a, 'a> {
        Query::new(self.cx, self.get(id))
    }

    fn facts(&self, id: StateId, since: Option<StateId>, visit: &mut dyn FnMut(Fact<'_>)) {
        self.get(id).facts(
            self.cx,
            &since.map_or_else(D::top, |since| *self.get(since)),
            visit,
        );
    }

    fn read(&self, id: StateId, access: &Access, at: Position) -> Term {
        self.get(id).load(self.cx, access, at).1.value
    }

    fn establishes(&self, id: StateId, condition: usize, result: Option<Term>) -> bool {
        #[expect(deprecated, reason = "the stack may be any")]
        self.get(id).establishes(self.cx, condition, result)
    }

    fn would_prove(&self, id: StateId, premise: Cond, conclusion: Cond) -> bool {
        assume(self.cx, *self.get(id), premise)
            .is_none_or(|state| Query::new(self.cx, &state).proves(conclusion))
    }

    fn with_lemmas(
        &self,
        id: StateId,
        premises: &[Cond],
        lemmas: &[Lemma],
    ) -> Option<Query<'a, 'a>> {
        let (cx, mut state) = (self.cx, *self.get(id));
        for &premise in premises {
            state = assume(cx, state, premise)?;
        }
        for lemma in lemmas.iter().rev() {
            if premises.contains(&lemma.proviso) || Query::new(cx, &state).proves(lemma.proviso) {
                state = assume(cx, state, lemma.conclusion)?;
            }
        }
        Some(Query::new(cx, &*cx.arena().alloc(state)))
    }

    fn supposing(&self, id: StateId, facts: &[Fact<'_>]) -> Option<Query<'a, 'a>> {
        let add = |state: D, fact: &Fact<'_>| match *fact {
            Fact::Holds(cond) => assume(self.cx, state, cond),
            Fact::Range(term, range) => state.restrict(Query::new(self.cx, &state), term, range),
            _ => Some(state),
        };
        let state = facts.iter().try_fold(*self.get(id), add)?;
        Some(Query::new(self.cx, &*self.cx.arena().alloc(state)))
    }
}
