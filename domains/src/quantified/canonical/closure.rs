//! Reachability: the reflexive and transitive closure of a pointer field or of a predicate.

use super::targets;
use crate::Context;
use crate::quantified::classes::{Class, Size};
use crate::quantified::exchange::{Classes, Exchange};
use crate::quantified::sides::Update;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Predicate, Sort};

fn is_field(facts: &Exchange<'_>, step: Predicate) -> bool {
    matches!(facts.vocabulary.definition(step), Definition::Edge(_))
}

/// The classes that a path of `step` from `start` may lead into.
fn within_reach(facts: &Exchange<'_>, step: Predicate, start: Class) -> Classes {
    let (nodes, mut found, mut next) = (facts.of_sort(Sort::Node), Classes::from_elem(start, 1), 0);
    while let Some(&from) = found.get(next) {
        let new: Classes = nodes
            .iter()
            .copied()
            .filter(|to| !found.contains(to) && facts.get(step, &[from, *to]).may_be(true))
            .collect();
        found.extend(new);
        next += 1;
    }
    found
}

pub(super) fn exchange(
    cx: &Context<'_>,
    facts: &mut Exchange<'_>,
    reach: Predicate,
    step: Predicate,
) -> Option<()> {
    let nodes = facts.of_sort(Sort::Node);
    cx.spend(nodes.len().pow(3) / 16);
    for &a in &nodes {
        let reachable = within_reach(facts, step, a);
        for &b in &nodes {
            if !reachable.contains(&b) {
                facts.refine(reach, &[a, b], Truth::FALSE)?;
            } else if a == b && facts.size(a) == Size::One
                || facts.get(step, &[a, b]) == Truth::TRUE
            {
                facts.refine(reach, &[a, b], Truth::TRUE)?;
            }
            if facts.get(reach, &[a, b]) == Truth::FALSE {
                facts.refine(step, &[a, b], Truth::FALSE)?;
            }
            // A class that does not reach itself is empty.
            if a == b && !facts.get(reach, &[a, a]).may_be(true) {
                facts.refute(&[a])?;
            }
            if facts.get(reach, &[a, b]) == Truth::TRUE {
                chain(facts, reach, step, [a, b], &nodes)?;
            }
            if a != b && facts.size(a) == Size::One {
                unfold(facts, reach, step, [a, b])?;
            }
        }
    }
    Some(())
}

/// What follows for third classes from `a` reaching `b`. A rule that goes through a class needs
/// an individual in it.
fn chain(
    facts: &mut Exchange<'_>,
    reach: Predicate,
    step: Predicate,
    [a, b]: [Class; 2],
    nodes: &[Class],
) -> Option<()> {
    let (has_a, has_b) = (facts.size(a).is_inhabited(), facts.size(b).is_inhabited());
    for &c in nodes {
        let is = |facts: &Exchange<'_>, pair: [Class; 2], value| {
            facts.get(reach, &pair).definite() == Some(value)
        };
        if has_b && is(facts, [b, c], true) {
            facts.refine(reach, &[a, c], Truth::TRUE)?;
        }
        if has_a && is(facts, [a, c], false) {
            facts.refine(reach, &[b, c], Truth::FALSE)?;
        }
        if has_b && is(facts, [c, b], false) {
            facts.refine(reach, &[c, a], Truth::FALSE)?;
        }
        // Along a field, all that one node reaches lies on one path.
        if has_a && is_field(facts, step) && is(facts, [a, c], true) && is(facts, [b, c], false) {
            facts.refine(reach, &[c, b], Truth::TRUE)?;
        }
    }
    Some(())
}

