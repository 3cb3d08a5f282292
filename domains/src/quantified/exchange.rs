//! All that the two sides share: the classes, their rough sizes, and where each predicate holds.

use super::{
    Class, Drawn, MOST_PARAMETERS, Member, Part, Predicate, Size, Sort, Truth, Vocabulary,
};
use crate::{Cond, Context};
use bumpalo::Bump;
use smallvec::{SmallVec, smallvec};
use std::iter::repeat;

pub(super) type Tuple = SmallVec<[Class; MOST_PARAMETERS]>;
pub(super) type Classes = SmallVec<[Class; 16]>;

pub(super) fn with_last(row: &[Class], last: Class) -> Tuple {
    row.iter().copied().chain([last]).collect()
}

/// An [`Exchange`] at rest in the arena.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shared<'a> {
    pub vocabulary: &'a Vocabulary,
    classes: &'a [(Sort, Size)],
    truths: &'a [Truth],
}

impl<'a> Shared<'a> {
    pub fn new(vocabulary: &'a Vocabulary) -> Self {
        Self {
            vocabulary,
            classes: &[],
            truths: &[],
        }
    }

    pub fn class_count(self) -> usize {
        self.classes.len()
    }

    pub fn open(self) -> Exchange<'a> {
        // A new one has no table yet, not even for the predicates without parameters.
        let mut exchange = Exchange::filled(self.vocabulary, self.classes, Truth::UNKNOWN);
        exchange.truths[..self.truths.len()].copy_from_slice(self.truths);
        exchange
    }
}

/// The facts that pass between the sides, as one dense table for each predicate. A predicate is
/// false of an individual of the wrong sort.
#[derive(Clone, Debug)]
pub(super) struct Exchange<'a> {
    pub vocabulary: &'a Vocabulary,
    classes: SmallVec<[(Sort, Size); 16]>,
    starts: Vec<usize>,
    truths: Vec<Truth>,
    /// What the heap side has found of the scalars, for the numeric side to take.
    pub conditions: Vec<Cond>,
    /// Rises with every fact that is learned.
    pub revision: usize,
}

impl<'a> Exchange<'a> {
    fn filled(vocabulary: &'a Vocabulary, classes: &[(Sort, Size)], fill: Truth) -> Self {
        let (mut starts, mut end) = (Vec::new(), 0);
        for signature in &vocabulary.predicates {
            starts.push(end);
            end += classes.len().pow(signature.sorts.len() as u32);
        }
        Self {
            vocabulary,
            classes: classes.into(),
            starts,
            truths: vec![fill; end],
            conditions: Vec::new(),
            revision: 0,
        }
    }

    /// The same classes, with every table vacuous.
    pub fn blank(&self) -> Self {
        Self::filled(self.vocabulary, &self.classes, Truth::VACUOUS)
    }

    /// Counts one pass over the tables.
    pub fn spend(&self, cx: &Context<'_>) {
        cx.spend(1 + self.truths.len() / 64);
    }

