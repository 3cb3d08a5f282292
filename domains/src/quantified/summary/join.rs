//! Joining and widening numeric sides that have the same classes.

use super::fold::{compare, fold, relaxed};
use super::piece::{Constraint, Piece, collect};
use super::relate::Relations;
use super::repartition::size_limits;
use super::variables::Role;
use super::{Description, MOST_LIMITS, Summaries};
use crate::quantified::classes::{Class, Size};
use crate::quantified::exchange::Exchange;
use crate::quantified::sides::Member;
use crate::quantified::vocabulary::Field;
use crate::{Comparison, Context, Domain, Merge, Phase, Sign, Sum, Term};

const MOST_BINDINGS: usize = 16;

/// How many scalars are compared pair by pair.
const MOST_COMPARED: usize = 10;

type Members<'m, 'a, D> = [Member<'m, 'a, Summaries<'a, D>>];

/// Whether `term` has none of the variables that a join renames.
pub(super) fn survives(cx: &Context<'_>, term: Term) -> bool {
    !Role::Value.occurs_in(cx, term) && !Role::Size.occurs_in(cx, term)
}

pub(super) fn join<'a, D: Domain<'a>>(
    members: &Members<'_, 'a, D>,
    joined: &Exchange<'a>,
    scalars: D,
    merge: &Merge<'_, 'a>,
) -> Summaries<'a, D> {
    let cx = merge.cx;
    let mut limits = Vec::new();
    for limit in members.iter().flat_map(|it| it.own.limits) {
        cx.spend(limits.len() / 8);
        if !limits.contains(limit) && merge.on_side(0, limit.0).is_some() {
            limits.push(*limit);
        }
    }
    let mut state = Summaries::new(scalars);
    state.limits = collect(
        cx.arena(),
        limits
            .iter()
            .copied()
            .filter(|it| merge.in_scope(it.0))
            .take(MOST_LIMITS),
    );
    let bindings = merge
        .bindings()
        .iter()
        .filter(|it| it.relevant)
        .take(MOST_LIMITS);
    limits.extend(bindings.map(|it| (it.name, Sign::Unsigned)));
    let is_open = merge.phase() < Phase::Weaken;
    let summary = |class: Class| {
        let first = members[0].own.classes[class.0].pieces;
        let is_stable =
            |piece: &Piece<'a>| piece.all_terms(|term| merge.in_scope(term) && survives(cx, term));
        if members
            .iter()
            .all(|it| it.own.classes[class.0].pieces == first)
            && first.iter().all(is_stable)
        {
            return first;
        }
        let present = members
            .iter()
            .filter(|it| it.facts.size(class) != Size::Empty);
        let samples: Vec<_> = present
            .flat_map(|it| it.own.samples(cx, it.own.classes[class.0].pieces, it.side))
            .collect();
        fold(cx, &samples, is_open.then_some(&limits), Some(merge))
    };
    let describe = |class| Description {
        pieces: if joined.size(class) == Size::One {
            &[]
        } else {
            summary(class)
        },
        size: None,
    };
    let mut classes: Vec<_> = joined.classes().map(describe).collect();
    if joined.vocabulary.predicates.is_empty() {
        state.classes = collect(cx.arena(), classes);
        return state;
    }
    let relations = name_scalars(members, joined, &mut classes, merge);
    state.classes = collect(cx.arena(), classes);
    // Each fact holds on every member, so it can contradict only if no member has a state.
    let with_facts = scalar_facts(members, &relations, merge)
        .into_iter()
        .try_fold(state, |state, fact| state.note(cx, fact));
    let solve =
        |state: Summaries<'a, D>, &(name, value): &(Term, Term)| state.equate(cx, name, value);
    with_facts
        .and_then(|state| relations.equations.iter().try_fold(state, solve))
        .unwrap_or(state)
}

