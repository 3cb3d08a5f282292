//! What the domains know with no event: the contract's promises, and what an expression can come to.
//!
//! To see whether a proof uses that, the term is replaced by a new unknown and the domains are asked again.

use super::examiner::Examiner;
use super::premise::{Claim, Premise, minimize};
use super::{Reason, ReasonKind, quoted};
use crate::analysis::{Point, loaded_from};
use clif_opt_domains::collections::Key;
use clif_opt_domains::{Comparison, Cond, Position, Range, Term, Var};

impl Examiner<'_, '_> {
    /// An unknown of which nothing is known, to stand for `term`.
    fn stand_in(&self, term: Term) -> Term {
        let (at, slot) = (Position::END, term.index());
        self.cx.var(self.cx.width(term), Var { at, slot })
    }

    /// The range that `term` has anywhere, unless that is all.
    pub(super) fn own_range(&self, term: Term) -> Option<Premise> {
        let range = self.cx.node(term).range;
        let says_something = range != Range::full(range.width()) && range.as_constant().is_none();
        says_something.then_some(Premise::Range(term, range))
    }

    /// The named expressions in the glossary of which `claim` needs at most the range. Those ranges that
    /// it needs come second.
    pub(super) fn whole_expressions(&self, claim: &Claim) -> (Vec<Term>, Vec<Premise>) {
        let (mut claim, mut whole, mut ranges) = (claim.clone(), Vec::new(), Vec::new());
        // A relation is shown by its atoms, so the expressions in its comparison are not the reader's.
        // And two sides with one term are equal only by how they are computed.
        let is_relation = |premise: &Premise| matches!(premise, Premise::Exact(..));
        if claim.premises.iter().any(is_relation) || claim.goal.lhs == claim.goal.rhs {
            return (whole, ranges);
        }
        for term in self.named_terms() {
            let read = self.unextended(term);
            let leaves = self.leaves([term]);
            if self.view.is_leaf(read) || leaves.iter().any(|&leaf| self.own_range(leaf).is_some())
            {
                continue;
            }
            // One that holds an earlier such expression is known only by that.
            if !self.parts(claim.terms()).contains(&term) {
                continue;
            }
            let mut range = Vec::from_iter(self.own_range(term));
            let with = |range: &[Premise]| {
                claim
                    .given(range)
                    .replacing(self.cx, term, self.stand_in(term))
            };
            if minimize(&mut range, |range| {
                with(range).is_some_and(|claim| self.follows(self.start(), &claim))
            }) && let Some(general) = with(&range)
            {
                claim = general;
                whole.push(term);
                ranges.append(&mut range);
            }
        }
        (whole, ranges)
    }

    /// What the contract promises of `unknowns`. With a `claim`, only what that needs.
    pub(super) fn promises(
        &self,
        unknowns: &[(Term, Point)],
        claim: Option<&Claim>,
    ) -> Vec<Reason> {
        let mut terms = Vec::from_iter(unknowns.iter().map(|&(term, _)| term));
        terms.sort_unstable_by_key(|&term| (self.cx.node(term).latest, term));
        terms.dedup();
        let mut facts = self.facts_in(self.start(), None, &terms);
        facts.retain(|fact| self.shared_leaves(fact, &terms) > 0);
        facts.extend(terms.iter().filter_map(|&term| self.own_range(term)));
        for &earlier in &terms {
            let location = |term| self.cx.rising_at(term, Position::START);
            let is_alike =
                |&&later: &&Term| location(later).is_some() && location(later) == location(earlier);
            if let Some(&latest) = terms
                .iter()
                .rfind(is_alike)
                .filter(|&&latest| latest != earlier)
            {
                facts.push(Premise::Holds(Cond::new(Comparison::ULE, earlier, latest)));
            }
        }
        if let Some(claim) = claim {
            // An unknown that the claim does not show may have let a comparison become a constant.
            let used = self.leaves(claim.terms());
            let (mut visible, hidden): (Vec<_>, Vec<_>) = facts
                .into_iter()
                .partition(|fact| self.shared_leaves(fact, &used) > 0);
            minimize(&mut visible, |facts| {
                let mut hide = |part| terms.contains(&part).then(|| self.stand_in(part));
                let general = claim
                    .given(facts)
                    .map(|term| self.cx.rewrite(term, &mut hide));
                general.is_some_and(|claim| self.follows(self.start(), &claim))
            });
            facts = [visible, hidden].concat();
        }
        Vec::from_iter(facts.iter().filter_map(|fact| self.promise(fact, unknowns)))
    }

    fn promise(&self, fact: &Premise, unknowns: &[(Term, Point)]) -> Option<Reason> {
        let name = |term| {
            let &(_, point) = unknowns.iter().find(|&&(own, _)| own == term)?;
            Some(self.words(point))
        };
        let [subject, other] = fact.terms();
        if subject != other && self.cx.is_rising(subject) && self.cx.is_rising(other) {
            let (earlier, later) = (name(subject)?.term(subject), name(other)?.term(other));
            let text =
                format!("`{earlier} <= {later}`, since the contract says that it never decreases");
            return Some(ReasonKind::Contract.note(text));
        }
        let text = quoted(
            fact.texts(self.leaves(fact.terms()).into_iter().find_map(name)?)
                .iter(),
        )?;
        let is_promised =
            loaded_from(self.cx, subject).is_some() || self.own_range(subject).is_none();
        Some(match is_promised {
            true => ReasonKind::Contract.note(format!("{text}, as the contract promises")),
            false => ReasonKind::Range.note(format!("{text} on any path")),
        })
    }
}