    pub fn close(&self, arena: &'a Bump) -> Shared<'a> {
        Shared {
            vocabulary: self.vocabulary,
            classes: arena.alloc_slice_copy(&self.classes),
            truths: arena.alloc_slice_copy(&self.truths),
        }
    }

    pub fn classes(&self) -> impl Iterator<Item = Class> + use<> {
        (0..self.classes.len()).map(Class)
    }

    pub fn sort(&self, class: Class) -> Sort {
        self.classes[class.0].0
    }

    pub fn size(&self, class: Class) -> Size {
        self.classes[class.0].1
    }

    /// Whether `class` has exactly one individual.
    pub fn is_single(&self, class: Class) -> bool {
        self.size(class) == Size::One
    }

    pub fn is_empty(&self, class: Class) -> bool {
        self.size(class) == Size::Empty
    }

    pub fn is_inhabited(&self, class: Class) -> bool {
        self.size(class).is_inhabited()
    }

    /// The classes that a variable of `sort` can be in.
    pub fn of_sort(&self, sort: Sort) -> Classes {
        let fits = |own| own == sort || (own, sort) == (Sort::Node, Sort::Pointer);
        let is_wanted = |&class: &Class| fits(self.sort(class)) && !self.is_empty(class);
        self.classes().filter(is_wanted).collect()
    }

    pub fn tuples_of(&self, sorts: &[Sort]) -> Vec<Tuple> {
        product(sorts.iter().map(|&sort| self.of_sort(sort)))
    }

    pub fn tuples(&self, predicate: Predicate) -> Vec<Tuple> {
        self.tuples_of(&self.vocabulary.predicates[predicate.0].sorts)
    }

    /// Each predicate with each of its tuples.
    pub fn atoms(&self) -> Vec<(Predicate, Tuple)> {
        let mut all = Vec::new();
        for (predicate, _) in self.vocabulary.iter() {
            all.extend(repeat(predicate).zip(self.tuples(predicate)));
        }
        all
    }

    fn place(&self, predicate: Predicate, tuple: &[Class]) -> usize {
        let deeper = |at, class: &Class| at * self.classes.len() + class.0;
        self.starts[predicate.0] + tuple.iter().fold(0, deeper)
    }

    pub fn get(&self, predicate: Predicate, tuple: &[Class]) -> Truth {
        self.truths[self.place(predicate, tuple)]
    }

    pub fn set(&mut self, predicate: Predicate, tuple: &[Class], truth: Truth) {
        let place = self.place(predicate, tuple);
        self.truths[place] = truth;
    }

    /// Learns that the predicate takes no value on `tuple` but those of `truth`.
    pub fn refine(&mut self, predicate: Predicate, tuple: &[Class], truth: Truth) -> Option<()> {
        let old = self.get(predicate, tuple);
        let new = old.meet(truth);
        self.set(predicate, tuple, new);
        self.revision += usize::from(new != old);
        if new == Truth::VACUOUS {
            self.refute(tuple)?;
        }
        Some(())
    }

    /// Learns that one of `classes` is empty.
    pub fn refute(&mut self, classes: &[Class]) -> Option<()> {
        let mut doubtful = classes.iter().filter(|&&class| !self.is_inhabited(class));
        let first = doubtful.next()?;
        if doubtful.all(|class| class == first) {
            self.resize(*first, Size::Empty);
        }
        Some(())
    }

    /// Learns that `class` is not empty.
    pub fn inhabit(&mut self, class: Class) -> Option<()> {
        self.resize(class, Size::AtLeastOne);
        self.size(class).is_inhabited().then_some(())
    }

    fn resize(&mut self, class: Class, size: Size) {
        if self.size(class) == Size::Any {
            self.classes[class.0].1 = size;
            self.revision += 1;
        }
    }

    /// The union of disjoint classes of one sort.
    pub fn union(&self, sort: Sort, is_member: impl Fn(Class) -> bool) -> Part {
        let (mut size, mut members) = (Size::Empty, Classes::new());
        for class in self.classes() {
            if is_member(class) && !self.is_empty(class) {
                size = size.plus(self.size(class));
                members.push(class);
            }
        }
        Part::new(sort, size, Drawn::Union, &members)
    }

    /// The partition that changes nothing.
    pub fn identity(&self) -> Vec<Part> {
        let alone = |class| self.union(self.sort(class), |other| other == class);
        self.classes().map(alone).collect()
    }

    pub fn repartition(&self, parts: &[Part]) -> Self {
        let classes = Vec::from_iter(parts.iter().map(|part| (part.sort, part.size)));
        let mut new = Self::filled(self.vocabulary, &classes, Truth::FALSE);
        for (predicate, tuple) in new.atoms() {
            let parts = tuple.iter().map(|class| &parts[class.0]);
            let renamed: Option<Tuple> = parts.clone().map(Part::renames).collect();
            let truth = if let Some(old) = renamed {
                self.get(predicate, &old)
            } else if parts.clone().any(|part| part.drawn == Drawn::Fresh) {
                Truth::UNKNOWN
            } else {
                let sources = product(parts.map(|part| part.classes().collect()));
                Truth::join_all(sources.iter().map(|old| self.get(predicate, old)))
            };
            new.set(predicate, &tuple, truth);
        }
        new
    }

    /// Covers `members`, which have the same classes. One has no say where a class is empty.
    pub fn join<S>(members: &[Member<'a, S>]) -> Option<Self> {
        let sides = members.iter().map(|member| &member.facts);
        let first = &members.first()?.facts;
        let mut all = Self::filled(first.vocabulary, &first.classes, Truth::FALSE);
        for side in sides.clone() {
            for (joined, own) in all.classes.iter_mut().zip(&side.classes) {
                joined.1 = joined.1.join(own.1);
            }
        }
        for (predicate, tuple) in all.atoms() {
            let has_say = |side: &&Self| !tuple.iter().any(|&class| side.is_empty(class));
            let truths = sides
                .clone()
                .filter(has_say)
                .map(|side| side.get(predicate, &tuple));
            all.set(predicate, &tuple, Truth::join_all(truths));
        }
        Some(all)
    }

    /// Whether `other`, which has the same classes, knows no more.
    pub fn implies(&self, other: &Self) -> bool {
        let fits = |class| self.size(class).join(other.size(class)) == other.size(class);
        let agrees = |(predicate, tuple): &(Predicate, Tuple)| {
            other
                .get(*predicate, tuple)
                .covers(self.get(*predicate, tuple))
        };
        self.classes().all(fits) && self.atoms().iter().all(agrees)
    }
}

/// Each way to take one class from each of `choices`.
pub(super) fn product(choices: impl Iterator<Item = Classes>) -> Vec<Tuple> {
    let mut tuples: Vec<Tuple> = vec![smallvec![]];
    for classes in choices {
        for row in std::mem::take(&mut tuples) {
            tuples.extend(classes.iter().map(|&last| with_last(&row, last)));
        }
    }
    tuples
}