/// Names the sizes and the fields of singletons, and relates them to the program's values.
fn name_scalars<'a, D: Domain<'a>>(
    members: &Members<'_, 'a, D>,
    joined: &Exchange<'a>,
    classes: &mut [Description<'a>],
    merge: &Merge<'_, 'a>,
) -> Relations {
    let cx = merge.cx;
    let mut relations = Relations::new(merge.at);
    let column =
        |value: &dyn Fn(&Member<'_, 'a, Summaries<'a, D>>) -> Option<Term>| -> Option<Vec<Term>> {
            members
                .iter()
                .map(|it| Some(it.own.resolve(cx, value(it)?)))
                .collect()
        };
    for class in joined.classes() {
        classes[class.0].size =
            column(&|it| it.own.size(class)).map(|sizes| relations.ghost(cx, Role::Size, sizes));
    }
    let singletons: Vec<_> = joined
        .classes()
        .filter(|&it| joined.size(it) == Size::One)
        .collect();
    let mut fields = Vec::new();
    for &class in &singletons {
        let own = members[0].own.classes[class.0]
            .pieces
            .iter()
            .flat_map(|piece| piece.fields);
        let mut own: Vec<_> = own
            .filter_map(|it| Some((it.0.placeholder(cx)?, it.0)))
            .collect();
        own.sort_unstable_by_key(|it| it.0);
        fields.extend(own.into_iter().filter_map(|(_, field)| {
            Some((class, field, column(&|it| it.own.field(class, field))?))
        }));
    }
    let bindings = merge.bindings().iter().take(MOST_BINDINGS);
    let bound: Vec<_> = bindings
        .filter_map(|binding| Some((binding.name, column(&|it| Some(binding.args[it.side]))?)))
        .collect();
    let solved = members
        .iter()
        .flat_map(|it| it.own.solved)
        .flat_map(|it| [it.0, it.1]);
    let mut stated = Vec::new();
    for fact in members.iter().flat_map(|it| it.own.added) {
        fact.map(|term| {
            stated.push(term);
            Some(term)
        });
    }
    let values = fields
        .iter()
        .flat_map(|it| &it.2)
        .chain(bound.iter().flat_map(|it| &it.1));
    let mentioned = solved.chain(values.copied()).chain(stated);
    let mut earlier: Vec<_> = mentioned
        .flat_map(|term| Sum::of(cx, term).addends().to_vec())
        .map(|it| it.0)
        .collect();
    earlier.retain(|&term| merge.in_scope(term) && survives(cx, term));
    earlier.sort_unstable();
    earlier.dedup();
    let earlier = earlier
        .into_iter()
        .take(MOST_BINDINGS)
        .filter_map(|term| Some((term, column(&|_| Some(term))?)));
    for (name, values) in earlier.chain(bound) {
        relations.named(cx, name, values);
    }
    let named: Vec<(Class, Field, Term)> = fields
        .into_iter()
        .map(|it| (it.0, it.1, relations.ghost(cx, Role::Value, it.2)))
        .collect();
    for class in singletons {
        let fields = collect(
            cx.arena(),
            named
                .iter()
                .filter(|it| it.0 == class)
                .map(|it| (it.1, it.2)),
        );
        classes[class.0].pieces = collect(cx.arena(), [Piece { fields, facts: &[] }]);
    }
    relations
}

/// Ranges of the named scalars, and orders among them, that hold on every member.
fn scalar_facts<'a, D: Domain<'a>>(
    members: &Members<'_, 'a, D>,
    relations: &Relations,
    merge: &Merge<'_, 'a>,
) -> Vec<Constraint<'a>> {
    let cx = merge.cx;
    let (mut facts, mut compared) = (Vec::new(), Vec::new());
    for (name, values) in relations
        .columns
        .iter()
        .filter(|it| cx.as_constant(it.0).is_none())
    {
        let ranges = members
            .iter()
            .zip(values)
            .map(|(it, &value)| it.own.range(cx, value));
        let range = ranges
            .reduce(|all, range| all.join(&range))
            .unwrap_or(cx.node(*name).range);
        if Role::of(cx, *name) == Role::Size {
            // Any other bound on a size would only delay the fixpoint.
            facts.push(size_limits(
                cx,
                *name,
                range.bounds(Sign::Unsigned).0.min(1),
            ));
            continue;
        }
        if !range.covers(&cx.node(*name).range) {
            facts.push(Constraint::Within(*name, cx.arena().alloc(range)));
        }
        if compared.len() < MOST_COMPARED
            && !values
                .iter()
                .all(|&it| it == *name && members.iter().all(|it| it.own.added.is_empty()))
        {
            compared.push((*name, values));
        }
    }
    for (a, b) in compared
        .iter()
        .flat_map(|a| compared.iter().map(move |b| (a, b)))
        .filter(|(a, b)| a.0 != b.0)
    {
        let holds = |comparison| {
            let values = a.1.iter().zip(b.1);
            members
                .iter()
                .zip(values)
                .all(|(it, (&a, &b))| it.own.proves(cx, compare(cx, comparison, a, b)))
        };
        if holds(Comparison::ULE) {
            let comparison = if holds(Comparison::ULT) {
                Comparison::ULT
            } else {
                Comparison::ULE
            };
            facts.push(Constraint::Holds(compare(cx, comparison, a.0, b.0)));
        }
    }
    facts
}

