//! The facts that a proof is made of, and whether some of them are enough for the domains.

use super::examiner::Examiner;
use super::history::{Cause, Event};
use super::relation::Relation;
use crate::analysis::StateId;
use crate::inspect::{Words, in_whole_range};
use crate::policy::limits::{PREMISES_OF_A_MERGE, SELECTIONS_OF_A_PROOF};
use clif_opt_domains::{Comparison, Cond, Context, Fact, Op, Query, Range, Shape, Term};
use std::rc::Rc;

/// A fact that a state can be told.
#[derive(Clone)]
pub(super) enum Premise {
    Holds(Cond),
    Range(Term, Range),
    /// A state cannot be told this relation, and is told the comparison, which follows from it.
    Exact(Cond, Rc<Relation>),
}

impl Premise {
    fn of(q: Query<'_, '_>, fact: Fact<'_>) -> Option<Self> {
        let cx = q.cx;
        match fact {
            Fact::Holds(cond) => Some(Self::Holds(cond)),
            Fact::Range(flag, range) if let Shape::Apply(Op::Compare(_), _) = cx.shape(flag) => {
                let is_set = range.as_constant()? != 0;
                Some(Self::Holds(Cond::is_true(cx, flag).with_outcome(is_set)))
            }
            Fact::Range(term, range) => Some(Self::Range(term, *range)),
            Fact::Linear(linear) => match linear.as_cond(cx) {
                Some(cond) if linear.constant() <= 1 => Some(Self::Holds(cond)),
                _ => Relation::of(q, linear).map(|(cond, exact)| Self::Exact(cond, Rc::new(exact))),
            },
            _ => None,
        }
    }

    fn fact(&self) -> Fact<'_> {
        match self {
            Self::Holds(cond) | Self::Exact(cond, _) => Fact::Holds(*cond),
            Self::Range(term, range) => Fact::Range(*term, range),
        }
    }

    pub(super) fn terms(&self) -> [Term; 2] {
        match *self {
            Self::Holds(cond) | Self::Exact(cond, _) => [cond.lhs, cond.rhs],
            Self::Range(term, _) => [term, term],
        }
    }

    /// What a reader is told of it. That is nothing if it only says that two names are one.
    pub(super) fn texts(&self, words: Words<'_, '_>) -> Vec<String> {
        let within = |&(term, range): &(Term, Range)| in_whole_range(&words.term(term), &range);
        match self {
            Self::Holds(cond) if cond.comparison != Comparison::Eq => vec![words.cond(*cond)],
            Self::Holds(_) => Vec::from_iter(words.fact(&self.fact())),
            Self::Range(term, range) => within(&(*term, *range)),
            Self::Exact(_, relation) => {
                let mut texts = vec![words.exact(&relation.linear)];
                texts.extend(relation.ranges.iter().flat_map(within));
                texts
            }
        }
    }
}

/// That a goal follows from some premises.
#[derive(Clone)]
pub(super) struct Claim {
    pub(super) premises: Vec<Premise>,
    pub(super) goal: Cond,
}

impl Claim {
    pub(super) fn terms(&self) -> impl Iterator<Item = Term> + '_ {
        let given = self.premises.iter().flat_map(Premise::terms);
        [self.goal.lhs, self.goal.rhs].into_iter().chain(given)
    }

    /// The claim with `more` premises in front.
    pub(super) fn given(&self, more: &[Premise]) -> Self {
        let (premises, goal) = ([more, &self.premises].concat(), self.goal);
        Self { premises, goal }
    }

    /// The claim with `change` made to each term. It is only to be asked, not shown.
    pub(super) fn map(&self, mut change: impl FnMut(Term) -> Option<Term>) -> Option<Self> {
        let mut premises = Vec::new();
        for premise in &self.premises {
            let [lhs, rhs] = premise.terms();
            premises.push(match premise {
                Premise::Range(_, range) => Premise::Range(change(lhs)?, *range),
                Premise::Holds(cond) | Premise::Exact(cond, _) => {
                    Premise::Holds(Cond::new(cond.comparison, change(lhs)?, change(rhs)?))
                }
            });
        }
        let (lhs, rhs) = (change(self.goal.lhs)?, change(self.goal.rhs)?);
        let goal = Cond::new(self.goal.comparison, lhs, rhs);
        Some(Self { premises, goal })
    }

    /// The claim with `new` in the place of `old`.
    pub(super) fn replacing(&self, cx: &Context<'_>, old: Term, new: Term) -> Option<Self> {
        self.map(|term| cx.rewrite(term, &mut |part| (part == old).then_some(new)))
    }

    /// The claim with each variable that a premise defines replaced by its definition, if there is any.
    fn expanded(&self, cx: &Context<'_>) -> Option<Self> {
        let (mut claim, mut is_new) = (self.clone(), false);
        for place in (0..self.premises.len()).rev() {
            if let Premise::Holds(Cond {
                comparison: Comparison::Eq,
                lhs,
                rhs,
            }) = claim.premises[place]
                && let Shape::Var(_) = cx.shape(lhs)
            {
                (claim, is_new) = (claim.replacing(cx, lhs, rhs)?, true);
            }
        }
        is_new.then_some(claim)
    }
}

