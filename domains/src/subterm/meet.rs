//! The quasi-meet of definitions, the paper's Fig. 6.
//!
//! Two sets of definitions together can give a variable several, and cyclic ones. So their terms
//! are sorted into congruence classes, the variables of a class are defined as its oldest, and that
//! one gets the best definition that closes no cycle. Each result is an equality that follows from
//! the two sets.

use crate::collections::Map;
use crate::term::Mark;
use crate::{Context, Shape, Term};
use std::cmp::Reverse;

/// Larger systems are not met.
const MOST_TERMS: usize = 128;

pub(super) type Definitions<'a> = Map<'a, Term, Term>;

/// Definitions that follow from `a` and `b`, if those are small enough.
pub(super) fn quasi_meet<'a>(
    cx: &Context<'a>,
    a: Definitions<'a>,
    b: Definitions<'a>,
) -> Option<Definitions<'a>> {
    let mut equations = Vec::new();
    for side in [a, b] {
        side.changes(cx.arena(), Map::default(), |var, &term, _| {
            equations.push((var, term))
        });
    }
    let mut classes = Classes::of(cx, equations.iter().flat_map(|&(var, term)| [var, term]))?;
    for &(var, term) in &equations {
        classes.unite(var, term);
    }
    classes.close(cx);

    let is_var = |term: &Term| matches!(cx.shape(*term), Shape::Var(_));
    let variables = |of| classes.members(of).filter(is_var);
    let mut result = Definitions::default();
    let define = |result: &mut Definitions<'a>, var, term| {
        cx.node(var).mark(Mark::Definition);
        *result = result.insert(cx.arena(), var, term);
    };
    let mut oldest = Vec::new();
    for var in classes.terms.iter().copied().filter(is_var) {
        match variables(var).min_by_key(|&it| (cx.node(it).latest, it)) {
            Some(first) if first != var => define(&mut result, var, first),
            _ => oldest.push(var),
        }
    }
    for var in oldest {
        // A constant says most. After that, the term whose parts the most variables share.
        let worth = |term: &Term| {
            let shared = cx.shape(*term).children().flat_map(variables).count();
            (cx.as_constant(*term).is_some(), shared, Reverse(*term))
        };
        let candidates = classes.members(var).filter(|term| !is_var(term));
        let acyclic = candidates.filter(|&term| !reaches(cx, result, term, var));
        if let Some(term) = acyclic.max_by_key(worth) {
            define(&mut result, var, term);
        }
    }
    Some(result)
}

/// Whether `var` occurs in `term`, once `definitions` are followed.
fn reaches<'a>(cx: &Context<'a>, definitions: Definitions<'a>, term: Term, var: Term) -> bool {
    let parts = |term| (cx.shape(term).children()).chain(definitions.get(term).copied());
    reachable([term], parts).is_none_or(|terms| terms.contains(&var))
}

fn reachable<I: Iterator<Item = Term>>(
    roots: impl IntoIterator<Item = Term>,
    parts: impl Fn(Term) -> I,
) -> Option<Vec<Term>> {
    let (mut found, mut work) = (Vec::new(), Vec::from_iter(roots));
    while let Some(term) = work.pop() {
        if !found.contains(&term) {
            (found.len() < MOST_TERMS).then(|| found.push(term))?;
            work.extend(parts(term));
        }
    }
    Some(found)
}

/// A partition of some terms and all their parts.
struct Classes {
    /// In order of id.
    terms: Vec<Term>,
    /// For each, the first term of its class.
    leaders: Vec<Term>,
}

impl Classes {
    fn of(cx: &Context<'_>, roots: impl IntoIterator<Item = Term>) -> Option<Self> {
        let mut terms = reachable(roots, |term| cx.shape(term).children())?;
        terms.sort_unstable();
        let leaders = terms.clone();
        Some(Self { terms, leaders })
    }

    fn leader(&self, term: Term) -> Term {
        (self.terms.binary_search(&term)).map_or(term, |at| self.leaders[at])
    }

    fn members(&self, of: Term) -> impl Iterator<Item = Term> {
        let (leader, all) = (self.leader(of), self.terms.iter().zip(&self.leaders));
        all.filter(move |it| *it.1 == leader).map(|it| *it.0)
    }

    /// Returns whether the two were apart.
    fn unite(&mut self, a: Term, b: Term) -> bool {
        let (a, b) = (self.leader(a), self.leader(b));
        let later = self.leaders.iter_mut().filter(|it| **it == a.max(b));
        later.for_each(|leader| *leader = a.min(b));
        a != b
    }

    /// Unites terms that are the same once their children are replaced by their leaders.
    fn close(&mut self, cx: &Context<'_>) {
        loop {
            cx.spend(self.terms.len());
            let signature = |term| cx.map_children(term, |child| Some(self.leader(child)));
            let mut signed = Vec::from_iter(self.terms.iter().map(|&it| (signature(it), it)));
            signed.sort_unstable();
            let twins = signed.windows(2).filter(|pair| pair[0].0 == pair[1].0);
            if twins.filter(|it| self.unite(it[0].1, it[1].1)).count() == 0 {
                return;
            }
        }
    }
}