/// Those of `new` that are no stronger than `old`, with ranges that have grown widened.
fn widened<'a>(
    old: &[Constraint<'a>],
    new: &[Constraint<'a>],
    stops: &[u64],
    merge: &Merge<'_, 'a>,
) -> &'a [Constraint<'a>] {
    let (cx, phase) = (merge.cx, merge.phase());
    let widen = |fact: &Constraint<'a>| match *fact {
        _ if old.contains(fact) => Some(*fact),
        Constraint::Holds(cond) => {
            let weakens = |old: &Constraint<'a>| matches!(*old, Constraint::Holds(old) if relaxed(old) == cond);
            (phase < Phase::Weaken || old.iter().any(weakens)).then_some(*fact)
        }
        // The scalars have to settle first: what is said of the elements that a loop leaves alone
        // can never be narrowed again.
        Constraint::Within(term, _) if phase < Phase::Widen || Role::of(cx, term) == Role::Size => {
            Some(*fact)
        }
        Constraint::Within(term, range) => {
            let earlier = old.iter().find_map(|old| match *old {
                Constraint::Within(other, range) if other == term => Some(range),
                _ => None,
            });
            let Some(earlier) = earlier else {
                return (phase < Phase::Weaken).then_some(*fact);
            };
            let stops = Vec::from_iter(
                stops
                    .iter()
                    .filter(|_| phase < Phase::Last)
                    .map(|it| it & range.width().mask()),
            );
            let wide = if earlier.covers(range) {
                *earlier
            } else {
                earlier.widen(&earlier.join(range), &stops)
            };
            Some(Constraint::Within(term, cx.arena().alloc(wide)))
        }
    };
    collect(cx.arena(), new.iter().filter_map(widen))
}

/// The constants of the loop's conditions, and the bounds that the masks of stored values give.
fn thresholds(merge: &Merge<'_, '_>, limits: &[(Term, Sign)]) -> Vec<u64> {
    let operands = merge
        .hints
        .conditions
        .iter()
        .flat_map(|cond| [cond.lhs, cond.rhs]);
    let most = |term| merge.cx.node(term).range.bounds(Sign::Unsigned).1 as u64;
    let tested = operands.flat_map(|term| [most(term).wrapping_sub(1), most(term)]);
    tested
        .chain(limits.iter().filter_map(|it| merge.cx.as_constant(it.0)))
        .collect()
}

pub(super) fn widen<'a, D: Domain<'a>>(
    old: &Summaries<'a, D>,
    next: Summaries<'a, D>,
    namesakes: &[Option<Class>],
    scalars: D,
    merge: &Merge<'_, 'a>,
) -> Summaries<'a, D> {
    let cx = merge.cx;
    let mut state = Summaries {
        scalars,
        added: &[],
        ..next
    };
    let stops = thresholds(merge, next.limits);
    for (at, namesake) in namesakes.iter().enumerate() {
        if let (Some([earlier]), [piece]) = (
            namesake.map(|it| old.classes[it.0].pieces),
            next.classes[at].pieces,
        ) {
            state = state.with_pieces(
                cx,
                Class(at),
                &[Piece {
                    facts: widened(earlier.facts, piece.facts, &stops, merge),
                    ..*piece
                }],
            );
        }
    }
    let equations = next
        .solved
        .iter()
        .map(|&(term, solution)| Constraint::Holds(crate::Cond::equal(term, solution)));
    // A fact that the old state only implied is as stable as one that it stated.
    let implied = next.added.iter().filter_map(|&fact| match fact {
        Constraint::Holds(cond) => old.proves(cx, cond).then_some(fact),
        Constraint::Within(term, _) => {
            let range = Some(old.range(cx, term)).filter(|it| !it.covers(&cx.node(term).range))?;
            Some(Constraint::Within(term, cx.arena().alloc(range)))
        }
    });
    let known: Vec<_> = old.added.iter().copied().chain(implied).collect();
    let state = widened(&known, next.added, &stops, merge)
        .iter()
        .fold(state, |state, &fact| state.note(cx, fact).unwrap_or(state));
    state
        .supposing(cx, &equations.collect::<Vec<_>>())
        .unwrap_or(state)
}
