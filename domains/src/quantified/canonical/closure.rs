//! Reachability: the reflexive and transitive closure of a pointer field or of a predicate.

use super::targets;
use crate::Context;
use crate::quantified::{Class, Exchange, Predicate, Sort, Truth, Update};
use crate::slices::reachable;

/// The classes that a path of `step` from `start` may lead into.
fn within_reach(facts: &Exchange<'_>, step: Predicate, start: Class) -> Vec<Class> {
    let leads = |from, to| facts.get(step, &[from, to]).may_be(true);
    reachable(start, &facts.of_sort(Sort::Node), leads)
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
        let reached = within_reach(facts, step, a);
        for &b in &nodes {
            if !reached.contains(&b) {
                facts.refine(reach, &[a, b], Truth::FALSE)?;
            } else if a == b && facts.is_single(a) || facts.get(step, &[a, b]) == Truth::TRUE {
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
            if a != b && facts.is_single(a) {
                unfold(facts, reach, step, a, b)?;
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
    let (has_a, has_b) = (facts.is_inhabited(a), facts.is_inhabited(b));
    let is = |facts: &Exchange<'_>, pair: [_; 2], truth| facts.get(reach, &pair) == truth;
    let is_field = facts.vocabulary.is_edge(step);
    for &c in nodes {
        for (applies, premise, conclusion, truth) in [
            (has_b, [b, c], [a, c], Truth::TRUE),
            (has_a, [a, c], [b, c], Truth::FALSE),
            (has_b, [c, b], [c, a], Truth::FALSE),
        ] {
            if applies && is(facts, premise, truth) {
                facts.refine(reach, &conclusion, truth)?;
            }
        }
        // Along a field, all that one node reaches lies on one path.
        if has_a && is_field && is(facts, [a, c], Truth::TRUE) && is(facts, [b, c], Truth::FALSE) {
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
    a: Class,
    b: Class,
) -> Option<()> {
    let leads_on = |&next: &Class| next != a && facts.get(reach, &[next, b]).may_be(true);
    let successors = targets(facts, step, &[a]).into_iter();
    let (onward, dead_ends): (Vec<_>, Vec<_>) = successors.partition(leads_on);
    let reaches = |facts: &Exchange<'_>| facts.get(reach, &[a, b]) == Truth::TRUE;
    match onward[..] {
        [] => facts.refine(reach, &[a, b], Truth::FALSE)?,
        [only] if reaches(facts) && facts.is_single(only) => {
            facts.refine(reach, &[only, b], Truth::TRUE)?
        }
        _ => {}
    }
    if facts.vocabulary.is_edge(step) && facts.is_inhabited(b) && reaches(facts) {
        for end in dead_ends {
            facts.refine(step, &[a, end], Truth::FALSE)?;
        }
    }
    Some(())
}

pub(super) fn update(cx: &Context<'_>, update: &mut Update<'_>, reach: Predicate, step: Predicate) {
    let mut changed = update.after.tuples(step);
    changed.retain(|pair| update.has_changed(step, pair));
    let Some(source) = changed.first().map(|pair| pair[0]).or(update.born) else {
        return;
    };
    let nodes = update.after.of_sort(Sort::Node);
    cx.spend(nodes.len().pow(3) / 16);
    let only_target = |facts: &Exchange<'_>| match targets(facts, step, &[source])[..] {
        [only] if facts.is_single(only) => Some(only),
        _ => None,
    };
    if update.after.vocabulary.is_edge(step)
        && update.born.is_none()
        && changed.iter().all(|pair| pair[0] == source)
        && let Some((old, new)) = only_target(&update.before).zip(only_target(&update.after))
    {
        return redirect(update, reach, source, old, new);
    }
    // A pair can change only if a path between the two goes through a step that has.
    let paths = [&update.before, &update.after]
        .map(|facts| Vec::from_iter(nodes.iter().map(|&from| within_reach(facts, step, from))));
    let leads = |value: bool, from: Class, to: Class| {
        let at = nodes.iter().position(|&node| node == from);
        at.is_some_and(|at| paths[usize::from(value)][at].contains(&to))
    };
    for pair in update.after.tuples(reach) {
        let (a, b) = (pair[0], pair[1]);
        let may_become = |value| {
            changed.iter().any(|link| {
                // No path went through a node before it was born.
                (value || !update.is_new(link))
                    && update.changes.get(step, link).may_be(value)
                    && leads(value, a, link[0])
                    && leads(value, link[1], b)
            })
        };
        let truth = Truth::new(leads(true, a, b), a != b || !update.after.is_single(a));
        let change = Truth::new(may_become(true), may_become(false));
        update.record(reach, &pair, truth, change);
    }
}

/// The field of the single node `source` goes from one singleton to another.
fn redirect(update: &mut Update<'_>, reach: Predicate, source: Class, old: Class, new: Class) {
    let before = update.before.clone();
    let was = |a, b| before.get(reach, &[a, b]);
    // A path that used the old edge is the only path, unless the edge is on a cycle: then some
    // nodes past it are also before it.
    let uses_old = |a, b| match was(a, source).and(was(old, b)) {
        _ if b == source => Truth::FALSE,
        through if was(old, source) == Truth::FALSE => through,
        through => through.join(Truth::FALSE),
    };
    let without = |a, b| match a == source {
        true => Truth::of(b == source),
        false => was(a, b).and(uses_old(a, b).negated()),
    };
    for pair in update.after.tuples(reach) {
        let (a, b) = (pair[0], pair[1]);
        let uses_new = was(a, source).and(without(new, b));
        let may_be_lost = uses_old(a, b).may_be(true) && uses_new.may_be(false);
        let change = Truth::new(uses_new.may_be(true), may_be_lost);
        update.record(reach, &pair, without(a, b).or(uses_new), change);
    }
}
