//! The operations of a product on conjunctions of mixed facts: Figures 6 and 7 of the paper.

use super::purify::{Names, Pure};
use super::{MOST_PAIRS, Product, Strength, Theory, Variable};
use crate::{Comparison, Cond, Context, Encoding, Shape, Term};

/// A term that the result of a join may use for what is one term on each side.
#[derive(Clone, Copy)]
pub(super) struct Named {
    pub name: Term,
    pub sides: [Term; 2],
}

/// The operands of a join, and what its result may mention.
pub(super) struct Sides<'s> {
    pub facts: [&'s [Cond]; 2],
    pub named: &'s [Named],
    /// Whether a term means the same on both sides and in the result.
    pub keeps: &'s dyn Fn(Term) -> bool,
    /// Whether the outermost operation of a term does.
    pub keeps_operation: &'s dyn Fn(Term) -> bool,
}

fn operands(facts: &[Cond]) -> impl Iterator<Item = Term> {
    facts.iter().flat_map(|fact| [fact.lhs, fact.rhs])
}

impl<A: Theory, B: Theory, S: Strength> Product<'_, A, B, S> {
    fn opens(cx: &Context<'_>, term: Term) -> bool {
        A::interprets(cx, term) || B::interprets(cx, term)
    }

    fn saturated(cx: &Context<'_>, mut pure: Pure<A, B>) -> Pure<A, B> {
        if S::SHARES_EQUALITIES {
            pure.saturate(cx);
        }
        pure
    }

    /// Whether `goal` follows from `facts`.
    pub fn follows(cx: &Context<'_>, facts: &[Cond], goal: Cond) -> bool {
        Self::which_follow(cx, facts, &[goal])[0]
    }

    pub(super) fn which_follow(cx: &Context<'_>, facts: &[Cond], goals: &[Cond]) -> Vec<bool> {
        let name = |more: &[Cond]| {
            let roots = operands(goals).chain(operands(facts)).chain(operands(more));
            Names::of(cx, roots, |term| Self::opens(cx, term))
        };
        let mut names = name(&[]);
        let mut encodings = Vec::new();
        if facts.iter().any(|fact| Encoding::is_tagged(cx, fact.lhs)) {
            let mut encoding = Encoding::default();
            let encode = |&(_, term, _): &_| Some(Cond::equal(term, encoding.encode(cx, term)?));
            encodings = names.definitions.iter().filter_map(encode).collect();
            names = name(&encodings);
        }
        let mut pure = Pure::of(cx, &names);
        pure.assume_all(cx, &mut names, facts);
        pure.assume_all(cx, &mut names, &encodings);
        let pure = Self::saturated(cx, pure);
        goals
            .iter()
            .map(|&goal| pure.entails(cx, &mut names, goal))
            .collect()
    }

    /// What `facts` say of the terms to `keep`.
    #[doc(hidden)]
    pub fn project_facts(
        cx: &Context<'_>,
        facts: &[Cond],
        keep: &dyn Fn(Term) -> bool,
    ) -> Vec<Cond> {
        let mut names = Names::of(cx, operands(facts), |term| Self::opens(cx, term));
        let mut pure = Pure::of(cx, &names);
        pure.assume_all(cx, &mut names, facts);
        Self::eliminate(cx, pure, names.kept(keep))
    }

    /// What both `left` and `right` imply.
    pub fn join_facts(cx: &Context<'_>, left: &[Cond], right: &[Cond]) -> Vec<Cond> {
        Self::combine_plain(cx, [left, right], false)
    }

    /// Like [`join_facts`](Self::join_facts), with each theory's widening in place of its join.
    #[doc(hidden)]
    pub fn widen_facts(cx: &Context<'_>, old: &[Cond], next: &[Cond]) -> Vec<Cond> {
        Self::combine_plain(cx, [old, next], true)
    }

    fn combine_plain(cx: &Context<'_>, facts: [&[Cond]; 2], widens: bool) -> Vec<Cond> {
        let sides = Sides {
            facts,
            named: &[],
            // To keep an alien term would be to mix the theories.
            keeps: &|term| S::MIXES_TERMS || !Self::opens(cx, term),
            keeps_operation: &|_| true,
        };
        Self::combine(cx, &sides, widens)
    }

    pub(super) fn combine(cx: &Context<'_>, sides: &Sides<'_>, widens: bool) -> Vec<Cond> {
        let roots = |side: usize| {
            let args = sides.named.iter().map(move |named| named.sides[side]);
            args.chain(operands(sides.facts[side]))
        };
        let opens = |term| Self::opens(cx, term) && (sides.keeps_operation)(term);
        let mut names = Names::of(cx, roots(0).chain(roots(1)), opens);
        let shared = Pure::of(cx, &names);
        let mut pure = sides.facts.map(|facts| {
            let mut pure = shared.clone();
            pure.assume_all(cx, &mut names, facts);
            Self::saturated(cx, pure)
        });
        let mut known = names.kept(sides.keeps);

        // A named value is a pair variable that is not eliminated.
        let name_sides = |named: &Named| named.sides.map(|term| names.name(cx, term));
        let mut pairs: Vec<_> = sides.named.iter().map(name_sides).collect();
        known.extend(sides.named.iter().map(|named| Some(named.name)));
        if S::MIXES_TERMS {
            let occurs = [0, 1].map(|side| {
                let roots: Vec<_> = roots(side).map(|term| names.name(cx, term)).collect();
                names.below(roots)
            });
            add_pairs(cx, &names, &pure, &occurs, &mut pairs);
        }
        for pair in pairs {
            let var = names.push(pair[0].width);
            for (side, member) in pure.iter_mut().zip(pair) {
                side.equate(cx, var, member);
            }
        }
        known.resize(names.terms.len(), None);

        let [left, right] = pure;
        let joined = if left.is_contradictory(cx) {
            right
        } else if right.is_contradictory(cx) {
            left
        } else if widens {
            let first = left.first.widen(cx, &right.first);
            Pure::new(first, left.second.widen(cx, &right.second))
        } else {
            let first = left.first.join(cx, &right.first);
            Pure::new(first, left.second.join(cx, &right.second))
        };
        Self::eliminate(cx, joined, known)
    }

    /// Figure 7. A variable that either theory can define is replaced, and the rest are projected.
    fn eliminate(cx: &Context<'_>, pure: Pure<A, B>, mut known: Vec<Option<Term>>) -> Vec<Cond> {
        let pure = Self::saturated(cx, pure);
        let mut has_news = S::MIXES_TERMS;
        while std::mem::take(&mut has_news) {
            for (var, term) in pure.first.definitions(cx, &|var| known[var.index()]) {
                known[var.index()] = Some(term);
            }
            for (var, term) in pure.second.definitions(cx, &|var| known[var.index()]) {
                has_news |= known[var.index()].replace(term).is_none();
            }
        }
        let spelling = |var: Variable| known[var.index()];
        let (mut projected, mut facts) = (pure.first.project(cx, &spelling), Vec::new());
        projected.extend(pure.second.project(cx, &spelling));
        let mut differences = Vec::new();
        for fact in projected {
            if fact.comparison == Comparison::Eq {
                let difference = cx.sub(fact.lhs, fact.rhs);
                if cx.as_constant(difference).is_some() || differences.contains(&difference) {
                    continue;
                }
                differences.extend([difference, cx.scale(difference, u64::MAX)]);
            }
            if fact.decided(cx).is_none() {
                facts.push(fact);
            }
        }
        facts
    }
}