impl Examiner<'_, '_> {
    /// The outcome of `goal` in `state` with `premises` added, or `Err` if they contradict it.
    pub(super) fn decides(
        &self,
        state: StateId,
        premises: impl IntoIterator<Item = Premise>,
        goal: Cond,
    ) -> Result<Option<bool>, ()> {
        self.cx.renew_budget();
        let premises = Vec::from_iter(premises);
        let facts = Vec::from_iter(premises.iter().map(Premise::fact));
        let q = self.facts.states.supposing(state, &facts).ok_or(())?;
        Ok(q.proves(goal).then_some(true).or_else(|| q.decide(goal)))
    }

    /// Whether the domains find that `claim` holds in `state`, while they may still be asked.
    pub(super) fn follows(&self, state: StateId, claim: &Claim) -> bool {
        let Some(left) = self.questions.get().checked_sub(1) else {
            return false;
        };
        self.questions.set(left);
        self.follows_within(state, claim, SELECTIONS_OF_A_PROOF)
    }

    /// A state that is told a fact may keep it in another form than the analysis did. So the claim is
    /// put in several ways.
    fn follows_within(&self, state: StateId, claim: &Claim, selections: u32) -> bool {
        let holds = |claim: &Claim, times| {
            let premises = std::iter::repeat_n(&claim.premises, times).flatten();
            let outcome = self.decides(state, premises.cloned(), claim.goal);
            matches!(outcome, Ok(Some(true)) | Err(()))
        };
        // A relation may say more once a later fact has ruled out that it wraps.
        let holds = |claim: &Claim| holds(claim, 1) || claim.premises.len() > 1 && holds(claim, 2);
        let is_goal =
            |premise: &Premise| matches!(premise, Premise::Holds(cond) if *cond == claim.goal);
        if claim.premises.iter().any(is_goal)
            || holds(claim)
            || claim.expanded(self.cx).is_some_and(|claim| holds(&claim))
        {
            return true;
        }
        for part in self.parts(claim.terms()) {
            if let Shape::Apply(Op::Select, &[flag, yes, no]) = self.cx.shape(part)
                && selections > 0
            {
                return [(yes, true), (no, false)].into_iter().all(|(arm, is_set)| {
                    let way = Premise::Holds(Cond::is_true(self.cx, flag).with_outcome(is_set));
                    let case = claim.replacing(self.cx, part, arm);
                    case.is_some_and(|case| {
                        self.follows_within(state, &case.given(&[way]), selections - 1)
                    })
                });
            }
        }
        false
    }

    /// What `event` made known. Facts about more of `leaves` come first.
    pub(super) fn facts_of(&self, event: &Event, leaves: &[Term]) -> Vec<Premise> {
        match event.cause {
            Cause::Test(_, cond) => vec![Premise::Holds(cond)],
            _ => self.facts_in(
                self.facts.state(event.after.seen),
                Some(event.before),
                leaves,
            ),
        }
    }

    /// What `state` knows, but perhaps not what it shares with `since`. The order is the same.
    pub(super) fn facts_in(
        &self,
        state: StateId,
        since: Option<StateId>,
        leaves: &[Term],
    ) -> Vec<Premise> {
        let mut found = Vec::new();
        self.facts.states.facts(state, since, &mut |fact| {
            if found.len() < 8 * PREMISES_OF_A_MERGE {
                found.extend(Premise::of(self.facts.states.query(state), fact));
            }
        });
        // A fact can bear on a leaf by way of another, as a counter's limit does on an index.
        let mut near = leaves.to_vec();
        for fact in found
            .iter()
            .filter(|fact| self.shared_leaves(fact, leaves) > 0)
        {
            near.extend(self.leaves(fact.terms()));
        }
        found.sort_by_cached_key(|fact| {
            std::cmp::Reverse([leaves, &near].map(|leaves| self.shared_leaves(fact, leaves)))
        });
        found.truncate(PREMISES_OF_A_MERGE);
        found
    }

    pub(super) fn shared_leaves(&self, premise: &Premise, leaves: &[Term]) -> usize {
        let own = self.leaves(premise.terms());
        own.iter().filter(|leaf| leaves.contains(leaf)).count()
    }
}

/// Drops each of `items` that the others can do without, from the last back. Returns whether all of
/// them `suffice`, and if not drops none.
pub(super) fn minimize<T>(items: &mut Vec<T>, suffice: impl Fn(&[T]) -> bool) -> bool {
    if !suffice(items) {
        return false;
    }
    for at in (0..items.len()).rev() {
        let dropped = items.remove(at);
        if !suffice(items) {
            items.insert(at, dropped);
        }
    }
    true
}
