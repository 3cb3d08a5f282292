//! Joining and widening numeric sides that have the same classes.

use super::fold::{compare, fold, relaxed};
use super::piece::Constraint::{Holds, Within};
use super::piece::{Constraint, Piece};
use super::relate::Relations;
use super::repartition::size_limits;
use super::variables::{Role, survives};
use super::{Description, Summaries};
use crate::quantified::{Class, Exchange, MOST_BINDINGS, MOST_COMPARED, MOST_LIMITS, Member};
use crate::slices::distinct;
use crate::{Comparison, Cond, Context, Domain, Merge, Phase, Sign, Sum, Term};
use std::iter::zip;

type Side<'a, D> = Member<'a, Summaries<'a, D>>;

impl<'a, D: Domain<'a>> Summaries<'a, D> {
    /// Covers `members`, which have the classes of `joined`. `scalars` holds after the merge.
    pub fn join(
        members: &[Side<'a, D>],
        joined: &Exchange<'a>,
        scalars: D,
        merge: &Merge<'_, 'a>,
    ) -> Self {
        let (cx, mut state, mut limits) = (merge.cx, Self::new(scalars), Vec::new());
        for limit in members.iter().flat_map(|member| member.own.limits) {
            cx.spend(limits.len() / 8);
            if !limits.contains(limit) && merge.on_side(0, limit.0).is_some() {
                limits.push(*limit);
            }
        }
        let in_scope = limits.iter().filter(|limit| merge.in_scope(limit.0));
        state.limits = cx.collect(in_scope.copied().take(MOST_LIMITS));
        let relevant = merge.bindings().iter().filter(|binding| binding.relevant);
        for binding in relevant.take(MOST_LIMITS) {
            limits.push((binding.name, Sign::Unsigned));
        }
        let limits = (merge.phase() < Phase::Weaken).then_some(&limits[..]);
        let summary = |class| {
            let first = members[0].own.pieces(class);
            let is_stable = |term| merge.in_scope(term) && survives(cx, term);
            let is_shared = members.iter().all(|side| side.own.pieces(class) == first);
            if is_shared && first.iter().all(|piece| piece.all_terms(is_stable)) {
                return first;
            }
            let mut samples = Vec::new();
            let present = members.iter().filter(|side| !side.facts.is_empty(class));
            for Member { own, side, .. } in present {
                let sample = |&piece| own.sample(cx, piece, *side);
                samples.extend(own.pieces(class).iter().filter_map(sample));
            }
            fold(cx, &samples, limits, Some(merge))
        };
        let mut classes = vec![Description::default(); joined.classes().count()];
        for class in joined.classes().filter(|&class| !joined.is_single(class)) {
            classes[class.0].pieces = summary(class);
        }
        if joined.vocabulary.predicates.is_empty() {
            state.classes = cx.collect(classes);
            return state;
        }
        let relations = name_scalars(members, joined, &mut classes, merge);
        state.classes = cx.collect(classes);
        let related = || {
            let mut facts = scalar_facts(cx, members, &relations).into_iter();
            let state = facts.try_fold(state, |state, fact| state.note(cx, fact))?;
            let mut equations = relations.equations.iter();
            equations.try_fold(state, |state, &(name, value)| state.equate(cx, name, value))
        };
        // Each fact holds on every member, so it can contradict only if no member has a state.
        related().unwrap_or(state)
    }

    /// Covers `next`, whose classes have these `namesakes` here, over the widened `scalars`.
    pub fn widen(
        &self,
        next: Self,
        namesakes: &[Option<Class>],
        scalars: D,
        merge: &Merge<'_, 'a>,
    ) -> Self {
        let (cx, mut state, stops) = (merge.cx, next, thresholds(merge, next.limits));
        (state.scalars, state.added) = (scalars, &[]);
        for (class, namesake) in (0..).map(Class).zip(namesakes) {
            if let Some([earlier]) = namesake.map(|old| self.pieces(old))
                && let [mut piece] = *next.pieces(class)
            {
                piece.facts = widened(earlier.facts, piece.facts, &stops, merge);
                state.set_pieces(cx, class, &[piece]);
            }
        }
        // A fact that the old state only implied is as stable as one that it stated.
        let mut known = self.added.to_vec();
        known.extend(next.added.iter().filter_map(|&fact| match fact {
            Holds(cond) => self.proves(cx, cond).then_some(fact),
            Within(term, _) => Constraint::beyond_structure(cx, term, self.range(cx, term)),
        }));
        for &fact in widened(&known, next.added, &stops, merge) {
            state = state.note(cx, fact).unwrap_or(state);
        }
        let equations = Vec::from_iter(next.solved.iter().map(|&(a, b)| Holds(Cond::equal(a, b))));
        state.supposing(cx, &equations).unwrap_or(state)
    }
}

