//! Canonical names, which decide what is summarized with what.

use super::{Canonical, FIXED_CLASSES, INTEGERS, Variable};
use crate::quantified::classes::{Class, Part, Size};
use crate::quantified::exchange::Exchange;
use crate::quantified::sides::Member;
use crate::quantified::summary::collect;
use crate::quantified::truth::Truth;
use crate::quantified::vocabulary::{Definition, Sort};
use crate::{Context, Merge, Term};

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
pub(in crate::quantified) struct Outline {
    /// What each variable points to.
    aliases: Vec<(Variable, Name)>,
    /// The predicates on those nodes.
    truths: Vec<Truth>,
}

impl Outline {
    /// The outline that more elements share, for when there are too many.
    pub fn coarse(self) -> Self {
        Self {
            truths: Vec::new(),
            ..self
        }
    }

    /// Whether an element with this outline could cover one with `other`.
    pub fn may_cover(&self, other: &Self) -> bool {
        self.aliases == other.aliases
            && self
                .truths
                .iter()
                .zip(&other.truths)
                .all(|(ours, theirs)| ours.join(*theirs) == *ours)
    }
}

impl<'a> Canonical<'a> {
    fn pointees(&self) -> Vec<Class> {
        let mut classes = Vec::new();
        for &(_, class) in self.variables.iter().filter(|it| it.1.0 >= FIXED_CLASSES) {
            classes.extend((!classes.contains(&class)).then_some(class));
        }
        classes
    }

    pub(super) fn names(&self, facts: &Exchange<'_>) -> Vec<Name> {
        let (vocabulary, pointees) = (facts.vocabulary, self.pointees());
        let name = |class: Class| match self.variables.iter().find(|it| it.1 == class) {
            _ if class.0 < FIXED_CLASSES => Name::Fixed(class),
            _ if facts.sort(class) == Sort::Integer => Name::Fixed(INTEGERS),
            Some(&(variable, _)) => Name::Pointee(variable),
            None => {
                let unary = vocabulary.iter().filter(|it| {
                    it.1.sorts == [Sort::Node] && !matches!(it.1.definition, Definition::Test(_))
                });
                let reached = vocabulary.closures().flat_map(|reach| {
                    pointees
                        .iter()
                        .map(move |&from| facts.get(reach, &[from, class]))
                });
                Name::Summary(
                    unary
                        .map(|it| facts.get(it.0, &[class]))
                        .chain(reached)
                        .collect(),
                )
            }
        };
        facts.classes().map(name).collect()
    }

    fn aliases(&self, names: &[Name]) -> Vec<(Variable, Name)> {
        self.variables
            .iter()
            .map(|&(variable, class)| (variable, names[class.0].clone()))
            .collect()
    }

    pub(in crate::quantified) fn outline(&self, facts: &Exchange<'_>) -> Outline {
        let (pointees, mut truths) = (self.pointees(), Vec::new());
        for (predicate, signature) in facts.vocabulary.iter() {
            match (&signature.sorts[..], &signature.definition) {
                ([], _) => truths.push(facts.get(predicate, &[])),
                ([Sort::Node], _) => {
                    truths.extend(pointees.iter().map(|&it| facts.get(predicate, &[it])))
                }
                (_, Definition::Closure(_)) => {
                    truths.extend(pointees.iter().flat_map(|&a| {
                        pointees.iter().map(move |&b| facts.get(predicate, &[a, b]))
                    }));
                }
                _ => {}
            }
        }
        Outline {
            aliases: self.aliases(&self.names(facts)),
            truths,
        }
    }

    /// The variables that can be read after `merge`, if control comes from `side`.
    pub(in crate::quantified) fn after(&self, merge: &Merge<'_, 'a>, side: usize) -> Self {
        let stays = |it: &&(Variable, Class)| !matches!(it.0, Variable::Value(term) if !merge.in_scope(term));
        let kept = Self {
            variables: collect(
                merge.cx.arena(),
                self.variables.iter().filter(stays).copied(),
            ),
        };
        let bound = merge
            .bindings()
            .iter()
            .filter_map(|it| Some((it.name, self.translate(merge.cx, it.args[side])?)));
        // Past the budget the join gives up, and would not read the rest.
        let bound = bound.take_while(|_| !merge.cx.is_over_budget());
        bound.fold(kept, |heap, (name, class): (Term, Class)| {
            heap.with(merge.cx, Variable::Value(name), class)
        })
    }
}

/// One class for each of `names`, made of the classes of `member` that have it.
fn gather<'a>(member: &Member<'_, 'a, Canonical<'a>>, own: &[Name], names: &[Name]) -> Vec<Part> {
    let part = |name: &Name| {
        let sort = if let Name::Fixed(class) = name {
            member.facts.sort(*class)
        } else {
            Sort::Node
        };
        member.facts.union(
            sort,
            member.facts.classes().filter(|class| own[class.0] == *name),
        )
    };
    names.iter().map(part).collect()
}

/// The names of the classes that may have an individual.
fn in_use<'n>(facts: &Exchange<'_>, names: &'n [Name]) -> impl Iterator<Item = &'n Name> {
    facts
        .classes()
        .filter(|&it| facts.size(it) != Size::Empty)
        .map(|it| &names[it.0])
}

/// The members must agree on what their variables point to.
pub(super) fn merge_classes<'a>(
    cx: &Context<'a>,
    members: &[Member<'_, 'a, Canonical<'a>>],
) -> (Canonical<'a>, Vec<Vec<Part>>) {
    let own: Vec<_> = members.iter().map(|it| it.own.names(it.facts)).collect();
    let mut names: Vec<_> = members
        .iter()
        .zip(&own)
        .flat_map(|(it, own)| in_use(it.facts, own))
        .cloned()
        .collect();
    names.sort_unstable();
    names.dedup();
    let parts: Vec<_> = members
        .iter()
        .zip(&own)
        .map(|(member, own)| gather(member, own, &names))
        .collect();
    (members[0].own.renamed(cx, &parts[0]), parts)
}

pub(super) fn match_classes<'a>(
    own: &Member<'_, 'a, Canonical<'a>>,
    other: &Member<'_, 'a, Canonical<'a>>,
) -> Option<Vec<Part>> {
    let (ours, theirs) = (own.own.names(own.facts), other.own.names(other.facts));
    if own.own.aliases(&ours) != other.own.aliases(&theirs) {
        return None;
    }
    if ours == theirs {
        return Some(own.facts.identity());
    }
    // Each of our classes goes to the first of theirs that may cover it.
    let fits = |ours: &Name, theirs: &Name| match (ours, theirs) {
        (Name::Summary(a), Name::Summary(b)) => a.iter().zip(b).all(|(a, b)| a.join(*b) == *b),
        _ => ours == theirs,
    };
    let home = |name: &Name| {
        theirs
            .iter()
            .position(|it| it == name)
            .or_else(|| theirs.iter().position(|it| fits(name, it)))
    };
    in_use(own.facts, &ours).try_for_each(|name| home(name).map(drop))?;
    let part = |class: Class| {
        own.facts.union(
            other.facts.sort(class),
            own.facts
                .classes()
                .filter(|it| home(&ours[it.0]) == Some(class.0)),
        )
    };
    Some(other.facts.classes().map(part).collect())
}
