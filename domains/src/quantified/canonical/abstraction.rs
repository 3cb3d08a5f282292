//! Canonical names, which decide what is summarized with what.

use super::{Canonical, FIXED_CLASSES, INTEGERS, Variable};
use crate::Merge;
use crate::quantified::{Class, Classes, Definition, Exchange, Member, Part, Sort, Truth, product};
use crate::slices::intern;
use std::{collections::BTreeSet, iter::zip};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Name {
    Fixed(Class),
    /// The first variable that points to it.
    Pointee(Variable),
    /// The unary predicates of the heap side, and then whether each variable reaches it.
    Summary(Vec<Truth>),
}

/// What two elements must agree on to be joined.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outline {
    /// What each variable points to.
    aliases: Vec<(Variable, Name)>,
    /// The predicates on those nodes.
    truths: Vec<Truth>,
}

impl Outline {
    /// The outline that more elements share, for when there are too many.
    pub fn coarse(mut self) -> Self {
        self.truths.clear();
        self
    }

    /// Whether an element with this outline could cover one with `other`.
    pub fn may_cover(&self, other: &Self) -> bool {
        self.aliases == other.aliases && cover(&self.truths, &other.truths)
    }
}

fn cover(wider: &[Truth], narrower: &[Truth]) -> bool {
    zip(wider, narrower).all(|(wide, &narrow)| wide.covers(narrow))
}

impl<'a> Canonical<'a> {
    fn pointees(&self) -> Vec<Class> {
        let mut classes = Vec::new();
        for &(_, class) in self.variables.iter().filter(|own| own.1.0 >= FIXED_CLASSES) {
            intern(&mut classes, class);
        }
        classes
    }

    pub(super) fn names(&self, facts: &Exchange<'_>) -> Vec<Name> {
        let (vocabulary, pointees) = (facts.vocabulary, self.pointees());
        let name = |class: Class| match self.variables.iter().find(|own| own.1 == class) {
            _ if class.0 < FIXED_CLASSES => Name::Fixed(class),
            _ if facts.sort(class) == Sort::Integer => Name::Fixed(INTEGERS),
            Some(&(variable, _)) => Name::Pointee(variable),
            None => {
                let mut truths = Vec::new();
                for (predicate, own) in vocabulary.iter() {
                    if own.sorts == [Sort::Node] && !matches!(own.definition, Definition::Test(_)) {
                        truths.push(facts.get(predicate, &[class]));
                    }
                }
                for (reach, _) in vocabulary.closures() {
                    truths.extend(pointees.iter().map(|&by| facts.get(reach, &[by, class])));
                }
                Name::Summary(truths)
            }
        };
        facts.classes().map(name).collect()
    }

    fn aliases(&self, names: &[Name]) -> Vec<(Variable, Name)> {
        let named = |&(variable, class): &(_, Class)| (variable, names[class.0].clone());
        self.variables.iter().map(named).collect()
    }

    pub fn outline(&self, facts: &Exchange<'_>) -> Outline {
        let (pointees, mut truths) = (Classes::from(self.pointees()), Vec::new());
        for (predicate, signature) in facts.vocabulary.iter() {
            let (sorts, definition) = (&signature.sorts[..], &signature.definition);
            if matches!(sorts, [] | [Sort::Node]) || matches!(definition, Definition::Closure(_)) {
                let tuples = product(sorts.iter().map(|_| pointees.clone()));
                truths.extend(tuples.iter().map(|tuple| facts.get(predicate, tuple)));
            }
        }
        let aliases = self.aliases(&self.names(facts));
        Outline { aliases, truths }
    }

    /// The variables that can be read after `merge`, if control comes from `side`.
    pub fn after(&self, merge: &Merge<'_, 'a>, side: usize) -> Self {
        let stays = |own: &(_, _)| !matches!(own.0, Variable::Value(term) if !merge.in_scope(term));
        let (cx, mut heap) = (merge.cx, *self);
        heap.variables = cx.collect(self.variables.iter().copied().filter(stays));
        // Past the budget the join gives up, and would not read the rest.
        for binding in merge.bindings().iter().take_while(|_| !cx.is_over_budget()) {
            if let Some(class) = self.translate(cx, binding.args[side]) {
                heap.point(cx, Variable::Value(binding.name), class);
            }
        }
        heap
    }
}

type Side<'a> = Member<'a, Canonical<'a>>;

/// The classes of a join on each of `members`, which agree on what their variables point to.
pub(super) fn merge_classes(members: &[Side<'_>]) -> Vec<Vec<Part>> {
    let own = Vec::from_iter(members.iter().map(|side| side.own.names(&side.facts)));
    let mut names = BTreeSet::new();
    for (Member { facts, .. }, own) in zip(members, &own) {
        let in_use = facts.classes().filter(|&class| !facts.is_empty(class));
        names.extend(in_use.map(|class| &own[class.0]));
    }
    let parts = |(Member { facts, .. }, own): (&Side<'_>, &Vec<Name>)| {
        let part = |&name: &&Name| match *name {
            Name::Fixed(fixed) => facts.union(facts.sort(fixed), |class| own[class.0] == *name),
            _ => facts.union(Sort::Node, |class| own[class.0] == *name),
        };
        names.iter().map(part).collect()
    };
    zip(members, &own).map(parts).collect()
}

pub(super) fn match_classes(side: &Side<'_>, other: &Side<'_>) -> Option<Vec<Part>> {
    let facts = &side.facts;
    let (ours, theirs) = (side.own.names(facts), other.own.names(&other.facts));
    if side.own.aliases(&ours) != other.own.aliases(&theirs) {
        return None;
    }
    if ours == theirs {
        return Some(facts.identity());
    }
    // Each of our classes goes to its namesake, or else to the first of theirs that may cover it.
    let home = |class: Class| {
        let own = &ours[class.0];
        let fits = |name: &Name| match (name, own) {
            (Name::Summary(wider), Name::Summary(own)) => cover(wider, own),
            _ => false,
        };
        let namesake = theirs.iter().position(|name| name == own);
        namesake.or_else(|| theirs.iter().position(fits)).map(Class)
    };
    let is_placed = |class| facts.is_empty(class) || home(class).is_some();
    let part = |new| facts.union(other.facts.sort(new), |class| home(class) == Some(new));
    if !facts.classes().all(is_placed) {
        return None;
    }
    Some(other.facts.classes().map(part).collect())
}