/// Names the sizes and the fields of singletons, and relates them to the program's values.
fn name_scalars<'a, D: Domain<'a>>(
    members: &[Side<'a, D>],
    joined: &Exchange<'a>,
    classes: &mut [Description<'a>],
    merge: &Merge<'_, 'a>,
) -> Relations {
    let (cx, mut relations) = (merge.cx, Relations::new(merge.at));
    let column = |value: &dyn Fn(&Side<'a, D>) -> Option<Term>| -> Option<Vec<Term>> {
        let resolved = |member: &Side<'a, D>| Some(member.own.resolve(cx, value(member)?));
        members.iter().map(resolved).collect()
    };
    for class in joined.classes() {
        let sizes = column(&|member| member.own.size(class));
        classes[class.0].size = sizes.map(|sizes| relations.ghost(cx, Role::Size, sizes));
    }
    let (mut singletons, mut bound, mut mentioned) = (Vec::new(), Vec::new(), Vec::new());
    for class in joined.classes().filter(|&class| joined.is_single(class)) {
        let (mut own, mut fields) = (Vec::new(), Vec::new());
        let pieces = members[0].own.pieces(class);
        for &(field, _) in pieces.iter().flat_map(|piece| piece.fields) {
            own.extend(field.placeholder(cx).zip(Some(field)));
        }
        own.sort_unstable_by_key(|(placeholder, _)| *placeholder);
        for (_, field) in own {
            if let Some(values) = column(&|member| member.own.field(class, field)) {
                mentioned.extend(&values);
                fields.push((field, values));
            }
        }
        singletons.push((class, fields));
    }
    for binding in merge.bindings().iter().take(MOST_BINDINGS) {
        if let Some(values) = column(&|member| Some(binding.args[member.side])) {
            mentioned.extend(&values);
            bound.push((binding.name, values));
        }
    }
    for Member { own, .. } in members {
        mentioned.extend(own.solved.iter().flat_map(|&(a, b)| [a, b]));
        mentioned.extend(own.added.iter().flat_map(|fact| fact.terms()));
    }
    let mut earlier = Vec::new();
    for term in mentioned {
        earlier.extend(Sum::of(cx, term).addends().iter().map(|addend| addend.0));
    }
    earlier.retain(|&term| merge.in_scope(term) && survives(cx, term));
    let earlier = distinct(earlier).into_iter().take(MOST_BINDINGS);
    let earlier = earlier.filter_map(|term| Some((term, column(&|_| Some(term))?)));
    for (name, values) in earlier.chain(bound) {
        relations.named(cx, name, values);
    }
    for (class, fields) in singletons {
        let name = |(field, values)| (field, relations.ghost(cx, Role::Value, values));
        classes[class.0].pieces = cx.collect([Piece::single(cx, fields.into_iter().map(name))]);
    }
    relations
}

/// Ranges of the named scalars, and orders among them, that hold on every member.
fn scalar_facts<'a, D: Domain<'a>>(
    cx: &Context<'a>,
    members: &[Side<'a, D>],
    relations: &Relations,
) -> Vec<Constraint<'a>> {
    let (mut facts, mut compared) = (Vec::new(), Vec::new());
    let has_facts = members.iter().any(|member| !member.own.added.is_empty());
    for &(name, ref values) in &relations.columns {
        if cx.as_constant(name).is_some() {
            continue;
        }
        let ranges = zip(members, values).map(|(member, &value)| member.own.range(cx, value));
        let range = ranges.reduce(|all, own| all.join(&own));
        let range = range.unwrap_or(cx.node(name).range);
        if Role::of(cx, name) == Role::Size {
            // Any other bound on a size would only delay the fixpoint.
            facts.push(size_limits(cx, name, range.bounds(Sign::Unsigned).0.min(1)));
            continue;
        }
        facts.extend(Constraint::beyond_structure(cx, name, range));
        if compared.len() < MOST_COMPARED && (has_facts || values.iter().any(|&own| own != name)) {
            compared.push((name, values));
        }
    }
    for &(a, lower) in &compared {
        for &(b, upper) in compared.iter().filter(|other| other.0 != a) {
            let holds = |order| {
                let mut sides = zip(members, zip(lower, upper));
                sides.all(|(member, (&a, &b))| member.own.proves(cx, compare(cx, order, a, b)))
            };
            if holds(Comparison::ULE) {
                let strict = Some(Comparison::ULT).filter(|&order| holds(order));
                facts.push(Holds(compare(cx, strict.unwrap_or(Comparison::ULE), a, b)));
            }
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
    let widen = |&fact: &Constraint<'a>| match fact {
        _ if old.contains(&fact) => Some(fact),
        Holds(cond) => {
            let weakens = |old: &Constraint<'a>| matches!(*old, Holds(old) if relaxed(old) == cond);
            (phase < Phase::Weaken || old.iter().any(weakens)).then_some(fact)
        }
        // The scalars have to settle first: what is said of the elements that a loop leaves alone
        // can never be narrowed again.
        Within(term, _) if phase < Phase::Widen || Role::of(cx, term) == Role::Size => Some(fact),
        Within(term, range) => {
            let is_earlier = |old: &&_| matches!(**old, Within(other, _) if other == term);
            let Some(&Within(_, earlier)) = old.iter().find(is_earlier) else {
                return (phase < Phase::Weaken).then_some(fact);
            };
            if earlier.covers(range) {
                return Some(Within(term, earlier));
            }
            let stops = stops.iter().filter(|_| phase < Phase::Last);
            let stops = Vec::from_iter(stops.map(|stop| stop & range.width().mask()));
            let wide = earlier.widen(&earlier.join(range), &stops);
            Some(Constraint::within(cx, term, wide))
        }
    };
    cx.collect(new.iter().filter_map(widen))
}

/// The constants of the loop's conditions, and the bounds that the masks of stored values give.
fn thresholds(merge: &Merge<'_, '_>, limits: &[(Term, Sign)]) -> Vec<u64> {
    let (cx, conditions, mut stops) = (merge.cx, merge.hints.conditions, Vec::new());
    for term in conditions.iter().flat_map(|cond| [cond.lhs, cond.rhs]) {
        let most = cx.node(term).range.bounds(Sign::Unsigned).1 as u64;
        stops.extend([most.wrapping_sub(1), most]);
    }
    stops.extend(limits.iter().filter_map(|limit| cx.as_constant(limit.0)));
    stops
}
