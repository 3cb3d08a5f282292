//! Operations on whole states, written once for every domain.

use crate::overflow::Exact;
use crate::query::{Connective, connective_depth};
use crate::{
    Comparison, Cond, Context, Domain, Effort, Fact, Hints, Merge, Position, Query, Sum, Term,
};
use smallvec::SmallVec;

/// `state` with `cond` added, or `None` if it cannot hold.
pub fn assume<'a, D: Domain<'a>>(cx: &Context<'a>, state: D, cond: Cond) -> Option<D> {
    assume_within(cx, state, cond.simplified(cx), connective_depth(cx))
}

/// Conditions of which one holds, and how much deeper they may be taken apart.
type Alternatives = SmallVec<[([Cond; 2], u32); 2]>;

fn assume_within<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    state: D,
    cond: Cond,
    depth: u32,
) -> Option<D> {
    // Alternatives come last, when most is known against them.
    let mut alternatives = Alternatives::new();
    let mut state = assume_conjuncts(cx, state, cond, depth, &mut alternatives)?;
    for &(parts, depth) in &alternatives {
        let add = |part| assume_within(cx, state, part, depth);
        state = match parts.map(|part| is_refuted(cx, &state, part)) {
            [true, true] => return None,
            [true, false] => add(parts[1])?,
            [false, true] => add(parts[0])?,
            [false, false] => state,
        };
    }
    Some(state)
}

fn assume_conjuncts<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    state: D,
    cond: Cond,
    depth: u32,
    alternatives: &mut Alternatives,
) -> Option<D> {
    if let Some(holds) = cond.decided(cx) {
        return holds.then_some(state);
    }
    cx.spend(1);
    let mut state = state.assume(Query::new(cx, &state), cond)?;
    if cx.effort() == Effort::Thorough {
        state = assume_exactness(cx, state, cond)?;
    }
    match Connective::of(cx, cond).filter(|_| depth > 0) {
        Some(Connective::Both(parts)) => {
            for part in parts {
                // Relations that contradict each other go unnoticed unless they are asked about.
                if cx.effort() == Effort::Thorough
                    && Query::new(cx, &state).refutes_comparison(part)
                {
                    return None;
                }
                state = assume_conjuncts(cx, state, part, depth - 1, alternatives)?;
            }
        }
        Some(Connective::Either(parts)) => alternatives.push((parts, depth - 1)),
        None => {}
    }
    Some(state)
}

fn is_refuted<'a>(cx: &Context<'a>, state: &impl Domain<'a>, cond: Cond) -> bool {
    let q = Query::new(cx, state);
    match cx.effort() {
        Effort::Cheap => q.decide_by_ranges(cond) == Some(false),
        Effort::Thorough => q.proves(cond.negated()),
    }
}

/// `state`, which has assumed `cond`, with what follows if that is an overflow test.
#[inline(never)]
fn assume_exactness<'a, D: Domain<'a>>(cx: &Context<'a>, mut state: D, cond: Cond) -> Option<D> {
    let stated = Exact::stated_by(cx, cond);
    let all = match stated {
        Some(exact) => SmallVec::from_slice(&[exact]),
        None => Exact::implied_by(Query::new(cx, &state), cond),
    };
    for exact in all {
        if stated.is_none() {
            let own = exact.cond(cx);
            state = match own.decided(cx) {
                Some(holds) => holds.then_some(state)?,
                None => state.assume(Query::new(cx, &state), own)?,
            };
        }
        let (q, result) = (Query::new(cx, &state), exact.result(cx));
        state = state.restrict(q, result, &exact.range(q)?)?;
    }
    Some(state)
}