/// The single node `a` reaches another exactly if one of its successors does.
fn unfold(
    facts: &mut Exchange<'_>,
    reach: Predicate,
    step: Predicate,
    [a, b]: [Class; 2],
) -> Option<()> {
    let mut successors = targets(facts, step, &[a]);
    let dead_ends: Vec<_> = successors
        .extract_if(.., |&mut it| {
            it == a || !facts.get(reach, &[it, b]).may_be(true)
        })
        .collect();
    match (&successors[..], facts.get(reach, &[a, b]) == Truth::TRUE) {
        ([], _) => facts.refine(reach, &[a, b], Truth::FALSE)?,
        (&[only], true) if facts.size(only) == Size::One => {
            facts.refine(reach, &[only, b], Truth::TRUE)?
        }
        _ => {}
    }
    if is_field(facts, step)
        && facts.size(b).is_inhabited()
        && facts.get(reach, &[a, b]) == Truth::TRUE
    {
        dead_ends
            .into_iter()
            .try_for_each(|end| facts.refine(step, &[a, end], Truth::FALSE))?;
    }
    Some(())
}

pub(super) fn update(cx: &Context<'_>, update: &mut Update<'_>, reach: Predicate, step: Predicate) {
    let mut changed = update.after.tuples(step);
    changed.retain(|pair| update.changes.get(step, pair) != Truth::VACUOUS);
    let Some(source) = changed.first().map(|pair| pair[0]).or(update.born) else {
        return;
    };
    let nodes = update.after.of_sort(Sort::Node);
    cx.spend(nodes.len().pow(3) / 16);
    let only_target = |facts: &Exchange<'_>| match targets(facts, step, &[source])[..] {
        [only] if facts.size(only) == Size::One => Some(only),
        _ => None,
    };
    let is_one_store = is_field(&update.after, step)
        && update.born.is_none()
        && changed.iter().all(|pair| pair[0] == source);
    if let Some((old, new)) = only_target(&update.before)
        .zip(only_target(&update.after))
        .filter(|_| is_one_store)
    {
        return redirect(update, reach, source, old, new);
    }
    // A pair can change only if a path between the two goes through a step that has.
    let paths = [&update.before, &update.after].map(|facts| {
        nodes
            .iter()
            .map(|&it| within_reach(facts, step, it))
            .collect::<Vec<_>>()
    });
    let leads = |value: bool, from: Class, to: Class| {
        nodes
            .iter()
            .position(|&it| it == from)
            .is_some_and(|at| paths[usize::from(value)][at].contains(&to))
    };
    for pair in update.after.tuples(reach) {
        let may_become = |value| {
            // No path went through a node before it was born.
            let counts =
                |step: &[Class]| value || update.born.is_none_or(|born| !step.contains(&born));
            let mut steps = changed
                .iter()
                .filter(|it| counts(it) && update.changes.get(step, it).may_be(value));
            steps.any(|it| leads(value, pair[0], it[0]) && leads(value, it[1], pair[1]))
        };
        let is_itself = pair[0] == pair[1] && update.after.size(pair[0]) == Size::One;
        let truth = Truth::new(leads(true, pair[0], pair[1]), !is_itself);
        update.record(
            reach,
            &pair,
            truth,
            Truth::new(may_become(true), may_become(false)),
        );
    }
}

/// The field of the single node `source` goes from one singleton to another.
fn redirect(update: &mut Update<'_>, reach: Predicate, source: Class, old: Class, new: Class) {
    let before = update.before.clone();
    let was = |a, b| before.get(reach, &[a, b]);
    // A path that used the old edge is the only path, unless the edge is on a cycle: then some
    // nodes past it are also before it.
    let uses_old = |a, b| {
        let through = was(a, source).and(was(old, b));
        match b == source {
            true => Truth::FALSE,
            false if was(old, source) == Truth::FALSE => through,
            false => through.join(Truth::FALSE),
        }
    };
    let without = |a, b| {
        if a == source {
            Truth::of(b == source)
        } else {
            was(a, b).and(uses_old(a, b).negated())
        }
    };
    for pair in update.after.tuples(reach) {
        let (a, b) = (pair[0], pair[1]);
        let uses_new = was(a, source).and(without(new, b));
        let change = Truth::new(
            uses_new.may_be(true),
            uses_old(a, b).may_be(true) && uses_new.may_be(false),
        );
        update.record(reach, &pair, without(a, b).or(uses_new), change);
    }
}
