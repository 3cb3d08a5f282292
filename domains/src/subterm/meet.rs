//! The quasi-meet of definitions and equations, the paper's Fig. 6.
//!
//! ```text
//! t = u + G        a definition from a merge
//! assume t == n    so n is defined as t, and a later n < 100 tightens u
//! ```
//!
//! Together they can give a variable several definitions, and cyclic ones. So their terms are
//! sorted into congruence classes, the variables of a class are defined as its leader, and that
//! one gets the best definition that closes no cycle. Each result is an equality that follows
//! from the input, so no choice can be unsound.

use super::counter::is_counter;
use crate::collections::Map;
use crate::congruence::Equations;
use crate::{Context, Shape, Term};
use std::cmp::Reverse;

/// Larger systems are not met.
const MOST_TERMS: usize = 128;

type Definitions<'a> = Map<'a, Term, Term>;

/// Definitions to add to `kept`, which follow from it and `equations`. It reads only the part of
/// `kept` that the equations reach, and has no answer if that is large or contradicts them.
pub(super) fn quasi_meet<'a>(
    cx: &Context<'a>,
    kept: Definitions<'a>,
    equations: &[(Term, Term)],
) -> Option<Vec<(Term, Term)>> {
    let terms = reachable(cx, kept, equations.iter().flat_map(|&(a, b)| [a, b]))?;
    let is_var = |term: &Term| matches!(cx.shape(*term), Shape::Var(_));
    let mut closure = Equations::default();
    for &var in &terms {
        if let Some(&definition) = kept.get(var) {
            closure = closure.with(cx, var, definition)?.0;
        }
    }
    for &(a, b) in equations {
        closure = closure.with(cx, a, b)?.0;
    }
    let classes: Vec<Term> = (terms.iter().map(|&term| closure.canonical(cx, term))).collect();
    let class_of = |term| terms.binary_search(&term).ok().map(|at| classes[at]);
    // The closure forgets equations when it is full, so those that were given count as they are.
    let equals = |of: Term| {
        cx.spend(1 + terms.len() / 8);
        let given = equations.iter().filter(move |equation| equation.0 == of);
        let same = move |term: &Term| class_of(*term) == class_of(of);
        (terms.iter().copied().filter(same)).chain(given.map(|equation| equation.1))
    };

    // A counter has to stay as it is, or the definitions over it would no longer show a stride.
    let is_free = |var: &Term| kept.get(*var).is_none() && !is_counter(cx, *var);
    let mut free: Vec<Term> = (terms.iter().copied().filter(is_var).filter(is_free)).collect();
    let (mut all, mut found) = (kept, Vec::new());
    // Takes the first of `candidates` in which `var` does not occur.
    let mut define = |var: Term, candidates: Vec<Term>| {
        for term in candidates {
            if reachable(cx, all, [term]).is_some_and(|parts| !parts.contains(&var)) {
                all = all.insert(cx.arena(), var, term);
                found.push((var, term));
                return true;
            }
        }
        false
    };
    // The leader of a class is a variable that is defined already, or else the oldest.
    free.retain(|&var| {
        let variables = equals(var).filter(is_var);
        let leader = variables.min_by_key(|other| (is_free(other), cx.node(*other).latest, *other));
        !define(var, Vec::from_iter(leader))
    });
    for var in free {
        // A constant says most. After that, the term whose parts the most variables share.
        let mut candidates: Vec<Term> = equals(var).filter(|term| !is_var(term)).collect();
        candidates.sort_by_cached_key(|&term| {
            let shared = cx.shape(term).children().flat_map(equals).filter(is_var);
            (cx.as_constant(term).is_none(), Reverse(shared.count()))
        });
        define(var, candidates);
    }
    Some(found)
}

/// `roots`, their parts and their definitions, in order of id, unless those are too many.
fn reachable<'a>(
    cx: &Context<'a>,
    definitions: Definitions<'a>,
    roots: impl IntoIterator<Item = Term>,
) -> Option<Vec<Term>> {
    let (mut found, mut work) = (Vec::new(), Vec::from_iter(roots));
    while let Some(term) = work.pop() {
        if let Err(at) = found.binary_search(&term) {
            if found.len() == MOST_TERMS {
                return None;
            }
            cx.spend(1);
            found.insert(at, term);
            work.extend(cx.shape(term).children());
            work.extend(definitions.get(term));
        }
    }
    Some(found)
}
