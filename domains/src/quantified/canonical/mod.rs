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
pub(super) use focus::Element;

use super::{
    Class, Definition, Exchange, FREED, HeapSide, Member, Part, Predicate, Sort, Truth, Update,
    with_last,
};
use crate::slices::{distinct, lookup};
use crate::{Comparison, Cond, Context, Merge, Query, Term, Width};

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

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Canonical<'a> {
    /// In order of variable.
    variables: &'a [(Variable, Class)],
}

impl<'a> Canonical<'a> {
    pub fn class(&self, variable: Variable) -> Option<Class> {
        lookup(self.variables, variable)
    }

    /// The paper's `Translate`, for a value of the program.
    pub fn translate(&self, cx: &Context<'_>, term: Term) -> Option<Class> {
        if cx.as_constant(term) == Some(0) && cx.width(term) == Width::W64 {
            return Some(NULL);
        }
        self.class(Variable::Value(term))
    }

    /// Makes `variable` point to the singleton `class`.
    pub fn point(&mut self, cx: &Context<'a>, variable: Variable, class: Class) {
        cx.spend(self.variables.len() / 8);
        let others = self
            .variables
            .iter()
            .copied()
            .filter(|own| own.0 != variable);
        self.variables = cx.collect(distinct(others.chain([(variable, class)])));
    }

    /// The variables, with the singletons that they point to renamed as in `parts`.
    fn renamed(self, cx: &Context<'a>, parts: &[Part]) -> Self {
        let variables = cx.collect(self.variables.iter().filter_map(|&(variable, old)| {
            let new = parts.iter().position(|part| part.renames() == Some(old))?;
            Some((variable, Class(new)))
        }));
        Self { variables }
    }
}

/// Whether `class` is surely null or a node that has not been freed. The address of any other
/// may have been given to a new node.
pub(super) fn is_current(facts: &Exchange<'_>, class: Class) -> bool {
    class != WILD && !facts.get(FREED, &[class]).may_be(true)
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
        let edge_to = |target| with_last(&row, target);
        let is_sure =
            |&to: &Class| facts.is_inhabited(to) && facts.get(edge, &edge_to(to)) == Truth::TRUE;
        if let Some(sure) = possible.iter().copied().find(is_sure) {
            for other in possible.extract_if(.., |other| *other != sure) {
                facts.refine(edge, &edge_to(other), Truth::FALSE)?;
            }
        }
        match possible[..] {
            [] => facts.refute(&row)?,
            [only] if facts.is_single(only) => facts.refine(edge, &edge_to(only), Truth::TRUE)?,
            [only] if row.iter().all(|&from| facts.is_inhabited(from)) => facts.inhabit(only)?,
            _ => {}
        }
    }
    Some(())
}

impl<'a> HeapSide<'a> for Canonical<'a> {
    fn merge_classes(
        members: &[Member<'a, Self>],
        _previous: Option<Self>,
        merge: &Merge<'_, 'a>,
    ) -> (Self, Vec<Vec<Part>>) {
        let parts = abstraction::merge_classes(members);
        (members[0].own.renamed(merge.cx, &parts[0]), parts)
    }

    fn match_classes(
        _q: Query<'_, 'a>,
        ours: &Member<'a, Self>,
        other: &Member<'a, Self>,
    ) -> Option<Vec<Part>> {
        abstraction::match_classes(ours, other)
    }

    fn namesakes(later: &Member<'a, Self>, earlier: &Member<'a, Self>) -> Vec<Option<Class>> {
        let [new, old] = [later, earlier].map(|side| side.own.names(&side.facts));
        let namesake = |name| old.iter().position(|own| own == name).map(Class);
        new.iter().map(namesake).collect()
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
                        let known = facts.get(predicate, &tuple).definite();
                        if let Some(value) = known.filter(|_| truth == Truth::UNKNOWN) {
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
            Definition::Formula(formula) => {
                for tuple in update.after.tuples(predicate) {
                    let change = Evaluator::new(cx, *self, &tuple).change(update, formula);
                    if change != Truth::VACUOUS || update.is_new(&tuple) {
                        let truth = Evaluator::new(cx, *self, &tuple).truth(&update.after, formula);
                        update.record(predicate, &tuple, truth, change);
                    }
                }
            }
            Definition::Edge(_) | Definition::Freed | Definition::Test(_) => {}
        }
    }

    fn eliminate_classes(&self, cx: &Context<'a>, old: &Exchange<'a>) -> Option<(Self, Vec<Part>)> {
        let mut parts = old.identity();
        parts.retain(|part| !part.sources.is_empty());
        (parts.len() < old.classes().count()).then(|| (self.renamed(cx, &parts), parts))
    }
}
