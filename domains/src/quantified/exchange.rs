//! All that the two sides share: the classes, their rough sizes, and where each predicate holds.

use super::classes::{Class, Drawn, Part, Size};
use super::truth::Truth;
use super::vocabulary::{MOST_PARAMETERS, Predicate, Sort, Vocabulary};
use crate::{Cond, Context};
use bumpalo::Bump;
use smallvec::{SmallVec, smallvec};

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
        let mut exchange = Exchange::filled(self.vocabulary, self.classes.into(), Truth::UNKNOWN);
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
    fn filled(
        vocabulary: &'a Vocabulary,
        classes: SmallVec<[(Sort, Size); 16]>,
        fill: Truth,
    ) -> Self {
        let (mut starts, mut end) = (Vec::new(), 0);
        for signature in &vocabulary.predicates {
            starts.push(end);
            end += classes.len().pow(signature.sorts.len() as u32);
        }
        Self {
            vocabulary,
            classes,
            starts,
            truths: vec![fill; end],
            conditions: Vec::new(),
            revision: 0,
        }
    }

    /// The same classes, with every table vacuous.
    pub fn blank(&self) -> Self {
        Self::filled(self.vocabulary, self.classes.clone(), Truth::VACUOUS)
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

    pub fn class_count(&self) -> usize {
        self.classes.len()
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

    /// The classes that a variable of `sort` can be in.
    pub fn of_sort(&self, sort: Sort) -> Classes {
        let fits = |own| own == sort || (own, sort) == (Sort::Node, Sort::Pointer);
        self.classes()
            .filter(|&it| fits(self.sort(it)) && self.size(it) != Size::Empty)
            .collect()
    }

    pub fn tuples_of(&self, sorts: &[Sort]) -> Vec<Tuple> {
        product(sorts.iter().map(|&sort| self.of_sort(sort)))
    }

    pub fn tuples(&self, predicate: Predicate) -> Vec<Tuple> {
        self.tuples_of(&self.vocabulary.predicates[predicate.0].sorts)
    }

    fn place(&self, predicate: Predicate, tuple: &[Class]) -> usize {
        self.starts[predicate.0]
            + tuple
                .iter()
                .fold(0, |at, class| at * self.classes.len() + class.0)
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
        if new != old {
            self.set(predicate, tuple, new);
            self.revision += 1;
        }
        if new == Truth::VACUOUS {
            self.refute(tuple)
        } else {
            Some(())
        }
    }

    /// Learns that one of `classes` is empty.
    pub fn refute(&mut self, classes: &[Class]) -> Option<()> {
        let mut doubtful = classes
            .iter()
            .copied()
            .filter(|&it| !self.size(it).is_inhabited());
        let first = doubtful.next()?;
        if doubtful.all(|it| it == first) {
            self.resize(first, Size::Empty);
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
    pub fn union(&self, sort: Sort, classes: impl IntoIterator<Item = Class>) -> Part {
        let classes: Classes = classes
            .into_iter()
            .filter(|&it| self.size(it) != Size::Empty)
            .collect();
        let size = classes
            .iter()
            .fold(Size::Empty, |all, &it| all.plus(self.size(it)));
        Part::new(sort, size, Drawn::Union, classes)
    }

    /// The partition that changes nothing.
    pub fn identity(&self) -> Vec<Part> {
        self.classes()
            .map(|class| self.union(self.sort(class), [class]))
            .collect()
    }

    pub fn repartition(&self, parts: &[Part]) -> Self {
        let classes = parts.iter().map(|part| (part.sort, part.size)).collect();
        let mut new = Self::filled(self.vocabulary, classes, Truth::FALSE);
        for (predicate, _) in self.vocabulary.iter() {
            for tuple in new.tuples(predicate) {
                let parts = tuple.iter().map(|class| &parts[class.0]);
                let truth = if let Some(old) =
                    parts.clone().map(Part::renames).collect::<Option<Tuple>>()
                {
                    self.get(predicate, &old)
                } else if parts.clone().any(|part| part.drawn == Drawn::Fresh) {
                    Truth::UNKNOWN
                } else {
                    let sources =
                        parts.map(|part| part.sources.iter().map(|it| it.class).collect());
                    product(sources).iter().fold(Truth::VACUOUS, |all, old| {
                        all.join(self.get(predicate, old))
                    })
                };
                new.set(predicate, &tuple, truth);
            }
        }
        new
    }

    /// Covers `sides`, which have the same classes. A side has no say where a class is empty.
    pub fn join(sides: &[&Self]) -> Self {
        let mut classes = sides[0].classes.clone();
        for side in sides {
            classes
                .iter_mut()
                .zip(&side.classes)
                .for_each(|(all, own)| all.1 = all.1.join(own.1));
        }
        let mut all = Self::filled(sides[0].vocabulary, classes, Truth::FALSE);
        for (predicate, _) in all.vocabulary.iter() {
            for tuple in all.tuples(predicate) {
                let truths = sides
                    .iter()
                    .filter(|side| tuple.iter().all(|&it| side.size(it) != Size::Empty));
                let truth = truths.fold(Truth::VACUOUS, |all, side| {
                    all.join(side.get(predicate, &tuple))
                });
                all.set(predicate, &tuple, truth);
            }
        }
        all
    }

    /// Whether `other`, which has the same classes, knows no more.
    pub fn implies(&self, other: &Self) -> bool {
        let agree = |predicate, tuple: &Tuple| {
            let theirs = other.get(predicate, tuple);
            self.get(predicate, tuple).join(theirs) == theirs
        };
        self.classes()
            .all(|it| self.size(it).join(other.size(it)) == other.size(it))
            && self
                .vocabulary
                .iter()
                .all(|(it, _)| self.tuples(it).iter().all(|tuple| agree(it, tuple)))
    }
}

fn product(choices: impl Iterator<Item = Classes>) -> Vec<Tuple> {
    choices.fold(vec![smallvec![]], |tuples, classes| {
        let longer = |tuple: &Tuple, class| tuple.iter().copied().chain([class]).collect();
        tuples
            .iter()
            .flat_map(|tuple| classes.iter().map(move |&it| longer(tuple, it)))
            .collect()
    })
}