/// Adds the pair variables that can matter.
///
/// The paper pairs every variable with every other. But a pair survives elimination only as an
/// alien term: as an application, or as an argument of one, which both sides must then have. So it
/// is enough to pair applications of one function, and their arguments, once for each two classes.
fn add_pairs<A: Theory, B: Theory>(
    cx: &Context<'_>,
    names: &Names,
    pure: &[Pure<A, B>; 2],
    occurs: &[Vec<bool>; 2],
    pairs: &mut Vec<[Variable; 2]>,
) {
    let classes = |pair: [Variable; 2]| [pure[0].class(pair[0]), pure[1].class(pair[1])];
    let applications = |side: usize| {
        (names.definitions.iter()).filter_map(move |(var, term, args)| match cx.shape(*term) {
            Shape::Apply(op, _) if occurs[side][var.index()] => Some((op, *var, args)),
            _ => None,
        })
    };
    let limit = pairs.len() + MOST_PAIRS;
    for (op, left, left_args) in applications(0) {
        for (_, right, right_args) in applications(1).filter(|other| other.0 == op) {
            let crossed = left_args.iter().zip(right_args.iter().rev());
            let args =
                (left_args.iter().zip(right_args)).chain(crossed.filter(|_| op.is_commutative()));
            for pair in args.map(|(&a, &b)| [a, b]).chain([[left, right]]) {
                let mut taken = pairs.iter().copied().chain(pair.map(|var| [var, var]));
                if pair[0].width == pair[1].width && taken.all(|old| classes(old) != classes(pair))
                {
                    pairs.push(pair);
                }
                if pairs.len() == limit {
                    return;
                }
            }
        }
    }
}
