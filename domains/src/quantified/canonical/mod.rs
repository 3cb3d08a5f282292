//! The heap side for linked structures: canonical abstraction (Sagiv, Reps and Wilhelm).
//!
//! A node that a variable points to is a class of its own. The others are summarized by the values
//! that the predicates take on them, reachability from each variable among those. Classes are
//! disjoint, and a summary may be empty, so that one shape covers lists of every length.

mod abstraction;
mod closure;
mod evaluate;
mod focus;
mod update;

pub(super) use abstraction::Outline;
pub(super) use evaluate::Evaluator;
pub(super) use focus::{Element, focus_index, focus_pointer, focus_root, separate_reached};

use super::classes::{Class, Part};
use super::exchange::{Exchange, with_last};
use super::sides::{HeapSide, Member, Update};
use super::summary::collect;
use super::truth::Truth;
use super::vocabulary::{Definition, Predicate, Sort};
use crate::{Comparison, Cond, Context, Merge, Query, Term};

/// The null pointer.
pub(super) const NULL: Class = Class::GLOBAL;

/// What a pointer field holds if it holds neither null nor a pointer to a node.
pub(super) const WILD: Class = Class(1);

/// The integers that are in no singleton. Singletons of integers may overlap each other.
pub(super) const INTEGERS: Class = Class(2);

/// The classes above come first in every element.
const FIXED_CLASSES: usize = 3;

/// Something that points to one node, or is null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Variable {
    /// A parameter of the function, or its result.
    Root(u8),
    Value(Term),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Canonical<'a> {
    /// In order of variable.
    variables: &'a [(Variable, Class)],
}

impl<'a> Canonical<'a> {
    pub fn new() -> Self {
        Self { variables: &[] }
    }

    pub fn class(&self, variable: Variable) -> Option<Class> {
        self.variables
            .iter()
            .find(|it| it.0 == variable)
            .map(|it| it.1)
    }

    /// The paper's `Translate`, for a value of the program.
    pub fn translate(&self, cx: &Context<'_>, term: Term) -> Option<Class> {
        let is_null = cx.as_constant(term) == Some(0) && cx.width(term) == crate::Width::W64;
        if is_null {
            Some(NULL)
        } else {
            self.class(Variable::Value(term))
        }
    }

    pub fn with(self, cx: &Context<'a>, variable: Variable, class: Class) -> Self {
        cx.spend(self.variables.len() / 8);
        let others = self.variables.iter().copied().filter(|it| it.0 != variable);
        let variables = cx
            .arena()
            .alloc_slice_copy(&others.chain([(variable, class)]).collect::<Vec<_>>());
        variables.sort_unstable();
        Self { variables }
    }

    /// The variables, with the singletons that they point to renamed as in `parts`.
    fn renamed(self, cx: &Context<'a>, parts: &[Part]) -> Self {
        let renamed = |&(variable, class): &(Variable, Class)| {
            Some((
                variable,
                Class(
                    parts
                        .iter()
                        .position(|part| part.renames() == Some(class))?,
                ),
            ))
        };
        Self {
            variables: collect(cx.arena(), self.variables.iter().filter_map(renamed)),
        }
    }
}

/// Whether `class` is surely null or a node that has not been freed. The address of any other
/// may have been given to a new node.
pub(super) fn is_current(facts: &Exchange<'_>, class: Class) -> bool {
    let freed = facts.vocabulary.find(&Definition::Freed);
    class != WILD && freed.is_none_or(|freed| !facts.get(freed, &[class]).may_be(true))
}

/// The classes that the field `edge` may point into from `row`.
fn targets(facts: &Exchange<'_>, edge: Predicate, row: &[Class]) -> Vec<Class> {
    if facts.sort(row[0]) != Sort::Node {
        return vec![row[0]];
    }
    let all = facts.of_sort(Sort::Pointer).into_iter();
    all.filter(|&target| facts.get(edge, &with_last(row, target)).may_be(true))
        .collect()
}