/// `state` with what follows for `name`, which is `arms[0]` if `cond` holds and else `arms[1]`.
/// This treats a selection at the position `at` as a branch and a merge.
pub fn choose<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    state: D,
    cond: Cond,
    name: Term,
    arms: [Term; 2],
    at: Position,
) -> D {
    let (Some(yes), Some(no)) = (assume(cx, state, cond), assume(cx, state, cond.negated())) else {
        return state;
    };
    let (sides, conditions) = ([Query::new(cx, &yes), Query::new(cx, &no)], [cond]);
    let mut merge = Merge::new(cx, at, &sides);
    merge.hints = Hints::new(&conditions, &[]);
    merge.bind(name, &arms);
    D::join(&[yes, no], None, &mut merge)
}

pub(crate) fn add_fact<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    state: D,
    fact: &Fact<'_>,
    rewrite: &dyn Fn(Term) -> Option<Term>,
) -> Option<D> {
    let cond = match fact {
        Fact::Range(term, range) => {
            return rewrite(*term).map_or(Some(state), |term| {
                state.restrict(Query::new(cx, &state), term, range)
            });
        }
        Fact::Holds(cond) => Some(*cond),
        Fact::Linear(linear) => linear.as_cond(cx),
        _ => None,
    };
    let rewritten = cond.and_then(|cond| cond.try_map(rewrite));
    rewritten.map_or(Some(state), |cond| assume(cx, state, cond))
}

/// A state that knows what `a` and `b` know, or `None` if they contradict each other.
///
/// Over [`Subterm`](crate::Subterm) this is the quasi-meet of Gange et al.: variables that the two
/// make equal stay so, each keeps one definition, and both definitions tighten its range. The
/// result covers the intersection, but need not be the least state that does.
pub fn meet<'a, D: Domain<'a>>(cx: &Context<'a>, a: D, b: D) -> Option<D> {
    let mut state = Some(a.reconcile(cx, &b));
    b.facts(cx, &a, &mut |fact| {
        state = state.and_then(|state| add_fact(cx, state, &fact, &Some))
    });
    state
}

/// A term without `var` that equals it: Chang and Leino's `EquivalentExpr`.
pub fn equivalent<'a, D: Domain<'a>>(cx: &Context<'a>, state: &D, var: Term) -> Option<Term> {
    let q = Query::new(cx, state);
    let constant = q.range(var).as_constant();
    let mut found = constant.map(|value| cx.constant(cx.width(var), value));
    state.facts(cx, &D::top(), &mut |fact| {
        let cond = match fact {
            Fact::Holds(cond) if cond.comparison == Comparison::Eq => Some(cond),
            Fact::Linear(linear) => linear
                .as_cond(cx)
                .map(|order| Cond::equal(order.lhs, order.rhs))
                .filter(|&equation| q.proves(equation)),
            _ => None,
        };
        found = found.or_else(|| solve(cx, cond?, var));
    });
    found
}

fn solve(cx: &Context<'_>, equation: Cond, var: Term) -> Option<Term> {
    let difference = Sum::difference(cx, equation.lhs, equation.rhs);
    let &(_, factor) = difference.addends().iter().find(|addend| addend.0 == var)?;
    let is_unit = factor == 1 || factor == difference.width().mask();
    let solution = cx.add_scaled(var, difference.finish(cx), factor.wrapping_neg());
    (is_unit && !cx.may_contain(solution, var)).then_some(solution)
}

/// `state` without any mention of `var`. Its facts pass to an [`equivalent`] term if there is
/// one. Terms that no fact mentions any longer are garbage, and go with it.
pub fn eliminate<'a, D: Domain<'a>>(cx: &Context<'a>, state: &D, var: Term) -> D {
    let stand_in = equivalent(cx, state, var);
    let rewrite = |term| match stand_in {
        Some(stand_in) => cx.substitute(term, &[(var, stand_in)]),
        None => (!cx.may_contain(term, var)).then_some(term),
    };
    let mut result = D::top();
    state.facts(cx, &D::top(), &mut |fact| {
        result = add_fact(cx, result, &fact, &rewrite).unwrap_or(result)
    });
    result
}