/// A field holds exactly one pointer.
fn exchange_edge(facts: &mut Exchange<'_>, edge: Predicate, sorts: &[Sort]) -> Option<()> {
    for row in facts.tuples_of(&sorts[..sorts.len() - 1]) {
        let mut possible = targets(facts, edge, &row);
        let is_sure = |it: &Class| {
            facts.size(*it).is_inhabited() && facts.get(edge, &with_last(&row, *it)) == Truth::TRUE
        };
        if let Some(sure) = possible.iter().copied().find(is_sure) {
            for other in possible.extract_if(.., |it| *it != sure) {
                facts.refine(edge, &with_last(&row, other), Truth::FALSE)?;
            }
        }
        match possible[..] {
            [] => facts.refute(&row)?,
            [only] if facts.size(only) == super::classes::Size::One => {
                facts.refine(edge, &with_last(&row, only), Truth::TRUE)?
            }
            [only] if row.iter().all(|&it| facts.size(it).is_inhabited()) => facts.inhabit(only)?,
            _ => {}
        }
    }
    Some(())
}

impl<'a> HeapSide<'a> for Canonical<'a> {
    fn merge_classes(
        members: &[Member<'_, 'a, Self>],
        _previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>) {
        abstraction::merge_classes(merge.cx, members)
    }

    fn match_classes(
        own: &Member<'_, 'a, Self>,
        _q: Query<'_, 'a>,
        other: &Member<'_, 'a, Self>,
    ) -> Option<Vec<Part>> {
        abstraction::match_classes(own, other)
    }

    fn namesakes(own: &Member<'_, 'a, Self>, earlier: &Member<'_, 'a, Self>) -> Vec<Option<Class>> {
        let (names, earlier) = (own.own.names(own.facts), earlier.own.names(earlier.facts));
        names
            .iter()
            .map(|name| earlier.iter().position(|it| it == name).map(Class))
            .collect()
    }

    fn exchange(&self, q: Query<'_, 'a>, facts: &mut Exchange<'a>) -> Option<()> {
        let cx = q.cx;
        for (predicate, signature) in facts.vocabulary.iter() {
            match &signature.definition {
                Definition::Edge(_) => exchange_edge(facts, predicate, &signature.sorts)?,
                Definition::Closure(step) => closure::exchange(cx, facts, predicate, *step)?,
                Definition::Formula(formula) => {
                    for tuple in facts.tuples(predicate) {
                        let mut evaluator = Evaluator::new(cx, *self, &tuple);
                        let truth = evaluator.truth(facts, formula);
                        facts.refine(predicate, &tuple, truth)?;
                        if let Some(value) = facts
                            .get(predicate, &tuple)
                            .definite()
                            .filter(|_| truth == Truth::UNKNOWN)
                        {
                            evaluator.force(facts, formula, value)?;
                        }
                    }
                }
                Definition::Freed | Definition::Test(_) => {}
            }
        }
        Some(())
    }

    fn decide(&self, cx: &Context<'a>, facts: &Exchange<'a>, cond: Cond) -> Option<bool> {
        let (a, b) = (self.translate(cx, cond.lhs)?, self.translate(cx, cond.rhs)?);
        let is_plain =
            a == b || a == NULL || b == NULL || is_current(facts, a) && is_current(facts, b);
        (is_plain && cond.comparison.order().is_none())
            .then_some((a == b) == (cond.comparison == Comparison::Eq))
    }

    fn post_assign(&self, cx: &Context<'a>, predicate: Predicate, update: &mut Update<'a>) {
        match update.after.vocabulary.definition(predicate) {
            Definition::Closure(step) => closure::update(cx, update, predicate, *step),
            Definition::Formula(formula) => update::formula(cx, *self, update, predicate, formula),
            Definition::Edge(_) | Definition::Freed | Definition::Test(_) => {}
        }
    }

    fn eliminate_classes(
        &self,
        cx: &Context<'a>,
        facts: &Exchange<'a>,
    ) -> Option<(Self, Vec<Part>)> {
        let mut parts = facts.identity();
        parts.retain(|part| !part.sources.is_empty());
        (parts.len() < facts.class_count()).then(|| (self.renamed(cx, &parts), parts))
    }
}
